"""Where a patch meets a block, local fallback, a reload and a group's keys."""

from iwf.model.identity import Radio
from tests.group.case import words
from tests.group.test_fallback import FallbackCase
from tests.group.test_patches import LAW, ROADS, PatchCase
from tests.support.srtp import GMK
from tests.support.world import CHIEF, ENGINE, FIRE, IWF, OPS, PEER


class Blocking:
    def block(self, unit):
        self.wait_for(self.service.wiring.blocks.block("alice", Radio("radio", unit)))


class BlockTests(Blocking, PatchCase):
    def test_its_burst_ends_across_the_patch_too(self):
        self.peer.takes_calls()
        self.join(ROADS, LAW)
        self.radio.send("talk", 4, talkgroup=112)
        self.radio.speak(4, words(5))
        self.advance(0.2)
        self.block(4)
        self.radio.speak(4, words(5, 10))
        self.advance(0.5)
        self.assertEqual((self.radio.heard, self.group(LAW)["talker"]), (words(5), None))

    def test_its_alert_stands_on_both_sides_and_its_new_alarm_does_not_cross(self):
        self.peer.accepts("MESSAGE")
        self.join(FIRE, LAW)
        self.radio.send("alert", 4, talkgroup=101)
        self.told()
        for unit in (4, 1):
            self.block(unit)
        for kind, unit in (("alert_cancel", 4), ("alert", 1)):
            self.assertRefused(self.radio.ask(kind, unit, talkgroup=111), "the radio is blocked")
        self.advance(3)
        self.assertEqual((self.alerts(), self.told()), ([(ENGINE, FIRE, "MEA 3")], []))
        self.assertEqual([row["user"] for row in self.status.undelivered()], [CHIEF])

    def test_its_standing_emergency_crosses_a_new_patch(self):
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")
        self.radio.send("emergency", 4, talkgroup=101, alert=True)
        self.reload(lambda config: config["users"][0].update(blocked=True))
        self.join(FIRE, LAW)
        self.assertEqual((self.group(LAW)["in_emergency"], len(self.alerts())), ([ENGINE], 1))
        self.assertIn(("alert", 111, 4), self.told())


class BlockInFallbackTests(Blocking, FallbackCase):
    def test_it_is_not_heard_and_cannot_end_its_alert_on_the_other_system(self):
        self.outage()
        self.radio.send("alert", 4, talkgroup=202)
        self.radio.send("talk", 4, talkgroup=202)
        self.radio.speak(4, words(3))
        self.block(4)
        self.say(4, 202, words(3, 10))
        self.assertRefused(self.radio.ask("alert_cancel", 4, talkgroup=202), "the radio is blocked")
        self.advance(5)
        self.assertEqual((self.other.heard, len(self.alerts())), (words(3), 1))
        self.assertNotIn("alert_cancel", self.kinds(self.other))


class FallbackTests(PatchCase):
    def setUp(self):
        super().setUp()
        self.network.partition(IWF, PEER)
        self.advance(65)
        self.join(ROADS, OPS)
        self.advance(1)

    def test_an_alert_that_only_radios_have_is_undelivered_until_the_peer_is_back(self):
        self.radio.send("alert", 4, talkgroup=112)
        self.radio.send("alert", 1, talkgroup=202)
        self.advance(6)
        self.assertEqual(self.told(), [("alert", 202, 4), ("alert", 112, 1)])
        self.assertEqual(
            [(row["delivery"], row["overdue"]) for row in self.status.alerts()], [("pending", True)] * 2
        )
        self.peer.accepts("MESSAGE")
        self.network.heal()
        self.advance(100)
        self.assertEqual([row["delivery"] for row in self.status.alerts()], ["accepted"] * 2)

    def test_an_emergency_is_heard_across_and_is_undelivered(self):
        for unit, talkgroup, other in ((4, 112, 202), (1, 202, 112)):
            self.say(unit, talkgroup, words(5), emergency=True)
            self.advance(6)
            self.assertEqual(self.heard_on(other), 5)
        self.advance(60)
        self.assertIn((CHIEF, OPS), [(row["user"], row["group"]) for row in self.status.undelivered()])
        self.assertIn((ENGINE, OPS), [(row["user"], row["group"]) for row in self.status.undelivered()])

    def test_the_fallback_ends_with_the_patch(self):
        self.assertTrue(self.group(OPS)["fallback"])
        self.part()
        self.advance(1)
        self.assertFalse(self.group(OPS)["fallback"])


class ReloadTests(PatchCase):
    def setUp(self):
        super().setUp()
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")
        self.join(ROADS, LAW, FIRE)
        self.radio.send("emergency", 4, talkgroup=112, alert=True)
        self.radio.send("talk", 4, talkgroup=112)
        self.told()

    def remove(self, group):
        def change(config):
            config["groups"] = [each for each in config["groups"] if each["id"] != group]

        self.assertEqual(self.reload(change).faults, ())
        self.advance(3)

    def test_without_the_group_that_was_told_all_stands_in_the_others(self):
        self.remove(LAW)
        self.assertEqual(self.alerts(), [(ENGINE, ROADS, "MEA 3")])
        self.assertEqual([self.group(each)["in_emergency"] for each in (ROADS, FIRE)], [[ENGINE]] * 2)
        self.assertOk(self.radio.ask("emergency_cancel", 1, talkgroup=112, alert=True, originator=4))
        self.advance(3)
        self.assertNothingLeft()

    def test_without_its_own_group_nobody_is_told_that_it_is_over(self):
        self.remove(ROADS)
        self.crash()
        self.advance(3)
        self.assertEqual(self.alerts(), [(ENGINE, ROADS, "MEA 3")])
        self.assertEqual([self.group(each)["in_emergency"] for each in (LAW, FIRE)], [[ENGINE]] * 2)
        self.assertEqual([each for each in self.told() if "cancel" in each[0]], [])


class KeyTests(PatchCase):
    def give_keys(self, *ids):
        def change(config):
            for group in config["groups"]:
                group.update({"gmk": GMK} if group["id"] in ids else {})

        self.assertEqual(self.reload(change).faults, ())

    def crosses(self, talkgroup, other):
        self.told()
        self.say(4, talkgroup, words(3))
        self.advance(3)
        return self.heard_on(other) == 3

    def test_encrypted_speech_reaches_a_group_without_keys_only_if_the_operator_says_so(self):
        self.give_keys(ROADS, LAW)
        self.assertTrue(self.join(ROADS, LAW).accepted)
        self.assertIn("in clear", self.join(LAW, FIRE).reason)
        self.assertEqual(len(self.service.wiring.patches.table), 1)
        self.assertTrue(self.join(LAW, FIRE, in_clear=True).accepted)
        self.peer.takes_calls()
        self.restart()
        self.assertTrue(self.crosses(112, 101))

    def test_keys_that_come_with_a_reload_stop_speech_but_no_alert(self):
        self.peer.takes_calls()
        self.join(ROADS, LAW)
        self.give_keys(ROADS)
        self.assertEqual((self.crosses(112, 111), self.crosses(111, 112)), (False, True))
        self.assertIn("patch-withheld", [each.event for each in self.history()])
        self.radio.send("alert", 4, talkgroup=112)
        self.assertEqual(self.told()[-1], ("alert", 111, 4))
