"""A body with the headers that describe it. Its parts survive being packed again."""

from fuzz import sip_messages
from iwf.sip import Headers, Malformed
from iwf.sip.body import MAX_DEPTH, pack, unpack
from iwf.sip.limits import SipLimits

LIMITS = SipLimits()
WORDS = (
    *sip_messages.WORDS[:3],
    b"--next",
    b"--next--",
    b"\r\nContent-Disposition: ",
    b'"',
    b"\n\n",
    b"QQ==",
)


def run(data):
    head, _, body = data.partition(b"\r\n\r\n")
    try:
        parts = unpack(Headers.parse(head), body, LIMITS)
    except Malformed:
        return
    assert sum(len(part.content) for part in parts) <= MAX_DEPTH * len(body)
    if len(parts) > 1 and all(part.content_type.isascii() and part.content_type for part in parts):
        headers, packed = pack(parts)
        again = unpack(Headers(headers), packed, LIMITS)
        assert [(each.content_type, each.content) for each in again] == [
            (each.content_type, each.content) for each in parts
        ]


def seeds():
    inner = b"--in\nContent-Transfer-Encoding: base64\n\nAAEC\n--in\nContent-Type: a/b\n\n\r\n--in--"
    outer = b'c: multipart/mixed; boundary="next"\r\n\r\n--next\r\n%b\r\n--next--'
    nested = outer % b"c: multipart/x;boundary=in\r\n\r\n%b"
    bodies = [b"Content-Type" + each.split(b"Content-Type", 1)[-1] for each in sip_messages.messages()]
    return [nested % inner, *bodies]
