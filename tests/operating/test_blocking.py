"""A lost radio is blocked: it is not heard and cancels nothing, but operators still see its alarm."""

from iwf.adapter import Locate, Position
from iwf.lmr import blocking
from tests.admin.support import WALL, OperatorCase
from tests.emergency.cases import Disk
from tests.group.case import GRANTING, GroupCase, as_g711, words
from tests.private.cases import PrivateCase
from tests.support.world import CHIEF, DISPATCH, ENGINE, FIRE, MEDIC, OPS, STRANGER

BLOCKED = "the radio is blocked"


class BlockCase(OperatorCase, GroupCase, PrivateCase):
    def block(self, unit, action="block"):
        response = self.post(f"radios/radio:{unit}/{action}")
        self.assertEqual(response.status, 200, response.value)
        return response.value["note"]

    def entries(self, event):
        return [entry for entry in self.history() if entry.event == event]

    def attempts(self):
        found = (entry.detail for entry in self.entries("blocked-attempt"))
        return [(each.get("unit"), each.get("request"), each["count"]) for each in found]

    def turned_away(self):
        return [row for row in self.get("undelivered") if row["kind"] == "turned-away"]


class EffectTests(BlockCase):
    def test_a_burst_under_way_ends_and_the_next_is_refused_until_the_block_is_lifted(self):
        dispatch, _ = self.call_with_both()
        self.assertOk(self.radio.ask("talk", 4, talkgroup=101))
        self.radio.speak(4, words(5))
        self.block(4)
        self.advance(0.1)
        self.assertEqual((self.kinds(), self.group(FIRE)["talker"]), (["revoke"], None))
        self.radio.speak(4, words(5, 10))
        self.say(4, 101, words(5, 20))
        self.assertRefused(self.radio.result("talk"), BLOCKED)
        self.block(4, "unblock")
        self.say(4, 101, words(5, 30))
        self.advance(0.5)
        self.assertEqual(dispatch.heard, as_g711(words(2) + words(5) + words(5, 30)))

    def test_speech_that_was_held_for_a_slow_call_is_dropped(self):
        self.peer.takes_calls(delay=1, floor_control=GRANTING)
        self.say(4, 202, words(10))
        self.block(4)
        self.advance(3)
        self.assertEqual(self.peer.legs[OPS].heard, [])

    def test_it_cancels_nothing_with_any_rights_or_as_the_fallback_user(self):
        self.peer.takes_calls()
        for unit in (4, 7001):
            self.assertOk(self.radio.ask("alert", unit, talkgroup=101))
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=101))
        self.assertOk(self.radio.ask("imminent_peril", 1, talkgroup=102))
        self.assertEqual([self.block(unit) for unit in (1, 4, 7001)], [None, *["its alert stands"] * 2])
        for kind, unit, fields in [
            ("alert_cancel", 4, {}),
            ("alert_cancel", 7001, {}),
            ("alert_cancel", 1, {"originator": 4, "end_emergency": True}),
            ("emergency_cancel", 1, {}),
            ("imminent_peril_cancel", 1, {"talkgroup": 102}),
        ]:
            self.assertRefused(self.radio.ask(kind, unit, **{"talkgroup": 101, **fields}), BLOCKED)
        self.assertEqual([user for user, _, _ in self.alerts()], [ENGINE, STRANGER])
        self.assertEqual([row["kind"] for row in self.get("emergencies")], ["emergency", "imminent-peril"])
        self.assertOk(self.radio.ask("alert", 7002, talkgroup=102))

    def test_its_alarm_is_listed_with_its_place_and_goes_no_further(self):
        self.block(4)
        self.service.wiring.links["radio"].submit(Locate(unit=4, position=Position(48, 2)))
        self.assertRefused(self.radio.ask("alert", 4, talkgroup=101), BLOCKED)
        self.assertRefused(self.radio.ask("talk", 4, talkgroup=101, alert=True), BLOCKED)
        self.assertRefused(self.radio.ask("talk", 4, talkgroup=101, emergency=True), BLOCKED)
        [row] = self.turned_away()
        self.assertHas(row, user=ENGINE, group=FIRE, unit=4, lat=48, count=3, reason=BLOCKED)
        self.assertEqual((self.alerts(), self.peer.take_all("MESSAGE")), ([], []))
        self.post(f"undelivered/{row['id']}/dismiss")
        browser = self.listen()
        self.radio.send("alert", 4, talkgroup=101)
        self.advance(0.3)
        self.assertIn(
            "undelivered", [data for name, data in browser.events() if name == "changed"][-1]["lists"]
        )
        self.assertEqual(len(self.turned_away()), 1)

    def test_an_alarm_without_the_right_names_its_talkgroup_too(self):
        self.reload(lambda config: config["users"][2].update(profile="officer"))
        self.radio.send("alert", 7, talkgroup=101)
        self.assertEqual([(row["unit"], row["talkgroup"]) for row in self.turned_away()], [(7, 101)])

    def test_a_radio_with_no_user_at_all(self):
        self.reload(lambda config: config["adapters"]["radio"].pop("fallback_user"))
        self.block(7001)
        self.assertRefused(self.radio.ask("alert", 7001, talkgroup=101), BLOCKED)
        self.assertHas(self.turned_away()[0], user=None, unit=7001)
        self.assertEqual(self.attempts(), [(7001, "alert", 1)])

    def test_its_private_call_ends_and_it_can_neither_call_nor_be_called(self):
        leg = self.radio_calls()
        self.block(4)
        self.assertEqual((leg.released, self.kinds()), (True, ["hangup"]))
        self.assertRefused(self.radio.ask("call", 4, to=91), BLOCKED)
        self.assertRejected(self.peer_calls(), 403, 127)

    def test_a_private_emergency_that_the_block_ends_stays_in_view(self):
        self.radio_calls(emergency=True, alert=True)
        self.peer.respond(self.dial(1, 92, emergency=True), 180)
        self.assertEqual((self.block(4), self.block(1)), ("its alert stands", None))
        self.assertEqual((self.calls(), self.alerts()), ([], [(ENGINE, None, "MPEA 3")]))
        listed = [(row["user"], row["to"]) for row in self.turned_away()]
        self.assertEqual(listed, [(ENGINE, DISPATCH), (CHIEF, MEDIC)])


