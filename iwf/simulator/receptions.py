"""What the simulated far ends have received. Only they write here, so a drill can judge by it."""

from collections import Counter, deque
from collections.abc import Callable
from enum import StrEnum

from attrs import frozen

from iwf.simulator.speech import is_audible

MAX_LISTED = 200
ENOUGH_FRAMES = 8
"""Fewer could be the end of an earlier burst."""
SAME_BURST = 1.0
"""Seconds."""


class Received(StrEnum):
    ALERT = "the alert"
    CANCELLATION = "the cancellation"
    EMERGENCY = "the emergency call"
    END_OF_EMERGENCY = "the end of the emergency"
    SPEECH = "speech"
    SILENCE = "silence"


@frozen
class Reception:
    """`listener` is an MCPTT user, a peer as a group's controller, or a talkgroup."""

    number: int
    at: float
    listener: str
    group: str
    what: Received
    sender: str | None


class Receptions:
    def __init__(self, date: Callable[[], float]) -> None:
        self.count = 0
        self.recent: deque[Reception] = deque(maxlen=MAX_LISTED)
        """Without silence, and with one entry for a burst of speech."""
        self._date = date
        self._latest: dict[tuple[str, str, Received], Reception] = {}
        self._frames: Counter[tuple[str, str, Received]] = Counter()

    def note(self, listener: str, group: str, what: Received, sender: str | None = None) -> None:
        self.count += 1
        earlier = self._latest.get(key := (listener, group, what))
        self._latest[key] = new = Reception(self.count, self._date(), listener, group, what, sender)
        goes_on = what is Received.SPEECH and earlier and new.at - earlier.at < SAME_BURST
        if what is not Received.SILENCE and not goes_on:
            self.recent.append(new)

    def frame(self, listener: str, group: str, pcm: bytes) -> None:
        key = listener, group, Received.SPEECH if is_audible(pcm) else Received.SILENCE
        self._frames[key] += 1
        if self._frames[key] == ENOUGH_FRAMES:
            del self._frames[key]
            self.note(*key)

    def mark(self, group: str) -> int:
        """The moment to ask `has` about. The frames that have come before it no longer count."""
        for key in [key for key in self._frames if key[1] == group]:
            del self._frames[key]
        return self.count

    def has(self, listener: str, group: str, what: Received, since: int) -> bool:
        latest = self._latest.get((listener, group, what))
        return latest is not None and latest.number > since
