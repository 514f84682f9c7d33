"""A peer tells our radios of events in a group that it controls (TS 24.379 12.1.1.3)."""

from iwf.emergency import state
from tests.emergency.cases import AlertCase, Disk
from tests.support import wire
from tests.support.world import CADET, CHIEF, DISPATCH, DRONE, ENGINE, IWF, MEDIC, NURSE, OPS

WASHINGTON = (3625528, 13187054)


class NotificationCase(AlertCase):
    def notify(self, *parts, radio=ENGINE, sender=MEDIC, **info):
        exchange = self.peer.notifies(radio, OPS, sender, *parts, **info)
        self.assertEqual(exchange.status, 200)
        return exchange.response

    def kinds(self):
        return [event["type"] for event in self.radio.events()]


class StepTests(NotificationCase):
    def test_step_1_an_alert_shows_group_user_and_organisation(self):
        self.notify(alert=True, org="Air Rescue", alias="sip:triage@mcptt.example.org")
        (event,) = self.radio.events()
        self.assertHas(event, type="alert", unit=92, talkgroup=202, user=MEDIC, group=OPS, org="Air Rescue")
        self.assertHas(event, alias="sip:triage@mcptt.example.org")
        self.assertEqual((self.alerts(), self.group(OPS)["emergency"]), ([(MEDIC, OPS, "MEA 3")], False))

    def test_step_1_a_user_without_a_number_is_still_shown(self):
        self.notify(sender="sip:visitor@elsewhere.example.net", alert=True)
        self.assertHas(
            self.radio.events()[0], type="alert", unit=None, user="sip:visitor@elsewhere.example.net"
        )

    def test_step_2_a_cancellation_leaves_the_emergency(self):
        self.notify(alert=True, emergency=True)
        self.notify(alert=False)
        self.assertEqual(self.kinds(), ["alert", "emergency", "alert_cancel"])
        self.assertHas(self.radio.events()[-1], unit=92, originator_user=MEDIC, end_emergency=False)
        self.assertEqual((self.alerts(), self.group(OPS)["emergency"]), ([], True))

    def test_step_2b_a_cancellation_that_ends_the_emergency(self):
        self.notify(alert=True, emergency=True)
        self.notify(sender=DISPATCH, alert=False, emergency=False, originated_by=MEDIC)
        (event,) = self.radio.events("alert_cancel")
        self.assertHas(
            event, unit=91, user=DISPATCH, originator=92, originator_user=MEDIC, end_emergency=True
        )
        self.assertEqual((self.alerts(), self.group(OPS)["emergency_state"]), ([], "MEG 1: no-emergency"))

    def test_step_2_ends_only_the_alert_that_it_names(self):
        self.notify(alert=True)
        self.notify(sender=DISPATCH, alert=False)
        self.assertEqual(self.alerts(), [(MEDIC, OPS, "MEA 3")])

    def test_step_2_a_dispatcher_cancels_a_radios_alert(self):
        self.raise_alert()
        self.notify(sender=DISPATCH, alert=False, originated_by=ENGINE)
        self.assertEqual(self.alerts(), [])
        self.assertHas(self.radio.events()[0], type="alert_cancel", originator=4, originator_user=ENGINE)
        self.assertIs(self.alert().info["alert"], True)

    def test_steps_2_and_3_in_one_message_both_reach_the_radios(self):
        self.notify(alert=True)
        self.notify(alert=False, emergency=True)
        self.assertEqual((self.kinds(), self.alerts()), (["alert", "alert_cancel", "emergency"], []))

    def test_steps_3_and_4_the_emergency_leaves_the_alerts(self):
        self.notify(alert=True)
        self.notify(emergency=True)
        self.assertEqual(self.group(OPS)["emergency_state"], "MEG 2: in-progress")
        self.notify(sender=DISPATCH, emergency=False)
        self.assertEqual(self.group(OPS)["emergency_state"], "MEG 1: no-emergency")
        shown = [(event["type"], event["user"], event["group"]) for event in self.radio.events()[1:]]
        self.assertEqual(shown, [("emergency", MEDIC, OPS), ("emergency_cancel", DISPATCH, OPS)])
        self.assertEqual(self.alerts(), [(MEDIC, OPS, "MEA 3")])

    def test_steps_5_and_6_imminent_peril(self):
        self.notify(peril=True)
        self.assertHas(self.group(OPS), imminent_peril_state="MIG 2: in-progress", emergency=False)
        self.notify(peril=False)
        self.assertHas(self.group(OPS), imminent_peril_state="MIG 1: no-imminent-peril")
        self.assertEqual(self.kinds(), ["imminent_peril", "imminent_peril_cancel"])

    def test_rule_9_the_200(self):
        response = self.notify(alert=True)
        self.assertIn(">;+g.3gpp", response["Contact"])
        self.assertIn('+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"', response["Contact"])
        self.assertEqual(response.info, {"called_party": ENGINE})

    def test_rule_10_mcvideo(self):
        exchange = self.peer.notifies(ENGINE, DRONE, MEDIC, service="mcvideo", alert=True, emergency=True)
        self.assertIn("icsi.mcvideo", exchange.response["Contact"])
        self.assertEqual(list(exchange.response.parts), [wire.INFO.format("mcvideo")])
        self.assertEqual(self.alerts(), [(MEDIC, DRONE, "MVEA 3")])
        self.assertEqual(self.group(DRONE)["emergency_state"], "MVEG 2: in-progress")

    def test_rule_8_both_spellings_of_the_location_type(self):
        kind, report = wire.location(*WASHINGTON)
        for sender, spelling in ((MEDIC, kind), (NURSE, "application/vnd.3gpp.location-info+xml")):
            self.notify((spelling, report), sender=sender, alert=True)
        positions = [(round(event["lat"], 3), round(event["lon"], 2)) for event in self.radio.events()]
        self.assertEqual(positions, [(38.898, -77.04)] * 2)

    def test_rule_8_an_unreadable_position_holds_nothing_back(self):
        kind, _ = wire.location(0, 0)
        for part in ((kind, "<location-info"), (kind, b"\xff\x00"), wire.location("north", 2**40)):
            self.notify(part, alert=True)
        self.assertEqual(
            [(each["type"], each.get("lat")) for each in self.radio.events()], [("alert", None)] * 3
        )

    def test_an_unknown_user_or_group_gets_404_and_operators_see_the_alert(self):
        unknown = "sip:nobody@lmr.example.org", "sip:nothing@mcptt.example.org"
        for radio, group, warning in ((unknown[0], OPS, 141), (ENGINE, unknown[1], 163)):
            response = self.peer.notifies(radio, group, MEDIC, alert=True).response
            self.assertEqual((response.status, response.warning), (404, warning))
        self.assertEqual([row["group"] for row in self.status.undelivered()], [OPS, unknown[1]])
        self.assertEqual((self.alerts(), self.radio.events()), ([], []))

    def test_what_was_acknowledged_survives_a_crash(self):
        self.network.drop_connections(IWF, 7000)
        self.advance()
        self.notify(alert=True, emergency=True)
        self.crash()
        self.assertEqual((self.kinds(), self.group(OPS)["emergency"]), (["alert", "emergency"], True))

    def test_what_cannot_be_stored_is_passed_on_but_not_acknowledged(self):
        Disk(self).full = True
        self.assertEqual(self.peer.notifies(ENGINE, OPS, MEDIC, alert=True).status, 500)
        self.assertEqual(self.kinds(), ["alert"])

    def test_a_full_record_passes_alerts_on_and_keeps_room_for_radios(self):
        self.patch(state, "MAX_ALERTS", 1)
        self.notify(alert=True)
        self.assertEqual(self.peer.notifies(ENGINE, OPS, NURSE, alert=True).status, 500)
        self.raise_alert()
        self.assertEqual([user for user, _, _ in self.alerts()], [MEDIC, ENGINE])
        self.assertEqual((self.kinds(), self.status.undelivered()[0]["user"]), (["alert"] * 2, NURSE))


