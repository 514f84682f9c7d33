"""What the SIP legs show to those who watch them."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Self

from attrs import field, frozen

from iwf.media.counters import MediaCounters
from iwf.model.floor import FloorMessage
from iwf.peers.role import LegRole

_TOTALLED = ("packets_sent", "packets_received", "packets_lost", "packets_late")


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


class RtpTotals:
    """The packets of all legs, past and present. They are added up only when asked for."""

    def __init__(self) -> None:
        self._open: dict[int, MediaCounters] = {}
        self._closed: Counter[str] = Counter()

    def opened(self, counters: MediaCounters) -> None:
        self._open[id(counters)] = counters

    def closed(self, counters: MediaCounters) -> None:
        if self._open.pop(id(counters), None):
            self._closed.update({name: getattr(counters, name) for name in _TOTALLED})

    def total(self, name: str) -> int:
        return self._closed[name] + sum(int(getattr(each, name)) for each in self._open.values())


@frozen
class LegObservers:
    legs: list[Callable[[LegName], None]] = field(factory=list)
    """Each is shown a leg when it starts."""
    floor: list[Callable[[LegName, FloorMessage, bool], None]] = field(factory=list)
    """Each is shown every floor message, with True for one that we send."""
    rtp: RtpTotals = field(factory=RtpTotals)
