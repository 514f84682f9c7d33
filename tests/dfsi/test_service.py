"""The whole service, between the station's wire and an MCPTT system."""

import yaml

from iwf.adapter import Keying
from iwf.checks.advice import start_warnings
from iwf.config import ConfigError, loads
from iwf.model.floor import FloorGranted, FloorRelease, FloorRequest, FloorRevoke, FloorTaken
from iwf_p25 import P25Adapter
from iwf_p25.dfsi import DfsiAdapter
from tests.dfsi.cases import RADIO, ServiceCase, settings
from tests.group.case import as_g711
from tests.p25.cases import GRANTING, HUB, as_payloads, said
from tests.p25.hub import PASSWORD, PEER_ID, PORT, Hub, imbe, speech_in
from tests.support.world import DISPATCH, FIRE, MEDIC, OPS

URGENT = {"emergency": True, "headers": [("Resource-Priority", "mcpttp.15")]}


class CallTests(ServiceCase):
    def setUp(self):
        super().setUp()
        self.messages = self.peer.accepts("MESSAGE")
        self.peer.takes_calls(floor_control=GRANTING)

    def medic_talks(self, payloads, **kind):
        leg = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING, **kind)
        leg.speak(payloads)
        leg.floor(FloorRelease())
        self.advance(0.7)

    def assertTransmitted(self, payloads, **keying):
        [heard] = self.station.heard
        self.assertEqual(
            (heard.keying, as_payloads(heard), heard.terminated), (Keying(**keying), payloads, True)
        )

    def test_a_radios_emergency_call_crosses_and_raises_its_alert(self):
        frames, payloads = said(27)
        self.station.talk(6001, 1002, frames, emergency=True)
        self.advance(1.5)
        leg = self.peer.legs[OPS]
        self.assertHas(leg.invite.info, emergency=True, calling_user=RADIO)
        self.assertEqual((leg.invite["Resource-Priority"], leg.heard), ("mcpttp.15", payloads))
        self.assertEqual([each.info["alert"] for each in self.messages], [True])
        self.assertEqual((self.alerts(), self.station.heard), ([(RADIO, OPS, "MEA 3")], []))

    def test_an_encrypted_one_crosses_without_speech(self):
        self.station.talk(6001, 1001, said(54)[0], emergency=True, encrypted=True)
        self.advance(1)
        leg = self.peer.legs[DISPATCH]
        self.assertHas(self.status.calls()[0], talker=RADIO, no_audio="the call is encrypted")
        self.assertEqual((leg.invite.info["emergency"], set(leg.heard)), (True, set(as_g711([bytes(320)]))))

    def test_an_mcptt_emergency_call_crosses_and_its_echo_raises_nothing(self):
        self.station.echo, self.station.like_dvmhost = 0.5, True
        payloads = said(20)[1]
        self.medic_talks(payloads, **URGENT)
        self.advance(1)
        self.assertTransmitted(payloads, unit=92, talkgroup=1001, emergency=True)
        self.assertEqual((self.alerts(), self.status.undelivered()), ([], []))
        self.assertEqual(self.peer.legs[DISPATCH].heard, payloads)

    def test_an_mcptt_emergency_pre_empts_a_radio(self):
        self.station.talk(6001, 1001, said(150)[0])
        self.advance(0.6)
        medic, payloads = self.peer.legs[MEDIC], said(20, 160)[1]
        medic.reinvite(floor_control=GRANTING, **URGENT)
        medic.speak(payloads)
        medic.floor(FloorRelease())
        self.advance(0.5)
        self.assertTransmitted(payloads, unit=92, talkgroup=1001, emergency=True)
        dispatch = self.peer.legs[DISPATCH]
        self.assertEqual([each.user for each in dispatch.floor_messages(FloorTaken)], [RADIO, MEDIC])
        self.assertEqual(dispatch.heard[-20:], payloads)

    def test_a_radios_emergency_pre_empts_an_mcptt_talker(self):
        medic = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING)
        medic.speak(said(10, 100)[1])
        frames, payloads = said(27)
        self.station.talk(6001, 1001, frames, emergency=True)
        medic.speak(said(15, 110)[1])
        self.assertTrue(medic.floor_messages(FloorRevoke))
        medic.floor(FloorRelease())
        self.advance(1)
        self.assertEqual((medic.heard, self.peer.legs[DISPATCH].heard[-27:]), (payloads, payloads))
        self.assertEqual([(each.keying.unit, each.terminated) for each in self.station.heard], [(92, True)])

    def test_a_private_call_both_ways(self):
        frames, payloads = said(18)
        self.station.talk(6001, None, frames, to=91)
        self.advance(1)
        leg = self.peer.legs[DISPATCH]
        self.assertEqual((leg.invite.info["session_type"], leg.heard), ("private", payloads))
        leg.floor(FloorRequest())
        self.assertTrue(leg.floor_messages(FloorGranted))
        leg.speak(payloads)
        leg.floor(FloorRelease())
        self.advance(0.7)
        self.assertTransmitted(payloads, unit=91, to=6001)

    def test_a_restart_of_the_station_heals_by_itself(self):
        self.station.restart()
        self.advance(12.7)
        self.assertHas(self.link(), up=False, reason="the station's heartbeats have stopped")
        self.advance(0.5)
        frames, payloads = said(9)
        self.medic_talks(payloads)
        self.assertTransmitted(payloads, unit=92, talkgroup=1001)
        self.station.talk(6001, 1001, frames)
        self.advance(1)
        self.assertEqual(self.peer.legs[MEDIC].heard, payloads)

    def test_a_crash_of_ours_heals_by_itself(self):
        self.crash()
        self.station.talk(6001, 1002, said(9)[0], emergency=True)
        self.advance(1)
        self.assertEqual((self.link()["up"], self.alerts()), (True, [(RADIO, OPS, "MEA 3")]))


