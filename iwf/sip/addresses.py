"""URIs, the addresses that hold them, Via, and where a message goes next."""

import re
from typing import Literal, NamedTuple, Self

from attrs import field, frozen

from iwf.base.caches import memoised
from iwf.sip.syntax import HOST, QUOTED, TOKEN, Malformed, Params, format_params, parse_params

Transport = Literal["udp", "tcp", "tls"]
DEFAULT_PORTS = {"udp": 5060, "tcp": 5060, "tls": 5061}
BY_SRV = 0
"""The port of a next hop whose name is that of SRV records."""
BY_NAME = 0
"""The port of our own address, where that is a name which the other nodes know."""

# RFC 3261 25.1: SIP-URI = "sip:" [ userinfo ] hostport uri-parameters [ headers ]
_SIP_URI = re.compile(rf"(sips?):(?:([^@]*)@)?({HOST})(?::([0-9]{{1,5}}))?(;[^?]*)?(?:\?.*)?", re.IGNORECASE)
# 25.1: absoluteURI = scheme ":" ( hier-part / opaque-part )
_ANY_URI = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*):([^\s<>]+)")
# 25.1: name-addr = [ display-name ] LAQUOT addr-spec RAQUOT
_NAME_ADDR = re.compile(rf'((?:{QUOTED}|[^<"]++)*+)<([^>]*)>(.*)')
# 25.1: via-parm = sent-protocol LWS sent-by *( SEMI via-params )
_SENT_BY = re.compile(
    rf"SIP\s*/\s*2\.0\s*/\s*({TOKEN})\s+({HOST})(?:\s*:\s*([0-9]{{1,5}}))?\s*", re.IGNORECASE
)


def host_port(host: str, port: int | None) -> str:
    return (f"[{host}]" if ":" in host else host) + ("" if port is None else f":{port}")


def _port(text: str | None) -> int | None:
    if text is not None and not 0 < int(text) < 2**16:
        raise Malformed("a port is out of range")
    return None if text is None else int(text)


class Hop(NamedTuple):
    transport: Transport
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.transport}://{host_port(self.host, self.port or None)}"


@frozen
class Uri:
    """A URI. `text` is what was written, and is what goes on. One that is not SIP has no `host`."""

    text: str
    scheme: str
    user: str | None = None
    host: str | None = None
    port: int | None = None
    params: Params = field(factory=dict, eq=False)

    @staticmethod
    def parse(text: str) -> "Uri":
        return _uri(text)

    @property
    def without_headers(self) -> str:
        """As a Request-URI must be written (RFC 3261 19.1.1)."""
        headers = self.text.find("?", self.text.find("@") + 1) if self.host else -1
        return self.text if headers < 0 else self.text[:headers]

    def __str__(self) -> str:
        return self.text


@memoised
def _uri(text: str) -> Uri:
    if not (general := _ANY_URI.fullmatch(text)):
        raise Malformed("a URI is not well-formed")
    scheme = general[1].lower()
    if scheme not in ("sip", "sips"):
        return Uri(text, scheme, general[2].partition(";")[0])
    if not (match := _SIP_URI.fullmatch(text)):
        raise Malformed("a SIP URI is not well-formed")
    host = match[3].strip("[]").lower()
    return Uri(text, scheme, match[2], host, _port(match[4]), parse_params(match[5] or ""))


def split_address(text: str) -> tuple[Uri, str, str]:
    """The URI, the display name and the parameters. If this does not raise, neither will `Address.parse`."""
    if match := _NAME_ADDR.fullmatch(text.strip()):
        display, uri, params = match.groups()
        return _uri(uri.strip()), display.strip(), params
    # 20.10: without brackets, parameters belong to the header.
    uri = text.partition(";")[0]
    return _uri(uri.strip()), "", text[len(uri) :]


@frozen
class Address:
    """The value of From, To, Contact, Route and their kind."""

    uri: Uri
    display: str = ""
    params: Params = field(factory=dict)

    @classmethod
    def parse(cls, text: str) -> Self:
        uri, display, params = split_address(text)
        return cls(uri, display, parse_params(params))

    @property
    def tag(self) -> str | None:
        return self.params.get("tag") or None

    def tagged(self, tag: str) -> "Address":
        return Address(self.uri, self.display, {**self.params, "tag": tag})

    def __str__(self) -> str:
        return f"{self.display} <{self.uri.text}>{format_params(self.params)}".lstrip()


@memoised
def _sent_by(text: str) -> tuple[str, str, int | None]:
    if not (match := _SENT_BY.fullmatch(text)):
        raise Malformed("Via is not well-formed")
    return match[1].upper(), match[2].strip("[]"), _port(match[3])


class Via(NamedTuple):
    transport: str
    host: str
    port: int | None
    params: Params

    @classmethod
    def parse(cls, text: str) -> Self:
        sent_by = text.partition(";")[0]
        return cls(*_sent_by(sent_by), parse_params(text[len(sent_by) :]))

    @property
    def branch(self) -> str | None:
        return self.params.get("branch")

    def received_from(self, source: Hop) -> "Via":
        """RFC 3261 18.2.1 and RFC 3581 4."""
        port = {"rport": str(source.port)} if "rport" in self.params else {}
        if not port and self.host == source.host:
            return self
        return Via(self.transport, self.host, self.port, {**self.params, **port, "received": source.host})

    def __str__(self) -> str:
        return f"SIP/2.0/{self.transport} {host_port(self.host, self.port)}{format_params(self.params)}"


@frozen
class Contact:
    """Our Contact, but for the address, which depends on how the message leaves. `params` follow the `>`."""

    user: str
    params: str = ""
    uri: str | None = None
    """The whole URI, where it does not depend on that."""

    def at(self, local: Hop, sips: bool = False) -> str:
        if self.uri:
            return f"<{self.uri}>{self.params}"
        if sips:
            return f"<sips:{self.user}@{host_port(local.host, local.port)}>{self.params}"
        transport = "" if local.transport == "udp" else f";transport={local.transport}"
        return f"<sip:{self.user}@{host_port(local.host, local.port)}{transport}>{self.params}"
