"""`peers.NAME.dialect`."""

import re

from iwf.model.floor import FloorTaken
from tests.config.support import ConfigCase
from tests.group.case import GroupCase
from tests.support import schemas
from tests.support.agent import Agent
from tests.support.world import ALIAS, ENGINE, FIRE, IWF, MEDIC, OPS, ROOKIE

OTHER, GUEST = "10.0.0.8", "sip:guest@other.example.org"


def wrappers(messages):
    return {
        name.decode() for each in messages for name in re.findall(rb"<mcptt(Boolean|String|URI)>", each.body)
    }


class OutputTests(GroupCase):
    def speak(self, **dialect):
        self.restart(lambda config: config["peers"]["county"].update(dialect=dialect, affiliation="per-user"))

    def converse(self):
        """Each kind of request and response that has an info body."""
        self.peer.takes_calls()
        for method in ("MESSAGE", "PUBLISH", "SUBSCRIBE"):
            self.peer.accepts(method)
        self.radio.send("affiliate", 4, talkgroup=202)
        self.radio.send("alert", 4, talkgroup=202)
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.peer.publishes(ROOKIE, FIRE, "phone")
        self.peer.asks(ROOKIE, FIRE, alert=True)
        self.peer.asks(ROOKIE, FIRE, alert=False)
        self.peer.calls_group(MEDIC, FIRE, emergency=True).reinvite(emergency=False)
        self.peer.calls_radio(ROOKIE, ENGINE)
        found = [each for each in self.peer.wire if each.info]
        kinds = {(each.method, each.status) for each in found}
        self.assertLessEqual(
            {
                ("MESSAGE", None),
                ("MESSAGE", 200),
                ("MESSAGE", 403),
                ("INVITE", None),
                ("INVITE", 403),
                ("PUBLISH", None),
                ("SUBSCRIBE", None),
            },
            kinds,
        )
        return found

    def test_values_are_wrapped_by_default(self):
        self.speak()
        self.assertEqual(wrappers(self.converse()), {"Boolean", "String", "URI"})

    def test_some_values_bare(self):
        schemas.accept_bare_values(self)
        self.speak(bare_values=["booleans", "strings"])
        messages = self.converse()
        self.assertEqual(wrappers(messages), {"URI"})
        self.assertTrue(any(b"<emergency-ind>true</emergency-ind>" in each.body for each in messages))

    def test_all_values_bare_for_one_peer_only(self):
        schemas.accept_bare_values(self)
        other = Agent(self.network, OTHER, 5060, (IWF, 5060))
        self.config["peers"]["other"] = {
            "domains": ["other.example.org"],
            "next_hop": [f"udp://{OTHER}:5060"],
        }
        for key in ("members", "affiliated"):
            self.config["groups"][0][key].append(GUEST)
        self.speak(bare_values=["booleans", "strings", "uris"])
        self.assertEqual(wrappers(self.converse()), set())
        self.assertEqual(wrappers(other.wire), {"Boolean", "URI"})

    def floor_taken(self):
        self.peer.takes_calls()
        leg = self.peer.calls_group(MEDIC, FIRE)
        self.radio.send("talk", 4, talkgroup=101)
        taken = leg.floor_messages(FloorTaken)[-1]
        leg.bye()
        return taken.user, taken.alias, taken.indicator is not None

    def test_floor_fields_are_left_out(self):
        for omitted, expected in (
            ([], (ENGINE, ALIAS, True)),
            (["alias"], (ENGINE, None, True)),
            (["indicator"], (ENGINE, ALIAS, False)),
        ):
            self.speak(omit_floor_fields=omitted)
            self.assertEqual(self.floor_taken(), expected)


class KeyTests(ConfigCase):
    def peer(self, keys):
        return f"peers: {{p: {{domains: mcx.test, next_hop: udp://127.0.0.1:1, {keys}}}}}"

    def test_an_unknown_kind_of_value(self):
        self.assertFault(
            self.peer("dialect: {bare_values: boolean}"), "peers.p.dialect.bare_values", "booleans"
        )

    def test_the_operator_user_is_in_our_domain(self):
        self.assertFault(
            self.peer("operator_user: sip:a@mcx.test"), "peers.p.operator_user", "our own domain"
        )
