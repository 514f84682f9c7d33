from twisted.internet.defer import CancelledError
from twisted.trial.unittest import SynchronousTestCase

from iwf.base.timing import BackOff
from iwf.base.waiters import Waiters


class WaitersTests(SynchronousTestCase):
    def test_one_who_is_added_during_an_answer_waits_for_the_next(self):
        waiters, late = Waiters(), []
        waiters.add().addCallback(lambda _: late.append(waiters.add()))
        waiters.answer(1)
        self.assertNoResult(late[0])
        waiters.answer(2)
        self.assertEqual(self.successResultOf(late[0]), 2)

    def test_one_who_is_cancelled_leaves(self):
        waiters = Waiters()
        waiter = waiters.add()
        waiter.cancel()
        self.failureResultOf(waiter, CancelledError)
        self.assertEqual(len(waiters), 0)


class BackOffTests(SynchronousTestCase):
    def test_waits_double_up_to_the_longest_until_a_reset(self):
        back_off = BackOff(1, 5)
        self.assertEqual([back_off.failed() for _ in range(5)], [1, 2, 4, 5, 5])
        back_off.reset()
        self.assertEqual(back_off.failed(), 1)
