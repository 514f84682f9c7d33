"""The trace's bounds, and what a ladder says when it has met one."""

import itertools
import json

from twisted.internet.defer import Deferred, fail

from iwf.base.masking import masked
from iwf.monitor import Subject, steps
from iwf.monitor.ladder import TURN, Ladder
from iwf.store import Store, StoreError
from tests.monitor.case import MonitorCase
from tests.support import wire
from tests.support.agent import Agent
from tests.support.mcptt import CONTROLLING
from tests.support.world import ENGINE, FIRE, IWF, MEDIC, OPS

STATES = ["= MEA 2: emergency-alert-confirm-pending", "= MEA 3: emergency-alert-initiated"]


class SmallTraceTests(MonitorCase):
    """With no messages kept, as for what an earlier release has seen."""

    def configure(self, config):
        config["trace"] = {"memory": 0.03}

    def setUp(self):
        self.patch(Store, "keep_trace", lambda *arguments: None)
        super().setUp()
        self.peer.accepts("MESSAGE")
        self.since = self.network.seconds()
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(5)

    def assertFromHistory(self, story):
        for since in (0, self.since):
            self.assertEqual(self.story(user=ENGINE, group=OPS, since=since), story)
            self.assertFalse(self.ladder(user=ENGINE, group=OPS, since=since)["complete"])

    def test_what_is_pushed_out_comes_from_the_history(self):
        for unit in range(2000, 2010):
            self.radio.send("alert", unit, talkgroup=202)
        self.assertTrue(25_000 < self.metric("iwf_trace_bytes") <= 0.03 * 2**20)
        self.assertFromHistory(STATES)

    def test_a_later_alert_is_whole_again(self):
        for unit in range(2000, 2010):
            self.radio.send("alert", unit, talkgroup=202)
            self.advance(2)
        self.assertTrue(self.ladder(user="sip:2009@lmr.example.org", group=OPS)["complete"])
        self.assertFalse(self.ladder(group=OPS)["complete"])

    def test_after_a_restart_the_history_leads_up_to_the_trace(self):
        self.restart()
        self.radio.send("alert_cancel", 4, talkgroup=202)
        cancelling = ["< alert_cancel: unit 4 → TG 202", "= MEA 4: emergency-alert-cancel-pending"]
        self.assertFromHistory([*STATES, *cancelling, "> MESSAGE alert=false", "< 200 Status"])

    def test_a_call_after_a_restart(self):
        self.call_with_both()
        [row] = self.status.calls()
        self.restart()
        story = self.story(call=row["id"], group=FIRE)
        self.assertEqual((story[0], story[-1][:12]), ("= call started (engine)", "= call ended"))
        self.assertIn("= emergency started (engine)", story)

    def test_a_history_that_cannot_be_read_makes_it_incomplete(self):
        self.service.store.history = lambda *arguments, **options: fail(StoreError("gone"))
        ladder = self.ladder(user=ENGINE, group=OPS)
        self.assertEqual((len(ladder["steps"]), ladder["complete"]), (6, False))

    def test_probes_and_strangers_push_nothing_out(self):
        stranger = Agent(self.network, "10.0.0.99", 5060, (IWF, 5060))
        for _ in range(30):
            self.assertEqual(self.peer.request("OPTIONS", CONTROLLING).status, 200)
            self.assertEqual(stranger.request("MESSAGE", CONTROLLING).status, 403)
        self.assertTrue(self.ladder(user=ENGINE, group=OPS)["complete"])

    def test_no_memory_leaves_the_history(self):
        self.restart(lambda config: config["trace"].update(memory=0))
        self.assertEqual(self.metric("iwf_trace_bytes"), 0)
        self.assertFromHistory(STATES)


