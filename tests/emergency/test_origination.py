"""A radio's alert in a group that is homed at a peer (TS 24.379 12.1.1.1)."""

from uuid import UUID

from tests.emergency.cases import ICSI, ICSI_TAG, AlertCase, Disk
from tests.support.world import ALIAS, CADET, DRONE, ENGINE, FIRE, OPS, STRANGER


class OriginationTests(AlertCase):
    def test_the_radio_is_acknowledged_only_after_the_2xx(self):
        message = self.alert()
        self.assertEqual((self.alerts(), self.radio.result("alert")), ([(ENGINE, OPS, "MEA 2")], None))
        self.peer.respond(message, 202)
        self.assertEqual(
            self.radio.result("alert"), {"type": "result", "request": "alert", "unit": 4, "ok": True}
        )
        self.assertEqual(self.status.alerts()[0]["state"], "MEA 3: emergency-alert-initiated")

    def test_rule_1_client_id_alias_and_position(self):
        message = self.raise_alert(lat=38.8977, lon=-77.0365)
        client = message.info["client_id"]
        self.assertEqual(UUID(client).urn, client)
        self.assertHas(message.info, request_uri=OPS, alert=True, alias=ALIAS, emergency=None)
        self.assertIn(b"<anyExt><functional-alias-URI", message.body)
        self.assertEqual(message.coordinates, (3625528, 13187054))
        self.crash()
        self.radio.send("alert_cancel", 4, talkgroup=202)
        self.assertEqual(self.peer.take("MESSAGE").info["client_id"], client)
        self.assertNotEqual(self.alert(unit=1).info["client_id"], client)

    def test_rule_2_server_mode(self):
        message = self.alert()
        self.assertEqual(message.uri, "sip:controlling@mcptt.example.org")
        self.assertEqual((message["P-Asserted-Service"], message["P-Preferred-Service"]), (ICSI, None))
        self.assertEqual((message.all("Accept-Contact"), message.info["calling_user"]), ([ICSI_TAG], ENGINE))

    def test_rule_2_client_mode(self):
        self.restart(lambda config: config["peers"]["county"].update(mode="client"))
        message = self.alert()
        self.assertEqual(message.uri, "sip:participating@mcptt.example.org")
        self.assertEqual((message["P-Preferred-Service"], message["P-Asserted-Service"]), (ICSI, None))
        self.assertEqual(
            (message["P-Preferred-Identity"], message["P-Asserted-Identity"]), (f"<{ENGINE}>", None)
        )
        self.assertEqual(message.all("Accept-Contact"), [ICSI_TAG])
        self.assertNotIn("calling_user", message.info)

    def test_rule_5_408_and_5xx_are_retried_with_back_off(self):
        message, pauses = self.alert(), []
        for status in (408, 500, 503, 504, 500, 500, 500):
            self.peer.respond(message, status)
            self.assertEqual((self.alerts(), self.radio.result("alert")), ([(ENGINE, OPS, "MEA 1")], None))
            self.assertHas(
                self.status.undelivered()[0], user=ENGINE, state="MEA 1: no-alert", delivery="pending"
            )
            failed = self.network.seconds()
            while not self.peer.inbox:
                self.advance(0.5)
            message = self.peer.take("MESSAGE")
            pauses.append(round(message.time - failed))
        self.assertEqual(pauses, [1, 2, 4, 8, 16, 30, 30])
        self.peer.respond(message)
        self.assertOk(self.radio.result("alert"))
        self.assertEqual((self.alerts(), self.status.undelivered()), ([(ENGINE, OPS, "MEA 3")], []))

    def test_rule_5_silence_is_retried_across_a_crash(self):
        self.alert(lat=1, lon=2)
        self.advance(100)
        self.assertEqual(len(self.peer.take_all("MESSAGE")), 2)
        self.assertIs(self.status.peers()[0]["reachable"], False)
        self.crash()
        again = self.peer.take("MESSAGE")
        self.assertEqual((again.info["alert"], again.coordinates), (True, (93206, 93206)))
        self.peer.respond(again)
        self.assertEqual(self.alerts(), [(ENGINE, OPS, "MEA 3")])

    def test_rule_5_any_other_failure_is_final(self):
        for status in (302, 403, 404, 486, 603):
            warning = ("Warning", '399 far "120 user is not affiliated to this group"')
            self.peer.respond(self.alert(), status, headers=[warning])
            self.assertRefused(self.radio.result("alert"), f"{status} Status (120 user is not affiliated")
            self.advance(100)
            self.assertEqual((self.alerts(), self.peer.inbox), ([], []))
            self.assertHas(self.status.undelivered()[0], user=ENGINE, delivery="refused")

    def test_a_failed_alert_leaves_the_emergency_state_set(self):
        self.peer.respond(self.alert(), 403)
        self.radio.send("call", 4, to=91)
        self.assertHas(self.peer.take("INVITE").info, emergency=True)

    def test_rule_5_cancelling_ends_the_retries(self):
        self.peer.respond(self.alert(), 503)
        self.radio.send("alert_cancel", 4, talkgroup=202)
        self.assertRefused(self.radio.result("alert"), "cancelled")
        cancellation = self.peer.take("MESSAGE")
        self.peer.respond(cancellation)
        self.peer.confirms(cancellation, alert=False)
        self.assertOk(self.radio.result("alert_cancel"))
        self.advance(100)
        self.assertEqual((self.peer.inbox, self.alerts(), self.status.undelivered()), ([], [], []))

    def test_rule_6_repeats_are_acknowledged_and_start_nothing(self):
        message = self.alert(lat=1, lon=2)
        self.assertIsNone(self.radio.ask("alert", 4, talkgroup=202))
        self.peer.respond(message)
        self.assertOk(self.radio.result("alert"))
        self.assertOk(self.radio.result("alert"))
        self.assertOk(self.radio.ask("alert", 4, talkgroup=202, lat=5, lon=6))
        self.assertEqual(self.peer.inbox, [])
        self.assertHas(self.status.alerts()[0], lat=5, lon=6)

    def test_rule_6_a_repeat_that_brings_the_first_position_passes_it_on(self):
        self.raise_alert()
        self.assertOk(self.radio.ask("alert", 4, talkgroup=202, lat=48, lon=2))
        self.assertEqual(self.peer.take("MESSAGE").coordinates, (4473924, 93206))

    def test_rule_14_an_alert_that_cannot_be_stored_is_sent_and_not_acknowledged(self):
        disk = Disk(self)
        disk.full = True
        self.peer.respond(self.alert())
        self.assertRefused(self.radio.result("alert"), "stored")
        self.assertRefused(self.radio.ask("alert", 4, talkgroup=202), "stored")
        disk.full = False
        self.advance(2)
        self.assertOk(self.radio.ask("alert", 4, talkgroup=202))

    def test_rule_7_an_unknown_radio_alerts_as_the_fallback_user(self):
        self.assertHas(self.raise_alert(unit=555).info, calling_user=STRANGER)
        self.assertHas(self.status.alerts()[0], user=STRANGER, unit=555)

    def test_rule_7_a_second_unknown_radio_is_no_repeat_and_outlasts_the_first(self):
        self.raise_alert(unit=555)
        self.raise_alert(unit=556)
        self.assertOk(self.radio.ask("alert_cancel", 555, talkgroup=202))
        self.assertEqual((self.peer.inbox, self.alerts()), ([], [(STRANGER, OPS, "MEA 3")]))

    def test_rule_7_what_cannot_be_mapped_is_shown_and_not_acknowledged(self):
        self.restart(lambda config: config["adapters"]["radio"].pop("fallback_user"))
        self.assertRefused(self.radio.ask("alert", 555, talkgroup=202), "unit 555")
        self.assertRefused(self.radio.ask("alert", 4, talkgroup=999), "talkgroup 999")
        self.crash()
        shown = [(row["kind"], row["unit"], row["talkgroup"]) for row in self.status.undelivered()]
        self.assertEqual((shown, self.peer.inbox), ([("turned-away", 555, 202), ("turned-away", 4, 999)], []))

    def test_rule_8_a_bad_position_holds_nothing_back(self):
        for unit, position in enumerate(
            ({}, {"lat": 91, "lon": 0}, {"lat": "north", "lon": 3}, {"lat": 3}), 2000
        ):
            self.assertIsNone(self.raise_alert(unit=unit, **position).coordinates)

    def test_rule_10_mcvideo(self):
        message = self.raise_alert(talkgroup=303, lat=48, lon=2)
        self.assertEqual(message["P-Asserted-Service"], "urn:urn-7:3gpp-service.ims.icsi.mcvideo")
        self.assertIn("ims.icsi.mcvideo", message["Accept-Contact"])
        self.assertEqual(
            list(message.parts),
            ["application/vnd.3gpp.mcvideo-info+xml", "application/vnd.3gpp.mcvideo-location-info+xml"],
        )
        self.assertHas(message.info, request_uri=DRONE, alert=True, alias=ALIAS)
        self.assertEqual(self.status.alerts()[0]["state"], "MVEA 3: emergency-alert-initiated")
        self.assertHas(
            self.group(DRONE),
            emergency_state="MVEG 1: no-emergency",
            call_state="MVEGC 1: emergency-gc-capable",
        )

    def test_rule_14_the_alert_is_stored_before_the_radio_is_acknowledged(self):
        message = self.alert()
        self.radio.lineReceived = lambda line: self.kill()
        self.peer.respond(message)
        self.assertIsNone(self.service)
        self.start()
        self.assertEqual((self.alerts(), self.peer.take_all("MESSAGE")), ([(ENGINE, OPS, "MEA 3")], []))

    def test_authorisation_is_by_right_and_by_group(self):
        self.restart(lambda config: config["profiles"]["novice"].update(alert_groups=[FIRE]))
        self.assertRefused(self.radio.ask("alert", 7, talkgroup=202), "not authorised")
        self.assertHas(self.status.undelivered()[0], kind="turned-away", user=CADET, group=OPS)
        self.assertOk(self.radio.ask("alert", 7, talkgroup=101))
        self.restart(lambda config: config["profiles"]["crew"].update(allow=[]))
        self.assertRefused(self.radio.ask("alert", 4, talkgroup=101), "not authorised")

    def test_a_lost_request_or_response_is_sent_again(self):
        self.network.lose(lambda packet: packet.data.startswith(b"MESSAGE"), times=2)
        self.network.lose(lambda packet: packet.data.startswith(b"SIP/2.0"), times=1)
        seen = self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(4)
        self.assertOk(self.radio.result("alert"))
        self.assertEqual(len(seen), 1)

    def test_the_history_says_who_raised_it_and_where(self):
        self.raise_alert(lat=1.5, lon=2.5)
        entry = self.history()[0]
        self.assertEqual(
            (entry.event, entry.user, entry.group, entry.actor), ("alert-raised", ENGINE, OPS, ENGINE)
        )
        self.assertHas(entry.detail, unit=4, lat=1.5, lon=2.5)
