"""Speech between the radios of two real IWFs, each the other's MCPTT peer."""

from scipy.signal import correlate
from twisted.logger import Logger

from iwf.codecs.wav import read_wav, write_wav
from tests.interop.capture import Capture
from tests.interop.iwf_process import Iwf, configuration
from tests.interop.processes import IWF, ProcessCase
from tests.support.speech import need_amr_wb, samples, spoken, stoi
from tests.support.world import FIRE, NURSE

_log = Logger()


def mirrored(ports, near):
    """An IWF for the domain of the peer of `near`. Its unit 8 is NURSE, and FIRE is talkgroup 9."""
    far = configuration(ports)
    far["domain"] = "mcptt.example.org"
    far["peers"]["county"] = {"domains": [near["domain"]], "next_hop": near["sip"]["listen"]}
    far["sip"]["listen"] = near["peers"]["county"]["next_hop"]
    del far["adapters"]["radio"]["fallback_user"]
    far["users"] = [{"id": NURSE, "adapter": "radio", "unit": 8, "profile": "crew"}]
    far["groups"] = [{"id": FIRE, "talkgroups": {"radio": 9}, "members": [NURSE]}]
    return far


def margins(source, heard):
    """How much was heard before the source's first sample, and after its last. Less than none is a loss."""
    before = int(abs(correlate(heard, source)).argmax()) - len(source) + 1
    return before, len(heard) - len(source) - before


class TwoIwfs(ProcessCase):
    def cross(self, name, speaker, listener):
        """Each party is (IWF, unit, talkgroup)."""
        source, recording = self.folder / "source.wav", self.folder / f"{name}.wav"
        write_wav(source, spoken())
        listening = self.spawn("listen", *self.command("listen", recording, *listener))
        self.until_written(listening, "Listening")
        self.complete("talk", *self.command("talk", source, *speaker))
        self.assertEqual(listening.wait(), 0, listening.errors)
        heard = read_wav(recording)
        score = stoi(spoken(), heard)
        before, after = margins(samples(spoken()), samples(heard))
        figures = f"{name}: {len(spoken())} frames sent, {len(heard)} heard, STOI {score:.3f}, "
        figures += f"{before} samples to spare at the start and {after} at the end"
        _log.info("{figures}", figures=figures)
        self.assertGreaterEqual(score, 0.9, figures)
        self.assertGreaterEqual(min(before, after), 0, figures)

    def command(self, name, file, iwf, unit, talkgroup):
        return IWF, name, iwf.file, file, "--unit", unit, "--talkgroup", talkgroup

    def test_speech_crosses_each_way_whole_and_intelligible(self):
        need_amr_wb()
        config = configuration(self.ports)
        config["groups"][0]["affiliated"] = []
        near, far = (
            Iwf(self, config, "near").launch(),
            Iwf(self, mirrored(self.ports, config), "far").launch(),
        )
        capture = Capture(self, [near, far])
        near.connect()
        far.connect()
        capture.started()
        self.cross("from-the-controller", (near, 4, 101), (far, 8, 9))
        self.cross("to-the-controller", (far, 8, 9), (near, 4, 101))
        far.stop()
        near.stop()
        seen = capture.judge()
        self.assertTrue(all(seen[kind] for kind in ("sip", "xml", "rtcp", "floor")), seen)
        self.assertEqual(seen["amr_wb"], seen["rtp"])
        self.assertGreaterEqual(seen["rtp"], 2 * len(spoken()))
