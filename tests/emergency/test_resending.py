"""Where we and a peer's controller could come to disagree for good."""

from tests.emergency.cases import AlertCase, Disk
from tests.support.world import CHIEF, DISPATCH, ENGINE, MEDIC, OPS

STANDS = [(ENGINE, OPS, "MEA 3")]
RECEIPT, DOUBT = 10, 64


class DoubtCase(AlertCase):
    def take(self, alert):
        request = self.peer.take("MESSAGE")
        self.assertHas(request.info, alert=alert)
        self.peer.respond(request)
        return request

    def assertSentAgainAfter(self, seconds):
        self.advance(seconds - 0.5)
        self.assertEqual(self.peer.inbox, [])
        self.advance(1)
        self.take(alert=True)
        self.advance(600)
        self.assertEqual((self.alerts(), self.peer.inbox), (STANDS, []))


class FailedCancellationTests(DoubtCase):
    def test_the_alert_goes_again_if_the_confirmation_is_lost(self):
        self.raise_confirmed_alert()
        self.cancel()
        self.assertSentAgainAfter(RECEIPT + DOUBT)

    def test_also_if_the_cancellation_was_anothers(self):
        self.raise_confirmed_alert()
        self.cancel(1, originator=4)
        self.assertSentAgainAfter(RECEIPT + DOUBT)

    def test_also_after_a_crash(self):
        self.raise_confirmed_alert()
        self.cancel()
        self.crash()
        self.assertSentAgainAfter(DOUBT)

    def test_also_if_the_cancellation_rode_on_a_call(self):
        self.radio.send("emergency", 1, talkgroup=202)
        self.peer.pick_up()
        self.raise_confirmed_alert()
        self.radio.send("emergency_cancel", 1, talkgroup=202, alert=True, originator=4)
        self.peer.respond(self.peer.take("INVITE"), 500)
        self.assertSentAgainAfter(DOUBT)

    def test_an_alert_that_was_never_delivered_is_delivered_after_all(self):
        self.peer.respond(self.alert(), 500)
        self.cancel(status=403)
        self.take(alert=True)
        self.assertEqual(self.alerts(), STANDS)

    def test_also_if_a_confirmation_keeps_it_since_that_may_be_an_older_one(self):
        self.raise_confirmed_alert()
        self.confirm(self.cancel(), alert=True)
        self.assertSentAgainAfter(DOUBT)

    def test_a_refusal_leaves_no_doubt(self):
        self.raise_confirmed_alert()
        self.cancel(status=403)
        self.advance(600)
        self.assertEqual((self.alerts(), self.peer.inbox), (STANDS, []))

    def test_an_alert_that_only_its_confirmation_answered_can_be_cancelled_by_a_dispatcher(self):
        alert, request = self.alert(), self.cancel(status=None)
        self.confirm(alert, alert=True)
        self.peer.respond(request, 403)
        self.peer.respond(alert)
        self.take(alert=True)
        self.peer.notifies(CHIEF, OPS, DISPATCH, alert=False, originated_by=ENGINE)
        self.assertEqual((self.alerts(), self.peer.inbox), ([], []))

    def test_rule_3_a_confirmation_that_comes_even_later_has_the_cancellation_sent_again(self):
        self.raise_confirmed_alert()
        request = self.cancel()
        self.assertSentAgainAfter(RECEIPT + DOUBT)
        self.confirm(request, alert=False)
        self.confirm(self.take(alert=False), alert=False)
        self.assertEqual((self.alerts(), len(self.radio.events("alert_cancel"))), ([], 1))


