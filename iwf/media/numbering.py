"""Which SRTP indices a private call's stream may use. The service keeps them, so they outlast any worker."""

from iwf.media.commands import AllowPackets
from iwf.rtp.packet import SEQUENCES

ALLOWANCE = 2048
"""Packets beyond those reported. A receiver's estimate of the ROC survives fifteen such leaps in a row."""
MAX_SSRCS = 4096


class CallNumbering:
    """Its packets carry no ROC, so each SSRC starts with 0 and never leaps far."""

    def __init__(self) -> None:
        self.end = 0
        """No worker has protected a packet with this count, or a later one."""
        self._origins: dict[int, int] = {}

    def allow(self, id: int, ssrc: int, count: int) -> AllowPackets:
        if len(self._origins) < MAX_SSRCS:
            self._origins.setdefault(ssrc, count - count % SEQUENCES)
        self.end = max(self.end, count + ALLOWANCE)
        return AllowPackets(id, ssrc, self._origins.get(ssrc, 0), self.end)
