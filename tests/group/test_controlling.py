"""Calls in a group that is homed here (TS 24.379 10.1.1.4 and 10.1.2.4)."""

from iwf.model.floor import FloorDeny, FloorGranted, FloorRelease, FloorRequest, FloorTaken, Indicator
from tests.group.case import NORMAL, GroupCase, as_g711, words
from tests.support import wire
from tests.support.mcptt import CONTROLLING
from tests.support.world import DISPATCH, ENGINE, FIRE, LOUNGE, MEDIC, NURSE, OPS


class PrearrangedTests(GroupCase):
    def test_a_radio_starts_the_call_and_each_affiliated_member_is_invited(self):
        self.assertOk(self.radio.ask("talk", 4, talkgroup=101))
        invites = self.peer.take_all("INVITE")
        self.assertEqual([invite.info["request_uri"] for invite in invites], [DISPATCH, MEDIC])
        invite = invites[0]
        self.assertEqual(invite.uri, "sip:participating@mcptt.example.org")
        self.assertHas(invite.info, session_type="prearranged", calling_user=ENGINE, calling_group=FIRE)
        self.assertEqual((invite.indicators, invite["Resource-Priority"]), ({}, NORMAL))
        self.assertEqual(
            (invite["P-Asserted-Identity"], len(invite.all("Accept-Contact"))), (f"<{CONTROLLING}>", 2)
        )
        self.assertTrue(invite["Contact"].endswith(";isfocus"))
        self.assertEqual((invite.contact, invite["Session-Expires"]), (invites[1].contact, "1800"))
        self.assertIn("mc_priority=10", invite.sdp)
        self.assertHas(self.status.calls()[0], kind="group", group=FIRE, talker=ENGINE)

    def test_a_member_starts_the_call_and_its_implicit_request_is_granted(self):
        leg = self.peer.calls_group(MEDIC, FIRE, floor_control="mc_implicit_request;mc_granted")
        response = leg.invite.response
        self.assertEqual((response.status, response.warning), (200, None))
        self.assertEqual(
            (response["Session-Expires"], ";isfocus" in response["Contact"]), ("1800;refresher=uas", True)
        )
        self.assertIn("mc_implicit_request", response.sdp)
        self.assertEqual(len(leg.floor_messages(FloorGranted)), 1)
        self.assertHas(self.peer.take("INVITE").info, request_uri=DISPATCH, calling_user=MEDIC)
        self.assertEqual(self.peer.inbox, [])
        self.assertHas(
            self.radio.events()[0], type="talk", unit=92, user=MEDIC, org="County EMS", talkgroup=101
        )

    def test_refusals(self):
        outsider = {"uri": CONTROLLING, "session_type": "chat"}
        for expected, (caller, group, options) in {
            (403, 120): (NURSE, FIRE, {}),
            (403, 116): (NURSE, LOUNGE, outsider),
            (404, 163): (MEDIC, "sip:none@lmr.example.org", {}),
            (404, 117): (MEDIC, FIRE, {"session_type": "chat"}),
            (404, 118): (MEDIC, LOUNGE, {}),
            (403, 100): (MEDIC, FIRE, {"focus": True}),
            (488, None): (MEDIC, FIRE, {"codec": "OPUS"}),
            (403, None): (MEDIC, FIRE, {"headers": [("Accept-Contact", "*;audio")]}),
        }.items():
            response = self.peer.calls_group(caller, group, **options).invite.response
            self.assertEqual((response.status, response.warning), expected)
        self.assertEqual(self.peer.calls_group(MEDIC, OPS).invite.status, 404)
        self.assertEqual(self.peer.calls_group(ENGINE, FIRE).invite.status, 403)
        self.assertEqual((self.calls(), self.service.wiring.ports.in_use, self.peer.inbox), ([], 0, []))

    def test_with_nobody_else_to_reach_the_call_is_abandoned(self):
        self.restart(lambda config: config["groups"][0].update(affiliated=[MEDIC]))
        self.radio.transport.loseConnection()
        self.advance()
        response = self.peer.calls_group(MEDIC, FIRE).invite.response
        self.assertEqual((response.status, response.warning), (480, 112))

    def test_late_entry_gets_123_and_hears_who_is_talking(self):
        _, medic = self.call_with_both()
        medic.bye()
        self.radio.send("talk", 4, talkgroup=101)
        again = self.peer.calls_group(MEDIC, FIRE)
        self.assertEqual((again.invite.status, again.invite.response.warning), (200, 123))
        self.radio.speak(4, words(3))
        self.assertEqual((again.floor_messages()[0].user, again.heard), (ENGINE, as_g711(words(3))))

    def test_rejoining_by_the_session_identity_replaces_the_stale_leg(self):
        dispatch, medic = self.call_with_both()
        session = medic.invite.contact
        again = self.peer.calls_group(MEDIC, None, uri=session, floor_control="mc_implicit_request")
        self.assertEqual(
            (again.invite.status, again.invite.response.warning, medic.released), (200, None, True)
        )
        self.assertEqual(again.floor_messages(FloorGranted), [])
        again.bye()
        dispatch.bye()
        self.advance(1)
        response = self.peer.calls_group(MEDIC, FIRE, uri=session).invite.response
        self.assertEqual((response.status, response.warning), (404, 137))

    def test_a_users_second_client_gets_a_leg_of_its_own(self):
        first = self.peer.calls_group(MEDIC, FIRE, client_id="urn:uuid:1")
        self.peer.calls_group(MEDIC, FIRE, client_id="urn:uuid:2")
        self.assertEqual((first.released, self.status.calls()[0]["participants"]), (False, [MEDIC, MEDIC]))

    def test_the_hang_time_ends_the_call_and_speech_restarts_it(self):
        legs = self.call_with_both()
        self.advance(25)
        self.say(4, 101, words(2))
        self.advance(25)
        self.assertEqual([leg.released for leg in legs], [False, False])
        self.advance(6)
        self.assertEqual(([leg.released for leg in legs], self.calls()), ([True, True], []))

    def test_the_longest_duration_ends_even_a_busy_call(self):
        self.restart(lambda config: config.update(timers={"group_call": 20}))
        dispatch, _ = self.call_with_both()
        self.advance(19)
        self.radio.send("talk", 4, talkgroup=101)
        self.advance(1)
        self.assertEqual((dispatch.released, self.kinds()), (True, ["revoke"]))

    def test_when_all_have_left_the_next_key_up_invites_them_again(self):
        dispatch, medic = self.call_with_both()
        self.radio.send("talk", 4, talkgroup=101)
        dispatch.bye()
        medic.bye()
        self.radio.speak(4, words(20))
        self.assertEqual((len(self.calls()), self.kinds()), (1, []))
        self.radio.send("release", 4)
        self.advance(0.3)
        self.assertEqual(self.calls(), [])
        self.say(4, 101, words(3))
        self.advance(0.3)
        self.assertEqual(self.peer.legs[MEDIC].heard, as_g711(words(3)))

    def test_a_member_that_could_not_be_reached_is_invited_again_but_one_that_declined_is_not(self):
        self.peer.publishes(NURSE, FIRE, "c")
        self.radio.send("talk", 4, talkgroup=101)
        dispatch, medic, nurse = self.peer.take_all("INVITE")
        self.peer.pick_up(dispatch)
        self.peer.respond(medic, 503)
        self.peer.respond(nurse, 486)
        self.radio.send("release", 4)
        self.advance(20)
        self.say(4, 101, words(1))
        self.assertEqual(self.peer.inbox, [])
        self.advance(20)
        self.say(4, 101, words(1))
        self.assertEqual([each.info["request_uri"] for each in self.peer.take_all("INVITE")], [MEDIC])

    def test_a_member_that_rings_for_ever_is_cancelled(self):
        self.restart(lambda config: config.update(timers={"ring": 5}))
        self.say(4, 101, words(1))
        dispatch, medic = self.peer.take_all("INVITE")
        self.peer.pick_up(dispatch)
        self.peer.respond(medic, 180)
        self.advance(5)
        self.assertEqual(
            (self.peer.take("CANCEL").call_id, self.service.wiring.ports.in_use), (medic.call_id, 1)
        )

    def test_an_invite_without_an_offer_is_answered_in_the_ack(self):
        leg = self.peer.calls_group(DISPATCH, FIRE)
        refresh = leg.dialog.request("INVITE", headers=[self.peer.contact()])
        self.assertIn("m=audio", refresh.response.sdp)
        leg.dialog.acknowledge(refresh, [wire.sdp(self.peer.host, leg.port, floor=None)])
        self.say(4, 101, words(2))
        self.assertEqual(leg.heard, as_g711(words(2)))

    def test_stopping_releases_the_members(self):
        legs = self.call_with_both()
        self.stop()
        self.assertEqual([leg.released for leg in legs], [True, True])

    def test_an_mcvideo_group_and_a_non_member_get_no_call(self):
        self.assertRefused(self.radio.ask("talk", 4, talkgroup=303), "alerts only")
        self.restart(lambda config: config["groups"][0].update(members=[MEDIC]))
        self.assertRefused(self.radio.ask("talk", 4, talkgroup=101), "not a member")
        self.assertEqual(self.peer.inbox, [])


