"""Group calls as a serving RFSS."""

import itertools
import random

from attrs import evolve

from iwf.adapter import Alert, Deny, Emergency, EmergencyCancel, Grant, Queued, Refusal, Release, Talk
from tests.issi import rfss
from tests.issi.cases import AdapterCase, frames
from tests.issi.rfss import SILENCE, header_word, payload, suid
from tests.support.world import IWF

TALK, RELEASE = Talk(unit=5001, talkgroup=1001, priority=68), Release(unit=5001, talkgroup=1001)
ALARMING = evolve(TALK, emergency=True, alert=True)
UNNAMED = [Alert(unit=None, talkgroup=1001), Emergency(unit=None, talkgroup=1001)]


def is_speech(packet):
    return packet.data[:2] == b"\x80\x64" and len(packet.data) > 50


class ListeningTests(AdapterCase):
    def hear(self, speech, unit=5001, **how):
        talk = self.rfss.talk(unit, 1001, speech, **how)
        self.advance(0.02 * len(speech) + 0.2)
        return talk

    def test_packets_of_any_size_and_a_late_entry_at_any_frame(self):
        for each, first in [(1, 0), (2, 7), (3, 0), (3, 16)]:
            self.hear(frames(40), each=each, first=first, asks=not first)
            self.assertEqual(self.frames(), frames(40))
            self.assertEqual(self.events(), [TALK, RELEASE])

    def test_disorder_and_duplicates_are_undone_and_a_loss_is_marked(self):
        self.hear([])
        self.events()
        talk = self.rfss.talk(5001, 1001, frames(60))
        self.advance(0.1)
        for fault in (
            self.network.duplicate,
            lambda *rule: self.network.delay(0.07, *rule),
            self.network.lose,
        ):
            fault(is_speech, 1)
            self.advance(0.24)
        self.advance(1)
        self.assertEqual(self.frames(), [*frames(30), None, None, None, *frames(27, 34)])
        self.assertTrue(talk.is_over)

    def test_an_end_that_overtakes_the_last_speech(self):
        self.network.delay(0.07, lambda packet: frames(1, 9)[0] in packet.data)
        self.hear(frames(9))
        self.assertEqual(self.frames(), frames(9))

    def test_a_lost_end_and_then_the_next_talker(self):
        self.hear(frames(6), ends=False)
        self.advance(0.1)
        self.hear(frames(6, 7), unit=5002, losing=True)
        self.assertEqual((self.frames(5001), self.frames(5002)), (frames(6), frames(6, 7)))
        self.assertEqual(self.kinds(), [Talk, Release, Talk, Release])

    def test_an_end_that_is_repeated_late_ends_no_later_spurt(self):
        first = self.hear(frames(3))
        self.rfss.talk(5002, 1001, frames(30))
        self.advance(0.2)
        first.send(rfss.END)
        first.send(rfss.PROGRESS, frames=[rfss.imbe_block(3, SILENCE)])
        self.advance(1)
        self.assertEqual((self.frames(5002), self.context.counters["stragglers"]), (frames(30), 1))

    def test_a_start_after_an_end_may_have_the_same_tsn(self):
        for pause in (0.13, 0.5):
            first = self.rfss.talk(5001, 1001, frames(3), each=1)
            self.advance(pause)
            self.assertTrue(first.is_over)
            first.leg.tsns = itertools.chain([first.tsn], first.leg.tsns)
            self.hear(frames(30, 100), 5002)
            self.assertEqual((self.frames(5001), self.frames(5002)), (frames(3), frames(30, 100)))
            self.assertEqual(self.kinds(), [Talk, Release] * 2)

    def test_a_start_that_its_end_has_overtaken_begins_nothing(self):
        self.hear([])
        self.events()
        self.network.delay(0.5, lambda packet: packet.data[:2] == b"\x80\x64", 1)
        self.hear(frames(3))
        self.advance(2)
        self.assertEqual((self.events(), self.context.counters["stragglers"]), ([TALK, RELEASE], 1))

    def test_a_losing_spurt_is_heard_only_while_no_other_is(self):
        self.rfss.talk(5001, 1001, frames(60), losing=True)
        self.advance(0.29)
        self.rfss.talk(5002, 1001, frames(15, 100))
        self.advance(2)
        self.assertEqual(self.frames(5002), frames(15, 100))
        self.assertEqual(self.frames(5001), [*frames(15), *frames(24, 37)])

    def test_a_talker_who_is_named_late_or_never(self):
        talk = self.rfss.talk(0, 1001, frames(30))
        self.advance(0.2)
        talk.talker = suid(5001), 4
        self.advance(1)
        self.assertEqual((self.frames(5001), self.events()), (frames(30), [TALK, RELEASE]))
        self.hear(frames(40), unit=0)
        self.assertEqual((self.frames(None), self.events()[0]), (frames(40), evolve(TALK, unit=None)))

    def test_a_suid_is_cut_only_in_our_own_system_and_unless_it_is_configured_whole(self):
        self.context.known.add(suid(5002))
        for unit in (0xBEE07AD50000C5, 5002):
            self.hear(frames(3), unit=unit)
        self.assertEqual([talk.unit for talk in self.context.of(Talk)], [0xBEE07AD50000C5, suid(5002)])

    def test_a_console_with_or_without_the_talker_block(self):
        def block(talker):
            console = suid(9001).to_bytes(7)
            return [(15, talker.to_bytes(7) + b"\x04" + console + b"\0" + console + b"\x50")]

        self.hear(frames(3), unit=0, more=block(suid(9002)))
        leg = self.rfss.leg(1001)
        leg.send(
            payload(
                rfss.PROGRESS, 9, more=block(0), header=header_word(), frames=[rfss.imbe_block(0, SILENCE)]
            )
        )
        self.advance(2)
        self.assertEqual(
            [(talk.unit, talk.priority) for talk in self.context.of(Talk)], [(9002, None), (9001, None)]
        )

    def test_speech_waits_until_it_is_known_to_be_clear(self):
        self.rfss.talk(5001, 1001, frames(30), header=None, each=1)
        self.advance(0.27)
        self.assertEqual((self.frames(), self.context.of(Talk)), ([], [TALK]))
        self.advance(0.02)
        self.assertEqual(self.frames(), frames(15))

    def test_a_damaged_algorithm_is_repaired(self):
        self.hear(frames(36), header=None, sync=[*rfss.CLEAR_SYNC[:3], "840000", *rfss.CLEAR_SYNC[4:]])
        self.assertEqual(self.frames(), frames(36))

    def test_encrypted_speech_is_never_played(self):
        for how in (
            {"options": 0x44},
            {"header": header_word(0x84)},
            {"header": None, "sync": ["000000"] * 6},
        ):
            self.hear(frames(36), **how)
            self.assertEqual((self.frames(), self.context.of(Talk)[-1].encrypted), ([SILENCE] * 36, True))
            self.events()

    def test_bad_packets_and_strangers_change_nothing(self):
        self.rfss.talk(5001, 1001, frames(30))
        self.advance(0.1)
        leg, good = self.rfss.leg(1001), payload(rfss.START, 21, 0x84, (suid(5002), 0x2F))
        bad = [
            b"",
            good[:-1],
            good[:5],
            b"\x41\x89\x29\x30\x00",
            payload(11),
            b"\x01\x8b\x00\x00\x08" + bytes(8),
        ]
        bad.append(payload(rfss.PROGRESS, 23, 0x84, (suid(5002), 4), frames=[bytes(14)]))
        for each in bad:
            leg.send(each)
        stranger = rfss.Rfss(self.network.reactor("10.0.0.9"), "10.0.0.9", IWF)
        stranger.transport.write(b"\x80\x64" + bytes(10) + good, leg.far)
        self.advance(1)
        self.assertEqual((self.frames(), self.events()), (frames(30), [TALK, RELEASE]))
        self.assertEqual(
            (self.context.counters["bad-packets"], self.context.counters["strangers"]), (len(bad), 1)
        )

    def test_a_flood_of_spurts_is_bounded_and_leaves_room_for_an_emergency(self):
        leg = self.rfss.call(1001)
        self.advance()
        for tsn in range(3, 103, 2):
            leg.send(payload(rfss.START, tsn, 4, (suid(tsn), 4)))
        leg.talk(5001, frames(3), emergency=True)
        self.advance()
        self.assertEqual((self.context.counters["overload"], self.events()[-1]), (42, ALARMING))

    def test_a_bad_network_never_repeats_or_reorders_speech(self):
        self.hear([])
        self.network.misbehave(random.Random(1), loss=0.1, duplication=0.2, jitter=0.07)
        self.hear(frames(400), each=1)
        heard = [frame for frame in self.frames() if frame]
        self.assertEqual(heard, sorted(set(heard)))
        self.assertGreater(len(heard), 340)


