"""A private call's emergency is cancelled (TS 29.379 11.1.3.6, TS 24.379 11.1.1.4.4; rules 15 to 17)."""

import random

from tests.private.cases import INFO_PENDING, NORMAL, URGENT, PrivateCase
from tests.support import wire
from tests.support.world import CAPTAIN, DISPATCH, ENGINE, MEDIC

BOTH_OVER = {"emergency": False, "alert": False}


def media(sdp):
    return [line for line in sdp.splitlines() if line.startswith(("c=", "m="))]


class EmergencyCallCase(PrivateCase):
    def setUp(self):
        super().setUp()
        self.leg = self.radio_calls(emergency=True, alert=True)

    def cancel(self, **fields):
        return self.change("emergency_cancel", **{"alert": True, **fields})


class ByTheRadioTests(EmergencyCallCase):
    def test_rule_15_the_reinvite(self):
        reinvite, invite = self.cancel(), self.leg.invite
        self.assertEqual((reinvite.call_id, reinvite.uri), (invite.call_id, "sip:far@10.0.0.2:5060"))
        self.assertIn(";isfocus", reinvite["Contact"])
        self.assertHas(reinvite.info, calling_user=ENGINE, originated_by=None, **BOTH_OVER)
        self.assertEqual(reinvite.all("Resource-Priority"), [NORMAL])
        self.assertEqual(media(reinvite.sdp), media(invite.sdp))
        self.assertNotIn("mc_implicit_request", reinvite.sdp)
        self.assertStates(3, 3, 4)
        self.assertIsNone(self.radio.result("emergency_cancel"))

    def test_the_200_gives_the_new_contact_and_state_1(self):
        self.peer.respond(self.cancel(), 200, [self.leg.sdp()], [("Contact", "<sip:moved@10.0.0.2:5060>")])
        self.assertOk(self.radio.result("emergency_cancel"))
        self.assertStates(1, 1)
        self.radio.ask("hangup", 4, to=91)
        self.assertEqual(self.leg.dialog.received("BYE")[0].uri, "sip:moved@10.0.0.2:5060")
        self.crash()
        self.assertStates(None, None)

    def test_rule_15_without_the_alert(self):
        reinvite = self.cancel(alert=False)
        self.assertEqual(reinvite.indicators, {"emergency": False})
        self.assertStates(3, 3, 3)
        self.leg.accept(reinvite)
        self.assertStates(1, 1, 3)
        self.leg.accept(self.change("alert_cancel"))
        self.assertOk(self.radio.result("alert_cancel"))
        self.assertStates(1, 1)

    def test_rule_16_a_refusal_restores_everything(self):
        for status in (403, 488, 500, 603):
            self.peer.respond(self.cancel(), status)
            self.assertRefused(self.radio.result("emergency_cancel"), str(status))
            self.assertStates(2, 3, 3)
        self.assertFalse(self.leg.released)

    def test_rule_16_a_timeout_clears_nothing(self):
        self.cancel()
        self.advance(33)
        self.assertRefused(self.radio.result("emergency_cancel"))
        self.assertStates(2, 3, 3)

    def test_rule_16_a_request_that_is_never_finished_clears_nothing(self):
        self.peer.respond(self.cancel(), 100)
        self.advance(200)
        self.assertRefused(self.radio.result("emergency_cancel"))
        self.assertEqual(self.alerts(), [(ENGINE, None, "MPEA 3")])

    def test_rule_16_491_is_retried_after_the_callers_pause(self):
        first = self.cancel()
        self.peer.respond(first, 491)
        self.advance(2.09)
        self.assertEqual(self.peer.inbox, [])
        self.assertStates(3, 3, 4)
        self.advance(1.92)
        second = self.peer.take("INVITE")
        self.assertEqual((second.cseq, second.indicators), (first.cseq + 1, BOTH_OVER))
        self.leg.accept(second)
        self.assertOk(self.radio.result("emergency_cancel"))
        self.assertStates(1, 1)

    def test_rule_16_481_ends_the_call(self):
        self.assertEndsTheCall(481)

    def test_rule_16_408_ends_the_call(self):
        self.assertEndsTheCall(408)

    def test_a_crossing_request_gets_491(self):
        self.cancel()
        self.assertEqual(self.leg.reinvite(emergency=True).status, 491)
        self.assertStates(3, 3, 4)

    def test_a_crash_meanwhile_leaves_the_alert(self):
        self.cancel()
        self.crash()
        self.assertStates(None, None, 3)

    def test_149_leaves_the_alert_pending_until_the_info(self):
        for stands, state in ((True, 3), (False, 1)):
            self.leg.accept(self.cancel(), INFO_PENDING)
            self.assertHas(self.radio.result("emergency_cancel"), ok=True, alert=True)
            self.assertStates(1, 1, 4)
            self.inform(self.leg, alert=stands)
            self.assertStates(1, 1, state)
        self.assertEqual(self.kinds(), ["alert_cancel"])

    def test_a_200_that_keeps_the_alert(self):
        self.peer.respond(self.cancel(), 200, [self.leg.sdp(), wire.info(alert=True)], [self.peer.contact()])
        self.assertHas(self.radio.result("emergency_cancel"), ok=True, alert=True)
        self.assertStates(1, 1, 3)

    def test_an_alert_that_is_raised_anew_meanwhile_stands(self):
        cancellation = self.cancel()
        self.radio.send("emergency", 4, to=91, alert=True)
        self.leg.accept(cancellation)
        self.leg.accept(self.peer.take("INVITE"))
        self.assertStates(2, 3, 3)

    def test_rule_17_the_calls_end_leaves_the_alert(self):
        self.leg.bye()
        self.assertStates(None, None, 3)
        self.crash()
        self.assertEqual(self.radio_calls().invite.indicators, {})
        self.assertStates(1, 1, 3)
        self.radio.ask("hangup", 4, to=91)
        self.assertOk(self.radio.ask("alert_cancel", 4, to=91))
        self.assertStates(None, None)

    def test_the_rights_to_cancel(self):
        self.restart(lambda config: config["profiles"]["crew"]["allow"].remove("cancel-emergency-alert"))
        self.assertRefused(self.radio.ask("alert_cancel", 4, to=91), "not authorised")
        leg = self.radio_calls(emergency=True)
        reinvite = self.cancel()
        self.assertEqual(reinvite.indicators, {"emergency": False})
        leg.accept(reinvite)
        self.assertHas(self.radio.result("emergency_cancel"), ok=True, alert=True)
        self.restart(
            lambda config: config["profiles"]["crew"]["allow"].remove("cancel-private-emergency-call")
        )
        self.radio_calls(emergency=True)
        self.assertRefused(self.radio.ask("emergency_cancel", 4, to=91), "not authorised")
        self.assertStates(2, 3, 3)

    def assertEndsTheCall(self, status):
        self.peer.respond(self.cancel(), status)
        self.assertRefused(self.radio.result("emergency_cancel"))
        self.assertEqual(self.kinds(), ["hangup"])
        self.assertStates(None, None, 3)
        self.assertNothingIsLeft()


