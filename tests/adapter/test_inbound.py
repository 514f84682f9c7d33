"""Streams from the radios."""

from random import Random

from attrs import evolve

from iwf.adapter import Audio, Framing, Keying, Result, Revoke, Talk
from iwf.adapter.inbound import MAX_STREAMS, MAX_UNSURE
from tests.adapter.support import RADIO, Bare, RadioCase, frame

EMERGENCY = evolve(RADIO, emergency=True)
UNSURE = evolve(RADIO, encrypted=None)
ENCRYPTED = evolve(RADIO, encrypted=True)
OURS = Keying(unit=3001, talkgroup=1)


class OrderTests(RadioCase):
    def test_duplicated_and_reordered_packets_are_played_once_in_order(self):
        for size in (1, 3, 9):
            self.make(type("Sized", (Bare,), {"framing": Framing(frames_per_packet=size)}))
            self.hear([1, 0, 2, 1, 3, 2])
            self.end()
            self.assertEqual(self.story(), ["Talk", *sorted([0, 1, 2, 3] * size), "Release"])

    def test_the_sequence_wraps(self):
        self.hear([253, 254, 256, 255, 257, *range(258, 600)])
        self.assertEqual(self.story(), ["Talk", *range(253, 600)])

    def test_any_jitter_within_the_wait_loses_nothing(self):
        for seed in range(20):
            self.make()
            random = Random(seed)
            for number in [*range(240, 280)] * 2:
                arrival = (number - 240) * 0.02 + random.uniform(0, 0.055)
                self.context.reactor.callLater(
                    arrival, self.adapter.heard, "a", RADIO, [frame(number)], number % 256
                )
            self.advance(1)
            self.assertEqual(self.story(), ["Talk", *range(240, 280)], seed)

    def test_a_first_packet_is_not_delayed(self):
        self.adapter.heard("a", RADIO, [frame(0)], 0, first=True)
        self.assertEqual(self.story(), ["Talk", 0])

    def test_a_lost_packet_is_marked_and_not_played_when_it_comes_too_late(self):
        self.hear([0, 1, 3, 4, 5, 6, 7, 8, 2])
        self.assertEqual(self.story(), ["Talk", 0, 1, None, 3, 4, 5, 6, 7, 8])

    def test_a_long_gap_is_not_made_up_for(self):
        self.hear([*range(5), *range(45, 50)])
        self.assertEqual(self.story(), ["Talk", *range(5), *range(45, 50)])

    def test_a_packet_with_a_wild_number_is_not_played(self):
        self.hear([*range(10), 120, *range(10, 20)])
        self.end()
        self.assertEqual(self.story(), ["Talk", *range(20), "Release"])

    def test_a_sender_that_counts_anew_loses_nothing(self):
        self.hear([*range(50, 60), *range(5)])
        self.assertEqual(self.story(), ["Talk", *range(50, 60), *range(5)])

    def test_very_late_copies_are_no_new_count(self):
        self.hear([*range(40), 1, 2, 40, 3, 41])
        self.assertEqual(self.story(), ["Talk", *range(42)])

    def test_pcm_has_silence_for_a_lost_frame(self):
        self.make(type("Pcm", (Bare,), {"voice": None}))
        self.adapter.heard("a", RADIO, [b"\1" * 320, None])
        self.assertEqual([each.pcm for each in self.context.of(Audio)], [b"\1" * 320, bytes(320)])


