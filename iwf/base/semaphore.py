"""Letting coroutines take turns, one or a few at a time."""

from types import TracebackType
from typing import Literal

from twisted.internet.defer import Deferred, DeferredSemaphore, succeed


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
