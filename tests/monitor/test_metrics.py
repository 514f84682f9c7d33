"""The metrics follow the service, and the documents name only those that exist."""

import re
from pathlib import Path
from types import SimpleNamespace

from attrs import evolve

from iwf.model.floor import FloorGranted, FloorRelease, FloorRequest
from iwf.monitor.metrics import node_metrics
from iwf.monitor.timings import LAG_WATCHED_FOR
from iwf.store import ClusterNode
from tests.group.case import as_g711, words
from tests.monitor.case import MonitorCase
from tests.support import schemas
from tests.support.agent import Agent
from tests.support.mcptt import CONTROLLING
from tests.support.world import DISPATCH, ENGINE, FIRE, IWF, MEDIC, OPS, PEER

ROOT = Path(__file__).parents[2]


class GaugeTests(MonitorCase):
    def test_an_alert_until_it_is_delivered(self):
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(3)
        self.assertEqual(self.metric("iwf_alerts_undelivered"), 0)
        self.advance(3)
        self.assertEqual(self.metric("iwf_alerts", delivery="pending"), 1)
        self.assertEqual(self.metric("iwf_alerts_undelivered"), 1)
        self.assertEqual(self.metric("iwf_oldest_undelivered_alert_age_seconds"), 6)
        self.assertEqual(self.metric("iwf_sip_transactions", role="client"), 1)
        self.peer.respond(self.peer.take("MESSAGE"))
        self.assertEqual(self.metric("iwf_alerts", delivery="accepted"), 1)
        self.assertEqual(self.metric("iwf_alerts_undelivered"), 0)
        self.assertEqual(self.metric("iwf_oldest_undelivered_alert_age_seconds"), 0)
        self.assertEqual(self.metric("iwf_oldest_alert_age_seconds"), 6)
        self.assertEqual(self.metric("iwf_events_total", event="alert-raised"), 1)
        self.assertEqual(self.metric("iwf_peer_up", peer="county"), 1)
        self.assertEqual(self.metric("iwf_sip_requests_total", direction="sent", method="MESSAGE"), 4)
        labels = {"direction": "received", "method": "MESSAGE", "status": "2xx"}
        self.assertEqual(self.metric("iwf_sip_responses_total", **labels), 1)

    def test_what_reaches_nobody(self):
        self.radio.send("alert", 4, talkgroup=999)
        self.radio.send("alert", 4, talkgroup=101)
        self.peer.respond(self.peer.take("MESSAGE"), 480)
        self.assertEqual(self.metric("iwf_alarms_turned_away"), 1)
        self.assertEqual(self.metric("iwf_notifications_owed"), 2)
        self.assertEqual(self.metric("iwf_notifications_overdue"), 1)

    def test_a_text_until_each_recipient_has_taken_it(self):
        self.radio.send("message", 4, talkgroup=101, text="Go")
        first, second = self.peer.take_all("MESSAGE")
        self.peer.respond(first)
        self.assertEqual(self.metric("iwf_texts_waiting"), 1)
        self.peer.respond(second)
        self.assertEqual(self.metric("iwf_texts_waiting"), 0)

    def test_calls_and_their_speech(self):
        dispatch, medic = self.call_with_both()
        medic.floor(FloorRequest())
        medic.speak(as_g711(words(3)))
        self.network.lose(lambda packet: packet.source == (PEER, medic.port), 1)
        medic.speak(as_g711(words(12)))
        self.assertEqual(self.metric("iwf_calls", kind="group", emergency="false"), 1)
        self.assertEqual((self.metric("iwf_media_ports_in_use"), self.metric("iwf_sip_dialogs")), (8, 2))
        medic.reinvite(emergency=True)
        self.assertEqual(self.metric("iwf_calls", kind="group", emergency="true"), 1)
        self.assertEqual(self.metric("iwf_groups_in_emergency"), 1)
        for leg in (medic, dispatch):
            self.advance(1.1)
            self.assertEqual(self.metric("iwf_rtp_packets_total", direction="received"), 14)
            self.assertEqual(self.metric("iwf_rtp_packets_lost_total"), 1)
            leg.bye()
        self.assertEqual(self.metric("iwf_media_ports_in_use"), 0)

    def test_links(self):
        link = self.service.wiring.links["radio"]
        self.assertEqual(self.metric("iwf_adapter_up", adapter="radio", type="jsonl"), 1)
        link.count('odd "name"')
        link.link_down("gone")
        self.assertEqual(self.metric("iwf_adapter_up", adapter="radio", type="jsonl"), 0)
        self.assertEqual(self.metric("iwf_adapter_events_total", adapter="radio", event='odd "name"'), 1)
        hops = [
            SimpleNamespace(address=name, up=up) for name, up in zip("abc", (True, False, None), strict=True)
        ]
        health, account = SimpleNamespace(reachable=None, hops=hops), SimpleNamespace(registrar=None)
        other = SimpleNamespace(health=health, account=account)
        collector = self.service.wiring.monitor._readings
        self.patch(collector, "view", evolve(collector.view, peers={"county": other}))
        self.assertIsNone(self.metric("iwf_peer_up", peer="county"))
        ups = [self.metric("iwf_next_hop_up", peer="county", address=address) for address in "abc"]
        self.assertEqual(ups, [1, 0, None])

    def test_reloads(self):
        self.service.store.note("reload-failed")
        self.assertEqual(self.metric("iwf_last_reload_failed"), 1)
        self.wait_for(self.service.reload("signal"))
        self.assertEqual(self.metric("iwf_last_reload_failed"), 0)
        self.assertEqual(
            [self.metric("iwf_reloads_total", result=each) for each in ("applied", "failed")], [1, 1]
        )

    def test_serving_and_storing(self):
        monitor = self.monitor
        self.assertEqual((self.metric("iwf_serving"), self.metric("iwf_storing")), (1, 1))
        self.assertIn(b"\niwf_serving 0.0\n", monitor.metrics(serving=False))
        with_failure = self.patch(type(self.service.store), "failure", "the disk is full")
        self.assertEqual(self.metric("iwf_storing"), 0)
        with_failure.restore()
        self.stop()
        self.assertIn(b"\niwf_serving 0.0\n", monitor.metrics())

    def test_a_peer_cannot_make_up_labels(self):
        for method in ("ONE", "TWO"):
            self.peer.request(method, CONTROLLING)
        self.assertEqual(self.metric("iwf_sip_requests_total", direction="received", method="other"), 2)

    def test_strangers_are_counted(self):
        Agent(self.network, "10.0.0.99", 5060, (IWF, 5060)).request("MESSAGE", CONTROLLING)
        self.assertEqual(self.metric("iwf_sip_refusals_total", reason="stranger"), 1)

    def test_the_rules_and_the_manual_name_the_metrics_that_exist(self):
        self.reload(lambda config: config.update(recording={"folder": "recordings"}))
        text = (
            self.monitor.metrics() + node_metrics("a", "active", [ClusterNode("a", "active", 0)])
        ).decode()
        declared = set(re.findall(r"^# TYPE (iwf_\w+)", text, re.MULTILINE))
        existing = declared | set(re.findall(r"^iwf_\w+", text, re.MULTILINE))
        rules, manual = (
            set(re.findall(r"\biwf_\w+", (ROOT / name).read_text()))
            for name in ("config/prometheus-rules.yaml", "docs/monitoring.md")
        )
        self.assertTrue(rules)
        self.assertEqual(((rules | manual) - existing, declared - manual), (set(), set()))


