"""Spoken words between a DMR repeater and an AMR-WB leg, with FFmpeg as the MCPTT side's decoder."""

from contextlib import closing

from iwf.adapter import Voice
from iwf.codecs.amr_payload import write_payload
from iwf.codecs.frames import AcceptedCoding, Coding
from iwf.model.floor import FloorRelease
from tests.dmr.peers import call
from tests.dmr.world import GRANTING, OPS_TALKGROUP, DmrWorldCase, need_vocoder
from tests.interop.test_media_wire import play_in_ffmpeg, storage_frames
from tests.support.speech import convert, need_amr_wb, pcm_frames, spoken, stoi
from tests.support.world import FIRE, MEDIC, OPS

INTELLIGIBLE = 0.8


def radio_vocoder():
    # Imported here because the package is an extra, without which these tests are skipped.
    from iwf_blip25 import Blip25Vocoder

    return closing(Blip25Vocoder(Voice.AMBE2))


class DmrSpeechTests(DmrWorldCase):
    def setUp(self):
        need_amr_wb()
        need_vocoder()
        super().setUp()

    def intelligibility_at_mcptt(self, first_packet):
        with radio_vocoder() as vocoder:
            frames = [vocoder.encode(pcm) for pcm in spoken()]
        self.peer.takes_calls(delay=0.7, codec="AMR-WB", floor_control=GRANTING)
        self.advance(self.site.play(call(5001, OPS_TALKGROUP, frames)[first_packet:]) + 2)
        payloads = self.peer.legs[OPS].heard
        return stoi(
            spoken(), play_in_ffmpeg(frame for each in payloads for frame in storage_frames(each, False))
        )

    def intelligibility_at_the_radio(self):
        encoded = convert(pcm_frames(spoken()), AcceptedCoding(Coding.AMR_WB))
        self.peer.takes_calls(codec="AMR-WB")
        leg = self.peer.calls_group(MEDIC, FIRE, codec="AMR-WB", floor_control=GRANTING)
        leg.speak([write_payload([frame], octet_aligned=False) for frame in encoded])
        leg.floor(FloorRelease())
        self.advance(1.5)
        (heard,) = self.site.calls
        with radio_vocoder() as vocoder:
            return stoi(spoken(), [vocoder.decode(frame) for frame in heard.frames])

    def test_from_a_radio_to_mcptt(self):
        self.assertGreaterEqual(self.intelligibility_at_mcptt(first_packet=0), INTELLIGIBLE)

    def test_from_a_radio_whose_header_is_lost(self):
        self.assertGreaterEqual(self.intelligibility_at_mcptt(first_packet=1), INTELLIGIBLE)

    def test_from_mcptt_to_a_radio(self):
        self.assertGreaterEqual(self.intelligibility_at_the_radio(), INTELLIGIBLE)
