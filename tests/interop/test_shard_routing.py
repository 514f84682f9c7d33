"""Where config/kamailio-shards.cfg sends each request. Scripted agents stand in for the nodes."""

import re

import yaml

from tests.interop.neighbour import Neighbour
from tests.interop.processes import LOOPBACK, ProcessCase
from tests.interop.shard_proxy import ShardProxy
from tests.support import wire
from tests.support.mcptt import CONTROLLING

INFO = wire.INFO.format("mcptt")


def ours(user):
    return f"sip:{user}@lmr.example.org"


class HeadersOnly(wire.Message):
    """The bodies here are odd on purpose."""

    def _read_parts(self):
        return {}


class RoutingCase(ProcessCase):
    def setUp(self):
        super().setUp()
        self.proxy = ShardProxy(self)
        self.peer = self.proxy.peer
        self.nodes = {
            name: Neighbour(self, LOOPBACK, self.ports.take(), self.proxy.port, HeadersOnly)
            for name in ("north", "south", "spare")
        }

    def write(self, shard, users=(), groups=()):
        config = {
            "domain": "lmr.example.org",
            "state": "postgresql://iwf@127.0.0.1/iwf",
            "shard": shard,
            "sip": {"listen": [f"udp://{LOOPBACK}:{self.nodes[shard].port}"]},
            "peers": {"county": {"domains": ["mcptt.example.org"], "next_hop": ["udp://127.0.0.1:5070"]}},
            "adapters": {"radio": {"type": "jsonl", "listen": "tcp://127.0.0.1:7000"}},
            "users": [*users, {"id": "sip:*@mcptt.example.org"}],
            "groups": [{"id": each} for each in groups],
        }
        (file := self.folder / f"{shard}.yaml").write_text(yaml.safe_dump(config))
        return file

    def lands(self, *parts, uri=CONTROLLING, method="MESSAGE", headers=()):
        """The node that accepted it."""
        response = self.peer.answer_to(self.peer.send(method, uri, parts, headers))
        self.assertEqual(response.status, 200, self.proxy.process.errors)
        return next(name for name, node in self.nodes.items() if str(node.port) == response.tag("To"))

    def home_of(self, identity):
        return self.lands(wire.info(request_uri=identity))


