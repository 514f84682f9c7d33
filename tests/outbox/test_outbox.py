"""The outbox by itself, with postings that are no alerts."""

from pathlib import Path

from attrs import frozen
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from iwf.base.timing import BackOff, Scheduler
from iwf.model.signals import ACCEPTED, Outcome, Reply
from iwf.outbox import Outbox, Posting, Topic, Urgency
from iwf.outbox import outbox as outbox_module
from iwf.outbox.pacing import LARGE_SLICE, LIMITS, SLICE, STALL, URGENT_FOR
from iwf.store import InlineWorker, SqliteEngine, Store

UNAVAILABLE, REFUSED = Reply(Outcome.UNAVAILABLE), Reply(Outcome.REFUSED)
WINDOW = LIMITS[Urgency.URGENT].window


@frozen(kw_only=True)
class Letter(Posting):
    text: str
    to: tuple[str, ...]
    about: str
    shared: str | None = None
    rank: int = Urgency.URGENT

    recipients = property(lambda self: self.to)
    topics = property(lambda self: [Topic(self.about, self.shared)])
    urgency = property(lambda self: Urgency(self.rank))


def many(count, town="a"):
    return tuple(f"{town}{number}" for number in range(count))


class OutboxCase(SynchronousTestCase):
    """It is the outbox's sender too. A recipient's first letter is its destination."""

    def setUp(self):
        self.path, self.congested, self.given_up = Path(self.mktemp()), set(), []
        self.open()

    def open(self):
        self.clock, self.open_requests, self.sent = Clock(), {}, []
        self.store = Store(SqliteEngine(self.path, InlineWorker()), self.clock, 2)
        self.successResultOf(self.store.open())
        self.addCleanup(self.store.close)
        self.outbox = Outbox(self.store, "letter", Letter, self, Scheduler(self.clock), BackOff(1, 30))
        self.outbox.start()

    def destination(self, recipient):
        return recipient[0]

    def is_congested(self, destination):
        return destination in self.congested

    def send(self, entry, report):
        self.sent.append((entry.posting.text, entry.recipient))
        self.open_requests[self.sent[-1]] = report

    def failed(self, entry, reply):
        return reply is UNAVAILABLE

    def abandoned(self, entry, reason):
        self.given_up.append(entry.posting.text)

    delivered = removed = lambda self, entry: None

    def post(self, text, to=("a",), about=None, settle=True, **fields):
        self.outbox.release(self.outbox.hold(Letter(text=text, to=to, about=about or text, **fields)))
        if settle:
            self.clock.advance(0)

    def answer(self, text, recipient="a", reply=ACCEPTED):
        self.open_requests.pop((text, recipient))(reply)
        self.clock.advance(0)

    def answer_all(self, reply=ACCEPTED):
        for request in list(self.open_requests):
            self.answer(*request, reply)

    def on_their_way(self):
        return [text for text, _ in self.open_requests]


