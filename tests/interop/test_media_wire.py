"""Our media, as read by programs that share no code with us."""

import io
import struct
import subprocess
from ipaddress import ip_address
from pathlib import Path
from random import Random

import av
import numpy as np
from scipy.signal import resample_poly
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter.testing import Network
from iwf.codecs.frames import LOST, NO_DATA, RADIO, SID, SILENCE, AcceptedCoding, Coding
from tests.media.legs import ALIGNED, AMR_WB, HERE, PCMA, PCMU, PORT, THERE, Leg
from tests.support.speech import convert, need_amr_wb, need_tool, pcm_frames, spoken, stoi, vowel

SPEECH_BITS = (132, 177, 253, 285, 317, 365, 397, 461, 477)
RAW_IP = 101


def call(format, chunks, network=None, **settings):
    """One burst of PCM from one leg to another, after which both hang up."""
    network = network or Network(latency=0.01, start=1_800_000_000)
    near, far = Leg(network, format, **settings), Leg(network, format, THERE, HERE)
    near.talk(convert(pcm_frames(chunks), near.session.wanted, **settings))
    near.sender.end_burst()
    network.advance(8)
    near.session.close()
    far.session.close()
    return near, far


def storage_frames(payload, aligned):
    """Repacks an RTP payload as in an .awb file, without the help of the code under test."""
    bits = "".join(f"{octet:08b}" for octet in payload)[8 if aligned else 4 :]
    modes, more = [], True
    while more:
        more, mode, bits = bits[0] == "1", int(bits[1:5], 2), bits[8 if aligned else 6 :]
        modes.append(mode)
    for mode in modes:
        size = SPEECH_BITS[mode]
        padded = size + -size % 8
        yield bytes([mode << 3 | 4]) + int(bits[:size].ljust(padded, "0"), 2).to_bytes(padded // 8)
        bits = bits[padded if aligned else size :]


def play_in_ffmpeg(stored):
    with av.open(io.BytesIO(b"#!AMR-WB\n" + b"".join(stored)), format="amr") as file:
        wide = np.concatenate([frame.to_ndarray()[0] for frame in file.decode(audio=0)])
    return [(resample_poly(wide, 1, 2) * 32768).clip(-32768, 32767).astype("<i2").tobytes()]


def pcap(packets):
    records = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, RAW_IP)]
    for packet in packets:
        size = 28 + len(packet.data)
        hosts = ip_address(packet.source[0]).packed + ip_address(packet.destination[0]).packed
        records += [
            struct.pack("<IIII", int(packet.time), int(packet.time % 1 * 1e6), size, size),
            struct.pack("!BBHIBBH", 0x45, 0, size, 0, 64, 17, 0) + hosts,
            struct.pack("!HHHH", packet.source[1], packet.destination[1], size - 20, 0) + packet.data,
        ]
    return b"".join(records)


class IntelligibilityTests(SynchronousTestCase):
    def test_speech_crosses_amr_wb_whole(self):
        need_amr_wb()
        for settings in ({}, {"dtx": True}, {"amr_wb_mode": 2}):
            _, far = call(AMR_WB, spoken(), **settings)
            self.assertGreaterEqual(stoi(spoken(), convert(far.heard, RADIO)), 0.9, settings)

    def test_speech_crosses_g711_whole(self):
        for format in (PCMU, PCMA):
            heard = convert(call(format, spoken())[1].heard, RADIO)
            self.assertEqual(len(heard), len(spoken()))
            self.assertGreaterEqual(stoi(spoken(), heard), 0.99)

    def test_concealment_is_better_than_silence(self):
        need_amr_wb()
        for format in (AMR_WB, PCMU):
            network = Network()
            network.misbehave(Random(1), loss=0.03, duplication=0.05, jitter=0.05)
            _, far = call(format, spoken(), network)
            self.assertGreater(far.counters.packets_lost, 3)
            concealed = convert(far.heard, RADIO)
            pairs = zip(far.heard, concealed, strict=False)
            muted = [SILENCE if received.mode == LOST else played for received, played in pairs]
            self.assertGreater(stoi(spoken(), concealed), max(stoi(spoken(), muted), 0.85))

    def test_ffmpeg_plays_every_mode_in_both_packings(self):
        need_amr_wb()
        for mode in range(9):
            for format, count in ((AMR_WB, 1), (AMR_WB, 3), (ALIGNED, 3)):
                near, _ = call(format, spoken()[:150], amr_wb_mode=mode, frames_per_packet=count)
                stored = [
                    one
                    for sent in near.packets()
                    for one in storage_frames(sent.payload, format.octet_aligned)
                ]
                self.assertEqual([frame[0] >> 3 for frame in stored], [mode] * 151)
                score = stoi(spoken()[:150], play_in_ffmpeg(stored))
                self.assertGreaterEqual(score, 0.9, (mode, format))


