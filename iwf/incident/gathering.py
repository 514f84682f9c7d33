"""Which part of the history, and which speech, belongs to an incident."""

import math
from collections.abc import Awaitable, Iterable
from typing import Protocol

from attrs import define, evolve, field, frozen

from iwf.directory import Directory
from iwf.incident.episodes import LATE, HelpEpisode, episodes_in
from iwf.monitor import Subject
from iwf.recording.files import Header
from iwf.store import Entry, HistoryFilter

MAX_ENTRIES = 5000
MAX_GROUPS = 20
"""Of those in which a radio or a user has called for help, whose other traffic is included."""
MAX_LADDERS = 5
MARGIN = 600.0
"""Seconds before the first call for help and after the end of the last."""
APART = 3600.0
"""Seconds of quiet that part two incidents."""
DAY = 86400.0
_PAGE = 250
_HELP = ("alert", "alarm", "help", "emergency", "imminent")
_TRAFFIC = ("talk", "talker", "call", "floor", "burst")
_SERVICE = ("link", "service", "node", "reload", "reloaded", "recording", "recordings", "media", "state")


class AmbiguousUnit(Exception):
    """Several radio systems have had a radio of that number."""


class HistorySearch(Protocol):
    """As `Store.history`."""

    def __call__(
        self, limit: int, before: int | None, where: HistoryFilter, /, *, after: int | None = None
    ) -> Awaitable[list[Entry]]: ...


@frozen(kw_only=True)
class IncidentSubject:
    """One radio, one user or one group. A `group` beside a radio or a user narrows that one's entries."""

    unit: int | None = None
    adapter: str | None = None
    group: str | None = None
    users: frozenset[str] = frozenset()
    """The user; or those whose own number the `unit` is."""

    @classmethod
    def of(
        cls,
        directory: Directory,
        adapters: Iterable[str],
        *,
        unit: int | None,
        adapter: str | None,
        user: str | None,
        group: str | None,
    ) -> "IncidentSubject":
        users = {user} if user else set()
        if unit is not None:
            found = (directory.dialled(each, unit) for each in ([adapter] if adapter else adapters))
            users = {each.id for each in found if each}
        return cls(unit=unit, adapter=adapter, group=group, users=frozenset(users))

    @property
    def is_group(self) -> bool:
        return self.unit is None and not self.users

    def searches(self) -> list[HistoryFilter]:
        if self.is_group:
            return [HistoryFilter(group=self.group)]
        by_unit = [] if self.unit is None else [HistoryFilter(text=f"{self.unit}", group=self.group)]
        return [*by_unit, *(HistoryFilter(user=user, group=self.group) for user in self.users)]

    def has(self, entry: Entry) -> bool:
        detail, users = entry.detail, self.users
        if self.is_group or detail.get("to") in users or (entry.actor in users and entry.actor != entry.user):
            return True
        return self._is(entry.user, detail.get("adapter"), detail.get("unit"))

    def took_part_in(self, header: Header) -> bool:
        if self.group not in (None, header.group):
            return False
        return self.is_group or header.to in self.users or self._is(header.user, header.adapter, header.unit)

    def _is(self, user: str | None, adapter: object, unit: object) -> bool:
        """The number decides, since radios share the fallback user, and a user may get another radio."""
        if self.unit is None or unit is None:
            return user in self.users
        return unit == self.unit and (self.adapter is None or adapter in (None, self.adapter))


@define
class Incident:
    """`entries` are oldest first. `is_cut` says that there were too many, so that `until` is earlier."""

    subject: IncidentSubject
    since: float
    until: float
    is_cut: bool = False
    entries: list[Entry] = field(factory=list)
    episodes: list[HelpEpisode] = field(factory=list)

    def has_speech(self, header: Header, seconds: float) -> bool:
        """The subject's own, and all in a group while its call for help stood there."""
        end = header.at + seconds
        return end > self.since and (
            self.subject.took_part_in(header) or self.stood_in(header.group, header.at, end)
        )

    def may_have_speech(self, header: Header) -> bool:
        """Before its length is known."""
        return self.has_speech(header, math.inf)

    def ids(self) -> list[str]:
        """Those that the entries may have no name for."""
        recipients = (id for each in self.episodes for id in each.recipients)
        return list(dict.fromkeys(filter(None, (*self.subject.users, self.subject.group, *recipients))))

    def stood_in(self, group: str | None, at: float, until: float = 0) -> bool:
        """Whether a call for help stood in the group at that time, or began by `until`."""
        own = (each for each in self.episodes if group and each.group == group)
        return any(each.stood_at(at) or at < each.since <= until for each in own)

    def ladder_subjects(self) -> list[tuple[HelpEpisode | None, Subject]]:
        """An alert's ladder has the emergency that its user declared meanwhile."""
        chosen: list[tuple[HelpEpisode | None, Subject]] = []
        for each in self.episodes:
            if len(chosen) < MAX_LADDERS and each.user and not any(_covers(it, each) for it, _ in chosen):
                until = min(each.closing.at + MARGIN, self.until) if each.closing else self.until
                place = Subject(user=each.user, group=each.group, to=each.to, since=each.since, until=until)
                chosen.append((each, place))
        user = min(self.subject.users, default=None)
        whole = Subject(user=user, group=self.subject.group, since=self.since, until=self.until)
        return chosen or ([(None, whole)] if user or whole.group else [])


