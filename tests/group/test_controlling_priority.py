"""Emergency and imminent peril in a group that is homed here (TS 24.379 10.1.1.4.7 and .8)."""

from iwf.model.floor import FloorGranted, FloorRelease, FloorRequest, FloorRevoke, FloorTaken, Indicator
from tests.group.case import EMERGENCY, NORMAL, PERIL, GroupCase, as_g711, words
from tests.support import wire
from tests.support.world import CAPTAIN, CHIEF, DISPATCH, ENGINE, FIRE, MEDIC, NURSE, ROOKIE


class PriorityCase(GroupCase):
    """DISPATCH and MEDIC are in the call. NURSE is affiliated and has left it."""

    def setUp(self):
        super().setUp()
        self.begin()

    def begin(self):
        self.peer.publishes(NURSE, FIRE, "c")
        self.dispatch, self.medic = self.call_with_both()
        self.peer.legs[NURSE].bye()
        self.messages = self.peer.accepts("MESSAGE")

    def told(self):
        return [(each.info["request_uri"], each.indicators) for each in self.messages]

    def changes(self, leg):
        return [(each.indicators, each["Resource-Priority"]) for each in leg.reinvites]


class EmergencyTests(PriorityCase):
    def test_a_members_upgrade_reinvites_the_joined_and_notifies_the_rest(self):
        upgrade = self.medic.reinvite(wire.location(1, 2), emergency=True, alert=True)
        self.assertEqual((upgrade.status, upgrade.response.warning), (200, None))
        both = {"emergency": True, "alert": True}
        self.assertEqual((self.changes(self.dispatch), self.medic.reinvites), ([(both, EMERGENCY)], []))
        self.assertHas(
            self.dispatch.reinvites[0].info, calling_user=MEDIC, org="County EMS", calling_group=FIRE
        )
        self.assertEqual((self.dispatch.reinvites[0].coordinates, self.told()), ((1, 2), [(NURSE, both)]))
        self.assertEqual((self.kinds(), self.alerts()), (["alert", "emergency"], [(MEDIC, FIRE, "MEA 3")]))
        self.assertEqual((self.calls(), self.group(FIRE)["emergency"]), ([("MEG 2", "MEGC 1")], True))

    def test_a_radios_upgrade_with_its_alert(self):
        result = self.radio.ask("emergency", 4, talkgroup=101, alert=True, lat=48, lon=2)
        self.assertHas(result, ok=True, alert=None)
        self.assertEqual(self.changes(self.medic), [({"emergency": True, "alert": True}, EMERGENCY)])
        self.assertEqual(self.medic.reinvites[0].coordinates, (4473924, 93206))
        self.assertEqual((self.calls(), self.alerts()), ([("MEG 2", "MEGC 3")], [(ENGINE, FIRE, "MEA 3")]))
        self.assertEqual((self.kinds(), len(self.messages)), ([], 1))

    def test_a_second_user_in_emergency_is_told_by_message_alone(self):
        self.radio.send("emergency", 4, talkgroup=101)
        self.messages.clear()
        self.medic.reinvite(emergency=True, alert=False)
        self.medic.reinvite(emergency=True, alert=False)
        self.assertEqual(self.told(), [(DISPATCH, {"emergency": True}), (NURSE, {"emergency": True})])
        self.assertEqual(
            (len(self.dispatch.reinvites), self.group(FIRE)["in_emergency"]), (1, [ENGINE, MEDIC])
        )

    def test_a_refused_upgrade_leaves_the_call_up_and_is_shown(self):
        self.restart(lambda config: config["profiles"]["crew"].update(allow=[]))
        self.begin()
        response = self.medic.reinvite(emergency=True, alert=True).response
        self.assertEqual((response.status, response.indicators), (403, {"emergency": False, "alert": False}))
        self.assertEqual((self.calls(), self.medic.released), ([("MEG 1", "MEGC 1")], False))
        self.assertRefused(self.radio.ask("emergency", 4, talkgroup=101), "not authorised")
        self.assertEqual([row["user"] for row in self.status.undelivered()], [MEDIC, ENGINE])

    def test_a_radio_without_the_right_is_still_heard(self):
        self.restart(lambda config: config["profiles"]["crew"].update(allow=[]))
        self.begin()
        self.say(4, 101, words(3, 10), emergency=True)
        self.assertEqual((self.medic.heard[-3:], self.medic.reinvites), (as_g711(words(3, 10)), []))
        self.assertHas(self.status.undelivered()[0], user=ENGINE, kind="turned-away")

    def test_a_refused_alert_gets_149_and_an_info_after_the_ack(self):
        self.peer.publishes(CAPTAIN, FIRE, "c")
        captain = self.peer.legs[CAPTAIN]
        upgrade = captain.reinvite(emergency=True, alert=True, acknowledge=False)
        self.assertEqual((upgrade.response.warning, captain.dialog.received("INFO")), (149, []))
        captain.dialog.acknowledge(upgrade)
        [info] = captain.dialog.received("INFO")
        self.assertEqual(info.indicators, {"emergency": True, "alert": False})
        self.assertEqual((info["Info-Package"], self.alerts()), ("g.3gpp.mcptt-info", []))
        self.assertEqual(self.changes(self.medic), [({"emergency": True, "alert": False}, EMERGENCY)])

    def test_a_cancellation_ends_it_for_everyone(self):
        self.medic.reinvite(emergency=True, alert=True)
        self.radio.send("emergency", 4, talkgroup=101)
        self.messages.clear()
        self.assertEqual(
            self.dispatch.reinvite(emergency=False, alert=False, originated_by=MEDIC).status, 200
        )
        both = {"emergency": False, "alert": False}
        self.assertEqual((self.changes(self.medic)[-1], self.told()), ((both, NORMAL), [(NURSE, both)]))
        self.assertHas(self.medic.reinvites[-1].info, originated_by=MEDIC, calling_user=DISPATCH)
        self.assertEqual((self.calls(), self.alerts()), ([("MEG 1", "MEGC 1")], []))
        self.assertEqual(self.kinds()[-2:], ["alert_cancel", "emergency_cancel"])

    def test_a_radio_cancels_its_emergency_and_its_alert(self):
        self.radio.send("emergency", 1, talkgroup=101, alert=True)
        self.assertHas(self.radio.ask("emergency_cancel", 1, talkgroup=101, alert=True), ok=True, alert=None)
        self.assertEqual(self.changes(self.medic)[-1], ({"emergency": False, "alert": False}, NORMAL))
        self.assertEqual(
            (self.alerts(), self.status.undelivered(), self.group(FIRE)["emergency"]), ([], [], False)
        )

    def test_a_refused_cancellation(self):
        self.medic.reinvite(emergency=True, alert=True)
        for asked, said in (({}, {}), ({"alert": False}, {"alert": True})):
            response = self.medic.reinvite(emergency=False, **asked).response
            self.assertEqual((response.status, response.indicators), (403, {"emergency": True, **said}))
        self.assertRefused(self.radio.ask("emergency_cancel", 4, talkgroup=101), "not authorised")
        self.assertEqual((self.calls(), len(self.alerts())), ([("MEG 2", "MEGC 1")], 1))

    def test_an_alert_that_may_not_be_cancelled_gets_149(self):
        self.medic.reinvite(emergency=True, alert=True)
        self.peer.publishes(CAPTAIN, FIRE, "c")
        captain = self.peer.legs[CAPTAIN]
        self.assertEqual(
            captain.reinvite(emergency=False, alert=False, originated_by=MEDIC).response.warning, 149
        )
        self.assertEqual(captain.dialog.received("INFO")[0].indicators, {"alert": True})
        self.assertEqual(
            (self.changes(self.medic), len(self.alerts())), ([({"emergency": False}, NORMAL)], 1)
        )

    def test_invalid_combinations_get_150_and_change_nothing(self):
        for asked in (
            {"emergency": True, "alert": False, "peril": True},
            {"emergency": False, "peril": True},
            {"emergency": False, "peril": False},
            {"peril": True, "alert": True},
        ):
            response = self.dispatch.reinvite(**asked).response
            self.assertEqual((response.status, response.warning), (403, 150))
        self.assertEqual((self.medic.reinvites, self.messages), ([], []))

    def test_the_emergency_resource_priority_needs_an_emergency(self):
        claim = [("Resource-Priority", EMERGENCY)]
        self.assertEqual(self.medic.reinvite(headers=claim).status, 403)
        self.medic.reinvite(emergency=True, alert=False, headers=claim)
        self.assertEqual(self.medic.reinvite(headers=claim).status, 200)
        response = self.dispatch.reinvite(emergency=False, headers=claim).response
        self.assertEqual((response.status, response.indicators), (403, {"emergency": True}))

    def test_a_refresh_that_says_false_cancels_no_alert(self):
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.assertEqual(self.medic.reinvite(alert=False).status, 200)
        self.assertEqual(self.medic.reinvite(emergency=False).status, 200)
        self.assertEqual(len(self.alerts()), 1)

    def test_a_member_whose_reinvite_fails_is_notified_instead(self):
        self.peer.accepts("INVITE", 500)
        self.radio.send("emergency", 4, talkgroup=101)
        self.assertEqual({user for user, _ in self.told()}, {DISPATCH, MEDIC, NURSE})

    def test_a_notification_that_a_crash_keeps_from_the_call_is_sent_after_it(self):
        self.network.lose(lambda packet: packet.data.startswith(b"INVITE"))
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=101))
        self.crash()
        self.assertEqual({user for user, _ in self.told()}, {DISPATCH, MEDIC, NURSE})
        self.assertEqual((self.group(FIRE)["emergency"], self.calls()), (True, []))

    def test_a_stale_notification_is_never_sent_last(self):
        self.peer.accepts("MESSAGE", 503)
        self.radio.send("emergency", 1, talkgroup=101)
        nurse = self.peer.calls_group(NURSE, FIRE)
        self.assertEqual(nurse.invite.response.indicators, {"emergency": True})
        self.radio.send("emergency_cancel", 1, talkgroup=101)
        self.messages = self.peer.accepts("MESSAGE")
        self.advance(2)
        self.assertEqual(self.told(), [(NURSE, {"emergency": True}), (NURSE, {"emergency": False})])

    def cancel_before_medic_answers(self):
        """Returns the upgrade's re-INVITE to MEDIC."""
        self.peer.rules.insert(
            0,
            lambda request: (
                request.call_id == self.medic.dialog.call_id
                and request.indicators.get("emergency")
                and self.peer.answer(request, 100)
            ),
        )
        self.radio.send("emergency", 4, talkgroup=101)
        self.assertEqual(self.dispatch.reinvite(emergency=False).status, 200)
        [upgrade] = self.medic.reinvites
        self.messages.clear()
        return upgrade

    def test_a_slow_member_who_takes_both_reinvites_gets_no_message(self):
        self.medic.accept(self.cancel_before_medic_answers())
        self.advance(2)
        self.assertEqual(self.changes(self.medic)[1:], [({"emergency": False}, NORMAL)])
        self.assertEqual(self.told(), [])

    def test_a_slow_member_who_gets_the_upgrade_by_message_gets_its_end_that_way_too(self):
        self.peer.respond(self.cancel_before_medic_answers(), 500)
        self.advance(2)
        self.assertEqual(self.changes(self.medic)[1:], [({"emergency": False}, NORMAL)])
        self.assertEqual(self.told(), [(MEDIC, {"emergency": True}), (MEDIC, {"emergency": False})])

    def test_an_emergency_call_outlasts_the_hang_time_and_the_longest_duration(self):
        self.restart(lambda config: config.update(timers={"group_call": 20}))
        self.begin()
        self.radio.send("emergency", 1, talkgroup=101)
        self.advance(200)
        self.radio.send("emergency_cancel", 1, talkgroup=101)
        self.advance(5)
        self.assertFalse(self.medic.released)
        self.advance(16)
        self.assertTrue(self.medic.released)

    def test_tng2_ends_the_emergency_and_leaves_the_alerts(self):
        self.restart(lambda config: config.update(timers={"group_emergency": 60}))
        self.begin()
        self.medic.reinvite(emergency=True, alert=True)
        self.advance(30)
        self.radio.send("emergency", 4, talkgroup=101)
        self.advance(30)
        self.assertEqual(self.changes(self.medic), [({"emergency": False}, NORMAL)])
        self.assertEqual(
            (self.told()[-1], self.kinds()[-1]), ((NURSE, {"emergency": False}), "emergency_cancel")
        )
        self.assertEqual((len(self.alerts()), self.medic.released), (1, False))

    def test_tng2_is_not_reset_by_a_restart(self):
        self.restart(lambda config: config.update(timers={"group_emergency": 60}))
        self.radio.send("emergency", 4, talkgroup=101)
        self.advance(50)
        self.crash()
        self.advance(9)
        self.assertTrue(self.group(FIRE)["emergency"])
        self.advance(2)
        self.assertFalse(self.group(FIRE)["emergency"])


