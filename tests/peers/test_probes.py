"""OPTIONS to next hops, and what follows from their answers."""

from twisted.logger import capturedLogs, formatEvent

from tests.emergency.cases import AlertCase
from tests.support.mcptt import McpttSystem
from tests.support.world import FIRE, IWF, MEDIC, PEER

SPARE = "10.0.0.5"


class ProbeTests(AlertCase):
    def configure(self, config):
        config["peers"]["county"]["next_hop"].append(f"udp://{SPARE}:5060")

    def setUp(self):
        super().setUp()
        self.spare = McpttSystem(self.network, SPARE, 5060, (IWF, 5060))
        self.county = self.service.wiring.router.peers["county"]
        self.returns = []
        self.service.wiring.router.observers.append(self.returns.append)

    def states(self):
        return self.county.reachable, [state.up for state in self.county.hop_states]

    def test_none_at_start_and_then_one_each_interval(self):
        self.advance(59)
        self.assertEqual((self.peer.probes, self.states()), ([], (None, [None, None])))
        self.advance(62)
        self.assertEqual([probe.uri for probe in self.peer.probes], [f"sip:{PEER}:5060"] * 2)
        self.assertEqual((self.states(), self.returns), ((True, [True, True]), []))

    def test_none_while_a_hop_is_heard_from(self):
        self.advance(50)
        self.raise_alert()
        self.advance(50)
        self.peer.publishes(MEDIC, FIRE)
        self.advance(59)
        self.assertEqual((len(self.peer.probes), len(self.spare.probes)), (0, 2))
        self.advance(1)
        self.assertEqual(len(self.peer.probes), 1)

    def test_any_answer_but_408_and_503_is_life(self):
        for status, up in ((404, True), (503, False), (500, True), (408, False), (405, True)):
            self.peer.probe_status = status
            self.advance(60)
            self.assertEqual(self.states(), (True, [up, True]), status)

    def test_a_dead_hop_is_tried_last_until_a_probe_is_answered(self):
        self.peer.probe_status = None
        self.advance(110)
        self.assertEqual(self.county.hop_states[0].reason, f"no answer from udp://{PEER}:5060")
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

    def test_a_change_is_logged_once_and_a_return_is_reported_once(self):
        with capturedLogs() as events:
            for status in (None, 200):
                self.peer.probe_status = self.spare.probe_status = status
                self.advance(200)
        lines = [formatEvent(event) for event in events if event.get("hop") == f"udp://{PEER}:5060"]
        self.assertEqual([line.partition(" is ")[2][:4] for line in lines], ["down", "up a"])
        self.assertEqual(self.returns, ["county"])

    def test_a_hop_that_talks_but_cannot_hear_stays_down(self):
        self.peer.probe_status = None
        self.advance(70)
        for _ in range(3):
            self.peer.publishes(MEDIC, FIRE)
            self.advance(30)
        self.assertEqual(self.states(), (True, [False, True]))
        self.assertEqual(len({probe.branch for probe in self.peer.probes}), 2)

    def test_turned_off(self):
        self.restart(lambda config: config["peers"]["county"].update(probe_interval=0))
        self.advance(600)
        self.assertEqual(self.peer.probes, [])
