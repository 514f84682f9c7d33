"""Peers change by reload. That ends only the calls that have no way left, and loses no call for help."""

import shutil
from pathlib import Path

from iwf.directory import Directory
from iwf.node.reloading import prepare
from iwf.node.roles import StandbyNode
from tests.emergency.cases import AlertCase
from tests.group.case import GRANTING, GroupCase, as_g711, words
from tests.peers.test_tls import SERVER, TlsCase
from tests.support import schemas, wire
from tests.support.certificates import Authority
from tests.support.mcptt import Leg, McpttSystem
from tests.support.protected import SPK, ProtectingSystem
from tests.support.world import DISPATCH, ENGINE, FIRE, IWF, MEDIC, NURSE, OPS, PEER

ELSEWHERE = "10.0.0.9"
BOB, HARBOUR = "sip:bob@city.example", "sip:harbour@city.example"


def add_city(config, host=ELSEWHERE):
    city = {"domains": ["city.example"], "next_hop": [f"udp://{host}:5060"], "affiliation": "static"}
    config["peers"]["city"] = city
    config["users"].append({"id": "sip:*@city.example", "profile": "crew"})
    config["groups"][0]["members"].append(BOB)
    config["groups"][0]["affiliated"].append(BOB)
    config["groups"].append({"id": HARBOUR, "talkgroups": {"radio": 5}, "members": ["sip:*@lmr.example.org"]})


def remove_city(config):
    del config["peers"]["city"], config["users"][-1], config["groups"][-1]
    del config["groups"][0]["members"][-1], config["groups"][0]["affiliated"][-1]


def rename(config):
    config["peers"]["state"] = config["peers"].pop("county")


class Reloading:
    def setUp(self):
        super().setUp()
        self.other = McpttSystem(self.network, ELSEWHERE, 5060, (IWF, 5060))

    def reload(self, change=lambda config: None):
        outcome = super().reload(change)
        self.assertEqual((outcome.faults, outcome.needs_restart), ((), ()))
        return outcome

    def change(self, **keys):
        return self.reload(lambda config: config["peers"]["county"].update(keys))

    def move(self, **keys):
        return self.change(next_hop=[f"udp://{ELSEWHERE}:5060"], **keys)


class CallTests(Reloading, GroupCase):
    def test_a_new_peers_member_joins_the_call_and_leaves_with_its_peer(self):
        dispatch, medic = self.call_with_both()
        self.other.takes_calls()
        self.assertEqual(self.reload(add_city).changed, ("peers.city", "users", "groups"))
        self.say(4, 101, words(5))
        self.advance(0.3)
        bob = self.other.legs[BOB]
        self.assertEqual(bob.heard[-5:], as_g711(words(5)))
        self.reload(remove_city)
        self.advance(1)
        self.assertEqual([leg.released for leg in (dispatch, medic, bob)], [False, False, True])
        self.assertEqual([each.method for each in self.other.wire].count("BYE"), 1)
        self.assertEqual(self.other.asks(BOB, FIRE, alert=True).status, 403)
        self.assertEqual([row["name"] for row in self.status.peers()], ["county"])

    def test_a_removed_peer_is_probed_no_more(self):
        self.reload(add_city)
        self.reload(remove_city)
        self.advance(200)
        self.assertEqual(len(self.other.probes), 1)

    def test_a_burst_loses_no_frame_to_a_change_that_leaves_its_way(self):
        self.peer.takes_calls()
        self.radio.send("talk", 4, talkgroup=101)
        self.radio.speak(4, words(10), talkgroup=101)
        hops = [f"udp://{ELSEWHERE}:5060", f"udp://{PEER}:5060"]
        self.change(next_hop=hops, trust=["10.0.0.0/24"], dialect={"bare_values": ["booleans"]})
        self.radio.speak(4, words(10, 11), talkgroup=101)
        self.advance(0.5)
        medic = self.peer.legs[MEDIC]
        self.assertEqual((medic.heard, medic.reinvites, medic.bye().status), (as_g711(words(20)), [], 200))

    def test_a_call_stays_with_a_former_next_hop_that_is_still_trusted(self):
        legs = self.call_with_both()
        self.move(trust=[PEER, ELSEWHERE])
        self.assertEqual(([leg.released for leg in legs], self.other.wire), ([False, False], []))

    def test_members_are_released_by_the_old_way_and_invited_by_the_new(self):
        legs = self.call_with_both()
        self.other.takes_calls()
        self.move()
        self.say(4, 101, words(5))
        self.advance(0.3)
        self.assertEqual([leg.released for leg in legs], [True, True])
        self.assertEqual(
            [self.other.legs[user].heard[-5:] for user in (DISPATCH, MEDIC)], [as_g711(words(5))] * 2
        )
        self.assertEqual(self.service.wiring.router.endpoint.refused, {})

    def test_a_radios_emergency_is_declared_at_the_new_next_hop(self):
        for system in (self.peer, self.other):
            system.takes_calls(floor_control=GRANTING)
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=202))
        self.move()
        self.assertEqual(
            (self.peer.legs[OPS].released, self.other.legs[OPS].invite.info["emergency"]), (True, True)
        )

    def test_a_private_call_that_has_no_way_left_ends_and_its_alert_stands(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("call", 4, to=91, emergency=True, alert=True))
        self.move()
        self.assertEqual((self.calls(), self.peer.legs[DISPATCH].released, len(self.alerts())), ([], True, 1))

    def test_a_domain_that_moves_takes_only_its_own_legs(self):
        def together(config):
            add_city(config)
            del config["peers"]["city"]
            config["peers"]["county"]["domains"].append("city.example")

        def apart(config):
            config["peers"]["city"] = {"domains": ["city.example"], "next_hop": [f"udp://{ELSEWHERE}:5060"]}
            config["peers"]["county"]["domains"].pop()

        self.reload(together)
        self.call_with_both()
        self.other.takes_calls()
        self.reload(apart)
        self.assertEqual([user for user, leg in self.peer.legs.items() if leg.released], [BOB])
        self.assertEqual(list(self.other.legs), [BOB])

    def test_media_from_a_host_that_is_trusted_no_more_is_not_taken(self):
        self.change(trust=[PEER, ELSEWHERE])
        self.peer.takes_calls()
        medic = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING)
        gateway = Leg(self.other)
        gateway.far = medic.far
        gateway.speak(as_g711(words(5)))
        self.change(trust=[PEER])
        gateway.speak(as_g711(words(5, 6)))
        self.advance(0.3)
        self.assertEqual((len(self.radio.heard), medic.released), (5, False))


