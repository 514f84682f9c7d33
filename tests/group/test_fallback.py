"""Local fallback: our radio systems in a peer's group, while that peer is unreachable."""

from iwf.model.floor import FloorDeny, FloorGranted, FloorRelease, FloorRequest, FloorTaken
from iwf.model.identity import Talkgroup
from iwf.model.signals import AlertKey
from tests.group.case import GRANTING, GroupCase, as_g711, words
from tests.support.world import CHIEF, DISPATCH, ENGINE, IWF, OPS, PEER, Radios


class FallbackCase(GroupCase):
    """`radio` has OPS as talkgroup 202, and `other` has it as talkgroup 2."""

    def configure(self, config):
        config["adapters"]["other"] = {"type": "jsonl", "listen": f"tcp://{IWF}:7001"}
        far = {"id": "sip:far@lmr.example.org", "adapter": "other", "unit": 50, "profile": "crew"}
        config["users"].append(far)
        config["groups"][2]["talkgroups"]["other"] = 2

    def start(self):
        super().start()
        self.other = Radios(self.network, 7001)

    def cut_off(self):
        self.network.partition(IWF, PEER)

    def outage(self):
        """One that the IWF knows of."""
        self.cut_off()
        self.advance(65)
        self.assertTrue(self.group(OPS)["fallback"])

    def events(self):
        return [entry.event for entry in self.history() if entry.event.startswith("fallback")]