class FloorTests(PriorityCase):
    def test_a_radio_in_emergency_pre_empts_a_member(self):
        self.dispatch.floor(FloorRequest(priority=10))
        self.radio.send("talk", 4, talkgroup=101, emergency=True)
        self.radio.speak(4, words(10))
        self.assertEqual(self.dispatch.floor_messages(FloorRevoke)[0].cause, 4)
        self.dispatch.floor(FloorRelease())
        self.advance(0.3)
        self.assertOk(self.radio.result("talk"))
        taken = self.medic.floor_messages(FloorTaken)[-1]
        self.assertEqual((taken.user, Indicator.EMERGENCY in taken.indicator), (ENGINE, True))
        self.assertEqual(self.medic.heard[2:], as_g711(words(10)))

    def test_a_member_in_emergency_pre_empts_a_radio_which_is_muted_until_it_unkeys(self):
        self.radio.send("talk", 4, talkgroup=101)
        self.medic.reinvite(emergency=True, alert=False, floor_control="mc_implicit_request")
        self.assertEqual((len(self.medic.floor_messages(FloorGranted)), "revoke" in self.kinds()), (1, True))
        self.assertHas(self.radio.events("talk")[0], user=MEDIC, emergency=True)
        self.medic.floor(FloorRelease())
        self.advance(0.5)
        self.radio.speak(4, words(5))
        self.assertEqual(len(self.dispatch.heard), 2)
        self.radio.send("release", 4)
        self.say(4, 101, words(5))
        self.assertEqual(len(self.dispatch.heard), 7)

    def test_pressing_the_button_in_mid_burst_raises_the_talkers_rank(self):
        self.radio.send("talk", 4, talkgroup=101)
        self.radio.send("emergency", 4, talkgroup=101)
        self.medic.reinvite(emergency=True, alert=False, floor_control="mc_implicit_request")
        self.assertEqual((self.status.calls()[0]["talker"], "revoke" in self.kinds()), (ENGINE, False))

    def test_a_radio_with_an_alert_makes_emergency_calls(self):
        self.radio.send("alert", 4, talkgroup=101)
        self.radio.send("talk", 4, talkgroup=101)
        self.assertEqual(self.group(FIRE)["in_emergency"], [ENGINE])

    def test_a_gateway_may_name_only_its_own_peers_members(self):
        for named, shown in ((NURSE, NURSE), (CHIEF, MEDIC), ("nonsense", MEDIC)):
            self.medic.floor(FloorRequest(user=named))
            self.assertEqual(self.radio.events("talk")[-1]["user"], shown)
            self.medic.floor(FloorRelease())
            self.advance(0.5)


