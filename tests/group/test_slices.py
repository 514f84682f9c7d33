"""Large calls on a clock where every step takes time, so that their work is spread over turns."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.base import slices
from iwf.base.slices import Precedence, Slicer
from iwf.floor import events
from iwf.model.floor import FloorGranted, FloorIdle, FloorRequest, FloorTaken
from tests.group.case import GroupCase, as_g711, words
from tests.support.world import OPS

MEMBERS = [f"sip:m{number}@mcptt.example.org" for number in range(40)]


class SlicerTests(SynchronousTestCase):
    def setUp(self):
        self.time, self.done = 0, []
        self.slicer = Slicer(lambda: self.time, lambda: None)

    def step(self, name):
        self.time += slices.SLICE / 2
        self.done.append(name)

    def test_all_work_shares_one_slice_a_turn_and_the_most_urgent_goes_first(self):
        self.slicer.each("abcd", self.step, Precedence.ORDINARY)
        self.slicer.each("12", self.step, Precedence.EMERGENCY)
        self.slicer.each("F", self.step, Precedence.FLOOR)
        turns = ["".join(self.done)]
        for _ in range(3):
            self.done.clear()
            self.slicer.turn()
            turns.append("".join(self.done))
        self.assertEqual(turns, ["ab", "F1", "2c", "d"])

    def test_a_step_that_fails_costs_only_itself(self):
        self.slicer.each([1, 0, 2], lambda number: self.done.append(2 // number), Precedence.ORDINARY)
        self.assertEqual((self.done, len(self.flushLoggedErrors(ZeroDivisionError))), ([2, 1], 1))


class LargeCallTests(GroupCase):
    """One step in each turn, and a millisecond between turns."""

    def configure(self, config):
        config["groups"][0]["affiliated"] = MEMBERS

    def setUp(self):
        super().setUp()
        self.patch(events, "AT_ONCE", 1)
        scheduler = self.service.wiring._context.scheduler
        ticks, turn = iter(range(10**9)), scheduler.timer(lambda: scheduler.slices.turn())
        scheduler.slices = Slicer(lambda: next(ticks), lambda: None if turn.running else turn.start(0.001))
        self.peer.takes_calls()

    def legs(self):
        return [self.peer.legs[each] for each in MEMBERS]

    def test_members_are_invited_by_and_by_and_the_last_hears_the_first_word(self):
        self.radio.send("talk", 4, talkgroup=101)
        self.assertLess(len(self.peer.legs), len(MEMBERS))
        self.radio.speak(4, words(3))
        self.radio.send("release", 4)
        self.advance(2)
        self.assertEqual([leg.heard for leg in self.legs()], [as_g711(words(3))] * len(MEMBERS))
        self.assertEqual({type(leg.floor_messages()[-1]) for leg in self.legs()}, {FloorIdle})

    def test_the_talker_is_granted_at_once_and_whoever_is_told_last_loses_nothing(self):
        self.say(4, 101, [])
        self.advance(15)
        talker, *others = self.legs()
        talker.floor(FloorRequest())
        self.assertEqual(
            (len(talker.floor_messages(FloorGranted)), others[-1].floor_messages(FloorTaken)[1:]), (1, [])
        )
        talker.speak(as_g711(words(5)))
        self.advance(0.2)
        self.assertEqual([leg.heard for leg in others], [as_g711(words(5))] * len(others))

    def test_a_call_that_ends_before_all_are_invited_still_tells_all_of_its_emergency(self):
        notified = self.peer.accepts("MESSAGE")
        self.radio.send("emergency", 4, talkgroup=101)
        self.advance(0.1)
        [call] = self.service.wiring.group_calls.calls
        call.end("a test")
        self.advance(2)
        told = {each.info["request_uri"] for each in notified}
        self.assertEqual(
            (told | set(self.peer.legs), bool(told), bool(self.peer.legs)), (set(MEMBERS), True, True)
        )
        self.assertEqual((self.service.wiring.ports.in_use, self.status.calls()), (0, []))

    def test_an_emergency_takes_the_ports_of_a_call_that_is_still_being_released(self):
        self.restart(lambda config: config["media"].update(ports="40000-40159"))
        scheduler = self.service.wiring._context.scheduler
        self.say(4, 101, [])
        self.advance(1)
        scheduler.slices._spent = slices.SLICE
        self.service.wiring.group_calls.calls[0].end("a test")
        self.assertEqual(self.service.wiring.ports.in_use, len(MEMBERS))
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=202))
        self.assertNotEqual(self.peer.legs[OPS].far[0][1], 9)

    def test_an_emergency_displaces_one_member_who_has_ports_and_none_who_is_yet_to_be_invited(self):
        self.radio.send("talk", 4, talkgroup=101)
        pool = self.service.wiring.ports
        for _ in range(1000):
            if pool.in_use > 1:
                break
            self.advance(0.001)
        pool._files = lambda limit=64 + 3 * pool.in_use: limit
        self.assertIn(pool.in_use, range(1, len(MEMBERS) - 2))
        self.assertOk(self.radio.ask("emergency", 1, talkgroup=202))
        self.assertEqual([each.event for each in self.history()].count("call-displaced"), 1)
