"""The history as evidence: presses, answers, positions, reloads and starts."""

from iwf.adapter import Locate, Position
from iwf.lmr.presses import IN_FULL, PERIOD
from tests.support.world import CHIEF, DISPATCH, ENGINE, FIRE, MEDIC, STRANGER, WorldCase


class EvidenceTests(WorldCase):
    def entries(self, *events):
        self.advance(0.3)
        return [entry for entry in self.history(evidence=True) if entry.event.startswith(events)]

    def locate(self, unit, lat):
        self.service.wiring.links["radio"].submit(Locate(unit=unit, position=Position(lat, 0)))

    def test_each_press_and_what_the_radio_was_answered(self):
        self.radio.send("alert", 4, talkgroup=101, lat=1.5, lon=2.5)
        self.radio.send("alert", 4, talkgroup=101)
        self.radio.send("alert_cancel", 7, talkgroup=101)
        entries = self.entries("button")
        self.assertEqual(
            [(each.event[7:], each.detail["request"], each.detail["unit"]) for each in entries],
            [("pressed", "alert", 4), ("acknowledged", "alert", 4)] * 2
            + [("pressed", "alert-cancel", 7), ("refused", "alert-cancel", 7)],
        )
        self.assertEqual((entries[0].user, entries[0].group), (ENGINE, FIRE))
        self.assertHas(entries[0].detail, talkgroup=101, lat=1.5, lon=2.5)
        self.assertIn("not authorised", entries[-1].detail["reason"])

    def test_no_acknowledgement_is_recorded_until_there_is_one(self):
        self.radio.send("alert", 4, talkgroup=202)
        self.assertEqual([each.event for each in self.entries("button")], ["button-pressed"])

    def test_a_stuck_button_is_counted(self):
        for _ in range(IN_FULL["button-pressed"] + 5):
            self.radio.send("alert", 4, talkgroup=101)
        self.advance(PERIOD)
        counts = [each.detail.get("count") for each in self.entries("button-pressed")]
        self.assertEqual(counts, [None] * IN_FULL["button-pressed"] + [5])

    def test_each_recipients_answer(self):
        self.radio.send("alert", 4, talkgroup=101)
        began, requests = self.reactor.seconds(), self.peer.take_all("MESSAGE")
        to = {each.info["request_uri"]: each for each in requests}
        self.peer.respond(to[MEDIC], 503)
        self.advance(0.1)
        self.peer.respond(to[DISPATCH], 200)
        [retrying], [told] = self.entries("recipients-retrying"), self.entries("recipients-told")
        self.assertHas(retrying.detail, recipients=[MEDIC], reason="503 Status", unit=4)
        self.assertHas(told.detail, kind="alert", recipients=[DISPATCH], unit=4)
        self.assertAlmostEqual(told.detail["times"][0], began + 0.1, 3)
        self.peer.accepts("MESSAGE")
        self.advance(10)
        self.radio.send("alert_cancel", 4, talkgroup=101)
        [ended] = self.entries("recipients-told-of-end")
        self.assertCountEqual(ended.detail["recipients"], [DISPATCH, MEDIC])

    def test_answers_that_have_gathered_are_written_at_a_stop(self):
        self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=101)
        self.restart()
        self.assertCountEqual(self.entries("recipients-told")[0].detail["recipients"], [DISPATCH, MEDIC])
        self.assertEqual(
            [each.event[8:] for each in self.entries("service")], ["started", "stopped", "started"]
        )

    def test_positions_of_those_who_need_help_and_of_nobody_else(self):
        self.peer.takes_calls()
        self.radio.send("emergency", 1, talkgroup=101)
        self.radio.send("alert", 4, talkgroup=999, lat=1, lon=1)
        for unit in (1, 4, 7):
            self.locate(unit, 2)
        self.restart()
        self.locate(1, 3)
        self.assertEqual(
            [(each.user, each.detail["lat"]) for each in self.entries("position", "alarm")],
            [(ENGINE, 1), (CHIEF, 2), (ENGINE, 2), (CHIEF, 3)],
        )

    def test_every_entry_about_a_radio_has_its_unit(self):
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")
        for user, unit in ((ENGINE, 4), (STRANGER, 555)):
            self.radio.send("alert", unit, talkgroup=101)
            self.radio.send("talk", unit, talkgroup=102)
            self.radio.send("release", unit)
            self.radio.send("alert_cancel", unit, talkgroup=101)
            self.radio.send("call", unit, to=91, emergency=True)
            self.radio.send("hangup", unit, to=91)
            self.advance(60)
            units = {each.event: each.detail.get("unit") for each in self.entries("") if each.user == user}
            self.assertEqual(units, dict.fromkeys(units, unit))
            self.assertLessEqual({"alert-cleared", "call-started", "call-ended", "talk-ended"}, set(units))

    def test_a_reload_says_what_changed_but_no_secret(self):
        def change(config):
            config["users"][0].update(unit=5)
            config["users"].append({"id": "sip:new@lmr.example.org", "adapter": "radio", "unit": 8})
            config["groups"][0]["affiliated"].remove(MEDIC)
            config["groups"][1]["gmk"] = {"key": "5a" * 16, "id": "00000001", "rand": "6b" * 16}
            config["profiles"]["novice"] = {"allow": ["emergency-group-call"]}
            config["adapters"]["radio"]["secret"] = "a-new-secret-for-all"

        self.assertEqual(self.reload(change).faults, ())
        [entry] = self.entries("reloaded")
        self.assertEqual(
            entry.detail["changes"],
            [
                f"group {FIRE}: affiliated loses {MEDIC}",
                "group sip:lounge@lmr.example.org: gmk changed",
                "profile novice: allow loses activate-emergency-alert",
                f"user {ENGINE}: unit 4 -> 5",
                "user sip:new@lmr.example.org (unit 8) added",
            ],
        )
        self.assertNotRegex(repr(entry), "5a5a|a-new-secret")
