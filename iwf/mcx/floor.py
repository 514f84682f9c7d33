"""Floor control messages as RTCP APP packets, and their fields (TS 24.380 8.1 and 8.2)."""

import struct
from collections.abc import Callable, Collection, Iterator
from typing import Any, Literal, NamedTuple

from attrs import frozen

from iwf.mcx import location
from iwf.model.floor import (
    FloorAck,
    FloorDeny,
    FloorGranted,
    FloorIdle,
    FloorMessage,
    FloorRelease,
    FloorRequest,
    FloorRevoke,
    FloorTaken,
    Indicator,
    MediaFlowControl,
    QueuedFloorRequests,
    QueuePositionInfo,
    QueuePositionRequest,
)
from iwf.model.signals import Position

_COORDINATES = 6
"""The Location field's type for a latitude and a longitude. The others are cells and areas."""
_FIRST_LONG_FIELD = 192
_LONGEST_VALUE = 255

# The numbers in the first Release 13 text. They were not in the order of the final ones.
_OLD_IDS = {
    102: 0, 103: 1, 104: 2, 105: 3, 106: 4, 108: 5, 109: 6,
    110: 7, 111: 8, 112: 9, 113: 10, 114: 11, 115: 12, 116: 13,
}  # fmt: skip


@frozen
class FloorField:
    """One field (8.2.3).

    `read` gives one value for each of `attributes` and raises if it cannot; `write` takes the same.
    """

    id: int
    attributes: tuple[str, ...]
    read: Callable[[bytes], tuple[Any, ...]]
    write: Callable[..., bytes]

    def encode(self, message: object) -> bytes:
        """Nothing if the message lacks the field, or if its value does not fit."""
        if (first := getattr(message, self.attributes[0])) is None:
            return b""
        value = (
            self.write(first, getattr(message, self.attributes[1]))
            if self.attributes[1:]
            else self.write(first)
        )
        if len(value) > _LONGEST_VALUE:
            return b""
        return bytes((self.id, len(value))) + value + bytes(-(len(value) + 2) % 4)

    def decode(self, value: bytes) -> dict[str, Any]:
        """Nothing if the value is malformed."""
        try:
            return dict(zip(self.attributes, self.read(value), strict=True))
        except (ValueError, struct.error):
            return {}


def split(body: bytes) -> Iterator[tuple[int, bytes]]:
    """Each field's ID and value, as far as they are whole."""
    at = 0
    while at + 2 <= len(body):
        field_id = body[at]
        start = at + (3 if field_id >= _FIRST_LONG_FIELD else 2)
        end = start + int.from_bytes(body[at + 1 : start])
        if end > len(body):
            return
        yield _OLD_IDS.get(field_id, field_id), body[start:end]
        at = end + -end % 4


def _number(
    field_id: int, name: str, layout: str, spare: int = 0, kind: Callable[[int], Any] = int
) -> FloorField:
    packing = struct.Struct(layout)
    largest = 256**packing.size - 1
    return FloorField(
        field_id,
        (name,),
        lambda value: (kind(packing.unpack_from(value)[0]),),
        lambda number: packing.pack(max(0, min(number, largest))) + bytes(spare),
    )


def _uri(field_id: int, name: str) -> FloorField:
    return FloorField(field_id, (name,), _read_uri, lambda uri: uri.encode(errors="replace"))


def _read_uri(value: bytes) -> tuple[str | None]:
    uri = value.rstrip(b"\0").decode().strip()
    if not uri.isprintable():
        raise ValueError("control characters in a URI")
    return (uri or None,)


def _read_cause(value: bytes) -> tuple[int, str | None]:
    return struct.unpack_from("!H", value)[0], value[2:].rstrip(b"\0").decode(errors="replace") or None


def _write_cause(cause: int, text: str | None) -> bytes:
    phrase = (text or "").encode(errors="replace")[: _LONGEST_VALUE - 2]
    return cause.to_bytes(2) + phrase.decode(errors="ignore").encode()


def _read_track(value: bytes) -> tuple[bytes]:
    # It is sent back as it came, so it has to be well formed.
    if len(value) % 4 != 2 or 2 + value[1] > len(value):
        raise ValueError("malformed Track Info")
    return (value,)


def _write_queue_info(position: int, priority: int | None) -> bytes:
    return bytes((position, max(0, min(priority or 0, 255))))


def _read_location(value: bytes) -> tuple[Position]:
    kind, latitude, longitude = struct.unpack_from("B3s3s", value)
    if kind != _COORDINATES:
        raise ValueError("the location is no position")
    return (location.decode(int.from_bytes(latitude), int.from_bytes(longitude)),)


def _write_location(position: Position) -> bytes:
    return bytes((_COORDINATES,)) + b"".join(code.to_bytes(3) for code in location.encode(position))


