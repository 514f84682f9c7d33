"""What may reach a leg between its offer and the 200."""

from iwf.model.floor import FloorIdle
from iwf.peers.channel import MAX_KEPT
from tests.floor.wire import CLIENT, SERVER, STRANGER, TRUSTED, WireTestCase, agreement
from tests.private.cases import PrivateCase
from tests.support.agent import Dialog
from tests.support.floor_codec import encode
from tests.support.mcptt import Leg, Socket
from tests.support.world import DISPATCH, ENGINE, IWF


class EarlyFloorMessageTests(WireTestCase):
    def setUp(self):
        super().setUp()
        self.line, self.received = self.channel(CLIENT), []
        self.line.on_message = self.received.append

    def send(self, host, datagrams, port=5002):
        socket = Socket(self.network.reactor(host), host, port).transport
        for datagram in datagrams:
            socket.write(datagram, (CLIENT, self.line.ports.floor.port))
        self.network.advance(0.1)
        socket.stopListening()

    def idle(self, *numbers):
        return [encode(FloorIdle(sequence=number), 1) for number in numbers]

    def kept(self, host):
        self.line.use(agreement(host, 5000))
        return [message.sequence for message in self.received]

    def test_a_stranger_pushes_nothing_out(self):
        self.send(SERVER, self.idle(1))
        self.send(STRANGER, self.idle(*range(100)))
        self.send(SERVER, self.idle(2))
        self.assertEqual(self.kept(SERVER), [1, 2])

    def test_nor_do_many_strangers_what_a_trusted_host_sent(self):
        self.send(TRUSTED, self.idle(1))
        for number in range(2 * MAX_KEPT):
            self.send(f"127.0.1.{number + 1}", self.idle(9))
        self.send(TRUSTED, self.idle(2))
        self.assertEqual(self.kept(TRUSTED), [1, 2])

    def test_a_trusted_host_finds_room_after_many_strangers(self):
        for number in range(2 * MAX_KEPT):
            self.send(f"127.0.1.{number + 1}", self.idle(9))
        self.send(TRUSTED, self.idle(1))
        self.assertEqual(self.kept(TRUSTED), [1])

    def test_what_is_no_floor_message_takes_no_room(self):
        self.send(TRUSTED, self.idle(1) + [b"keep-alive"] * 100)
        self.assertEqual(self.kept(TRUSTED), [1])

    def test_of_too_many_from_one_host_the_latest_are_kept(self):
        self.send(TRUSTED, self.idle(*range(MAX_KEPT + 2)))
        self.assertEqual(self.kept(TRUSTED), list(range(2, MAX_KEPT + 2)))


class EarlyUpdateTests(PrivateCase):
    def test_the_callee_moves_its_media_before_it_picks_up(self):
        """RFC 3311 8: the 200 then has no SDP."""
        invite, first, moved = self.dial(manual=True), Leg(self.peer), Leg(self.peer)
        reliably = [self.peer.contact(), ("Require", "100rel"), ("RSeq", "1")]
        self.peer.respond(invite, 183, [first.sdp()], reliably)
        dialog = Dialog.answering(self.peer, invite)
        self.assertEqual(dialog.request("UPDATE", [moved.sdp()], [self.peer.contact()]).status, 200)
        self.assertIsNone(self.radio.result("call"))
        self.peer.respond(invite, 200, headers=[self.peer.contact()])
        self.assertOk(self.radio.result("call"))
        self.radio.ask("talk", 4, to=91)
        self.radio.speak(4, [bytes(320)] * 10, to=91)
        self.advance(1)
        self.assertEqual((len(first.heard), len(moved.heard)), (0, 10))


class RefusedOfferTests(PrivateCase):
    def test_488_says_why(self):
        first = self.peer.calls_radio(DISPATCH, ENGINE, codec="EVS").invite
        leg = self.radio_calls()
        leg.codec = "EVS"
        for offer in (first, leg.reinvite()):
            self.assertEqual(
                (offer.status, offer.response["Warning"]), (488, f'305 {IWF} "Incompatible media format"')
            )
