"""Through the whole service, in both roles, between the ISSI's wire and an MCPTT system."""

from iwf.adapter import Voice
from iwf.model.floor import FloorDeny, FloorGranted, FloorRelease, FloorRequest, FloorRevoke, FloorTaken
from iwf_p25 import P25Adapter
from iwf_p25.dfsi import DfsiAdapter
from tests.dfsi.cases import attach_station
from tests.group.case import as_g711
from tests.issi import rfss
from tests.issi.cases import RADIO, URGENT, ServiceCase, frames
from tests.p25 import hub
from tests.p25.cases import GRANTING, HUB, Levels, said
from tests.support.world import DISPATCH, FIRE, MEDIC, OPS

UNNAMED = "sip:unnamed@lmr.example.org"


def as_payloads(spurt):
    """To compare with what an MCPTT leg sent."""
    return as_g711([Levels(Voice.IMBE).decode(frame) for frame in spurt.speech])


class BothRoles:
    def setUp(self):
        super().setUp()
        self.teach_format()

    def medic_talks(self, **info):
        urgent = {"headers": URGENT} if info.get("emergency") else {}
        return self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING, **urgent, **info)

    def medic_joins(self):
        return self.peer.calls_group(MEDIC, FIRE)

    def finish(self, leg, payloads):
        leg.speak(payloads)
        leg.floor(FloorRelease())
        self.advance(1.5)

    def test_a_radios_emergency_call_crosses_and_raises_its_alert(self):
        speech, payloads = said(30)
        self.rfss.call(1002, "4;e").talk(5001, speech)
        self.advance(2)
        leg = self.peer.legs[OPS]
        self.assertHas(leg.invite.info, emergency=True, calling_user=RADIO)
        self.assertEqual((leg.heard, [row[:2] for row in self.alerts()]), (payloads, [(RADIO, OPS)]))

    def test_one_without_a_talker_is_the_fallback_users(self):
        self.rfss.call(1001, "4;e")
        self.advance(2)
        self.assertEqual([row[:2] for row in self.alerts()], [(UNNAMED, FIRE)])
        self.assertHas(self.peer.legs[DISPATCH].invite.info, emergency=True, calling_user=UNNAMED)

    def test_without_a_fallback_user_or_a_group_operators_see_it(self):
        self.restart(lambda config: config["adapters"]["trunk"].pop("fallback_user"))
        self.rfss.call(1001, "4;e")
        self.rfss.call(7, "4;e")
        self.advance(2)
        self.assertEqual({row["talkgroup"] for row in self.status.undelivered()}, {7, 1001})

    def test_an_mcptt_emergency_call_crosses_with_both_signs(self):
        payloads = said(30)[1]
        self.finish(self.medic_talks(emergency=True), payloads)
        [spurt] = self.rfss.spurts
        self.assertEqual(
            (spurt.first.suid, spurt.first.options, as_payloads(spurt)), (rfss.suid(92), 0x84, payloads)
        )
        self.assertEqual(
            (self.rfss.leg(1001).priorities[-1], spurt.is_over, spurt.timed_out), ("4;e", True, False)
        )

    def test_the_dispatchers_cancellation_reaches_the_rfss(self):
        self.finish(self.medic_talks(emergency=True), [])
        self.peer.legs[DISPATCH].reinvite(emergency=False)
        self.advance(1)
        self.assertEqual(self.rfss.leg(1001).priorities[-2:], ["4;e", "4;a"])

    def test_an_mcptt_emergency_pre_empts_a_radio(self):
        self.rfss.talk(5001, 1001, said(200, 100)[0])
        self.advance(0.5)
        payloads = said(30)[1]
        leg = self.peer.legs[MEDIC]
        leg.reinvite(emergency=True, headers=URGENT, floor_control=GRANTING)
        self.finish(leg, payloads)
        self.assertEqual(
            [(spurt.first.options, as_payloads(spurt)) for spurt in self.rfss.spurts], [(0x84, payloads)]
        )

    def test_a_radios_emergency_pre_empts_an_mcptt_talker(self):
        leg = self.medic_talks()
        leg.speak(said(10, 100)[1])
        speech, payloads = said(30)
        self.rfss.talk(5001, 1001, speech, emergency=True, priority=0x2F)
        self.advance()
        self.assertEqual(len(leg.floor_messages(FloorRevoke)), 1)
        leg.floor(FloorRelease())
        self.advance(2)
        self.assertEqual((leg.floor_messages(FloorTaken)[-1].user, leg.heard), (RADIO, payloads))
        self.assertTrue(self.rfss.spurts[0].is_over)

    def test_after_the_peers_restart_an_emergency_is_heard(self):
        self.finish(leg := self.medic_talks(), said(5, 100)[1])
        self.rfss.restart()
        if self.is_home:
            self.rfss.register(1001)
            self.advance(2)
        payloads = said(30)[1]
        leg.reinvite(emergency=True, headers=URGENT, floor_control=GRANTING)
        self.finish(leg, payloads)
        self.advance(2)
        self.assertEqual(as_payloads(self.rfss.spurts[-1]), payloads)

    def test_after_our_own_crash_a_radio_is_heard(self):
        self.finish(self.medic_talks(), [])
        self.crash()
        self.advance(1)
        self.finish(self.medic_talks(), said(5)[1])
        self.rfss.talk(5001, 1001, said(5)[0])
        self.advance(1)
        self.assertEqual([as_payloads(self.rfss.spurts[-1]), self.peer.legs[MEDIC].heard], [said(5)[1]] * 2)

    def test_an_emergency_is_held_while_the_rfss_is_slow(self):
        self.rfss.on_invite = lambda invite: self.network.reactor().callLater(1.5, self.rfss.accept, invite)
        payloads = said(30)[1]
        self.finish(self.medic_talks(emergency=True), payloads)
        self.advance(1)
        self.assertEqual([as_payloads(spurt) for spurt in self.rfss.spurts], [payloads])

    def test_our_alert_is_never_shown_as_delivered_to_the_radios(self):
        self.restart(lambda config: config["groups"][0].update(affiliated=[]))
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.advance(5)
        [row] = self.status.alerts()
        self.assertEqual((row["told"], row["delivered"]), ([], None))


