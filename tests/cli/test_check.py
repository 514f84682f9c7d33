import json
import re
import socket
import sys
from unittest import mock

from tests.cli.support import CommandCase
from tests.config.support import complete
from tests.interop.processes import LOOPBACK
from tests.support.certificates import EXPIRED, Authority
from tests.support.shared import ROOT


class CheckTests(CommandCase):
    def test_shipped_example_is_valid(self):
        status, output, _ = self.command("check", ROOT / "config/iwf.yaml")
        self.assertEqual(status, 0)
        self.assertIn("iwf.yaml: OK (peers: 1, adapters: 1,", output)

    def test_postgresql_without_its_driver_is_a_fault(self):
        self.iwf.file.write_text(
            f"# First\nstate: postgresql://iwf:hunter2@127.0.0.1/iwf\n{self.iwf.file.read_text()}"
        )
        with mock.patch.dict(sys.modules, psycopg=None):
            status, output, errors = self.command("check", self.iwf.file)
        self.assertEqual((status, output, "hunter2" in errors), (2, "", False))
        self.assertRegex(errors, r"iwf.yaml:2: state: .* install the extra iwf\[postgres\]")

    def test_an_expired_certificate_is_one_warning(self):
        tls = Authority(self.iwf.file.parent).issue("lmr.test", **EXPIRED)
        sip = {"listen": ["udp://127.0.0.1:5060", "tls://127.0.0.1:5061"], "tls": tls}
        self.iwf.file.write_text(complete(f"sip: {json.dumps(sip)}\nadapters: {{}}"))
        status, _, errors = self.command("check", self.iwf.file)
        self.assertEqual((status, errors.count("sip.tls.certificate expired")), (0, 1), errors)

    def test_the_map_has_each_talkgroup_with_its_home_and_patches_and_warnings_keep_the_status(self):
        self.iwf.file.write_text(
            complete("""
                adapters:
                  a: {type: jsonl, listen: tcp://127.0.0.1:0}
                  b: {type: jsonl, listen: tcp://127.0.0.1:0}
                groups:
                  - {id: sip:g@lmr.test, name: FIRE, talkgroups: {b: 7, a: 10}}
                  - {id: sip:h@mcx.test, talkgroups: {a: 9}}
                  - {id: sip:i@lmr.test}
            """)
        )
        status, output, errors = self.command("check", self.iwf.file)
        self.assertEqual(
            output.splitlines()[:5],
            [
                "Name  Adapter  Talkgroup  Group           Homed      Also on",
                "-     a        9          sip:h@mcx.test  at county  -",
                "FIRE  a        10         sip:g@lmr.test  here       b 7",
                "FIRE  b        7          sip:g@lmr.test  here       a 10",
                "-     -        -          sip:i@lmr.test  here       -",
            ],
        )
        self.assertIn("warning: No members are listed for sip:g@lmr.test, ", errors)
        self.assertEqual(status, 0)

    def test_nothing_is_bound_or_written(self):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
            taken.bind((LOOPBACK, self.iwf.sip_port))
            self.assertEqual(self.command("check", self.iwf.file)[0], 0)
        self.assertEqual(list(self.iwf.file.parent.iterdir()), [self.iwf.file])

    def test_every_fault_has_its_file_line_and_key(self):
        file = self.iwf.file
        file.write_text(
            "domain: a.example\nsip: {listen: 'udp://127.0.0.1:1'}\ntimers:\n  rnig: 1\n  t1: soon\n"
        )
        status, output, errors = self.command("check", file)
        self.assertEqual((status, output), (2, ""))
        name = re.escape(str(file))
        self.assertRegex(errors, rf"\A{name}:4: timers\.rnig: .*ring.*\n{name}:5: timers\.t1: .+\n\Z")

    def test_what_is_no_configuration_is_a_fault_and_not_a_traceback(self):
        for content in (b"", b"- a list", b"a: [", b"\xff\xfe\0", b"a: *nowhere", b"[" * 5000, b"? [1]\n: 2"):
            self.iwf.file.write_bytes(content)
            self.assertStops(2, r"\A(\S+iwf\.yaml:\d+: .+\n)+\Z", "check", self.iwf.file)

    def test_unreadable_paths(self):
        for path in (self.folder / "absent.yaml", self.folder):
            self.assertStops(2, rf"\A{re.escape(str(path))}:.+\n\Z", "check", path)

    def test_other_commands_report_faults_alike(self):
        self.iwf.file.write_text("admin: {lisen: x}\n")
        for name in ("run", "status"):
            self.assertStops(2, r"iwf\.yaml:1: admin\.lisen: ", name, self.iwf.file)
