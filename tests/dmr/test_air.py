"""What the radios hear, once a repeater has queued, cleared and dropped what we send."""

from attrs import evolve

from iwf.adapter import Alert, AlertCancel, Talk
from iwf_dmr.bursts import DataType
from iwf_dmr.control import Csbk
from tests.dmr.case import AdapterCase
from tests.dmr.peers import PREAMBLE, alarm, call, data, numbered

ALERT, ALARM = Alert(unit=91, talkgroup=1001), ("alarm", 91)
FIRST, SECOND = numbered(36), numbered(36, 100)


class AirCase(AdapterCase):
    def say(self, frames, **options):
        """Returns at the release, before the last packets have left."""
        self.speak(frames, pause=0, **options)

    def aired(self, peer, slot=1):
        self.advance(5)
        return peer.air[slot].aired

    def text(self, peer, slot=1):
        preamble = bytes(Csbk(opcode=PREAMBLE, destination=1002, source=2002, argument=0xC0, feature_set=0))
        parts = [(DataType.CSBK, preamble), (6, bytes(12)), (7, bytes(12)), (7, bytes(12))]
        return peer.play([data(2002, 1002, *part, slot) for part in parts])


class Queueing:
    """In both roles."""

    def test_an_alarm_is_on_the_air_before_the_header_that_follows_it(self):
        self.adapter.deliver(ALERT)
        self.advance(0.017)
        self.say(FIRST, emergency=True)
        self.assertEqual(self.aired(self.site), [ALARM, *FIRST])

    def test_so_are_several_and_an_acknowledgement(self):
        self.site.alarm(2001, 1001)
        self.advance(1)
        for unit in range(80, 88):
            self.adapter.deliver(evolve(ALERT, unit=unit))
        self.context.settle(Alert(unit=2001, talkgroup=1001))
        self.say(FIRST)
        blocks = [*(("alarm", unit) for unit in range(80, 88)), ("acknowledgement", 2001)]
        self.assertEqual(self.aired(self.site), blocks + FIRST)

    def test_calls_back_to_back_are_whole(self):
        for emergency in (False, True):
            self.say(FIRST, emergency=emergency)
            self.say(SECOND, unit=92, emergency=emergency)
            self.advance(3)
        self.assertEqual(self.aired(self.site), (FIRST + SECOND) * 2)

    def test_so_is_a_call_whose_talker_is_named_late(self):
        self.speak(FIRST, unit=None, release=False)
        self.say(SECOND)
        self.assertEqual(self.aired(self.site), FIRST + SECOND)
        self.assertEqual([each.keying.unit for each in self.site.calls], [1, 91])

    def test_a_talker_who_is_named_before_any_speech_is_not_delayed(self):
        self.speak([], unit=None, release=False)
        self.advance(0.02)
        self.speak(FIRST[:6], release=False)
        self.assertEqual(self.site.calls[-1].keying.unit, 91)

    def test_an_emergency_does_not_wait_for_the_end_of_a_normal_call(self):
        self.may_lose.add("a header")
        self.speak(FIRST, pause=0.4)
        self.adapter.deliver(Talk(unit=92, talkgroup=1001, emergency=True))
        self.advance(0.07)
        self.assertEqual([each.keying.unit for each in self.site.calls], [91, 92])

    def test_but_it_waits_for_an_alarm_that_was_sent_during_that_call(self):
        self.may_lose.add("a header")
        self.speak(FIRST[:27], talkgroup=1002, release=False)
        self.adapter.deliver(ALERT)
        self.say(SECOND, emergency=True)
        aired = self.aired(self.site)
        self.assertLess(aired.index(ALARM), aired.index(SECOND[0]))

    def test_an_alarm_behind_the_hang_time_hardly_delays_speech_and_is_sent_again_until_it_is_out(self):
        self.may_lose.add("a header")
        self.speak(FIRST, pause=1)
        self.adapter.deliver(ALERT)
        began = self.network.seconds()
        self.speak(SECOND, emergency=True, pause=1.5)
        self.assertLess(self.site.calls[1].times[0] - began, 0.5)
        self.speak(FIRST, pause=5)
        self.speak(SECOND)
        self.assertEqual(self.aired(self.site), [*FIRST, *SECOND, *FIRST, ALARM, *SECOND])

    def test_unless_it_is_cancelled(self):
        self.may_lose.add("a header")
        self.speak(FIRST, pause=1)
        self.adapter.deliver(ALERT)
        self.adapter.deliver(AlertCancel(unit=91, talkgroup=1001))
        self.speak(SECOND)
        self.assertEqual(self.aired(self.site), FIRST + SECOND)

    def test_an_alarm_that_a_radio_keys_over_is_sent_again(self):
        self.adapter.deliver(ALERT)
        self.advance(0.02)
        self.advance(self.site.talk(2001, 1001, FIRST))
        self.assertEqual(self.aired(self.site), [ALARM])

    def test_a_stream_of_alarms_holds_speech_up_for_a_second_at_most(self):
        self.may_lose.add("a header")
        self.adapter.deliver(ALERT)
        self.adapter.deliver(Talk(unit=91, talkgroup=1001, emergency=True))
        for unit in range(100, 111):
            self.adapter.deliver(evolve(ALERT, unit=unit))
            self.advance(0.1)
        self.assertEqual(len(self.site.calls), 1)

    def test_more_alarms_than_the_repeater_can_queue_all_get_out(self):
        self.may_lose.add("overflow")
        for unit in range(1, 201):
            self.adapter.deliver(evolve(ALERT, unit=unit))
        self.advance(20)
        self.assertEqual(set(self.aired(self.site)), {("alarm", unit) for unit in range(1, 201)})


