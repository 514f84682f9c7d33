"""A SIP message without its secrets, for whatever stores or shows it."""

import re

# A header with credentials or a challenge, folded or not, and an SDP line with a key. The scheme stays.
_SECRET_LINE = re.compile(
    rb"((?:\A|\n)(?:[a-z-]{0,40}(?:authorization|authenticat|token|api-key|password|secret|cookie)"
    rb"[a-z-]{0,40}+[ \t]*+:[ \t]*+(?:(?:digest|bearer|basic) )?|k=|a=(?:crypto|key-mgmt|ice-pwd):))"
    rb"([^\r\n]*+(?:\r?\n[ \t][^\r\n]*+)*+)",
    re.IGNORECASE,
)
# An access token, bare or wrapped; the keys of a MIKEY part; and the password in a URI.
_TOKEN = re.compile(rb"(<[\w:-]{0,60}access-token\b[^<>]*+>(?:\s*+<[^/<>]*+>)*+)([^<]*+)", re.IGNORECASE)
_MIKEY = re.compile(
    rb"(:[ \t]*+application/mikey[^\n]{0,200}+\n(?:[^\r\n]{1,1000}+\r?\n){0,16}+\r?\n)"
    rb"((?s:.*?))(?=\r?\n--|\Z)",
    re.IGNORECASE,
)
_PASSWORD = re.compile(rb"(sips?:[^\s:@<>;\"]++:)([^\s:@<>;\"]++)(?=@)", re.IGNORECASE)


def masked(wire: bytes) -> bytes:
    """Of the same length, so that Content-Length stays true."""
    for secret in (_SECRET_LINE, _TOKEN, _MIKEY, _PASSWORD):
        wire = secret.sub(lambda match: match[1] + b"*" * len(match[2]), wire)
    return wire
