"""Vocoders to test with, and a measure of what is left of speech after a real one."""

from importlib.util import find_spec

import numpy as np
from twisted.trial.unittest import SkipTest

from iwf.adapter import Vocoder, Voice
from iwf.codecs.frames import SAMPLES, AcceptedCoding, Coding
from iwf.media import vocoders
from tests.support.speech import RATE, samples

IMBE, AMBE2 = AcceptedCoding(Coding.IMBE), AcceptedCoding(Coding.AMBE2)


def install(case, **plugins):
    """For the rest of the test, only these vocoders are installed. Call it before making an engine."""
    case.patch(vocoders, "installed", lambda: plugins)


def need_blip25():
    """The software vocoder. Skips the calling test where it is absent."""
    if find_spec("blip25_vocoder") is None:
        raise SkipTest("iwf[vocoder] is not installed")
    from iwf_blip25 import Blip25Vocoder

    return Blip25Vocoder


def coded(voice, number):
    return bytes([number]) * len(voice.silence)


def plain(number):
    return bytes([number]) * 2 * SAMPLES


class Numbering(Vocoder):
    """Turns `plain(n)` into `coded(voice, n)` and back. It conceals a loss as `CONCEALED`."""

    CONCEALED = 99
    voices = frozenset(Voice)

    def __init__(self, voice):
        super().__init__(voice)
        self._held = [0] * self.delay

    def encode(self, pcm):
        self._held.append(pcm[0])
        return coded(self.voice, self._held.pop(0))

    def decode(self, frame):
        return plain(self.CONCEALED if frame is None else frame[0])


def vocoded_stoi(source, heard):
    """As `tests.support.speech.stoi`, but the delay is found from loudness: a vocoder keeps no waveform."""
    import pystoi
    from scipy.signal import correlate

    clean, other = samples(source), samples(heard)
    delay = int(correlate(_envelope(other), _envelope(clean)).argmax()) - len(clean) + 1
    aligned = np.pad(other, (max(-delay, 0), len(clean)))[max(delay, 0) :][: len(clean)]
    return float(pystoi.stoi(clean, aligned, RATE))


def _envelope(signal):
    return np.convolve(np.abs(signal), np.hanning(SAMPLES), "same")
