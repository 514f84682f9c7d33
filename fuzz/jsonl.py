"""The byte stream of a `jsonl` client, with and without a secret."""

import json
from base64 import b64encode

from attrs import evolve
from twisted.internet.protocol import ClientFactory

from fuzz.inputs import cuts, fitted
from fuzz.radios import IWF, running
from iwf.adapter import SocketAddress
from iwf.adapter.testing import Network
from iwf_jsonl import JsonlAdapter, JsonlSettings
from iwf_jsonl.codec import TYPES, decode, event_line
from iwf_jsonl.settings import JsonlLimits
from tests.jsonl.support import Client

SECRET = "0123456789abcdef"
WORDS = (
    *(f'"{name}"'.encode() for name in [*TYPES, "auth", "to", "originator", "end_emergency", "manual"]),
    *(b"null", b"true", b"NaN", b"1e999", b"-0", b"4294967296", b"\\ud800", b"\\n", b"[[[[", b"\xef\xbb\xbf"),
)
_SETTINGS = JsonlSettings(
    listen=SocketAddress("tcp", IWF, 7000), secret=SECRET, limits=JsonlLimits(line=1024)
)
_AUTH = json.dumps({"type": "auth", "secret": SECRET}).encode() + b"\n"


def run(data):
    """The first byte says whether the client knows the secret, and where its stream is cut."""
    choice = fitted(data, 1)[0]
    stream = _AUTH * (choice & 1) + data[1:]
    events, replies = _converse([stream])
    assert (events, replies) == _converse(cuts(stream, choice))
    if {"type": "result", "request": "auth", "ok": True} not in replies[:1]:
        assert not events and len(replies) <= 1
    for event in events:
        line = event_line(event)
        assert line.isascii() and line.count(b"\n") == 1
        # These two flags of a talk are not written.
        plain = evolve(event, alert=False, encrypted=False) if hasattr(event, "encrypted") else event
        assert decode(line.decode()) == plain


def _converse(segments):
    network, client = Network(), Client()
    with running(network, JsonlAdapter, _SETTINGS) as radio:
        network.reactor("10.0.0.3").connectTCP(IWF, 7000, ClientFactory.forProtocol(lambda: client))
        network.advance()
        for segment in segments:
            client.transport.write(segment)
    return radio.context.events, client.take()


def seeds():
    fields = {"unit": 4, "talkgroup": 1, "lat": 53.5, "lon": -10, "alert": True}
    fields |= {"text": "Zoë", "status": 1, "id": "7"}
    lines = [json.dumps({"type": name, **fields}).encode() + b"\n" for name in TYPES]
    audio = json.dumps({"type": "audio", "unit": 4, "pcm": b64encode(bytes(320)).decode()}).encode() + b"\r\n"
    return [*(b"\1" + line for line in [*lines, audio]), b"\0" + _AUTH + lines[2], b"\0" + lines[2]]
