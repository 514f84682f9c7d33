"""The order and the bounds of the worker's queue. `tests.interop.test_mikey` has its process."""

from functools import partial

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from iwf.base.timing import Scheduler
from iwf.security.curves import BadKeyMaterial
from iwf.security.worker import LONGEST_WAIT, MAX_WAITING, PairingQueue, PairingUnavailable


class QueueTests(SynchronousTestCase):
    def setUp(self):
        self.clock, self.done = Clock(), []
        self.queue = PairingQueue(Scheduler(self.clock))

    def add(self, name, urgent=False):
        return self.queue.run(partial(self.done.append, name), urgent=urgent)

    def test_emergencies_go_first_and_displace_the_newest_other(self):
        jobs = [self.add(number) for number in range(MAX_WAITING + 1)]
        self.add("help", urgent=True)
        for job in jobs[-2:]:
            self.failureResultOf(job, PairingUnavailable)
        self.clock.advance(0)
        self.assertEqual(self.done, ["help", *range(MAX_WAITING - 1)])

    def test_emergencies_are_bounded_too(self):
        jobs = [self.add(number, urgent=True) for number in range(MAX_WAITING + 1)]
        self.failureResultOf(jobs[-1], PairingUnavailable)

    def test_no_job_waits_for_ever(self):
        self.queue._wake = lambda: None
        first = self.add(1)
        self.clock.advance(4)
        second = self.add(2, urgent=True)
        self.clock.advance(LONGEST_WAIT - 4)
        self.failureResultOf(first, PairingUnavailable)
        self.assertNoResult(second)
        self.clock.advance(4)
        self.failureResultOf(second, PairingUnavailable)

    def test_an_unforeseen_error_shows_nothing_of_its_job(self):
        job = self.queue.run(partial(int, "a secret"))
        self.clock.advance(0)
        self.assertEqual(str(self.failureResultOf(job, BadKeyMaterial).value), "internal error (ValueError)")
