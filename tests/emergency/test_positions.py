"""Radios that share the fallback user (rule 21), and radios in alert that move (rule 22)."""

from iwf.emergency import state
from iwf.model.identity import Radio
from tests.emergency.cases import AlertCase
from tests.support.world import DISPATCH, STRANGER

INTERVAL = 10
DEGREE = 93206
"""Of latitude, as TS 23.032 codes it."""


class PositionCase(AlertCase):
    def setUp(self):
        super().setUp()
        self.sent = self.peer.accepts("MESSAGE")

    def latitudes(self):
        """Of the alerts that the controller or one dispatcher has had."""
        alerts = [
            each for each in self.sent if each.info["alert"] and "medic" not in each.info["request_uri"]
        ]
        return [round(each.coordinates[0] / DEGREE) if each.coordinates else None for each in alerts]

    def rows(self):
        return [(row["unit"], row["lat"]) for row in self.status.alerts()]


class SharedAlertTests(PositionCase):
    def setUp(self):
        super().setUp()
        self.radio.send("alert", 7001, talkgroup=202, lat=1, lon=1)
        self.advance(60)
        self.radio.send("alert", 7002, talkgroup=202, lat=2, lon=2)

    def test_each_radio_has_its_own_row_across_a_crash(self):
        self.crash()
        first, second = self.status.alerts()
        self.assertEqual((self.rows(), first["user"]), ([(7001, 1), (7002, 2)], STRANGER))
        for field in ("id", "since", "located"):
            self.assertNotEqual(first[field], second[field])

    def test_the_alert_follows_the_latest_radio_that_still_needs_help(self):
        before = self.status.alerts()[0]
        self.assertOk(self.radio.ask("alert_cancel", 7002, talkgroup=202))
        self.assertEqual((self.rows(), self.latitudes()), ([(7001, 1)], [1, 2, 1]))
        self.assertHas(self.status.alerts()[0], id=before["id"], since=before["since"])

    def test_a_radio_without_a_position_is_not_shown_at_anothers(self):
        self.radio.send("alert", 7003, talkgroup=202)
        self.assertEqual(self.rows()[-1], (7003, None))

    def test_an_operator_cancels_one_and_the_other_stands(self):
        [key] = self.service.wiring.emergency_state.alerts
        cancel = self.service.wiring.operator.cancel_alert("alice", key, False, Radio("radio", 7001))
        self.assertIn("other radios", self.wait_for(cancel).reason)
        self.assertEqual((self.rows(), self.latitudes()), ([(7002, 2)], [1, 2]))
        self.assertEqual([each["unit"] for each in self.radio.events("alert_cancel")], [7001])
        self.assertHas(self.history()[-1].detail, unit=7001)

    def test_one_radio_too_many_has_the_oldest_listed(self):
        self.patch(state, "MAX_RADIOS_PER_ALERT", 2)
        self.radio.send("alert", 7003, talkgroup=202)
        [row] = self.status.undelivered()
        self.assertHas(row, kind="turned-away", unit=7001, lat=1)


class MovingTests(PositionCase):
    talkgroup = 202

    def test_positions_are_sent_on_at_a_bounded_rate_and_each_is_in_the_history(self):
        for latitude in range(1, 6):
            self.assertOk(self.radio.ask("alert", 4, talkgroup=self.talkgroup, lat=latitude, lon=0))
            self.advance(1)
        self.assertEqual((self.rows(), self.latitudes()), ([(4, 5)], [1]))
        self.advance(INTERVAL - 5)
        self.assertEqual(self.latitudes(), [1, 5])
        self.advance(100)
        moved = [entry.detail["lat"] for entry in self.history() if entry.event == "alert-moved"]
        self.assertEqual((self.latitudes(), moved), ([1, 5], [2, 3, 4, 5]))

    def test_it_stays_delivered_while_a_position_is_on_its_way(self):
        self.radio.send("alert", 4, talkgroup=self.talkgroup, lat=1, lon=0)
        delivered = self.status.alerts()[0]["delivered"]
        self.peer.rules.pop(0)
        self.advance(INTERVAL)
        self.assertOk(self.radio.ask("alert", 4, talkgroup=self.talkgroup, lat=2, lon=0))
        self.advance(INTERVAL)
        self.assertHas(self.status.alerts()[0], delivery="accepted", delivered=delivered, lat=2)


class MovingHomedHereTests(MovingTests):
    talkgroup = 101

    def test_a_member_who_is_away_is_owed_only_the_latest(self):
        self.peer.accepts("MESSAGE", 480)
        for latitude in range(1, 30):
            self.radio.send("alert", 4, talkgroup=101, lat=latitude, lon=0)
            self.advance(INTERVAL)
        self.assertEqual(self.status.alerts()[0]["untold"], 2)
        self.sent = self.peer.accepts("MESSAGE")
        self.advance(60)
        self.assertEqual((self.latitudes(), self.status.alerts()[0]["told"][0]), ([29], DISPATCH))
