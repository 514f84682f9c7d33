"""Floor control messages as RTCP APP packets (TS 24.380 8.1 and 8.2)."""

import struct
from collections.abc import Collection
from typing import Any, Literal, NamedTuple

from iwf.mcx import floor_fields as f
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
    MediaFlowControl,
    QueuedFloorRequests,
    QueuePositionInfo,
    QueuePositionRequest,
)

_HEADER = struct.Struct("!BBHI4s")
_VERSION_MASK, _VERSION = 0xC0, 0x80
_PADDED = 0x20
_WANTS_ACK = 0x10
_SUBTYPE_MASK = 0x0F
_APP = 204
_NAME = b"MCPT"

# In the order in which they are sent.
_FIELDS: dict[type[FloorMessage], tuple[f.FloorField, ...]] = {
    FloorRequest: (f.PRIORITY, f.USER, f.TRACK, f.INDICATOR, f.ALIAS),
    FloorGranted: (f.DURATION, f.SSRC, f.PRIORITY, f.TRACK, f.INDICATOR),
    FloorTaken: (f.GRANTED_PARTY, f.PERMISSION, f.SEQUENCE, f.TRACK, f.INDICATOR, f.SSRC, f.ALIAS),
    FloorDeny: (f.REJECT_CAUSE, f.TRACK, f.INDICATOR),
    FloorRelease: (f.USER, f.TRACK, f.INDICATOR),
    FloorIdle: (f.SEQUENCE, f.TRACK, f.INDICATOR),
    FloorRevoke: (f.REJECT_CAUSE, f.TRACK, f.INDICATOR),
    QueuePositionRequest: (f.USER, f.TRACK),
    QueuePositionInfo: (f.QUEUE_INFO, f.TRACK, f.INDICATOR),
    FloorAck: (f.SOURCE, f.MESSAGE_TYPE, f.TRACK),
    MediaFlowControl: (f.TRACK,),
    QueuedFloorRequests: (f.TRACK,),
}
_KINDS = {kind.subtype: kind for kind in _FIELDS}
_NEVER_ACKNOWLEDGED = (FloorRequest, FloorRevoke, QueuePositionRequest, FloorAck)

OptionalField = Literal["alias", "indicator"]
"""What may be left out for a peer that discards a message which has it."""
_OPTIONAL = {"alias": f.ALIAS, "indicator": f.INDICATOR}


class ReceivedFloorMessage(NamedTuple):
    ssrc: int
    message: FloorMessage


def encode(message: FloorMessage, ssrc: int, omit: Collection[OptionalField] = ()) -> bytes:
    left_out = [_OPTIONAL[name] for name in omit]
    body = b"".join(field.encode(message) for field in _FIELDS[type(message)] if field not in left_out)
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
    for field_id, value in f.split(body):
        if field_id in fields:
            attributes = fields[field_id].decode(value) | attributes
    return kind(wants_ack=wants_ack, **attributes)