class EndingTests(RadioCase):
    def test_a_dead_talker_is_released(self):
        self.hear(range(3))
        self.advance(0.9)
        self.assertNotIn("Release", self.story())
        self.advance(0.1)
        self.assertEqual(self.story(), ["Talk", 0, 1, 2, "Release"])
        self.assertEqual((self.adapter.streams, self.context.reactor.leftovers()), ({}, []))

    def test_a_packet_caught_in_a_loop_does_not_hold_the_floor(self):
        self.hear([0] * 100)
        self.assertEqual(self.story(), ["Talk", 0, "Release"])

    def test_a_terminator_may_overtake_the_last_packet(self):
        self.hear(range(5))
        self.adapter.ended("a")
        self.hear([5])
        self.advance(0.1)
        self.assertEqual(self.story(), ["Talk", *range(6), "Release"])

    def test_stragglers_after_a_terminator_are_no_call(self):
        self.hear(range(3))
        self.end()
        self.hear([2, 3])
        self.assertEqual(self.story(), ["Talk", 0, 1, 2, "Release"])

    def test_stragglers_after_a_timeout_are_no_call(self):
        self.hear(range(3))
        self.advance(2)
        self.hear([1, 2])
        self.assertEqual(self.story(), ["Talk", 0, 1, 2, "Release"])

    def test_a_radio_that_is_back_from_a_fade_keeps_its_emergency_and_encryption(self):
        self.hear([0], keying=evolve(EMERGENCY, encrypted=True))
        self.advance(2)
        self.hear(range(100, 105))
        self.assertEqual(self.story(), ["Talk", "-", "Release", "Talk", *"-----"])
        self.assertTrue(self.context.of(Talk)[1].emergency)

    def test_a_fade_of_over_half_the_sequence_is_not_taken_for_stragglers(self):
        self.hear([0])
        self.advance(3)
        self.hear(range(150, 155))
        self.assertEqual(self.story(), ["Talk", 0, "Release", "Talk", *range(150, 155)])

    def test_a_stream_id_that_is_used_again_is_not_barred_for_ever(self):
        self.end()
        self.hear(range(300))
        self.assertEqual(self.story()[-1], 299)

    def test_a_losing_talkers_terminator_ends_nothing(self):
        self.hear(range(5))
        self.end("loser")
        self.hear(range(5, 8))
        self.hear([0], "loser", evolve(RADIO, unit=2002))
        self.assertEqual(self.story(), ["Talk", *range(8)])

    def test_a_new_key_up_ends_the_radios_unterminated_one(self):
        self.hear(range(5))
        self.advance(0.3)
        self.hear(range(5), "b")
        self.advance(0.3)
        self.hear([4])
        self.assertEqual(self.story(), ["Talk", *range(5), "Release", "Talk", *range(5)])

    def test_a_new_key_up_may_overtake_the_terminator_before_it(self):
        self.hear(range(5))
        self.adapter.heard("b", RADIO, (), 0)
        self.adapter.ended("a")
        self.hear(range(1, 6), "b")
        self.assertEqual(self.story(), ["Talk", *range(5), "Release", "Talk", *range(1, 6)])

    def test_a_radio_heard_by_two_sites_talks_once(self):
        for number in range(10):
            self.adapter.heard("b" if number else "a", RADIO, [frame(number)], number)
            self.hear([number])
        self.adapter.ended("a")
        self.hear(range(10, 15), "b")
        self.assertEqual(self.story(), ["Talk", *range(10), "Release"])

    def test_losing_the_floor_brings_no_new_request_until_the_radio_unkeys(self):
        self.hear(range(5))
        self.adapter.deliver(revoke := Revoke(unit=RADIO.unit, talkgroup=1))
        self.hear(range(5, 100))
        self.assertEqual((self.story().count("Talk"), self.adapter.notices), (1, [revoke]))

    def test_stopping_releases_and_then_nothing_is_heard(self):
        self.hear(range(2))
        self.adapter.stop()
        self.hear(range(5), "b")
        self.assertEqual(self.story(), ["Talk", 0, 1, "Release"])
        self.assertEqual(self.context.reactor.leftovers(), [])