class AsServerTests(Queueing, AirCase):
    def setUp(self):
        super().setUp()
        self.serve()
        self.site = self.repeater()


class AsRepeaterTests(Queueing, AirCase):
    def setUp(self):
        super().setUp()
        self.site = self.hub()
        self.join()

    def test_the_echo_of_an_alarm_that_was_delayed_is_no_alarm(self):
        self.say(FIRST)
        self.speak(SECOND, unit=92, release=False)
        self.adapter.deliver(ALERT)
        self.advance(1.1)
        (sent,) = [each for each in self.site.packets if each.is_data and each.kind == DataType.CSBK]
        self.site.send(evolve(sent, stream_id=7))
        self.advance()
        self.assertEqual(self.context.events, [])


class RelayTests(AirCase):
    def setUp(self):
        super().setUp()
        self.serve()
        self.one, self.two, self.three = (self.repeater(number) for number in (1, 2, 3))

    def test_our_call_leaves_a_radios_last_words_time_at_the_other_sites(self):
        self.one.talk(2001, 1001, FIRST)
        self.advance(0.1)
        self.say(SECOND)
        self.assertEqual(self.aired(self.two), FIRST + SECOND)

    def test_a_call_that_an_emergency_displaced_leaves_its_last_words_time(self):
        self.may_lose |= {"a header", "no call"}
        for displaced in (lambda: self.two.talk(2002, 1002, SECOND * 4), lambda: self.say(SECOND * 4)):
            self.reactor.callLater(0.2, lambda: self.one.talk(2001, 1001, FIRST, emergency=True))
            displaced()
            aired = self.aired(self.three)
            self.assertEqual((aired[:36], aired[-18:]), (FIRST, SECOND[-18:]))
            aired.clear()

    def test_radios_calls_back_to_back_are_whole_and_keep_their_pace(self):
        self.advance(self.one.talk(2001, 1001, FIRST))
        self.two.talk(2002, 1001, SECOND)
        self.assertEqual(self.aired(self.three), FIRST + SECOND)
        times = self.three.calls[1].times
        self.assertAlmostEqual(times[-1] - times[0], 11 * 0.06, 2)

    def test_but_none_is_delayed_by_more_than_a_second_and_a_half(self):
        self.may_lose.add("a header")
        for _ in range(6):
            began = self.network.seconds()
            self.advance(self.one.talk(2001, 1001, FIRST))
        self.advance(2)
        self.assertAlmostEqual(self.two.calls[-1].times[0] - began, 1.5 + 0.06, 2)

    def test_an_emergency_waits_behind_no_call_that_is_delayed(self):
        self.may_lose.add("a header")
        self.advance(self.one.talk(2001, 1001, FIRST))
        self.one.talk(2002, 1001, SECOND)
        self.advance(0.2)
        self.two.talk(2003, 1001, FIRST, emergency=True)
        self.advance(0.01)
        self.assertEqual([each.pattern[-1] for each in self.three.calls], ["T", "T", "H"])

    def test_a_call_that_is_delayed_when_we_stop_is_ended(self):
        self.advance(self.one.talk(2001, 1001, FIRST))
        self.one.talk(2002, 1001, SECOND)
        self.advance(0.2)
        self.may_lose.add("a header")
        self.adapter.stop()
        self.advance()
        self.assertEqual([each.terminated for each in self.two.calls], [True, True])

    def test_a_radios_alarm_is_out_at_the_other_sites_before_its_call(self):
        self.one.alarm(2001, 1001)
        self.advance(self.one.talk(2001, 1001, FIRST, emergency=True))
        self.assertEqual(self.aired(self.two)[:37], [("alarm", 2001), *FIRST])

    def test_one_that_meets_a_call_is_sent_to_the_other_sites_again(self):
        self.two.talk(2002, 1001, FIRST)
        self.advance(0.2)
        self.one.alarm(2001, 1001)
        self.assertEqual((self.aired(self.two), self.one.alarms), ([("alarm", 2001)], []))

    def test_the_radios_own_repeat_is_not_taken_for_the_echo_of_that(self):
        self.advance(self.one.play([alarm(2001, 1001), *call(2001, 1001, FIRST)]) + 0.6)
        self.one.alarm(2001, 1001)
        self.advance(1)
        self.assertEqual((len(self.two.alarms), len(self.context.of(Alert))), (3, 2))

    def test_data_is_not_relayed_into_a_radios_call_or_ours(self):
        for talk in (lambda: self.one.talk(2001, 1001, FIRST), lambda: self.say(FIRST)):
            self.reactor.callLater(0.2, self.text, self.two)
            talk()
            self.advance(5)
        self.assertEqual((self.aired(self.three), self.context.counters["data-displaced"]), (FIRST * 2, 8))

    def test_nor_is_the_rest_of_data_that_a_call_interrupts(self):
        self.may_lose.add("no call")  # The site that is receiving the data misses our header.
        self.text(self.two)
        self.advance(0.1)
        self.say(FIRST)
        self.assertEqual(self.aired(self.three), FIRST)

    def test_an_alarm_that_meets_data_is_sent_again_for_the_site_that_was_receiving_it(self):
        self.text(self.two)
        self.advance(0.1)
        self.adapter.deliver(ALERT)
        self.assertEqual(self.aired(self.two), [ALARM])

    def test_an_alarm_behind_a_preamble_is_not_cleared(self):
        self.advance(self.text(self.two) + 0.2)
        self.adapter.deliver(ALERT)
        self.may_lose.add("a header")
        self.say(FIRST)
        self.assertIn(ALARM, self.aired(self.three))

    def test_nor_is_one_behind_the_hang_time_of_a_call_whose_terminator_was_lost(self):
        self.may_lose.add("a header")
        self.advance(self.one.talk(2001, 1001, FIRST, terminator=False) + 3.4)
        self.adapter.deliver(ALERT)
        self.say(SECOND)
        self.assertIn(ALARM, self.aired(self.three))

    def test_data_passes_on_the_other_slot_and_an_acknowledgement_on_any(self):
        self.one.talk(2001, 1001, FIRST)
        self.advance(self.text(self.two, slot=2))
        self.two.send(data(2002, 2003, DataType.CSBK, bytes(Csbk.acknowledgement(2003, 2002))))
        self.advance()
        self.assertEqual([each.kind for each in self.three.packets if each.slot == 2], [3, 6, 7, 7])
        self.assertEqual(self.three.acknowledged, [2003])