class SpeechTests(FallbackCase):
    def test_the_key_up_that_discovers_the_outage_is_heard_whole(self):
        self.advance(5)
        self.cut_off()
        self.say(4, 202, words(20))
        self.advance(4)
        self.assertEqual((self.other.heard, self.group(OPS)["fallback"]), ([], False))
        self.advance(2)
        self.assertOk(self.radio.result("talk"))
        self.assertEqual((self.other.heard, self.kinds(self.other)), (words(20), ["talk", "release"]))
        self.assertEqual((self.radio.heard, self.events()), ([], ["fallback-started", "fallback-talk"]))
        self.advance(20)
        self.assertEqual((self.calls(), self.service.wiring.ports.in_use), ([], 0))

    def test_so_is_one_in_a_call_that_is_up(self):
        self.peer.invites(ENGINE, OPS, DISPATCH)
        self.cut_off()
        self.say(4, 202, words(20))
        self.advance(4)
        self.assertEqual(self.other.heard, words(20))

    def test_so_is_one_that_the_home_fails_or_never_answers_though_it_answers_probes(self):
        self.say(4, 202, words(3))
        self.advance(14)
        self.assertEqual(self.other.heard, words(3))
        self.advance(40)
        self.peer.accepts("INVITE", 500)
        self.radio.send("talk", 4, talkgroup=202)
        self.radio.speak(4, words(3, 10))
        self.assertEqual((self.other.heard[3:], self.group(OPS)["fallback"]), (words(3, 10), True))

    def test_a_home_that_is_slow_but_there_gets_all_the_speech(self):
        self.say(4, 202, words(5))
        self.advance(7)
        leg = self.peer.pick_up(floor_control=GRANTING)
        self.advance(1)
        self.assertEqual((leg.heard, self.other.heard, self.events()), (as_g711(words(5)), words(5), []))

    def test_a_refusal_by_the_home_stands(self):
        self.peer.accepts("INVITE", 403)
        self.say(4, 202, words(3))
        self.advance(20)
        self.assertRefused(self.radio.result("talk"), "403")
        self.assertEqual(self.other.lines, [])

    def test_someone_who_is_no_member_is_not_heard(self):
        self.reload(lambda config: config["groups"][2].update(members=[CHIEF]))
        self.outage()
        self.assertRefused(self.radio.ask("talk", 4, talkgroup=202), "member")

    def test_one_talks_at_a_time_and_an_emergency_pre_empts(self):
        self.outage()
        self.assertOk(self.other.ask("talk", 50, talkgroup=2))
        self.other.speak(50, words(3))
        self.assertRefused(self.radio.ask("talk", 1, talkgroup=202), "someone else")
        self.assertOk(self.radio.ask("talk", 4, talkgroup=202, emergency=True))
        self.radio.speak(4, words(3, 10))
        self.assertEqual((self.radio.heard, self.other.heard), (words(3), words(3, 10)))
        self.assertEqual(self.kinds(self.other), ["revoke", "talk"])
        self.assertHas(self.other.events("talk")[0], user=ENGINE, emergency=True)
        self.advance(40)
        self.assertEqual([row["user"] for row in self.status.undelivered()], [ENGINE])

    def test_an_upgrade_in_mid_burst_is_announced(self):
        self.outage()
        self.radio.send("talk", 4, talkgroup=202)
        self.radio.speak(4, words(2))
        self.assertIsNone(self.radio.ask("emergency", 4, talkgroup=202))
        self.assertTrue(self.other.events("talk")[-1]["emergency"])

    def test_the_longest_burst(self):
        self.restart(lambda config: config.update(floor={"t2": 1}))
        self.outage()
        self.radio.send("talk", 4, talkgroup=202)
        self.advance(1.1)
        self.assertEqual(self.kinds(), ["revoke"])

    def test_the_home_returns_in_mid_burst_and_hears_the_rest(self):
        self.outage()
        self.radio.send("talk", 4, talkgroup=202)
        self.radio.speak(4, words(10))
        self.network.heal()
        self.advance(0.4)
        leg = self.peer.pick_up(floor_control=GRANTING)
        self.radio.speak(4, words(10, 11))
        self.radio.send("release", 4)
        self.advance(0.2)
        self.assertEqual((self.other.heard, self.kinds(self.other)), (words(20), ["talk", "release"]))
        self.assertEqual((leg.heard, type(leg.floor_messages()[-1])), (as_g711(words(10, 11)), FloorRelease))
        self.assertEqual(self.events(), ["fallback-started", "fallback-talk", "fallback-ended"])

    def test_a_home_that_returns_with_a_talker_cuts_nobody_off_and_then_decides(self):
        self.outage()
        self.radio.send("talk", 4, talkgroup=202)
        self.network.heal()
        self.advance(0.5)
        leg = self.peer.pick_up()
        leg.floor(FloorDeny(cause=1))
        leg.floor(FloorTaken(user=DISPATCH))
        self.radio.speak(4, words(5))
        self.radio.send("release", 4)
        self.assertEqual((self.other.heard, self.radio.events("revoke"), leg.heard), (words(5), [], []))
        self.advance(5)
        self.assertIsNone(self.other.ask("talk", 50, talkgroup=2))
        self.assertEqual(leg.floor_messages(FloorRequest)[-1].user, "sip:far@lmr.example.org")
        leg.floor(FloorGranted())
        self.assertOk(self.other.result("talk"))

    def test_it_holds_across_a_restart_and_follows_a_reload(self):
        self.outage()
        self.crash()
        self.say(4, 202, words(5))
        self.advance(5)
        self.assertEqual(self.other.heard, words(5))
        self.assertIn(b"\niwf_groups_in_fallback 1.0", self.service.wiring.monitor.metrics(True))
        self.reload(lambda config: config["groups"][2]["talkgroups"].pop("other"))
        self.assertEqual((self.group(OPS)["fallback"], self.events()[-1]), (False, "fallback-ended"))


