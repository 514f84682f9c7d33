"""Which of the messages that an adapter does not understand go into the history, and as what text."""

import re
from collections.abc import Callable
from typing import NamedTuple

INTERVAL = 600.0
MAX_KINDS = 16
MAX_OF_A_KIND, BYTES_OF_A_KIND = 20, 16_384
"""A kind that has reached either in the interval gets no more."""
LONGEST = 65_535
"""Any datagram is kept whole."""

_TEXT_LINE = re.compile(rb"(?!hex:)[\r\n]*+(?:[\t -~]{3,}+(?:[\r\n]|\Z)|[A-Z]{3,}+ )")


class _Kept(NamedTuple):
    at: float
    length: int
    digest: int


class KeptMessages:
    """Each kind has room of its own, so that a flood of one does not hide the first sample of another.

    A kind is what the adapter calls the message, with its first word or else its first two bytes.
    """

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._kinds: dict[tuple[str, bytes], list[_Kept]] = {}

    def admit(self, what: str, message: bytes) -> bool:
        """Whether to keep it. A retransmission is not kept again."""
        now, digest = self._now(), hash(message)
        for kind in [kind for kind, kept in self._kinds.items() if now - kept[-1].at >= INTERVAL]:
            del self._kinds[kind]
        kind = what, message[:16].split()[0] if message[:3].isalpha() else message[:2]
        kept = [each for each in self._kinds.get(kind, ()) if now - each.at < INTERVAL]
        if (
            (not kept and len(self._kinds) >= MAX_KINDS)
            or len(kept) >= MAX_OF_A_KIND
            or sum(each.length for each in kept) >= BYTES_OF_A_KIND
            or any(each.digest == digest for each in kept)
        ):
            return False
        self._kinds[kind] = [*kept, _Kept(now, len(message), digest)]
        return True


def as_text(message: bytes) -> str:
    r"""Without loss. A message that starts as text stays text, with `\\` and `\xNN`; others are `hex:...`."""
    if not _TEXT_LINE.match(message):
        return f"hex:{message.hex()}"
    text = message.replace(b"\\", b"\\\\").decode("utf-8", "backslashreplace")
    return "".join(each if each.isprintable() or each in "\t\r\n" else _escaped(each) for each in text)


def _escaped(character: str) -> str:
    return "".join(f"\\x{byte:02x}" for byte in character.encode())
