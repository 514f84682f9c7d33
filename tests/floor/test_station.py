from attrs import evolve
from twisted.internet.defer import Deferred

from iwf.adapter import Revoke, Talk
from iwf.codecs.frames import FRAME
from iwf.floor import ControlledFloor, RemoteFloor
from iwf.lmr.playout import MAX_WAITING
from iwf.lmr.station import MAX_KEY_UPS
from iwf.model.floor import FloorGranted, FloorIdle, FloorRequest, FloorTaken, Rank
from iwf.model.signals import ACCEPTED, Cause, refusal
from tests.floor.fakes import ANN, BOB, CAT, HELP, FakeChannel, FakeRadio, FloorTestCase, pcm

ANN_IN_NEED = evolve(ANN, rank=Rank.EMERGENCY)


def burst(talker):
    return [("Talk", talker.user), ("Release", talker.user)]


class StationTestCase(FloorTestCase):
    def setUp(self):
        super().setUp()
        self.floor = self.make(ControlledFloor)
        self.near, self.far = self.radios(), self.radios()
        self.station = self.near.station
        self.far.station.join(self.floor)

    def cause(self, reply):
        return self.successResultOf(reply).cause


class TalkingTests(StationTestCase):
    def test_held_speech_is_played_whole_at_its_own_pace(self):
        reply = self.near.key(ANN, 1, self.floor, after=0.7)
        self.near.speak(1, range(30))
        self.assertNoResult(reply)
        self.near.speak(1, range(30, 100))
        self.station.release(1)
        self.assertEqual((self.successResultOf(reply), self.floor.talker), (ACCEPTED, ANN))
        self.advance(0.8)
        self.assertEqual((self.far.heard, self.far.story), (list(range(100)), burst(ANN)))
        for index, time in enumerate(self.far.times[1:-1]):
            self.assertApproximates(time, 0.7 + index * FRAME, FRAME + 1e-6)
        self.assertEqual((self.near.events, self.floor.talker, self.station.busy), ([], None, False))

    def test_a_burst_that_ends_before_the_grant(self):
        reply = self.near.key(ANN, 1, self.floor, after=0.7)
        self.near.speak(1, range(5))
        self.station.release(1)
        self.near.speak(1, [99])
        self.advance(1)
        self.assertEqual((self.successResultOf(reply), self.far.heard), (ACCEPTED, list(range(5))))
        self.assertEqual(self.far.story, burst(ANN))

    def test_a_key_up_behind_a_draining_burst(self):
        self.near.key(ANN, 1, self.floor, after=0.7)
        self.near.speak(1, range(20))
        self.station.release(1)
        reply = self.near.key(BOB, 2, self.floor)
        self.near.speak(2, range(20, 30))
        self.station.release(2)
        self.advance(2)
        self.assertEqual((self.far.heard, self.far.story), (list(range(30)), burst(ANN) + burst(BOB)))
        self.assertEqual(self.successResultOf(reply), ACCEPTED)

    def test_the_hold_is_bounded(self):
        self.near.key(ANN, 1, self.floor, after=1)
        for number in range(2000):
            self.station.audio(1, pcm(number))
        self.station.release(1)
        self.advance(60)
        self.assertApproximates(len(self.far.heard), self.media.hold / FRAME, 1)

    def test_speech_of_a_refused_call_is_not_carried_into_the_next(self):
        reply = self.near.key(ANN, 1, refusal(Cause.NOT_A_MEMBER), after=0.1)
        self.near.speak(1, range(10))
        self.station.release(1)
        self.near.key(ANN, 1, self.floor)
        self.near.speak(1, [50])
        self.advance(0.04)
        self.assertEqual((self.cause(reply), self.far.heard), (Cause.NOT_A_MEMBER, [50]))

    def test_a_set_up_that_hangs_is_given_up(self):
        set_up = Deferred()
        reply = Deferred.fromCoroutine(self.station.talk(ANN, 1, lambda: set_up))
        self.near.speak(1, range(5))
        self.advance(self.settings.wait)
        set_up.callback(self.floor)
        self.assertEqual((self.cause(reply), self.changes), (Cause.NO_GRANT, []))

    def test_a_set_up_that_fails_is_a_refusal(self):
        reply = Deferred.fromCoroutine(self.station.talk(ANN, 1, lambda: 1 / 0))
        self.assertEqual((self.cause(reply), self.station.busy), (Cause.NO_RESOURCES, False))
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)

    def test_a_denied_radio_is_muted_until_it_keys_again(self):
        self.far.key(BOB, 2, self.floor)
        reply = self.near.key(ANN, 1, self.floor)
        self.far.station.release(2)
        self.near.speak(1, range(5))
        self.assertEqual((self.cause(reply), self.far.events), (Cause.FLOOR_TAKEN, []))
        self.assertEqual(self.near.notes, [("floor-denied", Cause.FLOOR_TAKEN.value)])

    def test_the_far_side_takes_the_floor_while_a_radio_talks_on(self):
        self.near.key(ANN, 1, self.floor)
        self.near.speak(1, [1])
        self.far.key(HELP, 2, self.floor)
        self.near.speak(1, [2])
        self.station.release(1)
        self.assertEqual(self.floor.talker, HELP)
        self.assertEqual(self.near.events[0], Revoke(unit=1, talkgroup=101, user=ANN.user))
        self.assertEqual(
            (self.far.heard, self.near.notes), ([1], [("floor-revoked", Cause.PRE_EMPTED.value)])
        )

    def test_a_dead_battery(self):
        self.near.key(ANN, 1, self.floor)
        self.near.speak(1, range(5))
        self.advance(4.1)
        self.near.speak(1, [9])
        self.assertEqual((self.far.story, self.far.heard, self.floor.talker), (burst(ANN), [*range(5)], None))
        self.assertEqual(self.near.notes, [("talker-silent", None)])

    def test_a_client_may_wait_for_a_slow_grant_before_it_speaks(self):
        self.near.key(ANN, 1, self.floor, after=6)
        self.advance(7)
        self.near.speak(1, [1])
        self.advance(0.04)
        self.assertEqual(self.far.heard, [1])

    def test_a_second_unit_is_refused_and_its_terminator_ignored(self):
        self.near.key(ANN, 1, self.floor)
        reply = self.near.key(BOB, 2, self.floor)
        self.near.speak(2, [9])
        self.station.release(2)
        self.near.speak(1, [1])
        self.assertEqual((self.cause(reply), self.far.heard), (Cause.FLOOR_TAKEN, [1]))

    def test_a_second_unit_of_higher_rank_takes_over(self):
        self.near.key(ANN, 1, self.floor)
        self.near.key(HELP, 2, self.floor)
        self.near.speak(1, [1])
        self.near.speak(2, [2])
        self.advance(0.1)
        self.assertEqual((self.near.story, self.far.heard), ([("Revoke", ANN.user)], [2]))

    def test_the_queue_does_not_get_in_between(self):
        channel = FakeChannel(queueing=True)
        self.floor.connect(channel, lambda user: BOB)
        self.near.key(ANN, 1, self.floor)
        channel.say(FloorRequest())
        self.near.key(HELP, 2, self.floor)
        self.assertEqual(self.changes, [ANN, None, HELP])

    def test_a_peer_is_told_of_the_new_unit_in_a_burst_of_its_own(self):
        floor, channel = self.make(RemoteFloor), FakeChannel()
        floor.attach(channel, granted=True)
        self.near.key(ANN, 1, floor)
        reply = self.near.key(HELP, 2, floor)
        self.advance(0.02)
        channel.say(FloorIdle(), FloorGranted())
        self.assertEqual([message.user for message in channel.take()], [ANN.user, HELP.user])
        self.assertEqual((self.successResultOf(reply), floor.talker), (ACCEPTED, HELP))

    def test_a_refused_claim_of_rank_cuts_nobody_off(self):
        self.near.key(ANN, 1, self.floor)
        self.near.key(HELP, 2, refusal(Cause.NOT_AUTHORISED))
        self.assertEqual((self.floor.talker, self.near.events), (ANN, []))

    def test_an_emergency_does_not_wait_behind_a_stuck_burst(self):
        stuck = Deferred.fromCoroutine(self.station.talk(ANN, 1, Deferred))
        self.station.release(1)
        self.near.key(HELP, 2, self.floor)
        self.assertEqual((self.cause(stuck), self.floor.talker), (Cause.PRE_EMPTED, HELP))

    def test_a_repeated_key_up_is_the_same_burst(self):
        replies = [self.near.key(ANN, 1, self.floor, after=0.1) for _ in range(2)]
        self.advance(0.1)
        replies.append(self.near.key(ANN, 1, self.floor))
        self.assertEqual(([self.successResultOf(r) for r in replies], self.changes), ([ACCEPTED] * 3, [ANN]))

    def test_the_emergency_bit_rises_in_mid_burst(self):
        self.near.key(ANN, 1, self.floor)
        self.near.speak(1, range(5))
        reply = self.near.key(ANN_IN_NEED, 1, self.floor, after=0.1)
        self.near.speak(1, range(5, 20))
        self.assertEqual((self.successResultOf(reply), self.far.heard), (ACCEPTED, list(range(20))))
        self.assertEqual(
            [talk.emergency for talk in self.far.events if isinstance(talk, Talk)], [False, True]
        )

    def test_the_emergency_bit_rises_during_the_set_up(self):
        self.far.key(BOB, 2, self.floor)
        self.near.key(ANN, 1, self.floor, after=0.1)
        self.near.speak(1, range(2))
        self.near.key(ANN_IN_NEED, 1, self.floor, after=0.2)
        self.near.speak(1, range(2, 20))
        self.advance(1)
        self.assertEqual((self.floor.talker, self.far.heard), (ANN_IN_NEED, list(range(20))))

    def test_a_refused_upgrade_leaves_the_burst_as_it_was(self):
        self.near.key(ANN, 1, self.floor)
        reply = self.near.key(ANN_IN_NEED, 1, refusal(Cause.NOT_AUTHORISED))
        self.assertEqual((self.cause(reply), self.floor.talker), (Cause.NOT_AUTHORISED, ANN))

    def test_an_upgrade_refused_during_the_set_up_loses_no_speech(self):
        reply = self.near.key(ANN, 1, self.floor, after=0.1)
        self.near.key(ANN_IN_NEED, 1, refusal(Cause.NOT_AUTHORISED))
        self.near.speak(1, range(10))
        self.advance(1)
        self.assertEqual((self.successResultOf(reply), self.far.heard), (ACCEPTED, list(range(10))))

    def test_key_ups_are_bounded_but_an_emergency_gets_in(self):
        for unit in range(MAX_KEY_UPS):
            Deferred.fromCoroutine(self.station.talk(ANN, unit, Deferred))
            self.station.release(unit)
        self.assertEqual(self.cause(self.near.key(BOB, 99, self.floor)), Cause.NO_RESOURCES)
        self.assertEqual(self.successResultOf(self.near.key(HELP, 99, self.floor)), ACCEPTED)

    def test_the_call_ends_in_mid_burst(self):
        self.near.key(ANN, 1, self.floor, after=0.2)
        self.near.speak(1, range(20))
        self.floor.close()
        following = self.make(ControlledFloor)
        self.far.station.join(following)
        self.station.join(following)
        heard = len(self.far.heard)
        self.near.speak(1, range(20, 40))
        self.assertEqual((self.near.story, self.far.story), ([("Revoke", ANN.user)], burst(ANN)))
        self.assertLessEqual(len(self.far.heard), heard + 1)

    def test_a_floor_that_has_closed_meanwhile(self):
        self.floor.close()
        self.assertEqual(self.cause(self.near.key(ANN, 1, self.floor)), Cause.ENDED)

    def test_speech_is_held_while_the_channel_changes(self):
        floor, one, two = self.make(RemoteFloor), FakeChannel(), FakeChannel()
        floor.attach(one, granted=True)
        self.near.key(ANN, 1, floor)
        self.near.speak(1, range(5))
        floor.attach(two)
        self.near.speak(1, range(5, 10))
        self.station.release(1)
        two.say(FloorGranted())
        self.advance(1)
        self.assertEqual(one.heard + two.heard, list(range(10)))

    def test_closing_answers_those_who_wait(self):
        reply = Deferred.fromCoroutine(self.station.talk(ANN, 1, Deferred))
        self.near.speak(1, range(3))
        self.station.close()
        self.assertEqual(
            [self.cause(reply), self.cause(self.near.key(ANN, 1, self.floor))], [Cause.ENDED] * 2
        )


