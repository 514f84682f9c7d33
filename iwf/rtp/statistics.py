"""The figures of a reception report about one source (RFC 3550 6.4.1)."""

from iwf.rtp.packet import SEQUENCES, TIMESTAMPS, RtpPacket, ahead
from iwf.rtp.rtcp import ReportBlock


class ReceptionStatistics:
    """From a stream's first packet until its sender starts afresh."""

    def __init__(self, first: RtpPacket) -> None:
        self.ssrc = first.ssrc
        self._highest = first.sequence - 1
        self._expected = self._received = 0
        self._expected_before = self._received_before = 0

    def count(self, packet: RtpPacket) -> None:
        """Packets are counted as they leave the jitter buffer, so one that was too late is lost."""
        step = (packet.sequence - self._highest) % SEQUENCES
        self._highest += step
        self._expected += step
        self._received += 1

    def block(self, jitter: float) -> ReportBlock | None:
        """Closes a reporting interval. None if nothing came in it."""
        expected, received = self._expected - self._expected_before, self._received - self._received_before
        self._expected_before, self._received_before = self._expected, self._received
        if not received:
            return None
        return ReportBlock(
            ssrc=self.ssrc,
            fraction_lost=256 * (expected - received) // expected,
            lost=self._expected - self._received,
            highest_sequence=self._highest % 2**32,
            jitter=round(jitter),
        )


class ArrivalJitter:
    """The smoothed variation in transit time, in timestamp units."""

    def __init__(self) -> None:
        self.ticks = 0.0
        self._last: tuple[int, int] | None = None

    def note(self, packet: RtpPacket, now: float, clock_rate: int) -> None:
        transit = round(now * clock_rate) - packet.timestamp
        # Not all senders let their timestamps run on between bursts.
        if self._last is not None and self._last[0] == packet.ssrc and not packet.marker:
            change = abs(ahead(transit, self._last[1], TIMESTAMPS))
            self.ticks += (min(change, clock_rate) - self.ticks) / 16
        self._last = (packet.ssrc, transit)
