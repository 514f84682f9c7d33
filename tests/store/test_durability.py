from twisted.logger import formatEvent

from iwf.store import backlog
from iwf.store.writer import RETRY_INTERVAL
from tests.store.records import PATIENCE, Item, StoreCase


def steps(seconds):
    """As time passes for a reactor that has nothing else to do."""
    return [0] + [1 / 16] * round(seconds * 16)


class WritingTests(StoreCase):
    def test_one_turn_is_one_batch_that_starts_by_itself(self):
        self.items.put(Item("a"))
        self.items.put(Item("b"))
        self.store.note("added")
        self.assertEqual(self.engine.batches, [])
        self.clock.advance(0)
        (batch,) = self.engine.batches
        self.assertEqual(([row.key for row in batch.written], len(batch.notes)), (['"a"', '"b"'], 1))
        self.assertEqual(self.clock.getDelayedCalls(), [])

    def test_durable_at_once_with_nothing_outstanding(self):
        self.assertIs(self.successResultOf(self.store.durable()), True)

    def test_what_is_durable_survives_a_crash(self):
        self.items.put(Item("a"))
        durable = self.store.durable()
        self.assertNoResult(durable)
        self.clock.advance(0)
        self.assertIs(self.successResultOf(durable), True)
        self.items.put(Item("b"))
        self.crash()
        self.assertEqual(list(self.items), ["a"])

    def test_changes_during_a_write_share_the_next(self):
        self.engine.stalled = True
        self.items.put(Item("a"))
        self.clock.advance(0)
        first = self.store.durable()
        for name in "bc":
            self.items.put(Item(name))
            self.clock.advance(0.1)
        second = self.store.durable()
        self.assertNoResult(first)
        self.engine.proceed()
        self.clock.advance(0)
        self.assertIs(self.successResultOf(first), True)
        self.assertNoResult(second)
        self.engine.proceed()
        self.assertIs(self.successResultOf(second), True)
        self.assertEqual([len(batch.written) for batch in self.engine.batches], [1, 2])

    def test_waiting_for_a_change_that_is_then_undone(self):
        self.items.put(Item("a"))
        durable = self.store.durable()
        self.items.discard("a")
        self.clock.advance(0)
        self.assertIs(self.successResultOf(durable), True)

    def test_a_waiter_may_make_more_changes(self):
        self.items.put(Item("a"))
        self.store.durable().addCallback(lambda _: self.items.put(Item("b")))
        self.clock.advance(0)
        self.crash()
        self.assertEqual(list(self.items), ["a", "b"])

    def test_a_cancelled_wait_does_not_fail(self):
        self.items.put(Item("a"))
        durable = self.store.durable()
        durable.cancel()
        self.clock.advance(0)
        self.assertIs(self.successResultOf(durable), False)


class FailureTests(StoreCase):
    def break_down(self):
        self.engine.broken = True
        self.items.put(Item("a"))
        durable = self.store.durable()
        self.clock.advance(0)
        return durable

    def test_a_failed_write_is_reported_and_holds_nobody_up(self):
        self.assertIs(self.successResultOf(self.break_down()), False)
        self.assertEqual(self.store.failure, "the disk is full")
        self.items.put(Item("b"))
        self.assertIs(self.successResultOf(self.store.durable()), False)

    def test_it_is_retried_on_a_timer_and_logged_once(self):
        self.break_down()
        self.items.put(Item("b"))
        self.clock.pump([0, RETRY_INTERVAL, RETRY_INTERVAL])
        self.assertEqual((len(self.engine.batches), len(self.logged)), (3, 1))
        self.engine.broken = False
        self.clock.advance(RETRY_INTERVAL)
        self.assertIsNone(self.store.failure)
        self.crash()
        self.assertEqual(list(self.items), ["a", "b"])

    def test_a_record_whose_write_seemed_to_fail_can_still_be_removed(self):
        self.engine.mute = True
        self.items.put(Item("a"))
        self.clock.advance(0)
        self.items.discard("a")
        self.engine.mute = False
        self.restart()
        self.assertEqual(list(self.items), [])

    def test_the_backlog_stays_bounded(self):
        self.patch(backlog, "MAX_NOTES", 3)
        self.restart()
        self.break_down()
        for number in range(10):
            self.items.put(Item(str(number)))
            self.store.note(str(number))
            self.clock.advance(RETRY_INTERVAL)
            self.items.discard(str(number))
        self.engine.broken = False
        self.clock.advance(RETRY_INTERVAL)
        batch = self.engine.batches[-1]
        self.assertEqual((batch.removed, len(batch.written)), ((), 0))
        self.assertEqual([note.event for note in batch.notes], ["7", "8", "9"])
        self.assertIn("lacks 7 entries", formatEvent(self.logged[-1]))

    def test_a_slow_write_is_a_failure_until_it_ends(self):
        self.engine.stalled = True
        self.items.put(Item("a"))
        durable = self.store.durable()
        self.clock.pump(steps(PATIENCE))
        self.assertIs(self.successResultOf(durable), False)
        self.assertEqual(self.store.failure, "a write is taking more than 2 s")
        self.engine.proceed()
        self.assertIsNone(self.store.failure)
        self.assertEqual(len(self.engine.batches), 1)

    def test_a_busy_reactor_is_not_taken_for_a_slow_disk(self):
        self.engine.stalled = True
        self.items.put(Item("a"))
        durable = self.store.durable()
        self.clock.pump([0, 5 * PATIENCE, 5 * PATIENCE])
        self.engine.proceed()
        self.assertEqual((self.successResultOf(durable), self.store.failure, self.logged), (True, None, []))

    def test_patience_spans_the_write_ahead_of_ours(self):
        self.engine.stalled = True
        self.items.put(Item("a"))
        self.clock.advance(0)
        self.items.put(Item("b"))
        durable = self.store.durable()
        self.clock.pump(steps(PATIENCE * 0.75))
        self.engine.proceed()
        self.clock.pump(steps(PATIENCE * 0.25))
        self.assertIs(self.successResultOf(durable), False)

    def test_closing_tries_once_more(self):
        self.break_down()
        self.engine.broken = False
        self.restart()
        self.assertEqual(list(self.items), ["a"])

    def test_closing_says_what_it_could_not_store(self):
        self.break_down()
        self.successResultOf(self.store.close())
        self.assertIn("not stored: the disk is full", formatEvent(self.logged[-1]))
        self.assertEqual(self.clock.getDelayedCalls(), [])


class ClosingTests(StoreCase):
    def test_it_waits_for_the_running_write_and_the_rest(self):
        self.engine.stalled = True
        self.items.put(Item("a"))
        self.clock.advance(0)
        self.items.put(Item("b"))
        closed = self.store.close()
        self.engine.stalled = False
        self.assertNoResult(closed)
        self.engine.proceed()
        self.clock.advance(0)
        self.successResultOf(closed)
        self.start()
        self.assertEqual(list(self.items), ["a", "b"])

    def test_it_does_not_wait_for_ever(self):
        self.engine.stalled = True
        self.items.put(Item("a"))
        closed = self.store.close()
        self.clock.pump(steps(PATIENCE))
        self.successResultOf(closed)
        self.assertEqual(self.clock.getDelayedCalls(), [])

    def test_later_changes_are_not_durable_and_start_no_timer(self):
        self.successResultOf(self.store.close())
        self.items.put(Item("late"))
        self.assertIs(self.successResultOf(self.store.durable()), False)
        self.successResultOf(self.store.close())
        self.assertEqual((self.clock.getDelayedCalls(), self.engine.batches), ([], []))
