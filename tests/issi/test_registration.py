"""Registration in both roles, and the link state that rests on it."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Deny, Grant, Refusal
from tests.issi.cases import FIRST, SECOND, AdapterCase, frames, settings
from tests.issi.rfss import HOME, OTHER, OURS, Rfss, group_uri, unit_uri
from tests.support.world import IWF


class ServingTests(AdapterCase):
    def test_each_talkgroup_is_registered_and_only_then_is_the_link_up(self):
        self.assertEqual((self.rfss.registered, self.context.up), ({1001, 1002}, True))
        self.assertEqual(self.context.peers, {HOME: (True, None)})
        self.rfss.is_silent = True
        self.start()
        self.advance(60)
        self.assertEqual((self.context.up, self.context.peers), (False, {HOME: (False, "does not answer")}))

    def test_a_silent_home_is_down_within_15_s_and_all_is_registered_when_it_is_back(self):
        self.rfss.is_silent = True
        self.advance(15)
        self.assertEqual((self.context.up, self.context.reason), (False, f"{HOME} does not answer"))
        self.rfss.restart()
        self.rfss.is_silent = False
        self.advance(5)
        self.assertEqual((self.context.up, self.rfss.registered), (True, {1001, 1002}))

    def test_a_home_that_restarts_unnoticed_has_us_again_within_the_refresh(self):
        self.rfss.restart()
        self.advance(30)
        self.assertEqual(self.rfss.registered, {1001, 1002})

    def test_a_talker_does_not_wait_for_the_refresh(self):
        self.rfss.restart()
        self.key_up()
        self.assertEqual((self.kinds(), self.rfss.registered), ([Grant], {1001, 1002}))

    def test_a_home_that_restarts_during_a_call(self):
        self.key_up()
        self.speak(frames(3))
        self.rfss.restart()
        self.key_up()
        self.advance(1.01)
        self.speak(frames(3, 4))
        self.assertEqual(self.kinds(), [Grant, Grant])
        self.assertEqual([spurt.speech for spurt in self.rfss.spurts], [frames(3), frames(3, 4)])

    def test_a_home_that_restarts_between_its_100_and_its_answer(self):
        self.rfss.on_invite = lambda invite: self.rfss.restart()
        self.key_up(emergency=True)
        self.rfss.on_invite = self.rfss.accept
        self.advance(10)
        self.key_up(emergency=True)
        self.assertEqual(self.kinds(), [Deny, Grant])

    def test_a_refused_talkgroup_is_a_link_that_is_down(self):
        self.rfss.unknown_groups.add(1002)
        self.rfss.restart()
        self.advance(30)
        reason = "its home refuses our registration: 404 Status (21: Refused)"
        self.assertEqual(
            (self.context.up, self.context.peers[f"{HOME} talkgroup 1002"]), (True, (False, reason))
        )
        self.key_up(talkgroup=1002)
        [denial] = self.events()
        self.assertEqual((type(denial), denial.refusal), (Deny, Refusal.UNREACHABLE))
        self.assertIn("refuses our registration", denial.reason)
        self.rfss.unknown_groups.clear()
        self.advance(30)
        self.assertEqual(self.context.peers[f"{HOME} talkgroup 1002"], (True, None))

    def test_a_talker_on_a_refused_talkgroup_does_not_register_all_others_again(self):
        self.rfss.unknown_groups.add(1002)
        self.rfss.registered.remove(1002)
        self.rfss.requests.clear()
        self.key_up(talkgroup=1002)
        self.assertEqual({each["To"] for each in self.rfss.of("REGISTER")}, {f"<{group_uri(1002)}>"})

    def test_a_home_that_refuses_all_is_not_shown_as_up(self):
        self.rfss.unknown_groups.update(self.talkgroups)
        self.rfss.restart()
        self.start()
        self.assertEqual((self.context.up, self.context.reason), (False, f"{HOME} refuses every talkgroup"))

    def test_a_reload_registers_and_withdraws(self):
        self.context.talkgroups = frozenset({1001, 0xBEE07AD50333})
        self.advance(1)
        self.assertEqual(self.rfss.registered, {1001, 0xBEE07AD50333})

    def test_many_talkgroups_are_registered_a_few_at_a_time(self):
        self.talkgroups = range(1, 201)
        self.network.latency = 0.01
        self.rfss.requests.clear()
        self.start()
        self.advance(0.035)
        self.assertLessEqual(len(self.rfss.requests), 9)
        self.advance(1)
        self.assertEqual(len(self.rfss.registered - {1001, 1002}), 200)

    def test_a_home_query(self):
        before = len(self.rfss.of("REGISTER"))
        asked = [
            self.rfss.ask("REGISTER", group_uri(talkgroup), body=f"r-f:{force}\r\nr-c:0\r\n")
            for talkgroup, force in [(1001, 0), (1002, 1), (7, 0)]
        ]
        self.advance()
        [plain], [forced], [unknown] = asked
        self.assertEqual((plain["Contact"], plain["Expires"]), (f"<{group_uri(1001, OURS)}>", "86400"))
        self.assertEqual((forced.status, unknown.status, unknown.warning), (200, 404, "21"))
        self.assertEqual([each["To"] for each in self.rfss.of("REGISTER")[before:]], [f"<{group_uri(1002)}>"])

    def test_a_withdrawal_by_the_home_is_shown_until_we_have_registered_again(self):
        answers = self.rfss.ask("REGISTER", group_uri(1001), [("Expires", 0)])
        self.advance()
        self.assertEqual((answers[0].status, self.context.peers[f"{HOME} talkgroup 1001"][0]), (200, False))
        self.advance(30)
        self.assertTrue(self.context.peers[f"{HOME} talkgroup 1001"][0])

    def test_each_peer_has_its_own_talkgroups_and_state(self):
        other = Rfss(self.network.reactor(SECOND), SECOND, IWF, OTHER)
        self.rfss.restart()
        self.start(peers={HOME: FIRST, OTHER: SECOND}, homes={1002: OTHER})
        self.assertEqual((self.rfss.registered, other.registered), ({1001}, {1002}))
        other.is_silent = True
        self.advance(15)
        self.assertEqual(self.context.peers, {HOME: (True, None), OTHER: (False, "does not answer")})
        self.key_up(talkgroup=1002)
        self.key_up(talkgroup=1001)
        self.assertEqual((self.context.up, self.kinds()), (True, [Deny, Grant]))

    def test_a_peer_that_is_the_home_of_nothing_is_probed_with_options(self):
        other = Rfss(self.network.reactor(SECOND), SECOND, IWF, OTHER)
        self.start(peers={HOME: FIRST, OTHER: SECOND})
        self.assertEqual(
            ([each.method for each in other.requests], self.context.peers[OTHER][0]), (["OPTIONS"], True)
        )


class HomeTests(AdapterCase):
    is_home = True

    def invited(self):
        self.key_up()
        self.speak([])
        return [bool(each.leg(1001)) for each in (self.rfss, self.other)]

    def test_home_queries_find_who_had_registered_before_our_start(self):
        self.other.registered.discard(1001)
        self.start()
        self.assertEqual(self.context.peers, {HOME: (True, None), OTHER: (True, None)})
        self.assertEqual(self.invited(), [True, False])

    def test_a_registration_is_answered_with_the_profile_and_our_name(self):
        answers = self.rfss.register(1001, expires=600)
        self.advance()
        [answer] = answers
        self.assertEqual((answer["Contact"], answer["Expires"]), (f"<{group_uri(1001, OURS)}>", "600"))
        self.assertLessEqual({"g-access:1", "g-ecap:1", "g-sec:3"}, set(answer.body.split()))

    def test_it_ends_when_withdrawn_or_expired(self):
        self.rfss.register(1001, expires=0)
        self.other.register(1001, expires=2)
        self.advance()
        self.other.registered.clear()
        self.advance(3)
        self.assertEqual(self.invited(), [False, False])
        [denial] = self.events()
        self.assertEqual(denial.reason, "no RFSS that is reachable has registered for the talkgroup")

    def test_an_unknown_group_and_any_unit_are_refused(self):
        group = self.rfss.register(7)
        unit = self.rfss.ask("REGISTER", unit_uri(5001), [("Expires", 60)], "r-presence:1\r\n")
        self.advance()
        self.assertEqual(
            [(each[0].status, each[0].warning) for each in (group, unit)], [(404, "21"), (403, "18")]
        )

    def test_a_peer_that_restarts_during_a_call_and_registers_is_invited_again(self):
        self.invited()
        self.advance(2)
        self.other.restart()
        self.other.register(1001)
        self.advance(2)
        self.assertTrue(self.other.leg(1001).is_up)

    def test_speech_to_a_leg_that_its_peer_has_forgotten_goes_on_in_a_new_one(self):
        self.invited()
        self.advance(2)
        self.other.leg(1001).close()
        self.key_up()
        self.speak(frames(100))
        self.assertEqual(self.other.spurts[-1].speech[-30:], frames(30, 71))


class UnknownRequestTests(AdapterCase):
    def test_501_and_kept_whole_and_counted(self):
        supplementary = group_uri(1001).replace("-SG", "-SD-SG")
        asked = [
            self.rfss.ask(
                "MESSAGE", group_uri(1001), [("Content-Type", "application/x-alarm")], "sd-alarm:1"
            ),
            self.rfss.ask("REGISTER", supplementary, [("Expires", 60)]),
            self.rfss.ask("ALARM", unit_uri(5001)),
        ]
        self.advance()
        self.assertEqual([[each.status for each in answers] for answers in asked], [[501]] * 3)
        self.assertEqual((self.context.counters["unknown-requests"], self.events()), (3, []))
        self.assertTrue(
            self.context.kept[0].startswith(b"MESSAGE ") and self.context.kept[0].endswith(b"sd-alarm:1")
        )

    def test_one_within_a_call(self):
        leg = self.rfss.call(1001)
        self.advance()
        for method in ("INFO", "MESSAGE", "NOTIFY", "UPDATE"):
            leg.request(method, body="sd-alarm:1\r\n")
            self.advance()
            self.assertEqual((method, self.rfss.responses[-1].status), (method, 501))
        self.assertEqual(len(self.context.kept), 4)

    def test_options_is_answered(self):
        answers = self.rfss.ask("OPTIONS", f"sip:{OURS}")
        self.advance()
        self.assertEqual(answers[0].status, 200)

    def test_an_unknown_address_or_name_is_a_stranger(self):
        strangers = [
            Rfss(self.network.reactor("10.0.0.9"), "10.0.0.9", IWF),
            Rfss(self.network.reactor(FIRST), FIRST, IWF, "09.002.abcde.p25dr", port=5070),
        ]
        for stranger in strangers:
            stranger.call(1001, "4;e")
        self.advance()
        self.assertEqual(
            [[r.status for r in each.responses] for each in (*strangers, self.rfss)], [[403], [], []]
        )
        self.assertEqual((self.events(), {what for what, _ in self.context.discarded}), ([], {"strangers"}))
        self.assertIn("09.002.abcde.p25dr", str(self.context.discarded))


class SettingsTests(SynchronousTestCase):
    def test_mistakes_that_would_leave_the_link_or_its_speech_dead(self):
        with self.assertRaisesRegex(ValueError, "the one address"):
            settings(advertise="0.0.0.0")
        with self.assertRaisesRegex(ValueError, "our own address"):
            settings(listen=settings().peers[HOME])
