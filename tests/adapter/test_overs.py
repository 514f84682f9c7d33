"""Where one transmission ends and the next begins, if a terminator is lost or a stream ID is used again."""

from itertools import product

from attrs import evolve

from iwf.adapter import Call, Framing, Keying, Talk
from tests.adapter.support import RADIO, Bare, RadioCase, frame

OTHER = evolve(RADIO, unit=2002)
EMERGENCY = evolve(RADIO, emergency=True)
OVER = ["Talk", *range(30), "Release"]


class OverCase(RadioCase):
    def over(self, keying=RADIO, header=True, terminated=True, sequences=range(30)):
        for sequence in sequences:
            self.adapter.heard("a", keying, [frame(sequence)], sequence, first=header and sequence == 0)
            self.advance(0.02)
        if terminated:
            self.adapter.ended("a")

    def talks(self):
        return [(talk.unit, talk.emergency, talk.alert) for talk in self.context.of(Talk)]


class ReusedStreamTests(OverCase):
    def test_a_new_header_or_a_new_talker_is_a_new_over(self):
        pairs = [
            (RADIO, RADIO),
            (RADIO, OTHER),
            (RADIO, EMERGENCY),
            (EMERGENCY, EMERGENCY),
            (EMERGENCY, RADIO),
        ]
        pairs += [(EMERGENCY, OTHER), (RADIO, evolve(RADIO, talkgroup=2))]
        for case in product(pairs, (True, False), (0, 0.3, 1.2, 4)):
            keyings, terminated, pause = case
            self.make()
            for keying in keyings:
                self.over(keying, terminated=terminated)
                self.advance(pause)
            self.advance(2)
            self.assertEqual(self.story(), OVER * 2, case)
            self.assertEqual(
                self.talks(), [(each.unit, each.emergency, each.emergency) for each in keyings], case
            )

    def test_a_new_talker_needs_no_header(self):
        for first in (RADIO, EMERGENCY):
            self.make()
            self.over(first, terminated=False)
            self.over(OTHER, header=False, sequences=range(30, 60))
            self.advance(1)
            self.assertEqual(self.story(), [*OVER, "Talk", *range(30, 60), "Release"])

    def test_nor_does_the_same_talker_after_a_pause(self):
        for terminated in (True, False):
            self.make()
            self.over(terminated=terminated, sequences=range(10))
            self.advance(1.2)
            self.over(header=False)
            self.advance(1)
            self.assertEqual(self.story(), ["Talk", *range(10), "Release", *OVER])

    def test_two_radios_take_turns(self):
        for keying in (RADIO, OTHER, RADIO, OTHER):
            self.over(keying, terminated=False)
        self.advance(2)
        self.assertEqual(self.story(), OVER * 4)

    def test_a_clear_over_after_an_encrypted_one_is_heard(self):
        for pause in (0, 2):
            self.make()
            self.over(evolve(RADIO, encrypted=True), terminated=False, sequences=range(100))
            self.advance(pause)
            self.over()
            self.advance(1)
            self.assertEqual(self.story()[-len(OVER) :], OVER)

    def test_the_terminator_of_an_over_that_was_never_heard_does_not_bar_the_next(self):
        self.adapter.ended("a")
        self.over()
        self.advance(1)
        self.assertEqual(self.story(), OVER)

    def test_an_over_of_one_packet(self):
        self.over()
        self.advance(0.5)
        self.over(sequences=[0])
        self.advance(1)
        self.assertEqual(self.story(), [*OVER, "Talk", 0, "Release"])

    def test_a_new_emergency_is_told_at_its_header(self):
        self.over(terminated=False)
        self.adapter.heard("a", EMERGENCY, (), 0, first=True)
        self.assertEqual(self.talks(), [(2001, False, False), (2001, True, True)])

    def test_the_new_talker_is_checked_like_any_other(self):
        self.context.unreachable.add(2003)
        self.over(terminated=False)
        self.over(Keying(unit=2002, to=2003), terminated=False)
        self.over(Keying(unit=2**24, talkgroup=1), terminated=False)
        self.assertEqual((self.talks(), self.context.counters["bad-packets"]), ([(2001, False, False)], 30))


