"""From the radios: calls, alarms and positions, whatever the network has done to them."""

from attrs import evolve

from iwf.adapter import Alert, Call, Keying, Locate, Release, Result, Talk
from iwf_dmr.bursts import DataType
from iwf_dmr.control import Csbk
from iwf_dmr.transmission import DmrTransmission
from tests.dmr.case import AdapterCase
from tests.dmr.peers import alarm, call, data, numbered

RADIO = {"unit": 2001, "talkgroup": 1001}
NORMAL, EMERGENCY = Talk(**RADIO), Talk(**RADIO, emergency=True, alert=True)
WORDS = numbered(36)


def with_errors(packet, wrong):
    return evolve(packet, burst=(int.from_bytes(packet.burst) ^ wrong).to_bytes(33))


class ReceivingCase(AdapterCase):
    def setUp(self):
        super().setUp()
        self.serve()
        self.site = self.repeater()

    def play(self, packets):
        self.advance(self.site.play(packets) + 0.2)


class CallTests(ReceivingCase):
    def test_late_entry_finds_the_emergency_and_loses_no_speech(self):
        self.play(call(2001, 1001, WORDS, emergency=True)[3:])
        self.assertEqual((self.signals(), self.speech()), ([NORMAL, EMERGENCY, Release(**RADIO)], WORDS[6:]))

    def test_a_header_beyond_repair_is_as_one_that_was_lost(self):
        header, *rest = call(2001, 1001, WORDS, emergency=True)
        self.play([with_errors(header, 0x123456789ABCDEF0F1E2D3C4), *rest])
        self.assertEqual((self.signals()[1], self.speech()), (EMERGENCY, WORDS))
        self.assertEqual(self.context.counters["bad-packets"], 1)

    def test_the_terminator_alone_may_tell_of_the_emergency(self):
        _, *voice, terminator = call(2001, 1001, WORDS, emergency=True)
        self.play([*voice[:2], evolve(terminator, sequence=3)])
        self.assertEqual((self.signals(), self.speech()), ([NORMAL, EMERGENCY, Release(**RADIO)], WORDS[:6]))

    def test_even_if_nothing_else_of_the_call_came(self):
        for emergency in (False, True):
            self.play(call(2001, 1001, WORDS, emergency=emergency)[-1:] * 2)
        self.assertEqual(self.signals(), [EMERGENCY, Release(**RADIO)])

    def test_one_stray_voice_packet_starts_no_call_here_or_at_another_repeater(self):
        other = self.repeater(2)
        self.play([call(2001, 1001, WORDS)[1]] * 2)
        self.advance(2)
        self.assertEqual((self.context.events, other.packets), ([], []))

    def test_a_first_voice_packet_that_overtakes_its_header_is_played(self):
        header, first, *rest = call(2001, 1001, WORDS)
        self.play([first, header, *rest])
        self.assertEqual((self.signals(), self.speech()), ([NORMAL, Release(**RADIO)], WORDS))

    def test_a_stream_id_is_used_again_by_other_parties_or_for_an_emergency(self):
        self.may_lose.add("a header")
        other = self.repeater(2)
        calls = [(2002, 1002, False), (2002, 1001, False), (2001, 1001, False), (2001, 1001, True)]
        for unit, talkgroup, emergency in calls:
            self.play(
                [evolve(each, stream_id=7) for each in call(unit, talkgroup, WORDS, emergency=emergency)]
            )
        self.assertEqual(
            [(each.unit, each.talkgroup, each.emergency) for each in self.context.of(Talk)], calls
        )
        self.assertEqual((self.speech(), other.calls[0].speech), (WORDS * 2, WORDS * 4))

    def test_the_emergency_bit_rises_in_mid_call_and_never_falls(self):
        stream = DmrTransmission(Keying(**RADIO), 1, 77, 1)
        packets = [stream.header()]
        for emergency in (False, True, False):
            stream.keying = Keying(**RADIO, emergency=emergency)
            packets += [stream.voice(WORDS[:3]) for _ in range(6)]
        self.play([*packets, stream.terminator()])
        self.assertEqual(self.signals(), [NORMAL, EMERGENCY, Release(**RADIO)])

    def test_duplicated_and_reordered_bursts_play_once_and_still_tell_the_emergency(self):
        _, *voice, terminator = call(2001, 1001, WORDS[:18], emergency=True)
        self.site.pace([voice[at] for at in (1, 0, 2, 1, 4, 3, 2, 5)], 0.04, self.site.send)
        self.advance(0.4)
        self.assertEqual((self.signals(), self.speech()), ([NORMAL, EMERGENCY], WORDS[:18]))
        self.play([terminator])
        self.assertEqual(self.kinds()[2:], [Release])

    def test_the_sequence_wraps(self):
        self.play([evolve(each, sequence=each.sequence + 252) for each in call(2001, 1001, WORDS[:18])[1:-1]])
        self.assertEqual(self.speech(), WORDS[:18])

    def test_errors_are_corrected_and_what_is_lost_is_reported_so(self):
        packets = [
            with_errors(each, 1 << 263 | 1 << 160 | 1 << 150 | 1 << 71) for each in call(2001, 1001, [])
        ]
        self.play(packets)
        self.assertEqual(self.signals(), [NORMAL, Release(**RADIO)])
        packets = call(2001, 1001, WORDS[:18])
        packets[1] = with_errors(packets[1], 0x888 << 252)
        packets[2] = with_errors(packets[2], 0x8888 << 248)
        del packets[4]
        self.play(packets)
        self.assertEqual(self.speech(), [*WORDS[:3], None, *WORDS[4:9], None, None, None, *WORDS[12:18]])
        self.assertEqual(self.context.counters["frames-beyond-repair"], 1)

    def test_privacy_is_never_passed_on_but_its_emergency_is(self):
        for start in (0, 1):
            self.context.events.clear()
            self.play(call(2001, 1001, WORDS, emergency=True, encrypted=True)[start:])
            self.assertEqual((self.signals()[-2], self.speech()), (evolve(EMERGENCY, encrypted=True), []))

    def test_a_privacy_header_is_believed_over_the_link_control(self):
        for start in (0, 1):
            self.context.events.clear()
            stream = DmrTransmission(Keying(**RADIO), 1, 77 + start, 1)
            packets = [stream.header(), stream.data(DataType.PRIVACY_HEADER, bytes(range(12)))]
            self.play([*packets[start:], *(stream.voice(WORDS[:3]) for _ in range(6)), stream.terminator()])
            self.assertEqual((self.signals()[-2].encrypted, self.speech()), (True, []))

    def test_speech_that_is_never_known_to_be_clear_is_not_passed_on(self):
        self.play(call(2001, 1001, WORDS)[1:4])
        self.advance(1)
        self.assertEqual((self.kinds(), self.speech()), ([Talk, Release], []))

    def test_the_link_control_supplies_addresses_that_the_outer_header_lacks(self):
        self.play([evolve(each, source=0, destination=0) for each in call(2001, 1001, WORDS, emergency=True)])
        self.assertEqual((self.signals(), self.speech()), ([EMERGENCY, Release(**RADIO)], WORDS))

    def test_a_talkgroup_that_a_hub_has_rewritten(self):
        self.play([evolve(each, destination=1001) for each in call(2001, 9, WORDS, emergency=True)])
        self.assertEqual(self.signals(), [EMERGENCY, Release(**RADIO)])

    def test_a_private_call(self):
        self.play(call(2001, None, WORDS, to=91))
        parties = {"unit": 2001, "to": 91}
        self.assertEqual(self.signals(), [Call(**parties), Talk(**parties), Release(**parties)])

    def test_a_losing_talkers_terminator_ends_nothing(self):
        packets = call(2001, 1001, WORDS)
        self.play([*packets[:5], call(2002, 1001, [])[-1], *packets[5:]])
        self.assertEqual((self.signals(), self.speech()), ([NORMAL, Release(**RADIO)], WORDS))


