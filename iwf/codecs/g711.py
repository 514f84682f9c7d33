"""The two companding laws of ITU-T G.711, as tables."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray


class G711(StrEnum):
    """A law, by its name in RTP."""

    PCMU = "PCMU"
    PCMA = "PCMA"

    @property
    def silent_octet(self) -> bytes:
        return bytes([_POSITIVE ^ _INVERTED[self]])

    def compress(self, samples: NDArray[np.int16]) -> bytes:
        return _COMPRESSION[self][samples.view(np.uint16)].tobytes()

    def expand(self, data: bytes) -> NDArray[np.int16]:
        return _EXPANSION[self][np.frombuffer(data, np.uint8)]


_Numbers = NDArray[np.int64]

# A code is a sign bit, a segment of three bits and a step of four. Some bits are inverted on the line.
_POSITIVE = 0x80
_INVERTED = {G711.PCMU: 0x7F, G711.PCMA: 0x55}
_MU_BIAS = 132


def _intervals(law: G711) -> tuple[_Numbers, _Numbers]:
    """The lower edge and the width of the magnitudes that each of the 128 codes stands for."""
    segment, step = np.divmod(np.arange(128, dtype=np.int64), 16)
    if law is G711.PCMU:
        width = 8 << segment
        return (16 + step) * width - _MU_BIAS, width
    width = 8 << np.maximum(segment, 1)
    return (np.where(segment > 0, 16, 0) + step) * width, width


def _expansion(law: G711) -> NDArray[np.int16]:
    edge, width = _intervals(law)
    codes = np.arange(256) ^ _INVERTED[law]
    magnitudes = (edge + width // 2)[codes & 0x7F]
    return np.asarray(np.where(codes & _POSITIVE, magnitudes, -magnitudes), np.int16)


def _compression(law: G711) -> NDArray[np.uint8]:
    """Indexed by a sample's bits, read as unsigned."""
    samples = np.arange(65536, dtype=np.uint16).view(np.int16).astype(np.int64)
    codes = np.searchsorted(_intervals(law)[0], np.abs(samples), "right") - 1
    return ((codes | np.where(samples >= 0, _POSITIVE, 0)) ^ _INVERTED[law]).astype(np.uint8)


_EXPANSION = {law: _expansion(law) for law in G711}
_COMPRESSION = {law: _compression(law) for law in G711}
