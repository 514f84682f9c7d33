"""One text as a value of one type. YAML's own guesses, such as octal 0101 or a boolean No, play no part."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from enum import Enum
from functools import partial, reduce
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from iwf.base.address import SocketAddress
from iwf.config.faults import FileLocation

LONGEST_PASSWORD = 255

_WHOLE = re.compile(r"[+-]?(0|[1-9][0-9]{0,19}|0[xX][0-9a-fA-F]{1,16})")
_DECIMAL = re.compile(r"[+-]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_DATE = r"[0-9]+[-/.][0-9]+[-/.][0-9]+([ T].*)?|[0-9]+/[0-9]+|[0-9]+[-. ]+[^\W\d]{3,}.*|[^\W\d]{3}-[0-9]{2}"
_IS_DATE = "looks like a date; in a spreadsheet, format the column as text and type the value again"
_MISWRITTEN_NUMBERS = (
    ("0[0-9]+", "could be decimal or octal; write it without leading zeros"),
    ("[0-9]{1,3}([.,_ ][0-9]{3})+", "is ambiguous; write it without separators, like 1004"),
    ("[0-9.,]+[eE][+-]?[0-9]+", "has an exponent, so digits may be lost; write it in full, like 100000"),
    (_DATE, _IS_DATE),
    ("0x.*", "is not a hexadecimal number; use the digits 0-9 and A-F"),
)
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class InvalidValue(ValueError):
    """A text that is no value of its type.

    The message continues a sentence that starts with the value, and never holds the value itself.
    """

    def about(self, place: FileLocation) -> str:
        return f"{place.shown} {self}"


class InvalidSecret(InvalidValue):
    """An invalid value that may hold a password, so not even the file's text is quoted."""

    def about(self, place: FileLocation) -> str:
        return str(self)


def check_password(_: object, __: object, password: str | None) -> None:
    if password is not None and not (password.isprintable() and 0 < len(password) <= LONGEST_PASSWORD):
        raise ValueError(f"must be one line of 1 to {LONGEST_PASSWORD} characters")


class UnknownChoice(InvalidValue):
    """A text that is none of its key's choices."""

    def __init__(self, text: str, choices: Collection[str]) -> None:
        super().__init__("is not known")
        self._text = text
        self._choices = choices

    def about(self, place: FileLocation) -> str:
        return super().about(place) + place.suggest(self._text, self._choices)


class FileContent:
    """A value that is written as a path, and is what that file holds. So a reload sees the file change."""

    @classmethod
    def parse(cls, path: Path) -> "FileContent":
        raise NotImplementedError


def converter(kind: Any, folder: Path) -> Callable[[str], Any]:
    if get_origin(kind) is Annotated:
        base, *notes = get_args(kind)
        steps = [*([] if base is str else [converter(base, folder)]), *filter(callable, notes)]
        return reduce(lambda first, then: lambda text: then(first(text)), steps or [str])
    if kind in (str, Any):
        return str
    if kind is bytes:
        return str.encode
    read = _reader(kind, folder)
    return lambda text: read(text.strip())


def _reader(kind: Any, folder: Path) -> Callable[[str], Any]:
    if kind is Path:
        return partial(_path, folder)
    if isinstance(kind, type) and issubclass(kind, FileContent):
        return lambda text: kind.parse(_path(folder, text))
    if kind in _READERS:
        return _READERS[kind]
    if get_origin(kind) is Literal:
        return partial(_choice, {str(option): option for option in get_args(kind)})
    if isinstance(kind, type) and issubclass(kind, Enum):
        return partial(_choice, {str(member.value): member for member in kind})
    return partial(_parsed, kind)


def _parsed(kind: Any, text: str) -> object:
    if kind in _ADDRESSES:
        try:
            return SocketAddress.parse(text) if kind is SocketAddress else kind(text)
        except ValueError:
            raise InvalidValue(f"is not {_ADDRESSES[kind]}") from None
    if hasattr(kind, "parse"):
        return kind.parse(text)
    raise InvalidValue(f"cannot be read, because a file cannot give a value of the type {kind}")


def whole_number(text: str) -> int:
    if _WHOLE.fullmatch(text):
        return int(text, 0)
    for pattern, complaint in _MISWRITTEN_NUMBERS:
        if re.fullmatch(pattern, text):
            raise InvalidValue(complaint)
    raise InvalidValue("is not a whole number; write it in digits, like 1004")


def _number(text: str) -> float:
    if not _DECIMAL.fullmatch(text) or not math.isfinite(float(text)):
        raise InvalidValue("is not a number; write it like 10 or 0.5, without a unit")
    return float(text)


def _truth(text: str) -> bool:
    if text.lower() not in _TRUTHS:
        raise InvalidValue("is neither true nor false")
    return _TRUTHS[text.lower()]


def _range(text: str) -> range:
    ends = [end.strip() for end in re.split("[-\u2013]", text)]
    if len(ends) > 2 or not all(map(_WHOLE.fullmatch, ends)):
        if re.fullmatch(_DATE, text):
            raise InvalidValue(_IS_DATE)
        raise InvalidValue("is not a range; write it like 2000-2999, without leading zeros")
    first, last = int(ends[0], 0), int(ends[-1], 0)
    if first > last:
        raise InvalidValue("runs backwards; put the lower number first")
    return range(first, last + 1)


def _path(folder: Path, text: str) -> Path:
    if re.search(r"://|^postgres(ql)?:|\b(host|dbname|password) *=", text, re.IGNORECASE):
        raise InvalidSecret("give the path of a file, not a URL")
    if not text or not text.isprintable():
        raise InvalidValue("is not the path of a file")
    try:
        return folder / Path(text).expanduser()
    except RuntimeError:
        raise InvalidValue("starts with a home directory that does not exist") from None


def _choice(options: Mapping[str, object], text: str) -> object:
    if text not in options:
        raise UnknownChoice(text, options)
    return options[text]


_READERS: Mapping[Any, Callable[[str], object]] = {
    int: whole_number,
    float: _number,
    bool: _truth,
    range: _range,
}

_NETWORK = "an IP address or network; write it like 192.0.2.7 or 192.0.2.0/24, with no host bits set"
_ADDRESSES: Mapping[Any, str] = {
    SocketAddress: "an address; write it like udp://127.0.0.1:5060 or tcp://[::1]:7000",
    IPv4Address: "an IP address",
    IPv6Address: "an IP address",
    IPv4Network: _NETWORK,
    IPv6Network: _NETWORK,
}
