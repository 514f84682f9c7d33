"""The service towards a peer that has an SPK. That peer fails a test for any XML of ours that is in clear."""

import json
import re

from twisted.logger import formatEvent, globalLogPublisher

from iwf.model.floor import FloorGranted, FloorRelease, FloorRequest
from tests.emergency.cases import AlertCase
from tests.monitor.case import MonitorCase
from tests.monitor.test_hep import HOMER, chunks
from tests.support import floor_codec, wire
from tests.support.agent import Dialog
from tests.support.mcptt import CONTROLLING, PARTICIPATING, Leg, Socket
from tests.support.protected import NEXT_SPK, SPK, WRONG_SPK, Keys, ProtectingSystem, split
from tests.support.srtp import ProtectedMedia
from tests.support.world import CADET, DISPATCH, ENGINE, FIRE, MEDIC, OPS, PEER, ROOKIE


def spoilt(data):
    return data.replace(b"<mcptt-Params>", b"<mcptt-params>")


class ProtectedCase(AlertCase, MonitorCase):
    system = ProtectingSystem

    def configure(self, config):
        self.protection = config["peers"]["county"]["protection"] = {"spk": SPK, "floor": False}

    def protect(self, **settings):
        self.restart(lambda _: self.protection.update(settings))

    def turned_away(self):
        return [row for row in self.status.undelivered() if row["kind"] == "turned-away"]

    def assertWarned(self, exchange, code):
        self.assertEqual((exchange.status, exchange.response.warning), (403, code))