class ImminentPerilTests(PriorityCase):
    def test_start_and_end(self):
        self.assertOk(self.radio.ask("imminent_peril", 1, talkgroup=101))
        self.assertHas(self.group(FIRE), imminent_peril=True, imminent_peril_state="MIG 2: in-progress")
        self.assertEqual(self.dispatch.reinvite(peril=False).status, 200)
        self.assertEqual(self.changes(self.medic), [({"peril": True}, PERIL), ({"peril": False}, NORMAL)])
        self.assertEqual(self.told(), [(NURSE, {"peril": True}), (NURSE, {"peril": False})])
        self.assertEqual(
            (self.kinds(), self.group(FIRE)["imminent_peril"]), (["imminent_peril_cancel"], False)
        )

    def test_both_need_their_right(self):
        self.assertEqual(self.medic.reinvite(peril=True).response.indicators, {"peril": False})
        self.assertRefused(self.radio.ask("imminent_peril", 4, talkgroup=101), "not authorised")
        self.dispatch.reinvite(peril=True, alert=False)
        self.assertEqual(self.medic.reinvite(peril=False).response.indicators, {"peril": True})
        self.assertRefused(self.radio.ask("imminent_peril_cancel", 4, talkgroup=101), "not authorised")
        self.assertOk(self.radio.ask("imminent_peril_cancel", 1, talkgroup=101))

    def test_an_emergency_ends_it_and_is_not_displaced_by_it(self):
        self.dispatch.reinvite(peril=True)
        self.radio.send("emergency", 4, talkgroup=101)
        upgrade = {"emergency": True, "alert": False, "peril": False}
        self.assertEqual(self.changes(self.medic)[-1], (upgrade, EMERGENCY))
        self.assertEqual(self.dispatch.reinvite(peril=True).response.warning, 149)
        self.assertEqual(
            self.dispatch.dialog.received("INFO")[0].indicators, {"emergency": True, "peril": False}
        )
        self.assertRefused(self.radio.ask("imminent_peril", 1, talkgroup=101), "in emergency already")
        self.assertHas(self.group(FIRE), emergency=True, imminent_peril=False)


