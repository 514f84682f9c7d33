"""Alarms and their acknowledgement."""

from iwf.adapter import Alert, Result
from tests.adapter.support import RadioCase

ALERT = Alert(unit=2001, talkgroup=1)
REFUSED = Result(False, "cancelled")


class AlarmTests(RadioCase):
    def setUp(self):
        super().setUp()
        self.acknowledged = []

    def alarm(self, name="first", unit=2001):
        self.adapter.alarm(unit, 1, lambda: self.acknowledged.append(name))

    def test_repeats_share_the_latest_acknowledgement(self):
        self.alarm()
        self.alarm("repeat")
        self.assertEqual(self.acknowledged, [])
        self.context.settle(ALERT)
        self.context.settle(ALERT)
        self.assertEqual(self.acknowledged, ["repeat"])

    def test_a_radio_that_missed_its_acknowledgement_gets_another(self):
        for name in ("first", "repeat"):
            self.alarm(name)
            self.context.settle(ALERT)
        self.assertEqual(self.acknowledged, ["first", "repeat"])

    def test_a_new_alarm_outlives_the_refusal_of_a_cancelled_one(self):
        self.alarm()
        self.alarm("new")
        self.context.settle(ALERT, REFUSED)
        self.assertEqual(self.acknowledged, [])
        self.context.settle(ALERT)
        self.assertEqual(self.acknowledged, ["new"])

    def test_nothing_is_acknowledged_or_submitted_after_stop(self):
        self.alarm()
        self.adapter.stop()
        self.context.settle(ALERT)
        self.alarm()
        self.assertEqual((self.acknowledged, self.context.events), ([], [ALERT]))

    def test_no_alarm_is_dropped_here_however_many_wait(self):
        for unit in range(1, 10_002):
            self.alarm(unit=unit)
        self.assertEqual(len(self.context.events), 10_001)

    def test_a_failing_acknowledgement_is_counted(self):
        self.adapter.alarm(2001, 1, lambda: 1 / 0)
        self.context.settle(ALERT)
        self.assertEqual(self.context.counters, {"alarms": 1, "errors": 1})
