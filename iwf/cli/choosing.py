"""Which radio or group an option means. Some radios show their numbers in hexadecimal."""

import argparse
import re
from collections.abc import Collection, Mapping

from iwf.admin.exchange import Row
from iwf.cli.client import ApiClient
from iwf.cli.command import CommandError, inert
from iwf.directory.names import name_and_id, number_in
from iwf.model.identity import canonical

GROUP_FORMS = "a group's ID, its name, its talkgroup number, or ADAPTER:NUMBER"

_WITH_LETTERS = re.compile("(?=.*[0-9])(?=.*[a-fA-F])[0-9a-fA-F]+")
_TALKGROUP = re.compile("(?:(.+):)?((?=.*[0-9])(?:0[xX])?[0-9a-fA-F]{1,20})")


class RadioNumber(int):
    """A unit or a talkgroup as it was typed. Digits alone are decimal, unless a radio shows them."""

    if_hexadecimal: int
    """What it means to a radio that shows its number in hexadecimal."""

    def is_shown_by(self, number: int | str | None, shown: str | None) -> bool:
        """For a row's number, and its `shown_` field."""
        return str(number) == str(self.if_hexadecimal if shown else int(self))


def radio_number(text: str) -> RadioNumber:
    """For argparse."""
    try:
        number = RadioNumber(text, 16 if text[:2].lower() == "0x" or _WITH_LETTERS.fullmatch(text) else 10)
        number.if_hexadecimal = int(text, 16)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number; write it like 1004 or 0x3EC") from None
    return number


def radios_showing(client: ApiClient, unit: RadioNumber, adapter: str | None) -> list[Row]:
    """Those that show these digits, and yet do not have that number in decimal."""
    rows = client.rows(f"radios?unit={unit.if_hexadecimal}") if unit.if_hexadecimal > unit else []
    return [row for row in rows if row["shown_unit"] and adapter in (None, row["adapter"])]


def refuse_hexadecimal(unit: RadioNumber, radios: list[Row]) -> None:
    """Read as decimal, the number on one of these radios' displays would name another radio."""
    for row in radios:
        if (
            unit.if_hexadecimal != unit
            and unit.is_shown_by(row["unit"], row["shown_unit"])
            and row["shown_unit"]
        ):
            raise CommandError(
                inert(
                    f"{described_radio(row)} shows that number in hexadecimal. "
                    f"Write 0x{row['shown_unit']} for that radio, or {unit:#x} for the decimal number"
                ),
                2,
            )


def described_radio(row: Row) -> str:
    radio = f"unit {number_in(row, 'unit')} on {row['adapter']}"
    # In a row of `radios`, the user of a radio without an entry is the fallback user.
    has_entry = row["user"] and (row["configured"] or "operator" in row)
    return f"{row['name'] or row['user']} ({radio})" if has_entry else f"{radio} (it has no entry)"


def find_groups(client: ApiClient, given: list[str], patched: Collection[str] = ()) -> dict[str, str | None]:
    """Their names by ID. One of `patched` may no longer be configured."""
    rows = {id: {"id": id, "talkgroups": {}} for id in patched} | {
        row["id"]: row for row in client.get("groups")
    }
    found: dict[str, str | None] = {}
    for text in given:
        fitting = {id: row.get("name") for id, row in rows.items() if _means(text, row)}
        if len(fitting) != 1:
            problem = f"fits several groups: {listed_groups(fitting)}" if fitting else f"is not {GROUP_FORMS}"
            raise CommandError(inert(f"{text!r} {problem}"), 2)
        found |= fitting
    return found


def group_id(client: ApiClient, given: str) -> str:
    """An ID is taken as it is, since alerts and the history outlast their group."""
    return canonical(given) if "@" in given else next(iter(find_groups(client, [given])))


def listed_groups(groups: Mapping[str, str | None]) -> str:
    *first, last = (name_and_id(name, id) for id, name in groups.items())
    return f"{', '.join(first)} and {last}" if first else last


def _means(text: str, group: Row) -> bool:
    if canonical(text) == group["id"] or (group.get("name") and text.casefold() == group["name"].casefold()):
        return True
    numbered, shown = _TALKGROUP.fullmatch(text), group.get("shown_talkgroups", {})
    return numbered is not None and any(
        numbered[1] in (None, adapter) and radio_number(numbered[2]).is_shown_by(number, shown.get(adapter))
        for adapter, number in group["talkgroups"].items()
    )
