"""An operator's actions run the real procedures, and are recorded with the operator's name."""

from twisted.internet.defer import Deferred

from iwf.model.signals import AlertKey
from tests.emergency.cases import AlertCase, Disk
from tests.group.case import NORMAL, GroupCase, words
from tests.private.cases import PrivateCase
from tests.support.mcptt import CONTROLLING
from tests.support.world import CADET, DISPATCH, ENGINE, FIRE, MEDIC, OPS, STRANGER

ALICE = "operator:alice"
AGENT = "sip:control-room@lmr.example.org"


class Acting:
    def act(self, action, *arguments):
        done = Deferred.fromCoroutine(getattr(self.service.wiring.operator, action)("alice", *arguments))
        self.advance()
        return done

    def outcome(self, done):
        self.advance()
        reply = self.successResultOf(done)
        return reply.accepted, reply.reason

    def cancel_alert(self, user, group, to=None, end_emergency=False):
        return self.act("cancel_alert", AlertKey(user, group, to), end_emergency)

    def recorded(self):
        return [entry.event for entry in self.history() if entry.actor == ALICE]


class ForcedEndTests(Acting, GroupCase):
    """In a peer's group."""

    def test_an_emergency_that_the_peer_will_not_end(self):
        self.peer.notifies(ENGINE, OPS, DISPATCH, emergency=True)
        self.assertOk(self.radio.ask("affiliate", 1, talkgroup=202))
        sent = self.peer.accepts("MESSAGE", 403)
        self.assertFalse(self.outcome(self.act("end_emergency", OPS))[0])
        self.assertIn("has not confirmed", self.outcome(self.act("end_emergency", OPS, True))[1])
        self.assertEqual((self.group(OPS)["emergency"], self.kinds()[-1]), (False, "emergency_cancel"))
        self.assertEqual([each.indicators for each in sent], [{"emergency": False}] * 2)
        self.assertTrue([each for each in self.history() if each.actor == ALICE and each.detail.get("force")])

    def test_imminent_peril_with_nobody_to_ask_as(self):
        self.peer.notifies(ENGINE, OPS, DISPATCH, peril=True)
        self.assertIn("operator_user", self.outcome(self.act("end_emergency", OPS))[1])
        self.assertTrue(self.outcome(self.act("end_emergency", OPS, True))[0])
        self.crash()
        self.assertEqual((self.group(OPS)["imminent_peril"], self.peer.inbox), (False, []))

    def test_a_late_answer_does_not_end_the_next_emergency(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("emergency", 1, talkgroup=202))
        del self.peer.rules[0]
        self.assertTrue(self.outcome(self.act("end_emergency", OPS, True))[0])
        self.assertEqual(self.calls(), [("MEG 1", "MEGC 1")])
        request = self.peer.take("INVITE")
        self.peer.notifies(ENGINE, OPS, DISPATCH, emergency=True)
        self.peer.legs[OPS].accept(request)
        self.assertTrue(self.group(OPS)["emergency"])


