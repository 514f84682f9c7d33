"""Calls that come in: offers and answers, hold, several callers, and callers that vanish."""

import struct
from ipaddress import ip_address
from itertools import pairwise

from iwf.adapter import G711, Audio, Talk
from tests.analog.tones import ALARM, burst, mixed, silence
from tests.bridge.case import CALLERS, PASSWORD, SPEECH, BridgeCase
from tests.bridge.phone import Phone, direction_of, formats_of
from tests.support.agent import Dialog
from tests.support.wire import SDP

WHOLE = len(SPEECH)


class CallTests(BridgeCase):
    def test_the_link_is_up_from_the_ack_until_the_bye_and_speech_crosses(self):
        self.assertEqual((self.context.up, self.context.reason), (False, "nobody has called in"))
        self.network.lose(lambda packet: packet.data.startswith(b"ACK"), times=1)
        invite = self.phone.dial()
        self.assertEqual((invite.status, self.context.up, self.phone.audio.datagrams), (200, False, []))
        self.phone.dialog.acknowledge(invite)
        self.assertTrue(self.context.up)
        self.says(self.phone)
        self.assertEqual((self.story(), len(self.sounds)), (["talk", "release"], WHOLE))
        self.assertEqual(self.hears(self.phone), WHOLE)
        self.assertEqual((self.phone.hang_up().status, self.context.up), (200, False))

    def test_the_answer_has_one_law_and_that_is_what_is_sent(self):
        for preferred, offered, chosen in (
            (G711.PCMU, "9 8 0 101", 0),
            (G711.PCMA, "0 8", 8),
            (G711.PCMU, "18 8", 8),
            (G711.PCMU, "97\r\na=rtpmap:97 pcma/8000/1", 97),
        ):
            self.start(codec=preferred)
            self.phone.formats, self.phone.audio.audio_of = offered, lambda _: None
            self.assertEqual(formats_of(self.phone.dial().response.sdp), str(chosen))
            first = self.phone.audio.datagrams[0]
            self.assertEqual((first[1] & 0x7F, first[12]), (chosen, 0xD5 if chosen else 0xFF))

    def test_an_offer_that_cannot_work_is_refused_and_leaves_a_call_as_it_was(self):
        [(_, good)] = self.phone.sdp()
        bad = [
            [(SDP, good.replace(*change))]
            for change in (
                ("AVP 0 8", "AVP 18"),
                ("AVP 0 8", "AVP 200\r\na=rtpmap:200 PCMU/8000"),
                ("RTP/AVP", "RTP/SAVP"),
                ("audio 5006", "audio 0"),
                ("c=IN IP4 10.0.0.7", "c=IN IP4 127.0.0.1"),
                ("c=IN IP4 10.0.0.7", "c=IN IP6 2001:db8::7"),
            )
        ]
        self.assertEqual(
            ({self.phone.dial(parts=each).status for each in bad}, self.context.up), ({488}, False)
        )
        self.phone.dial()
        self.assertEqual({self.phone.reinvite(each).status for each in bad}, {488})
        self.assertEqual((self.hears(self.phone), self.context.counters["bad-sdp"]), (WHOLE, 12))

    def test_an_invite_without_an_offer_gets_ours_and_the_ack_answers_it(self):
        self.phone.formats = "8"
        self.assertEqual(formats_of(self.phone.dial(parts=()).response.sdp), "0 8")
        self.assertEqual((self.hears(self.phone), self.phone.audio.datagrams[-1][1]), (WHOLE, 8))
        self.phone.formats = "18"
        self.phone.reinvite(parts=())
        self.assertEqual((self.phone.dialog, self.context.up), (None, False))

    def test_on_hold_nothing_is_sent_and_its_music_keys_nothing(self):
        self.phone.dial()
        for hold in ({"direction": "sendonly"}, {"direction": "inactive"}, {"address": "0.0.0.0"}):
            self.assertEqual(direction_of(self.phone.reinvite(**hold).response.sdp), "inactive")
            self.phone.audio.datagrams.clear()
            self.phone.audio.play(SPEECH)
            self.assertEqual((self.story(12), self.phone.audio.datagrams, self.context.up), ([], [], False))
            self.phone.reinvite(direction="sendrecv", address=self.phone.host)
            self.assertEqual((self.context.up, self.hears(self.phone)), (True, WHOLE))

    def test_a_receiver_that_only_sends_is_heard_but_is_no_link(self):
        self.phone.direction = "sendonly"
        self.assertEqual(direction_of(self.phone.dial().response.sdp), "recvonly")
        self.phone.audio.alarm(4)
        self.assertEqual((self.story(), self.context.up), (["alert 4"], False))

    def test_a_reinvite_moves_the_audio(self):
        self.phone.dial()
        other = Phone(self.network, "10.0.0.8")
        other.audio.aim(self.phone.reinvite(address=other.host).response.sdp)
        self.assertEqual((self.hears(other), self.phone.audio.speech), (WHOLE, []))
        self.phone.audio.alarm(5)
        other.audio.alarm(4)
        self.assertEqual(self.story(), ["alert 4"])

    def test_silence_fills_the_time_between_bursts_unless_keying_is_by_packets(self):
        self.phone.dial()
        self.advance(0.51)
        self.assertEqual(self.hears(self.phone), WHOLE)
        headers = [struct.unpack("!HI", each[2:8]) for each in self.phone.audio.datagrams]
        self.assertEqual({(after[0] - before[0]) % 2**16 for before, after in pairwise(headers)}, {1})
        self.assertApproximates((headers[-1][1] - headers[0][1]) % 2**32 / 8000, 1.71, 0.05)
        self.assertApproximates(len(headers), 86, 2)
        self.start(keying="packets")
        self.phone.dial()
        self.assertEqual((self.hears(self.phone), len(self.phone.audio.datagrams)), (WHOLE, 10 + WHOLE))

    def test_an_alarm_just_before_the_bye_is_not_lost(self):
        self.phone.dial()
        self.phone.audio.play(burst(ALARM, 4))
        self.phone.hang_up()
        self.assertEqual(self.story(), ["alert 4"])

    def test_stopping_hangs_up(self):
        self.phone.dial()
        self.stop()
        self.adapter = None
        self.assertIsNone(self.phone.dialog)

    def test_advertise_is_in_the_contact_and_the_sdp(self):
        self.start(advertise=ip_address("10.0.0.99"), keying="packets")
        response = self.phone.dial().response
        self.assertEqual(response.contact, "sip:1@10.0.0.99:5066")
        self.assertIn("c=IN IP4 10.0.0.99\r\n", response.sdp)

    def test_unknown_requests_get_501_and_are_kept(self):
        self.phone.dial()
        asked = [self.phone.request(method, self.phone.uri) for method in ("REGISTER", "MESSAGE", "PTT")]
        asked += [self.phone.dialog.request(method) for method in ("INFO", "UPDATE", "REFER")]
        self.assertEqual({each.status for each in asked}, {501})
        self.assertEqual((self.context.kept, self.context.up), ([each.data for each in asked], True))