class RecordTests(BlockCase):
    def test_a_block_outlives_a_crash_with_its_operator(self):
        self.block(4)
        self.block(4)
        self.crash()
        self.assertRefused(self.radio.ask("affiliate", 4, talkgroup=101), BLOCKED)
        [row] = self.get("blocked")
        self.assertHas(row, id="radio:4", user=ENGINE, operator="alice", configured=False, in_force=True)
        self.assertIsNotNone(row["attempted"])
        self.block(4, "unblock")
        self.crash()
        self.assertEqual(self.get("blocked"), [])
        for event in ("radio-blocked", "radio-unblocked"):
            [entry] = self.entries(event)
            self.assertEqual((entry.actor, entry.user, entry.detail["unit"]), ("operator:alice", ENGINE, 4))

    def test_a_block_that_is_not_stored_is_no_success(self):
        disk = Disk(self)
        disk.full = True
        self.assertEqual(self.post("radios/radio:4/block").value["error"], "the state could not be stored")
        self.assertRefused(self.radio.ask("talk", 4, talkgroup=101), BLOCKED)
        disk.full = False
        self.advance(5)

    def test_repeats_are_counted_and_flood_nothing(self):
        self.block(4)
        before = len(self.history())
        for talkgroup in range(500, 530):
            self.radio.send("alert", 4, talkgroup=talkgroup)
        self.assertEqual((len(self.history()) - before, len(self.turned_away())), (2, 1))
        self.advance(60)
        self.radio.send("alert", 4, talkgroup=500)
        self.restart()
        self.assertEqual([count for _, _, count in self.attempts()], [1, 29, 1])

    def test_nor_do_many_radios(self):
        self.patch(blocking, "MAX_ATTEMPTS_APART", 2)
        self.reload(lambda config: config["users"][3].update(blocked=True))
        for unit in range(2000, 2010):
            self.radio.send("talk", unit, talkgroup=101)
        self.advance(60)
        self.assertEqual(self.attempts(), [(2000, "talk", 1), (2001, "talk", 1), (None, None, 8)])

    def test_mistakes(self):
        self.patch(blocking, "MAX_BLOCKS", 1)
        self.block(4)
        for path, status, error in [
            ("4/block", 400, "ADAPTER:UNIT"),
            ("trunk:4/block", 400, "there are radio"),
            (f"radio:{10**19}/block", 400, "units of radio go from"),
            ("radio:1/unblock", 409, "not blocked"),
            ("radio:1/block", 409, "blocked already"),
        ]:
            response = self.post(f"radios/{path}")
            self.assertEqual((response.status, error in response.value["error"]), (status, True), path)
        self.assertEqual(self.post("radios/radio:4/unblock", Authorization=f"Bearer {WALL}").status, 403)


class ConfigurationTests(BlockCase):
    def test_a_reload_blocks_at_once_and_only_a_reload_lifts_it(self):
        leg = self.radio_calls()
        self.reload(lambda config: config["users"][0].update(blocked=True))
        self.assertTrue(leg.released)
        self.assertHas(self.get("blocked")[0], unit=4, operator=None, configured=True)
        self.block(4)
        [row] = self.get("blocked")
        self.assertHas(row, operator="alice", configured=True)
        for _ in range(2):
            self.assertIn("the configuration blocks it", self.post("radios/radio:4/unblock").value["error"])
            self.assertRefused(self.radio.ask("talk", 4, talkgroup=101), BLOCKED)
        self.reload(lambda config: config["users"][0].update(blocked=False))
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))

    def test_a_peers_user_is_told_nothing_cancels_nothing_and_its_alarm_is_listed(self):
        self.reload(lambda config: config["users"][6].update(blocked=True))
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertEqual([each.info["request_uri"] for each in self.peer.take_all("MESSAGE")], [DISPATCH])
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=False, originated_by=ENGINE).status, 403)
        self.assertEqual(self.peer.calls_group(MEDIC, FIRE).invite.status, 403)
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=True).status, 403)
        self.assertEqual((len(self.alerts()), [row["user"] for row in self.turned_away()]), (1, [MEDIC]))

    def test_a_range_and_the_fallback_user(self):
        self.reload(lambda config: [config["users"][index].update(blocked=True) for index in (3, 4)])
        for unit in (2500, 7001):
            self.assertRefused(self.radio.ask("talk", unit, talkgroup=101), BLOCKED)
        self.assertEqual([row["units"] for row in self.get("blocked")], ["2000-2999", None])

    def test_a_block_follows_its_radio_to_a_renamed_adapter_or_says_that_it_has_not(self):
        def rename(config):
            config["adapters"]["trunk"] = config["adapters"].pop("radio")
            for user in config["users"][:4]:
                user["adapter"] = "trunk"
            for group in config["groups"]:
                group["talkgroups"]["trunk"] = group["talkgroups"].pop("radio")

        self.block(4)
        self.block(7001)
        self.restart(rename)
        self.assertRefused(self.radio.ask("talk", 4, talkgroup=101), BLOCKED)
        rows = {row["id"]: row["in_force"] for row in self.get("blocked")}
        self.assertEqual(rows, {"trunk:4": True, "radio:7001": False})
        self.block(7001, "unblock")
