"""What a standby does while it waits, and what it has once it takes over."""

import signal
import socket

import yaml
from playwright.sync_api import expect
from twisted.internet.task import Clock

from tests.cli.support import CommandCase
from tests.interop.browser import Console
from tests.interop.neighbour import Neighbour
from tests.interop.pair import Node, PairCase
from tests.interop.processes import LOOPBACK
from tests.p25.hub import PASSWORD, PEER_ID, Hub
from tests.support import wire
from tests.support.mcptt import CONTROLLING, FOREVER
from tests.support.world import DISPATCH, ENGINE, FIRE, LOUNGE, MEDIC, NURSE, OPS


class HubSocket(Clock):
    """As much of a reactor as the simulated hub needs."""

    def __init__(self, bound):
        super().__init__()
        self._socket = bound
        self.write = bound.sendto

    def listenUDP(self, port, protocol, host):
        self._protocol, protocol.transport = protocol, self

    def pump(self):
        try:
            self._protocol.datagramReceived(*self._socket.recvfrom(65535, socket.MSG_DONTWAIT))
        except BlockingIOError:
            self.advance(0.01)


class WaitingTests(PairCase):
    command = CommandCase.command

    def test_it_turns_all_away_reloads_and_stops(self):
        self.begin()
        a, b = self.nodes
        self.assertEqual(
            b.health(), (503, {"serving": False, "storing": True, "reason": "a is the active node"})
        )
        self.assertFalse(b.takes_radios())
        direct = Neighbour(self, LOOPBACK, self.ports.take(), b.sip_port)
        for sent in (direct.send("OPTIONS", CONTROLLING), direct.asks(MEDIC, FIRE, alert=True)):
            self.assertEqual(direct.answer_to(sent).status, 503)

        self.until(
            "the media workers run",
            lambda: all("NOT running" not in self.command("status", each.file)[1] for each in (a, b)),
        )
        nodes = "\nNodes: a active, b standby\n"
        self.assertRegex(self.command("status", a.file)[1], f"on a: serving, .*{nodes}\nAlerts: none")
        waiting = f"on b: standing by, .*{nodes}Waiting, because a is the active node\n\n$"
        self.assertRegex(self.command("status", b.file)[1], waiting)

        b.stop()
        self.until("a misses it", lambda: "No node stands by" in self.command("status", a.file)[1])
        self.paired(a, b.launch())
        b.config["groups"].append({"id": "sip:new@lmr.example.org"})
        b.file.write_text(yaml.safe_dump(b.config))
        self.assertEqual(self.command("reload", b.file)[:2], (0, "Reloaded. Changed: groups.\n"))
        a.stop()
        self.until("b serves", b.serves)
        self.assertFalse(b.group("sip:new@lmr.example.org")["emergency"])

    def test_its_console_follows_the_roles(self):
        self.begin()
        console = Console(self, self.b.config["admin"]["listen"].replace("tcp", "http") + "/")
        console.page.goto(console.url)
        banners, session = map(console.page.locator, ("#banners", "#session"))
        expect(banners).to_contain_text("Open the console of a, the active node.")
        expect(session).to_contain_text("a active · b standby")
        self.a.radio().do("alert", 4, talkgroup=101)
        self.a.stop()
        expect(session).to_contain_text("a absent · b active")
        expect(banners).to_contain_text("No node stands by.")
        expect(console.rows("emergencies")).to_have_count(1)

    def test_a_wrong_password_is_not_waited_out(self):
        node = Node(self, self.configuration("a", self.server.url_of(self.database, password="mistaken")))
        self.assertEqual(node.launch().process.wait(), 1)
        self.assertRegex(
            node.process.errors, "iwf: cannot open the database .*password authentication failed"
        )
        self.assertNotIn("mistaken", node.process.errors)


