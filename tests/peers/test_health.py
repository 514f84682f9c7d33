"""A peer is judged by what becomes of our requests, whatever answers the probes."""

from tests.emergency.cases import AlertCase
from tests.support.world import ENGINE, OPS, WorldCase


class HealthTests(AlertCase):
    def county(self):
        [row] = self.status.peers()
        return row["reachable"], row["reason"]

    def links(self):
        return [
            (each.event, each.detail) for each in self.history(links=True) if each.event.startswith("link-")
        ]

    def test_one_that_challenges_everything_is_down(self):
        self.peer.accepts("MESSAGE", 407)
        self.radio.send("alert", 4, talkgroup=202)
        self.assertIs(self.county()[0], False)
        self.assertIn("407", self.county()[1])

    def test_one_behind_a_proxy_that_answers_probes_and_times_out(self):
        self.peer.accepts("MESSAGE", 408)
        self.radio.send("alert", 4, talkgroup=202)
        for _ in range(10):
            self.assertEqual(self.county(), (False, "our requests get 408"))
            self.advance(29)
        self.peer.accepts("MESSAGE")
        self.advance(30)
        self.assertEqual(self.county(), (True, None))

    def test_one_overload_is_no_verdict_and_three_in_a_row_are(self):
        self.peer.accepts("MESSAGE", 503)
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(2)
        self.assertEqual(self.county(), (True, None))
        self.advance(1)
        self.assertEqual(self.county(), (False, "our requests get 503"))

    def test_members_who_are_out_of_reach_say_nothing_of_the_peer(self):
        self.peer.rules.append(
            lambda each: "medic" in each.info["request_uri"] and self.peer.answer(each, 408)
        )
        self.radio.send("alert", 4, talkgroup=101)
        self.advance(300)
        self.assertNotIn("link-down", [event for event, _ in self.links()])

    def test_an_adapters_link_is_in_the_history_too(self):
        self.radio.transport.loseConnection()
        self.advance()
        down = {"adapter": "radio", "reason": "no client is connected"}
        self.assertEqual(self.links()[1:], [("link-up", {"adapter": "radio"}), ("link-down", down)])


class StoredDialogTests(WorldCase):
    def test_after_a_crash_the_bye_goes_to_the_latest_contact(self):
        leg = self.peer.invites(ENGINE, OPS, "sip:medic@mcptt.example.org")
        self.advance(2)
        moved = leg.dialog.request("INVITE", [leg.sdp()], [("Contact", "<sip:moved@10.0.0.2:5060>")])
        leg.dialog.acknowledge(moved)
        self.advance(2)
        self.crash()
        self.assertEqual([bye.uri for bye in leg.dialog.received("BYE")], ["sip:moved@10.0.0.2:5060"])