class BarredStreamTests(RadioCase):
    """A stream ID that is over bars only what is not new."""

    def talkers(self):
        return [(talk.unit, talk.emergency) for talk in self.context.of(Talk)]

    def test_an_emergency_that_its_terminator_has_overtaken_is_told_once(self):
        for _ in range(2):
            self.end()
            self.hear([0, 1], keying=EMERGENCY)
        self.assertEqual((self.story(), self.talkers()), (["Talk", 0, 1, "Release"], [(2001, True)]))

    def test_a_late_packet_shows_the_emergency_after_a_terminator_or_a_timeout(self):
        for finish in (self.end, lambda: self.advance(2)):
            self.make()
            self.hear([0, 2])
            finish()
            self.hear([1], keying=EMERGENCY)
            self.assertEqual(self.talkers(), [(2001, False), (2001, True)])

    def test_an_emergency_that_rose_behind_the_terminator_is_not_told_again(self):
        self.hear([0])
        self.adapter.ended("a")
        self.hear([1], keying=EMERGENCY)
        self.advance(0.5)
        self.hear([1], keying=EMERGENCY)
        self.assertEqual(self.talkers(), [(2001, False), (2001, True)])

    def test_nor_is_one_whose_terminator_comes_after_its_timeout(self):
        self.hear([0], keying=EMERGENCY)
        self.advance(2)
        self.end()
        self.hear([1], keying=EMERGENCY)
        self.assertEqual(self.talkers(), [(2001, True)])

    def test_other_parties_may_use_it_at_once(self):
        for pause in (0, 1):
            self.make()
            self.hear([0])
            self.adapter.ended("a")
            self.advance(pause)
            self.hear([0], keying=evolve(RADIO, unit=2002))
            self.assertEqual(self.talkers(), [(2001, False), (2002, False)])

    def test_and_that_of_an_echo_too(self):
        self.say(range(5))
        self.hear([0], "renamed", OURS)
        self.hear([0], "renamed")
        self.assertEqual(self.talkers(), [(2001, False)])

    def test_our_own_emergency_stays_an_echo_after_its_terminator_and_under_other_addresses(self):
        self.say(range(5), emergency=True)
        ours = self.adapter.started[0].stream_id
        self.end(ours)
        self.hear([0], ours, evolve(OURS, talkgroup=9, emergency=True))
        self.assertEqual(self.story(), [])


class RefusalTests(RadioCase):
    def test_a_refused_talker_is_logged_only_on_a_mapped_talkgroup(self):
        self.context.talkgroups = frozenset({1, 2})
        for talkgroup, ok in ((1, False), (2, True), (3, False)):
            self.hear([0], talkgroup, evolve(RADIO, talkgroup=talkgroup))
            self.context.settle(Talk(unit=2001, talkgroup=talkgroup), Result(ok, "no"))
        self.assertEqual(self.context.discarded, [("talks-refused", "unit 2001 on talkgroup 1: no")])


class EchoTests(RadioCase):
    def test_the_echo_of_our_header_is_no_call(self):
        self.talk()
        self.adapter.heard(self.adapter.started[0].stream_id, OURS)
        self.adapter.heard("renamed", OURS)
        self.assertEqual(self.story(), [])

    def test_a_late_echo_is_ignored_for_as_long_as_it_lasts(self):
        self.say(range(5), emergency=True)
        self.advance(0.5)
        self.hear(range(400), "renamed", evolve(OURS, emergency=True))
        self.assertEqual(self.story(), [])

    def test_an_emergency_is_no_echo_of_a_normal_burst(self):
        self.say(range(5))
        self.hear([0], "radio", OURS)
        self.hear([1], "radio", evolve(OURS, emergency=True))
        self.assertEqual([talk.emergency for talk in self.context.of(Talk)], [True])

    def test_an_answer_is_heard_at_once(self):
        self.say(range(5))
        self.hear(range(5))
        self.assertEqual(self.story(), ["Talk", *range(5)])


