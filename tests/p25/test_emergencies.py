"""Emergencies through the whole service, between the hub's wire and an MCPTT system."""

from iwf.adapter import Keying
from iwf.model.floor import FloorRelease, FloorTaken
from tests.group.case import as_g711
from tests.p25.cases import GRANTING, RADIO, ServiceCase, as_payloads, said
from tests.support.world import DISPATCH, FIRE, MEDIC, OPS, STRANGER


class AlarmTests(ServiceCase):
    def alarm(self):
        self.hub.alarm(5001, 1002)
        self.advance()
        return self.peer.take("MESSAGE")

    def test_one_alert_acknowledged_only_once_accepted(self):
        messages = self.peer.accepts("MESSAGE", status=100)
        for _ in range(3):
            self.hub.alarm(5001, 1002)
            self.advance(0.1)
        [message] = messages
        self.assertHas(message.info, alert=True, request_uri=OPS, calling_user=RADIO)
        self.assertEqual((self.hub.acknowledged, self.hub.alerts), ([], []))
        self.peer.respond(message)
        self.assertEqual(self.hub.acknowledged, [5001])
        self.hub.alarm(5001, 1002)
        self.advance()
        self.assertEqual((self.hub.acknowledged, len(messages)), ([5001, 5001], 1))

    def test_a_refused_alert_is_not_acknowledged(self):
        self.peer.respond(self.alarm(), 403)
        self.advance(5)
        self.assertEqual(self.hub.acknowledged, [])

    def test_on_no_mapped_talkgroup_operators_see_it_and_it_is_not_acknowledged(self):
        self.hub.alarm(5001, 9)
        self.hub.alarm(5002, 0)
        self.advance(1)
        seen = sorted((row["unit"], row["talkgroup"]) for row in self.status.undelivered())
        self.assertEqual((seen, self.hub.acknowledged), ([(5001, 9), (5002, 0)], []))

    def test_a_cancel_is_acknowledged_only_once_confirmed(self):
        alert = self.alarm()
        self.peer.respond(alert)
        self.peer.confirms(alert, alert=True)
        self.hub.cancel(5001, 1002)
        self.advance()
        cancel = self.peer.take("MESSAGE")
        self.peer.respond(cancel)
        self.advance(1)
        self.assertEqual((cancel.info["alert"], self.hub.cancels_acknowledged), (False, []))
        self.peer.confirms(cancel, alert=False)
        self.assertEqual((self.hub.cancels_acknowledged, self.alerts()), ([5001], []))

    def test_an_mcptt_alert_waits_for_the_hub(self):
        self.peer.accepts("MESSAGE")
        self.hub.close()
        self.advance()
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.assertEqual(self.hub.alerts, [])
        self.advance(3)
        self.assertEqual(self.hub.alerts, [(92, 1001)])


class EmergencyCallTests(ServiceCase):
    def setUp(self):
        super().setUp()
        self.messages = self.peer.accepts("MESSAGE")
        self.peer.takes_calls(floor_control=GRANTING)

    def call(self, frames, unit=5001, talkgroup=1002, **kind):
        self.hub.talk(unit, talkgroup, frames, emergency=True, **kind)
        self.advance(1.5)
        return self.peer.legs[OPS if talkgroup == 1002 else DISPATCH]

    def test_it_becomes_an_emergency_group_call_and_raises_the_alert(self):
        frames, payloads = said(27)
        leg = self.call(frames)
        self.assertHas(leg.invite.info, emergency=True, calling_user=RADIO)
        self.assertEqual((leg.invite["Resource-Priority"], leg.heard), ("mcpttp.15", payloads))
        self.assertEqual([each.info["alert"] for each in self.messages], [True])
        self.assertEqual(self.alerts(), [(RADIO, OPS, "MEA 3")])

    def test_the_alert_can_be_switched_off(self):
        self.change(alert_on_emergency=False)
        self.assertHas(self.call(said(9)[0]).invite.info, emergency=True)
        self.assertEqual((self.messages, self.alerts()), ([], []))

    def test_from_a_radio_with_no_id(self):
        self.change(fallback_user=STRANGER)
        self.assertHas(self.call(said(9)[0], unit=0).invite.info, emergency=True, calling_user=STRANGER)

    def test_an_encrypted_one_crosses_without_speech(self):
        leg = self.call(said(90)[0], talkgroup=1001, encrypted=True)
        self.assertHas(self.status.calls()[0], talker=RADIO, no_audio="the call is encrypted")
        self.assertHas(leg.invite.info, emergency=True, calling_user=RADIO)
        self.assertEqual(leg.floor_messages(FloorTaken)[0].user, RADIO)
        self.assertEqual(set(leg.heard), set(as_g711([bytes(320)])))
        self.assertEqual([row[:2] for row in self.alerts()], [(RADIO, FIRE)])

    def test_a_private_one_that_is_not_for_us_is_seen_by_operators_and_by_no_peer(self):
        for unit, to in ((5001, 888888), (5002, 5003)):
            self.hub.talk(unit, None, said(45)[0], to=to, emergency=True)
        self.advance(2)
        self.assertEqual(
            sorted((row["unit"], row["reason"]) for row in self.status.undelivered()),
            [
                (5001, "a private call for help to unit 888888, which is unknown"),
                (5002, "a private call for help to unit 5003, which stays within its radio system"),
            ],
        )
        self.assertEqual((self.messages, self.alerts(), self.status.calls()), ([], [], []))

    def test_from_mcptt(self):
        payloads = said(20)[1]
        leg = self.peer.calls_group(
            MEDIC, FIRE, floor_control=GRANTING, emergency=True, headers=[("Resource-Priority", "mcpttp.15")]
        )
        leg.speak(payloads)
        leg.floor(FloorRelease())
        self.advance(1)
        [heard] = self.hub.heard
        expected = (Keying(unit=92, talkgroup=1001, emergency=True), payloads, True)
        self.assertEqual((heard.keying, as_payloads(heard), heard.terminated), expected)


class WithoutAVocoderTests(ServiceCase):
    vocoders = {}

    def test_an_emergency_call_still_crosses(self):
        self.peer.accepts("MESSAGE")
        self.peer.takes_calls(floor_control=GRANTING)
        self.hub.talk(5001, 1002, said(18)[0], emergency=True)
        self.advance(1)
        self.assertHas(self.peer.legs[OPS].invite.info, emergency=True)
        self.assertEqual(self.alerts(), [(RADIO, OPS, "MEA 3")])