class ByThePeerTests(EmergencyCallCase):
    def test_the_emergency_alone(self):
        self.assertEqual(self.leg.reinvite(emergency=False).status, 200)
        (event,) = self.radio.events()
        self.assertHas(event, type="emergency_cancel", unit=91, to=4, alert=False)
        self.assertStates(1, 1, 3)

    def test_with_the_radios_alert(self):
        self.leg.reinvite(originated_by=ENGINE, **BOTH_OVER)
        self.assertHas(self.radio.events()[0], type="alert_cancel", originator=4, originator_user=ENGINE)
        self.assertStates(1, 1)

    def test_only_the_alert_that_is_named_ends(self):
        for originator in (None, MEDIC):
            self.leg.reinvite(originated_by=originator, **BOTH_OVER)
            self.assertStates(1, 1, 3)

    def test_alert_true_beside_the_cancellation_raises_no_alert(self):
        self.leg.reinvite(emergency=False, alert=True)
        self.assertEqual(self.kinds(), ["emergency_cancel"])
        self.assertStates(1, 1, 3)

    def test_the_emergency_priority_on_a_cancellation_gets_403(self):
        self.assertEqual(
            self.leg.reinvite(emergency=False, headers=[("Resource-Priority", URGENT)]).status, 403
        )
        self.assertStates(2, 3, 3)

    def test_an_unusable_offer_gets_488_and_cancels_nothing(self):
        self.leg.codec = "EVS"
        self.assertEqual(self.leg.reinvite(emergency=False).status, 488)
        self.assertStates(2, 3, 3)


class OtherRoleTests(PrivateCase):
    def test_a_radio_cancels_the_callers_emergency_and_alert(self):
        leg = self.peer_calls(emergency=True, alert=True)
        self.peer.respond(self.change("emergency_cancel", alert=True), 403)
        self.assertStates(2, 1, 3, DISPATCH)
        reinvite = self.change("emergency_cancel", alert=True)
        self.assertHas(reinvite.info, calling_user=ENGINE, originated_by=DISPATCH, **BOTH_OVER)
        self.assertNotIn("isfocus", reinvite["Contact"])
        self.assertStates(3, 1, 3, DISPATCH)
        leg.accept(reinvite)
        self.assertStates(1, 1)

    def test_rule_16_an_emergency_that_is_declared_anew_in_the_pause_after_491_stands(self):
        self.patch(random, "uniform", max)
        leg = self.peer_calls(emergency=True, alert=True)
        self.peer.respond(self.change("emergency_cancel", alert=True), 491)
        self.assertEqual(leg.reinvite(emergency=True, alert=True).status, 200)
        self.advance(2)
        self.assertRefused(self.radio.result("emergency_cancel"), "overtaken")
        self.assertEqual((self.peer.inbox, self.calls()[0][0]), ([], "MEPP 2"))
        self.assertEqual(self.alerts(), [(DISPATCH, None, "MPEA 3")])

    def test_the_controller_cancels_its_own(self):
        self.assertEqual(self.peer_calls(emergency=True, alert=True).reinvite(**BOTH_OVER).status, 200)
        self.assertEqual(self.kinds()[2:], ["alert_cancel", "emergency_cancel"])
        self.assertStates(1, 1)

    def test_as_controller_we_refuse_a_user_without_the_rights(self):
        self.restart(
            lambda config: config["profiles"]["officer"]["allow"].remove("cancel-private-emergency-call")
        )
        leg = self.peer_calls_through_us(CAPTAIN, emergency=True)
        response = leg.reinvite(**BOTH_OVER).response
        self.assertEqual((response.status, response.indicators), (403, {"emergency": True, "alert": True}))
        self.assertEqual(leg.reinvite(emergency=False).response.indicators, {"emergency": True})
        self.assertStates(2, 1)

    def test_as_controller_we_send_149_and_info_when_only_the_alert_stays(self):
        leg = self.peer_calls_through_us(CAPTAIN)
        leg.accept(self.change("emergency", to=None, alert=True))
        response = leg.reinvite(originated_by=ENGINE, **BOTH_OVER).response
        self.assertEqual((response.status, response.warning), (200, 149))
        self.assertEqual(leg.dialog.received("INFO")[0].indicators, {"alert": True})
        self.assertStates(1, 1, 3)
