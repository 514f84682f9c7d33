"""Long work on the reactor, cut into slices so that no turn keeps speech waiting."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from typing import TypeVar

from twisted.logger import Logger

SLICE = 0.002
"""Seconds in each turn, for all such work together."""

T = TypeVar("T")

_log = Logger()


class Precedence(IntEnum):
    """Whose steps go first."""

    FLOOR = 0
    EMERGENCY = 1
    ORDINARY = 2
    RELEASE = 3


class Slicer:
    """Takes steps from iterators. `next_turn` asks for a call of `turn` once the reactor has gone round.

    On a fake clock no time passes, so all the work is done at once.
    """

    def __init__(self, now: Callable[[], float], next_turn: Callable[[], None]) -> None:
        self._now = now
        self._next_turn = next_turn
        self._queues: list[deque[Iterator[object]]] = [deque() for _ in Precedence]
        self._spent = 0.0
        self._stepping = False

    def each(self, items: Iterable[T], step: Callable[[T], object], precedence: Precedence) -> None:
        self.run(map(step, items), precedence)

    def run(self, steps: Iterator[object], precedence: Precedence) -> None:
        self._queues[precedence].append(steps)
        self._work()

    def turn(self) -> None:
        self._spent = 0
        for queue in self._queues:
            queue.rotate(-1)
        self._work()

    def hurry(self, precedence: Precedence) -> bool:
        """Take one step now, whatever it costs. False if there is none."""
        return self._step(self._queues[precedence])

    def finish(self) -> None:
        while any(map(self._step, self._queues)):
            pass

    def _step(self, queue: deque[Iterator[object]] | None) -> bool:
        if not queue:
            return False
        # Out of the queue meanwhile, since a step may ask for others.
        steps = queue.popleft()
        try:
            next(steps)
        except StopIteration:
            return True
        except Exception:
            _log.failure("A step of sliced work failed")
        queue.appendleft(steps)
        return True

    def _work(self) -> None:
        if self._stepping:
            return
        self._stepping, began, spent = True, self._now(), self._spent
        while self._spent < SLICE and self._step(next(filter(None, self._queues), None)):
            self._spent = spent + self._now() - began
        self._stepping = False
        if self._spent:
            self._next_turn()
