"""SRTP and SRTCP packets, against RFC 7714, libsrtp's packets and the tests' own peer."""

import json
import struct

from twisted.trial.unittest import SynchronousTestCase

from iwf.config.protection import KeyEntry
from iwf.security import srtp
from iwf.security.keys import CryptoSession
from iwf.security.srtp import (
    CallKey,
    GroupKeys,
    Rejected,
    Rejection,
    SessionKey,
    SpeechKey,
    Srtcp,
    SrtpReceiver,
)
from tests.security.test_keys import key_of
from tests.support import srtp as far
from tests.support.shared import shared

GMK, NEXT_GMK, SPK, PCK = (KeyEntry(**each).value for each in (far.GMK, far.NEXT_GMK, far.SPK, far.PCK))
FLOOR_IDLE = bytes.fromhex("85cc0002000000094d435054")


def group(*keys):
    return GroupKeys(keys[0], keys, "sip:us", True)


def rtp(index, ssrc=9):
    return struct.pack("!BBHII", 0x80, 0, index % 2**16, 0, ssrc) + b"words"


def in_group(index, ssrc=9, gmk=far.GMK):
    cipher = far.Gcm(*far.master(gmk, 4, b"talk"), ssrc)
    return cipher.protect_rtp(rtp(index, ssrc), index >> 16) + (index >> 16).to_bytes(4)


def from_caller(index):
    return far.Gcm(*far.master(far.PCK, 0), 9).protect_rtp(rtp(index), index >> 16)


class VectorTests(SynchronousTestCase):
    def vectors(self, name):
        return json.loads(
            shared(f"reference/dialects/security/{name}", "SRTP against others' packets").read_text()
        )

    def test_rfc_7714(self):
        vector = self.vectors("rfc-vectors.json")["rfc7714"]
        names = ("session_key", "session_salt", "rtp", "srtp", "rtcp", "srtcp")
        key, salt, speech, protected, report, protected_report = (
            bytes.fromhex(vector[each]) for each in names
        )
        self.patch(SessionKey, "derived", lambda *_: SessionKey(key, salt))
        pck = key_of("77", "10007714")
        index, ssrc = int.from_bytes(speech[2:4]), int.from_bytes(speech[8:12])
        sent = SpeechKey(pck, CryptoSession.CALLER_SPEECH).protect(speech[:12], speech[12:], ssrc, index)
        self.assertEqual(sent, protected + pck.id)
        self.assertEqual(SrtpReceiver(CallKey(pck, False)).open(sent), speech)
        self.assertEqual(Srtcp(pck).protect(report, vector["srtcp_index"]), protected_report + pck.id)
        self.assertEqual(Srtcp(pck).open(protected_report + pck.id), report)

    def test_packets_of_libsrtp(self):
        of_group, private, floor = self.vectors("libsrtp-01-packets.json")
        gmk = key_of(of_group["gmk"], of_group["gmk_id"], of_group["rand"])
        pck, spk = (key_of(each["key"], each["key_id"], each["rand"]) for each in (private, floor))
        talker = SpeechKey(gmk, CryptoSession.GROUP_SPEECH, gmk.guk_id(of_group["talker"]))
        for vector, sender, receiver in (
            (of_group, talker, SrtpReceiver(group(gmk))),
            (private, SpeechKey(pck, CryptoSession.CALLER_SPEECH), SrtpReceiver(CallKey(pck, False))),
            (floor, Srtcp(spk), Srtcp(spk)),
        ):
            self.assertTrue(vector["packets"])
            for each in vector["packets"]:
                plain, protected = bytes.fromhex(each["plain"]), bytes.fromhex(each["protected"])
                if vector is floor:
                    sent = sender.protect(plain, each["index"])
                else:
                    index = each["roc"] << 16 | int.from_bytes(plain[2:4])
                    sent = sender.protect(plain[:12], plain[12:], 0x11223344, index)
                self.assertEqual((sent, receiver.open(protected)), (protected, plain))


