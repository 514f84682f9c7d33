"""Turns that are abandoned."""

from twisted.internet.defer import Deferred
from twisted.trial.unittest import SynchronousTestCase

from iwf.base.waiters import Semaphore


class TurnTests(SynchronousTestCase):
    def setUp(self):
        self.turns, self.entered, self.hold = Semaphore(), [], Deferred()
        self.first = self.take("first")
        self.first.send(None)
        self.second = Deferred.fromCoroutine(self.take("second"))

    async def take(self, name):
        async with self.turns:
            self.entered.append(name)
            await self.hold

    def test_one_that_fails_hands_on(self):
        self.assertRaises(ZeroDivisionError, self.first.throw, ZeroDivisionError())
        self.assertEqual(self.entered, ["first", "second"])

    def test_one_that_is_collected_wakes_nobody(self):
        self.first.close()
        self.assertEqual(self.entered, ["first"])
