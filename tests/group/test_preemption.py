"""An emergency call takes the place of an ordinary one. There are ports for two legs."""

from twisted.internet import reactor
from twisted.trial.unittest import TestCase

from iwf.media.ports import PortPool
from tests.group.case import GroupCase, as_g711, words
from tests.private.cases import MANUAL
from tests.support import wire
from tests.support.mcptt import CONTROLLING
from tests.support.world import CADET, CHIEF, DISPATCH, ENGINE, FIRE, MEDIC, NURSE, OPS, ROOKIE


class DisplacementCase(GroupCase):
    def displaced(self):
        return [(each.user, each.actor) for each in self.history() if each.event == "call-displaced"]

    def two_private_calls(self, **info):
        older = self.peer.calls_radio(DISPATCH, ENGINE, **info)
        self.advance(1)
        return older, self.peer.calls_radio(MEDIC, CHIEF, **info)


class PortTests(DisplacementCase):
    def configure(self, config):
        config["media"]["ports"] = "40000-40007"
        config["groups"][0]["affiliated"] = [DISPATCH]

    def assertNewerIsDisplaced(self, emergency, actor):
        older, newer = self.two_private_calls()
        result = emergency()
        self.assertEqual((older.released, newer.released, self.displaced()), (False, True, [(MEDIC, actor)]))
        return result

    def test_a_peers_private_call(self):
        leg = self.assertNewerIsDisplaced(lambda: self.peer.calls_radio(NURSE, ENGINE, emergency=True), NURSE)
        self.assertEqual(leg.invite.status, 200)

    def test_a_radios_private_call(self):
        self.assertNewerIsDisplaced(lambda: self.radio.send("call", 4, to=92, emergency=True), ENGINE)
        self.peer.pick_up()
        self.assertOk(self.radio.result("call"))

    def test_a_peers_call_to_our_group(self):
        leg = self.assertNewerIsDisplaced(
            lambda: self.peer.calls_group(DISPATCH, FIRE, emergency=True), DISPATCH
        )
        self.assertEqual(leg.invite.status, 200)

    def test_our_invitation_of_a_member(self):
        self.assertNewerIsDisplaced(lambda: self.radio.send("emergency", 7, talkgroup=101), CADET)
        self.assertHas(self.peer.take("INVITE").info, request_uri=DISPATCH, emergency=True)

    def test_a_radios_call_to_a_peers_group(self):
        self.assertNewerIsDisplaced(lambda: self.radio.send("emergency", 7, talkgroup=202), CADET)
        self.peer.pick_up()
        self.assertOk(self.radio.result("emergency"))

    def test_a_controllers_invitation(self):
        leg = self.assertNewerIsDisplaced(lambda: self.peer.invites(CADET, OPS, NURSE, emergency=True), NURSE)
        self.assertEqual(leg.invite.status, 200)

    def test_never_another_emergency(self):
        self.peer.calls_radio(DISPATCH, ENGINE, emergency=True, headers=MANUAL)
        self.peer.invites(CADET, OPS, NURSE, emergency=True)
        self.assertEqual(
            (self.peer.calls_radio(MEDIC, CHIEF, emergency=True).invite.status, self.displaced()), (500, [])
        )

    def test_nobody_for_a_call_that_is_ordinary_or_would_fail(self):
        self.two_private_calls()
        unauthorised = {"session_type": "private", "calling_user": ROOKIE, "emergency": True}
        statuses = [
            self.peer.calls_radio(NURSE, ENGINE).invite.status,
            self.peer.call(CONTROLLING, wire.recipients(ENGINE), **unauthorised).invite.status,
            self.peer.calls_radio(NURSE, ENGINE, emergency=True, codec="GSM").invite.status,
        ]
        self.assertEqual((statuses, self.displaced()), ([500, 500, 488], []))

    def test_a_spare_leg_goes_first_and_a_talkgroups_only_leg_last(self):
        active, spare = (self.peer.invites(radio, OPS, NURSE) for radio in (ENGINE, CHIEF))
        if self.service.wiring.participating_calls.calls[OPS].spares[0].user.id == ENGINE:
            active, spare = spare, active
        self.peer.calls_radio(DISPATCH, ENGINE, emergency=True).bye()
        self.assertEqual((active.released, spare.released), (False, True))
        private = self.peer.calls_radio(MEDIC, CHIEF)
        self.peer.calls_radio(DISPATCH, ENGINE, emergency=True)
        self.assertEqual((active.released, private.released), (False, True))
        self.peer.calls_radio(MEDIC, CHIEF, emergency=True)
        self.assertTrue(active.released)

    def test_a_member_of_a_group_goes_before_a_private_call_unless_someone_talks(self):
        private, member = self.peer.calls_radio(MEDIC, CHIEF), self.peer.calls_group(DISPATCH, FIRE)
        self.peer.calls_radio(NURSE, ENGINE, emergency=True).bye()
        self.assertEqual((private.released, member.released), (False, True))
        member = self.peer.calls_group(DISPATCH, FIRE)
        self.assertOk(self.radio.ask("talk", 7, talkgroup=101))
        self.peer.calls_radio(NURSE, ENGINE, emergency=True)
        self.assertEqual((private.released, member.released), (True, False))

    def test_the_emergency_does_not_hear_the_call_that_had_its_ports(self):
        self.peer.calls_radio(DISPATCH, ENGINE, emergency=True)
        victim = self.peer.calls_radio(MEDIC, CHIEF, floor_control=None)
        victim.speak(as_g711(words(3)))
        leg = self.peer.calls_radio(NURSE, CHIEF, emergency=True, floor_control=None)
        self.advance(1)
        self.radio.lines.clear()
        victim.speak(as_g711(words(20)))
        self.assertEqual((leg.far[0], self.radio.heard), (victim.far[0], []))
        leg.speak(as_g711(words(20)))
        self.assertTrue(self.radio.heard)


class CallLimitTests(DisplacementCase):
    def configure(self, config):
        config["limits"] = {"calls": 2}

    def test_an_ordinary_call_is_refused_and_an_emergency_takes_the_one_that_only_rings(self):
        ringing = self.peer.calls_radio(DISPATCH, ENGINE, headers=MANUAL)
        self.advance(1)
        answered = self.peer.calls_radio(MEDIC, CHIEF)
        self.assertRefused(self.radio.ask("call", 2001, to=91), "no resources")
        self.assertOk(self.radio.ask("call", 2001, to=2002, emergency=True))
        self.assertEqual((ringing.confirm().invite.status, answered.released), (500, False))
        self.assertEqual(self.displaced(), [(DISPATCH, "sip:2001@lmr.example.org")])

    def test_never_another_emergency(self):
        self.two_private_calls(emergency=True)
        self.assertRefused(self.radio.ask("call", 2001, to=91, emergency=True), "no resources")


class RealSocketTests(TestCase):
    def test_ports_change_hands_within_one_turn(self):
        pool = PortPool(reactor, "127.0.0.1", range(23000, 24000))
        self.addCleanup(pool.stop)
        victim = pool.allocate()
        pool._blocks, pool._next = [victim.rtp.port], 0
        heir = pool.allocate(lambda: victim.release() or True)
        victim.release()
        self.assertEqual((heir.rtp.transport.getHost().port, pool.in_use), (victim.rtp.port, 1))
