"""Regrouping with a preconfigured group, in each role."""

from iwf.calls import regroups
from tests.group.case import GroupCase, as_g711, words
from tests.group.test_patches import AIR, Patching
from tests.group.test_two_services import EVERYONE, TwoServicesCase
from tests.support.mcptt import CONTROLLING, PARTICIPATING, McpttSystem
from tests.support.protected import SPK, ProtectingSystem
from tests.support.regroup import REGROUP, regroup, said
from tests.support.shared import shared
from tests.support.world import CHIEF, DISPATCH, DRONE, ENGINE, FIRE, IWF, LOUNGE, MEDIC, NURSE, OPS

THEIRS, THEIR_SPARE = "sip:incident@mcptt.example.org", "sip:spare@mcptt.example.org"
OURS, OUR_SPARE = "sip:incident@lmr.example.org", "sip:spare@lmr.example.org"
IS_REGROUPED = [("Warning", '399 far "148 group is regrouped"')]
GMK = {"key": "11" * 16, "id": "00000001", "rand": "22" * 16}


class Regrouping(Patching):
    def add_groups(self, config):
        config["profiles"]["control"]["allow"].append("regroup")
        config["groups"] += [
            {"id": AIR, "talkgroups": {"radio": 203}, "members": EVERYONE[:1]},
            {"id": THEIR_SPARE, "talkgroups": {"radio": 299}, "members": EVERYONE[:1]},
            {"id": OUR_SPARE, "talkgroups": {"radio": 199}, "members": EVERYONE},
        ]

    def asks(self, *body, sender=DISPATCH, **lists):
        """The status and the warning of a request to our controlling function."""
        response = self.peer.message(CONTROLLING, regroup(*body, **lists), calling_user=sender).response
        return response.status, response.warning

    def listed(self):
        return [row["groups"] for row in self.status.listing("patches").rows()]

    def end_as_operator(self):
        patches = self.service.wiring.patches
        self.assertTrue(self.wait_for(patches.end("alice", *patches.standing.values())).accepted)


class RegroupCase(Regrouping, GroupCase):
    def configure(self, config):
        self.add_groups(config)

    def setUp(self):
        super().setUp()
        self.peer.takes_calls()
        self.messages = self.peer.accepts("MESSAGE")

    def tells(self, *body, **lists):
        return self.peer.message(PARTICIPATING, regroup(*body, **lists), request_uri=ENGINE).status

    def refuses(self, group):
        """As the home of a group that is regrouped, for as long as the returned list is not empty."""
        groups = [group]
        self.peer.rules.insert(
            0,
            lambda request: (
                request.info.get("request_uri") in groups
                and self.peer.answer(request, 403, headers=IS_REGROUPED)
            ),
        )
        return groups

    def notices(self):
        found = sorted(said(each) for each in self.messages if REGROUP in each.parts)
        self.messages[:] = [each for each in self.messages if REGROUP not in each.parts]
        return found

    def alarms(self):
        """(target, alert) of each MESSAGE that the peer has accepted since the last look."""
        found = [
            (each.info["request_uri"], each.info["alert"]) for each in self.messages if "alert" in each.info
        ]
        self.messages.clear()
        return found