class TimingTests(MonitorCase):
    def observed(self, name, **labels):
        return self.metric(f"iwf_{name}_seconds_count", **labels), round(
            self.metric(f"iwf_{name}_seconds_sum", **labels), 3
        )

    def delivery(self, origin, destination):
        return self.observed("alert_delivery", origin=origin, destination=destination)

    def test_a_radios_alert_counts_its_retries(self):
        schemas.accept_bare_values(self)
        for unit, peer in enumerate(({}, {"dialect": {"bare_values": ["uris"]}}, {"mode": "client"}), 2000):
            self.restart(lambda config, peer=peer: config["peers"]["county"].update(peer))
            self.radio.send("alert", unit, talkgroup=202)
            start = self.network.seconds()
            self.peer.respond(self.peer.take("MESSAGE"), 500)
            self.advance(3)
            self.peer.respond(self.peer.take("MESSAGE"))
            self.assertEqual(self.delivery("radio", "mcptt"), (1, self.network.seconds() - start))

    def test_only_the_first_member_and_the_first_press_count(self):
        self.radio.send("alert", 4, talkgroup=101)
        for request in self.peer.take_all("MESSAGE"):
            self.advance(0.25)
            self.peer.respond(request)
        self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=101, lat=1, lon=1)
        self.radio.send("affiliate", 7, talkgroup=101)
        self.assertEqual(
            (self.delivery("radio", "mcptt"), self.delivery("radio", "radio")), ((1, 0.25), (0, 0))
        )

    def test_an_mcptt_users_alert_waits_for_the_adapter(self):
        link = self.service.wiring.links["radio"]
        link.link_down("gone")
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        self.advance(0.5)
        link.link_up()
        self.advance()
        self.assertEqual(self.delivery("mcptt", "radio"), (1, 0.5))

    def test_a_confirmation_is_no_delivery(self):
        self.peer.asks(MEDIC, FIRE, alert=True)
        notification, confirmation = self.peer.take_all("MESSAGE")
        self.peer.respond(confirmation)
        self.advance(0.25)
        self.peer.respond(notification)
        self.assertEqual(self.delivery("mcptt", "mcptt"), (1, 0.25))

    def test_alerts_that_come_with_calls(self):
        self.radio.send("call", 4, to=91, emergency=True, alert=True)
        self.advance(0.25)
        self.peer.pick_up()
        self.radio.send("emergency", 7, talkgroup=202, alert=True)
        self.advance(0.125)
        self.peer.pick_up()
        self.assertEqual(self.delivery("radio", "mcptt"), (2, 0.375))
        self.peer.calls_radio(DISPATCH, "sip:2000@lmr.example.org", emergency=True, alert=True)
        self.assertEqual(self.delivery("mcptt", "radio"), (1, 0))

    def test_a_radios_floor_access_includes_the_call(self):
        self.radio.send("talk", 4, talkgroup=202)
        self.advance(0.25)
        self.peer.pick_up().floor(FloorGranted(duration=30))
        self.radio.send("talk", 4, talkgroup=202)
        self.radio.send("talk", 7, talkgroup=202)
        self.assertEqual(self.observed("floor_access", origin="radio"), (1, 0.25))
        self.assertEqual(self.metric("iwf_floor_refusals_total", origin="radio"), 1)

    def test_an_mcptt_users_floor_access_includes_the_queue(self):
        dispatch, medic = self.call_with_both()
        dispatch.floor(FloorRequest())
        medic.floor(FloorRequest())
        self.advance(0.5)
        medic.floor(FloorRequest())
        dispatch.floor(FloorRelease())
        self.advance(1)
        self.assertEqual(
            self.observed("floor_access", origin="mcptt"), (2, 0.5 + self.service.config.floor.grace)
        )

    def test_lag_is_measured_while_somebody_looks(self):
        self.metric("iwf_serving")
        seconds = self.network.seconds
        late = self.patch(self.reactor, "seconds", lambda: seconds() + 0.5)
        self.advance(0.11)
        late.restore()
        self.assertEqual(self.observed("reactor_lag"), (1, 0.5))
        self.patch(self.reactor, "seconds", lambda: seconds() + LAG_WATCHED_FOR + 1)
        self.advance(1)
        self.assertEqual(self.observed("reactor_lag")[0], 2)
