"""Peers whose SDP or RTP is rare, or plainly wrong. Their speech is heard, or the call says why."""

import struct

from iwf.codecs.amr_payload import read_payload, write_payload
from iwf.codecs.frames import RADIO, AcceptedCoding, Coding
from iwf.media.engine.core import MediaEngine
from iwf.model.floor import FloorGranted, FloorRequest, FloorTaken
from tests.group.case import GroupCase, as_g711, words
from tests.support.mcptt import Leg
from tests.support.speech import convert, need_amr_wb, pcm_frames, vowel
from tests.support.world import DISPATCH, FIRE, MEDIC, PEER

WIDE = AcceptedCoding(Coding.AMR_WB)


class UnusualCase(GroupCase):
    def answer_with(self, formats):
        """Every member answers with these payload types, and no rtpmap."""
        usual = Leg.sdp

        def sdp(leg, *arguments, **options):
            kind, content = usual(leg, *arguments, **options)
            lines = [each for each in content.split("\r\n") if not each.startswith(("a=rtpmap", "a=fmtp:97"))]
            return kind, "\r\n".join(lines).replace("RTP/AVP 0", "RTP/AVP " + formats)

        self.patch(Leg, "sdp", sdp)

    def medic_talks(self, packets):
        """Each is a payload type, a sequence number, a timestamp and a payload."""
        _, medic = self.call_with_both()
        medic.floor(FloorRequest())
        for kind, sequence, timestamp, payload in packets:
            medic.rtp.transport.write(
                struct.pack("!BBHII", 0x80, kind, sequence, timestamp, 7) + payload, medic.far[0]
            )
            self.advance(0.02)
        self.advance(0.2)
        return medic


class FormatTests(UnusualCase):
    def test_every_codec_of_an_answer_is_heard(self):
        self.answer_with("0 8")
        a_law = convert(pcm_frames(words(5)), AcceptedCoding(Coding.PCMA))
        self.medic_talks((8, number, 160 * number, frame.data) for number, frame in enumerate(a_law))
        self.assertEqual(self.radio.heard, [frame.data for frame in convert(a_law, RADIO)])

    def test_a_quick_answer_in_the_second_choice_of_codec_loses_no_frame(self):
        self.radio.send("talk", 4, talkgroup=101)
        legs = [self.peer.pick_up(each) for each in self.peer.take_all("INVITE")]
        self.radio.speak(4, words(5))
        self.assertEqual([leg.heard for leg in legs], [as_g711(words(5))] * 2)

    def test_packing_that_no_sdp_names_is_told_from_the_length_and_then_sent_too(self):
        need_amr_wb()
        self.answer_with("97")
        frames = convert(pcm_frames(vowel(5)), WIDE)
        medic = self.medic_talks(
            (97, n, 320 * n, write_payload([each], True)) for n, each in enumerate(frames)
        )
        self.assertEqual(self.radio.heard, [frame.data for frame in convert(frames, RADIO)][: len(frames)])
        medic.bye()
        self.peer.legs[DISPATCH].bye()
        self.advance(1)
        dispatch, _ = self.call_with_both()
        self.assertEqual([len(read_payload(each, True).frames) for each in dispatch.heard], [1] * 3)


class NumberingTests(UnusualCase):
    def assertAllHeard(self, sequence, timestamp):
        need_amr_wb()
        self.answer_with("97")
        frames = convert(pcm_frames(vowel(20)), WIDE)
        self.medic_talks(
            (97, sequence(n), timestamp(n), write_payload([each], False)) for n, each in enumerate(frames)
        )
        self.assertIn(len(self.radio.heard) - len(frames), range(3))

    def test_timestamps_that_stand_still(self):
        self.assertAllHeard(lambda n: n, lambda n: 5)

    def test_timestamps_that_count_frames(self):
        self.assertAllHeard(lambda n: n, lambda n: n)

    def test_timestamps_on_a_faster_clock(self):
        self.assertAllHeard(lambda n: n, lambda n: 960 * n)

    def test_sequence_numbers_that_stand_still(self):
        self.assertAllHeard(lambda n: 5, lambda n: 320 * n)

    def test_sequence_numbers_that_go_backwards(self):
        self.assertAllHeard(lambda n: 500 - n, lambda n: 320 * n)

    def test_neither_moves(self):
        self.assertAllHeard(lambda n: 0, lambda n: 0)

    def test_the_call_says_why_a_talker_is_not_heard(self):
        self.medic_talks((18, number, 160 * number, bytes(20)) for number in range(40))
        [call] = self.status.calls()
        self.assertHas(call, talker=MEDIC, no_audio="the talker's RTP has a payload type that was not agreed")


class OrderTests(GroupCase):
    def test_floor_granted_leaves_before_any_floor_taken(self):
        dispatch, medic = self.call_with_both()
        before = len(self.network.sent)
        medic.floor(FloorRequest())
        ports = [each.destination[1] for each in self.network.sent[before:] if each.destination[0] == PEER]
        self.assertEqual(ports[:2], [medic.port + 2, dispatch.port + 2])
        last = [type(leg.floor_messages()[-1]) for leg in (medic, dispatch)]
        self.assertEqual(last, [FloorGranted, FloorTaken])

    def test_an_emergency_that_joins_and_pre_empts_is_not_told_of_the_talker_it_displaced(self):
        _, medic = self.call_with_both()
        medic.bye()
        self.radio.send("talk", 4, talkgroup=101)
        again = self.peer.calls_group(MEDIC, FIRE, emergency=True, floor_control="mc_implicit_request")
        self.advance(0.1)
        self.assertEqual(list(map(type, again.floor_messages())), [FloorGranted])


class LostWorkerTests(GroupCase):
    def test_a_member_who_was_still_ringing_hears_what_is_said_later(self):
        self.say(4, 101, words(5))
        self.advance(0.5)
        [worker] = self.service.media.workers
        worker.engine.stop()
        worker.engine = MediaEngine(self.service.config.media, "iwf", worker.scheduler, worker._wake)
        worker._restore()
        self.advance(0.1)
        legs = [self.peer.pick_up(each) for each in self.peer.take_all("INVITE")]
        self.say(4, 101, words(5, 6))
        self.assertEqual([leg.heard for leg in legs], [as_g711(words(5, 6))] * 2)
