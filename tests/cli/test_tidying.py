import gc
import weakref
from types import SimpleNamespace

from twisted.trial.unittest import SynchronousTestCase

from iwf.cli.running import _tidy_memory
from tests.base.test_bulk import Knot

REACTOR = SimpleNamespace(callInThread=lambda work: work())


def active(has_calls):
    return SimpleNamespace(active=object(), wiring=SimpleNamespace(has_calls=has_calls))


class TidyingTests(SynchronousTestCase):
    def setUp(self):
        gc.disable()
        self.addCleanup(gc.enable)
        call = Knot()
        # Twice, because a full search is due only after more than one lesser search.
        gc.collect(1)
        gc.collect(1)
        self.ended_call = weakref.ref(call)

    def test_an_old_cycle_waits_until_no_call_could_hear_the_search(self):
        _tidy_memory(REACTOR, active(has_calls=True))
        self.assertIsNotNone(self.ended_call())
        _tidy_memory(REACTOR, active(has_calls=False))
        self.assertIsNone(self.ended_call())

    def test_a_standby_has_no_calls_to_ask_about(self):
        _tidy_memory(REACTOR, SimpleNamespace(active=None))
        self.assertIsNone(self.ended_call())
