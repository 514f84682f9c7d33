"""Calls for help, and who had each when, as a stretch of the history tells them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from attrs import define, field

from iwf.store import Entry

LATE = 1.0
"""Seconds after its end in which answers to a call for help are still being written."""

_BEGINS = {
    "alert-raised": "alert",
    "alert-state": "alert",
    "alert-moved": "alert",
    "alert-retrying": "alert",
    "emergency-started": "emergency",
    "call-emergency-started": "emergency",
    "imminent-peril-started": "imminent-peril",
    "alarm-turned-away": "alarm",
}
"""These show that one stands, though it may have begun before the stretch."""
_ENDS = {
    "alert-cleared": "alert",
    "alert-withdrawn": "alert",
    "emergency-withdrawn": "emergency",
    "emergency-ended": "emergency",
    "call-emergency-ended": "emergency",
    "call-ended": "emergency",
    "imminent-peril-ended": "imminent-peril",
    "alarm-dismissed": "alarm",
}
_STATES = ("alert", "emergency", "imminent-peril")
_FOR_THE_GROUP = ("emergency-ended", "imminent-peril-ended")
_FOR_EACH_RADIO = ("alert-cleared", "call-ended", "call-emergency-ended")
_BY_THE_ACTOR = ("call-emergency-started", "imminent-peril-started")
_HAD_IT = ("help-delivered", "recipients-told")
_TOLD_OF_END = "recipients-told-of-end"
_FAILURES = ("recipients-retrying", "notification-failed")


@define
class RecipientRecord:
    """What is on record of one recipient. Only `had_it` says that it had the call for help."""

    had_it: float | None = None
    told_of_end: float | None = None
    failure: str | None = None

    def follow(self, entry: Entry, at: float) -> None:
        if entry.event in _HAD_IT:
            self.had_it = min(self.had_it or at, at)
        elif entry.event == _TOLD_OF_END:
            self.told_of_end = self.told_of_end or at
        elif entry.event in _FAILURES and not self.had_it:
            self.failure = entry.detail.get("reason") or "no answer"


@define(eq=False)
class HelpEpisode:
    """One call for help. `opening` is its first entry, and `closing` the one that ends it."""

    kind: str
    user: str | None
    unit: int | None
    since: float
    opening: Entry
    closing: Entry | None = None
    delivered: Entry | None = None
    overdue: Entry | None = None
    recipients: defaultdict[str, RecipientRecord] = field(factory=lambda: defaultdict(RecipientRecord))

    @property
    def group(self) -> str | None:
        return self.opening.group

    @property
    def to(self) -> str | None:
        to: str | None = self.opening.detail.get("to")
        return self.opening.user if to and to == self.user else to

    def stood_at(self, at: float) -> bool:
        return self.since - LATE <= at and (not self.closing or at <= self.closing.at + LATE)


class _Place(NamedTuple):
    kind: str
    group: str | None
    parties: frozenset[str | None]


def recipients_in(entry: Entry) -> Iterator[tuple[str, float]]:
    """Each with the time of its own answer."""
    detail: dict[str, Any] = dict(entry.detail)
    if one := detail.get("recipient") or detail.get("member"):
        yield one, entry.at
    yield from zip(detail.get("recipients", ()), detail.get("times", ()), strict=False)


class EpisodeLog:
    """Is given entries, oldest first. Recipients cost the most, and only a report needs them."""

    def __init__(self, *, with_recipients: bool) -> None:
        self.episodes: list[HelpEpisode] = []
        self._with_recipients = with_recipients
        self._latest: defaultdict[_Place, dict[int | None, HelpEpisode]] = defaultdict(dict)
        """By unit, since radios that share the fallback user each have their own."""
        self._in_group: defaultdict[tuple[str, str | None], list[HelpEpisode]] = defaultdict(list)

    def add(self, entry: Entry) -> None:
        if entry.event in _FOR_THE_GROUP:
            episodes = self._in_group.pop((_ENDS[entry.event], entry.group), [])
        else:
            episodes = [each for kind in _kinds(entry) for each in self._concerned(kind, entry)]
        for episode in episodes:
            if entry.event in _ENDS:
                episode.closing = episode.closing or entry
            elif entry.event == "help-delivered":
                episode.delivered = episode.delivered or entry
            elif entry.event == "help-overdue":
                episode.overdue = episode.overdue or entry
            for recipient, at in recipients_in(entry) if self._with_recipients else ():
                episode.recipients[recipient].follow(entry, at)

    def _concerned(self, kind: str, entry: Entry) -> list[HelpEpisode]:
        """Those of this kind that the entry is about. It may open one."""
        event = entry.event
        user = entry.actor if event in _BY_THE_ACTOR else entry.user
        is_own_unit = not (event in _FOR_EACH_RADIO or (entry.user and user != entry.user))
        unit = entry.detail.get("unit") if is_own_unit else None
        # Either party of a private call may have declared its emergency, and either may end it.
        place = _Place(
            kind, entry.group, frozenset({user} if entry.group else {entry.user, entry.detail.get("to")})
        )
        if event == "alarm-turned-away":
            others = (self._latest[place._replace(kind=each)].get(unit) for each in _STATES)
            if any(each and not each.closing for each in others):
                # It is one recipient's refusal of a call for help that stands.
                return []
        known = self._latest[place]
        own = known.get(unit) or known.get(None)
        found = list(known.values()) if unit is None else [own] if own else []
        if event != _TOLD_OF_END:
            grace = 0 if event in _BEGINS else LATE
            found = [each for each in found if not each.closing or entry.at < each.closing.at + grace]
        if found or not (event in _BEGINS or event in _HAD_IT or event.startswith("help-")):
            return found
        is_sequel = kind == "alert" and event != "alert-raised"
        known.pop(None, None)
        known[unit] = HelpEpisode(
            kind, user, unit, entry.detail.get("since", entry.at) if is_sequel else entry.at, entry
        )
        self.episodes.append(known[unit])
        self._in_group[kind, entry.group].append(known[unit])
        return [known[unit]]


def episodes_in(entries: Iterable[Entry]) -> list[HelpEpisode]:
    log = EpisodeLog(with_recipients=True)
    for entry in entries:
        log.add(entry)
    return log.episodes


def _kinds(entry: Entry) -> tuple[str, ...]:
    if kind := _BEGINS.get(entry.event) or _ENDS.get(entry.event):
        return () if entry.event == "call-ended" and entry.group else (kind,)
    if entry.event.startswith(("help-", "recipients-")):
        return (entry.detail["kind"],)
    return _STATES if entry.event in _FAILURES else ()
