"""Recordings of dvmhost, as station and as host, with a test peer (T)."""

from itertools import groupby

from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Keying, RtpPacket
from iwf.model.floor import FloorTaken
from iwf_p25.dfsi import blocks, control
from iwf_p25.dfsi.control import Kind
from tests.dfsi.cases import AdapterCase, ServiceCase
from tests.dfsi.station import SILENCE
from tests.support.shared import shared
from tests.support.world import DISPATCH

ACCEPTS, CONNECTS = "dfsi-dvmhost-accepts", "dfsi-dvmhost-connects"


def lines(name, kind, *directions):
    """(seconds, datagram)"""
    text = shared(f"reference/transcripts/{name}.txt", "the DFSI against recordings of dvmhost").read_text()
    rows = [line.split() for line in text.splitlines() if not line.startswith("#")]
    return [(float(row[0]), bytes.fromhex(row[3])) for row in rows if row[2] == kind and row[1] in directions]


class FormatTests(SynchronousTestCase):
    def everything(self, kind):
        return [data for name in (ACCEPTS, CONNECTS) for _, data in lines(name, kind, "T>DVM", "DVM>T")]

    def test_every_voice_packet_is_read_and_written_again(self):
        payloads = [RtpPacket.read(datagram).payload for datagram in self.everything("rtp")]
        read = [blocks.read_payload(payload) for payload in payloads]
        self.assertEqual([blocks.write_payload(*found) for found, is_whole in read if is_whole], payloads)
        self.assertEqual(len(payloads), 288)

    def test_every_control_message_is_read_or_is_one_that_we_write(self):
        ports = []
        for message in self.everything("control"):
            kind = Kind(message[0])
            if kind is Kind.ACKNOWLEDGEMENT:
                answer = control.read_acknowledgement(message)
                self.assertEqual((answer.code, answer.data), (0, message[7:]))
                ports += [control.read_voice_port(answer.data)] if answer.head[0] == Kind.CONNECT else []
            elif kind is Kind.HEARTBEAT:
                self.assertEqual(message.rstrip(b"\0"), control.HEARTBEAT)
            elif kind is Kind.CONNECT:
                body = control.connect_body(int.from_bytes(message[3:5]), int.from_bytes(message[5:9]), 5)
                self.assertEqual(control.write_request(kind, 1, body), message)
            else:
                self.assertEqual(control.write_request(kind, message[2], message[3:]), message)
        self.assertEqual(ports, [50011, 50012])


class HostTests(AdapterCase):
    def test_we_send_the_call_that_dvmhost_has_decoded(self):
        recorded = [datagram[12:] for _, datagram in lines(ACCEPTS, "rtp", "T>DVM")][:61]
        self.adapter.transmit(Keying(unit=2001, talkgroup=1001, emergency=True), [SILENCE] * 54)
        self.advance(2)
        self.assertEqual(self.station.payloads, recorded)

    def test_dvmhosts_heartbeats_and_answers_keep_the_link_up(self):
        self.station.results[0] = None
        self.start()
        now = 0
        for seconds, message in lines(ACCEPTS, "control", "DVM>T"):
            self.advance(seconds - now)
            now = seconds
            self.station.control.transport.write(message, ("127.0.0.1", self.adapter.settings.listen.port))
        self.advance(12)
        self.assertEqual((self.context.up, self.counters["bad-packets"]), (True, 0))


class ReplayTests(ServiceCase):
    """Their speech is the silence frame, so it is counted."""

    units = "2000-2999"

    def configure(self, config):
        config["users"] = [user for user in config["users"] if user.get("units") != self.units]
        super().configure(config)

    def assertHeardWhole(self, name, direction, *talkers):
        self.peer.accepts("MESSAGE")
        self.peer.takes_calls()
        packets = lines(name, "rtp", direction)
        for seconds, datagram in packets:
            self.station.reactor.callLater(seconds - packets[0][0], self.station.send_rtp, datagram)
        self.advance(packets[-1][0] - packets[0][0] + 1)
        leg = self.peer.legs[DISPATCH]
        named = [user for user, _ in groupby(each.user for each in leg.floor_messages(FloorTaken))]
        self.assertEqual(named, [f"sip:{unit}@lmr.example.org" for unit in talkers])
        self.assertEqual(len(leg.heard), sum(datagram[13] == 0x80 for _, datagram in packets))
        self.assertEqual((leg.invite.info["emergency"], [row[0] for row in self.alerts()]), (True, named[:1]))
        self.assertEqual(
            {"bad-packets", "packets-lost", "streams-undecoded"} & {*self.link()["counters"]}, set()
        )

    def test_dvmhost_as_station(self):
        self.assertHeardWhole(ACCEPTS, "DVM>T", 2001, 2002)

    def test_dvmhost_as_host(self):
        self.assertHeardWhole(CONNECTS, "DVM>T", 2001)

    def test_the_test_peer_as_host(self):
        self.assertHeardWhole(ACCEPTS, "T>DVM", 2001, 2002)

    def test_the_test_peer_as_station(self):
        self.assertHeardWhole(CONNECTS, "T>DVM", 2001)