class ParticipatingTests(RegroupCase):
    def setUp(self):
        super().setUp()
        self.refusing = self.refuses(OPS)

    def create(self):
        self.assertEqual(self.tells("create", THEIRS, THEIR_SPARE, groups=[OPS, AIR]), 200)

    def test_radios_follow_across_a_crash_and_a_reload_until_it_is_removed(self):
        self.create()
        self.create()
        self.crash()
        self.reload(lambda config: config["groups"][0].update(name="Fire"))
        self.assertEqual(self.listed(), [[THEIRS, OPS, AIR]])
        self.peer.takes_calls(floor_control="")
        leg = self.peer.invites(ENGINE, THEIRS, MEDIC)
        self.assertEqual(leg.invite.status, 200)
        leg.speak(as_g711(words(5)))
        self.advance(5)
        self.assertEqual((self.heard_on(202), self.heard_on(203)), (5, 5))
        self.assertEqual(self.tells("remove", THEIRS), 200)
        self.assertEqual((leg.released, self.listed()), (True, []))
        self.assertEqual(self.peer.invites(ENGINE, THEIRS, MEDIC).invite.status, 404)
        self.advance(61)
        self.assertNotIn(THEIRS, [row["id"] for row in self.status.groups()])
        noted = [each.event for each in self.history() if each.group == OPS and "call" not in each.event]
        self.assertEqual(
            [each for each in noted if "talk" not in each], ["regroup-created", "regroup-removed"]
        )

    def test_a_key_up_that_is_refused_just_before_the_notice_goes_to_the_new_group(self):
        self.radio.send("talk", 4, talkgroup=202, emergency=True)
        self.create()
        self.advance(1.5)
        self.assertOk(self.radio.result("talk"))
        self.assertTrue(self.peer.legs[THEIRS].invite.info["emergency"])

    def test_an_alert_that_the_old_group_refuses_reaches_the_new_one_and_comes_back_with_the_removal(self):
        self.create()
        self.assertOk(self.radio.ask("alert", 4, talkgroup=202))
        self.assertEqual((self.alarms(), self.told()), ([(THEIRS, True)], [("alert", 203, 4)]))
        self.refusing.clear()
        self.tells("remove", THEIRS)
        self.assertEqual((self.alarms(), self.alerts()), ([(OPS, True)], [(ENGINE, OPS, "MEA 3")]))

    def test_a_late_or_a_repeated_refusal_does_not_undo_an_alerts_delivery(self):
        self.create()
        self.network.lose(lambda packet: packet.data.startswith(b"SIP/2.0 403"), 1)
        for _ in range(2):
            self.radio.send("alert", 4, talkgroup=202)
            self.advance(10)
            self.assertOk(self.radio.result("alert"))
            self.assertNotIn("alert", [row["kind"] for row in self.status.listing("undelivered").rows()])

    def test_an_alert_that_nobody_takes_is_not_acknowledged(self):
        self.create()
        self.refusing.append(THEIRS)
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(6)
        self.assertRefused(self.radio.result("alert"), "regrouped")
        self.assertIn("alert", [row["kind"] for row in self.status.listing("undelivered").rows()])

    def test_a_standing_alert_crosses_and_can_be_cancelled(self):
        self.refusing.clear()
        self.assertOk(self.radio.ask("alert", 4, talkgroup=202))
        self.refusing.append(OPS)
        self.create()
        self.assertOk(self.radio.ask("alert_cancel", 4, talkgroup=202))
        self.assertEqual(self.alarms(), [(OPS, True), (THEIRS, True), (THEIRS, False)])
        self.assertNothingLeft()

    def test_an_alert_in_the_new_group_outlasts_it_and_radios_learn_of_its_end(self):
        self.create()
        self.peer.notifies(ENGINE, THEIRS, MEDIC, alert=True)
        self.assertEqual(self.told(), [("alert", 202, 92), ("alert", 203, 92)])
        self.end_as_operator()
        self.advance(200)
        self.assertEqual(self.peer.notifies(ENGINE, THEIRS, NURSE, alert=True).status, 404)
        self.assertEqual(self.alerts(), [(MEDIC, THEIRS, "MEA 3")])
        self.peer.notifies(ENGINE, THEIRS, MEDIC, alert=False)
        self.assertEqual(self.told(), [("alert_cancel", 202, 92), ("alert_cancel", 203, 92)])
        self.assertNothingLeft()

    def test_an_emergency_goes_to_the_new_group_and_its_alert_stays_in_the_old(self):
        self.create()
        self.assertHas(self.radio.ask("emergency", 1, talkgroup=202, alert=True), ok=True, partial=None)
        self.assertEqual((self.group(THEIRS)["emergency"], self.alarms()), (True, [(THEIRS, True)]))
        self.assertIn(("emergency", 203, 1), self.told())
        self.assertOk(self.radio.ask("emergency_cancel", 1, talkgroup=202, alert=True))
        self.assertEqual(self.alarms(), [(THEIRS, False)])
        self.assertNothingLeft()

    def test_a_standing_emergency_crosses_and_can_be_ended(self):
        self.refusing.clear()
        self.assertOk(self.radio.ask("emergency", 1, talkgroup=202))
        self.refusing.append(OPS)
        self.create()
        self.advance(1)
        self.assertEqual((self.peer.legs[OPS].released, self.group(THEIRS)["emergency"]), (True, True))
        self.assertOk(self.radio.ask("emergency_cancel", 1, talkgroup=202))
        self.advance(1)
        self.assertNothingLeft()

    def test_an_emergency_that_stands_at_the_removal_is_declared_in_the_old_group(self):
        self.create()
        self.assertOk(self.radio.ask("emergency", 1, talkgroup=202))
        self.refusing.clear()
        self.tells("remove", THEIRS)
        self.advance(5)
        self.assertEqual(
            (self.peer.legs[OPS].invite.info["emergency"], self.group(OPS)["emergency"]), (True, True)
        )

    def test_the_affiliations_follow(self):
        published = self.peer.accepts("PUBLISH")
        self.peer.accepts("SUBSCRIBE")
        self.reload(lambda config: config["peers"]["county"].update(affiliation="per-user"))
        self.radio.send("affiliate", 4, talkgroup=202)
        self.create()
        self.radio.send("affiliate", 1, talkgroup=203)
        self.tells("remove", THEIRS)
        self.advance(1)
        found = [
            (each.info["calling_user"], each["Expires"] != "0")
            for each in published
            if THEIRS in each.info.values()
        ]
        self.assertEqual(found, [(ENGINE, True), (CHIEF, True), (ENGINE, False), (CHIEF, False)])

    def test_a_missed_removal_does_not_keep_radios_from_the_next_regroup(self):
        self.create()
        self.assertEqual(
            self.tells("create", later := "sip:later@mcptt.example.org", THEIR_SPARE, groups=[OPS]), 200
        )
        self.assertCountEqual(self.listed(), [[THEIRS, AIR], [later, OPS]])

    def test_listed_radios_are_carried_on_the_preconfigured_groups_talkgroup(self):
        self.assertEqual(self.tells("create", THEIRS, "sip:other@mcptt.example.org", users=[ENGINE]), 480)
        self.assertEqual(self.tells("create", THEIRS, THEIR_SPARE, users=[ENGINE, MEDIC]), 200)
        self.assertEqual(self.group(THEIRS)["affiliated"], [ENGINE])
        self.assertRefused(self.radio.ask("talk", 1, talkgroup=299), "not a member")
        self.assertOk(self.radio.ask("talk", 4, talkgroup=299))
        self.assertEqual(list(self.peer.legs), [THEIRS])

    def test_only_the_systems_concerned_are_obeyed(self):
        other = McpttSystem(self.network, "10.0.0.7", 5060, (IWF, 5060))
        self.reload(
            lambda config: config["peers"].update(x={"domains": "x", "next_hop": "udp://10.0.0.7:5060"})
        )
        self.assertEqual(
            other.message(PARTICIPATING, regroup("create", "sip:rg@x", "sip:p@x", [OPS])).status, 404
        )
        self.create()
        self.assertEqual(other.message(PARTICIPATING, regroup("remove", THEIRS)).response.warning, 161)
        self.assertEqual(self.listed(), [[THEIRS, OPS, AIR]])

    def test_openmcx_creates_one_for_two_groups(self):
        sample = shared("reference/dialects/services/openmcx-04-regroup.xml", "openMCX's regroup")

        def change(config):
            config["peers"]["county"]["domains"].append("x")
            config["groups"] += [{"id": f"sip:{id}@x", "talkgroups": {"radio": ord(id)}} for id in "ns"]

        self.reload(change)
        self.assertEqual(
            self.peer.request("MESSAGE", PARTICIPATING, [(REGROUP, sample.read_bytes())]).status, 200
        )
        self.assertEqual(self.listed(), [["sip:rg@x", "sip:n@x", "sip:s@x"]])

    def test_it_has_the_preconfigured_groups_key_and_is_never_weaker_than_the_old_group(self):
        self.reload(lambda config: config["groups"][2].update(gmk=GMK))
        self.assertEqual(self.tells("create", THEIRS, THEIR_SPARE, groups=[OPS]), 480)
        self.reload(lambda config: config["groups"][5].update(gmk=GMK | {"id": "00000002"}))
        self.create()
        keys = self.service.wiring.media_keys.of_group
        self.assertEqual(keys(THEIRS), keys(THEIR_SPARE))
        self.radio.send("talk", 4, talkgroup=202)
        self.assertIn("RTP/SAVP", next(each for each in self.peer.wire if each.method == "INVITE").sdp)
        self.reload(lambda config: config["groups"][5].pop("gmk"))
        self.assertEqual(self.listed(), [])


