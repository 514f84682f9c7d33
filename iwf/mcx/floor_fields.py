"""The fields of floor control messages (TS 24.380 8.2.3), and the attributes that they carry."""

import struct
from collections.abc import Callable, Iterator
from typing import Any

from attrs import frozen

from iwf.model.floor import Indicator

_FIRST_LONG_FIELD = 192
_LONGEST_VALUE = 255

# The numbers in the first Release 13 text. They were not in the order of the final ones.
_OLD_IDS = {
    102: 0, 103: 1, 104: 2, 105: 3, 106: 4, 108: 5, 109: 6,
    110: 7, 111: 8, 112: 9, 113: 10, 114: 11, 115: 12, 116: 13,
}  # fmt: skip


@frozen
class FloorField:
    """`read` gives one value for each of `attributes` and raises if it cannot; `write` takes the same."""

    id: int
    attributes: tuple[str, ...]
    read: Callable[[bytes], tuple[Any, ...]]
    write: Callable[..., bytes]

    def encode(self, message: object) -> bytes:
        """Nothing if the message lacks the field, or if its value does not fit."""
        values = [getattr(message, name) for name in self.attributes]
        if values[0] is None or len(value := self.write(*values)) > _LONGEST_VALUE:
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
