"""UDP and TCP, IPv4 and IPv6, rport and keep-alives (RFC 3261 18, RFC 3581, RFC 5626)."""

from iwf.sip import Part
from iwf.sip.limits import SipLimits
from tests.sip.support import FAR, HERE, PROXY, SPARE, US, SipCase, start, tcp, udp


class DatagramTests(SipCase):
    def test_rport(self):
        via = "SIP/2.0/UDP behind.nat:5999;branch=z9hG4bKa;rport"
        lower = "SIP/2.0/TCP first.example;branch=z9hG4bKb"
        response = self.far.request("OPTIONS", US, headers=[("Via", f"{via}, {lower}")]).agent.wire[0]
        self.assertEqual(response.all("Via"), [f"{via}=5060;received={FAR}", lower])

    def test_without_rport_it_goes_to_the_source_at_the_port_in_via(self):
        listening = self.agent(FAR, 5999)
        self.far.request("OPTIONS", US, headers=[("Via", f"SIP/2.0/UDP {SPARE}:5999;branch=z9hG4bKa")])
        self.assertEqual(self.far.wire, [])
        self.assertIn(f";received={FAR}", listening.wire[0]["Via"])

    def test_large_messages_stay_whole_and_on_udp(self):
        self.far.request("INVITE", US, [("text/plain", "x" * 40_000)])
        self.node.message(parts=self.node.requests.pop().request.parts)
        request = self.far.take("MESSAGE")
        self.assertEqual(len(request.body), 40_000)
        self.assertRegex(request["Via"], r"^SIP/2.0/UDP 127.0.0.1:5060;branch=z9hG4bK\w+;rport$")

    def test_one_too_large_for_a_datagram_takes_the_next_hop(self):
        spare = self.stream_agent()
        self.node.message(udp(FAR), tcp(SPARE), parts=[Part("text/plain", b"x" * 70_000)])
        self.assertEqual(len(spare.take("MESSAGE").body), 70_000)

    def test_the_advertised_host(self):
        self.parties.append(self.add_node(SPARE, advertise="iwf.example").call())
        invite = self.far.take("INVITE")
        self.assertEqual(invite.contact, "sip:us@iwf.example:5060")
        self.assertIn("UDP iwf.example:5060;", invite["Via"])

    def test_ipv6(self):
        node = self.add_node(listen=(udp(SPARE), udp("fd00::1"), tcp("fd00::1")))
        for far, hop, contact in (
            (self.agent("fd00::2", other="fd00::1"), udp("fd00::2"), ""),
            (self.stream_agent("fd00::3", other="fd00::1"), tcp("fd00:0::3"), ";transport=tcp"),
        ):
            party, invite = node.call(hop), far.take("INVITE")
            self.assertIn(f"{hop.transport.upper()} [fd00::1]:5060;", invite["Via"])
            self.assertEqual(invite.contact, f"sip:us@[fd00::1]:5060{contact}")
            far.respond(invite, 200, headers=[("Contact", f"<sip:[{far.host}]{contact}>")])
            party.session.hang_up()
            self.assertEqual(far.take("BYE").uri, f"sip:[{far.host}]{contact}")

    def test_a_family_that_we_do_not_listen_on(self):
        self.assertEqual(self.status_of(self.node.message(udp("::1"))), 503)


class StreamTests(SipCase):
    def setUp(self):
        super().setUp()
        self.far = self.stream_agent()

    def test_one_connection_carries_every_request(self):
        self.network.cut = lambda data: [bytes([byte]) for byte in data]
        answers = [self.node.message(tcp(SPARE)) for _ in range(2)]
        for request in self.far.take_all("MESSAGE"):
            self.far.respond(request)
        self.assertEqual(([self.status_of(each) for each in answers], len(self.far.streams)), ([200, 200], 1))

    def test_ack_and_bye_in_one_segment(self):
        party, _, dialog = self.answered_call(agent=self.far)
        written, write = [], self.far.write
        self.far.write = written.append
        dialog.request("ACK", cseq=1)
        bye = dialog.request("BYE")
        write(b"".join(written))
        self.advance()
        self.assertEqual((party.acks, bye.status), ([1], 200))

    def test_a_ping_gets_a_pong_and_a_pong_nothing(self):
        self.far.send(b"\r\n\r\n")
        self.far.send(b"\r\n")
        self.far.request("OPTIONS", US)
        self.far.send(b"\r\n")
        self.assertEqual(self.far.pongs, 1)

    def test_pings_keep_a_connection_that_would_be_closed_as_idle(self):
        for _ in range(2):
            self.far.send(b"\r\n\r\n")
            self.advance(SipLimits().idle - 1)
            self.assertEqual(len(self.far.streams), 1)
        self.advance(1)
        self.assertEqual(self.far.streams, [])

    def test_a_response_whose_connection_has_gone_opens_another(self):
        message = self.far.request("MESSAGE", US)
        self.network.drop_connections()
        self.advance()
        self.node.requests.pop().respond(200)
        self.advance()
        self.assertEqual(message.status, 200)

    def test_a_lost_connection_fails_only_the_requests_that_have_heard_nothing(self):
        heard, unheard = self.node.message(tcp(SPARE)), self.node.message(tcp(SPARE))
        request = self.far.take("MESSAGE")
        self.far.respond(request, 100)
        self.network.drop_connections()
        self.assertEqual(self.status_of(unheard), 503)
        self.far.respond(request)
        self.assertEqual(self.status_of(heard), 200)

    def test_a_stream_that_cannot_be_followed_is_answered_and_closed(self):
        message = self.far.request("MESSAGE", US, headers=[("l", "many")])
        self.assertEqual((message.status, self.far.streams), (400, []))

    def test_too_much_unsent_data_fails_the_request(self):
        self.network.partition(HERE, SPARE)
        answer = self.node.message(tcp(SPARE), parts=[Part("text/plain", bytes(SipLimits().unsent))])
        self.assertEqual(self.status_of(answer), 503)

    def test_stopping_closes_connections_even_while_they_are_being_made(self):
        self.network.partition(HERE, PROXY)
        answers = [self.node.message(tcp(host)) for host in (SPARE, PROXY)]
        self.advance(1)
        stopped = start(self.node.endpoint.stop())
        self.assertEqual([self.status_of(answer) for answer in answers], [503, 503])
        self.successResultOf(stopped)
        self.assertEqual(self.node.reactor.leftovers(), [])