class HomeTests(RegroupCase):
    def create(self, id=THEIRS, **options):
        return self.asks("create", id, THEIR_SPARE, groups=[FIRE], **options)

    def test_members_are_told_and_the_old_group_takes_no_calls(self):
        self.assertEqual(self.create(sender=MEDIC), (403, 160))
        self.assertEqual(self.create(), (200, None))
        self.assertEqual(self.create("sip:second@mcptt.example.org"), (403, 148))
        self.peer.publishes(NURSE, FIRE, "urn:uuid:a")
        self.assertEqual(
            self.notices(), [(each, "create", THEIRS, FIRE) for each in (DISPATCH, MEDIC, NURSE)]
        )
        self.assertEqual(self.peer.calls_group(MEDIC, FIRE).invite.response.warning, 148)
        self.assertEqual(self.notices(), [(MEDIC, "create", THEIRS, FIRE)])
        self.peer.legs.clear()
        self.say(4, 101, words(2))
        self.assertEqual(list(self.peer.legs), [THEIRS])
        self.assertEqual(self.asks("remove", THEIRS), (200, None))
        self.assertEqual(self.notices(), [(each, "remove", THEIRS) for each in (DISPATCH, MEDIC, NURSE)])
        self.assertEqual(self.peer.calls_group(MEDIC, FIRE).invite.status, 200)

    def test_calls_for_help_on_the_old_group_are_taken_and_cross(self):
        self.create()
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertCountEqual(self.alarms(), [(DISPATCH, True), (MEDIC, True), (THEIRS, True)])
        self.assertEqual(self.peer.calls_group(MEDIC, FIRE, emergency=True).invite.status, 200)
        self.assertIn(("emergency", 101, 92), self.told())

    def test_a_protected_regroup_reaches_the_radios_of_a_clear_group_and_no_clear_leg(self):
        self.reload(lambda config: config["groups"][5].update(gmk=GMK))
        self.create()
        wiring = self.service.wiring
        self.assertFalse(wiring.patches.withholds(*map(wiring.directory.group, (THEIRS, FIRE))))
        self.assertEqual(self.peer.calls_group(MEDIC, FIRE, emergency=True).invite.response.warning, 148)
        self.assertIn(("emergency", 101, 92), self.told())

    def test_a_notice_outlasts_a_crash(self):
        self.peer.rules.insert(0, lambda request: True)
        self.create()
        self.kill()
        del self.peer.rules[0]
        self.start()
        self.advance(1)
        self.assertEqual([each[0] for each in self.notices()], [DISPATCH, MEDIC])