class OrderTests(OutboxCase):
    def test_one_topic_goes_one_by_one_and_holds_up_no_other(self):
        for text, about in (("1", "x"), ("2", "x"), ("3", "y")):
            self.post(text, about=about)
        self.assertEqual(self.on_their_way(), ["1", "3"])
        self.answer("1", reply=REFUSED)
        self.assertEqual(self.on_their_way(), ["3", "2"])

    def test_postings_that_share_a_topic_go_together_and_the_next_waits_for_all(self):
        for text, shared in (("1", "p"), ("2", "p"), ("3", "q"), ("4", None), ("5", "q")):
            self.post(text, about="x", shared=shared)
        for expected in (["1", "2"], ["3"], ["4"], ["5"], []):
            self.assertEqual(self.on_their_way(), expected)
            self.answer_all()
        self.assertEqual((len(self.outbox), len(self.outbox.order)), (0, 0))

    def test_a_restart_keeps_the_order_and_who_has_what(self):
        self.post("1", ("a", "b"), "x")
        self.post("2", ("a", "b"), "x")
        self.answer("1", "a")
        self.store.close()
        self.open()
        self.assertCountEqual(self.sent, [("1", "b"), ("2", "a")])

    def test_a_failure_is_tried_again_with_back_off_or_when_the_destination_is_back(self):
        self.post("1")
        for wait in (1, 2, 4):
            self.answer("1", reply=UNAVAILABLE)
            self.clock.advance(wait - 0.1)
            self.assertEqual((self.on_their_way(), len(self.outbox.failing)), ([], 1))
            self.clock.advance(0.11)
        self.answer("1", reply=UNAVAILABLE)
        self.outbox.resume("a")
        self.assertEqual(self.on_their_way(), ["1"])

    def test_when_it_is_full_the_outdated_go_first_and_then_the_oldest(self):
        self.patch(outbox_module, "MAX_PENDING", 3)
        for text, about in (("old", "x"), ("outdated", "y"), ("3", "y"), ("4", "z"), ("5", "w")):
            self.post(text, about=about)
        self.assertEqual((self.given_up, len(self.outbox)), (["outdated", "old"], 3))


class PaceTests(OutboxCase):
    def turn(self):
        """One turn of the pacer, and how much it sent."""
        before = len(self.sent)
        [call] = [each for each in self.clock.calls if "Timer._expire" in repr(each)]
        self.clock.calls.remove(call)
        call.func()
        return len(self.sent) - before

    def test_a_slice_in_each_turn_and_a_larger_one_after_a_slow_turn(self):
        self.post("1", many(WINDOW) + many(WINDOW, "b"), settle=False)
        self.assertEqual((len(self.sent), self.turn()), (SLICE, SLICE))
        self.clock.rightNow += 1
        self.assertEqual((self.turn(), self.turn()), (LARGE_SLICE, SLICE))

    def test_the_urgent_go_first_and_a_small_posting_does_not_wait_for_a_large_one(self):
        self.post("large", many(SLICE + 2), settle=False)
        self.post("background", rank=Urgency.BACKGROUND, settle=False)
        self.post("normal", rank=Urgency.NORMAL, settle=False)
        self.post("small")
        self.assertEqual(
            [text for text, _ in self.sent[SLICE:]], ["small", "large", "large", "normal", "background"]
        )

    def test_a_silent_destination_has_a_bounded_number_open_and_holds_up_no_other(self):
        for number in range(5):
            self.post(str(number), many(1000))
        self.assertEqual(len(self.sent), WINDOW)
        self.post("elsewhere", ("b",))
        self.assertIn("elsewhere", self.on_their_way())
        self.clock.pump([STALL] * 100)
        self.assertEqual(len(self.sent), 1 + 3 * WINDOW + LIMITS[Urgency.BACKGROUND].unanswered)
        self.post("new", many(200))
        self.clock.advance(STALL)
        self.assertEqual(self.on_their_way().count("new"), 200)

    def test_recipients_who_are_silent_do_not_hold_up_those_who_answer(self):
        self.post("1", many(1000))
        for number in range(200, 1000, 200):
            self.answer("1", f"a{number}")
        self.assertEqual(len(self.sent), 1000)

    def test_a_destination_that_fails_at_once_is_not_tried_at_full_speed(self):
        self.post("1", many(1000), rank=Urgency.BACKGROUND)
        for _ in range(5):
            self.answer_all(UNAVAILABLE)
        self.assertEqual(len(self.sent), LIMITS[Urgency.BACKGROUND].window)

    def test_nothing_is_written_to_a_stream_that_is_behind(self):
        self.congested.add("a")
        self.post("1")
        self.clock.pump([1] * round(2 * URGENT_FOR))
        self.assertEqual(self.sent, [])
        self.congested.clear()
        self.clock.advance(0.1)
        self.assertEqual(self.on_their_way(), ["1"])