class OneSlotTests(AirCase):
    def setUp(self):
        super().setUp()
        self.serve(slots={1001: 1, 1002: 2})

    def test_where_every_repeater_has_the_same_one_slot_all_calls_take_turns_on_it(self):
        for slots, slot in ((b"4", 2), (b"2", 2), (b"1", 1)):
            site = self.repeater(slots=slots)
            self.adapter.deliver(ALERT)
            self.say(FIRST)
            self.say(SECOND, talkgroup=1002)
            self.assertEqual(self.aired(site, slot), [ALARM, *FIRST, *SECOND])
            site.log_out()

    def test_both_slots_are_used_again_once_a_repeater_has_them(self):
        self.repeater(slots=b"4").log_out()
        site = self.repeater(2)
        self.say(FIRST)
        self.assertEqual(self.aired(site, 1), FIRST)

    def test_beside_others_a_duplex_repeater_gets_only_the_slot_that_it_has_turned_on(self):
        both, second = self.repeater(1), self.repeater(2, slots=b"2")
        self.say(FIRST)
        self.say(SECOND, talkgroup=1002)
        self.assertEqual((self.aired(both, 1), self.aired(second, 2)), (FIRST, SECOND))


class SimplexBesideDuplexTests(AirCase):
    def setUp(self):
        super().setUp()
        self.serve(slots={1001: 1, 1002: 2})
        self.duplex, self.simplex = self.repeater(1), self.repeater(2, slots=b"4")

    def test_it_gets_slot_1_on_slot_2(self):
        self.adapter.deliver(ALERT)
        self.speak(FIRST, pause=2)
        self.duplex.talk(2001, 1001, SECOND)
        self.assertEqual(self.aired(self.simplex, 2), [ALARM, *FIRST, *SECOND])
        self.assertEqual(self.aired(self.duplex, 1), [ALARM, *FIRST])

    def test_of_two_calls_it_gets_that_of_slot_2(self):
        self.duplex.talk(2001, 1001, FIRST)
        self.advance(0.2)
        self.say(SECOND, talkgroup=1002)
        self.assertEqual(self.aired(self.simplex, 2), FIRST[:9] + SECOND)
        self.assertEqual([each.pattern[-1] for each in self.simplex.calls], ["T", "T"])

    def test_unless_the_other_is_an_emergency(self):
        self.duplex.talk(2002, 1002, SECOND, slot=2)
        self.advance(0.2)
        self.say(FIRST, emergency=True)
        self.assertEqual(self.aired(self.simplex, 2), SECOND[:9] + FIRST)
        self.assertTrue(self.simplex.calls[1].header.emergency)

    def test_data_from_the_other_slot_does_not_break_its_call(self):
        self.reactor.callLater(0.2, self.text, self.duplex, 2)
        self.say(FIRST)
        self.assertEqual(self.aired(self.simplex, 2), FIRST)

    def test_an_alarm_on_slot_1_that_meets_its_own_radios_call_is_sent_again(self):
        self.simplex.talk(2002, 1002, SECOND, slot=2)
        self.advance(0.2)
        self.adapter.deliver(ALERT)
        self.assertEqual(self.aired(self.simplex, 2), [ALARM])

    def test_a_call_that_its_own_radio_displaces_is_ended(self):
        self.duplex.talk(2001, 1001, FIRST)
        self.advance(0.2)
        self.advance(self.simplex.talk(2002, 1002, SECOND, slot=2) + 1)
        self.assertEqual([each.pattern for each in self.simplex.calls], ["HABCT"])