class BothWaysTests(ProtectedCase):
    def test_a_radios_alert_and_its_cancellation(self):
        message = self.raise_alert(lat=48.0, lon=2.0)
        self.assertHas(message.info, request_uri=OPS, calling_user=ENGINE, alert=True)
        self.assertEqual((message.coordinates, self.peer.signer), ((4473924, 93206), PARTICIPATING))
        self.assertNotIn(b"engine", b"".join(self.peer.raw))
        self.assertEqual(
            self.metric("iwf_alert_delivery_seconds_count", origin="radio", destination="mcptt"), 1
        )
        self.confirm(self.cancel(), alert=False)
        self.assertOk(self.radio.result("alert_cancel"))
        self.assertEqual(self.alerts(), [])

    def test_a_peers_alert_is_passed_on_and_all_but_the_member_is_encrypted_once(self):
        sent = self.peer.accepts("MESSAGE")
        self.radio.ask("alert", 4, talkgroup=101, lat=48.0, lon=2.0)
        self.assertEqual({each.info["request_uri"] for each in sent}, {DISPATCH, MEDIC})
        first, second = (re.findall(b"<CipherValue>([^<]*)", each) for each in self.peer.raw[-2:])
        self.assertEqual(
            (first[0] != second[0], first[1:], self.peer.signer), (True, second[1:], CONTROLLING)
        )
        self.assertEqual(self.peer.asks(MEDIC, FIRE, wire.location(4473924, 93206), alert=True).status, 200)
        self.assertAlmostEqual(self.radio.events("alert")[-1]["lat"], 48, 3)
        self.assertIn(
            (4473924, 93206), [each.coordinates for each in sent if each.info.get("calling_user") == MEDIC]
        )

    def test_responses(self):
        notified = self.peer.notifies(ENGINE, OPS, DISPATCH, alert=True)
        self.assertEqual(
            (notified.response.info, self.peer.signer), ({"called_party": ENGINE}, PARTICIPATING)
        )
        self.peer.asks(MEDIC, FIRE, alert=True)
        refused = self.peer.asks(ROOKIE, FIRE, alert=False, originated_by=MEDIC)
        self.assertEqual((refused.status, refused.response.indicators), (403, {"alert": True}))
        self.peer.inbox.clear()
        self.raise_alert()
        self.peer.respond(self.cancel(status=None), 200, [wire.info(alert=False)])
        self.assertOk(self.radio.result("alert_cancel"))

    def test_calls(self):
        self.peer.takes_calls()
        leg = self.peer.calls_group(MEDIC, FIRE)
        self.advance(0.1)
        self.assertEqual(leg.reinvite(emergency=True).status, 200)
        self.assertHas(self.peer.legs[DISPATCH].reinvites[0].info, calling_user=MEDIC, emergency=True)
        self.assertEqual(leg.reinvite().status, 200)
        private = self.peer.call(
            CONTROLLING, wire.recipients(CADET), session_type="private", calling_user=DISPATCH
        )
        self.assertEqual(private.invite.response.warning, 127)

    def test_info(self):
        self.peer.accepts("MESSAGE")
        leg = self.peer.calls_group("sip:captain@mcptt.example.org", FIRE, emergency=True, alert=True)
        self.assertEqual(leg.dialog.received("INFO")[0].indicators, {"emergency": True, "alert": False})
        self.assertEqual(leg.dialog.request("INFO", [wire.info(alert=False)]).status, 200)
        self.peer.ways = ()
        self.assertWarned(leg.dialog.request("INFO", [wire.info(alert=False)]), 139)
        self.assertEqual(leg.dialog.request("BYE", [wire.info(alert=False)]).status, 200)

    def test_affiliation_here(self):
        notifications = self.peer.accepts("NOTIFY")
        self.assertEqual(self.peer.subscribes(ROOKIE, FIRE).status, 200)
        self.assertEqual(self.peer.publishes(ROOKIE, FIRE, "urn:uuid:a").status, 200)
        self.assertRegex(notifications[-1].body.decode(), f'{FIRE}.*{ROOKIE}.*client="urn:uuid:a"')

    def test_affiliation_at_the_peer(self):
        self.restart(lambda config: config["peers"]["county"].update(affiliation="per-user"))
        published = self.peer.accepts("PUBLISH")
        self.radio.send("affiliate", 4, talkgroup=202)
        self.peer.respond(subscribe := self.peer.take("SUBSCRIBE"), headers=[self.peer.contact()])
        self.assertIn(f'[@id="{ENGINE}"]'.encode(), subscribe.body)
        self.assertIn("mcptt-signed+xml", subscribe.all("Accept")[-1])
        state = wire.pidf(OPS, ENGINE, re.search('client="([^"]*)', published[0].body.decode())[1])
        dialog = Dialog.answering(self.peer, subscribe)
        headers = [("Event", "presence"), ("Subscription-State", "active")]
        self.peer.spk = WRONG_SPK
        self.assertWarned(dialog.request("NOTIFY", [state], headers), 139)
        self.assertEqual((self.radio.result("affiliate"), self.turned_away()), (None, []))
        self.peer.spk = SPK
        self.assertEqual(dialog.request("NOTIFY", [state], headers).status, 200)
        self.assertOk(self.radio.result("affiliate"))

    def test_either_way_alone(self):
        for way, code in (("encrypt", 140), ("sign", 139)):
            self.protect(xml=[way])
            self.peer.ways, self.peer.demands = (), (way,)
            self.assertWarned(self.peer.notifies(ENGINE, OPS, DISPATCH, alert=True), code)
            self.peer.ways = (way,)
            self.assertEqual(
                self.peer.notifies(ENGINE, OPS, DISPATCH, alert=True).response.info["called_party"], ENGINE
            )
            self.assertEqual(b"Encrypted" in self.peer.raw[-1], way == "encrypt")

    def test_with_neither_we_send_in_clear_and_take_both(self):
        self.protect(xml=[])
        self.peer.demands = ()
        for self.peer.ways in ((), ("encrypt", "sign")):
            self.assertEqual(self.peer.notifies(ENGINE, OPS, DISPATCH, alert=True).status, 200)
            self.assertIn(ENGINE.encode(), self.peer.raw[-1])

    def test_ids_enter_the_keys_as_they_are_spelt(self):
        self.peer.identity = "sip:Server@MCPTT.example.org"
        asserted = [("P-Asserted-Identity", f"<{self.peer.identity}>")]
        self.assertEqual(self.peer.notifies(ENGINE, OPS, DISPATCH, alert=True, headers=asserted).status, 200)
        self.protect(our_id="IWF.Example", their_id="Far.Example")
        self.assertWarned(self.peer.notifies(ENGINE, OPS, DISPATCH, alert=True, headers=asserted), 139)
        self.peer.identity, self.peer.their_ids = "Far.Example", ["IWF.Example"]
        self.assertEqual(self.peer.notifies(ENGINE, OPS, DISPATCH, alert=True).status, 200)

    def test_under_overload_an_encrypted_emergency_is_known_for_one(self):
        self.restart(lambda config: config.update(limits={"transactions": 20}))
        self.assertEqual([self.peer.publishes(MEDIC, FIRE, "urn:uuid:a").status for _ in range(17)][-1], 503)
        self.assertEqual(self.peer.calls_radio(MEDIC, ENGINE, emergency=False).invite.status, 503)
        self.assertEqual(self.peer.calls_radio(MEDIC, ENGINE, emergency=True).invite.status, 200)
        self.assertEqual(self.peer.notifies(ENGINE, OPS, DISPATCH, alert=True).status, 200)
        self.assertTrue(self.alert().info["alert"])


