"""Radio voices in the signal path, with vocoders that work, fail or are absent."""

import sys

from iwf.adapter import Voice
from iwf.codecs.frames import SILENCE, AcceptedCoding, Coding
from iwf.media.engine.core import COMPLAINT_INTERVAL
from tests.media.engine import EngineCase, Far
from tests.support.speech import convert, need_amr_wb, pcm_frames, vowel
from tests.vocoder.support import Numbering, coded, install, plain


class Delaying(Numbering):
    delay = 2


class Panic(BaseException):
    """As a library written in Rust raises."""


def panic(*_):
    raise Panic("a bug")


IMBE, AMBE2, PCM, PCMU = Coding.IMBE, Coding.AMBE2, Coding.PCM, Coding.PCMU


def imbe(*numbers):
    return [number and coded(Voice.IMBE, number) for number in numbers]


class ConversionCase(EngineCase):
    def use(self, **plugins):
        install(self, **plugins)
        self.begin()


class WorkingTests(ConversionCase):
    def test_the_same_voice_passes_untouched_with_or_without_a_vocoder(self):
        for plugins in ({}, {"fake": Numbering}):
            self.use(**plugins)
            self.assertEqual(self.burst(IMBE, imbe(1, None, 3), IMBE), [imbe(1, None, 3)])
            self.assertEqual((self.codecs.decoded, self.logged), (0, []))

    def test_one_decoding_and_one_encoding_a_voice_serve_all_listeners(self):
        self.use(fake=Numbering)
        heard = self.burst(IMBE, imbe(1, None, 3), *[AMBE2, PCM, IMBE] * 5)
        numbers = (1, Numbering.CONCEALED, 3)
        expected = [[coded(Voice.AMBE2, n) for n in numbers], list(map(plain, numbers)), imbe(1, None, 3)]
        self.assertEqual(heard, expected * 5)
        self.assertEqual((self.codecs.decoded, self.codecs.encoded, self.codecs.live), (3, 6, 0))

    def test_the_tail_is_flushed_only_for_those_who_have_one(self):
        self.use(fake=Delaying)
        voiced, narrow = self.burst(PCM, map(plain, (1, 2, 3)), IMBE, PCMU)
        self.assertEqual(([frame[0] for frame in voiced], len(narrow)), ([0, 0, 1, 2, 3], 3))

    def test_the_tail_of_the_resampler_goes_through_the_vocoder_too(self):
        need_amr_wb()
        self.use(fake=Delaying)
        talker = Far(self)
        burst = self.new_burst(talker.stream)
        voiced, narrow = self.hear(burst, IMBE), self.hear(burst, PCM)
        talker.speak(convert(pcm_frames(vowel(5)), AcceptedCoding(Coding.AMR_WB)))
        self.finish(burst)
        self.assertEqual(
            ([frame[0] for frame in voiced[2:]], len(narrow)), ([frame[0] for frame in narrow], 7)
        )

    def test_stopping_closes_a_vocoder_in_mid_burst(self):
        self.use(fake=Numbering)
        self.hear(self.new_burst(self.radio(IMBE, imbe(1))), AMBE2)
        self.advance(0.1)
        self.assertEqual(self.codecs.live, 2)
        self.pool.stop()
        self.assertEqual(self.codecs.live, 0)


class FailingTests(ConversionCase):
    def test_with_no_vocoder_listeners_get_silence_and_the_burst_says_why(self):
        self.use()
        heard = self.burst(IMBE, imbe(1, 2), PCM, IMBE)
        self.assertEqual(
            (heard, self.last.no_audio), ([[SILENCE] * 2, imbe(1, 2)], "no vocoder is installed for IMBE")
        )
        self.assertEqual(self.burst(PCM, vowel(2), AMBE2), [[Voice.AMBE2.silence] * 2])

    def test_the_reason_is_logged_once_in_an_interval(self):
        self.use()
        line = "A talker is not heard: no vocoder is installed for IMBE"
        for wait, expected in ((0, [line]), (COMPLAINT_INTERVAL - 1, []), (1, [line])):
            self.advance(wait)
            self.burst(IMBE, imbe(1, 2, 3), PCM)
            self.assertEqual(self.logged, expected)

    def test_whatever_a_vocoder_does_wrong_becomes_silence(self):
        faults = {
            "a bug": panic,
            "ZeroDivisionError": lambda *_: 1 / 0,
            "no licence": lambda *_: sys.exit("no licence"),
            "5 bytes": lambda *_: bytes(5),
            "NoneType": lambda *_: None,
        }
        for reason, fault in faults.items():
            self.use(bad=type("Bad", (Numbering,), {"encode": fault, "decode": fault}))
            self.assertEqual(self.burst(IMBE, imbe(1, 2), PCM), [[SILENCE] * 2])
            self.assertEqual([reason in line for line in self.logged], [True])
            voiced, narrow = self.burst(PCM, vowel(2), AMBE2, PCMU)
            self.assertEqual(voiced, [Voice.AMBE2.silence] * 2)
            self.assertEqual(
                narrow, [each.data for each in convert(pcm_frames(vowel(2)), AcceptedCoding(PCMU))]
            )

    def test_one_that_cannot_be_made_or_closed(self):
        for step, expected in (("__init__", SILENCE), ("close", plain(1))):
            self.use(bad=type("Bad", (Numbering,), {step: panic}))
            self.assertEqual(self.burst(IMBE, imbe(1), PCM), [[expected]])
            self.assertEqual((["a bug" in line for line in self.logged], self.codecs.live), ([True], 0))

    def test_one_bad_frame_costs_only_that_frame(self):
        self.use(bad=type("Bad", (Numbering,), {"decode": lambda _, frame: plain(6 // (frame[0] - 1))}))
        self.assertEqual(self.burst(IMBE, imbe(2, 1, 3), PCM), [[plain(6), SILENCE, plain(3)]])
