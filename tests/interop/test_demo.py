import json
import os
import re
import signal
import sys
from http.client import HTTPConnection
from importlib.util import find_spec

from iwf.codecs.wav import read_wav
from tests.interop.iwf_process import Radio
from tests.interop.processes import IWF, LOOPBACK, PATIENCE, ProcessCase
from tests.support.speech import loudness

DEAF_RADIO = """
import sys
from iwf.cli import main
from iwf.simulator import radio, waiting
waiting.PATIENCE = 0.1
radio.RadioSystem.lineReceived = lambda self, line: None
sys.exit(main(["demo"]))
"""
NO_VOCODER = """
import sys
from iwf.cli import main
from iwf.simulator import demo
sys.modules["blip25_vocoder"] = None
# Shorter words make a quicker test.
voice = demo.voice
demo.voice = lambda *arguments: voice(*arguments)[:10]
sys.exit(main(["demo"]))
"""
HURRIED = """
import sys
from iwf.cli import main
from iwf.simulator import demo
from iwf.simulator.traffic import BackgroundTraffic
demo._PING_INTERVAL /= 10
wait = BackgroundTraffic._wait
BackgroundTraffic._wait = lambda self, seconds: wait(self, seconds / 10)
sys.exit(main(["demo", "--wav", "heard", "--stay"]))
"""


class Meddler:
    """An operator who cancels every alert and ends every call, with what the demo has printed."""

    def __init__(self, output):
        self._port = int(re.search(r"console is at http://127.0.0.1:(\d+)/", output)[1])
        self._token = re.search(r"the token (\S+)", output)[1]
        self.seen = {}

    def meddle(self):
        for name, action in (("alerts", "cancel"), ("calls", "end"), ("undelivered", "dismiss")):
            for row in self._ask("GET", name):
                if self._ask("POST", f"{name}/{row['id']}/{action}", "{}").get("ok"):
                    self.seen.setdefault((name, row.get("group")), []).append(row)

    def heard_from_repeater(self):
        return next(row for row in self._ask("GET", "adapters") if row["type"] == "dmr")["counters"][
            "packets-received"
        ]

    def _ask(self, method, path, body=None):
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"}
        connection = HTTPConnection(LOOPBACK, self._port, timeout=PATIENCE)
        try:
            connection.request(method, f"/api/v1/{path}", body, headers)
            return json.load(connection.getresponse())
        finally:
            connection.close()


class DemoTests(ProcessCase):
    def test_it_ends_by_itself_and_leaves_no_files_and_needs_no_vocoder(self):
        environment = {**os.environ, "TMPDIR": str(self.folder)}
        demo = self.complete("demo", sys.executable, "-c", NO_VOCODER, env=environment)
        self.assertIn("The dispatcher hears no speech, because no vocoder is installed for IMBE", demo.output)
        self.assertNotIn("IMBE speech", demo.output)
        self.assertTrue(demo.output.endswith("\nEvery step happened.\n"), demo.output)
        self.assertEqual([path for path in self.folder.iterdir() if path.stem != demo.name], [])

    def test_story_recordings_and_staying_up(self):
        demo = self.spawn("demo", sys.executable, "-c", HURRIED)
        self.until_written(demo, "Press Ctrl-C")
        states = "MEA 3.*MEA 4.*MEA 1.*MEPP 2.*MEPP 3.*MEPP 1.*MEG 2.*MEG 1.*acknowledgement CSBK"
        self.assertRegex(demo.output, f"(?s){states}")
        said = "speech" if find_spec("blip25_vocoder") else "s[a-z]+"
        issi = rf"ISSI call \+emergency.*INVITE emergency=true.*Taken \(trooper9\).*IMBE {said}.*RTP.*MEG 1"
        self.assertRegex(demo.output, f"(?s){issi}")
        text = "TMS text.*short data.*dispatcher reads .Route 9.*radio shows .Take route 12.*delivery report"
        self.assertRegex(demo.output, f"(?s){text}")
        self.assertEqual(demo.output.count("acknowledgement CSBK"), 1)
        for side in ("radio", "dispatcher"):
            self.assertGreater(loudness(read_wav(self.folder / f"heard/{side}-heard.wav")), 500)
        self.traffic_outlasts_an_operator(demo)
        line, port = re.search(r"echo '(.*)' \| nc \S+ (\d+)", demo.output).groups()
        request = json.loads(line)
        Radio(self, int(port)).do(request.pop("type"), **request)
        self.assertEqual((demo.stop(signal.SIGINT), demo.errors), (0, ""))

    def traffic_outlasts_an_operator(self, demo):
        operator = Meddler(demo.output)
        packets = operator.heard_from_repeater()
        fire, ems, ops = "sip:fire@lmr.example.org", "sip:ems@lmr.example.org", "sip:ops@mcptt.example.org"
        wanted = {("alerts", ops): 1, ("alerts", ems): 1, ("undelivered", fire): 1}
        wanted |= {("calls", fire): 2, ("calls", ems): 1, ("calls", None): 1}
        self.until(
            "each kind of traffic is cut short, and a group talks again",
            lambda: (
                operator.meddle() or all(len(operator.seen.get(key, ())) >= n for key, n in wanted.items())
            ),
        )
        self.until("the DMR repeater keeps its link up", lambda: operator.heard_from_repeater() > packets)
        self.assertAlmostEqual(operator.seen["alerts", ops][0]["lat"], 38.9, places=1)
        self.assertTrue(demo.output.endswith("Press Ctrl-C to stop.\n"))

    def test_step_that_does_not_happen(self):
        demo = self.spawn("demo", sys.executable, "-c", DEAF_RADIO)
        self.assertEqual((demo.wait(), demo.errors), (1, "iwf: this step did not happen: alert succeeds\n"))
        self.assertNotIn("Every step happened", demo.output)

    def test_interruption_is_not_success(self):
        demo = self.spawn("demo", IWF, "demo")
        self.until_written(demo, "1. A firefighter")
        self.assertEqual((demo.stop(signal.SIGINT), demo.errors), (1, "iwf: the demo was interrupted\n"))
