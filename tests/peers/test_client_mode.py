"""`mode: client` with `register`, against a server that knows only clients."""

import json
import re
from collections import Counter

from prometheus_client.parser import text_string_to_metric_families
from twisted.logger import capturedLogs

from iwf.checks.advice import start_warnings
from iwf.config import ConfigError
from iwf.directory import Directory
from iwf.model.floor import FloorGranted, FloorRequest
from iwf.peers import registrations
from tests.support import wire
from tests.support.client_server import ClientServer, Gate, sender
from tests.support.mcptt import McpttSystem
from tests.support.protected import SPK
from tests.support.world import CADET, CHIEF, DISPATCH, ENGINE, IWF, OPS, PEER, STRANGER, WorldCase

PASSWORD = "correct horse"
NAMED = {ENGINE, CHIEF, CADET, STRANGER}
RANGED = "sip:2000@lmr.example.org"
EMS = "sip:ems@mcptt.example.org"


class ClientCase(WorldCase):
    def configure(self, config):
        self.county = config["peers"]["county"]
        self.county.update(mode="client", register={"user": "iwf", "password": PASSWORD})
        config["groups"].append(
            {"id": EMS, "talkgroups": {"radio": 203}, "members": ["sip:*@lmr.example.org"]}
        )
        self.messages = self.peer.accepts("MESSAGE")
        self.peer.takes_calls()
        self.server = ClientServer(self.peer)
        self.gate = Gate(self.peer, {"iwf": PASSWORD})

    def setUp(self):
        super().setUp()
        self.advance(0.2)

    def counts(self):
        row = self.status.peers()[0]["registrations"]
        return row["registered"], row["pending"], row["failed"]

    def with_fleet(self, size, **register):
        fleet = [
            {"id": f"sip:r{n}@lmr.example.org", "adapter": "radio", "unit": 5000 + n, "profile": "crew"}
            for n in range(size)
        ]
        self.county["register"].update(register)
        self.peer.rules.remove(self.gate)
        self.server.restart()
        self.server.registers.clear()
        self.restart(lambda config: config["users"].extend(fleet))


