"""`iwf history`, from the state file of a service that has stopped."""

import csv
import io
import json
import socket

import yaml

from iwf.adapter import Talk
from iwf.cli.history import moment
from iwf.cli.scratch import RehearsalContact, rehearsal_folder, write_contact
from tests.cli.support import CommandCase
from tests.support.trunk import SGID, SUID, UNKNOWN_REQUEST, WithTrunk
from tests.support.world import CHIEF, ENGINE, FIRE


class HistoryTests(WithTrunk):
    command = CommandCase.command

    def export(self, *arguments, status=0):
        self.stop()
        file = self.folder / "iwf.yaml"
        file.write_text(yaml.safe_dump(self.config))
        actual, output, self.errors = self.command("history", file, *arguments)
        self.assertEqual(actual, status, self.errors)
        return output

    def events(self, *arguments):
        return [entry["event"] for entry in json.loads(self.export("--format", "json", *arguments))]

    def rows(self, *arguments):
        return list(csv.DictReader(io.StringIO(self.export("--format", "csv", *arguments))))

    def test_a_full_suid_is_exact_in_each_format(self):
        self.submit(Talk(unit=SUID, talkgroup=SGID, emergency=True, alert=True))
        [entry] = json.loads(self.export("--format", "json", "--event", "alert-raised"))
        self.assertHas(entry["detail"], unit=str(SUID))
        self.assertHas(self.rows("--event", "alert-raised")[0], unit=str(SUID))
        self.assertIn(f" unit={SUID}", self.export("--event", "alert-raised"))

    def test_a_rehearsal_that_was_killed_is_not_answered_from_the_real_state(self):
        self.submit(Talk(unit=SUID, talkgroup=SGID, emergency=True, alert=True))
        with rehearsal_folder(self.folder / "iwf.yaml") as folder, socket.socket() as closed:
            closed.bind(("127.0.0.1", 0))
            write_contact(folder, RehearsalContact(closed.getsockname()[1], "a-token", {}))
            self.assertEqual(self.export("--rehearsal", status=1), "")
        self.assertIn("no IWF answers", self.errors)

    def test_a_kept_message_is_printed_below_its_entry(self):
        self.trunk.context.keep("unknown-requests", UNKNOWN_REQUEST + b"\x1b[2J")
        _, entry, *lines = self.export("--event", "message-kept").splitlines()
        self.assertRegex(entry, r"message-kept +adapter=trunk kind=unknown-requests length=\d+$")
        self.assertEqual(lines[0], "    | PUBLISH sip:tg@p25dr SIP/2.0")
        self.assertRegex(lines[1], r"^    \| Authorization: Digest \*+$")
        self.assertEqual(
            [line[6:] for line in lines[2:]], ["Subject: <b>alarm</b>", "", "emergency:1", "\\x1b[2J"]
        )

    def test_every_alert_call_and_burst_oldest_first(self):
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=101, lat=-33.5, lon=-70.25)
        self.advance(60)
        self.radio.send("talk", 1, talkgroup=101)
        self.radio.speak(1, [bytes(320)] * 5, talkgroup=101)
        self.radio.send("release", 1, talkgroup=101)
        self.advance(1)
        story = ["alert-raised", "call-started", "talk-started", "talk-ended", "call-ended"]
        self.assertEqual([event for event in self.events() if event in story], story)
        self.assertIn("iwf.db", self.errors)
        self.assertEqual(self.events("--event", "talk", "--user", CHIEF, "--group", FIRE), story[2:4])
        self.assertEqual(self.events("--event", "alert-raised", "--until", "2027-01-15T08:00:30"), story[:1])
        self.assertEqual(self.events("--event", "alert-raised", "--since", "2027-01-15T08:00:30"), [])
        [alert], [burst] = self.rows("--event", "alert-raised"), self.rows("--search", "TALK-ENDED")
        self.assertHas(alert, at="2027-01-15T08:00:00.000Z", user=ENGINE, unit="4", lat="-33.5", lon="-70.25")
        self.assertGreater(float(burst["seconds"]), 0)
        self.assertEqual(self.events("--call", burst["call"]), story[1:])
        self.assertRegex(
            self.export(), rf"\Aat +event +who +user .*\n(.*\n)*.*Z  alert-raised +{ENGINE} .* unit=4"
        )

    def test_the_table_names_those_in_an_entrys_detail(self):
        self.reload(lambda config: config["groups"][0].update(name="TAC 1"))
        self.service.store.note("drill", into=FIRE, patched_to=[FIRE, CHIEF])
        self.assertIn(f"into=TAC 1 patched_to=TAC 1, {CHIEF}", self.export("--event", "drill"))

    def test_formulas_are_inert(self):
        cells = {
            "=1+1": "'=1+1",
            "+1": "'+1",
            "-1+1": "'-1+1",
            "@SUM(A1)": "'@SUM(A1)",
            " =1": "' =1",
            "\uff1d1": "'\uff1d1",
            "a;=1+1": "a;'=1+1",
            "\t=1": r"\t=1",
            "\r=1": r"\r=1",
            'a,"b" = c': 'a,"b" = c',
        }
        for text in cells:
            self.service.store.note("drill", user=text, reason=text, other=text)
        rows = self.rows("--event", "drill")
        self.assertEqual(
            [(row["user"], row["reason"]) for row in rows], [(each, each) for each in cells.values()]
        )
        self.assertEqual(json.loads(rows[0]["detail"]), {"other": "=1+1"})

    def test_terminal_escapes_are_inert_and_json_loses_nothing(self):
        text = "\x1b[2J\x9b\u202e\n<script>"
        self.service.store.note("drill", user=text, reason=text, other=[text])
        for form in ("table", "csv", "json"):
            lines = self.export("--event", "drill", "--format", form).replace("\r\n", "\n").split("\n")
            self.assertTrue(all(line.isprintable() for line in lines), lines)
            self.assertEqual(sum("<script>" in line for line in lines), 1)
        self.assertEqual(json.loads("".join(lines))[0]["user"], text)

    def test_missing_state_is_no_empty_history_and_is_not_created(self):
        self.config["state"] = "other.db"
        for form in ("table", "csv", "json"):
            self.assertEqual(self.export("--format", form, status=1), "")
        self.assertEqual(list(self.folder.glob("other*")), [])

    def test_times(self):
        self.assertApproximates(moment("90m") - moment("2h"), 1800, 60)
        self.assertEqual(moment("1970-01-02"), moment("1970-01-02T01:00+01:00"))
        for unclear in ("yesterday", "30", "20260301"):
            self.export("--since", unclear, status=2)
            self.assertIn("or give an age", self.errors)
