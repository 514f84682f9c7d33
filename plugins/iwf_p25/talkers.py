"""The others' calls, as the hub keeps them: one for each destination, until its terminator."""

from collections.abc import Callable

from attrs import frozen

from iwf.adapter import Recent
from iwf_p25.envelope import Envelope
from iwf_p25.message import Header

LIVE = 1.0
"""Seconds without an LDU after which a talker has vanished."""
SITE_HOLD = 7.0
"""Seconds within which the hub and its sites give up on a call whose terminator never came."""


@frozen(kw_only=True)
class Talker:
    header: Header
    """Of its latest LDU."""
    stream_id: int
    site: int
    heard_at: float


class Talkers:
    """Those that the IWF ignores count too, such as a private call between two radios."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._by_destination = Recent[int, Talker](now, SITE_HOLD)

    def heard(self, envelope: Envelope, header: Header) -> None:
        talker = Talker(
            header=header, stream_id=envelope.stream_id, site=envelope.origin, heard_at=self._now()
        )
        self._by_destination.put(header.destination, talker)

    def ended(self, destination: int, stream_id: int) -> None:
        """Sites stay with a stream until a terminator with its own ID."""
        if (talker := self._by_destination.get(destination)) and talker.stream_id == stream_id:
            self._by_destination.pop(destination)

    def unterminated(self, destination: int) -> Talker | None:
        return self._by_destination.get(destination)

    def live(self, destination: int, other_than: int) -> Talker | None:
        """A call from our own talker's ID is an echo."""
        talker = self._by_destination.get(destination)
        is_live = talker and talker.header.source != other_than and self._now() - talker.heard_at < LIVE
        return talker if is_live else None