class ShardChoiceTests(RoutingCase):
    """North gets what is nobody's, so it is south that shows an ID to have been understood."""

    def setUp(self):
        super().setUp()
        self.north = self.write(
            "north",
            [{"id": ours("engine"), "adapter": "radio", "unit": 4}, {"id": ours("boat-n*")}],
            [ours("fire")],
        )
        users = [
            {"id": ours("r{unit}.s"), "adapter": "radio", "units": "95-16777215"},
            {"id": ours("Chief&Co"), "adapter": "radio", "unit": 1},
            {"id": ours("boat-*")},
        ]
        south = self.write("south", users, [ours("ems"), "sip:ops@mcptt.example.org"])
        self.proxy.write_routes(self.north, south)
        self.proxy.start()

    def tearDown(self):
        self.assertNotRegex(self.proxy.process.errors, "ERROR|CRITICAL")

    def test_ids_ranges_and_wildcards(self):
        south = ["ems", "r95.s", "r100.s", "r9999.s", "r16777215.s", "boat-1", "%45ms", "Chief&amp;Co"]
        north = [
            "fire",
            "engine",
            "r94.s",
            "r095.s",
            "r16777216.s",
            "r100xs",
            "boat-n1",
            "nobody",
            "%zz",
            "%0",
        ]
        homes = {user: self.home_of(ours(user)) for user in south + north}
        self.assertEqual(homes, dict.fromkeys(south, "south") | dict.fromkeys(north, "north"))

    def test_every_place_and_spelling(self):
        ems, ops = ours("ems"), "sip:ops@mcptt.example.org"
        bare = "<mcpttinfo><mcptt-request-uri>{}</mcptt-request-uri></mcpttinfo>".format
        prefixed = f'<m:mcptt-request-uri\r\n type="Normal">\r\n <m:mcpttURI>\r\n {ems}\r\n </m:mcpttURI>'
        padding = ("text/plain", "x" * 20000)
        for parts in (
            [wire.info(request_uri=ours("engine"), calling_group=ops)],
            [wire.info(request_uri=ems, calling_group=ours("unknown"), calling_user=ours("engine"))],
            [wire.info("mcvideo", calling_group=ops)],
            [wire.info("mcvideo", request_uri=ems)],
            [wire.info("mcdata", calling_group=ops)],
            [wire.info("mcdata", request_uri=ems)],
            [wire.info(called_party=ours("r200.s"))],
            [wire.sdp(LOOPBACK, 9), wire.info(session_type="private"), wire.recipients(ours("r200.s"))],
            [padding, wire.info(request_uri=ems), padding],
            [(INFO, f'<m:mcpttinfo xmlns:m="urn:x">{prefixed}</m:mcptt-request-uri></m:mcpttinfo>')],
            [(INFO, bare(ems))],
            [(INFO, bare("&lt;SIP:ems@LMR.example.org;user=x&gt;"))],
            [(INFO, bare(f"<![CDATA[{ems}]]>"))],
        ):
            self.assertEqual(self.lands(*parts), "south", parts[-1][1][:400])
        self.assertEqual(self.lands(uri=ems), "south")
        self.assertEqual(self.lands((INFO, bare("")), uri=ems), "south")

    def test_a_session_identity_and_a_dialog_stay_with_their_shard(self):
        south = self.nodes["south"]
        session = f"sip:call-1f@{LOOPBACK}:{south.port}"
        self.assertEqual(
            self.lands(wire.info(session_type="prearranged"), uri=session, method="INVITE"), "south"
        )
        within = [("To", f"<{session}>;tag={south.port}"), ("Route", south.gets("INVITE")["Record-Route"])]
        self.peer.send("ACK", session, headers=within)
        south.gets("ACK")
        self.assertEqual(self.lands(uri=session, method="BYE", headers=within), "south")

    def test_a_dialog_leads_to_nothing_but_a_node(self):
        spare = self.nodes["spare"]
        route = f"<sip:{LOOPBACK}:{self.proxy.port};lr>"
        within = [("To", f"<{CONTROLLING}>;tag={self.nodes['north'].port}"), ("Route", route)]
        self.lands(uri=f"sip:x@{LOOPBACK}:{spare.port}", method="BYE", headers=within)
        self.assertEqual((len(self.nodes["north"].got("BYE")), spare.requests), (1, []))

    def test_a_node_reaches_the_peer(self):
        node = self.nodes["south"]
        sent = node.send("MESSAGE", "sip:controlling@mcptt.example.org", [wire.info(request_uri=ours("ems"))])
        self.assertEqual(node.answer_to(sent).tag("To"), str(self.peer.port))

    def test_new_routes_need_no_restart(self):
        users = [{"id": ours("n{unit}"), "adapter": "radio", "units": "1-9"}]
        self.proxy.write_routes(self.north, self.write("south", users, [ours("police")]))
        self.proxy.reload()
        homes = [self.home_of(ours(each)) for each in ("police", "n5", "ems", "r100.s")]
        self.assertEqual(homes, ["south", "south", "north", "north"])


class FailOverTests(RoutingCase):
    def setUp(self):
        super().setUp()
        self.first, self.second = self.nodes["north"], self.nodes["spare"]
        self.proxy.write_routes(self.write("north"), "--node", f"north=udp://{LOOPBACK}:{self.second.port}")
        self.answers(self.first, probes=503, others=503)
        self.proxy.start(FAILOVER=1000)
        self.until("the probes have told them apart", lambda: self.states() == {"north": "I", "spare": "A"})
        self.second.gets("OPTIONS", 2)

    def answers(self, node, probes, others):
        node.status = lambda request: probes if request.method == "OPTIONS" else others

    def states(self):
        flags = dict(
            re.findall(r"URI: sip:\S+:(\d+)\S*\s+FLAGS: (\w)", self.proxy.command("dispatcher.list"))
        )
        return {name: flags[str(node.port)] for name, node in self.nodes.items() if str(node.port) in flags}

    def test_the_active_node_is_asked_first_and_its_refusal_is_final(self):
        self.answers(self.second, probes=200, others=403)
        self.assertEqual(self.peer.answer_to(self.peer.send("MESSAGE", CONTROLLING)).status, 403)
        self.assertEqual(self.first.got("MESSAGE"), [])

    def test_a_new_active_node_is_found_before_any_probe_shows_it(self):
        self.answers(self.first, probes=503, others=200)
        for status in (503, 500, None):
            self.answers(self.second, probes=200, others=status)
            for method in ("MESSAGE", "INVITE"):
                self.assertEqual(self.lands(method=method), "north")

    def test_a_standby_is_asked_again_after_the_others_silence(self):
        self.answers(self.second, probes=None, others=None)
        self.until("the probes miss it", lambda: self.states()["spare"] == "I")
        self.first.status = lambda request: 200 if self.first.got(request.method)[:1] != [] else 503
        self.assertEqual(self.lands(), "north")

    def test_a_shard_that_is_down_does_not_make_the_proxy_look_down(self):
        self.answers(self.second, probes=503, others=503)
        response = self.peer.answer_to(self.peer.send("MESSAGE", CONTROLLING))
        self.assertEqual((response.status, response["Retry-After"]), (500, "1"))
