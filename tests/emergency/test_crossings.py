"""Requests and notices that pass each other, or that fail half-way."""

from unittest import mock

from iwf.peers.message_client import MessageClient
from tests.emergency.cases import ControllerCase, Disk
from tests.emergency.test_resending import RECEIPT, STANDS, DoubtCase
from tests.support.world import CHIEF, DISPATCH, ENGINE, FIRE, MEDIC, OPS


class FailureTests(DoubtCase):
    def test_an_exception_in_ending_an_emergency_is_a_refusal(self):
        self.assertOk(self.radio.ask("affiliate", 4, talkgroup=202))
        self.peer.notifies(ENGINE, OPS, MEDIC, emergency=True)
        with mock.patch.object(MessageClient, "submit", mock.AsyncMock(side_effect=ZeroDivisionError)):
            reply = self.wait_for(self.service.wiring.operator.end_emergency("operator", OPS))
        self.assertEqual((reply.accepted, self.group(OPS)["emergency"]), (False, True))
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)

    def test_a_refused_cancellation_leaves_an_alert_that_the_controller_refused_only_the_second_time(self):
        self.raise_confirmed_alert()
        self.cancel(status=403)
        self.radio.result("alert_cancel")
        first = self.cancel(status=None)
        alert = self.alert()
        self.peer.respond(first, 403)
        self.peer.respond(alert, 403)
        self.radio.result("alert_cancel")
        self.crash()
        self.cancel(status=403)
        self.assertRefused(self.radio.result("alert_cancel"))
        self.assertEqual(self.alerts(), STANDS)


class LateCopyTests(ControllerCase):
    def test_a_copy_of_a_cancellation_that_outlives_its_transaction_ends_no_later_alert(self):
        self.peer.accepts("MESSAGE")
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        cancellation = self.peer.asks(DISPATCH, FIRE, alert=False, originated_by=ENGINE)
        self.advance(600)
        self.assertEqual(self.alerts(), [])
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.peer.send(cancellation.data)
        statuses = [each.status for each in cancellation.responses]
        self.assertEqual((statuses, self.alerts()), ([200, 200], [(ENGINE, FIRE, "MEA 3")]))


class OvertakingTests(DoubtCase):
    def test_a_cancellation_goes_again_also_if_its_confirmation_is_late(self):
        self.raise_confirmed_alert()
        self.advance(41)
        alert, request = self.alert(), self.cancel()
        self.peer.respond(alert)
        self.advance(RECEIPT + 1)
        self.confirm(request, alert=False)
        self.take(alert=False)

    def test_also_if_the_alert_was_withdrawn_by_an_earlier_one(self):
        self.raise_confirmed_alert()
        self.advance(41)
        alert = self.alert()
        self.cancel(status=403)
        self.take(alert=True)
        self.confirm(self.cancel(), alert=False)
        self.peer.respond(alert)
        self.take(alert=False)

    def test_anothers_cancellation_goes_again_if_the_alert_was_retried_after_it(self):
        self.peer.respond(self.alert(), 500)
        request = self.cancel(1, originator=4)
        self.advance(1)
        self.take(alert=True)
        self.confirm(request, alert=False)
        self.confirm(self.take(alert=False), alert=False)
        self.assertEqual(self.alerts(), [])


class OverdueTests(DoubtCase):
    def test_a_request_that_outlasts_the_emergency_it_repeated_is_overdue_by_its_own_age(self):
        self.radio.send("emergency", 4, talkgroup=202)
        self.peer.pick_up()
        self.radio.send("emergency", 4, talkgroup=202)
        self.advance(3)
        self.peer.notifies(CHIEF, OPS, DISPATCH, emergency=False)
        self.advance(2.5)
        self.assertEqual([row["kind"] for row in self.service.status.undelivered()], ["emergency"])


class OldNoticeTests(ControllerCase):
    def kinds_heard_after_a_new_alert(self, **ending):
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=101, alert=True))
        self.forget()
        with mock.patch("iwf_jsonl.JsonlAdapter.deliver", side_effect=ZeroDivisionError):
            self.peer.asks(DISPATCH, FIRE, alert=False, originated_by=ENGINE, **ending)
            self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.flushLoggedErrors(ZeroDivisionError)
        self.advance(20)
        return [event["type"] for event in self.radio.events("alert_cancel", "emergency_cancel")]

    def test_a_radio_does_not_hear_its_last_alerts_end_after_raising_the_next(self):
        self.assertEqual(self.kinds_heard_after_a_new_alert(), [])

    def test_the_end_of_the_emergency_is_still_heard(self):
        self.assertEqual(self.kinds_heard_after_a_new_alert(emergency=False), ["emergency_cancel"])

    def test_nor_one_that_crossed_its_alert_on_the_way_to_the_disk(self):
        disk = Disk(self)
        disk.slow = True
        with mock.patch("iwf_jsonl.JsonlAdapter.deliver", side_effect=ZeroDivisionError):
            self.radio.send("alert", 4, talkgroup=101)
            self.peer.asks(DISPATCH, FIRE, alert=False, originated_by=ENGINE)
            disk.catch_up()
            self.advance()
        self.flushLoggedErrors(ZeroDivisionError)
        self.advance(20)
        self.assertEqual((len(self.alerts()), self.radio.events("alert_cancel")), (1, []))


class UnstoredEndTests(ControllerCase):
    def test_whoever_is_told_500_in_a_call_hears_that_its_cancellation_took_effect(self):
        leg = self.peer.calls_group(DISPATCH, FIRE, emergency=True)
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.forget()
        Disk(self).full = True
        self.assertEqual(leg.reinvite(emergency=False, alert=False, originated_by=ENGINE).status, 500)
        self.advance()
        self.assertIn((DISPATCH, {"alert": False, "emergency": False}), self.notified())
