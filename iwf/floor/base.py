"""What the three floors share: LMR participants, the kind of call, the hang timer and closing."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from twisted.logger import Logger

from iwf.base.timing import Scheduler, nothing
from iwf.floor.burst import TalkBurst
from iwf.floor.events import EventQueue
from iwf.floor.roles import FloorListener, LmrParticipant, Permission, RadioFloor
from iwf.media.handles import BurstHandle
from iwf.media.pool import Placement
from iwf.model.floor import FloorSettings, Rank, Talker
from iwf.model.signals import Cause

_log = Logger()


class BaseFloor(ABC):
    """A `Floor`, without the rule by which a radio gets to talk."""

    def __init__(self, scheduler: Scheduler, settings: FloorSettings, media: Placement) -> None:
        self.changed: Callable[[Talker | None], None] = nothing
        self.began: Callable[[TalkBurst], None] = nothing
        self.idle_too_long: Callable[[], None] = nothing
        self.settings = settings
        self.events = EventQueue(scheduler)
        self.talker: Talker | None = None
        self.rank = Rank.NORMAL
        self.broadcast = False
        self.closed = False
        self.worker = media.worker
        self._media = media
        self._handles: dict[LocalHandle, None] = {}
        self._bursts: dict[TalkBurst, None] = {}
        self._t4 = self.events.timer(lambda: self.idle_too_long())
        self._t4.start(settings.t4)

    @property
    def no_audio(self) -> str | None:
        return next((burst.speech.no_audio for burst in reversed(self._bursts)), None)

    @property
    def radio_floors(self) -> list[RadioFloor]:
        return [handle.radio_floor for handle in self._handles if handle.radio_floor]

    @property
    def has_other_radios(self) -> bool:
        """Whether any radios take speech without being asked."""
        return any(handle.radio_floor is None for handle in self._handles)

    def join(self, participant: LmrParticipant, radio_floor: RadioFloor | None = None) -> "LocalHandle":
        handle = LocalHandle(self, participant, radio_floor)
        self.run(lambda: self._joined(handle))
        return handle

    def set_kind(self, rank: Rank, broadcast: bool = False) -> None:
        """The kind of call, for the Floor Indicator. It gives nobody a rank."""
        self.rank, self.broadcast = rank, broadcast

    def restart_idle(self) -> None:
        self.run(self._review)

    def close(self) -> None:
        self.run(self._close)

    def run(self, event: Callable[[], object], otherwise: Callable[[], object] = lambda: None) -> None:
        """Handle an event in its turn, unless the floor has closed by then."""
        self.events.run(lambda: otherwise() if self.closed else event())

    def begin(self, talker: Talker | None, source: object, others: Iterable[FloorListener] = ()) -> TalkBurst:
        """Start a burst that the LMR participants and `others` hear."""
        # Reports of speech restart T1 and T103, and so must come well within them.
        interval = min(self.settings.t1, self.settings.t103, 2) / 4
        speech = BurstHandle(self.worker, interval, talker.user if talker and talker.radio else None)
        burst = TalkBurst(self.events, speech, talker, source, [*self._handles, *others])
        self._bursts[burst] = None
        self.began(burst)
        self._review()
        return burst

    def when_spoken(self, burst: TalkBurst, event: Callable[[float], object]) -> None:
        """`event` is given how long ago the burst's latest frame was."""
        burst.speech.on_spoken = lambda ago: self.run(lambda: event(ago) if burst in self._bursts else None)

    def rename(self, burst: TalkBurst, talker: Talker | None) -> None:
        burst.rename(talker)
        self._review()

    def finish(self, burst: TalkBurst, then: Callable[[], None] = lambda: None) -> None:
        """End a burst. `then` follows once the listeners have all of it."""

        def over() -> None:
            if not self.closed:
                del self._bursts[burst]
                self._review()
                then()

        burst.finish(over)

    @abstractmethod
    def requested(self, handle: "LocalHandle", talker: Talker) -> None: ...

    @abstractmethod
    def released(self, handle: "LocalHandle") -> None: ...

    def interrupted(self, speech: BurstHandle, why: Permission) -> None:  # noqa: B027
        """Only a floor that we control has asked for permission."""

    def left(self, handle: "LocalHandle") -> None:
        self.released(handle)
        self._handles.pop(handle, None)
        for burst in self._bursts:
            burst.remove(handle)

    @abstractmethod
    def _let_go(self) -> None:
        """Stop listening to the channels."""

    def _joined(self, handle: "LocalHandle") -> None:
        self._handles[handle] = None
        for burst in self._bursts:
            burst.add(handle)

    def _review(self) -> None:
        if self._bursts:
            self._t4.stop()
        else:
            self._t4.start(self.settings.t4)
        talker = next((burst.talker for burst in reversed(self._bursts)), None)
        if talker != self.talker:
            self.talker = talker
            self.events.run(lambda: self.changed(talker))

    def _close(self) -> None:
        self.closed = True
        self._let_go()
        for burst in self._bursts:
            burst.abort()
        self._bursts.clear()
        self._review()
        self.events.stop_timers()
        self.events.follow_each(list(self._handles), LocalHandle.ended)
        self._handles.clear()
        self._media.release()


class LocalHandle:
    """Joins an `LmrParticipant` to a floor, as its `FloorHandle`. After `leave`, it passes nothing on."""

    def __init__(self, floor: BaseFloor, participant: LmrParticipant, radio_floor: RadioFloor | None) -> None:
        self.radio_floor = radio_floor
        self._floor = floor
        self._participant: LmrParticipant | None = participant

    def request(self, talker: Talker) -> None:
        if self._participant is not None:
            self._floor.run(lambda: self._floor.requested(self, talker), lambda: self.denied(Cause.ENDED))

    def release(self) -> None:
        self._floor.run(lambda: self._floor.released(self))

    def interrupt(self, speech: BurstHandle, why: Permission) -> None:
        self._floor.run(lambda: self._floor.interrupted(speech, why))

    def leave(self) -> None:
        self._participant = self.radio_floor = None
        self._floor.run(lambda: self._floor.left(self))

    def granted(self, speech: BurstHandle) -> None:
        self._tell(lambda participant: participant.granted(speech))

    def denied(self, cause: Cause) -> None:
        self._tell(lambda participant: participant.denied(cause))

    def queued(self) -> None:
        self._tell(lambda participant: participant.queued())

    def revoked(self, cause: Cause) -> None:
        self._tell(lambda participant: participant.revoked(cause))

    def taken(self, talker: Talker | None, speech: BurstHandle) -> None:
        self._tell(lambda participant: participant.taken(talker, speech))

    def idle(self, speech: BurstHandle) -> None:
        self._tell(lambda participant: participant.idle(speech))

    def ended(self) -> None:
        self._tell(lambda participant: participant.ended())

    def _tell(self, call: Callable[[LmrParticipant], None]) -> None:
        if self._participant is not None:
            try:
                call(self._participant)
            except Exception:
                # One member's fault must not leave the floor half-way for the others.
                _log.failure("An LMR participant failed")