class NewCallTests(GroupCase):
    def test_an_emergency_call_affiliates_its_caller_and_invites_with_the_indicators(self):
        leg = self.peer.calls_group(ROOKIE, FIRE, wire.location(5, 6), emergency=True, alert=True)
        self.assertEqual((leg.invite.status, ROOKIE in self.group(FIRE)["affiliated"]), (200, True))
        dispatch, medic = self.peer.take_all("INVITE")
        self.assertHas(dispatch.info, emergency=True, alert=True, calling_user=ROOKIE)
        self.assertEqual((dispatch["Resource-Priority"], dispatch.coordinates), (EMERGENCY, (5, 6)))
        self.peer.pick_up(dispatch)
        self.peer.respond(medic, 486)
        self.assertEqual([each.info["request_uri"] for each in self.peer.take_all("MESSAGE")], [MEDIC])

    def test_the_emergency_outlasts_its_call_and_colours_the_next(self):
        self.peer.takes_calls()
        self.radio.send("emergency", 4, talkgroup=101)
        for leg in list(self.peer.legs.values()):
            leg.bye()
        self.advance(1)
        self.assertEqual((self.calls(), self.group(FIRE)["emergency"]), ([], True))
        self.say(2000, 101, words(1))
        invite = self.peer.legs[MEDIC].invite
        self.assertHas(invite.info, emergency=True, calling_user=ENGINE)
        self.assertEqual(
            (invite["Resource-Priority"], self.group(FIRE)["in_emergency"]), (EMERGENCY, [ENGINE])
        )

    def test_a_member_who_is_ringing_hears_at_once_and_is_upgraded_when_it_answers(self):
        self.say(4, 101, words(1))
        _, invite = self.peer.take_all("INVITE")
        self.peer.respond(invite, 180)
        self.radio.send("emergency", 4, talkgroup=101)
        self.assertIn(MEDIC, [each.info["request_uri"] for each in self.peer.take_all("MESSAGE")])
        self.assertEqual(self.peer.pick_up(invite).reinvites[0]["Resource-Priority"], EMERGENCY)

    def test_with_no_ports_left_the_members_are_notified(self):
        self.restart(lambda config: config["media"].update(ports="40000-40003"))
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=101))
        self.assertEqual(
            (len(self.peer.take_all("INVITE")), self.peer.take("MESSAGE").info["emergency"]), (1, True)
        )
