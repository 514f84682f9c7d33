"""Groups that an operator has patched together."""

from iwf.model.floor import FloorDeny, FloorRelease, FloorRequest
from tests.dmr.peers import call, numbered
from tests.dmr.world import DmrWorldCase
from tests.group.case import GroupCase, as_g711, words
from tests.group.test_two_services import EVERYONE, FAR, TwoServicesCase
from tests.support.mcptt import CONTROLLING
from tests.support.world import CHIEF, DISPATCH, DRONE, ENGINE, FIRE, IWF, MEDIC, NURSE, OPS, STRANGER

LAW, ROADS = "sip:law@lmr.example.org", "sip:roads@lmr.example.org"
AIR = "sip:air@mcptt.example.org"


class Patching:
    def join(self, *groups, seconds=3600, in_clear=False):
        wiring = self.service.wiring
        return self.wait_for(
            wiring.patches.make("alice", [*map(wiring.directory.group, groups)], seconds, in_clear)
        )

    def part(self):
        patches = self.service.wiring.patches
        for patch in list(patches.table.values()):
            self.wait_for(patches.end("alice", patch))

    def told(self, radio=None):
        """(type, talkgroup, unit) of each event since the last look."""
        radio = radio or self.radio
        events = [(each["type"], each["talkgroup"], each.get("unit")) for each in radio.events()]
        radio.lines.clear()
        return events

    def heard_on(self, talkgroup, radio=None):
        return [each["talkgroup"] for each in (radio or self.radio).events("audio")].count(talkgroup)

    def assertNothingLeft(self):
        self.assertEqual((self.alerts(), dict(self.service.wiring.crossings._table)), ([], {}))
        self.assertEqual([row["id"] for row in self.status.groups() if row["emergency"]], [])


class PatchCase(Patching, GroupCase):
    """LAW (111, with NURSE) and ROADS (112, radios only) are on the same radio system as FIRE."""

    def configure(self, config):
        config["groups"] += [
            {"id": LAW, "talkgroups": {"radio": 111}, "members": EVERYONE, "affiliated": [NURSE]},
            {"id": ROADS, "talkgroups": {"radio": 112}, "members": EVERYONE[:1]},
        ]

    def notified(self, seen):
        found = [(each.info["request_uri"], each.info["calling_group"], each.info["alert"]) for each in seen]
        seen.clear()
        return sorted(found)

    def reflect(self, delay):
        """Be a radio system that repeats back all that it is sent. Returns how much that was."""
        count = 0
        for _ in range(20):
            self.advance(delay)
            events, self.radio.lines = self.radio.events(), []
            for each in events:
                fields = {key: each[key] for key in ("talkgroup", "emergency") if key in each}
                self.radio.send(each["type"], each.get("unit"), **fields)
            count += len(events)
        return count


