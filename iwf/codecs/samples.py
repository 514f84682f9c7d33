"""Frames as arrays of samples, and conversion between 8 and 16 kHz."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iwf.codecs.frames import SAMPLES, SILENCE

Samples = NDArray[np.int16]
Signal = NDArray[np.float64]

# A Kaiser-windowed low-pass at 16 kHz: flat to 3.5 kHz, 60 dB down from 4.1 kHz, 3 ms of delay.
_TAPS = 97
_CUTOFF = 3800 / 16000
_WINDOWED = np.sinc(2 * _CUTOFF * (np.arange(_TAPS) - _TAPS // 2)) * np.kaiser(_TAPS, 5.8)
_LOW_PASS = _WINDOWED / _WINDOWED.sum()

_PCM = np.dtype("<i2")
# As arrays, because numpy takes longer to convert a number than to clip a frame.
_LOWEST, _HIGHEST = np.array(-32768, np.float32), np.array(32767, np.float32)
_BLOCKS = 10


def from_pcm(data: bytes) -> Samples:
    """Exactly one frame, whatever the length of `data`. It is read-only."""
    return np.frombuffer((data + SILENCE)[: len(SILENCE)], _PCM)


def to_pcm(samples: Samples) -> bytes:
    return samples.astype(_PCM, copy=False).tobytes()


def quantise(signal: NDArray[np.floating[Any]]) -> Samples:
    samples: Samples = np.rint(np.minimum(np.maximum(signal, _LOWEST), _HIGHEST)).astype(np.int16)
    return samples


class RateChange:
    """The low-pass as a matrix, from a block of input and what came before it to a block of output.

    One product does a frame of many streams.
    It leaves out the zeros of upsampling and the discards of downsampling.
    """

    def __init__(self, step_in: int, step_out: int) -> None:
        """The steps are the distances between samples, at 16 kHz."""
        block = 2 * SAMPLES // _BLOCKS
        self.no_history = bytes(_PCM.itemsize * (_TAPS - 1) // step_in)
        inputs, outputs = np.arange(1 - _TAPS, block, step_in), np.arange(0, block, step_out)
        lags = outputs - inputs[:, np.newaxis]
        taps = np.where((lags >= 0) & (lags < _TAPS), _LOW_PASS[lags % _TAPS], 0)
        self._matrix = (step_in * taps).astype(np.float32)
        self._block = block // step_in

    def convert(self, signals: Sequence[bytes]) -> list[bytes]:
        """Each is one stream's frame as PCM, behind as much of its last frame as `no_history` is long."""
        samples = np.frombuffer(b"".join(signals), _PCM).reshape(len(signals), -1)
        rows, step = samples.strides
        shape = len(signals), _BLOCKS, len(self._matrix)
        windows = np.ndarray(shape, _PCM, samples.data, 0, (rows, step * self._block, step))
        pcm = to_pcm(quantise(windows.astype(np.float32).reshape(-1, shape[2]) @ self._matrix))
        size = len(pcm) // len(signals)
        return [pcm[at : at + size] for at in range(0, len(pcm), size)]


UP, DOWN = RateChange(2, 1), RateChange(1, 2)
