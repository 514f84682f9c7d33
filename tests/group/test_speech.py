"""Speech through the whole service: nothing lost at either end, no echo, and nothing left over."""

import random

from twisted.logger import formatEvent, globalLogPublisher

from iwf.codecs import amr_wb
from iwf.model.floor import FloorDeny, FloorGranted, FloorIdle, FloorRelease, FloorRequest, FloorTaken
from tests.group.case import GRANTING, GroupCase, as_g711, words
from tests.support.speech import need_amr_wb
from tests.support.timers import leftovers
from tests.support.world import DISPATCH, ENGINE, FIRE, MEDIC, OPS


class WholeSpeechTests(GroupCase):
    def setUp(self):
        super().setUp()

    def test_to_a_controller_that_takes_700_ms(self):
        self.peer.takes_calls(delay=0.7, floor_control=GRANTING)
        self.say(4, 202, words(60))
        leg = self.peer.legs[OPS]
        self.assertEqual((len(leg.heard) < 30, leg.floor_messages(FloorRelease)), (True, []))
        self.advance(0.8)
        self.assertEqual((leg.heard, len(leg.floor_messages(FloorRelease))), (as_g711(words(60)), 1))

    def test_a_slow_member_loses_nothing_and_delays_nobody(self):
        self.peer.publishes("sip:dead@mcptt.example.org", FIRE, "c")
        self.radio.send("talk", 4, talkgroup=101)
        quick, slow, _ = self.peer.take_all("INVITE")
        quick = self.peer.pick_up(quick)
        self.radio.speak(4, words(35))
        self.assertEqual(len(quick.heard), 35)
        slow = self.peer.pick_up(slow)
        self.radio.speak(4, words(25, 36))
        self.radio.send("release", 4)
        self.assertEqual([type(each) for each in slow.floor_messages()], [FloorTaken])
        self.advance(0.8)
        self.assertEqual([leg.heard for leg in (quick, slow)], [as_g711(words(60))] * 2)
        self.assertEqual([type(each) for each in slow.floor_messages()], [FloorTaken, FloorIdle])
        self.say(4, 101, words(3))
        self.assertEqual(slow.heard[60:], as_g711(words(3)))

    def test_held_speech_is_played_at_the_pace_of_speech(self):
        self.peer.takes_calls(delay=2)
        self.say(4, 101, words(20))
        self.advance(3)
        port = self.peer.legs[MEDIC].port
        times = [packet.time for packet in self.network.sent if packet.destination[1] == port]
        self.assertEqual(len(times), 20)
        self.assertAlmostEqual(times[-1] - times[0], 19 * 0.02, 2)

    def test_a_members_speech_reaches_a_slow_member_too(self):
        self.peer.takes_calls(delay=0.7)
        medic = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING)
        medic.speak(as_g711(words(50)))
        medic.floor(FloorRelease())
        self.advance(1)
        self.assertEqual((self.peer.legs[DISPATCH].heard, medic.heard), (as_g711(words(50)), []))
        self.assertEqual(as_g711(self.radio.heard), as_g711(words(50)))

    def test_a_member_that_is_behind_catches_up_when_it_asks_for_the_floor(self):
        self.peer.takes_calls(delay=2)
        self.say(4, 101, words(50))
        self.advance(1.1)
        medic = self.peer.legs[MEDIC]
        medic.floor(FloorRequest())
        self.assertEqual(type(medic.floor_messages()[-1]), FloorGranted)
        heard = len(medic.heard)
        medic.speak(as_g711(words(10)))
        self.assertEqual((len(medic.heard), len(self.radio.heard)), (heard, 10))
        self.advance(2)
        self.assertEqual(len(self.peer.legs[DISPATCH].heard), 60)

    def test_a_member_that_answers_after_the_hold_joins_live(self):
        self.peer.takes_calls(delay=11)
        self.say(4, 101, words(10))
        self.advance(12)
        self.say(4, 101, words(2))
        self.assertEqual(self.peer.legs[MEDIC].heard, as_g711(words(2)))

    def test_speech_held_in_a_format_that_the_answer_refuses_is_converted(self):
        need_amr_wb()
        self.peer.takes_calls(delay=0.7, codec="AMR-WB")
        self.say(4, 101, words(20))
        self.advance(1.5)
        self.assertEqual([len(payload) for payload in self.peer.legs[MEDIC].heard], [61] * 21)

    def test_amr_wb_is_encoded_once_however_many_listen(self):
        need_amr_wb()
        self.restart()
        for number in range(8):
            self.peer.publishes(f"sip:{number}@mcptt.example.org", FIRE, "c")
        self.peer.takes_calls(delay=0.1, codec="AMR-WB")
        self.say(4, 101, words(20))
        self.advance(1)
        heard = {tuple(leg.heard) for leg in self.peer.legs.values()}
        self.assertEqual((len(self.peer.legs), len(heard), len(heard.pop())), (10, 1, 21))
        self.assertEqual(self.service.media.workers[0].engine.codecs.encoded, 21)