class SpeechTests(PatchCase):
    def test_speech_crosses_both_ways_until_the_patch_expires(self):
        self.peer.takes_calls()
        self.join(FIRE, LAW, seconds=20)
        self.say(4, 101, words(10))
        self.advance(0.5)
        self.assertEqual((self.radio.heard, self.peer.legs[NURSE].heard), (words(10), as_g711(words(10))))
        self.assertEqual(self.told(), [("talk", 111, 4), ("release", 111, 4)])
        self.say(1, 111, words(5))
        self.advance(20)
        self.assertEqual(self.told(), [("talk", 101, 1), ("release", 101, 1)])
        self.say(4, 101, words(2))
        self.advance(0.5)
        self.assertEqual((self.told(), self.status.listing("patches").rows()), ([], []))
        noted = [
            (each.event, each.actor) for each in self.history() if each.group == LAW and "patch" in each.event
        ]
        self.assertEqual(noted, [("operator-patch", "operator:alice"), ("patch-expired", None)])

    def test_there_is_one_floor_which_an_emergency_takes(self):
        self.peer.takes_calls()
        self.join(FIRE, LAW)
        self.assertOk(self.radio.ask("talk", 4, talkgroup=101))
        self.assertRefused(self.radio.ask("talk", 1, talkgroup=111), "someone else is talking")
        self.peer.legs[NURSE].floor(FloorRequest())
        self.assertEqual(len(self.peer.legs[NURSE].floor_messages(FloorDeny)), 0)  # It is queued.
        self.peer.legs[NURSE].floor(FloorRelease())
        self.say(1, 111, words(5), emergency=True)
        self.advance(0.5)
        self.assertEqual(self.heard_on(101), 5)
        self.assertIn(("revoke", 101, 4), self.told())

    def test_a_user_in_both_groups_does_not_hear_itself(self):
        self.reload(lambda config: config["groups"][4].update(affiliated=[DISPATCH]))
        self.peer.takes_calls()
        self.join(FIRE, LAW)
        talking = self.peer.call(
            CONTROLLING,
            floor_control="mc_implicit_request",
            session_type="prearranged",
            request_uri=FIRE,
            calling_user=DISPATCH,
        )
        talking.confirm()
        talking.speak(as_g711(words(5)))
        self.advance(0.5)
        self.assertEqual((self.heard_on(111), self.peer.legs[DISPATCH].heard), (5, []))

    def test_overlapping_patches_act_as_one(self):
        self.peer.takes_calls()
        self.join(FIRE, LAW)
        self.assertIn(f"also hear {FIRE}", self.join(LAW, ROADS).reason)
        self.join(ROADS, FIRE)
        self.say(4, 101, words(5))
        self.advance(2)
        self.assertEqual([self.heard_on(each) for each in (101, 111, 112)], [0, 5, 5])

    def test_a_repeated_burst_does_not_cross_back(self):
        self.peer.takes_calls()
        self.join(FIRE, LAW)
        self.say(4, 101, words(2))
        self.assertEqual(self.reflect(0.3), 2)

    def test_what_cannot_be_patched_is_refused(self):
        self.assertIn("two different groups", self.join(FIRE, FIRE).reason)
        self.assertIn("MCVideo", self.join(FIRE, DRONE).reason)
        self.assertEqual(self.status.listing("patches").rows(), [])


