"""Radio voices in the signal path, with vocoders that work, fail or are absent."""

import sys

from twisted.internet.task import Clock
from twisted.logger import capturedLogs, formatEvent
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Voice
from iwf.base.workers import InlineWorker
from iwf.codecs.frames import RADIO, SILENCE, AcceptedCoding, Coding, Frame
from iwf.media.codec_pool import COMPLAINT_INTERVAL, CodecPool, CodecWorker
from iwf.media.distributor import BurstDistributor
from iwf.media.settings import MediaSettings
from tests.media.test_speech import HeldPool
from tests.support.speech import convert, need_amr_wb, pcm_frames, vowel
from tests.vocoder.support import AMBE2, IMBE, Numbering, coded, install, plain


class Delaying(Numbering):
    delay = 2


class Panic(BaseException):
    """As a library written in Rust raises."""


def panic(*_):
    raise Panic("a bug")


def imbe(*numbers):
    return [Frame.coded(Voice.IMBE, number and coded(Voice.IMBE, number)) for number in numbers]


def data(frames):
    return [frame.data for frame in frames]


class ConversionCase(SynchronousTestCase):
    def use(self, pool=None, **plugins):
        install(self, **plugins)
        self.clock = Clock()
        self.codecs = CodecPool(MediaSettings(), [CodecWorker(pool or InlineWorker())], self.clock.seconds)

    def burst(self, frames, *wishes):
        """What each listener hears. What was logged meanwhile is left in `logged`."""
        speech, heard = BurstDistributor(self.codecs), [[] for _ in wishes]
        for wanted, ears in zip(wishes, heard, strict=True):
            speech.listen(lambda wanted=wanted: wanted, ears.append)
        with capturedLogs() as events:
            for frame in frames:
                speech.feed(frame)
            self.finished = speech.finish()
        self.logged = [formatEvent(event) for event in events]
        return heard


class WorkingTests(ConversionCase):
    def test_the_same_voice_passes_untouched_with_or_without_a_vocoder(self):
        for plugins in ({}, {"fake": Numbering}):
            self.use(**plugins)
            self.assertEqual(self.burst(imbe(1, None, 3), IMBE), [imbe(1, None, 3)])
            self.assertEqual((self.codecs.decoded, self.logged), (0, []))

    def test_one_decoding_and_one_encoding_a_voice_serve_all_listeners(self):
        self.use(fake=Numbering)
        heard = self.burst(imbe(1, None, 3), *[AMBE2, RADIO, IMBE] * 5)
        numbers = (1, Numbering.CONCEALED, 3)
        expected = [
            [coded(Voice.AMBE2, n) for n in numbers],
            list(map(plain, numbers)),
            data(imbe(1, None, 3)),
        ]
        self.assertEqual(list(map(data, heard)), expected * 5)
        self.assertEqual((self.codecs.decoded, self.codecs.encoded, self.codecs.live), (3, 6, 0))

    def test_a_frame_of_the_wrong_length_is_lost(self):
        for wrong in (b"", Voice.AMBE2.silence, bytes(12)):
            self.assertEqual(Frame.coded(Voice.IMBE, wrong), Frame.lost(Coding.IMBE))

    def test_the_tail_is_flushed_only_for_those_who_have_one(self):
        self.use(fake=Delaying)
        voiced, narrow = self.burst(pcm_frames(map(plain, (1, 2, 3))), IMBE, AcceptedCoding(Coding.PCMU))
        self.assertEqual(([frame.data[0] for frame in voiced], len(narrow)), ([0, 0, 1, 2, 3], 3))

    def test_the_tail_of_the_resampler_goes_through_the_vocoder_too(self):
        need_amr_wb()
        self.use(fake=Delaying)
        wide = convert(pcm_frames(vowel(5)), AcceptedCoding(Coding.AMR_WB))
        voiced, narrow = self.burst(wide, IMBE, RADIO)
        self.assertEqual([frame.data[0] for frame in voiced[2:]], [frame.data[0] for frame in narrow])

    def test_a_vocoder_is_made_and_closed_by_the_workers(self):
        steps, pool = [], HeldPool()

        class Watched(Numbering):
            def __init__(self, voice):
                super().__init__(voice)
                steps.append("made")

            def close(self):
                steps.append("closed")

        self.use(pool, fake=Watched)
        self.burst(imbe(1), RADIO)
        self.assertEqual(steps, [])
        while not self.finished.called:
            pool.jobs.pop(0).callback(None)
        self.assertEqual(steps, ["made"])
        pool.work()
        self.assertEqual((steps, self.codecs.live), (["made", "closed"], 0))

    def test_stopping_closes_a_vocoder_in_mid_burst(self):
        self.use(fake=Numbering)
        speech = BurstDistributor(self.codecs)
        speech.listen(lambda: AMBE2, lambda frame: None)
        speech.feed(*imbe(1))
        self.assertEqual(self.codecs.live, 2)
        self.codecs.stop()
        self.assertEqual(self.codecs.live, 0)


class FailingTests(ConversionCase):
    def test_with_no_vocoder_listeners_get_silence(self):
        self.use()
        heard = self.burst(imbe(1, 2), RADIO, AMBE2, IMBE)
        self.assertEqual(list(map(data, heard)), [[SILENCE] * 2, [Voice.AMBE2.silence] * 2, data(imbe(1, 2))])

    def test_the_reason_is_logged_once_in_an_interval(self):
        self.use()
        line = "Silence stands in for IMBE: no vocoder is installed for IMBE"
        for wait, expected in ((0, [line]), (COMPLAINT_INTERVAL - 1, []), (1, [line])):
            self.clock.advance(wait)
            self.burst(imbe(1, 2, 3), RADIO)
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
            self.assertEqual(data(*self.burst(imbe(1, 2), RADIO)), [SILENCE] * 2)
            self.assertEqual([reason in line for line in self.logged], [True])
            voiced, narrow = self.burst(pcm_frames(vowel(2)), AMBE2, AcceptedCoding(Coding.PCMU))
            self.assertEqual(data(voiced), [Voice.AMBE2.silence] * 2)
            self.assertEqual(narrow, convert(pcm_frames(vowel(2)), AcceptedCoding(Coding.PCMU)))

    def test_one_that_cannot_be_made_or_closed(self):
        for step, expected in (("__init__", SILENCE), ("close", plain(1))):
            self.use(bad=type("Bad", (Numbering,), {step: panic}))
            self.assertEqual(data(*self.burst(imbe(1), RADIO)), [expected])
            self.assertEqual((["a bug" in line for line in self.logged], self.codecs.live), ([True], 0))

    def test_one_bad_frame_costs_only_that_frame(self):
        self.use(bad=type("Bad", (Numbering,), {"decode": lambda _, frame: plain(6 // (frame[0] - 1))}))
        self.assertEqual(data(*self.burst(imbe(2, 1, 3), RADIO)), [plain(6), SILENCE, plain(3)])
