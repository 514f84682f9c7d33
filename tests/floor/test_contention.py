"""Several members want a floor that is controlled here."""

from attrs import evolve

from iwf.floor import ControlledFloor
from iwf.model.floor import (
    NOT_QUEUED,
    DenyCause,
    FloorDeny,
    FloorGranted,
    FloorIdle,
    FloorRequest,
    FloorRevoke,
    FloorSettings,
    FloorTaken,
    Indicator,
    QueuePositionInfo,
    QueuePositionRequest,
    Rank,
    RevokeCause,
)
from iwf.model.signals import Cause
from tests.floor.fakes import ANN, BOB, CAT, HELP, PERIL, FakeRadio
from tests.floor.server import RELEASE, REQUEST, ServerTestCase


class PreEmptionTests(ServerTestCase):
    def setUp(self):
        super().setUp()
        self.help = self.join(HELP)
        self.let_talk(self.ann, self.help)

    def test_the_talker_is_revoked_and_heard_until_it_releases(self):
        self.help.say(REQUEST)
        self.assertEqual(self.ann.take(), [FloorRevoke(cause=RevokeCause.PRE_EMPTED)])
        self.ann.speak(1)
        self.ann.say(REQUEST, RELEASE)
        self.ann.speak(2)
        self.help.speak(3)
        self.advance(2)
        self.assert_told(self.help, FloorGranted)
        self.assert_told(self.ann, FloorTaken, user=HELP.user, indicator=Indicator.EMERGENCY)
        self.assertEqual((self.bob.kinds(), self.bob.heard), ([FloorTaken], [1, 3]))

    def test_t8_repeats_and_t3_ends_it(self):
        self.help.say(REQUEST)
        self.talk_for(self.ann, 3)
        self.assertEqual(self.ann.kinds(), [FloorRevoke] * 3 + [FloorTaken])
        self.assert_told(self.help, FloorGranted)

    def test_t1_ends_it(self):
        self.floor = self.make(ControlledFloor, FloorSettings(t1=1))
        ann, urgent = self.join(ANN), self.join(HELP)
        self.let_talk(ann, urgent)
        urgent.say(REQUEST)
        ann.speak(1)
        self.advance(1)
        self.assert_told(urgent, FloorGranted)

    def test_equal_rank_does_not_pre_empt_whatever_its_priority(self):
        self.bob.say(FloorRequest(priority=255))
        self.assertEqual((self.ann.take(), self.bob.kinds()), ([], [FloorDeny]))

    def test_emergency_goes_before_imminent_peril(self):
        peril = self.join(PERIL)
        peril.say(REQUEST)
        self.help.say(REQUEST)
        self.ann.say(RELEASE)
        self.assertEqual((self.floor.talker, peril.kinds()), (HELP, [FloorDeny, FloorTaken]))

    def test_a_rank_that_rises_in_mid_burst_protects_the_talker(self):
        self.ann.say(FloorRequest(user=CAT.user))
        self.bob.take()
        self.ann.talker = evolve(ANN, rank=Rank.EMERGENCY)
        self.ann.connection.request()
        self.assert_told(self.bob, FloorTaken, user=CAT.user, indicator=Indicator.EMERGENCY)
        self.help.say(REQUEST)
        self.assertEqual((self.help.kinds()[-1], self.bob.bursts_ended), (FloorDeny, 0))

    def test_a_rank_that_rises_starts_t2_anew(self):
        self.talk_for(self.ann, 29)
        self.ann.talker = evolve(ANN, rank=Rank.EMERGENCY)
        self.ann.say(REQUEST)
        self.talk_for(self.ann, 29)
        self.assert_told(self.ann, FloorGranted, duration=30)

    def test_a_revoked_talker_that_calls_for_help_is_heard(self):
        self.talk_for(self.ann, 30)
        self.ann.talker = HELP
        self.ann.say(REQUEST)
        self.assertEqual(self.ann.kinds(), [FloorRevoke, FloorGranted])


class QueueTests(ServerTestCase):
    settings = FloorSettings(queue=2)

    def setUp(self):
        super().setUp()
        self.first, self.second, self.third = (self.join(CAT, queueing=True) for _ in range(3))
        self.let_talk(self.ann, self.first, self.second, self.third)

    def test_order_is_by_priority_then_arrival(self):
        self.first.say(FloorRequest(priority=1))
        self.assert_told(self.first, QueuePositionInfo, position=1, priority=1)
        self.second.say(FloorRequest(priority=1))
        self.first.say(FloorRequest(priority=1))
        self.assert_told(self.first, QueuePositionInfo, position=1)
        self.second.say(FloorRequest(priority=2))
        self.first.say(QueuePositionRequest())
        self.assert_told(self.first, QueuePositionInfo, position=2)

    def test_the_next_is_granted_with_no_idle_between_and_until_it_speaks(self):
        self.first.say(REQUEST)
        self.ann.say(RELEASE)
        self.advance(1.3)
        self.first.speak(1)
        self.advance(2)
        self.assertEqual(self.first.kinds(), [QueuePositionInfo, FloorGranted, FloorGranted])
        self.assertEqual(self.bob.kinds(), [FloorTaken])

    def test_a_release_leaves_the_queue(self):
        self.first.say(REQUEST, RELEASE, QueuePositionRequest())
        _, taken, info = self.first.take()
        self.assertEqual((taken.user, info.position), (ANN.user, NOT_QUEUED))

    def test_leaving_the_call_leaves_the_queue(self):
        self.first.say(REQUEST)
        self.first.connection.leave()
        self.ann.connection.leave()
        self.advance(0.02)
        self.assertIsNone(self.floor.talker)

    def test_a_full_queue_refuses_all_but_an_emergency(self):
        self.ann.talker = HELP
        for channel in self.ann, self.first, self.second:
            channel.say(REQUEST)
        self.third.take()
        self.third.say(REQUEST)
        self.assert_told(self.third, FloorDeny, cause=DenyCause.QUEUE_FULL)
        self.third.talker = HELP
        self.third.say(REQUEST)
        self.assert_told(self.third, QueuePositionInfo, position=1)


