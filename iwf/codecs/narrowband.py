"""The two laws of ITU-T G.711, and coders for them and for PCM, with the loss concealment that they lack."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from iwf.codecs.frames import LOST, SAMPLES, SILENCE, Coding, Frame
from iwf.codecs.samples import Samples, Signal, from_pcm, quantise, to_pcm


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


_LAWS = {Coding.PCMU: G711.PCMU, Coding.PCMA: G711.PCMA}

SILENT_OCTET = {coding: law.silent_octet for coding, law in _LAWS.items()}


def compress(law: Coding, samples: Samples) -> bytes:
    return _LAWS[law].compress(samples)


def expand(law: Coding, data: bytes) -> Samples:
    return _LAWS[law].expand(data)


# In samples: voices from 67 to 200 Hz. A higher one is matched at a multiple of its period.
_PITCH_PERIODS = np.arange(40, 121)
_FADE_OUT = 3 * SAMPLES
_FADE_IN = np.linspace(0, 1, 32, endpoint=False)


class NarrowbandEncoder:
    def __init__(self, coding: Coding) -> None:
        self._coding = coding

    def encode(self, pcm: bytes, mode: int | None) -> Frame:
        return Frame(
            self._coding, pcm if self._coding is Coding.PCM else compress(self._coding, from_pcm(pcm))
        )

    def close(self) -> None:
        """It holds nothing outside Python."""


class NarrowbandDecoder:
    """Fills a loss by repeating the last pitch period, fading to silence in 60 ms."""

    def __init__(self) -> None:
        self._history = 2 * SILENCE
        self._concealed = 0

    def decode(self, frame: Frame) -> bytes:
        if frame.mode == LOST:
            return to_pcm(quantise(self._continuation()))
        samples = _samples(frame)
        if self._concealed:
            edge = len(_FADE_IN)
            bridge = self._continuation()[:edge]
            samples = samples.copy()
            samples[:edge] = quantise(samples[:edge] * _FADE_IN + bridge * (1 - _FADE_IN))
            self._concealed = 0
        pcm = to_pcm(samples)
        self._history = self._history[len(SILENCE) :] + pcm
        return pcm

    def close(self) -> None:
        """It holds nothing outside Python."""

    def _continuation(self) -> Signal:
        positions = self._concealed + np.arange(SAMPLES)
        self._concealed += SAMPLES
        history = np.frombuffer(self._history, "<i2").astype(np.float64)
        period = _pitch_period(history)
        gain = np.maximum(1 - positions / _FADE_OUT, 0)
        return np.asarray(history[-period:][positions % period] * gain, np.float64)


def _pitch_period(history: Signal) -> int:
    windows = np.lib.stride_tricks.sliding_window_view(history, SAMPLES)
    earlier = windows[SAMPLES - _PITCH_PERIODS]
    return int(_PITCH_PERIODS[np.abs(earlier - windows[SAMPLES]).sum(axis=1).argmin()])


def _samples(frame: Frame) -> Samples:
    if frame.coding is Coding.PCM:
        return from_pcm(frame.data)
    return expand(frame.coding, frame.data[:SAMPLES].ljust(SAMPLES, SILENT_OCTET[frame.coding]))
