"""Known vectors, error correction, and decoders under arbitrary input."""

import contextlib

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf_p25 import ldu, session, trellis, tsbk, tsdu
from iwf_p25.envelope import Envelope, read_envelope
from iwf_p25.message import Control, DataUnit, System, read_header, read_tsdu
from iwf_p25.reed_solomon import ENCRYPTION_SYNC, LINK_CONTROL
from tests.p25.hub import AES, call_header, imbe, ldus, with_word, word_of

deterministic = settings(derandomize=True, deadline=None, database=None, max_examples=60)

ALARM_FRAME = "5575f5ff77ff2937fa21452aebb3054888a2e283d2a22222622b661c8888a8b39d8c888af723c0900000000002"


def exactly(size):
    return st.binary(min_size=size, max_size=size)


def symbol_errors(least, most):
    errors = st.dictionaries(st.integers(0, 23), st.integers(1, 63), min_size=least, max_size=most)
    return errors.map(lambda sizes: sum(size << 6 * place for place, size in sizes.items()))


def flipped(data, errors):
    return (int.from_bytes(data) ^ errors).to_bytes(len(data))


def read(message):
    return ldu.read_ldu(read_header(message), message)


class VectorTests(SynchronousTestCase):
    def test_link_control(self):
        word = LINK_CONTROL.protect(bytes.fromhex("0000840003e90007d1"))
        self.assertEqual(word[9:].hex(), "443d86d8a20eaa547f")

    def test_clear_encryption_sync(self):
        self.assertEqual(ENCRYPTION_SYNC.protect(bytes(9) + b"\x80\0\0")[12:].hex(), "acb8a49bdc75")

    def test_an_alarm_on_the_air(self):
        content = bytes.fromhex("a70000000003e90007d1")
        self.assertEqual(tsdu.with_crc(content)[10:].hex(), "e5b8")
        self.assertEqual(tsdu.encode(content, 0x293).hex(), ALARM_FRAME)


class CorrectionTests(SynchronousTestCase):
    @deterministic
    @given(exactly(9), symbol_errors(0, 6))
    def test_six_symbols_of_link_control(self, data, errors):
        self.assertEqual(LINK_CONTROL.repair(flipped(LINK_CONTROL.protect(data), errors)), data)

    @deterministic
    @given(exactly(12), symbol_errors(0, 4))
    def test_four_symbols_of_encryption_sync(self, data, errors):
        self.assertEqual(ENCRYPTION_SYNC.repair(flipped(ENCRYPTION_SYNC.protect(data), errors)), data)

    @deterministic
    @given(exactly(9), symbol_errors(7, 8))
    def test_more_are_noticed(self, data, errors):
        self.assertIsNone(LINK_CONTROL.repair(flipped(LINK_CONTROL.protect(data), errors)))

    @deterministic
    @given(exactly(12), st.sets(st.integers(0, 195), max_size=2))
    def test_any_two_bits_of_the_trellis(self, block, places):
        self.assertEqual(trellis.decode(trellis.encode(block) ^ sum(1 << at for at in places)), block)

    def test_errors_close_together_are_spread_by_the_interleave(self):
        frame = bytes.fromhex(ALARM_FRAME)
        self.assertEqual(tsdu.decode(flipped(frame, 0x666 << 180)), tsdu.decode(frame))

    def test_a_block_beyond_repair_is_refused(self):
        self.assertRaises(ValueError, tsdu.decode, flipped(bytes.fromhex(ALARM_FRAME), (1 << 90) - 1 << 100))

    def test_a_bit_error_neither_hides_nor_invents_an_emergency(self):
        for emergency in (True, False):
            [message] = ldus(2001, 1001, imbe(9), emergency=emergency)
            damaged = with_word(message, flipped(word_of(message), 0x80 << 8 * 15))
            self.assertEqual((damaged[63] & 0x80 == 0, read(damaged).emergency), (emergency, emergency))

    def test_missing_or_foreign_parity_hides_no_emergency(self):
        [message] = ldus(2001, 1001, imbe(9), emergency=True)
        for parity in (bytes(9), b"different"):
            heard = read(with_word(message, word_of(message)[:9] + parity))
            self.assertEqual((heard.emergency, heard.encrypted), (True, False))