class AlertTests(FallbackCase):
    def home_returns(self):
        """It accepts the alert, and notifies another of our radios."""
        requests = self.peer.accepts("MESSAGE")
        self.network.heal()
        self.advance(15)
        self.peer.notifies(CHIEF, OPS, ENGINE, alert=True)
        return requests

    def test_it_is_shown_once_and_is_neither_acknowledged_nor_delivered_until_the_home_has_it(self):
        self.cut_off()
        self.radio.send("alert", 4, talkgroup=202, lat=50, lon=8)
        self.advance(5.1)
        self.assertHas(self.other.events()[0], type="alert", user=ENGINE, talkgroup=2, lat=50, lon=8)
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(60)
        self.assertHas(self.status.alerts()[0], delivery="pending", overdue=True, delivered=None)
        self.assertEqual(self.status.alerts()[0]["told"], [str(Talkgroup("other", 2))])
        self.assertEqual((self.radio.lines, len(self.status.undelivered())), ([], 1))
        self.assertHas(self.home_returns()[0].info, alert=True, calling_user=ENGINE)
        self.assertOk(self.radio.result("alert"))
        self.assertEqual((self.kinds(self.other), self.kinds()), (["alert"], []))
        self.assertEqual(self.events().count("fallback-alert"), 1)

    def test_a_restart_does_not_show_it_again(self):
        self.outage()
        self.radio.send("alert", 4, talkgroup=202)
        self.assertEqual(self.kinds(self.other), ["alert"])
        self.advance(1)
        self.crash()
        self.advance(40)
        self.home_returns()
        self.assertEqual((self.kinds(self.other), self.status.alerts()[0]["delivery"]), ([], "accepted"))

    def test_one_that_the_home_has_shown_is_passed_on_only_with_a_new_position(self):
        self.radio.send("alert", 4, talkgroup=202, lat=50, lon=8)
        self.peer.respond(self.peer.take("MESSAGE"), 200)
        self.peer.notifies(CHIEF, OPS, ENGINE, alert=True)
        self.outage()
        self.radio.send("alert", 4, talkgroup=202, lat=50, lon=8)
        self.assertEqual(self.kinds(self.other), ["alert"])
        self.radio.send("alert", 4, talkgroup=202, lat=51, lon=8)
        self.advance(40)
        self.assertEqual([event.get("lat") for event in self.other.events()], [None, 51])

    def test_its_end_is_told_once_whether_the_home_notifies_before_after_or_never(self):
        for order in (["notify", "confirm"], ["confirm", "notify"], ["confirm"]):
            self.outage()
            self.radio.send("alert", 4, talkgroup=202)
            requests = self.home_returns()
            self.radio.send("alert_cancel", 4, talkgroup=202)
            for step in order:
                if step == "notify":
                    self.peer.notifies(CHIEF, OPS, ENGINE, alert=False)
                else:
                    self.peer.confirms(requests[-1], alert=False)
            self.assertOk(self.radio.result("alert_cancel"))
            self.assertEqual(self.kinds(self.other), ["alert", "alert_cancel"], order)
            self.other.lines.clear()

    def test_it_stands_until_an_operator_forces_its_end(self):
        self.outage()
        self.radio.send("alert", 4, talkgroup=202)
        self.radio.send("alert_cancel", 4, talkgroup=202)
        self.advance(15)
        self.assertRefused(self.radio.result("alert_cancel"))
        self.assertEqual(self.kinds(self.other), ["alert"])
        operator = self.service.wiring.operator
        self.wait_for(operator.cancel_alert("alice", AlertKey(ENGINE, OPS), False, force=True))
        self.assertEqual(
            (self.kinds(self.other), self.kinds()), (["alert", "alert_cancel"], ["alert_cancel"])
        )

    def test_the_end_of_one_that_the_home_has_refused_is_told(self):
        self.outage()
        self.radio.send("alert", 4, talkgroup=202)
        self.peer.accepts("MESSAGE", 403)
        self.network.heal()
        self.advance(15)
        self.assertOk(self.radio.ask("alert_cancel", 4, talkgroup=202))
        self.assertEqual(self.kinds(self.other), ["alert", "alert_cancel"])

    def test_an_emergency_in_the_homes_notification_is_still_news(self):
        self.outage()
        self.radio.send("emergency", 4, talkgroup=202, alert=True)
        self.network.heal()
        self.peer.notifies(CHIEF, OPS, ENGINE, alert=True, emergency=True)
        self.assertEqual(self.kinds(self.other), ["alert", "emergency"])
