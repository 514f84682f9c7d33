"""Confirmations that are early, late, missing or someone else's, and requests that cross (rules 3 to 5)."""

from tests.emergency.cases import AlertCase
from tests.support import wire
from tests.support.world import CHIEF, DISPATCH, ENGINE, MEDIC, OPS

STANDS, CANCELLING = [(ENGINE, OPS, "MEA 3")], [(ENGINE, OPS, "MEA 4")]
AIR = "sip:air@mcptt.example.org"


class ConfirmationCase(AlertCase):
    def configure(self, config):
        config["groups"].append({"id": AIR, "talkgroups": {"radio": 404}, "members": [ENGINE]})

    def setUp(self):
        super().setUp()
        self.raise_confirmed_alert()

    def assertSentAgain(self):
        again = self.peer.take("MESSAGE")
        self.assertHas(again.info, calling_user=ENGINE, alert=True)
        self.peer.respond(again)
        self.assertEqual(self.alerts(), STANDS)


class MatchingTests(ConfirmationCase):
    def test_rule_3_a_confirmation_may_overtake_the_200(self):
        request = self.cancel(status=None)
        self.confirm(request, alert=False)
        self.assertOk(self.radio.result("alert_cancel"))
        self.peer.respond(request)
        self.advance(60)
        self.assertEqual((self.alerts(), self.radio.lines, self.peer.inbox), ([], [], []))

    def test_rule_3_with_no_confirmation_the_alert_stands(self):
        for status in (200, None):
            self.cancel(status=status)
            self.advance(9.9)
            self.assertEqual((self.alerts(), self.radio.result("alert_cancel")), (CANCELLING, None))
            self.advance(0.2)
            self.assertEqual(self.alerts(), STANDS)
            self.assertRefused(self.radio.result("alert_cancel"), "did not confirm")

    def test_rule_3_a_late_confirmation_counts_and_the_radio_hears_of_it(self):
        request = self.cancel()
        self.advance(70)
        self.confirm(request, alert=False)
        self.assertEqual(self.alerts(), [])
        (event,) = self.radio.events()
        self.assertHas(event, type="alert_cancel", unit=4, talkgroup=202, originator_user=ENGINE)

    def test_rule_3_only_the_latest_request_is_confirmed_late(self):
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        self.cancel()
        self.advance(11)
        self.confirm(self.cancel(originator=92), alert=False)
        self.assertEqual(self.alerts(), STANDS)

    def test_rule_3_foreign_confirmations_are_answered_and_settle_nothing(self):
        request = self.cancel()
        for foreign in ({"client_id": "urn:uuid:other"}, {"client_id": None}, {"calling_group": AIR}):
            self.assertEqual(self.confirm(request, alert=False, **foreign).status, 200)
        self.assertEqual(self.peer.confirms(request, service="mcvideo", alert=False).status, 200)
        self.confirm(request, alert=False, received=False)
        self.confirm(request)
        self.assertEqual((self.alerts(), self.radio.result("alert_cancel")), (CANCELLING, None))

    def test_rule_3_a_client_id_matches_in_either_case(self):
        request = self.cancel()
        self.confirm(request, alert=False, client_id=request.info["client_id"].upper())
        self.assertEqual(self.alerts(), [])

    def test_rule_3_the_alerts_own_confirmation_does_not_fail_the_cancellation(self):
        alert, request = self.raise_alert(unit=1), self.cancel(1)
        self.confirm(alert, alert=True)
        self.confirm(request, alert=False)
        self.assertOk(self.radio.result("alert_cancel"))
        self.assertEqual(self.alerts(), STANDS)

    def test_rule_3_a_controller_that_confirms_no_alerts_can_still_refuse(self):
        self.raise_alert(unit=1)
        self.confirm(self.cancel(1), alert=True)
        self.assertIn((CHIEF, OPS, "MEA 3"), self.alerts())
        self.advance(1)
        self.assertRefused(self.radio.result("alert_cancel"))

    def test_rule_3_a_confirmation_without_a_group_is_for_the_request_that_arrived(self):
        self.raise_confirmed_alert(talkgroup=404)
        self.cancel(status=None)
        self.confirm(self.cancel(talkgroup=404), alert=False)
        self.assertEqual(self.alerts(), CANCELLING)

    def test_a_repeated_cancellation_is_sent_once_and_answered_twice(self):
        request = self.cancel()
        self.radio.send("alert_cancel", 4, talkgroup=202)
        self.confirm(request, alert=False)
        self.assertEqual([self.radio.result("alert_cancel")["ok"] for _ in range(2)], [True, True])
        self.assertEqual(self.peer.inbox, [])

    def test_after_a_failed_cancellation_an_alarm_is_no_mere_repeat(self):
        self.cancel()
        self.advance(11)
        self.assertIsNone(self.radio.ask("alert", 4, talkgroup=202))
        self.assertSentAgain()
        self.assertOk(self.radio.result("alert"))

    def test_a_late_confirmation_does_not_end_a_newer_emergency(self):
        self.peer.notifies(CHIEF, OPS, MEDIC, emergency=True)
        request = self.cancel(1, originator=4, end_emergency=True)
        self.peer.notifies(CHIEF, OPS, DISPATCH, emergency=True)
        self.confirm(request, alert=False, emergency=False)
        self.assertEqual((self.alerts(), self.group(OPS)["emergency"]), ([], True))

    def test_a_late_200_does_not_end_a_newer_emergency(self):
        self.peer.notifies(CHIEF, OPS, MEDIC, emergency=True)
        self.radio.send("emergency_cancel", 1, talkgroup=202)
        request = self.peer.take("MESSAGE")
        self.peer.notifies(CHIEF, OPS, CHIEF, emergency=False)
        self.advance(0.1)
        self.peer.notifies(CHIEF, OPS, MEDIC, emergency=True)
        self.peer.respond(request)
        self.assertTrue(self.group(OPS)["emergency"])


