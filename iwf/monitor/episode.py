"""What a ladder is about, and where on the timeline that begins and ends."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

from attrs import define, frozen

from iwf.store import Note

SLACK = 0.001
"""Times that have passed through a URL may have been cut to milliseconds."""


@frozen(kw_only=True)
class Subject:
    """What a ladder is about.

    One call, with `call`; else one alert, with `user` and `group` or `to`; else all that matches. The alert
    is the one that stood at `since`, or by default the latest.
    """

    user: str | None = None
    group: str | None = None
    to: str | None = None
    call: str | None = None
    since: float = 0
    until: float | None = None


@define
class Episode:
    """One alert or call. `first` and `last` are the positions of its own notes on the timeline.

    `previous` is where the one before it ended, and `next` where the one after it starts.
    """

    opening: Note
    first: int
    previous: float = -1
    last: float = math.inf
    next: float = math.inf
    ended: float = math.inf

    @property
    def since(self) -> float:
        since = self.opening.detail.get("since")
        return since if isinstance(since, int | float) else self.opening.at


def find_episode(subject: Subject, notes: Iterable[tuple[int, Note]]) -> Episode | None:
    """`notes` have their positions."""
    if subject.call:
        calls = _calls((position, note) for position, note in notes if _shares_place(subject, note))
        return next((each for each in calls if each.opening.detail.get("call") == subject.call), None)
    if not subject.user:
        return None
    key = (subject.user, subject.group, subject.to)
    own = (
        (position, note) for position, note in notes if (note.user, note.group, note.detail.get("to")) == key
    )
    moment = subject.since + SLACK if subject.since else subject.until or math.inf
    begun = [each for each in _alerts(own) if each.since <= moment]
    return begun[-1] if begun and begun[-1].ended >= subject.since - SLACK else None


def _shares_place(subject: Subject, note: Note) -> bool:
    if note.detail.get("call") == subject.call:
        return True
    if subject.group or note.group:
        return note.group == subject.group
    return {note.user, note.detail.get("to")} == {subject.user, subject.to}


def _calls(notes: Iterator[tuple[int, Note]]) -> list[Episode]:
    calls: dict[str, Episode] = {}
    for position, note in notes:
        if isinstance(call := note.detail.get("call"), str):
            episode = calls.setdefault(call, Episode(note, position))
            if note.event == "call-ended":
                episode.last, episode.ended = position, note.at
    return _linked(list(calls.values()))


def _alerts(notes: Iterator[tuple[int, Note]]) -> list[Episode]:
    """Alarms that were turned away one after another count as one, which ends with the last of them."""
    episodes: list[Episode] = []
    for position, note in notes:
        latest = episodes[-1] if episodes else None
        standing = latest is not None and latest.last == math.inf
        if note.event.startswith("alert-"):
            if latest is None or not standing:
                episodes.append(latest := Episode(note, position))
            if note.event == "alert-cleared":
                latest.last, latest.ended = position, note.at
        elif note.event == "alarm-turned-away" and not standing:
            if latest is None or latest.opening.event != note.event:
                episodes.append(latest := Episode(note, position))
            latest.last, latest.ended = position, note.at
    return _linked(episodes)


def _linked(episodes: list[Episode]) -> list[Episode]:
    for earlier, later in pairwise(episodes):
        # Two private calls between the same users may overlap.
        if earlier.last < later.first:
            earlier.next, later.previous = later.first, earlier.last
    return episodes
