"""The entries under `users`, by ID and by unit. Ranges stay ranges, however many radios they hold."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator

from attrs import evolve

from iwf.base.caches import memoised
from iwf.config.schema import MemberSelection, UserEntry
from iwf.config.texts import UNIT


class Patterns:
    """A set of IDs and patterns. Only the patterns that start and end like a name are tried on it."""

    __slots__ = ("_ends", "_exact", "_wild")

    def __init__(self, patterns: Iterable[str]) -> None:
        self._exact = dict.fromkeys(patterns)
        self._wild: dict[tuple[str, str], list[tuple[int, str, list[str]]]] = {}
        wild = [pattern for pattern in self._exact if "*" in pattern]
        wild.sort(key=lambda pattern: pattern.count("*") - len(pattern))
        for rank, pattern in enumerate(wild):
            del self._exact[pattern]
            first, *middle, last = pattern.split("*")
            self._wild.setdefault((first, last), []).append((rank, pattern, middle))
        self._ends = tuple({(len(first), len(last)) for first, last in self._wild})

    def best(self, name: str) -> str | None:
        """The matching pattern with the most literal characters, and of those the first."""
        if name in self._exact:
            return name
        return next(iter(self.wildcards_for(name)), None)

    def wildcards_for(self, name: str) -> list[str]:
        """All matching patterns that have a `*`, the best first."""
        found = []
        for start, tail in self._ends:
            if start <= (end := len(name) - tail):
                for rank, pattern, middle in self._wild.get((name[:start], name[end:]), ()):
                    if not middle or _holds(name[start:end], middle):
                        found.append((rank, pattern))
        return [pattern for _, pattern in sorted(found)] if found else []


def _holds(text: str, pieces: list[str]) -> bool:
    # Not a regular expression, which could be made to backtrack by an ID from the network.
    start = 0
    for piece in pieces:
        found = text.find(piece, start)
        if found < 0:
            return False
        start = found + len(piece)
    return True


@memoised
def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


_Attributes = tuple[str | None, str | None, str | None]


def _attributes(of: MemberSelection | UserEntry) -> _Attributes:
    return _folded(of.org) if of.org else None, of.list, of.adapter


class Selections:
    """A set of selections. Only those with a user's attributes and with units nearby are tried on it."""

    __slots__ = ("_shapes", "_whole", "_with_units")

    def __init__(self, selections: Iterable[MemberSelection]) -> None:
        self._whole: dict[_Attributes, list[MemberSelection]] = {}
        self._with_units: dict[_Attributes, dict[int, list[tuple[int, int, MemberSelection]]]] = {}
        """Sorted by their first unit, in classes of about the same length."""
        for each in sorted(dict.fromkeys(selections), key=lambda each: each.units.start if each.units else 0):
            if units := each.units:
                classes = self._with_units.setdefault(_attributes(each), {})
                longest = 1 << (units.stop - units.start).bit_length()
                classes.setdefault(longest, []).append((units.start, units.stop, each))
            else:
                self._whole.setdefault(_attributes(each), []).append(each)
        self._shapes = {tuple(map(bool, key)) for key in (*self._whole, *self._with_units)}

    def __bool__(self) -> bool:
        return bool(self._shapes)

    def matching(self, entry: UserEntry) -> Iterator[MemberSelection]:
        """Those that select this user, or any user of this range."""
        org, source, adapter = _attributes(entry)
        units = entry.units if entry.unit is None else range(entry.unit, entry.unit + 1)
        for by_org, by_list, by_adapter in self._shapes:
            key = org if by_org else None, source if by_list else None, adapter if by_adapter else None
            yield from self._whole.get(key, ())
            if units and key in self._with_units:
                for longest, spans in self._with_units[key].items():
                    near = spans[
                        bisect_left(spans, (units.start - longest,)) : bisect_left(spans, (units.stop,))
                    ]
                    yield from (each for _, stop, each in near if stop > units.start)


_NUMBER = re.compile("0|[1-9][0-9]{0,19}")


class _Ranges:
    """Entries whose `units` do not overlap."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._entries: list[UserEntry] = []

    def add(self, units: range, entry: UserEntry) -> None:
        at = bisect_right(self._starts, units.start)
        self._starts.insert(at, units.start)
        self._entries.insert(at, entry)

    def get(self, unit: int) -> UserEntry | None:
        """The entry, narrowed to this one unit."""
        at = bisect_right(self._starts, unit) - 1
        if at < 0 or unit not in ((entry := self._entries[at]).units or ()):
            return None
        return evolve(entry, id=entry.id.replace(UNIT, str(unit)), unit=unit, units=None)


class UserIndex:
    """Finds the entry for exactly one user, by canonical ID or by unit."""

    def __init__(self, entries: Iterable[UserEntry]) -> None:
        self._by_id: dict[str, UserEntry] = {}
        self._by_unit: defaultdict[str | None, dict[int, UserEntry]] = defaultdict(dict)
        self._wildcards: dict[str, UserEntry] = {}
        self._by_template: defaultdict[tuple[str, str], _Ranges] = defaultdict(_Ranges)
        self._by_adapter: defaultdict[str | None, _Ranges] = defaultdict(_Ranges)
        for entry in entries:
            if entry.units is not None:
                before, _, after = entry.id.partition(UNIT)
                self._by_template[before, after].add(entry.units, entry)
                self._by_adapter[entry.adapter].add(entry.units, entry)
            elif "*" in entry.id:
                self._wildcards[entry.id] = entry
            else:
                self._by_id[entry.id] = entry
                if entry.unit is not None:
                    self._by_unit[entry.adapter][entry.unit] = entry
        self._patterns = Patterns(self._wildcards)
        self._template_shapes = sorted({(len(before), len(after)) for before, after in self._by_template})

    def named(self, user_id: str) -> UserEntry | None:
        exact = self._by_id.get(user_id)
        if exact and exact.unit is not None:
            return exact
        ranged = self._in_range(user_id)
        if exact and ranged:
            # An entry that only gives one radio of a range another profile leaves it that radio.
            return evolve(exact, adapter=ranged.adapter, unit=ranged.unit)
        if found := exact or ranged:
            return found
        pattern = self._patterns.best(user_id)
        return None if pattern is None else evolve(self._wildcards[pattern], id=user_id)

    def numbered(self, adapter: str | None, unit: int) -> UserEntry | None:
        """The radio with this unit, or with no adapter, the user of a peer."""
        if exact := self._by_unit.get(adapter, {}).get(unit):
            return exact
        ranges = self._by_adapter.get(adapter)
        ranged = ranges.get(unit) if ranges else None
        entry = self.named(ranged.id) if ranged else None
        # The ID may belong to an exact entry for another radio.
        return entry if entry and (entry.adapter, entry.unit) == (adapter, unit) else None

    def singles(self) -> Iterator[UserEntry]:
        """The entries that are each for exactly one user."""
        for id, entry in self._by_id.items():
            yield entry if entry.unit is not None else self.named(id) or entry

    def is_single(self, user_id: str) -> bool:
        return user_id in self._by_id

    def _in_range(self, user_id: str) -> UserEntry | None:
        for before, after in self._template_shapes:
            end = len(user_id) - after
            ranges = self._by_template.get((user_id[:before], user_id[end:]))
            if ranges and _NUMBER.fullmatch(digits := user_id[before:end]):
                entry = ranges.get(int(digits))
                if entry and int(digits) not in self._by_unit.get(entry.adapter, ()):
                    return entry
        return None