class AlertTests(ServiceCase):
    def test_an_alarm_is_acknowledged_once_its_controller_has_it(self):
        alarm = self.station.alarm(6001, 1002)
        self.advance()
        message = self.peer.take("MESSAGE")
        self.assertEqual((message.info["calling_user"], self.station.results_of(alarm)), (RADIO, []))
        self.peer.respond(message)
        self.assertEqual(self.station.results_of(alarm), [0])
        [kept] = [each for each in self.history() if each.event == "message-kept"]
        self.assertIn(alarm.hex(), str(kept))

    def test_our_alert_is_not_shown_as_delivered(self):
        def only_the_station(config):
            config["groups"][0].update(talkgroups={"station": 1001}, affiliated=[])

        self.restart(only_the_station)
        self.peer.accepts("MESSAGE")
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.advance(1)
        [alert] = self.status.alerts()
        self.assertHas(alert, told=[], delivered=None, not_carried=["talkgroup 1001 on station"])
        self.assertEqual(self.station.payloads, [])


class ConfigurationTests(ServiceCase):
    def test_each_bad_key_is_named(self):
        bad = {"listen": "udp://iwf.example.org:1", "station": "tcp://10.0.0.6:1", "voice_port": 0}
        bad |= {"nac": 0x1000, "channel": 256, "heartbeat": 4, "talkgroup": 0x10000, "default_unit": 2**24}
        self.config["adapters"]["station"].update(bad)
        error = self.assertRaises(ConfigError, loads, yaml.safe_dump(self.config), "iwf.yaml", self.plugins)
        self.assertEqual([key for key in bad if f"station.{key}" not in str(error)], [])

    def test_the_operator_is_told_of_an_unmapped_talkgroup_and_of_the_limits(self):
        self.config["adapters"]["station"]["talkgroup"] = 7
        self.assertIn("Adapter station: talkgroup 7 has no group", " ".join(start_warnings(self.load())))
        notes = " ".join(DfsiAdapter.needs(settings()).notes)
        for fact in ("never shown as delivered", "version 1", "never met a real station"):
            self.assertIn(fact, notes)


class PatchTests(ServiceCase):
    """There is no vocoder, so only IMBE that is left as it is can cross."""

    plugins = {**ServiceCase.plugins, "p25-fne": P25Adapter}
    vocoders = {}

    def configure(self, config):
        super().configure(config)
        self.hub = Hub(self.network.reactor(HUB), HUB)
        login = {"hub": f"udp://{HUB}:{PORT}", "peer_id": PEER_ID, "password": PASSWORD}
        config["adapters"]["trunk"] = {"type": "p25-fne", **login}
        config["users"].append(
            {"id": "sip:far@lmr.example.org", "adapter": "trunk", "unit": 50, "profile": "crew"}
        )
        config["groups"][0].update(talkgroups={"station": 1001, "trunk": 5}, affiliated=[])

    def test_imbe_passes_untouched_between_the_station_and_a_hub(self):
        self.station.talk(6001, 1001, imbe(27))
        self.advance(2)
        self.hub.talk(50, 5, imbe(27, 100), emergency=True)
        self.advance(2)
        [there], [back] = self.hub.heard, self.station.heard
        self.assertEqual((speech_in(there.frames), speech_in(back.frames)), (imbe(27), imbe(27, 100)))
        self.assertEqual(
            (there.keying.talkgroup, back.keying.talkgroup, back.keying.emergency), (5, 1001, True)
        )
