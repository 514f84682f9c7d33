"""Something for the demo's talkers to say."""

import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np

from iwf.codecs.frames import SAMPLES
from iwf.codecs.wav import read_wav

_RATE = 8000


def voice(text: str, hertz: int, scratch: Path) -> list[bytes]:
    """The text as espeak-ng speaks it, or three chimes where that is not installed. This blocks."""
    if espeak := shutil.which("espeak-ng"):
        with suppress(OSError, ValueError, subprocess.SubprocessError):
            file = scratch / "voice.wav"
            subprocess.run([espeak, "-w", file, text], check=True, timeout=10, capture_output=True)
            return read_wav(file)
    time = np.arange(16 * SAMPLES) / _RATE
    notes = [np.sin(2 * np.pi * hertz * step * time) * np.exp(-8 * time) for step in (1, 1.25, 1.5)]
    pcm = (12000 * np.concatenate(notes)).astype("<i2").tobytes()
    return [pcm[at : at + 2 * SAMPLES] for at in range(0, len(pcm), 2 * SAMPLES)]
