"""Speech whose frames can be told apart, even after G.711."""

from collections.abc import Sequence

import numpy as np

from iwf.codecs.vocoder import Voice

LONGEST = 54
_TONES = 8000 * np.sin(np.outer(300 + 50 * np.arange(LONGEST), np.arange(160)) * 2 * np.pi / 8000)
_TOLERANCE = 0.1 * float(np.linalg.norm(_TONES[0]))


def numbered_frames(voice: Voice | None, count: int = LONGEST) -> list[bytes]:
    if voice is None:
        return [tone.astype("<i2").tobytes() for tone in _TONES[:count]]
    # The last byte stays clear, because it may be padding.
    return [bytes([number + 1]) * (len(voice.silence) - 1) + b"\0" for number in range(count)]


def number_of(voice: Voice | None, frame: bytes | None) -> int | None:
    """None for anything else, such as silence or signalling tones."""
    if voice is not None:
        known = numbered_frames(voice)
        return known.index(frame) if frame in known else None
    if frame is None or len(frame) != 2 * _TONES.shape[1]:
        return None
    distances = np.linalg.norm(_TONES - np.frombuffer(frame, "<i2"), axis=1)
    return int(distances.argmin()) if distances.min() < _TOLERANCE else None


def numbers_in(voice: Voice | None, frames: Sequence[bytes | None]) -> list[int | None]:
    """From the first numbered frame to the last."""
    numbers = [number_of(voice, frame) for frame in frames]
    found = [index for index, number in enumerate(numbers) if number is not None]
    return numbers[found[0] : found[-1] + 1] if found else []
