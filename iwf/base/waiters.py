"""Callers that wait for one result."""

from collections import deque
from typing import Generic, TypeVar

from twisted.internet.defer import Deferred

T = TypeVar("T")


class Waiters(Generic[T]):
    """Deferreds that fire together, in the order of their coming. One that is cancelled leaves."""

    def __init__(self) -> None:
        self._waiting: deque[Deferred[T]] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self) -> Deferred[T]:
        waiter: Deferred[T] = Deferred(self._leave)
        self._waiting.append(waiter)
        return waiter

    def answer(self, result: T) -> None:
        """Whoever is added meanwhile waits for the next result."""
        waiting, self._waiting = self._waiting, deque()
        for waiter in waiting:
            waiter.callback(result)

    def answer_oldest(self, result: T) -> None:
        self._waiting.popleft().callback(result)

    def _leave(self, waiter: Deferred[T]) -> None:
        if waiter in self._waiting:
            self._waiting.remove(waiter)
