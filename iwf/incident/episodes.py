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
HAD_IT, TOLD_OF_END = ("help-delivered", "recipients-told"), "recipients-told-of-end"
_FAILURES = ("recipients-retrying", "notification-failed")


@define
class RecipientRecord:
    """What is on record of one recipient. Only `had_it` says that it had the call for help."""

    had_it: float | None = None
    told_of_end: float | None = None
    failure: str | None = None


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


def episodes_in(entries: Iterable[Entry]) -> list[HelpEpisode]:
    """`entries` are oldest first."""
    episodes: list[HelpEpisode] = []
    latest: defaultdict[_Place, dict[int | None, HelpEpisode]] = defaultdict(dict)
    """By unit, since radios that share the fallback user each have their own."""
    standing: defaultdict[tuple[str, str | None], list[HelpEpisode]] = defaultdict(list)
    for entry in entries:
        event = entry.event
        if event in _FOR_THE_GROUP:
            for episode in standing.pop((_ENDS[event], entry.group), ()):
                episode.closing = episode.closing or entry
            continue
        for kind in _kinds(entry):
            user = (
                entry.actor if event in ("call-emergency-started", "imminent-peril-started") else entry.user
            )
            is_own_unit = user == entry.user and event not in ("alert-cleared", "call-ended")
            unit = entry.detail.get("unit") if is_own_unit else None
            # Either party of a private call may have declared its emergency, and either may end it.
            parties = {entry.user, entry.detail.get("to")} if not entry.group else {user}
            place = _Place(kind, entry.group, frozenset(parties))
            others = (latest[place._replace(kind=each)].get(unit) for each in _STATES)
            if event == "alarm-turned-away" and any(each and not each.closing for each in others):
                # One recipient's refusal of a call for help that stands.
                continue
            known = latest[place]
            own = known.get(unit) or known.get(None)
            found = list(known.values()) if unit is None else [own] if own else []
            if event != TOLD_OF_END:
                grace = 0 if event in _BEGINS else LATE
                found = [each for each in found if not each.closing or entry.at < each.closing.at + grace]
            if not found and (event in _BEGINS or event.startswith("help-") or event == HAD_IT[1]):
                is_sequel = kind == "alert" and event != "alert-raised"
                since = entry.detail.get("since", entry.at) if is_sequel else entry.at
                found = [HelpEpisode(kind, user, unit, since, entry)]
                known.pop(None, None)
                known[unit] = found[0]
                episodes += found
                standing[kind, entry.group] += found
            for episode in found:
                _follow(episode, entry)
    return episodes


def _kinds(entry: Entry) -> tuple[str, ...]:
    if kind := _BEGINS.get(entry.event) or _ENDS.get(entry.event):
        return () if entry.event == "call-ended" and entry.group else (kind,)
    if entry.event.startswith(("help-", "recipients-")):
        return (entry.detail["kind"],)
    return _STATES if entry.event in _FAILURES else ()


def _follow(episode: HelpEpisode, entry: Entry) -> None:
    if entry.event in _ENDS:
        episode.closing = episode.closing or entry
    elif entry.event == "help-delivered":
        episode.delivered = episode.delivered or entry
    elif entry.event == "help-overdue":
        episode.overdue = episode.overdue or entry
    for recipient, at in recipients_in(entry):
        record = episode.recipients[recipient]
        if entry.event in HAD_IT:
            record.had_it = min(record.had_it or at, at)
        elif entry.event == TOLD_OF_END:
            record.told_of_end = record.told_of_end or at
        elif entry.event in _FAILURES:
            record.failure = entry.detail.get("reason") or "no answer"
