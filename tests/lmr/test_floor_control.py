"""A radio system that decides who talks: no MCPTT talker speaks unheard without being told."""

from iwf.adapter import Answer, Audio, Deny, Grant, Queued, Refusal, Release, Talk
from iwf.model.floor import (
    DenyCause,
    FloorDeny,
    FloorGranted,
    FloorRelease,
    FloorRequest,
    FloorRevoke,
    FloorTaken,
    QueuePositionInfo,
    RevokeCause,
)
from tests.group.case import EMERGENCY, GRANTING, PERIL, as_g711, words
from tests.monitor.case import MonitorCase
from tests.support import wire
from tests.support.mcptt import CONTROLLING
from tests.support.trunk import LADDER, OPS_SGID, SGID, SUID, WithTrunk
from tests.support.world import DISPATCH, FIRE, MEDIC, OPS

ANSWERS = (FloorGranted, FloorDeny, FloorRevoke, QueuePositionInfo)


class FloorCase(WithTrunk, MonitorCase):
    """FIRE has only the trunked system's radios, DISPATCH and MEDIC."""

    target = {"unit": None, "talkgroup": SGID}

    def configure(self, config):
        super().configure(config)
        del config["groups"][0]["talkgroups"]["radio"]

    def join(self, floor_control="mc_queueing"):
        self.peer.takes_calls(floor_control=floor_control)
        self.medic = self.peer.calls_group(MEDIC, FIRE, floor_control=floor_control)
        self.advance(0.1)
        self.dispatch = self.peer.legs.get(DISPATCH)

    def answers(self, leg):
        """What the leg has been told about its own requests since the last call, without repeats."""
        self.advance()
        messages = leg.floor_messages(ANSWERS)
        leg.floor_socket.messages.clear()
        said = [(type(each), each.cause) if hasattr(each, "cause") else type(each) for each in messages]
        return list(dict.fromkeys(said))

    def grant(self):
        self.submit(Grant(**self.target))

    def queue(self):
        self.submit(Queued(**self.target))

    def deny(self, refusal=Refusal.BUSY):
        self.submit(Deny(**self.target, reason="no channel", refusal=refusal))

    def always(self, answer):
        """From now on, the radio system answers from inside `deliver`."""
        context = self.trunk.context
        self.trunk.on_event = lambda event: isinstance(event, Talk) and context.submit(answer)

    def take_floor(self, leg):
        leg.floor(FloorRequest())
        self.grant()
        self.assertEqual((self.answers(leg), self.told_kinds()), ([FloorGranted], [Talk]))

    def finish(self, leg, frames=()):
        leg.speak(as_g711(frames))
        leg.floor(FloorRelease())
        self.advance(0.4)

    def radio_talks(self, frames, **fields):
        results = self.submit(Talk(unit=SUID, talkgroup=SGID, **fields))
        for frame in frames:
            self.submit(Audio(unit=SUID, talkgroup=SGID, pcm=frame))
            self.advance(0.02)
        return results

    def upgrade(self, leg, priority=EMERGENCY, **info):
        headers = [("Resource-Priority", priority)]
        exchange = leg.reinvite(headers=headers, **(info or {"emergency": True, "alert": False}))
        self.assertEqual(exchange.status, 200)

    def assertOnAir(self, frames):
        self.assertEqual(as_g711(self.on_air), as_g711(frames))

    @property
    def no_audio(self):
        return self.status.calls()[0]["no_audio"]


TAKEN, ALONE = (FloorDeny, DenyCause.TAKEN), (FloorDeny, DenyCause.ALONE)
PRE_EMPTED = (FloorRevoke, RevokeCause.PRE_EMPTED)