class LduTests(SynchronousTestCase):
    def setUp(self):
        self.first, self.second = ldus(2001, 1001, imbe(18))

    def test_ruined_or_other_link_control_says_nothing(self):
        for word in (b"\0\0\xff" + b"nothing but noise"[:15], LINK_CONTROL.protect(b"\x06\x90\xff123456")):
            heard = read(with_word(self.first, word))
            self.assertEqual((heard.source, heard.emergency, heard.encrypted), (2001, False, None))

    def test_link_control_stands_in_for_a_header_without_addresses(self):
        for target in ({"talkgroup": 1001}, {"talkgroup": None, "to": 70000}):
            [message] = ldus(2001, frames=imbe(9), **target)
            heard = read(message[:4] + bytes(11) + message[15:])
            expected = (2001, target.get("to", 1001), "to" in target)
            self.assertEqual((heard.source, heard.destination, heard.private), expected)

    def test_each_sign_of_encryption(self):
        flagged = call_header(2001, 1001, data_unit=DataUnit.LDU1, control=Control.ENCRYPTED)
        for message in (
            *ldus(2001, 1001, imbe(18), encrypted=True),
            ldu.write_ldu(flagged, System(), imbe(9)),
            self.first[:180] + bytes([1, AES]) + self.first[182:],
            with_word(self.first, LINK_CONTROL.protect(b"\x80scramble")),
            with_word(self.second, b"nothing but noise!"),
        ):
            self.assertIs(read(message).encrypted, True)

    def test_ruined_encryption_sync_does_not_show_that_a_call_is_clear(self):
        self.assertIsNone(read(with_word(self.second, b"only some\x80 of this")).encrypted)

    def test_wrong_frames_are_not_sent(self):
        for frames in (imbe(8), [*imbe(8), b"short"]):
            self.assertRaises(ValueError, ldu.write_ldu, read_header(self.first), System(), frames)


class BlockTests(SynchronousTestCase):
    def meaning(self, start):
        return tsbk.read_block(bytes.fromhex(start + "0003e90007d1"))

    def test_alarms(self):
        for start in ("a7000000", "a7000100", "27000000", "a7010000"):
            self.assertEqual(self.meaning(start), tsbk.AlarmRequest(2001, 1001))
        self.assertEqual(self.meaning("8a900000"), tsbk.AlarmRequest(2001, 1001, relayed=True))

    def test_denials_and_other_makers_blocks_are_no_alarms(self):
        for start in ("a7008000", "a7000010", "a7000400", "a700a760", "a7900000", "8a000000", "e7000000"):
            self.assertIsNone(self.meaning(start), start)

    def test_only_the_cancellation_of_an_alarm_counts(self):
        self.assertEqual(self.meaning("a3002700"), tsbk.AlarmCancel(2001, None))
        self.assertIsNone(self.meaning("a3008000"))


class ArbitraryInputTests(SynchronousTestCase):
    @deterministic
    @given(st.binary(min_size=1, max_size=40), st.integers(0, 71), st.binary(max_size=4))
    def test_a_damaged_envelope_never_gives_another_message(self, message, at, damage):
        datagram = Envelope(function=0, stream_id=1, peer=2, origin=3, message=message).encode()
        with contextlib.suppress(ValueError):
            self.assertEqual(read_envelope(datagram[:at] + damage + datagram[at + 1 :]).message, message)

    @deterministic
    @given(
        st.integers(0, 1), st.dictionaries(st.integers(4, 188), st.integers(0, 255)), st.integers(150, 260)
    )
    def test_a_damaged_ldu_is_refused_or_whole(self, which, damage, length):
        message = bytes(damage.get(at, byte) for at, byte in enumerate(ldus(1, 2, imbe(18))[which]))[:length]
        header = call_header(1, 2, data_unit=(DataUnit.LDU1, DataUnit.LDU2)[which])
        with contextlib.suppress(ValueError):
            self.assertEqual([len(frame) for frame in ldu.read_ldu(header, message).frames], [11] * 9)

    @deterministic
    @given(st.binary(max_size=80) | exactly(77))
    def test_noise_is_no_block_and_no_header(self, noise):
        self.assertRaises(ValueError, read_tsdu, noise)
        self.assertRaises(ValueError, read_header, b"DMRD" + noise)

    @deterministic
    @given(exactly(10), st.integers(0, 0xFFF))
    def test_any_block_survives_the_air_and_names_its_own_radio(self, content, nac):
        self.assertEqual(tsdu.decode(tsdu.encode(content, nac)), content)
        for opcode in tsbk.Opcode:
            if meaning := tsbk.read_block(bytes([opcode, 0]) + content[2:]):
                self.assertEqual(meaning.unit, int.from_bytes(content[7:]))

    @deterministic
    @given(st.binary(max_size=9))
    def test_short_messages_from_the_hub_are_refused(self, message):
        for reader in (session.read_salt, session.read_refusal, session.read_stop):
            self.assertRaises(ValueError, reader, message)
        self.assertRaises(ValueError, session.read_list, 2, bytes(6) + b"\xff" * 4 + message)
