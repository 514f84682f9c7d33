"""Floor control as the test peers read and write it (TS 24.380 clause 8).

It shares no code with the service's codec, so they cannot agree by mistake: the message classes serve only
to hold values. It reads strictly, and writes what it is given, so that a test can leave a field out.
"""

import struct
from collections import namedtuple

from iwf.model.floor import (
    FloorAck,
    FloorDeny,
    FloorGranted,
    FloorIdle,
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

Heard = namedtuple("Heard", "ssrc message")
Layout = namedtuple("Layout", "subtype may_want_ack mandatory optional")

# 8.2.2, and 8.2.4 to 8.2.17 for a call on the network. The numbers in brackets are field IDs.
MESSAGES = {
    FloorRequest: Layout(0, False, [], [0, 6, 11, 13, 17, 19]),
    FloorGranted: Layout(1, True, [1, 14, 0], [11, 13]),
    FloorTaken: Layout(2, True, [8, 14], [4, 5, 11, 13, 17, 19]),
    FloorDeny: Layout(3, True, [2], [11, 13]),
    FloorRelease: Layout(4, True, [], [6, 11, 13]),
    FloorIdle: Layout(5, True, [8], [11, 13]),
    FloorRevoke: Layout(6, False, [2], [11, 13]),
    QueuePositionRequest: Layout(8, False, [], [6, 11]),
    QueuePositionInfo: Layout(9, True, [3], [11, 13]),
    FloorAck: Layout(10, False, [10, 12], [11]),
    MediaFlowControl: Layout(11, True, [], [11]),
    QueuedFloorRequests: Layout(14, True, [], [11]),
}

# 8.2.3. Each field's fixed octets in the notation of `struct`, then what it holds. One name more than the
# fixed octets have values stands for the rest of the field.
FIELDS = {
    0: ("Bx", "priority"),
    1: ("H", "duration"),
    2: ("H", "cause", "text"),
    3: ("BB", "position", "priority"),
    4: ("", "user"),
    5: ("H", "may_request"),
    6: ("", "user"),
    8: ("H", "sequence"),
    10: ("H", "source"),
    11: ("", "track"),
    12: ("Bx", "acknowledged"),
    13: ("H", "indicator"),
    14: ("Ixx", "ssrc"),
    17: ("", "alias"),
    19: ("", "location"),
}

# Bits A to I of the Floor Indicator.
BITS = {
    Indicator.NORMAL: 0x8000,
    Indicator.BROADCAST: 0x4000,
    Indicator.SYSTEM: 0x2000,
    Indicator.EMERGENCY: 0x1000,
    Indicator.IMMINENT_PERIL: 0x0800,
    Indicator.QUEUEING: 0x0400,
    Indicator.DUAL_FLOOR: 0x0200,
    Indicator.TEMPORARY_GROUP: 0x0100,
    Indicator.MULTI_TALKER: 0x0080,
}
_KINDS = {layout.subtype: kind for kind, layout in MESSAGES.items()}


def encode(message, ssrc):
    layout, fields = MESSAGES[type(message)], b""
    for number in layout.mandatory + layout.optional:
        fixed, *names = FIELDS[number]
        values = [getattr(message, name) for name in names]
        if values[0] is None:
            continue
        if names == ["indicator"]:
            values = [sum(bit for flag, bit in BITS.items() if flag & values[0])]
        if names == ["location"]:
            lat, lon = values[0].lat, values[0].lon
            codes = int(abs(lat) * 2**23 / 90) + 2**23 * (lat < 0), int(lon * 2**24 // 360) % 2**24
            values = [b"\6" + b"".join(code.to_bytes(3) for code in codes)]
        rest = (values.pop() or b"") if _has_rest(number) else b""
        content = struct.pack(f">{fixed}", *(each or 0 for each in values))
        content += rest.encode() if isinstance(rest, str) else rest
        fields += bytes([number, len(content)]) + content
        while len(fields) % 4:
            fields += b"\0"
    first = 0x80 + 16 * message.wants_ack + layout.subtype
    return struct.pack(">BBHI", first, 204, 2 + len(fields) // 4, ssrc) + b"MCPT" + fields


def decode(datagram):
    """The messages of a datagram. Raises AssertionError for anything that we should not send."""
    heard, rest = [], datagram
    try:
        while rest or not heard:
            first, packet_type, words, ssrc, name = struct.unpack(">BBHI4s", rest[:12])
            size = 4 + 4 * words
            assert first >> 5 == 0b100, "not version 2 without padding"
            assert (packet_type, name) == (204, b"MCPT"), "not an APP packet named MCPT"
            assert 12 <= size <= len(rest), "the packet's length is wrong"
            heard.append(Heard(ssrc, _message(first & 15, bool(first & 16), rest[12:size])))
            rest = rest[size:]
    except (AssertionError, struct.error, UnicodeDecodeError) as error:
        raise AssertionError(f"not floor control: {error}: {datagram.hex(' ', -4)}") from error
    return heard


def _message(subtype, wants_ack, fields):
    assert subtype in _KINDS, f"subtype {subtype} is unknown"
    layout, numbers, values = MESSAGES[_KINDS[subtype]], [], {}
    assert layout.may_want_ack or not wants_ack, "this message is never acknowledged"
    while fields:
        number, end = fields[0], 2 + fields[1]
        padded = (end + 3) // 4 * 4
        assert number in layout.mandatory + layout.optional, f"field {number} does not belong here"
        assert number not in numbers, f"field {number} comes twice"
        assert padded <= len(fields), f"field {number} runs past the end"
        assert not any(fields[end:padded]), f"field {number} is not padded with zeros"
        numbers.append(number)
        values |= _field(number, fields[2:end])
        fields = fields[padded:]
    missing = [number for number in layout.mandatory if number not in numbers]
    assert not missing, f"mandatory fields {missing} are missing"
    return _KINDS[subtype](wants_ack=wants_ack, **values)


def _field(number, content):
    fixed, *names = FIELDS[number]
    octets = struct.Struct(f">{fixed}")
    head, rest = content[: octets.size], content[octets.size :]
    assert len(head) == octets.size and (_has_rest(number) or not rest), f"field {number} has a wrong length"
    values = octets.unpack(head)
    assert octets.pack(*values) == head, f"the spare octets of field {number} are not zero"
    values += (rest,) * _has_rest(number)
    return {name: _value(name, value) for name, value in zip(names, values, strict=True)}


def _value(name, value):
    match name:
        case "user" | "alias":
            uri = value.decode()
            assert ":" in uri and uri.isprintable() and " " not in uri, f"{uri!r} is not a URI"
            return uri
        case "location":
            assert len(value) == 7 and value[0] == 6, "the location is no latitude and longitude"
            lat = (int.from_bytes(value[1:4]) % 2**23 + 0.5) * 90 / 2**23 * (-1 if value[1] > 127 else 1)
            lon = (int.from_bytes(value[4:], signed=True) + 0.5) * 360 / 2**24
            return Position(round(lat, 6), round(lon, 6))
        case "text":
            return value.decode() or None
        case "may_request":
            assert value < 2, "the permission is neither 0 nor 1"
            return bool(value)
        case "source":
            assert value < 4, "the source is unknown"
        case "acknowledged":
            assert value in _KINDS, "the acknowledged subtype is unknown, or has its acknowledgement bit"
        case "track":
            assert len(value) % 4 == 2 and value[0] < 2 and 2 + value[1] <= len(value), "malformed Track Info"
        case "indicator":
            assert not value & ~sum(BITS.values()), "the indicator has an undefined bit"
            return Indicator(sum(flag for flag, bit in BITS.items() if value & bit))
    return value


def _has_rest(number):
    fixed, *names = FIELDS[number]
    return len(names) > len(fixed.replace("x", ""))