class AskingTests(FloorCase):
    def test_the_floor_is_granted_only_once_the_radio_system_has(self):
        self.join()
        self.medic.floor(FloorRequest())
        self.advance(1)
        self.medic.floor(FloorRequest())
        self.assertEqual(self.told(), [Talk(**self.heading(), priority=0)])
        self.assertEqual((self.answers(self.medic), self.dispatch.floor_messages(FloorTaken)), ([], []))
        self.grant()
        self.assertEqual(self.answers(self.medic), [FloorGranted])
        self.finish(self.medic, words(5))
        self.assertOnAir(words(5))
        self.assertEqual((self.told_kinds(), self.dispatch.heard), ([Release], as_g711(words(5))))

    def heading(self):
        return {"unit": 92, "talkgroup": SGID, "user": MEDIC, "group": FIRE, "org": "County EMS"}

    def test_so_is_the_implicit_request_of_an_invite(self):
        self.peer.takes_calls()
        medic = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING)
        self.assertNotIn("mc_granted", medic.invite.response.sdp)
        self.assertEqual((self.answers(medic), self.told_kinds()), ([], [Talk]))
        self.deny()
        self.assertEqual(self.answers(medic), [TAKEN])

    def test_a_denial_is_passed_on_and_the_next_request_asks_again(self):
        self.join()
        self.medic.floor(FloorRequest())
        self.deny()
        self.assertEqual((self.answers(self.medic), self.told_kinds()), ([TAKEN], [Talk, Release]))
        self.always(Grant(**self.target))
        self.medic.floor(FloorRequest())
        self.assertEqual(self.answers(self.medic), [FloorGranted])

    def test_no_answer_is_a_denial_before_the_client_gives_up_and_a_late_grant_changes_nothing(self):
        self.join()
        self.medic.floor(FloorRequest())
        self.advance(2.9)
        self.grant()
        self.assertEqual((self.answers(self.medic), self.told_kinds()), ([TAKEN], [Talk, Release]))

    def test_a_queued_talker_is_told_and_waits(self):
        self.join()
        self.medic.floor(FloorRequest())
        self.queue()
        self.advance(14)
        self.assertEqual(self.answers(self.medic), [QueuePositionInfo])
        self.grant()
        self.assertEqual((self.answers(self.medic), self.told_kinds()), ([FloorGranted], [Talk]))

    def test_the_wait_in_a_queue_is_bounded(self):
        self.join()
        self.medic.floor(FloorRequest())
        self.queue()
        self.advance(15.1)
        self.assertEqual(self.answers(self.medic), [QueuePositionInfo, TAKEN])
        self.assertEqual(self.told_kinds(), [Talk, Release])

    def test_a_talker_who_cannot_queue_is_denied_in_time(self):
        self.join("mc_priority=5")
        self.medic.floor(FloorRequest())
        self.queue()
        self.advance(2.9)
        self.assertEqual((self.answers(self.medic), self.told_kinds()), ([TAKEN], [Talk, Release]))

    def test_a_talker_who_gives_up_or_leaves_frees_the_channel_for_the_next(self):
        self.join()
        for leg in (self.medic, self.dispatch):
            leg.floor(FloorRequest())
        self.assertEqual(self.answers(self.dispatch), [QueuePositionInfo])
        self.medic.floor(FloorRelease())
        self.dispatch.bye()
        self.assertEqual(
            [(type(each), each.user) for each in self.told()],
            [(Talk, MEDIC), (Release, MEDIC), (Talk, DISPATCH), (Release, DISPATCH)],
        )

    def test_a_radio_that_keys_up_meanwhile_is_heard_and_the_request_waits(self):
        self.join()
        self.medic.floor(FloorRequest())
        [result] = self.radio_talks(words(3))
        self.assertEqual((result.ok, self.answers(self.medic)), (True, [QueuePositionInfo]))
        self.submit(Release(unit=SUID, talkgroup=SGID))
        self.advance(0.2)
        self.assertEqual((self.medic.heard, self.told_kinds()), (as_g711(words(3)), [Talk, Release, Talk]))

    def test_but_it_does_not_displace_imminent_peril(self):
        self.join()
        self.upgrade(self.dispatch, PERIL, peril=True)
        self.dispatch.floor(FloorRequest())
        results = self.radio_talks(words(3))
        self.assertEqual([(each.priority, each.emergency) for each in self.told(Talk)], [(255, False)])
        self.grant()
        self.assertEqual((self.answers(self.dispatch), results[0].refusal), ([FloorGranted], Refusal.BUSY))

    def test_unless_the_radio_system_denies_that_and_then_none_of_it_is_lost(self):
        self.join()
        self.upgrade(self.dispatch, PERIL, peril=True)
        self.dispatch.floor(FloorRequest())
        self.radio_talks(words(3))
        self.deny()
        self.advance(0.2)
        self.assertEqual((self.answers(self.dispatch), self.dispatch.heard), ([TAKEN], as_g711(words(3))))

    def test_with_two_radio_systems_one_denial_frees_the_other(self):
        def change(config):
            config["adapters"]["second"] = {"type": "trunk"}
            config["groups"][0]["talkgroups"]["second"] = 7

        self.reload(change)
        second = self.service.wiring.links["second"]
        self.join()
        self.medic.floor(FloorRequest())
        self.grant()
        self.assertEqual(self.answers(self.medic), [])
        second.submit(Deny(unit=None, talkgroup=7, reason="busy"))
        self.assertEqual((self.answers(self.medic), self.told_kinds()), ([TAKEN], [Talk, Release]))

    def test_the_ladder_shows_each_answer(self):
        self.join()
        self.medic.floor(FloorRequest())
        self.queue()
        self.grant()
        self.deny()
        self.assertEqual(
            [line for line in self.story(group=FIRE) if "TG" in line or " ok" in line or "burst" in line],
            [
                f"> talk priority 0: unit 92 → TG {SGID}",
                f"< queued: TG {SGID}",
                f"< grant: TG {SGID}",
                f"< deny busy: TG {SGID} (no channel)",
                "= burst skipped (medic): no channel",
                f"> release: unit 92 → TG {SGID}",
            ],
        )


