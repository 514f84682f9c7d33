"""Our radios in the call of a group that is homed at a peer (TS 29.379 10.1.3)."""

from iwf.model.floor import (
    FloorDeny,
    FloorGranted,
    FloorIdle,
    FloorRelease,
    FloorRequest,
    FloorRevoke,
    FloorTaken,
    Indicator,
)
from tests.group.case import EMERGENCY, GRANTING, NORMAL, PERIL, GroupCase, as_g711, words
from tests.support import wire
from tests.support.world import CHIEF, DISPATCH, ENGINE, MEDIC, OPS

PARTIAL = [("Warning", '399 far "149 SIP INFO request pending"')]


class OriginatingTests(GroupCase):
    def test_a_key_up_invites_the_controller_with_an_implicit_request(self):
        self.assertIsNone(self.radio.ask("talk", 4, talkgroup=202))
        invite = self.peer.take("INVITE")
        self.assertEqual(
            (invite.uri, invite["Resource-Priority"]), ("sip:controlling@mcptt.example.org", NORMAL)
        )
        self.assertHas(
            invite.info, session_type="prearranged", request_uri=OPS, calling_user=ENGINE, emergency=None
        )
        self.assertTrue(invite.info["client_id"].startswith("urn:uuid:"))
        self.assertEqual(("isfocus" in invite["Contact"], "mc_implicit_request" in invite.sdp), (False, True))
        leg = self.peer.pick_up(invite, floor_control="mc_implicit_request")
        self.assertEqual((self.radio.result("talk"), leg.floor_messages()), (None, []))
        leg.floor(FloorGranted())
        self.assertOk(self.radio.result("talk"))

    def test_a_request_that_the_answer_ignores_is_made_again(self):
        self.radio.send("talk", 4, talkgroup=202)
        self.assertEqual(self.peer.pick_up().floor_messages(FloorRequest)[0].user, ENGINE)

    def test_client_mode(self):
        self.restart(lambda config: config["peers"]["county"].update(mode="client"))
        self.radio.send("talk", 4, talkgroup=202)
        invite = self.peer.take("INVITE")
        self.assertEqual(invite.uri, "sip:participating@mcptt.example.org")
        self.assertEqual(
            (invite["P-Preferred-Identity"], invite.info.get("calling_user")), (f"<{ENGINE}>", None)
        )

    def test_other_radios_share_the_leg_and_are_named_on_the_floor(self):
        self.say(4, 202, words(2))
        leg = self.peer.pick_up(floor_control=GRANTING)
        self.advance(0.2)
        leg.floor(FloorIdle())
        self.radio.send("talk", 2001, talkgroup=202)
        self.assertEqual((leg.floor_messages()[-1].user, self.peer.inbox), ("sip:2001@lmr.example.org", []))

    def test_a_refusal_is_passed_on_and_its_speech_is_not_carried_into_the_next_call(self):
        self.say(4, 202, words(5))
        warning = [("Warning", '399 far "119 user is not authorised to initiate the group call"')]
        self.peer.respond(self.peer.take("INVITE"), 403, headers=warning)
        self.assertRefused(self.radio.result("talk"), "119")
        self.assertEqual((self.calls(), self.service.wiring.ports.in_use), ([], 0))
        self.say(4, 202, words(2, 20))
        leg = self.peer.pick_up(floor_control=GRANTING)
        self.advance(1)
        self.assertEqual(leg.heard, as_g711(words(2, 20)))

    def test_an_answer_with_no_usable_speech_is_released(self):
        self.radio.send("talk", 4, talkgroup=202)
        self.assertTrue(self.peer.pick_up(codec="OPUS").released)
        self.assertRefused(self.radio.result("talk"), "SDP")

    def test_the_controller_invites_our_other_radios_before_it_answers(self):
        self.radio.send("talk", 4, talkgroup=202)
        self.radio.speak(4, words(5))
        invite = self.peer.take("INVITE")
        other = self.peer.invites(CHIEF, OPS, ENGINE)
        other.floor(FloorTaken(user=ENGINE))
        own = self.peer.pick_up(invite, floor_control=GRANTING)
        later = self.peer.invites("sip:2001@lmr.example.org", OPS, ENGINE)
        for leg in (other, later):
            leg.speak(as_g711(words(5)))
        self.assertEqual((own.heard, other.heard, later.heard), (as_g711(words(5)), [], []))
        self.assertEqual((self.kinds(), self.radio.heard), ([], []))

    def test_a_denied_or_revoked_radio_is_muted(self):
        leg = self.peer.invites(ENGINE, OPS, DISPATCH)
        self.radio.send("talk", 4, talkgroup=202)
        leg.floor(FloorDeny(cause=1))
        self.assertRefused(self.radio.result("talk"))
        self.radio.speak(4, words(3))
        self.radio.send("release", 4)
        self.radio.send("talk", 4, talkgroup=202)
        leg.floor(FloorGranted())
        self.radio.speak(4, words(2))
        leg.floor(FloorRevoke(cause=4))
        self.radio.speak(4, words(3))
        self.assertEqual(
            (len(leg.heard), self.kinds(), type(leg.floor_messages()[-1])), (2, ["revoke"], FloorRelease)
        )


