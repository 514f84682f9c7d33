"""The two framings, and the gateway's address."""

import struct

import numpy as np

from iwf.adapter import G711, RtpPacket
from iwf_analog.carrier import Sound
from iwf_analog.usrp import Closing, UsrpCaller, read_packet, write_packet
from tests.analog.case import AdapterCase
from tests.analog.gateway import HOST, RtpGateway, UsrpGateway
from tests.analog.tones import ALARM, burst
from tests.support.shared import shared
from tests.support.speech import samples, tone, vowel

SPEECH = vowel(20)


def recorded(direction):
    paths = sorted(shared("reference/transcripts", "USRP against recordings of dvmbridge").glob("usrp-*"))
    lines = [line.split() for path in paths for line in path.read_text().splitlines()]
    return [bytes.fromhex(line[1]) for line in lines if line and line[0] == direction]


class UsrpTests(AdapterCase):
    def test_every_packet_of_dvmbridge_is_read(self):
        *voice, closing = recorded("S>U")
        sounds = [read_packet(packet) for packet in voice]
        self.assertEqual([(type(each), each.sequence) for each in sounds], [(Sound, n) for n in (20, 63, 20)])
        self.assertEqual([each.samples.tobytes() for each in sounds], [packet[32:] for packet in voice])
        self.assertIsInstance(read_packet(closing), Closing)

    def test_we_write_the_packets_that_dvmbridge_took(self):
        voice, closing, *_ = recorded("U>S")
        self.assertEqual((write_packet(0, voice[32:]), write_packet(50)), (voice, closing))

    def test_the_junk_of_dvmbridge_neither_spoils_a_call_nor_keeps_it_up(self):
        junk, *_, closing = recorded("S>U")
        for number, frame in enumerate(SPEECH):
            self.gateway.send(junk[:4] + number.to_bytes(4) + junk[8:32] + frame)
            self.advance(0.02)
        self.gateway.send(closing)
        self.assertEqual((self.story(0.3), self.audio), (["talk", "release"], SPEECH))

    def test_a_sender_that_counts_from_zero_each_time_and_never_closes(self):
        for pause in (0.1, 0.7, 1):
            self.gateway.sequence = 0
            self.gateway.play(SPEECH)
            self.advance(pause)
        self.assertEqual((self.story(), self.audio), (["talk", "release"] * 3, SPEECH * 3))

    def test_a_sender_that_does_not_count_is_heard(self):
        for frame in [*burst(ALARM, 4), *SPEECH]:
            self.gateway.sequence = 0
            self.gateway.play([frame])
        self.assertEqual((self.story(), self.audio), (["alert 4", "emergency 4", "release 4"], SPEECH))

    def test_the_caller_packet_names_the_next_talker_only(self):
        for size in (0, 352):
            self.gateway.caller(3100001, size)
            self.gateway.talk(SPEECH)
        self.advance(0.1)
        self.gateway.talk(SPEECH)
        self.assertEqual(self.story(), ["talk 3100001", "release 3100001"] * 2 + ["talk", "release"])
        self.assertEqual(self.audio, SPEECH * 3)

    def test_data_between_calls_holds_nothing_and_a_ping_ends_nothing(self):
        self.gateway.caller(7)
        self.gateway.send(self.gateway.header(0, 1) + b"5")
        self.assertEqual(self.story(2), [])
        self.gateway.play(SPEECH)
        self.gateway.send(self.gateway.header(0, 3))
        self.gateway.talk(SPEECH)
        self.assertEqual((self.story(), self.sounds), (["talk", "release"], SPEECH * 2))

    def test_mu_law_is_heard(self):
        for frame in SPEECH:
            self.gateway.send(self.gateway.header(1, 6) + G711.PCMU.compress(np.frombuffer(frame, "<i2")))
            self.advance(0.02)
        self.advance(1)
        self.assertLess(np.abs(samples(self.audio) - samples(SPEECH)).max(), 200)

    def test_what_we_send_is_numbered_has_zeros_elsewhere_and_is_closed(self):
        self.start(send_caller=True, lead_in=0)
        self.dispatch(SPEECH, unit=3100001)
        self.advance(1)
        caller, *voice, closing = self.gateway.datagrams
        self.assertEqual(read_packet(caller), UsrpCaller(3100001))
        headers = [struct.unpack("!4s7I", packet[:32]) for packet in voice]
        self.assertEqual(headers, [(b"USRP", n + 1, 0, 1, 0, 0, 0, 0) for n in range(len(voice))])
        self.assertEqual(closing, b"USRP" + (len(voice) + 1).to_bytes(4) + bytes(24))

    def test_bad_packets_are_counted(self):
        header = self.gateway.header
        for packet in (
            b"USRP",
            bytes(352),
            header(1) + bytes(100),
            header(0, 2) + b"\x08\0",
            header(1, 5) + b"1",
        ):
            self.gateway.send(packet)
        self.assertEqual((self.story(), self.context.counters["bad-packets"]), ([], 5))