class TalkingTests(AdapterCase):
    def test_request_grant_speech_end(self):
        self.key_up()
        self.assertEqual(self.events(), [Grant(unit=None, talkgroup=1001)])
        self.speak(frames(20))
        [spurt], leg = self.rfss.spurts, self.rfss.leg(1001)
        self.assertEqual((spurt.first.suid, spurt.first.priority, spurt.frames), (suid(91), 4, frames(20)))
        self.assertEqual(
            [ptt.header for ptt in spurt.packets[:2]], [header_word()[:13] + b"\x03\xe9\xf7\xe0\x10", None]
        )
        expected = [rfss.imbe_block(place, frame) for place, frame in enumerate(frames(18))]
        self.assertEqual([ptt.frames[0] for ptt in spurt.packets[:18]], expected)
        self.assertEqual((len(leg.of(rfss.END)), leg.priorities), (4, ["4;a"]))

    def test_one_call_has_many_spurts_and_the_tsn_wraps(self):
        for _ in range(33):
            self.key_up(unit=None)
            self.speak([])
        self.assertEqual([spurt.first.tsn for spurt in self.rfss.spurts], [*range(2, 64, 2), 2, 4])
        self.assertEqual((len(self.rfss.legs), self.rfss.spurts[0].first.suid), (1, suid(1)))

    def test_a_pause_is_filled_so_that_the_home_keeps_the_spurt(self):
        self.key_up()
        for start in (1, 4):
            self.advance(1)
            self.speak(frames(3, start), released=False)
        [spurt] = self.rfss.spurts
        self.assertEqual((spurt.speech, spurt.timed_out), (frames(6), False))
        self.assertLessEqual(len(spurt.frames), 106)

    def test_priorities(self):
        for how in (
            {"priority": 0},
            {"priority": 100},
            {"priority": 255},
            {"priority": 255, "emergency": True},
        ):
            self.key_up(**how)
            self.speak([])
        sent = [(spurt.first.priority, spurt.first.options) for spurt in self.rfss.spurts]
        self.assertEqual(sent, [(4, 4), (6, 4), (15, 4), (0x2F, 0x84)])

    def test_denied(self):
        self.rfss.floor = rfss.DENY
        self.key_up()
        self.assertEqual(
            self.events(), [Deny(unit=None, talkgroup=1001, reason="the radio system denies the request")]
        )
        self.speak(frames(3))
        self.assertEqual((self.rfss.spurts[0].frames, self.rfss.spurts[0].is_over), ([], True))

    def test_wait_and_then_grant_or_nothing(self):
        self.rfss.floor = rfss.WAIT
        self.key_up()
        self.advance(4)
        leg = self.rfss.leg(1001)
        self.assertEqual((self.kinds(), len(leg.of(rfss.REQUEST))), ([Queued], 1))
        leg.tell(rfss.GRANT)
        self.assertEqual(self.kinds(), [Grant])
        self.speak([])
        self.key_up()
        self.advance(5)
        self.assertEqual(self.kinds(), [Queued, Deny])

    def test_one_who_waits_asks_again_on_becoming_an_emergency(self):
        self.rfss.floor = rfss.WAIT
        self.key_up()
        self.rfss.floor = rfss.GRANT
        self.key_up(emergency=True)
        asked = [(ptt.options, ptt.priority) for ptt in self.rfss.leg(1001).of(rfss.REQUEST)]
        self.assertEqual((self.kinds(), asked), ([Queued, Grant], [(4, 4), (0x84, 0x2F)]))

    def test_a_lost_request_is_repeated(self):
        self.network.lose(lambda packet: packet.data[21:22] == b"\0" and packet.source[0] == IWF, 1)
        self.key_up()
        self.assertEqual(self.events(), [])
        self.advance(0.5)
        self.assertEqual(self.kinds(), [Grant])

    def test_no_answer_is_never_taken_for_a_grant(self):
        self.rfss.floor = "nothing"
        self.key_up()
        self.advance(2)
        [denial] = self.events()
        self.assertEqual((denial.refusal, len(self.rfss.legs)), (Refusal.UNREACHABLE, 2))
        self.assertEqual([spurt.is_over for spurt in self.rfss.spurts], [True, True])

    def test_a_grant_for_an_earlier_spurt_is_none(self):
        self.rfss.floor = "nothing"
        self.key_up()
        self.speak([])
        self.key_up()
        self.rfss.leg(1001).send(payload(rfss.GRANT, 2))
        self.assertEqual(self.events(), [])

    def test_a_short_mute_and_a_long_one(self):
        self.key_up()
        leg = self.rfss.leg(1001)
        for start, then in [(1, rfss.MUTE), (31, rfss.UNMUTE), (61, rfss.MUTE)]:
            self.speak(frames(30, start), released=False)
            leg.tell(then)
            self.advance()
        self.assertEqual((self.kinds(), self.rfss.spurts[0].speech), ([Grant], frames(30) + frames(30, 61)))
        self.assertEqual([ptt.muted for ptt in leg.of(rfss.HEARTBEAT) if ptt.tsn], [True, True, False, True])
        self.advance(1)
        self.assertEqual(self.kinds(), [Deny])

    def test_a_muted_emergency_is_given_back_at_once(self):
        self.key_up(emergency=True)
        self.rfss.leg(1001).tell(rfss.MUTE)
        self.assertEqual(self.kinds(), [Grant, Deny])

    def test_the_home_sends_a_winner_or_a_loser(self):
        self.key_up()
        self.rfss.talk(5002, 1001, frames(3), losing=True)
        self.advance(0.5)
        self.assertEqual(self.kinds(), [Grant])
        self.rfss.talk(5001, 1001, frames(3))
        self.advance(0.5)
        self.assertEqual((self.kinds(), self.rfss.spurts[0].is_over), ([Deny, Talk, Release], True))

    def test_the_call_ends_under_a_talker(self):
        self.key_up()
        self.rfss.leg(1001).bye()
        self.assertEqual(
            [getattr(event, "refusal", None) for event in self.events()], [None, Refusal.UNREACHABLE]
        )