class FanOutTests(MonitorCase):
    members = [f"sip:m{number}@mcptt.example.org" for number in range(60)]

    def configure(self, config):
        config["groups"][0]["affiliated"] = self.members

    def setUp(self):
        super().setUp()
        self.peer.accepts("MESSAGE")
        self.peer.rules.insert(
            0, lambda request: self.members[40].encode() in request.data and self.peer.answer(request, 480)
        )
        self.radio.send("alert", 4, talkgroup=101)

    def test_members_are_folded_but_a_failure_stands_out(self):
        named = [f"(m{number})" for number in range(4)]
        self.assertEqual(
            [line for line in self.story(user=ENGINE, group=FIRE) if line.endswith(")")],
            [f"> MESSAGE alert {whom}" for whom in (*named, "(56 members)")]
            + [f"< 200 Status {whom}" for whom in (*named, "(55 members)")]
            + ["< 480 Status (m40)"],
        )
        folded = next(each for each in self.ladder(group=FIRE)["steps"] if "56 members" in each["label"])
        self.assertIn(", ".join(self.members[4:]), folded["detail"])

    def test_a_long_ladder_keeps_its_start_and_its_end(self):
        whole = self.story(group=FIRE)
        self.patch(steps, "MAX_STEPS", 8)
        self.patch(steps, "FIRST_STEPS", 3)
        left_out = f"= {len(whole) - 7} steps are left out"
        self.assertEqual(self.story(group=FIRE), [*whole[:3], left_out, *whole[-4:]])
        self.assertFalse(self.ladder(group=FIRE)["complete"])

    def test_the_reactor_gets_its_turns(self):
        trace, turns, ticks = self.monitor._trace, [], itertools.count(step=TURN / 10)
        later = self.reactor.callLater
        self.patch(self.reactor, "callLater", lambda *call: turns.append(call) or later(*call))
        arguments = Subject(group=FIRE), trace, self.service.wiring.view, self.service.store, self.reactor
        drawn = self.wait_for(Ladder(*arguments, lambda: next(ticks)).draw())
        self.assertGreater(len(turns), next(ticks) / TURN / 1.5)
        self.assertEqual(drawn, self.ladder(group=FIRE))

    def test_many_may_ask_at_once(self):
        asked = [Deferred.fromCoroutine(self.monitor.ladder(Subject(group=OPS))) for _ in range(3)]
        self.advance()
        self.assertEqual([self.successResultOf(each)["steps"] for each in asked], [[]] * 3)


class ForeignTextTests(MonitorCase):
    def detail(self, *headers, **info):
        self.peer.asks(MEDIC, FIRE, headers=[*wire.accept_contact(), *headers], alert=True, **info)
        ladder = self.ladder(user=MEDIC, group=FIRE)
        json.dumps(ladder, ensure_ascii=False).encode()
        return ladder["steps"][0]["detail"]

    def test_credentials_are_masked(self):
        detail = self.detail(
            ("Authorization", 'Digest username="medic",\r\n response="hunter2"'),
            ("proxy-authorization", "hunter2"),
            ("X-Auth-Token", "hunter2"),
        )
        self.assertNotIn("hunter2", detail)
        self.assertIn("\nAuthorization: Digest ****", detail)
        self.assertIn("\nproxy-authorization: *******\n", detail)

    def test_so_are_tokens_keys_and_passwords_outside_those_headers(self):
        for message in (
            b"<mcptt-access-token>hunter2</mcptt-access-token>",
            b'<m:mcptt-access-token type="Normal">\n <m:mcpttString>hunter2</m:mcpttString>',
            b"--b\r\nContent-Type: application/mikey\r\nContent-Length: 7\r\n\r\nhunter2\r\n--b--",
            b"c: application/mikey\n\nhunter2",
            b"From: <sip:medic:hunter2@example.org:5060>;tag=1\r\nTo: <sip:example.org:5060>",
        ):
            self.assertEqual(masked(message), message.replace(b"hunter2", b"*******"))

    def test_control_characters_are_replaced(self):
        self.assertIn("Subject: \ufffd[2J<script>\n", self.detail(("Subject", "\x1b[2J<script>")))

    def test_a_long_message_is_cut(self):
        self.assertRegex(self.detail(("Subject", "x" * 20_000)), r"x\n\[and \d+ more characters\]$")

    def test_a_request_that_is_refused_as_unreadable_harms_nothing(self):
        self.peer.datagramReceived = lambda datagram, source: None
        for header in (("CSeq", "one"), ("From", "")):
            self.peer.request("MESSAGE", CONTROLLING, headers=[header])
        self.peer.request("MESSAGE", CONTROLLING, [("application/vnd.3gpp.mcptt-info+xml", b"<")])
        self.assertEqual(self.story()[:2], ["< MESSAGE", "> 400 Bad Request"])

    def test_a_fault_in_the_monitor_loses_no_alert(self):
        self.patch(self.monitor._trace, "_add", lambda record, size: 1 / 0)
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=True).status, 200)
        self.assertEqual(len(self.radio.events("alert")), 1)
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)
