"""The ISSI's RTP payload, which carries both floor control and speech."""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from iwf_p25.wireline import CLEAR, EMERGENCY, NORMAL_PRIORITY

PAYLOAD_TYPE = 100
SAMPLES = 160
"""Of one frame."""


class Type(IntEnum):
    REQUEST = 0
    GRANT = 1
    PROGRESS = 2
    END = 3
    START = 4
    MUTE = 5
    UNMUTE = 6
    WAIT = 7
    DENY = 8
    HEARTBEAT = 9
    HEARTBEAT_QUERY = 10


_TYPES = tuple(Type)
_SIGNALS = (Type.START, Type.PROGRESS, Type.GRANT, Type.MUTE, Type.UNMUTE)
_SIGNAL, _COMPACT, _MUTED, _FLAG = 0x80, 0x40, 0x80, 1 << 31

_IMBE, _PACKET_TYPE, _HEADER_WORD, _TALKER, _CONSOLE = 0, 1, 5, 11, 15
_SIZES = {_IMBE: 14, _PACKET_TYPE: 4, _HEADER_WORD: 18, _TALKER: 8, _CONSOLE: 24}
_HALF_RATE = range(33, 35)
_BLOCK_HEADERS = [struct.Struct(f"!{count}I") for count in range(64)]

_ALGORITHM_AT = 9
_ANY_NAC_ONE_FRAME = bytes.fromhex("f7e010")


class Talker(NamedTuple):
    """`priority` has the kind in its high nibble and the level in its low one. The larger byte wins."""

    suid: int = 0
    priority: int = NORMAL_PRIORITY
    console: int = 0
    """A console's own priority, and 0 for a radio."""


class Packet(NamedTuple):
    type: Type
    tsn: int = 0
    """The transmission sequence number, which names one talk spurt on one leg."""
    options: int = NORMAL_PRIORITY
    talker: Talker | None = None
    header_word: bytes | None = None
    blocks: Sequence[bytes] = ()
    """IMBE blocks."""
    losing: bool = False
    muted: bool = False
    interval: int = 0
    """Seconds between the sender's heartbeats."""
    is_half_rate: bool = False
    """It has speech that we cannot read."""

    @property
    def emergency(self) -> bool:
        return bool(self.options & EMERGENCY)


def read_packet(payload: bytes) -> Packet:
    """Blocks of other types are skipped."""
    if not payload or payload[0] & _COMPACT:
        raise ValueError("not an ISSI payload")
    headers = _BLOCK_HEADERS[payload[0] & 0x3F]
    at, blocks = 1 + headers.size, []
    found: dict[int, bytes] = {}
    if at > len(payload):
        raise ValueError("the block headers are cut short")
    for header in headers.unpack_from(payload, 1):
        kind, size = header >> 24 & 0x7F, header & 0x3FF
        block = payload[at : at + size]
        if len(block) < size or size < _SIZES.get(kind, 0):
            raise ValueError(f"block {kind} is cut short")
        if kind == _IMBE:
            blocks.append(block)
        else:
            found[kind] = block
        at += size
    if (first := found.get(_PACKET_TYPE)) is None or first[0] & 0x7F >= len(_TYPES):
        raise ValueError("the packet is of no known type")
    talker = None
    if named := found.get(_CONSOLE) or found.get(_TALKER):
        console = max(named[23], 1) if _CONSOLE in found else 0
        # A console that names no talker is itself the talker.
        suid = named[8:15] if console and not any(named[4:7]) else named[:7]
        talker = Talker(int.from_bytes(suid), named[7], console)
    return Packet(
        _TYPES[first[0] & 0x7F],
        first[2] >> 1,
        first[1],
        talker,
        found.get(_HEADER_WORD),
        tuple(blocks),
        bool(first[2] & 1),
        first[0] >= _MUTED,
        first[3],
        not found.keys().isdisjoint(_HALF_RATE),
    )


def write_packet(packet: Packet) -> bytes:
    first = packet.muted << 7 | packet.type, packet.options, packet.tsn << 1 | packet.losing, packet.interval
    blocks = [(_PACKET_TYPE, 0, bytes(first))]
    if talker := packet.talker:
        blocks.append((_TALKER, 0, (talker.suid << 8 | talker.priority).to_bytes(8)))
    if packet.header_word:
        blocks.append((_HEADER_WORD, 0, packet.header_word))
    blocks += [(_IMBE, SAMPLES * index, block) for index, block in enumerate(packet.blocks)]
    headers = [_FLAG | kind << 24 | offset << 10 | len(block) for kind, offset, block in blocks]
    control = _SIGNAL * (packet.type in _SIGNALS) | len(blocks)
    return b"".join(
        [bytes([control]), _BLOCK_HEADERS[len(blocks)].pack(*headers), *(each[2] for each in blocks)]
    )


def clear_header_word(group: int) -> bytes:
    """`group` is 0 in a private call."""
    return bytes(_ALGORITHM_AT) + bytes([CLEAR, 0, 0, 0]) + (group & 0xFFFF).to_bytes(2) + _ANY_NAC_ONE_FRAME


def is_encrypted(header_word: bytes) -> bool:
    return header_word[_ALGORITHM_AT] != CLEAR
