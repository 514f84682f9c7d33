"""SIGTERM lets talkers finish, within `timers.drain`."""

from twisted.internet.defer import Deferred

from tests.group.case import GroupCase, as_g711, words
from tests.support.world import FIRE, MEDIC


class DrainTests(GroupCase):
    def configure(self, config):
        config["timers"] = {"drain": 5}

    def stop_in_a_burst(self):
        self.peer.takes_calls()
        self.radio.send("talk", 4, talkgroup=101)
        self.radio.speak(4, words(10))
        service, self.service = self.service, None
        return Deferred.fromCoroutine(service.stop())

    def test_the_burst_is_heard_whole_and_alerts_pass_meanwhile(self):
        self.peer.accepts("MESSAGE")
        stopped = self.stop_in_a_burst()
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=True).status, 200)
        self.radio.speak(4, words(40, 11))
        self.radio.send("release", 4)
        self.advance(0.3)
        self.successResultOf(stopped)
        leg = self.peer.legs[MEDIC]
        self.assertEqual((leg.heard, leg.released, self.reactor.leftovers()), (as_g711(words(50)), True, []))

    def test_the_deadline_holds_against_a_stuck_talker_and_a_silent_peer(self):
        stopped = self.stop_in_a_burst()
        self.peer.datagramReceived = lambda datagram, address: None
        self.radio.speak(4, words(1) * 240)
        self.assertNoResult(stopped)
        self.advance(0.3)
        self.successResultOf(stopped)

    def test_an_emergency_that_begins_meanwhile_is_heard_whole_too(self):
        stopped = self.stop_in_a_burst()
        self.radio.send("talk", 7, talkgroup=101, emergency=True)
        self.radio.send("release", 4)
        self.radio.speak(7, words(60, 20))
        self.assertNoResult(stopped)
        self.radio.send("release", 7)
        self.advance(0.5)
        self.successResultOf(stopped)
        self.assertEqual(self.peer.legs[MEDIC].heard[-60:], as_g711(words(60, 20)))
