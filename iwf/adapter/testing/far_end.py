"""What an adapter's author supplies: a simulation of the radio system, and what its protocol lacks."""

from abc import ABC
from collections.abc import Callable, Hashable, Iterable, Sequence
from enum import Enum, auto
from typing import TypeVar

from attrs import define, field

from iwf.adapter.framing import Keying
from iwf.adapter.testing.reactor import Reactor

T = TypeVar("T")


class Feature(Enum):
    """What the checks expect, unless it is listed in `Conformance.lacks`. IN is from the radios."""

    ALARM = auto()
    ACKNOWLEDGEMENT = auto()
    EMERGENCY_IN = auto()
    EMERGENCY_OUT = auto()
    TALKER_OUT = auto()
    """The radios are told who talks."""
    TERMINATOR_OUT = auto()
    WATCHDOG = auto()
    """The adapter itself ends a burst whose terminator is lost."""
    LINK_LOSS = auto()
    """The adapter can tell whether the radio system is there."""
    SOURCE_CHECK = auto()
    """The adapter takes datagrams only from its radio system's address."""


@define
class Heard:
    """One transmission of the adapter's, as the radio system got it."""

    keying: Keying | None = None
    packets: list[tuple[float, Sequence[bytes]]] = field(factory=list, repr=False)
    """When each arrived, and its frames."""
    terminated: bool = False

    @property
    def frames(self) -> list[bytes]:
        return [frame for _, frames in self.packets for frame in frames]


class FarEnd(ABC):  # noqa: B024
    """The radio system. It is made before the adapter starts, so a hub listens in its constructor.

    It reports speech with `hear` and `hear_end`, and appends to `acknowledged` each unit whose alarm is
    acknowledged. Frames are those of the adapter's `voice`, or else PCM.
    """

    def __init__(self, reactor: Reactor) -> None:
        self.reactor = reactor
        self.acknowledged: list[int] = []
        self.heard: list[Heard] = []
        self._open: dict[Hashable, Heard] = {}

    def come_up(self) -> None:  # noqa: B027
        """The adapter has started. Connect or log in to it, if that is for this side to do."""

    def send_alarm(self, unit: int, talkgroup: int) -> None:
        """Send it once. Needed only with `Capability.ALERTS`, unless the protocol lacks `Feature.ALARM`."""
        raise NotImplementedError(f"{type(self).__name__} needs send_alarm")

    def send_burst(self, keying: Keying, frames: Sequence[bytes], terminated: bool) -> None:
        """Begin a new transmission, at the pace of speech. Needed only with `Capability.VOICE`.

        It may set up a call first. The frames are a multiple of 18.
        """
        raise NotImplementedError(f"{type(self).__name__} needs send_burst")

    def pace(self, packets: Iterable[T], period: float, send: Callable[[T], object]) -> None:
        """Send the first packet now, and the others one a period."""
        for index, packet in enumerate(packets):
            self.reactor.callLater(index * period, send, packet)

    def hear(self, stream_id: Hashable, keying: Keying | None = None, frames: Sequence[bytes] = ()) -> None:
        """One packet from the adapter, with `keying` if it tells who talks."""
        if stream_id not in self._open:
            self._open[stream_id] = Heard()
            self.heard.append(self._open[stream_id])
        heard = self._open[stream_id]
        heard.keying = keying or heard.keying
        if frames:
            heard.packets.append((self.reactor.seconds(), frames))

    def hear_end(self, stream_id: Hashable) -> None:
        """A terminator from the adapter."""
        if heard := self._open.pop(stream_id, None):
            heard.terminated = True