class ReceivingTests(SynchronousTestCase):
    def assertRejected(self, receiver, packet, cause):
        self.assertIs(self.assertRaises(Rejected, receiver.open, packet).cause, cause)

    def test_every_changed_bit_and_every_cut_is_rejected_and_changes_nothing(self):
        control = far.Gcm(*far.master(far.SPK, 6), 9).protect_rtcp(FLOOR_IDLE)
        for receiver, packet, clear in (
            (SrtpReceiver(group(GMK)), in_group(5 << 16 | 1), rtp(1)),
            (SrtpReceiver(CallKey(PCK, False)), from_caller(1), rtp(1)),
            (Srtcp(SPK), control, FLOOR_IDLE),
        ):
            for bit in range(8 * len(packet)):
                self.assertRaises(
                    Rejected, receiver.open, (int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet))
                )
            for size in range(len(packet)):
                self.assertRaises(Rejected, receiver.open, packet[:size])
            self.assertEqual(receiver.open(packet), clear)
            self.assertRejected(receiver, packet, Rejection.REPLAY)

    def test_the_window_takes_late_packets_once(self):
        receiver, top = SrtpReceiver(group(GMK)), 3 << 16 | 20
        for index in (top, top - 1, top - 127, top - 30):
            self.assertEqual(receiver.open(in_group(index)), rtp(index))
        for index in (top, top - 30, top - 127, top - 128, top - 2**16):
            self.assertRejected(receiver, in_group(index), Rejection.REPLAY)
        self.assertTrue(receiver.open(in_group(top - 1, ssrc=10)) and receiver.open(in_group(2**48 - 1)))

    def test_a_key_that_stays_keeps_its_window_and_one_that_goes_opens_nothing(self):
        receiver = SrtpReceiver(group(GMK))
        receiver.open(in_group(1))
        self.assertRejected(receiver, in_group(2, gmk=far.NEXT_GMK), Rejection.UNKNOWN_KEY)
        receiver.use(group(NEXT_GMK, GMK))
        self.assertRejected(receiver, in_group(1), Rejection.REPLAY)
        self.assertEqual(receiver.open(in_group(2, gmk=far.NEXT_GMK)), rtp(2))
        receiver.use(group(NEXT_GMK))
        self.assertRejected(receiver, in_group(3), Rejection.UNKNOWN_KEY)

    def test_the_windows_are_bounded_and_the_talkers_stays(self):
        receiver = SrtpReceiver(group(GMK))
        for number in range(1, 2 * srtp.MAX_SOURCES):
            receiver.open(in_group(number))
            receiver.open(in_group(1, ssrc=100 + number))
        self.assertEqual(len(receiver._sources), srtp.MAX_SOURCES)
        self.assertRejected(receiver, in_group(1), Rejection.REPLAY)

    def test_a_private_call_follows_the_rollover_out_of_order(self):
        receiver = SrtpReceiver(CallKey(PCK, False))
        for index in (65534, 65537, 65535, 65536, 90000, 120000, 131073):
            self.assertEqual(receiver.open(from_caller(index)), rtp(index))

    def test_a_new_receiver_finds_a_private_calls_roc(self):
        receiver, packet = SrtpReceiver(CallKey(PCK, False)), from_caller(3 << 16 | 5)
        self.assertRejected(receiver, packet, Rejection.BAD_TAG)
        self.assertEqual(receiver.open(packet, highest_roc=3), rtp(5))

    def test_a_callers_own_speech_is_not_taken_for_the_callees(self):
        self.assertRejected(SrtpReceiver(CallKey(PCK, True)), from_caller(1), Rejection.BAD_TAG)

    def test_sources_and_an_extension_stay_in_clear(self):
        header = b"\x91" + rtp(1)[1:12] + b"csrc" + b"\xbe\xde\x00\x01more"
        packet = SpeechKey(GMK, CryptoSession.GROUP_SPEECH, b"talk").protect(header, b"words", 9, 1)
        self.assertEqual(SrtpReceiver(group(GMK)).open(packet), header + b"words")

    def test_srtcp_that_is_only_authenticated(self):
        cipher, word = far.Gcm(*far.master(far.SPK, 6), 9), (4).to_bytes(4)
        tag = cipher._seal(cipher._rtcp, (4).to_bytes(6), FLOOR_IDLE + word, b"")[:16]
        self.assertEqual(Srtcp(SPK).open(FLOOR_IDLE + tag + word + SPK.id), FLOOR_IDLE)
