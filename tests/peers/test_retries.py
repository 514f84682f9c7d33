"""Challenges and redirections, in any mode."""

from tests.support.agent import Agent
from tests.support.client_server import Gate
from tests.support.world import DISPATCH, ENGINE, FIRE, IWF, MEDIC, OPS, PEER, WorldCase

PASSWORD = "correct horse"
SECOND = "sip:second@mcptt.example.org"


class DigestTests(WorldCase):
    def configure(self, config):
        config["peers"]["county"]["register"] = {"user": "iwf", "password": PASSWORD}

    def gate(self, password=PASSWORD, **options):
        return Gate(self.peer, {"iwf": password}, **options)

    def test_each_algorithm(self):
        self.peer.accepts("MESSAGE")
        gate = self.gate()
        for unit, algorithm in enumerate(("MD5", "SHA-256", "SHA-512-256"), 2000):
            gate.algorithms = [algorithm, "MD5"]
            self.assertOk(self.radio.ask("alert", unit, talkgroup=202))
        self.assertEqual([each.method for each in gate.passed], ["MESSAGE"] * 3)
        self.assertHas(self.status.peers()[0], reachable=True, registrations=None)
        self.assertEqual([each for each in self.history(links=True) if each.event == "link-down"], [])

    def test_a_notification(self):
        told = self.peer.accepts("MESSAGE")
        self.gate()
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertEqual({each.info["request_uri"] for each in told}, {DISPATCH, MEDIC})

    def test_a_call_from_invite_to_bye(self):
        self.peer.takes_calls()
        gate = self.gate()
        for kind in ("call", "emergency", "hangup"):
            self.assertOk(self.radio.ask(kind, 4, to=91))
        self.assertEqual(
            [(each.method, each.cseq) for each in gate.passed], [("INVITE", 2), ("INVITE", 4), ("BYE", 6)]
        )
        acks = {each.cseq: each["Proxy-Authorization"] for each in self.peer.wire if each.method == "ACK"}
        credentials = [each["Proxy-Authorization"] for each in gate.passed]
        self.assertEqual(acks, {1: None, 2: credentials[0], 3: None, 4: credentials[1]})

    def test_a_challenge_after_ringing_leaves_no_early_dialog(self):
        self.radio.send("call", 4, to=91)
        first = self.peer.take("INVITE")
        self.peer.respond(first, 180, headers=[self.peer.contact()])
        gate = self.gate()
        self.peer.respond(first, 407, headers=gate.challenges("Proxy-Authenticate"))
        self.peer.pick_up()
        self.assertOk(self.radio.ask("hangup", 4, to=91))
        self.assertEqual([(each.method, each.cseq) for each in gate.passed], [("INVITE", 2), ("BYE", 4)])

    def test_a_notify(self):
        self.peer.accepts("NOTIFY")
        gate = self.gate()
        self.peer.subscribes(MEDIC, FIRE)
        self.assertEqual([each.method for each in gate.passed], ["NOTIFY"])

    def test_a_wrong_password_is_tried_once(self):
        self.gate("another")
        self.assertRefused(self.radio.ask("alert", 4, talkgroup=202), "407")
        self.assertEqual(len(self.peer.wire), 2)
        self.assertHas(self.status.peers()[0], reachable=False, reason="our requests get 407")

    def test_a_challenge_does_not_bring_back_an_alert_that_was_cancelled(self):
        self.radio.send("alert", 4, talkgroup=202)
        alert = self.peer.take("MESSAGE")
        self.radio.send("alert_cancel", 4, talkgroup=202)
        self.peer.respond(alert, 407, headers=self.gate().challenges("Proxy-Authenticate"))
        self.assertEqual({each.cseq for each in self.peer.wire if each.info.get("alert")}, {1})

    def test_nor_a_cancellation_that_a_new_alert_has_overtaken(self):
        self.radio.send("alert", 4, talkgroup=202)
        self.peer.respond(self.peer.take("MESSAGE"))
        self.radio.send("alert_cancel", 4, talkgroup=202)
        cancellation = self.peer.take("MESSAGE")
        self.radio.send("alert", 4, talkgroup=202)
        self.peer.respond(self.peer.take("MESSAGE"))
        self.peer.respond(cancellation, 407, headers=self.gate().challenges("Proxy-Authenticate"))
        self.assertEqual([each.info["alert"] for each in self.peer.wire], [True, False, True])
        self.assertEqual(self.alerts(), [(ENGINE, OPS, "MEA 3")])

    def test_nor_a_call_that_was_given_up(self):
        self.radio.send("call", 4, to=91)
        invite = self.peer.take("INVITE")
        self.radio.send("hangup", 4, to=91)
        self.peer.respond(invite, 407, headers=self.gate().challenges("Proxy-Authenticate"))
        self.assertEqual([each.method for each in self.peer.wire], ["INVITE", "ACK"])

    def test_probes(self):
        gate, self.peer.probe_status = self.gate(), None
        for password, reason in (
            (PASSWORD, None),
            ("another", f"udp://{PEER}:5060 says 407 to our password"),
        ):
            gate.passwords["iwf"] = password
            self.peer.probes.clear()
            while not self.peer.probes:
                self.advance(1)
            for index in range(2):
                gate(self.peer.probes[index]) or self.peer.answer(self.peer.probes[index])
                self.advance()
            self.assertHas(self.status.peers()[0], reachable=not reason, reason=reason)


