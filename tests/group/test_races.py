"""Emergencies that meet a failing disk, a slow leg, or each other."""

import random

from iwf.model.floor import FloorGranted, FloorIdle, FloorRequest, FloorTaken
from tests.emergency.cases import Disk
from tests.group.case import GRANTING, NORMAL, GroupCase, as_g711, words
from tests.support.world import CHIEF, DISPATCH, ENGINE, FIRE, MEDIC, NURSE, OPS, Radios

PORTABLE = "sip:2001@lmr.example.org"


class FailingDiskTests(GroupCase):
    def setUp(self):
        super().setUp()
        self.dispatch, self.medic = self.call_with_both()
        self.peer.accepts("MESSAGE")
        Disk(self).full = True
        self.addCleanup(self.kill)

    def test_rule_14_an_upgrade_is_passed_on_but_not_acknowledged(self):
        for _ in range(2):
            self.assertEqual(self.medic.reinvite(emergency=True, alert=True).status, 500)
        self.assertEqual((self.kinds()[:2], len(self.dispatch.reinvites)), (["alert", "emergency"], 1))
        self.assertRefused(self.radio.ask("emergency", 4, talkgroup=101, alert=True), "stored")

    def test_rule_14_so_is_a_controllers_notification(self):
        leg = self.peer.invites(ENGINE, OPS, MEDIC)
        self.assertEqual(leg.reinvite(emergency=True, alert=False, calling_user=MEDIC).status, 500)
        self.assertEqual(self.kinds(), ["emergency"])

    def test_a_call_for_help_still_connects_with_its_alert_unconfirmed(self):
        leg = self.peer.calls_group(NURSE, FIRE, emergency=True, alert=True)
        self.assertEqual((leg.invite.status, leg.invite.response.warning), (200, 149))
        self.assertEqual(leg.dialog.received("INFO"), [])
        self.say(4, 101, words(3), emergency=True)
        self.assertEqual(leg.heard, as_g711(words(3)))


