from twisted.internet.defer import fail

from iwf.base.timing import Scheduler
from iwf.store import Retention, StoreError, retention
from tests.store.records import StoreCase

DAY = 86400


class RetentionTests(StoreCase):
    def record(self, days):
        for day in days:
            self.clock.advance(day * DAY - self.clock.seconds())
            self.store.note(str(day))
        self.clock.advance(0)

    def retain(self, days, *standing):
        self.days = days
        self.successResultOf(
            Retention(self.store, Scheduler(self.clock), lambda: self.days, lambda: standing).start()
        )
        self.clock.advance(retention.FIRST_WAIT)

    def kept(self):
        return [int(entry.event) for entry in self.history(1000, after=0)]

    def test_what_is_too_old_goes_in_small_batches(self):
        self.patch(retention, "BATCH", 4)
        self.record(range(31))
        self.retain(20)
        self.assertEqual(self.kept(), list(range(4, 31)))
        self.clock.pump([retention.PAUSE] * 2)
        self.assertEqual(self.kept(), list(range(11, 31)))

    def test_it_runs_hourly_with_the_current_setting(self):
        self.record(range(6))
        self.retain(10)
        self.assertEqual(self.kept(), list(range(6)))
        self.days = 2
        self.clock.advance(retention.INTERVAL)
        self.assertEqual(self.kept(), [4, 5])

    def test_a_clock_that_jumps_ahead_wipes_nothing(self):
        self.record(range(10))
        self.clock.advance(4000 * DAY)
        self.retain(2.5)
        self.assertEqual(self.kept(), [7, 8, 9])
        self.record([4010, 4011])
        self.clock.advance(retention.INTERVAL)
        self.assertEqual(self.kept(), [8, 9, 4010, 4011])

    def test_the_history_of_a_standing_alert_is_kept(self):
        self.record(range(10))
        self.retain(1, 6 * DAY, 3 * DAY)
        self.assertEqual(self.kept(), list(range(3, 10)))

    def test_an_id_is_never_used_again(self):
        self.record([0])
        self.clock.advance(2 * DAY)
        self.retain(1)
        self.restart()
        self.record([3])
        self.assertEqual([entry.id for entry in self.history(9)], [2])

    def test_a_failure_is_tried_again_an_hour_later(self):
        self.record(range(3))
        self.engine.prune = lambda before, limit: fail(StoreError("the disk is full"))
        self.retain(1)
        self.assertEqual(self.logged[-1]["reason"], "the disk is full")
        del self.engine.prune
        self.clock.advance(retention.INTERVAL)
        self.assertEqual(self.kept(), [2])