class InheritanceTests(PairCase):
    def kill_a(self):
        self.a.process.stop(signal.SIGKILL)
        self.until("b serves", self.b.serves)

    def test_alerts_affiliations_and_what_is_pending(self):
        self.begin()
        radio = self.a.radio()
        parts = [wire.info(request_uri=FIRE, calling_user=NURSE), wire.pidf(FIRE, NURSE, "urn:uuid:nurse")]
        published = self.peer.send(
            "PUBLISH", CONTROLLING, parts, [("Event", "presence"), ("Expires", FOREVER)]
        )
        self.assertEqual(self.peer.answer_to(published).status, 200)
        radio.do("affiliate", 7, talkgroup=102)
        radio.do("alert", 4, talkgroup=202)
        client = self.peer.gets("MESSAGE", request_uri=OPS, alert=True).info["client_id"]
        self.peer.status = lambda request: 480
        radio.do("alert", 4, talkgroup=101)
        self.peer.gets("MESSAGE", request_uri=NURSE, alert=True)
        before = [self.a.group(group)["affiliated"] for group in (FIRE, LOUNGE)]
        self.kill_a()

        self.assertEqual([self.b.group(group)["affiliated"] for group in (FIRE, LOUNGE)], before)
        self.peer.requests.clear()
        self.peer.status = lambda request: 200
        self.peer.gets("MESSAGE", request_uri=NURSE, calling_user=ENGINE, alert=True)
        radio = self.b.radio()
        radio.do("alert_cancel", 4, talkgroup=101)
        self.peer.gets("MESSAGE", request_uri=NURSE, calling_user=ENGINE, alert=False)
        radio.send("alert_cancel", 4, talkgroup=202)
        self.peer.gets("MESSAGE", request_uri=OPS, alert=False, client_id=client)
        self.peer.tells(ENGINE, alert=False, client_id=client, received=True)
        self.assertTrue(radio.result("alert_cancel")["ok"])
        self.assertEqual(self.b.alerts(), [])

    def test_stale_dialogs_end_and_the_emergency_call_is_set_up_again(self):
        self.begin()
        self.a.radio().do("emergency", 4, talkgroup=101)
        stale = {self.peer.gets("INVITE", request_uri=user).call_id for user in (DISPATCH, MEDIC)}
        stored = "SELECT count(*) FROM iwf.records WHERE kind = 'dialog'"
        self.until("both are stored", lambda: self.server.sql(stored, database=self.database) == [(2,)])
        self.kill_a()
        self.until("both get BYE", lambda: {bye.call_id for bye in self.peer.got("BYE")} == stale)
        for user in (DISPATCH, MEDIC):
            self.peer.gets("INVITE", 2, request_uri=user, calling_user=ENGINE, emergency=True)
        self.peer.gets("ACK", 4)
        self.assertEqual(self.b.group(FIRE)["in_emergency"], [ENGINE])
        self.b.radio().do("talk", 4, talkgroup=101)

    def test_a_hub_adapter_logs_in_again(self):
        bound = self.peer.bind(port := self.ports.take())
        hub = Hub(reactor := HubSocket(bound))
        configs = [self.configuration(name) for name in "ab"]
        for config in configs:
            trunk = {"hub": f"udp://{self.peer.host}:{port}", "peer_id": PEER_ID, "password": PASSWORD}
            config["adapters"]["trunk"] = {"type": "p25-fne", **trunk}
            config["users"].append(
                {"id": "sip:p@lmr.example.org", "adapter": "trunk", "unit": 5, "profile": "crew"}
            )
            config["groups"][0]["talkgroups"]["trunk"] = 1001
        self.begin(*configs)

        def is_up(node):
            reactor.pump()
            return next(row["up"] for row in node.get("adapters") if row["name"] == "trunk")

        self.until("a is logged in", lambda: is_up(self.a))
        first = hub.peer
        self.kill_a()
        self.until("b is logged in", lambda: is_up(self.b))
        self.assertNotEqual(hub.peer, first)
        hub.alarm(5, 1001)
        self.peer.gets("MESSAGE", calling_user="sip:p@lmr.example.org", alert=True)
        self.until("the radio is acknowledged", lambda: reactor.pump() or hub.acknowledged)
