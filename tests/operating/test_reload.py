"""A new configuration takes effect at once and whole, and costs no call, alert or frame."""

from iwf.model.floor import FloorRelease
from tests.group.case import GRANTING, GroupCase, as_g711, words
from tests.support.world import DISPATCH, ENGINE, FIRE, IWF, MEDIC, NURSE, OPS, Radios

NEW = "sip:new@lmr.example.org"
EVERYONE = ["sip:*@lmr.example.org", "sip:*@mcptt.example.org"]


def swap_talkgroups(config):
    config["groups"][0]["talkgroups"], config["groups"][2]["talkgroups"] = {"radio": 202}, {"radio": 101}


def add_adapter(config):
    config["adapters"]["other"] = {"type": "jsonl", "listen": f"tcp://{IWF}:7001"}
    config["users"].append(
        {"id": "sip:far@lmr.example.org", "adapter": "other", "unit": 50, "profile": "crew"}
    )
    config["groups"][0]["talkgroups"]["other"] = 1


def remove_adapter(config):
    del config["adapters"]["other"], config["users"][-1], config["groups"][0]["talkgroups"]["other"]


class OutcomeTests(GroupCase):
    def test_users_profiles_and_groups_apply(self):
        def change(config):
            config["users"].append({"id": NEW, "adapter": "radio", "unit": 5, "profile": "crew"})
            config["profiles"]["novice"]["allow"] = []
            config["groups"][0]["talkgroups"]["radio"] = 111

        outcome = self.reload(change)
        self.assertEqual((outcome.faults, outcome.needs_restart), ((), ()))
        self.assertEqual(outcome.changed, ("profiles.novice.allow", "users", "groups"))
        self.assertOk(self.radio.ask("alert", 5, talkgroup=111))
        self.assertRefused(self.radio.ask("alert", 7, talkgroup=111), "not authorised")
        self.assertRefused(self.radio.ask("alert", 4, talkgroup=101), "not mapped")
        self.assertEqual(self.alerts(), [(NEW, FIRE, "MEA 3")])
        self.assertEqual(self.service.wiring.links["radio"].talkgroups, {111, 102, 202, 303})

    def test_a_bad_file_changes_nothing_and_says_why(self):
        def change(config):
            config["groups"][0]["talkgroups"]["radio"] = 111
            config["users"][0]["profile"] = "crwe"

        [fault] = self.reload(change).faults
        self.assertRegex(fault, r"iwf\.yaml:\d+: users\[0\]\.profile: .*crew")
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertIn(
            ("reload-failed", fault), [(it.event, it.detail.get("reason")) for it in self.history()]
        )

    def test_keys_that_need_a_restart_are_named_until_it_happens(self):
        def change(config):
            config["sip"]["listen"] = [f"udp://{IWF}:5062"]
            config["timers"] = {"receipt": 5}
            config["groups"][0]["talkgroups"]["radio"] = 111

        outcome = self.reload(change)
        self.assertEqual(
            (outcome.changed, outcome.needs_restart), (("groups",), ("sip.listen", "timers.receipt"))
        )
        self.assertEqual((self.reload().changed, self.reload().needs_restart), ((), outcome.needs_restart))
        self.assertOk(self.radio.ask("alert", 4, talkgroup=111))

    def test_a_peer_on_a_new_transport_waits_for_the_restart(self):
        def change(config):
            config["sip"]["listen"].append(f"tcp://{IWF}:5060")
            config["peers"]["city"] = {"domains": ["city.example"], "next_hop": ["tcp://10.0.0.9:5060"]}
            config["groups"].append(
                {"id": "sip:g@city.example", "talkgroups": {"radio": 5}, "members": EVERYONE}
            )

        self.restart(lambda config: config["sip"]["listen"].pop())
        [fault] = self.reload(change).faults
        self.assertRegex(fault, r"^peers\.city\.next_hop: .*restart")
        self.assertRefused(self.radio.ask("alert", 4, talkgroup=5), "not mapped")


