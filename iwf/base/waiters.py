"""Coroutines that wait: for one result, or for their turn."""

from collections import deque
from types import TracebackType
from typing import Generic, Literal, TypeVar

from twisted.internet.defer import Deferred, DeferredSemaphore, succeed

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


class Semaphore(DeferredSemaphore):
    def __init__(self, at_once: int = 1) -> None:
        super().__init__(at_once)

    def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> Deferred[Literal[False]]:
        # The garbage collector is closing what a stopped service left. Whoever waits must not wake now.
        if kind is GeneratorExit:
            return succeed(False)
        return super().__aexit__(kind, error, traceback)