class EmergencyTests(RadioCase):
    def flags(self):
        return [(talk.emergency, talk.alert) for talk in self.context.of(Talk)]

    def test_an_emergency_key_up_raises_the_alert(self):
        self.hear(range(5), keying=EMERGENCY)
        self.assertEqual(self.flags(), [(True, True)])

    def test_the_alert_can_be_turned_off(self):
        self.make(alert_on_emergency=False)
        self.hear(range(5), keying=EMERGENCY)
        self.assertEqual(self.flags(), [(True, False)])

    def test_an_emergency_that_rises_in_mid_call_is_told_once_and_stays(self):
        for number, keying in enumerate([RADIO, EMERGENCY, RADIO, EMERGENCY, RADIO]):
            self.hear([number], keying=keying)
        self.assertEqual(self.flags(), [(False, False), (True, True)])

    def test_learning_of_encryption_does_not_raise_the_alert_again(self):
        self.hear([0], keying=EMERGENCY)
        self.hear([1], keying=ENCRYPTED)
        self.assertEqual(self.flags(), [(True, True), (True, False)])

    def test_the_site_that_hears_the_emergency_wins(self):
        self.hear([0])
        self.hear([0], "b", EMERGENCY)
        self.assertEqual(self.adapter.streams, {"b": EMERGENCY})

    def test_an_id_out_of_range_bars_only_a_normal_stream(self):
        for keying in (
            Keying(unit=2**24, talkgroup=1),
            Keying(unit=1, talkgroup=0),
            Keying(unit=1, to=0),
            Keying(unit=1),
        ):
            self.hear([0], keying=keying)
        self.assertEqual((self.story(), self.context.counters["bad-packets"]), ([], 4))
        self.hear([0], keying=Keying(unit=2**24, talkgroup=1, emergency=True))
        self.hear(range(1, 5), keying=Keying(unit=2**24, talkgroup=1))
        self.assertEqual(self.story(), ["Talk", *range(5)])

    def test_a_flood_of_streams_is_bounded_and_leaves_room_for_an_emergency(self):
        for unit in range(1, MAX_STREAMS + 11):
            self.adapter.heard(unit, Keying(unit=unit, talkgroup=2))
        self.hear([0], keying=EMERGENCY)
        self.assertEqual(
            (len(self.adapter.streams), self.context.counters["overload"]), (MAX_STREAMS + 1, 10)
        )


class EncryptionTests(RadioCase):
    def test_an_encrypted_call_crosses_as_silence_with_its_emergency(self):
        self.hear([0], keying=evolve(EMERGENCY, encrypted=True))
        self.hear(range(1, 5))
        self.assertEqual(self.story(), ["Talk", *"-----"])
        talk = Talk(unit=2001, talkgroup=1, emergency=True, alert=True, encrypted=True)
        self.assertEqual(self.context.of(Talk), [talk])

    def test_speech_waits_until_it_is_known_to_be_clear(self):
        self.hear(range(6), keying=UNSURE)
        self.assertEqual(self.story(), ["Talk"])
        self.hear([6])
        self.hear([7], keying=UNSURE)
        self.assertEqual(self.story(), ["Talk", *range(8)])

    def test_what_waited_is_never_decoded_if_it_turns_out_encrypted(self):
        self.hear(range(5), keying=UNSURE)
        self.hear([5], keying=ENCRYPTED)
        self.assertEqual(self.story(), ["Talk", "Talk", *"------"])

    def test_what_waited_is_played_if_only_a_duplicate_tells(self):
        self.hear(range(5), keying=UNSURE)
        self.hear([4])
        self.end()
        self.assertEqual(self.story(), ["Talk", *range(5), "Release"])

    def test_a_stream_that_never_tells_keeps_the_floor_with_silence(self):
        self.hear(range(MAX_UNSURE + 3), keying=UNSURE)
        self.end()
        self.assertEqual(self.story(), ["Talk", *"---", "Release"])
        self.assertEqual(self.context.counters["streams-undecoded"], 1)
