"""A call's members as the arbiter sees them."""

from typing import Protocol

from iwf.codecs.frames import Frame
from iwf.floor.roles import FloorListener
from iwf.floor.seating import LocalHandle
from iwf.model.floor import Talker
from iwf.model.signals import Cause


class Member(Protocol):
    """Someone who asks for the floor."""

    listen_only: bool
    answers_revoke: bool
    """Whether it gets T3 in which to stop by itself. Others are cut off at once."""

    @property
    def queueing(self) -> bool: ...

    @property
    def source(self) -> FloorListener:
        """The listener that must not hear this member's speech."""

    def granted(self, talker: Talker, *, waited: bool) -> None: ...

    def denied(self, cause: Cause) -> None: ...

    def queued(self, *, briefly: bool) -> None:
        """`briefly`: it is next, and the last burst is only running out."""

    def revoked(self, cause: Cause) -> None: ...

    def flush(self) -> list[Frame]: ...

    def turn_over(self) -> None: ...


class RemoteMember(Member, FloorListener, Protocol):
    """A member on a line."""

    def floor_idle(self) -> None: ...

    def disconnect(self) -> None: ...


class LocalMember:
    """A seat. It feeds the arbiter directly (TS 29.380 6.3.4.1), and waits for nothing but a pre-emption."""

    listen_only = False
    answers_revoke = False
    queueing = False

    def __init__(self, place: LocalHandle) -> None:
        self.source = place

    def granted(self, talker: Talker, *, waited: bool) -> None:
        self.source.granted()

    def denied(self, cause: Cause) -> None:
        self.source.denied(cause)

    def queued(self, *, briefly: bool) -> None:
        self.source.queued()

    def revoked(self, cause: Cause) -> None:
        self.source.revoked(cause)

    def flush(self) -> list[Frame]:
        return []

    def turn_over(self) -> None:
        """A seat keeps no state here."""
