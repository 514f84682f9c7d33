"""Users, groups and radios by the names that people know them by."""

from collections.abc import Iterable, Mapping
from typing import Any

from iwf.directory.directory import Directory
from iwf.model.identity import Radio, Talkgroup

NAMING_FIELDS = ("names", "shown_unit", "shown_talkgroup")
MAX_NAMED = 10
"""Of each list of IDs in a row. An alert may have thousands of recipients."""

_ID_FIELDS = ("user", "group", "to", "actor", "caller", "callee", "talker", "recipient", "member", "into")
_ID_LISTS = ("told", "recipients", "in_emergency", "in_peril", "patched_to")


def names_of(directory: Directory, ids: Iterable[object]) -> dict[str, str]:
    """By ID, for those of the users and groups that have a name."""
    distinct = dict.fromkeys(id for id in ids if isinstance(id, str))
    return {id: name for id in distinct if (name := (directory.group(id) or directory.user(id)).name)}


def naming(directory: Directory, row: Mapping[str, Any]) -> dict[str, Any]:
    """What a row of the API or of the history needs to be read by people, as far as its own fields lack it.

    `names` is by ID. `shown_unit` and `shown_talkgroup` are for numbers that a radio shows in another way.
    """
    ids = [row.get(field) for field in _ID_FIELDS]
    ids += (id for field in _ID_LISTS for id in row.get(field, ())[:MAX_NAMED])
    found: dict[str, Any] = {"names": names} if (names := names_of(directory, ids)) else {}
    for field, kind in (("unit", Radio), ("talkgroup", Talkgroup)):
        adapter, number = row.get("adapter"), row.get(field)
        if (
            adapter
            and isinstance(number, int)
            and (shown := shown_otherwise(directory, kind(adapter, number)))
        ):
            found[f"shown_{field}"] = shown
    return found


def annotation(directory: Directory, row: Mapping[str, Any]) -> dict[str, Any]:
    """What an entry of the history gains: the radio of its user, or else of its actor, and its `naming`."""
    id, found = row.get("user") or row.get("actor"), {}
    radio = directory.user(id).radio if id and "unit" not in row else None
    if radio and row.get("adapter", radio.adapter) == radio.adapter:
        found = {"adapter": radio.adapter, "unit": radio.unit}
    return found | naming(directory, {**row, **found})


def shown_otherwise(directory: Directory, what: Radio | Talkgroup) -> str | None:
    """Its number as a radio shows it, unless that is the plain decimal one."""
    shown = directory.shown(what)
    return None if shown == str(what.unit if isinstance(what, Radio) else what.number) else shown


def name_in(row: Mapping[str, Any], id: str | None) -> str | None:
    """The name that a row has for this user or group, or else the ID. An earlier version's rows have none."""
    name: str | None = row.get("names", {}).get(id, id)
    return name


def name_and_id(name: str | None, id: str) -> str:
    """For where the reader may need the ID, as for a command's option."""
    return f"{name} <{id}>" if name else id


def number_in(row: Mapping[str, Any], field: str) -> str | None:
    """A row's `unit` or `talkgroup`, as the radio shows it."""
    return None if row.get(field) is None else str(row.get(f"shown_{field}") or row[field])


def who_and_where(row: Mapping[str, Any]) -> str:
    """Like "E1 Capt. O'Brien on FIRE TAC 1". The console's `whoAndWhere` says the same."""
    unit, talkgroup = number_in(row, "unit"), number_in(row, "talkgroup")
    who = name_in(row, row.get("user")) or (unit and f"unit {unit}")
    if where := name_in(row, row.get("group")) or (talkgroup and f"talkgroup {talkgroup}"):
        return f"{who} on {where}" if who else where
    other = name_in(row, row.get("to"))
    return f"{who} to {other}" if who and other else who or ""