class CopyTests(NotificationCase):
    def test_rule_9_one_notification_per_radio_reaches_the_talkgroup_once(self):
        for indicator in ("alert", "emergency", "peril"):
            for value in (True, False):
                for radio in (ENGINE, CHIEF, CADET):
                    response = self.notify(radio=radio, **{indicator: value})
                    self.assertEqual(response.info["called_party"], radio)
        self.assertEqual(len(self.kinds()), 6)
        self.assertEqual(len(set(self.kinds())), 6)

    def test_rule_9_a_new_event_is_never_taken_for_a_copy(self):
        self.notify(alert=True)
        self.notify(radio=CHIEF, sender=NURSE, alert=True)
        self.notify(alert=False)
        self.notify(radio=CHIEF, alert=True)
        self.notify(radio=CHIEF, alert=False)
        self.assertEqual(self.kinds(), ["alert", "alert", "alert_cancel", "alert", "alert_cancel"])

    def test_rule_9_a_slow_copy_of_a_cancellation_does_not_clear_the_next_alert(self):
        self.raise_alert()
        cancellation = {"sender": DISPATCH, "alert": False, "originated_by": ENGINE}
        self.notify(radio=CHIEF, **cancellation)
        self.raise_alert()
        self.notify(radio=CHIEF, sender=ENGINE, alert=True)
        self.notify(radio=CADET, **cancellation)
        self.assertEqual((self.alerts(), self.kinds()), ([(ENGINE, OPS, "MEA 3")], ["alert_cancel"]))

    def test_a_radios_own_alert_is_not_echoed_to_its_adapter(self):
        self.raise_alert()
        self.notify(radio=CHIEF, sender=ENGINE, alert=True)
        self.assertEqual((self.radio.events(), self.alerts()), ([], [(ENGINE, OPS, "MEA 3")]))

    def test_rule_4_word_of_a_radios_old_cancellation_does_not_clear_its_new_alert(self):
        self.raise_confirmed_alert()
        self.confirm(self.cancel(), alert=False)
        self.raise_alert()
        self.notify(sender=ENGINE, alert=False)
        self.assertEqual(self.alerts(), [(ENGINE, OPS, "MEA 3")])

    def test_a_cancellation_that_crosses_an_alert_does_not_silence_the_radio(self):
        alert = self.alert()
        self.notify(sender=DISPATCH, alert=False, originated_by=ENGINE)
        self.peer.respond(alert)
        self.peer.respond(self.peer.take("MESSAGE"))
        self.assertOk(self.radio.result("alert"))
        self.assertEqual((self.alerts(), self.radio.events()), ([(ENGINE, OPS, "MEA 3")], []))
