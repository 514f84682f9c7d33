"""Names and the search for a radio, in Chromium and on the command line, against the real service."""

import csv
import io
import json
import signal

from playwright.sync_api import expect

from tests.admin.test_radios import CAPTAIN, TAC, give_names
from tests.cli.support import CommandCase
from tests.interop.browser import PHONE
from tests.interop.iwf_process import Iwf, Radio
from tests.interop.pair import PairCase
from tests.interop.test_console import MARKUP, VIEWER, WithConsole, with_tokens
from tests.support.world import ENGINE

HOSTILE = f"=1+1 [red]\u202e{MARKUP}"


class FindingTests(WithConsole, CommandCase):
    def setUp(self):
        super().setUp()
        config = with_tokens(self.ports)
        give_names(config)
        config["users"][1]["name"] = HOSTILE
        self.iwf = Iwf(self, config).launch()
        self.connect()
        self.radio.do("affiliate", 4, talkgroup=101)
        self.radio.do("alert", 4, talkgroup=101, lat=47.6062, lon=-122.3321)
        self.radio.do("alert", 1, talkgroup=101)
        self.radio.do("alert", 0x495, talkgroup=101)

    def test_console(self):
        console = self.browse().open(VIEWER)
        for section in ("emergencies", "history"):
            for text in (CAPTAIN, TAC, MARKUP, "unit 0495"):
                self.shows(f"#{section}", text)
        self.shows("#console [aria-live]", f"Alert by {CAPTAIN} on {TAC}")
        self.page.get_by_label("Filter groups").fill("tac 1")
        expect(console.rows("groups")).to_have_count(1)

        search = self.page.get_by_label("Find a radio")
        search.fill("o'brien")
        for fact in (
            CAPTAIN,
            "unit 4 on radio",
            TAC,
            "talkgroup 101",
            "s ago",
            "47.60620, -122.33210",
            "Alert",
        ):
            expect(console.rows("radios")).to_contain_text(fact)
        search.fill("spare")
        self.shows("#radios", "Not heard")
        self.radio.do("affiliate", 7, talkgroup=102)
        self.shows("#radios", "on lounge")
        search.fill("nobody")
        self.shows("#radios", "No radio matches")
        search.fill("script")
        self.shows("#radios", MARKUP)
        self.page.set_viewport_size(PHONE)
        self.assertEqual(console.overflowing(), [])

    def test_commands(self):
        def printed(command, *arguments):
            status, output, errors = self.command(command, self.iwf.file, *arguments)
            self.assertEqual(status, 0, errors)
            self.assertNotIn("\u202e", output)
            return output

        self.assertRegex(
            printed("radio", "--unit", 4),
            rf"(?s)\A{CAPTAIN}, unit 4 on radio\n.*heard +\d.* ago .*Talkgroup +{TAC} \(talkgroup 101\)\n"
            rf" +Affiliated +{TAC}.*47.60620, -122.33210, .*ALERT by {CAPTAIN} on {TAC}, .*Blocked +no\n\Z",
        )
        self.assertIn("unit 0495 on radio", printed("radio", "--search", "0495"))
        self.assertIn("unit 0495 on radio", printed("radio", "--unit", "0495"))
        self.assertStops(
            2, "Write 0x0495", "incident", self.iwf.file, "--unit", "0495", "--output", self.folder / "i"
        )
        self.assertIn(MARKUP, printed("radio", "--search", "script"))
        self.assertEqual(json.loads(printed("radio", "--unit", 1, "--json"))[0]["name"], HOSTILE)
        self.assertStops(1, "no radio", "radio", self.iwf.file, "--unit", 999)
        self.assertStops(2, "is empty", "radio", self.iwf.file, "--search", " ")

        self.assertRegex(printed("status"), rf"\n +{CAPTAIN} on {TAC} +{ENGINE} +4 (.*\n)*.* 0495 ")
        self.assertRegex(printed("history"), rf"-raised +{CAPTAIN} on {TAC} +{ENGINE}(.*\n)*.*unit=0495")
        rows = csv.DictReader(io.StringIO(printed("history", "--event", "alert-raised", "--format", "csv")))
        self.assertEqual(
            [(row["name"][:5], row["group_name"], row["unit"], row["shown_unit"]) for row in rows],
            [(CAPTAIN[:5], TAC, "4", ""), ("'=1+1", TAC, "1", ""), ("", TAC, "1173", "0495")],
        )

        # In decimal that is the radio which shows 0495. Another may show 1173.
        self.assertStops(1, "no such alert", "cancel", self.iwf.file, "--unit", 1173)
        self.assertIn("(unit 0495)", printed("cancel", "--unit", "0495", "--group", TAC))


class TakeOverTests(PairCase):
    def test_the_next_node_knows_where_and_when_a_radio_was_heard(self):
        self.begin()
        Radio(self, self.a.radio_port).send("alert", 4, talkgroup=999, lat=1.5, lon=2.5)
        self.until("it is heard", lambda: self.a.get("radios?unit=4")[0]["heard"])
        [before] = self.a.get("radios?unit=4")
        self.a.process.send(signal.SIGTERM)
        self.until("b serves", self.b.serves)
        self.assertEqual((self.b.get("radios?unit=4"), before["lat"]), ([before], 1.5))
