"""Spoken words through the whole service in AMR-WB, with FFmpeg as the MCPTT side's decoder."""

from iwf.codecs.amr_payload import write_payload
from iwf.codecs.frames import AcceptedCoding, Coding
from iwf.model.floor import FloorIdle, FloorRelease, FloorTaken
from tests.group.case import GRANTING, GroupCase
from tests.interop.test_media_wire import play_in_ffmpeg, storage_frames
from tests.support.speech import convert, need_amr_wb, pcm_frames, spoken, stoi
from tests.support.world import DISPATCH, ENGINE, FIRE, MEDIC, OPS

SLOW = 0.7


class WholeSpeechTests(GroupCase):
    """Each conversion to or from AMR-WB adds one frame, for the codec's delay."""

    def setUp(self):
        need_amr_wb()
        self.encoded = convert(pcm_frames(spoken()), AcceptedCoding(Coding.AMR_WB))
        self.payloads = [write_payload([frame], octet_aligned=False) for frame in self.encoded]
        super().setUp()

    def assertMcpttHeardItAll(self, leg):
        self.assertEqual(len(leg.heard), len(spoken()) + 1)
        self.assertEqual(leg.heard, self.payloads)
        played = play_in_ffmpeg(frame for payload in leg.heard for frame in storage_frames(payload, False))
        self.assertGreaterEqual(stoi(spoken(), played), 0.9)

    def assertRadiosHeardItAll(self):
        self.assertEqual((len(self.radio.heard), self.kinds()), (len(spoken()) + 2, ["talk", "release"]))
        self.assertGreaterEqual(stoi(spoken(), self.radio.heard), 0.9)

    def test_from_a_radio_to_a_slow_controller(self):
        self.peer.takes_calls(delay=SLOW, codec="AMR-WB", floor_control=GRANTING)
        self.say(4, 202, spoken())
        self.advance(1)
        self.assertMcpttHeardItAll(self.peer.legs[OPS])

    def test_from_a_radio_to_slow_members(self):
        self.peer.takes_calls(delay=SLOW, codec="AMR-WB")
        self.say(4, 101, spoken())
        self.advance(1)
        for member in (DISPATCH, MEDIC):
            self.assertMcpttHeardItAll(self.peer.legs[member])

    def test_from_a_member_to_slow_radios_and_a_slow_member(self):
        self.restart(lambda config: config["adapters"]["radio"].update(lead_in=SLOW))
        self.peer.takes_calls(delay=SLOW, codec="AMR-WB")
        leg = self.peer.calls_group(MEDIC, FIRE, codec="AMR-WB", floor_control=GRANTING)
        leg.speak(self.payloads)
        leg.floor(FloorRelease())
        self.advance(1.5)
        self.assertRadiosHeardItAll()
        self.assertMcpttHeardItAll(self.peer.legs[DISPATCH])

    def test_from_a_controller_to_the_radios(self):
        leg = self.peer.invites(ENGINE, OPS, MEDIC, codec="AMR-WB")
        leg.floor(FloorTaken(user=MEDIC))
        leg.speak(self.payloads)
        leg.floor(FloorIdle())
        self.advance(1)
        self.assertRadiosHeardItAll()
