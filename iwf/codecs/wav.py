"""WAV files to and from the radios' PCM frames. These calls block."""

import io
import os
import struct
import wave
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from iwf.codecs.frames import SAMPLES, SILENCE
from iwf.codecs.samples import Signal, quantise, to_pcm

_RATE = 8000
_RATES = range(1000, 384_001)
_LONGEST_SECONDS = 600
_LARGEST_FILE = 256 << 20
_FORMAT = struct.Struct("<HHIIHH")
_INTEGER_PCM = 1
_EXTENSIBLE = 0xFFFE
_SUBFORMAT = slice(24, 26)
# In Hz. The spectrum is faded out between here and 4 kHz, because a sharp edge would ring.
_FLAT_TO = 3700


def read_wav(path: str | os.PathLike[str]) -> list[bytes]:
    """Mixed down and resampled, with the last frame filled up. Raises ValueError or OSError."""
    with Path(path).open("rb") as file:
        content = file.read(_LARGEST_FILE + 1)
    try:
        signal, rate = _parse(content)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    pcm = to_pcm(quantise(_resample(signal, rate)))
    return [pcm[at : at + 2 * SAMPLES].ljust(len(SILENCE), b"\0") for at in range(0, len(pcm), 2 * SAMPLES)]


def write_wav(path: str | os.PathLike[str], frames: Iterable[bytes]) -> None:
    Path(path).write_bytes(as_wav(frames))


def as_wav(frames: Iterable[bytes]) -> bytes:
    file = io.BytesIO()
    with wave.open(file, "wb") as output:
        output.setnchannels(1)
        output.setsampwidth(2)
        output.setframerate(_RATE)
        output.writeframes(b"".join(frames))
    return file.getvalue()


def _parse(content: bytes) -> tuple[Signal, int]:
    """By hand, because `wave` refuses the extensible header of 24-bit files before Python 3.12."""
    if content[:4] != b"RIFF" or content[8:12] != b"WAVE":
        raise ValueError("not a WAV file")
    if len(content) > _LARGEST_FILE:
        raise ValueError(f"larger than {_LARGEST_FILE >> 20} MiB")
    header, data = _chunk(content, b"fmt "), _chunk(content, b"data")
    if len(header) < _FORMAT.size:
        raise ValueError("the format chunk is cut short")
    kind, channels, rate, _, _, bits = _FORMAT.unpack_from(header)
    if kind == _EXTENSIBLE:
        kind = int.from_bytes(header[_SUBFORMAT], "little")
    if kind != _INTEGER_PCM or bits not in (8, 16, 24, 32):
        raise ValueError("not integer PCM of 8, 16, 24 or 32 bits; save it as 16-bit PCM")
    if not channels or rate not in _RATES:
        raise ValueError(f"cannot use {channels} channels at {rate} Hz")
    width = bits // 8
    length = len(data) // (width * channels)
    if length > _LONGEST_SECONDS * rate:
        raise ValueError(f"longer than {_LONGEST_SECONDS // 60} minutes")
    octets = np.frombuffer(data, np.uint8, length * channels * width).reshape(length, channels, width)
    # Only the top two octets matter. Eight-bit samples alone are unsigned.
    if width == 1:
        return (octets[..., 0].mean(axis=1) - 128) * 256, rate
    return octets[..., -1].view(np.int8).mean(axis=1) * 256 + octets[..., -2].mean(axis=1), rate


def _chunk(content: bytes, name: bytes) -> bytes:
    """A size past the end is let through: programs that write to a pipe cannot know it."""
    at = 12
    while at + 8 <= len(content):
        size = int.from_bytes(content[at + 4 : at + 8], "little")
        if content[at : at + 4] == name:
            return content[at + 8 : at + 8 + size]
        at += 8 + size + size % 2
    raise ValueError(f"there is no {name.decode().strip()} chunk")


def _resample(signal: Signal, rate: int) -> Signal:
    if rate == _RATE:
        return signal
    # Whole seconds make the ratio exact, and the spare one keeps the end from wrapping round.
    seconds = len(signal) // rate + 2
    spectrum = np.fft.rfft(signal, seconds * rate)[: seconds * _RATE // 2 + 1]
    spectrum *= np.interp(np.arange(len(spectrum)) / seconds, (_FLAT_TO, _RATE / 2), (1, 0))
    resampled = np.fft.irfft(spectrum, seconds * _RATE) * (_RATE / rate)
    return np.asarray(resampled[: round(len(signal) * _RATE / rate)], np.float64)
