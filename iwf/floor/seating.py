"""What the three floors share: local seats, the kind of call, the hang timer and closing."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from twisted.logger import Logger

from iwf.base.timing import Scheduler
from iwf.codecs.frames import Frame
from iwf.floor.burst import Burst
from iwf.floor.roles import Listener, Seat
from iwf.floor.turns import Turns
from iwf.media.codecs import Codecs
from iwf.media.speech import Speech
from iwf.model.floor import FloorSettings, Rank, Talker
from iwf.model.signals import Cause

_log = Logger()


class SeatedFloor(ABC):
    """A `Floor`, but for the rule by which a seat gets to talk."""

    def __init__(
        self,
        scheduler: Scheduler,
        settings: FloorSettings,
        codecs: Codecs,
        *,
        changed: Callable[[Talker | None], None] = lambda talker: None,
        idle_too_long: Callable[[], None] = lambda: None,
    ) -> None:
        self.changed = changed
        self.idle_too_long = idle_too_long
        self.settings = settings
        self.turns = Turns(scheduler)
        self.talker: Talker | None = None
        self.rank = Rank.NORMAL
        self.broadcast = False
        self.closed = False
        self._codecs = codecs
        self._places: dict[LocalPlace, None] = {}
        self._bursts: dict[Burst, None] = {}
        self._t4 = self.turns.timer(lambda: self.idle_too_long())
        self._t4.start(settings.t4)

    def seat(self, seat: Seat) -> "LocalPlace":
        place = LocalPlace(self, seat)
        self.run(lambda: self._seated(place))
        return place

    def set_kind(self, rank: Rank, broadcast: bool = False) -> None:
        """The kind of call, for the Floor Indicator. It gives nobody a rank."""
        self.rank, self.broadcast = rank, broadcast

    def restart_idle(self) -> None:
        self.run(self._review)

    def close(self) -> None:
        self.run(self._close)

    def run(self, event: Callable[[], object], otherwise: Callable[[], object] = lambda: None) -> None:
        """Handle an event in its turn, unless the floor has closed by then."""
        self.turns.run(lambda: otherwise() if self.closed else event())

    def begin(self, talker: Talker | None, source: object, others: Iterable[Listener] = ()) -> Burst:
        """Start a burst that the seats and `others` hear."""
        burst = Burst(self.turns, self._codecs, talker, source, [*others, *self._places])
        self._bursts[burst] = None
        self._review()
        return burst

    def rename(self, burst: Burst, talker: Talker | None) -> None:
        burst.rename(talker)
        self._review()

    def finish(self, burst: Burst, then: Callable[[], None] = lambda: None) -> None:
        """End a burst. `then` follows once the listeners have all of it."""

        def over() -> None:
            if not self.closed:
                del self._bursts[burst]
                self._review()
                then()

        burst.finish(over)

    @abstractmethod
    def requested(self, place: "LocalPlace", talker: Talker) -> None: ...

    @abstractmethod
    def fed(self, place: "LocalPlace", frame: Frame) -> None: ...

    @abstractmethod
    def released(self, place: "LocalPlace") -> None: ...

    def left(self, place: "LocalPlace") -> None:
        self.released(place)
        self._places.pop(place, None)
        for burst in self._bursts:
            burst.remove(place)

    @abstractmethod
    def _let_go(self) -> None:
        """Play what the lines still hold, and stop listening to them."""

    def _seated(self, place: "LocalPlace") -> None:
        self._places[place] = None
        for burst in self._bursts:
            burst.add(place)

    def _review(self) -> None:
        if self._bursts:
            self._t4.stop()
        else:
            self._t4.start(self.settings.t4)
        talker = next((burst.talker for burst in reversed(self._bursts)), None)
        if talker != self.talker:
            self.talker = talker
            self.turns.run(lambda: self.changed(talker))

    def _close(self) -> None:
        self.closed = True
        self._let_go()
        for burst in self._bursts:
            burst.abort()
        self._bursts.clear()
        self._review()
        self.turns.stop_timers()
        for place in self._places:
            place.ended()
        self._places.clear()


class LocalPlace:
    """A `Place` to its seat, and that seat to the floor. After `leave`, the seat is told nothing more."""

    def __init__(self, floor: SeatedFloor, seat: Seat) -> None:
        self._floor = floor
        self._seat: Seat | None = seat

    def request(self, talker: Talker) -> None:
        if self._seat is not None:
            self._floor.run(lambda: self._floor.requested(self, talker), lambda: self.denied(Cause.ENDED))

    def feed(self, frame: Frame) -> None:
        self._floor.run(lambda: self._floor.fed(self, frame))

    def release(self) -> None:
        self._floor.run(lambda: self._floor.released(self))

    def leave(self) -> None:
        self._seat = None
        self._floor.run(lambda: self._floor.left(self))

    def granted(self) -> None:
        self._tell(lambda seat: seat.granted())

    def denied(self, cause: Cause) -> None:
        self._tell(lambda seat: seat.denied(cause))

    def queued(self) -> None:
        self._tell(lambda seat: seat.queued())

    def revoked(self, cause: Cause) -> None:
        self._tell(lambda seat: seat.revoked(cause))

    def taken(self, talker: Talker | None, speech: Speech) -> None:
        self._tell(lambda seat: seat.taken(talker, speech))

    def idle(self, speech: Speech) -> None:
        self._tell(lambda seat: seat.idle(speech))

    def ended(self) -> None:
        self._tell(lambda seat: seat.ended())

    def _tell(self, news: Callable[[Seat], None]) -> None:
        if self._seat is not None:
            try:
                news(self._seat)
            except Exception:
                # One member's fault must not leave the floor half-way for the others.
                _log.failure("A seat failed")
