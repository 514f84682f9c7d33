"""Speech towards the radios."""

from itertools import pairwise
from random import Random

from iwf.adapter import Alert, Framing, Keying
from iwf.adapter.outbound import LONGEST_PAUSE, LONGEST_WAIT, MARGIN, MAX_HELD, MAX_WAITING
from tests.adapter.support import Bare, RadioCase, frame


class Slotted(Bare):
    """Like DMR: three frames a packet, six packets a cycle, and all talkgroups on one channel."""

    framing = Framing(frames_per_packet=3, packets_per_cycle=6)

    def channel_of(self, keying):
        return "slot"


class PacingTests(RadioCase):
    adapter_type = Slotted

    def gaps(self):
        return {round(later[0] - earlier[0], 6) for earlier, later in pairwise(self.adapter.packets)}

    def test_speech_is_whole_and_padded_to_a_cycle(self):
        self.say(range(20))
        self.advance(1)
        self.assertEqual(self.sent(self.adapter.started[0]), [*range(20), *"-" * 16])
        self.assertEqual((self.gaps(), self.adapter.finished), ({0.06}, self.adapter.started))
        self.assertEqual(self.context.reactor.leftovers(), [])

    def test_no_lead_in_and_no_length_loses_a_frame_or_makes_a_gap(self):
        for size in (1, 3, 9):
            for lead_in in (0, 0.013, 0.05, 0.31):
                for length in (1, 2, 10, 37):
                    self.make(type("Sized", (Bare,), {"framing": Framing(frames_per_packet=size)}))
                    self.talk()
                    self.advance(lead_in)
                    self.speak(range(length))
                    self.release()
                    self.advance(1)
                    sent = self.sent(self.adapter.started[0])
                    self.assertEqual(sent[sent.index(0) :][:length], [*range(length)], (size, lead_in))

    def test_live_speech_waits_the_margin_whenever_it_begins(self):
        for size in (1, 3, 9):
            for lead_in in (0, 0.004, 0.013, 0.05, 0.177, 0.31):
                self.make(type("Sized", (Bare,), {"framing": Framing(frames_per_packet=size)}))
                self.talk()
                self.advance(lead_in)
                began = self.context.reactor.seconds()
                self.speak(range(40))
                time, _, frames = self.adapter.packets[-1]
                (last,) = (number for number in range(40) if frame(number) == frames[-1])
                self.assertApproximates(time - began - 0.02 * last, MARGIN, 1e-6, (size, lead_in))

    def test_only_a_frame_that_is_later_than_the_margin_leaves_a_gap(self):
        for late, has_gap in ((MARGIN - 0.002, False), (MARGIN + 0.002, True)):
            self.make(Slotted)
            self.talk()
            self.speak(range(9))
            self.advance(late)
            self.speak(range(9, 30))
            self.release()
            self.advance(1)
            sent = self.sent(self.adapter.started[0])
            self.assertEqual(("-" in sent[: sent.index(29)], self.spoken()), (has_gap, [[*range(30)]]))

    def test_held_speech_is_played_late_and_never_flushed(self):
        self.talk()
        self.speak(range(180), period=0)
        self.release()
        self.advance(5)
        self.assertEqual((self.spoken(), self.gaps()), ([[*range(180)]], {0.06}))

    def test_late_timers_do_not_add_up(self):
        call_later, random = self.context.reactor.callLater, Random(1)
        self.context.reactor.callLater = lambda delay, call: call_later(delay + random.uniform(0, 0.01), call)
        self.say(range(900))
        times = [time for time, _, _ in self.adapter.packets]
        self.assertApproximates(times[-1] - times[0], (len(times) - 1) * 0.06, 0.01)

    def test_a_stall_is_not_made_up_for_and_loses_nothing(self):
        self.talk()
        self.speak(range(90), period=0)
        self.release()
        self.advance(0.5)
        self.context.reactor.getDelayedCalls()[0].delay(1)
        self.advance(5)
        self.assertEqual((self.spoken(), min(self.gaps())), ([[*range(90)]], 0.06))

    def test_a_pause_is_filled_with_silence(self):
        self.talk()
        self.speak(range(10))
        self.advance(0.5)
        self.speak(range(10, 20))
        self.release()
        self.advance(1)
        self.assertEqual((self.spoken(), self.gaps()), ([[*range(20)]], {0.06}))

    def test_nothing_is_carried_into_the_next_call(self):
        self.say(range(20))
        self.speak([99])
        self.say(range(20, 30), unit=3002)
        self.advance(2)
        self.assertEqual(self.spoken(), [[*range(20)], [*range(20, 30)]])
        self.assertEqual(len({burst.stream_id for burst in self.adapter.finished}), 2)

    def test_a_burst_whose_release_is_lost_gets_its_terminator(self):
        self.talk()
        self.speak(range(5))
        self.advance(LONGEST_PAUSE + 0.5)
        self.assertEqual((len(self.adapter.finished), self.context.reactor.leftovers()), (1, []))
        self.say(range(5, 9), unit=3002)
        self.advance(1)
        self.assertEqual(self.spoken(), [[*range(5)], [*range(5, 9)]])

    def test_an_emergency_goes_on_after_an_outage(self):
        self.talk(emergency=True)
        self.speak([0])
        self.advance(LONGEST_PAUSE + 5)
        self.speak(range(1, 9))
        self.release()
        self.advance(1)
        self.assertEqual(self.spoken(), [[0], [*range(1, 9)]])
        self.assertTrue(self.adapter.started[1].keying.emergency)

    def test_the_longest_lead_in_does_not_end_a_burst(self):
        self.talk()
        self.advance(12)
        self.assertEqual(self.adapter.finished, [])

    def test_a_talker_is_named_and_upgraded_within_one_burst(self):
        self.talk(unit=None)
        (burst,) = self.adapter.started
        self.assertEqual(burst.keying, Keying(unit=1, talkgroup=1))
        self.talk(emergency=True)
        self.assertEqual(
            [each.keying for each in self.adapter.started], [Keying(unit=3001, talkgroup=1, emergency=True)]
        )

    def test_stopping_sends_the_terminator_and_then_nothing(self):
        self.talk()
        self.adapter.stop()
        self.adapter.transmit(Keying(unit=1, talkgroup=1), [frame(0)])
        self.assertRaises(ConnectionError, self.talk)
        self.assertEqual((len(self.adapter.started), len(self.adapter.finished)), (1, 1))
        self.assertEqual(self.context.reactor.leftovers(), [])


