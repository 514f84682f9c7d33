"""The binary parts of short data: the signalling payload, the notification and the data (TS 24.282 15)."""

from collections.abc import Container, Iterator
from typing import Literal
from uuid import UUID

from attrs import evolve

from iwf.mcx.documents import UnreadableBody
from iwf.model.identity import STATUS_IDS, canonical, is_well_formed
from iwf.model.short_data import Disposition, ShortMessage

StatusCoding = Literal["digits", "binary"]

PROTECTED, _SIGNED = 0x40, 0x80
"""Bits of the message type."""

_SIGNALLING, _DATA, _NOTIFICATION = 1, 3, 5
_REPLY_TO, _APPLICATION, _SENDER, PAYLOAD, _EXTENDED_APPLICATION, _WANTED = 0x21, 0x22, 0x51, 0x78, 0x7D, 0x80
_FIXED_SIZES = {_REPLY_TO: 16, _APPLICATION: 1}
_TEXT, _HYPERLINKS, _ENHANCED_STATUS, _CODED_TEXT = 1, 3, 6, 10
_CHARSETS = {3: "ascii", 4: "latin-1", 106: "utf-8", 1000: "utf-16-be", 1013: "utf-16-be", 1014: "utf-16-le"}
"""By IANA MIBenum."""


def write_signalling(message: ShortMessage) -> bytes:
    """15.1.2, or 15.1.5 for a report."""
    if message.signalling is not None:
        return message.signalling
    fixed = message.sent.to_bytes(5) + UUID(message.conversation).bytes + UUID(message.id).bytes
    sender = _element(_SENDER, message.sender.encode())
    if message.disposition:
        return bytes([_NOTIFICATION, message.disposition]) + fixed + sender
    wanted = bytes([_WANTED | message.wanted]) if message.wanted else b""
    return bytes([_SIGNALLING]) + fixed + wanted + sender


def write_payload(message: ShortMessage, coding: StatusCoding) -> bytes:
    """15.1.4."""
    if message.payload is not None:
        return message.payload
    if message.status is None:
        content = bytes([_TEXT]) + (message.text or "").encode()
    else:
        status = b"%d" % message.status if coding == "digits" else message.status.to_bytes(2)
        content = bytes([_ENHANCED_STATUS]) + status
    return bytes([_DATA, 1]) + _element(PAYLOAD, content)


def read_signalling(octets: bytes) -> ShortMessage:
    """Its `sender` is empty unless the part names one. Raises `UnreadableBody`."""
    start = 2 if _type_of(octets, _SIGNALLING, _NOTIFICATION) == _NOTIFICATION else 1
    if len(fixed := octets[start : start + 37]) < 37:
        raise UnreadableBody("the short data's signalling is cut short")
    if start == 2 and octets[1] not in tuple(Disposition):
        raise UnreadableBody(f"a report has the unknown result {octets[1]}")
    elements = dict(_elements(octets[start + 37 :]))
    sender = canonical(elements.get(_SENDER, b"").decode(errors="replace"))
    return ShortMessage(
        sent=int.from_bytes(fixed[:5]),
        conversation=str(UUID(bytes=fixed[5:21])),
        id=str(UUID(bytes=fixed[21:])),
        sender=sender if is_well_formed(sender) and sender.isprintable() else "",
        is_for_program=_APPLICATION in elements or _EXTENDED_APPLICATION in elements,
        wanted=int.from_bytes(elements.get(_WANTED, b"")) & 3,
        disposition=Disposition(octets[1]) if start == 2 else None,
        signalling=octets,
    )


def with_payload(
    message: ShortMessage, octets: bytes, coding: StatusCoding, statuses: Container[int] = STATUS_IDS
) -> ShortMessage:
    """Several texts become one. What is for a program is never shown. Raises `UnreadableBody`."""
    _type_of(octets, _DATA)
    payloads = [(value[0], value[1:]) for name, value in _elements(octets[2:]) if name == PAYLOAD and value]
    if not payloads:
        raise UnreadableBody("the short data has no payload")
    shown = [] if message.is_for_program else payloads
    found = (_status(data, coding, statuses) for kind, data in shown if kind == _ENHANCED_STATUS)
    return evolve(
        message,
        text="\n".join(filter(None, (_text(kind, data) for kind, data in shown))) or None,
        status=next(found, None),
        size=sum(len(data) for _, data in payloads),
        payload=octets,
    )


def _type_of(octets: bytes, *expected: int) -> int:
    if not octets:
        raise UnreadableBody("a part of the short data is empty")
    if octets[0] & _SIGNED:
        raise UnreadableBody("signed short data is not supported")
    if octets[0] not in expected:
        raise UnreadableBody(f"a part of the short data has the message type {octets[0]}")
    return octets[0]


def _element(name: int, value: bytes) -> bytes:
    return bytes([name]) + len(value).to_bytes(2) + value


def _elements(octets: bytes) -> Iterator[tuple[int, bytes]]:
    """An element whose top bit is set has its value in the same octet. An unknown other one has a length."""
    at = 0
    while at < len(octets):
        name, at = octets[at], at + 1
        if name & 0x80:
            yield name & 0xF0, bytes([name & 0x0F])
            continue
        if (size := _FIXED_SIZES.get(name)) is None:
            size, at = int.from_bytes(octets[at : at + 2]), at + 2
        if at + size > len(octets):
            raise UnreadableBody(f"the element {name:02x} of the short data is cut short")
        yield name, octets[at : at + size]
        at += size


def _text(kind: int, data: bytes) -> str | None:
    if kind == _CODED_TEXT and (charset := _CHARSETS.get(int.from_bytes(data[:2]))):
        return data[2:].decode(charset, "replace")
    return data.decode(errors="replace") if kind in (_TEXT, _HYPERLINKS) else None


def _status(data: bytes, coding: StatusCoding, statuses: Container[int]) -> int | None:
    """Two digits can be read either way. The peer's coding counts, unless only the other is in the table."""
    as_digits = [int(data)] if data.isdigit() and len(data) <= 5 and int(data) in STATUS_IDS else []
    as_binary = [int.from_bytes(data)] if len(data) == 2 else []
    readings = as_digits + as_binary if coding == "digits" else as_binary + as_digits
    return min(readings, key=lambda status: status not in statuses, default=None)
