"""Real nodes on a real PostgreSQL behind a real Kamailio, and a steady stream of alerts for them."""

import itertools
import json
import select
import socket
import statistics
import threading
import time
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException

from tests.interop.iwf_process import Iwf, Radio, configuration, port_of
from tests.interop.postgres import shared_server
from tests.interop.processes import LOOPBACK, PATIENCE, ProcessCase
from tests.interop.shard_proxy import ShardProxy
from tests.support.world import ENGINE, FIRE, OPS

# A user's alert affiliates it, so in one group each would be told of all the others.
WARDS = [f"sip:ward{number}@lmr.example.org" for number in range(100)]
UNITS = range(2000, 100_000)
PACE = 0.05


class Node(Iwf):
    def __init__(self, case, config):
        super().__init__(case, config, config["node"])
        self.name = config["node"]
        self.radio_port = port_of(config["adapters"]["radio"]["listen"])
        self._token = next((each["token"] for each in config["admin"].get("tokens", {}).values()), None)

    def get(self, name):
        return super().get(name, self._token)

    def health(self):
        """The status and the body, or Nones while nothing answers."""
        connection = HTTPConnection(LOOPBACK, port_of(self.config["admin"]["listen"]), timeout=PATIENCE)
        with suppress(OSError, HTTPException), closing(connection):
            headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
            connection.request("GET", "/healthz", headers=headers)
            response = connection.getresponse()
            return response.status, json.load(response)
        return None, None

    def serves(self):
        return self.health()[0] == 200

    def stands_by(self):
        status, health = self.health()
        return status == 503 and (health["reason"] or "").endswith("is the active node")

    def takes_radios(self):
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.radio_port)) == 0

    def radio(self):
        return Radio(self._case, self.radio_port)

    def standing(self):
        return {(user, group) for user, group, _ in self.alerts()}

    def roles(self):
        return {node["name"]: node["role"] for node in self.get("service")["nodes"]}

    def events(self, name):
        return self.get(f"history?event={name}&limit=1000")


