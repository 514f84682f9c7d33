"""What simulated talkers say, and how simulated listeners know that they have heard it."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from iwf.adapter import Voice
from iwf.codecs.frames import SAMPLES
from iwf.codecs.wav import read_wav
from iwf.media import vocoders
from iwf.media.settings import MediaSettings

_RATE = 8000
_AUDIBLE = 1000
"""Of 32767. A sample beyond this is neither silence nor a codec's noise."""


def chimes(hertz: int, frames_each: int = 16) -> list[bytes]:
    """Three, rising."""
    time = np.arange(frames_each * SAMPLES) / _RATE
    notes = [np.sin(2 * np.pi * hertz * step * time) * np.exp(-8 * time) for step in (1, 1.25, 1.5)]
    pcm = (12000 * np.concatenate(notes)).astype("<i2").tobytes()
    return [pcm[at : at + 2 * SAMPLES] for at in range(0, len(pcm), 2 * SAMPLES)]


def voice(text: str, hertz: int, scratch: Path) -> list[bytes]:
    """The text as espeak-ng speaks it, or chimes where that is not installed. This blocks."""
    if espeak := shutil.which("espeak-ng"):
        with suppress(OSError, ValueError, subprocess.SubprocessError):
            file = scratch / "voice.wav"
            # Its audio library would otherwise leave a folder in the system's temporary directory.
            environment = {**os.environ, "PULSE_RUNTIME_PATH": str(scratch)}
            subprocess.run(
                [espeak, "-w", file, text], env=environment, check=True, timeout=10, capture_output=True
            )
            return read_wav(file)
    return chimes(hertz)


def encoded(words: Sequence[bytes], kind: Voice, media: MediaSettings) -> tuple[list[bytes], str | None]:
    """With the reason, if the frames are silence for want of a vocoder that works."""
    complaints: list[str] = []
    with closing(vocoders.VoiceCoder(kind, vocoders.available(media).get(kind), complaints.append)) as coder:
        frames = [coder.encode(pcm, None).data for pcm in words]
    if complaints:
        return [kind.silence] * len(words), complaints[0]
    return frames, None


def is_audible(pcm: bytes) -> bool:
    return bool(np.frombuffer(pcm, "<i2").max(initial=0) > _AUDIBLE)
