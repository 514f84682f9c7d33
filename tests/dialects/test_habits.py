"""The habits of VectorCore, MCOP and openMCX, and SDP that is legal but rare."""

import re

from twisted.internet.defer import Deferred

from iwf.model.floor import FloorDeny, FloorGranted, FloorRequest, FloorRevoke, FloorTaken, QueuePositionInfo
from iwf.model.signals import AlertKey
from tests.config.support import ConfigCase, configure
from tests.emergency.cases import AlertCase
from tests.group.case import GRANTING, GroupCase, as_g711, words
from tests.support import schemas, wire
from tests.support.mcptt import CONTROLLING, Leg
from tests.support.speech import need_amr_wb
from tests.support.world import CHIEF, DISPATCH, ENGINE, FIRE, MEDIC, OPS, PEER


class Habits:
    def with_peer(self, **keys):
        self.assertEqual(self.reload(lambda config: config["peers"]["county"].update(keys)).faults, ())


class KeyTests(ConfigCase):
    def text(self, keys):
        return f"peers: {{p: {{domains: mcx.test, next_hop: udp://127.0.0.1:1, {keys}}}}}"

    def peer(self, keys):
        return configure(self.text(keys)).peers["p"]

    def test_other_keys_win_over_a_preset_even_with_their_defaults(self):
        dialect = self.peer("dialect: {like: vectorcore, bare_values: [], cancels_for_others: true}").dialect
        self.assertEqual(
            (dialect.bare_values, dialect.cancels_for_others, dialect.confirms_cancellation),
            ((), True, False),
        )
        self.assertEqual(
            self.peer("dialect: {like: openmcx}, codecs: [pcma, pcma]").preferred_codecs, ("PCMA",)
        )

    def test_faults(self):
        self.assertFault(self.text("dialect: {like: vectorcor}"), "peers.p.dialect.like", "vectorcore")
        self.assertFault(self.text("codecs: amrwb"), "peers.p.codecs", "amr-wb")


class VectorCoreTests(Habits, AlertCase):
    def setUp(self):
        super().setUp()
        schemas.accept_bare_values(self)
        self.with_peer(dialect={"like": "vectorcore"}, operator_user="sip:operator@lmr.example.org")
        self.raise_confirmed_alert()

    def test_a_bare_200_ends_the_alert_for_good(self):
        self.cancel()
        self.assertOk(self.radio.result("alert_cancel"))
        self.advance(100)
        self.assertEqual((self.alerts(), self.peer.inbox), ([], []))

    def test_not_for_a_peer_that_confirms(self):
        self.with_peer(dialect={"like": "vectorcore", "confirms_cancellation": True})
        self.cancel()
        self.advance(10)
        self.assertRefused(self.radio.result("alert_cancel"), "did not confirm")

    def test_a_404_ends_it_only_if_it_gives_no_other_cause(self):
        self.peer.respond(self.cancel(status=None), 404, headers=[("Warning", '399 far "163 no such group"')])
        self.assertRefused(self.radio.result("alert_cancel"))
        self.cancel(status=404)
        self.assertOk(self.radio.result("alert_cancel"))

    def test_an_answer_that_keeps_the_alert_is_heeded(self):
        self.peer.respond(self.cancel(status=None), 200, [wire.info(alert=True)])
        self.cancel(status=403)
        self.assertEqual(self.alerts(), [(ENGINE, OPS, "MEA 3")])

    def test_a_late_200_does_not_end_the_next_alert(self):
        cancellation = self.cancel(status=None)
        self.raise_alert()
        self.peer.respond(cancellation)
        self.peer.respond(self.peer.take("MESSAGE"))
        self.assertEqual(self.alerts(), [(ENGINE, OPS, "MEA 3")])

    def operator_cancels(self, user):
        done = Deferred.fromCoroutine(
            self.service.wiring.operator.cancel_alert("alice", AlertKey(user, OPS), False)
        )
        self.advance()
        return done

    def test_an_operator_cancels_in_the_radios_name(self):
        done, request = self.operator_cancels(ENGINE), self.peer.take("MESSAGE")
        self.peer.respond(request)
        self.assertHas(request.info, calling_user=ENGINE, originated_by=None)
        self.assertEqual((self.successResultOf(done).accepted, self.alerts()), (True, []))

    def test_the_alert_of_the_peers_own_user_is_not_asked_about(self):
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        self.assertIn("only its sender", self.successResultOf(self.operator_cancels(MEDIC)).reason)
        self.assertEqual((len(self.alerts()), self.peer.inbox), (2, []))