class DialogTests(AdapterCase):
    def test_heartbeats_are_answered_and_sent_and_missed(self):
        leg = self.rfss.call(1001)
        self.advance(100)
        self.assertEqual((len(leg.of(rfss.QUERY)), len(leg.of(rfss.HEARTBEAT)), leg.is_over), (1, 11, False))
        self.rfss.beats = False
        self.advance(39)
        self.assertFalse(leg.is_over)
        self.advance(2)
        self.assertTrue(leg.is_over)

    def test_port_zero_until_a_reinvite(self):
        self.rfss.on_invite = lambda invite: self.rfss.accept(invite, port=0)
        self.key_up()
        self.advance(1)
        self.assertEqual(self.events(), [])
        self.rfss.leg(1001).send_invite("4;a")
        self.assertEqual(self.kinds(), [Grant])

    def test_a_confirmed_call_is_told_that_we_have_resources(self):
        leg = self.rfss.new_leg({"talkgroup": 1001}, True, (1, 2), *[f"<{rfss.group_uri(1001)}>"] * 2)
        leg.local += ";tag=1"
        parts = [("application/sdp", leg.sdp()), (rfss.PARAMETERS, "c-groupcalltype:1\r\n")]
        body = "".join(f"--b\r\nContent-Type: {kind}\r\n\r\n{text}\r\n" for kind, text in parts) + "--b--"
        leg.send_invite("4;a", body, [("Content-Type", "multipart/mixed;boundary=b")])
        self.advance()
        self.assertIn("c-resavail:1", leg.response.body)

    def test_crossing_invites(self):
        for talkgroup, emergency, theirs_stands in [(1001, False, True), (1002, True, False)]:
            pending = []
            self.rfss.on_invite = pending.append
            self.key_up(talkgroup=talkgroup, emergency=emergency)
            theirs = self.rfss.call(talkgroup)
            self.advance()
            if not theirs_stands:
                self.assertEqual((theirs.response.status, theirs.response.warning), (603, "28"))
                self.rfss.accept(pending[0])
            self.assertEqual((self.kinds(), theirs.is_up), ([Grant], theirs_stands))

    def test_a_new_invite_replaces_a_leg_that_the_home_has_forgotten(self):
        self.rfss.talk(5001, 1001, frames(3))
        self.advance(1)
        self.rfss.leg(1001).close()
        self.rfss.talk(5002, 1001, frames(3, 4))
        self.advance(1)
        self.assertEqual((self.frames(), len(self.rfss.of("BYE"))), (frames(6), 1))

    def test_refusals_and_the_emergency_behind_each_is_still_reported(self):
        self.start(ports=range(25000, 25002))
        self.rfss.call(1002)
        half_rate = self.rfss.leg(1002).sdp().replace("IMBE", "HalfRate")
        legs = [
            self.rfss.call(7, "4;e"),
            self.rfss.call(1001, "4;e", body=half_rate),
            self.rfss.call(1001, "4;e"),
        ]
        self.advance()
        refusals = [(leg.response.status, leg.response.warning) for leg in legs]
        self.assertEqual(refusals, [(404, "21"), (606, "A"), (606, "A")])
        self.assertEqual(self.events(), [evolve(each, talkgroup=7) for each in UNNAMED] + UNNAMED * 2)

    def test_a_tenth_of_the_ports_is_kept_for_emergencies_each_way(self):
        self.talkgroups = range(1, 22)
        self.start(ports=range(25000, 25040))
        legs = [self.rfss.call(talkgroup, "4;e" if talkgroup == 20 else "4;a") for talkgroup in range(1, 21)]
        self.advance()
        self.key_up(talkgroup=19)
        self.assertEqual([leg.response.status for leg in legs], [200] * 18 + [606, 200])
        self.key_up(talkgroup=21, emergency=True)
        self.assertEqual(self.kinds(), [Deny, Grant])

    def test_ports_that_we_hold_are_not_tried_and_one_that_is_freed_is_used_again(self):
        self.start(ports=range(25000, 25002))
        first = self.rfss.call(1002)
        self.advance()
        self.rfss.call(1001)
        self.advance()
        first.bye()
        self.advance()
        self.assertEqual(self.context.discarded[0][1], "talkgroup 1001: no RTP port is free: all are in use")
        self.key_up()
        self.assertEqual(self.kinds()[-1], Grant)

    def test_stopping_ends_speech_and_calls(self):
        self.key_up()
        self.rfss.talk(5001, 1002, frames(50))
        self.advance(0.1)
        self.stop()
        self.assertEqual((self.kinds()[-1], self.rfss.spurts[0].is_over), (Release, True))
        self.assertEqual([leg.is_over for leg in self.rfss.legs], [True, True])


