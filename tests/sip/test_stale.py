"""A request that has had to wait does not leave once it has been overtaken."""

from iwf.adapter.testing.connections import Connector
from tests.sip.support import FAR, SPARE, SipCase, tcp, udp


class StaleTests(SipCase):
    def slow_hop(self, seconds):
        def connect(connector):
            connector._factory.doStart()
            connector._attempt = connector._reactor.callLater(seconds, connector._arrive)
            connector._factory.startedConnecting(connector)

        self.patch(Connector, "connect", connect)
        return self.stream_agent()

    def test_one_that_another_hop_has_answered(self):
        slow = self.slow_hop(7)
        answer = self.node.message(tcp(SPARE), udp(FAR))
        self.advance(5)
        self.far.respond(self.far.take("MESSAGE"))
        self.advance(5)
        self.assertEqual((self.status_of(answer), len(slow.streams), slow.wire), (200, 1, []))

    def test_one_that_no_hop_has_answered_still_leaves(self):
        slow = self.slow_hop(7)
        answer = self.node.message(tcp(SPARE), udp(FAR))
        self.advance(8)
        slow.respond(slow.take("MESSAGE"))
        self.assertEqual(self.status_of(answer), 200)

    def test_one_that_is_unwanted_ends_at_once_and_is_not_held_against_the_hop(self):
        slow = self.slow_hop(2)
        answer = self.node.message(tcp(SPARE), wanted=lambda: self.network.seconds() < 1)
        self.advance(3)
        self.assertEqual((self.status_of(answer), slow.wire), (503, []))
        self.assertFalse(self.node.endpoint.stack.default_trunk.health.is_shunned(tcp(SPARE)))

    def test_a_call_that_was_given_up(self):
        slow = self.slow_hop(2)
        self.dial(tcp(SPARE)).session.hang_up()
        self.advance(3)
        self.assertEqual((len(slow.streams), slow.wire), (1, []))

    def test_those_that_were_unwanted_or_timed_out_while_nothing_could_leave(self):
        self.node.endpoint.transports.must_wait = lambda: self.network.seconds() < 33
        self.node.message()
        self.advance(31)
        self.node.message(wanted=lambda: self.network.seconds() < 32)
        self.advance(5)
        self.assertEqual(self.far.wire, [])
