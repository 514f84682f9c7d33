"""One leg's floor control as SRTCP (TS 24.380 13, TS 33.180 9.4)."""

from collections import Counter
from itertools import count

from twisted.logger import Logger

from iwf.security.indices import Indices, random_index
from iwf.security.keys import Key
from iwf.security.srtp import Rejected, Rejection, Srtcp

_FAULTS = {
    Rejection.UNKNOWN_KEY: "is in clear, or under another key than the peer's protection.spk",
    Rejection.BAD_TAG: "fails authentication: the two sides' SPK or RAND may differ",
}

_log = Logger()


class FloorProtection:
    """Clear until it has a key. `own_ssrc` is the one that the leg drew at random."""

    def __init__(self, own_ssrc: int, totals: Counter[str]) -> None:
        self._srtcp: Srtcp | None = None
        self._own_ssrc = own_ssrc
        self._indices: Indices | None = None
        self._totals = totals
        self._own_indices = count(0)
        self._has_warned = False

    def use(self, key: Key | None, others: tuple[Key, ...], indices: Indices) -> None:
        if key and not self._indices:
            self._indices, self._own_indices = indices, count(random_index())
        if key != (self._srtcp and self._srtcp.key):
            self._has_warned = False
        if self._srtcp and key:
            self._srtcp.use(key, others)
        else:
            self._srtcp = Srtcp(key, others) if key else None

    def protect(self, packet: bytes, ssrc: int) -> bytes | None:
        if not (self._srtcp and self._indices):
            return packet
        is_own = ssrc == self._own_ssrc
        index = next(self._own_indices) if is_own else self._indices.srtcp_index(self._srtcp.key)
        return None if index is None else self._srtcp.protect(packet, index)

    def open(self, packet: bytes, host: str) -> bytes:
        """Empty if it is rejected, which is counted."""
        try:
            return self._srtcp.open(packet) if self._srtcp else packet
        except Rejected as rejected:
            self._totals[f"floor_{rejected.cause.value}"] += 1
            if packet and not self._has_warned and (fault := _FAULTS.get(rejected.cause)):
                self._has_warned = True
                _log.warn("Floor control from {host} is dropped, because it {fault}", host=host, fault=fault)
            return b""
