"""The ranges that keep a key, an SSRC and an index from being used twice.

An SSRC that we drew at random starts at a random index below `COUNTED_FROM`. An SSRC that a peer may have
chosen, and may choose again, takes its indices from a counter that is stored and starts above.
"""

import secrets
from typing import Protocol

from iwf.security.keys import Key

COUNTED_FROM = 1 << 29
ROCS_IN_A_BURST = 16
"""Half is for packets that listeners share, and half for one listener's. Each lasts over two hours."""


def random_index() -> int:
    """A first ROC, or a first SRTCP index."""
    return secrets.randbelow(COUNTED_FROM - (1 << 24))


class Indices(Protocol):
    """The stored counters. None says that one is used up."""

    def roc(self) -> int | None:
        """The first of `ROCS_IN_A_BURST` that nobody has had."""

    def srtcp_index(self, key: Key) -> int | None: ...
