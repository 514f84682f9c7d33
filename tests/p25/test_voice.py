"""Speech between the wire and the adapter's events."""

from iwf.adapter import Keying, Release, Talk
from iwf_p25.message import Control, DataUnit
from tests.p25.cases import AdapterCase
from tests.p25.hub import SILENCE, imbe, ldus, speech_in

TALK, RELEASE = Talk(unit=2001, talkgroup=1001), Release(unit=2001, talkgroup=1001)
EMERGENCY = Talk(unit=2001, talkgroup=1001, emergency=True, alert=True)
LDUS = (DataUnit.LDU1, DataUnit.LDU2)


class ReceivingTests(AdapterCase):
    def play(self, order, messages):
        self.hub.play((index, messages[index]) for index in order)
        self.advance(3)

    def test_duplicated_and_reordered(self):
        self.play((1, 0, 2, 1, 3, 2), ldus(2001, 1001, imbe(36)))
        self.assertEqual((self.frames(), self.events()), (imbe(36), [TALK, RELEASE]))

    def test_a_lost_ldu_keeps_its_place(self):
        self.play((0, 2), ldus(2001, 1001, imbe(27)))
        self.assertEqual(self.frames(), imbe(9) + [None] * 9 + imbe(9, 18))

    def test_the_count_wraps_before_ffff(self):
        self.hub.play(zip((0xFFFD, 0xFFFE, 0, 1), ldus(2001, 1001, imbe(36)), strict=True))
        self.advance(2)
        self.assertEqual(self.frames(), imbe(36))

    def test_an_emergency_joined_at_an_ldu2(self):
        self.play((1, 2), ldus(2001, 1001, imbe(27), emergency=True))
        self.assertEqual((self.frames(), self.events()), (imbe(18, 9), [TALK, EMERGENCY, RELEASE]))

    def test_an_encrypted_call_joined_at_an_ldu2(self):
        self.play((1,), ldus(2001, 1001, imbe(18), encrypted=True))
        self.assertEqual((self.frames(), self.events()[0].encrypted), ([SILENCE] * 9, True))

    def test_an_ldu2_without_addresses_continues_its_stream_and_starts_none(self):
        first, second = ldus(2001, 1001, imbe(18))
        for order in ((0, 1), (1,)):
            self.play(order, [first, second[:5] + bytes(6) + second[11:]])
        self.assertEqual((self.frames(), self.events()), (imbe(18), [TALK, RELEASE]))

    def test_a_grant_demand_neither_ends_nor_bars_its_call(self):
        for start in (0, 2):
            self.hub.tdu(7, 2001, 1001, control=Control.GRANT_DEMAND | Control.SWITCH_OVER)
            self.hub.play(enumerate(ldus(2001, 1001, imbe(18, 9 * start)), start), 7)
            self.advance(0.5)
        self.assertEqual((self.frames(), self.events()), (imbe(36), [TALK]))

    def test_a_private_call_between_other_radios(self):
        self.context.unreachable.add(2002)
        self.hub.talk(2001, None, imbe(9), to=2002)
        self.advance(1)
        self.assertEqual(self.context.events, [])