class ChangeOfKeysTests(ProtectedMedia, ProtectedCase):
    def configure(self, config):
        super().configure(config)
        self.protection = config["peers"]["county"]["protection"] = {"spk": SPK}
        self.peer.spk = SPK

    def test_a_call_goes_on_and_either_key_opens_until_the_old_one_is_removed(self):
        self.peer.takes_calls()
        leg = self.peer.calls_group(MEDIC, FIRE)
        self.advance(0.1)
        for keys in ([SPK, NEXT_SPK], [NEXT_SPK, SPK], [NEXT_SPK]):
            self.assertEqual(self.reload(lambda _, keys=keys: self.protection.update(spk=keys)).faults, ())
            self.peer.their_spk = keys[0]
            for key in (SPK, NEXT_SPK):
                self.peer.spk, granted = key, len(leg.floor_messages(FloorGranted))
                notified = self.peer.notifies(ENGINE, OPS, DISPATCH, alert=True)
                packets = [
                    leg.control_packet(floor_codec.encode(each, leg.port))
                    for each in (FloorRequest(), FloorRelease())
                ]
                self.peer.spk = keys[0]
                for packet in packets:
                    leg.send(leg.floor_socket, packet)
                    self.advance(0.6)
                outcome = notified.status, len(leg.floor_messages(FloorGranted)) - granted
                self.assertEqual(outcome, (200, 1) if key in keys else (403, 0))
        self.assertEqual((leg.reinvite(emergency=True).status, leg.released), (200, False))


