"""promtool judges a real scrape, and runs the example rules."""

import subprocess
from http.client import HTTPConnection
from pathlib import Path

import yaml

from tests.interop.iwf_process import Iwf, configuration, port_of
from tests.interop.processes import LOOPBACK, PATIENCE, ProcessCase
from tests.interop.test_monitoring_hep import raise_alert
from tests.support.speech import need_tool

RULES = Path(__file__).parents[2] / "config" / "prometheus-rules.yaml"

STEADY, RISING = "0x90", "0+10x90"


def histogram(name, labels, slow):
    """All samples are below 10 ms, or else between 2 and 5 s."""
    return {
        f'{name}_bucket{{{labels}le="{bound}"}}': STEADY if slow and bound in ("0.01", "2.0") else RISING
        for bound in ("0.01", "2.0", "5.0", "+Inf")
    }


def timings(*slow):
    return {
        **histogram("iwf_alert_delivery_seconds", 'origin="radio",destination="mcptt",', "alert" in slow),
        **histogram("iwf_floor_access_seconds", 'origin="radio",', "floor" in slow),
        **histogram("iwf_reactor_lag_seconds", "", "lag" in slow),
    }


SERVING, PEER = 'iwf_serving{job="iwf",instance="a"}', 'iwf_peer_up{peer="county"}'
HOP, ADAPTER = 'iwf_next_hop_up{peer="county",address="a"}', 'iwf_adapter_up{adapter="trunk",type="p25-fne"}'
RFSS, KEPT = 'iwf_adapter_peer_up{adapter="trunk",peer="north"}', 'iwf_events_total{event="message-kept"}'
REMOVED = 'iwf_events_total{event="recordings-removed"}'
HEALTHY = {
    "iwf_recording_up": 1,
    REMOVED: 1,
    SERVING: 1,
    'iwf_serving{job="iwf",instance="standby"}': 0,
    "iwf_storing": 1,
    'iwf_nodes{role="standby"}': 1,
    "iwf_alerts_undelivered": 0,
    'iwf_shortages_total{resource="ports"}': 3,
    "iwf_alarms_turned_away": 0,
    "iwf_notifications_overdue": 0,
    "iwf_last_reload_failed": 0,
    "iwf_media_ports_in_use": 40,
    "iwf_media_ports": 100,
    'iwf_media_worker_restarts_total{worker="1"}': 2,
    'iwf_media_worker_cpu_seconds_total{worker="1"}': "0+5x90",
    PEER: 1,
    HOP: 1,
    ADAPTER: 1,
    RFSS: 1,
    KEPT: 3,
    'iwf_rtp_packets_total{direction="received"}': "0+1000x90",
    "iwf_rtp_packets_lost_total": RISING,
    **timings(),
}
FAULTS = {
    "IwfAlertUndelivered": {"iwf_alerts_undelivered": 1},
    "IwfOutOfRoom": {'iwf_shortages_total{resource="ports"}': RISING},
    "IwfAlarmTurnedAway": {"iwf_alarms_turned_away": 1},
    "IwfNotificationsOverdue": {"iwf_notifications_overdue": 3},
    "IwfAlertDeliverySlow": timings("alert"),
    "IwfNotServing": {SERVING: "1 1 stale"},
    "IwfNotStoring": {"iwf_storing": 0},
    "IwfNoStandby": {'iwf_nodes{role="standby"}': 0},
    "IwfReloadFailed": {"iwf_last_reload_failed": 1},
    "IwfOverloaded": timings("lag"),
    "IwfMediaWorkerLost": {'iwf_media_worker_restarts_total{worker="1"}': RISING},
    "IwfMediaWorkerBusy": {'iwf_media_worker_cpu_seconds_total{worker="1"}': "0+9x90"},
    "IwfMediaPortsLow": {"iwf_media_ports_in_use": 84},
    "IwfPeerDown": {PEER: 0, HOP: 0},
    "IwfNextHopDown": {HOP: 0},
    "IwfAdapterDown": {ADAPTER: 0, RFSS: 0},
    "IwfReceiverDown": {'iwf_receiver_up{receiver="cad",type="webhook"}': 0},
    "IwfPagesDropped": {'iwf_pages_total{receiver="cad",result="dropped"}': RISING},
    "IwfAdapterPeerDown": {RFSS: 0},
    "IwfMessageNotUnderstood": {KEPT: RISING},
    "IwfRecordingFailing": {"iwf_recording_up": 0},
    "IwfRecordingsRemoved": {REMOVED: RISING},
    "IwfFloorAccessSlow": timings("floor"),
    "IwfSpeechLoss": {"iwf_rtp_packets_lost_total": "0+30x90"},
}


def scenario(firing, changes):
    """After 15 minutes of this, no rule but `firing` fires."""
    series = [
        {"series": name, "values": values if isinstance(values, str) else f"{values}x90"}
        for name, values in (HEALTHY | changes).items()
    ]
    check = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "15m",
        "exp_samples": [{"labels": f'{{alertname="{firing}"}}', "value": 1}] if firing else [],
    }
    return {
        "name": firing or "healthy",
        "interval": "10s",
        "input_series": series,
        "promql_expr_test": [check],
    }


class PrometheusTests(ProcessCase):
    def setUp(self):
        need_tool("promtool")
        super().setUp()

    def test_a_real_scrape(self):
        # The HEP collector is down, which must make no difference.
        trace = {"hep": f"udp://{LOOPBACK}:{self.ports.take()}"}
        iwf = Iwf(self, configuration(self.ports) | {"trace": trace})
        raise_alert(self, iwf)
        connection = HTTPConnection(LOOPBACK, port_of(iwf.config["admin"]["listen"]), timeout=PATIENCE)
        self.addCleanup(connection.close)
        connection.request("GET", "/metrics")
        scrape = connection.getresponse().read().decode()
        command = ["promtool", "check", "metrics"]
        checked = subprocess.run(command, input=scrape, capture_output=True, text=True, timeout=PATIENCE)
        self.assertEqual((checked.returncode, checked.stdout + checked.stderr), (0, ""))
        for line in (
            "iwf_serving 1.0",
            'iwf_alerts{delivery="accepted"} 1.0',
            'iwf_alert_delivery_seconds_count{destination="mcptt",origin="radio"} 1.0',
        ):
            self.assertIn(line, scrape.splitlines())
        self.assertIn("\nprocess_resident_memory_bytes ", scrape)

        [alert] = iwf.get("alerts")
        ladder = iwf.get(alert["ladder"].removeprefix("/api/v1/"))
        labels = [step["label"] for step in ladder["steps"] if "retransmission" not in step["label"]]
        self.assertEqual((labels[0], labels[2:4]), ("alert: unit 4 → TG 202", ["MESSAGE alert", "200 OK"]))
        self.assertTrue(ladder["complete"])
        iwf.stop()

    def test_each_rule_fires_for_its_fault_alone(self):
        self.complete("promtool", "promtool", "check", "rules", RULES)
        groups = yaml.safe_load(RULES.read_text())["groups"]
        self.assertCountEqual([rule["alert"] for group in groups for rule in group["rules"]], FAULTS)
        tests = [scenario(None, {}), *(scenario(*fault) for fault in FAULTS.items())]
        plan = {"rule_files": [str(RULES)], "evaluation_interval": "1m", "tests": tests}
        (self.folder / "plan.yaml").write_text(yaml.safe_dump(plan))
        self.complete("promtool", "promtool", "test", "rules", "plan.yaml")
