"""`iwf run` as its users meet it: a file, a process, a `jsonl` port and an HTTP port."""

import base64
import json
import select
import socket
from http.client import HTTPConnection

import yaml

from tests.interop.processes import IWF, LOOPBACK, PATIENCE, address
from tests.support.world import CONFIGURATION

MEDIA_PORTS = 16


def configuration(ports, host=LOOPBACK, transport="udp"):
    """The users and groups of `tests.support.world`, on free ports. Nothing listens at the next hop yet."""
    config = yaml.safe_load(CONFIGURATION)
    media = ports.take(MEDIA_PORTS)
    config["media"] = {"address": host, "ports": f"{media}-{media + MEDIA_PORTS - 1}"}
    config["sip"] = {"listen": [f"{transport}://{address(host, ports.take())}"]}
    config["peers"]["county"]["next_hop"] = [f"{transport}://{address(host, ports.take())}"]
    # SIPp fails on a request that its scenario does not have.
    config["peers"]["county"]["probe_interval"] = 0
    config["admin"] = {"listen": f"tcp://{LOOPBACK}:{ports.take()}"}
    config["adapters"]["radio"]["listen"] = f"tcp://{LOOPBACK}:{ports.take()}"
    return config


def port_of(url):
    return int(url.rpartition(":")[2])


class Iwf:
    def __init__(self, case, config, name="iwf"):
        """`config` is plain values, or the text of a file."""
        text = config if isinstance(config, str) else yaml.safe_dump(config)
        self.config = yaml.safe_load(text)
        self.file = case.folder / name / "iwf.yaml"
        self.file.parent.mkdir(exist_ok=True)
        self.file.write_text(text)
        self.sip_port = port_of(self.config["sip"]["listen"][0])
        self.next_hop_port = port_of(self.config["peers"]["county"]["next_hop"][0])
        first, last = map(int, self.config["media"]["ports"].split("-"))
        self.media_ports = range(first, last + 1)
        self._case, self._name = case, name

    def launch(self, *options):
        self.process = self._case.spawn(self._name, IWF, "run", self.file, *options)
        return self

    def connect(self):
        """Wait until it serves, and attach to it as a radio system."""
        self._case.until_written(self.process, "Serving SIP")
        radio = Radio(self._case, port_of(self.config["adapters"]["radio"]["listen"]))
        self._case.until("the adapter is up", lambda: self.get("adapters")[0]["up"])
        self._case.until("it can speak", lambda: all(it["up"] for it in self.get("service")["media_workers"]))
        return radio

    def stop(self):
        self._case.assertEqual(self.process.stop(), 0, self.process.errors)
        self._case.assertNotIn("Traceback", self.process.errors)

    def get(self, name, token=None):
        connection = HTTPConnection(LOOPBACK, port_of(self.config["admin"]["listen"]), timeout=PATIENCE)
        try:
            connection.request(
                "GET", f"/api/v1/{name}", headers={"Authorization": f"Bearer {token}"} if token else {}
            )
            return json.load(connection.getresponse())
        finally:
            connection.close()

    def alerts(self):
        return [(row["user"], row["group"], row["state"]) for row in self.get("alerts")]

    def calls(self):
        return [(row["priority_state"], row["call_state"]) for row in self.get("calls")]

    def group(self, identity):
        return next(row for row in self.get("groups") if row["id"] == identity)


class Radio:
    """A `jsonl` client. What it hands out, it forgets."""

    def __init__(self, case, port):
        self.watch = lambda: None
        """Called while waiting, to fail early for a better reason than a timeout."""
        self._case = case
        self._socket = socket.create_connection((LOOPBACK, port), PATIENCE)
        case.addCleanup(self._socket.close)
        self._lines = []
        self._unread = b""

    def send(self, kind, unit, **fields):
        self._socket.sendall(json.dumps({"type": kind, "unit": unit, **fields}).encode() + b"\n")

    def ask(self, kind, unit, **fields):
        self.send(kind, unit, **fields)
        return self.result(kind)

    def do(self, kind, unit, **fields):
        """Ask for something that must be granted in full."""
        granted = {"type": "result", "request": kind, "unit": unit, "ok": True}
        self._case.assertEqual(self.ask(kind, unit, **fields), granted)

    def result(self, kind):
        return self._take("request", kind)

    def hears(self, kind, **expected):
        """The next event of this type, which must have these fields."""
        event = self._take("type", kind)
        self._case.assertEqual({key: event.get(key) for key in expected}, expected)
        return event

    def speech(self):
        """The frames that have come so far."""
        frames = [base64.b64decode(line["pcm"]) for line in self._lines if line["type"] == "audio"]
        self._lines = [line for line in self._lines if line["type"] != "audio"]
        return frames

    def _take(self, key, value):
        def find():
            self.watch()
            self._read()
            return next((line for line in self._lines if line.get(key) == value), None)

        line = self._case.until(f"the radio gets a line whose {key} is {value}", find)
        self._lines.remove(line)
        return line

    def _read(self):
        if select.select([self._socket], [], [], 0)[0]:
            *lines, self._unread = (self._unread + self._socket.recv(1 << 20)).split(b"\n")
            self._lines += map(json.loads, lines)
