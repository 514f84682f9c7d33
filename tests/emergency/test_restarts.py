"""Peers and clients that have forgotten (rule 23), and copies of a request (rule 24)."""

from tests.affiliation.test_publishing import Owner
from tests.emergency.cases import AlertCase
from tests.sip.support import StreamAgent
from tests.support import wire
from tests.support.mcptt import CONTROLLING
from tests.support.world import DISPATCH, ENGINE, FIRE, IWF, MEDIC, NURSE, OPS, PEER


class ControllerTests(AlertCase):
    def configure(self, config):
        config["peers"]["county"]["affiliation"] = "per-user"

    def setUp(self):
        super().setUp()
        self.owner = Owner(self.peer)
        for unit in (4, 1):
            self.assertOk(self.radio.ask("affiliate", unit, talkgroup=202))
        self.raise_alert(lat=1, lon=2)

    def test_one_that_has_lost_our_affiliations_gets_the_alert_again_and_once(self):
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        self.advance(100)
        self.assertEqual(self.peer.inbox, [])
        self.owner.forget()
        self.advance(30)
        [again] = self.peer.take_all("MESSAGE")
        self.assertHas(again.info, calling_user=ENGINE, alert=True)
        self.assertHas(self.status.alerts()[0], delivery="pending", told=[])
        self.assertHas(self.status.alerts()[1], user=MEDIC, delivery="doubtful")
        self.peer.respond(again)
        self.advance(100)
        self.assertEqual((self.status.alerts()[0]["delivery"], self.peer.inbox), ("accepted", []))

    def test_and_our_radios_emergency(self):
        self.radio.send("emergency", 4, talkgroup=202)
        self.peer.pick_up().bye()
        self.owner.forget()
        self.advance(30)
        self.assertHas(self.peer.take("INVITE").info, calling_user=ENGINE, emergency=True)


class StaticAffiliationTests(AlertCase):
    def test_a_peer_that_is_back_from_an_outage_gets_the_alert_again(self):
        self.raise_alert()
        self.peer.probe_status = None
        self.advance(100)
        self.assertEqual(self.peer.inbox, [])
        self.peer.probe_status = 200
        self.advance(10)
        self.assertHas(self.peer.take("MESSAGE").info, calling_user=ENGINE, alert=True)


class ClientTests(AlertCase):
    def test_a_second_or_a_replacement_client_is_a_late_affiliate(self):
        sent = self.peer.accepts("MESSAGE")
        self.peer.publishes(NURSE, FIRE, "desk")
        self.radio.send("alert", 4, talkgroup=101)
        for clients, expected in ((["desk"], 1), (["desk", "phone"], 2), (["phone"], 2), (["tablet"], 3)):
            self.peer.publishes(NURSE, FIRE, *clients)
            self.assertEqual([each.info["request_uri"] for each in sent].count(NURSE), expected)


class CopyTests(AlertCase):
    def test_over_tcp_a_copy_of_a_cancellation_does_not_clear_the_next_alert(self):
        self.peer.accepts("MESSAGE")
        stream = StreamAgent(self.network, PEER, 5062, (IWF, 5060))
        self.radio.send("alert", 4, talkgroup=101)
        body = wire.info(request_uri=FIRE, calling_user=DISPATCH, alert=False, originated_by=ENGINE)
        cancellation = stream.request("MESSAGE", CONTROLLING, [body], wire.accept_contact())
        self.assertEqual((cancellation.status, self.alerts()), (200, []))
        self.radio.send("alert", 4, talkgroup=101)
        self.advance(31)
        for copy in (cancellation.data, cancellation.data.replace(b"branch=z9hG4bK", b"branch=z9hG4bKx")):
            stream.send(copy)
            self.assertEqual(self.alerts(), [(ENGINE, FIRE, "MEA 3")])