class RegistrationTests(ClientCase):
    def test_named_radios_and_stand_ins_register_and_publish_their_settings(self):
        self.assertEqual((self.server.registered, self.counts()), (NAMED, (4, 0, 0)))
        self.assertEqual({self.server.settings[user][0] for user in NAMED}, {"automatic"})
        self.assertEqual({each.uri for each in self.server.registers}, {"sip:mcptt.example.org"})
        self.assertEqual(self.server.contact_of(ENGINE), "sip:engine@10.0.0.1:5060")

    def test_a_binding_is_refreshed_within_what_was_granted(self):
        self.server.longest = 20
        self.restart()
        self.server.registers.clear()
        for _ in range(9):
            self.advance(5)
            self.assertEqual(self.server.registered, NAMED)
        engines = [each for each in self.server.registers if sender(each) == ENGINE]
        self.assertEqual((len(engines), len({each.call_id for each in engines})), (4, 1))

    def test_too_brief(self):
        self.server.shortest = self.server.longest = 7200
        self.restart()
        self.advance(0.2)
        self.assertEqual((self.counts(), self.server.registers[-1]["Expires"]), ((4, 0, 0), "7200"))

    def test_a_name_for_each_user_and_another_registrar(self):
        self.gate.passwords = {"engine@ims": PASSWORD}
        self.county["register"].update(user="{user}@ims", registrar="ims.example.org")
        self.restart()
        self.advance(0.2)
        self.assertEqual((self.counts(), self.server.registers[-1].uri), ((1, 0, 3), "sip:ims.example.org"))

    def test_a_radio_of_a_range_registers_when_it_selects_a_talkgroup_and_after_a_restart(self):
        self.assertOk(self.radio.ask("affiliate", 2000, talkgroup=202))
        self.advance(0.2)
        self.assertIn(RANGED, self.server.registered)
        self.server.restart()
        self.restart()
        self.advance(0.3)
        self.assertEqual(self.server.registered, NAMED | {RANGED})

    def test_one_that_nothing_needs_leaves_in_the_end(self):
        self.patch(registrations, "IDLE_FOR", 5)
        self.server.longest = 20
        self.assertOk(self.radio.ask("call", 2000, to=91))
        self.assertOk(self.radio.ask("hangup", 2000, to=91))
        self.advance(11)
        self.assertEqual((self.server.registered, self.counts()), (NAMED, (4, 0, 0)))

    def test_a_refusal_is_shown_logged_once_and_tried_again(self):
        self.server.barred = {ENGINE, CHIEF}
        with capturedLogs() as events:
            self.restart()
            self.advance(20)
        failures = self.status.peers()[0]["registrations"]["failures"]
        self.assertIn({"user": ENGINE, "reason": "REGISTER: 403 Status"}, failures)
        self.assertEqual(self.counts(), (2, 0, 2))
        self.assertEqual(sum("not registered" in each.get("log_format", "") for each in events), 1)
        self.server.barred = set()
        self.advance(11)
        self.assertEqual(self.counts(), (4, 0, 0))

    def test_operators_see_it(self):
        self.server.barred = {ENGINE}
        self.restart()
        self.advance(0.2)
        samples = {
            sample.labels["state"]: sample.value
            for family in text_string_to_metric_families(self.service.active.monitor.metrics().decode())
            for sample in family.samples
            if sample.name == "iwf_registrations"
        }
        self.assertEqual(samples, {"registered": 3, "pending": 0, "failed": 1})

    def test_it_takes_no_room_in_the_trace(self):
        traced = []
        self.patch(self.service.active.monitor._trace, "sip", lambda wire, *_: traced.append(wire))
        self.assertOk(self.radio.ask("alert", 2000, talkgroup=202))
        self.assertEqual({wire.Message(each).method for each in traced}, {"MESSAGE"})

    def test_check_warns_of_a_fleet_that_the_pace_cannot_keep(self):
        self.config["users"] += [
            {"id": f"sip:r{n}@lmr.example.org", "adapter": "radio", "unit": 50 + n} for n in range(3)
        ]
        self.county["register"].update(rate=1, expires=10)
        warnings = start_warnings(config := self.load(), Directory(config))
        self.assertIn("Peer county cannot keep 6 radios registered; raise register.rate or expires", warnings)

    def test_a_server_without_settings(self):
        self.peer.accepts("PUBLISH", 489)
        self.restart()
        self.advance(0.2)
        self.assertEqual(self.counts(), (4, 0, 0))

    def test_a_fleet_is_paced_and_an_alert_does_not_wait_for_it(self):
        self.with_fleet(60, rate=10)
        self.advance(1)
        self.assertOk(self.radio.ask("alert", 5059, talkgroup=202))
        self.assertOk(self.radio.ask("affiliate", 5058, talkgroup=202))
        self.advance(0.2)
        self.assertIn("sip:r58@lmr.example.org", self.server.registered)
        self.assertLess(len(self.server.registered), 16)
        self.advance(6)
        self.assertEqual(self.counts(), (64, 0, 0))
        self.assertEqual(set(Counter(map(sender, self.server.registers)).values()), {1})

    def test_a_silent_registrar_has_few_requests_at_once(self):
        self.peer.rules.insert(0, lambda request: request.method == "REGISTER")
        self.with_fleet(60)
        self.peer.wire.clear()
        self.advance(3)
        self.assertEqual(len({each.call_id for each in self.peer.wire}), registrations.AT_ONCE)

    def test_the_password_is_shown_nowhere(self):
        self.gate.passwords["iwf"] = "another"
        with capturedLogs() as events:
            self.restart()
            self.radio.send("alert", 4, talkgroup=202)
            self.advance(2)
        shown = repr((events, self.history(links=True), self.load(), json.dumps(self.status.peers())))
        self.assertNotIn(PASSWORD, shown + repr([each.data for each in self.peer.wire]))

    def test_faults_in_the_configuration(self):
        for key, value in (("expires", 5), ("rate", 0), ("password", "two\nlines"), ("registrar", "sip:a")):
            self.county["register"] = {key: value}
            fault = str(self.assertRaises(ConfigError, self.load))
            self.assertIn(f"register.{key}", fault)
            self.assertNotIn("lines", fault)


