"""From the RTP packets of one leg to frames: in order, once each, with losses marked."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence

from iwf.base.timing import Scheduler
from iwf.codecs.amr_payload import NO_REQUEST, AmrPayload, read_payload
from iwf.codecs.frames import FRAME, MODES, NO_DATA, SAMPLES, SID, Coding, Frame
from iwf.codecs.narrowband import SILENT_OCTET
from iwf.media.engine.counters import MediaCounters
from iwf.media.engine.jitter import JitterBuffer, OrderedPacket
from iwf.media.formats import Codec, SpeechFormat
from iwf.rtp.packet import TIMESTAMPS, MalformedPacket, ReceivedPacket, ahead
from iwf.rtp.rtcp import ArrivalJitter, ReceptionStatistics, ReportBlock

# In frames: enough for DTX with one SID lost. Filling a longer gap would only delay what follows it.
_LONGEST_GAP = 16


class Depacketizer:
    """Turns payloads into frames. `requested_mode` is the CMR in force, and `octet_aligned` the packing."""

    def __init__(self, format: SpeechFormat) -> None:
        self.requested_mode: int | None = None
        self.octet_aligned = format.octet_aligned
        self.clock_rate = format.clock_rate
        self.format = format
        self._recent: deque[Frame] = deque(maxlen=_LONGEST_GAP)
        self._has_leapt = False
        self._request = NO_REQUEST
        self._is_amr = format.codec is Codec.AMR_WB
        self._coding = Coding(format.codec)
        self._ticks = round(format.clock_rate * FRAME)
        self._expected: int | None = None
        self._silent = False
        self._missing = 0
        self._uncut = b""
        self._checked: tuple[bytes | None, AmrPayload] = None, AmrPayload(())

    def check(self, payload: bytes) -> None:
        """Raise `MalformedPacket` unless `take` can read it."""
        if self._is_amr:
            self._checked = payload, self._read(payload)

    def skip(self, missing: int | None) -> None:
        """Pass over a packet that has a place in the sequence but holds no speech."""
        if missing is None:
            self._expected = None
        self._missing += missing or 0

    def take(self, packet: ReceivedPacket, missing: int | None) -> list[Frame]:
        """`missing` is as in `OrderedPacket`."""
        if missing != 0:
            self.skip(missing)
        follows = packet.timestamp == self._expected
        leaps = not (follows or self._missing or self._silent or self._expected is None)
        # One pause does not follow another. Such timestamps are simply wrong.
        frames = (
            [] if follows or (leaps and self._has_leapt) else self._bridge(packet.timestamp, packet.marker)
        )
        self._missing, self._has_leapt = 0, leaps and not packet.marker
        if not self._is_amr:
            self._expected = (packet.timestamp + len(packet.payload)) % TIMESTAMPS
            return frames + self._cut(packet.payload)
        octets, payload = self._checked
        if octets is not packet.payload:
            payload = self._read(packet.payload)
        if payload.request != self._request:
            self._obey(payload.request)
        if new := payload.frames[0 if follows else self._repeats(packet, payload.frames) :]:
            self._expected = (packet.timestamp + len(payload.frames) * self._ticks) % TIMESTAMPS
            self._silent = new[-1].mode in (SID, NO_DATA)
        frames += new
        self._recent += frames
        return frames

    def flush(self) -> list[Frame]:
        """The part of a G.711 frame that is left over, filled up with silence."""
        if not self._uncut:
            return []
        return self._cut(SILENT_OCTET[self._coding] * (SAMPLES - len(self._uncut)))

    def _read(self, payload: bytes) -> AmrPayload:
        """The two packings differ in length, so a sender that uses the other one is still understood."""
        try:
            return read_payload(payload, self.octet_aligned)
        except MalformedPacket:
            read = read_payload(payload, not self.octet_aligned)
            if not any(frame.data for frame in read.frames):
                raise
            self.octet_aligned = not self.octet_aligned
            return read

    def _repeats(self, packet: ReceivedPacket, frames: Sequence[Frame]) -> int:
        """How many of its first frames have had their turn: a sender may repeat them (RFC 4867 4.1)."""
        if self._expected is None:
            return 0
        repeats = -ahead(packet.timestamp, self._expected, TIMESTAMPS) // self._ticks
        if not 0 < repeats <= _LONGEST_GAP or (packet.marker and repeats >= len(frames)):
            return 0
        # Other speech in the same mode is new, whatever its timestamp says.
        pairs = zip(list(self._recent)[-repeats:], frames, strict=False)
        return 0 if any(old.mode == new.mode and old.data != new.data for old, new in pairs) else repeats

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
        if self._is_amr:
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
        self._request = request
        if request == NO_REQUEST:
            self.requested_mode = None
        elif request in (self.format.modes or MODES):
            self.requested_mode = request


class RtpReceiver:
    """One leg's incoming RTP, in any of the `formats` that were agreed, by payload type.

    `deliver` takes each frame, and when the latest packet arrived.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        wait: float,
        formats: Mapping[int, SpeechFormat],
        deliver: Callable[[Frame, float], None],
        counters: MediaCounters,
    ) -> None:
        self.formats = formats
        self.depacketizer: Depacketizer | None = None
        """Of the payload type that was last played."""
        self._scheduler = scheduler
        self._deliver = deliver
        self._counters = counters
        self._buffer = JitterBuffer(wait, counters)
        self._depacketizers: dict[int, Depacketizer] = {}
        self._timer = scheduler.timer(self._give_up_waiting)
        self._jitter = ArrivalJitter()
        self._reception: ReceptionStatistics | None = None
        self._arrived = 0.0

    def is_speech(self, packet: ReceivedPacket) -> bool:
        """Raises `MalformedPacket` if it claims to be and cannot be read."""
        if packet.payload_type not in self.formats or not packet.payload:
            return False
        if packet.payload_type not in self._depacketizers:
            self._depacketizers[packet.payload_type] = Depacketizer(self.formats[packet.payload_type])
        self._depacketizers[packet.payload_type].check(packet.payload)
        return True

    def take(self, packet: ReceivedPacket, now: float) -> None:
        """A packet for which `is_speech` held."""
        counters, depacketizer = self._counters, self._depacketizers[packet.payload_type]
        clock_rate = depacketizer.clock_rate
        self._jitter.note(packet, now, clock_rate)
        counters.jitter = self._jitter.ticks / clock_rate
        counters.packets_received += 1
        counters.octets_received += len(packet.payload)
        self._arrived = now
        if depacketizer is self.depacketizer and self._reception and self._buffer.lets_through(packet, now):
            # The usual packet, which needs none of the lists.
            self._reception.count(packet)
            for frame in depacketizer.take(packet, 0):
                self._deliver(frame, now)
        else:
            self._hand_over(self._buffer.push(packet, now))

    def pass_over(self, packet: ReceivedPacket, now: float) -> None:
        """Tones and keep-alives use up sequence numbers, and must not look like loss."""
        self._counters.not_speech += 1
        if packet.ssrc == self._buffer.ssrc:
            self._hand_over(self._buffer.push(packet, now))

    def flush(self) -> None:
        self._hand_over(self._buffer.flush())
        self._play(self.depacketizer.flush() if self.depacketizer else [])

    def block(self) -> ReportBlock | None:
        return self._reception.block(self._jitter.ticks) if self._reception else None

    def close(self) -> None:
        self._timer.close()

    def _give_up_waiting(self) -> None:
        self._hand_over(self._buffer.expire(self._buffer.deadline or 0))

    def _hand_over(self, packets: list[OrderedPacket]) -> None:
        for packet, missing in packets:
            if missing is None or self._reception is None:
                self._reception = ReceptionStatistics(packet)
            self._reception.count(packet)
            if packet.payload and (depacketizer := self._depacketizers.get(packet.payload_type)):
                if depacketizer is not self.depacketizer:
                    self._play(self.depacketizer.flush() if self.depacketizer else [])
                    self.depacketizer, missing = depacketizer, None
                self._play(depacketizer.take(packet, missing))
            elif self.depacketizer:
                self.depacketizer.skip(missing)
        if (deadline := self._buffer.deadline) is not None:
            self._timer.start(deadline - self._scheduler.now())
        elif self._timer.running:
            self._timer.stop()

    def _play(self, frames: list[Frame]) -> None:
        for frame in frames:
            self._deliver(frame, self._arrived)
