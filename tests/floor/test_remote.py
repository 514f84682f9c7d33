"""The floor participant, row by row (TS 24.380 6.2.4), and the floor of a call without floor control."""

from attrs import evolve

from iwf.floor import OpenFloor, RemoteFloor
from iwf.model.floor import (
    NOT_QUEUED,
    FloorAck,
    FloorDeny,
    FloorGranted,
    FloorIdle,
    FloorRelease,
    FloorRequest,
    FloorRevoke,
    FloorTaken,
    Indicator,
    QueuePositionInfo,
    QueuePositionRequest,
    Rank,
    Source,
)
from iwf.model.signals import Cause
from tests.floor.fakes import ANN, BOB, CAT, HELP, FakeChannel, FakeRadio, FloorTestCase, pcm

GRANTED, IDLE, TAKEN = FloorGranted(), FloorIdle(), FloorTaken(user=CAT.user)
HEARS_CAT = ("taken", CAT.user)


class ParticipantTestCase(FloorTestCase):
    attached = True

    def setUp(self):
        super().setUp()
        self.floor = self.make(RemoteFloor)
        self.channel = FakeChannel(priority=5)
        self.lmr, self.other = FakeRadio(self.floor), FakeRadio(self.floor)
        self.place = self.lmr.place
        if self.attached:
            self.floor.attach(self.channel)

    def ask(self, *answers, talker=ANN):
        self.place.request(talker)
        self.channel.say(*answers)
        self.channel.take()
        self.lmr.take()


class SetUpTests(ParticipantTestCase):
    attached = False

    def test_a_request_waits_for_the_channel(self):
        self.place.request(ANN)
        self.floor.attach(self.channel)
        self.assertEqual(
            self.channel.take(), [FloorRequest(priority=5, user=ANN.user, indicator=Indicator.NORMAL)]
        )

    def test_an_implicit_request_is_repeated_as_an_explicit_one(self):
        self.floor.attach(self.channel, requested=True)
        self.place.request(ANN)
        self.assertEqual(self.channel.take(), [])
        self.advance(1)
        self.assertEqual([request.user for request in self.channel.take()], [ANN.user])

    def test_a_grant_in_the_answer(self):
        self.place.request(ANN)
        self.floor.attach(self.channel, requested=True, granted=True)
        self.assertEqual((self.lmr.take(), self.channel.take()), (["granted"], []))

    def test_a_grant_waits_for_its_talker(self):
        self.floor.attach(self.channel, requested=True)
        self.channel.say(GRANTED)
        self.place.request(ANN)
        self.advance(3)
        self.assertEqual((self.lmr.take(), self.channel.take()), (["granted"], []))

    def test_a_grant_that_nobody_takes_up_is_released(self):
        self.floor.attach(self.channel, granted=True)
        self.advance(2)
        self.assertEqual(self.channel.kinds(), [FloorRelease])

    def test_a_channel_without_floor_control_needs_no_grant(self):
        self.channel.floor_control = False
        self.floor.attach(self.channel, requested=True)
        for number in 1, 2:
            self.place.request(ANN)
            self.lmr.speak(number)
            self.place.release()
        self.assertEqual((self.channel.heard, self.channel.take()), ([1, 2], []))


class ListeningTests(ParticipantTestCase):
    def test_a_burst_with_its_last_syllable(self):
        self.channel.say(TAKEN, TAKEN)
        self.channel.speak(1)
        self.channel.say(IDLE)
        self.channel.speak(2)
        self.channel.source.feed(pcm(3))
        self.advance(0.2)
        self.assertEqual((self.lmr.take(), self.lmr.heard), ([HEARS_CAT, "idle"], [1, 2, 3]))
        self.assertEqual([talker and talker.user for talker in self.changes], [CAT.user, None])

    def test_speech_is_played_before_it_is_named_and_t103_ends_it(self):
        self.channel.speak(1)
        self.channel.say(TAKEN)
        self.advance(3)
        self.channel.speak(2)
        self.advance(3.9)
        self.assertEqual((self.lmr.take(), self.lmr.heard), ([("taken", None), HEARS_CAT], [1, 2]))
        self.advance(0.2)
        self.assertEqual(self.lmr.take(), ["idle"])

    def test_a_new_talker_is_a_new_burst(self):
        self.channel.say(TAKEN, FloorTaken(user=BOB.user, indicator=Indicator.EMERGENCY))
        self.assertEqual(self.lmr.take(), [HEARS_CAT, ("taken", BOB.user), "idle"])
        self.assertIs(self.floor.talker.rank, Rank.EMERGENCY)

    def test_an_overtaken_idle_is_dropped_across_the_wrap(self):
        self.channel.say(evolve(TAKEN, sequence=0), FloorIdle(sequence=65535))
        self.advance(1)
        self.assertEqual(self.lmr.take(), [HEARS_CAT])

    def test_acks(self):
        self.channel.say(evolve(TAKEN, wants_ack=True))
        self.assertEqual(self.channel.take(), [FloorAck(source=Source.PARTICIPANT, acknowledged=2)])

    def test_what_we_did_not_ask_for_is_handed_back(self):
        self.channel.say(GRANTED, FloorRevoke(), QueuePositionInfo(position=1), FloorDeny())
        self.assertEqual((self.channel.kinds(), self.lmr.take()), ([FloorRelease] * 3, []))


