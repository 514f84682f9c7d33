"""A simulated radio system for any adapter that can face itself: a second instance, with no IWF behind it."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from attrs import evolve
from twisted.internet.defer import Deferred, maybeDeferred, succeed
from twisted.logger import Logger, LogPublisher

from iwf.adapter import Adapter, Audio, CodedAudio, Event, Result, Talk
from iwf.base.timing import Scheduler, nothing
from iwf.config.schema import AdapterConfig
from iwf.lmr.link import AdapterCounters
from iwf.simulator.radio import at_speech_pace, speech_event

EventT = TypeVar("EventT", bound=Event)

MAX_EVENTS, MAX_FRAMES = 100, 3000


class FacingAdapter:
    """The `Context` of the second instance, whose settings are those of `faced` but for the `changes`.

    What it is given to `deliver` reaches the IWF as a radio's doing. It accepts and records whatever the IWF
    sends. Both ends are the same code, so it says nothing of how the adapter fares with a real system.
    """

    def __init__(
        self, reactor: Any, faced: AdapterConfig, talkgroups: Callable[[], frozenset[int]], **changes: object
    ) -> None:
        self.name = f"simulated {faced.type}"
        self.reactor = reactor
        self.log = Logger(observer=LogPublisher())
        """Nobody reads it: its lines would be taken for the IWF's."""
        self.on_event: Callable[[Event], None] = nothing
        self._talkgroups = talkgroups
        self.up = False
        self.peers_up: set[str] = set()
        self.heard: deque[bytes | None] = deque(maxlen=MAX_FRAMES)
        """In the adapter's voice, or PCM if it has none."""
        self.counters = AdapterCounters(self.name, self.log, Scheduler(reactor))
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._adapter: Adapter[Any] = faced.plugin(evolve(faced.settings, **changes), self)

    @property
    def talkgroups(self) -> frozenset[int]:
        return self._talkgroups()

    async def start(self) -> None:
        await maybeDeferred(self._adapter.start)

    async def stop(self) -> None:
        await maybeDeferred(self._adapter.stop)

    def deliver(self, event: Event) -> None:
        self._adapter.deliver(event)

    async def say(self, talk: Talk, frames: Sequence[bytes]) -> None:
        """The speech of a `talk` that has been delivered and, with floor control, granted."""
        voice = self._adapter.voice
        await at_speech_pace(self.reactor, frames, lambda each: self.deliver(speech_event(talk, voice, each)))

    def take(self, kind: type[EventT], talkgroup: int | None = None) -> EventT | None:
        """The first such event that the adapter has submitted, which is then forgotten."""
        events = (each for each in self._events if talkgroup in (None, each.talkgroup))
        event = next((each for each in events if isinstance(each, kind)), None)
        if event:
            self._events.remove(event)
        return event

    def submit(self, event: Event) -> Deferred[Result]:
        self.on_event(event)
        if isinstance(event, Audio | CodedAudio):
            self.heard.append(event.pcm if isinstance(event, Audio) else event.frame)
        else:
            self._events.append(event)
        return succeed(Result(True))

    def reaches(self, unit: int) -> bool:
        return True

    def is_blocked(self, unit: int) -> bool:
        return False

    def knows(self, unit: int) -> bool:
        return False

    def count(self, what: str) -> None:
        self.counters.count(what)

    def discard(self, what: str, detail: str) -> None:
        self.counters.discard(what, detail)

    def keep(self, what: str, message: bytes) -> None:
        self.discard(what, repr(message))

    def link_up(self) -> None:
        self.up = True

    def link_down(self, reason: str) -> None:
        self.up = False

    def peer_state(self, name: str, up: bool, reason: str | None = None) -> None:
        (self.peers_up.add if up else self.peers_up.discard)(name)
