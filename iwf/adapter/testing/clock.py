"""Time that passes only when a test says so."""

import heapq
import itertools
from collections.abc import Callable
from typing import Any

from twisted.internet.base import DelayedCall

MAX_CALLS_IN_AN_INSTANT = 1_000_000


class Clock:
    def __init__(self, start: float = 0.0) -> None:
        self._now = start
        self._timers: list[tuple[float, int, DelayedCall]] = []
        self._order = itertools.count()

    def seconds(self) -> float:
        return self._now

    def advance(self, seconds: float = 0.0) -> None:
        """Run every timer and delivery due within ``seconds``, in order, each at its own time."""
        end = self._now + seconds
        calls = 0
        while self._timers and self._timers[0][0] <= end:
            due, _, call = heapq.heappop(self._timers)
            if not call.active():
                continue
            if call.getTime() > due:
                self._queue(call)
                continue
            calls = calls + 1 if due <= self._now else 0
            assert calls < MAX_CALLS_IN_AN_INSTANT, f"time stands still at {call}"
            self._now = max(self._now, due)
            call.called = 1
            call.canceller(call)
            call.func(*call.args, **call.kw)
        self._now = end

    def _later(
        self,
        delay: float,
        function: Callable[..., object],
        *args: object,
        forget: Callable[[DelayedCall], None] = lambda call: None,
        kwargs: dict[str, Any] | None = None,
    ) -> DelayedCall:
        assert delay >= 0, f"{delay} is in the past"
        call = DelayedCall(self._now + delay, function, args, kwargs or {}, forget, self._queue, self.seconds)
        self._queue(call)
        return call

    def _queue(self, call: DelayedCall) -> None:
        heapq.heappush(self._timers, (call.getTime(), next(self._order), call))
