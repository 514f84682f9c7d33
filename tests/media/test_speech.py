from twisted.internet import reactor
from twisted.internet.defer import Deferred, gatherResults
from twisted.logger import capturedLogs, formatEvent
from twisted.trial.unittest import SynchronousTestCase, TestCase

from iwf.base.workers import InlineWorker
from iwf.codecs import amr_wb
from iwf.codecs.frames import RADIO, SILENCE, AcceptedCoding, Coding, Frame
from iwf.media.codec_pool import CodecPool, CodecWorker, missing_packages
from iwf.media.distributor import BurstDistributor
from iwf.media.settings import MediaSettings
from tests.media.legs import COMFORT, amr
from tests.support.speech import convert, loudness, need_amr_wb, pcm_frames, tone, vowel

WIDE, MU, A = AcceptedCoding(Coding.AMR_WB), AcceptedCoding(Coding.PCMU), AcceptedCoding(Coding.PCMA)


def modes(*allowed):
    return AcceptedCoding(Coding.AMR_WB, frozenset(allowed))


class HeldPool:
    """A pool whose jobs run only when the test says so."""

    def __init__(self):
        self.jobs = []

    def run(self, job):
        self.jobs.append(Deferred().addCallback(lambda _: job()))
        return self.jobs[-1]

    def work(self):
        while self.jobs:
            self.jobs.pop(0).callback(None)

    def stop(self):
        """Like threads, the jobs under way go on."""


class SpeechCase(SynchronousTestCase):
    pool = None

    def setUp(self):
        self.codecs = CodecPool(MediaSettings(hold=1), [CodecWorker(self.pool or InlineWorker())])
        self.speech = BurstDistributor(self.codecs)

    def listen(self, wanted):
        heard = []
        self.speech.listen(lambda: wanted, heard.append)
        return heard

    def feed(self, frames):
        for frame in frames:
            self.speech.feed(frame)


class FanOutTests(SpeechCase):
    def test_one_decoding_and_one_encoding_a_format_serve_all_listeners(self):
        need_amr_wb()
        everyone = [self.listen(wanted) for wanted in (RADIO, WIDE, modes(0, 8), modes(2), MU) * 20]
        self.feed(pcm_frames(vowel(10)))
        self.assertEqual((self.codecs.decoded, self.codecs.encoded, self.codecs.live), (10, 30, 4))
        self.successResultOf(self.speech.finish())
        self.assertEqual([len(heard) for heard in everyone], [10, 11, 11, 11, 10] * 20)
        self.assertEqual([heard[0].mode for heard in everyone[:5]], [None, 8, 8, 2, None])
        self.assertEqual(self.codecs.live, 0)

    def test_the_last_milliseconds_come_out_of_the_filters_and_the_codec(self):
        need_amr_wb()
        source = pcm_frames([SILENCE] * 3 + [bytes(240) + tone(1)[0][:80]])
        self.assertGreater(loudness(convert(convert(source, WIDE), RADIO)[4:]), 500)

    def test_the_nearest_allowed_mode_is_used(self):
        need_amr_wb()
        for wanted, mode in ((modes(0, 1, 7), 1), (modes(5, 7), 5), (WIDE, 2)):
            self.assertEqual(convert(pcm_frames(tone(1)), wanted, amr_wb_mode=2)[0].mode, mode)

    def test_a_change_of_mode_keeps_the_encoder(self):
        need_amr_wb()
        wishes, heard, source = iter([WIDE] * 5 + [modes(7)] * 5), [], pcm_frames(vowel(10))
        self.speech.listen(lambda: next(wishes), heard.append)
        self.feed(source)
        self.assertEqual([frame.mode for frame in heard], [8] * 5 + [7] * 5)
        self.assertNotEqual(heard[5], convert(source[5:], modes(7))[0])
        self.assertGreater(loudness(convert(heard, RADIO)[5:6]), 0.8 * loudness(source))

    def test_a_stream_that_once_needed_another_mode_stays_with_our_encoder(self):
        need_amr_wb()
        heard = convert([amr(1, 0), amr(2, 8), amr(3, 0), COMFORT], modes(0, 1))
        self.assertEqual((heard[0], [frame.mode for frame in heard]), (amr(1, 0), [0, 1, 1, 1, 1]))

    def test_listeners_come_and_go(self):
        early, source = [], pcm_frames(tone(6))
        stop = self.speech.listen(lambda: MU, early.append)
        self.feed(source[:2])
        late = self.listen(A)
        self.feed(source[2:4])
        stop()
        stop()
        self.feed(source[4:])
        self.assertEqual((early, late), (convert(source[:4], MU), convert(source[2:], A)))
        self.assertEqual(self.codecs.live, 2)

    def test_a_listener_that_fails_is_logged_once_and_harms_nobody(self):
        for wanted in (RADIO, MU):
            self.speech.listen(lambda wanted=wanted: wanted, lambda frame: 1 / 0)
        self.speech.listen(lambda: 1 / 0, self.fail)
        others = [self.listen(RADIO), self.listen(MU)]
        self.feed(pcm_frames(tone(3)))
        self.assertEqual([len(heard) for heard in others], [3, 3])
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 3)

    def test_a_sink_may_abort(self):
        self.speech.listen(lambda: MU, lambda frame: self.speech.abort())
        heard = self.listen(MU)
        self.feed(pcm_frames(tone(2)))
        self.assertEqual((heard, self.codecs.live), ([], 0))

    def test_without_the_libraries_g711_still_works_and_the_package_is_named(self):
        self.patch(amr_wb, "_load", lambda library: None)
        self.assertEqual(missing_packages(), ["libvo-amrwbenc0", "libopencore-amrwb0"])
        wide, narrow = self.listen(WIDE), self.listen(MU)
        with capturedLogs() as events:
            self.feed(pcm_frames(tone(3)))
        self.successResultOf(self.speech.finish())
        self.assertEqual((len(wide), len(narrow), self.codecs.live), (0, 3, 0))
        self.assertEqual(["libvo-amrwbenc0" in formatEvent(event) for event in events], [True])
        self.assertEqual((convert([amr(1)], RADIO), convert([amr(1)], WIDE)), ([], [amr(1)]))


