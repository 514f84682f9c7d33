"""MCPTT IDs and group IDs. They are opaque URIs, and only SIP ones have a domain."""

import re
from urllib.parse import unquote

from iwf.base.memo import memoised

# RFC 3261 19.1.1: sip:user@host:port;uri-parameters?headers
_SIP_URI = re.compile(r"(sips?):(?:([^@]*)@)?(\[[^\]]*\]|[^:;?]*)(:[0-9]+)?(?:[;?].*)?", re.IGNORECASE)
# RFC 3261 19.1.4: an unreserved character equals its escaped form.
_NEEDLESS_ESCAPE = re.compile(r"%(?:3[0-9]|[46][1-9A-F]|[57][0-9A]|2[1789DE]|5F|7E)", re.IGNORECASE)
# RFC 3986 3, as far as it keeps an ID from breaking out of a header.
_URI = re.compile(r'[A-Za-z][A-Za-z0-9+.-]*:[^\s<>"\\\x00-\x1f\x7f]{1,250}')


@memoised
def canonical(identity: str) -> str:
    """The one spelling under which an ID is compared and stored."""
    identity = identity.strip()
    if identity.startswith("<") and identity.endswith(">"):
        identity = identity[1:-1].strip()
    if not (match := _SIP_URI.fullmatch(identity)):
        scheme, colon, rest = identity.partition(":")
        return f"{scheme.lower()}:{rest}" if colon else identity
    scheme, user, host, port = match.groups()
    user = "" if user is None else _NEEDLESS_ESCAPE.sub(lambda escape: unquote(escape[0]), user) + "@"
    return f"{scheme.lower()}:{user}{host.lower()}{port or ''}"


@memoised
def domain_of(identity: str) -> str | None:
    match = _SIP_URI.fullmatch(identity)
    return match[3].lower() if match else None


def is_well_formed(identity: str) -> bool:
    return bool(_URI.fullmatch(identity))
