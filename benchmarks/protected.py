"""A radio's alert to 500 members with its XML encrypted and signed, beside the same in clear."""

import itertools
import re
from base64 import b64decode
from collections.abc import Iterator
from contextlib import nullcontext

from benchmarks.fanout import TIMERS, alert_all, until_all_told
from benchmarks.figures import Figure, require
from benchmarks.stage.contest import Contestant, microseconds_each
from benchmarks.stage.service import OURS, THEIRS, Service, hosted, user
from benchmarks.stage.stage import Stage
from iwf.config.protection import KeyEntry
from iwf.mcx.encryption import encrypt
from iwf.mcx.info import Info
from iwf.mcx.signatures import sign, signatures_part
from iwf.model.identity import McService
from iwf.security.xml_key import IV_SIZE, XmlKey
from iwf.sip import Part
from iwf.sip.body import pack
from iwf.sip.headers import serialise

SPK = {"key": "6b" * 16, "id": "30000001", "rand": "72" * 16}

_OURS = XmlKey(KeyEntry(**SPK).value, f"sip:controlling@{OURS}")
_THEIRS = XmlKey(KeyEntry(**SPK).value, f"sip:participating@{THEIRS}")
_CIPHER_VALUE = re.compile(rb"<CipherValue>([^<]*)")


def _decrypted(datagram: bytes) -> bytes:
    def plain(found: re.Match[bytes]) -> bytes:
        value = b64decode(found[1])
        return _OURS.decrypt(value[:IV_SIZE], value[IV_SIZE:]) or b""

    require(b"<mcpttURI>" not in datagram and b"SignatureValue" in datagram, "a MESSAGE is not protected")
    return _CIPHER_VALUE.sub(plain, datagram)


def _answer_with_xml(protected: bool) -> bytes:
    """As a client gives it (TS 24.379 12.1.1.3), but the same for every member."""
    parts = [Info(service=McService.MCPTT, called_party=user(0)).to_part()]
    if protected:
        content = encrypt(parts[0].content.decode(), _THEIRS).encode()
        part, signature = sign(Part(parts[0].content_type, content), _THEIRS)
        parts = [part, signatures_part([signature])]
    headers, body = pack(parts)
    return serialise([*headers, ("Content-Length", str(len(body)))]) + body


def _service(stage: Stage, members: range, protected: bool, answers_with_xml: bool) -> Service:
    service = Service(stage, [hosted(1, members)], legs=1, protection={"spk": SPK} if protected else None)
    if protected:
        service.mcptt.decrypted = _decrypted
    if answers_with_xml:
        service.mcptt.answer_to_messages = _answer_with_xml(protected)
    service.start()
    return service


def _contestant(service: Service, members: range) -> Contestant:
    units = itertools.count(1)

    def fan_out(alerts: int) -> int:
        for _ in range(alerts):
            alert_all(service, next(units), 1, members)
            until_all_told(service)
        return len(members) * alerts

    fan_out(1)
    return Contestant(service.process, lambda: fan_out(service.stage.pick(5, 3, 1)))


def run(stage: Stage) -> Iterator[Figure]:
    members = range(stage.pick(500, 500, 20))
    name = f"Protected alert to {len(members)} members, CPU per member"
    # The XML of a 200 is never read in clear, and must be verified when it is protected.
    for with_xml, target in ((False, 2), (True, None)):
        services = [_service(stage, members, protected, with_xml) for protected in (True, False)]
        contestants = [_contestant(service, members) for service in services]
        costs = microseconds_each(stage, contestants, stage.pick(TIMERS, TIMERS, 0), nullcontext())
        for ours, clear in costs:
            yield Figure(name + ", with XML in each answer" * with_xml, ours, "µs", "clear", clear, target)
        for service in services:
            service.stop()
