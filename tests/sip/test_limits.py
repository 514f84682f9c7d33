"""What is refused when a limit is reached, and what still passes."""

import gc
import tracemalloc

from twisted.logger import capturedLogs, formatEvent

from iwf.sip import Part, Subscriber
from iwf.sip.limits import SipLimits
from iwf.sip.load import LAG_LASTS, RECOVERY
from iwf.sip.sdp import Description, Media
from tests.sip.support import HERE, PROXY, SPARE, STRANGER, URGENT, US, SipCase, start, tcp, udp


class SizeTests(SipCase):
    settings = {"limits": SipLimits(message_size=2000, headers=20, body_parts=3)}

    def test_each_is_answered_and_counted_over_both_transports(self):
        for agent in (self.far, self.stream_agent()):
            self.advance(40)
            for status, options in (
                (413, {"parts": [("text/plain", "x" * 2000)]}),
                (513, {"headers": [("Subject", "x" * 2000)]}),
                (513, {"headers": [("Subject", "x")] * 20}),
                (413, {"parts": [("text/plain", "x")] * 4}),
            ):
                response = agent.request("MESSAGE", US, **options).response
                self.assertEqual(response.status, status)
                self.assertRegex(response["Warning"], "over 2000 bytes|too many")
            agent.request("MESSAGE", US, [("text/plain", "x" * 400)] * 3, [("Subject", "x")] * 10)
        self.assertEqual(len(self.node.requests), 2)
        self.assertEqual(self.node.endpoint.refused, {"message_size": 4, "headers": 2, "body_parts": 2})

    def test_headers_that_never_end(self):
        far = self.stream_agent()
        options = far.request("OPTIONS", US)
        far.send(options.data.removesuffix(b"\r\n") + b"Subject: " + b"x" * 2000)
        self.assertEqual((options.responses[-1].status, far.streams), (513, []))

    def test_a_keep_alive_is_no_fault(self):
        for data in (b"\r\n\r\n", bytes(4), b"noise"):
            self.far.send(data)
        self.assertEqual(self.node.endpoint.refused, {"malformed": 1})

    def test_the_log_is_spared(self):
        stranger = self.agent(STRANGER)
        with capturedLogs() as events:
            for _ in range(50):
                stranger.request("OPTIONS", US)
                self.advance(0.25)
        first, second = map(formatEvent, events)
        self.assertEqual(
            (second, self.node.endpoint.refused["stranger"]), (f"{first} (and 39 more before it)", 50)
        )

    def test_no_text_adds_a_line_to_a_part_or_to_sdp(self):
        text = "a\r\nAdded: b"
        sdp = Description(HERE, (Media("audio", 2, text, (text,), ((text, text),), title=text),)).to_part(
            1, 1
        )
        self.node.message(
            udp(PROXY), headers=[(text, text)], parts=[sdp, Part(text, b"x", (("Content-ID", text),))]
        )
        self.advance()
        self.assertNotIn(b"\nAdded", self.network.sent[0].data)


class ConnectionTests(SipCase):
    settings = {"limits": SipLimits(connections=4, unsent=1000)}

    def connected(self, host, port=5060):
        agent = self.stream_agent(host, port=port)
        agent.request("OPTIONS", US)
        self.advance(0.1)
        return agent

    def open(self, agents):
        return [len(agent.streams) for agent in agents]

    def test_strangers_get_a_quarter_of_the_room_and_not_for_long(self):
        agents = [self.connected(STRANGER, port) for port in (1, 2, 3)]
        self.assertEqual(self.open(agents), [0, 0, 1])
        self.advance(10)
        self.assertEqual(self.open(agents), [0, 0, 0])

    def test_a_peer_displaces_a_stranger_and_then_the_quietest_of_the_greediest(self):
        agents = [self.connected(PROXY), *(self.connected(SPARE, port) for port in (1, 2))]
        agents += [self.connected(STRANGER), self.connected("127.0.0.5")]
        self.assertEqual(self.open(agents), [1, 1, 1, 0, 1])
        agents += [self.connected(STRANGER, 1), self.stream_agent("127.0.0.6")]
        self.node.message(tcp("127.0.0.6"))
        agents[-1].take("MESSAGE")
        self.assertEqual(self.open(agents), [1, 0, 1, 0, 1, 0, 1])
        self.assertEqual(self.node.endpoint.refused["connections"], 3)

    def test_a_message_that_trickles_in(self):
        far = self.connected(SPARE)
        for _ in range(32):
            self.assertEqual(len(far.streams), 1)
            far.send(b"M")
            self.advance(1)
        self.assertEqual((far.streams, self.node.endpoint.refused), ([], {"slow_message": 1}))

    def test_a_closed_connection_frees_its_unfinished_message_without_the_garbage_collector(self):
        far = self.connected(SPARE)
        gc.disable()
        self.addCleanup(gc.enable)
        tracemalloc.start()
        self.addCleanup(tracemalloc.stop)

        def held():
            snapshot = tracemalloc.take_snapshot().filter_traces(
                [tracemalloc.Filter(True, "*/sip/parser.py")]
            )
            return sum(trace.size for trace in snapshot.traces)

        far.send(b"M" * 200_000)
        self.assertGreater(held(), 200_000)
        self.advance(33)
        self.assertLess(held(), 20_000)

    def test_a_busy_stream_whose_segments_all_end_inside_a_message_is_not_slow(self):
        far = self.stream_agent()
        data = far.request("OPTIONS", US).data
        far.send(data[:9])
        for _ in range(5):
            self.advance(20)
            far.send(data[9:] + data[:9])
        self.assertEqual((len(far.streams), len(far.wire)), (1, 6))

    def test_a_peer_that_stops_reading(self):
        far = self.stream_agent()
        self.node.message(tcp(SPARE))
        far.take("MESSAGE")
        far.streams[0].transport.pauseProducing()
        answers = [self.node.message(tcp(SPARE), parts=[Part("text/plain", bytes(40_000))]) for _ in range(3)]
        self.assertEqual([self.status_of(answer) for answer in answers], [503] * 3)
        self.assertEqual(self.node.endpoint.refused, {"unsent": 1})