class AlarmTests(ReceivingCase):
    def test_the_addresses_are_the_bursts_and_the_answer_goes_on_the_alarms_slot(self):
        self.play([evolve(alarm(2001, 1001, slot=2), source=0, destination=0)])
        self.assertEqual((self.context.events, self.site.packets), ([Alert(**RADIO)], []))
        self.context.settle(Alert(**RADIO))
        self.advance()
        (answer,) = self.site.packets
        self.assertEqual((answer.slot, answer.private, answer.source, answer.destination), (2, True, 1, 2001))
        self.assertEqual(self.site.acknowledged, [2001])

    def test_its_destination_is_a_talkgroup_whatever_the_private_flag_says(self):
        self.play([evolve(alarm(2001, 1001), private=True)])
        self.assertEqual(self.context.events, [Alert(**RADIO)])

    def test_a_damaged_alarm_is_repaired_even_when_its_slot_type_is_not(self):
        self.play([with_errors(alarm(2001, 1001), 0xF << 98 | 0x8421)])
        self.assertEqual(self.context.events, [Alert(**RADIO)])

    def test_the_slot_type_is_believed_over_the_outer_header(self):
        self.play([evolve(with_errors(alarm(2001, 1001), 7 << 158), kind=7)])
        self.assertEqual(self.context.events, [Alert(**RADIO)])

    def test_a_call_for_help_from_a_radio_without_a_number_is_passed_on(self):
        self.play([alarm(0, 1001), *call(0, 1001, WORDS, emergency=True)])
        self.assertEqual(self.signals()[:2], [Alert(unit=0, talkgroup=1001), evolve(EMERGENCY, unit=0)])

    def test_a_refused_alarm_may_be_tried_again(self):
        for result in (Result(False, "no"), Result(True)):
            self.play([alarm(2001, 1001)])
            self.context.settle(Alert(**RADIO), result)
        self.advance()
        self.assertEqual(self.site.acknowledged, [2001])

    def test_other_control_blocks_are_no_alarms(self):
        real = Csbk.alarm(2001, 1001)
        blocks = [evolve(real, opcode=0x3D), evolve(real, opcode=0x20), evolve(real, feature_set=0x68)]
        self.play(
            [data(2001, 1001, DataType.CSBK, each) for each in (*map(bytes, blocks), bytes(real)[:11] + b"?")]
        )
        self.assertEqual((self.context.events, self.context.counters["bad-packets"]), ([], 1))
        self.assertEqual(self.context.counters["unknown-alarms"], 1)