class PreEmptionTests(FloorCase):
    def test_a_later_denial_revokes_the_floor_and_the_radio_is_heard_whole(self):
        self.join()
        self.take_floor(self.medic)
        self.medic.speak(as_g711(words(5)))
        self.advance(0.1)
        self.deny()
        self.assertEqual((self.answers(self.medic), self.told_kinds()), ([PRE_EMPTED], [Release]))
        self.assertEqual(self.no_audio, "the radios do not hear it: no channel")
        results = self.radio_talks(words(10, 20))
        self.finish(self.medic)
        self.assertEqual((results[0].ok, self.medic.heard), (True, as_g711(words(10, 20))))
        self.assertOnAir(words(5))
        self.assertEqual(self.notes("burst"), [{"adapter": "trunk", "reason": "no channel"}])

    def test_that_radio_goes_ahead_of_those_who_were_queued(self):
        self.reload(lambda config: config["users"][-2].update(profile="crew"))
        self.join()
        self.take_floor(self.medic)
        self.dispatch.floor(FloorRequest())
        self.deny()
        self.radio_talks(words(5))
        self.finish(self.medic)
        self.assertEqual((self.group(FIRE)["talker"], self.dispatch.heard), (LADDER, as_g711(words(5))))
        self.assertEqual(self.told_kinds(), [Release])


class UnreachableTests(FloorCase):
    def alone(self):
        self.join()
        self.dispatch.bye()

    def test_members_go_on_talking_to_each_other_without_delay(self):
        self.join()
        self.trunk.context.link_down("gone")
        for talker, listener in (self.medic, self.dispatch), (self.dispatch, self.medic):
            talker.floor(FloorRequest())
            self.assertEqual(self.answers(talker), [FloorGranted])
            self.assertEqual(self.no_audio, "the radios do not hear it: the radio system cannot be reached")
            self.finish(talker, words(3))
            self.assertEqual((listener.heard, self.answers(talker)), (as_g711(words(3)), []))
        self.advance(16)
        self.assertEqual(len(self.notes("burst-skipped")), 2)

    def test_a_talker_with_no_other_listener_is_denied(self):
        self.alone()
        self.medic.floor(FloorRequest())
        self.deny(Refusal.UNREACHABLE)
        self.assertEqual(self.answers(self.medic), [ALONE])

    def test_and_is_stopped_if_the_radio_system_is_lost_in_mid_burst(self):
        self.alone()
        self.take_floor(self.medic)
        self.medic.speak(as_g711(words(5)))
        self.trunk.context.link_down("gone")
        self.medic.speak(as_g711(words(5, 6)))
        self.assertEqual(self.answers(self.medic), [(FloorRevoke, RevokeCause.ALONE)])

    def test_one_whom_others_hear_goes_on_and_the_radios_rejoin(self):
        self.join()
        self.take_floor(self.medic)
        self.deny(Refusal.UNREACHABLE)
        self.always(Grant(**self.target))
        self.finish(self.medic, words(40))
        self.advance(1)
        self.assertEqual((self.answers(self.medic), self.told_kinds()), ([], [Release, Talk, Release]))
        self.assertOnAir(words(40))