class AlertBesideCallTests(Habits, GroupCase):
    """VectorCore accepts an emergency call, and tells nobody of the alert in it."""

    def setUp(self):
        super().setUp()
        self.with_peer(dialect={"reads_alerts_in_calls": False, "confirms_cancellation": False})
        self.radio.send("emergency", 1, talkgroup=202, alert=True, lat=48, lon=2)
        self.message = self.peer.take("MESSAGE")
        self.leg = self.peer.pick_up()

    def test_the_calls_answer_does_not_acknowledge_the_alert(self):
        self.assertEqual(self.message.indicators, {"alert": True})
        self.assertEqual((self.alerts(), self.radio.result("emergency")), ([(CHIEF, OPS, "MEA 2")], None))
        self.peer.respond(self.message)
        self.assertHas(self.radio.result("emergency"), ok=True, alert=None)

    def test_a_refused_alert_is_reported(self):
        self.peer.respond(self.message, 403)
        self.assertHas(self.radio.result("emergency"), ok=True, alert=False)

    def test_the_alert_is_cancelled_by_itself(self):
        self.peer.respond(self.message)
        self.radio.send("emergency_cancel", 1, talkgroup=202, alert=True)
        [cancel] = self.leg.reinvites
        self.assertEqual(cancel.indicators, {"emergency": False})
        self.leg.accept(cancel)
        self.assertEqual(len(self.alerts()), 1)
        self.peer.respond(self.peer.take("MESSAGE"))
        self.assertHas(self.radio.result("emergency_cancel"), ok=True, alert=None)
        self.assertEqual(self.alerts(), [])


class McopTests(Habits, GroupCase):
    def test_a_private_call_names_the_called_party(self):
        self.radio.send("call", 4, to=91, emergency=True)
        self.assertHas(self.peer.take("INVITE").info, called_party=DISPATCH, emergency=True)

    def test_a_change_of_priority_repeats_our_offer(self):
        dispatch, _ = self.call_with_both()
        self.radio.send("emergency", 4, talkgroup=101)
        self.assertEqual([each.sdp for each in dispatch.reinvites], [dispatch.invite.sdp])

    def test_the_talker_gets_its_revoke_first_and_then_our_answer_again(self):
        self.peer.takes_calls()
        medic = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING)
        revoked = []
        self.peer.rules.insert(
            0,
            lambda request: (
                request.method == "INVITE"
                and request.call_id == medic.dialog.call_id
                and revoked.append(len(medic.floor_messages(FloorRevoke)))
            ),
        )
        self.radio.send("talk", 4, talkgroup=101, emergency=True)
        self.assertEqual((revoked, medic.reinvites[0].sdp), ([1], medic.invite.response.sdp))

    def test_a_deny_and_a_queue_position_have_no_indicator(self):
        self.peer.takes_calls()
        plain, queueing = self.peer.calls_group(MEDIC, FIRE, floor_control=""), self.peer.legs[DISPATCH]
        self.radio.send("talk", 4, talkgroup=101)
        for leg, kind in ((plain, FloorDeny), (queueing, QueuePositionInfo)):
            leg.floor(FloorRequest())
            self.assertEqual([each.indicator for each in leg.floor_messages(kind)], [None])

    def test_the_preset_leaves_out_the_alias_in_calls_that_are_up(self):
        dispatch, _ = self.call_with_both()
        self.with_peer(dialect={"like": "mcop"})
        self.radio.send("talk", 4, talkgroup=101)
        self.assertEqual([bool(each.alias) for each in dispatch.floor_messages(FloorTaken)], [True, False])


class OpenMcxTests(Habits, GroupCase):
    def floor_ssrc(self, message):
        return int(re.search(r"a=fmtp:MCPTT .*mc_floor_ssrc=(\d+)", message.sdp)[1])

    def test_an_offer_has_one_codec_and_a_floor_ssrc(self):
        need_amr_wb()
        self.with_peer(dialect={"like": "openmcx"})
        self.radio.send("talk", 4, talkgroup=202)
        invite = self.peer.take("INVITE")
        self.assertEqual(re.findall(r"m=audio \d+ RTP/AVP (.*)\r", invite.sdp), ["97"])
        self.assertTrue(self.floor_ssrc(invite))

    def test_any_peer_that_offers_a_floor_ssrc_is_answered_with_one(self):
        leg = self.peer.calls_group(MEDIC, FIRE, floor_control="mc_floor_ssrc=77")
        leg.floor(FloorRequest())
        self.assertNotIn(self.floor_ssrc(leg.invite.response), (0, 77))
        self.assertEqual({each[4:8] for each in leg.floor_socket.datagrams}, {(77).to_bytes(4)})