class AlertTests(ClientCase):
    def test_raised_and_cancelled_by_a_radio_that_was_not_registered(self):
        self.assertOk(self.radio.ask("alert", 2000, talkgroup=202))
        self.radio.send("alert_cancel", 2000, talkgroup=202)
        client = self.messages[1].info["client_id"]
        self.peer.message(self.server.contact_of(RANGED), client_id=client, alert=False, received=True)
        self.assertOk(self.radio.result("alert_cancel"))
        self.assertEqual([each.indicators for each in self.messages], [{"alert": True}, {"alert": False}])

    def test_it_does_not_wait_for_a_registrar_that_the_server_does_without(self):
        self.peer.rules.remove(self.server)
        self.assertOk(self.radio.ask("alert", 2000, talkgroup=202))
        self.assertEqual(sender(self.peer.take("REGISTER")), RANGED)

    def test_under_overload_a_radio_registers_for_a_call_for_help_alone(self):
        self.restart(lambda config: config.update(limits={"transactions": 40}))
        self.advance(0.2)
        self.service.wiring.router.endpoint.clients.occupancy.total += 32
        self.assertRefused(self.radio.ask("talk", 2001, talkgroup=202), "overloaded")
        self.assertOk(self.radio.ask("alert", 2000, talkgroup=202))
        self.assertOk(self.radio.ask("call", 2002, to=91, emergency=True))
        self.assertEqual(self.server.registered, {*NAMED, RANGED, "sip:2002@lmr.example.org"})
        self.service.wiring.router.endpoint.clients.occupancy.total -= 32

    def test_after_the_servers_restart_it_gets_through_at_once_and_heals_the_rest(self):
        self.assertOk(self.radio.ask("alert", 1, talkgroup=202))
        self.server.restart()
        self.assertOk(self.radio.ask("alert", 4, talkgroup=202))
        self.advance(0.3)
        self.assertEqual(self.server.registered, NAMED)
        self.assertEqual(Counter(map(sender, self.messages))[CHIEF], 2)

    def test_it_outlasts_a_registration_that_fails(self):
        self.server.barred = {RANGED}
        self.assertIsNone(self.radio.ask("alert", 2000, talkgroup=202))
        self.advance(6)
        self.assertIn("is not registered: REGISTER: 403", json.dumps(self.status.undelivered()))
        self.server.barred = set()
        self.advance(2)
        self.assertOk(self.radio.result("alert"))

    def test_and_a_registrar_that_is_silent_after_a_restart(self):
        self.server.restart()
        self.peer.rules.insert(0, lambda request: request.method == "REGISTER")
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(20)
        self.assertIsNone(self.radio.result("alert"))
        del self.peer.rules[0]
        self.advance(40)
        self.assertOk(self.radio.result("alert"))

    def test_a_real_refusal_is_final_and_starts_no_healing(self):
        self.server.registers.clear()
        for parts, registers in (([wire.info(alert=False)], 0), ([], 1)):
            self.peer.rules.insert(
                2, lambda r, parts=parts: r.method == "MESSAGE" and self.peer.answer(r, 403, parts)
            )
            self.assertRefused(self.radio.ask("alert", 4, talkgroup=202), "403")
            self.advance(1)
            self.assertEqual(len(self.server.registers), registers)

    def test_a_notification_that_names_the_member_only_in_the_request_uri(self):
        contact = self.server.contact_of(ENGINE)
        for uri, info in (
            (contact, {"calling_group": OPS}),
            (contact, {"request_uri": OPS}),
            (ENGINE, {"request_uri": OPS}),
        ):
            for alert in (True, False):
                self.assertEqual(
                    self.peer.message(uri, calling_user=DISPATCH, alert=alert, **info).status, 200
                )
                self.assertEqual(self.alerts(), [(DISPATCH, OPS, "MEA 3")] * alert)
        self.assertEqual(self.peer.message("sip:nobody@10.0.0.1", request_uri=OPS, alert=True).status, 404)


class HealingTests(ClientCase):
    def test_a_quiet_restart_of_the_registrar_or_of_the_server_is_found(self):
        self.assertOk(self.radio.ask("alert", 4, talkgroup=202))
        for count, table in enumerate((self.server.bindings, self.server.settings), 2):
            table.clear()
            self.advance(31)
            self.assertEqual((self.server.registered, set(self.server.settings)), (NAMED, NAMED))
            self.assertEqual(len(self.messages), count)

    def test_nothing_is_repeated_without_one(self):
        self.advance(130)
        self.assertEqual(len(self.server.registers), 4)

    def test_nor_for_a_registrar_that_lists_no_bindings(self):
        self.peer.rules.insert(
            0, lambda r: r.method == "REGISTER" and not r["Contact"] and self.peer.answer(r)
        )
        self.restart()
        self.advance(70)
        self.assertEqual(len(self.server.registers), 8)