class RtpTests(AdapterCase):
    gateway_type = RtpGateway

    def test_either_law_in_packets_of_any_length(self):
        signal = samples([*burst(ALARM, 4), *SPEECH]).astype(np.int16)
        for law, kind, size in (
            (G711.PCMU, 0, 80),
            (G711.PCMA, 8, 240),
            (G711.PCMU, 0, 133),
            (G711.PCMA, 8, 800),
        ):
            self.start()
            for at in range(0, len(signal), size):
                self.gateway.send(self.gateway.wrap(law.compress(signal[at : at + size]), kind))
                self.advance(size / 8000)
            self.assertEqual(self.story(), ["alert 4", "emergency 4", "release 4"], size)
            self.assertLess(np.abs(samples(self.audio[-20:]) - samples(SPEECH)).max(), 200)

    def test_what_we_send_is_one_stream_whose_clock_runs_through_pauses(self):
        self.start(codec=G711.PCMA)
        for _ in range(2):
            self.dispatch(tone(5))
            self.advance(2)
        packets = [RtpPacket.read(datagram) for datagram in self.gateway.datagrams]
        one, other = self.gateway.transmissions
        self.assertEqual({(each.payload_type, each.ssrc) for each in packets}, {(8, packets[0].ssrc)})
        self.assertEqual([at for at, each in enumerate(packets) if each.marker], [0, len(one.frames)])
        self.assertEqual((packets[-1].sequence - packets[0].sequence) % 2**16, len(packets) - 1)
        elapsed = (packets[-1].timestamp - packets[0].timestamp) % 2**32
        self.assertEqual(elapsed, round(8000 * (other.ended - one.began)))

    def test_comfort_noise_events_and_rtcp_key_nothing_and_leave_no_gap(self):
        def others():
            for payload, kind in ((b"\x40", 13), (bytes(4), 101), (b"", 0)):
                self.gateway.send(self.gateway.wrap(payload, kind))
            self.gateway.send(b"\x80\xc9\0\1" + bytes(4))

        others()
        self.assertEqual(self.story(), [])
        self.gateway.play(SPEECH)
        others()
        self.gateway.talk(SPEECH)
        self.assertEqual((self.story(), len(self.audio)), (["talk", "release"], 40))
        self.assertEqual(self.context.counters["bad-packets"], 0)

    def test_another_codec_is_counted(self):
        self.gateway.send(self.gateway.wrap(bytes(20), 18))
        self.assertEqual((self.story(), self.context.counters["bad-packets"]), ([], 1))

    def test_a_new_source_is_a_new_transmission_even_without_a_marker(self):
        self.gateway.play(SPEECH)
        self.advance(0.1)
        self.gateway.ssrc, self.gateway.sequence = 2, 100
        self.gateway.talk(SPEECH, unit=4)
        self.assertEqual(self.story(), ["talk", "release", "talk 4", "release 4"])


class AddressTests(AdapterCase):
    def test_a_strangers_alarm_is_counted_and_changes_nothing(self):
        UsrpGateway(self.network, host="10.0.0.66").alarm(4)
        self.assertEqual((self.story(), self.context.counters["strangers"]), ([], 17))

    def test_so_is_one_from_another_port_of_the_gateways_host_unless_any_port_is_set(self):
        neighbour = type("Neighbour", (UsrpGateway,), {"port": 32002})
        for keys, expected in (({}, ([], 17)), ({"any_port": True}, (["alert 4"], 0))):
            self.start(**keys)
            neighbour(self.network).alarm(4)
            self.assertEqual((self.story(), self.context.counters["strangers"]), expected)

    def test_a_name_is_looked_up_until_it_is_known_and_is_followed_when_it_moves(self):
        self.start(remote="gateway.example.org")
        self.advance(1)
        self.assertEqual(self.context.reason, "gateway.example.org has no IPv4 address")
        self.network.names["gateway.example.org"] = ["::1", HOST]
        self.advance(5)
        self.assertTrue(self.context.up)
        self.gateway.alarm(4)
        self.network.names.clear()
        self.advance(40)
        self.gateway.alarm(5)
        self.network.names["gateway.example.org"] = "10.0.0.8"
        moved = UsrpGateway(self.network, host="10.0.0.8")
        self.advance(30)
        self.gateway.alarm(6)
        moved.alarm(7)
        self.dispatch(SPEECH)
        self.assertEqual((self.story(), moved.speech), (["alert 4", "alert 5", "alert 7"], SPEECH))