class EmergencyTests(FloorCase):
    def start_emergency(self):
        self.upgrade(self.medic)
        self.medic.floor(FloorRequest())
        self.assertEqual(self.answers(self.medic), [FloorGranted])

    def test_it_waits_for_nobody_and_its_speech_is_held_until_the_radio_system_grants(self):
        self.join()
        self.start_emergency()
        self.assertEqual([(each.emergency, each.priority) for each in self.told(Talk)], [(True, 255)])
        self.always(Deny(**self.target, reason="no channel"))
        self.deny()
        self.medic.speak(as_g711(words(30)))
        self.assertEqual((self.on_air, self.no_audio), ([], "the radios do not hear it: no channel"))
        self.finish(self.medic)
        self.assertEqual((self.answers(self.medic), self.dispatch.heard), ([], as_g711(words(30))))
        self.always(Grant(**self.target))
        self.advance(1.5)
        self.assertOnAir(words(30))
        self.assertEqual((len(self.notes("burst-held")), self.notes("burst-skipped")), (1, []))

    def test_a_later_denial_does_not_stop_it(self):
        self.join()
        self.always(Grant(**self.target))
        self.start_emergency()
        self.medic.speak(as_g711(words(10)))
        self.advance(0.1)
        self.deny()
        self.finish(self.medic, words(30, 11))
        self.advance(1)
        self.assertEqual(self.answers(self.medic), [])
        self.assertOnAir(words(40))

    def test_a_radio_system_that_never_answers_blocks_nothing_for_good(self):
        self.join()
        self.start_emergency()
        self.assertEqual(self.no_audio, "the radio system has yet to grant the talker")
        self.finish(self.medic, words(3))
        self.advance(15)
        self.assertEqual([type(each) for each in self.told(Talk, Release)], [Talk, Release])
        self.assertEqual(self.notes("burst")[0]["reason"], "the radio system has not granted it in time")
        self.take_floor(self.dispatch)

    def test_nor_does_one_that_queues_it_for_ever(self):
        self.join()
        self.always(Queued(**self.target))
        self.start_emergency()
        self.assertEqual(self.no_audio, "the radio system has queued the talker")
        self.finish(self.medic, words(3))
        self.advance(15)
        self.assertEqual((self.told_kinds()[-2:], len(self.notes("burst-skipped"))), ([Talk, Release], 1))

    def test_it_takes_the_place_of_a_request_that_waits(self):
        self.join()
        self.dispatch.floor(FloorRequest())
        self.queue()
        self.start_emergency()
        self.assertEqual(
            [(type(each), each.user) for each in self.told(Talk, Release)],
            [(Talk, DISPATCH), (Release, DISPATCH), (Talk, MEDIC)],
        )

    def test_it_does_not_wait_for_speech_that_was_held_to_be_played(self):
        self.join()
        self.trunk.context.link_down("gone")
        for _ in range(2):
            self.dispatch.floor(FloorRequest())
            self.finish(self.dispatch, words(50))
        self.always(Grant(**self.target))
        self.trunk.context.link_up()
        self.advance(0.5)
        self.assertEqual(self.told_kinds(), [Talk])
        self.start_emergency()
        self.assertEqual(
            [(type(each), each.user) for each in self.told(Talk, Release)],
            [(Release, DISPATCH), (Talk, MEDIC)],
        )

    def test_a_radios_emergency_is_granted_while_a_request_waits(self):
        self.join()
        self.medic.floor(FloorRequest())
        [result] = self.radio_talks(words(3), emergency=True)
        self.assertEqual((result.ok, self.group(FIRE)["talker"]), (True, LADDER))


