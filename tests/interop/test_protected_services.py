"""Two of our services with everything protected, and what an onlooker gets of it."""

import re

from tests.interop.capture import Capture
from tests.interop.iwf_process import Iwf, configuration
from tests.interop.processes import ProcessCase
from tests.support.protected import SPK
from tests.support.world import DISPATCH, ENGINE, FIRE, MEDIC

TALKGROUP = 101
UNITS = {ENGINE: 4, DISPATCH: 91, MEDIC: 92}
# 48 N 2 E as the codes of a location report, and the names of users and groups.
SECRETS = (b">4473924<", b">93206<", b"engine@", b"dispatch@", b"medic@", b"fire@", b"urn:uuid")


class ProtectedPairCase(ProcessCase):
    """`home` controls FIRE, and has the radio ENGINE. `far` has DISPATCH and MEDIC as its radios.

    Override `configure` to change both configurations.
    """

    def configure(self, home, far):
        """Leave them as they are."""

    def setUp(self):
        super().setUp()
        home = self._configuration("lmr.example.org", "mcptt.example.org")
        far = self._configuration("mcptt.example.org", "lmr.example.org")
        for config, other in ((home, far), (far, home)):
            config["peers"]["county"]["next_hop"] = other["sip"]["listen"]
        self.configure(home, far)
        self.home, self.far = Iwf(self, home, "home").launch(), Iwf(self, far, "far").launch()
        self.capture = Capture(self, [self.home, self.far])
        self.home_radios, self.far_radios = self.home.connect(), self.far.connect()
        self.capture.started()
        self.far_radios.do("affiliate", UNITS[DISPATCH], talkgroup=TALKGROUP)

    def _configuration(self, domain, other):
        config = configuration(self.ports) | {"domain": domain}
        del config["adapters"]["radio"]["fallback_user"]
        config["peers"]["county"] |= {
            "domains": [other],
            "affiliation": "per-user",
            "protection": {"spk": SPK},
        }
        config["users"] = [
            {
                "id": user,
                "unit": unit,
                "profile": "control",
                **({"adapter": "radio"} if user.endswith(domain) else {}),
            }
            for user, unit in UNITS.items()
        ]
        config["groups"] = [{"id": FIRE, "talkgroups": {"radio": TALKGROUP}, "members": list(UNITS)}]
        return config

    def end(self):
        """Stops both. Returns the SIP messages and the media packets, none of which holds a secret."""
        refused = [iwf.get("undelivered") for iwf in (self.home, self.far)]
        self.assertEqual(refused, [[], []])
        self.far.stop()
        self.home.stop()
        sip, media = [], []
        for port, payload in self.capture.payloads_from(self.ports.block):
            (sip if port in (self.home.sip_port, self.far.sip_port) else media).append(payload)
        for content in [message.partition(b"\r\n\r\n")[2] for message in sip] + media:
            self.assertEqual([each for each in SECRETS if each in content], [], content)
        for iwf in (self.home, self.far):
            self.assertNotIn("Refused SIP", iwf.process.errors)
            self.assertNotIn(SPK["key"], iwf.process.errors + iwf.process.output)
        return sip, media


class ProtectedPairTests(ProtectedPairCase):
    def test_alerts_and_cancellations_both_ways(self):
        ways = ((MEDIC, self.far_radios, self.home_radios), (ENGINE, self.home_radios, self.far_radios))
        for user, ours, theirs in ways:
            ours.do("alert", UNITS[user], talkgroup=TALKGROUP, lat=48.0, lon=2.0)
            heard = theirs.hears("alert", user=user, group=FIRE)
            self.assertEqual((round(heard["lat"], 3), round(heard["lon"], 3)), (48, 2))
            ours.do("alert_cancel", UNITS[user], talkgroup=TALKGROUP)
            theirs.hears("alert_cancel", user=user, group=FIRE)
            self.until("the alert is gone", lambda: not self.home.alerts() and not self.far.alerts())
        sip, _ = self.end()
        protected = {
            re.match(rb"\S+", each)[0] for each in sip if b"SignatureValue" in each and b"ncrypt" in each
        }
        self.assertEqual(protected, {b"MESSAGE", b"PUBLISH", b"SUBSCRIBE", b"NOTIFY", b"SIP/2.0"})

    def test_an_emergency_private_call(self):
        self.home_radios.send("call", UNITS[ENGINE], to=UNITS[DISPATCH], emergency=True)
        self.far_radios.hears("call", user=ENGINE, emergency=True)
        self.far_radios.send("answer", UNITS[DISPATCH], to=UNITS[ENGINE])
        self.assertTrue(self.home_radios.result("call")["ok"])
        self.home_radios.do("emergency_cancel", UNITS[ENGINE], to=UNITS[DISPATCH])
        self.until("the emergency has ended", lambda: self.far.calls()[0][0].startswith("MEPP 1"))
        sip, _ = self.end()
        self.assertTrue(any(each.startswith(b"INVITE") and b"EncryptedData" in each for each in sip))
