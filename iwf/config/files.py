"""The bytes of a configuration file or a list, and their encoding."""

import codecs
import re
from pathlib import Path

_LARGEST_FILE_MIB = 64

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class Unreadable(Exception):
    """A fault after which the rest of a file means nothing."""

    def __init__(self, line: int, problem: str, key: str = "file") -> None:
        super().__init__(problem)
        self.line = line
        self.key = key


def read_bytes(path: Path) -> bytes:
    largest = _LARGEST_FILE_MIB << 20
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        raise Unreadable(1, f"cannot be read: {error.strerror}") from None
    if len(data) > largest:
        raise Unreadable(1, f"larger than {_LARGEST_FILE_MIB} MiB")
    return data


def read_text(path: Path) -> str:
    data = read_bytes(path)
    return decode(data, marked_encoding(data) or "utf-8")


def marked_encoding(data: bytes) -> str | None:
    """What a byte-order mark says, or the zero bytes that UTF-16 puts beside the first characters."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    if re.match(b"([^\0]\0){2}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(b"(\0[^\0]){2}", data) else None


def decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise Unreadable(line, f"this is not {encoding.upper()} text; save the file as UTF-8") from None
