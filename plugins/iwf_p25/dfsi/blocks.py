"""The voice conveyance service: RTP payloads of compact blocks, which do not give their lengths."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from iwf.adapter import Keying
from iwf_p25 import wireline
from iwf_p25.message import GROUP_CALL, PRIVATE_CALL, DataUnit
from iwf_p25.reed_solomon import LINK_CONTROL, ReedSolomon

PAYLOAD_TYPE = 100
LDU = wireline.SUPERFRAME // 2


class BlockType(IntEnum):
    ANALOGUE = 0x00
    IMBE = 0x80
    HEADER_1 = 0x86
    HEADER_2 = 0x87
    START = 0x89
    END = 0x8A
    RECEIVER_REPORT = 0x8C
    START_ACKNOWLEDGED = 0x8E


HEADERS = (BlockType.HEADER_1, BlockType.HEADER_2)

_LENGTHS: dict[int, int] = {
    BlockType.ANALOGUE: 160,
    **dict.fromkeys(HEADERS, 22),
    BlockType.START: 3,
    BlockType.END: 0,
    BlockType.RECEIVER_REPORT: 2,
    BlockType.START_ACKNOWLEDGED: 0,
}
_COMPACT, _COUNT = 0x40, 0x3F
_BUSY_UNKNOWN = 2
_PROTECTED, _OPCODE = 0x80, 0x3F

_HEADER_BYTES, _HEADER_SYMBOLS = 27, 18
_HEADER_CODE = ReedSolomon(15, _HEADER_BYTES)
_HEADER_MARKS = (0x60, 0x61)
_HEADER_ALGORITHM_AT = 10


class Block(NamedTuple):
    kind: int
    content: bytes = b""


class VoiceHeader(NamedTuple):
    talkgroup: int
    encrypted: bool


def write_payload(*blocks: Block) -> bytes:
    kinds = bytes([_COMPACT | len(blocks), *(block.kind for block in blocks)])
    return kinds + b"".join(block.content for block in blocks)


def read_payload(payload: bytes) -> tuple[list[Block], bool]:
    """The blocks, and whether they are all: nothing can be found behind one of an unknown type."""
    if not payload or not payload[0] & _COMPACT or len(payload) <= payload[0] & _COUNT:
        raise ValueError("not a payload of compact blocks")
    blocks: list[Block] = []
    at = 1 + (payload[0] & _COUNT)
    for kind in payload[1:at]:
        if kind == BlockType.IMBE:
            if at >= len(payload) or payload[at] not in wireline.DFSI_TYPES:
                raise ValueError("an IMBE block is missing, or of no known type")
            length = wireline.LENGTHS[payload[at]]
        elif kind in _LENGTHS:
            length = _LENGTHS[kind]
        else:
            return blocks, False
        if at + length > len(payload):
            raise ValueError("a block is cut short")
        blocks.append(Block(kind, payload[at : at + length]))
        at += length
    return blocks, True


def start_block(nac: int, place: int | None = None) -> Block:
    """It names the data unit that it comes with: the header, or that of the frame at `place`."""
    data_unit = 0 if place is None else DataUnit.LDU1 if place < LDU else DataUnit.LDU2
    return Block(BlockType.START, (nac << 12 | data_unit << 8).to_bytes(3))


def header_blocks(talkgroup: int) -> list[Block]:
    """Of clear speech. Each byte holds one symbol of six bits."""
    data = bytes(_HEADER_ALGORITHM_AT) + bytes([wireline.CLEAR, 0, 0]) + talkgroup.to_bytes(2)
    word = int.from_bytes(_HEADER_CODE.protect(data))
    symbols = bytes(word >> shift & 63 for shift in reversed(range(0, 8 * _HEADER_BYTES, 6)))
    halves = symbols[:_HEADER_SYMBOLS], symbols[_HEADER_SYMBOLS:]
    return [
        Block(kind, bytes([mark]) + half + bytes(3))
        for kind, mark, half in zip(HEADERS, _HEADER_MARKS, halves, strict=True)
    ]


def read_header(halves: Sequence[bytes]) -> VoiceHeader | None:
    """None if it is beyond repair."""
    word = 0
    for symbol in b"".join(half[1 : 1 + _HEADER_SYMBOLS] for half in halves):
        word = word << 6 | symbol & 63
    if (data := wireline.repaired(_HEADER_CODE, word.to_bytes(_HEADER_BYTES))) is None:
        return None
    return VoiceHeader(int.from_bytes(data[-2:]), data[_HEADER_ALGORITHM_AT] != wireline.CLEAR)


def imbe_block(number: int, frame: bytes, link_control: bytes) -> Block:
    """The frame with this `number` in a clear transmission, counted from 0."""
    superframe, place = divmod(number, wireline.SUPERFRAME)
    word = wireline.share_of(link_control, wireline.LINK_CONTROL_FRAMES, place) or wireline.share_of(
        wireline.CLEAR_SYNC, wireline.SYNC_FRAMES, place
    )
    status = superframe % 4 << 2 | _BUSY_UNKNOWN
    return Block(BlockType.IMBE, wireline.write_imbe(wireline.DFSI_TYPES[place], frame, status, word))


def write_link_control(keying: Keying) -> bytes:
    """With its parity."""
    opcode = GROUP_CALL if keying.to is None else PRIVATE_CALL
    options = wireline.NORMAL_PRIORITY | (wireline.EMERGENCY if keying.emergency else 0)
    addresses = (keying.to or keying.talkgroup or 0).to_bytes(3) + keying.unit.to_bytes(3)
    return LINK_CONTROL.protect(bytes([opcode, 0, options]) + addresses)


def is_protected(link_control: bytes) -> bool:
    """Then the rest of it is encrypted, as the speech is."""
    return bool(link_control[0] & _PROTECTED)


def read_link_control(data: bytes) -> Keying | None:
    """None if it is not that of a call, but a talker's alias, say."""
    opcode, options = data[0] & _OPCODE, data[2]
    if is_protected(data) or opcode not in (GROUP_CALL, PRIVATE_CALL):
        return None
    return Keying(
        unit=int.from_bytes(data[6:9]),
        talkgroup=int.from_bytes(data[4:6]) if opcode == GROUP_CALL else None,
        to=int.from_bytes(data[3:6]) if opcode == PRIVATE_CALL else None,
        emergency=bool(options & wireline.EMERGENCY),
        encrypted=bool(options & wireline.ENCRYPTED),
    )
