"""From a gateway's packets to MCPTT and back, through the whole service."""

from itertools import groupby
from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import G711
from iwf.config import ConfigError, loads
from iwf.model.floor import FloorIdle, FloorRelease, FloorRequest, FloorTaken
from tests.analog.gateway import RtpGateway, UsrpGateway
from tests.analog.tones import ALARM, LEADING_ID, TRAILING_ID, burst, silence
from tests.analog.world import GRANTING, RADIO, ChannelCase
from tests.group.case import EMERGENCY, as_g711
from tests.support.speech import vowel
from tests.support.world import DISPATCH, FIRE, MEDIC, OPS, STRANGER

# Already on the levels of G.711, and without its two codes for zero, so that it crosses unchanged.
CODED = [payload.replace(b"\x7f", b"\xff") for payload in as_g711(vowel(25))]
SPEECH = [G711.PCMU.expand(payload).tobytes() for payload in CODED]


class AtThePeer:
    home = OPS

    def test_an_alarm_is_one_alert_and_is_acknowledged_only_once_that_is_accepted(self):
        for _ in range(2):
            self.gateway.alarm(5004)
            self.advance(1)
        [alert] = self.peer.inbox
        self.assertHas(alert.info, request_uri=OPS, calling_user=RADIO, alert=True)
        self.assertEqual(self.gateway.datagrams, [])
        self.peer.respond(alert, 202)
        self.advance(1)
        self.assertEqual((self.gateway.acknowledged, self.alerts()), ([5004], [(RADIO, OPS, "MEA 3")]))

    def test_a_refused_alert_is_not_acknowledged(self):
        self.peer.accepts("MESSAGE", 403)
        self.gateway.alarm(5004)
        self.advance(2)
        self.assertEqual(self.gateway.datagrams, [])

    def test_speech_after_an_alarm_is_an_emergency_group_call_with_one_alert(self):
        alerts = self.peer.accepts("MESSAGE")
        self.peer.takes_calls(floor_control=GRANTING)
        self.gateway.talk(SPEECH, 5004, emergency=True)
        self.advance(2)
        leg = self.peer.legs[OPS]
        self.assertHas(leg.invite.info, calling_user=RADIO, emergency=True)
        self.assertEqual((leg.invite["Resource-Priority"], leg.heard), (EMERGENCY, CODED))
        self.assertEqual((len(alerts), self.alerts()), (1, [(RADIO, OPS, "MEA 3")]))
        self.assertEqual(self.gateway.acknowledged, [5004])


