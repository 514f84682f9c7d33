"""How jobs travel to a codec thread."""

import threading

from twisted.internet import reactor
from twisted.internet.defer import gatherResults
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase, TestCase

from iwf.adapter import Voice
from iwf.base.timing import Scheduler
from iwf.base.workers import ThreadWorker
from iwf.codecs.frames import RADIO, AcceptedCoding, Coding, Frame
from iwf.floor.burst import BurstSink, TalkBurst
from iwf.floor.events import EventQueue
from iwf.media.codec_pool import GATHERING, MAX_FRAMES, MAX_FRAMES_IF_URGENT, CodecJob, CodecPool, CodecWorker
from iwf.media.distributor import BurstDistributor
from iwf.media.settings import MediaSettings
from iwf.model.floor import Rank, Talker
from tests.floor.fakes import FakeChannel
from tests.media.test_speech import HeldPool
from tests.support.speech import pcm_frames, tone
from tests.vocoder.support import Numbering, install


class LaneTests(SynchronousTestCase):
    def setUp(self):
        self.clock, self.pool, self.done = Clock(), HeldPool(), []
        self.lane = CodecWorker(self.pool, self.clock)

    def submit(self, *names, **how):
        for name in names:
            self.lane.submit(CodecJob(lambda name=name: name, self.done.append), **how)

    def trip(self, after=0):
        """What comes back if the thread does the work that it has by then."""
        self.done.clear()
        self.clock.advance(after)
        if self.pool.jobs:
            self.pool.jobs.pop().callback(None)
        return self.done

    def test_the_jobs_of_one_turn_take_one_trip(self):
        many = [*range(MAX_FRAMES)]
        self.submit(*many)
        self.assertEqual((self.trip(), self.pool.jobs, self.clock.getDelayedCalls()), (many, [], []))

    def test_a_lone_talker_never_waits(self):
        for number in range(3):
            self.submit(number, batchable=True)
            self.assertEqual(self.trip(), [number])
            self.clock.advance(0.02)

    def test_patient_jobs_wait_for_company(self):
        self.submit(1)
        self.trip()
        for number in (2, 3):
            self.submit(number, batchable=True)
            self.assertEqual(self.trip(GATHERING / 4), [])
        self.assertEqual(self.trip(GATHERING / 2), [2, 3])

    def test_a_job_that_cannot_wait_takes_them_along(self):
        self.submit(1)
        self.trip()
        for how, order in (({}, [2, 3]), ({"urgent": True, "batchable": True}, [3, 2])):
            self.submit(2, batchable=True)
            self.submit(3, **how)
            self.assertEqual(self.trip(), order)

    def test_one_failure_costs_only_its_own_job(self):
        self.lane.submit(CodecJob(lambda: 1 / 0, self.done.append))
        self.lane.submit(CodecJob(lambda: 1, lambda _: {}["missing"]))
        self.submit(2)
        failed, fine = self.trip()
        self.assertEqual((type(failed), fine), (ZeroDivisionError, 2))
        self.assertEqual(len(self.flushLoggedErrors(KeyError)), 1)

    def test_stopping_sends_off_all_that_waits(self):
        self.submit(*range(2 * MAX_FRAMES))
        self.lane.stop()
        self.pool.work()
        self.assertEqual((self.done, self.clock.getDelayedCalls()), ([*range(2 * MAX_FRAMES)], []))

    def test_under_overload_a_call_for_help_keeps_up_and_the_others_take_turns(self):
        codecs, turns = CodecPool(MediaSettings(), [self.lane]), EventQueue(Scheduler(self.clock))
        heard = [[] for _ in range(3 * MAX_FRAMES_IF_URGENT)]
        bursts = []
        for frames in heard:
            line = FakeChannel()
            line.wanted, line.send = lambda: AcceptedCoding(Coding.PCMU), frames.append
            bursts.append(TalkBurst(turns, codecs, Talker(user="sip:a@example.org"), None, [BurstSink(line)]))
        bursts[-1].rename(Talker(user="sip:a@example.org", rank=Rank.EMERGENCY))
        for count, frame in enumerate(pcm_frames(tone(12)), 1):
            for burst in bursts:
                burst.feed(frame)
            self.trip()
            self.assertEqual(len(heard[-1]), count)
        self.assertTrue(all(0 < len(frames) < 12 for frames in heard[:-1]))


class ThreadTests(TestCase):
    async def test_a_vocoder_lives_on_one_thread_even_if_the_service_stops_in_mid_job(self):
        threads, closed = {}, threading.Semaphore(0)

        class Watched(Numbering):
            def __init__(self, voice):
                super().__init__(voice)
                threads[self] = {threading.get_ident()}

            def decode(self, frame):
                threads[self].add(threading.get_ident())
                return super().decode(frame)

            def close(self):
                threads[self].add(threading.get_ident())
                closed.release()

        install(self, fake=Watched)
        workers = [ThreadWorker(reactor) for _ in range(2)]
        codecs = CodecPool(MediaSettings(), [CodecWorker(worker, reactor) for worker in workers])
        speeches = [BurstDistributor(codecs) for _ in range(4)]
        for speech in speeches:
            speech.listen(lambda: RADIO, lambda frame: None)
            for _ in range(25):
                speech.feed(Frame.coded(Voice.IMBE, Voice.IMBE.silence))
        await gatherResults([speech.finish() for speech in speeches[:2]])
        speeches[3].feed(Frame.lost(Coding.IMBE))
        codecs.stop()
        await gatherResults([speech.finish() for speech in speeches])
        self.assertTrue(all(closed.acquire(timeout=30) for _ in speeches))
        self.assertEqual([len(each) for each in threads.values()], [1] * 4)
        self.assertEqual(len(set().union(*threads.values()) - {threading.get_ident()}), 2)
