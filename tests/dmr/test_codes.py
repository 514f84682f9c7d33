"""The codes: known vectors, correction up to each one's limit, and arbitrary input."""

import contextlib
from itertools import combinations
from random import Random

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Keying, Position
from iwf_dmr import ambe, bptc, bursts, control, embedded, homebrew, linear
from iwf_dmr.bursts import DataType
from iwf_dmr.control import Csbk
from tests.dmr.peers import SILENCE, fix, numbered

CONTROL = bytes.fromhex("0000800003e90007d1")
HEADER = CONTROL + bytes.fromhex("96a649")
FRAGMENTS = [0x0A030A03, 0x004B1111, 0x11172D4B, 0x1D692E71]

examples = settings(derandomize=True, database=None, deadline=None, max_examples=40)


def exactly(size):
    return st.binary(min_size=size, max_size=size)


def patterns(positions, count):
    return [sum(1 << position for position in wrong) for wrong in combinations(positions, count)]


def some_patterns(positions, count, how_many=200):
    random = Random(count)
    return [sum(1 << at for at in random.sample(positions, count)) for _ in range(how_many)]


def ambe_bits(first, last):
    """Where these bits of the coded frame are on the air, counted from the low end."""
    return [71 - (4 * (bit % 18) + bit // 18) for bit in range(first, last)]


def damaged_fragments(pattern):
    return [each ^ pattern >> 96 - 32 * at & 0xFFFFFFFF for at, each in enumerate(FRAGMENTS)]


class VectorTests(SynchronousTestCase):
    def test_emb(self):
        burst = bursts.voice_burst([SILENCE] * 3, 1, 0, colour_code=1)
        self.assertEqual(burst.hex()[27:39], "130000000091")

    def test_slot_type(self):
        self.assertEqual(linear.GOLAY_20.encode(0x11), 0x11B8C)

    def test_link_control(self):
        keying = Keying(unit=2001, talkgroup=1001, emergency=True)
        self.assertEqual((control.link_control(keying), control.keying_of(CONTROL)), (CONTROL, keying))
        self.assertEqual(control.protect(CONTROL, DataType.VOICE_HEADER), HEADER)

    def test_embedded_link_control(self):
        self.assertEqual((embedded.encode(CONTROL), embedded.decode(FRAGMENTS)), (FRAGMENTS, CONTROL))

    def test_silence(self):
        on_air = 0xB9E881526173002A6B
        self.assertEqual((ambe.encode(SILENCE), ambe.decode(on_air).hex()), (on_air, "f801a99f8ce080"))

    def test_motorola_link_control_with_other_options(self):
        keying = control.keying_of(bytes.fromhex("0010cf0003e90007d1"))
        self.assertEqual(keying, Keying(unit=2001, talkgroup=1001, emergency=True, encrypted=True))

    def test_an_alias_or_enciphered_link_control_is_no_call_and_no_position(self):
        for start in ("0400", "0700", "8000", "8800", "0810"):
            link_control = bytes.fromhex(start + "ff4142434445ff")
            self.assertEqual(
                (control.keying_of(link_control), control.position_of(link_control)), (None, None)
            )

    def test_positions(self):
        for text, position in {
            "00800000400000": Position(45, 90),
            "0f800000c00000": Position(-45, -90),
            "01000000800000": Position(-90, -180),
            "00000000000000": None,
        }.items():
            self.assertEqual(control.position_of(bytes.fromhex("0800" + text)), position)
        self.assertEqual(fix(-45, -90).hex(), "01800000c00000")


class CorrectionTests(SynchronousTestCase):
    def test_block_codes_correct_every_pattern_up_to_their_limit(self):
        for code in (each for each in vars(linear).values() if isinstance(each, linear.BlockCode)):
            word = code.encode(0x5A)
            for count in range(code.corrects + 1):
                decoded = {code.decode(word ^ wrong) for wrong in patterns(range(code.length), count)}
                self.assertEqual(decoded, {0x5A}, (code.length, count))

    def test_codes_with_parity_detect_one_more(self):
        for code in (linear.GOLAY_24, linear.GOLAY_20, linear.QUADRATIC_RESIDUE_16, linear.HAMMING_16):
            wrong = patterns(range(code.length), code.corrects + 1)
            self.assertEqual({code.decode(code.encode(0x5A) ^ each) for each in wrong}, {None})

    def test_bptc_corrects_four_bits(self):
        coded = bptc.encode(HEADER)
        wrong = patterns(range(196), 1) + [each for n in (2, 3, 4) for each in some_patterns(range(196), n)]
        self.assertEqual({bptc.decode(coded ^ each) for each in wrong}, {HEADER})

    def test_bptc_corrects_four_bits_that_share_rows_and_columns(self):
        cells = [
            195 - 181 * (15 * row + column + 1) % 196 for row in (0, 3, 4, 12) for column in (3, 4, 7, 14)
        ]
        coded = bptc.encode(HEADER)
        self.assertEqual({bptc.decode(coded ^ each) for each in patterns(cells, 4)}, {HEADER})

    def test_bptc_corrects_a_fade_of_eight_bits(self):
        coded = bptc.encode(HEADER)
        self.assertEqual({bptc.decode(coded ^ 0xFF << at) for at in range(189)}, {HEADER})

    def test_reed_solomon_corrects_one_byte_and_detects_two(self):
        def recovered(*wrong):
            payload = bytearray(HEADER)
            for at, bits in wrong:
                payload[at] ^= bits
            return control.recover(bytes(payload), DataType.VOICE_HEADER)

        self.assertEqual({recovered((at, bits)) for at in range(12) for bits in range(1, 256)}, {CONTROL})
        pairs = [(one, other, bits) for one, other in combinations(range(12), 2) for bits in (1, 0x80, 0xA7)]
        self.assertEqual({recovered((one, bits), (other, 0x35)) for one, other, bits in pairs}, {None})

    def test_a_header_is_no_terminator(self):
        self.assertIsNone(control.recover(HEADER, DataType.TERMINATOR))

    def test_embedded_link_control_corrects_three_bits_or_one_in_each_row(self):
        one_row = patterns(range(2, 128, 8), 3)
        wrong = [*patterns(range(128), 1), *some_patterns(range(128), 2), *some_patterns(range(128), 3)]
        fades = [0xFF << at for at in range(121)]
        self.assertEqual(
            {embedded.decode(damaged_fragments(each)) for each in wrong + one_row + fades}, {CONTROL}
        )

    def test_embedded_link_control_is_never_misread_with_four(self):
        decoded = {embedded.decode(damaged_fragments(each)) for each in some_patterns(range(128), 4, 1000)}
        self.assertEqual(decoded, {CONTROL, None})

    def test_a_voice_frame_survives_three_errors_in_one_word_and_two_in_the_other(self):
        (frame,) = numbered(1)
        for counts in ((3, 2), (2, 3)):
            first, second = map(some_patterns, (ambe_bits(0, 24), ambe_bits(24, 47)), counts)
            decoded = {ambe.decode(ambe.encode(frame) ^ a ^ b) for a, b in zip(first, second, strict=True)}
            self.assertEqual(decoded, {frame})

    def test_a_voice_frame_with_more_is_lost(self):
        for counts in ((4, 0), (3, 3)):
            first, second = map(some_patterns, (ambe_bits(0, 24), ambe_bits(24, 47)), counts)
            decoded = {ambe.decode(ambe.encode(SILENCE) ^ a ^ b) for a, b in zip(first, second, strict=True)}
            self.assertEqual(decoded, {None})

    def test_the_slot_type_survives_three_errors(self):
        burst = int.from_bytes(bursts.data_burst(DataType.CSBK, bytes(12), 7))
        for wrong in some_patterns([*range(98, 108), *range(156, 166)], 3):
            self.assertEqual(bursts.data_type_of((burst ^ wrong).to_bytes(33)), DataType.CSBK)

    def test_the_emb_survives_two_errors(self):
        burst = int.from_bytes(bursts.voice_burst([SILENCE] * 3, 1, 0xCAFE, 7))
        for wrong in patterns([*range(108, 116), *range(148, 156)], 2):
            damaged = (burst ^ wrong).to_bytes(33)
            self.assertEqual((bursts.fragment_of(damaged, 1), bursts.fragment_of(damaged, 2)), (0xCAFE, None))

    def test_a_control_block_must_pass_its_crc(self):
        block = int.from_bytes(bytes(Csbk.alarm(2001, 1001)))
        for wrong in patterns(range(96), 1):
            self.assertRaises(ValueError, Csbk.parse, (block ^ wrong).to_bytes(12))


class ArbitraryInputTests(SynchronousTestCase):
    @examples
    @given(exactly(12), st.integers(0, 15), st.sets(st.integers(0, 263), max_size=3))
    def test_a_data_burst_survives_any_three_errors(self, payload, data_type, wrong):
        bits = int.from_bytes(bursts.data_burst(data_type, payload, 1)) ^ sum(1 << at for at in wrong)
        burst = bits.to_bytes(33)
        self.assertEqual((bursts.data_type_of(burst), bursts.payload_of(burst)), (data_type, payload))

    @examples
    @given(exactly(9), st.lists(st.integers(0, 2**49 - 1), min_size=3, max_size=3))
    def test_a_superframe_comes_back(self, link_control, numbers):
        frames = [(number << 7).to_bytes(7) for number in numbers]
        parts = enumerate(embedded.encode(link_control), 1)
        sent = {at: bursts.voice_burst(frames, at, fragment, 1) for at, fragment in parts}
        self.assertEqual([bursts.frames_of(burst) for burst in sent.values()], [frames] * 4)
        fragments = [bursts.fragment_of(burst, at) for at, burst in sent.items()]
        self.assertEqual(embedded.decode(fragments), link_control)

    @examples
    @given(exactly(33))
    def test_any_burst_is_read_or_refused(self, burst):
        self.assertEqual({len(frame or SILENCE) for frame in bursts.frames_of(burst)}, {7})
        self.assertEqual(len(bursts.payload_of(burst) or HEADER), 12)
        self.assertEqual(len(control.recover(burst[:12], DataType.TERMINATOR) or CONTROL), 9)
        fragments = [int.from_bytes(burst[at : at + 4]) for at in range(0, 16, 4)]
        self.assertEqual(len(embedded.decode(fragments) or CONTROL), 9)
        self.assertIsInstance(control.read_fix(burst[:7]), Position | None)

    @examples
    @given(st.binary(min_size=45, max_size=55))
    def test_any_traffic_packet_is_refused_or_means_the_same_when_sent_again(self, rest):
        with contextlib.suppress(ValueError):
            packet = homebrew.DmrData.parse(b"DMRD" + rest)
            self.assertEqual(homebrew.DmrData.parse(packet.pack(1)), packet)
