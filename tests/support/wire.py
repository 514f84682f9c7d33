"""SIP as the tests read and write it. It shares no code with `iwf.sip`, so they cannot agree by mistake."""

import email.parser
import email.policy
import re

from lxml import etree

from tests.support import schemas

INFO = "application/vnd.3gpp.{}-info+xml"
LOCATION = "application/vnd.3gpp.{}-location-info+xml"
SDP = "application/sdp"
PIDF = "application/pidf+xml"

# Keyword to element, in the schema's order. `*` is the service.
ELEMENTS = {
    "session_type": "session-type",
    "request_type": "request-type",
    "request_uri": "*-request-uri",
    "calling_user": "*-calling-user-id",
    "called_party": "*-called-party-id",
    "calling_group": "*-calling-group-id",
    "emergency": "emergency-ind",
    "alert": "alert-ind",
    "peril": "imminentperil-ind",
    "broadcast": "broadcast-ind",
    "org": "mc-org",
    "originated_by": "originated-by",
    "client_id": "*-client-id",
    "received": "alert-ind-rcvd",
    "alias": "functional-alias-URI",
    "to_alias": "call-to-functional-alias-ind",
    "called_alias": "called-functional-alias-URI",
    "outstanding": "outstanding-emergency-ind",
}
PLAIN = ("session_type", "request_type", "broadcast", "org", "to_alias")


class Message:
    """Strict: it fails on anything that we should not send."""

    def __init__(self, data):
        self.data = data
        head, _, self.body = data.partition(b"\r\n\r\n")
        self.line, *lines = head.decode().split("\r\n")
        self.headers = [tuple(line.split(": ", 1)) for line in lines]
        assert int(self["Content-Length"]) == len(self.body), data
        first, second, _ = self.line.split(" ", 2)
        self.status = int(second) if first == "SIP/2.0" else None
        self.uri = None if self.status else second
        number, self.method = self["CSeq"].split()
        self.cseq = int(number)
        self.call_id = self["Call-ID"]
        self.parts = self._read_parts()
        self.validate()

    def validate(self):
        for content_type, content in self.parts.items():
            schemas.validate(content_type, content)

    def __repr__(self):
        return f"<{self.line} {self.indicators}>"

    def __getitem__(self, name):
        return next(iter(self.all(name)), None)

    def all(self, name):
        return [value for header, value in self.headers if header == name]

    def tag(self, name):
        match = re.search(r";tag=([^;]+)", self[name])
        return match and match[1]

    @property
    def branch(self):
        return re.search(r";branch=([^;]+)", self["Via"])[1]

    @property
    def contact(self):
        return re.search(r"<([^>]+)>", self["Contact"])[1]

    @property
    def warning(self):
        """The code of TS 24.379 4.4, which a 488's own warning is without."""
        text = None if self.status == 488 else self["Warning"]
        return text and int(re.fullmatch(r'399 \S+ "(\d+) .*"', text)[1])

    @property
    def sdp(self):
        return self.parts[SDP].decode()

    @property
    def info(self):
        """The info body's elements by keyword."""
        for service in ("mcptt", "mcvideo", "mcdata"):
            if content := self.parts.get(INFO.format(service)):
                root = etree.fromstring(content)
                texts = {
                    key: root.xpath(f"string(//*[local-name()='{name.replace('*', service)}'])")
                    for key, name in ELEMENTS.items()
                }
                return {
                    key: {"true": True, "false": False}.get(text, text) for key, text in texts.items() if text
                }
        return {}

    @property
    def indicators(self):
        return {key: value for key, value in self.info.items() if key in ("emergency", "alert", "peril")}

    @property
    def coordinates(self):
        """(latitude, longitude) as their 24-bit codes, or None."""
        content = next(content for kind, content in self.parts.items() if "location-info" in kind)
        root = etree.fromstring(content)
        codes = [root.xpath(f"string(//*[local-name()='{axis}'])") for axis in ("latitude", "longitude")]
        return tuple(map(int, codes)) if all(codes) else None

    def _read_parts(self):
        if not self.body:
            return {}
        if not self["Content-Type"].startswith("multipart/"):
            return {self["Content-Type"]: self.body}
        document = f"Content-Type: {self['Content-Type']}\r\n\r\n".encode() + self.body
        parsed = email.parser.BytesParser(policy=email.policy.compat32).parsebytes(document)
        assert not parsed.defects, parsed.defects
        return {part.get_content_type(): part.get_payload(decode=True) for part in parsed.get_payload()}