class FailingRequestTests(ProtectedCase):
    def test_each_gets_its_warning_and_is_listed(self):
        faults = [
            (139, "the XML is not signed", {"ways": ()}),
            (139, "the XML is not signed", {"ways": ("encrypt",)}),
            (140, "<mcptt-request-uri> is not encrypted", {"ways": ("sign",)}),
            (139, "a signature is wrong", {"spk": WRONG_SPK}),
            (139, "a signature is wrong", {"identity": CONTROLLING}),
            (139, "the key 30000002, which is not in spk", {"spk": NEXT_SPK}),
            (139, "changed after it was signed", {"tamper": spoilt}),
        ]
        for code, reason, settings in faults:
            before = {name: getattr(self.peer, name) for name in settings}
            vars(self.peer).update(settings)
            headers = [("P-Asserted-Identity", f"<{self.peer.identity}>"), *wire.accept_contact()]
            self.assertWarned(self.peer.asks(MEDIC, FIRE, alert=True, headers=headers), code)
            self.assertIn(reason, str([row["reason"] for row in self.turned_away()]))
            vars(self.peer).update(before)
        self.assertEqual(sum(row["count"] for row in self.turned_away()), len(faults))
        self.assertIn((MEDIC, FIRE), [(row["user"], row["group"]) for row in self.turned_away()])
        self.assertEqual((self.alerts(), self.radio.events()), ([], []))
        self.assertEqual(self.service.wiring.router.endpoint.refused, {"protection": len(faults)})

    def test_a_signed_body_that_does_not_decrypt(self):
        self.peer.ways = ("sign",)
        kind, body = wire.info(request_uri=FIRE, calling_user=MEDIC, alert=True)
        encrypted = Keys(WRONG_SPK, self.peer.identity).encrypted(body)
        self.assertWarned(self.peer.request("MESSAGE", CONTROLLING, [(kind, encrypted)]), 140)
        self.assertIn("does not decrypt", self.turned_away()[0]["reason"])

    def test_a_call_with_its_xml_taken_out(self):
        invite = self.peer.request(
            "INVITE", FIRE, [Leg(self.peer).sdp()], [self.peer.contact()], sender=MEDIC
        )
        self.assertWarned(invite, 139)
        self.assertEqual((self.calls(), self.turned_away()[0]["user"]), ([], MEDIC))

    def test_none_ends_an_emergency(self):
        self.raise_alert()
        cancellation, leg = self.cancel(), self.peer.calls_radio(MEDIC, ENGINE, emergency=True)
        self.peer.ways = ()
        self.assertWarned(self.confirm(cancellation, alert=False), 139)
        self.assertWarned(leg.reinvite(emergency=False), 139)
        self.assertEqual((self.alerts(), self.calls()), ([(ENGINE, OPS, "MEA 4")], [("MEPP 2", "MEPC 1")]))

    def test_protection_where_none_is_configured(self):
        self.restart(lambda _: self.protection.clear())
        self.peer.demands, units = (), iter(range(2000, 2003))
        for self.peer.ways, code in ((("encrypt", "sign"), 140), (("encrypt",), 140), (("sign",), 139)):
            self.assertWarned(self.peer.asks(MEDIC, FIRE, alert=True), code)
            self.peer.respond(self.alert(next(units)), 200, [wire.info(alert=True)])
            self.assertEqual(self.radio.result("alert"), None)
        self.assertEqual(sum(row["count"] for row in self.turned_away()), 3)

    def test_a_peer_behind_the_same_proxy_cannot_speak_for_it_in_clear(self):
        state = {"domains": "state.example.net", "next_hop": f"udp://{PEER}:5060", "affiliation": "static"}

        def add_state(config):
            config["peers"] = {"a-state": state, **config["peers"]}
            config["users"].append({"id": "sip:*@state.example.net", "profile": "crew"})
            config["groups"].append(
                {"id": "sip:all@state.example.net", "talkgroups": {"radio": 7}, "members": "*"}
            )

        self.restart(add_state)
        self.assertEqual(
            self.peer.notifies(ENGINE, OPS, DISPATCH, alert=True).response.info["called_party"], ENGINE
        )
        self.raise_alert()
        cancellation = self.cancel()
        self.peer.ways = self.peer.demands = ()
        self.assertWarned(self.peer.asks(MEDIC, FIRE, alert=True), 139)
        self.confirm(cancellation, alert=False)
        self.assertIn((ENGINE, OPS, "MEA 4"), self.alerts())
        self.assertEqual(
            self.peer.asks(MEDIC, FIRE, alert=True, calling_group="sip:all@state.example.net").status, 403
        )
        theirs = self.peer.notifies(
            ENGINE, "sip:all@state.example.net", "sip:a@state.example.net", alert=True
        )
        self.assertEqual(theirs.status, 200)


