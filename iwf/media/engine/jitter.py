"""Puts packets back in order. It has no timer: its owner calls `expire` at `deadline`."""

import math
from typing import NamedTuple

from iwf.media.engine.counters import MediaCounters
from iwf.rtp.packet import SEQUENCES, TIMESTAMPS, ReceivedPacket, ahead

_MAX_HELD = 64
# A sequence number further off than this means that the sender started afresh (RFC 3550 A.1).
_MAX_DROPOUT = 3000
_MAX_MISORDER = 100
# In seconds: how long after its successor a packet can still turn up.
_STRAGGLING = 0.5


class OrderedPacket(NamedTuple):
    """A packet in its turn.

    `missing` counts the packets given up just before this one. It is None for a stream's first.
    """

    packet: ReceivedPacket
    missing: int | None


class JitterBuffer:
    """Reorders one stream. A packet waits only for an earlier one, and for at most `wait` seconds."""

    def __init__(self, wait: float, counters: MediaCounters) -> None:
        self.ssrc: int | None = None
        self._wait = wait
        self._counters = counters
        self._held: list[tuple[ReceivedPacket, float]] = []
        self._last: ReceivedPacket | None = None
        self._heard = -math.inf
        self._former_ssrc: int | None = None
        self._former_heard = -math.inf

    @property
    def deadline(self) -> float | None:
        return min(arrived for _, arrived in self._held) + self._wait if self._held else None

    def push(self, packet: ReceivedPacket, now: float) -> list[OrderedPacket]:
        if self.lets_through(packet, now):
            return [OrderedPacket(packet, 0)]
        released = []
        if self._is_straggler(packet, now):
            self._counters.packets_late += 1
            return []
        if self._starts_afresh(packet, now):
            released = self.flush()
            if packet.ssrc != self.ssrc:
                self._former_ssrc, self._former_heard = self.ssrc, self._heard
            self.ssrc, self._last = packet.ssrc, None
        elif self._is_spent(packet):
            self._counters.packets_late += 1
            return []
        self._heard = now
        self._held.append((packet, now))
        self._held.sort(key=lambda held: ahead(held[0].sequence, packet.sequence, SEQUENCES))
        return released + self.expire(now)

    def lets_through(self, packet: ReceivedPacket, now: float) -> bool:
        """If it simply follows the last, it has had its turn, and needs no `push`."""
        last = self._last
        if (
            self._held
            or not last
            or packet.ssrc != self.ssrc
            or packet.sequence != (last.sequence + 1) % SEQUENCES
        ):
            return False
        self._heard, self._last = now, packet
        return True

    def expire(self, now: float) -> list[OrderedPacket]:
        released = []
        while (deadline := self.deadline) is not None and (
            self._is_next(self._held[0][0]) or now >= deadline or len(self._held) > _MAX_HELD
        ):
            released.append(self._release())
        return released

    def flush(self) -> list[OrderedPacket]:
        return [self._release() for _ in range(len(self._held))]

    def _is_straggler(self, packet: ReceivedPacket, now: float) -> bool:
        """Whether it is left over from the talker before, and must not displace the new one."""
        recent = now - self._former_heard < _STRAGGLING
        return packet.ssrc == self._former_ssrc and recent and not packet.marker

    def _starts_afresh(self, packet: ReceivedPacket, now: float) -> bool:
        if packet.ssrc != self.ssrc:
            return True
        latest = self._last or self._held[-1][0]
        step = ahead(packet.sequence, latest.sequence, SEQUENCES)
        if not -_MAX_MISORDER <= step <= _MAX_DROPOUT:
            return True
        if step > 0:
            return False
        # Some senders number each burst anew, or number nothing. A packet that is merely late is also
        # earlier in time, and a copy has the same payload.
        later = ahead(packet.timestamp, latest.timestamp, TIMESTAMPS) > 0
        is_other = step == 0 and packet.payload != latest.payload
        return later or is_other or (self._last is not None and now - self._heard > _STRAGGLING)

    def _is_spent(self, packet: ReceivedPacket) -> bool:
        if self._last is not None and ahead(packet.sequence, self._last.sequence, SEQUENCES) <= 0:
            return True
        return any(held.sequence == packet.sequence for held, _ in self._held)

    def _is_next(self, packet: ReceivedPacket) -> bool:
        if self._last is None:
            # Without the marker, the true first packet may be just behind.
            return packet.marker
        return ahead(packet.sequence, self._last.sequence, SEQUENCES) == 1

    def _release(self) -> OrderedPacket:
        packet, _ = self._held.pop(0)
        missing = None if self._last is None else (packet.sequence - self._last.sequence - 1) % SEQUENCES
        self._counters.packets_lost += missing or 0
        self._last = packet
        return OrderedPacket(packet, missing)