class EmergencyTests(AdapterCase):
    def test_the_option_bit_even_if_it_comes_late_and_goes_again(self):
        talk = self.rfss.talk(5001, 1001, frames(30))
        for options in (0x84, 0):
            self.advance(0.2)
            talk.options = options
        self.advance(1)
        self.assertEqual(self.events(), [TALK, ALARMING, RELEASE])

    def test_the_priority_header_is_the_first_talkers_and_no_later_ones(self):
        leg = self.rfss.call(1001, "4;e")
        for unit in (5001, 5002):
            leg.talk(unit, frames(3))
            self.advance(2)
        self.assertEqual(self.context.of(Talk), [ALARMING, evolve(TALK, unit=5002)])
        self.assertEqual(self.context.of(Alert), [])

    def test_each_reinvite_with_it_is_a_new_emergency(self):
        leg = self.rfss.call(1001)
        for unit in (5001, 5002):
            self.advance(1)
            leg.send_invite("4;E")
            self.advance()
            leg.talk(unit, frames(3))
        self.advance(1)
        self.assertEqual(self.context.of(Talk), [ALARMING, evolve(ALARMING, unit=5002)])

    def test_a_header_that_follows_its_talkers_bit_is_no_second_emergency_but_the_next_is(self):
        leg = self.rfss.call(1001)
        leg.talk(5001, frames(9), emergency=True)
        self.advance(0.1)
        leg.send_invite("4;e")
        self.advance(2)
        leg.talk(5002, frames(3))
        self.advance(0.5)
        self.assertEqual(
            (self.context.of(Talk), self.kinds()), ([ALARMING, evolve(TALK, unit=5002)], [Talk, Release] * 2)
        )
        leg.send_invite("4;e")
        self.advance(1)
        self.assertEqual(self.events(), UNNAMED)

    def test_with_no_talker_it_is_reported_without_a_unit_and_a_later_one_still_has_it(self):
        leg = self.rfss.call(1001, "4;e")
        self.advance(1)
        self.assertEqual(self.events(), UNNAMED)
        leg.talk(5001, frames(3))
        self.assertEqual(self.events(), [ALARMING])

    def test_a_talker_after_its_end_does_not_raise_it_again(self):
        leg = self.rfss.call(1001)
        for end in (lambda: self.taken(EmergencyCancel), lambda: leg.send_invite("4;a")):
            self.advance(1)
            leg.send_invite("4;e")
            self.advance(2)
            end()
            self.advance()
            leg.talk(5001, frames(3))
            self.advance(1)
            self.assertEqual(self.events(), [*UNNAMED, TALK, RELEASE])

    def test_a_call_that_ends_at_once_or_our_own_stop_does_not_lose_it(self):
        leg = self.rfss.call(1001, "4;e")
        self.advance()
        leg.bye()
        self.assertEqual(self.events(), UNNAMED)
        self.rfss.call(1001, "4;e")
        self.advance()
        self.stop()
        self.assertEqual(self.events(), UNNAMED)

    def test_one_in_a_call_that_we_have_forgotten_or_that_requires_an_extension(self):
        leg = self.rfss.call(1001)
        self.advance()
        self.rfss.is_silent = True
        self.start()
        self.rfss.is_silent = False
        for priority, more, status, events in [
            ("4;a", [], 481, []),
            ("4;e", [], 481, UNNAMED),
            ("4;e", [("Require", "100rel")], 420, UNNAMED),
        ]:
            leg.send_invite(priority, headers=more)
            self.assertEqual((self.events(), leg.response.status), (events, status))

    def test_nothing_that_a_peer_sends_ends_it(self):
        leg = self.rfss.call(1001, "4;e")
        leg.talk(5001, frames(3))
        self.advance(1)
        leg.send_invite("4;a")
        self.advance()
        leg.bye()
        self.assertEqual(self.events(), [ALARMING, RELEASE])

    def test_one_that_loses_the_floor_to_ours_is_still_reported(self):
        self.key_up(emergency=True)
        self.rfss.talk(5001, 1001, frames(9), emergency=True, losing=True)
        self.advance(1)
        self.assertEqual(self.events()[1:], [evolve(each, unit=5001) for each in UNNAMED])

    def test_without_the_alert(self):
        self.start(alert_on_emergency=False)
        self.rfss.call(1001, "4;e").talk(5001, frames(3))
        self.rfss.call(1002, "4;e")
        self.advance(1)
        self.assertEqual(
            self.events(), [evolve(ALARMING, alert=False), RELEASE, Emergency(unit=None, talkgroup=1002)]
        )

    def taken(self, kind):
        self.adapter.deliver(event := kind(unit=91, talkgroup=1001))
        return self.adapter.has_taken(event)

    def test_ours_has_arrived_only_once_the_home_accepts_it(self):
        self.rfss.on_invite = (pending := []).append
        taken = self.taken(Emergency)
        self.advance(1)
        self.assertNoResult(taken)
        self.rfss.respond(pending.pop(), 403, warning="1A")
        self.advance()
        self.assertIs(self.successResultOf(taken), False)
        taken = self.taken(Emergency)
        self.advance()
        leg = self.rfss.accept(pending.pop())
        self.advance()
        self.assertEqual((self.successResultOf(taken), leg.priorities), (True, ["4;e"]))

    def test_ours_changes_the_priority_of_a_call_and_its_end_changes_it_back(self):
        leg = self.rfss.call(1001)
        self.advance()
        for kind in (Emergency, EmergencyCancel):
            taken = self.taken(kind)
            self.assertNoResult(taken)
            self.advance()
            self.assertIs(self.successResultOf(taken), True)
        self.assertEqual(leg.priorities, ["4;a", "4;e", "4;a"])

    def test_the_end_of_one_that_crosses_a_radios_new_one_does_not_end_that(self):
        leg = self.rfss.call(1001, "4;e")
        self.advance(2)
        self.rfss.confirm = lambda _leg, invite: self.rfss.respond(invite, 491)
        self.patch(random, "uniform", max)
        self.taken(EmergencyCancel)
        self.advance(0.1)
        del self.rfss.confirm
        leg.send_invite("4;e")
        self.advance(5)
        self.assertEqual((set(leg.priorities), self.events()), ({"4;e"}, UNNAMED * 2))

    def test_a_talker_whose_spurt_becomes_one_gives_both_signs(self):
        self.key_up()
        self.speak(frames(1), released=False)
        self.key_up(emergency=True)
        self.speak(frames(1))
        options = [ptt.options for ptt in self.rfss.spurts[0].packets]
        self.assertEqual((options, self.rfss.leg(1001).priorities), ([4, 0x84], ["4;a", "4;e"]))
