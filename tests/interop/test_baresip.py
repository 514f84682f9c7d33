"""Debian's baresip and the `sip` adapter of the real service, set up as in docs/sip.md."""

from iwf.codecs.wav import read_wav, write_wav
from tests.analog.tones import silence
from tests.interop.iwf_process import Iwf, configuration
from tests.interop.processes import IWF, LOOPBACK, ProcessCase
from tests.interop.sipp import is_bound
from tests.interop.test_analog_speech import report
from tests.support.speech import need_tool, spoken, stoi

PASSWORD = "correct-horse-battery"
DESK = "sip:desk@lmr.example.org"

# Its sound comes from a file and goes to one. It looks up no name, and is given no real name server.
CONFIG = """\
sip_listen {host}:{sip}
net_interface {host}
dns_server {host}:{unused}
rtp_ports {rtp}-{last_rtp}
audio_source aufile,{folder}/said.wav
audio_player aubridge,nowhere
audio_alert aubridge,nowhere
snd_path {folder}
module_path /usr/lib/baresip/modules
module g711.so
module aufile.so
module aubridge.so
module sndfile.so
module_tmp account.so
module_app menu.so
"""


class BaresipTests(ProcessCase):
    def setUp(self):
        need_tool("baresip")
        super().setUp()
        self.bridge_port, self.phone_port = self.ports.take(), self.ports.take(2)

    def serve(self, **keys):
        config, rtp = configuration(self.ports), self.ports.take(8)
        config["adapters"]["bridge"] = {
            "type": "sip",
            "listen": f"udp://{LOOPBACK}:{self.bridge_port}",
            "talkgroup": 1,
            "ports": f"{rtp}-{rtp + 7}",
            "max_calls": 2,
            **keys,
        }
        config["users"].append({"id": DESK, "adapter": "bridge", "unit": 21, "profile": "crew"})
        talkgroups = {"radio": 9, "bridge": 1}
        config["groups"] = [
            {"id": "sip:yard@lmr.example.org", "talkgroups": talkgroups, "members": ["sip:*@lmr.example.org"]}
        ]
        self.iwf = Iwf(self, config).launch()
        self.until_written(self.iwf.process, "Serving SIP")

    def baresip(self, account, *options, says=()):
        rtp = self.ports.take(8)
        ports = {"sip": self.phone_port, "unused": self.ports.take(), "rtp": rtp, "last_rtp": rtp + 7}
        (self.folder / "config").write_text(CONFIG.format(host=LOOPBACK, folder=self.folder, **ports))
        (self.folder / "accounts").write_text(f"<sip:desk@{LOOPBACK}>;regint=0;{account}\n")
        # It hangs up at the end of its file.
        write_wav(self.folder / "said.wav", [*silence(50), *says, *silence(3000)])
        return self.spawn("baresip", "baresip", "-4", "-f", self.folder, "-t", 90, *options)

    def dial(self, account, **options):
        return self.baresip(account, "-e", f"/dial sip:1@{LOOPBACK}:{self.bridge_port}", **options)

    def bridge(self):
        return next(row for row in self.iwf.get("adapters") if row["name"] == "bridge")

    def radio(self, name, file, *options):
        return name, IWF, name, self.iwf.file, file, "--talkgroup", 9, "--unit", 4, *options

    def assertIntelligible(self, name, heard):
        score = stoi(spoken(), heard)
        report(f"STOI {name}", f"{score:.3f}")
        self.assertGreaterEqual(score, 0.8)

    def test_it_calls_with_digest_and_speech_crosses_both_ways(self):
        self.serve(callers={"desk": {"password": PASSWORD, "role": "phone", "unit": 21}})
        listening = self.spawn(*self.radio("listen", "heard.wav"))
        self.until_written(listening, "Listening")
        phone = self.dial(f"auth_pass={PASSWORD}", says=spoken())
        self.assertEqual(listening.wait(), 0, listening.errors + phone.output)
        self.assertIntelligible("from baresip", read_wav(self.folder / "heard.wav"))
        self.assertEqual(self.bridge()["counters"]["challenges"], 1)

        write_wav(self.folder / "reply.wav", [*spoken(), *silence(50)])
        self.complete(*self.radio("talk", "reply.wav"))
        phone.stop()
        self.until("the call is over", lambda: not self.bridge()["up"])
        [recording] = self.folder.glob("dump-*-dec.wav")
        self.assertIntelligible("to baresip", read_wav(recording))
        self.assertEqual({"bad-packets", "strangers", "calls-lost"} & self.bridge()["counters"].keys(), set())
        self.iwf.stop()

    def test_a_wrong_password_is_refused(self):
        self.serve(callers={"desk": {"password": PASSWORD, "role": "phone"}})
        self.dial("auth_pass=guess")
        self.until("it is refused", lambda: self.bridge()["counters"].get("wrong-passwords"))
        self.assertFalse(self.bridge()["up"])

    def test_it_is_called_and_is_called_again_after_it_was_killed(self):
        self.serve(call=f"sip:desk@{LOOPBACK}:{self.phone_port}", probe_interval=2, codec="PCMA")
        for calls in (1, 2):
            phone = self.baresip("answermode=auto")
            self.until("baresip listens", lambda: is_bound(LOOPBACK, self.phone_port, "udp"))
            self.until("it is called", lambda calls=calls: self.bridge()["counters"].get("calls") == calls)
            self.assertTrue(self.bridge()["up"])
            phone.kill()
        self.iwf.stop()
