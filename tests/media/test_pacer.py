from twisted.internet.defer import CancelledError
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from iwf.base.timing import Scheduler
from iwf.media.pacer import Pacer
from tests.media.legs import amr


class PacerTests(SynchronousTestCase):
    def setUp(self):
        self.clock = Clock()
        self.frames, self.times = [], []
        self.then = lambda: None
        self.pacer = Pacer(Scheduler(self.clock), 2, self.sink)

    def sink(self, frame):
        self.frames.append(frame)
        self.times.append(round(self.clock.seconds() * 1000))
        self.then()

    def push(self, count):
        for number in range(count):
            self.pacer.push(amr(number))

    def wait(self, milliseconds):
        self.clock.pump([0.0005] * (2 * milliseconds))

    def assertTimes(self, expected):
        self.assertEqual(len(self.times), len(expected))
        for time, due in zip(self.times, expected, strict=True):
            self.assertApproximates(time, due, 1)

    def test_held_speech_is_played_from_its_first_frame_at_its_own_pace(self):
        self.push(4)
        self.wait(700)
        drained = self.pacer.drain()
        self.pacer.start()
        self.wait(50)
        self.assertNoResult(drained)
        self.wait(20)
        self.successResultOf(drained)
        self.assertEqual(self.frames, [amr(number) for number in range(4)])
        self.assertTimes([700, 720, 740, 760])
        self.assertEqual(self.clock.getDelayedCalls(), [])

    def test_the_newest_frames_are_dropped_beyond_the_bound(self):
        self.push(103)
        self.assertEqual((len(self.pacer), self.pacer.dropped), (100, 3))
        self.pacer.start()
        self.wait(2100)
        self.assertEqual(self.frames, [amr(number) for number in range(100)])

    def test_late_timers_do_not_add_up(self):
        self.push(100)
        self.pacer.start()
        self.clock.pump([0.007] * 300)
        self.assertApproximates(self.times[99], 1980, 7)

    def test_speech_keeps_its_pace_on_a_busy_reactor(self):
        self.push(50)
        self.pacer.start()
        self.clock.advance(0.11)
        self.wait(40)
        self.assertTimes([0, 110, 110, 110, 110, 110, 120, 140])

    def test_a_stall_is_not_made_up_for_in_a_burst(self):
        self.push(4)
        self.pacer.start()
        self.clock.advance(0.5)
        self.wait(100)
        self.assertTimes([0, 500, 520, 540])

    def test_a_live_talker_is_not_delayed(self):
        self.pacer.start()
        for count in range(1, 200):
            self.push(1)
            self.assertEqual(len(self.frames), count)
            self.clock.advance(0.02)

    def test_the_clock_starts_again_after_an_underrun(self):
        self.pacer.start()
        self.push(1)
        self.wait(35)
        self.push(3)
        self.wait(100)
        self.assertTimes([0, 35, 55, 75])

    def test_pausing_keeps_the_rest_and_restarting_does_not_hurry_it(self):
        self.push(3)
        self.pacer.start()
        self.pacer.pause()
        self.pacer.start()
        self.wait(30)
        self.pacer.pause()
        self.wait(470)
        self.pacer.start()
        self.assertTimes([0, 20, 500])

    def test_clearing_ends_the_wait_for_draining(self):
        self.successResultOf(self.pacer.drain())
        self.push(3)
        self.pacer.start()
        cancelled, drained = self.pacer.drain(), self.pacer.drain()
        cancelled.cancel()
        self.pacer.clear()
        self.failureResultOf(cancelled, CancelledError)
        self.successResultOf(drained)
        self.assertEqual((len(self.pacer), self.clock.getDelayedCalls()), (0, []))

    def test_the_sink_may_pause_it(self):
        self.then = self.pacer.pause
        self.push(3)
        self.pacer.start()
        self.assertEqual((len(self.pacer), self.clock.getDelayedCalls()), (2, []))

    def test_a_sink_that_fails_does_not_stop_it(self):
        self.then = lambda: 1 / 0
        self.push(2)
        self.pacer.start()
        self.wait(30)
        self.assertEqual((len(self.frames), len(self.flushLoggedErrors(ZeroDivisionError))), (2, 2))
