"""The ladder of a call for help outlives a restart."""

from iwf.monitor import kept_trace
from iwf.store import HistoryFilter
from tests.monitor.case import MonitorCase
from tests.support.world import DISPATCH, ENGINE, FIRE, LOUNGE, MEDIC, OPS


class KeptLadderTests(MonitorCase):
    def kept(self):
        found = self.service.store.history(999, where=HistoryFilter(event="trace", with_traces=True))
        self.advance()
        return self.successResultOf(found)

    def assertOutlives(self, end, **subject):
        self.advance(40)
        before = self.ladder(**subject)
        end()
        self.assertEqual(self.ladder(**subject)["steps"], before["steps"])
        self.assertTrue(self.ladder(**subject)["complete"])
        return {step["kind"] for step in before["steps"]}

    def test_an_emergency_call_with_its_alert_across_a_crash(self):
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=101, lat=1.5, lon=2.5)
        self.radio.send("talk", 4, talkgroup=101, emergency=True)
        self.radio.speak(4, [bytes(320)] * 3)
        self.radio.send("release", 4)
        self.advance(3)
        self.peer.asks(DISPATCH, FIRE, alert=False, emergency=False, originated_by=ENGINE)
        kinds = self.assertOutlives(self.crash, user=ENGINE, group=FIRE)
        self.assertEqual(kinds, {"radio", "sip", "floor", "state"})

    def test_a_private_emergency(self):
        self.peer.takes_calls()
        self.radio.send("call", 4, to=91, emergency=True, alert=True)
        self.radio.send("emergency_cancel", 4, to=91, alert=True)
        self.radio.send("hangup", 4, to=91)
        self.assertIn("sip", self.assertOutlives(self.restart, user=ENGINE, to=DISPATCH))

    def test_a_standing_alert_goes_on_after_a_stop_in_its_first_second(self):
        self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=202)
        before = self.story(user=ENGINE, group=OPS)
        self.restart()
        self.advance(100)
        self.radio.send("alert_cancel", 4, talkgroup=202)
        whole = self.story(user=ENGINE, group=OPS)
        self.assertEqual(whole[: len(before)], before)
        self.restart()
        self.assertEqual(self.story(user=ENGINE, group=OPS)[: len(whole)], whole)

    def test_nothing_is_shown_twice_while_the_trace_has_it(self):
        self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=101)
        before = self.story(user=ENGINE, group=FIRE)
        self.advance(2)
        self.assertTrue(self.kept())
        self.assertEqual(self.story(user=ENGINE, group=FIRE), before)

    def test_what_a_small_trace_has_lost(self):
        self.restart(lambda config: config.update(trace={"memory": 0.03}))
        self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=202)

        def push_it_out():
            for unit in range(2000, 2010):
                self.radio.send("alert", unit, talkgroup=202)

        self.assertOutlives(push_it_out, user=ENGINE, group=OPS)

    def test_routine_traffic_is_not_kept(self):
        self.peer.takes_calls()
        self.radio.send("talk", 1, talkgroup=101)
        self.advance(2)
        self.assertEqual(self.kept(), [])
        self.radio.send("alert", 4, talkgroup=202)
        self.radio.send("talk", 7, talkgroup=102)
        self.advance(2)
        self.assertEqual({entry.group for entry in self.kept()}, {OPS})
        self.assertNotIn(LOUNGE, repr(self.kept()))
        self.assertNotIn("trace-kept", [entry.event for entry in self.history()])

    def test_no_credential_is_kept(self):
        self.peer.asks(MEDIC, FIRE, alert=True, headers=[("Authorization", "Bearer open-sesame")])
        self.advance(2)
        self.assertIn("Authorization: Bearer ***********", repr(self.kept()))
        self.assertNotIn("sesame", repr(self.kept()))

    def test_a_large_fan_out_is_cut_short_and_says_so(self):
        members = [f"sip:m{number}@mcptt.example.org" for number in range(kept_trace.MEMBERS + 5)]
        self.reload(lambda config: config["groups"][0].update(affiliated=members))
        self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=101)
        self.restart()
        self.assertIn("= messages left out: 5 are not kept", self.story(user=ENGINE, group=FIRE))
        self.assertFalse(self.ladder(user=ENGINE, group=FIRE)["complete"])

    def test_a_long_emergency_is_bounded_and_keeps_its_end(self):
        self.patch(kept_trace, "RECORDS_A_CHANGE", 20)
        self.peer.accepts("MESSAGE")
        for _ in range(30):
            self.radio.send("alert", 4, talkgroup=101)
            self.advance(1)
        self.assertEqual(sum(len(entry.detail["records"]) for entry in self.kept()), 21)
        self.radio.send("alert_cancel", 4, talkgroup=101)
        self.restart()
        self.assertIn("> alert_cancel ok", self.story(user=ENGINE, group=FIRE))
