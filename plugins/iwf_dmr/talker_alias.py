"""The talker alias (ETSI TS 102 361-2 7.2.18): a name in a header and up to three blocks of link control."""

_HEADER, _PARTS, _PART_BYTES = 4, 4, 7
_SEVEN_BIT, _LATIN_1, _UTF_8, _UTF_16 = range(4)
_ROOM = _PARTS * _PART_BYTES - 1


def alias_controls(name: str) -> list[bytes]:
    """In Latin-1 if it can be, since more radios show that. A name that does not fit is cut."""
    if all(ord(each) < 0x100 for each in name):
        form, text = _LATIN_1, name[:_ROOM].encode("latin-1")
        length = len(text)
    else:
        name = "".join(each if ord(each) < 0x10000 else "?" for each in name[: _ROOM // 2])
        form, text, length = _UTF_16, name.encode("utf-16-be", "replace"), len(name)
    whole = bytes([form << 6 | length << 1]) + text
    parts = [whole[at : at + _PART_BYTES] for at in range(0, len(whole), _PART_BYTES)]
    return [bytes([_HEADER + at, 0]) + part.ljust(_PART_BYTES, b"\0") for at, part in enumerate(parts)]


class HeardAlias:
    def __init__(self) -> None:
        self._parts: dict[int, bytes] = {}

    def add(self, control: bytes) -> str | None:
        """The name, if this link control is a part of it and no part is missing."""
        place = (control[0] & 0xBF) - _HEADER
        if place not in range(_PARTS) or control[1]:
            return None
        self._parts[place] = control[2:]
        known = next(each for each in range(_PARTS + 1) if each not in self._parts)
        return _name(b"".join(self._parts[each] for each in range(known)), known == _PARTS) if known else None


def _name(whole: bytes, is_all: bool) -> str | None:
    form, length = whole[0] >> 6, whole[0] >> 1 & 0x1F
    if form == _SEVEN_BIT:
        bits = int.from_bytes(whole)
        text = "".join(chr(bits >> shift & 0x7F) for shift in range(8 * len(whole) - 14, -1, -7))
    else:
        text = whole[1:].decode({_LATIN_1: "latin-1", _UTF_8: "utf-8", _UTF_16: "utf-16-be"}[form], "ignore")
    # Makers count UTF-8 in bytes or in characters, so padding may end a name before its length does.
    return text[:length].rstrip("\0 ") if is_all or len(text) >= length or text.endswith("\0") else None
