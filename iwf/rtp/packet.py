"""The RTP packet (RFC 3550 5.1)."""

import struct
from typing import NamedTuple

from attrs import frozen

SEQUENCES = 1 << 16
TIMESTAMPS = 1 << 32
VERSION = 2
HEADER = struct.Struct("!BBHII")
PLAIN = VERSION << 6
"""The first octet of a header with nothing added."""
MARKED = 0x80

_PADDED = 0x20
_EXTENDED = 0x10


class MalformedPacket(ValueError):
    """A datagram that cannot be read."""


def ahead(number: int, of: int, modulus: int) -> int:
    """How far one wrapping number is ahead of another; negative if it is behind."""
    return (number - of + modulus // 2) % modulus - modulus // 2


class ReceivedPacket(NamedTuple):
    """The fields of an `RtpPacket`, at a third of the cost."""

    payload_type: int
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes
    marker: bool


def read_packet(datagram: bytes) -> ReceivedPacket:
    """Contributing sources, a header extension and padding are skipped."""
    if len(datagram) < HEADER.size:
        raise MalformedPacket("shorter than an RTP header")
    flags, kind, sequence, timestamp, ssrc = HEADER.unpack_from(datagram)
    payload = datagram[HEADER.size :] if flags == PLAIN else _payload(datagram, flags)
    return ReceivedPacket(kind & 0x7F, sequence, timestamp, ssrc, payload, kind >= MARKED)


def _payload(datagram: bytes, flags: int) -> bytes:
    if flags >> 6 != VERSION:
        raise MalformedPacket("not RTP version 2")
    start = HEADER.size + 4 * (flags & 0x0F)
    if flags & _EXTENDED:
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    end = len(datagram) - (datagram[-1] if flags & _PADDED else 0)
    if start > end:
        raise MalformedPacket("the header and padding are longer than the packet")
    return datagram[start:end]


@frozen(kw_only=True)
class RtpPacket:
    payload_type: int
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes
    marker: bool = False

    @classmethod
    def read(cls, datagram: bytes) -> "RtpPacket":
        """Contributing sources, a header extension and padding are skipped."""
        kind, sequence, timestamp, ssrc, payload, marker = read_packet(datagram)
        return cls(
            payload_type=kind,
            sequence=sequence,
            timestamp=timestamp,
            ssrc=ssrc,
            payload=payload,
            marker=marker,
        )

    def write(self) -> bytes:
        kind = self.marker << 7 | self.payload_type
        return HEADER.pack(PLAIN, kind, self.sequence, self.timestamp, self.ssrc) + self.payload
