"""Coders for PCM and G.711, with the loss concealment that those formats lack."""

import numpy as np

from iwf.codecs.frames import LOST, SAMPLES, Coding, Frame
from iwf.codecs.g711 import G711
from iwf.codecs.samples import Samples, Signal, from_pcm, quantise, to_pcm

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

    def encode(self, samples: Samples, mode: int | None) -> Frame:
        data = to_pcm(samples) if self._coding is Coding.PCM else compress(self._coding, samples)
        return Frame(self._coding, data)

    def close(self) -> None:
        """It holds nothing outside Python."""


class NarrowbandDecoder:
    """Fills a loss by repeating the last pitch period, fading to silence in 60 ms."""

    def __init__(self) -> None:
        self._history: Signal = np.zeros(2 * SAMPLES)
        self._concealed = 0

    def decode(self, frame: Frame) -> Samples:
        if frame.mode == LOST:
            return quantise(self._continuation())
        samples = _samples(frame)
        if self._concealed:
            edge = len(_FADE_IN)
            bridge = self._continuation()[:edge]
            samples = samples.copy()
            samples[:edge] = quantise(samples[:edge] * _FADE_IN + bridge * (1 - _FADE_IN))
            self._concealed = 0
        self._history = np.concatenate((self._history[SAMPLES:], samples))
        return samples

    def close(self) -> None:
        """It holds nothing outside Python."""

    def _continuation(self) -> Signal:
        positions = self._concealed + np.arange(SAMPLES)
        self._concealed += SAMPLES
        period = self._pitch_period()
        gain = np.maximum(1 - positions / _FADE_OUT, 0)
        return np.asarray(self._history[-period:][positions % period] * gain, np.float64)

    def _pitch_period(self) -> int:
        windows = np.lib.stride_tricks.sliding_window_view(self._history, SAMPLES)
        earlier = windows[SAMPLES - _PITCH_PERIODS]
        return int(_PITCH_PERIODS[np.abs(earlier - windows[SAMPLES]).sum(axis=1).argmin()])


def _samples(frame: Frame) -> Samples:
    if frame.coding is Coding.PCM:
        return from_pcm(frame.data)
    return expand(frame.coding, frame.data[:SAMPLES].ljust(SAMPLES, SILENT_OCTET[frame.coding]))
