from attrs import evolve
from twisted.trial.unittest import SynchronousTestCase

from iwf.codecs.amr_payload import AmrPayload, read_payload, write_payload
from iwf.codecs.frames import Coding, Frame
from iwf.rtp.packet import MalformedPacket, RtpPacket
from iwf.rtp.rtcp import Report, ReportBlock, SenderInfo, read_reports, write_compound
from tests.media.legs import COMFORT, amr

HEADER = "80e10001 00000140 01020304"
VECTORS = {
    False: bytes.fromhex(f"{HEADER} f06aaaaa aaaaaaaa aaaaaaaa aaaaaaaa aaa8"),
    True: bytes.fromhex(f"{HEADER} f004aaaa aaaaaaaa aaaaaaaa aaaaaaaa aaaaa0"),
}
VECTOR_FRAME = Frame(Coding.AMR_WB, b"\xaa" * 16 + b"\xa0", 0)
VECTOR_HEADER = RtpPacket(
    payload_type=97, marker=True, sequence=1, timestamp=320, ssrc=0x01020304, payload=b""
)


class RtpTests(SynchronousTestCase):
    def test_vectors_are_read(self):
        for aligned, datagram in VECTORS.items():
            packet = RtpPacket.read(datagram)
            self.assertEqual(evolve(packet, payload=b""), VECTOR_HEADER)
            self.assertEqual(read_payload(packet.payload, aligned), AmrPayload((VECTOR_FRAME,), 15))

    def test_vectors_are_written(self):
        for aligned, datagram in VECTORS.items():
            payload = write_payload([VECTOR_FRAME], aligned)
            self.assertEqual(evolve(VECTOR_HEADER, payload=payload).write(), datagram)

    def test_contributors_extension_and_padding_are_skipped(self):
        datagram = bytes.fromhex("b2e10001 00000140 01020304 11111111 22222222 bede0001 33333333 abcd 000003")
        self.assertEqual(RtpPacket.read(datagram), evolve(VECTOR_HEADER, payload=b"\xab\xcd"))

    def test_broken_headers_are_refused(self):
        rest = HEADER[2:]
        for text in (
            "",
            HEADER[:-2],
            f"40{rest}",
            f"81{rest}",
            f"90{rest}",
            f"90{rest}bede0001",
            f"a0{rest}09",
        ):
            self.assertRaises(MalformedPacket, RtpPacket.read, bytes.fromhex(text))


class AmrPayloadTests(SynchronousTestCase):
    def test_sizes_are_those_of_the_standard(self):
        sizes = {
            False: [18, 24, 33, 37, 41, 47, 51, 59, 61, 7],
            True: [19, 25, 34, 38, 42, 48, 52, 60, 62, 7],
        }
        for aligned, expected in sizes.items():
            self.assertEqual([len(write_payload([amr(1, mode)], aligned)) for mode in range(10)], expected)

    def test_every_kind_of_frame_shares_a_packet(self):
        empty = (Frame.lost(Coding.AMR_WB), Frame.no_data(Coding.AMR_WB))
        frames = (*(amr(0xB7, mode) for mode in range(9)), *empty, COMFORT, amr(5)._replace(damaged=True))
        for aligned in (False, True):
            self.assertEqual(read_payload(write_payload(frames, aligned, 3), aligned), AmrPayload(frames, 3))

    def test_the_other_packing_is_not_mistaken_for_speech(self):
        for aligned in (False, True):
            payload = write_payload([amr(1, 8)], aligned)
            self.assertRaises(MalformedPacket, read_payload, payload, not aligned)

    def test_broken_payloads_are_refused(self):
        whole = write_payload([amr(1)], True)
        for payload in (
            b"",
            b"\xf0",
            whole[:-1],
            whole + b"\0",
            b"\xf0\x54",
            b"\xf0" + b"\xfc" * 60 + b"\x7c",
        ):
            self.assertRaises(MalformedPacket, read_payload, payload, True)

    def test_a_frame_of_the_wrong_length_is_not_written(self):
        self.assertRaises(ValueError, write_payload, [Frame(Coding.AMR_WB, b"short", 2)], False)


class RtcpTests(SynchronousTestCase):
    BLOCK = ReportBlock(
        ssrc=2,
        fraction_lost=64,
        lost=-1,
        highest_sequence=65537,
        jitter=9,
        last_report=7,
        delay_since_report=8,
    )

    def test_layout(self):
        self.assertEqual(
            write_compound(Report(1, None, (self.BLOCK,)), "ab", bye=True),
            bytes.fromhex(
                "81c90007 00000001 00000002 40ffffff 00010001 00000009 00000007 00000008"
                "81ca0003 00000001 01026162 00000000 81cb0001 00000001"
            ),
        )

    def test_a_sender_report_is_read_back_whatever_the_name(self):
        report = Report(1, SenderInfo(2**63, 3, 4, 5), (self.BLOCK, self.BLOCK))
        for cname in ("", "a", "ab", "abc", "é" * 300):
            self.assertEqual(read_reports(write_compound(report, cname)), [report])

    def test_broken_reports_are_refused(self):
        for text in ("", "80c900", "00c90001 00000001", "80c90002 00000001", "81c90001 00000001", "80c80000"):
            self.assertRaises(MalformedPacket, read_reports, bytes.fromhex(text))
