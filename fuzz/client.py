"""A server's response to every try of one request: challenges, redirections and a registrar's bindings.

The tries must end, stay with the peer, and never show the password.
"""

from types import SimpleNamespace

from fuzz import sip_messages
from iwf.config.signalling import Register
from iwf.peers.account import PeerAccount
from iwf.sip import Destination, Hop, Malformed, Response, Trunk, Uri
from iwf.sip.parser import parse_datagram
from iwf.sip.registration import granted
from iwf.sip.retries import Retries

WORDS = (
    *sip_messages.WORDS,
    *(b"stale=true", b"algorithm=SHA-512-256", b'qop="auth-int"', b'opaque="\\""', b";q=0.5", b";expires=0"),
    *(b"\r\nProxy-Authenticate: Digest ", b";transport=tcp", b";maddr=192.0.2.9", b"?Route=a"),
)
_USER, _PASSWORD = "sip:radio@lmr.example.org", "\N{SNOWMAN} is not in any input"
_HOP, _DOMAIN = Hop("udp", "192.0.2.1", 5060), "mcptt.example.org"
_CONFIG = SimpleNamespace(register=Register(password=_PASSWORD), registers=False, domains=(_DOMAIN,))
_ACCOUNT = PeerAccount(lambda: _CONFIG, SimpleNamespace(participating="", controlling=""))
_TRUNK = Trunk((_HOP,), SimpleNamespace(may_send_to=_HOP.host.__eq__), None, account=_ACCOUNT)


def run(data):
    try:
        response = parse_datagram(data)
    except Malformed:
        return
    if not isinstance(response, Response) or not response.final:
        return
    response.source = _HOP
    assert 0 <= granted(response, "radio", 3600) <= 3600
    tries, reported = [], []
    first = Destination(uri=f"sip:as@{_DOMAIN}", from_=_USER, to=_USER, hops=_TRUNK).request(
        "MESSAGE", [], b""
    )
    Retries(lambda *each: tries.append(each), first, _TRUNK, _TRUNK.hops, reported.append)
    for cseq, (request, hops, report) in enumerate(tries, 1):
        assert cseq == request.cseq.number <= 8
        assert {hop.host for hop in hops} == {_HOP.host} and Uri.parse(request.uri).host
        assert _PASSWORD.encode() not in request.wire or _PASSWORD.encode() in data
        report(response)
    assert reported == [response]


def seeds():
    common = (
        f"Via: SIP/2.0/UDP 192.0.2.2;branch=z9hG4bK1\r\nFrom: <{_USER}>;tag=1\r\nTo: <{_USER}>;tag=2\r\n"
        "Call-ID: 1\r\nCSeq: 1 REGISTER\r\nContent-Length: 0"
    )
    for status, header in (
        (401, 'WWW-Authenticate: Digest realm="a", nonce="b", qop="auth", algorithm=SHA-256, stale=true'),
        (407, 'Proxy-Authenticate: Digest realm="a", nonce="b", opaque="c"'),
        (302, f"Contact: <sip:b@{_DOMAIN}>;q=0.1, <sip:c@192.0.2.1:5070>, <sip:d@example.com>"),
        (200, "Contact: <sip:radio@192.0.2.2>;expires=60, <sip:radio@192.0.2.3>;expires=5\r\nExpires: 90"),
    ):
        yield f"SIP/2.0 {status} Status\r\n{common}\r\n{header}\r\n\r\n".encode()
