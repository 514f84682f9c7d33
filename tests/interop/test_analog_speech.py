"""Spoken words and the analogue adapters: what crosses to AMR-WB and back, and what is taken for data."""

import itertools
import time

import numpy as np
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import G711
from iwf.codecs.amr_payload import write_payload
from iwf.codecs.frames import AcceptedCoding, Coding
from iwf.model.floor import FloorRelease
from iwf_analog.mdc_modem import Demodulator
from tests.analog import tones
from tests.analog.gateway import RtpGateway, UsrpGateway
from tests.analog.test_mdc import missed, successes
from tests.analog.world import GRANTING, ChannelCase
from tests.bridge.world import BridgedCase
from tests.interop.test_media_wire import play_in_ffmpeg, storage_frames
from tests.support.speech import SENTENCE, convert, need_amr_wb, pcm_frames, samples, spoken, stoi
from tests.support.world import DISPATCH, FIRE, MEDIC

TEXTS = (
    SENTENCE,
    "Mayday, mayday, mayday! Firefighter down on the second floor, east side. Low on air.",
    "Six, seven, eight, nine, zero. She sells sea shells, and we really need a wheeled stretcher here.",
    "All units, be advised: the highway is closed at junction twelve. Use the old mill road. Over.",
    "Is anybody receiving? Oh, I see. Why, you were only a mile away all along!",
)
TEN_MINUTES = 600 * 8000


def report(name, figure):
    print(f"\n    {name}: {figure}", end=" ")


class Crossing:
    def setUp(self):
        need_amr_wb()
        self.words = spoken()
        super().setUp()
        self.peer.takes_calls(codec="AMR-WB")

    def assertIntelligible(self, heard):
        score = stoi(self.words, heard)
        report("STOI", f"{score:.3f}")
        self.assertGreaterEqual(score, 0.8)

    def assertDispatcherUnderstood(self):
        self.advance(2)
        payloads = self.peer.legs[DISPATCH].heard
        self.assertIntelligible(
            play_in_ffmpeg(frame for payload in payloads for frame in storage_frames(payload, False))
        )

    def test_from_a_radio(self):
        self.gateway.talk(self.words, unit=5004)
        self.assertDispatcherUnderstood()

    def test_from_a_radio_by_voice_detection(self):
        self.reload(lambda config: config["adapters"]["vhf"].update(keying="voice"))
        frames = [*tones.silence(50), *self.words, *tones.silence(50)]
        self.gateway.play(tones.mixed(frames, tones.hiss(len(frames), level=50)))
        self.assertDispatcherUnderstood()

    def test_to_the_radios(self):
        encoded = convert(pcm_frames(self.words), AcceptedCoding(Coding.AMR_WB))
        leg = self.peer.calls_group(MEDIC, FIRE, codec="AMR-WB", floor_control=GRANTING)
        leg.speak([write_payload([frame], octet_aligned=False) for frame in encoded])
        leg.floor(FloorRelease())
        self.advance(2)
        self.assertIntelligible(self.gateway.heard)


class UsrpTests(Crossing, ChannelCase):
    gateway_type = UsrpGateway


class RtpTests(Crossing, ChannelCase):
    gateway_type = RtpGateway


class SipTests(Crossing, BridgedCase):
    pass


def speech_and_noise(random):
    """Sentences at many pitches and levels, clean or in noise, with stretches of noise alone."""
    for text in itertools.cycle(TEXTS):
        words = samples(spoken(text))
        words = np.interp(np.arange(0, len(words), random.uniform(0.7, 2)), np.arange(len(words)), words)
        signal = np.pad(words * 10 ** random.uniform(-1.5, 0.5), (0, 8000))
        noise = np.convolve(random.normal(size=len(signal)), np.hanning(random.integers(3, 9)), "same")
        yield signal + noise * random.choice([0, 30, 300, 3000])


class MdcTests(SynchronousTestCase):
    def test_nothing_is_decoded_or_muted_in_ten_minutes_of_speech_and_noise(self):
        demodulator, found, spent = Demodulator(), [], 0.0
        for signal in speech_and_noise(np.random.default_rng(1)):
            frames = [np.frombuffer(frame, "<i2") for frame in tones.as_frames(signal)]
            began = time.process_time()
            found += [burst for frame in frames for burst in demodulator.feed(frame)]
            spent += time.process_time() - began
            if demodulator.position >= TEN_MINUTES:
                break
        report("microseconds a frame", round(1e6 * spent * 160 / demodulator.position))
        self.assertEqual(found, [])

    def test_99_of_100_are_read_at_12_db(self):
        for law in (None, *G711):
            right, wrong = successes(1000, 12, law, seed=2)
            report(f"of 1000 at 12 dB in {law or 'PCM'}", right)
            self.assertEqual((right >= 990, wrong), (True, 0))

    def test_in_deep_noise_a_burst_is_lost_and_never_misread(self):
        for snr in (0, -2, -4, -6, -8):
            right, wrong = successes(500, snr)
            report(f"of 500 at {snr} dB", right)
            self.assertEqual(wrong, 0)

    def test_so_it_is_with_tones_that_change_on_whole_samples(self):
        for snr in (12, 0, -4, -8):
            right, wrong = successes(500, snr, sender=tones.stepped_wave)
            report(f"of 500 at {snr} dB", right)
            self.assertEqual((right == 500 or snr < 0, wrong), (True, 0))

    def test_no_unit_is_beyond_reading_with_such_tones(self):
        for kind, delay in ((tones.ALARM, 0), (tones.LEADING_ID, 0.4), (tones.TRAILING_ID, 0.7)):
            self.assertEqual(missed(kind, range(2001, 3001), delay), [])
