"""Requests and responses."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self, TypeVar

from iwf.base.caches import lazy, memoised
from iwf.sip.addresses import Address, Hop, Via, split_address
from iwf.sip.body import Part, pack, unpack
from iwf.sip.headers import Header, Headers, encode_lines
from iwf.sip.limits import SipLimits
from iwf.sip.syntax import TOKEN, Malformed
from iwf.sip.trunk import Trunk

REASONS = {
    100: "Trying",
    180: "Ringing",
    183: "Session Progress",
    200: "OK",
    400: "Bad Request",
    401: "Unauthorized",
    403: "Forbidden",
    404: "Not Found",
    405: "Method Not Allowed",
    408: "Request Timeout",
    412: "Conditional Request Failed",
    413: "Request Entity Too Large",
    415: "Unsupported Media Type",
    416: "Unsupported URI Scheme",
    420: "Bad Extension",
    422: "Session Interval Too Small",
    423: "Interval Too Brief",
    469: "Bad Info Package",
    480: "Temporarily Unavailable",
    481: "Call/Transaction Does Not Exist",
    482: "Loop Detected",
    486: "Busy Here",
    487: "Request Terminated",
    488: "Not Acceptable Here",
    489: "Bad Event",
    491: "Request Pending",
    500: "Server Internal Error",
    501: "Not Implemented",
    503: "Service Unavailable",
    504: "Server Time-out",
    505: "Version Not Supported",
    513: "Message Too Large",
    603: "Decline",
    606: "Not Acceptable",
}
_CLASSES = ("Progress", "Success", "Redirection", "Client Error", "Server Error", "Global Failure")

# RFC 3261 25.1: CSeq = "CSeq" HCOLON 1*DIGIT LWS Method
_CSEQ = re.compile(rf"0*([0-9]{{1,10}})\s+({TOKEN})")
_WHITE_SPACE = re.compile(r"\s")
_SIPS_ADDRESS = re.compile(r"([^<]*+<)?sips:", re.IGNORECASE)


def reason_for(status: int) -> str:
    return REASONS.get(status) or _CLASSES[status // 100 - 1]


class CSeq(NamedTuple):
    number: int
    method: str


@memoised
def _cseq(text: str) -> CSeq:
    if not (match := _CSEQ.fullmatch(text)):
        raise Malformed("CSeq is not well-formed")
    return CSeq(int(match[1]), match[2].upper())


class ProtectionFault(NamedTuple):
    """Why a body has failed the checks of its protection. `code` is the application's."""

    code: int
    reason: str