class OwnGroupTests(Acting, GroupCase):
    def setUp(self):
        super().setUp()
        self.sent = self.peer.accepts("MESSAGE")

    def told(self):
        self.advance()
        found = sorted((each.info["request_uri"], each.indicators) for each in self.sent)
        self.sent.clear()
        return found

    def test_the_alert_of_a_radio_that_may_not_cancel(self):
        self.assertOk(self.radio.ask("alert", 7, talkgroup=101))
        self.sent.clear()
        self.assertEqual(self.outcome(self.cancel_alert(CADET, FIRE)), (True, None))
        self.assertEqual(self.alerts(), [])
        self.assertHas(self.sent[0].info, calling_user=CONTROLLING, originated_by=CADET)
        self.assertEqual(self.told(), [(DISPATCH, {"alert": False}), (MEDIC, {"alert": False})])
        self.assertHas(
            self.radio.events("alert_cancel")[0], originator=7, originator_user=CADET, talkgroup=101
        )
        self.assertEqual(self.recorded(), ["operator-cancel-alert", "alert-cleared"])

    def test_the_alert_of_a_peers_user(self):
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.sent.clear()
        self.assertEqual(self.outcome(self.cancel_alert(MEDIC, FIRE)), (True, None))
        self.assertEqual((self.alerts(), self.status.undelivered()), ([], []))
        self.assertEqual(self.told(), [(DISPATCH, {"alert": False}), (MEDIC, {"alert": False})])

    def test_an_alert_that_radios_share_ends_for_all(self):
        for unit in (8001, 8002):
            self.assertOk(self.radio.ask("alert", unit, talkgroup=101))
        self.assertTrue(self.outcome(self.cancel_alert(STRANGER, FIRE))[0])
        self.assertEqual(self.alerts(), [])

    def test_the_emergency_stays_unless_asked_and_then_ends_for_everyone(self):
        self.peer.takes_calls()
        for unit in (4, 7):
            self.assertOk(self.radio.ask("emergency", unit, talkgroup=101, alert=True))
        self.assertEqual(self.outcome(self.cancel_alert(CADET, FIRE)), (True, "the group stays in emergency"))
        self.assertEqual(self.outcome(self.cancel_alert(ENGINE, FIRE, end_emergency=True)), (True, None))
        self.assertEqual((self.alerts(), self.group(FIRE)["emergency"]), ([], False))

    def test_ending_the_emergency_downgrades_the_call_and_leaves_the_alert(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=101, alert=True))
        self.advance(0.1)
        self.assertEqual(self.outcome(self.act("end_emergency", FIRE)), (True, "alerts that still stand: 1"))
        [reinvite] = self.peer.legs[MEDIC].reinvites
        self.assertEqual((reinvite.indicators, reinvite["Resource-Priority"]), ({"emergency": False}, NORMAL))
        self.assertEqual((len(self.alerts()), self.kinds()), (1, ["emergency_cancel"]))
        self.assertEqual(self.recorded(), ["operator-end-emergency", "emergency-ended"])

    def test_ending_imminent_peril(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("imminent_peril", 1, talkgroup=101))
        self.assertEqual(self.outcome(self.act("end_emergency", FIRE)), (True, None))
        self.assertFalse(self.group(FIRE)["imminent_peril"])

    def test_ending_the_call_leaves_the_emergency(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=101))
        [call] = self.service.wiring.group_calls.calls
        self.assertEqual(self.outcome(self.act("end_call", call.id)), (True, None))
        self.assertTrue(all(leg.released for leg in self.peer.legs.values()))
        self.assertEqual((self.calls(), self.group(FIRE)["emergency"]), ([], True))
        self.assertEqual(self.recorded(), ["operator-end-call", "call-ended"])
        self.assertEqual(self.outcome(self.act("end_call", call.id)), (False, "there is no such call"))

    def test_nothing_is_reported_done_that_is_not_stored(self):
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        disk = Disk(self)
        disk.full = True
        self.assertFalse(self.outcome(self.cancel_alert(ENGINE, FIRE))[0])
        disk.full = False

    def test_dismissing_an_alarm(self):
        self.radio.send("alert", 4, talkgroup=999)
        [alarm] = self.service.wiring.emergency_state.refusals
        self.assertEqual(self.outcome(self.act("dismiss", alarm)), (True, None))
        self.assertEqual((self.status.undelivered(), self.recorded()), ([], ["alarm-dismissed"]))
        self.assertFalse(self.outcome(self.act("dismiss", alarm))[0])

    def test_an_alert_in_a_group_that_is_gone(self):
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.reload(lambda config: config["groups"].pop(0))
        self.assertEqual(len(self.alerts()), 1)
        self.assertIn("nobody was told", self.outcome(self.cancel_alert(ENGINE, FIRE))[1])
        self.assertEqual(self.alerts(), [])

    def test_an_emergency_in_a_group_that_is_gone(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=101))
        self.reload(lambda config: config["groups"].pop(0))
        self.assertTrue(self.group(FIRE)["emergency"])
        self.assertIn("nobody was told", self.outcome(self.act("end_emergency", FIRE))[1])
        self.assertNotIn(FIRE, [row["id"] for row in self.status.groups()])

    def test_ending_what_is_not_there_is_no_success(self):
        self.assertEqual((self.outcome(self.act("end_emergency", FIRE))[0], self.recorded()), (False, []))


