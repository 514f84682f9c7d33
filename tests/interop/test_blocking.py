"""A lost radio is blocked from the command line and from the console, against the real process."""

import os
import signal
import sys

import yaml
from playwright.sync_api import expect

from tests.admin.support import TOKENS
from tests.cli.support import Keyboard
from tests.interop.browser import PHONE
from tests.interop.iwf_process import Iwf, Radio, port_of
from tests.interop.postgres import shared_server
from tests.interop.processes import LOOPBACK, ProcessCase
from tests.interop.test_commands import ServiceCase
from tests.interop.test_console import MARKUP, OPERATOR, WithConsole, with_tokens
from tests.support.world import ENGINE

BLOCKED = "the radio is blocked"


class CommandTests(ServiceCase):
    def test_block_and_unblock(self):
        self.config["users"][0]["name"] = "Engine 4"
        self.start(tokens=TOKENS)
        self.radio.do("alert", 4, talkgroup=102)
        self.fails(2, "operator's token", "block", "--unit", 4, "--as", "wall")
        self.patch(sys, "stdin", Keyboard("\ny\n"))
        self.fails(
            1, r"As alice, block Engine 4 \(unit 4 on radio\)\?.*nothing was done", "block", "--unit", 4
        )
        self.assertEqual(self.state("blocked"), [])
        self.assertIn("Note: its alert stands.", self.does("block", "--unit", 4))
        self.assertIn("unit 7001 on radio (it has no entry)", self.does("block", "--unit", 7001, "--yes"))
        self.assertEqual(self.radio.ask("alert_cancel", 4, talkgroup=102)["reason"], BLOCKED)
        self.assertRegex(
            self.does("status"), rf"(?s)Blocked by operators: 2.*Engine 4 +{ENGINE} +4 +radio +alice"
        )
        self.assertRegex(self.does("radio", "--unit", 4), "Blocked +YES")
        self.does("unblock", "--unit", 4, "--yes")
        self.fails(1, "unit 4 is not blocked", "unblock", "--unit", 4)
        self.radio.do("alert_cancel", 4, talkgroup=102)
        self.assertEqual({each["actor"] for each in self.entries("--event", "radio")}, {"operator:alice"})

    def test_a_number_that_could_name_another_radio_blocks_none(self):
        self.config["adapters"]["mdc"] = {"type": "jsonl", "listen": f"tcp://{LOOPBACK}:0"}
        self.config["users"] += [
            {"id": "sip:hex@lmr.example.org", "adapter": "mdc", "unit": "0495", "base": 16},
            {"id": "sip:four@lmr.example.org", "adapter": "mdc", "unit": "0004", "base": 16},
        ]
        self.config["users"][3]["blocked"] = True
        self.start(tokens=TOKENS)
        self.fails(2, "Write 0x0495 for that radio", "block", "--unit", "0495")
        for unit in (4, 7001):
            self.fails(2, "(?s)choose with --adapter.* on mdc", "block", "--unit", unit)
        self.fails(1, "no such adapter", "block", "--unit", 4, "--adapter", "trunk")
        self.fails(1, "the configuration blocks it", "unblock", "--unit", 2500)
        self.does("block", "--unit", "0x0495")
        self.does("block", "--unit", 4, "--adapter", "mdc")
        self.assertEqual([row["id"] for row in self.state("blocked")], ["mdc:4", "mdc:1173", None])

    def test_a_block_outlives_a_take_over(self):
        server = shared_server()
        self.config.update(state=server.url_of(server.new_database()), node="a")
        self.start(tokens=TOKENS)
        self.config["node"] = "b"
        for part in (self.config["admin"], self.config["adapters"]["radio"]):
            part["listen"] = f"tcp://{LOOPBACK}:{self.ports.take()}"
        self.config["sip"]["listen"] = [f"udp://{LOOPBACK}:{self.ports.take()}"]
        media = self.ports.take(8)
        self.config["media"]["ports"] = f"{media}-{media + 7}"
        standby = Iwf(self, self.config, "standby").launch()
        self.until("it stands by", lambda: len(self.state("service")["nodes"]) == 2)
        self.does("block", "--unit", 4)
        self.iwf.process.stop(signal.SIGKILL)
        self.until_written(standby.process, "Serving SIP")
        radio, self.iwf = Radio(self, port_of(self.config["adapters"]["radio"]["listen"])), standby
        self.assertEqual(radio.ask("talk", 4, talkgroup=102)["reason"], BLOCKED)
        self.assertEqual([row["operator"] for row in self.state("blocked")], ["alice"])


class ConsoleTests(WithConsole, ProcessCase):
    def shoot(self, name):
        if folder := os.environ.get("IWF_SCREENSHOTS"):
            self.page.screenshot(path=f"{folder}/{name}.png", full_page=True)

    def test_a_radio_is_found_blocked_and_unblocked(self):
        config = with_tokens(self.ports)
        config["users"][0]["name"] = "E4 Capt. O'Brien"
        config["users"][2].update(name=MARKUP, blocked=True)
        self.iwf = Iwf(self, config).launch()
        self.connect()
        console = self.browse().open(OPERATOR)
        expect(console.rows("blocked")).to_contain_text(
            [f"{MARKUP}cadet@lmr.example.orgunit 7 on radioThe config"]
        )
        expect(console.button("Unblock")).to_have_count(0)

        self.page.get_by_label("Find a radio").fill("brien")
        console.button("Block", "#radios").click()
        expect(console.button("Do not block")).to_be_focused()
        self.shoot("block-question")
        console.confirm("The radio is blocked")
        self.shows("#radios", "Blocked")
        expect(console.rows("blocked").first).to_contain_text("alice")

        self.assertEqual(self.radio.ask("alert", 4, talkgroup=101, lat=48.85, lon=2.35)["reason"], BLOCKED)
        for fact in ("E4 Capt. O'Brien", "48.85000", "The radio is blocked"):
            self.shows("#undelivered", fact)
        expect(console.rows("blocked").first).to_contain_text(" ago")
        self.shows("#history", "blocked-attempt")
        self.shoot("blocked")
        self.page.set_viewport_size(PHONE)
        self.shoot("blocked-phone")
        self.assertEqual(console.overflowing(), [])

        console.button("Unblock", "#blocked").click()
        console.confirm("The radio is no longer blocked")
        expect(console.rows("blocked")).to_have_count(1)
        expect(console.button("Block", "#radios")).to_have_count(1)
        self.radio.do("alert", 4, talkgroup=102)

        config["users"][2]["blocked"] = False
        del config["adapters"]["radio"]["fallback_user"]
        self.iwf.file.write_text(yaml.safe_dump(config))
        console.button("Reload").click()
        # A warning.
        console.confirm("fallback_user")
        expect(console.rows("blocked")).to_have_count(0)
