"""Building a whole fleet's worth of objects without holding up the rest of the process."""

import ctypes
import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

LONGEST_TURN = 0.0002
"""Seconds. The reactor gives up the GIL at each system call, and waits this long to get it back."""
MANY_OBJECTS = 20_000
LARGE_BLOCK = 1 << 20
THRESHOLDS = (3000, 1, 1 << 30)
"""More objects than one slice of a fan-out has alive, so that it is over before any search."""
MAX_GROWTH = 1_000_000
"""In the allocator's blocks: about 100 MB."""
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

_freezes = 0


@contextmanager
def bulk_work() -> Iterator[None]:
    """For work that makes many lasting objects and little garbage, on any thread.

    Each of the collector's searches stops every thread. So it rests meanwhile, and a large result is frozen,
    with all else that exists by then. Frozen objects are freed as ever, except for cycles: see `sweep`.
    """
    global _freezes
    collecting, turn = gc.isenabled(), sys.getswitchinterval()
    gc.disable()
    if shortens := turn > 2 * LONGEST_TURN:
        sys.setswitchinterval(LONGEST_TURN)
    try:
        yield
    finally:
        # Where such work overlaps, whichever began first puts things back.
        if shortens:
            sys.setswitchinterval(turn)
        if collecting:
            if gc.get_count()[0] > MANY_OBJECTS:
                gc.freeze()
                _freezes += 1
            gc.enable()


def free_gradually(objects: list[Any]) -> None:
    """Empty the list. Dropping all of it at once would hold the GIL too long."""
    while objects:
        objects.pop()


def return_large_blocks() -> None:
    """Left to itself, glibc keeps freed blocks as large as the largest so far, such as a fleet's text."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, LARGE_BLOCK)
        mallopt(_M_TRIM_THRESHOLD, 2 * LARGE_BLOCK)


def return_free_pages() -> None:
    """Nor does it return the holes in a thread's heap, which add up to megabytes. This takes no GIL."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def sweep(after_freezes: int) -> None:
    """Free the frozen cycles that have become garbage since. This searches everything, so do it seldom."""
    global _freezes
    if _freezes >= after_freezes:
        _freezes = 0
        gc.unfreeze()
        gc.collect()
        gc.freeze()


class Collector:
    """Takes the garbage collector's full searches in hand, since each stops speech for as long as it lasts.

    What exists when this is made, code and fleet, is here to stay.
    """

    def __init__(self, now: Callable[[], float]) -> None:
        gc.freeze()
        gc.set_threshold(*THRESHOLDS)
        self._now = now
        self._looked_at, self._blocks = now(), sys.getallocatedblocks()

    def tidy(self, *, is_quiet: bool) -> None:
        """Search while nobody can hear it; or else once memory has grown too much."""
        if gc.get_count()[2] > 1 and self._now() - self._looked_at >= 1:
            self._looked_at = self._now()
            if is_quiet or sys.getallocatedblocks() > self._blocks + MAX_GROWTH:
                gc.collect()
                self._blocks = sys.getallocatedblocks()
