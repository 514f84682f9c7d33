"""Building a whole fleet's worth of objects without holding up the rest of the process."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

LONGEST_TURN = 0.0002
"""Seconds. The reactor gives up the GIL at each system call, and waits this long to get it back."""
MANY_OBJECTS = 20_000
LARGE_BLOCK = 1 << 20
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
