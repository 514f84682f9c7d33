"""Packs frames into the RTP stream of one leg."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from iwf.base.timing import Scheduler
from iwf.codecs.amr_payload import is_sound, write_payload
from iwf.codecs.frames import FRAME, NO_DATA, SAMPLES, SID, AcceptedCoding, Coding, Frame
from iwf.media.commands import BeginTalker, OpenStream
from iwf.media.engine.counters import MediaCounters
from iwf.media.engine.protector import SpeechProtector
from iwf.media.formats import SpeechFormat
from iwf.media.latch import Latch
from iwf.rtp.packet import HEADER, MARKED, PLAIN, SEQUENCES, TIMESTAMPS
from iwf.rtp.rtcp import SenderInfo, ntp_time
from iwf.security.srtp import CallKey, GroupKeys


class Packing:
    """The payloads of one format.

    `payload` is that of the last `frame` by itself, or None if the format cannot carry it.
    """

    def __init__(self, format: SpeechFormat) -> None:
        self.frame: Frame | None = None
        self.payload: bytes | None = None
        self.speech: Frame | None = None
        """The same frame, if it is speech that the format carries."""
        self._wanted = AcceptedCoding(Coding(format.codec), format.modes)
        self._is_amr = self._wanted.coding is Coding.AMR_WB
        self._octet_aligned = format.octet_aligned

    def take(self, frame: Frame) -> None:
        is_whole = is_sound(frame) if self._is_amr else len(frame.data) == SAMPLES
        is_sendable = is_whole and frame.mode != NO_DATA and self._wanted.fits(frame)
        self.frame, self.payload = frame, self.join([frame]) if is_sendable else None
        self.speech = frame if is_sendable and frame.is_speech else None

    def join(self, frames: Sequence[Frame]) -> bytes:
        if self._is_amr:
            return write_payload(frames, self._octet_aligned)
        return b"".join([frame.data for frame in frames])


@lru_cache(64)
def packing_of(format: SpeechFormat) -> Packing:
    """Shared, so that a frame is packed once for all its listeners."""
    return Packing(format)


_GRACE_FOR_A_FULL_PACKET = 0.1


class RtpSender:
    """One leg's outgoing RTP. It sends nothing until it has a format and a latch."""

    __slots__ = (
        "_before_this_ssrc",
        "_counters",
        "_first_sequence",
        "_format",
        "_frames_per_packet",
        "_frames_wanted",
        "_in_burst",
        "_latch",
        "_mark",
        "_marker",
        "_now",
        "_overdue",
        "_packing",
        "_payload_type",
        "_pending",
        "_protect",
        "_steady",
        "_talking",
        "_ticks",
        "_timestamp",
        "protector",
        "ssrc",
    )

    def __init__(
        self, opening: OpenStream, scheduler: Scheduler, frames_per_packet: int, counters: MediaCounters
    ) -> None:
        self.ssrc = opening.ssrc
        self.protector = SpeechProtector()
        self._protect: Callable[[int, int, int, int, bytes], bytes | None] | None = None
        self._latch: Latch | None = None
        self._now = scheduler.now
        self._frames_wanted = self._frames_per_packet = frames_per_packet
        self._counters = counters
        self._format: SpeechFormat | None = None
        self._packing: Packing | None = None
        self._steady: tuple[Packing, Latch] | None = None
        """Set while the next frame of speech is simply the next packet."""
        self._payload_type = 0
        self._ticks = SAMPLES
        self._first_sequence = opening.sequence
        # The timestamp of the next frame; and an earlier one, with the time that it stands for.
        self._timestamp = opening.timestamp
        self._mark = opening.timestamp, opening.at
        self._in_burst = self._talking = self._marker = False
        self._pending: list[Frame] = []
        self._overdue = scheduler.timer(self._send_pending)
        self._before_this_ssrc = 0, 0

    def send_through(self, latch: Latch) -> None:
        self._latch, self._steady = latch, None

    def use(self, format: SpeechFormat | None, payload_type: int = 0) -> None:
        if (format, payload_type) != (self._format, self._payload_type):
            self.end_burst()
            self._format, self._payload_type = format, payload_type
            self._packing = packing_of(format) if format else None
            if format is not None:
                self._mark = self._timestamp, self._time()
                self._ticks = round(format.clock_rate * FRAME)

    def limit_packets(self, most_frames: int | None) -> None:
        frames = min(self._frames_wanted, most_frames or self._frames_wanted)
        if frames != self._frames_per_packet:
            self._send_pending()
            self._frames_per_packet, self._steady = frames, None

    def change_ssrc(self, ssrc: int) -> None:
        if ssrc != self.ssrc:
            self.end_burst()
            self.ssrc = ssrc
            self._before_this_ssrc = self._counters.packets_sent, self._counters.octets_sent

    def protect(self, keys: GroupKeys | CallKey | None) -> None:
        self.protector.use(keys)
        protect = self.protector.for_call if isinstance(keys, CallKey) else self.protector.for_group
        self._protect = protect if keys else None

    def begin_talker(self, talker: BeginTalker) -> None:
        self.end_burst()
        self.protector.begin(talker)
        if talker.ssrc is not None:
            # Listeners that share an SSRC share its clock.
            self._timestamp, self._mark = talker.ssrc, (talker.ssrc, 0)

    def send(self, frame: Frame, now: float) -> None:
        if (packing := self._packing) is None:
            return
        if not self._in_burst:
            self._begin_burst(now)
        self._steady = None
        if frame is not packing.frame:
            packing.take(frame)
        if (payload := packing.payload) is None:
            self._skip(frame)
            return
        if frame.mode == SID:
            self._talking = False
        elif not self._talking and frame.is_speech:
            # The marker flags the first speech of a burst or after DTX. It leads its packet (RFC 4867 4.1).
            self._send_pending()
            self._talking = self._marker = True
        if self._frames_per_packet == 1:
            self._send_packet(payload, self._timestamp, now)
            self._timestamp += self._ticks
            if self._talking and self._latch and self._latch.destination:
                self._steady = packing, self._latch
        else:
            self._hold(frame)

    def end_burst(self) -> None:
        self._send_pending()
        self._in_burst = self._talking = False
        self._steady = None

    def close(self) -> None:
        self.use(None)
        self._overdue.close()

    def info(self) -> SenderInfo | None:
        """For a sender report; None if this SSRC has sent nothing."""
        packets = self._counters.packets_sent - self._before_this_ssrc[0]
        octets = self._counters.octets_sent - self._before_this_ssrc[1]
        if not packets or (self._protect and self.protector.shared_ssrc is not None):
            return None
        now = self._now()
        timestamp = self._timestamp + round((now - self._time()) / FRAME * self._ticks)
        return SenderInfo(ntp_time(now), timestamp % TIMESTAMPS, packets % 2**32, octets % 2**32)

    def _time(self) -> float:
        """What the timestamp of the next frame stands for."""
        timestamp, time = self._mark
        return time + (self._timestamp - timestamp) / self._ticks * FRAME

    def _begin_burst(self, now: float) -> None:
        self.end_burst()
        self._timestamp += max(0, round((now - self._time()) / FRAME)) * self._ticks
        self._mark, self._in_burst = (self._timestamp, now), True

    def _skip(self, frame: Frame) -> None:
        self._counters.frames_unsendable += bool(frame.data)
        self._send_pending()
        self._talking = False
        self._timestamp += self._ticks

    def _hold(self, frame: Frame) -> None:
        self._pending.append(frame)
        self._timestamp += self._ticks
        if len(self._pending) == self._frames_per_packet:
            self._send_pending()
        elif not self._overdue.running:
            self._overdue.start(self._frames_per_packet * FRAME + _GRACE_FOR_A_FULL_PACKET)

    def _send_pending(self) -> None:
        frames, self._pending = self._pending, []
        self._overdue.stop()
        if frames and self._packing:
            timestamp = self._timestamp - len(frames) * self._ticks
            self._send_packet(self._packing.join(frames), timestamp, self._now())

    def _send_packet(self, payload: bytes, timestamp: int, now: float) -> None:
        counters, kind = self._counters, self._payload_type
        if self._marker:
            self._marker, kind = False, kind | MARKED
        count = self._first_sequence + counters.packets_sent
        counters.packets_sent += 1
        counters.octets_sent += len(payload)
        if not self._latch:
            return
        if self._protect is None:
            header = HEADER.pack(PLAIN, kind, count % SEQUENCES, timestamp % TIMESTAMPS, self.ssrc)
            self._latch.send(header + payload, now)
        elif packet := self._protect(kind, count, timestamp % TIMESTAMPS, self.ssrc, payload):
            self._latch.send(packet, now)


def send_to_all(senders: Iterable[RtpSender], frame: Frame, now: float) -> None:
    """`RtpSender.send` for each. Its usual path is written out, since it runs for each listener and frame."""
    pack = HEADER.pack
    for sender in senders:
        if (steady := sender._steady) is None:
            sender.send(frame, now)
            continue
        packing, latch = steady
        if packing.frame is not frame:
            packing.take(frame)
        if packing.speech is not frame or not (payload := packing.payload) or not latch.destination:
            sender.send(frame, now)
            continue
        counters, timestamp = sender._counters, sender._timestamp
        count = sender._first_sequence + counters.packets_sent
        counters.packets_sent += 1
        counters.octets_sent += len(payload)
        sender._timestamp, latch.sent = timestamp + sender._ticks, now
        try:
            if (protect := sender._protect) is None:
                header = pack(
                    PLAIN, sender._payload_type, count & 0xFFFF, timestamp & 0xFFFFFFFF, sender.ssrc
                )
                latch.sendto(header + payload, latch.destination)
            elif packet := protect(sender._payload_type, count, timestamp & 0xFFFFFFFF, sender.ssrc, payload):
                latch.sendto(packet, latch.destination)
        except OSError as error:
            latch.failed(error)