class AffiliationTests(ClientCase):
    def configure(self, config):
        super().configure(config)
        self.county["affiliation"] = "per-user"

    def groups(self, user=ENGINE):
        return self.server.groups[user][1]

    def select(self, *talkgroups):
        for talkgroup in talkgroups:
            self.assertOk(self.radio.ask("affiliate", 4, talkgroup=talkgroup))

    def test_one_document_has_all_of_a_users_groups(self):
        self.select(202, 203)
        self.assertEqual((self.groups(), list(self.server.subscriptions)), ([OPS, EMS], [ENGINE]))
        self.assertOk(self.radio.ask("deaffiliate", 4, talkgroup=202))
        self.assertEqual(self.groups(), [EMS])
        self.assertOk(self.radio.ask("deaffiliate", 4, talkgroup=203))
        self.assertEqual((self.groups(), self.server.subscriptions), ([], {}))

    def test_our_restart_takes_nobody_out_of_a_group(self):
        self.select(202, 203)
        self.gate.passed.clear()
        self.restart()
        self.advance(0.3)
        [published] = [each for each in self.gate.passed if wire.PIDF in each.parts]
        self.assertEqual((sender(published), self.groups()), (ENGINE, [OPS, EMS]))

    def test_the_notify_confirms(self):
        notify, self.server.notify = self.server.notify, lambda user, **_: notify(user, "affiliating")
        self.assertIsNone(self.radio.ask("affiliate", 4, talkgroup=202))
        notify(ENGINE)
        self.assertOk(self.radio.result("affiliate"))

    def test_a_tuple_that_is_named_after_the_user_counts_and_another_clients_does_not(self):
        notify, self.server.notify = self.server.notify, lambda user: None
        self.radio.send("affiliate", 4, talkgroup=202)
        for name, is_ours in (("urn:uuid:other", False), (ENGINE, True)):
            self.server.groups[ENGINE] = name, [OPS]
            notify(ENGINE)
            self.assertEqual(bool(self.radio.result("affiliate")), is_ours)

    def test_registering_comes_first(self):
        self.radio.send("affiliate", 2000, talkgroup=202)
        self.advance(0.2)
        self.assertOk(self.radio.result("affiliate"))
        steps = [(each.method, each["Event"]) for each in self.gate.passed if sender(each) == RANGED]
        self.assertEqual(
            steps,
            [
                ("REGISTER", None),
                ("PUBLISH", "poc-settings"),
                ("PUBLISH", "presence"),
                ("SUBSCRIBE", "presence"),
            ],
        )

    def test_it_is_restored_after_the_servers_restart(self):
        self.select(202, 203)
        self.server.restart()
        self.advance(32)
        self.assertEqual((self.groups(), self.server.registered), ([OPS, EMS], NAMED))


class CallTests(ClientCase):
    def test_a_group_call_after_the_servers_restart(self):
        self.server.restart()
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=202))
        self.assertEqual(self.peer.legs[OPS].invite.info["session_type"], "prearranged")

    def test_a_private_call_is_the_servers_to_control(self):
        self.assertOk(self.radio.ask("call", 4, to=91, emergency=True, alert=True))
        leg = self.peer.legs[None]
        self.assertNotIn("isfocus", leg.invite["Contact"])
        self.assertIn(
            f'<entry uri="{DISPATCH}"/>'.encode(), leg.invite.parts["application/resource-lists+xml"]
        )
        self.assertHas(leg.invite.info, session_type="private", emergency=True, alert=True)
        self.assertEqual((leg.invite["Answer-Mode"], self.calls()), ("Auto", [("MEPP 2", "MEPC 3")]))
        self.radio.send("talk", 4, to=91)
        self.assertEqual(len(leg.floor_messages(FloorRequest)), 1)
        leg.floor(FloorGranted(duration=30, priority=0))
        self.assertOk(self.radio.result("talk"))
        self.assertOk(self.radio.ask("emergency_cancel", 4, to=91, alert=True))
        self.assertHas(leg.reinvites[-1].info, emergency=False, alert=False, calling_user=None)
        self.assertEqual(list(leg.reinvites[-1].parts), [wire.SDP, wire.INFO.format("mcptt")])
        self.assertEqual((self.alerts(), self.calls()), ([], [("MEPP 1", "MEPC 1")]))

    def test_an_emergency_waits_for_the_servers_answer(self):
        self.peer.rules.insert(2, lambda request: request.method == "INVITE")
        self.radio.send("call", 4, to=91, emergency=True)
        self.assertEqual(self.calls(), [("MEPP 4", "MEPC 2")])

    def test_a_radios_rights_are_still_checked_here(self):
        self.assertRefused(self.radio.ask("call", 7, to=91), "private calls")

    def test_calls_to_the_registered_contact(self):
        contact = self.server.contact_of(ENGINE)
        leg = self.peer.call(contact, focus=True, session_type="private", calling_user=DISPATCH)
        self.assertEqual(leg.invite.status, 200)
        self.assertHas(self.radio.events("call")[0], to=4, user=DISPATCH)
        leg = self.peer.call(contact, focus=True, request_uri=OPS, calling_user=DISPATCH, emergency=True)
        self.assertEqual((leg.invite.status, self.group(OPS)["emergency"]), (200, True))

    def test_without_register_a_private_call_is_as_released(self):
        self.peer.rules.remove(self.server)
        self.peer.rules.remove(self.gate)
        self.restart(lambda _: self.county.pop("register"))
        self.peer.wire.clear()
        self.assertOk(self.radio.ask("call", 4, to=91))
        self.assertIn("isfocus", self.peer.legs[DISPATCH].invite["Contact"])
        self.advance(1)
        self.assertEqual([each.method for each in self.peer.wire], ["INVITE", "ACK"])