class SpeechTests(GroupCase):
    def setUp(self):
        super().setUp()
        self.peer.takes_calls(floor_control=GRANTING)

    def talk_through(self, talkgroup, change):
        self.radio.send("talk", 4, talkgroup=talkgroup)
        self.radio.speak(4, words(20), talkgroup=talkgroup)
        self.assertEqual(self.reload(change).faults, ())
        self.radio.speak(4, words(20, 21), talkgroup=talkgroup)
        self.radio.send("release", 4, talkgroup=talkgroup)
        self.advance(0.5)

    def test_a_radios_burst_loses_no_frame(self):
        self.talk_through(101, add_adapter)
        self.assertEqual(self.peer.legs[MEDIC].heard, as_g711(words(40)))

    def test_nor_does_one_whose_talkgroup_moves_and_the_next_goes_to_the_new_group(self):
        self.talk_through(101, swap_talkgroups)
        self.say(4, 101, words(5, 50))
        self.advance(0.5)
        self.assertEqual(self.peer.legs[MEDIC].heard, as_g711(words(40)))
        self.assertEqual(self.peer.legs[OPS].heard, as_g711(words(5, 50)))

    def test_a_burst_towards_the_radios_finishes_where_it_began(self):
        medic = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING)
        medic.speak(as_g711(words(20)))
        self.reload(swap_talkgroups)
        medic.speak(as_g711(words(20, 21)))
        medic.floor(FloorRelease())
        self.advance(0.5)
        heard = [event["talkgroup"] for event in self.radio.events("audio")]
        self.assertEqual((heard.count(101), len(self.calls())), (40, 1))
        self.radio.lines.clear()
        self.say(4, 202, words(3))
        self.advance(0.2)
        self.assertEqual((medic.heard, self.radio.heard), (as_g711(words(3)), []))

    def test_a_new_adapter_joins_the_running_call_and_leaves_it(self):
        medic, _ = self.call_with_both()
        self.reload(add_adapter)
        other = Radios(self.network, 7001)
        self.say(4, 101, words(5))
        self.advance(0.3)
        self.assertEqual(other.heard, words(5))
        self.assertEqual(self.reload(remove_adapter).faults, ())
        self.say(4, 101, words(5))
        self.advance(0.3)
        self.assertEqual((len(other.heard), medic.released, len(medic.heard)), (5, False, 12))

    def test_a_private_call_goes_on_when_its_user_is_removed(self):
        self.assertOk(self.radio.ask("call", 4, to=91))
        self.reload(lambda config: config["users"].pop(0))
        self.assertOk(self.radio.ask("hangup", 4, to=91))
        self.assertEqual(self.calls(), [])

    def test_a_private_call_ends_with_its_adapter(self):
        self.reload(add_adapter)
        self.assertOk(Radios(self.network, 7001).ask("call", 50, to=91))
        self.reload(remove_adapter)
        self.assertEqual((self.calls(), self.peer.legs[DISPATCH].released), ([], True))

    def test_a_call_ends_with_its_group(self):
        legs = self.call_with_both()
        self.reload(lambda config: config["groups"].pop(0))
        self.assertEqual((self.calls(), [leg.released for leg in legs]), ([], [True, True]))

    def test_members_follow_the_group(self):
        dispatch, medic = self.call_with_both()
        self.reload(lambda config: config["groups"][0].update(affiliated=[DISPATCH, NURSE]))
        self.assertEqual((dispatch.released, medic.released, NURSE in self.peer.legs), (False, True, True))


class AdapterTests(GroupCase):
    def test_only_an_adapter_whose_own_settings_changed_is_restarted(self):
        running = self.service.wiring.links["radio"].adapter
        self.reload(lambda config: config["adapters"]["radio"].pop("fallback_user"))
        self.assertIs(self.service.wiring.links["radio"].adapter, running)
        self.assertRefused(self.radio.ask("alert", 8001, talkgroup=101), "no fallback user")

    def test_two_adapters_swap_their_ports(self):
        def swap(config):
            one, other = config["adapters"].values()
            one["listen"], other["listen"] = other["listen"], one["listen"]

        self.reload(add_adapter)
        self.assertEqual(self.reload(swap).changed, ("adapters.other", "adapters.radio"))
        self.assertOk(Radios(self.network, 7001).ask("alert", 4, talkgroup=101))
        self.assertOk(Radios(self.network, 7000).ask("alert", 50, talkgroup=1))

    def test_a_burst_that_outlasts_an_adapters_restart_is_announced_again(self):
        self.peer.takes_calls()
        medic = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING)
        medic.speak(as_g711(words(5)))
        self.reload(lambda config: config["adapters"]["radio"].update(listen=f"tcp://{IWF}:7001"))
        again = Radios(self.network, 7001)
        medic.speak(as_g711(words(5)))
        self.assertEqual([line["type"] for line in again.lines[:2]], ["talk", "audio"])