class AlertTests(PatchCase):
    def test_a_standing_alert_crosses_and_its_end_follows_the_unpatching_and_a_crash(self):
        seen = self.peer.accepts("MESSAGE")
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        seen.clear()
        self.join(FIRE, LAW)
        self.assertEqual((self.notified(seen), self.told()), ([(NURSE, LAW, True)], [("alert", 111, 4)]))
        self.part()
        self.advance(1)
        self.crash()
        self.assertEqual((self.alerts(), self.told()), ([(ENGINE, FIRE, "MEA 3")], []))
        self.assertOk(self.radio.ask("alert_cancel", 4, talkgroup=101))
        self.assertIn((NURSE, LAW, False), self.notified(seen))
        self.assertEqual(self.told(), [("alert_cancel", 111, 4)])
        self.assertNothingLeft()

    def test_a_patch_outlasts_a_restart_and_a_reload(self):
        self.join(ROADS, LAW)
        self.restart()
        self.reload(lambda config: config["groups"][4].update(name="Law"))
        self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=112)
        self.assertEqual(self.told(), [("alert", 111, 4)])

    def test_an_alert_is_delivered_only_once_a_dispatcher_across_the_patch_has_it(self):
        self.join(ROADS, LAW)
        self.radio.send("alert", 4, talkgroup=112)
        self.advance(6)
        self.assertHas(self.status.alerts()[0], delivery="pending", overdue=True)
        self.peer.accepts("MESSAGE")
        self.advance(40)
        self.assertHas(self.status.alerts()[0], delivery="accepted", told=["talkgroup 111 on radio", NURSE])

    def test_a_cancellation_crosses_back(self):
        seen = self.peer.accepts("MESSAGE")
        self.join(FIRE, LAW)
        self.radio.send("alert", 4, talkgroup=101)
        self.peer.asks(NURSE, LAW, alert=False, originated_by=ENGINE)
        self.advance(1)
        self.assertIn(
            (MEDIC, FIRE, False), self.notified([each for each in seen if "received" not in each.info])
        )
        self.assertIn(101, [talkgroup for kind, talkgroup, _ in self.told() if kind == "alert_cancel"])
        self.assertNothingLeft()

    def test_a_radio_that_moves_across_keeps_its_one_alert_and_may_cancel_it_there(self):
        self.peer.accepts("MESSAGE")
        self.join(FIRE, LAW)
        for talkgroup in (101, 111):
            self.assertOk(self.radio.ask("alert", 4, talkgroup=talkgroup))
        self.assertEqual(self.alerts(), [(ENGINE, FIRE, "MEA 3")])
        self.assertOk(self.radio.ask("alert_cancel", 4, talkgroup=111))
        self.assertNothingLeft()

    def test_one_fallback_radio_cannot_cancel_for_another(self):
        self.peer.accepts("MESSAGE")
        self.join(FIRE, LAW)
        self.radio.send("alert", 5001, talkgroup=101)
        self.radio.send("alert_cancel", 5002, talkgroup=111)
        self.advance(3)
        self.assertEqual(
            (self.alerts(), self.told()[-1]), ([(STRANGER, FIRE, "MEA 3")], ("alert", 111, 5001))
        )

    def test_one_that_its_own_controller_refuses_stays_listed_when_another_group_has_it(self):
        self.peer.accepts("MESSAGE", 403)
        self.assertRefused(self.radio.ask("alert", 4, talkgroup=202))
        self.peer.accepts("MESSAGE")
        self.join(OPS, LAW)
        self.assertHas(self.status.alerts()[0], group=OPS, delivery="accepted")

    def test_what_a_peer_refuses_or_cannot_be_told_is_listed_and_its_talkgroup_hears(self):
        seen = self.peer.accepts("MESSAGE", 403)
        self.join(LAW, OPS)
        self.radio.send("alert", 4, talkgroup=111)
        self.peer.asks(NURSE, LAW, alert=True)
        reasons = "\n".join(
            row["reason"] for row in self.status.undelivered() if row["kind"] == "turned-away"
        )
        self.assertIn("without peers.county.operator_user", reasons)
        self.assertEqual(
            [each.info["calling_user"] for each in seen if each.info["request_uri"] == OPS], [ENGINE]
        )
        self.assertEqual([row["delivery"] for row in self.status.alerts()], ["refused", "pending"])
        self.assertEqual(
            [each for each in self.told() if each[1] == 202], [("alert", 202, 4), ("alert", 202, None)]
        )

    def test_a_radios_own_alert_at_a_peer_is_no_echo_of_one_that_had_crossed(self):
        other = self.add_patch()
        self.peer.accepts("MESSAGE")
        self.join(LAW, OPS)
        for kind in ("alert", "alert_cancel"):
            self.radio.send(kind, 4, talkgroup=111)
        self.part()
        self.told(other)
        self.radio.send("alert", 4, talkgroup=202)
        self.peer.notifies(CHIEF, OPS, ENGINE, alert=True)
        self.assertEqual(self.kinds(other), ["alert"])

    def test_a_peer_that_has_lost_it_to_an_old_cancellation_gets_it_again(self):
        seen = self.peer.accepts("MESSAGE")
        self.join(ROADS, OPS)
        self.radio.send("alert", 4, talkgroup=112)
        self.peer.notifies(CHIEF, OPS, ENGINE, alert=False)
        self.assertEqual(([each.info["alert"] for each in seen], len(self.alerts())), ([True, True], 1))

    def test_a_users_second_alert_crosses_once_the_first_is_over(self):
        self.peer.accepts("MESSAGE")
        for talkgroup in (111, 112):
            self.radio.send("alert", 4, talkgroup=talkgroup)
        self.join(ROADS, LAW)
        self.assertEqual(self.told(), [])
        self.peer.asks(NURSE, LAW, alert=False, originated_by=ENGINE)
        self.assertEqual(self.told()[-1], ("alert", 111, 4))

    def test_a_late_affiliate_hears_of_it(self):
        seen = self.peer.accepts("MESSAGE")
        self.join(ROADS, LAW)
        self.radio.send("alert", 4, talkgroup=112)
        self.peer.publishes(MEDIC, LAW, "urn:uuid:far")
        self.assertIn((MEDIC, LAW, True), self.notified(seen))

    def test_echoes_die_out_and_neither_raise_nor_clear(self):
        self.peer.accepts("MESSAGE")
        self.join(FIRE, LAW)
        for kind in ("alert", "alert_cancel"):
            self.radio.send(kind, 4, talkgroup=101)
        self.assertEqual(self.reflect(0.3), 2)
        self.assertNothingLeft()
        for kind in ("alert", "alert_cancel", "alert"):
            self.radio.send(kind, 4, talkgroup=101)
        self.assertEqual((self.reflect(0.3), self.alerts()), (3, [(ENGINE, FIRE, "MEA 3")]))


