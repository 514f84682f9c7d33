"""Whatever we write, we read back."""

import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import G711
from iwf.codecs.amr_payload import AmrPayload, read_payload, write_payload
from iwf.codecs.wav import read_wav, write_wav
from iwf.media.formats import Codec, SpeechFormat, read_format
from iwf.media.negotiation import FloorParameters
from iwf.rtp.packet import RtpPacket
from iwf.rtp.rtcp import Report, ReportBlock, SenderInfo, read_reports, write_compound
from tests.media.legs import COMFORT, amr
from tests.support.properties import bits, few, octets

flags, words = st.booleans(), bits(32)
blocks = st.builds(
    ReportBlock,
    fraction_lost=bits(8),
    lost=st.integers(-(2**23), 2**23 - 1),
    **dict.fromkeys(("ssrc", "highest_sequence", "jitter", "last_report", "delay_since_report"), words),
)
frames = st.builds(amr, bits(8), st.integers(0, 8)) | st.just(COMFORT)


class PropertyTests(SynchronousTestCase):
    @few
    @given(
        st.builds(
            RtpPacket,
            payload_type=bits(7),
            sequence=bits(16),
            timestamp=words,
            ssrc=words,
            payload=st.binary(),
            marker=flags,
        )
    )
    def test_rtp(self, packet):
        self.assertEqual(RtpPacket.read(packet.write()), packet)

    @few
    @given(
        words,
        st.none() | st.builds(SenderInfo, bits(64), words, words, words),
        st.lists(blocks, max_size=3),
        st.text(),
        flags,
    )
    def test_rtcp(self, ssrc, sender, blocks, name, bye):
        report = Report(ssrc, sender, tuple(blocks))
        self.assertEqual(read_reports(write_compound(report, name, bye)), [report])

    def test_the_lowest_count_of_losses(self):
        block = ReportBlock(ssrc=1, fraction_lost=0, lost=-(2**23), highest_sequence=0, jitter=0)
        self.assertEqual(read_reports(write_compound(Report(2, None, (block,)), ""))[0].blocks, (block,))

    @few
    @given(st.lists(frames, min_size=1, max_size=12), flags, bits(4))
    def test_amr_wb_payload(self, frames, aligned, request):
        payload = write_payload(frames, aligned, request)
        self.assertEqual(read_payload(payload, aligned), AmrPayload(tuple(frames), request))

    @few
    @given(flags, st.none() | st.frozensets(st.integers(0, 8), min_size=1), st.integers(96, 127))
    def test_amr_wb_parameters(self, aligned, modes, payload_type):
        format = SpeechFormat(Codec.AMR_WB, aligned, modes)
        self.assertEqual(read_format(payload_type, format.rtpmap, format.fmtp), format)

    @few
    @given(
        st.builds(
            FloorParameters,
            priority=st.none() | bits(8),
            **dict.fromkeys(("queueing", "granted", "implicit_request"), flags),
            **dict.fromkeys(("ssrc", "floor_ssrc"), st.none() | words),
        )
    )
    def test_floor_parameters(self, parameters):
        self.assertEqual(FloorParameters.read(parameters.fmtp or ""), parameters)

    @few
    @given(st.sampled_from(G711), octets(320))
    def test_g711_is_near_and_loses_nothing_the_second_time(self, law, pcm):
        samples = np.frombuffer(pcm, "<i2")
        once = law.expand(law.compress(samples))
        self.assertTrue((abs(once.astype(int) - samples) <= 8 + abs(samples.astype(int)) / 16).all())
        self.assertEqual(law.expand(law.compress(once)).tolist(), once.tolist())

    @few
    @given(st.lists(octets(320), min_size=1, max_size=3))
    def test_wav(self, frames):
        with tempfile.TemporaryDirectory() as folder:
            write_wav(Path(folder, "a.wav"), frames)
            self.assertEqual(read_wav(Path(folder, "a.wav")), frames)
