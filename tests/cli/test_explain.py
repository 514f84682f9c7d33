"""`iwf explain`, and its answers held against what the running service does."""

import yaml

from iwf.adapter import Alert
from iwf.checks.explanation import explain
from iwf.directory import Directory
from iwf.model.identity import Radio, Talkgroup
from tests.admin.test_radios import CAPTAIN, TAC, give_names
from tests.cli.support import CommandCase
from tests.support.trunk import WithTrunk
from tests.support.world import CADET, DISPATCH, ENGINE, IWF, SECRET, Radios, WorldCase

LOST, GUEST, MUTE = 8, 9, 10
CLOSED, RADIOS_ONLY, UNMAPPED = 103, 104, 999


def add_cases(config):
    give_names(config)
    config["adapters"]["other"] = {"type": "jsonl", "listen": f"tcp://{IWF}:7001", "secret": SECRET}
    config["profiles"]["guest"] = {
        "allow": ["activate-emergency-alert"],
        "alert_groups": ["sip:ops@mcptt.example.org"],
    }
    for unit, keys in {
        LOST: {"profile": "crew", "blocked": True},
        GUEST: {"profile": "guest"},
        MUTE: {},
    }.items():
        config["users"].append(
            {"id": f"sip:u{unit}@lmr.example.org", "adapter": "radio", "unit": unit, **keys}
        )
    config["groups"][0]["talkgroups"]["other"] = 5
    config["groups"] += [
        {"id": "sip:closed@lmr.example.org", "talkgroups": {"radio": CLOSED}, "members": [CADET, DISPATCH]},
        {
            "id": "sip:yard@lmr.example.org",
            "talkgroups": {"radio": RADIOS_ONLY, "other": 6},
            "members": [ENGINE],
        },
    ]


class AgainstTheServiceTests(WithTrunk):
    def configure(self, config):
        super().configure(config)
        add_cases(config)

    def setUp(self):
        super().setUp()
        self.directory = Directory(self.load())
        self.other = Radios(self.network, 7001)
        self.peer.accepts("MESSAGE")
        self.peer.takes_calls()

    def cases(self):
        for unit, talkgroup in [
            *((4, each) for each in (101, 102, CLOSED, RADIOS_ONLY, 202, 303, UNMAPPED)),
            *((each, 101) for each in (7, LOST, GUEST, MUTE, 2001, 7001)),
            (GUEST, 202),
        ]:
            yield (
                unit,
                talkgroup,
                explain(self.directory, Radio("radio", unit), Talkgroup("radio", talkgroup)),
            )

    def assertSame(self, reply, result, case):
        self.assertEqual((case, reply.accepted, reply.reason), (case, result["ok"], result.get("reason")))

    def test_alerts_and_who_is_told(self):
        outcomes = set()
        for unit, talkgroup, found in self.cases():
            self.assertSame(
                found.alert, self.radio.ask("alert", unit, talkgroup=talkgroup), (unit, talkgroup)
            )
            outcomes.add(found.alert.reason)
            self.advance(6)
            rows = [*self.status.alerts(), *self.status.undelivered()]
            group = found.group and found.group.id
            row = next(row for row in rows if (row.get("unit"), row["group"]) == (unit, group))
            if not found.alert.accepted:
                self.assertHas(row, kind="turned-away", reason=found.alert.reason)
                continue
            told = [found.group.peer] if found.group.peer else [*found.users, *map(str, found.talkgroups)]
            self.assertCountEqual(row["told"], told)
            if not found.group.peer:
                self.assertEqual(row["not_carried"], list(map(str, found.not_carried)))
                self.assertEqual(row["overdue"], found.needs_dispatcher and not found.users)
                cancelled = self.radio.ask("alert_cancel", unit, talkgroup=talkgroup)
                self.assertSame(found.cancellation, cancelled, (unit, talkgroup))
        self.assertEqual(len(outcomes), 4, outcomes)

    def test_emergency_calls(self):
        outcomes = set()
        for unit, talkgroup, found in self.cases():
            result = self.radio.ask("emergency", unit, talkgroup=talkgroup)
            self.assertSame(found.emergency_call, result, (unit, talkgroup))
            outcomes.add(found.emergency_call.reason)
        self.assertEqual(len(outcomes), 6, outcomes)

    def test_a_radio_without_a_user(self):
        found = explain(self.directory, Radio("other", 4), Talkgroup("other", 5))
        self.assertSame(found.alert, self.other.ask("alert", 4, talkgroup=5), "unknown")

    def test_in_a_peers_group_other_talkgroups_wait_for_its_notification(self):
        self.reload(lambda config: config["groups"][2]["talkgroups"].update(other=7))
        found = explain(Directory(self.load()), Radio("radio", 4), Talkgroup("radio", 202))
        self.radio.send("alert", 4, talkgroup=202)
        self.assertEqual(self.other.events(), [])
        self.peer.notifies(CADET, found.group.id, ENGINE, alert=True)
        heard = [Talkgroup("other", each["talkgroup"]) for each in self.other.events("alert")]
        self.assertEqual((heard, self.told(Alert)), (list(found.talkgroups), []))


class WordsTests(WorldCase):
    command = CommandCase.command

    def explained(self, *arguments):
        add_cases(config := yaml.safe_load(yaml.safe_dump(self.config)))
        (file := self.folder / "explained.yaml").write_text(yaml.safe_dump(config))
        status, output, errors = self.command("explain", file, *arguments)
        return errors if status else output

    def test_a_number_is_taken_as_the_radio_shows_it(self):
        for unit in ("0495", "0x495", "1173"):
            self.assertIn("unit 0495 on radio", self.explained("--unit", unit, "--talkgroup", 101))
        self.assertIn("unit 10524 on radio", self.explained("--unit", "291C", "--talkgroup", 101))

    def test_an_alert_a_refusal_a_warning_and_bad_arguments(self):
        self.assertRegex(
            self.explained("--unit", 4, "--talkgroup", 101),
            rf"(?s)\A{CAPTAIN} on {TAC}\n.*Alert +allowed\n"
            rf" +Told +Fire dispatch <{DISPATCH}>\n.*talkgroup 5 on other",
        )
        self.assertRegex(
            self.explained("--unit", "0x495", "--talkgroup", UNMAPPED),
            r"(?s)unit 0495 on radio.*Alert +REFUSED: talkgroup 999 is not mapped.*Told +only operators",
        )
        self.assertRegex(
            self.explained("--unit", MUTE, "--talkgroup", CLOSED), "members\n +it has no profile"
        )
        self.assertIn("overdue after 5 s", self.explained("--unit", 7, "--talkgroup", CLOSED))
        self.assertIn(
            "there are other, radio", self.explained("--unit", 4, "--talkgroup", 1, "--adapter", "x")
        )
        self.assertIn("no radio system", self.explained("--unit", -4, "--talkgroup", 1))
