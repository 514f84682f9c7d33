"""Strings with a syntax. The function in each annotation checks a value and returns its normal form."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Annotated

from iwf.config.scalars import InvalidValue
from iwf.model.identity import canonical

UNIT = "{unit}"
ORG = "{org}"

_LABEL = r"[a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?"
_HOST_NAME = re.compile(rf"{_LABEL}(\.{_LABEL})*")
_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:[A-Za-z0-9._~:/?#\[\]@!$&()*+,;=%-]+")
_SIP_URI = re.compile(r"sips?:([^@]+@)?[^@:;?][^@]*")
# Nearly every ID looks like this, and is then well formed and canonical as it stands.
_ORDINARY_ID = re.compile(r"sips?:[A-Za-z0-9._+-]{1,100}@[a-z0-9.-]{1,100}")
_TOKEN_WITHOUT_DOT = r"[A-Za-z0-9!%*_+`'~-]+"
_LONGEST_ID = 255
_LONGEST_LINE = 1000
"""Such a text travels in each notification, which must fit in a datagram."""


def as_ip(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None


def is_host(host: str) -> bool:
    """Whether packets can be addressed to it."""
    address = as_ip(host)
    return (
        bool(_HOST_NAME.fullmatch(host.removesuffix("."))) if address is None else not address.is_unspecified
    )


def _checked_uri(text: str) -> str:
    if _ORDINARY_ID.fullmatch(text):
        return text
    if len(text) > _LONGEST_ID:
        raise InvalidValue(f"is longer than {_LONGEST_ID} characters")
    if not _URI.fullmatch(text):
        raise InvalidValue(
            "is not a URI; write it like sip:name@example.org,"
            " in ASCII and without spaces, quotes or angle brackets"
        )
    if text.lower().startswith(("sip:", "sips:")) and not _SIP_URI.fullmatch(canonical(text)):
        raise InvalidValue("is not a SIP URI; write it like sip:name@example.org")
    return canonical(text)


def _id(text: str) -> str:
    if "*" in text or UNIT in text:
        raise InvalidValue("must be one ID, not a pattern")
    return _checked_uri(text.strip())


def _pattern(text: str) -> str:
    text = text.strip()
    return text if text == "*" else _checked_uri(text)


def _user_id(text: str) -> str:
    if UNIT not in text:
        return _pattern(text)
    if "*" in text or text.count(UNIT) > 1 or UNIT not in text.rpartition("@")[0].partition(":")[2]:
        raise InvalidValue("must have {unit} once, before the @, and no * beside it")
    _checked_uri(text.strip().replace(UNIT, "0"))
    return canonical(text.strip())


def _domain(text: str) -> str:
    name = text.strip().lower()
    if len(name) > _LONGEST_ID or not _HOST_NAME.fullmatch(name):
        raise InvalidValue("is not a domain; write it like lmr.example.org")
    return name


def _host(text: str) -> str:
    address = as_ip(text.strip().strip("[]"))
    if address is not None:
        return _ip_address(text)
    try:
        return _domain(text)
    except InvalidValue:
        raise InvalidValue(
            "is not a host name or an IP address; write it without a scheme or a port"
        ) from None


def _ip_address(text: str) -> str:
    address = as_ip(text.strip().strip("[]"))
    if address is None or "%" in text:
        raise InvalidValue("is not an IP address; write it like 192.0.2.7")
    if address.is_unspecified:
        raise InvalidValue("is a wildcard; give the address at which peers reach us")
    return str(address)


def _resource_priority(text: str) -> str:
    if len(text) > _LONGEST_ID or not re.fullmatch(rf"{_TOKEN_WITHOUT_DOT}\.{_TOKEN_WITHOUT_DOT}", text):
        raise InvalidValue("is not a Resource-Priority value; write namespace.priority, like mcpttp.15")
    if re.match(r"mcptt[pq]\.(?!([0-9]|1[0-5])$)", text.lower()):
        raise InvalidValue("is outside its namespace, whose priorities are 0 to 15")
    return text


def _name(text: str) -> str:
    if not re.fullmatch("[A-Za-z0-9][A-Za-z0-9._-]{0,62}", text.strip()):
        raise InvalidValue("is not a name; use up to 63 letters, digits, dots, hyphens and underscores")
    return text.strip()


def _encoding(text: str) -> str:
    try:
        b"text".decode(text.strip(), "replace")
    except (LookupError, ValueError):
        raise InvalidValue("is not an encoding; write it like windows-1252") from None
    return text.strip()


def _line(text: str) -> str:
    if len(text) > _LONGEST_LINE:
        raise InvalidValue(f"is longer than {_LONGEST_LINE:,} characters")
    # Lone surrogates stand for bytes in the environment that are not UTF-8.
    if re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", text.strip()):
        raise InvalidValue("must be one line of text, without control characters")
    return re.sub("[\u00a0\u2007\u202f]", " ", text.strip())


Id = Annotated[str, _id]
IdPattern = Annotated[str, _pattern]
UserId = Annotated[str, _user_id]
Domain = Annotated[str, _domain]
Host = Annotated[str, _host]
IpAddress = Annotated[str, _ip_address]
ResourcePriority = Annotated[str, _resource_priority]
Encoding = Annotated[str, _encoding]
Name = Annotated[str, _name]
Line = Annotated[str, _line]
