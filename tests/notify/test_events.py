"""What a webhook is told."""

from iwf.emergency.refusals import RETRIES_FOR
from iwf.notify import events
from tests.notify.case import PagingCase
from tests.support.world import DISPATCH, ENGINE, FIRE, MEDIC, STRANGER

HERE = {"lat": 47.6062, "lon": -122.3321}


class EventTests(PagingCase):
    def test_an_alert_from_the_button_to_its_end(self):
        self.peer.accepts("MESSAGE")
        for _ in range(2):
            self.assertOk(self.radio.ask("alert", 4, talkgroup=101, **HERE))
        self.radio.send("alert", 4, talkgroup=101, lat=47.7, lon=-122.4)
        self.assertOk(self.radio.ask("alert_cancel", 4, talkgroup=101))
        self.assertEqual(
            self.hook.names(), ["alert-raised", "help-delivered", "alert-moved", "alert-cleared"]
        )
        for event in self.hook.events():
            self.assertHas(event, user=ENGINE, name="E4 Capt. O'Brien", unit=4, org="City Fire")
            self.assertHas(event, group=FIRE, group_name="FIRE TAC 1", talkgroup=101, kind="alert")
        self.assertHas(self.hook.events()[0], at="2027-01-15T08:00:00.000Z", **HERE)
        self.assertHas(self.hook.events()[2], lat=47.7, lon=-122.4)
        self.assertEqual(len({each["id"] for each in self.hook.taken}), len(self.hook.taken))

    def test_a_webhook_that_takes_an_alert_is_no_dispatcher(self):
        self.radio.send("alert", 4, talkgroup=101, **HERE)
        self.radio.send("alert", 4, talkgroup=101, lat=47.7, lon=-122.4)
        self.advance(5)
        [overdue] = self.hook.events("help-overdue")
        self.assertHas(overdue, unit=4, lat=47.7, reason="nobody has answered yet")
        self.assertHas(self.status.alerts()[0], delivery="pending", overdue=True, told=[])

    def test_each_radio_behind_the_fallback_user_is_overdue_by_itself(self):
        self.radio.send("alert", 555, talkgroup=101, **HERE)
        self.radio.send("alert", 556, talkgroup=101)
        self.advance(5)
        self.radio.send("alert", 557, talkgroup=101)
        overdue = [(each["user"], each["unit"], each.get("lat")) for each in self.hook.events("help-overdue")]
        self.assertEqual(overdue, [(STRANGER, 555, 47.6062), (STRANGER, 556, None), (STRANGER, 557, None)])

    def test_a_group_emergency(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("emergency", 1, talkgroup=101, **HERE))
        self.assertTrue(self.post(f"groups/{FIRE}/end-emergency").value["ok"])
        self.assertEqual(self.hook.names(), ["emergency-started", "help-delivered", "emergency-ended"])
        self.assertHas(self.hook.events()[0], unit=1, group=FIRE, kind="emergency", **HERE)

    def test_a_private_emergency_that_nobody_answers_does_not_end_as_if_all_were_well(self):
        self.radio.send("call", 4, to=91, emergency=True)
        self.advance(5)
        self.crash()
        self.advance()
        self.assertEqual(
            self.hook.names(), ["emergency-started", "help-overdue", "alarm-turned-away", "emergency-ended"]
        )
        self.assertHas(self.hook.events()[0], user=ENGINE, to=DISPATCH, group=None, unit=4)
        self.assertIn("before any dispatcher had it", self.hook.events()[-1]["reason"])

    def test_a_refused_alarm_is_sent_once_however_often_the_radio_repeats_it(self):
        for _ in range(5):
            self.assertRefused(self.radio.ask("alert", 4, talkgroup=999, **HERE))
        [event] = self.hook.events()
        self.assertHas(event, event="alarm-turned-away", unit=4, talkgroup=999, **HERE)
        self.assertIn("not mapped", event["reason"])

    def test_help_overdue_includes_a_blocked_radios_alarm_and_its_next_after_a_quiet_minute(self):
        self.reload(lambda config: config["notify"]["cad"].update(events=["help-overdue"]))
        self.assertTrue(self.post("radios/radio:4/block").value["ok"])
        for pause, count in ((0, 1), (RETRIES_FOR - 1, 1), (RETRIES_FOR - 1, 1), (RETRIES_FOR + 1, 2)):
            self.advance(pause)
            self.assertRefused(self.radio.ask("alert", 4, talkgroup=101))
            self.assertEqual(self.hook.names(), ["alarm-turned-away"] * count)

    def test_a_members_refusal_is_paged_only_if_nobody_has_the_alert(self):
        refusing = [MEDIC]
        self.peer.rules.insert(
            0,
            lambda each: self.peer.answer(each, 403 if each.info["request_uri"] in refusing else 200) or True,
        )
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertEqual(self.hook.names(), ["alert-raised", "help-delivered"])
        refusing.append(DISPATCH)
        self.assertOk(self.radio.ask("alert", 7, talkgroup=101))
        self.assertEqual(self.hook.names()[2:], ["alert-raised", "help-overdue"])

    def test_an_emergency_without_a_position_has_that_of_its_radios_alert(self):
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101, **HERE))
        self.radio.send("talk", 4, talkgroup=101)
        self.advance(5)
        located = [
            (each["event"], each.get("lat")) for each in self.hook.events() if each["kind"] == "emergency"
        ]
        self.assertEqual(located, [("emergency-started", HERE["lat"]), ("help-overdue", HERE["lat"])])

    def test_links_and_a_choice_of_events(self):
        self.reload(lambda config: config["notify"]["cad"].update(events=["link-down"]))
        self.radio.send("alert", 4, talkgroup=101)
        self.radio.transport.loseConnection()
        self.advance()
        [down] = self.hook.events("link-down", "alert-raised")
        self.assertEqual((down["adapter"], "reason" in down), ("radio", True))

    def test_a_fault_in_paging_does_not_touch_the_alert(self):
        self.patch(events, "naming", lambda *_: 1 / 0)
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)