class FailingResponseTests(ProtectedCase):
    def warning(self, code):
        return [("Warning", f'399 far "{code} no"')]

    def test_our_alert_is_sent_again_until_it_is_taken(self):
        self.peer.respond(self.alert(), 403, headers=self.warning(139))
        self.assertIn("139", self.status.alerts()[0]["reason"])
        self.advance(10)
        self.peer.respond(self.peer.take("MESSAGE"), 403, headers=self.warning(140))
        self.advance(10)
        self.peer.ways = ()
        self.peer.respond(self.peer.take("MESSAGE"), 200, [wire.info(alert=True)])
        self.assertIn("the answer 200 is not believed", self.status.alerts()[0]["reason"])
        self.assertEqual(
            self.metric("iwf_alert_delivery_seconds_count", origin="radio", destination="mcptt"), 0
        )
        self.assertIn("< 200 Status [not believed]", self.story(user=ENGINE, group=OPS))
        self.advance(10)
        self.peer.respond(self.peer.take("MESSAGE"))
        self.assertEqual(self.alerts(), [(ENGINE, OPS, "MEA 3")])

    def test_an_emergency_call_that_is_refused_so_does_not_lose_its_alert(self):
        self.radio.send("emergency", 4, talkgroup=202, alert=True)
        self.peer.respond(self.peer.take("INVITE"), 403, headers=self.warning(139))
        self.assertTrue(self.peer.take("MESSAGE").info["alert"])
        self.assertRefused(self.radio.result("emergency"), "139")

    def test_a_notification_is_sent_again(self):
        self.radio.ask("alert", 4, talkgroup=101)
        first, second = self.peer.take_all("MESSAGE")
        self.peer.spk = WRONG_SPK
        self.peer.respond(first, 403, headers=self.warning(140))
        self.peer.respond(second, 200, [wire.info(called_party=MEDIC)])
        self.assertEqual(self.status.alerts()[0]["told"], [])
        again = self.peer.accepts("MESSAGE")
        self.advance(30)
        self.assertEqual((len(again), len(self.status.alerts()[0]["told"])), (2, 2))

    def test_none_is_a_cancellation(self):
        self.raise_alert()
        self.peer.tamper = spoilt
        for status in (200, 403):
            self.peer.respond(self.cancel(status=None), status, [wire.info(alert=False)])
            self.assertRefused(self.radio.result("alert_cancel"), "not believed")
            self.assertEqual(self.alerts(), [(ENGINE, OPS, "MEA 3")])
            self.peer.inbox.clear()

    def test_an_answered_call_is_acknowledged_and_ended(self):
        self.radio.send("call", 4, to=91)
        self.peer.ways = ()
        leg = self.peer.pick_up(None, wire.info(emergency=False))
        self.assertRefused(self.radio.result("call"), "not believed")
        self.assertEqual([len(leg.dialog.received(each)) for each in ("ACK", "BYE")], [1, 1])
        self.assertEqual(self.calls(), [])

    def test_a_change_is_acknowledged_and_the_emergency_stands(self):
        self.radio.send("call", 4, to=91, emergency=True)
        leg = self.peer.pick_up()
        self.radio.send("emergency_cancel", 4, to=91)
        self.peer.ways = ()
        self.peer.respond(self.peer.take("INVITE"), 200, [leg.sdp(), wire.info(emergency=False)])
        self.assertRefused(self.radio.result("emergency_cancel"), "not believed")
        self.assertEqual((len(leg.dialog.received("ACK")), leg.released), (2, False))
        self.assertEqual(self.calls(), [("MEPP 2", "MEPC 3")])


class MonitoringTests(ProtectedCase):
    def configure(self, config):
        super().configure(config)
        config["trace"] = {"hep": f"udp://{HOMER}:9060"}
        self.homer = Socket(self.network.reactor(HOMER), HOMER, 9060)

    def test_a_ladder_has_the_clear_text_and_hep_the_wire_and_neither_a_key(self):
        globalLogPublisher.addObserver(observer := (logged := []).append)
        self.addCleanup(globalLogPublisher.removeObserver, observer)
        self.advance(0.25)
        message = self.alert()
        self.advance(0.6)
        self.peer.respond(message)
        self.confirm(message, alert=True)
        self.peer.spk = WRONG_SPK
        self.confirm(message, alert=True)
        steps = [each for each in self.ladder(user=ENGINE, group=OPS)["steps"] if "MESSAGE" in each["label"]]
        self.assertEqual(["retransmission" in each["label"] for each in steps], [False, True, False])
        for step in steps:
            self.assertRegex(step["detail"], rf"(?s)^\[protected on the wire.*<mcpttURI>{ENGINE}<")
        captured = [chunks(each)[15] for each in self.homer.datagrams]
        self.assertIn(self.peer.raw[-1], captured)
        self.assertEqual(
            [len(split(each)[2]) for each in captured if each.startswith(b"MESSAGE")], [3, 3, 2, 2]
        )
        self.assertNotIn(b"<mcpttURI>", b"".join(captured))
        shown = [steps, self.status.peers(), self.status.undelivered(), self.history(), captured, logged]
        text = json.dumps([shown, list(map(formatEvent, logged))], default=repr)
        for secret in map(bytes.fromhex, (SPK["key"], SPK["rand"], Keys(SPK, PARTICIPATING).integrity.hex())):
            self.assertNotIn(secret.hex(), text)
            self.assertNotIn(json.dumps(repr(secret))[3:-2], text)