class SendingTests(AdapterCase):
    def setUp(self):
        super().setUp()
        self.start(grant_demand=False)

    def controls(self):
        return [header.control for _, header in self.hub.traffic(DataUnit.TDU, *LDUS)]

    def calls(self):
        return [(each.keying, speech_in(each.frames), each.terminated) for each in self.hub.heard]

    def test_ldus_alternate_on_one_stream(self):
        self.speak(imbe(27))
        sent = self.hub.traffic(DataUnit.TDU, *LDUS)
        kinds = [(envelope.sequence, header.data_unit) for envelope, header in sent]
        self.assertEqual(kinds, [(0, 0x05), (1, 0x0A), (2, 0x05), (0xFFFF, 0x03)])
        self.assertEqual([sent[at][0].message[180:182] for at in (0, 2)], [b"\x01\x80", b"\0\0"])
        self.assertEqual(len({envelope.stream_id for envelope, _ in sent}), 1)
        self.assertEqual(self.controls(), [0x20, 0x20, 0x20, 0])

    def test_the_system_is_named_as_configured(self):
        self.start(wacn=0xABCDE, system_id=0x123, nac=0xF7E)
        self.hub.alarm(2001, 1001)
        self.context.settle(*self.events())
        self.advance()
        message = self.hub.received[-1].message
        self.assertEqual((message[11:19].hex(), message[30:32].hex()), ("01230000000abcde", "f7e7"))

    def test_by_default_a_grant_demand_goes_half_a_second_before_the_speech(self):
        self.start()
        asked = self.network.seconds()
        self.speak(imbe(18))
        [heard] = self.hub.heard
        sent = self.hub.traffic(DataUnit.TDU, *LDUS)
        self.assertEqual((self.controls()[:2], len({each.stream_id for each, _ in sent})), ([0xA0, 0x20], 1))
        self.assertGreater(next(time for time, frames in heard.packets if speech_in(frames)) - asked, 0.5)
        self.assertEqual((speech_in(heard.frames), heard.terminated), (imbe(18), True))

    def test_a_normal_talker_waits_for_a_radio(self):
        self.hub.talk(2001, 1001, imbe(90))
        self.advance(0.1)
        self.speak(imbe(18))
        self.assertEqual(self.hub.heard, [])
        self.advance(2)
        self.assertEqual(speech_in(self.hub.heard[0].frames), imbe(18))

    def test_an_emergency_talker_takes_over(self):
        self.hub.talk(2001, 1001, imbe(90))
        self.advance(0.1)
        self.speak(imbe(18), emergency=True)
        self.assertEqual(self.controls(), [0, 0x20, 0x20, 0])

    def test_unless_that_is_switched_off(self):
        self.start(take_over=False, grant_demand=False)
        self.hub.talk(2001, 1001, imbe(90))
        self.advance(0.1)
        self.speak(imbe(18), emergency=True)
        self.assertEqual(self.controls(), [])
        self.advance(2)
        self.assertEqual(self.controls(), [0x20, 0x20, 0])

    def test_the_emergency_bit_rises_in_mid_call(self):
        self.speak(imbe(20), released=False)
        self.speak(imbe(25, 20), emergency=True)
        self.assertEqual([each.message[63] for each, _ in self.hub.traffic(DataUnit.LDU1)], [4, 0x84, 0x84])
        self.assertEqual(len(self.hub.heard), 1)

    def test_a_talker_who_is_named_late_gets_a_new_stream(self):
        self.speak(imbe(12), unit=None, released=False)
        self.speak(imbe(15, 12))
        unnamed, named = Keying(unit=1, talkgroup=1001), Keying(unit=91, talkgroup=1001)
        self.assertEqual(self.calls(), [(unnamed, imbe(9), True), (named, imbe(18, 9), True)])

    def test_the_hubs_stop_ends_that_call_only(self):
        self.speak(imbe(12), released=False)
        self.hub.stop_talker(1002)
        self.speak(imbe(9, 12), released=False)
        self.hub.stop_talker(1001)
        self.speak(imbe(30, 21))
        self.speak(imbe(9))
        self.assertEqual([call[1:] for call in self.calls()], [(imbe(18), True), (imbe(9), True)])
        self.assertEqual(
            (len(self.hub.traffic(DataUnit.TDU)), self.context.counters["bursts-stopped"]), (2, 1)
        )

    def test_a_stopped_call_returns_if_it_becomes_an_emergency(self):
        self.speak(imbe(12), released=False)
        self.hub.stop_talker(1001)
        self.speak(imbe(9, 12), released=False)
        self.speak(imbe(15, 21), emergency=True)
        self.assertEqual(
            self.calls()[1], (Keying(unit=91, talkgroup=1001, emergency=True), imbe(18, 18), True)
        )

    def test_stopping_sends_the_terminator_before_the_leave(self):
        self.speak(imbe(12), released=False)
        self.stop()
        self.assertEqual((self.hub.heard[0].terminated, self.hub.logged_in), (True, False))
