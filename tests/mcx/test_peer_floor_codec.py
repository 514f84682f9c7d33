"""The test peers' floor codec reads known packets, refuses malformed ones, and agrees with the service's."""

from attrs import evolve
from twisted.trial.unittest import SynchronousTestCase

from iwf.mcx import floor
from iwf.model.floor import FloorRelease, FloorRequest, Indicator
from tests.mcx.test_floor import VECTORS, packet
from tests.support.floor_codec import MESSAGES, decode, encode

SEQUENCE, SSRC = "08020007", "0e060102 03040000"
VALUES = {
    "priority": 5,
    "duration": 300,
    "cause": 4,
    "text": "später",
    "position": 2,
    "user": "sip:ann@example.org",
    "alias": "sip:command@example.org",
    "may_request": False,
    "sequence": 513,
    "source": 2,
    "acknowledged": 4,
    "track": b"\1\4crew\0\0\0\7",
    "ssrc": 0x01020304,
}


class PeerCodecTests(SynchronousTestCase):
    def test_known_packets(self):
        for octets, ssrc, message in VECTORS:
            self.assertEqual(decode(bytes.fromhex(octets) * 2), [(ssrc, message)] * 2)
            self.assertEqual(decode(encode(message, ssrc)), [(ssrc, message)])

    def test_each_codec_reads_all_that_the_other_writes(self):
        for kind, layout in MESSAGES.items():
            message = kind(**{name: value for name, value in VALUES.items() if hasattr(kind, name)})
            message = evolve(message, wants_ack=layout.may_want_ack)
            for flag in list(Indicator) if 13 in layout.optional else [None]:
                message = evolve(message, indicator=flag)
                self.assertEqual(decode(floor.encode(message, 7)), [(7, message)])
                self.assertEqual(floor.decode(encode(message, 7)), [(7, message)])

    def test_a_uri_of_any_length_is_padded(self):
        for length in range(1, 9):
            message = FloorRequest(user="sip:" + "a" * length, indicator=Indicator.NORMAL)
            self.assertEqual(decode(floor.encode(message, 7)), [(7, message)])

    def test_what_is_malformed_is_refused(self):
        release = encode(FloorRelease(), 7)
        for reason, datagram in (
            ("12 bytes", b""),
            ("12 bytes", release + b"\0\0\0\0"),
            ("version 2", packet(0x44, "")),
            ("without padding", packet(0xA4, "00000004")),
            ("named MCPT", release.replace(b"MCPT", b"MCPC")),
            ("length is wrong", packet(0x85, SEQUENCE)[:-1]),
            ("subtype 12", packet(0x8C, "")),
            ("never acknowledged", packet(0x90, "")),
            ("[8] are missing", packet(0x85, "")),
            ("[14] are missing", packet(0x82, SEQUENCE)),
            ("6 does not belong", packet(0x82, f"{SEQUENCE} {SSRC} 0602613a")),
            ("comes twice", packet(0x85, SEQUENCE * 2)),
            ("past the end", packet(0x84, "0603613a")),
            ("padded with zeros", packet(0x84, "0603613a 62000001")),
            ("wrong length", packet(0x85, "08010700")),
            ("wrong length", packet(0x85, "08040007 00000000")),
            ("spare octets", packet(0x80, "00020501")),
            ("not a URI", packet(0x84, "0604613a 62000000")),
            ("utf-8", packet(0x83, "02030001 ff000000")),
            ("neither 0 nor 1", packet(0x82, f"{SEQUENCE} {SSRC} 05020002")),
            ("source is unknown", packet(0x8A, "0a020004 0c020100")),
            ("acknowledgement bit", packet(0x8A, "0a020000 0c021100")),
            ("Track Info", packet(0x84, "0b020105")),
            ("undefined bit", packet(0x84, "0d020001")),
        ):
            self.assertIn(reason, str(self.assertRaises(AssertionError, decode, datagram)))
