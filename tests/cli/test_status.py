import json
import os
from types import SimpleNamespace
from unittest.mock import patch

from tests.admin.support import ApiCase
from tests.cli.support import CommandCase
from tests.interop.iwf_process import Iwf
from tests.support.world import ENGINE, FIRE, OPS


class StatusTests(CommandCase):
    def test_tables_and_json(self):
        self.config["users"][0]["org"] = "[red]Fire\u202e"
        self.iwf = Iwf(self, self.config)
        radio = self.iwf.launch().connect()
        radio.send("alert", 4, talkgroup=202, lat=1.5, lon=2.5)
        radio.send("emergency", 1, talkgroup=101)
        self.until("both are listed", lambda: self.iwf.alerts() and self.iwf.group(FIRE)["emergency"])
        status, tables, _ = self.command("status", self.iwf.file)
        self.assertEqual(status, 0)
        self.assertRegex(tables, r"\Aiwf \S+ for lmr.example.org.*: serving, up \d+.*s\n\nAlerts: 1\n")
        self.assertRegex(
            tables, rf"{ENGINE} +4 +\[red\]Fire\\u202e +{OPS} +202 +.* 1\.50000, 2\.50000 +MEA 2: "
        )
        self.assertRegex(
            tables, rf"(?s)peril: 1\n.*{FIRE} +101 on radio +MEG 2: .*Peers: 1\n.*radio +jsonl +up"
        )

        with patch.dict(os.environ, FORCE_COLOR="1", TERM="xterm", COLUMNS="60"):
            self.assertRegex(self.command("status", self.iwf.file)[1], rf"user .*{ENGINE} *\n.*unit .*4 *\n")

        status, text, _ = self.command("status", self.iwf.file, "--json")
        lists = json.loads(text)
        self.assertEqual((status, lists["health"]["serving"]), (0, True))
        for name in ("alerts", "adapters"):
            self.assertEqual(lists[name], self.iwf.get(name))

    def test_service_not_running(self):
        self.assertStops(1, r"\Aiwf: no IWF answers at .*; is it running\?\n\Z", "status", self.iwf.file)

    def test_no_admin_port(self):
        del self.config["admin"]
        self.assertStops(2, "needs admin.listen", "status", Iwf(self, self.config).file)

    def test_cancel_must_say_what(self):
        for arguments in (
            [],
            ["--group", FIRE],
            ["--end-emergency"],
            ["--user", ""],
            ["--call", "c", "--group", "1"],
        ):
            self.assertStops(2, r"\Aiwf: ", "cancel", self.iwf.file, *arguments)


class BacklogTests(ApiCase):
    command = CommandCase.command

    def configure(self, config):
        super().configure(config)
        config["groups"][0]["affiliated"] = [f"sip:m{each}@mcptt.example.org" for each in range(20)]

    def test_many_notifications_are_summed_up_and_every_alert_is_listed(self):
        self.peer.accepts("MESSAGE", 500)
        for unit in range(2000, 2003):
            self.radio.send("alert", unit, talkgroup=101)
        self.advance(6)
        client = SimpleNamespace(service=self.get("service"), rows=self.get)
        with patch("iwf.cli.status.ApiClient", return_value=client):
            _, tables, _ = self.command("status", "iwf.yaml")
        self.assertRegex(tables, r"(?s)Undelivered: 63\n(.*? alert +sip:200\d@){3}.*failed so far: 60\n")
        self.assertRegex(tables, rf"{FIRE} +60 +sip:2000@.* and 1 more +sip:m0@.* and 18 more +6s")
        self.assertLess(len(tables.splitlines()), 50)
