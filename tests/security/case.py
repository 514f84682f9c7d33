"""A service with a KMS of its own, whose peer has another."""

import base64
import struct

from twisted.logger import formatEvent, globalLogPublisher

from tests.private.cases import PrivateCase
from tests.support import mikey, wire
from tests.support.mcptt import PARTICIPATING, Leg
from tests.support.world import DISPATCH, ENGINE

PAYLOADS = [bytes([0xA0, 0x20] * 80)] * 5


def write(path, text):
    path.write_text(text)
    path.chmod(0o600)
    return str(path)


def kms_entries(folder, ours, theirs):
    return {
        "ours": {
            "domains": "lmr.example.org",
            "certificate": write(folder / "ours.xml", ours.certificate()),
            "secret": write(folder / "secret.xml", ours.secret()),
            "identity": ours.form,
        },
        "county": {
            "domains": "mcptt.example.org",
            "certificate": write(folder / "county.xml", theirs.certificate()),
            "identity": theirs.form,
        },
    }


def mikey_of(message):
    [line] = [line for line in message.sdp.splitlines() if line.startswith("a=key-mgmt")]
    return base64.b64decode(line.removeprefix("a=key-mgmt:mikey "), validate=True)


class KeyedLeg(Leg):
    """`key_line` goes into its next SDP only."""

    key_line, before = "", "m=audio"

    def sdp(self, floor_control=None):
        kind, text = super().sdp(floor_control)
        line, self.key_line = self.key_line, ""
        return kind, text.replace("RTP/AVP", "RTP/SAVP").replace(self.before, line + self.before)


class KeyedCase(PrivateCase):
    pairings = False
    ours = mikey.Domain("kms.lmr.example.org", 1111)
    theirs = mikey.Domain("kms.county", 2222, period=86400, offset=100, form="hex")

    def setUp(self):
        if not self.pairings:
            mikey.without_pairings(self)
        self.events = []
        globalLogPublisher.addObserver(self.events.append)
        self.addCleanup(globalLogPublisher.removeObserver, self.events.append)
        super().setUp()

    def configure(self, config):
        config["kms"] = kms_entries(self.folder, self.ours, self.theirs)

    @property
    def now(self):
        return self.network.seconds()

    @property
    def log(self):
        return "\n".join(map(formatEvent, self.events))

    def sealed(self, pck, sender=DISPATCH, receiver=ENGINE, age=0, **options):
        return mikey.seal(pck, (self.theirs, sender), (self.ours, receiver), self.now - age, **options)

    def offer(self, message, before="m=audio", headers=(), settle=True, **info):
        """DISPATCH calls ENGINE. `message` is bytes, or the attribute's text."""
        leg = KeyedLeg(self.peer)
        text = base64.b64encode(message).decode() if isinstance(message, bytes) else message
        leg.key_line, leg.before = f"a=key-mgmt:mikey {text}\r\n" * bool(message), before
        info = {"session_type": "private", "request_uri": ENGINE, "calling_user": DISPATCH, **info}
        headers = [self.peer.contact(";isfocus"), *wire.accept_contact(), *headers]
        parts = [leg.sdp(), wire.info(**info)]
        leg.invite = self.peer.request("INVITE", PARTICIPATING, parts, headers, settle=settle)
        return leg.confirm()

    def speak(self, leg, protect):
        for payload in PAYLOADS:
            leg._sequence += 1
            header = struct.pack("!BBHII", 0x80, 0, leg._sequence, leg._sequence * 160, leg.port)
            leg.rtp.transport.write(protect(header + payload), leg.far[0])
            self.advance(0.02)
        self.advance(0.5)

    def turned_away(self):
        return [row["reason"] for row in self.status.undelivered()]

    def counted(self, outcome):
        return self.service.media.totals[f"call_keys_{outcome}"]