class ListeningTests(StationTestCase):
    def setUp(self):
        super().setUp()
        self.slow = self.radios(lead_in=0.5)
        self.slow.station.join(self.floor)
        self.lmr = FakeRadio(self.floor)

    def say(self, talker, *numbers):
        self.lmr.place.request(talker)
        self.lmr.speak(*numbers)
        self.lmr.place.release()

    def test_audio_follows_the_lead_in_and_release_follows_the_audio(self):
        self.say(ANN, 1, 2, 3)
        self.advance(1)
        self.assertEqual((self.slow.story, self.slow.heard), (burst(ANN), [1, 2, 3]))
        self.assertEqual([round(time, 3) for time in self.slow.times[:4]], [0, 0.52, 0.54, 0.56])

    def test_bursts_never_interleave(self):
        self.say(ANN, 1, 2)
        self.say(CAT)
        self.say(HELP, 3, 4)
        self.advance(2)
        self.assertEqual(
            [(type(event).__name__, event.user) for event in self.slow.events],
            [(kind, who.user) for who in (ANN, HELP) for kind in ("Talk", "Audio", "Audio", "Release")],
        )
        self.assertTrue(self.slow.events[4].emergency)

    def test_the_backlog_is_bounded_and_keeps_an_emergency(self):
        self.say(ANN, 0)
        self.say(HELP, 1)
        for number in range(2, 20):
            self.say(ANN, number)
        self.advance(20)
        self.assertEqual(self.slow.heard, [0, 1, *range(21 - MAX_WAITING, 20)])

    def test_standing_up_plays_out_what_was_heard(self):
        self.lmr.place.request(ANN)
        self.lmr.speak(1)
        self.slow.station.leave()
        self.lmr.speak(2)
        self.advance(1)
        self.assertEqual((self.slow.story, self.slow.heard), (burst(ANN), [1]))

    def test_closing_sends_a_real_release(self):
        self.say(ANN, 1)
        self.say(BOB, 2)
        self.slow.station.close()
        self.assertEqual(self.slow.story, burst(ANN))

    def test_an_adapter_that_comes_up_joins_late(self):
        self.far.up = False
        self.lmr.place.request(ANN)
        self.far.up = True
        self.lmr.speak(1)
        self.advance(0.1)
        self.assertEqual((self.far.story, self.far.heard), ([("Talk", ANN.user)], [1]))

    def test_an_unknown_talker_is_named_later(self):
        floor, channel = self.make(RemoteFloor), FakeChannel()
        floor.attach(channel)
        self.station.join(floor)
        channel.speak(1)
        channel.say(FloorTaken(user=ANN.user))
        self.advance(5)
        self.assertEqual(self.near.story, [("Talk", None), *burst(ANN)])