def compose(line, headers, parts=()):
    """`parts` are (type, content) pairs."""
    parts = [(kind, content if isinstance(content, bytes) else content.encode()) for kind, content in parts]
    headers, body = list(headers), b""
    if len(parts) == 1:
        headers.append(("Content-Type", parts[0][0]))
        body = parts[0][1]
    elif parts:
        headers.append(("Content-Type", "multipart/mixed;boundary=next"))
        body = (
            b"".join(b"--next\r\nContent-Type: %b\r\n\r\n%b\r\n" % (k.encode(), c) for k, c in parts)
            + b"--next--"
        )
    lines = [line, *(f"{name}: {value}" for name, value in headers if value is not None)]
    return "\r\n".join([*lines, f"Content-Length: {len(body)}", "", ""]).encode() + body


def info(service="mcptt", **values):
    elements = ""
    for key, name in ELEMENTS.items():
        if (value := values.pop(key, None)) is None:
            continue
        name, text = name.replace("*", service), str(value).lower() if isinstance(value, bool) else value
        wrapper = service + (
            "Boolean" if isinstance(value, bool) else "String" if key == "client_id" else "URI"
        )
        element = (
            f"<{name}>{text}</{name}>" if key in PLAIN else f"<{name}><{wrapper}>{text}</{wrapper}></{name}>"
        )
        elements += f"<anyExt>{element}</anyExt>" if key.endswith(("alias", "outstanding")) else element
    assert not values, values
    params = f"<{service}-Params>{elements}</{service}-Params>"
    return INFO.format(
        service
    ), f'<{service}info xmlns="urn:3gpp:ns:{service}Info:1.0">{params}</{service}info>'


def location(latitude, longitude):
    axes = "".join(
        f"<{axis}><threebytes>{code}</threebytes></{axis}>"
        for axis, code in (("longitude", longitude), ("latitude", latitude))
    )
    return LOCATION.format("mcptt"), (
        '<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="Emergency">'
        f"<CurrentLocation><CurrentCoordinate>{axes}</CurrentCoordinate></CurrentLocation>"
        "</Report></location-info>"
    )


def recipients(*users):
    entries = "".join(f'<entry uri="{user}"/>' for user in users)
    root = 'resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"'
    return "application/resource-lists+xml", f"<{root}><list>{entries}</list></resource-lists>"


def pidf(group, user, *clients, publication="p1"):
    affiliations = "".join(f'<m:affiliation client="{client}"/>' for client in clients)
    return PIDF, (
        f'<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="{group}"'
        ' xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0">'
        f'<tuple id="{user}"><status>{affiliations}</status></tuple><m:p-id>{publication}</m:p-id></presence>'
    )


def sdp(host, port, codec="PCMU", floor="mc_queueing"):
    """Speech on `port`, and floor control two above it unless `floor` is None."""
    audio = "0" if codec == "PCMU" else f"97\r\na=rtpmap:97 {codec}/16000"
    lines = [
        "v=0",
        f"o=- 1 1 IN IP4 {host}",
        "s=-",
        f"c=IN IP4 {host}",
        "t=0 0",
        f"m=audio {port} RTP/AVP {audio}",
    ]
    if floor is not None:
        lines += [f"m=application {port + 2} udp MCPTT", f"a=fmtp:MCPTT {floor}"]
    return SDP, "\r\n".join([*lines, ""])


def accept_contact(service="mcptt"):
    icsi = f"urn%3Aurn-7%3A3gpp-service.ims.icsi.{service}"
    return [("Accept-Contact", f'*;+g.3gpp.icsi-ref="{icsi}";require;explicit')]
