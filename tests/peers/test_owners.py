"""A trusted peer that knows every identifier of another's session still cannot touch it."""

from iwf.model.floor import FloorGranted, FloorRequest
from tests.emergency.cases import AlertCase
from tests.support import wire
from tests.support.agent import Dialog
from tests.support.mcptt import FOREVER, Leg, McpttSystem
from tests.support.world import ENGINE, FIRE, IWF, MEDIC, OPS

STATE = "10.0.0.4"


class OwnerTests(AlertCase):
    def configure(self, config):
        hop = f"udp://{STATE}:5060"
        config["peers"]["state"] = {"domains": "state.example.net", "next_hop": hop, "affiliation": "static"}

    def setUp(self):
        super().setUp()
        self.state = McpttSystem(self.network, STATE, 5060, (IWF, 5060))

    def stolen(self, dialog):
        return Dialog(self.state, dialog.local, dialog.remote, dialog.call_id, dialog.target, dialog.cseq)

    def test_requests_in_a_call(self):
        leg = self.peer.calls_radio(MEDIC, ENGINE, emergency=True)
        for method in ("INVITE", "UPDATE", "INFO", "BYE"):
            exchange = self.stolen(leg.dialog).request(method, [leg.sdp(), wire.info(emergency=False)])
            self.assertEqual(exchange.status, 481)
        self.assertEqual(self.calls(), [("MEPP 2", "MEPC 1")])
        self.assertEqual(self.service.wiring.router.endpoint.refused, {"not_owner": 4})
        self.assertEqual(leg.bye().status, 200)

    def test_the_owners_next_request_cannot_be_forestalled(self):
        leg = self.peer.calls_radio(MEDIC, ENGINE, emergency=True)
        thief = self.stolen(leg.dialog)
        thief.remote = thief.remote.partition(";tag")[0]
        thief.request("BYE")
        self.assertEqual(leg.bye().status, 200)

    def test_cancel_and_a_repeat_that_would_draw_the_answer_away(self):
        invite = self.peer.calls_radio(MEDIC, ENGINE, headers=[("Answer-Mode", "Manual")]).invite
        copied = {name: invite.headers[name] for name in ("Via", "From", "To", "Call-ID")}
        self.assertEqual(self.state.start("CANCEL", invite.uri, {**copied, "CSeq": "1 CANCEL"}).status, 481)
        self.state.send(invite.data)
        self.radio.ask("answer", 4, to=92)
        self.assertEqual(invite.status, 200)
        self.assertNotIn(200, [each.status for each in self.state.wire])

    def test_ack(self):
        leg = self.peer.calls_radio(MEDIC, ENGINE, emergency=True)
        change = leg.reinvite(acknowledge=False)
        self.stolen(leg.dialog).acknowledge(change)
        self.advance(0.5)
        self.assertEqual([each.status for each in change.responses], [200, 200])

    def test_responses(self):
        message = self.alert()
        for status in (200, 403):
            self.state.respond(message, status)
        self.assertEqual((self.alerts(), self.radio.result("alert")), ([(ENGINE, OPS, "MEA 2")], None))

    def test_notify(self):
        self.restart(lambda config: config["peers"]["county"].update(affiliation="per-user"))
        self.peer.accepts("PUBLISH")
        self.radio.send("affiliate", 4, talkgroup=202)
        dialog = Dialog.answering(self.peer, self.peer.take("SUBSCRIBE"))
        headers = [("Event", "presence"), ("Subscription-State", "terminated")]
        self.assertEqual(self.stolen(dialog).request("NOTIFY", headers=headers).status, 481)
        self.assertEqual(dialog.request("NOTIFY", headers=headers).status, 200)

    def test_a_subscription_to_us(self):
        dialog = Dialog.calling(self.peer.subscribes(MEDIC, FIRE))
        for asker, status in ((self.stolen(dialog), 481), (dialog, 200)):
            refresh = asker.request("SUBSCRIBE", headers=[("Event", "presence"), ("Expires", FOREVER)])
            self.assertEqual(refresh.status, status)

    def test_a_contact_does_not_lead_to_another_peer(self):
        leg = self.peer.calls_radio(MEDIC, ENGINE, emergency=True)
        leg.dialog.acknowledge(leg.dialog.request("INVITE", [leg.sdp()], [self.state.contact()]))
        self.radio.ask("hangup", 4, to=92)
        self.assertEqual((leg.released, self.state.wire), (True, []))

    def test_floor_and_speech(self):
        leg, thief = self.peer.calls_group(MEDIC, FIRE), Leg(self.state)
        thief.far = leg.far
        thief.floor(FloorRequest())
        self.assertEqual(leg.floor_messages(FloorGranted) + thief.floor_messages(), [])
        leg.floor(FloorRequest())
        for talker, is_heard in ((thief, False), (leg, True)):
            talker.speak([bytes(160)] * 10)
            self.assertEqual(bool(self.radio.heard), is_heard)
