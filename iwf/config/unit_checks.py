"""Checks that every unit and talkgroup number fits its adapter and means one thing."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator

from attrs import frozen

from iwf.config.faults import FileLocation
from iwf.config.schema import Config, UserEntry
from iwf.config.texts import UNIT
from iwf.model.identity import domain_of

_KEYS = ("id", "adapter", "unit", "units")


@frozen
class _Claim:
    """Unit numbers that one entry takes: on one adapter, or on all of them for a peer's user."""

    units: range
    user: UserEntry
    index: int


def check_units(config: Config, place: FileLocation) -> None:
    _Units(config, place).check()
    _check_talkgroups(config, place["groups"])


class _Units:
    def __init__(self, config: Config, place: FileLocation) -> None:
        self._config = config
        self._users = place["users"]
        self._adapters_sound = place["adapters"].sound
        self._allowed = {name: adapter.plugin.unit_range for name, adapter in config.adapters.items()}
        self._exact: defaultdict[str | None, dict[int, int]] = defaultdict(dict)
        """For each adapter and unit, the index of the entry that has it."""
        self._ranges: list[_Claim] = []

    def check(self) -> None:
        for index, user in enumerate(self._config.users):
            if index in self._users and not all(self._users[index][key].sound for key in _KEYS):
                continue
            if fault := _misshapen(user):
                self._users[index][fault[0]].fault(fault[1])
            elif user.unit is not None:
                if self._takes(user, index, user.unit, user.unit):
                    self._clash(self._exact[user.adapter].setdefault(user.unit, index), index)
            elif user.units is not None and self._takes(user, index, user.units[0], user.units[-1]):
                self._ranges.append(_Claim(user.units, user, index))
        self._check_remote_users()
        self._check_ranges()

    def _takes(self, user: UserEntry, index: int, first: int, last: int) -> bool:
        """Checks that the units fit, and says whether they can clash with others."""
        if user.adapter is not None:
            allowed = self._allowed.get(user.adapter)
            if allowed and not (first in allowed and last in allowed):
                self._fault(index, f"is outside this adapter's units, {_written(allowed)}")
            return True
        ranges = self._allowed.values()
        if ranges and self._adapters_sound and not any(first in each and last in each for each in ranges):
            listed = ", ".join(dict.fromkeys(map(_written, ranges)))
            self._fault(index, f"is outside the units of every adapter: {listed}")
        # Our own user without an adapter has that fault already, and would seem to clash everywhere.
        return domain_of(user.id) != self._config.domain

    def _check_remote_users(self) -> None:
        for unit, index in self._exact.get(None, {}).items():
            for radios in self._exact.values():
                self._clash(radios.get(unit, index), index)

    def _check_ranges(self) -> None:
        # An exact radio may stand inside a range, and then wins. A peer's user would be hidden there.
        remote = sorted(self._exact.get(None, ())) if self._ranges else []
        templates: defaultdict[str, list[_Claim]] = defaultdict(list)
        for claim in self._ranges:
            if claim.user.adapter:
                templates[claim.user.id].append(claim)
                for unit in remote[
                    bisect_left(remote, claim.units.start) : bisect_left(remote, claim.units.stop)
                ]:
                    self._clash(self._exact[None][unit], claim.index)
        for adapter in dict.fromkeys(claim.user.adapter for claim in self._ranges):
            for one, other in _overlaps(
                claim for claim in self._ranges if claim.user.adapter in (adapter, None)
            ):
                self._clash(one.index, other.index)
        for rivals in templates.values():
            for one, other in _overlaps(rivals):
                if one.user.adapter != other.user.adapter:
                    self._clash(one.index, other.index, "gives the same IDs as")

    def _clash(self, one: int, other: int, how: str = "clashes with") -> None:
        if one != other:
            first, second = sorted((one, other))
            self._fault(second, f"{how} {self._place(first).seen_from(self._place(second))}")

    def _fault(self, index: int, problem: str) -> None:
        place = self._place(index)
        place.fault(f"{place.shown} {problem}")

    def _place(self, index: int) -> FileLocation:
        return self._users[index]["unit" if self._config.users[index].units is None else "units"]


def _misshapen(user: UserEntry) -> tuple[str, str] | None:
    """The key and the fault, if the entry is none of a user, a range and a wildcard."""
    if UNIT in user.id:
        if user.units is None or user.unit is not None:
            return "id", "an ID with {unit} takes units, like 2000-2999, and no unit"
    elif user.units is not None:
        return "units", 'needs {unit} in the ID, like "sip:{unit}@lmr.example.org"; or use unit'
    elif "*" in user.id:
        if user.adapter is not None or user.unit is not None:
            return "id", "a wildcard takes no adapter or unit; for many radios use {unit} and units"
    elif user.unit is None and user.adapter is not None:
        return "unit", "missing; a radio needs its number on the adapter"
    return None


def _overlaps(claims: Iterable[_Claim]) -> Iterator[tuple[_Claim, _Claim]]:
    """Pairs that share a unit."""
    furthest: _Claim | None = None
    for claim in sorted(claims, key=lambda claim: claim.units.start):
        if furthest and claim.units.start < furthest.units.stop:
            yield furthest, claim
        if not furthest or claim.units.stop > furthest.units.stop:
            furthest = claim


def _check_talkgroups(config: Config, place: FileLocation) -> None:
    mapped: dict[tuple[str, int], int] = {}
    for index, group in enumerate(config.groups):
        for name, number in group.talkgroups.items():
            adapter = config.adapters.get(name)
            if adapter and number not in (allowed := adapter.plugin.talkgroup_range):
                here = place[index]["talkgroups"][name]
                here.fault(f"{here.shown} is outside this adapter's talkgroups, {_written(allowed)}")
            if (first := mapped.setdefault((name, number), index)) != index:
                here = place[index]["talkgroups"][name]
                here.fault(
                    f"{here.shown} is already mapped by {place[first]['talkgroups'][name].seen_from(here)}"
                )


def _written(numbers: range) -> str:
    return f"{numbers.start}-{numbers.stop - 1}"
