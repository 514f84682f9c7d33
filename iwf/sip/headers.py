"""The header section of a message or of a body part."""

import re
from collections.abc import Iterable, Iterator, Sequence

from iwf.base.caches import lazy, memoised
from iwf.sip.syntax import TOKEN, Malformed, split_list

Header = tuple[str, str]

MAX_PART_HEADERS = 256

# RFC 3261 7.3.3, and the IANA registry for later ones.
_LONG_NAMES = {
    "a": "accept-contact",
    "b": "referred-by",
    "c": "content-type",
    "d": "request-disposition",
    "e": "content-encoding",
    "f": "from",
    "i": "call-id",
    "j": "reject-contact",
    "k": "supported",
    "l": "content-length",
    "m": "contact",
    "o": "event",
    "r": "refer-to",
    "s": "subject",
    "t": "to",
    "u": "allow-events",
    "v": "via",
    "x": "session-expires",
}
# 7.3.1: a line that starts with white space continues the one before.
_FOLD = re.compile(r"\r?\n[ \t]+")
# 25.1: message-header = field-name HCOLON field-value
_LINE = re.compile(rf"^({TOKEN})[ \t]*+:[ \t]*+((?>[^\r\n]*[^\r\n \t])?)[ \t]*+\r?$", re.MULTILINE)
# What would end a line, and the surrogates that stand for no byte.
_UNWRITABLE = re.compile(r"[\r\n\ud800-\udc7f\udd00-\udfff]")


@memoised
def _key(name: str) -> str:
    name = name.lower()
    return _LONG_NAMES.get(name, name)


class Headers:
    """Header fields, immutable and ordered. A name is found in any case, and by its compact form."""

    def __init__(self, headers: Iterable[Header] = ()) -> None:
        self._headers = tuple(headers)

    @lazy
    def _first(self) -> dict[str, str]:
        return {_key(name): value for name, value in reversed(self._headers)}

    @classmethod
    def parse(cls, section: bytes, most: int = MAX_PART_HEADERS) -> "Headers":
        """A line that is no header is skipped: whether the rest will do is for its reader to say."""
        text = section.decode("utf-8", "surrogateescape")
        if "\n " in text or "\n\t" in text:
            text = _FOLD.sub(" ", text)
        if text.count("\n") >= most:
            raise Malformed("there are too many headers", 513, "headers")
        return cls(_LINE.findall(text))

    def __iter__(self) -> Iterator[Header]:
        return iter(self._headers)

    def __contains__(self, name: str) -> bool:
        return _key(name) in self._first

    def __repr__(self) -> str:
        return f"Headers({self._headers!r})"

    @property
    def has_repeats(self) -> bool:
        return len(self._first) < len(self._headers)

    def get(self, name: str) -> str | None:
        """The first line of that name."""
        return self._first.get(_key(name))

    def lines(self, name: str) -> list[str]:
        key, first = _key(name), self._first
        if key not in first:
            return []
        if len(first) == len(self._headers):
            return [first[key]]
        return [value for each, value in self._headers if _key(each) == key]

    def values(self, name: str) -> list[str]:
        """The items of a list, on however many lines it was written."""
        items = []
        for line in self.lines(name):
            items += split_list(line)
        return items

    def tokens(self, name: str) -> set[str]:
        """The items of a list such as Supported, in lower case."""
        return set(map(str.lower, self.values(name)))

    def without(self, *names: str) -> list[Header]:
        keys = [*map(_key, names)]
        return [header for header in self._headers if _key(header[0]) not in keys]


def encode_lines(lines: Sequence[str]) -> bytes:
    """Each is always one line, so that no text can add a header or keep a message from leaving."""
    together = "".join(lines)
    if not together.isascii() or "\r" in together or "\n" in together:
        lines = [_UNWRITABLE.sub(" ", line) for line in lines]
    return "\r\n".join([*lines, ""]).encode("utf-8", "surrogateescape")


def serialise(headers: Iterable[Header]) -> bytes:
    """The lines and the empty line after them."""
    return encode_lines([*map(": ".join, headers), ""])
