import json
import re
import signal
import socket

from tests.cli.support import CommandCase
from tests.interop.iwf_process import Iwf, configuration
from tests.interop.processes import LOOPBACK, PATIENCE
from tests.support.world import ENGINE, OPS


class RunTests(CommandCase):
    def peer(self, port):
        peer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.addCleanup(peer.close)
        peer.bind((LOOPBACK, port))
        peer.settimeout(PATIENCE)
        return peer

    def alert(self, *options):
        """Start the service, and have it deliver an alert. Returns the Call-ID."""
        peer = self.peer(self.iwf.next_hop_port)
        radio = self.iwf.launch(*options).connect()
        radio.send("alert", 4, talkgroup=202)
        request, source = peer.recvfrom(65536)
        copied = re.findall(rb"(?m)^(?:Via|From|To|Call-ID|CSeq):.*\n", request)
        peer.sendto(b"".join([b"SIP/2.0 200 OK\r\n", *copied, b"Content-Length: 0\r\n\r\n"]), source)
        self.assertTrue(radio.result("alert")["ok"])
        return re.search(rb"Call-ID: (\S+)", request)[1].decode()

    def assertCannotStart(self, iwf, complaint):
        process = iwf.launch().process
        self.assertEqual(process.wait(), 1)
        self.assertRegex(process.errors, rf"\Aiwf: .*{complaint}.*\n\Z")

    def test_port_taken(self):
        self.peer(self.iwf.sip_port)
        self.assertCannotStart(self.iwf, f"cannot listen on {LOOPBACK} port {self.iwf.sip_port}: ")

    def test_state_file_in_use(self):
        self.iwf.launch().connect()
        state = self.iwf.file.with_name("iwf.db")
        second = Iwf(self, {**configuration(self.ports), "state": str(state)}, "second")
        self.assertCannotStart(second, r"iwf\.db.* another")
        self.assertEqual(self.iwf.alerts(), [])

    def test_text_log_and_signals(self):
        """SIGHUP leaves it serving, and SIGTERM ends it with status 0."""
        call_id, process = self.alert(), self.iwf.process
        process.send(signal.SIGHUP)
        self.until_written(process, "reloaded")
        self.assertEqual(len(self.iwf.alerts()), 1)
        self.assertEqual(process.stop(signal.SIGTERM), 0)
        self.assertRegex(process.errors, r"\A(\d{4}-\d\d-\d\dT\S+ (info |warn ) .+\n)+\Z")
        self.assertIn(f" call_id={call_id} user={ENGINE} group={OPS}\n", process.errors)
        self.assertIn(" Stopping\n", process.errors)

    def test_json_log_at_debug_level(self):
        call_id = self.alert("--log-format", "json", "--log-level", "debug")
        self.assertEqual(self.iwf.process.stop(signal.SIGINT), 0)
        lines = [json.loads(line) for line in self.iwf.process.errors.splitlines()]
        ours = [
            (it["level"], it.get("user"), it.get("group")) for it in lines if it.get("call_id") == call_id
        ]
        self.assertIn(("info", ENGINE, OPS), ours)
        self.assertIn(("debug", None, None), ours)
