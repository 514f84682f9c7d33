"""Next hops by DNS SRV, from a name server on the in-memory network."""

import random

from twisted.internet.defer import fail, succeed
from twisted.names import common, dns, error, server

from iwf.base import lookup
from iwf.sip import locator
from tests.emergency.cases import AlertCase
from tests.support.mcptt import McpttSystem
from tests.support.world import FIRE, IWF, MEDIC, PEER

DOMAIN, DNS, A, B = "mcptt.example.org", "10.0.0.53", "10.0.0.11", "10.0.0.12"
TTL = 100


class Zone(common.ResolverBase):
    """`records` are (priority, weight, port, target)."""

    def __init__(self, *records):
        super().__init__()
        self.records, self.asked = list(records), []

    def _lookup(self, name, cls, type, timeout):
        self.asked.append(name.decode())
        if not self.records:
            return fail(error.AuthoritativeDomainError(name))
        answers = [
            dns.RRHeader(name, dns.SRV, ttl=TTL, payload=dns.Record_SRV(*each)) for each in self.records
        ]
        return succeed((answers, [], []))


class SrvTests(AlertCase):
    def configure(self, config):
        config["peers"]["county"].update(next_hop=f"udp://{DOMAIN}", probe_interval=0)
        self.network.names |= {DOMAIN: PEER, "a.example": A, "b.example": B}
        self.a, self.b = (McpttSystem(self.network, host, 5070, (IWF, 5060)) for host in (A, B))
        self.zone = Zone((20, 0, 5070, "b.example"), (10, 0, 5070, "A.example"))
        reactor = self.network.reactor(DNS)
        reactor.listenUDP(53, dns.DNSDatagramProtocol(server.DNSServerFactory([self.zone]), reactor), DNS)
        self.patch(lookup, "RESOLV_CONF", self.folder / "resolv.conf")
        lookup.RESOLV_CONF.write_text(f"# Ours\nsearch example\nnameserver {DNS}\n")

    def hops(self):
        """Once any lookup that is due has been made."""
        peer = self.service.wiring.router.peers["county"]
        peer.trusts(A)
        self.advance(5)
        return [state.address for state in peer.health.hops]

    def trusted(self):
        systems = (self.a, self.b, self.peer)
        return [each.host for each in systems if each.publishes(MEDIC, FIRE).status != 403]

    def publish(self, *records):
        self.zone.records = list(records)
        self.advance(TTL)

    def test_targets_are_tried_by_priority_and_trusted(self):
        self.radio.send("alert", 4, talkgroup=202)
        self.assertEqual(self.b.wire, [])
        self.a.respond(self.a.take("MESSAGE"), 503)
        self.b.respond(self.b.take("MESSAGE"))
        self.assertOk(self.radio.result("alert"))
        self.assertEqual((self.zone.asked, self.trusted()), ([f"_sip._udp.{DOMAIN}"], [A, B]))

    def test_weights(self):
        self.patch(locator, "random", random.Random(1))
        self.network.names["c.example"] = PEER
        self.publish((1, 30, 5070, "a.example"), (1, 10, 5070, "b.example"), (1, 0, 5060, "c.example"))
        self.hops()
        gate = self.service.wiring.router
        [hop] = gate.peers["county"].hops
        orders = [
            [each.host for each in gate.endpoint.locator.addresses(hop, drawn=True)] for _ in range(1000)
        ]
        self.assertEqual({tuple(sorted(order)) for order in orders}, {(A, B, PEER)})
        self.assertApproximates(orders.count([A, B, PEER]), 750, 50)
        self.assertApproximates(orders.count([B, A, PEER]), 250, 50)

    def test_an_answer_lasts_for_its_ttl_and_trust_follows_the_next(self):
        self.zone.records.pop()
        self.advance(TTL - 10)
        self.assertEqual(self.hops(), [f"udp://{A}:5070", f"udp://{B}:5070"])
        self.advance(10)
        self.assertEqual((self.hops(), self.trusted()), ([f"udp://{B}:5070"], [B]))

    def test_without_records_the_name_itself_is_used(self):
        self.publish()
        self.assertEqual((self.hops(), self.trusted()), ([f"udp://{PEER}:5060"], [PEER]))

    def test_a_service_that_is_declared_absent(self):
        self.publish((0, 0, 0, ""))
        self.assertEqual((self.hops(), self.trusted()), ([f"udp://{DOMAIN}"], []))
        self.assertEqual(self.status.peers()[0]["reason"], f"{DOMAIN} has no address")

    def test_an_alert_does_not_wait_when_dns_is_down(self):
        self.network.partition(IWF, DNS)
        self.network.names.clear()
        for unit in (4, 1):
            self.advance(5000)
            self.radio.send("alert", unit, talkgroup=202)
            self.a.respond(self.a.take("MESSAGE"))
            self.advance(5)

    def test_new_targets_take_over_only_once_they_have_an_address(self):
        self.publish((0, 0, 5060, "new.example"))
        self.assertEqual(len(self.hops()), 2)
        self.network.names["new.example"] = PEER
        self.advance(5)
        self.assertEqual(self.hops(), [f"udp://{PEER}:5060"])

    def test_dns_that_is_down_at_start_is_asked_again(self):
        self.network.partition(IWF, DNS)
        self.restart()
        self.raise_alert()
        self.network.heal()
        self.advance(5)
        self.assertEqual(self.hops(), [f"udp://{A}:5070", f"udp://{B}:5070"])

    def test_a_name_that_has_no_address_does_not_hold_up_the_next_hop(self):
        hops = ["udp://missing.example:5060", f"udp://{PEER}"]
        self.restart(lambda config: config["peers"]["county"].update(next_hop=hops))
        self.network.resolver_delay = 20
        self.advance(5)
        self.raise_alert()