class TerminatingTests(GroupCase):
    def test_however_many_radios_are_invited_the_talkgroup_hears_one_stream(self):
        legs = [self.peer.invites(f"sip:{unit}@lmr.example.org", OPS, MEDIC) for unit in range(2000, 2005)]
        self.assertEqual(
            {(leg.invite.status, leg.invite.response["Session-Expires"]) for leg in legs},
            {(200, "1800;refresher=uas")},
        )
        self.medic_talks(legs)
        self.assertEqual((self.kinds(), len(self.radio.heard)), (["talk", "release"], 3))
        self.assertHas(self.radio.events()[0], unit=92, user=MEDIC, talkgroup=202, group=OPS)
        while len(legs) > 1:
            legs.pop().bye()
            self.radio.lines.clear()
            self.medic_talks(legs)
            self.assertEqual((self.kinds(), len(self.radio.heard)), (["talk", "release"], 3))
        legs[0].bye()
        self.assertEqual(self.calls(), [])

    def medic_talks(self, legs):
        for leg in legs:
            leg.floor(FloorTaken(user=MEDIC))
        for leg in legs:
            leg.speak(as_g711(words(3)))
        for leg in legs:
            leg.floor(FloorIdle())
        self.advance(0.5)

    def test_after_the_controllers_restart_the_new_leg_is_used(self):
        old = self.peer.invites(ENGINE, OPS, MEDIC)
        self.advance(60)
        self.medic_talks([self.peer.invites(CHIEF, OPS, MEDIC)])
        self.advance(60)
        self.medic_talks([self.peer.invites(ENGINE, OPS, MEDIC)])
        self.assertEqual((len(self.radio.heard), old.released), (6, True))

    def test_refusals(self):
        for expected, (radio, group, options) in {
            (403, 104): (ENGINE, OPS, {"focus": False}),
            (404, 141): ("sip:nobody@lmr.example.org", OPS, {}),
            (404, 163): (ENGINE, "sip:none@mcptt.example.org", {}),
            (403, None): (ENGINE, "sip:ops@elsewhere.example.org", {}),
            (488, None): (ENGINE, OPS, {"codec": "OPUS"}),
        }.items():
            response = self.peer.invites(radio, group, MEDIC, **options).invite.response
            self.assertEqual((response.status, response.warning), expected)
        self.assertEqual((self.calls(), self.service.wiring.ports.in_use), ([], 0))

    def test_an_emergency_is_heard_once_and_so_is_its_end(self):
        news = {"emergency": True, "alert": True}
        legs = [
            self.peer.invites(radio, OPS, MEDIC, wire.location(4473924, 93206), **news)
            for radio in (ENGINE, CHIEF)
        ]
        self.assertEqual((self.kinds(), self.calls()), (["alert", "emergency"], [("MEG 2", "MEGC 1")]))
        self.assertAlmostEqual(self.radio.events()[0]["lat"], 48, 3)
        for leg in legs:
            self.assertEqual(leg.reinvite(emergency=False, calling_user=DISPATCH).status, 200)
        self.assertEqual((self.kinds()[2:], self.calls()), (["emergency_cancel"], [("MEG 1", "MEGC 1")]))
        self.assertEqual(self.alerts(), [(MEDIC, OPS, "MEA 3")])

    def test_alert_false_beside_an_emergency_cancels_nothing(self):
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        leg = self.peer.invites(ENGINE, OPS, MEDIC, alert=False)
        leg.reinvite(emergency=True, alert=False, peril=False, calling_user=MEDIC)
        self.assertEqual((len(self.alerts()), "alert_cancel" in self.kinds()), (1, False))

    def test_an_emergency_reaches_the_radios_even_if_its_call_cannot(self):
        leg = self.peer.invites(ENGINE, OPS, MEDIC, emergency=True, alert=True, codec="OPUS")
        self.assertEqual((leg.invite.status, self.kinds()), (488, ["alert", "emergency"]))


