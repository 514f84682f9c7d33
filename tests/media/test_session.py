import socket
from itertools import pairwise
from random import Random

from twisted.internet import reactor
from twisted.trial.unittest import SkipTest, SynchronousTestCase, TestCase

from iwf.adapter.testing import Network
from iwf.codecs.amr_payload import read_payload
from iwf.codecs.frames import Coding, Frame
from iwf.media.formats import Codec, SpeechFormat
from iwf.media.handles import StreamHandle
from iwf.media.pool import WorkerPool
from iwf.media.ports import PortPool, tune
from iwf.media.settings import MediaSettings
from iwf.rtp.rtcp import read_reports
from tests.media.legs import ALIGNED, AMR_WB, COMFORT, HERE, PCMA, PORT, THERE, Leg, agreement, amr
from tests.support.ipv6 import lack_of_ipv6

NO_DATA = Frame.no_data(Coding.AMR_WB)
BYE = b"\x81\xcb\x00\x01"


def shape(packets, ticks=320):
    """Each packet's marker, and its sequence number and time in frames since the first."""
    first = packets[0]
    return [
        (
            one.marker,
            (one.sequence - first.sequence) % 2**16,
            (one.timestamp - first.timestamp) % 2**32 / ticks,
        )
        for one in packets
    ]


class SendingTests(SynchronousTestCase):
    def setUp(self):
        self.network = Network()

    def test_bursts_start_with_the_marker_and_timestamps_follow_the_clock(self):
        leg = Leg(self.network)
        leg.talk([amr(0), amr(1)])
        leg.sender.end_burst()
        self.network.advance(0.1)
        leg.talk([amr(2)])
        leg.sender.end_burst()
        self.network.advance(2)
        leg.talk([amr(3)])
        self.assertEqual(shape(leg.packets()), [(True, 0, 0), (False, 1, 1), (True, 2, 7), (True, 3, 108)])

    def test_several_frames_share_a_packet_and_the_rest_is_not_kept_waiting(self):
        leg = Leg(self.network, frames_per_packet=3)
        leg.talk([amr(number) for number in range(4)])
        leg.sender.end_burst()
        leg.talk([amr(4)])
        self.assertEqual(len(leg.packets()), 2)
        self.network.advance(0.2)
        self.assertEqual(shape(leg.packets()), [(True, 0, 0), (False, 1, 3), (True, 2, 4)])
        self.assertEqual([len(read_payload(one.payload, False).frames) for one in leg.packets()], [3, 1, 1])

    def test_dtx_sends_nothing_for_no_data_and_marks_the_next_speech(self):
        leg = Leg(self.network)
        leg.talk([amr(0), COMFORT, NO_DATA, NO_DATA, COMFORT, amr(1)])
        self.assertEqual(shape(leg.packets()), [(True, 0, 0), (False, 1, 1), (False, 2, 4), (True, 3, 5)])

    def test_only_what_was_agreed_is_sent(self):
        leg = Leg(self.network, SpeechFormat(Codec.AMR_WB, modes=frozenset({2})))
        leg.talk([amr(0, 8), Frame(Coding.PCMA, bytes(160)), Frame(Coding.AMR_WB, b"short", 2)])
        self.assertEqual(leg.counters.frames_unsendable, 3)
        for changes in ({"sending": False}, {"host": "0.0.0.0"}):
            leg.session.use(agreement(**changes))
            leg.talk([amr(0)])
        self.assertEqual(leg.packets(), [])

    def test_a_reinvite_or_a_new_ssrc_starts_a_new_burst(self):
        leg = Leg(self.network, frames_per_packet=2)
        leg.session.use(agreement(payload_type=99))
        leg.sender.change_ssrc(1)
        leg.talk([amr(0)])
        leg.sender.change_ssrc(2)
        leg.talk([amr(1)])
        leg.session.use(agreement(PCMA))
        leg.talk([Frame(Coding.PCMA, bytes(160))] * 4)
        sent = [(one.ssrc, one.payload_type, one.marker) for one in leg.packets()]
        self.assertEqual(sent, [(1, 99, True), (2, 99, True), (2, 8, True), (2, 8, False)])
        self.assertEqual(shape(leg.packets()[2:], 160)[1], (False, 1, 2))


