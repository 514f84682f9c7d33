"""Compound RTCP packets: a sender or receiver report, SDES and BYE (RFC 3550 6.4 to 6.6)."""

import struct
from collections.abc import Iterator

from attrs import astuple, frozen

from iwf.rtp.packet import VERSION, MalformedPacket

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


@frozen
class SenderInfo:
    ntp: int
    timestamp: int
    packets: int
    octets: int


@frozen(kw_only=True)
class ReportBlock:
    """How `ssrc` is being received. `fraction_lost` counts 256ths, and `jitter` timestamp units."""

    ssrc: int
    fraction_lost: int
    lost: int
    highest_sequence: int
    jitter: int
    last_report: int = 0
    delay_since_report: int = 0


@frozen
class Report:
    ssrc: int
    sender: SenderInfo | None = None
    blocks: tuple[ReportBlock, ...] = ()


def write_compound(report: Report, cname: str, bye: bool = False) -> bytes:
    ssrc = report.ssrc.to_bytes(4)
    sender = _SENDER.pack(*astuple(report.sender)) if report.sender else b""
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
    ssrc, fraction_lost, lost, *rest = astuple(block)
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