class LateCopyTests(OverCase):
    def test_of_a_header_in_mid_call_or_after_the_end(self):
        self.over(EMERGENCY, sequences=[*range(28), 0, 28, 29])
        self.advance(1)
        self.over(EMERGENCY, terminated=False, sequences=[0])
        self.advance(2)
        self.assertEqual(self.story(), OVER)

    def test_of_the_first_packets_soon_after_them(self):
        self.over(sequences=[0, 1, 2, 0, 1, 2, *range(3, 30)])
        self.advance(1)
        self.assertEqual(self.story(), OVER)

    def test_a_header_caught_in_a_loop_does_not_hold_the_floor(self):
        self.over(terminated=False, sequences=[0] * 200)
        self.assertEqual(self.story(), ["Talk", 0, "Release"])

    def test_of_the_talker_before_does_not_end_the_new_one(self):
        self.over(EMERGENCY, terminated=False)
        self.over(OTHER, terminated=False, sequences=range(10))
        self.over(EMERGENCY, terminated=False, sequences=[29])
        self.over(OTHER, sequences=range(10, 30))
        self.advance(1)
        self.assertEqual(self.story(), OVER * 2)

    def test_one_packet_of_another_talker_does_not_end_an_emergency(self):
        self.over(EMERGENCY, terminated=False, sequences=range(10))
        self.over(OTHER, terminated=False, sequences=[0])
        self.over(EMERGENCY, sequences=range(10, 30))
        self.advance(1)
        self.assertEqual(self.story(), OVER)

    def test_our_own_echo_under_a_radios_stream_id_does_not_end_that_radio(self):
        self.say(range(2))
        self.over(terminated=False, sequences=range(10))
        self.over(Keying(unit=3001, talkgroup=1), terminated=False, sequences=range(3))
        self.over(sequences=range(10, 30))
        self.advance(1)
        self.assertEqual(self.story(), OVER)

    def test_a_count_that_wraps_is_no_header(self):
        self.over(sequences=[*range(200, 256), *range(10)])
        self.assertEqual(self.story(), ["Talk", *range(200, 256), *range(10)])


class TalkerZeroTests(OverCase):
    def test_it_speaks_on_a_talkgroup(self):
        self.over(evolve(RADIO, unit=0))
        self.advance(1)
        self.assertEqual((self.story(), {event.unit for event in self.context.events}), (OVER, {0}))

    def test_it_places_a_private_call(self):
        self.over(Keying(unit=0, to=91))
        self.assertEqual(self.context.events[:2], [Call(unit=0, to=91), Talk(unit=0, to=91)])


class Counted(Bare):
    framing = Framing(numbers_frames=True, sequence_modulus=128)


class VaryingPacketTests(RadioCase):
    """`Framing.numbers_frames`. A packet is given as the range of its frames."""

    adapter_type = Counted

    def packets(self, *packets):
        for numbers in packets:
            self.adapter.heard("a", RADIO, list(map(frame, numbers)), numbers.start % 128, numbers.start == 0)
            self.advance(0.02)

    def test_any_sizes_are_played_at_once(self):
        self.packets(range(1), range(1, 4), range(4, 4), range(4, 6), range(6, 26), range(26, 27))
        self.assertEqual((self.story(), self.context.counters["duplicates"]), (["Talk", *range(27)], 0))

    def test_reordered_duplicated_and_overlapping(self):
        self.packets(range(2), range(5, 6), range(2, 5), range(2, 5), range(4, 8))
        self.assertEqual((self.story(), self.context.counters["duplicates"]), (["Talk", *range(8)], 1))

    def test_a_lost_packet_is_as_long_as_it_was(self):
        self.packets(range(2), range(5, 6))
        self.end()
        self.assertEqual(self.story(), ["Talk", 0, 1, None, None, None, 5, "Release"])

    def test_the_count_wraps_within_a_packet(self):
        self.packets(range(120, 126), range(126, 131), range(131, 133))
        self.end()
        self.assertEqual(self.story(), ["Talk", *range(120, 133), "Release"])

    def test_a_copy_of_a_long_packet_is_no_new_count(self):
        self.packets(range(9), range(9, 18), range(9), range(18, 27), range(9, 18), range(27, 36))
        self.end()
        self.assertEqual(self.story(), ["Talk", *range(36), "Release"])

    def test_nor_is_one_late_packet_of_three_frames(self):
        self.packets(*(range(at, at + 3) for at in (*range(0, 18, 3), 3, 18)))
        self.end()
        self.assertEqual(self.story(), ["Talk", *range(21), "Release"])

    def test_a_sender_that_counts_anew_loses_nothing(self):
        self.packets(*(range(at, at + 3) for at in (*range(50, 62, 3), *range(1, 13, 3))))
        self.end()
        self.assertEqual(self.story(), ["Talk", *range(50, 62), *range(1, 13), "Release"])

    def test_a_new_header_under_the_same_stream_id(self):
        for _ in range(2):
            self.packets(range(3), range(3, 4), range(4, 7))
            self.advance(0.6)
        self.end()
        self.assertEqual(self.story(), ["Talk", *range(7), "Release"] * 2)
