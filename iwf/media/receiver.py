"""From the RTP packets of one leg to frames: in order, once each, with losses marked."""

from collections import deque
from collections.abc import Callable, Set

from iwf.base.timing import Scheduler
from iwf.codecs.amr_payload import NO_REQUEST, AmrPayload, read_payload
from iwf.codecs.frames import FRAME, MODES, NO_DATA, SAMPLES, SID, AcceptedCoding, Coding, Frame
from iwf.codecs.narrowband import SILENT_OCTET
from iwf.media.counters import MediaCounters
from iwf.media.formats import SpeechFormat
from iwf.media.jitter import JitterBuffer, OrderedPacket
from iwf.rtp.packet import TIMESTAMPS, RtpPacket, ahead
from iwf.rtp.rtcp import ArrivalJitter, ReceptionStatistics, ReportBlock

# In frames: enough for DTX with one SID lost. Filling a longer gap would only delay what follows it.
_LONGEST_GAP = 16


class Depacketizer:
    """Turns payloads into frames. `requested_mode` is the CMR in force."""

    def __init__(self, format: SpeechFormat) -> None:
        self.requested_mode: int | None = None
        self._format = format
        self._coding = Coding(format.codec)
        self._ticks = round(format.clock_rate * FRAME)
        self._expected: int | None = None
        self._silent = False
        self._missing = 0
        self._uncut = b""
        self._checked: tuple[bytes | None, AmrPayload] = None, AmrPayload(())

    def check(self, payload: bytes) -> None:
        """Raise `MalformedPacket` unless `take` can read it."""
        if self._coding is Coding.AMR_WB:
            self._checked = payload, read_payload(payload, self._format.octet_aligned)

    def skip(self, released: OrderedPacket) -> None:
        """Pass over a packet that has a place in the sequence but holds no speech."""
        if released.missing is None:
            self._expected = None
        self._missing += released.missing or 0

    def take(self, released: OrderedPacket) -> list[Frame]:
        self.skip(released)
        packet = released.packet
        follows = packet.timestamp == self._expected
        frames = [] if follows else self._bridge(packet.timestamp, packet.marker)
        self._missing = 0
        if self._coding is not Coding.AMR_WB:
            self._expected = packet.timestamp + len(packet.payload)
            return frames + self._cut(packet.payload)
        octets, payload = self._checked
        if octets is not packet.payload:
            payload = read_payload(packet.payload, self._format.octet_aligned)
        self._obey(payload.request)
        if new := payload.frames[0 if follows else self._repeats(packet, len(payload.frames)) :]:
            self._expected = packet.timestamp + len(payload.frames) * self._ticks
            self._silent = new[-1].mode in (SID, NO_DATA)
        return frames + list(new)

    def flush(self) -> list[Frame]:
        """The part of a G.711 frame that is left over, filled up with silence."""
        if not self._uncut:
            return []
        return self._cut(SILENT_OCTET[self._coding] * (SAMPLES - len(self._uncut)))

    def _repeats(self, packet: RtpPacket, frames: int) -> int:
        """How many of its first frames have had their turn: a sender may repeat them (RFC 4867 4.1)."""
        if self._expected is None:
            return 0
        repeats = -ahead(packet.timestamp, self._expected, TIMESTAMPS) // self._ticks
        starts_anew = packet.marker and repeats >= frames
        return repeats if 0 < repeats <= _LONGEST_GAP and not starts_anew else 0

    def _bridge(self, timestamp: int, marker: bool) -> list[Frame]:
        """The frames that stand for the time between the last packet and this one."""
        if self._expected is None:
            return self.flush()
        gap = ahead(timestamp, self._expected, TIMESTAMPS)
        # After a SID, the marker only says that the same talker's pause is over.
        if (marker and gap and not self._silent) or not 0 <= gap <= _LONGEST_GAP * self._ticks:
            return self.flush()
        lost = self._missing and not self._silent
        filler = Frame.lost(self._coding) if lost else Frame.no_data(self._coding)
        if self._coding is Coding.AMR_WB:
            return [filler] * round(gap / self._ticks)
        # G.711 gaps need not be whole frames. The odd ends become silence, so that time is kept exactly.
        silence = SILENT_OCTET[self._coding]
        completing = min(gap, -len(self._uncut) % SAMPLES)
        whole, rest = divmod(gap - completing, SAMPLES)
        return self._cut(silence * completing) + [filler] * whole + self._cut(silence * rest)

    def _cut(self, octets: bytes) -> list[Frame]:
        octets = self._uncut + octets
        whole = len(octets) - len(octets) % SAMPLES
        self._uncut = octets[whole:]
        return [Frame(self._coding, octets[at : at + SAMPLES]) for at in range(0, whole, SAMPLES)]

    def _obey(self, request: int) -> None:
        """A request for a mode that was not agreed is ignored (RFC 4867 4.3.1)."""
        if request == NO_REQUEST:
            self.requested_mode = None
        elif request in (self._format.modes or MODES):
            self.requested_mode = request


class RtpReceiver:
    """One leg's incoming RTP, in one format. A re-INVITE that changes it makes a new receiver."""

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
