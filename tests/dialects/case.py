"""An alert in its clean form, and all that the service makes of one."""

import itertools

from tests.emergency.cases import ControllerCase
from tests.support import wire
from tests.support.mcptt import CONTROLLING
from tests.support.world import FIRE, NURSE, PEER

INFO = wire.INFO.format("mcptt")
ORG, ALIAS, CLIENT = "Müller Rescue", "sip:triage@mcptt.example.org", "urn:uuid:far"
FIELDS = {
    "request_uri": FIRE,
    "calling_user": NURSE,
    "alert": True,
    "org": ORG,
    "client_id": CLIENT,
    "alias": ALIAS,
}
BODY = wire.info(**FIELDS)[1]
PLACE = wire.location(4473924, 93206)
ENCRYPTED = (
    '<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"><CipherData>QQ==</CipherData></EncryptedData>'
)


class DialectCase(ControllerCase):
    """NURSE alerts FIRE, where the radios, DISPATCH and MEDIC hear of it."""

    numbers = itertools.count()

    def configure(self, config):
        config["groups"][0]["affiliated"].append(NURSE)

    def headers(self, method="MESSAGE"):
        number = next(self.numbers)
        return {
            "Via": f"SIP/2.0/UDP {PEER}:5060;branch=z9hG4bKd{number}",
            "From": f"<{NURSE}>;tag=d{number}",
            "To": f"<{CONTROLLING}>",
            "Call-ID": f"dialect{number}",
            "CSeq": f"1 {method}",
            **dict(wire.accept_contact()),
        }

    def message(self, *parts, **headers):
        changed = {name.replace("_", "-"): value for name, value in headers.items()}
        return wire.compose(f"MESSAGE {CONTROLLING} SIP/2.0", (self.headers() | changed).items(), parts)

    def status_of(self, datagram):
        self.peer.forget()
        self.peer.send(datagram)
        return next((each.status for each in self.peer.wire if (each.status or 0) >= 200), None)

    def meaning(self, datagram):
        """What the radios and the members are told. The alert is then cancelled."""
        self.forget()
        self.assertEqual(self.status_of(datagram), 200, datagram)
        self.assertEqual(self.alerts(), [(NURSE, FIRE, "MEA 3")], datagram)
        told = {
            each.info["request_uri"]: (each.info, len(each.parts) > 1 and each.coordinates)
            for each in self.sent
        }
        meaning = self.radio.events(), told
        self.peer.asks(NURSE, FIRE, alert=False)
        self.assertEqual(self.alerts(), [])
        return meaning

    def clean(self, *parts, **changes):
        return self.meaning(self.message(wire.info(**FIELDS | changes), *parts))

    def refused_alarms(self):
        return [
            (row["user"], row["group"]) for row in self.status.undelivered() if row["kind"] == "turned-away"
        ]