class ControllingTests(GroupCase):
    def setUp(self):
        super().setUp()
        self.messages = self.peer.accepts("MESSAGE")

    def told(self, user):
        return [each.indicators for each in self.messages if each.info["request_uri"] == user]

    def test_a_second_radios_emergency_is_known_although_it_cannot_be_heard(self):
        self.call_with_both()
        self.assertOk(self.radio.ask("talk", 4, talkgroup=101, emergency=True))
        self.assertRefused(self.radio.ask("talk", 2001, talkgroup=101, emergency=True), "someone else")
        self.assertEqual(
            (self.group(FIRE)["in_emergency"], self.told(MEDIC)), ([ENGINE, PORTABLE], [{"emergency": True}])
        )

    def test_a_cancellation_that_met_glare_is_not_sent_to_a_member_who_has_since_called_for_help(self):
        dispatch, medic = self.call_with_both()
        self.patch(random, "uniform", max)
        self.radio.send("emergency", 4, talkgroup=101)
        self.peer.accepts("INVITE", 491)
        dispatch.reinvite(emergency=False)
        self.peer.rules.pop(0)
        self.assertEqual(medic.reinvite(emergency=True, alert=False).status, 200)
        self.advance(10)
        self.assertEqual((len(medic.reinvites), self.told(MEDIC)), (2, []))

    def test_nor_is_one_that_waits_as_a_notification_but_the_end_of_its_alert_is(self):
        self.peer.publishes(NURSE, FIRE, "c")
        self.call_with_both()
        self.peer.legs[NURSE].bye()
        self.radio.send("emergency", 1, talkgroup=101, alert=True)
        self.peer.accepts("MESSAGE", 503)
        self.radio.send("emergency_cancel", 1, talkgroup=101, alert=True)
        self.peer.rules.pop(0)
        self.peer.calls_group(NURSE, FIRE, emergency=True, alert=False)
        self.advance(10)
        self.assertEqual(self.told(NURSE), [{"emergency": True, "alert": True}, {"alert": False}])

    def test_a_late_affiliate_whose_invitation_fails_is_notified(self):
        self.call_with_both()
        self.radio.send("emergency", 4, talkgroup=101)
        self.peer.accepts("INVITE", 486)
        self.peer.publishes(NURSE, FIRE, "c")
        self.assertEqual(self.told(NURSE), [{"emergency": True}])

    def test_an_emergency_invites_anew_when_all_have_left(self):
        legs = self.call_with_both()
        self.radio.send("talk", 4, talkgroup=101)
        for leg in legs:
            leg.bye()
        self.radio.send("emergency", 4, talkgroup=101)
        self.radio.speak(4, words(3))
        self.assertEqual(self.peer.legs[MEDIC].heard, as_g711(words(3)))

    def test_a_call_for_help_whose_media_is_refused_is_announced(self):
        leg = self.peer.calls_group(MEDIC, FIRE, codec="EVS", emergency=True, alert=True)
        self.assertEqual((leg.invite.status, self.kinds()), (488, ["alert", "emergency"]))
        self.assertEqual(self.told(DISPATCH), [{"emergency": True, "alert": True}])

    def test_an_upgrade_after_a_lost_release_makes_no_phantom_burst(self):
        self.call_with_both()
        self.radio.send("talk", 4, talkgroup=101)
        self.advance(10)
        self.radio.send("emergency", 4, talkgroup=101)
        self.assertIsNone(self.status.calls()[0]["talker"])

    def test_imminent_peril_ends_a_broadcast(self):
        self.peer.takes_calls()
        self.peer.calls_group(MEDIC, FIRE, broadcast=True, floor_control=GRANTING)
        self.assertOk(self.radio.ask("imminent_peril", 1, talkgroup=101))

    def test_a_dead_member_does_not_prolong_a_broadcast_for_the_others(self):
        self.restart(lambda config: config["groups"][0].update(call="broadcast"))
        self.say(4, 101, words(3))
        self.peer.pick_up()
        self.advance(1)
        self.assertOk(self.radio.result("talk"))
        self.assertOk(self.radio.ask("talk", 1, talkgroup=101))

    def test_an_adapter_that_comes_back_in_mid_burst_is_told_who_talks(self):
        _, medic = self.call_with_both()
        medic.floor(FloorRequest())
        self.network.drop_connections()
        medic.speak(as_g711(words(2)))
        self.radio = Radios(self.network, 7000)
        medic.speak(as_g711(words(2)))
        self.assertEqual([line["type"] for line in self.radio.lines], ["talk", "audio", "audio"])


class SlowMemberTests(GroupCase):
    """MEDIC answers 6 s into a radio's burst, and so is 6 s behind."""

    def setUp(self):
        super().setUp()
        self.peer.accepts("MESSAGE")
        self.radio.send("talk", 4, talkgroup=101)
        _, self.invite = self.peer.take_all("INVITE")
        self.radio.speak(4, words(300))

    def answer(self):
        leg = self.peer.pick_up(self.invite)
        self.peer.takes_calls()
        return leg

    def test_its_own_emergency_is_granted_at_once(self):
        medic = self.answer()
        medic.reinvite(emergency=True, alert=False, floor_control="mc_implicit_request")
        self.assertEqual(len(medic.floor_messages(FloorGranted)), 1)

    def test_it_hears_an_emergency_at_once(self):
        medic = self.answer()
        self.say(2001, 101, words(5), emergency=True)
        self.assertEqual(
            (medic.floor_messages(FloorTaken)[-1].user, medic.heard[-5:]), (PORTABLE, as_g711(words(5)))
        )

    def test_an_emergency_takes_the_place_of_what_is_held_before_the_answer(self):
        self.say(2001, 101, words(5), emergency=True)
        medic = self.answer()
        self.advance(0.2)
        self.assertEqual(medic.heard, as_g711(words(5)))