class SdpTests(GroupCase):
    def changed(self, leg, old, new):
        return wire.SDP, re.sub(old, new, leg.sdp()[1], flags=re.DOTALL)

    def answering(self, old, new):
        """MEDIC's leg in a call that a radio has started."""
        self.patch(
            Leg,
            "sdp",
            lambda leg, _=None, sdp=Leg.sdp: (wire.SDP, re.sub(old, new, sdp(leg)[1], flags=re.DOTALL)),
        )
        return self.call_with_both()[1]

    def offer(self, leg, part):
        exchange = leg.dialog.request("INVITE", [part], [self.peer.contact()])
        leg.dialog.acknowledge(exchange)
        return exchange.status

    def assertSpeaksBothWays(self, leg):
        before = len(leg.heard)
        leg.speak(as_g711(words(5)))
        self.advance(5)
        self.say(4, 101, words(3))
        self.advance(0.5)
        self.assertEqual((len(self.radio.heard), len(leg.heard) - before, leg.released), (5, 3, False))

    def test_an_answer_that_declines_the_floor_without_a_format(self):
        self.assertSpeaksBothWays(self.answering("m=application.*", "m=application 0 udp\r\n"))

    def test_an_answer_that_declines_the_speech(self):
        medic = self.answering(r"m=audio \d+", "m=audio 0")
        self.radio.send("emergency", 4, talkgroup=101)
        self.assertEqual(
            (medic.released, medic.heard, medic.reinvites[0].info["emergency"]), (False, [], True)
        )

    def test_an_emergency_call_that_offers_optional_srtp(self):
        leg = Leg(self.peer)
        offer = self.changed(
            leg, "m=application", "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:QQ==\r\nm=application"
        )
        info = wire.info(request_uri=FIRE, calling_user=MEDIC, emergency=True)
        leg.invite = self.peer.request("INVITE", CONTROLLING, [offer, info], [self.peer.contact()])
        leg.confirm().floor(FloorRequest())
        leg.speak(as_g711(words(5)))
        self.advance(0.2)
        self.assertEqual(len(self.radio.heard), 5)

    def test_speech_that_is_removed_and_brought_back(self):
        _, medic = self.call_with_both()
        for part, heard in ((self.changed(medic, r"m=audio \d+", "m=audio 0"), 2), (medic.sdp(), 5)):
            self.assertEqual(self.offer(medic, part), 200)
            self.say(4, 101, words(3))
            self.advance(0.5)
            self.assertEqual(len(medic.heard), heard)

    def test_floor_control_that_is_removed_and_brought_back(self):
        _, medic = self.call_with_both()
        self.assertEqual(self.offer(medic, self.changed(medic, r"m=application \d+", "m=application 0")), 200)
        self.assertSpeaksBothWays(medic)
        self.offer(medic, medic.sdp())
        medic.floor(FloorRequest())
        self.assertTrue(medic.floor_messages(FloorGranted))

    def test_floor_control_that_is_removed_from_a_private_call(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("call", 4, to=91))
        leg = self.peer.legs[DISPATCH]
        self.offer(leg, self.changed(leg, r"m=application \d+", "m=application 0"))
        leg.speak(as_g711(words(5)))
        self.advance(0.3)
        self.assertEqual(len(self.radio.heard), 5)

    def test_a_host_name_for_an_address(self):
        self.network.names["media.example"] = PEER
        medic = self.answering(f"c=IN IP4 {PEER}", "c=IN IP4 media.example")
        medic.floor(FloorRequest())
        self.assertSpeaksBothWays(medic)
        self.assertEqual(medic.heard[:2], as_g711(words(2)))

    def test_one_that_has_no_address_is_learnt_from_the_peers_packets(self):
        medic = self.answering(f"c=IN IP4 {PEER}", "c=IN IP4 nowhere.example")
        self.assertEqual(medic.heard, [])
        medic.floor(FloorRequest())
        self.assertSpeaksBothWays(medic)

    def test_one_that_leads_to_our_own_address_is_sent_nothing(self):
        self.network.names["media.example"] = "10.0.0.1"
        medic = self.answering(f"c=IN IP4 {PEER}", "c=IN IP4 media.example")
        self.assertEqual([each for each in self.network.sent if each.destination[1] == medic.port], [])
        self.assertFalse(medic.released)
