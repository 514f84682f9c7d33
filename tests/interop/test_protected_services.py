"""Two of our services with everything protected at once, and what an onlooker gets of it."""

import base64
import json
import re

from tests.cli.support import CommandCase
from tests.interop.capture import Capture
from tests.interop.iwf_process import Iwf, configuration
from tests.support import mikey
from tests.support.speech import loudness, tone
from tests.support.srtp import GMK, SPK, Gcm, master
from tests.support.world import DISPATCH, ENGINE, FIRE, MEDIC

TALKGROUP = 101
UNITS = {ENGINE: 4, DISPATCH: 91, MEDIC: 92}
DOMAINS = {"home": "lmr.example.org", "far": "mcptt.example.org"}
# 48 N 2 E as the codes of a location report, and the names of users and groups.
SECRETS = (b">4473924<", b">93206<", b"engine@", b"dispatch@", b"medic@", b"fire@", b"urn:uuid")
CALLER, CALLEE, GROUP_SPEECH, CONTROL = 0, 1, 4, 6


def mikey_in(message):
    found = re.search(rb"a=key-mgmt:mikey (\S+)", message)
    return base64.b64decode(found[1]) if found else b""


class ProtectedPairTests(CommandCase):
    """`home` controls FIRE, and has the radio ENGINE. `far` has DISPATCH and MEDIC as its radios."""

    def setUp(self):
        super().setUp()
        configs = {name: self.configuration(name) for name in DOMAINS}
        for name, other in (("home", "far"), ("far", "home")):
            self.assertEqual(self.command("keys", "kms", self.folder / name, "--uri", f"kms.{name}")[0], 0)
            configs[name]["peers"]["county"] |= {
                "domains": [DOMAINS[other]],
                "next_hop": configs[other]["sip"]["listen"],
            }
        self.both = [Iwf(self, configs[name], name).launch("--log-level", "debug") for name in DOMAINS]
        self.home, self.far = self.both
        self.capture = Capture(self, self.both)
        near, far = self.home.connect(), self.far.connect()
        self.radios = {ENGINE: near, DISPATCH: far, MEDIC: far}
        self.capture.started()

    def configuration(self, name):
        config = configuration(self.ports) | {"domain": DOMAINS[name]}
        del config["adapters"]["radio"]["fallback_user"]
        config["peers"]["county"] |= {"affiliation": "per-user", "protection": {"spk": SPK}}
        config["users"] = [
            {"id": user, "unit": unit, "profile": "control"}
            | ({"adapter": "radio"} if user.endswith(DOMAINS[name]) else {})
            for user, unit in UNITS.items()
        ]
        config["groups"] = [
            {"id": FIRE, "talkgroups": {"radio": TALKGROUP}, "members": list(UNITS), "gmk": GMK}
        ]
        config["kms"] = {
            each: {"domains": domain, "certificate": f"../{each}/kms-certificate.xml"}
            for each, domain in DOMAINS.items()
        }
        config["kms"][name]["secret"] = "kms-secret.xml"
        return config

    def test_alerts_group_speech_and_emergency_private_calls_leave_nothing_in_clear(self):
        self.do(DISPATCH, "affiliate", talkgroup=TALKGROUP)
        for user, other in ((MEDIC, ENGINE), (ENGINE, MEDIC)):
            self.alert_and_cancel(user, other)
        for user, other in ((ENGINE, DISPATCH), (DISPATCH, ENGINE)):
            self.talk(user, other, talkgroup=TALKGROUP)
        for user, other in ((ENGINE, DISPATCH), (DISPATCH, ENGINE)):
            self.emergency_private_call(user, other)
        shown, sip, media = self.end()

        for content in [*(each.partition(b"\r\n\r\n")[2] + mikey_in(each) for each in sip), *media]:
            self.assertEqual([each for each in SECRETS if each in content], [], content)
        with_xml = [each for each in sip if b"+xml" in each.partition(b"\r\n\r\n")[2]]
        self.assertTrue(all(b"SignatureValue" in each and b"ncrypt" in each for each in with_xml))
        kinds = {b"MESSAGE", b"INVITE", b"PUBLISH", b"SUBSCRIBE", b"NOTIFY", b"SIP/2.0"}
        self.assertEqual({each.split()[0] for each in with_xml}, kinds)

        messages = list(dict.fromkeys(filter(None, map(mikey_in, sip))))
        callees = zip(messages, (DISPATCH, ENGINE), (self.far, self.home), strict=True)
        pcks = {message[4:8]: (self.pck_in(message, callee, iwf), iwf) for message, callee, iwf in callees}
        used = {(iwf, *self.open(packet, iwf, offset, pcks)) for packet, (iwf, offset) in media.items()}
        self.assertEqual(len({nonce for _, _, nonce in used}), len(media))
        sessions = {(iwf, each) for iwf in self.both for each in (CALLER, CALLEE, GROUP_SPEECH, CONTROL)}
        self.assertEqual({(iwf, session) for iwf, session, _ in used}, sessions)

        self.assertIn("a=key-mgmt", shown)
        keys = [each["key"] for each in (SPK, GMK, *(pck for pck, _ in pcks.values()))]
        for secret in (*keys, SPK["rand"], GMK["rand"], *map(self.kms_secret, self.both)):
            self.assertNotIn(secret, shown)

    def do(self, user, request, **fields):
        self.radios[user].do(request, UNITS[user], **fields)

    def alert_and_cancel(self, user, other):
        self.do(user, "alert", talkgroup=TALKGROUP, lat=48.0, lon=2.0)
        heard = self.radios[other].hears("alert", user=user, group=FIRE)
        self.assertEqual((round(heard["lat"], 3), round(heard["lon"], 3)), (48, 2))
        self.do(user, "alert_cancel", talkgroup=TALKGROUP)
        self.radios[other].hears("alert_cancel", user=user, group=FIRE)
        self.until("the alert is gone", lambda: not self.home.alerts() and not self.far.alerts())

    def talk(self, user, other, **target):
        self.do(user, "talk", **target)
        for frame in tone(10):
            self.radios[user].send("audio", UNITS[user], pcm=base64.b64encode(frame).decode(), **target)
        self.do(user, "release", **target)
        self.radios[other].hears("release")
        self.assertGreater(loudness(self.radios[other].speech()), 1000)

    def emergency_private_call(self, caller, callee):
        self.do(caller, "call", to=UNITS[callee], emergency=True, lat=48.0, lon=2.0)
        self.radios[callee].hears("call", user=caller, emergency=True)
        self.talk(caller, callee, to=UNITS[callee])
        self.talk(callee, caller, to=UNITS[caller])
        self.do(caller, "emergency_cancel", to=UNITS[callee])
        self.radios[callee].hears("emergency_cancel")
        self.do(caller, "hangup", to=UNITS[callee])
        self.radios[callee].hears("hangup")

    def end(self):
        """What operators can see; the SIP messages; and the media packets, with who sent them from where."""
        self.assertEqual([iwf.get("undelivered") for iwf in self.both], [[], []])
        ladders = (f"ladder?user={ENGINE}&to={DISPATCH}", f"ladder?group={FIRE}")
        routes = ("history", "peers", "groups", "calls", *ladders)
        shown = json.dumps([iwf.get(route) for iwf in self.both for route in routes])
        for iwf in (self.far, self.home):
            iwf.stop()
            shown += iwf.process.errors + iwf.process.output
        self.assertNotIn("Refused SIP", shown)
        sip, media = [], {}
        for port, payload in self.capture.payloads_from(self.ports.block):
            if port in (self.home.sip_port, self.far.sip_port):
                sip.append(payload)
            else:
                [iwf] = [each for each in self.both if port in each.media_ports]
                media[payload] = iwf, iwf.media_ports.index(port) % 4
        return shown, sip, media

    def kms_secret(self, iwf):
        return re.search(r"<SakkeSecret>(\w+)", iwf.file.with_name("kms-secret.xml").read_text())[1]

    def pck_in(self, message, callee, iwf):
        """With the secret of the callee's KMS, and none of our code."""
        domain = mikey.Domain(f"kms.{iwf.file.parent.name}", 1)
        identity = domain.identity(callee, int.from_bytes(message[12:16]) - mikey.NTP)
        key = mikey.Sakke.decapsulate(message[-404:-131], identity, int(self.kms_secret(iwf), 16))
        return {"key": key.hex(), "id": message[4:8].hex(), "rand": message[22:38].hex()}

    def open(self, packet, sender, offset, pcks):
        """Fails unless it is encrypted under the key that is due. Returns its CS-ID and its nonce."""
        if offset:
            Gcm(*master(SPK, CONTROL), int.from_bytes(packet[4:8])).open_rtcp(packet)
            return CONTROL, (packet[4:8], packet[-8:])
        ssrc, sequence = int.from_bytes(packet[8:12]), packet[2:4]
        if packet[-12:-8].hex() == GMK["id"]:
            cipher = Gcm(*master(GMK, GROUP_SPEECH, packet[-8:-4]), ssrc)
            cipher.open_rtp(packet[:-4], int.from_bytes(packet[-4:]))
            return GROUP_SPEECH, (ssrc, sequence, packet[-12:])
        pck, callees = pcks[packet[-4:]]
        session = CALLEE if sender is callees else CALLER
        Gcm(*master(pck, session), ssrc).open_rtp(packet, 0)
        return session, (ssrc, sequence, packet[-4:], session)
