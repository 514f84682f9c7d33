"""MDC-1200: the code, the modulator and the demodulator."""

import wave as wav

import numpy as np
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import G711
from iwf_analog import mdc_code
from iwf_analog.mdc_code import MdcMessage
from iwf_analog.mdc_modem import Demodulator, modulate
from tests.analog import tones
from tests.analog.gateway import decoded
from tests.analog.tones import ALARM, LEADING_ID, as_frames, block, burst, on_air, silence, stepped_wave, wave
from tests.support.shared import shared
from tests.support.speech import samples

ON_AIR = "08162c2b001f22000c12102c2c04"


def successes(tries, snr, law=None, tilt=0.0, seed=1, sender=wave):
    """How many bursts are read rightly, and how many as something else."""
    random, right, wrong = np.random.default_rng(seed), 0, 0
    for _ in range(tries):
        kind, unit, frames = tones.random_try(random, snr, tilt, sender)
        if law:
            frames = [law.expand(law.compress(np.frombuffer(frame, "<i2"))).tobytes() for frame in frames]
        found = decoded(frames)
        right += found == [(kind, unit)]
        wrong += any(each != (kind, unit) for each in found)
    return right, wrong


def missed(kind, units, delay=0.0):
    """The units whose clean burst is not read, from a sender whose tones change on whole samples."""
    bursts = ((unit, stepped_wave(on_air(block(kind, unit)), delay=delay)) for unit in units)
    return [unit for unit, signal in bursts if decoded(as_frames(signal)) != [(kind, unit)]]


def soft(bits):
    return np.array([1.0 if bit == "1" else -1.0 for bit in bits])


class CodeTests(SynchronousTestCase):
    def test_the_known_emergency_is_encoded_bit_for_bit(self):
        message = MdcMessage.emergency(0x1234)
        self.assertEqual(message.pack().hex(), "00801234952200")
        self.assertEqual(np.packbits(mdc_code.encode(message)).tobytes().hex(), ON_AIR)

    def test_so_it_is_by_the_tests_own_modulator(self):
        self.assertEqual(f"{int(block(ALARM, 0x1234), 2):028x}", ON_AIR)

    def test_any_one_wrong_bit_and_a_run_of_six_are_corrected(self):
        for start, length in [(at, 1) for at in range(112)] + [(at, 6) for at in range(0, 106, 7)]:
            bits = soft(block(ALARM, 0x1234))
            bits[start : start + length] *= -1
            self.assertEqual(mdc_code.decode(bits), MdcMessage.emergency(0x1234), (start, length))

    def test_random_bits_are_refused(self):
        random = np.random.default_rng(1)
        self.assertEqual({mdc_code.decode(random.normal(size=112)) for _ in range(100)}, {None})

    def test_the_last_byte_may_be_anything(self):
        self.assertEqual(mdc_code.decode(soft(block(LEADING_ID, 7, last=0x76))), MdcMessage.identity(7))


class ModemTests(SynchronousTestCase):
    def test_our_burst_is_the_wave_of_the_tests_own_modulator(self):
        ours = samples(modulate(MdcMessage.acknowledgement(0x1234), -12))
        theirs = samples(burst(tones.ACKNOWLEDGEMENT, 0x1234))
        self.assertGreater(np.corrcoef(ours, theirs)[0, 1], 0.99)
        self.assertApproximates(np.abs(ours).max(), 8231, 20)

    def test_99_of_100_are_read_at_12_db(self):
        for law in (None, *G711):
            right, wrong = successes(100, 12, law)
            self.assertEqual((right >= 99, wrong), (True, 0), (law, right))

    def test_tones_that_change_on_whole_samples_are_read(self):
        self.assertEqual(missed(ALARM, range(2000, 2040)), [])
        self.assertEqual(successes(40, 6, G711.PCMU, sender=stepped_wave), (40, 0))

    def test_also_if_the_senders_clock_makes_the_phase_wander_within_the_sync_word(self):
        for speed, shift in ((0.995, -5), (1.005, 5)):
            for delay in np.arange(0, 1, 0.125):
                signal = stepped_wave(on_air(block(ALARM, 5)), delay=delay, speed=speed, shift=shift)
                self.assertEqual(decoded(as_frames(signal)), [(ALARM, 5)], (speed, delay))

    def test_so_is_the_sample_of_such_an_alarm(self):
        with wav.open(str(shared("faults/mdc-alarm-2018.wav", "MDC-1200 with stepped tones"))) as sample:
            signal = np.frombuffer(sample.readframes(sample.getnframes()), "<i2")
        self.assertEqual(decoded(as_frames(signal)), [(ALARM, 2018)])

    def test_emphasis_that_is_not_undone_does_no_harm(self):
        self.assertEqual([successes(15, 12, tilt=tilt) for tilt in (-0.95, 0.95)], [(15, 0)] * 2)

    def test_a_clipped_burst_on_an_offset_is_read(self):
        signal = wave(on_air(block(ALARM, 5)), peak=60000).clip(-9000, 9000) + 3000
        self.assertEqual(decoded(as_frames(signal)), [(ALARM, 5)])

    def test_a_burst_that_has_lost_its_preamble_and_its_last_bits_is_read(self):
        self.assertEqual(decoded(as_frames(wave(on_air(block(ALARM, 5))[54:-6]))), [(ALARM, 5)])

    def test_bursts_back_to_back_are_each_read_once(self):
        bits = "".join(on_air(block(LEADING_ID, unit)) for unit in (1, 2, 3))
        self.assertEqual(decoded(as_frames(wave(bits))), [(LEADING_ID, unit) for unit in (1, 2, 3)])

    def test_the_place_of_a_burst_is_known_even_if_it_is_unreadable(self):
        demodulator = Demodulator()
        frames = silence(3) + as_frames(wave(on_air("0110" * 28))) + silence(1)
        [found] = [each for frame in frames for each in demodulator.feed(np.frombuffer(frame, "<i2"))]
        self.assertIsNone(found.message)
        self.assertTrue(420 < found.start < 480 and 480 + 1387 < found.end < 480 + 1447, found)
