"""Whatever we write, we read back. Bursts and packets have theirs in test_codes."""

from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf_dmr import ambe, control, homebrew
from iwf_dmr.bursts import DataType
from iwf_dmr.control import Csbk
from iwf_dmr.homebrew import Command, RepeaterDescription
from tests.dmr.peers import fix
from tests.support.properties import bits, few

numbers, flags = st.integers(1, 2**24 - 1), st.booleans()
keyings = st.builds(control.addressed, numbers, numbers, flags, flags, flags)


class PropertyTests(SynchronousTestCase):
    @few
    @given(
        keyings, st.sampled_from((DataType.VOICE_HEADER, DataType.TERMINATOR)), st.integers(0, 11), bits(8)
    )
    def test_link_control_survives_any_wrong_byte(self, keying, data_type, at, damage):
        payload = bytearray(control.protect(control.link_control(keying), data_type))
        payload[at] ^= damage
        self.assertEqual(control.keying_of(control.recover(bytes(payload), data_type)), keying)

    @few
    @given(
        st.builds(
            Csbk, opcode=bits(6), destination=numbers, source=numbers, argument=bits(8), feature_set=bits(8)
        ),
        st.integers(0, 95),
    )
    def test_a_control_block_comes_back_unless_a_bit_is_wrong(self, block, wrong):
        self.assertEqual(Csbk.parse(bytes(block)), block)
        self.assertRaises(ValueError, Csbk.parse, (int.from_bytes(bytes(block)) ^ 1 << wrong).to_bytes(12))

    @few
    @given(bits(49), st.sets(st.integers(0, 46), max_size=3))
    def test_a_speech_frame_survives_three_errors_in_its_protected_bits(self, number, wrong):
        frame = (number << 7).to_bytes(7)
        errors = sum(1 << 71 - (4 * (bit % 18) + bit // 18) for bit in wrong)
        self.assertEqual(ambe.decode(ambe.encode(frame) ^ errors), frame)

    @few
    @given(st.floats(-89, 89), st.floats(1, 179), st.sampled_from((1, -1)))
    def test_position(self, lat, lon, east):
        position = control.read_fix(fix(lat, lon * east))
        self.assertLess(max(abs(position.lat - lat), abs(position.lon - lon * east)), 1e-5)

    @few
    @given(bits(32) | bits(24).map(lambda low: ord("L") << 24 | low), st.text("AZ09 ", max_size=12))
    def test_login_commands_are_told_apart(self, repeater, callsign):
        for command, rest in (
            (Command.CONFIGURATION, bytes(RepeaterDescription(callsign=callsign))),
            (Command.CLOSE, b""),
        ):
            datagram = homebrew.message(command, repeater, rest)
            self.assertEqual(homebrew.split(datagram), (command, repeater.to_bytes(4) + rest))
