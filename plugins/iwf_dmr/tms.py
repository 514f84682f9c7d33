"""Motorola's text messaging service (TMS): a text, and its acknowledgement."""

from attrs import frozen

LONGEST_TEXT = 138
"""A radio's 140 characters, less the line break that ends the empty subject."""
NUMBERS = 128

_MORE, _ACKNOWLEDGE, _RESERVED, _KIND = 0x80, 0x40, 0x20, 0x1F
_TEXT, _ACKNOWLEDGEMENT = 0x00, 0x1F
_LOW_BITS, _HIGH_BITS, _UCS_2 = 0x1F, 0x60, 0x04
_NO_SUBJECT = "\r\n"


@frozen
class TmsText:
    number: int
    text: str
    wants_acknowledgement: bool

    def __bytes__(self) -> bytes:
        first = _MORE | _ACKNOWLEDGE * self.wants_acknowledgement | _RESERVED | _TEXT
        number = bytes([_MORE | self.number & _LOW_BITS, self.number & _HIGH_BITS | _UCS_2])
        return _message(first, number + (_NO_SUBJECT + self.text).encode("utf-16-le"))


@frozen
class TmsAcknowledgement:
    number: int
    is_refusal: bool = False
    """It has the bit with which a text asks to be acknowledged. Nothing says that this is a success."""

    def __bytes__(self) -> bytes:
        low, high = self.number & _LOW_BITS, self.number & _HIGH_BITS
        first = _MORE | _ACKNOWLEDGE * self.is_refusal | _RESERVED | _ACKNOWLEDGEMENT
        return _message(first, bytes([_MORE | low, high] if high else [low]))


def read_tms(payload: bytes) -> TmsText | TmsAcknowledgement | None:
    """None for a message of another kind, such as one that announces the service."""
    length = int.from_bytes(payload[:2])
    if not 2 <= length <= len(payload) - 2 or payload[3] > length - 2:
        raise ValueError("a text message is cut short")
    first, rest = payload[2], payload[4 + payload[3] : 2 + length]
    if first & _KIND not in (_TEXT, _ACKNOWLEDGEMENT):
        return None
    headers = [first]
    while headers[-1] & _MORE:
        if not rest:
            raise ValueError("a text message's headers are cut short")
        headers.append(rest[0])
        rest = rest[1:]
    second, third, *_ = [*headers[1:], 0, 0]
    number, is_flagged = third & _HIGH_BITS | second & _LOW_BITS, bool(first & _ACKNOWLEDGE)
    if first & _KIND == _ACKNOWLEDGEMENT:
        return TmsAcknowledgement(number, is_flagged) if headers[1:] else None
    if third & _LOW_BITS not in (0, _UCS_2):
        raise ValueError(f"a text message has the unknown encoding {third & _LOW_BITS}")
    text = rest[: len(rest) & ~1].decode("utf-16-le", "replace")
    return TmsText(number, text.removeprefix(_NO_SUBJECT).rstrip("\0"), is_flagged)


def _message(first: int, rest: bytes) -> bytes:
    """With no address, which only a text to or from e-mail has."""
    return (2 + len(rest)).to_bytes(2) + bytes([first, 0]) + rest