class ChatTests(GroupCase):
    def join(self, user, **options):
        return self.peer.calls_group(user, LOUNGE, session_type="chat", **options)

    def test_nobody_is_invited_and_joining_affiliates(self):
        self.peer.publishes(DISPATCH, LOUNGE, "c")
        medic = self.join(MEDIC)
        self.say(4, 102, words(3))
        self.assertEqual((medic.heard, self.peer.inbox), (as_g711(words(3)), []))
        self.assertEqual(self.group(LOUNGE)["affiliated"], [DISPATCH, MEDIC])
        self.assertIsNone(self.join(DISPATCH).invite.response.warning)

    def test_it_lasts_for_as_long_as_anyone_is_joined(self):
        medic = self.join(MEDIC)
        self.advance(800)
        self.assertFalse(medic.released)
        medic.bye()
        self.advance(1)
        self.assertEqual(self.calls(), [])

    def test_an_emergency_invites_the_affiliated_who_have_not_joined(self):
        self.peer.publishes(DISPATCH, LOUNGE, "c")
        medic = self.join(MEDIC)
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=102))
        invite = next(each for each in self.peer.take_all("INVITE") if not each.tag("To"))
        self.assertHas(invite.info, session_type="chat", request_uri=DISPATCH, emergency=True)
        self.assertEqual((medic.reinvites[0].info["emergency"], self.peer.inbox), (True, []))