class LivenessTests(BridgeCase):
    keys = BridgeCase.keys | {"keying": "packets"}

    def test_a_quiet_far_end_is_asked_and_one_that_sends_is_not(self):
        self.phone.dial()
        for _ in range(5):
            self.phone.audio.send(self.phone.audio.wrap(b"\x40", 13))
            self.advance(5)
        self.assertEqual(self.phone.dialog.received("INVITE"), [])
        self.advance(20)
        self.assertEqual((len(self.phone.dialog.received("INVITE")), self.context.up), (2, True))

    def test_one_that_refuses_reinvites_keeps_its_call(self):
        self.phone.dial()
        self.phone.rules.insert(0, lambda it: it.method == "INVITE" and self.phone.answer(it, 488))
        self.advance(35)
        self.assertEqual((len(self.phone.dialog.received("INVITE")), self.context.up), (3, True))

    def test_one_that_has_vanished_is_noticed_and_frees_its_place(self):
        self.start(max_calls=1)
        self.phone.dial()
        self.phone.vanish()
        self.advance(18.1)
        self.assertEqual((self.context.up, self.context.counters["calls-lost"]), (False, 1))
        self.caller("ann")

    def test_one_that_never_acknowledges_frees_its_place(self):
        self.start(max_calls=1)
        self.network.lose(lambda packet: packet.data.startswith(b"ACK"))
        self.phone.dial()
        self.advance(33)
        self.assertEqual((self.phone.dialog, self.phone.dial().status), (None, 200))

    def test_one_that_restarts_and_calls_again_gets_each_packet_once(self):
        self.phone.dial()
        self.phone.dial()
        self.assertEqual((self.hears(self.phone), self.context.up), (WHOLE, True))


