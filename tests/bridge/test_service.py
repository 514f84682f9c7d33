"""From a call's packets to MCPTT and back, through the whole service; and the keys."""

from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

from iwf.config import ConfigError, loads
from iwf.model.floor import FloorRelease
from tests.analog import test_delivery
from tests.analog.test_service import CODED, SPEECH
from tests.analog.tones import ALARM, silence
from tests.analog.world import GRANTING, RADIO
from tests.bridge.case import PASSWORD
from tests.bridge.phone import Phone
from tests.bridge.world import BridgedCase
from tests.support.world import DISPATCH, FIRE, MEDIC


class CrossingTests(BridgedCase):
    def setUp(self):
        super().setUp()
        self.peer.takes_calls()
        self.alerted = self.peer.accepts("MESSAGE")

    def test_a_radios_emergency_reaches_the_dispatcher_and_is_acknowledged(self):
        self.gateway.talk(SPEECH, 5004, emergency=True)
        self.advance(2)
        leg = self.peer.legs[DISPATCH]
        self.assertHas(leg.invite.info, calling_user=RADIO, emergency=True)
        self.assertEqual((self.alerts(), leg.heard[-25:]), ([(RADIO, FIRE, "MEA 3")], CODED))
        self.assertEqual(self.gateway.acknowledged, [5004])

    def test_a_members_speech_goes_out_whole(self):
        medic = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING)
        medic.speak(CODED)
        medic.floor(FloorRelease())
        self.advance(1)
        self.assertEqual(self.gateway.speech, SPEECH)


class DeliveryTests(test_delivery.Delivery, BridgedCase):
    def reconnect(self):
        self.gateway.phone.dial()

    def test_it_waits_for_a_gateway_to_call(self):
        self.gateway.phone.hang_up()
        self.alert()
        self.assertEqual(self.delivery(6), "pending")
        self.reconnect()
        self.assertEqual((self.delivery(1), self.gateway.messages), ("accepted", [(ALARM, 4)]))

    def test_a_gateway_that_has_just_vanished_does_not_have_it(self):
        self.gateway.phone.vanish()
        self.alert()
        self.assertEqual([self.delivery(seconds) for seconds in (2, 10)], ["pending"] * 2)
        self.gateway = self.gateway_type(self.network)
        self.assertEqual((self.delivery(1), self.gateway.messages), ("accepted", [(ALARM, 4)]))

    def test_the_rtp_of_a_gateway_shows_that_it_was_there(self):
        self.alert()
        self.gateway.play(silence(40))
        self.assertEqual((self.delivery(0), self.gateway.phone.dialog.received("INVITE")), ("accepted", []))

    def test_a_burst_that_a_hold_has_cut_is_not_delivered_and_is_sent_again(self):
        self.alert()
        self.advance(0.3)
        self.gateway.phone.reinvite(direction="inactive")
        self.assertEqual(self.delivery(2), "pending")
        self.gateway.phone.reinvite(direction="sendrecv")
        self.assertEqual((self.delivery(1), self.gateway.messages), ("accepted", [(ALARM, 4)]))

    def test_a_phone_does_not_stand_in_for_a_gateway(self):
        self.change(callers={"ann": {"password": PASSWORD, "role": "phone"}})
        ann = Phone(self.network, "10.0.0.21")
        ann.log_in("ann", PASSWORD)
        self.alert()
        self.assertEqual((self.delivery(2), ann.audio.speech), ("pending", []))
        self.reconnect()
        self.assertEqual((self.delivery(4), ann.audio.speech), ("accepted", []))

    def test_with_phones_alone_it_is_not_carried(self):
        self.change(trust=[], callers={"ann": {"password": PASSWORD, "role": "phone"}})
        self.gateway.phone.log_in("ann", PASSWORD)
        self.alert()
        self.assertEqual(self.delivery(1), "not-carried")


class ConfigurationTests(SynchronousTestCase):
    def load(self, keys, host="127.0.0.1"):
        text = "domain: lmr.example.org\nsip: {listen: 'udp://127.0.0.1:5060'}\n"
        text += f"adapters: {{bridge: {{type: sip, listen: 'udp://{host}:5066', talkgroup: 1, {keys}}}}}"
        return loads(text, Path("iwf.yaml"), BridgedCase.plugins).adapters["bridge"].settings

    def test_loopback_is_trusted_only_until_somebody_is_named(self):
        self.assertEqual([self.load("").trusts(each) for each in ("127.0.0.1", "10.0.0.7")], [True, False])
        for keys in ("trust: 10.0.0.0/24", f"callers: {{a: {{password: {PASSWORD}, role: phone}}}}"):
            self.assertFalse(self.load(keys).trusts("127.0.0.1"))

    def test_no_password_is_shown(self):
        keys = f"callers: {{a: {{password: {PASSWORD}, role: phone}}}}, call: 'sip:b', "
        self.assertNotIn(PASSWORD, repr(self.load(keys + f"login: {{user: a, password: {PASSWORD}}}")))

    def test_the_units_of_callers_who_talk_need_users(self):
        caller = f"{{password: {PASSWORD}, unit: %d, role: %s}}"
        settings = self.load(f"callers: {{a: {caller % (5, 'phone')}, b: {caller % (6, 'listener')}}}")
        self.assertEqual(list(BridgedCase.plugins["sip"].needs(settings).units), [5])

    def test_keys_that_cannot_work_or_are_not_safe_are_refused(self):
        for keys, host, complaint in (
            ("", "10.0.0.1", "needs trust, callers or call"),
            ("trust: 10.0.0.7", "0.0.0.0", "needs advertise"),
            ("trust: 10.0.0.7", "bridge.test", "IP address"),
            ("callers: {a: {password: short, role: phone}}", "10.0.0.1", "12 characters"),
            (f"callers: {{a: {{password: {PASSWORD}}}}}", "10.0.0.1", "role"),
            ("call: 'sips:a@10.0.0.7'", "10.0.0.1", "SIP URI for UDP"),
            ("call: 'sip:a@10.0.0.7;transport=tcp'", "10.0.0.1", "SIP URI for UDP"),
            ("call: 'sip:a:b@10.0.0.7'", "10.0.0.1", "must not hold a password"),
            ("login: {user: a, password: b}", "127.0.0.1", "needs call"),
            ("ports: 5001-5015", "127.0.0.1", "8 even ports"),
            ("digest: []", "127.0.0.1", "at least one"),
        ):
            self.assertIn(complaint, str(self.assertRaises(ConfigError, self.load, keys, host)))