class TalkerWhoCannotBeStoppedTests(FloorCase):
    target = {"unit": None, "talkgroup": OPS_SGID}

    def peers_user_talks(self, frames):
        self.leg = getattr(self, "leg", None) or self.peer.invites(LADDER, OPS, MEDIC)
        self.leg.floor(FloorTaken(user=MEDIC, sequence=1, ssrc=self.leg.port))
        self.leg.speak(as_g711(frames))

    def test_in_a_peers_group_speech_is_held_and_offered_again(self):
        self.peers_user_talks(words(5))
        self.deny()
        self.leg.speak(as_g711(words(30, 6)))
        self.assertEqual((self.on_air, self.told_kinds()), ([], [Talk, Release, Talk]))
        self.grant()
        self.advance(1)
        self.assertOnAir(words(35))

    def test_so_is_a_radios_on_another_adapter(self):
        self.peer.takes_calls(floor_control=GRANTING)
        self.say(4, 202, words(5))
        self.deny()
        self.always(Grant(**self.target))
        self.advance(1)
        self.assertOnAir(words(5))
        self.assertEqual(self.notes("burst"), [{"adapter": "trunk", "reason": "no channel"}])


class PrivateCallTests(FloorCase):
    target = {"unit": SUID, "to": 91}

    def call(self, floor_control):
        info = {"session_type": "private", "calling_user": DISPATCH, "floor_control": floor_control}
        leg = self.peer.call(CONTROLLING, wire.recipients(LADDER), **info)
        self.submit(Answer(**self.target))
        self.assertEqual(leg.confirm().invite.status, 200)
        self.told(Talk)
        return leg

    def test_the_radio_system_is_asked_and_may_pre_empt(self):
        leg = self.call("mc_queueing")
        self.take_floor(leg)
        self.deny()
        self.assertEqual(self.answers(leg), [PRE_EMPTED])

    def test_it_is_asked_for_the_callers_first_burst_too(self):
        leg = self.call(GRANTING)
        self.assertEqual(self.answers(leg), [])
        self.deny()
        self.assertEqual(self.answers(leg), [TAKEN])


class PriorityTests(FloorCase):
    def test_a_users_priority_goes_to_the_radio_system_within_its_profile(self):
        self.join("mc_queueing;mc_priority=200")
        for asked in (4, 200):
            self.dispatch.floor(FloorRequest(priority=asked))
            self.deny()
        self.assertEqual([each.priority for each in self.told(Talk)], [4, 10])

    def test_a_radios_goes_to_the_controller_within_its_profile(self):
        leg = self.peer.invites(LADDER, OPS, MEDIC, floor_control="mc_priority=200")
        for asked in (None, 4, 200, -1):
            self.submit(Talk(unit=SUID, talkgroup=OPS_SGID, priority=asked))
            leg.floor(FloorDeny(cause=1))
            self.submit(Release(unit=SUID, talkgroup=OPS_SGID))
        self.assertEqual([each.priority or 0 for each in leg.floor_messages(FloorRequest)], [10, 4, 10, 0])

    def test_an_adapter_without_floor_control_gets_none_and_its_answers_change_nothing(self):
        link, talks = self.service.wiring.links["radio"], []
        self.service.wiring.links.observers.append(lambda traffic: talks.append(traffic.event))
        leg = self.peer.invites(LADDER, OPS, MEDIC)
        leg.floor(FloorTaken(user=MEDIC, sequence=1, ssrc=leg.port))
        link.submit(Deny(unit=None, talkgroup=202, reason="no"))
        leg.speak(as_g711(words(5)))
        self.advance(0.1)
        self.assertEqual(
            [each.priority for each in talks if type(each) is Talk and each.talkgroup == 202], [None]
        )
        self.assertEqual(as_g711(self.radio.heard), as_g711(words(5)))
