import errno
import socket

from twisted.internet import reactor
from twisted.internet.defer import Deferred, DeferredQueue
from twisted.internet.error import CannotListenError
from twisted.internet.protocol import DatagramProtocol
from twisted.trial.unittest import SynchronousTestCase, TestCase

from iwf.adapter.testing import Network
from iwf.media.ports import NoPorts, PortPool

HOST = "127.0.0.1"


def numbers(ports):
    return ports.rtp.port, ports.rtcp.port, ports.floor.port


class PortPoolTests(SynchronousTestCase):
    def setUp(self):
        self.network = Network()
        self.reactor = self.network.reactor()
        self.pool = PortPool(self.reactor, HOST, range(39999, 40011))

    def test_rtp_is_even_and_the_range_is_kept_to(self):
        self.assertEqual([self.pool.allocate().rtp.port for _ in range(2)], [40000, 40004])
        self.assertEqual(numbers(self.pool.allocate()), (40008, 40009, 40010))
        self.assertIn("39999-40010", str(self.assertRaises(NoPorts, self.pool.allocate)))
        self.assertEqual((self.pool.in_use, len(self.reactor.leftovers())), (3, 9))

    def test_released_ports_are_reused_last(self):
        seen = []
        for _ in range(4):
            ports = self.pool.allocate()
            seen.append(ports.rtp.port)
            ports.release()
        self.assertEqual(seen, [40000, 40004, 40008, 40000])
        self.assertEqual((self.pool.in_use, self.reactor.leftovers()), (0, []))

    def test_ports_of_others_are_skipped_without_a_leak(self):
        for port in (40002, 40005):
            self.network.reactor().listenUDP(port, DatagramProtocol(), HOST)
        self.assertEqual(self.pool.allocate().rtp.port, 40008)
        self.assertRaises(NoPorts, self.pool.allocate)
        self.assertEqual(len(self.reactor.leftovers()), 3)

    def test_a_fault_that_is_not_about_one_port_is_reported_at_once(self):
        tried = []

        def listen(port, protocol, interface, size):
            tried.append(port)
            raise CannotListenError(interface, port, OSError(errno.EMFILE, "Too many open files"))

        self.reactor.listenUDP = listen
        self.assertIn("Too many open files", str(self.assertRaises(NoPorts, self.pool.allocate)))
        self.assertEqual(tried, [40000])

    def test_a_second_release_does_not_touch_the_next_holder(self):
        pool = PortPool(self.reactor, HOST, range(40000, 40003))
        first = pool.allocate()
        first.release()
        pool.allocate()
        first.release()
        self.assertEqual((pool.in_use, len(self.reactor.leftovers())), (1, 3))

    def test_datagrams_are_dropped_until_there_is_a_receiver(self):
        for host in (HOST, "::1"):
            pool = PortPool(self.reactor, host, range(40000, 40008))
            near, far, heard = pool.allocate(), pool.allocate(), []
            near.floor.sendto(b"early", (host, far.floor.port))
            self.network.advance()
            far.floor.receiver = lambda *datagram, heard=heard: heard.append(datagram)
            near.floor.sendto(b"heard", (host, far.floor.port))
            self.network.advance()
            self.assertEqual(heard, [(b"heard", (host, near.floor.port))])

    def test_what_cannot_be_sent_is_lost_quietly(self):
        ports = self.pool.allocate()
        ports.rtp.sendto(b"wrong family", ("::1", 40004))
        ports.release()
        ports.rtp.sendto(b"too late", (HOST, 40004))
        self.assertEqual(self.network.sent, [])

    def test_stop_releases_everything_for_good(self):
        self.pool.allocate()
        self.successResultOf(self.pool.stop())
        self.assertRaises(NoPorts, self.pool.allocate)
        self.assertEqual((self.pool.in_use, self.reactor.leftovers()), (0, []))


class RealSocketTests(TestCase):
    timeout = 10

    async def test_an_address_that_is_used_again_is_reached_until_the_port_closes(self):
        pool = PortPool(reactor, HOST, range(23000, 24000))
        self.addCleanup(pool.stop)
        near, far, heard = pool.allocate(), pool.allocate(), DeferredQueue()
        far.rtp.receiver = lambda data, address: heard.put(data)
        address = HOST, far.rtp.port
        for data in (b"1", b"2", b"3"):
            near.rtp.sendto(data, address)
        near.release()
        near.rtp.sendto(b"no", address)
        far.rtcp.sendto(b"4", address)
        self.assertEqual([await heard.get() for _ in range(4)], [b"1", b"2", b"3", b"4"])

    async def test_ports_are_really_bound_and_really_closed(self):
        pool = PortPool(reactor, HOST, range(23000, 24000))
        self.addCleanup(pool.stop)
        ports, heard = pool.allocate(), Deferred()
        ports.rtp.receiver = lambda data, address: heard.callback(data)
        ports.rtcp.sendto(b"hello", (HOST, ports.rtp.port))
        self.assertEqual(await heard, b"hello")
        ports.release()
        await pool.stop()
        for port in numbers(ports):
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind((HOST, port))
