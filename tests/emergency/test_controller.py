"""An alert in a group that is homed here (TS 24.379 12.1.3.1), and what is owed for it."""

from iwf.outbox import outbox
from tests.emergency.cases import ICSI, ICSI_TAG, ControllerCase, Disk
from tests.support import wire
from tests.support.mcptt import CONTROLLING
from tests.support.world import (
    ALIAS,
    CAPTAIN,
    CHIEF,
    DISPATCH,
    ENGINE,
    FIRE,
    IWF,
    LOUNGE,
    MEDIC,
    NURSE,
    OPS,
    PEER,
)

RAISED, CANCELLED = {"alert": True}, {"alert": False}


class AlertTests(ControllerCase):
    def test_every_other_affiliated_member_is_notified(self):
        location = wire.location(4473924, 93206)
        exchange = self.peer.asks(MEDIC, FIRE, location, alert=True)
        self.assertEqual((exchange.status, exchange.response.body), (200, b""))
        self.assertEqual(self.notified(), [(DISPATCH, RAISED)])
        notification = self.sent[0]
        self.assertEqual(notification.uri, "sip:participating@mcptt.example.org")
        self.assertEqual(notification.all("Accept-Contact"), ["*;+g.3gpp.mcptt;require;explicit", ICSI_TAG])
        self.assertEqual(notification["P-Asserted-Identity"], f"<{CONTROLLING}>")
        self.assertEqual(notification["P-Asserted-Service"], ICSI)
        self.assertHas(
            notification.info, calling_user=MEDIC, calling_group=FIRE, org="County EMS", client_id=None
        )
        self.assertEqual(notification.parts[location[0]].decode(), location[1])
        (event,) = self.radio.events()
        self.assertHas(event, type="alert", unit=92, talkgroup=101, user=MEDIC, org="County EMS")
        self.assertEqual((self.alerts(), self.group(FIRE)["emergency"]), ([(MEDIC, FIRE, "MEA 3")], False))

    def test_the_confirmation_follows_the_200(self):
        exchange = self.peer.asks(MEDIC, FIRE, alert=True, client_id="urn:uuid:Medic")
        (confirmation,) = self.confirmations()
        self.assertHas(
            confirmation.info, request_uri=MEDIC, client_id="urn:uuid:Medic", alert=True, emergency=None
        )
        self.assertLess(self.peer.wire.index(exchange.response), self.peer.wire.index(confirmation))

    def test_a_member_is_affiliated_implicitly_and_hears_of_the_alerts_of_others(self):
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.forget()
        self.assertEqual(self.peer.asks(NURSE, FIRE, alert=True).status, 200)
        told = {each.info["request_uri"]: each.info.get("calling_user") for each in self.sent[:3]}
        self.assertEqual(told, {NURSE: MEDIC, DISPATCH: NURSE, MEDIC: NURSE})
        self.crash()
        self.assertIn(NURSE, self.group(FIRE)["affiliated"])

    def test_a_user_without_the_right_gets_403_with_alert_false(self):
        response = self.peer.asks(CAPTAIN, FIRE, alert=True).response
        self.assertEqual((response.status, response.indicators), (403, CANCELLED))
        self.assertNotIn(CAPTAIN, self.group(FIRE)["affiliated"])
        self.assertTurnedAway(CAPTAIN)

    def test_a_non_member_gets_403_and_120(self):
        response = self.peer.asks(NURSE, LOUNGE, alert=True).response
        self.assertEqual((response.status, response.warning), (403, 120))
        self.assertTurnedAway(NURSE)

    def test_the_service_must_be_named_in_accept_contact(self):
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=True, headers=[]).status, 403)
        self.assertTurnedAway(MEDIC)

    def test_a_group_that_is_not_ours_or_of_another_service_gets_404(self):
        for group, service in (("sip:none@lmr.example.org", "mcptt"), (OPS, "mcptt"), (FIRE, "mcvideo")):
            self.assertEqual(self.peer.asks(MEDIC, group, alert=True, service=service).status, 404)
        self.assertTurnedAway(MEDIC)

    def test_a_message_alone_starts_no_emergency(self):
        self.assertEqual(self.peer.asks(MEDIC, FIRE, emergency=True).status, 403)
        self.assertEqual(self.peer.asks(MEDIC, FIRE).status, 403)
        self.assertTurnedAway(MEDIC)

    def test_a_retransmission_is_one_alert(self):
        self.network.duplicate()
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.assertEqual((len(self.sent), len(self.radio.events())), (2, 1))

    def test_rule_10_an_mcvideo_group(self):
        self.restart(lambda config: config["groups"][0].update(service="mcvideo"))
        for value in (True, False):
            self.assertEqual(self.peer.asks(MEDIC, FIRE, service="mcvideo", alert=value).status, 200)
        self.assertEqual(self.notified(), [(DISPATCH, RAISED), (DISPATCH, CANCELLED), (MEDIC, CANCELLED)])
        self.assertEqual({each["Content-Type"] for each in self.sent}, {wire.INFO.format("mcvideo")})

    def test_a_radios_alert(self):
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101, lat=48, lon=2))
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertEqual(self.notified(), [(DISPATCH, RAISED), (MEDIC, RAISED)])
        self.assertHas(
            self.sent[0].info, calling_user=ENGINE, calling_group=FIRE, org="City Fire", alias=ALIAS
        )
        self.assertEqual(self.sent[0].coordinates, (4473924, 93206))
        self.assertEqual((self.confirmations(), self.radio.events()), ([], []))
        self.assertEqual(self.alerts(), [(ENGINE, FIRE, "MEA 3")])

    def assertTurnedAway(self, user):
        self.assertEqual((self.sent, self.radio.events(), self.alerts()), ([], [], []))
        self.assertHas(self.status.undelivered()[0], kind="turned-away", user=user)


