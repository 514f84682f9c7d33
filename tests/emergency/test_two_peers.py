"""One peer can do nothing to another's emergencies, and cannot use up the room for them."""

from iwf.emergency import refusals, state
from tests.emergency.two_peers import BOB, TwoPeersCase
from tests.support import wire
from tests.support.mcptt import CONTROLLING, PARTICIPATING
from tests.support.world import DISPATCH, ENGINE, FIRE, IWF, MEDIC, NURSE, OPS, PEER

TYPO = "sip:typo@lmr.example.org"


class NamedGroupTests(TwoPeersCase):
    def test_a_call_to_our_group_is_about_no_other(self):
        self.other.calls_group(BOB, FIRE, calling_group=OPS, emergency=True, alert=True)
        self.other.calls_group(BOB, FIRE, calling_group="sip:g@nowhere.example", emergency=True, codec="GSM")
        self.assertEqual(self.alerts(), [(BOB, FIRE, "MEA 3")])
        self.assertEqual(self.service.wiring.emergency_state.groups_with_priority(), [FIRE])

    def test_nor_is_a_later_request_or_a_message(self):
        self.other.publishes(BOB, FIRE, "urn:uuid:1")
        leg = self.other.calls_group(BOB, FIRE, calling_group=OPS)
        named = {"calling_group": OPS, "request_uri": OPS, "calling_user": MEDIC, "emergency": True}
        leg.reinvite(**named, alert=True)
        for method in ("UPDATE", "INFO"):
            leg.dialog.request(method, [wire.info(**named, alert=True)])
        self.other.asks(BOB, FIRE, calling_group=OPS, alert=True)
        self.assertEqual(self.other.notifies(ENGINE, OPS, BOB, alert=True).status, 403)
        self.assertEqual(self.alerts(), [(BOB, FIRE, "MEA 3")])
        self.assertEqual(self.service.wiring.emergency_state.groups_with_priority(), [FIRE])


class PrivateAlertTests(TwoPeersCase):
    def setUp(self):
        super().setUp()
        self.peer.takes_calls()
        self.radio.send("call", 4, to=91, emergency=True, alert=True)
        self.advance(1)

    def test_a_message_ends_no_alert_or_emergency_with_someone_else(self):
        names = {"request_uri": ENGINE, "calling_user": BOB, "emergency": False}
        self.other.message(PARTICIPATING, **names, originated_by=ENGINE, alert=False)
        self.assertEqual((self.heard(), self.alerts()), ([], [(ENGINE, None, "MPEA 3")]))
        for alert in (True, False):
            self.other.message(PARTICIPATING, **names, alert=alert)
        self.assertEqual(self.heard(), ["alert", "alert_cancel"])

    def test_nor_does_another_call(self):
        leg = self.other.calls_radio(BOB, ENGINE)
        self.radio.lines.clear()
        leg.reinvite(calling_user=DISPATCH, originated_by=ENGINE, emergency=False, alert=False)
        leg.reinvite(peril=False)
        self.assertEqual((self.heard(), self.alerts()), ([], [(ENGINE, None, "MPEA 3")]))


class TurnedAwayTests(TwoPeersCase):
    def forge(self, sender):
        """In each of the ways that are refused before the sender is checked."""
        place = wire.location(3000000, 100)
        self.other.asks(sender, TYPO, place, alert=True)
        self.other.calls_group(sender, FIRE, place, emergency=True)
        kind, body = wire.info(request_uri=FIRE, calling_user=sender, alert=True)
        self.other.request("MESSAGE", CONTROLLING, [(kind, body[:-9]), place], wire.accept_contact())

    def test_a_malformed_alarm_counts_as_its_senders_whomever_it_names(self):
        self.other.asks(MEDIC, FIRE, *[("text/plain", "x")] * 40, alert=True)
        self.assertEqual(
            [entry.peer for entry in self.service.wiring.emergency_state.refusals.values()], ["other"]
        )

    def test_another_peer_neither_overwrites_nor_evicts_an_alarm(self):
        self.patch(refusals, "MAX_REFUSED_ALARMS", 3)
        self.radio.send("alert", 4, talkgroup=999)
        self.peer.asks(MEDIC, TYPO, wire.location(1000000, 2000000), alert=True)
        self.peer.calls_group(MEDIC, FIRE, wire.location(1000000, 2000000), peril=True)
        genuine = self.refused_alarms()
        self.forge(MEDIC)
        self.crash()
        for sender in (NURSE, DISPATCH):
            self.forge(sender)
        rows = self.refused_alarms()
        self.assertEqual((rows[:3], len(rows)), (genuine, 6))
        self.assertIn("sent by the peer other", rows[-1]["reason"])