class PeersGroupTests(Acting, AlertCase):
    def test_it_is_sent_as_the_radios_own_and_waits_for_the_confirmation(self):
        self.raise_confirmed_alert(unit=7)
        done = self.cancel_alert(CADET, OPS)
        request = self.peer.take("MESSAGE")
        self.assertHas(request.info, calling_user=CADET, originated_by=None, alert=False)
        self.peer.respond(request)
        self.assertNoResult(done)
        self.assertEqual(self.alerts(), [(CADET, OPS, "MEA 4")])
        self.confirm(request, alert=False)
        self.assertEqual((self.outcome(done), self.alerts()), ((True, None), []))
        self.assertHas(self.radio.events("alert_cancel")[0], originator_user=CADET, talkgroup=202)
        self.assertEqual(self.recorded(), ["operator-cancel-alert", "alert-cleared"])

    def test_the_controller_may_refuse(self):
        self.raise_confirmed_alert()
        done = self.cancel_alert(ENGINE, OPS)
        self.peer.respond(self.peer.take("MESSAGE"), 403)
        self.assertEqual((self.outcome(done)[0], self.alerts()), (False, [(ENGINE, OPS, "MEA 3")]))
        self.assertEqual(self.recorded(), ["operator-cancel-alert", "operator-cancel-alert-failed"])
        self.assertEqual(self.radio.events(), [])

    def test_a_new_alarm_meanwhile_stands(self):
        self.raise_confirmed_alert()
        done = self.cancel_alert(ENGINE, OPS)
        request = self.peer.take("MESSAGE")
        self.peer.respond(request)
        self.raise_alert()
        self.confirm(request, alert=False)
        self.assertEqual((self.outcome(done)[0], self.alerts()), (False, [(ENGINE, OPS, "MEA 3")]))
        self.assertEqual(self.radio.events(), [])

    def test_in_the_name_of_the_operator_user(self):
        self.restart(lambda config: config["peers"]["county"].update(operator_user=AGENT))
        self.raise_confirmed_alert()
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        for user in (ENGINE, MEDIC):
            done = self.cancel_alert(user, OPS)
            request = self.peer.take("MESSAGE")
            self.assertHas(request.info, calling_user=AGENT, originated_by=user)
            self.peer.respond(request)
            self.confirm(request, alert=False)
            self.assertEqual(self.outcome(done), (True, None))
        self.assertEqual(self.alerts(), [])

    def test_with_nobody_to_act_as(self):
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        self.assertIn("peers.county.operator_user", self.outcome(self.cancel_alert(MEDIC, OPS))[1])
        self.assertEqual(len(self.alerts()), 1)

    def test_a_refused_alert_ends_the_radios_emergency_state(self):
        self.peer.respond(self.alert(), 403)
        done = self.cancel_alert(ENGINE, OPS)
        self.peer.respond(self.peer.take("MESSAGE"), 403)
        self.assertEqual((self.outcome(done)[0], self.status.undelivered()), (True, []))

    def test_the_emergency_ends_by_the_radios_leg(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=202))
        self.assertEqual(self.outcome(self.act("end_emergency", OPS)), (True, None))
        self.assertEqual(self.peer.legs[OPS].reinvites[-1].indicators, {"emergency": False})
        self.assertEqual([each["type"] for each in self.radio.events()], ["emergency_cancel"])
        self.assertEqual(self.recorded(), ["operator-end-emergency", "emergency-ended"])

    def test_the_emergency_ends_by_message_outside_a_call(self):
        self.assertOk(self.radio.ask("affiliate", 4, talkgroup=202))
        self.peer.notifies(ENGINE, OPS, MEDIC, emergency=True)
        done = self.act("end_emergency", OPS)
        request = self.peer.take("MESSAGE")
        self.peer.respond(request)
        self.assertEqual((request.indicators, self.outcome(done)), ({"emergency": False}, (True, None)))
        self.assertFalse(self.group(OPS)["emergency"])

    def test_an_emergency_that_the_controller_keeps_is_no_success(self):
        self.raise_confirmed_alert()
        self.peer.notifies(ENGINE, OPS, MEDIC, emergency=True)
        done = self.cancel_alert(ENGINE, OPS, end_emergency=True)
        request = self.peer.take("MESSAGE")
        self.peer.respond(request)
        self.confirm(request, alert=False, emergency=True)
        self.assertEqual(
            self.outcome(done), (False, "the alert is cancelled, but the group stays in emergency")
        )

    def test_a_notification_that_comes_first_is_the_operators_too(self):
        self.assertOk(self.radio.ask("affiliate", 4, talkgroup=202))
        self.peer.notifies(ENGINE, OPS, MEDIC, emergency=True)
        self.act("end_emergency", OPS)
        request = self.peer.take("MESSAGE")
        self.peer.notifies(ENGINE, OPS, ENGINE, emergency=False)
        self.peer.respond(request)
        self.assertEqual(self.recorded(), ["operator-end-emergency", "emergency-ended"])

    def test_an_alert_is_listed_as_undelivered_throughout_its_retries(self):
        self.alert()
        for _ in range(20):
            self.advance(7)
            self.assertEqual([row["user"] for row in self.status.undelivered()], [ENGINE])

    def test_leaving_the_call(self):
        self.peer.takes_calls()
        self.radio.send("talk", 4, talkgroup=202)
        [call] = self.service.wiring.group_calls.calls
        self.assertEqual(self.outcome(self.act("end_call", call.id)), (True, None))
        self.assertEqual((self.peer.legs[OPS].released, self.calls()), (True, []))
        self.assertEqual(self.recorded(), ["operator-end-call", "call-ended"])