class DurabilityTests(ControllerCase):
    def test_rule_14_no_answer_leaves_before_the_write(self):
        disk = Disk(self)
        for value in (True, False):
            disk.slow = True
            exchange = self.peer.asks(MEDIC, FIRE, alert=value)
            self.assertEqual((exchange.status, self.confirmations()), (None, []))
            disk.catch_up()
            self.advance()
            self.assertEqual((exchange.status, len(self.confirmations())), (200, 1))
            self.forget()

    def test_rule_14_no_acknowledgement_leaves_before_the_write(self):
        disk = Disk(self)
        for kind in ("alert", "alert_cancel"):
            disk.slow = True
            self.assertIsNone(self.radio.ask(kind, 4, talkgroup=101))
            disk.catch_up()
            self.assertOk(self.radio.result(kind))

    def test_rule_14_a_failing_store_gives_500_and_members_still_hear(self):
        disk = Disk(self)
        disk.full = True
        response = self.peer.asks(MEDIC, FIRE, alert=True).response
        self.assertEqual((response.status, response["Retry-After"]), (500, "2"))
        self.assertEqual((self.notified(), self.confirmations()), ([(DISPATCH, RAISED)], []))
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=False).status, 500)
        disk.full = False
        self.advance(2)
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=True).status, 200)

    def test_rule_14_a_radio_gets_no_ok_from_a_failing_store_and_members_hear_once(self):
        disk = Disk(self)
        disk.full = True
        for _ in range(3):
            self.assertRefused(self.radio.ask("alert", 4, talkgroup=101), "could not be stored")
            self.advance(5)
        self.assertEqual(self.notified(), [(DISPATCH, RAISED), (MEDIC, RAISED)])
        self.assertEqual(self.alerts(), [(ENGINE, FIRE, "MEA 3")])
        disk.full = False
        self.advance(5)
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.crash()
        self.assertEqual(self.alerts(), [(ENGINE, FIRE, "MEA 3")])

    def test_rule_14_a_radios_cancellation_fails_with_the_store(self):
        self.radio.ask("alert", 4, talkgroup=101)
        Disk(self).full = True
        self.assertRefused(self.radio.ask("alert_cancel", 4, talkgroup=101), "stored")
        self.assertEqual(self.alerts(), [(ENGINE, FIRE, "MEA 3")])

    def test_notifications_outlast_an_outage_and_a_crash_in_order(self):
        self.network.partition(IWF, PEER)
        for kind in ("alert", "alert_cancel", "alert"):
            self.assertOk(self.radio.ask(kind, 4, talkgroup=101))
        self.advance(40)
        self.assertEqual({row["to"] for row in self.status.undelivered()} - {None}, {DISPATCH, MEDIC})
        self.crash()
        self.network.heal()
        self.advance(60)
        story = (RAISED, CANCELLED, RAISED)
        self.assertEqual(self.notified(), [(member, word) for member in (DISPATCH, MEDIC) for word in story])
        self.forget()
        self.crash()
        self.assertEqual((self.sent, self.status.undelivered()), ([], []))

    def test_a_confirmation_outlasts_a_crash(self):
        self.network.lose(lambda packet: b"alert-ind-rcvd" in packet.data, times=1)
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.crash()
        self.assertEqual([each.indicators for each in self.confirmations()], [RAISED])

    def test_one_member_does_not_hold_up_another_and_a_refusal_is_final(self):
        statuses = [503, 404]
        self.peer.rules.insert(
            0, lambda each: each.info["request_uri"] == DISPATCH and self.peer.answer(each, statuses.pop(0))
        )
        self.radio.ask("alert", 4, talkgroup=101)
        self.assertEqual(self.notified(), [(MEDIC, RAISED)])
        self.advance(100)
        self.assertEqual((statuses, self.history()[-1].event), ([], "notification-failed"))
        self.assertIn(f"{DISPATCH} was not told: 404", self.status.undelivered()[0]["reason"])

    def test_a_member_who_is_away_or_busy_is_tried_again(self):
        statuses = [480, 486, 200]
        self.peer.rules.insert(
            0, lambda each: each.info["request_uri"] == DISPATCH and self.peer.answer(each, statuses.pop(0))
        )
        self.radio.ask("alert", 4, talkgroup=101)
        self.assertHas(self.status.undelivered()[0], kind="notification", to=DISPATCH)
        self.advance(100)
        self.assertEqual((statuses, self.status.undelivered()), ([], []))

    def test_a_member_who_leaves_is_sent_no_alert(self):
        self.peer.publishes(NURSE, FIRE, "c")
        self.peer.accepts("MESSAGE", 480)
        self.radio.ask("alert", 4, talkgroup=101)
        self.peer.publishes(NURSE, FIRE, expires="0")
        self.assertEqual([row["to"] for row in self.status.undelivered()], [DISPATCH, MEDIC])

    def test_only_the_latest_state_outlasts_a_long_outage(self):
        self.restart(lambda config: config.update(timers={"notification": 50}))
        self.network.partition(IWF, PEER)
        for kind, unit in (("alert", 4), ("alert", 1), ("alert_cancel", 1)):
            self.radio.ask(kind, unit, talkgroup=101)
        self.advance(300)
        self.network.heal()
        self.advance(70)
        told = sorted((each.info["calling_user"], each.indicators["alert"]) for each in self.sent)
        self.assertEqual(told, [(CHIEF, False)] * 2 + [(ENGINE, True)] * 2)

    def test_a_member_who_stays_away_is_sent_only_what_still_stands(self):
        self.restart(lambda config: config.update(timers={"notification": 50}))
        self.peer.rules.insert(0, lambda each: self.peer.answer(each, 480))
        for kind, unit in (("alert", 4), ("alert", 1), ("alert_cancel", 1)):
            self.radio.ask(kind, unit, talkgroup=101)
        self.advance(300)
        self.assertEqual([row["user"] for row in self.status.undelivered()], [ENGINE] * 3)

    def test_a_full_outbox_gives_up_a_standing_alert_last_and_lists_it(self):
        self.patch(outbox, "MAX_PENDING", 4)
        self.network.partition(IWF, PEER)
        for kind, unit in (("alert", 4), ("alert", 1), ("alert_cancel", 1)):
            self.radio.ask(kind, unit, talkgroup=101)
        self.assertEqual(self.service.wiring.emergency_state.refusals, {})
        for unit in (1, 2000):
            self.radio.ask("alert", unit, talkgroup=101)
        [entry] = self.service.wiring.emergency_state.refusals.values()
        self.assertIn("was not told: too many notifications", entry.reason)

    def test_a_long_outage_keeps_a_bounded_story_with_the_right_ending(self):
        self.network.partition(IWF, PEER)
        for kind in ["alert", "alert_cancel"] * 15 + ["alert"]:
            self.radio.ask(kind, 4, talkgroup=101)
        self.network.heal()
        self.advance(5)
        story = [word for member, word in self.notified() if member == MEDIC]
        self.assertEqual((len(story), story[-1]), (16, RAISED))