class AlertTests(Reloading, AlertCase):
    def test_an_alert_reaches_a_group_at_a_new_peer(self):
        sent = self.other.accepts("MESSAGE")
        self.reload(add_city)
        self.assertOk(self.radio.ask("alert", 4, talkgroup=5))
        self.assertEqual([each.info["request_uri"] for each in sent], [HARBOUR])

    def test_one_that_waits_for_a_silent_next_hop_goes_to_the_new_one_at_once(self):
        self.alert()
        self.other.accepts("MESSAGE")
        self.move(trust=[PEER, ELSEWHERE])
        self.assertOk(self.radio.result("alert"))

    def test_it_is_written_anew_for_another_identity(self):
        self.alert()
        self.advance(200)
        sent = self.other.accepts("MESSAGE")
        self.move(controlling="sip:other@mcptt.example.org")
        self.advance(0.1)
        self.assertEqual([each.uri for each in sent], ["sip:other@mcptt.example.org"])

    def test_one_that_waits_goes_to_a_next_hop_that_is_added(self):
        self.peer.probe_status = None
        self.advance(70)
        self.alert()
        self.other.accepts("MESSAGE")
        self.change(next_hop=[f"udp://{PEER}:5060", f"udp://{ELSEWHERE}:5060"])
        self.assertOk(self.radio.result("alert"))

    def test_one_that_stands_is_raised_at_another_system_only(self):
        self.raise_confirmed_alert()
        self.change(next_hop=[f"udp://{PEER}:5060", f"udp://{ELSEWHERE}:5060"])
        self.assertEqual((self.peer.inbox, self.other.inbox), ([], []))
        self.move()
        self.assertEqual(self.other.take("MESSAGE").indicators, {"alert": True})

    def test_one_that_was_refused_is_sent_in_the_new_dialect(self):
        schemas.accept_bare_values(self)
        self.peer.respond(self.alert(), 400)
        self.change(dialect={"bare_values": ["booleans"]})
        again = self.peer.take("MESSAGE")
        self.peer.respond(again)
        self.assertIn(b"<alert-ind>true<", again.body)
        self.assertEqual([row["delivery"] for row in self.status.alerts()], ["accepted"])

    def test_one_outlasts_its_peers_absence(self):
        self.reload(add_city)
        self.radio.send("alert", 4, talkgroup=5)
        self.reload(remove_city)
        self.advance(40)
        self.assertIn("no peer", self.status.undelivered()[0]["reason"])
        self.other.accepts("MESSAGE")
        self.reload(add_city)
        self.assertEqual([row["delivery"] for row in self.status.alerts()], ["accepted"])

    def owe_notifications(self):
        self.peer.accepts("MESSAGE", 500)
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.advance(20)

    def test_owed_notifications_follow_a_peer_to_its_new_name(self):
        self.owe_notifications()
        sent = self.peer.accepts("MESSAGE")
        self.reload(rename)
        self.assertEqual(sorted(each.info["request_uri"] for each in sent), [DISPATCH, MEDIC])
        self.assertEqual(self.status.undelivered(), [])

    def test_and_to_its_new_next_hop_and_dialect(self):
        schemas.accept_bare_values(self)
        self.owe_notifications()
        sent = self.other.accepts("MESSAGE")
        self.move(dialect={"bare_values": ["booleans"]})
        self.assertEqual([b"<alert-ind>true<" in each.body for each in sent], [True, True])
        self.assertEqual(self.status.undelivered(), [])

    def test_the_end_of_an_alert_waits_for_a_peer_that_is_taken_out_for_a_while(self):
        self.reload(add_city)
        for system in (self.peer, self.other):
            system.accepts("MESSAGE")
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.other.accepts("MESSAGE", 500)
        self.assertOk(self.radio.ask("alert_cancel", 4, talkgroup=101))
        self.reload(remove_city)
        self.advance(60)
        sent = self.other.accepts("MESSAGE")
        self.reload(add_city)
        self.assertEqual([each.indicators for each in sent], [{"alert": False}])

    def test_a_repeated_cancellation_is_still_known_once_its_proxy_serves_another_peer(self):
        self.peer.accepts("MESSAGE")
        cancellation = self.peer.asks(MEDIC, FIRE, alert=False)
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.reload(lambda config: add_city(config, PEER))
        self.peer.send(cancellation.data)
        self.assertEqual(self.alerts(), [(MEDIC, FIRE, "MEA 3")])

    def test_a_next_hop_that_is_a_name_is_trusted_from_the_start(self):
        self.network.names["proxy.example"] = ELSEWHERE
        self.change(next_hop=["udp://proxy.example:5060"])
        self.assertEqual([each.publishes(NURSE, FIRE).status for each in (self.peer, self.other)], [403, 200])

    def test_a_subscriber_who_is_trusted_no_more_is_told_to_subscribe_again(self):
        notified = self.peer.accepts("NOTIFY")
        self.peer.subscribes(NURSE, FIRE)
        self.move()
        self.assertEqual(notified[-1]["Subscription-State"], "terminated;reason=deactivated")


