"""The packet data protocol (ETSI TS 102 361-1 clause 8): a header, and blocks that end in a CRC."""

from binascii import crc_hqx
from enum import IntEnum
from typing import Self

from attrs import frozen

from iwf_dmr.linear import append_remainder

COMPRESSED_UDP, IP = 3, 4
"""Service access points."""
ACCEPTED, UNDELIVERABLE = 0b00_001, 0b01_100
"""A response's class and type."""

_HEADER_MASK = 0xFFFF ^ 0xCCCC
_GROUP, _ANSWER_WANTED, _PAD_TOP, _WHOLE = 0x80, 0x40, 0x10, 0x80
_HALF_RATE_BYTES, _CRC_BYTES, _SERIAL_BYTES = 12, 4, 2


class PacketFormat(IntEnum):
    RESPONSE = 1
    UNCONFIRMED = 2
    CONFIRMED = 3


@frozen(kw_only=True)
class DataHeader:
    """Only `format` is valid unless that is a `PacketFormat`. `control` is its tenth octet."""

    format: int
    destination: int
    source: int
    is_group: bool = False
    wants_response: bool = False
    access_point: int = IP
    padding: int = 0
    blocks: int = 0
    control: int = 0

    @classmethod
    def parse(cls, payload: bytes) -> Self:
        if crc_hqx(payload[:10], 0) ^ _HEADER_MASK != int.from_bytes(payload[10:]):
            raise ValueError("a data header fails its CRC")
        return cls(
            format=payload[0] & 0xF,
            is_group=bool(payload[0] & _GROUP),
            wants_response=bool(payload[0] & _ANSWER_WANTED),
            access_point=payload[1] >> 4,
            padding=payload[0] & _PAD_TOP | payload[1] & 0xF,
            destination=int.from_bytes(payload[2:5]),
            source=int.from_bytes(payload[5:8]),
            blocks=payload[8] & 0x7F,
            control=payload[9],
        )

    def response(self, outcome: int) -> "DataHeader":
        """To a confirmed packet, whose send sequence number it repeats."""
        return DataHeader(
            format=PacketFormat.RESPONSE,
            destination=self.source,
            source=self.destination,
            access_point=self.access_point,
            control=outcome << 3 | self.control >> 4 & 7,
        )

    def __bytes__(self) -> bytes:
        flags = _GROUP * self.is_group | _ANSWER_WANTED * self.wants_response | self.padding & _PAD_TOP
        header = bytes([flags | self.format, self.access_point << 4 | self.padding & 0xF])
        header += self.destination.to_bytes(3) + self.source.to_bytes(3)
        header += bytes([self.blocks and _WHOLE | self.blocks, self.control])
        return header + (crc_hqx(header, 0) ^ _HEADER_MASK).to_bytes(2)


def packet_crc(padded: bytes) -> bytes:
    """It runs over 16-bit words whose low octet is sent first, and is sent low octet first (B.3.9)."""
    words = bytes(padded[at ^ 1] for at in range(len(padded)))
    return (append_remainder(int.from_bytes(words), 0x104C11DB7) & 0xFFFFFFFF).to_bytes(4, "little")


def unconfirmed(
    source: int, destination: int, is_group: bool, content: bytes
) -> tuple[DataHeader, list[bytes]]:
    """An IP packet, in blocks of rate 1/2."""
    padding = -(len(content) + _CRC_BYTES) % _HALF_RATE_BYTES
    whole = content + bytes(padding)
    whole += packet_crc(whole)
    blocks = [whole[at : at + _HALF_RATE_BYTES] for at in range(0, len(whole), _HALF_RATE_BYTES)]
    header = DataHeader(
        format=PacketFormat.UNCONFIRMED,
        destination=destination,
        source=source,
        is_group=is_group,
        padding=padding,
        blocks=len(blocks),
    )
    return header, blocks


class Reassembly:
    """The blocks after one header, put in the order of the network's sequence numbers."""

    def __init__(self, header: DataHeader, sequence: int) -> None:
        self.header = header
        self._start = sequence
        self._blocks: dict[int, bytes] = {}

    def add(self, sequence: int, block: bytes) -> bytes | None:
        """The packet's content, if this block completes it.

        No block is asked for again, so a confirmed block's serial number and CRC add nothing to the packet's.
        """
        header, place = self.header, (sequence - self._start - 1) % 256
        if place < header.blocks:
            self._blocks[place] = block[_SERIAL_BYTES:] if header.format == PacketFormat.CONFIRMED else block
        if len(self._blocks) < header.blocks:
            return None
        whole = b"".join(self._blocks[each] for each in range(header.blocks))
        padded = whole[:-_CRC_BYTES]
        if packet_crc(padded) != whole[-_CRC_BYTES:] or header.padding > len(padded):
            raise ValueError(f"a data packet of radio {header.source} fails its CRC")
        return padded[: len(padded) - header.padding]
