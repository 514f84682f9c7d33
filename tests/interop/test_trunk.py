"""Full SUIDs, an adapter's peers and kept messages, in the real process, its commands and Chromium."""

import json
import os
import re
from unittest.mock import patch

from playwright.sync_api import expect

from tests.cli.support import CommandCase
from tests.interop.browser import PHONE
from tests.interop.iwf_process import Iwf
from tests.interop.postgres import shared_server
from tests.interop.processes import IWF
from tests.interop.test_console import OPERATOR, WithConsole, with_tokens
from tests.support.shared import ROOT
from tests.support.trunk import LADDER, SGID, SUID, add_trunk
from tests.support.world import FIRE, OPS


class TrunkTests(WithConsole, CommandCase):
    def setUp(self):
        super().setUp()
        package = self.folder / "trunk-1.dist-info"
        package.mkdir()
        (package / "METADATA").write_text("Metadata-Version: 2.1\nName: trunk\nVersion: 1\n")
        (package / "entry_points.txt").write_text(
            "[iwf.adapters]\ntrunk = tests.interop.trunk_plugin:EventfulAdapter\n"
        )
        paths = filter(None, [str(self.folder), str(ROOT), os.environ.get("PYTHONPATH")])
        self.enterContext(patch.dict(os.environ, PYTHONPATH=os.pathsep.join(paths), IWF_TOKEN=""))
        self.config = with_tokens(self.ports)
        add_trunk(self.config)

    def start(self):
        self.iwf = Iwf(self, self.config).launch("--log-format", "json")
        self.until_written(self.iwf.process, "Serving SIP")
        return self.until("the alert is listed", lambda: json.loads(self.does("status", "--json"))["alerts"])

    def does(self, name, *arguments):
        status, output, errors = self.command(name, self.iwf.file, *arguments)
        self.assertEqual(status, 0, errors)
        return output

    def test_check_prints_notes_and_succeeds(self):
        output = self.complete("check", IWF, "check", Iwf(self, self.config).file).output
        self.assertRegex(output, rf"trunk +{SGID} +{FIRE}")
        self.assertEqual(
            [line for line in output.splitlines() if line.startswith("note: ")],
            [
                "note: Adapter trunk: its emergency alarm is not known",
                f"note: Adapter trunk carries no alerts, so those in {FIRE}, {OPS} do not reach its radios,"
                " though emergency calls do",
            ],
        )

    def test_commands(self):
        [alert] = self.start()
        self.assertEqual((alert["unit"], alert["talkgroup"]), (str(SUID), SGID))
        tables = self.does("status")
        self.assertRegex(tables, rf"{LADDER} +{SUID} +{FIRE} +{SGID} ")
        self.assertRegex(tables, r"(?s)Adapters' peers: 2\n.*trunk +north +up.*trunk +south +DOWN +no answer")
        self.assertStops(1, "no such alert", "cancel", self.iwf.file, "--unit", SUID + 1)
        self.assertIn(f"(unit {SUID})", self.does("cancel", "--unit", hex(SUID), "--group", hex(SGID)))
        [entry] = json.loads(self.does("history", "--event", "alert-raised", "--format", "json"))
        self.assertEqual(entry["detail"]["unit"], str(SUID))
        self.assertIn("\n    | emergency:1\n", self.does("history", "--event", "message-kept"))
        self.iwf.stop()
        self.assertIn(f'"unit": "{SUID}"', self.iwf.process.errors)
        self.assertNotIn("hunter2", self.iwf.process.errors)

    def test_postgresql_keeps_the_number_through_a_restart(self):
        self.config.update(state=shared_server().url, shard=f"trunk-{self.ports.take()}-{os.getpid()}")
        [before] = self.start()
        self.iwf.stop()
        self.config["users"][-2]["unit"] = 5
        [after] = self.start()
        self.assertEqual((after["id"], after["unit"]), (before["id"], str(SUID)))
        self.iwf.stop()
        entries = json.loads(self.does("history", "--event", "alert-raised", "--format", "json"))
        self.assertEqual({entry["detail"]["unit"] for entry in entries}, {str(SUID)})

    def test_console(self):
        self.start()
        console = self.browse(viewport=PHONE).open(OPERATOR)
        for fact in (f"unit {SUID} on trunk", f"talkgroup {SGID}"):
            self.shows("#emergencies", fact)
        links = console.rows("links")
        expect(links.filter(has_text="trunk adapter")).to_contain_text("A peer is down")
        expect(links.filter(has_text="north peer of trunk")).to_contain_text("Up")
        expect(links.filter(has_text="south peer of trunk")).to_contain_text(
            re.compile("Down since .*no answer")
        )
        self.shows("#summary", "2 links down")  # The other is the `jsonl` adapter, which has no client.

        self.page.locator("#history-search").fill("alert-raised")
        self.shows("#history", f"unit {SUID}")
        self.page.locator("#history-search").fill("message-kept")
        expect(console.rows("history")).to_have_count(1)
        self.page.locator("#history summary").click()
        message = self.page.locator("#history details[open] pre")
        expect(message).to_contain_text("Subject: <b>alarm</b>")
        expect(message).not_to_contain_text("hunter2")
        expect(self.page.locator("#ladder")).to_be_hidden()
        self.assertEqual(console.overflowing(), [])

        console.button("Cancel alert", "#emergencies").click()
        self.shows("#confirm", f"unit {SUID}")
        console.confirm("The alert is cancelled")
