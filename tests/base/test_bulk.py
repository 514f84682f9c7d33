import gc
import sys
import weakref

from twisted.trial.unittest import SynchronousTestCase

from iwf.base.bulk import LONGEST_TURN, MANY_OBJECTS, bulk_work, sweep


class Knot:
    def __init__(self):
        self.itself = self


class BulkWorkTests(SynchronousTestCase):
    def setUp(self):
        self.addCleanup(gc.unfreeze)

    def knot_beside(self, objects):
        """A cycle that exists during bulk work, and is garbage afterwards."""
        gc.collect(0)
        knot = Knot()
        with bulk_work():
            self.result = [Knot() for _ in range(objects)]
        return weakref.ref(knot)

    def test_other_threads_get_their_turn_and_the_collector_rests(self):
        before = sys.getswitchinterval()
        with self.assertRaises(KeyError), bulk_work():
            self.assertLessEqual(sys.getswitchinterval(), LONGEST_TURN * 1.01)
            self.assertFalse(gc.isenabled())
            raise KeyError
        self.assertEqual((sys.getswitchinterval(), gc.isenabled()), (before, True))

    def test_overlapping_work_may_end_in_any_order(self):
        before, first, second = sys.getswitchinterval(), bulk_work(), bulk_work()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        second.__exit__(None, None, None)
        self.assertEqual((sys.getswitchinterval(), gc.isenabled()), (before, True))

    def test_small_work_freezes_nothing(self):
        knot = self.knot_beside(10)
        gc.collect(1)
        self.assertIsNone(knot())

    def test_what_large_work_has_frozen_is_freed_by_a_sweep_when_one_is_due(self):
        sweep(after_freezes=1)
        knot = self.knot_beside(2 * MANY_OBJECTS)
        sweep(after_freezes=2)
        gc.collect()
        self.assertIsNotNone(knot())
        sweep(after_freezes=1)
        self.assertIsNone(knot())