class ContentionTests(RadioCase):
    adapter_type = Slotted

    def talkgroups(self):
        return [burst.keying.talkgroup for burst in self.adapter.started]

    def test_bursts_on_one_channel_take_turns(self):
        self.talk()
        self.say(range(10, 20), talkgroup=2)
        self.speak(range(10))
        self.assertEqual(self.talkgroups(), [1])
        self.release()
        self.advance(2)
        self.assertEqual(self.spoken(), [[*range(10)], [*range(10, 20)]])

    def test_other_channels_do_not_wait(self):
        self.make(Bare)
        self.talk()
        self.talk(talkgroup=2)
        self.assertEqual(self.talkgroups(), [1, 2])

    def test_an_emergency_cuts_a_normal_burst_short_and_passes_those_that_wait(self):
        self.talk()
        self.say([7], talkgroup=2)
        self.say(range(10), emergency=True, talkgroup=3)
        self.speak([99])
        self.advance(3)
        self.assertEqual((self.talkgroups(), self.spoken()), ([1, 3, 2], [[], [*range(10)], [7]]))
        self.assertEqual(self.adapter.finished, self.adapter.started)

    def test_an_emergency_does_not_cut_another_short(self):
        self.talk(emergency=True)
        self.say([1], emergency=True, talkgroup=2)
        self.advance(2)
        self.assertEqual((self.talkgroups(), self.adapter.finished), ([1], []))

    def test_a_burst_that_was_cut_short_is_heard_when_it_becomes_an_emergency(self):
        self.talk()
        self.say([7], emergency=True, talkgroup=2)
        self.advance(2)
        self.say(range(5), emergency=True)
        self.advance(2)
        self.assertEqual(self.spoken(), [[], [7], [*range(5)]])

    def test_a_busy_channel_delays_a_burst_whole(self):
        self.adapter.clear = False
        self.say(range(30))
        self.advance(5)
        self.assertEqual(self.adapter.started, [])
        self.adapter.clear = True
        self.advance(2)
        self.assertEqual(self.spoken(), [[*range(30)]])

    def test_the_wait_is_bounded(self):
        self.adapter.clear = False
        self.say(range(5))
        self.advance(LONGEST_WAIT + 1)
        self.assertEqual((self.context.counters["bursts-dropped"], self.context.reactor.leftovers()), (1, []))

    def test_the_queue_is_bounded_and_keeps_an_emergency(self):
        self.adapter.clear = False
        for talkgroup in range(1, 13):
            self.say([0], emergency=talkgroup == 12, talkgroup=talkgroup)
        self.adapter.clear = True
        self.advance(10)
        self.assertEqual(self.talkgroups(), [12, *range(1, MAX_WAITING)])

    def test_held_speech_is_bounded(self):
        self.talk()
        self.speak(range(MAX_HELD + 5), period=0)
        self.assertEqual(self.context.counters["frames-dropped"], 5)

    def test_a_burst_of_the_adapters_own_waits_its_turn(self):
        self.talk()
        self.adapter.transmit(Keying(unit=1, talkgroup=1), [frame(8), frame(9)])
        self.speak(range(3))
        self.release()
        self.advance(2)
        self.assertEqual(self.spoken(), [[0, 1, 2], [8, 9]])


class FaultyHookTests(RadioCase):
    def break_hook(self, name):
        def hook(adapter, *arguments):
            getattr(Bare, name)(adapter, *arguments)
            raise KeyError(name)

        self.make(type("Faulty", (Bare,), {name: hook}))

    def test_speech_goes_on_and_the_error_is_counted(self):
        for name in ("channel_of", "is_clear", "burst_started", "send_packet", "burst_ended"):
            self.break_hook(name)
            self.say(range(5))
            self.say(range(5, 9))
            self.advance(1)
            self.assertEqual(self.spoken(), [[*range(5)], [*range(5, 9)]], name)
            self.assertEqual(self.context.discarded[0], ("errors", f"in {name}: KeyError('{name}')"))
            self.assertEqual(self.context.reactor.leftovers(), [])

    def test_a_failing_terminator_does_not_keep_the_adapter_from_stopping(self):
        self.break_hook("burst_ended")
        self.talk()
        self.talk(talkgroup=2)
        self.adapter.stop()
        self.assertEqual((len(self.adapter.finished), self.context.reactor.leftovers()), (2, []))

    def test_the_iwf_learns_that_an_alert_was_not_sent(self):
        self.break_hook("notify")
        self.assertRaises(KeyError, self.adapter.deliver, Alert(unit=1, talkgroup=1))

    def test_a_default_unit_that_the_system_cannot_carry_is_refused(self):
        error = self.assertRaises(ValueError, self.make, default_unit=2**24)
        self.assertIn("default_unit", str(error))
