"""Texts, statuses and their reports, with SIPp as the MCData system (TS 29.582 9.2.2, 12.2)."""

from base64 import b64encode

from tests.interop.case import ways
from tests.interop.mcptt import OUR_CF, OUR_PF, PEER_CF, PEER_PF, addressed_to, opens
from tests.interop.scenario import Check, Dialog, header, header_is, literal
from tests.support import sds
from tests.support.world import DISPATCH, ENGINE, FIRE, MEDIC, OPS


def sends(function, status, head, content, **info):
    """A scenario cannot hold a zero byte, so the binary parts go in base64."""
    parts = [
        part
        if isinstance(part[1], str)
        else (f"{part[0]}\nContent-Transfer-Encoding: base64", b64encode(part[1]).decode())
        for part in sds.parts(head, content, **info)
    ]
    headers = [f"{name}: {value}" for name, value in sds.HEADERS]
    return opens(Dialog(), "MESSAGE", function, headers, parts).answered(status)


def takes(function, status, key, *checks):
    role = [addressed_to(function), header_is("P-Asserted-Service", sds.ICSI)]
    role += [header("Accept-Contact", "+g.3gpp.mcdata.sds;"), Check(literal(sds.SIGNALLING))]
    return Dialog(key).expect("MESSAGE", *role, *checks).reply(status)


def names(element, identity):
    return f"<mcdata-{element}[^>]*><mcdataURI>{literal(identity)}<"


class ShortData:
    def test_as_participant_as_controller_and_one_to_one(self):
        from_radio = Check(names("calling-user-id", ENGINE))
        to_controller = takes(PEER_CF, 202, names("request-uri", OPS), from_radio, Check(">group-sds<"))
        in_group = Check(names("calling-group-id", FIRE))
        to_members = [
            takes(
                PEER_PF,
                200,
                f"group-sds.*{names('request-uri', each)}.*{names('calling-user-id', sender)}",
                in_group,
            )
            for each, sender in ((DISPATCH, ENGINE), (MEDIC, ENGINE), (MEDIC, DISPATCH))
        ]
        to_user = takes(PEER_PF, 200, "one-to-one-sds", from_radio, Check(names("request-uri", DISPATCH)))
        report = takes(PEER_CF, 202, f'<entry uri="{literal(DISPATCH)}"', from_radio)
        self.begin(to_controller, *to_members, to_user, report)

        self.radio.do("message", 4, talkgroup=202, text="To the peer's group")
        self.radio.do("status", 4, talkgroup=101, status=7)
        self.radio.do("message", 4, to=91, text="To one user")
        self.played(to_controller, *to_members[:2], to_user)

        group = {"request_type": "group-sds", "calling_user": DISPATCH}
        self.play(sends(OUR_CF, 202, sds.signalling(), sds.payload("Zoë"), request_uri=FIRE, **group))
        self.radio.hears("message", text="Zoë", talkgroup=101)
        status = sds.payload(b"\x0612")
        self.play(
            sends(OUR_PF, 200, sds.signalling(), status, request_uri=ENGINE, calling_group=OPS, **group)
        )
        self.radio.hears("status", status=12, talkgroup=202)
        private = {"request_type": "one-to-one-sds", "request_uri": ENGINE, "calling_user": DISPATCH}
        self.play(sends(OUR_PF, 200, head := sds.signalling(sds.DELIVERY), sds.payload("Where?"), **private))
        self.radio.do("receipt", 4, id=self.radio.hears("message", to=4)["id"])

        self.end()
        if self.transport == "udp":
            # SIPp reads no further than a zero byte. This is what Kamailio has handed it.
            relayed = [data for _, data in self.capture.payloads_from([self.iwf.next_hop_port])]
            for expected in (sds.payload("To one user"), sds.payload(b"\x067"), head[6:38] + b"\x51"):
                self.assertTrue(any(expected in data for data in relayed), expected)


globals().update(ways(ShortData, proxied=[True]))