class AffiliationTests(Reloading, AlertCase):
    def configure(self, config):
        config["peers"]["county"]["affiliation"] = "per-user"

    def setUp(self):
        super().setUp()
        self.here, self.there = (system.accepts("PUBLISH") for system in (self.peer, self.other))
        for system in (self.peer, self.other):
            system.accepts("SUBSCRIBE", 489)
        self.assertOk(self.radio.ask("affiliate", 4, talkgroup=202))
        self.here.clear()

    def publications(self):
        return [
            [(each.info["calling_user"], each["Expires"] != "0") for each in seen]
            for seen in (self.here, self.there)
        ]

    def test_another_system_is_told_who_is_affiliated(self):
        self.move()
        self.assertEqual(self.publications(), [[], [(ENGINE, True)]])

    def test_the_same_system_is_not_told_again(self):
        self.change(trust=["10.0.0.0/24"])
        self.assertEqual(self.publications(), [[], []])

    def test_a_new_name_withdraws_nobody(self):
        self.reload(rename)
        self.assertEqual(self.publications(), [[(ENGINE, True)], []])

    def test_each_kind_of_affiliation_follows_the_last(self):
        gateway = "sip:stranger@lmr.example.org"
        self.change(affiliation="gateway", gateway_user=gateway)
        self.change(affiliation="static")
        self.advance(700)
        self.change(affiliation="per-user")
        self.assertEqual(self.publications()[0], [(gateway, True), (ENGINE, False), (ENGINE, True)])

    def test_a_removed_peer_is_told_once_that_our_radios_leave(self):
        self.reload(lambda config: (add_city(config), config["peers"]["city"].pop("affiliation")))
        self.assertOk(self.radio.ask("affiliate", 1, talkgroup=5))
        self.there = self.other.accepts("PUBLISH", 503)
        self.reload(remove_city)
        self.advance(100)
        self.assertEqual(self.publications(), [[], [("sip:chief@lmr.example.org", False)]])


class ProtectionTests(Reloading, AlertCase):
    system = ProtectingSystem

    def configure(self, config):
        config["peers"]["county"]["next_hop"] = [f"udp://{ELSEWHERE}:5060"]

    def test_what_set_out_in_clear_reaches_a_new_next_hop_under_its_key(self):
        for talkgroup in (101, 202):
            self.radio.send("alert", 4, talkgroup=talkgroup)
        sent = self.peer.accepts("MESSAGE")
        self.change(next_hop=[f"udp://{PEER}:5060"], protection={"spk": SPK})
        self.advance(0.1)
        self.assertEqual({each.info["request_uri"] for each in sent}, {DISPATCH, MEDIC, OPS})
        self.assertNotIn(b"engine", b"".join(self.peer.raw))


