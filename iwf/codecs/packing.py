"""Frames of any coding as bytes. Recordings hold these, so the numbers here never change."""

import struct
from collections.abc import Iterable, Iterator

from iwf.codecs.frames import Coding, Frame

_CODINGS = (Coding.PCM, Coding.AMR_WB, Coding.PCMU, Coding.PCMA, Coding.IMBE, Coding.AMBE2)
_NUMBERS = {coding: number for number, coding in enumerate(_CODINGS)}
_HEAD = struct.Struct("<Bb?H")
"""The coding, the mode or -1, whether the frame is damaged, and the length of its data."""


def pack(frames: Iterable[Frame]) -> bytes:
    return b"".join(
        [
            _HEAD.pack(_NUMBERS[coding], -1 if mode is None else mode, damaged, len(data)) + data
            for coding, data, mode, damaged in frames
        ]
    )


def unpack(packed: bytes) -> Iterator[Frame]:
    at = 0
    while at < len(packed):
        number, mode, damaged, length = _HEAD.unpack_from(packed, at)
        at += _HEAD.size + length
        yield Frame(_CODINGS[number], packed[at - length : at], None if mode < 0 else mode, damaged)
