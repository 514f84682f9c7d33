"""History events with their details, and metrics with their labels, from the API after a busy day."""

from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families

from tests.admin.support import OperatorCase
from tests.released.pins import assert_kept
from tests.support import wire
from tests.support.agent import Agent
from tests.support.mcptt import CONTROLLING
from tests.support.world import CHIEF, DISPATCH, FIRE, IWF, LOUNGE, MEDIC, OPS, Radios

OPEN_LABELS = ("version", "node", "le", "event", "address", "peer", "adapter", "method", "status")
"""Their values depend on the machine, the configuration or the traffic."""
JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}
FRAME = bytes(range(160)) * 2


def history_lines(entries):
    for entry in entries:
        event = entry["event"]
        yield f"{event}: event"
        yield from (f"{event}: has {name}" for name in ("user", "group", "actor") if entry[name])
        for name, value in entry["detail"].items():
            yield f"{event} detail {name}: key"
            if value is not None:
                yield f"{event} detail {name}: {JSON_TYPES[type(value)]}"
            if name == "state":
                yield f"{event} detail state: {value}"


def metric_lines(text):
    for family in text_string_to_metric_families(text):
        if family.name.startswith("iwf_"):
            yield f"{family.name}: {family.type}"
            for sample in family.samples:
                yield f"{sample.name}: sample"
                for label, value in sample.labels.items():
                    yield f"{sample.name}: label {label}" + f"={value}" * (label not in OPEN_LABELS)


class BusyDayTests(OperatorCase):
    def configure(self, config):
        super().configure(config)
        config["timers"] = {"receipt": 2}

    def affiliations(self):
        self.radio.send("affiliate", 4, talkgroup=101)
        self.radio.send("deaffiliate", 4, talkgroup=101)
        self.peer.publishes(MEDIC, LOUNGE, "urn:uuid:medic")
        self.peer.publishes(MEDIC, LOUNGE, expires="0")

    def alerts_of_both_sides(self):
        self.peer.accepts("MESSAGE", 403)
        self.radio.send("alert", 7, talkgroup=202)
        self.peer.asks(MEDIC, FIRE, wire.location(4473924, 93206), alert=True)
        self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=101, lat=1.5, lon=2.5)
        self.radio.send("alert_cancel", 4, talkgroup=101)
        self.radio.send("alert", 4, talkgroup=202)
        self.radio.send("alert", 4, talkgroup=303)
        self.radio.send("alert", 4, talkgroup=999)
        self.radio.send("call", 7, to=91, emergency=True)

    def a_group_call(self):
        self.peer.takes_calls()
        self.radio.send("talk", 2001, talkgroup=101)
        self.radio.speak(2001, [FRAME] * 5)
        self.radio.send("talk", 2002, talkgroup=101)
        self.radio.send("talk", 1, talkgroup=101, emergency=True)
        self.radio.speak(1, [FRAME] * 5)
        self.advance(6)
        self.radio.send("talk", 2003, talkgroup=101, encrypted=True)
        self.radio.send("release", 2003)
        self.radio.send("emergency", 4, talkgroup=101)
        self.peer.asks(DISPATCH, FIRE, alert=False, emergency=False, originated_by=CHIEF)
        self.post(f"groups/{quote(FIRE, safe='')}/end-emergency")
        self.radio.send("imminent_peril", 1, talkgroup=101)
        self.radio.send("imminent_peril_cancel", 1, talkgroup=101)
        self.end_calls()

    def a_private_call(self):
        self.radio.send("call", 4, to=91)
        self.radio.send("emergency", 4, to=91, alert=True)
        self.radio.send("emergency_cancel", 4, to=91, alert=True)
        self.end_calls()

    def an_operator_tidies_up(self):
        self.peer.notifies(CHIEF, OPS, DISPATCH, emergency=True)
        self.peer.accepts("MESSAGE", 403)
        self.post(f"groups/{quote(OPS, safe='')}/end-emergency")
        for alert in self.get("alerts"):
            self.post(f"alerts/{alert['id']}/cancel")
        for row in self.get("undelivered"):
            self.post(f"undelivered/{row['id']}/dismiss")
        self.config["timers"]["ring"] = 50
        self.post("reload")
        self.config["no such key"] = 1
        self.post("reload")
        del self.config["no such key"]

    def a_peer_refuses_an_affiliation(self):
        self.peer.accepts("PUBLISH", 403)
        self.restart(lambda config: config["peers"]["county"].update(affiliation="per-user"))
        self.radio.send("affiliate", 4, talkgroup=202)

    def an_emergency_displaces_a_call(self):
        self.restart(lambda config: config["media"].update(ports="40000-40003"))
        self.radio.send("call", 2001, to=92)
        self.radio.send("call", 4, to=91, emergency=True)

    def a_radio_system_falls_behind(self):
        def add_a_slow_one(config):
            config["adapters"]["slow"] = {"type": "jsonl", "listen": f"tcp://{IWF}:7001", "lead_in": 10}
            config["groups"][1]["talkgroups"]["slow"] = 5

        self.restart(add_a_slow_one)
        Radios(self.network, 7001)
        for unit in range(2010, 2022):
            self.radio.send("talk", unit, talkgroup=102)
            self.radio.speak(unit, [FRAME])
            self.radio.send("release", unit)
            self.advance(0.3)

    def strangers_call(self):
        Agent(self.network, "10.0.0.9", 5060, (IWF, 5060)).request("MESSAGE", CONTROLLING)
        stranger = Radios(self.network, 7000)
        stranger.sendLine(b"POST / HTTP/1.1")
        self.advance()

    def end_calls(self):
        for call in self.get("calls"):
            self.post(f"calls/{call['id']}/end")

    def spend_the_morning(self):
        self.affiliations()
        self.alerts_of_both_sides()
        self.a_group_call()
        self.a_private_call()
        self.an_operator_tidies_up()

    def test_history(self):
        self.spend_the_morning()
        self.a_radio_system_falls_behind()
        self.an_emergency_displaces_a_call()
        self.a_peer_refuses_an_affiliation()
        assert_kept(self, "history.txt", history_lines(self.get("history?limit=1000")))

    def test_metrics(self):
        self.spend_the_morning()
        self.strangers_call()
        assert_kept(self, "metrics.txt", metric_lines(self.get("/metrics")))