class LastRequestTests(Reloading, AlertCase):
    """A dialog that has lost its way keeps its protection. The peer fails a test for XML in clear."""

    system = ProtectingSystem

    def configure(self, config):
        config["peers"]["county"]["protection"] = {"spk": SPK, "floor": False}

    def test_the_last_notify_is_protected(self):
        notified = self.peer.accepts("NOTIFY")
        self.peer.subscribes(NURSE, FIRE)
        self.move()
        self.assertEqual(notified[-1]["Subscription-State"], "terminated;reason=deactivated")
        self.assertIn(NURSE.encode(), notified[-1].body)
        self.assertNotIn(b"nurse", b"".join(each.partition(b"\r\n\r\n")[2] for each in self.peer.raw))

    def test_a_protected_answer_to_the_bye_is_opened(self):
        self.peer.calls_radio(MEDIC, ENGINE)
        self.peer.rules.insert(0, lambda bye: self.peer.answer(bye, 200, [wire.info(alert=False)]))
        self.move()
        self.advance(5)
        self.assertEqual([each.method for each in self.peer.wire].count("BYE"), 1)


class StandbyTests(AlertCase):
    def test_a_new_proxy_is_told_to_try_the_active_node(self):
        self.stop()
        running = self.load()
        standby = StandbyNode(running, Directory(running), self.reactor)
        self.wait_for(standby.start())
        self.addCleanup(lambda: self.wait_for(standby.stop()))
        other = McpttSystem(self.network, ELSEWHERE, 5060, (IWF, 5060))
        before = other.asks(BOB, FIRE, alert=True).status
        add_city(self.config)
        self.wait_for(standby.reload(prepare(running, standby.router.certificates, self.load).change))
        self.assertEqual((before, other.asks(BOB, FIRE, alert=True).status), (403, 503))


class CertificateTests(TlsCase):
    def presented(self):
        return self.peer.streams[-1].transport.getHandle().get_peer_certificate().get_serial_number()

    def test_a_renewed_certificate_is_shown_on_new_connections_and_ends_no_call(self):
        leg, before = self.peer.calls_radio(MEDIC, ENGINE, emergency=True), self.presented()
        for key, file in self.ours.issue("lmr.example.org").items():
            shutil.copy(file, self.config["sip"]["tls"][key])
        self.assertEqual((self.reload().changed, self.reload().changed), (("sip.tls.certificate",), ()))
        self.assertEqual((self.peer.is_served(), self.presented()), (True, before))
        self.peer.become(self.good)
        self.assertEqual(leg.reinvite().status, 200)
        self.assertNotEqual(self.presented(), before)

    def test_a_certificate_without_its_key_changes_nothing(self):
        shutil.copy(
            self.ours.issue("lmr.example.org")["certificate"], self.config["sip"]["tls"]["certificate"]
        )
        self.assertIn("not the key", self.reload().faults[0])
        self.assertTrue(self.peer.is_served())

    def test_a_new_authority_applies_to_connections_that_are_open(self):
        successor = Authority(self.folder)
        self.assertTrue(self.peer.is_served())
        shutil.copy(successor.file, self.theirs.file)
        self.assertEqual(self.reload().changed, ("peers.county.tls.ca",))
        self.radio.send("alert", 4, talkgroup=202)
        self.assertEqual((self.peer.is_served(), self.peer.inbox), (False, []))
        self.peer.become(successor.issue(SERVER))
        self.advance(1)
        self.peer.take("MESSAGE")

    def test_one_that_is_added_beside_the_old_leaves_a_call(self):
        leg = self.peer.calls_radio(MEDIC, ENGINE, emergency=True)
        with Path(self.theirs.file).open("ab") as file:
            file.write(Authority(self.folder).ca.cert_pem.bytes())
        self.reload()
        before = leg.released
        self.radio.ask("hangup", 4, to=92)
        self.assertEqual((before, leg.released), (False, True))

    def test_a_call_in_clear_text_ends_when_its_peer_gets_tls(self):
        secure = self.config["peers"]["county"]
        clear = secure | {"next_hop": [f"udp://{PEER}"], "tls": None}
        self.reload(lambda config: config["peers"].update(county=clear))
        leg = self.plain.calls_radio(MEDIC, ENGINE, emergency=True)
        self.reload(lambda config: config["peers"].update(county=secure))
        self.assertEqual((leg.released, self.peer.is_served()), (True, True))
