"""The codec libraries with none of the service's code around them: the speech to send, and their own cost."""

import ctypes
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import blip25_vocoder as blip25
import numpy as np
from attrs import frozen

from benchmarks.stage.stage import program
from iwf.codecs.wav import read_wav

FRAME = 0.02

_SENTENCE = "Engine four to control. We are at the north bridge, and need two more crews and an ambulance."
# Whole pairs of LDUs, so that the speech can go round and round.
_FRAMES = 14 * 18
_MODE = 8
_BITS = 477


class _Libraries:
    """A fresh encoder and decoder of each kind."""

    def __init__(self) -> None:
        encoder, decoder = ctypes.CDLL("libvo-amrwbenc.so.0"), ctypes.CDLL("libopencore-amrwb.so.0")
        encoder.E_IF_init.restype = decoder.D_IF_init.restype = ctypes.c_void_p
        encoding, decoding = ctypes.c_void_p(encoder.E_IF_init()), ctypes.c_void_p(decoder.D_IF_init())
        self.output = output = ctypes.create_string_buffer(640)
        self.encode_amr: Callable[[object], int] = lambda pcm: encoder.E_IF_encode(
            encoding, _MODE, pcm, output, 0
        )
        self.decode_amr = lambda frame: decoder.D_IF_decode(decoding, frame, output, 0)
        self.encode_imbe = blip25.Vocoder(blip25.Rate.FULL_RATE_4400X4400).encode_pcm
        self.decode_imbe = blip25.Vocoder(blip25.Rate.FULL_RATE_4400X4400).decode_bits


@frozen
class Speech:
    """One sentence in frames of 20 ms."""

    narrow: Any
    wide: Any
    imbe: list[bytes]
    amr: list[bytes]
    """In the storage format of RFC 4867 5.3."""

    @property
    def payloads(self) -> list[bytes]:
        """RFC 4867 4.3: no mode request, one frame's entry, its bits, and one of padding."""
        entry = 0b1111_0_0000_1 | _MODE << 1
        return [((entry << _BITS | int.from_bytes(each[1:]) >> 3) << 1).to_bytes(61) for each in self.amr]


@cache
def speech() -> Speech:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        subprocess.run([program("espeak-ng"), "-w", path, _SENTENCE], check=True, timeout=60)
        signal = np.resize(np.frombuffer(b"".join(read_wav(path)), "<i2"), 160 * _FRAMES)
    # No microphone gives digital silence, and it would look like the padding of an LDU.
    noisy = 0.8 * signal + np.random.default_rng(1).normal(0, 60, len(signal))
    narrow = noisy.astype(np.int16).reshape(_FRAMES, -1)
    wide = (2 * np.fft.irfft(np.fft.rfft(noisy), 2 * len(noisy))).astype(np.int16).reshape(_FRAMES, -1)
    libraries, amr = _Libraries(), []
    for frame in wide:
        size = libraries.encode_amr(ctypes.create_string_buffer(frame.tobytes()))
        amr.append(libraries.output.raw[:size])
    return Speech(narrow, wide, [libraries.encode_imbe(frame) for frame in narrow], amr)


def cost_towards_mcptt(passes: int) -> float:
    """Seconds of CPU for one frame."""
    libraries, spoken = _Libraries(), speech()
    wide = [ctypes.create_string_buffer(frame.tobytes()) for frame in list(spoken.wide) * passes]
    return _cost(libraries.decode_imbe, spoken.imbe * passes, libraries.encode_amr, wide)


def cost_towards_p25(passes: int) -> float:
    libraries, spoken = _Libraries(), speech()
    return _cost(
        libraries.decode_amr, spoken.amr * passes, libraries.encode_imbe, list(spoken.narrow) * passes
    )


def _cost(
    decode: Callable[[bytes], object], coded: list[bytes], encode: Callable[[Any], object], plain: list[Any]
) -> float:
    before = time.thread_time()
    for frame, samples in zip(coded, plain, strict=True):
        decode(frame)
        encode(samples)
    return (time.thread_time() - before) / len(coded)