class FullRecordTests(TwoPeersCase):
    def setUp(self):
        super().setUp()
        self.patch(state, "MAX_ALERTS", 1)

    def alert_privately(self, peer, sender, alert=True):
        return peer.message(PARTICIPATING, request_uri=ENGINE, calling_user=sender, alert=alert).status

    def test_each_peer_has_its_own_room(self):
        self.assertEqual(self.alert_privately(self.other, BOB), 200)
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=True).status, 200)
        self.assertEqual([user for user, _, _ in self.alerts()], [BOB, MEDIC])

    def test_what_is_not_recorded_is_not_acknowledged(self):
        self.alert_privately(self.peer, DISPATCH)
        self.crash()
        statuses = [
            self.peer.asks(MEDIC, FIRE, alert=True).status,
            self.peer.notifies(ENGINE, OPS, MEDIC, alert=True).status,
            self.alert_privately(self.peer, MEDIC),
        ]
        calls = [
            self.peer.calls_group(MEDIC, FIRE, emergency=True, alert=True),
            self.peer.calls_radio(MEDIC, ENGINE, emergency=True, alert=True),
        ]
        self.assertEqual((statuses, [leg.invite.response.warning for leg in calls]), ([500] * 3, [149] * 2))
        self.alert_privately(self.peer, DISPATCH, alert=False)
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=True).status, 200)


class OverloadTests(TwoPeersCase):
    def configure(self, config):
        super().configure(config)
        config["limits"] = {"transactions": 50}

    def test_a_peer_that_fills_the_table_with_alerts_does_not_keep_out_anothers(self):
        statuses = [self.other.asks(BOB, FIRE, alert=False).status for _ in range(51)]
        self.assertEqual((statuses.count(503), self.peer.asks(MEDIC, FIRE, alert=True).status), (1, 200))

    def test_nor_does_a_silent_one_that_has_many_pending(self):
        self.affiliate_others(30)
        self.network.partition(IWF, "10.0.0.9")
        self.advance(33)
        for unit in (1, 4):
            self.radio.ask("alert", unit, talkgroup=101)
        self.peer.inbox.clear()
        self.radio.send("alert", 4, talkgroup=202)
        self.assertEqual(self.peer.take("MESSAGE").info["request_uri"], OPS)

    def test_long_requests_take_more_of_the_table(self):
        padding = [("Subject", "x" * 33_000)]
        statuses = [self.other.request("MESSAGE", CONTROLLING, headers=padding).status for _ in range(9)]
        self.assertEqual((statuses.count(503), statuses[-1]), (1, 503))


class MediaTests(TwoPeersCase):
    def offer(self, host, port):
        sdp = (
            f"v=0\r\no=- 1 1 IN IP4 {host}\r\ns=-\r\nc=IN IP4 {host}\r\nt=0 0\r\nm=audio {port} RTP/AVP 0\r\n"
        )
        names = {"session_type": "prearranged", "request_uri": FIRE, "calling_user": BOB}
        parts = [("application/sdp", sdp.encode()), wire.info(**names)]
        return self.other.request(
            "INVITE", CONTROLLING, parts, [self.other.contact(), *wire.accept_contact()]
        ).status

    def test_a_peer_cannot_aim_speech_at_another_peer_or_at_us(self):
        self.other.publishes(BOB, FIRE, "urn:uuid:1")
        statuses = [
            self.offer(*each)
            for each in ((PEER, 6000), (IWF, 40000), ("127.0.0.1", 34001), ("10.0.0.77", 6000))
        ]
        self.assertEqual(statuses, [488, 488, 488, 200])
