"""Who may use the API, and from where."""

import hmac
from collections.abc import Mapping
from hashlib import sha256
from ipaddress import IPv6Address
from urllib.parse import urlsplit

from twisted.web.http import Request

from iwf.admin.exchange import ApiCaller, ApiError
from iwf.config.admin import AdminConfig, Token
from iwf.config.texts import as_ip

CHALLENGE = {"WWW-Authenticate": 'Bearer realm="iwf"'}


def header(request: Request, name: str) -> str | None:
    """Repeats are joined, as RFC 9110 5.3 has it, so that no check sees only one of them."""
    values = request.requestHeaders.getRawHeaders(name.encode())
    return b", ".join(values).decode("latin-1") if values else None


def identify(request: Request, tokens: Mapping[str, Token]) -> ApiCaller | None:
    """None for a stranger. The time that it takes says nothing of any token, not even its length."""
    if not tokens:
        return ApiCaller(None, "viewer")
    scheme, _, presented = (header(request, "Authorization") or "").partition(" ")
    digest = sha256(presented.strip().encode()).digest()
    matches = [
        ApiCaller(name, entry.role)
        for name, entry in tokens.items()
        if hmac.compare_digest(digest, sha256(entry.token.encode()).digest())
    ]
    return matches[0] if matches and scheme.lower() == "bearer" else None


def foreign(request: Request, config: AdminConfig, *, linkable: bool = False) -> ApiError | None:
    """Why this may be another site's doing. A `linkable` page may be reached by a link from anywhere."""
    host = header(request, "Host")
    if host is not None and not _is_ours(host, getattr(request.host, "host", ""), config):
        return ApiError(403, "the Host header is not a name of this service; add it to admin.hosts")
    if linkable and header(request, "Sec-Fetch-Mode") == "navigate":
        return None
    # A proxy in front may be the one that speaks TLS.
    schemes = ["https"] if config.tls else ["http", "https"]
    origin = header(request, "Origin")
    same_origin = origin is None or origin.lower() in [f"{scheme}://{host}".lower() for scheme in schemes]
    if not same_origin or header(request, "Sec-Fetch-Site") not in (None, "same-origin", "none"):
        return ApiError(403, "requests from other sites are refused")
    return None


def _is_ours(host: str, local_address: str, config: AdminConfig) -> bool:
    """A web page elsewhere could otherwise read the API, by pointing its own name at our address."""
    try:
        url = urlsplit(f"//{host}")
        name, _ = (url.hostname or "").removesuffix("."), url.port
    except ValueError:
        return False
    if url.netloc != host or "@" in host:
        return False
    if (address := as_ip(name)) is None:
        return name == "localhost" or name in config.hosts
    local = as_ip(local_address)
    unmapped = local.ipv4_mapped if isinstance(local, IPv6Address) else None
    return address.is_loopback or address in (local, unmapped) or str(address) in config.hosts