class BacklogTests(SpeechCase):
    def setUp(self):
        self.pool = HeldPool()
        super().setUp()

    def test_frames_that_fit_pass_at_once_and_untouched(self):
        frames = [amr(1), COMFORT, Frame.no_data(Coding.AMR_WB), Frame.lost(Coding.AMR_WB), amr(2, 0)]
        heard = self.listen(modes(0, 2))
        self.feed(frames)
        self.successResultOf(self.speech.finish())
        self.assertEqual((heard, self.pool.jobs, self.codecs.decoded), (frames, [], 0))

    def test_a_concealed_frame_keeps_its_place_among_untouched_ones(self):
        sent = convert(pcm_frames(tone(6)), MU)
        heard = self.listen(MU)
        self.feed([*sent[:3], Frame.lost(Coding.PCMU), *sent[4:]])
        self.assertEqual(heard, sent[:3])
        self.pool.work()
        self.assertEqual(heard[4:], sent[4:])
        self.assertGreater(loudness(convert(heard[3:4], RADIO)), 3000)

    def test_finishing_waits_for_the_backlog_which_is_bounded(self):
        heard, source = self.listen(MU), pcm_frames(tone(200))
        self.feed(source)
        finished = [self.speech.finish(), self.speech.finish()]
        self.assertNoResult(finished[0])
        self.assertEqual((len(self.pool.jobs), self.speech.dropped), (1, 49))
        self.pool.work()
        self.successResultOf(gatherResults(finished))
        self.feed(source)
        self.assertEqual((heard, self.codecs.live), (convert(source[:151], MU), 0))

    def test_aborting_drops_what_is_pending_and_frees_the_state_after_the_job(self):
        heard = self.listen(MU)
        self.feed(pcm_frames(tone(5)))
        finished = self.speech.finish()
        self.speech.abort()
        self.pool.work()
        self.successResultOf(finished)
        self.assertEqual((heard, self.codecs.decoded, self.codecs.live), ([], 1, 0))

    def test_stopping_the_codecs_frees_every_burst(self):
        heard = self.listen(MU)
        self.feed(pcm_frames(tone(1)))
        self.pool.work()
        self.codecs.stop()
        self.feed(pcm_frames(tone(1)))
        self.successResultOf(self.speech.finish())
        self.assertEqual((len(heard), self.pool.jobs, self.codecs.live), (1, [], 0))

    def test_a_job_that_fails_does_not_end_the_burst(self):
        heard = self.listen(MU)
        self.feed(pcm_frames(tone(3)))
        self.pool.jobs.pop().errback(MemoryError())
        self.pool.work()
        self.assertEqual((len(heard), len(self.flushLoggedErrors(MemoryError))), (2, 1))


class ThreadedTests(TestCase):
    def setUp(self):
        self.codecs = CodecPool.threaded(reactor, MediaSettings())
        self.addCleanup(self.codecs.stop)

    async def test_talkers_at_once_get_what_each_would_get_alone(self):
        need_amr_wb()
        sources = [pcm_frames(tone(40, hertz)) for hertz in range(200, 1000, 100)]
        heard, finished = [[] for _ in sources], []
        for source, frames in zip(sources, heard, strict=True):
            speech = BurstDistributor(self.codecs)
            speech.listen(lambda: WIDE, frames.append)
            for frame in source:
                speech.feed(frame)
            finished.append(speech.finish())
        await gatherResults(finished)
        self.assertEqual((heard, self.codecs.live), ([convert(source, WIDE) for source in sources], 0))
