"""A line on a floor that is controlled here."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from iwf.codecs.frames import Frame
from iwf.floor.burst import BurstSink
from iwf.floor.general import GeneralFloorControl
from iwf.floor.roles import FloorChannel, FloorListener
from iwf.floor.seating import BaseFloor
from iwf.media.distributor import BurstDistributor
from iwf.model.floor import FloorMessage, Talker
from iwf.model.signals import Cause

TalkerOf = Callable[[str | None], Talker]
"""From a request's User ID field: who talks, at what rank, and with what priority at most."""


class FloorConnection(ABC):
    """Call control uses `request`, `leave` and `listen_only`. The rest is for the floor."""

    answers_revoke: bool

    def __init__(
        self,
        floor: BaseFloor,
        arbiter: GeneralFloorControl,
        line: FloorChannel,
        talker_of: TalkerOf,
        listen_only: bool,
    ) -> None:
        self.listen_only = listen_only
        self._floor = floor
        self._settings = floor.settings
        self._arbiter = arbiter
        self._line = line
        self._talker_of = talker_of
        self._outlet = BurstSink(line)
        self._connected = False

    def request(self) -> None:
        """An INVITE or re-INVITE has asked for the floor."""
        self._run(self._implicit_request)

    def leave(self) -> None:
        self._run(self._leave)

    def open(self, implicit_request: bool) -> None:
        self._connected = True
        # The request goes first: a Floor Taken ahead of its answer would read as a refusal.
        if implicit_request:
            self._implicit_request()
        self._arbiter.join(self)
        self._line.on_frame = lambda frame: self._run(lambda: self._frame(frame))
        self._line.on_message = lambda message: self._run(lambda: self._message(message))

    def disconnect(self) -> None:
        self._connected = False
        self._line.on_frame = self._line.on_message = None
        self._outlet.stop()
        self.turn_over()

    @property
    def source(self) -> FloorListener:
        return self

    @property
    def queueing(self) -> bool:
        return self._line.floor_control and self._line.queueing

    def taken(self, talker: Talker | None, speech: BurstDistributor) -> None:
        self._outlet.taken(talker, speech)

    def idle(self, speech: BurstDistributor) -> None:
        self._outlet.idle(speech)

    @abstractmethod
    def granted(self, talker: Talker, *, waited: bool) -> None: ...

    @abstractmethod
    def denied(self, cause: Cause) -> None: ...

    @abstractmethod
    def queued(self, *, briefly: bool) -> None: ...

    @abstractmethod
    def revoked(self, cause: Cause) -> None: ...

    @abstractmethod
    def flush(self) -> list[Frame]: ...

    @abstractmethod
    def turn_over(self) -> None: ...

    @abstractmethod
    def floor_idle(self) -> None: ...

    @abstractmethod
    def _implicit_request(self) -> None: ...

    @abstractmethod
    def _frame(self, frame: Frame) -> None: ...

    @abstractmethod
    def _message(self, message: FloorMessage) -> None: ...

    def _run(self, event: Callable[[], None]) -> None:
        self._floor.run(lambda: event() if self._connected else None)

    def _leave(self) -> None:
        if self._arbiter.holds(self):
            self._arbiter.flush()
        self._arbiter.leave(self)
        self.disconnect()
