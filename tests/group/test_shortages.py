"""When ports, files or calls run out, that is said, and no emergency is kept out."""

from twisted.logger import capturedLogs, formatEvent

from iwf.base import files
from tests.monitor.case import MonitorCase
from tests.support.world import DISPATCH, FIRE, OPS

SECOND = "sip:second@lmr.example.org"


class ShortageCase(MonitorCase):
    members = 6

    def configure(self, config):
        config["media"]["ports"] = "40000-40015"
        config["groups"][0]["affiliated"] = [f"sip:m{n}@mcptt.example.org" for n in range(self.members)]
        second = {"id": SECOND, "talkgroups": {"radio": 103}, "affiliated": [DISPATCH]}
        config["groups"].append(second | {"members": ["sip:*@lmr.example.org"]})

    def shortages(self):
        return {row["group"]: row for row in self.status.undelivered() if row["kind"] == "shortage"}


class PortTests(ShortageCase):
    def test_running_out_is_logged_recorded_listed_and_counted(self):
        self.peer.takes_calls()
        with capturedLogs() as events:
            self.radio.send("talk", 4, talkgroup=101)
            self.radio.send("talk", 1, talkgroup=103)
        self.assertEqual(
            {group: row["count"] for group, row in self.shortages().items()}, {FIRE: 2, SECOND: 1}
        )
        self.assertEqual(self.shortages()[SECOND]["reason"], "no media ports are free in 40000-40015")
        self.assertEqual([each.group for each in self.history() if each.event == "shortage"], [FIRE, SECOND])
        self.assertEqual(len([each for each in events if formatEvent(each).startswith("No room for")]), 2)
        self.assertEqual(self.metric("iwf_shortages_total", resource="ports"), 3)
        self.advance(300)
        self.assertEqual(self.shortages(), {})

    def test_the_spare_legs_of_one_emergency_go_to_another(self):
        self.peer.takes_calls()
        for unit in range(2000, 2004):
            self.assertOk(self.radio.ask("emergency", unit, talkgroup=202))
        self.radio.send("emergency", 4, talkgroup=103)
        self.assertIn(DISPATCH, self.peer.legs)
        self.assertEqual(len(self.group(OPS)["in_emergency"]), 4)

    def test_a_controller_learns_of_an_emergency_for_which_no_port_can_be_freed(self):
        self.peer.takes_calls()
        self.radio.send("emergency", 1, talkgroup=101)
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=202))
        self.assertEqual((self.group(OPS)["emergency"], OPS in self.shortages()), (True, True))

    def test_private_calls_beyond_their_limit(self):
        self.restart(lambda config: config.update(limits={"calls": 1}))
        for unit, to in ((4, 1), (2000, 2001)):
            self.radio.send("call", unit, to=to)
        self.assertIn("limits.calls", self.shortages()[None]["reason"])


class FileLimitTests(ShortageCase):
    def configure(self, config):
        super().configure(config)
        config["media"]["ports"] = "40000-40199"

    def test_calls_leave_files_over_and_an_emergency_takes_a_leg(self):
        self.patch(files.resource, "getrlimit", lambda _: (76, 76))
        self.peer.takes_calls()
        self.radio.send("talk", 1, talkgroup=101)
        self.assertIn("limit of 76 open files", self.shortages()[FIRE]["reason"])
        self.radio.send("emergency", 4, talkgroup=103)
        self.assertEqual((DISPATCH in self.peer.legs, self.service.wiring.ports.in_use), (True, 4))
