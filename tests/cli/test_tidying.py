import gc
import weakref
from functools import partial
from itertools import count
from types import SimpleNamespace

from twisted.trial.unittest import SynchronousTestCase

from iwf.base import bulk
from iwf.cli.running import _tidy_memory
from tests.base.test_bulk import Knot

REACTOR = SimpleNamespace(callInThread=lambda work: work())


def active(has_speech):
    return SimpleNamespace(active=object(), wiring=SimpleNamespace(has_speech=has_speech))


class TidyingTests(SynchronousTestCase):
    def setUp(self):
        gc.disable()
        self.addCleanup(gc.enable)
        self.addCleanup(gc.set_threshold, *gc.get_threshold())
        self.addCleanup(gc.unfreeze)
        self.collector = bulk.Collector(partial(next, count()))
        call = Knot()
        # Twice, because a full search is due only after more than one lesser search.
        gc.collect(1)
        gc.collect(1)
        self.ended_call = weakref.ref(call)

    def test_an_old_cycle_waits_until_nobody_could_hear_the_search(self):
        _tidy_memory(REACTOR, active(has_speech=True), self.collector)
        self.assertIsNotNone(self.ended_call())
        _tidy_memory(REACTOR, active(has_speech=False), self.collector)
        self.assertIsNone(self.ended_call())

    def test_or_until_memory_has_grown_too_much(self):
        self.patch(bulk, "MAX_GROWTH", 1000)
        self.growth = [[number] for number in range(50_000)]
        _tidy_memory(REACTOR, active(has_speech=True), self.collector)
        self.assertIsNone(self.ended_call())

    def test_a_standby_has_no_calls_to_ask_about(self):
        _tidy_memory(REACTOR, SimpleNamespace(active=None), self.collector)
        self.assertIsNone(self.ended_call())