class NewAlertTests(ConfirmationCase):
    def test_rule_4_the_old_confirmation_does_not_clear_the_new_alert(self):
        request = self.cancel()
        alert = self.alert()
        self.assertRefused(self.radio.result("alert_cancel"), "new alert")
        self.confirm(request, alert=False)
        self.assertEqual(self.alerts(), [(ENGINE, OPS, "MEA 2")])
        self.peer.respond(alert)
        self.advance(60)
        self.assertEqual((self.alerts(), self.peer.inbox), (STANDS, []))

    def test_rule_4_nor_does_a_late_one(self):
        request = self.cancel()
        self.advance(11)
        self.raise_alert()
        self.confirm(request, alert=False)
        self.assertEqual((self.alerts(), self.radio.events()), (STANDS, []))

    def test_rule_4_nor_does_it_settle_the_next_cancellation(self):
        old = self.cancel()
        self.raise_alert()
        new = self.cancel()
        self.confirm(old, alert=False)
        self.assertEqual(self.alerts(), CANCELLING)
        self.confirm(new, alert=False)
        self.assertEqual(self.alerts(), [])

    def test_rule_4_an_alert_that_may_have_overtaken_the_cancellation_is_sent_again(self):
        request = self.cancel(status=None)
        self.raise_alert()
        self.peer.respond(request, 200, [wire.info(alert=False)])
        self.assertSentAgain()

    def test_rule_4_holds_for_a_cancellation_that_was_given_up_and_repeated(self):
        first = self.cancel(status=None)
        self.advance(11)
        self.cancel(status=403)
        self.raise_alert()
        self.peer.respond(first, 200, [wire.info(alert=False)])
        self.assertEqual(self.alerts(), STANDS)
        self.assertSentAgain()

    def test_rule_4_a_superseded_cancellation_is_not_retransmitted(self):
        request = self.cancel(status=None)
        self.raise_alert()
        self.advance(20)
        self.assertEqual([each for each in self.peer.wire if each.branch == request.branch], [request])

    def test_rule_4_holds_against_another_radios_cancellation(self):
        request = self.cancel(1, originator=4)
        self.raise_alert()
        self.confirm(request, alert=False)
        self.assertEqual(self.alerts(), STANDS)

    def test_an_alert_that_another_radios_cancellation_crossed_is_sent_again(self):
        self.confirm(self.cancel(), alert=False)
        alert = self.alert()
        self.confirm(self.cancel(1, originator=4), alert=False)
        self.peer.respond(alert)
        self.assertSentAgain()


class CrashTests(ConfirmationCase):
    def test_an_alert_survives_and_can_be_cancelled(self):
        self.crash()
        self.assertEqual(self.alerts(), STANDS)
        self.confirm(self.cancel(), alert=False)
        self.assertOk(self.radio.result("alert_cancel"))
        self.crash()
        self.assertEqual(self.alerts(), [])

    def test_rule_3_state_4_comes_back_as_state_3_and_its_confirmation_counts(self):
        request = self.cancel()
        self.crash()
        self.assertEqual((self.alerts(), self.peer.inbox), (STANDS, []))
        self.confirm(request, alert=False)
        self.assertEqual((self.alerts(), len(self.radio.events("alert_cancel"))), ([], 1))

    def test_rule_4_a_cancellation_from_before_the_crash_may_arrive_after_a_new_alert(self):
        request = self.cancel(status=None)
        self.crash()
        self.raise_alert()
        self.confirm(request, alert=False)
        self.assertSentAgain()


class UndeliveredAlertTests(AlertCase):
    def test_rule_3_an_unanswered_alert_may_have_arrived_so_silence_does_not_clear_it(self):
        self.alert()
        self.cancel(status=None)
        self.advance(11)
        self.assertRefused(self.radio.result("alert_cancel"), "did not confirm")
        self.peer.accepts("MESSAGE")
        self.advance(60)
        self.assertEqual(self.alerts(), STANDS)

    def test_a_refused_cancellation_leaves_an_alert_that_may_yet_be_accepted(self):
        alert = self.alert()
        self.cancel(status=403)
        self.assertRefused(self.radio.result("alert_cancel"), "403")
        self.peer.respond(alert)
        self.peer.respond(self.peer.take("MESSAGE"))
        self.assertEqual(self.alerts(), [(ENGINE, OPS, "MEA 3")])

    def test_another_radio_is_not_told_that_it_has_cancelled_an_alert_that_goes_on(self):
        self.peer.respond(self.alert(), 503)
        self.confirm(self.cancel(unit=1, originator=4), alert=False)
        self.assertRefused(self.radio.result("alert_cancel"), "still on its way")
        self.assertIs(self.peer.take("MESSAGE").info["alert"], True)

    def test_rule_9_an_alert_that_is_not_on_record_is_no_copy(self):
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        self.confirm(self.cancel(unit=1, originator=92), alert=False)
        self.peer.notifies(CHIEF, OPS, MEDIC, alert=True)
        self.assertEqual((len(self.radio.events("alert")), self.alerts()), (2, [(MEDIC, OPS, "MEA 3")]))

    def test_a_radio_can_always_leave_the_emergency_state_of_a_refused_alert(self):
        for status in (403, 503):
            self.peer.respond(self.alert(), 403)
            self.cancel(status=status)
            self.assertOk(self.radio.result("alert_cancel"))
            self.assertEqual((self.alerts(), self.status.undelivered()), ([], []))
