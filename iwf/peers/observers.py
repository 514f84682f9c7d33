"""What the SIP legs show to those who watch them."""

from collections.abc import Callable
from typing import NamedTuple, Self

from attrs import field, frozen

from iwf.model.floor import FloorMessage
from iwf.peers.role import LegRole


class LegName(NamedTuple):
    """Which leg this is. `user` is the party on it, and `local` is our party to a private call."""

    call_id: str
    peer: str
    user: str
    group: str | None
    local: str | None

    @classmethod
    def of(cls, call_id: str, role: LegRole) -> Self:
        return cls(call_id, role.peer.name, role.user.id, role.group, role.local)


@frozen
class LegObservers:
    legs: list[Callable[[LegName], None]] = field(factory=list)
    """Each is shown a leg when it starts."""
    floor: list[Callable[[LegName, FloorMessage, bool], None]] = field(factory=list)
    """Each is shown every floor message, with True for one that we send."""
