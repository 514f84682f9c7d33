"""Sending again at doubling intervals: Timer G, a 2xx, and a reliable provisional response."""

import math
from collections.abc import Callable

from iwf.base.timing import Scheduler, nothing


class Retransmitter:
    def __init__(self, scheduler: Scheduler, send: Callable[[], None]) -> None:
        self._send = send
        self._timer = scheduler.timer(self._repeat)
        self._interval = self._longest = math.inf

    def start(self, first: float, longest: float = math.inf) -> None:
        self._interval, self._longest = first, longest
        self._timer.start(first)

    def stop(self) -> None:
        self._timer.stop()

    def close(self) -> None:
        self._timer.close()
        self._send = nothing

    def _repeat(self) -> None:
        self._interval = min(self._interval * 2, self._longest)
        self._timer.start(self._interval)
        self._send()