class WithoutAmrWbTests(GroupCase):
    def setUp(self):
        self.patch(amr_wb, "_load", lambda library: None)
        self.logged = []
        globalLogPublisher.addObserver(self.logged.append)
        self.addCleanup(globalLogPublisher.removeObserver, self.logged.append)
        super().setUp()

    def test_start_up_names_the_packages_and_g711_and_alerts_work(self):
        self.assertIn(
            "install libvo-amrwbenc0 and libopencore-amrwb0", " ".join(map(formatEvent, self.logged))
        )
        self.assertEqual(self.peer.calls_group(MEDIC, FIRE, codec="AMR-WB").invite.status, 488)
        self.peer.takes_calls(delay=0.1)
        self.say(4, 101, words(10))
        self.advance(0.5)
        leg = self.peer.legs[MEDIC]
        self.assertEqual(("AMR-WB" in leg.invite.sdp, leg.heard), (False, as_g711(words(10))))
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))


class PatchTests(GroupCase):
    def test_in_a_group_homed_here(self):
        other = self.add_patch()
        self.say(4, 101, words(5))
        self.advance(0.1)
        self.assertEqual((other.heard, self.kinds(other), self.kinds()), (words(5), ["talk", "release"], []))
        self.assertHas(other.events()[0], user=ENGINE, unit=4, talkgroup=1)
        self.assertOk(self.radio.result("talk"))
        other.send("talk", 50, talkgroup=1)
        self.assertRefused(self.radio.ask("talk", 1, talkgroup=101), "someone else")
        other.speak(50, words(3))
        self.assertEqual((self.radio.heard, len(other.heard)), (words(3), 5))

    def test_in_a_group_homed_at_a_peer(self):
        other = self.add_patch()
        leg = self.peer.invites(ENGINE, OPS, MEDIC)
        self.radio.send("talk", 4, talkgroup=202)
        leg.floor(FloorDeny(cause=1))
        self.radio.speak(4, words(2))
        self.radio.send("release", 4)
        self.radio.send("talk", 4, talkgroup=202)
        leg.floor(FloorGranted())
        self.radio.speak(4, words(5))
        self.assertEqual((other.heard, leg.heard, self.radio.heard), (words(5), as_g711(words(5)), []))

    def test_a_radio_system_that_needs_time_to_key_up(self):
        other = self.add_patch(lead_in=0.5)
        self.say(4, 101, words(10))
        self.assertEqual((self.kinds(other), other.heard), (["talk"], []))
        self.advance(0.6)
        self.assertEqual((self.kinds(other), other.heard), (["talk", "release"], words(10)))


class LeftoverTests(GroupCase):
    def test_after_1000_calls_nothing_is_left(self):
        self.advance(1)
        before = len(leftovers(self.reactor))
        chance = random.Random(7)
        self.peer.takes_calls(floor_control=GRANTING)
        self.peer.accepts("MESSAGE")
        calls = (
            self.controlling_call,
            self.called_group,
            self.joined_call,
            self.invited_call,
            self.private_call,
        )
        for number in range(1000):
            for leg in calls[number % len(calls)](words(chance.randint(0, 2))):
                leg.bye()
            self.advance(0.5)
            self.assertEqual(self.calls(), [])
            self.peer.forget()
            self.radio.lines.clear()
        self.advance(70)
        parts = self.service.wiring
        self.assertEqual(
            (
                parts.ports.in_use,
                self.service.media.workers[0].engine.codecs.live,
                parts.router.endpoint.stack.usages,
            ),
            (0, 0, {}),
        )
        self.assertEqual((len(leftovers(self.reactor)), len(parts.outbox)), (before, 0))

    def controlling_call(self, frames):
        self.say(4, 101, frames)
        return list(self.peer.legs.values())

    def called_group(self, frames):
        self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING).speak(as_g711(frames))
        return list(self.peer.legs.values())

    def joined_call(self, frames):
        self.radio.send("talk", 4, talkgroup=202)
        self.radio.speak(4, frames)
        return [self.peer.legs[OPS]]

    def invited_call(self, frames):
        leg = self.peer.invites(ENGINE, OPS, MEDIC)
        leg.speak(as_g711(frames))
        return [leg]

    def private_call(self, frames):
        self.radio.send("call", 4, to=91)
        self.radio.send("talk", 4, to=91)
        self.radio.speak(4, frames)
        return [self.peer.legs[DISPATCH]]