class TransactionTests(SipCase):
    settings = {"limits": SipLimits(transactions=20)}

    def taken(self, send):
        """How many are taken before the first 503."""
        return next(count for count in range(30) if send().status == 503)

    def test_ordinary_then_continuing_then_urgent(self):
        _, dialog = self.incoming_call()
        self.assertEqual(self.taken(lambda: self.far.request("MESSAGE", US)), 15)
        self.assertEqual(self.far.wire[-1]["Retry-After"], "5")
        self.assertEqual(self.taken(lambda: dialog.request("INFO")), 2)
        self.assertEqual(self.taken(lambda: self.far.request("MESSAGE", US, headers=URGENT)), 2)
        self.assertEqual(self.far.request("OPTIONS", US).status, 200)
        self.assertEqual(self.node.endpoint.refused, {"transactions": 3})
        self.advance(33)
        self.assertIsNone(self.far.request("MESSAGE", US).status)

    def test_calls_can_still_be_ended_but_a_made_up_dialog_gets_no_room(self):
        _, dialog = self.incoming_call()
        _, invite = self.ringing_call()
        self.taken(lambda: self.far.request("MESSAGE", US))
        self.assertEqual(self.far.request("BYE", US, headers=[("To", f"<{US}>;tag=x")]).status, 503)
        self.assertEqual((invite.sibling("CANCEL").status, dialog.request("BYE").status), (200, 200))

    def test_our_own_requests_leave_the_same_reserve(self):
        party, _ = self.outgoing_call()
        answers = [self.node.message() for _ in range(20)]
        self.assertEqual((len(self.far.take_all("MESSAGE")), self.status_of(answers[-1])), (15, 503))
        party.session.hang_up()
        self.far.take("BYE")
        for _ in range(5):
            self.node.message(headers=URGENT)
        self.assertEqual(len(self.far.take_all("MESSAGE")), 3)


class DialogTests(SipCase):
    settings = {"limits": SipLimits(dialogs=5, subscriptions=1)}

    def test_the_last_fifth_is_for_urgent_calls(self):
        for _ in range(3):
            self.incoming_call()
        self.outgoing_call()
        self.assertEqual(
            (self.far.request("INVITE", US).status, self.status_of(self.dial().outcome)), (503, 503)
        )
        self.incoming_call(URGENT)
        self.assertEqual(self.far.request("INVITE", US, headers=URGENT).status, 503)
        self.assertEqual(self.node.endpoint.refused, {"dialogs": 3})

    def test_subscriptions_are_counted_apart_from_calls(self):
        first, second = (Subscriber(self.node.dialog_to(), "news", print, print) for _ in range(2))
        self.assertEqual(self.status_of(start(second.subscribe(60, ()))), 503)
        start(first.subscribe(60, ()))
        self.far.respond(self.far.take("SUBSCRIBE"))
        self.assertEqual(self.far.request("SUBSCRIBE", US).status, 503)
        for _ in range(4):
            self.incoming_call()
        first.forget()
        self.assertIsNone(self.far.request("SUBSCRIBE", US).status)


class LagTests(SipCase):
    def stall(self, seconds):
        """One turn of the reactor takes this long."""
        self.far.request("OPTIONS", US)
        self.network._now += seconds
        self.advance()

    def test_one_stall_sheds_nothing(self):
        for _ in range(3):
            self.stall(30)
            self.assertIsNone(self.far.request("MESSAGE", US).status)
            self.advance(0.1)

    def test_lasting_lag_sheds_only_ordinary_new_requests_until_it_is_over(self):
        _, dialog = self.incoming_call()
        for _ in range(5):
            self.stall(LAG_LASTS / 4)
        self.assertEqual(self.far.request("MESSAGE", US).status, 503)
        self.assertIsNone(self.far.request("MESSAGE", US, headers=URGENT).status)
        self.assertEqual((self.far.request("OPTIONS", US).status, dialog.request("BYE").status), (200, 200))
        self.advance(RECOVERY)
        self.assertIsNone(self.far.request("MESSAGE", US).status)
        self.assertEqual(self.node.endpoint.refused, {"lag": 1})