class RedirectionTests(WorldCase):
    def redirect(self, *contacts, method="MESSAGE"):
        request = self.peer.take(method)
        self.peer.respond(request, 302, headers=[("Contact", each) for each in contacts])
        return request

    def test_an_alert_goes_to_the_best_contact_of_the_same_peer(self):
        self.radio.send("alert", 4, talkgroup=202)
        first = self.redirect(
            "<sip:a@example.com>", "<sip:b@mcptt.example.org>;q=0.1", f"<{SECOND}?X=1>;q=0.5"
        )
        second = self.peer.take("MESSAGE")
        self.assertEqual((second.uri, second.cseq, second.body), (SECOND, 2, first.body))
        self.peer.respond(second)
        self.assertOk(self.radio.result("alert"))
        self.assertEqual(self.alerts(), [(ENGINE, OPS, "MEA 3")])

    def test_another_port_of_the_peer(self):
        other = Agent(self.network, PEER, 5070, (IWF, 5060))
        self.radio.send("alert", 4, talkgroup=202)
        self.redirect(f"<sip:as@{PEER}:5070>")
        other.respond(other.take("MESSAGE"))
        self.assertOk(self.radio.result("alert"))

    def test_a_call(self):
        self.radio.send("call", 4, to=91)
        self.redirect(f"<{SECOND}>", method="INVITE")
        leg = self.peer.pick_up()
        self.assertOk(self.radio.result("call"))
        self.radio.send("emergency", 4, to=91)
        self.redirect("<sip:third@mcptt.example.org>", method="INVITE")
        self.assertRefused(self.radio.result("emergency"), "302")
        self.assertOk(self.radio.ask("hangup", 4, to=91))
        self.assertEqual((leg.invite.uri, leg.released), (SECOND, True))

    def test_never_to_anyone_else_nor_back(self):
        stranger = Agent(self.network, "10.0.0.9", 5060, (IWF, 5060))
        elsewhere = ("sip:a@10.0.0.9", "sip:a@example.com", "sip:a@lmr.example.org", "tel:+1", f"sip:a@{IWF}")
        for unit, uri in enumerate((*elsewhere, "sip:controlling@mcptt.example.org"), 2000):
            self.radio.send("alert", unit, talkgroup=202)
            self.redirect(f"<{uri}>")
            self.assertRefused(self.radio.result("alert"), "302")
        self.assertEqual((stranger.wire, self.peer.inbox), ([], []))

    def test_three_times_at_most(self):
        self.radio.send("alert", 4, talkgroup=202)
        for number in range(4):
            self.redirect(f"<sip:as{number}@mcptt.example.org>")
        self.assertRefused(self.radio.result("alert"), "302")