class BroadcastTests(GroupCase):
    def test_only_the_caller_talks_and_the_call_ends_with_its_burst(self):
        self.peer.takes_calls()
        caller = self.peer.calls_group(MEDIC, FIRE, broadcast=True, floor_control="mc_implicit_request")
        dispatch = self.peer.legs[DISPATCH]
        self.assertIs(dispatch.invite.info["broadcast"], True)
        taken = dispatch.floor_messages(FloorTaken)[0]
        self.assertEqual((taken.may_request, Indicator.BROADCAST in taken.indicator), (False, True))
        dispatch.floor(FloorRequest())
        self.assertEqual(dispatch.floor_messages(FloorDeny)[0].cause, 5)
        self.assertRefused(self.radio.ask("talk", 4, talkgroup=101), "listen")
        caller.speak(as_g711(words(5)))
        caller.floor(FloorRelease())
        self.advance(1)
        self.assertEqual((len(self.radio.heard), len(dispatch.heard)), (5, 5))
        self.assertEqual((caller.released, dispatch.released), (True, True))

    def test_a_radios_broadcast_waits_for_a_slow_member(self):
        self.restart(lambda config: config["groups"][0].update(call="broadcast"))
        self.peer.takes_calls(delay=0.7)
        self.say(4, 101, words(5))
        self.advance(2)
        leg = self.peer.legs[MEDIC]
        self.assertEqual(
            (leg.invite.info["broadcast"], leg.heard, leg.released), (True, as_g711(words(5)), True)
        )

    def test_an_emergency_is_heard_in_a_broadcast(self):
        self.peer.takes_calls()
        caller = self.peer.calls_group(MEDIC, FIRE, broadcast=True, floor_control="mc_implicit_request")
        self.radio.send("talk", 4, talkgroup=101, emergency=True)
        caller.floor(FloorRelease())
        self.assertOk(self.radio.result("talk"))
        self.radio.speak(4, words(3))
        self.radio.send("release", 4)
        self.advance(2)
        self.assertEqual((caller.heard, caller.released), (as_g711(words(3)), False))
        caller.floor(FloorRequest())
        self.peer.legs[DISPATCH].floor(FloorRequest())
        self.assertEqual(self.peer.legs[DISPATCH].floor_messages(FloorDeny), [])