async def gather(
    search: HistorySearch, subject: IncidentSubject, since: float | None, until: float | None, now: float
) -> Incident:
    """Without `since`, the latest incident before `until`. Raises `StoreError` and `AmbiguousUnit`."""
    incident = Incident(subject, since or 0, min(until or now, now))
    last = None
    if since is None:
        incident.since, last = await _latest(search, subject, incident.until)
        if last and until is None:
            incident.until = min(last + DAY, now)
    found: dict[int, Entry] = {}

    async def read(where: HistoryFilter, since: float = 0, until: float = math.inf) -> list[Entry]:
        where = evolve(where, since=max(since, incident.since), until=min(until, incident.until))
        entries = await search(_PAGE, None, where, after=0)
        page = entries
        while len(page) == _PAGE and len(entries) <= MAX_ENTRIES:
            entries += (page := await search(_PAGE, None, where, after=entries[-1].id))
        _cut(incident, entries)
        return entries

    def follow() -> None:
        incident.entries = [found[id] for id in sorted(found) if found[id].at < incident.until]
        incident.episodes = episodes_in(incident.entries)

    for where in subject.searches():
        found |= {entry.id: entry for entry in await read(where) if subject.has(entry)}
    _check_one_radio(subject, found.values())
    follow()
    if not subject.is_group:
        shared = dict.fromkeys(each.user for each in incident.episodes if each.user not in subject.users)
        for user in list(filter(None, shared))[:MAX_GROUPS]:
            found |= {
                each.id: each for each in await read(HistoryFilter(user=user)) if _is_shared(incident, each)
            }
        groups = list(dict.fromkeys(each.group for each in incident.episodes if each.group))[:MAX_GROUPS]
        for where in (HistoryFilter(group=group, event=event) for group in groups for event in _HELP[3:]):
            ends = (entry for entry in await read(where) if entry.event.endswith("-ended"))
            found |= {each.id: each for each in ends if incident.stood_in(each.group, each.at)}
        follow()
    ends_at = [each.closing.at if each.closing else math.inf for each in incident.episodes]
    if last and until is None and (end := max([last, *ends_at]) + MARGIN) < incident.until:
        incident.until, incident.is_cut = end, False
    for group in () if subject.is_group else groups:
        first = min(each.since for each in incident.episodes if each.group == group)
        for entry in await read(HistoryFilter(group=group), first - LATE, max(ends_at) + LATE):
            is_traffic = entry.user is None or entry.event.partition("-")[0] in _TRAFFIC
            if is_traffic and incident.stood_in(group, entry.at):
                found[entry.id] = entry
    for event in _SERVICE:
        found |= {entry.id: entry for entry in await read(HistoryFilter(event=event))}
    _cut(incident, [found[id] for id in sorted(found)])
    follow()
    return incident


async def _latest(
    search: HistorySearch, subject: IncidentSubject, until: float
) -> tuple[float, float | None]:
    """When to begin, and the last sign of a call for help. Where there is none, the last day."""
    signs: list[Entry] = []
    for where in (evolve(each, event=event, until=until) for each in subject.searches() for event in _HELP):
        signs += filter(subject.has, await search(_PAGE, None, where))
    if not signs:
        return until - DAY, None
    signs.sort(key=lambda entry: -entry.at)
    start = signs[0].at
    for entry in signs:
        if entry.at < start - APART:
            break
        start = min(start, entry.at, entry.detail.get("since", start))
    return start - MARGIN, signs[0].at


def _covers(earlier: HelpEpisode | None, later: HelpEpisode) -> bool:
    if not earlier or (earlier.user, earlier.group, earlier.to) != (later.user, later.group, later.to):
        return False
    is_meanwhile = not earlier.closing or later.since < earlier.closing.at
    return is_meanwhile and (earlier.kind == "alert" or later.kind != "alert")


def _is_shared(incident: Incident, entry: Entry) -> bool:
    """Whether an entry that names no radio is about a call for help that ours made as the fallback user."""
    return "unit" not in entry.detail and any(
        (each.user, each.group) == (entry.user, entry.group) and each.opening.id < entry.id and each.stood_at(entry.at)
        for each in incident.episodes
    )


def _cut(incident: Incident, entries: list[Entry]) -> None:
    """The period ends where the entries become too many, so that it has no gap."""
    if len(entries) > MAX_ENTRIES and entries[MAX_ENTRIES].at < incident.until:
        incident.until, incident.is_cut = entries[MAX_ENTRIES].at, True


def _check_one_radio(subject: IncidentSubject, entries: Iterable[Entry]) -> None:
    own = (entry.detail for entry in entries if subject.unit is not None)
    adapters = {each["adapter"] for each in own if each.get("unit") == subject.unit and each.get("adapter")}
    if len(adapters) > 1:
        raise AmbiguousUnit(f"unit {subject.unit} is on {' and '.join(sorted(adapters))}; name its adapter")