class RequestTests(ParticipantTestCase):
    def test_granted(self):
        self.place.request(ANN)
        self.lmr.speak(1)
        self.advance(0.02)
        self.channel.say(FloorGranted(ssrc=77))
        self.lmr.speak(2)
        self.advance(5)
        self.assertEqual(
            (self.channel.kinds(), self.channel.heard, self.channel.ssrc), ([FloorRequest], [2], 77)
        )
        self.assertEqual((self.lmr.take(), self.lmr.heard, self.other.heard), (["granted"], [], [2]))

    def test_denied(self):
        self.ask()
        self.channel.say(FloorDeny(cause=5))
        self.advance(5)
        self.assertEqual((self.lmr.take(), self.channel.take()), ([("denied", Cause.LISTEN_ONLY)], []))

    def test_taken_by_another(self):
        self.ask()
        self.channel.say(FloorTaken(user=ANN.user), IDLE, TAKEN)
        self.assertEqual(self.lmr.take(), [("denied", Cause.FLOOR_TAKEN), HEARS_CAT])

    def test_a_pre_emptive_request_outlasts_taken_and_t3(self):
        self.ask(TAKEN, talker=HELP)
        self.advance(3.5)
        self.channel.say(GRANTED)
        self.assertEqual(self.lmr.take(), ["granted", "idle"])
        self.assertEqual({request.indicator for request in self.channel.take()}, {Indicator.EMERGENCY})

    def test_t101(self):
        self.place.request(ANN)
        self.advance(3)
        self.assertEqual(self.channel.kinds(), [FloorRequest] * 3)
        self.assertEqual(self.lmr.take(), [("denied", Cause.NO_GRANT)])

    def test_releasing_from_any_state_is_repeated_under_t100(self):
        for answers in (), (GRANTED,), (QueuePositionInfo(position=1),):
            self.ask(*answers)
            self.place.release()
            self.advance(10)
            self.assertEqual(
                self.channel.take(), [FloorRelease(user=ANN.user, indicator=Indicator.NORMAL)] * 3
            )

    def test_the_next_request_waits_for_the_release_to_be_answered(self):
        for answer in IDLE, TAKEN:
            self.ask(GRANTED)
            self.place.release()
            self.place.request(BOB)
            self.advance(0.02)
            self.assertEqual(self.channel.kinds(), [FloorRelease])
            self.channel.say(answer)
            self.assertEqual([request.user for request in self.channel.take()], [BOB.user])
            self.channel.say(FloorDeny())

    def test_revoked(self):
        self.ask(GRANTED)
        self.channel.say(FloorRevoke(cause=4))
        self.lmr.speak(1)
        self.assertEqual(self.lmr.take(), [("revoked", Cause.PRE_EMPTED)])
        self.assertEqual(
            (self.channel.kinds(), self.channel.heard, self.channel.bursts_ended), ([FloorRelease], [], 1)
        )

    def test_a_talker_goes_on_through_a_dual_floor(self):
        self.ask(GRANTED)
        dual = Indicator.DUAL_FLOOR
        self.channel.say(GRANTED, evolve(TAKEN, indicator=dual), FloorIdle(indicator=dual))
        self.channel.speak(9)
        self.lmr.speak(1)
        self.assertEqual((self.lmr.take(), self.channel.heard, self.other.heard), ([], [1], [1]))

    def test_a_rank_that_rises_is_sent_until_granted(self):
        self.ask(GRANTED)
        self.place.request(evolve(ANN, rank=Rank.EMERGENCY))
        self.advance(1)
        self.channel.say(GRANTED)
        self.advance(3)
        self.assertEqual([request.indicator for request in self.channel.take()], [Indicator.EMERGENCY] * 2)
        self.assertIs(self.floor.talker.rank, Rank.EMERGENCY)