class ControllingTests(RegroupCase):
    def create(self, *groups, id=OURS, preconfigured=OUR_SPARE, **options):
        return self.asks("create", id, preconfigured, groups=groups, **options)

    def test_members_and_talkgroups_are_in_one_call(self):
        self.assertEqual(self.create(FIRE, OPS), (200, None))
        self.assertEqual(
            self.notices(), [(each, "create", OURS, FIRE, OPS) for each in (DISPATCH, MEDIC, OPS)]
        )
        self.restart()
        self.say(4, 202, words(5))
        self.advance(0.5)
        self.assertEqual(
            {user: leg.invite.info["calling_group"] for user, leg in self.peer.legs.items()},
            {DISPATCH: OURS, MEDIC: OURS},
        )
        self.assertEqual((self.heard_on(101), self.peer.legs[MEDIC].heard), (5, as_g711(words(5))))
        self.assertEqual(self.asks("remove", OURS, sender=MEDIC), (403, 161))
        self.assertEqual(self.asks("remove", OURS), (200, None))
        self.assertEqual(
            self.notices(),
            [(DISPATCH, "remove", OURS), (MEDIC, "remove", OURS), (OPS, "remove", OURS, FIRE, OPS)],
        )
        self.assertTrue(self.peer.legs[MEDIC].released)
        self.assertEqual(self.asks("remove", OURS), (403, 163))
        self.assertEqual(self.create(FIRE), (200, None))

    def test_a_call_waits_for_no_member_that_the_preconfigured_group_requires(self):
        self.reload(lambda config: config["groups"][-1].update(required=[NURSE], minimum_to_start=3))
        self.create(FIRE)
        self.assertEqual(self.peer.calls_group(MEDIC, OURS).invite.status, 200)

    def test_refusals(self):
        self.patch(regroups, "MAX_REGROUPS", 1)
        self.assertEqual(self.create(FIRE, sender=MEDIC), (403, 160))
        for id in (LOUNGE, ENGINE, CONTROLLING):
            self.assertEqual(self.create(FIRE, id=id), (403, 165))
        self.assertEqual(self.create(FIRE, preconfigured=THEIR_SPARE), (480, None))
        self.assertEqual([self.create(DRONE), self.create()], [(480, None)] * 2)
        self.assertEqual(self.create(*(f"sip:{each}@mcptt.example.org" for each in range(16))), (480, None))
        self.assertEqual(self.peer.message(CONTROLLING, regroup("merge", OURS)).status, 400)
        self.assertEqual((self.listed(), self.notices()), ([], []))
        self.create(FIRE)
        self.assertEqual(self.create(LOUNGE), (403, 165))
        self.assertEqual(self.create(LOUNGE, id="sip:second@lmr.example.org"), (480, None))
        self.assertIn("1 regroups already", self.history()[-1].detail["reason"])

    def test_whom_a_reload_bars_is_called_no_more(self):
        self.create(FIRE)
        self.reload(lambda config: config["users"][6].update(blocked=True))
        self.say(4, 101, words(2))
        self.assertEqual(list(self.peer.legs), [DISPATCH])

    def test_one_refusal_undoes_it(self):
        self.refuses(AIR)
        self.assertEqual(self.create(FIRE, OPS, AIR), (480, None))
        self.assertEqual([each[:2] for each in self.notices()], [(OPS, "create"), (OPS, "remove")])
        self.assertEqual(self.listed(), [])

    def test_so_does_a_crash_while_it_is_being_made(self):
        self.peer.rules.insert(0, lambda request: True)
        self.peer.message(CONTROLLING, regroup("create", OURS, OUR_SPARE, [OPS]), calling_user=DISPATCH)
        del self.peer.rules[0]
        self.crash()
        self.advance(1)
        self.assertEqual((self.notices(), self.listed()), ([(OPS, "remove", OURS, OPS)], []))

    def test_only_an_operator_removes_it_in_an_emergency(self):
        self.create(OPS, FIRE)
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=202))
        self.assertEqual(self.asks("remove", OURS), (403, 169))
        self.end_as_operator()
        self.advance(200)
        self.assertEqual((self.listed(), self.group(OURS)["emergency"]), ([], True))
        self.wait_for(self.service.wiring.operator.end_emergency("alice", OURS))
        self.advance(61)
        self.assertNothingLeft()

    def test_users(self):
        self.assertEqual(self.create(users=[ENGINE, NURSE, MEDIC]), (200, None))
        self.assertEqual(self.notices(), [(NURSE, "create", OURS, NURSE, MEDIC)])
        self.say(4, 199, words(3))
        self.advance(0.5)
        self.assertEqual({user: len(leg.heard) for user, leg in self.peer.legs.items()}, {NURSE: 3, MEDIC: 3})
        self.assertEqual(self.peer.calls_group(DISPATCH, OURS).invite.response.warning, 116)
        self.asks("remove", OURS)
        self.assertEqual(self.notices(), [(NURSE, "remove", OURS, NURSE, MEDIC)])
        self.refuses(NURSE)
        self.assertEqual(self.create(users=[NURSE]), (480, None))