class ServingTests(BothRoles, ServiceCase):
    def test_an_mcptt_user_gets_the_floor_only_from_the_home(self):
        leg = self.medic_joins()
        self.rfss.floor = rfss.DENY
        leg.floor(FloorRequest())
        self.assertEqual([type(each) for each in leg.floor_messages(FloorDeny | FloorGranted)], [FloorDeny])
        self.rfss.floor = rfss.WAIT
        leg.floor(FloorRequest())
        self.advance(1)
        self.assertEqual(leg.floor_messages(FloorGranted), [])
        self.rfss.leg(1001).tell(rfss.GRANT)
        self.advance()
        self.assertEqual(len(leg.floor_messages(FloorGranted)), 1)

    def test_a_talker_whom_the_home_drops_for_another_is_told(self):
        leg = self.medic_talks()
        self.rfss.talk(5001, 1001, said(30)[0])
        self.advance(0.1)
        self.assertEqual(len(leg.floor_messages(FloorRevoke)), 1)
        leg.floor(FloorRelease())
        self.advance(2)
        self.assertEqual(leg.heard, said(30)[1])


class HomeTests(BothRoles, ServiceCase):
    is_home = True

    def test_a_radio_is_denied_while_an_mcptt_user_talks(self):
        leg = self.medic_talks()
        leg.speak(said(5)[1])
        talk = self.rfss.talk(5001, 1001, said(5)[0])
        leg.speak(said(10)[1])
        self.assertEqual((talk.answers[0], leg.floor_messages(FloorRevoke)), (rfss.WAIT, []))
        self.assertNotIn(rfss.GRANT, talk.answers)

    def test_a_dispatchers_imminent_peril_mutes_a_radio(self):
        talk = self.rfss.talk(5001, 1001, said(200, 100)[0])
        self.advance(0.5)
        leg = self.peer.legs[DISPATCH]
        leg.reinvite(peril=True, headers=[("Resource-Priority", "mcpttp.14")], floor_control=GRANTING)
        self.advance(0.1)
        self.assertEqual((talk.answers, len(leg.floor_messages(FloorGranted))), ([rfss.GRANT, rfss.MUTE], 1))


