"""The software vocoder speaks the bit order of the air."""

import subprocess
import sys

import numpy as np
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Voice
from iwf.codecs.frames import RADIO, SILENCE
from tests.support.shared import shared
from tests.support.speech import RATE, convert, loudness, pcm_frames, samples, vowel
from tests.vocoder.support import AMBE2, IMBE, install, need_blip25

FNE_HEADER = 32
IMBE_IN_LDU = (34, 47, 65, 82, 99, 116, 133, 150, 166)


def recorded(name, direction):
    path = shared(f"reference/transcripts/{name}.txt", "the vocoder against recordings of dvmbridge")
    lines = path.read_text().splitlines()
    return [bytes.fromhex(line.split()[1]) for line in lines if line.startswith(direction)]


def recorded_imbe():
    units = [packet[FNE_HEADER:] for packet in recorded("usrp-dvmbridge-p25", "S>A")[3:8]]
    return [unit[start : start + 11] for unit in units for start in IMBE_IN_LDU]


def recorded_ambe():
    frames = []
    for packet in recorded("usrp-dvmbridge-dmr", "S>A")[2:17]:
        burst = "".join(f"{octet:08b}" for octet in packet[FNE_HEADER + 20 : FNE_HEADER + 53])
        voice = burst[:108] + burst[156:]
        frames += [without_fec(voice[start : start + 72]) for start in (0, 72, 144)]
    return frames


def without_fec(sent):
    """The 49 information bits of DMR's 72, without the help of the vocoder or of an adapter."""
    bits = "".join(sent[4 * (index % 18) + index // 18] for index in range(72))
    state, mask = 16 * int(bits[:12], 2), 0
    for _ in range(12):
        state = (173 * state + 13849) % 65536
        mask = mask << 1 | state >> 15
    return int(f"{bits[:12]}{int(bits[24:36], 2) ^ mask:012b}{bits[47:]}0000000", 2).to_bytes(7)


def share_near_600_hertz(frames):
    signal = samples(frames)
    power = np.abs(np.fft.rfft(signal)) ** 2
    return power[np.abs(np.fft.rfftfreq(len(signal), 1 / RATE) - 600) < 100].sum() / power.sum()


class Blip25Tests(SynchronousTestCase):
    def setUp(self):
        self.plugin = need_blip25()

    def open(self, voice):
        vocoder = self.plugin(voice)
        self.addCleanup(vocoder.close)
        return vocoder

    def decode(self, voice, frames):
        return list(map(self.open(voice).decode, frames))

    def encode(self, voice, frames):
        return list(map(self.open(voice).encode, frames))

    def test_the_standard_silence_frames_are_silent(self):
        self.assertEqual(without_fec(f"{0xB9E881526173002A6B:072b}"), Voice.AMBE2.silence)
        for voice in Voice:
            self.assertLess(loudness(self.decode(voice, [voice.silence] * 20)), 3, voice)

    def test_a_tone_that_dvmbridge_encoded_is_that_tone(self):
        for voice, frames in ((Voice.IMBE, recorded_imbe()), (Voice.AMBE2, recorded_ambe())):
            heard = self.decode(voice, frames)[10:]
            self.assertGreater(share_near_600_hertz(heard), 0.7, voice)
            self.assertGreater(loudness(heard), 1000, voice)

    def test_speech_keeps_its_level_and_the_padding_is_zero(self):
        for voice in Voice:
            frames = self.encode(voice, vowel(30))
            self.assertEqual({len(frame) for frame in frames}, {len(voice.silence)})
            gain = loudness(self.decode(voice, frames)[5:]) / loudness(vowel(30))
            self.assertTrue(0.7 < gain < 1.3, (voice, gain))
        self.assertEqual({frame[-1] & 0x7F for frame in self.encode(Voice.AMBE2, vowel(30))}, {0})

    def test_a_loss_is_bridged_and_a_long_one_fades(self):
        for voice in Voice:
            heard = self.decode(voice, self.encode(voice, vowel(20)) + [None] * 30)
            self.assertGreater(loudness(heard[21:22]), 500, voice)
            self.assertLess(loudness(heard[-5:]), 50, voice)

    def test_the_last_frame_of_a_burst_is_heard(self):
        install(self, blip25=self.plugin)
        for wanted in (IMBE, AMBE2):
            heard = convert(convert(pcm_frames([SILENCE] * 5 + vowel(2)), wanted), RADIO)
            self.assertGreater(loudness(heard[7:]), 1000, wanted)

    def test_it_is_freed_without_complaint_whether_closed_or_not(self):
        program = (
            "from iwf.adapter import Voice; from iwf_blip25 import Blip25Vocoder\n"
            "closed, dropped, kept = all = [Blip25Vocoder(Voice.IMBE) for _ in range(3)]\n"
            "for each in all: each.decode(None)\n"
            "closed.close(); del all, dropped"
        )
        ended = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
        self.assertEqual((ended.returncode, ended.stderr), (0, b""))
