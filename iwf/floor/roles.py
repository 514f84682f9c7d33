"""What a floor needs from its members, and what it offers them."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, Protocol

from iwf.media.handles import BurstHandle, SinkHandle
from iwf.media.workers import MediaWorker
from iwf.model.floor import FloorMessage, Rank, Talker
from iwf.model.signals import Cause


class FloorChannel(Protocol):
    """The media of one SIP leg."""

    on_message: Callable[[FloorMessage], None] | None
    """Messages that come while this is None are kept, within a bound, until it is set."""
    on_speech: Callable[[float], None] | None
    """Is told, again and again, since when speech has been arriving that no burst takes."""
    ssrc: int
    """Of the RTP that we send."""

    @property
    def remote_ssrc(self) -> int:
        """Of the RTP that the other side sends, or is to send."""

    @property
    def floor_control(self) -> bool: ...

    @property
    def queueing(self) -> bool: ...

    @property
    def priority(self) -> int | None:
        """The highest floor priority that was negotiated."""

    def ssrc_for(self, burst_ssrc: int | None) -> int:
        """Of the RTP that carries the burst with this SSRC: that one, or else `ssrc`."""

    def send_message(self, message: FloorMessage) -> None: ...

    def attach(self, worker: MediaWorker) -> None:
        """Put its stream where the floor's speech is. It comes before the three below."""

    def talk(self, speech: BurstHandle, since: float, *, paced: bool = False) -> None:
        """Have the burst take what has been arriving from `since` on."""

    def listen(self, speech: BurstHandle) -> Callable[[], object]:
        """Send the burst as it comes. Returns the function that stops this."""

    def play(self, sink: SinkHandle, *, paced: bool) -> None:
        """Send what has been held."""


class FloorListener(Protocol):
    def taken(self, talker: Talker | None, speech: BurstHandle) -> None:
        """Someone else talks; None if nobody has said who. Repeated when more becomes known."""

    def idle(self, speech: BurstHandle) -> None:
        """All of that speech has been delivered. The next burst may have begun already."""


class LmrParticipant(FloorListener, Protocol):
    """A talkgroup or a radio on a floor. It may use its `FloorHandle` from inside any of these calls."""

    def granted(self, speech: BurstHandle) -> None:
        """The participant has `speech` play what its radio says."""

    def denied(self, cause: Cause) -> None: ...

    def queued(self) -> None:
        """The request waits. After a grant, this means: hold your speech until the next one."""

    def revoked(self, cause: Cause) -> None:
        """The floor is gone already, and needs no release."""

    def ended(self) -> None:
        """The floor has closed."""


class Permission(Enum):
    """A radio system's answer."""

    GRANTED = auto()
    QUEUED = auto()
    DENIED = auto()
    UNREACHABLE = auto()


class RadioFloor(Protocol):
    """The floor control of a radio system that decides itself who talks."""

    def ask(self, talker: Talker, answer: Callable[[Permission], None]) -> None:
        """Have a channel ready for the next burst. A denial may still follow a grant, until that begins."""

    def withdraw(self) -> None: ...


class FloorHandle(Protocol):
    """An `LmrParticipant`'s handle on a floor."""

    def request(self, talker: Talker) -> None:
        """Ask for the floor or, while holding it, keep it at a higher rank, for the same or another user."""

    def release(self) -> None:
        """Free the floor, or withdraw the request."""

    def interrupt(self, speech: BurstHandle, why: Permission) -> None:
        """The radio system has pre-empted a burst that it had permitted, or can no longer be reached."""

    def leave(self) -> None: ...


class Floor(Protocol):
    """Who may talk in one call."""

    changed: Callable[[Talker | None], None]
    began: Callable[[Any], None]
    """Is given each `TalkBurst`."""
    idle_too_long: Callable[[], None]
    rank: Rank

    @property
    def talker(self) -> Talker | None: ...

    @property
    def no_audio(self) -> str | None:
        """For operators: why the talker is not heard."""

    def join(self, participant: LmrParticipant, radio_floor: RadioFloor | None = None) -> FloorHandle: ...

    def set_kind(self, rank: Rank, broadcast: bool = False) -> None: ...

    def restart_idle(self) -> None: ...

    def close(self) -> None: ...