class PrivateCallTests(ServiceCase):
    def setUp(self):
        super().setUp()
        self.teach_format()

    def test_from_a_radio_with_speech_both_ways(self):
        speech, payloads = said(12)
        ours = self.rfss.call_unit(5001, 91)
        talk = ours.talk(5001, speech)
        self.advance(1)
        leg = self.peer.legs[DISPATCH]
        self.assertEqual(
            (leg.invite.info["calling_user"], leg.heard, talk.answers), (RADIO, payloads, [rfss.GRANT])
        )
        self.assertLessEqual({"c-resavail:1", "c-pref:0", "c-duplex:0"}, set(ours.response.body.split()))
        leg.floor(FloorRequest())
        leg.speak(payloads)
        leg.floor(FloorRelease())
        self.advance(1)
        self.assertEqual(
            [(spurt.first.suid, as_payloads(spurt)) for spurt in self.rfss.spurts],
            [(rfss.suid(91), payloads)],
        )
        ours.bye()
        self.advance()
        self.assertTrue(leg.released)

    def test_to_a_radio_that_rings_and_answers(self):
        self.rfss.on_invite = (pending := []).append
        leg = self.peer.calls_radio(DISPATCH, RADIO, headers=[("Answer-Mode", "Manual")])
        [invite] = pending
        self.assertTrue(invite["From"].startswith(f"<{rfss.unit_uri(91)}>") and "c-pref:1" in invite.body)
        self.assertNotIn(180, [each.status for each in leg.invite.responses])
        self.rfss.respond(invite, 180)
        self.advance()
        self.assertEqual(leg.invite.responses[-1].status, 180)
        theirs = self.rfss.accept(invite)
        self.advance()
        self.assertEqual(
            (leg.confirm().invite.status, self.rfss.of("ACK")[-1].body), (200, "c-resavail:1\r\n")
        )
        theirs.talk(5001, said(12)[0])
        self.advance(0.1)
        leg.floor(FloorGranted(duration=30))
        self.advance(1)
        self.assertEqual(leg.heard, said(12)[1])
        leg.bye()
        self.assertTrue(theirs.is_over)

    def test_a_radios_refusals_reach_the_caller(self):
        statuses = []
        for status, warning in [(486, "29"), (486, "2A"), (404, "1F"), (404, "23"), (403, "17"), (606, "B")]:
            self.rfss.on_invite = lambda invite, s=status, w=warning: self.rfss.respond(invite, s, warning=w)
            statuses.append(self.peer.calls_radio(DISPATCH, RADIO).invite.status)
        self.assertEqual(statuses, [486, 480, 404, 480, 403, 480])

    def test_ringing_and_refusal_reach_the_radio(self):
        self.peer.rules.pop(0)
        ours = self.rfss.call_unit(5001, 91, rings=True)
        self.advance()
        invite = self.peer.take("INVITE")
        self.peer.respond(invite, 180)
        self.assertEqual((invite["Answer-Mode"], ours.progress[-1]), ("Manual", 180))
        self.peer.respond(invite, 486)
        self.assertEqual((ours.response.status, ours.response.warning), (486, "29"))

    def test_either_caller_may_give_up(self):
        self.peer.rules.pop(0)
        ours = self.rfss.call_unit(5001, 91, rings=True)
        self.advance()
        self.peer.respond(self.peer.take("INVITE"), 180)
        self.rfss.sibling(ours.invite, "CANCEL")
        self.advance()
        self.assertEqual((ours.response.status, self.peer.take("CANCEL").method), (487, "CANCEL"))
        self.rfss.on_invite = lambda invite: None
        self.peer.calls_radio(MEDIC, "sip:5002@lmr.example.org").invite.sibling("CANCEL")
        self.advance()
        self.assertEqual(len(self.rfss.of("CANCEL")), 1)

    def test_an_emergency_each_way(self):
        self.rfss.call_unit(5001, 91, "4;e")
        self.advance()
        self.assertHas(self.peer.legs[DISPATCH].invite.info, emergency=True, alert=True, calling_user=RADIO)
        leg = self.peer.calls_radio(MEDIC, "sip:5002@lmr.example.org", emergency=True, headers=URGENT)
        self.assertEqual((leg.invite.status, self.rfss.leg().priorities), (200, ["4;e"]))

    def test_a_radio_upgrades_a_call_and_our_upgrade_is_refused_without_harm(self):
        ours = self.rfss.call_unit(5001, 91)
        self.advance()
        ours.talk(5001, said(3)[0], emergency=True)
        self.advance(1)
        self.assertHas(self.peer.legs[DISPATCH].reinvites[0].info, emergency=True, alert=True)
        leg = self.peer.calls_radio(MEDIC, "sip:5002@lmr.example.org")
        self.assertEqual(leg.reinvite(emergency=True, headers=URGENT).status, 480)
        self.assertEqual((self.rfss.leg().priorities, leg.released), (["4;a"], False))

    def test_an_emergency_to_nobody_is_refused_and_seen_by_operators(self):
        ours = self.rfss.call_unit(5001, 888, "4;e")
        self.advance()
        self.assertEqual((ours.response.status, ours.response.warning), (404, "1F"))
        self.assertEqual([row["unit"] for row in self.status.undelivered()], [5001])

    def test_the_call_ends_with_the_peers_link(self):
        self.rfss.call_unit(5001, 91)
        self.advance()
        self.rfss.is_silent, self.rfss.beats = True, False
        self.advance(16)
        self.assertEqual((self.peer.legs[DISPATCH].released, self.link()["up"]), (True, False))


