"""Compound RTCP packets (RFC 3550 6.4 to 6.6), and the figures of their reception reports."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from iwf.rtp.packet import SEQUENCES, TIMESTAMPS, VERSION, MalformedPacket, ReceivedPacket, ahead

_SR, _RR, _SDES, _BYE = range(200, 204)
_CNAME = 1
_LONGEST_ITEM = 255
_HEADER = struct.Struct("!BBH")
_SENDER = struct.Struct("!QIII")
_BLOCK = struct.Struct("!IB3sIIII")
_MAX_LOST = (1 << 23) - 1
_NTP_EPOCH_TO_UNIX = 2_208_988_800


def ntp_time(unix_seconds: float) -> int:
    return int((unix_seconds + _NTP_EPOCH_TO_UNIX) * (1 << 32)) % (1 << 64)


def short_time(ntp: int) -> int:
    """The middle 32 bits, which count 1/65536 s."""
    return ntp >> 16 & 0xFFFFFFFF


class SenderInfo(NamedTuple):
    ntp: int
    timestamp: int
    packets: int
    octets: int


class ReportBlock(NamedTuple):
    """How `ssrc` is being received. `fraction_lost` counts 256ths, and `jitter` timestamp units."""

    ssrc: int
    fraction_lost: int
    lost: int
    highest_sequence: int
    jitter: int
    last_report: int = 0
    delay_since_report: int = 0


class Report(NamedTuple):
    ssrc: int
    sender: SenderInfo | None = None
    blocks: tuple[ReportBlock, ...] = ()


def write_compound(report: Report, cname: str, bye: bool = False) -> bytes:
    ssrc = report.ssrc.to_bytes(4)
    sender = _SENDER.pack(*report.sender) if report.sender else b""
    blocks = b"".join(map(_write_block, report.blocks))
    name = cname.encode()[:_LONGEST_ITEM].decode(errors="ignore").encode()
    items = bytes([_CNAME, len(name)]) + name
    return (
        _packet(_SR if report.sender else _RR, len(report.blocks), ssrc + sender + blocks)
        + _packet(_SDES, 1, ssrc + items + bytes(4 - len(items) % 4))
        + (_packet(_BYE, 1, ssrc) if bye else b"")
    )


def read_reports(datagram: bytes) -> list[Report]:
    """The sender and receiver reports in a compound packet. Its other parts are skipped."""
    return [_read_report(kind, count, body) for kind, count, body in _split(datagram) if kind in (_SR, _RR)]


def _packet(kind: int, count: int, body: bytes) -> bytes:
    return _HEADER.pack(VERSION << 6 | count, kind, len(body) // 4) + body


def _write_block(block: ReportBlock) -> bytes:
    ssrc, fraction_lost, lost, *rest = block
    lost = max(-_MAX_LOST - 1, min(lost, _MAX_LOST))
    return _BLOCK.pack(ssrc, fraction_lost, lost.to_bytes(3, signed=True), *rest)


def _split(datagram: bytes) -> Iterator[tuple[int, int, bytes]]:
    start = 0
    while start == 0 or start < len(datagram):
        if len(datagram) - start < _HEADER.size:
            raise MalformedPacket("shorter than an RTCP header")
        flags, kind, words = _HEADER.unpack_from(datagram, start)
        end = start + _HEADER.size + 4 * words
        if flags >> 6 != VERSION or end > len(datagram):
            raise MalformedPacket("not RTCP, or cut short")
        yield kind, flags & 0x1F, datagram[start + _HEADER.size : end]
        start = end


def _read_report(kind: int, count: int, body: bytes) -> Report:
    start = 4 + (_SENDER.size if kind == _SR else 0)
    end = start + count * _BLOCK.size
    if end > len(body):
        raise MalformedPacket("a report is shorter than its blocks")
    blocks = tuple(
        ReportBlock(
            ssrc=ssrc,
            fraction_lost=fraction,
            lost=int.from_bytes(lost, signed=True),
            highest_sequence=highest,
            jitter=jitter,
            last_report=last,
            delay_since_report=delay,
        )
        for ssrc, fraction, lost, highest, jitter, last, delay in _BLOCK.iter_unpack(body[start:end])
    )
    sender = SenderInfo(*_SENDER.unpack_from(body, 4)) if kind == _SR else None
    return Report(int.from_bytes(body[:4]), sender, blocks)


class ReceptionStatistics:
    """One source's counts, from its first packet until its sender starts afresh."""

    def __init__(self, first: ReceivedPacket) -> None:
        self.ssrc = first.ssrc
        self._highest = first.sequence - 1
        self._expected = self._received = 0
        self._expected_before = self._received_before = 0

    def count(self, packet: ReceivedPacket) -> None:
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

    def note(self, packet: ReceivedPacket, now: float, clock_rate: int) -> None:
        transit = round(now * clock_rate) - packet.timestamp
        # Not all senders let their timestamps run on between bursts.
        if self._last is not None and self._last[0] == packet.ssrc and not packet.marker:
            change = abs(ahead(transit, self._last[1], TIMESTAMPS))
            self.ticks += (min(change, clock_rate) - self.ticks) / 16
        self._last = (packet.ssrc, transit)
