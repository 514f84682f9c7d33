"""Pacers that share a beat."""

from itertools import pairwise

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from iwf.base.timing import Scheduler
from iwf.media.pacer import FrameClock, Pacer
from tests.media.legs import amr


class MetronomeTests(SynchronousTestCase):
    def setUp(self):
        self.clock = Clock()
        self.frame_clock = FrameClock(Scheduler(self.clock))

    def talker(self, frames, then=lambda: None, **options):
        """Its pacer, and the milliseconds at which that plays."""
        times = []

        def sink(frame):
            times.append(round(self.clock.seconds() * 1000))
            then()

        pacer = Pacer(self.frame_clock, 2, sink, **options)
        pacer.start()
        for _ in range(frames):
            pacer.push(amr(1))
        return pacer, times

    def wait(self, milliseconds):
        self.clock.pump([0.00025] * (4 * milliseconds))

    def test_a_talker_falls_in_with_the_first_and_keeps_its_pace(self):
        talkers = []
        for _ in range(7):
            self.wait(3)
            talkers.append(self.talker(5)[1])
        self.assertEqual(len(self.clock.getDelayedCalls()), 2)
        self.wait(120)
        self.assertEqual([times[0] for times in talkers], [3, 13, 13, 13, 23, 23, 23])
        self.assertEqual([[b - a for a, b in pairwise(times)] for times in talkers], [[20] * 4] * 7)
        self.assertEqual(self.clock.getDelayedCalls(), [])

    def test_one_who_is_alone_again_is_not_delayed(self):
        first, _ = self.talker(3)
        self.wait(4)
        first.pause()
        self.assertEqual((self.talker(1)[1], self.clock.getDelayedCalls()), ([4], []))

    def test_live_talkers_do_not_push_each_other_later_and_later(self):
        talkers = [self.talker(0) for _ in range(3)]
        for _ in range(30):
            for (pacer, _), pause in zip(talkers, (3, 9, 8), strict=True):
                self.wait(pause)
                pacer.push(amr(1))
        self.wait(10)
        self.assertEqual([times[-1] for _, times in talkers], [590, 600, 600])

    def test_one_may_silence_another_on_the_same_beat(self):
        others = []
        _, times = self.talker(3, lambda: [pacer.pause() for pacer, _ in others])
        others.append(self.talker(3))
        self.wait(60)
        self.assertEqual((times, others[0][1], self.clock.getDelayedCalls()), ([0, 20, 40], [0], []))

    def test_leeway_lets_a_live_frame_pass_early_but_never_speeds_speech_up(self):
        pacer, times = self.talker(1, leeway=0.015)
        for _ in range(4):
            self.wait(10)
            pacer.push(amr(1))
        self.wait(60)
        self.assertEqual(times, [0, 10, 40, 60, 80])