class Message:
    """A request or a response, immutable. A header is parsed when first read, and may raise `Malformed`."""

    start_line: str
    limits = SipLimits()
    size = 0
    """In bytes, if it was received."""
    clear: Self | None = None
    """Of one that is protected on the wire: the same, as the layers above have it."""
    fault: ProtectionFault | None = None
    speakers: tuple[Trunk, ...] = ()
    """Of one that was opened: the trunks whose protection it has."""

    def __init__(self, headers: Iterable[Header], body: bytes) -> None:
        self.headers = headers if isinstance(headers, Headers) else Headers(headers)
        self.body = body

    def __repr__(self) -> str:
        return f"<{self.start_line}>"

    @lazy
    def wire(self) -> bytes:
        lines = map(": ".join, self.headers.without("Content-Length"))
        return encode_lines([self.start_line, *lines, f"Content-Length: {len(self.body)}", ""]) + self.body

    @lazy
    def parts(self) -> list[Part]:
        return unpack(self.headers, self.body, self.limits) if self.body else []

    def with_parts(
        self, parts: Sequence[Part], more: Iterable[Header] = (), boundary: str | None = None
    ) -> Self:
        """The same with another body, and with `more` headers."""
        described, body = pack(parts, boundary)
        kept = self.headers.without(
            "Content-Type", "Content-Length", "Content-Transfer-Encoding", "Content-ID"
        )
        other = self._with([*kept, *more, *(each for each in described if each not in kept)], body)
        other.parts, other.limits, other.size = list(parts), self.limits, self.size
        return other

    def _with(self, headers: Iterable[Header], body: bytes) -> Self:
        raise NotImplementedError

    @lazy
    def via(self) -> Via:
        """The topmost one."""
        vias = self.headers.values("Via")
        return Via.parse(vias[0] if vias else "")

    @lazy
    def from_(self) -> Address:
        return Address.parse(self._required("From"))

    @lazy
    def to(self) -> Address:
        return Address.parse(self._required("To"))

    @lazy
    def call_id(self) -> str:
        return self._required("Call-ID")

    @lazy
    def cseq(self) -> CSeq:
        return _cseq(self._required("CSeq"))

    def check(self) -> None:
        """Raises `Malformed` unless the essential headers can be read."""
        _ = self.via
        split_address(self._required("From"))
        split_address(self._required("To"))
        self._required("Call-ID")
        _ = self.cseq
        # Whoever else has read the message may have taken the other line.
        for name in ("From", "To", "Call-ID", "CSeq") if self.headers.has_repeats else ():
            if len(set(self.headers.lines(name))) > 1:
                raise Malformed(f"{name} is given twice, with different values")

    def addresses(self, name: str) -> list[Address]:
        """The readable entries of a header such as Contact or Record-Route."""
        found = []
        for value in self.headers.values(name):
            try:
                found.append(Address.parse(value))
            except Malformed:
                continue
        return found

    def _required(self, name: str) -> str:
        if not (value := self.headers.get(name)):
            raise Malformed(f"{name} is missing")
        return value


class Request(Message):
    def __init__(self, method: str, uri: str, headers: Iterable[Header], body: bytes = b"") -> None:
        super().__init__(headers, body)
        self.method = method
        self.uri = uri
        self.start_line = f"{method} {uri} SIP/2.0"

    def _with(self, headers: Iterable[Header], body: bytes) -> Self:
        return type(self)(self.method, self.uri, headers, body)

    @property
    def is_sips(self) -> bool:
        """8.1.1.8 and 12.1.1: whether a Contact in it, or in its response, must be a SIPS URI."""
        headers = self.headers
        nearest = headers.get("Route") or headers.get("Record-Route") or headers.get("Contact") or ""
        return self.uri.lower().startswith("sips:") or bool(_SIPS_ADDRESS.match(nearest))

    @classmethod
    def build(cls, method: str, uri: str, headers: Iterable[Header], parts: Sequence[Part] = ()) -> Self:
        if _WHITE_SPACE.search(uri):
            raise ValueError("a URI holds white space")
        described, body = pack(parts)
        request = cls(method, uri, [("Max-Forwards", "70"), *headers, *described], body)
        request.parts = list(parts)
        return request


class Response(Message):
    local = False
    """Made up here, for a request that got no answer (RFC 3261 8.1.3.1)."""
    source: Hop | None = None
    """The next hop that was sent the request."""

    def __init__(self, status: int, reason: str, headers: Iterable[Header], body: bytes = b"") -> None:
        super().__init__(headers, body)
        self.status = status
        self.reason = reason
        self.start_line = f"SIP/2.0 {status} {reason}"
        self.final = status >= 200
        self.ok = 200 <= status < 300

    def _with(self, headers: Iterable[Header], body: bytes) -> Self:
        return type(self)(self.status, self.reason, headers, body)

    @property
    def believed(self) -> "Response":
        """Itself, unless its body has failed. It then says nothing, and the request is worth another try."""
        if not self.fault:
            return self
        return Response.made_up(500, f"the answer {self.status} is not believed: {self.fault.reason}")

    @classmethod
    def made_up(cls, status: int, reason: str) -> Self:
        response = cls(status, reason, ())
        response.local = True
        return response


AnyMessage = TypeVar("AnyMessage", bound=Message)
