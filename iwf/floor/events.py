"""One event at a time, and the timers that feed a floor its events."""

from collections import deque
from collections.abc import Callable
from weakref import WeakSet

from twisted.logger import Logger

from iwf.base.timing import Scheduler, Timer

_log = Logger()


class EventQueue:
    """Runs each event to its end before the next, so that a callback never finds a machine half-way."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler
        self._waiting: deque[Callable[[], object]] = deque()
        self._busy = False
        self._timers: WeakSet[Timer] = WeakSet()

    def run(self, event: Callable[[], object]) -> None:
        self._waiting.append(event)
        if self._busy:
            return
        self._busy = True
        while self._waiting:
            try:
                self._waiting.popleft()()
            except Exception:
                _log.failure("A floor event failed")
        self._busy = False

    def timer(self, event: Callable[[], object]) -> Timer:
        timer = self.scheduler.timer(lambda: self.run(event))
        self._timers.add(timer)
        return timer

    def stop_timers(self) -> None:
        for timer in list(self._timers):
            timer.stop()


class RepeatTimer:
    """A timer and its counter: sends now, and again until stopped or until the count is reached."""

    def __init__(
        self, events: EventQueue, send: Callable[[], object], give_up: Callable[[], object] = lambda: None
    ) -> None:
        self._send = send
        self._give_up = give_up
        self._timer = events.timer(self._next)
        self._interval = 0.0
        self._left = 0

    @property
    def running(self) -> bool:
        return self._timer.running

    def start(self, interval: float, count: int, *, sent: bool = False) -> None:
        """With `sent`, the first transmission has been made some other way."""
        self._interval, self._left = interval, count - 1
        self._timer.start(interval)
        if not sent:
            self._send()

    def stop(self) -> None:
        self._timer.stop()

    def _next(self) -> None:
        if self._left:
            self.start(self._interval, self._left)
        else:
            self._give_up()
