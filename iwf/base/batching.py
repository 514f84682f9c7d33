"""Doing many jobs a few in each reactor turn, so that speech and other alerts are not held up."""

from collections import deque
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from iwf.base.timing import Scheduler

T = TypeVar("T")

SLICE = 32
"""Jobs in one turn: a few milliseconds."""
SLOW_TURN = 0.05
LARGE_SLICE = 8 * SLICE
"""After a slow turn, or a flood of other work would leave the jobs next to no time."""


class FairBatcher(Generic[T]):
    """Runs jobs, a few in each reactor turn. Those that must wait are taken from each batch in turn."""

    def __init__(self, scheduler: Scheduler, do: Callable[[T], None]) -> None:
        self._now = scheduler.now
        self._do = do
        self._next_turn = scheduler.timer(self._take_turn)
        self._room = SLICE
        self._paused = 0.0
        self._batches: dict[Hashable, deque[T]] = {}
        self._rotation: deque[Hashable] = deque()

    def add(self, batch: Hashable, job: T) -> None:
        if not self._next_turn.running:
            self._pause()
        if self._room and not self._rotation:
            self._room -= 1
            self._do(job)
        elif batch in self._batches:
            self._batches[batch].append(job)
        else:
            self._batches[batch] = deque([job])
            self._rotation.append(batch)

    def _take_turn(self) -> None:
        self._room = LARGE_SLICE if self._rotation and self._now() - self._paused > SLOW_TURN else SLICE
        if not self._rotation:
            return
        self._next_turn.start(0)
        while self._room and self._rotation:
            self._room -= 1
            self._do(self._take())
        self._paused = self._now()

    def _pause(self) -> None:
        self._paused = self._now()
        self._next_turn.start(0)

    def _take(self) -> T:
        batch = self._rotation.popleft()
        job = self._batches[batch].popleft()
        if self._batches[batch]:
            self._rotation.append(batch)
        else:
            del self._batches[batch]
        return job