class OvertakenNotificationTests(GroupCase):
    def test_a_notification_by_the_call_is_said_again_if_it_may_have_overtaken_a_notification(self):
        self.radio.send("alert_cancel", 4, talkgroup=101)
        older = [each for each in self.peer.take_all("MESSAGE") if each.info["request_uri"] == MEDIC]
        self.peer.takes_calls(delay=1)
        self.radio.send("emergency", 4, talkgroup=101, alert=True)
        self.peer.respond(*older)
        self.advance(2)
        self.assertHas(self.peer.take("MESSAGE").info, request_uri=MEDIC, alert=True)


class JoinedTests(GroupCase):
    def test_an_emergency_does_not_wait_long_behind_its_radios_ordinary_invite(self):
        self.say(4, 202, words(1))
        ordinary = self.peer.take("INVITE")
        self.peer.respond(ordinary, 100)
        self.radio.send("emergency", 4, talkgroup=202)
        self.advance(2)
        self.assertEqual(self.peer.take("CANCEL").call_id, ordinary.call_id)
        self.assertIs(self.peer.pick_up().invite.info["emergency"], True)
        self.assertOk(self.radio.result("emergency"))

    def test_an_ordinary_invite_is_given_up_with_its_speech(self):
        self.say(4, 202, words(1))
        self.peer.respond(self.peer.take("INVITE"), 100)
        self.advance(15)
        self.assertEqual((self.peer.take("CANCEL").method, self.calls()), ("CANCEL", []))

    def test_a_cancellation_is_not_retried_over_a_new_emergency(self):
        self.patch(random, "uniform", max)
        chief, engine = (self.peer.invites(radio, OPS, MEDIC, emergency=True) for radio in (CHIEF, ENGINE))
        self.radio.send("emergency_cancel", 1, talkgroup=202)
        self.peer.respond(self.peer.take("INVITE"), 491)
        self.radio.send("emergency", 4, talkgroup=202)
        engine.accept(self.peer.take("INVITE"))
        self.advance(3)
        self.assertRefused(self.radio.result("emergency_cancel"), "overtaken")
        self.assertEqual((len(chief.reinvites), self.group(OPS)["emergency"]), (1, True))

    def test_a_late_200_does_not_end_a_newer_emergency(self):
        chief = self.peer.invites(CHIEF, OPS, MEDIC, emergency=True)
        self.radio.send("emergency_cancel", 1, talkgroup=202)
        self.peer.notifies(ENGINE, OPS, NURSE, emergency=True)
        chief.accept(self.peer.take("INVITE"))
        self.assertTrue(self.group(OPS)["emergency"])

    def test_an_emergency_whose_end_we_missed_neither_swallows_the_next_nor_colours_a_normal_call(self):
        self.say(4, 202, words(1), emergency=True)
        self.peer.pick_up(floor_control=GRANTING).bye()
        self.say(1, 202, words(1))
        normal = self.peer.pick_up(floor_control=GRANTING)
        self.assertEqual((normal.invite["Resource-Priority"], normal.invite.indicators), (NORMAL, {}))
        normal.bye()
        leg = self.peer.invites(ENGINE, OPS, MEDIC)
        self.radio.send("talk", 4, talkgroup=202, emergency=True)
        self.assertIs(leg.reinvites[0].info["emergency"], True)

    def test_a_refused_emergency_cuts_nobody_off(self):
        self.radio.send("talk", 4, talkgroup=202)
        leg = self.peer.pick_up(floor_control=GRANTING)
        self.radio.send("talk", 7, talkgroup=202, emergency=True)
        self.peer.respond(self.peer.take("INVITE"), 403)
        self.radio.speak(4, words(3))
        self.assertEqual((self.kinds(), leg.floor_messages(), len(leg.heard)), ([], [], 3))

    def test_a_radio_that_leaves_does_not_cut_off_another_that_talks_through_its_leg(self):
        self.radio.send("affiliate", 4, talkgroup=202)
        leg = self.peer.invites(ENGINE, OPS, MEDIC)
        self.radio.send("talk", 1, talkgroup=202)
        leg.floor(FloorGranted())
        self.radio.send("deaffiliate", 4, talkgroup=202)
        self.radio.speak(1, words(60))
        self.radio.send("release", 1)
        leg.floor(FloorIdle())
        self.advance(1)
        self.assertEqual((len(leg.heard), self.kinds(), leg.released), (60, [], True))