class EmergencyTests(PatchCase):
    def setUp(self):
        super().setUp()
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")

    def test_an_emergency_crosses_and_an_end_on_either_side_ends_it(self):
        self.radio.send("emergency", 4, talkgroup=101)
        self.join(FIRE, LAW)
        self.assertTrue(self.peer.legs[NURSE].invite.info["emergency"])
        for talkgroup in (101, 111):
            self.assertEqual([self.group(each)["in_emergency"] for each in (FIRE, LAW)], [[ENGINE]] * 2)
            self.assertOk(self.radio.ask("emergency_cancel", 1, talkgroup=talkgroup))
            self.assertNothingLeft()
            self.advance(3)
            self.radio.send("emergency", 4, talkgroup=101)

    def test_after_the_unpatching_each_group_keeps_its_own(self):
        self.join(FIRE, LAW)
        self.radio.send("emergency", 4, talkgroup=101)
        self.part()
        self.radio.send("emergency", 7, talkgroup=111)
        self.radio.send("emergency_cancel", 1, talkgroup=101)
        self.assertEqual([len(self.group(each)["in_emergency"]) for each in (FIRE, LAW)], [0, 1])

    def test_one_groups_time_limit_does_not_end_anothers(self):
        self.restart(lambda config: config.update(timers={"group_emergency": 10}))
        self.radio.send("emergency", 7, talkgroup=111)
        self.advance(8)
        self.join(FIRE, LAW)
        self.radio.send("emergency", 4, talkgroup=101)
        self.advance(3)
        self.assertEqual([self.group(each)["in_emergency"] for each in (FIRE, LAW)], [[ENGINE]] * 2)

    def test_imminent_peril_crosses(self):
        self.join(FIRE, LAW)
        for kind, stands in (("imminent_peril", True), ("imminent_peril_cancel", False)):
            self.assertOk(self.radio.ask(kind, 1, talkgroup=101))
            self.assertEqual(self.group(LAW)["imminent_peril"], stands)


class DmrTests(Patching, DmrWorldCase):
    def configure(self, config):
        super().configure(config)
        config["adapters"]["site"]["slots"] = {1001: 1, 1003: 2}
        config["groups"].append({"id": LAW, "talkgroups": {"site": 1003}, "members": EVERYONE[:1]})

    def test_two_talkgroups_of_one_system_get_each_others_alarms_and_frames_unchanged(self):
        self.peer.takes_calls()
        self.join(FIRE, LAW)
        self.advance(self.site.play(call(5001, 1001, numbered(18))) + 1)
        self.assertEqual(
            [(each.keying.talkgroup, each.speech) for each in self.site.calls], [(1003, numbered(18))]
        )
        self.site.alarm(5001, 1001)
        self.advance(3)
        self.assertEqual({*self.site.alarms}, {(5001, 1003)})


