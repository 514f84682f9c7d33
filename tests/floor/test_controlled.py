"""The floor control server, row by row (TS 24.380 6.3.4 and 6.3.5)."""

from attrs import evolve

from iwf.model.floor import (
    DenyCause,
    FloorAck,
    FloorDeny,
    FloorGranted,
    FloorIdle,
    FloorRelease,
    FloorRequest,
    FloorRevoke,
    FloorTaken,
    Indicator,
    Rank,
    RevokeCause,
    Source,
)
from iwf.model.signals import Cause
from tests.floor.fakes import ANN, BOB, CAT, HELP, FakeRadio, pcm
from tests.floor.server import RELEASE, REQUEST, ServerTestCase


class IdleTests(ServerTestCase):
    def test_a_newcomer_is_told_idle(self):
        self.assertEqual(
            self.join(CAT, quietly=False).take(), [FloorIdle(sequence=1, indicator=Indicator.NORMAL)]
        )

    def test_a_request_is_granted(self):
        self.ann.say(FloorRequest(priority=5))
        normal = Indicator.NORMAL
        self.assertEqual(self.ann.take(), [FloorGranted(duration=30, priority=5, ssrc=2, indicator=normal)])
        self.assertEqual(
            self.bob.take(),
            [FloorTaken(user=ANN.user, may_request=True, sequence=2, ssrc=1, indicator=normal)],
        )
        self.assertEqual(self.changes, [evolve(ANN, priority=5)])
        self.advance(3)
        self.assertEqual(self.ann.take(), [])

    def test_the_user_id_names_the_talker(self):
        self.ann.say(FloorRequest(user=CAT.user))
        self.assert_told(self.bob, FloorTaken, user=CAT.user)

    def test_priority_is_the_lowest_of_those_given(self):
        for asked, negotiated, granted in (None, None, 0), (7, 3, 3), (3, 7, 3), (None, 7, 7), (99, 50, 10):
            channel = self.join(CAT, priority=negotiated)
            channel.say(FloorRequest(priority=asked))
            self.assert_told(channel, FloorGranted, priority=granted)
            channel.connection.leave()

    def test_an_implicit_request_is_granted_under_t20(self):
        cat = self.join(CAT, implicit_request=True, quietly=False)
        self.advance(3.5)
        self.assertEqual(cat.kinds(), [FloorGranted] * 3)

    def test_an_implicit_request_is_answered_before_floor_taken(self):
        self.let_talk(self.ann)
        self.assertEqual(
            self.join(CAT, implicit_request=True, quietly=False).kinds(), [FloorDeny, FloorTaken]
        )

    def test_a_lone_participant_is_denied_unless_in_emergency(self):
        self.alone = True
        self.ann.say(REQUEST)
        self.assert_told(self.ann, FloorDeny, cause=DenyCause.ALONE)
        self.ann.talker = HELP
        self.ann.say(REQUEST)
        self.assert_told(self.ann, FloorGranted, indicator=Indicator.EMERGENCY)

    def test_a_listener_is_denied(self):
        cat = self.join(CAT, listen_only=True, queueing=True)
        cat.say(REQUEST)
        self.assert_told(cat, FloorDeny, cause=DenyCause.LISTEN_ONLY)
        self.ann.say(REQUEST)
        self.assert_told(cat, FloorTaken, may_request=False)
        cat.say(REQUEST)
        self.assert_told(cat, FloorDeny, cause=DenyCause.LISTEN_ONLY)

    def test_the_kind_of_call_is_indicated(self):
        self.floor.set_kind(Rank.IMMINENT_PERIL, True)
        self.ann.say(REQUEST)
        bits = Indicator.IMMINENT_PERIL | Indicator.BROADCAST
        self.assert_told(self.bob, FloorTaken, indicator=bits, may_request=False)

    def test_idle_is_repeated_up_to_c7(self):
        self.let_talk(self.ann)
        self.ann.say(RELEASE)
        self.advance(20)
        self.assertEqual([idle.sequence for idle in self.bob.take()], list(range(3, 13)))

    def test_a_grant_stops_t7_and_t4(self):
        self.let_talk(self.ann)
        self.ann.say(RELEASE)
        self.advance(2)
        self.let_talk(self.ann)
        self.talk_for(self.ann, 29)
        self.assertEqual((self.bob.take(), self.hang_ups), ([], []))

    def test_t4_tells_call_control_which_may_restart_it(self):
        self.advance(100)
        self.floor.restart_idle()
        self.advance(100)
        self.assertEqual(self.hang_ups, [30, 130])

    def test_a_release_is_answered_with_idle_and_acknowledged(self):
        self.ann.say(FloorRelease(wants_ack=True, track=b"tr"))
        ack, idle = self.ann.take()
        self.assertEqual(ack, FloorAck(source=Source.CONTROLLING, acknowledged=4, track=b"tr"))
        self.assertEqual((type(idle), idle.track), (FloorIdle, b"tr"))

    def test_track_info_is_echoed(self):
        self.ann.say(FloorRequest(track=b"tr"))
        self.assert_told(self.ann, FloorGranted, track=b"tr")
        self.assert_told(self.bob, FloorTaken, track=None)

    def test_events_without_a_row_are_discarded(self):
        self.ann.say(FloorGranted(), FloorIdle(), FloorAck())
        self.ann.speak(1)
        self.assertEqual((self.ann.take(), self.bob.heard, self.floor.talker), ([], [], None))