class Stream:
    """Alerts by turns from radios and from the peer, in groups homed here and there. None is sent twice.

    The radios' gateway stays with one node until that closes the connection, and then tries them in turn.
    """

    def __init__(self, case, nodes):
        self.from_radios = {}
        """For each acknowledged (user, group): when, and by which node."""
        self.unacknowledged = set()
        """Those that a radio was told had failed."""
        self.heard = set()
        self._from_peer = {}
        self._peer = case.peer
        self._nodes = itertools.cycle(nodes)
        self._link = None
        self._groups = {}
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._flow, daemon=True)
        self._thread.start()
        case.addCleanup(self.stop)

    def stop(self):
        self._stopped.set()
        self._thread.join()

    def peers(self, status=200):
        return {key: sent for key, sent in self._from_peer.copy().items() if sent.status == status}

    def acknowledged(self):
        return {*self.from_radios.copy(), *self.peers()}

    def first_for_radios(self, node, after):
        times = (at for at, name in self.from_radios.copy().values() if name == node.name and at > after)
        return min(times, default=None)

    def first_for_peer(self, after):
        return min((sent.ended for sent in self.peers().values() if sent.ended > after), default=None)

    def _flow(self):
        for unit in UNITS:
            due = time.monotonic() + PACE
            self._raise(unit)
            while (left := due - time.monotonic()) > 0:
                self._read(left)
            if self._stopped.is_set():
                break
        self._hang_up()

    def _raise(self, unit):
        user, here = f"sip:u{unit}@mcptt.example.org", unit // 2 % 2
        if not self._link:
            self._dial()
        if unit % 2 and here:
            group = WARDS[unit // 4 % len(WARDS)]
            self._from_peer[user, group] = self._peer.asks(user, group, alert=True)
        elif unit % 2:
            sent = self._peer.tells(ENGINE, calling_group=OPS, calling_user=user, alert=True)
            self._from_peer[user, OPS] = sent
        elif self._link:
            self._groups[unit] = FIRE if here else OPS
            line = json.dumps({"type": "alert", "unit": unit, "talkgroup": 101 if here else 202})
            with suppress(OSError):
                self._link.sendall(f"{line}\n".encode())

    def _dial(self):
        self._node, self._unread = next(self._nodes), b""
        with suppress(OSError):
            self._link = socket.create_connection((LOOPBACK, self._node.radio_port), PATIENCE)

    def _hang_up(self):
        if self._link:
            self._link.close()
        self._link = None

    def _read(self, seconds):
        if not select.select([self._link] if self._link else [], [], [], seconds)[0]:
            return
        data = b""
        with suppress(OSError):
            data = self._link.recv(1 << 20)
        if not data:
            self._hang_up()
        *lines, self._unread = (self._unread + data).split(b"\n")
        for line in map(json.loads, lines):
            if line["type"] == "alert":
                self.heard.add((line["user"], line["group"]))
            elif line["type"] == "result":
                key = f"sip:{line['unit']}@lmr.example.org", self._groups[line["unit"]]
                if line["ok"]:
                    self.from_radios[key] = time.monotonic(), self._node.name
                else:
                    self.unacknowledged.add(key)


class PairCase(ProcessCase):
    def setUp(self):
        super().setUp()
        self.server = self.postgres()
        self.database = self.server.new_database()
        self.url = self.server.url_of(self.database)
        self.proxy = ShardProxy(self)
        self.peer = self.proxy.peer

    def postgres(self):
        return shared_server()

    def tearDown(self):
        for process in self.processes:
            self.assertNotIn("Traceback", process.errors)

    def configuration(self, name, url=None):
        config = configuration(self.ports)
        config.update(node=name, state=url or self.url, timers={"retry_first": 0.2, "retry_max": 1})
        config["peers"]["county"]["next_hop"] = [f"udp://{LOOPBACK}:{self.proxy.port}"]
        numbered = next(user for user in config["users"] if "units" in user)
        numbered["units"] = f"{UNITS[0]}-{UNITS[-1]}"
        config["groups"] += [{"id": ward, "members": ["sip:*@mcptt.example.org"]} for ward in WARDS]
        return config

    def begin(self, *configs):
        """The first is active, and the second stands by."""
        configs = configs or (self.configuration("a"), self.configuration("b"))
        self.a, self.b = self.nodes = [Node(self, config) for config in configs]
        self.a.launch()
        self.proxy.write_routes(self.a.file, self.b.file)
        self.proxy.start()
        self.until("a serves", self.a.serves)
        self.b.launch()
        self.paired(self.a, self.b)

    def paired(self, active, standby):
        self.until(f"{standby.name} stands by", standby.stands_by)
        roles = {active.name: "active", standby.name: "standby"}
        self.until(f"the roles are {roles}", lambda: active.roles() == roles)

    def flowing(self, node):
        """Wait for newly acknowledged alerts from both sides."""
        now = time.monotonic()
        self.until(f"{node.name} acknowledges a radio", lambda: self.stream.first_for_radios(node, now))
        self.until("the peer is acknowledged", lambda: self.stream.first_for_peer(now))

    def start_stream(self):
        self.stream = Stream(self, self.nodes)
        self.flowing(self.a)

    def assertNothingLost(self, node):
        acknowledged = self.stream.acknowledged()
        self.assertEqual(acknowledged - node.standing(), set())

    def assertAllPassedOn(self):
        """Each radio's acknowledged alert has reached the peer, whichever node sent it."""
        self.stream.stop()
        users = {user for user, _ in self.stream.from_radios}
        self.until("the peer has every alert", lambda: users <= self.told_to_peer())

    def told_to_peer(self):
        return {message.info.get("calling_user") for message in self.peer.got("MESSAGE")}

    def time_take_over(self, old, new, number):
        """Seconds from the signal until `new` serves, acknowledges a radio, and acknowledges the peer."""
        began = idle = time.monotonic()
        old.process.send(number)

        def serves():
            nonlocal idle
            asked = time.monotonic()
            idle = idle if (serving := new.serves()) else asked
            return serving and time.monotonic()

        moments = [self.until(f"{new.name} serves", serves)]
        self.flowing(new)
        moments += [self.stream.first_for_radios(new, began), self.stream.first_for_peer(idle)]
        return [moment - began for moment in moments]

    def report(self, title, rounds):
        print(f"\n{title}, {len(rounds)} times; {len(self.stream.acknowledged())} alerts acknowledged")
        names = ("serving", "a radio's alert acknowledged", "the peer's alert acknowledged")
        for name, seconds in zip(names, zip(*rounds, strict=True), strict=True):
            print(f"  {name}: median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s")
