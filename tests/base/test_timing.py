from hypothesis import given
from hypothesis import strategies as st
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from iwf.base.timing import Scheduler
from tests.support.properties import few

# Eighths of a second, so that sums are exact. The shortest are not among the long timers.
eighths = st.integers(0, 12).map(lambda count: count / 8)
steps = st.tuples(st.sampled_from(["start", "stop", "wait"]), st.integers(0, 3), eighths)


class TimerTests(SynchronousTestCase):
    def setUp(self):
        self.clock, self.fired = Clock(), []
        self.scheduler = Scheduler(self.clock)

    def timer(self, name):
        return self.scheduler.timer(lambda: self.fired.append((name, self.clock.seconds())))

    @few
    @given(st.lists(steps, max_size=30))
    def test_each_fires_once_when_its_last_start_says(self, script):
        self.setUp()
        timers, due, expected = [self.timer(name) for name in range(4)], {}, []
        for step, name, seconds in [*script, ("wait", 0, 2)]:
            if step == "start":
                timers[name].start(seconds)
                due[name] = self.clock.seconds() + seconds
            elif step == "stop":
                timers[name].stop()
                due.pop(name, None)
            else:
                self.clock.pump([0] + [1 / 8] * int(seconds * 8))
                expected += [(each, due.pop(each)) for each in list(due) if due[each] <= self.clock.seconds()]
            self.assertEqual({name for name, timer in enumerate(timers) if timer.running}, set(due))
            self.assertEqual(bool(self.clock.calls), bool(due))
        self.assertEqual(sorted(self.fired), sorted(expected))

    def test_those_due_together_fire_in_the_order_of_their_starts(self):
        for name in "cab":
            self.timer(name).start(1)
        self.clock.advance(1)
        self.assertEqual([name for name, _ in self.fired], list("cab"))

    def test_one_may_stop_another_that_is_due_with_it(self):
        victim = self.timer("victim")
        self.scheduler.timer(victim.stop).start(1)
        victim.start(1)
        self.clock.advance(1)
        self.assertEqual((self.fired, self.clock.calls), ([], []))

    def test_one_that_fails_does_not_take_the_others_with_it(self):
        self.scheduler.timer(lambda: 1 / 0).start(1)
        self.timer("next").start(1)
        self.assertRaises(ZeroDivisionError, self.clock.advance, 1)
        self.clock.advance(0)
        self.assertEqual(self.fired, [("next", 1)])

    def test_stopped_timers_do_not_pile_up(self):
        self.timer("lasting").start(1)
        restarted = self.timer("restarted")
        for _ in range(1000):
            restarted.start(30)
        self.assertLess(len(self.scheduler._long._heap), 100)
        self.clock.pump([1, 29])
        self.assertEqual(self.fired, [("lasting", 1), ("restarted", 30)])