class QueuedTests(ParticipantTestCase):
    def setUp(self):
        super().setUp()
        self.ask(QueuePositionInfo(position=2))

    def test_granted_and_taken_up(self):
        self.advance(5)
        self.channel.say(GRANTED)
        self.lmr.speak(1)
        self.advance(3)
        self.assertEqual((self.lmr.take(), self.channel.take()), (["granted"], []))

    def test_t132(self):
        self.channel.say(GRANTED)
        self.advance(2)
        self.assertEqual(self.lmr.take(), ["granted", ("revoked", Cause.SILENT)])
        self.assertEqual(self.channel.kinds(), [FloorRelease])

    def test_leaving_the_queue(self):
        for message in FloorDeny(), IDLE, QueuePositionInfo(position=NOT_QUEUED):
            self.channel.say(message)
            self.assertEqual([news[0] for news in self.lmr.take()], ["denied"])
            self.ask(QueuePositionInfo(position=1))

    def test_the_position_is_asked_when_the_talker_changes(self):
        self.channel.say(TAKEN, QueuePositionInfo(position=1))
        self.advance(3)
        self.assertEqual(self.channel.take(), [QueuePositionRequest(user=ANN.user)])

    def test_t104(self):
        self.channel.say(TAKEN)
        self.advance(3)
        self.assertEqual(self.channel.kinds(), [QueuePositionRequest] * 3 + [FloorRelease])
        self.assertEqual(self.lmr.take(), [HEARS_CAT, ("denied", Cause.NO_GRANT)])


class PatchTests(ParticipantTestCase):
    def test_one_request_goes_upstream(self):
        self.ask()
        self.other.place.request(BOB)
        self.other.place.release()
        self.assertEqual((self.other.take(), self.channel.take()), ([("denied", Cause.FLOOR_TAKEN)], []))

    def test_a_higher_rank_displaces_a_request(self):
        self.ask()
        self.other.place.request(HELP)
        self.assertEqual(self.lmr.take(), [("denied", Cause.PRE_EMPTED)])
        self.assertEqual([request.user for request in self.channel.take()], [HELP.user])

    def test_a_higher_rank_displaces_a_talker(self):
        self.ask(GRANTED)
        self.other.place.request(HELP)
        self.channel.say(IDLE, GRANTED)
        self.lmr.speak(1)
        self.other.speak(2)
        self.assertEqual(self.lmr.take(), [("revoked", Cause.PRE_EMPTED), ("taken", HELP.user)])
        self.assertEqual((self.channel.kinds(), self.channel.heard), ([FloorRelease, FloorRequest], [2]))


class SeveralLinesTests(ParticipantTestCase):
    def test_an_ignored_channel_only_acknowledges(self):
        spare = FakeChannel()
        self.floor.ignore(spare)
        spare.say(evolve(TAKEN, wants_ack=True), GRANTED)
        self.assertEqual((spare.kinds(), spare.on_speech, self.lmr.take()), ([FloorAck], None, []))
        self.floor.close()
        self.assertIsNone(spare.on_message)

    def test_a_talker_moves_with_the_channel(self):
        self.ask(GRANTED)
        self.lmr.speak(1)
        spare = FakeChannel()
        self.floor.attach(spare)
        spare.say(GRANTED)
        self.channel.say(FloorRevoke())
        self.lmr.speak(2)
        self.assertEqual((self.channel.kinds(), spare.kinds()), ([FloorRelease], [FloorRequest]))
        self.assertEqual(
            (self.lmr.take(), self.channel.heard, spare.heard), (["queued", "granted"], [1], [2])
        )

    def test_detaching_ends_what_was_heard(self):
        self.channel.say(TAKEN)
        self.floor.detach(self.channel)
        self.advance(0.02)
        self.assertEqual((self.lmr.take(), self.channel.on_speech), ([HEARS_CAT, "idle"], None))


class OpenFloorTests(FloorTestCase):
    def setUp(self):
        super().setUp()
        self.floor = self.make(OpenFloor)
        self.lmr = FakeRadio(self.floor)

    def test_both_talk_at_once(self):
        channel = FakeChannel(floor_control=False)
        self.floor.attach(channel, CAT)
        channel.speak(1)
        self.lmr.place.request(ANN)
        self.lmr.speak(2)
        channel.speak(3)
        self.lmr.place.release()
        self.advance(4)
        self.assertEqual(self.lmr.take(), [HEARS_CAT, "granted", "idle"])
        self.assertEqual((self.lmr.heard, channel.heard, channel.take()), ([1, 3], [2], []))
        self.assertEqual(self.changes, [CAT, ANN, CAT, None])

    def test_two_radios(self):
        other = FakeRadio(self.floor)
        self.lmr.place.request(ANN)
        other.place.request(BOB)
        self.lmr.speak(1)
        other.speak(2)
        self.assertEqual((self.lmr.heard, other.heard), ([2], [1]))

    def test_a_channel_comes_and_goes_in_mid_burst(self):
        channel = FakeChannel(floor_control=False)
        self.lmr.place.request(ANN)
        self.floor.attach(channel)
        self.lmr.speak(1)
        self.floor.detach(channel)
        self.lmr.speak(2)
        self.assertEqual((channel.heard, channel.on_speech), ([1], None))
