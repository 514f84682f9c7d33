"""Holding a slot's packets back, in order and at their own pace."""

from collections import deque
from collections.abc import Callable

from iwf.adapter import Scheduler

MAX_HELD = 1000


class DelayLine:
    def __init__(self, scheduler: Scheduler) -> None:
        self.delay = 0.0
        """Seconds, for packets that are added from now on. None overtakes another."""
        self._now = scheduler.now
        self._held: deque[tuple[float, Callable[[], None]]] = deque()
        self._timer = scheduler.timer(self._send_due)

    @property
    def is_empty(self) -> bool:
        return not self._held

    def add(self, send: Callable[[], None]) -> None:
        if self._held or self.delay:
            self._held.append((self._now() + self.delay, send))
            self._send_due()
        else:
            send()

    def restart(self, delay: float) -> None:
        """Packets that are in hand leave within this new delay too."""
        self.delay, latest = delay, self._now() + delay
        self._held = deque((min(due, latest), send) for due, send in self._held)
        self._send_due()

    def _send_due(self) -> None:
        while self._held and (self._held[0][0] <= self._now() or len(self._held) > MAX_HELD):
            self._held.popleft()[1]()
        if self._held:
            self._timer.start(self._held[0][0] - self._now())
