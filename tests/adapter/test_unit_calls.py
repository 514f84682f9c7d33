"""Private calls for radios that only key up and unkey."""

from itertools import count

from iwf.adapter import (
    Alert,
    Answer,
    Call,
    Emergency,
    EmergencyCancel,
    Hangup,
    Keying,
    Result,
    Talk,
    unit_calls,
)
from tests.adapter.support import RadioCase

OUT = {"unit": 2001, "to": 3001}
BACK = {"unit": 3001, "to": 2001}
REFUSED = Result(False, "no")


class UnitCallTests(RadioCase):
    def setUp(self):
        super().setUp()
        self.stream_ids = count()

    def key_up(self, emergency=False, to=3001):
        """Returns the events, without speech and `Release`."""
        self.context.events.clear()
        stream = next(self.stream_ids)
        self.hear(range(5), stream, Keying(unit=2001, to=to, emergency=emergency))
        self.end(stream)
        return [event for event in self.context.events if isinstance(event, Call | Emergency | Talk)]

    def hangups_within(self, seconds):
        self.advance(seconds)
        return self.context.of(Hangup)

    def test_the_first_key_up_places_the_call_and_silence_ends_it(self):
        self.assertEqual(self.key_up(), [Call(**OUT), Talk(**OUT)])
        self.assertEqual(self.hangups_within(9), [])
        self.assertEqual(self.key_up(), [Talk(**OUT)])
        self.assertEqual(self.hangups_within(10), [Hangup(**OUT)])
        self.assertEqual(self.key_up(), [Call(**OUT), Talk(**OUT)])

    def test_the_answer_and_the_other_partys_speech_keep_the_call(self):
        self.key_up()
        self.advance(9)
        self.context.settle(Call(**OUT))
        self.advance(9)
        self.say(range(5), talkgroup=None, **BACK)
        self.assertEqual(self.hangups_within(9), [])
        self.assertEqual(self.adapter.started[0].keying, Keying(**BACK))

    def test_a_call_between_two_radios_is_left_alone(self):
        self.context.unreachable.add(3001)
        self.assertEqual(self.key_up(), [])

    def test_but_each_emergency_transmission_is_shown_to_the_operator_once(self):
        self.make(alert_on_emergency=False)
        self.context.unreachable.add(3001)
        for stream in "ab":
            self.hear(range(400), stream, Keying(**OUT, emergency=True))
        self.assertEqual(self.context.events, [Alert(**OUT)] * 2)

    def test_unless_it_is_the_echo_of_ours(self):
        self.context.unreachable.add(2001)
        self.say(range(5), emergency=True, talkgroup=None, **BACK)
        for stream in (self.adapter.started[0].stream_id, "renamed"):
            self.hear(range(5), stream, Keying(**BACK, emergency=True))
        self.assertEqual(self.context.events, [])

    def test_a_refused_call_is_placed_again_and_never_hung_up(self):
        self.key_up()
        self.context.settle(Call(**OUT), REFUSED)
        self.assertEqual(self.hangups_within(20), [])
        self.assertEqual(self.key_up()[0], Call(**OUT))

    def test_an_emergency_call_carries_the_alert_and_lasts_until_it_is_cancelled(self):
        expected = [Call(**OUT, emergency=True, alert=True), Talk(**OUT, emergency=True)]
        self.assertEqual(self.key_up(emergency=True), expected)
        self.assertEqual(self.hangups_within(600), [])
        self.adapter.deliver(EmergencyCancel(**BACK))
        self.assertEqual(self.hangups_within(11), [Hangup(**OUT)])

    def test_without_the_alert_an_upgrade_is_asked_for_once(self):
        self.make(alert_on_emergency=False)
        self.key_up()
        self.assertEqual(self.key_up(emergency=True)[0], Emergency(**OUT))
        self.assertEqual(self.key_up(emergency=True), [Talk(**OUT, emergency=True)])

    def test_a_call_whose_upgrade_is_refused_still_ends(self):
        self.key_up()
        self.key_up(emergency=True)
        self.context.settle(Emergency(**OUT, alert=True), REFUSED)
        self.assertEqual(self.hangups_within(11), [Hangup(**OUT)])

    def test_a_first_to_answer_call_is_answered_only_by_keying_up(self):
        self.adapter.deliver(Call(**BACK, manual=True, first_to_answer=True))
        self.advance(20)
        self.assertEqual(self.context.events, [])
        self.assertEqual(self.key_up(), [Talk(**OUT)])
        self.assertEqual(self.context.events[0], Answer(**OUT))

    def test_a_call_to_a_radio_is_answered_and_left_for_the_caller_to_end(self):
        self.adapter.deliver(Call(**BACK, manual=True))
        self.assertEqual(self.context.events, [Answer(**OUT)])
        self.assertEqual(self.key_up(), [Talk(**OUT)])
        self.assertEqual(self.hangups_within(60), [])
        self.adapter.deliver(Hangup(**BACK))
        self.assertEqual(self.key_up()[0], Call(**OUT))

    def test_a_caller_without_a_number_is_answered_under_the_default_unit(self):
        self.context.unreachable.add(1)
        self.adapter.deliver(Call(unit=None, to=2001))
        self.key_up(to=1)
        self.assertEqual(self.story(), ["Talk", *range(5), "Release"])
        self.assertEqual({(each.unit, each.to) for each in self.context.events}, {(2001, None)})

    def test_a_call_that_ended_unnoticed_is_placed_anew(self):
        self.adapter.deliver(Call(**BACK))
        self.context.settle(self.key_up()[0], REFUSED)
        self.assertEqual(self.key_up(), [Call(**OUT), Talk(**OUT)])

    def test_a_call_that_was_doubted_wrongly_is_still_hung_up(self):
        call, talk = self.key_up()
        self.context.settle(call)
        self.context.settle(talk, REFUSED)
        self.context.settle(self.key_up()[0], REFUSED)
        self.assertEqual(self.hangups_within(11), [Hangup(**OUT)])

    def test_an_emergency_call_that_replaces_a_doubted_one_is_followed(self):
        self.adapter.deliver(Call(**BACK))
        self.context.settle(self.key_up()[0], REFUSED)
        call, _ = self.key_up(emergency=True)
        self.adapter.deliver(Hangup(**BACK))
        self.context.settle(call)
        self.assertEqual(self.key_up(), [Talk(**OUT)])

    def test_the_oldest_call_makes_room(self):
        self.patch(unit_calls, "MAX_CALLS", 2)
        for caller in (3001, 3002, 3003):
            self.adapter.deliver(Call(unit=caller, to=2001))
        self.assertEqual(self.key_up(to=3003), [Talk(unit=2001, to=3003)])
        self.assertEqual(self.key_up()[0], Call(**OUT))
