"""The socket that counts."""

import socket
import struct

from twisted.internet import reactor
from twisted.internet.error import InvalidAddressError
from twisted.trial.unittest import SynchronousTestCase, TestCase

from iwf.adapter import SocketAddress, UdpSocket
from iwf.adapter.testing import Network, RecordingContext
from iwf.base.sockets import handle_of, widen_buffer
from tests.adapter.support import Bare

HERE = ("127.0.0.1", 4000)
LISTEN = SocketAddress("udp", *HERE)
MISHAPS = {b"value": ValueError, b"short": struct.error, b"bug": KeyError}


class UdpSocketTests(SynchronousTestCase):
    def setUp(self):
        self.network = Network()
        self.context = RecordingContext(self.network.reactor(), Bare)
        self.got = []
        self.socket = UdpSocket(self.context, LISTEN, self.received)

    def received(self, datagram, source):
        if datagram in MISHAPS:
            raise MISHAPS[datagram]
        self.got.append((datagram, source))

    def test_it_outlasts_its_handler_and_cuts_no_datagram_short(self):
        for datagram in (*MISHAPS, bytes(60_000)):
            self.socket.send(datagram, HERE)
        self.network.advance()
        self.assertEqual(self.got, [(bytes(60_000), HERE)])
        counted = {"packets-sent": 4, "packets-received": 4, "bad-packets": 2, "errors": 1}
        self.assertEqual(self.context.counters, counted)

    def test_what_cannot_be_sent_is_counted(self):
        self.socket.send(bytes(70_000), HERE)
        self.socket.send(b"x", ("::1", 4000))
        self.assertEqual(self.context.counters, {"send-failures": 2})

    def test_a_port_in_use_is_an_os_error(self):
        error = self.assertRaises(OSError, UdpSocket, self.context, LISTEN, self.received)
        self.assertIn("cannot listen on udp://127.0.0.1:4000", str(error))

    def test_a_name_to_listen_on_is_an_os_error(self):
        def as_twisted_does(port, protocol, interface, size):
            raise InvalidAddressError(interface, "not an IPv4 or IPv6 address.")

        self.context.reactor.listenUDP = as_twisted_does
        self.assertRaises(
            OSError, UdpSocket, self.context, SocketAddress("udp", "localhost", 0), self.received
        )

    def test_a_closed_socket_is_quiet_and_may_be_closed_again(self):
        for _ in range(2):
            self.assertIsNone(self.successResultOf(self.socket.close()))
        self.socket.send(b"x", HERE)
        self.assertEqual((self.network.sent, self.context.reactor.leftovers()), ([], []))


def room(handle):
    return handle.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)


class BufferTests(TestCase):
    def setUp(self):
        self.plain = socket.socket(type=socket.SOCK_DGRAM)
        self.addCleanup(self.plain.close)

    def test_an_adapters_socket_has_more_room_than_the_default(self):
        ours = UdpSocket(RecordingContext(reactor, Bare), SocketAddress("udp", "127.0.0.1", 0), self.fail)
        self.addCleanup(ours.close)
        self.assertGreater(room(handle_of(ours.transport)), room(self.plain))

    def test_a_larger_default_is_kept(self):
        before = room(self.plain)
        widen_buffer(self.plain, 4096)
        self.assertEqual(room(self.plain), before)
