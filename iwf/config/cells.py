"""What a cell of a list says, in the form that YAML would have. What is ambiguous raises `ValueError`."""

import re

from iwf.config.faults import shorten
from iwf.config.scalars import InvalidValue, whole_number

INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
FAILED_FORMULA = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)|Err:[0-9]{3}")

_KEPT_AS_TEXT = re.compile('="(.*)"|\'(.*)')
_GROUPED = re.compile("[1-9][0-9]{0,2}([\u00a0\u202f\u2009'\u2019][0-9]{3})+")
# Three zeros after up to three digits could be thousands.
_NO_FRACTION = re.compile("(?![0-9]{1,3}[.,]000$)([0-9]+)[.,]0+")
_HEXADECIMAL = re.compile(r"(?:0[xX]|\$)?([0-9A-Fa-f]{1,16})")
_WHICH_BASE = (
    "has letters or leading zeros, so it may be hexadecimal;"
    " add base: 16 beside csv if it is, or base: 10 if the numbers are decimal"
)

BARRED = frozenset(
    ("blocked", "disabled", "inhibited", "stunned", "killed", "barred", "suspended", "revoked", "lost")
) | {"stolen", "retired", "inactive", "deactivated", "decommissioned", "out of service"}
IN_SERVICE = frozenset(("enabled", "active", "in service", "ok"))
_SUBJECT = re.compile("^(is|radio|unit|user|subscriber|account)+|(flag|status)$")
_YES = frozenset(("yes", "y", "true", "1", "x", "on"))
_NO = frozenset(("no", "n", "false", "0", "off"))


def text(cell: str) -> str:
    tidy = (cell if cell.isascii() else INVISIBLE.sub("", cell)).strip()
    if tidy.startswith(("#", "Err:")) and FAILED_FORMULA.fullmatch(tidy):
        raise ValueError(f"{shorten(tidy)!r} is a spreadsheet's error, not a value")
    # Whoever edits the list must not be able to read the service's environment through it.
    return tidy.replace("${", "$${")


def line(cell: str) -> str:
    """Text that may have been wrapped within its cell."""
    return " ".join(text(cell).split())


def number(base: int | None, cell: str) -> str:
    """In decimal, or with `0x`. Without a `base`, only what cannot be hexadecimal is taken for decimal."""
    digits = text(cell)
    if not digits.isdigit():
        digits = _plain_number(digits)
    if base == 16 and (found := _HEXADECIMAL.fullmatch(digits)):
        return "0x" + found[1]
    if base == 10 and digits.isdigit():
        digits = digits.lstrip("0") or "0"
    try:
        if digits:
            whole_number("0x" if base == 16 else digits)
    except InvalidValue as error:
        problem = _WHICH_BASE if base is None and _HEXADECIMAL.fullmatch(digits) else error
        raise ValueError(f"{shorten(digits)!r} {problem}") from None
    return digits


def _plain_number(digits: str) -> str:
    if kept := _KEPT_AS_TEXT.fullmatch(digits):
        digits = kept[1] or kept[2] or ""
    if whole := _NO_FRACTION.fullmatch(digits):
        return whole[1]
    return re.sub("[^0-9]", "", digits) if _GROUPED.fullmatch(digits) else digits


def blocks(heading: str, cell: str) -> bool | None:
    """Whether it marks its row as disabled. None if that cannot be told, as of "Yes" under "Status"."""
    word = " ".join(INVISIBLE.sub("", cell).casefold().split())
    if not word or word in IN_SERVICE:
        return False
    if all(each.strip() in BARRED for each in word.split("/")):
        return True
    heading = _SUBJECT.sub("", heading)
    is_negative = heading in IN_SERVICE or heading == "inservice"
    if (word in _YES or word in _NO) and (heading in BARRED or is_negative):
        return (word in _YES) != is_negative
    return None


def may_block(heading: str, cell: str) -> bool:
    """The same for a column that is ignored, where a doubt deserves a warning too."""
    is_blocked = blocks(heading, cell)
    return is_blocked if is_blocked is not None else "status" in heading
