"""The bandwidth-efficient and octet-aligned payloads of AMR-WB (RFC 4867 4.3 and 4.4)."""

from collections.abc import Sequence
from typing import NamedTuple

from iwf.codecs.frames import LOST, NO_DATA, SID, Coding, Frame
from iwf.rtp.packet import MalformedPacket

NO_REQUEST = 15

_BITS = dict(enumerate((132, 177, 253, 285, 317, 365, 397, 461, 477))) | {SID: 40, LOST: 0, NO_DATA: 0}
# A second of speech: four times what we offer to take.
_MAX_FRAMES = 50
_AMR_WB = Coding.AMR_WB


class AmrPayload(NamedTuple):
    """One RTP payload. `request` is the CMR: the mode that the sender wants to be sent."""

    frames: tuple[Frame, ...]
    request: int = NO_REQUEST


def is_sound(frame: Frame) -> bool:
    """Whether the frame has a type that exists, and the length of that type."""
    return frame.mode in _BITS and len(frame.data) == (_BITS[frame.mode] + 7) // 8


def write_payload(frames: Sequence[Frame], octet_aligned: bool, request: int = NO_REQUEST) -> bytes:
    if len(frames) == 1 and (frame := frames[0]).mode is not None and is_sound(frame):
        return _write_one(frame, frame.mode << 1 | (not frame.damaged), octet_aligned, request)
    fields = [(request, 4)]
    speech = []
    for number, frame in enumerate(frames, 1):
        if frame.mode is None or not is_sound(frame):
            raise ValueError(f"not an AMR-WB frame: {frame}")
        fields.append(((number < len(frames)) << 5 | frame.mode << 1 | (not frame.damaged), 6))
        bits = _BITS[frame.mode]
        speech.append((int.from_bytes(frame.data) >> -bits % 8, bits))
    packed = length = 0
    for value, bits in fields + speech:
        padding = -bits % 8 if octet_aligned else 0
        packed = (packed << bits | value) << padding
        length += bits + padding
    return _to_octets(packed, length)


def read_payload(payload: bytes, octet_aligned: bool) -> AmrPayload:
    """A length other than the table of contents implies is refused: it betrays the other packing."""
    if one := _read_one(payload, octet_aligned):
        return one
    reader = _BitReader(payload, octet_aligned)
    request = reader.take(4)
    entries: list[int] = []
    while not entries or entries[-1] & 0x20:
        if len(entries) == _MAX_FRAMES:
            raise MalformedPacket("too many frames")
        entries.append(reader.take(6))
    frames = []
    for entry in entries:
        mode = entry >> 1 & 0x0F
        if mode not in _BITS:
            raise MalformedPacket(f"frame type {mode} is reserved")
        data = _to_octets(reader.take(_BITS[mode]), _BITS[mode])
        frames.append(Frame(Coding.AMR_WB, data, mode, damaged=bool(data) and not entry & 1))
    if reader.left >= 8:
        raise MalformedPacket("the payload is longer than its frames")
    return AmrPayload(tuple(frames), request)


def _write_one(frame: Frame, entry: int, octet_aligned: bool, request: int) -> bytes:
    """The usual payload, without the loops."""
    bits = _BITS[entry >> 1]
    speech = int.from_bytes(frame.data) >> -bits % 8
    if octet_aligned:
        return _to_octets((request << 12 | entry << 2) << bits | speech, 16 + bits)
    return _to_octets((request << 6 | entry) << bits | speech, 10 + bits)


def _read_one(payload: bytes, octet_aligned: bool) -> AmrPayload | None:
    """The same. None for any other payload."""
    header, head = 16 if octet_aligned else 10, int.from_bytes(payload[:2])
    entry = head >> (2 if octet_aligned else 6) & 0x3F
    bits = _BITS.get(entry >> 1)
    if not bits or len(payload) != (header + bits + 7) // 8:
        return None
    data = _to_octets(int.from_bytes(payload) >> -(header + bits) % 8 & (1 << bits) - 1, bits)
    return AmrPayload((Frame(_AMR_WB, data, entry >> 1, not entry & 1),), head >> 12)


def _to_octets(value: int, bits: int) -> bytes:
    return (value << -bits % 8).to_bytes((bits + 7) // 8)


class _BitReader:
    def __init__(self, data: bytes, octet_aligned: bool) -> None:
        self.left = 8 * len(data)
        self._value = int.from_bytes(data)
        self._octet_aligned = octet_aligned

    def take(self, bits: int) -> int:
        if bits > self.left:
            raise MalformedPacket("the payload is shorter than its frames")
        self.left -= bits
        field = self._value >> self.left & (1 << bits) - 1
        if self._octet_aligned:
            self.left -= self.left % 8
        return field
