"""MIKEY messages, bare or in SDP, and key parameters. Signatures are checked, and no pairing is done."""

import base64
import json
from contextlib import suppress

from attrs import evolve

from fuzz.inputs import dialects
from iwf.media.key_management import offered_mikey
from iwf.security import eccsi
from iwf.security.curves import BadKeyMaterial
from iwf.security.key_parameters import KeyParameters, protect, unprotect
from iwf.security.keys import Key
from iwf.security.mikey import MikeyMessage, MikeyParty
from iwf.sip import Part
from iwf.sip.sdp import SDP_TYPE
from tests.support import sakke_vectors as rfc

WORDS = (b"\x01\x1a", b"\x20\x81", b"\x01\x02\x01\x11", b"\x0e\x08\x01\x00\x20", b"\x7b\x00", b"a=key-mgmt:")
_KEY = Key(key=bytes(16), id=bytes(4), rand=bytes(16))


def run(data):
    offered_mikey([Part(SDP_TYPE, data)])
    with suppress(BadKeyMaterial):
        unprotect(data, _KEY)
    with suppress(BadKeyMaterial):
        parameters = KeyParameters.read(data)
        assert parameters.expiry > 0 and len(parameters.groups) < 256
    try:
        message = MikeyMessage.read(data)
    except BadKeyMaterial as error:
        assert str(error).isprintable()
        return
    assert message.signed + message.signature == data
    if message.sender.uri and message.receiver.uri:
        again = MikeyMessage.read(message.unsigned() + message.signature)
        assert evolve(again, signed=data[:-129], parameters=message.parameters) == message
    # A point that is off its curve is refused at once, and any other costs milliseconds.
    if message.signature[64:] != rfc.PVT or message.signature[0] == 0:
        with suppress(BadKeyMaterial):
            eccsi.verify(message.signed, message.signature, rfc.IDENTITY, rfc.KPAK)
            raise AssertionError("a signature has been forged")


def ours():
    plain = KeyParameters(purpose=0, expiry=9, text="fire", groups=("sip:fire@example.org",)).write()
    message = MikeyMessage(
        csb_id=bytes(4),
        time=1_800_000_000,
        rand=bytes(16),
        sender=MikeyParty(uri="sip:a@example.org", kms="kms"),
        receiver=MikeyParty(uri="sip:b@example.org", kms="kms"),
        encapsulated=rfc.ENCAPSULATED,
        parameters=protect(plain, _KEY, 0),
    )
    return message.unsigned() + rfc.SIGNATURE, message.parameters, plain


def seeds():
    yield from ours()
    yield b"v=0\r\na=key-mgmt:mikey QQ==\r\nm=audio 9 RTP/SAVP 0\r\na=key-mgmt:MIKEY Qg==\r\n"
    texts = dialects("security/*.b64")
    for content in dialects("security/*-mikey.json"):
        texts += [each["base64"] for each in json.loads(content)["messages"]]
    yield from (base64.b64decode(text)[:-129] + rfc.SIGNATURE for text in texts)
