"""Two services as each other's peer. The far one homes OPS, and its radios are DISPATCH and MEDIC."""

import random
from collections import Counter

import yaml

from iwf.config import loads
from iwf.node.service import Service
from tests.group.case import GroupCase, words
from tests.support.world import CHIEF, DISPATCH, ENGINE, FIRE, IWF, MEDIC, OPS, SECRET, STRANGER, Radios

FAR = "10.0.0.9"
EVERYONE = ["sip:*@lmr.example.org", "sip:*@mcptt.example.org"]


class TwoServicesCase(GroupCase):
    affiliation, call = "per-user", "prearranged"
    more_groups = more_users = ()

    def configure(self, config):
        peer = {"next_hop": f"udp://{FAR}:5060", "affiliation": self.affiliation, "gateway_user": STRANGER}
        config["peers"]["county"].update(peer)
        config["groups"][0].pop("affiliated")
        config["groups"][2]["call"] = self.call

    def setUp(self):
        super().setUp()
        config = {
            "domain": "mcptt.example.org",
            "state": "far.db",
            "sip": {"listen": f"udp://{FAR}:5060"},
            "peers": {"lmr": {"domains": "lmr.example.org", "next_hop": f"udp://{IWF}:5060"}},
            "adapters": {"radio": {"type": "jsonl", "listen": f"tcp://{FAR}:7000", "secret": SECRET}},
            "profiles": self.config["profiles"],
            "users": [
                {"id": DISPATCH, "adapter": "radio", "unit": 91, "profile": "control"},
                {"id": MEDIC, "adapter": "radio", "unit": 92, "profile": "crew"},
                {"id": CHIEF, "profile": "control"},
                {"id": ENGINE, "unit": 4, "profile": "crew"},
                {"id": STRANGER, "profile": "control"},
                {"id": EVERYONE[0], "profile": "crew"},
                *self.more_users,
            ],
            "groups": [
                {"id": FIRE, "talkgroups": {"radio": 101}, "members": EVERYONE},
                {"id": OPS, "talkgroups": {"radio": 202}, "members": EVERYONE, "call": self.call},
                *self.more_groups,
            ],
        }
        reactor = self.network.reactor(FAR)
        self.owner = Service(
            loads(yaml.safe_dump(config), self.folder / "far.yaml", self.plugins), reactor, threads=False
        )
        self.wait_for(self.owner.start())
        self.far = Radios(self.network, 7000, FAR)
        self.addCleanup(lambda: self.assertEqual(reactor.leftovers(), []))
        self.addCleanup(lambda: self.wait_for(self.owner.stop()) or self.advance())

    def lose_from_far(self, method, user, times=None):
        def matches(packet):
            return packet.source[0] == FAR and packet.data.startswith(method) and user.encode() in packet.data

        self.network.lose(matches, *filter(None, [times]))


class PairTests(TwoServicesCase):
    def setUp(self):
        super().setUp()
        for unit in (4, 1):
            self.assertOk(self.radio.ask("affiliate", unit, talkgroup=202))

    def test_a_radio_hears_no_echo_on_a_leg_that_comes_late(self):
        self.lose_from_far(b"INVITE", CHIEF, 2)
        self.say(4, 202, words(40))
        self.advance(10)
        self.assertEqual(
            (self.kinds(self.far), self.kinds(), self.radio.heard), (["talk", "release"], [], [])
        )

    def test_nor_a_burst_twice(self):
        self.lose_from_far(b"INVITE", CHIEF, 2)
        self.say(91, 202, words(40), radio=self.far)
        self.advance(10)
        self.assertEqual(self.kinds(), ["talk", "release"])

    def test_an_old_cancellation_for_a_radio_that_has_left_does_not_end_a_new_emergency(self):
        self.far.send("emergency", 92, talkgroup=202)
        self.owner.wiring.controlling_calls.calls[OPS].end("so that notifications are used")
        self.lose_from_far(b"MESSAGE", ENGINE)
        self.far.send("emergency_cancel", 91, talkgroup=202)
        self.radio.send("deaffiliate", 4, talkgroup=202)
        self.far.send("emergency", 92, talkgroup=202)
        self.advance(45)
        self.network.heal()
        self.advance(120)
        self.assertEqual((self.group(OPS)["emergency"], self.kinds()[-1]), (True, "emergency"))


class WalkTests(TwoServicesCase):
    """Random requests from both sides, over a network that loses, duplicates and reorders."""

    requests = (
        *("talk", "release") * 3,
        *("emergency", "emergency_cancel", "imminent_peril", "imminent_peril_cancel"),
        *("alert", "alert_cancel", "affiliate", "deaffiliate"),
    )

    def walk(self, seed):
        chance = random.Random(seed)
        self.patch(random, "uniform", chance.uniform)
        self.network.latency = 0.02
        self.network.misbehave(chance, loss=chance.choice([0.1, 0.3]), duplication=0.05, jitter=0.2)
        sides = {self.radio: (4, 1, 7, 2001), self.far: (91, 92)}
        asked = {radio: Counter() for radio in sides}
        for _ in range(80):
            radio = chance.choice(list(sides))
            kind, unit = chance.choice(self.requests), chance.choice(sides[radio])
            flags = {flag: chance.random() < 0.3 for flag in ("emergency", "alert", "end_emergency")}
            radio.send(kind, unit, talkgroup=chance.choice([101, 202]), **flags)
            asked[radio][kind, unit] += 1
            radio.speak(unit, words(3 if kind == "talk" else 0))
            self.advance(chance.choice([0, 0, 0.02, 0.3, 1, 5]))
        self.network.heal()
        self.advance(200)
        for radio in sides:
            self.assertEqual(
                Counter((each["request"], each["unit"]) for each in radio.events("result")), asked[radio]
            )
        self.radio.send("emergency_cancel", 1, talkgroup=101)
        self.far.send("emergency_cancel", 91, talkgroup=202)
        self.advance(100)
        for service in (self.service, self.owner):
            calls = [call for call in service.wiring.group_calls.calls if not call.group.chat]
            self.assertEqual(
                (calls, service.media.workers[0].engine.codecs.live, len(service.wiring.outbox)), ([], 0, 0)
            )

    def test_every_request_has_one_result_and_nothing_is_left(self):
        self.walk(1)

    def test_the_same_with_another_seed(self):
        self.walk(2)


class GatewayWalkTests(WalkTests):
    affiliation = "gateway"


class ChatWalkTests(WalkTests):
    call = "chat"