class PrivateTests(Acting, PrivateCase):
    def test_within_the_call(self):
        leg = self.radio_calls(emergency=True, alert=True)
        done = self.cancel_alert(ENGINE, None, DISPATCH)
        reinvite = self.peer.take("INVITE")
        self.assertEqual(reinvite.indicators, {"alert": False, "emergency": False})
        leg.accept(reinvite)
        self.assertEqual(self.outcome(done), (True, None))
        self.assertStates(1, 1)
        self.assertEqual(self.kinds(), ["alert_cancel", "emergency_cancel"])
        self.assertEqual(self.recorded(), ["operator-cancel-alert", "call-emergency-ended", "alert-cleared"])

    def test_a_refusal_changes_nothing(self):
        self.radio_calls(emergency=True, alert=True)
        done = self.cancel_alert(ENGINE, None, DISPATCH)
        self.peer.respond(self.peer.take("INVITE"), 403)
        self.assertFalse(self.outcome(done)[0])
        self.assertStates(2, 3, 3)
        self.assertEqual(self.kinds(), [])

    def test_after_the_call(self):
        leg = self.radio_calls(emergency=True, alert=True)
        [call] = self.service.wiring.private_calls.calls
        self.assertEqual(self.outcome(self.act("end_call", call.id)), (True, None))
        self.assertTrue(leg.released)
        self.assertStates(None, None, 3)
        self.assertIn(f"{DISPATCH} was not told", self.outcome(self.cancel_alert(ENGINE, None, DISPATCH))[1])
        self.assertEqual((self.alerts(), self.kinds()), ([], ["hangup", "alert_cancel"]))

    def test_an_old_alert_does_not_take_the_other_partys_emergency_with_it(self):
        self.radio_calls(emergency=True, alert=True).bye()
        leg = self.peer_calls(emergency=True, alert=False)
        self.assertIn("would end the emergency", self.outcome(self.cancel_alert(ENGINE, None, DISPATCH))[1])
        self.assertEqual((leg.reinvites, self.alerts(), self.calls()[0][0]), ([], [], "MEPP 2"))

    def test_a_call_for_help_is_left_to_ring(self):
        self.dial(emergency=True, alert=True)
        [call] = self.service.wiring.private_calls.calls
        for done in (self.cancel_alert(ENGINE, None, DISPATCH), self.act("end_call", call.id)):
            self.assertRegex(self.outcome(done)[1], "still ringing")
        self.assertStates(4, 2, 2)

    def test_its_talk_bursts_are_in_the_history(self):
        self.radio_calls()
        self.radio.send("talk", 4, to=91)
        self.radio.speak(4, words(10))
        self.radio.send("release", 4)
        self.advance(0.2)
        [call] = self.service.wiring.private_calls.calls
        bursts = [each for each in self.history() if each.event.startswith("talk")]
        self.assertEqual(
            [(each.event, each.actor, each.detail["call"]) for each in bursts],
            [("talk-started", ENGINE, call.id), ("talk-ended", ENGINE, call.id)],
        )
        self.assertEqual(bursts[1].detail["seconds"], 0.24)
