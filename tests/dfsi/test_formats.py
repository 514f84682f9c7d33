"""Messages that dvmhost has read or written, bit for bit. The simulated station is held to them too."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Keying
from iwf_p25 import wireline
from iwf_p25.dfsi import blocks, control
from iwf_p25.dfsi.blocks import Block, BlockType
from iwf_p25.dfsi.control import Code, Kind
from tests.dfsi import station
from tests.dfsi.station import SILENCE

HELP = Keying(unit=2001, talkgroup=1001, emergency=True)
START, HEADER_1, HEADER_2, FRAME_3, END, FRAME_5 = VOICE = [
    bytes.fromhex(each)
    for each in (
        "41 89 293000",
        "41 86 60 000000000000000000000000000800000000 000000",
        "41 87 61 0f293e043a2e1b35381b0314240902341931 000000",
        "41 80 64 040cfd7bfb7df27b3d9e45 0002 000084 00",
        "41 8a",
        "42 80 89 66 040cfd7bfb7df27b3d9e45 0005 0007d1 00 293500",
    )
]


class ControlTests(SynchronousTestCase):
    def test_requests(self):
        written = [
            control.write_request(Kind.CONNECT, 1, control.connect_body(50012, 0x1234, 5)),
            control.write_request(Kind.REPORT_SELECTIONS, 2),
            control.write_request(Kind.SELECT_CHANNEL, 3, b"\1\1"),
            control.HEARTBEAT,
        ]
        self.assertEqual(
            [each.hex() for each in written], ["000101c35c000012340505", "080102", "0501030101", "0101"]
        )

    def test_answers(self):
        connected = control.read_acknowledgement(bytes.fromhex("0201 000101 00 03 01c35b"))
        self.assertEqual((connected[:2], control.read_voice_port(connected.data)), ((b"\0\1\1", 0), 50011))
        selections = control.read_acknowledgement(bytes.fromhex("0201 080102 00 05 0101000001"))
        self.assertEqual(selections, (b"\x08\1\2", Code.GOOD, b"\1\1\0\0\1"))
        selected = control.write_acknowledgement(bytes.fromhex("050103 0101"), Code.GOOD)
        self.assertEqual(selected.hex(), "02010501030000")


class VoiceTests(SynchronousTestCase):
    def test_what_we_write(self):
        word = blocks.write_link_control(HELP)
        # dvmhost counts superframes from 1, and knows that its channel is busy.
        fifth = wireline.write_imbe(
            0x66, SILENCE, 5, wireline.share_of(word, wireline.LINK_CONTROL_FRAMES, 4)
        )
        alone = [blocks.start_block(0x293), *blocks.header_blocks(1001), blocks.imbe_block(2, SILENCE, word)]
        written = [blocks.write_payload(block) for block in (*alone, Block(BlockType.END))]
        written.append(blocks.write_payload(Block(BlockType.IMBE, fifth), blocks.start_block(0x293, 4)))
        self.assertEqual((written, word[9:].hex()), (VOICE, "443d86d8a20eaa547f"))

    def test_what_we_read(self):
        read = [blocks.read_payload(payload) for payload in VOICE]
        self.assertEqual(read, [(station.blocks_in(payload), True) for payload in VOICE])
        self.assertEqual(blocks.read_header([HEADER_1[2:], HEADER_2[2:]]), (1001, False))
        self.assertEqual(blocks.read_link_control(bytes.fromhex("0000840003e90007d1")), HELP)

    def test_what_the_simulated_station_writes(self):
        sent = [
            station.payload_of(block) for block in station.over(2001, 1001, [SILENCE] * 3, emergency=True)
        ]
        self.assertEqual([*sent[:3], sent[5]], VOICE[:4])
        self.assertEqual(station.sync()[12:].hex(), "acb8a49bdc75")
        self.assertEqual(station.tsbk(0x27, bytes(3), 1001, 2001).hex(), "a70000000003e90007d1e5b8")

    def test_a_header_is_repaired_up_to_eight_symbols(self):
        def with_errors(count):
            first, second = (half for _, half in station.header(1001, station.AES))
            return [
                first[:10] + bytes(each ^ 0x15 for each in first[10:][:count]) + first[10 + count :],
                second,
            ]

        self.assertEqual([blocks.read_header(with_errors(count)) for count in (8, 9)], [(1001, True), None])

    def test_an_unknown_block_ends_the_packet(self):
        self.assertEqual(blocks.read_payload(b"\x43\x8e\xbf\x8a\1\2"), ([(0x8E, b"")], False))

    def test_a_packet_that_is_cut_short_is_refused_whole(self):
        for length in range(len(FRAME_5)):
            self.assertRaises(ValueError, blocks.read_payload, FRAME_5[:length])

    def test_encryption_sync_without_its_parity(self):
        words = [station.sync(algorithm)[:12] + bytes(6) for algorithm in (station.CLEAR, station.AES)]
        self.assertEqual([wireline.sync_is_encrypted(word) for word in words], [False, True])