class OvertakingTests(DoubtCase):
    def test_a_cancellation_that_may_have_overtaken_its_alert_goes_again_until_confirmed(self):
        alert = self.alert()
        self.confirm(self.cancel(), alert=False)
        self.peer.respond(alert)
        self.peer.respond(self.peer.take("MESSAGE"), 500)
        self.advance(1)
        self.confirm(self.take(alert=False), alert=False)
        self.advance(600)
        self.assertEqual((self.alerts(), self.peer.inbox), ([], []))

    def test_also_if_the_alert_rode_on_a_call(self):
        self.radio.send("emergency", 4, talkgroup=202, alert=True)
        invite = self.peer.take("INVITE")
        self.confirm(self.cancel(), alert=False)
        self.peer.pick_up(invite)
        self.take(alert=False)

    def test_but_not_if_the_radio_has_raised_it_anew(self):
        alert = self.alert()
        self.confirm(self.cancel(), alert=False)
        self.assertRefused(self.radio.result("alert"), "cancelled")
        self.raise_alert()
        self.peer.respond(alert)
        self.assertEqual((self.alerts(), self.peer.inbox), (STANDS, []))


class OldWordTests(DoubtCase):
    def test_rule_6_an_alarm_long_after_the_last_is_no_mere_repeat(self):
        self.raise_confirmed_alert()
        self.advance(41)
        self.assertIsNone(self.radio.ask("alert", 4, talkgroup=202))
        self.take(alert=True)
        self.assertOk(self.radio.result("alert"))

    def test_nor_is_the_first_after_a_crash_which_may_have_lost_the_alerts_end(self):
        self.raise_confirmed_alert()
        Disk(self).full = True
        self.peer.notifies(CHIEF, OPS, DISPATCH, alert=False, originated_by=ENGINE)
        self.crash()
        self.assertIsNone(self.radio.ask("alert", 4, talkgroup=202))
        self.take(alert=True)

    def test_the_controllers_word_brings_back_an_alert_that_an_old_cancellation_took(self):
        self.raise_confirmed_alert()
        self.peer.notifies(CHIEF, OPS, DISPATCH, alert=False, originated_by=ENGINE)
        self.peer.notifies(CHIEF, OPS, ENGINE, alert=True)
        self.assertEqual(self.alerts(), STANDS)
        self.peer.notifies(CHIEF, OPS, ENGINE, alert=False)
        kinds = [event["type"] for event in self.radio.events()]
        self.assertEqual((self.alerts(), kinds), ([], ["alert_cancel", "alert", "alert_cancel"]))

    def test_such_an_alert_stands_after_a_crash_in_its_cancellation(self):
        self.peer.notifies(CHIEF, OPS, ENGINE, alert=True)
        self.cancel()
        self.crash()
        self.assertEqual(self.alerts(), STANDS)

    def test_no_alert_is_brought_back_that_the_radio_has_just_cancelled(self):
        self.raise_confirmed_alert()
        self.confirm(self.cancel(), alert=False)
        self.peer.notifies(CHIEF, OPS, ENGINE, alert=True)
        self.assertEqual((self.alerts(), self.radio.events()), ([], []))

    def test_rule_9_late_copies_of_two_cancellations_are_both_known(self):
        for _ in range(2):
            self.peer.notifies(CHIEF, OPS, DISPATCH, alert=False, originated_by=ENGINE)
        self.raise_confirmed_alert()
        for _ in range(2):
            self.peer.notifies(ENGINE, OPS, DISPATCH, alert=False, originated_by=ENGINE)
        self.assertEqual(self.alerts(), STANDS)


class MissedEndTests(AlertCase):
    def is_in_emergency_after_a_call(self, seconds, priority):
        self.peer.notifies(ENGINE, OPS, MEDIC, emergency=True)
        self.advance(seconds)
        self.peer.invites(ENGINE, OPS, DISPATCH, headers=[("Resource-Priority", priority)])
        self.assertEqual(not self.radio.events("emergency_cancel"), self.group(OPS)["emergency"])
        return self.group(OPS)["emergency"]

    def test_a_call_at_the_normal_priority_shows_that_the_emergency_is_over(self):
        self.assertFalse(self.is_in_emergency_after_a_call(65, "mcpttp.0"))

    def test_unless_the_invitation_may_be_older_than_the_emergency(self):
        self.assertTrue(self.is_in_emergency_after_a_call(30, "mcpttp.0"))

    def test_a_call_that_states_no_priority_shows_nothing(self):
        self.assertTrue(self.is_in_emergency_after_a_call(65, None))