class EmergencyTests(GroupCase):
    def setUp(self):
        super().setUp()
        self.sent = self.peer.accepts("MESSAGE")

    def test_a_new_talkgroup_and_a_new_member_hear_of_standing_alerts(self):
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.sent.clear()
        self.reload(lambda config: (add_adapter(config), config["groups"][0]["affiliated"].append(NURSE)))
        self.assertHas(Radios(self.network, 7001).events()[0], type="alert", user=MEDIC, talkgroup=1)
        self.assertEqual([each.info["request_uri"] for each in self.sent], [NURSE])

    def test_a_waiting_notification_follows_its_group(self):
        self.radio.transport.loseConnection()
        self.advance()
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.reload(swap_talkgroups)
        self.assertEqual({event["talkgroup"] for event in Radios(self.network, 7000).events()}, {202})

    def test_one_for_an_adapter_that_is_gone_is_shown(self):
        self.reload(add_adapter)
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.reload(remove_adapter)
        [row] = self.status.undelivered()
        self.assertIn("no longer configured", row["reason"])

    def test_an_alert_outlives_its_users_entry_and_can_be_cancelled(self):
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.reload(lambda config: config["users"].pop(0))
        self.assertEqual(self.alerts(), [(ENGINE, FIRE, "MEA 3")])
        self.peer.asks(DISPATCH, FIRE, alert=False, originated_by=ENGINE)
        self.assertEqual(self.alerts(), [])

    def assertCancelsItsOwnAfter(self, change, unit=4):
        self.assertOk(self.radio.ask("alert", unit, talkgroup=101))
        self.reload(change)
        self.assertOk(self.radio.ask("alert_cancel", unit, talkgroup=101))
        self.assertEqual(self.alerts(), [])

    def test_a_renamed_radio_cancels_its_alert(self):
        self.assertCancelsItsOwnAfter(lambda config: config["users"][0].update(id=NEW))

    def test_so_does_one_that_has_been_listed_since(self):
        entry = {"id": NEW, "adapter": "radio", "unit": 8001, "profile": "crew"}
        self.assertCancelsItsOwnAfter(lambda config: config["users"].append(entry), 8001)

    def test_so_does_one_whose_talkgroup_has_moved(self):
        self.assertCancelsItsOwnAfter(swap_talkgroups)

    def test_a_cancel_on_another_talkgroup_leaves_the_alert(self):
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.radio.send("alert_cancel", 4, talkgroup=102)
        self.assertEqual(self.alerts(), [(ENGINE, FIRE, "MEA 3")])

    def test_a_renamed_radio_cancels_its_private_alert(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("call", 4, to=91, emergency=True, alert=True))
        self.reload(lambda config: config["users"][0].update(id=NEW))
        self.assertOk(self.radio.ask("emergency_cancel", 4, to=91, alert=True))
        self.assertEqual(self.alerts(), [])


class AffiliationTests(GroupCase):
    def configure(self, config):
        config["peers"]["county"]["affiliation"] = "per-user"

    def setUp(self):
        super().setUp()
        self.published = self.peer.accepts("PUBLISH")
        self.peer.accepts("SUBSCRIBE", 489)

    def publications(self):
        found = [(each.info["calling_user"], each["Expires"] != "0") for each in self.published]
        self.published.clear()
        return found

    def test_a_radio_goes_with_its_talkgroup(self):
        self.assertOk(self.radio.ask("affiliate", 4, talkgroup=101))
        self.reload(swap_talkgroups)
        self.assertEqual((self.publications(), self.group(OPS)["affiliated"]), ([(ENGINE, True)], [ENGINE]))
        self.assertNotIn(ENGINE, self.group(FIRE)["affiliated"])

    def test_a_renamed_radio_is_published_under_its_new_id_and_nobody_else_again(self):
        for unit in (1, 4):
            self.assertOk(self.radio.ask("affiliate", unit, talkgroup=202))
        self.published.clear()
        self.reload(lambda config: config["users"][0].update(id=NEW))
        self.assertEqual(sorted(self.publications()), [(ENGINE, False), (NEW, True)])

    def test_a_removed_group_is_left_and_rejoined_when_it_is_back(self):
        self.assertOk(self.radio.ask("affiliate", 4, talkgroup=202))
        self.published.clear()
        entry = self.config["groups"][2]
        self.reload(lambda config: config["groups"].remove(entry))
        self.assertEqual(self.publications(), [(ENGINE, False)])
        self.reload(lambda config: config["groups"].append(entry))
        self.assertEqual(self.publications(), [(ENGINE, True)])

    def test_a_peers_user_who_is_no_member_any_more_is_not_told(self):
        sent = self.peer.accepts("MESSAGE")
        self.peer.publishes(NURSE, FIRE, "client")
        self.reload(lambda config: config["groups"][0].update(members=EVERYONE[:1]))
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertEqual(sorted(each.info["request_uri"] for each in sent), [DISPATCH, MEDIC])