class LmrParticipantTests(ServerTestCase):
    def setUp(self):
        super().setUp()
        self.one, self.two = FakeRadio(self.floor), FakeRadio(self.floor)

    def test_a_patch_has_no_echo(self):
        self.one.place.request(CAT)
        self.one.speak(1)
        self.two.speak(2)
        self.one.place.release()
        self.advance(0.02)
        self.assertEqual((self.one.take(), self.two.take()), (["granted"], [("taken", CAT.user), "idle"]))
        self.assertEqual((self.one.heard, self.two.heard, self.ann.heard), ([], [1], [1]))
        self.assertEqual(self.changes, [CAT, None])

    def test_a_radio_waits_only_for_a_pre_emption(self):
        self.let_talk(self.ann)
        self.one.place.request(CAT)
        self.one.place.request(HELP)
        self.ann.say(RELEASE)
        self.assertEqual(self.one.take()[1:], [("denied", Cause.FLOOR_TAKEN), "queued", "idle", "granted"])

    def test_a_radio_is_cut_off_at_once(self):
        self.one.place.request(CAT)
        self.two.place.request(HELP)
        self.one.speak(1)
        self.assertEqual(self.one.take(), ["granted", ("revoked", Cause.PRE_EMPTED), ("taken", HELP.user)])
        self.assertEqual((self.two.take()[-1], self.ann.heard), ("granted", []))

    def test_t9_holds_off_the_radio_and_not_its_talkgroup(self):
        self.one.place.request(CAT)
        self.talk_for(self.one, 30)
        self.one.place.request(CAT)
        self.one.place.request(BOB)
        self.assertEqual(
            self.one.take(),
            ["granted", ("revoked", Cause.TALKED_TOO_LONG), ("denied", Cause.TOO_SOON), "granted"],
        )

    def test_a_failing_radio_or_callback_harms_nobody_else(self):
        self.two.taken = self.floor.changed = lambda *arguments: 1 / 0
        self.one.place.request(CAT)
        self.one.speak(1)
        self.assertEqual((self.one.take(), self.ann.heard), (["granted"], [1]))
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 2)
        self.floor.changed = self.changes.append
        self.two.place.leave()

    def test_a_silent_radio_is_told(self):
        self.one.place.request(CAT)
        self.advance(4)
        self.assertEqual(self.one.take(), ["granted", ("revoked", Cause.SILENT)])

    def test_a_radio_that_leaves_frees_the_floor_and_hears_no_more(self):
        self.one.place.request(CAT)
        self.one.place.leave()
        self.two.place.request(BOB)
        self.advance(0.02)
        self.assertEqual((self.one.take(), self.floor.talker), (["granted"], BOB))


class WithoutFloorControlTests(ServerTestCase):
    def setUp(self):
        super().setUp()
        self.phone = self.join(CAT, floor_control=False, quietly=False)

    def test_speech_takes_the_floor_and_silence_frees_it(self):
        self.phone.speak(1, 2, 3)
        self.advance(4.5)
        self.assertEqual((self.ann.kinds(), self.ann.heard), ([FloorTaken, FloorIdle], [1, 2, 3]))
        self.assertEqual(self.phone.take(), [])

    def test_gaps_do_not_take_the_floor(self):
        self.phone.source.feed(None)
        self.advance(0.1)
        self.assertIsNone(self.floor.talker)

    def test_it_loses_nothing_but_its_turn(self):
        self.let_talk(self.ann)
        self.phone.speak(1)
        self.ann.speak(2)
        self.advance(0.1)
        self.ann.say(RELEASE)
        self.phone.speak(3, 4)
        self.advance(1)
        self.assertEqual((self.bob.heard, self.phone.heard), ([2, 3, 4], [2]))

    def test_it_is_pre_empted_at_once(self):
        self.phone.speak(1)
        self.advance(0.1)
        self.ann.talker = HELP
        self.ann.say(REQUEST)
        self.phone.speak(2)
        self.advance(0.1)
        self.assertEqual((self.floor.talker, self.bob.heard), (HELP, [1]))