class LargeTalkgroupTests(GroupCase):
    def setUp(self):
        super().setUp()
        self.legs = [
            self.peer.invites(f"sip:{unit}@lmr.example.org", OPS, MEDIC) for unit in range(2000, 2070)
        ]

    def test_all_are_answered_but_few_take_ports(self):
        self.assertEqual(
            ({leg.invite.status for leg in self.legs}, self.service.wiring.ports.in_use), ({200}, 8)
        )
        self.assertRegex(self.legs[-1].invite.response.sdp, r"(?s)m=audio 9 .*a=inactive")
        self.assertEqual(self.legs[-1].reinvite(emergency=True, calling_user=MEDIC).status, 200)
        self.assertEqual((self.kinds(), self.service.wiring.ports.in_use), (["emergency"], 8))

    def test_a_radio_in_emergency_gets_media_on_its_own_leg(self):
        leg = self.legs[-1]
        self.say(2069, 202, words(3), emergency=True)
        leg.learn(leg.reinvites[0])
        leg.accept(leg.reinvites[0], floor_control=GRANTING)
        self.advance(0.1)
        self.assertEqual(("a=sendrecv" in leg.reinvites[0].sdp, leg.heard), (True, as_g711(words(3))))

    def test_so_does_another_leg_when_those_with_media_have_gone(self):
        for leg in self.legs[:8]:
            leg.bye()
        heir = self.legs[8]
        heir.learn(heir.reinvites[0])
        heir.accept(heir.reinvites[0])
        heir.floor(FloorTaken(user=MEDIC))
        heir.speak(as_g711(words(3)))
        self.assertEqual((heir.reinvites[0].indicators, len(self.radio.heard)), ({}, 3))


class PatchedTalkgroupTests(GroupCase):
    def test_it_hears_of_an_alerts_end_only_when_that_is_confirmed(self):
        other, sent = self.add_patch(), self.peer.accepts("MESSAGE")
        self.assertOk(self.radio.ask("alert", 4, talkgroup=202))
        self.radio.send("alert_cancel", 4, talkgroup=202)
        self.advance(11)
        self.peer.notifies(CHIEF, OPS, ENGINE, alert=False)
        self.assertEqual(other.events("alert_cancel"), [])
        self.peer.confirms(sent[-1], alert=False)
        self.assertEqual((len(other.events("alert_cancel")), self.alerts()), (1, []))


class CrossedEmergencyTests(GroupCase):
    def test_one_whose_answer_comes_after_word_of_an_end_is_declared_again(self):
        self.radio.send("emergency", 4, talkgroup=202)
        invite = self.peer.take("INVITE")
        self.peer.notifies(CHIEF, OPS, DISPATCH, emergency=False)
        leg = self.peer.pick_up(invite)
        self.assertHas(leg.reinvites[0].info, emergency=True, calling_user=ENGINE)
        self.assertEqual(self.status.emergencies()[0]["delivery"], "pending")
        leg.accept(leg.reinvites[0])
        self.advance(10)
        self.assertEqual((self.status.emergencies()[0]["delivery"], len(leg.reinvites)), ("accepted", 1))

    def test_but_not_after_the_radios_own_cancellation(self):
        leg = self.peer.invites(CHIEF, OPS, DISPATCH, emergency=True)
        self.radio.send("emergency", 1, talkgroup=202)
        self.radio.send("emergency_cancel", 1, talkgroup=202)
        self.peer.notifies(ENGINE, OPS, DISPATCH, emergency=False)
        leg.accept(leg.reinvites[0])
        for _ in range(2):
            self.advance(1)
            leg.accept(leg.reinvites[-1])
        self.assertEqual([each.info["emergency"] for each in leg.reinvites], [True, False])
        self.assertFalse(self.group(OPS)["emergency"])