class WiresharkTests(SynchronousTestCase):
    def setUp(self):
        need_tool("tshark")

    def dissect(self, packets, *fields, aligned=False):
        """A row for each packet. None may draw a remark from tshark."""
        path = Path(self.mktemp())
        path.write_bytes(pcap(packets))
        packing = "octet aligned" if aligned else "BW-efficient"
        command = ["tshark", "-n", "-r", path, "-T", "fields", "-d", "rtp.pt==97,amr"]
        command += ["-d", f"udp.port=={PORT},rtp", "-d", f"udp.port=={PORT + 1},rtcp"]
        command += ["-o", "amr.mode:Wideband AMR", "-o", f"amr.encoding.version:RFC 3267 {packing}"]
        command += [f"-e{field}" for field in ("_ws.expert.message", "_ws.malformed", *fields)]
        output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
        rows = [line.split("\t") for line in output.splitlines()]
        self.assertEqual([row[:2] for row in rows], [["", ""]] * len(packets))
        return [row[2:] for row in rows]

    def test_amr_wb_in_every_mode_with_dtx(self):
        need_amr_wb()
        chunks = vowel(10) + [SILENCE] * 30 + vowel(5)
        for format in (AMR_WB, ALIGNED):
            packets, modes = [], []
            for mode in range(9):
                for count in (1, 4):
                    near, _ = call(format, chunks, amr_wb_mode=mode, frames_per_packet=count, dtx=True)
                    packets += near.datagrams()
                    coded = convert(
                        pcm_frames(chunks), AcceptedCoding(Coding.AMR_WB), amr_wb_mode=mode, dtx=True
                    )
                    modes += [frame.mode for frame in coded if frame.mode != NO_DATA]
            rows = self.dissect(packets, "amr.wb.cmr", "amr.wb.toc.ft", aligned=format.octet_aligned)
            self.assertEqual({row[0] for row in rows}, {"15"})
            self.assertEqual([int(mode) for row in rows for mode in row[1].split(",")], modes)
            self.assertIn(SID, modes)

    def test_g711(self):
        near, _ = call(PCMA, vowel(2))
        rows = self.dissect(near.datagrams(), "rtp.p_type", "rtp.marker", "rtp.ssrc")
        self.assertEqual([(row[0], int(row[2], 16)) for row in rows], [("8", near.sender.ssrc)] * 2)
        self.assertEqual([row[1] in ("1", "True") for row in rows], [True, False])

    def test_reports_and_bye(self):
        network = Network(latency=0.01, start=1_800_000_000)
        network.lose(lambda packet: 0.1 < packet.time - 1_800_000_000 < 1, times=2)
        near, far = call(PCMU, vowel(50), network)
        fields = ("rtcp.pt", "rtcp.sdes.text", "rtcp.sender.packetcount", "rtcp.ssrc.cum_nr")
        sent, answered = (self.dissect(leg.datagrams(PORT + 1), *fields) for leg in (near, far))
        self.assertEqual(sent[0], ["200,202", "iwf@example.org", "50", ""])
        self.assertEqual(answered[0], ["201,202", "iwf@example.org", "", "2"])
        self.assertEqual(answered[-1][0], "201,202,203")


if __name__ == "__main__":
    for name, format, settings in [
        *((f"AMR-WB mode {n}", AMR_WB, {"amr_wb_mode": n}) for n in (8, 2, 0)),
        ("G.711", PCMU, {}),
    ]:
        print(f"{name:16}{stoi(spoken(), convert(call(format, spoken(), **settings)[1].heard, RADIO)):.3f}")
