"""From the RTP packets of one leg to frames: in order, once each, with losses marked."""

from collections import deque
from collections.abc import Callable, Set

from iwf.base.timing import Scheduler
from iwf.codecs.frames import MODES, AcceptedCoding, Coding, Frame
from iwf.media.counters import MediaCounters
from iwf.media.depacketizer import Depacketizer
from iwf.media.formats import SpeechFormat
from iwf.media.jitter import JitterBuffer, OrderedPacket
from iwf.rtp.packet import RtpPacket
from iwf.rtp.rtcp import ReportBlock
from iwf.rtp.statistics import ArrivalJitter, ReceptionStatistics


class RtpReceiver:
    """For one format. A re-INVITE that changes it makes a new receiver."""

    def __init__(
        self,
        scheduler: Scheduler,
        wait: float,
        format: SpeechFormat,
        payload_types: Set[int],
        deliver: Callable[[Frame], None],
        counters: MediaCounters,
    ) -> None:
        self.format = format
        self.payload_types = payload_types
        self._scheduler = scheduler
        self._deliver = deliver
        self._counters = counters
        self._buffer = JitterBuffer(wait, counters)
        self._depacketizer = Depacketizer(format)
        self._timer = scheduler.timer(self._give_up_waiting)
        self._jitter = ArrivalJitter()
        self._reception: ReceptionStatistics | None = None
        self._ready: deque[Frame] = deque()
        self._clock_rate = format.clock_rate
        self._requested_mode: int | None = None
        self.wanted = _wanted(format, None)
        """What the other side takes, by the format and its last CMR."""

    def is_speech(self, packet: RtpPacket) -> bool:
        """Raises `MalformedPacket` if it claims to be and cannot be read."""
        if not self._claims_speech(packet):
            return False
        self._depacketizer.check(packet.payload)
        return True

    def take(self, packet: RtpPacket, now: float) -> None:
        """A packet for which `is_speech` held."""
        self._jitter.note(packet, now, self._clock_rate)
        self._counters.jitter = self._jitter.ticks / self._clock_rate
        self._counters.packets_received += 1
        self._counters.octets_received += len(packet.payload)
        self._hand_over(self._buffer.push(packet, now))

    def pass_over(self, packet: RtpPacket, now: float) -> None:
        """Tones and keep-alives use up sequence numbers, and must not look like loss."""
        self._counters.not_speech += 1
        if packet.ssrc == self._buffer.ssrc:
            self._hand_over(self._buffer.push(packet, now))

    def flush(self) -> None:
        self._hand_over(self._buffer.flush(), to_the_end=True)

    def block(self) -> ReportBlock | None:
        return self._reception.block(self._jitter.ticks) if self._reception else None

    def close(self) -> None:
        self._timer.stop()
        self._ready.clear()

    def _claims_speech(self, packet: RtpPacket) -> bool:
        return packet.payload_type in self.payload_types and bool(packet.payload)

    def _give_up_waiting(self) -> None:
        self._hand_over(self._buffer.expire(self._buffer.deadline or 0))

    def _hand_over(self, packets: list[OrderedPacket], to_the_end: bool = False) -> None:
        for released in packets:
            if released.missing is None or self._reception is None:
                self._reception = ReceptionStatistics(released.packet)
            self._reception.count(released.packet)
            if self._claims_speech(released.packet):
                self._ready += self._depacketizer.take(released)
            else:
                self._depacketizer.skip(released)
        if to_the_end:
            self._ready += self._depacketizer.flush()
        if self._requested_mode != self._depacketizer.requested_mode:
            self._requested_mode = self._depacketizer.requested_mode
            self.wanted = _wanted(self.format, self._requested_mode)
        if (deadline := self._buffer.deadline) is None:
            self._timer.stop()
        else:
            self._timer.start(deadline - self._scheduler.now())
        # Last, and from a queue, because whoever takes a frame may flush or close us.
        while self._ready:
            self._deliver(self._ready.popleft())


def _wanted(format: SpeechFormat, highest: int | None) -> AcceptedCoding:
    modes = format.modes
    if highest is not None:
        modes = frozenset(mode for mode in modes or MODES if mode <= highest)
    return AcceptedCoding(Coding(format.codec), None if modes == MODES else modes)