class TakenTests(ServerTestCase):
    def setUp(self):
        super().setUp()
        self.let_talk(self.ann)

    def test_speech_goes_to_all_but_the_talker(self):
        lmr = FakeRadio(self.floor)
        self.ann.speak(1, 2)
        self.assertEqual((self.ann.heard, self.bob.heard, lmr.heard), ([], [1, 2], [1, 2]))

    def test_a_newcomer_hears_the_rest(self):
        self.ann.speak(1)
        cat = self.join(CAT, quietly=False)
        self.ann.speak(2)
        self.assertEqual((cat.kinds(), cat.heard), ([FloorTaken], [2]))

    def test_speech_just_after_the_release_is_played(self):
        self.ann.say(RELEASE, RELEASE)
        self.advance(0.1)
        self.ann.speak(1)
        self.ann.source.feed(pcm(2))
        self.advance(0.1)
        self.assertEqual((self.bob.heard, self.bob.bursts_ended), ([1, 2], 1))
        self.assertEqual((self.ann.kinds(), self.bob.kinds()), ([FloorIdle], [FloorIdle]))

    def test_a_request_during_the_grace_waits_for_it(self):
        self.ann.say(RELEASE)
        self.bob.say(REQUEST)
        self.advance(0.2)
        self.assertEqual((self.ann.kinds(), self.bob.kinds()), ([FloorTaken], [FloorGranted]))

    def test_an_emergency_cuts_the_grace_short(self):
        self.ann.say(RELEASE)
        self.bob.talker = HELP
        self.bob.say(REQUEST)
        self.assert_told(self.bob, FloorGranted)

    def test_t1_frees_the_floor(self):
        self.talk_for(self.ann, 5)
        self.advance(2.9)
        self.assertEqual(self.bob.take(), [])
        self.advance(0.2)
        self.assertEqual((self.ann.kinds(), self.bob.kinds()), ([FloorIdle], [FloorIdle]))

    def test_the_talker_leaves(self):
        self.ann.source.feed(pcm(1))
        self.ann.connection.leave()
        self.advance(0.02)
        self.assertEqual((self.ann.take(), self.bob.kinds(), self.bob.heard), ([], [FloorIdle], [1]))
        self.assertIsNone(self.ann.on_message)

    def test_a_listener_leaves(self):
        self.bob.connection.leave()
        self.ann.speak(1)
        self.assertEqual((self.bob.heard, self.floor.talker.user), ([], ANN.user))

    def test_asking_again_gives_what_is_left_of_t2(self):
        self.advance(2)
        self.talk_for(self.ann, 10)
        self.ann.say(REQUEST)
        self.assert_told(self.ann, FloorGranted, duration=20)
        self.assertEqual(self.bob.take(), [])

    def test_another_is_denied_without_queueing(self):
        self.bob.say(REQUEST)
        self.assert_told(self.bob, FloorDeny, cause=DenyCause.TAKEN)

    def test_t2_revokes_and_t9_holds_off_all_but_an_emergency(self):
        self.talk_for(self.ann, 30)
        self.assertEqual(self.ann.take(), [FloorRevoke(cause=RevokeCause.TOO_LONG)])
        self.ann.say(RELEASE)
        self.advance(4.9)
        self.ann.take()
        self.ann.say(REQUEST)
        self.assert_told(self.ann, FloorDeny, cause=DenyCause.TOO_SOON)
        self.ann.talker = evolve(ANN, rank=Rank.EMERGENCY)
        self.ann.say(REQUEST)
        self.assert_told(self.ann, FloorGranted)

    def test_t9_runs_out(self):
        self.talk_for(self.ann, 30)
        self.ann.say(RELEASE)
        self.advance(5.1)
        self.ann.say(REQUEST)
        self.assertEqual(self.ann.kinds()[-1], FloorGranted)

    def test_speech_without_permission_is_revoked_until_released(self):
        self.bob.speak(1, 2)
        self.advance(1)
        self.assertEqual(self.bob.take(), [FloorRevoke(cause=RevokeCause.NO_PERMISSION)] * 2)
        self.bob.say(RELEASE)
        self.advance(2)
        self.assertEqual((self.bob.kinds(), self.ann.heard), ([FloorTaken], []))

    def test_revoking_is_given_up(self):
        self.bob.speak(1)
        self.talk_for(self.ann, 10)
        self.assertEqual(self.bob.kinds(), [FloorRevoke] * 3)

    def test_speech_long_after_a_release_is_revoked(self):
        self.ann.say(RELEASE)
        self.advance(0.3)
        self.ann.speak(1)
        self.assertEqual(self.ann.kinds(), [FloorIdle])
        self.advance(0.2)
        self.ann.speak(2)
        self.ann.say(RELEASE)
        self.assertEqual((self.ann.kinds(), self.bob.heard), ([FloorRevoke, FloorIdle], []))

    def test_closing_plays_the_rest_and_lets_go(self):
        lmr, radios = FakeRadio(self.floor), self.radios()
        radios.station.join(self.floor)
        self.ann.source.feed(pcm(1))
        self.floor.close()
        lmr.place.request(BOB)
        self.assertEqual(lmr.take(), [("taken", ANN.user), "idle", "ended", ("denied", Cause.ENDED)])
        self.advance(0.1)
        self.assertEqual((radios.heard, self.ann.on_speech, self.changes[-1]), ([1], None, None))

    def test_call_control_may_close_from_a_callback(self):
        self.floor.changed = lambda talker: self.floor.close()
        self.ann.say(RELEASE)
        self.advance(0.2)
        self.assertEqual(self.reactor.leftovers(), [])