class PriorityTests(GroupCase):
    def test_an_emergency_call_with_its_alert(self):
        self.radio.send("emergency", 4, talkgroup=202, alert=True, lat=48, lon=2)
        invite = self.peer.take("INVITE")
        self.assertEqual(
            (invite.indicators, invite["Resource-Priority"]), ({"emergency": True, "alert": True}, EMERGENCY)
        )
        self.assertEqual((invite.coordinates, "mc_implicit_request" in invite.sdp), ((4473924, 93206), False))
        self.assertEqual((self.calls(), self.alerts()), ([("MEG 4", "MEGC 2")], [(ENGINE, OPS, "MEA 2")]))
        self.assertIsNone(self.radio.result("emergency"))
        self.peer.pick_up(invite)
        self.assertHas(self.radio.result("emergency"), ok=True, alert=None)
        self.assertEqual((self.calls(), self.alerts()), ([("MEG 2", "MEGC 3")], [(ENGINE, OPS, "MEA 3")]))
        self.assertEqual(self.peer.inbox, [])

    def test_an_alert_whose_call_fails_is_sent_by_itself(self):
        self.radio.send("emergency", 4, talkgroup=202, alert=True)
        self.peer.respond(self.peer.take("INVITE"), 480)
        self.assertRefused(self.radio.result("emergency"), "480")
        message = self.peer.take("MESSAGE")
        self.assertEqual((message.indicators, self.group(OPS)["emergency"]), ({"alert": True}, False))
        self.peer.respond(message)
        self.assertEqual(self.alerts(), [(ENGINE, OPS, "MEA 3")])

    def test_an_alert_does_not_wait_long_for_its_call(self):
        self.radio.send("emergency", 4, talkgroup=202, alert=True)
        self.peer.respond(self.peer.take("INVITE"), 183)
        self.advance(4)
        self.assertEqual(self.peer.take("MESSAGE").indicators, {"alert": True})

    def test_an_emergency_outlives_the_leg_that_it_was_to_travel_on(self):
        self.radio.send("talk", 4, talkgroup=202)
        self.radio.send("emergency", 4, talkgroup=202)
        self.peer.respond(self.peer.take("INVITE"), 403)
        leg = self.peer.pick_up()
        self.assertOk(self.radio.result("emergency"))
        self.radio.send("emergency", 4, talkgroup=202)
        self.peer.respond(self.peer.take("INVITE"), 481)
        again = self.peer.pick_up()
        self.assertOk(self.radio.result("emergency"))
        self.assertEqual([each.invite.info["emergency"] for each in (leg, again)], [True, True])
        self.assertEqual(self.status.undelivered(), [])

    def test_an_upgrade_waits_for_the_ack_of_the_controllers_invite(self):
        self.network.delay(0.2, lambda packet: packet.data.startswith(b"ACK"))
        leg = self.peer.invites(ENGINE, OPS, MEDIC)
        self.radio.send("emergency", 4, talkgroup=202)
        self.assertEqual(self.peer.inbox, [])
        self.advance(0.2)
        self.assertEqual(leg.reinvites[0].info["emergency"], True)

    def test_an_alert_whose_call_a_crash_ends_is_sent_by_itself(self):
        self.radio.send("emergency", 4, talkgroup=202, alert=True)
        self.crash()
        self.assertEqual(self.peer.take("MESSAGE").indicators, {"alert": True})

    def test_149_leaves_the_alert_pending_until_the_info(self):
        self.radio.send("emergency", 4, talkgroup=202, alert=True)
        leg = self.peer.pick_up(headers=PARTIAL)
        self.assertEqual((self.alerts(), self.radio.result("emergency")), ([(ENGINE, OPS, "MEA 2")], None))
        self.assertEqual(self.calls(), [("MEG 2", "MEGC 3")])
        leg.dialog.request("INFO", [wire.info(emergency=True, alert=False)])
        self.assertHas(self.radio.result("emergency"), ok=True, alert=False)
        self.assertEqual((self.alerts(), self.status.undelivered()[0]["delivery"]), ([], "refused"))

    def test_149_without_its_info_sends_the_alert_by_itself(self):
        self.radio.send("emergency", 4, talkgroup=202, alert=True)
        self.peer.pick_up(headers=PARTIAL)
        self.advance(10)
        self.assertHas(self.radio.result("emergency"), ok=True, alert=False)
        self.assertEqual(self.peer.take("MESSAGE").indicators, {"alert": True})

    def test_an_emergency_key_up_upgrades_the_radios_own_leg_and_talks_on_it(self):
        own, other = (self.peer.invites(radio, OPS, MEDIC) for radio in (ENGINE, CHIEF))
        other.floor(FloorTaken(user=MEDIC))
        self.radio.send("talk", 4, talkgroup=202, emergency=True)
        self.radio.speak(4, words(4))
        [upgrade] = own.reinvites
        self.assertEqual(
            (upgrade.indicators, upgrade["Resource-Priority"]),
            ({"emergency": True, "alert": False}, EMERGENCY),
        )
        self.assertIn("mc_implicit_request", upgrade.sdp)
        own.accept(upgrade, floor_control="mc_implicit_request")
        own.floor(FloorGranted())
        self.advance(0.2)
        self.assertEqual((own.heard, other.heard), (as_g711(words(4)), []))

    def overtaken_upgrade(self, *radios):
        """Floor control comes straight to us, while the answer crosses the proxies."""
        legs = {radio: self.peer.invites(radio, OPS, MEDIC) for radio in radios}
        self.radio.send("talk", 4, talkgroup=202, emergency=True)
        legs[ENGINE].floor(FloorGranted())
        self.assertEqual(legs[ENGINE].floor_messages(), [])
        return legs[ENGINE]

    def test_a_grant_that_overtakes_the_upgrades_answer_is_taken(self):
        for radios in ([ENGINE], [ENGINE, CHIEF]):
            own = self.overtaken_upgrade(*radios)
            own.accept(own.reinvites[0], floor_control="mc_implicit_request")
            self.assertOk(self.radio.result("talk"))
            self.assertEqual(own.floor_messages(), [])
            self.restart()

    def test_not_once_the_floor_has_gone_to_another(self):
        own = self.overtaken_upgrade(ENGINE)
        own.floor(FloorTaken(user=MEDIC))
        own.accept(own.reinvites[0], floor_control="mc_implicit_request")
        self.assertIsNone(self.radio.result("talk"))

    def test_a_radio_without_a_leg_joins_in_its_own_name(self):
        self.peer.invites(CHIEF, OPS, MEDIC)
        self.radio.send("talk", 4, talkgroup=202, emergency=True)
        invite = self.peer.take("INVITE")
        self.assertEqual((invite.tag("To"), invite.info["calling_user"]), (None, ENGINE))
        request = self.peer.pick_up(invite).floor_messages(FloorRequest)[0]
        self.assertIn(Indicator.EMERGENCY, request.indicator)

    def test_a_radio_whose_emergency_is_refused_is_still_heard(self):
        self.say(4, 202, words(3), emergency=True)
        self.peer.respond(self.peer.take("INVITE"), 403, [wire.info(emergency=False, alert=False)])
        leg = self.peer.pick_up(floor_control=GRANTING)
        self.advance(0.2)
        self.assertEqual((leg.invite.indicators, leg.heard), ({}, as_g711(words(3))))
        self.assertHas(self.status.undelivered()[0], user=ENGINE, group=OPS)

    def start_emergency(self):
        self.radio.send("emergency", 1, talkgroup=202, alert=True)
        return self.peer.pick_up()

    def test_cancelling_by_reinvite(self):
        leg = self.start_emergency()
        self.radio.send("emergency_cancel", 1, talkgroup=202, alert=True)
        [cancel] = leg.reinvites
        self.assertEqual(
            (cancel.indicators, cancel["Resource-Priority"]), ({"emergency": False, "alert": False}, NORMAL)
        )
        self.assertEqual((self.calls(), self.alerts()), ([("MEG 3", "MEGC 3")], [(CHIEF, OPS, "MEA 4")]))
        leg.accept(cancel)
        self.assertHas(self.radio.result("emergency_cancel"), ok=True, alert=None)
        self.assertEqual((self.calls(), self.alerts()), ([("MEG 1", "MEGC 1")], []))

    def test_a_refused_cancellation_restores_the_states(self):
        leg = self.start_emergency()
        self.radio.send("emergency_cancel", 1, talkgroup=202, alert=True)
        self.peer.respond(leg.reinvites[0], 403, [wire.info(emergency=True, alert=True)])
        self.assertRefused(self.radio.result("emergency_cancel"), "403")
        self.assertEqual((self.calls(), self.alerts()), ([("MEG 2", "MEGC 3")], [(CHIEF, OPS, "MEA 3")]))

    def test_a_cancellation_granted_in_part_keeps_the_alert(self):
        leg = self.start_emergency()
        self.radio.send("emergency_cancel", 1, talkgroup=202, alert=True)
        leg.accept(leg.reinvites[0], PARTIAL)
        leg.dialog.request("INFO", [wire.info(alert=True)])
        self.assertHas(self.radio.result("emergency_cancel"), ok=True, alert=True)
        self.assertEqual((self.calls(), self.alerts()), ([("MEG 1", "MEGC 1")], [(CHIEF, OPS, "MEA 3")]))

    def test_rule_4_an_alert_raised_meanwhile_is_not_cleared_by_the_calls_cancellation(self):
        leg = self.start_emergency()
        alerts = self.peer.accepts("MESSAGE")
        self.radio.send("emergency_cancel", 1, talkgroup=202, alert=True)
        self.radio.send("alert", 1, talkgroup=202)
        leg.accept(leg.reinvites[0])
        self.assertEqual((self.alerts(), len(alerts)), ([(CHIEF, OPS, "MEA 3")], 2))

    def test_a_radio_outside_the_call_cancels_by_message(self):
        self.peer.invites(ENGINE, OPS, MEDIC, emergency=True)
        self.radio.send("emergency_cancel", 1, talkgroup=202)
        message = self.peer.take("MESSAGE")
        self.peer.respond(message)
        self.assertEqual((message.indicators, self.calls()), ({"emergency": False}, [("MEG 1", "MEGC 1")]))

    def test_imminent_peril(self):
        self.radio.send("imminent_peril", 1, talkgroup=202)
        self.assertEqual(self.group(OPS)["imminent_peril_state"], "MIG 4: confirm-pending")
        leg = self.peer.pick_up()
        self.assertEqual((leg.invite.indicators, leg.invite["Resource-Priority"]), ({"peril": True}, PERIL))
        self.assertOk(self.radio.result("imminent_peril"))
        self.radio.send("imminent_peril_cancel", 1, talkgroup=202)
        self.assertEqual(self.group(OPS)["imminent_peril_state"], "MIG 3: cancel-pending")
        leg.accept(leg.reinvites[0])
        self.assertEqual(
            (leg.reinvites[0]["Resource-Priority"], self.group(OPS)["imminent_peril"]), (NORMAL, False)
        )

    def test_imminent_peril_in_a_group_that_turns_out_to_be_in_emergency(self):
        self.radio.send("imminent_peril", 1, talkgroup=202)
        self.peer.pick_up(headers=PARTIAL).dialog.request("INFO", [wire.info(emergency=True, peril=False)])
        self.assertRefused(self.radio.result("imminent_peril"), "in emergency")
        self.assertHas(self.group(OPS), emergency=True, imminent_peril=False)

    def test_an_emergency_replaces_imminent_peril(self):
        self.peer.invites(ENGINE, OPS, MEDIC, peril=True)
        self.start_emergency()
        self.assertHas(self.group(OPS), emergency=True, imminent_peril=False)


class ChatTests(GroupCase):
    def configure(self, config):
        config["groups"][2]["call"] = "chat"

    def test_we_stay_joined_while_a_radio_has_the_group_selected(self):
        self.assertEqual(self.peer.take_all("INVITE"), [])
        self.assertOk(self.radio.ask("affiliate", 4, talkgroup=202))
        leg = self.peer.pick_up()
        self.assertHas(leg.invite.info, session_type="chat", calling_user=ENGINE)
        leg.bye()
        self.advance(1)
        self.peer.respond(self.peer.take("INVITE"), 503)
        self.advance(2)
        self.peer.pick_up()
        self.crash()
        leg = self.peer.pick_up()
        self.radio.send("affiliate", 1, talkgroup=202)
        self.radio.send("deaffiliate", 4, talkgroup=202)
        self.advance(1)
        second = self.peer.pick_up()
        self.assertEqual((leg.released, second.invite.info["calling_user"]), (True, CHIEF))
        self.radio.send("deaffiliate", 1, talkgroup=202)
        self.advance(100)
        self.assertEqual((second.released, self.peer.inbox), (True, []))
