"""Which kinds of user each group has, worked out in one pass however large the fleet is."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from iwf.config.schema import Config, GroupEntry, UserEntry
from iwf.config.texts import UNIT
from iwf.config.user_index import Patterns, UserIndex
from iwf.model.identity import domain_of

_MAX_UNITS_SAMPLED = 20_000


class UserKind(NamedTuple):
    """Radios on one adapter with one profile; or without an adapter, users of peers."""

    adapter: str | None
    profile: str | None


class GroupMembership:
    def __init__(self, config: Config, index: UserIndex) -> None:
        self._config = config
        self._index = index
        self._kind = cache(UserKind)
        self._fallbacks: defaultdict[str, list[str]] = defaultdict(list)
        for name, adapter in config.adapters.items():
            if adapter.fallback_user:
                self._fallbacks[adapter.fallback_user].append(name)
        self._reach: dict[str, frozenset[str]] = {}
        """For each ID or pattern under `members`, the adapters on which its groups have a talkgroup."""
        for group in config.groups:
            adapters = frozenset(group.talkgroups)
            for member in group.members + group.affiliated:
                known = self._reach.setdefault(member, adapters)
                if known is not adapters and not adapters <= known:
                    self._reach[member] = known | adapters
        wild = [member for member in self._reach if "*" in member]
        self._patterns = Patterns(wild)
        self._kinds: dict[str, set[UserKind]] = {pattern: set() for pattern in wild}
        self._units_matter = any(re.search("[0-9]", pattern.partition("@")[0]) for pattern in wild)
        self.radios: defaultdict[UserKind, list[str]] = defaultdict(list)
        """The IDs of the entries for radios."""
        self.groupless: defaultdict[str, list[str]] = defaultdict(list)
        """By adapter, those of them that are in no group with a talkgroup there."""
        self._count()

    def kinds_in(self, group: GroupEntry) -> set[UserKind]:
        kinds: set[UserKind] = set()
        for member in group.members + group.affiliated:
            kinds.update(self._kinds[member] if "*" in member else self._kinds_of(member))
        return kinds

    def unknown_members(self) -> list[str]:
        """IDs of our own domain that groups list, and no entry names."""
        unnamed = (member for member in self._reach if "*" not in member and not self._index.named(member))
        return [member for member in unnamed if self._is_local(member)]

    def _count(self) -> None:
        ranges = []
        for entry in self._config.users:
            if entry.units is not None:
                ranges.append(entry)
            elif entry.id not in self._fallbacks:
                for kind in self._kinds_of(entry.id, entry):
                    self._note(entry.id, kind, self._join(entry.id, kind))
        for user_id in self._fallbacks:
            for kind in self._kinds_of(user_id):
                self._note(user_id, kind, self._join(user_id, kind))
        if ranges:
            self._count_ranges(ranges)
        for pattern, kinds in self._kinds.items():
            # Read as an ID, a pattern finds the wider wildcard under `users` that covers it.
            if not self._is_local(pattern):
                kinds.update(self._kinds_of(pattern))

    def _count_ranges(self, ranges: list[UserEntry]) -> None:
        exact = {entry.id for entry in self._config.users}
        listed = {
            kind
            for member, adapters in self._reach.items()
            if "*" not in member and member not in exact
            for kind in self._kinds_of(member)
            if kind.adapter in adapters
        }
        for entry in ranges:
            kind = UserKind(entry.adapter, entry.profile)
            joined = [self._join(user_id, kind) for user_id in self._samples(entry, len(ranges))]
            self._note(entry.id, kind, any(joined) or kind in listed)

    def _samples(self, entry: UserEntry, ranges: int) -> Iterator[str]:
        """A range may hold millions. One unit stands for all, unless a pattern could tell them apart."""
        units = entry.units or range(1)
        wanted = max(1, _MAX_UNITS_SAMPLED // ranges) if self._units_matter else 1
        step = (units.stop - units.start - 1) // wanted + 1
        return (entry.id.replace(UNIT, str(unit)) for unit in units[::step])

    def _join(self, user_id: str, kind: UserKind) -> bool:
        """Count the user under the patterns that match, and say whether it has a group on its adapter."""
        reached = kind.adapter in self._reach.get(user_id, ())
        for pattern in self._patterns.wildcards_for(user_id):
            self._kinds[pattern].add(kind)
            reached = reached or kind.adapter in self._reach[pattern]
        return reached

    def _note(self, user_id: str, kind: UserKind, has_group: bool) -> None:
        if kind.adapter:
            self.radios[kind].append(user_id)
            if not has_group:
                self.groupless[kind.adapter].append(user_id)

    def _kinds_of(self, user_id: str, entry: UserEntry | None = None) -> list[UserKind]:
        if entry is None or entry.adapter is None:
            entry = self._index.named(user_id)
        profile = entry.profile if entry else None
        kinds = [self._kind(entry.adapter, profile)] if entry and entry.adapter else []
        if user_id in self._fallbacks:
            kinds += [
                UserKind(name, profile) for name in self._fallbacks[user_id] if (name, profile) not in kinds
            ]
        return kinds if kinds or self._is_local(user_id) else [UserKind(None, profile)]

    def _is_local(self, user_id: str) -> bool:
        """An open-ended pattern can mean nobody else either, when there is no peer."""
        return domain_of(user_id) == self._config.domain or not self._config.peers