class PeerCase(Patching, TwoServicesCase):
    """OPS (202) and AIR (203) are homed at the far service."""

    def configure(self, config):
        super().configure(config)
        config["groups"].append({"id": AIR, "talkgroups": {"radio": 203}, "members": EVERYONE})
        config["peers"]["county"]["codecs"] = ["pcmu"]
        self.more_groups = config["groups"][-1:]


class PeerTests(PeerCase):
    def cross(self, *groups):
        self.join(*groups)
        self.advance(1)

    def test_speech_crosses_between_two_groups_of_a_peer(self):
        self.cross(OPS, AIR)
        for radio, unit, talkgroup in ((self.far, 91, 202), (self.radio, 4, 203)):
            self.say(unit, talkgroup, words(10), radio=radio)
            self.advance(3)
            heard = {
                (side, each): self.heard_on(each, side)
                for side in (self.radio, self.far)
                for each in (202, 203)
            }
            self.assertEqual(heard, {place: 0 if place == (radio, talkgroup) else 10 for place in heard})
            self.told(), self.told(self.far)

    def test_our_talkgroups_hear_each_other_while_their_home_is_unreachable(self):
        self.cross(OPS, AIR)
        self.network.partition(IWF, FAR)
        self.radio.send("alert", 4, talkgroup=202)
        self.say(1, 203, words(10))
        self.advance(15)
        self.assertEqual((self.heard_on(202), self.told()[0]), (10, ("alert", 203, 4)))
        self.assertHas(self.status.alerts()[0], delivery="pending", overdue=True)
        self.network.heal()

    def test_a_radios_alert_reaches_the_peer_whose_dispatcher_cancels_it(self):
        self.cross(FIRE, OPS)
        self.radio.send("alert", 4, talkgroup=101)
        self.advance(1)
        self.assertEqual([row["user"] for row in self.owner.status.alerts()], [ENGINE])
        self.assertEqual((self.alerts(), self.told()), ([(ENGINE, FIRE, "MEA 3")], [("alert", 202, 4)]))
        self.assertHas(self.status.alerts()[0], delivery="accepted")
        self.assertOk(self.far.ask("alert_cancel", 91, talkgroup=202, originator=4))
        self.advance(1)
        self.assertNothingLeft()

    def test_a_dispatchers_alert_goes_in_the_stand_ins_name_and_ends_after_the_unpatching(self):
        self.cross(OPS, AIR)
        self.radio.send("affiliate", 4, talkgroup=202)
        self.far.send("alert", 92, talkgroup=202)
        self.advance(1)
        alerts = [(row["user"], row["group"]) for row in self.owner.status.alerts()]
        self.assertEqual((alerts, self.alerts()), ([(MEDIC, OPS), (STRANGER, AIR)], [(MEDIC, OPS, "MEA 3")]))
        self.part()
        self.far.send("alert_cancel", 92, talkgroup=202)
        self.advance(1)
        self.assertEqual(self.owner.status.alerts(), [])
        self.assertNothingLeft()

    def test_the_stand_in_stays_affiliated_until_what_has_crossed_is_over(self):
        self.reload(lambda config: config["peers"]["county"].update(operator_user=STRANGER))
        self.cross(FIRE, OPS)
        self.radio.send("imminent_peril", 1, talkgroup=101)
        self.part()
        self.advance(1)
        self.assertHas(self.group(OPS), imminent_peril=True, affiliated=[STRANGER])
        self.radio.send("imminent_peril_cancel", 1, talkgroup=101)
        self.advance(1)
        self.assertHas(self.group(OPS), imminent_peril=False, affiliated=[])

    def test_an_emergency_crosses_to_the_peer_and_ends(self):
        self.cross(FIRE, OPS)
        self.say(1, 101, words(10), emergency=True)
        self.advance(2)
        self.assertEqual((self.group(OPS)["emergency"], self.heard_on(202, self.far)), (True, 10))
        self.assertIn(("emergency", 202, 1), self.told())
        self.assertOk(self.radio.ask("emergency_cancel", 1, talkgroup=101))
        self.advance(1)
        self.assertEqual(self.told(self.far)[-1][0], "emergency_cancel")
        self.assertNothingLeft()