class ProtectedTests(RegroupCase):
    system = ProtectingSystem

    def configure(self, config):
        super().configure(config)
        config["peers"]["county"]["protection"] = {"spk": SPK}

    def test_no_id_travels_in_clear(self):
        self.assertEqual(self.asks("create", OURS, OUR_SPARE, groups=[FIRE, OPS]), (200, None))
        self.assertIn((OPS, "create", OURS, FIRE, OPS), self.notices())
        for id in (OURS, OUR_SPARE, FIRE, OPS, DISPATCH):
            self.assertNotIn(id.encode(), b"".join(self.peer.raw))
        self.peer.ways = ("sign",)
        response = self.peer.request("MESSAGE", CONTROLLING, [regroup("remove", OURS)]).response
        self.assertEqual(response.warning, 140)


class TwoServicesTests(Regrouping, TwoServicesCase):
    """A third system's user regroups our FIRE and the far service's OPS. Each has radios on both sides."""

    boss = "sip:boss@third.example.org"
    more_users = ({"id": CONTROLLING, "profile": "control"},)

    def configure(self, config):
        super().configure(config)
        config["profiles"]["control"]["allow"].append("regroup")
        config["peers"]["third"] = {"domains": "third.example.org", "next_hop": "udp://10.0.0.2:5060"}
        config["users"].append({"id": self.boss, "profile": "control"})
        config["groups"][0]["members"].append(self.boss)
        config["groups"].append({"id": OUR_SPARE, "members": [*EVERYONE, self.boss]})

    def test_speech_and_an_alert_reach_every_talkgroup(self):
        self.assertOk(self.radio.ask("affiliate", 1, talkgroup=202))
        self.assertOk(self.far.ask("affiliate", 92, talkgroup=101))
        self.assertEqual(
            self.asks("create", OURS, OUR_SPARE, groups=[FIRE, OPS], sender=self.boss), (200, None)
        )
        self.advance(1)
        talkgroups = [(radio, number) for radio in (self.radio, self.far) for number in (101, 202)]
        for (radio, number), unit in zip(talkgroups, (4, 1, 92, 91), strict=True):
            self.say(unit, number, words(3), radio=radio)
            self.advance(2)
            others = [each for each in talkgroups if each != (radio, number)]
            self.assertTrue(all(self.heard_on(each, there) >= 3 for there, each in others), unit)
            for there in (self.radio, self.far):
                bursts = [each[1] for each in self.told(there) if each[0] == "talk"]
                self.assertCountEqual(bursts, [each for where, each in others if where is there])
        self.assertOk(self.far.ask("alert", 92, talkgroup=202))
        self.advance(1)
        self.assertEqual({*self.told()}, {("alert", 101, 92), ("alert", 202, 92)})
        self.assertEqual(self.told(self.far), [("alert", 101, 92)])
        self.assertEqual(self.asks("remove", OURS, sender=self.boss), (200, None))
        self.assertEqual(list(self.owner.status.listing("patches").rows()), [])
        self.assertOk(self.far.ask("alert_cancel", 92, talkgroup=202))
        self.advance(125)
        self.assertNothingLeft()
        self.assertEqual(list(self.owner.status.alerts()), [])