class PositionTests(ReceivingCase):
    def assertLocated(self, lat, lon):
        (located,) = self.context.of(Locate)
        position = located.position
        self.assertEqual((located.unit, round(position.lat, 4), round(position.lon, 4)), (2001, lat, lon))

    def test_in_a_calls_embedded_link_control(self):
        self.play(call(2001, 1001, WORDS, position=(-33.8568, 151.2153)))
        self.assertLocated(-33.8568, 151.2153)
        self.assertEqual((self.kinds(), self.speech()), ([Talk, Locate, Release], WORDS))

    def test_from_the_repeater(self):
        self.site.locate(2001, 0, 0)
        self.site.write(b"DMRG" + bytes(range(1, 11)))
        self.site.locate(2001, 38.8977, -77.0365)
        self.advance()
        self.assertLocated(38.8977, -77.0365)

    def test_one_that_dmrgateway_has_cut_short_is_ignored_without_complaint(self):
        self.site.write(b"DMRG" + self.site.id.to_bytes(4) + (2001).to_bytes(3) + b"\1\2\3")
        self.advance()
        self.assertEqual((self.context.events, self.context.discarded), ([], []))
        self.site.write(b"DMRG" + bytes(11))
        self.advance()
        self.assertEqual(self.context.counters["bad-packets"], 1)

    def test_data_holds_neither_the_slot_nor_the_floor(self):
        self.site.locate(2001, 1, 1)
        self.site.play([data(2001, 1001, data_type, bytes(12)) for data_type in (6, 7, 7, 8)])
        self.advance(0.1)
        self.speak(numbered(3), release=False)
        self.assertEqual((self.kinds(), self.site.calls[0].pattern), ([Locate], "H"))
