"""Speech to test with, and a measure of how much of it survives. PCM here is 8 kHz, 16 bits, mono."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from twisted.trial.unittest import SkipTest

from iwf.codecs.amr_wb import missing_packages
from iwf.codecs.frames import Coding, Frame
from iwf.codecs.wav import read_wav
from iwf.media import vocoders
from iwf.media.engine.transcoder import CodecCounts, EncoderTarget, Transcoder
from iwf.media.settings import MediaSettings

RATE = 8000
SENTENCE = "Engine four to control. We are at the north bridge, and need two more crews and an ambulance."


def need_amr_wb():
    """Skips the calling test where the AMR-WB libraries are absent."""
    if missing := missing_packages():
        raise SkipTest(f"AMR-WB is not installed ({', '.join(missing)})")


def need_tool(name):
    if shutil.which(name) is None:
        raise SkipTest(f"{name} is not installed")


@functools.cache
def spoken(text=SENTENCE):
    """The text as 20 ms PCM frames. Skips the calling test where espeak-ng is absent."""
    need_tool("espeak-ng")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        subprocess.run(["espeak-ng", "-w", path, text], check=True, timeout=30)
        return tuple(read_wav(path))


def tone(frames, hertz=440, level=8000):
    """So many 20 ms PCM frames of a sine."""
    signal = level * np.sin(2 * np.pi * hertz * np.arange(160 * frames) / RATE)
    return [part.tobytes() for part in np.rint(signal).astype("<i2").reshape(frames, 160)]


def vowel(frames):
    """A warbling buzz, which needs no tool and which a speech codec takes for a voice."""
    time = np.arange(160 * frames) / RATE
    phase = 2 * np.pi * (125 * time + np.sin(2 * np.pi * 3 * time))
    signal = sum(4000 / harmonic * np.sin(harmonic * phase) for harmonic in range(1, 25))
    return [part.tobytes() for part in signal.astype("<i2").reshape(frames, 160)]


def pcm_frames(chunks):
    return [Frame(Coding.PCM, chunk) for chunk in chunks]


def samples(frames):
    """One array from PCM frames, given as bytes or as `Frame`s."""
    return np.frombuffer(b"".join(getattr(frame, "data", frame) for frame in frames), "<i2").astype(float)


def loudness(frames):
    return float(np.sqrt(np.mean(samples(frames) ** 2)))


def convert(frames, wanted, **settings):
    """What one listener hears of a whole burst."""
    media, frames = MediaSettings(**settings), list(frames)
    if all(map(wanted.fits, frames)):
        return frames
    transcoder = Transcoder(media.dtx, CodecCounts(), vocoders.available(media), lambda reason: None)
    target = EncoderTarget.choose(wanted, media.amr_wb_mode)
    made = [Transcoder.convert_all([(transcoder, frame, [target], ())])[0] for frame in frames]
    made += transcoder.tail()
    transcoder.close()
    return [each[target] for each in made]


def stoi(source, heard):
    """Intelligibility from 0 to 1. Delay is taken out first, and speech that is missing counts against it."""
    # Imported here because they take a second to load, and few tests need them.
    import pystoi
    from scipy.signal import correlate

    clean, other = samples(source), samples(heard)
    delay = int(np.abs(correlate(other, clean)).argmax()) - len(clean) + 1
    aligned = np.pad(other, (max(-delay, 0), len(clean)))[max(delay, 0) :][: len(clean)]
    return float(pystoi.stoi(clean, aligned, RATE))
