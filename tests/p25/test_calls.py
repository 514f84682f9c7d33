"""Private calls, affiliation and configuration, through the whole service."""

import yaml

from iwf.adapter import Keying
from iwf.config import ConfigError, loads
from iwf.model.floor import FloorRelease, FloorRequest
from tests.p25.cases import RADIO, ServiceCase, as_payloads, said
from tests.p25.hub import PASSWORD
from tests.support.world import DISPATCH, FIRE, OPS


class PrivateCallTests(ServiceCase):
    def setUp(self):
        super().setUp()

    def assertTheRadioHears(self, leg):
        payloads = said(18, 40)[1]
        leg.floor(FloorRequest())
        leg.speak(payloads)
        leg.floor(FloorRelease())
        self.advance(1)
        [heard] = self.hub.heard
        expected = (Keying(unit=91, to=5001), payloads, True)
        self.assertEqual((heard.keying, as_payloads(heard), heard.terminated), expected)

    def radio_talks(self, **kind):
        frames, payloads = said(18)
        self.hub.talk(5001, None, frames, to=91, **kind)
        self.advance(1.5)
        return payloads

    def test_from_a_radio_until_silence_ends_it(self):
        self.peer.takes_calls(delay=0.5)
        payloads = self.radio_talks()
        leg = self.peer.legs[DISPATCH]
        self.assertHas(leg.invite.info, session_type="private", calling_user=RADIO)
        self.assertEqual(leg.heard, payloads)
        self.assertTheRadioHears(leg)
        self.assertFalse(leg.released)
        self.advance(10)
        self.assertTrue(leg.released)

    def test_to_a_radio(self):
        leg = self.peer.calls_radio(DISPATCH, RADIO, floor_control=None)
        self.assertEqual(leg.invite.status, 200)
        payloads = said(18, 40)[1]
        leg.speak(payloads)
        self.advance(6)
        [heard] = self.hub.heard
        self.assertEqual((heard.keying, as_payloads(heard)), (Keying(unit=91, to=5001), payloads))
        self.assertEqual(self.radio_talks(), leg.heard)

    def test_an_emergency_outlasts_silence(self):
        self.peer.takes_calls()
        self.radio_talks(emergency=True)
        self.advance(30)
        leg = self.peer.legs[DISPATCH]
        self.assertHas(leg.invite.info, emergency=True, alert=True)
        self.assertFalse(leg.released)

    def test_one_between_two_radios_of_the_hub_is_left_alone(self):
        self.hub.talk(5001, None, said(18)[0], to=5002)
        self.advance(0.3)
        self.assertEqual((self.status.calls(), self.hub.heard), ([], []))


class AffiliationTests(ServiceCase):
    def test_a_radio_moves_and_leaves_also_across_a_restart(self):
        self.assertEqual(sorted(self.hub.affiliations.values()), [1001, 1002])
        self.hub.affiliate(5001, 1001)
        self.advance()
        self.restart()
        self.hub.affiliate(5001, 1002)
        self.hub.deregister(5001)
        self.advance()
        changes = [(each.event, each.group) for each in self.history() if each.user == RADIO]
        expected = [("affiliated", FIRE), ("deaffiliated", FIRE), ("affiliated", OPS), ("deaffiliated", OPS)]
        self.assertEqual(changes, expected)


class ConfigurationTests(ServiceCase):
    def faults(self):
        error = self.assertRaises(ConfigError, loads, yaml.safe_dump(self.config), "iwf.yaml", self.plugins)
        return str(error)

    def test_ids_that_p25_cannot_carry(self):
        self.config["groups"][0]["talkgroups"]["trunk"] = 0x10000
        self.config["users"][-1]["units"] = "16777000-16777212"
        self.assertIn("outside this adapter's talkgroups, 1-65535", self.faults())
        self.assertIn("outside this adapter's units, 1-16777211", self.faults())

    def test_each_bad_key_is_named_and_the_password_is_not_shown(self):
        bad = {"hub": "tcp://127.0.0.1:1", "peer_id": 0, "nac": 0x1000, "wacn": 2**20, "default_unit": 2**24}
        self.config["adapters"]["trunk"].update(bad)
        faults = self.faults()
        for key in bad:
            self.assertIn(f"trunk.{key}", faults)
        self.assertNotIn(PASSWORD, faults)

    def test_operators_see_a_wrong_password(self):
        self.change(password="mistaken")
        self.assertHas(self.link(), up=False, reason="the hub refuses the password", errors=0)
        self.assertEqual(self.link()["counters"]["wrong-passwords"], 1)
