"""Short data as the tests write and read it (TS 24.282 15, TS 33.180 8.5.4). It shares no code with ours."""

import hmac
import struct
from itertools import count

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from tests.support import wire

SIGNALLING, PAYLOAD = "application/vnd.3gpp.mcdata-signalling", "application/vnd.3gpp.mcdata-payload"
ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds"
HEADERS = [
    ("Accept-Contact", "*;+g.3gpp.mcdata.sds;require;explicit"),
    ("Accept-Contact", f'*;+g.3gpp.icsi-ref="{ICSI.replace(":", "%3A")}";require;explicit'),
    ("P-Asserted-Service", ICSI),
]
DELIVERY, READ, BOTH = b"\x81", b"\x82", b"\x83"
UNDELIVERED, DELIVERED, PREVENTED = 1, 2, 5
_TIME = (1_800_000_000).to_bytes(5, "big")
_numbers = count(1)


def element(name, value):
    return struct.pack("!BH", name, len(value)) + value


def signalling(elements=b""):
    """With new IDs."""
    return b"\1" + _TIME + b"conversation 001" + b"message %08d" % next(_numbers) + elements


def payload(*contents):
    """Each is a text, or else begins with its type."""
    typed = [b"\1" + each.encode() if isinstance(each, str) else each for each in contents]
    return bytes([3, len(typed)]) + b"".join(element(0x78, each) for each in typed)


def notification(result, about, reporter):
    """`about` is the message's signalling."""
    return bytes([5, result]) + _TIME + about[6:38] + element(0x51, reporter.encode())


def parts(head, content, *more, **info):
    binary = [(SIGNALLING, head), *([(PAYLOAD, content)] if content else [])]
    return [wire.info("mcdata", **info), *more, *binary]


def report_in(request):
    """(result, the two IDs, reporter)."""
    octets = request.parts[SIGNALLING]
    assert (octets[0], octets[39], PAYLOAD in request.parts) == (5, 0x51, False), request.parts
    return octets[1], octets[7:39], octets[42:].decode()


def _cipher(key):
    derivation = b"\x53" + bytes.fromhex(key["id"]) + b"\0\4"
    return AESGCM(hmac.digest(bytes.fromhex(key["key"]), derivation, "sha256")[16:])


def sealed(octets, key):
    iv = b"vector %09d" % next(_numbers)
    head = bytes([octets[0] | 0x40]) + _TIME + bytes(5) + b"\1" + iv + bytes.fromhex(key["id"])
    return head + element(0x78, _cipher(key).encrypt(iv, octets, head))


def opened(octets, key):
    assert (octets[28:32].hex(), octets[32], int.from_bytes(octets[33:35], "big")) == (
        key["id"],
        0x78,
        len(octets) - 35,
    )
    clear = _cipher(key).decrypt(octets[12:28], octets[35:], octets[:32])
    assert octets[0] == clear[0] | 0x40
    return clear