class SeveralCallersTests(BridgeCase):
    def setUp(self):
        super().setUp()
        self.phone.dial()
        self.ann, self.bob = self.caller("ann"), self.caller("bob", "10.0.0.22")

    def heard(self):
        self.advance(0.5)
        return [len(each.audio.speech) for each in (self.phone, self.ann, self.bob)]

    def test_all_hear_the_iwf(self):
        self.dispatch(SPEECH)
        self.assertEqual(self.heard(), [WHOLE] * 3)

    def test_each_talks_as_its_own_unit_and_is_heard_by_the_others(self):
        self.says(self.ann)
        self.assertEqual((self.story(), self.heard()), (["talk 21", "release 21"], [WHOLE, 0, WHOLE]))
        self.says(self.bob)
        self.assertEqual(
            (self.story()[2:], self.heard()), (["talk 22", "release 22"], [2 * WHOLE, WHOLE, WHOLE])
        )

    def test_a_blocked_unit_is_not_relayed(self):
        self.context.blocked.add(21)
        self.says(self.ann)
        self.assertEqual((self.story(), self.heard()), (["talk 21", "release 21"], [0, 0, 0]))

    def test_of_two_at_once_the_others_hear_the_first(self):
        self.ann.audio.play(SPEECH[:5])
        for frame in SPEECH[5:]:
            self.bob.audio.send(self.bob.audio.packet(mixed([frame], [frame])[0]))
            self.ann.audio.play([frame])
        self.advance(1)
        self.assertEqual((self.heard()[1:], self.phone.audio.speech), ([0, WHOLE], self.bob.audio.speech))

    def test_an_emergency_takes_the_phones_from_the_iwfs_talker(self):
        self.adapter.deliver(Talk(unit=91, talkgroup=1))
        self.adapter.deliver(Audio(unit=91, talkgroup=1, pcm=bytes(320)))
        self.phone.audio.play([*burst(ALARM, 4), *SPEECH, *silence(30)])
        self.assertEqual(
            (self.story(), self.heard()), (["alert 4", "emergency 4", "release 4"], [0, WHOLE, WHOLE])
        )

    def test_a_phone_that_talks_does_not_hold_up_the_iwfs_talker(self):
        self.ann.audio.play(SPEECH)
        self.dispatch(SPEECH)
        self.advance(0.5)
        self.assertEqual(self.heard()[1], WHOLE)

    def test_a_phone_cannot_pose_as_a_radio_and_is_not_taken_for_one_that_has_alarmed(self):
        self.ann.audio.play(burst(ALARM, 5))
        self.phone.audio.alarm(4)
        self.advance(3)
        self.says(self.bob)
        self.assertEqual(
            [each for each in self.story() if "21" not in each], ["alert 4", "talk 22", "release 22"]
        )

    def test_a_listener_hears_and_is_not_heard(self):
        press = self.caller("press", "10.0.0.23")
        self.says(press)
        self.assertEqual((self.story(), self.heard(), self.hears(press)), ([], [0, 0, 0], WHOLE))

    def test_calls_are_bounded(self):
        self.start(max_calls=2, callers=CALLERS, ports=range(16384, 16387))
        self.phone.dial()
        ann, bob = self.caller("ann"), Phone(self.network, "10.0.0.22")
        self.assertEqual(
            (bob.log_in("bob", PASSWORD).status, self.context.counters["calls-refused"]), (486, 1)
        )
        ann.hang_up()
        self.assertEqual(bob.log_in("bob", PASSWORD).status, 200)


class StrangerTests(BridgeCase):
    def test_without_callers_only_trusted_addresses_are_served(self):
        self.start(callers={})
        self.assertEqual((Phone(self.network, "10.0.0.66").dial().status, self.context.up), (403, False))
        self.assertGreater(self.context.counters["strangers"], 0)

    def test_rtp_from_another_host_or_port_changes_nothing(self):
        answer = self.phone.dial().response.sdp
        stranger = Phone(self.network, "10.0.0.66")
        stranger.audio.aim(answer)
        stranger.audio.alarm(4)
        self.phone.audio.transport = self.phone.transport
        self.phone.audio.alarm(4)
        self.assertEqual((self.story(), self.context.counters["strangers"]), ([], 32))
        self.assertEqual(stranger.audio.datagrams, [])

    def test_any_port_takes_the_other_port(self):
        self.start(any_port=True)
        self.phone.dial()
        self.phone.audio.transport = self.phone.transport
        self.phone.audio.alarm(4)
        self.assertEqual((self.story(), self.hears(self.phone)), (["alert 4"], WHOLE))

    def test_behind_nat_the_audio_follows_the_first_packet_from_the_signalling_host(self):
        self.start(nat=True)
        self.phone.address = "192.168.1.5"
        stranger = Phone(self.network, "10.0.0.66")
        stranger.audio.aim(self.phone.dial().response.sdp)
        stranger.audio.play(silence(1))
        self.assertFalse(self.context.up)
        self.phone.audio.play(silence(1))
        self.phone.reinvite()
        self.assertEqual((self.context.up, self.hears(self.phone)), (True, WHOLE))
        self.assertEqual([each for each in self.network.sent if each.destination[0] == "192.168.1.5"], [])

    def test_a_reinvite_from_elsewhere_must_prove_itself(self):
        invite, stranger = self.phone.dial(), Phone(self.network, "10.0.0.66")
        stranger.dialog = Dialog.calling(invite)
        stranger.dialog.agent = stranger
        self.assertEqual((stranger.reinvite().status, self.hears(self.phone)), (401, WHOLE))

    def test_a_caller_cannot_end_another_call_by_naming_its_address(self):
        self.phone.dial()
        self.caller("press").reinvite(address=self.phone.host)
        self.assertIsNotNone(self.phone.dialog)