class Hosted:
    def setUp(self):
        super().setUp()
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")

    def floor(self):
        """What the dispatcher has been told of the floor: each talker, and None for idle."""
        self.advance(1.5)
        told = self.peer.legs[DISPATCH].floor_messages(FloorTaken | FloorIdle)
        return [user for user, _ in groupby(getattr(each, "user", None) for each in told)]

    def assertHeardOnce(self):
        self.assertEqual((self.floor(), self.peer.legs[DISPATCH].heard), ([RADIO, None], CODED))

    def test_a_talker_whose_battery_dies_frees_the_floor(self):
        self.gateway.play([*burst(LEADING_ID, 5004), *SPEECH])
        self.assertHeardOnce()
        self.assertEqual([each["type"] for each in self.radio.events()], ["talk", "release"])

    def test_stragglers_make_no_call(self):
        self.gateway.talk(SPEECH, 5004)
        late = [each.data for each in self.network.sent if each.source[1] == self.gateway.port][-8:]
        self.advance(0.8)
        for datagram in late:
            self.gateway.send(datagram)
        self.assertHeardOnce()

    def test_packets_that_are_doubled_and_swapped_are_played_once_in_order(self):
        packets = [self.gateway.packet(frame) for frame in [*burst(LEADING_ID, 5004), *SPEECH]]
        for at in range(len(packets) - 1):
            self.gateway.send(packets[at + 1])
            self.gateway.send(packets[at])
            self.advance(0.02)
        self.assertHeardOnce()

    def test_an_id_at_release_is_shown_after_all_of_the_speech(self):
        self.gateway.talk([*SPEECH, *silence(1), *burst(TRAILING_ID, 5004)])
        self.assertEqual([user for user in self.floor() if user], [STRANGER, RADIO])
        self.assertEqual(self.peer.legs[DISPATCH].heard[:25], CODED)

    def test_an_emergency_in_mid_call_is_seen_and_loses_no_speech(self):
        self.gateway.talk([*SPEECH, *silence(1), *burst(ALARM, 5004), *SPEECH])
        self.advance(2)
        self.assertEqual((self.alerts(), self.group(FIRE)["emergency"]), ([(RADIO, FIRE, "MEA 3")], True))
        heard = self.peer.legs[DISPATCH].heard
        self.assertEqual((heard[:25], heard[-25:]), (CODED, CODED))

    def test_a_cancelled_alert_is_not_raised_again_by_the_radios_next_words(self):
        self.gateway.alarm(5004)
        self.advance(2)
        self.peer.asks(DISPATCH, FIRE, alert=False, originated_by=RADIO)
        self.gateway.talk(SPEECH, 5004)
        self.assertHeardOnce()
        self.assertEqual((self.alerts(), self.group(FIRE)["emergency"]), ([], False))

    def test_a_members_speech_goes_out_whole_and_its_echo_is_no_talker(self):
        self.gateway.echo = 0.1
        medic = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING)
        medic.speak(CODED)
        medic.floor(FloorRelease())
        self.assertEqual(self.floor(), [MEDIC, None])
        self.assertEqual(self.gateway.speech, SPEECH)

    def test_a_radio_that_loses_the_floor_is_dropped_and_is_not_talked_over(self):
        self.gateway.play([*burst(LEADING_ID, 5004), *SPEECH])
        dispatch, medic = self.peer.legs[DISPATCH], self.peer.legs[MEDIC]
        dispatch.reinvite(emergency=True)
        dispatch.floor(FloorRequest())
        heard = len(medic.heard)
        self.gateway.play(SPEECH)
        self.assertEqual((len(medic.heard), self.gateway.datagrams), (heard, []))
        self.assertIn("floor-revoked", [entry.event for entry in self.history()])
        self.gateway.unkey()
        dispatch.speak(CODED)
        dispatch.floor(FloorRelease())
        self.advance(2)
        self.assertEqual(len(self.gateway.speech), len(SPEECH))


class UsrpAtThePeerTests(AtThePeer, ChannelCase):
    gateway_type = UsrpGateway


class RtpAtThePeerTests(AtThePeer, ChannelCase):
    gateway_type = RtpGateway


class UsrpControllingTests(Hosted, ChannelCase):
    gateway_type = UsrpGateway


class RtpControllingTests(Hosted, ChannelCase):
    gateway_type = RtpGateway


class ConfigurationTests(SynchronousTestCase):
    def load(self, keys):
        text = "domain: lmr.example.org\nsip: {listen: 'udp://127.0.0.1:5060'}\n"
        text += f"adapters: {{vhf: {{listen: 'udp://127.0.0.1:5004', {keys}}}}}"
        return loads(text, Path("iwf.yaml"), ChannelCase.plugins).adapters["vhf"]

    def test_the_lead_in_is_known_to_the_iwf_and_to_the_adapter(self):
        vhf = self.load("type: rtp, remote: 'udp://donor:5006', talkgroup: 1, lead_in: 0.6, codec: PCMA")
        self.assertEqual((vhf.lead_in, vhf.settings.lead_in, vhf.settings.codec), (0.6, 0.6, "PCMA"))

    def test_keys_that_cannot_work_are_refused(self):
        for keys, complaint in (
            ("remote: 'tcp://donor:5006', talkgroup: 1", "udp://"),
            ("remote: 'udp://donor:0', talkgroup: 1", "port"),
            ("remote: 'udp://donor:5006', talkgroup: 16777216", "talkgroup"),
            ("remote: 'udp://donor:5006', talkgroup: 1, look_ahead: 0.1", "look_ahead"),
        ):
            self.assertIn(complaint, str(self.assertRaises(ConfigError, self.load, f"type: usrp, {keys}")))
