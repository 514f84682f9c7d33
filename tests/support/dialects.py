"""Messages with the habits of other implementations, by name: our own imitations, and the originals."""

import re

from tests.support import wire
from tests.support.mcptt import CONTROLLING, FOREVER
from tests.support.shared import shared
from tests.support.world import ALIAS, CHIEF, DISPATCH, ENGINE, FIRE, OPS, PEER

RECORDED = "other MCPTT implementations' own messages (our imitations of them were used)"
_SDP = wire.sdp(PEER, 30000)


def _bare(*elements, namespace=' xmlns="urn:3gpp:ns:mcpttInfo:1.0"'):
    """An info body with values that have no wrappers, in the order given."""
    params = "".join("<{0}>{1}</{0}>\n".format(*element.split("=")) for element in elements)
    return f"<mcpttinfo{namespace}>\n <mcptt-Params>{params}</mcptt-Params> </mcpttinfo>"


def _request(method, uri, number, body, *more, headers=()):
    """The info body comes first, and an INVITE has no feature tags."""
    headers = [
        ("Via", f"SIP/2.0/UDP {PEER}:5060;branch=z9hG4bKhabit{number}"),
        ("From", f"<{DISPATCH}>;tag=habit"),
        ("To", f"<{uri}>"),
        ("Call-ID", f"habit{number}"),
        ("CSeq", f"1 {method}"),
        *(wire.accept_contact() if method == "MESSAGE" else [("Contact", f"<sip:far@{PEER}>")]),
        *headers,
    ]
    parts = [(wire.INFO.format("mcptt"), body), *more]
    return wire.compose(f"{method} {uri} SIP/2.0", headers, parts).decode()


_ALERT = ("mcptt-client-id=client-42", f"mcptt-calling-user-id={DISPATCH}", f"mcptt-request-uri={FIRE}")
_CALL = ("session-type=prearranged", f"mcptt-request-uri={FIRE}")
_ALIAS = f'<tuple id="{DISPATCH}"><status><functionalAlias functionalAliasID="{ALIAS}"/></status></tuple>'


def _with_lf(request):
    head, body = request.split("\r\n\r\n", 1)
    body = body.replace("\r\n", "\n")
    return re.sub(r"Content-Length: \d+", f"Content-Length: {len(body)}", head) + "\r\n\r\n" + body


REQUESTS = {
    "bare alert": _request("MESSAGE", CONTROLLING, 1, _bare("alert-ind=true", *_ALERT)),
    "bare cancellation": _request("MESSAGE", CONTROLLING, 2, _bare("alert-ind=false", *_ALERT)),
    "emergency alone": _request("INVITE", FIRE, 3, _bare("emergency-ind=true"), _SDP),
    "bare peril": _request("INVITE", FIRE, 4, _bare("imminentperil-ind=true"), _SDP),
    "first to answer": _request(
        "INVITE", CONTROLLING, 5, _bare("session-type=first-to-answer"), wire.recipients(ENGINE, CHIEF), _SDP
    ),
    "group in a list": _request(
        "INVITE", CONTROLLING, 6, _bare("session-type=private"), wire.recipients(FIRE), _SDP
    ),
    "lf": _with_lf(_request("INVITE", CONTROLLING, 7, _bare(*_CALL), _SDP)),
    "register": _request("REGISTER", CONTROLLING, 8, _bare("mcptt-client-id=urn:uuid:far")),
    "alias": _request(
        "PUBLISH",
        CONTROLLING,
        9,
        _bare(f"mcptt-request-uri={DISPATCH}"),
        (wire.PIDF, f'<presence entity="{DISPATCH}">{_ALIAS}</presence>'),
        headers=[("Event", "presence"), ("Expires", FOREVER)],
    ),
}
BODIES = {
    "degrees": (
        "<location-info><Report><PointCoordinate><latitude>38.5</latitude><longitude>-121.5</longitude>"
        "</PointCoordinate></Report></location-info>"
    ),
    "bare confirmation": _bare(
        "alert-ind-rcvd=true",
        "alert-ind=true",
        "mcptt-client-id=client-42",
        f"mcptt-calling-group-id={OPS}",
        f"mcptt-request-uri={ENGINE}",
    ),
    "alert false": _bare(*_CALL, "alert-ind=false"),
    "alert first": _bare(*_CALL, "alert-ind=true", "emergency-ind=true"),
    "alert false twice": _bare(*_CALL, "alert-ind=false", "imminentperil-ind=true", "alert-ind=false"),
    "no namespace": _bare(f"mcptt-called-party-id= {OPS} ", namespace=""),
}
_IDENTITIES = {
    "sip:mcptt-as@example.test": CONTROLLING,
    "sip:mcptt-as@ims.mnc01.mcc001.3gppnetwork.org": CONTROLLING,
    "sip:caller@example.test": DISPATCH,
    "sip:001010000000001@ims.mnc01.mcc001.3gppnetwork.org": DISPATCH,
    "sip:a@example.test": ENGINE,
    "sip:b@example.test": CHIEF,
    "sip:test_group@example.test": FIRE,
    "sip:DEMO_group@ims.mnc01.mcc001.3gppnetwork.org": FIRE,
    "sip:group@example.org": FIRE,
}
_FILES = {
    "bare alert": "vectorcore-01",
    "bare cancellation": "vectorcore-02",
    "emergency alone": "vectorcore-03",
    "bare peril": "vectorcore-04",
    "first to answer": "vectorcore-05",
    "degrees": "vectorcore-07",
    "bare confirmation": "vectorcore-09",
    "alert false": "mcop-01",
    "alert first": "mcop-02",
    "alert false twice": "mcop-03",
    "no namespace": "mcop-04",
    "group in a list": "alishir-01",
    "lf": "vectorcore-08",
    "register": "alishir-02",
    "alias": "vectorcore-06",
}


def imitated(name, more=None):
    """Our own message with the same habit."""
    return _replaced((REQUESTS | BODIES)[name], more or {})


def recorded(name, more=None):
    """The other implementation's message, with its addresses, and `more` of its text, turned into ours."""
    (path,) = shared("reference/dialects", RECORDED).glob(f"{_FILES[name]}-*")
    return _replaced(path.read_bytes().decode(), _IDENTITIES | (more or {}))


def _replaced(text, names):
    for theirs, ours in names.items():
        text = text.replace(theirs, ours)
    return re.sub(r"(192\.0\.2|198\.51\.100)\.\d+", PEER, text)
