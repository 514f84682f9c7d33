"""Message bodies, single or multipart (RFC 2046 5.1, RFC 5621). Content stays bytes."""

import base64
import binascii
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from attrs import field, frozen

from iwf.sip.headers import Header, Headers, serialise
from iwf.sip.limits import SipLimits
from iwf.sip.syntax import Malformed, split_params, unique, unquoted

MAX_DEPTH = 4
MAX_BOUNDARY = 256
BROKEN = "application/x-broken-part"

_KEPT_HEADERS = ("Content-Disposition", "Content-ID")
_END_OF_HEADERS = re.compile(rb"(?:\A|\r?\n)\r?\n")
_AFTER_BOUNDARY = re.compile(rb"(--)?[ \t]*+(\r?\n|\r?\Z)")


@frozen
class Part:
    """One body part. `content_type` is in lower case and has no parameters."""

    content_type: str
    content: bytes
    headers: tuple[Header, ...] = ()
    xml_depth: int = field(default=SipLimits().xml_depth, eq=False, repr=False)
    """How many levels its reader may take, by the limits under which it arrived."""
    boundary: str | None = field(default=None, eq=False, repr=False)
    """Of a multipart body that begins with it, for a peer that takes only that one."""


def pack(parts: Sequence[Part], boundary: str | None = None) -> tuple[list[Header], bytes]:
    """The headers that describe the body, and the body. A single part goes without multipart."""
    if not parts:
        return [], b""
    if len(parts) == 1:
        return [("Content-Type", parts[0].content_type), *parts[0].headers], parts[0].content
    boundary = boundary or parts[0].boundary or unique()
    delimiter = f"--{boundary}".encode()
    body = b"".join(
        b"%b\r\n%b%b\r\n" % (delimiter, serialise(pack([part])[0]), part.content) for part in parts
    )
    written = f'"{boundary}"' if parts[0].boundary else boundary
    return [("Content-Type", f"multipart/mixed;boundary={written}")], body + delimiter + b"--\r\n"


def unpack(headers: Headers, body: bytes, limits: SipLimits) -> list[Part]:
    """Every part, with nested multiparts flattened. Raises `Malformed`.

    A broken part costs no other: it comes as it is, with the type `BROKEN`.
    """
    most = limits.body_parts
    parts = list(islice(_parts(headers, body, 0, limits), most + 1)) if body.strip(b"\r\n") else []
    if len(parts) > most:
        raise Malformed("the body has too many parts", 413, "body_parts")
    return [part for part in parts if part]


def salvage(headers: Headers, body: bytes, limits: SipLimits) -> list[Part]:
    """The first parts of a body that `unpack` refuses, and a `BROKEN` one that stands for the rest."""
    parts: list[Part] = []
    with suppress(Malformed):
        parts += filter(None, islice(_parts(headers, body, 0, limits), limits.body_parts))
    return [*parts, Part(BROKEN, b"")]


def _parts(headers: Headers, content: bytes, depth: int, limits: SipLimits) -> Iterator[Part | None]:
    """None stands for a nested multipart, which counts towards the limit even if it is empty."""
    content_type, params = split_params(headers.get("Content-Type") or "text/plain")
    if not content_type.startswith("multipart/"):
        kept = tuple((name, line) for name in _KEPT_HEADERS for line in headers.lines(name))
        yield Part(content_type, _decoded(headers, content), kept, limits.xml_depth)
        return
    if depth == MAX_DEPTH:
        raise Malformed("multipart bodies are nested too deeply")
    if depth:
        yield None
    for section in _sections(content, unquoted(params.get("boundary") or "")):
        # Some senders put an empty line before a part's headers.
        if section.lstrip(b"\r\n")[:8].lower() == b"content-":
            section = section.lstrip(b"\r\n")
        head, *rest = _END_OF_HEADERS.split(section, maxsplit=1)
        try:
            yield from _parts(Headers.parse(head), b"".join(rest), depth + 1, limits)
        except Malformed:
            yield Part(BROKEN, section)


def _sections(content: bytes, boundary: str) -> Iterator[bytes]:
    if len(boundary) > MAX_BOUNDARY:
        raise Malformed("the multipart boundary is too long")
    # RFC 2046 5.1.1: delimiter = CRLF "--" boundary, where the line break is not the part's.
    delimiter, content = b"\n--" + boundary.encode("utf-8", "surrogateescape"), b"\n" + content
    start, opening = _find_delimiter(content, delimiter, 0)
    if not boundary or not opening:
        raise Malformed("the multipart boundary is missing")
    while opening and not opening[1]:
        start, closing = _find_delimiter(content, delimiter, start + 1)
        if section := content[opening.end() : start]:
            # Where lines end in LF alone, a CR is the part's own last byte.
            yield section if opening[2] == b"\n" else section.removesuffix(b"\r")
        opening = closing


def _find_delimiter(content: bytes, delimiter: bytes, start: int) -> tuple[int, re.Match[bytes] | None]:
    """Where it starts, and the rest of its line. A pattern would have to be compiled for each boundary."""
    while (start := content.find(delimiter, start)) >= 0:
        if rest := _AFTER_BOUNDARY.match(content, start + len(delimiter)):
            return start, rest
        start += 1
    return len(content), None


def _decoded(headers: Headers, content: bytes) -> bytes:
    if headers.tokens("Content-Transfer-Encoding") != {"base64"}:
        return content
    try:
        return base64.b64decode(content)
    except binascii.Error:
        return content