class TwoLegTests(SynchronousTestCase):
    def connect(self, format=AMR_WB, **settings):
        self.network = Network(latency=0.015, start=1_800_000_000)
        return Leg(self.network, format, **settings), Leg(self.network, format, THERE, HERE, **settings)

    def test_every_frame_crosses_in_any_packing(self):
        frames = [amr(mode, mode) for mode in range(9)] + [COMFORT, *[NO_DATA] * 7, COMFORT, NO_DATA, amr(9)]
        for format in (AMR_WB, ALIGNED):
            for count in (1, 2, 12):
                near, far = self.connect(format, frames_per_packet=count)
                near.talk(frames)
                self.network.advance(1)
                self.assertEqual(far.heard, frames)

    def test_a_bad_network_costs_only_the_frames_that_it_lost(self):
        near, far = self.connect()
        frames = [amr(number) for number in range(500)]
        near.talk(frames[:1])
        self.network.misbehave(Random(1), loss=0.1, duplication=0.1, jitter=0.05)
        near.talk(frames[1:-1])
        self.network.heal()
        near.talk(frames[-1:])
        self.network.advance(20)
        wrong = [heard for heard, sent in zip(far.heard, frames, strict=True) if heard != sent]
        self.assertEqual(wrong, [Frame.lost(Coding.AMR_WB)] * far.counters.packets_lost)
        self.assertApproximates(far.counters.packets_lost, 50, 20)
        self.assertEqual(near.counters.remote_lost, far.counters.packets_lost)
        self.assertApproximates(near.counters.remote_jitter, 0.017, 0.01)

    def test_reports_tell_the_sender_its_loss_and_the_round_trip(self):
        near, far = self.connect()
        for _ in range(200):
            near.talk([amr(0)] * 3)
            self.network.lose(lambda packet: packet.source == (HERE, PORT), times=1)
            near.talk([amr(0)])
        self.assertApproximates(near.counters.round_trip, 0.03, 0.001)
        self.assertApproximates(near.counters.remote_fraction_lost, 0.25, 0.02)
        self.assertIsNone(far.counters.remote_lost)

    def test_a_sender_report_ties_the_timestamps_to_the_clock(self):
        near, _ = self.connect()
        near.talk([amr(0)] * 200)
        datagram = near.datagrams(PORT + 1)[0]
        [report], elapsed = read_reports(datagram.data), datagram.time - 1_800_000_000
        self.assertApproximates(report.sender.ntp / 2**32, datagram.time + 2_208_988_800, 0.001)
        self.assertApproximates(
            (report.sender.timestamp - near.packets()[0].timestamp) % 2**32, elapsed * 16000, 2
        )
        self.assertEqual(
            (report.sender.packets, report.sender.octets), (elapsed // 0.02 + 1, (elapsed // 0.02 + 1) * 33)
        )

    def test_reports_come_at_random_around_the_interval_and_a_quiet_side_is_a_receiver(self):
        near, _ = self.connect()
        near.talk([amr(0)])
        self.network.advance(200)
        reports = near.datagrams(PORT + 1)
        gaps = [later.time - earlier.time for earlier, later in pairwise(reports)]
        self.assertTrue(2.5 <= min(gaps) < 4 and 6 < max(gaps) <= 7.5, gaps)
        self.assertEqual([report.data[1] for report in reports[:4]], [200, 200, 201, 201])
        self.assertEqual({report.destination for report in reports}, {(THERE, PORT + 1)})

    def test_closing_says_bye_once_and_leaves_nothing(self):
        near, far = self.connect(frames_per_packet=2)
        near.talk([amr(0)])
        for leg in (near, near, far):
            leg.session.close()
            leg.session.use(agreement())
            leg.talk([amr(1)] * 2)
            leg.ports.release()
            self.assertEqual(leg.reactor.leftovers(), [])
        self.assertEqual([report.data[-8:-4] for report in near.datagrams(PORT + 1)], [BYE])
        self.assertEqual((far.heard, far.datagrams(PORT + 1)), ([amr(0)], []))


class DscpTests(TestCase):
    def classes(self, host, level, option):
        pool = PortPool(reactor, host, range(47000, 47400))
        self.addCleanup(pool.stop)
        ports = pool.allocate()
        media = WorkerPool(reactor, MediaSettings(), "iwf", processes=0)
        self.addCleanup(media.stop)
        StreamHandle(ports, media.totals).attach(media.workers[0])
        tune(ports.floor.handle, 40)
        return [
            one.transport.getHandle().getsockopt(level, option)
            for one in (ports.rtp, ports.rtcp, ports.floor)
        ]

    def test_ipv4(self):
        self.assertEqual(self.classes("127.0.0.1", socket.IPPROTO_IP, socket.IP_TOS), [184, 184, 160])

    def test_ipv6(self):
        if reason := lack_of_ipv6():
            raise SkipTest(reason)
        self.assertEqual(self.classes("::1", socket.IPPROTO_IPV6, socket.IPV6_TCLASS), [184, 184, 160])