class ReloadTests(ClientCase):
    def test_radios_come_go_and_change_their_answer_mode(self):
        def change(config):
            config["users"][1]["id"] = "sip:deputy@lmr.example.org"
            config["profiles"]["novice"]["answer"] = "manual"

        self.server.registers.clear()
        self.reload(change)
        self.advance(0.3)
        self.assertEqual(self.server.registered, NAMED - {CHIEF} | {"sip:deputy@lmr.example.org"})
        self.assertEqual((self.server.settings[CADET][0], len(self.server.registers)), ("manual", 3))

    def test_a_new_password_lets_a_waiting_alert_through(self):
        self.gate.passwords["iwf"] = "another"
        self.assertIsNone(self.radio.ask("alert", 4, talkgroup=202))
        self.assertEqual(
            self.reload(lambda _: self.county["register"].update(password="another")).needs_restart, ()
        )
        self.advance(1.5)
        self.assertOk(self.radio.result("alert"))
        self.assertEqual(self.counts(), (4, 0, 0))

    def test_register_goes_and_comes(self):
        register = self.county["register"]
        self.reload(lambda _: self.county.pop("register"))
        self.advance(0.3)
        self.assertEqual((self.server.registered, self.status.peers()[0]["registrations"]), (set(), None))
        self.reload(lambda _: self.county.update(register=register))
        self.advance(0.3)
        self.assertEqual(self.server.registered, NAMED)

    def test_affiliations_change_their_form_with_it(self):
        self.peer.rules.remove(self.server)
        self.reload(lambda _: self.county.update(affiliation="per-user", register=None))
        self.peer.rules.remove(self.gate)
        self.radio.send("affiliate", 4, talkgroup=202)
        self.peer.respond(self.peer.take("PUBLISH"))
        self.peer.respond(self.peer.take("SUBSCRIBE"), 489)
        self.assertOk(self.radio.result("affiliate"))
        self.peer.rules.insert(0, self.server)
        self.reload(lambda _: self.county.update(register={}))
        self.advance(40)
        self.assertEqual(self.server.groups[ENGINE][1], [OPS])

    def test_a_new_next_hop_gets_everyone_and_a_peer_that_goes_gets_nothing(self):
        server = ClientServer(other := McpttSystem(self.network, "10.0.0.4", 5060, (IWF, 5060)))
        self.reload(lambda _: self.county.update(next_hop=["udp://10.0.0.4:5060"]))
        self.advance(0.3)
        self.assertEqual(server.registered, NAMED)

        def without_it(config):
            config["peers"]["state"] = {"domains": ["mcptt.example.org"], "next_hop": [f"udp://{PEER}:5060"]}
            config["peers"]["state"]["affiliation"] = "static"
            del config["peers"]["county"]

        self.assertEqual(self.reload(without_it).faults, ())
        other.forget()
        self.advance(2000)
        self.assertEqual(other.wire, [])


class ProtectionTests(WorldCase):
    def configure(self, config):
        county = config["peers"]["county"]
        county.update(mode="client", register={}, affiliation="per-user", protection={"spk": SPK})
        self.bodies = []
        self.peer.datagramReceived = self.answer_unread

    def answer_unread(self, datagram, _):
        head, _, body = datagram.partition(b"\r\n\r\n")
        self.bodies.append(body)
        self.peer.answer(
            wire.Message(re.sub(rb"Content-Length: \d+", b"Content-Length: 0", head) + b"\r\n\r\n")
        )

    def test_no_body_of_a_client_names_a_user_or_a_group_in_clear(self):
        self.radio.send("affiliate", 4, talkgroup=202)
        self.advance(0.3)
        self.radio.send("call", 4, to=91)
        sent = b"".join(self.bodies)
        for kind in (b"<poc-settings", b"<affiliation", b"<resource-lists"):
            self.assertIn(kind, sent)
        for secret in ("engine", "ops@", "dispatch", "urn:uuid"):
            self.assertNotIn(secret.encode(), sent)