class PatchTests(ServiceCase):
    """There is no vocoder, so only IMBE that is left as it is can cross."""

    plugins = {**ServiceCase.plugins, "p25-fne": P25Adapter, "p25-dfsi": DfsiAdapter}
    vocoders = {}

    def configure(self, config):
        super().configure(config)
        self.station, self.hub = attach_station(config, self.network), hub.Hub(self.network.reactor(HUB), HUB)
        login = {"hub": f"udp://{HUB}:{hub.PORT}", "peer_id": hub.PEER_ID, "password": hub.PASSWORD}
        config["adapters"]["hub"] = {"type": "p25-fne", **login}
        config["users"].append(
            {"id": "sip:50@lmr.example.org", "adapter": "hub", "unit": 50, "profile": "crew"}
        )
        config["groups"][0].update(talkgroups={"trunk": 1001, "station": 1001, "hub": 5}, affiliated=[])

    def test_imbe_passes_untouched_between_issi_dfsi_and_fne(self):
        talkers = [(self.rfss, 5001, 1001), (self.station, 6001, 1001), (self.hub, 50, 5)]
        for system, unit, talkgroup in talkers:
            system.talk(unit, talkgroup, frames(27, unit))
            self.advance(3)
        for system, own, _ in talkers:
            heard = [[frame for frame in each.frames if frame != rfss.SILENCE] for each in system.heard]
            self.assertEqual(heard, [frames(27, unit) for _, unit, _ in talkers if unit != own])


class HomePatchTests(PatchTests):
    is_home = True
