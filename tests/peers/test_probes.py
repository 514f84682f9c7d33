"""OPTIONS to next hops, and what follows from their answers."""

from twisted.logger import capturedLogs, formatEvent

from tests.emergency.cases import AlertCase
from tests.support.mcptt import McpttSystem
from tests.support.world import FIRE, IWF, MEDIC, PEER

SPARE = "10.0.0.5"


class ProbeTests(AlertCase):
    def configure(self, config):
        config["peers"]["county"]["next_hop"].append(f"udp://{SPARE}:5060")

    def start(self):
        self.spare = getattr(self, "spare", None) or McpttSystem(self.network, SPARE, 5060, (IWF, 5060))
        super().start()
        self.county = self.service.wiring.router.peers["county"].health

    def states(self):
        return self.county.reachable, [state.up for state in self.county.hops]

    def links(self):
        return [
            (each.event, each.detail.get("reason"))
            for each in self.history(links=True)
            if "peer" in each.detail
        ]

    def test_one_at_start_and_one_each_interval_for_the_peer_itself(self):
        self.assertEqual((len(self.peer.probes), self.states()), (1, (True, [True, True])))
        self.advance(121)
        self.assertEqual([probe.uri for probe in self.peer.probes], ["sip:controlling@mcptt.example.org"] * 3)
        self.assertEqual(self.links(), [("link-up", None)])

    def test_an_answer_puts_the_next_off_and_a_request_from_the_hop_does_not(self):
        self.advance(50)
        self.raise_alert()
        self.advance(50)
        self.peer.publishes(MEDIC, FIRE)
        self.advance(9)
        self.assertEqual((len(self.peer.probes), len(self.spare.probes)), (1, 2))
        self.advance(1)
        self.assertEqual(len(self.peer.probes), 2)

    def test_what_a_proxy_says_for_a_dead_system_is_no_sign_of_life(self):
        for dead, alive in zip(
            (401, 407, 408, 480, 502, 503, 504), (403, 404, 405, 500, 501, 200, 603), strict=True
        ):
            for status in (dead, alive):
                self.peer.probe_status = status
                self.advance(60)
                self.assertEqual(self.states(), (True, [status == alive, True]), status)

    def test_a_dead_hop_is_tried_last_until_a_probe_is_answered(self):
        self.peer.probe_status = None
        self.advance(110)
        self.assertEqual(self.county.hops[0].reason, f"no answer from udp://{PEER}:5060")
        self.radio.send("alert", 1, talkgroup=202)
        self.spare.respond(self.spare.take("MESSAGE"))
        self.assertEqual(self.peer.wire, [])
        self.peer.probe_status = 200
        self.advance(60)
        self.raise_alert()

    def test_an_alert_tries_every_hop_when_all_seem_dead(self):
        self.peer.probe_status = self.spare.probe_status = 503
        self.advance(60)
        self.assertEqual(self.states(), (False, [False, False]))
        self.assertIn(f"udp://{SPARE}:5060 says 503", self.county.reason)
        self.alert()
        self.advance(4)
        self.spare.respond(self.spare.take("MESSAGE"))
        self.assertOk(self.radio.result("alert"))
        self.assertEqual((self.states(), self.county.reason), ((True, [False, True]), None))

    def test_a_change_is_logged_and_recorded_once(self):
        with capturedLogs() as events:
            for status in (None, 200):
                self.peer.probe_status = self.spare.probe_status = status
                self.advance(200)
        lines = [formatEvent(event) for event in events if event.get("hop") == f"udp://{PEER}:5060"]
        self.assertEqual([line.partition(" is ")[2][:4] for line in lines], ["down", "up a"])
        self.assertEqual([event for event, _ in self.links()], ["link-up", "link-down", "link-up"])
        self.assertIn("no answer from", self.links()[1][1])

    def test_a_hop_that_talks_but_cannot_hear_stays_down(self):
        self.peer.probe_status = None
        self.advance(70)
        for _ in range(3):
            self.peer.publishes(MEDIC, FIRE)
            self.advance(30)
        self.assertEqual(self.states(), (True, [False, True]))

    def test_turned_off(self):
        self.restart(lambda config: config["peers"]["county"].update(probe_interval=0))
        self.peer.forget()
        self.advance(600)
        self.assertEqual(self.peer.probes, [])
