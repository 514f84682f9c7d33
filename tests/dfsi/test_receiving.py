"""Speech from the station, whether it numbers its packets or not."""

from iwf.adapter import Keying, Release, Talk
from tests.dfsi import station
from tests.dfsi.cases import AdapterCase
from tests.dfsi.station import AES, END, SILENCE, VOICE_PORT, header, link_control, over, speech, start, sync
from tests.p25.hub import imbe

OPENING = 3
"""Blocks before the first frame."""


def burst(unit=2001, talkgroup=1001, **kind):
    return [Talk(unit=unit, talkgroup=talkgroup, **kind), Release(unit=unit, talkgroup=talkgroup)]


HELP = burst(emergency=True, alert=True)


def losing(blocks, *frames):
    return [None if at - OPENING in frames else block for at, block in enumerate(blocks)]


def with_gaps(frames, *lost):
    return [None if at in lost else frame for at, frame in enumerate(frames)]


def carries(frame):
    return lambda packet: packet.source[1] == VOICE_PORT and frame in packet.data


class NumberedTests(AdapterCase):
    def play(self, blocks, terminated=True):
        self.station.play(blocks, terminated)
        self.advance(len(blocks) * 0.02 + 0.4)

    def assertHeard(self, events, frames):
        self.assertEqual((self.events(), self.frames()), (events, frames))

    def test_speech_is_held_until_its_talker_is_known_and_then_passes_at_once(self):
        self.station.talk(2001, 1001, imbe(20), emergency=True)
        self.advance(0.19)
        self.assertEqual((self.context.events, bool(self.station.starts_acknowledged)), ([], True))
        self.advance(0.04)
        self.assertHeard(HELP[:1], imbe(9))
        self.advance(0.31)
        self.assertHeard(HELP, imbe(20))
        self.assertLessEqual(self.station.starts_acknowledged, 5)

    def test_late_entry_at_any_frame(self):
        for first in (1, 3, 4, 8, 12, 17):
            self.context.events.clear()
            self.play(speech(imbe(30), link_control(2001, 1001, emergency=True), first=first))
            self.assertHeard(HELP, imbe(30))

    def test_a_lost_share_of_the_link_control_is_made_up_for(self):
        for lost in range(2, 8):
            self.context.events.clear()
            self.play(losing(over(2001, 1001, imbe(9), emergency=True), lost))
            self.assertHeard(HELP, with_gaps(imbe(9), lost))

    def test_more_than_half_a_superframe_is_lost(self):
        self.play(losing(over(2001, 1001, imbe(40)), *range(12, 23)))
        self.assertHeard(burst(), with_gaps(imbe(40), *range(12, 23)))

    def test_duplicates_and_packets_out_of_order(self):
        frames = imbe(36)
        self.network.duplicate(lambda packet: packet.source[1] == VOICE_PORT)
        for late in (0, 4, 17, 35):
            self.network.delay(0.03, carries(frames[late]))
        self.network.delay(0.05, carries(header(1001)[1][1]))
        self.play(over(2001, 1001, frames))
        self.assertHeard(burst(), frames)
        self.assertEqual(self.counters["streams-undecoded"], 0)

    def test_a_packet_in_a_loop_does_not_hold_the_floor(self):
        blocks = over(2001, 1001, imbe(9))
        self.play(blocks + blocks[-1:] * 60, terminated=False)
        self.assertHeard(burst(), imbe(9))

    def test_several_blocks_in_a_packet(self):
        blocks = [*over(2001, 1001, imbe(18)), (0x8C, b"\1\2"), END]
        for at in range(0, len(blocks), 4):
            self.station.send_payload(station.payload_of(*blocks[at : at + 4]))
            self.advance(0.08)
        self.assertHeard(burst(), imbe(18))

    def test_a_frame_that_the_station_marks_as_bad_is_lost(self):
        blocks = over(2001, 1001, imbe(9))
        for at, flag in ((3, b"\1"), (5, b"\2")):
            blocks[at] = 0x80, blocks[at][1][:12] + flag + blocks[at][1][13:]
        self.play(blocks)
        self.assertHeard(burst(), with_gaps(imbe(9), 0, 2))

    def test_link_control_with_errors_without_parity_or_beyond_repair(self):
        word = link_control(2001, 1001, emergency=True)
        for damaged in (b"\xff" * 4 + word[4:], word[:9] + bytes(9), word[:9] + b"\x55" * 9):
            self.context.events.clear()
            self.play(speech(imbe(9), damaged))
            self.assertHeard(HELP, imbe(9))

    def test_a_call_for_help_that_ends_before_its_parity(self):
        self.play(over(2001, 1001, imbe(5), emergency=True))
        self.assertHeard(HELP, imbe(5))

    def test_a_key_up_that_names_nobody_is_counted(self):
        self.play(over(2001, 1001, imbe(3)))
        self.assertEqual((self.context.events, self.counters["streams-undecoded"]), ([], 1))

    def test_speech_that_never_names_its_talker_is_that_of_unit_0(self):
        passed = []
        self.adapter.heard = lambda _, keying, frames, *rest: passed.append((keying, *frames))
        for word, encrypted in ((b"\x5a" * 18, False), (station.word_of(b"\x80ciphered"), True)):
            passed.clear()
            self.play([start(), *header(1002), *speech(imbe(60), word)])
            nobody = Keying(unit=0, talkgroup=1002, encrypted=encrypted)
            self.assertEqual(passed, [(nobody, frame) for frame in imbe(60)])

    def test_an_alias_or_a_word_without_a_source_changes_nothing(self):
        alias, nameless = station.word_of(b"\x15\x90Engine4"), link_control(0, 1001)
        self.play(over(2001, 1001, imbe(18)) + speech(imbe(18, 18), alias) + speech(imbe(18, 36), nameless))
        self.assertHeard(burst(), imbe(54))

    def test_the_emergency_rises_in_mid_call(self):
        self.play(over(2001, 1001, imbe(18)) + speech(imbe(18, 18), link_control(2001, 1001, emergency=True)))
        self.assertHeard(burst()[:1] + HELP, imbe(36))

    def test_another_radio_captures_the_receiver(self):
        self.play(over(2002, 1001, imbe(18)) + speech(imbe(18, 18), link_control(2001, 1001, emergency=True)))
        self.assertHeard(burst(2002) + HELP, imbe(36))

    def test_the_next_over_follows_at_once_even_if_the_end_is_lost(self):
        for between in ([END], []):
            self.context.events.clear()
            second = over(2001, 1001, imbe(9, 50), emergency=True)
            self.play(
                [*over(2001, 1001, imbe(9)), *between, *second, *between, *over(2002, 1001, imbe(9, 70))]
            )
            self.assertHeard(burst() + HELP + burst(2002), imbe(9) + imbe(9, 50) + imbe(9, 70))

    def test_a_repeated_end_does_not_end_the_next_over(self):
        second = over(2002, 1001, imbe(18, 50))
        self.play([*over(2001, 1001, imbe(9)), END, *second[:5], END, *second[5:10], END, *second[10:]])
        self.assertHeard(burst() + burst(2002), imbe(9) + imbe(18, 50))

    def test_a_start_that_is_repeated_by_itself_does_not_split_an_over(self):
        blocks = over(2001, 1001, imbe(18))
        self.play([*blocks[:5], start(), *blocks[5:15], start(5), *blocks[15:]])
        self.assertHeard(burst(), imbe(18))

    def test_encryption_is_believed_whichever_part_tells_of_it(self):
        clear, secret = link_control(2001, 1001, emergency=True), link_control(2001, 1001, None, True, True)
        for blocks in (
            speech(imbe(18), secret),
            [*header(1001, AES), *speech(imbe(18), clear)],
            speech(imbe(18), clear, sync(AES), first=9),
        ):
            self.context.events.clear()
            self.play(blocks)
            self.assertHeard(burst(emergency=True, alert=True, encrypted=True), [SILENCE] * 18)

    def test_which_talkgroup_a_call_is_on(self):
        for selective, expected in ((False, [1002, 1001, 1001, 1001]), (True, [1002, 7, 1001, 1001])):
            self.start(selective=selective)
            for talkgroup in (1002, 7, 0, 0xFFFF):
                self.play(over(2001, talkgroup, imbe(9)))
            self.assertEqual([talk.talkgroup for talk in self.context.of(Talk)], expected)

    def test_analogue_speech_and_unknown_blocks_are_counted(self):
        for payload in (b"\x41\0" + b"\xff" * 160, b"\x41\xbf\x90\1\7"):
            self.station.send_payload(payload)
        self.advance()
        self.assertEqual((self.counters["analogue-packets"], self.context.kept), (1, [b"\x41\xbf\x90\1\7"]))
        self.assertEqual(self.context.events, [])

    def test_our_echo_is_no_radio_and_does_not_hold_our_next_burst_up(self):
        self.station.echo = 0.5
        self.speak(imbe(40), emergency=True)
        self.speak(imbe(1), unit=92)
        self.advance(1)
        self.assertEqual(
            (self.context.events, [each.keying.unit for each in self.station.heard]), ([], [91, 92])
        )
        self.play(over(2001, 1001, imbe(9), emergency=True))
        self.assertHeard(HELP, imbe(9))

    def test_a_radio_is_heard_when_it_takes_the_place_of_our_echo(self):
        self.station.echo = 0.1
        self.speak(imbe(30), released=False)
        self.station.echo = None
        self.advance(0.1)
        self.play(over(2001, 1001, imbe(18, 50), emergency=True))
        self.assertHeard(HELP, imbe(18, 50))


class UnnumberedTests(NumberedTests):
    def setUp(self):
        super().setUp()
        self.station.like_dvmhost = True