PRIORITY = _number(0, "priority", "B", spare=1)
DURATION = _number(1, "duration", "!H")
REJECT_CAUSE = FloorField(2, ("cause", "text"), _read_cause, _write_cause)
QUEUE_INFO = FloorField(3, ("position", "priority"), struct.Struct("BB").unpack_from, _write_queue_info)
GRANTED_PARTY = _uri(4, "user")
PERMISSION = _number(5, "may_request", "!H", kind=bool)
USER = _uri(6, "user")
SEQUENCE = _number(8, "sequence", "!H")
SOURCE = _number(10, "source", "!H")
TRACK = FloorField(11, ("track",), _read_track, bytes)
# Some senders leave the acknowledgement bit set.
MESSAGE_TYPE = _number(12, "acknowledged", "B", spare=1, kind=lambda subtype: subtype & 0x0F)
INDICATOR = _number(13, "indicator", "!H", kind=Indicator)
SSRC = _number(14, "ssrc", "!I", spare=2)
ALIAS = _uri(17, "alias")
LOCATION = FloorField(19, ("location",), _read_location, _write_location)


_HEADER = struct.Struct("!BBHI4s")
_VERSION_MASK, _VERSION = 0xC0, 0x80
_PADDED = 0x20
_WANTS_ACK = 0x10
_SUBTYPE_MASK = 0x0F
_APP = 204
_NAME = b"MCPT"

# In the order in which they are sent.
_FIELDS: dict[type[FloorMessage], tuple[FloorField, ...]] = {
    FloorRequest: (PRIORITY, USER, TRACK, INDICATOR, ALIAS, LOCATION),
    FloorGranted: (DURATION, SSRC, PRIORITY, TRACK, INDICATOR),
    FloorTaken: (GRANTED_PARTY, PERMISSION, SEQUENCE, TRACK, INDICATOR, SSRC, ALIAS, LOCATION),
    FloorDeny: (REJECT_CAUSE, TRACK, INDICATOR),
    FloorRelease: (USER, TRACK, INDICATOR),
    FloorIdle: (SEQUENCE, TRACK, INDICATOR),
    FloorRevoke: (REJECT_CAUSE, TRACK, INDICATOR),
    QueuePositionRequest: (USER, TRACK),
    QueuePositionInfo: (QUEUE_INFO, TRACK, INDICATOR),
    FloorAck: (SOURCE, MESSAGE_TYPE, TRACK),
    MediaFlowControl: (TRACK,),
    QueuedFloorRequests: (TRACK,),
}
_KINDS = {kind.subtype: kind for kind in _FIELDS}
_NEVER_ACKNOWLEDGED = (FloorRequest, FloorRevoke, QueuePositionRequest, FloorAck)

OptionalField = Literal["alias", "indicator", "location"]
"""What may be left out for a peer that discards a message which has it."""
_OPTIONAL = {"alias": ALIAS, "indicator": INDICATOR, "location": LOCATION}


class ReceivedFloorMessage(NamedTuple):
    ssrc: int
    message: FloorMessage


def encode(message: FloorMessage, ssrc: int, omit: Collection[OptionalField] = ()) -> bytes:
    fields = _FIELDS[type(message)]
    if omit:
        fields = tuple(field for field in fields if field not in map(_OPTIONAL.get, omit))
    body = b"".join([field.encode(message) for field in fields])
    wants_ack = message.wants_ack and not isinstance(message, _NEVER_ACKNOWLEDGED)
    first = _VERSION | (_WANTS_ACK if wants_ack else 0) | message.subtype
    return _HEADER.pack(first, _APP, (_HEADER.size + len(body)) // 4 - 1, ssrc, _NAME) + body


def decode(datagram: bytes) -> list[ReceivedFloorMessage]:
    """Every floor message in a datagram. Whatever else it holds is skipped."""
    found = []
    at = 0
    while at + _HEADER.size <= len(datagram):
        first, packet_type, words, ssrc, name = _HEADER.unpack_from(datagram, at)
        end = at + 4 * (words + 1)
        if first & _VERSION_MASK != _VERSION or end > len(datagram):
            break
        ours = packet_type == _APP and name == _NAME and end >= at + _HEADER.size
        if ours and (message := _message(first, datagram[at + _HEADER.size : end])):
            found.append(ReceivedFloorMessage(ssrc, message))
        at = end
    return found


def _message(first: int, body: bytes) -> FloorMessage | None:
    kind = _KINDS.get(first & _SUBTYPE_MASK)
    wants_ack = bool(first & _WANTS_ACK)
    if kind is None or (wants_ack and kind in _NEVER_ACKNOWLEDGED):
        return None
    if first & _PADDED and body and body[-1] <= len(body):
        body = body[: len(body) - body[-1]]
    fields = {field.id: field for field in _FIELDS[kind]}
    attributes: dict[str, Any] = {}
    for field_id, value in split(body):
        if field_id in fields:
            attributes = fields[field_id].decode(value) | attributes
    return kind(wants_ack=wants_ack, **attributes)
