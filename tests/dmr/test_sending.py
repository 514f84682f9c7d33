"""Towards the radios: the order of bursts, the choice of slot, and alarms."""

from attrs import evolve

from iwf.adapter import Alert, AlertCancel, Keying, Talk
from tests.dmr.case import AdapterCase
from tests.dmr.peers import numbered

TALKER = Keying(unit=91, talkgroup=1001)
ALERT = Alert(unit=91, talkgroup=1001)


class SendingTests(AdapterCase):
    def setUp(self):
        super().setUp()
        self.site = self.hub()
        self.join(slots={1001: 1}, default_slot=2, default_unit=4000)

    def test_whole_superframes_in_order_each_with_the_link_control(self):
        self.speak(numbered(40), emergency=True)
        (heard,) = self.site.calls
        urgent = evolve(TALKER, emergency=True)
        self.assertEqual((heard.pattern, heard.speech), (f"H{'ABCDEF' * 3}T", numbered(40)))
        self.assertEqual([heard.header, *heard.embedded, heard.keying], [urgent] * 5)
        self.assertEqual([packet.sequence for packet in self.site.packets], list(range(20)))

    def test_an_upgrade_goes_out_with_the_next_superframe(self):
        self.speak(numbered(10), release=False)
        self.speak(numbered(20), emergency=True)
        (heard,) = self.site.calls
        self.assertEqual([each.emergency for each in heard.embedded], [False, True])

    def test_a_talker_who_is_named_late_gets_a_stream_of_their_own(self):
        self.speak(numbered(10), unit=None, release=False)
        self.speak(numbered(20, 11), pause=1.5)
        first, second = self.site.calls
        self.assertEqual(
            [(each.keying.unit, each.pattern) for each in (first, second)],
            [(4000, "HABCDEFT"), (91, "HABCDEFT")],
        )
        self.assertEqual(first.speech + second.speech, numbered(30))

    def test_the_slot_is_the_configured_one_else_the_last_heard_else_the_default(self):
        def slots():
            self.site.calls.clear()
            for target in ({"talkgroup": 1001}, {"talkgroup": 1002}, {"to": 2002}):
                self.speak(numbered(3), pause=1.5, **target)
            return [heard.slot for heard in self.site.calls]

        self.assertEqual(slots(), [1, 2, 2])
        self.site.talk(2001, 1001, numbered(18), slot=2)
        self.advance(self.site.talk(2002, 1002, numbered(18), slot=1))
        self.assertEqual(slots(), [1, 1, 1])
        self.assertEqual(self.site.calls[2].keying, Keying(unit=91, to=2002))

    def test_we_wait_for_a_radio_on_our_slot_and_lose_nothing(self):
        start, lasts = self.network.seconds(), self.site.talk(2001, 9, numbered(54))
        self.advance()
        self.speak(numbered(20))
        self.advance(2)
        (heard,) = self.site.calls
        self.assertEqual((heard.speech, heard.times[0] > start + lasts), (numbered(20), True))

    def test_but_not_on_the_other_slot_and_not_in_an_emergency(self):
        self.site.talk(2001, 9, numbered(180))
        self.advance()
        self.speak(numbered(3), talkgroup=1002)
        self.speak(numbered(3), emergency=True)
        self.assertEqual(
            [(heard.slot, heard.terminated) for heard in self.site.calls], [(2, True), (1, True)]
        )

    def test_an_alert_goes_out_as_one_alarm(self):
        self.adapter.deliver(ALERT)
        self.adapter.deliver(Alert(unit=None, talkgroup=1002))
        self.advance(5)
        self.assertEqual(self.site.alarms, [(91, 1001), (4000, 1002)])
        self.assertEqual([(each.slot, each.private) for each in self.site.packets], [(1, False), (2, False)])

    def test_an_alarm_that_meets_a_call_is_repeated_after_it_unless_it_is_cancelled(self):
        self.site.talk(2001, 1001, numbered(18))
        self.advance()
        self.adapter.deliver(ALERT)
        self.adapter.deliver(evolve(ALERT, unit=92))
        self.adapter.deliver(AlertCancel(unit=91, talkgroup=1001, originator=92))
        self.advance(0.3)
        self.assertEqual(self.site.alarms, [(91, 1001), (92, 1001)])
        self.advance(5)
        self.assertEqual(self.site.alarms[2:], [(91, 1001)])

    def test_a_cancel_withdraws_the_alarm_of_an_originator_with_no_number_and_not_the_cancellers(self):
        self.site.talk(2001, 1001, numbered(18))
        self.advance()
        for unit in (91, 92, None):
            self.adapter.deliver(evolve(ALERT, unit=unit))
        self.adapter.deliver(AlertCancel(unit=91, talkgroup=1001, user="sip:a@x", originator_user="sip:c@x"))
        self.adapter.deliver(AlertCancel(unit=92, talkgroup=1001, user="sip:b@x", originator_user="sip:b@x"))
        self.advance(5)
        self.assertEqual(self.site.alarms[3:], [(91, 1001)])

    def test_late_affiliates_get_an_alarm_once_in_ten_seconds(self):
        for to, pause in ((2001, 9), (2002, 1.1), (2003, 0)):
            self.adapter.deliver(evolve(ALERT, to=to))
            self.advance(pause)
        self.assertEqual(self.site.alarms, [(91, 1001)] * 2)

    def test_an_echo_is_no_call_and_no_alarm_whatever_its_stream_id(self):
        for change in (0, 1):
            self.site.packets.clear()
            self.adapter.deliver(ALERT)
            self.speak(numbered(3), emergency=True)
            self.site.play([evolve(each, stream_id=each.stream_id ^ change) for each in self.site.packets])
            self.advance(2)
            self.assertEqual(self.context.events, [])
        self.advance(self.site.talk(91, 1001, numbered(18)))
        self.assertEqual(self.context.of(Talk), [Talk(unit=91, talkgroup=1001)])
