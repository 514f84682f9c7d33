"""One event at a time, and the timers that feed a floor its events."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import TypeVar
from weakref import WeakSet

from twisted.logger import Logger

from iwf.base.slices import Precedence
from iwf.base.timing import Scheduler, Timer, nothing

AT_ONCE = 24
"""Events that never wait for another turn."""

Event = Callable[[], object]
T = TypeVar("T")

_log = Logger()


class EventQueue:
    """Runs each event to its end before the next, so that a callback never finds a machine half-way.

    What is to `follow` an event comes before the next. For a large call, that is spread over several turns.
    """

    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler
        self._waiting: deque[Event] = deque()
        self._following: deque[Iterator[Event]] = deque()
        self._busy = False
        self._timers: WeakSet[Timer] = WeakSet()

    def run(self, event: Event) -> None:
        self._waiting.append(event)
        self._start()

    def follow(self, event: Event) -> None:
        self._following.append(iter((event,)))
        self._start()

    def follow_each(self, items: Iterable[T], event: Callable[[T], object]) -> None:
        self._following.append(partial(event, item) for item in items)
        self._start()

    def timer(self, event: Callable[[], object]) -> Timer:
        timer = _EventTimer(self, event)
        self._timers.add(timer)
        return timer

    def stop_timers(self) -> None:
        for timer in list(self._timers):
            timer.close()

    def _start(self) -> None:
        if not self._busy:
            self._busy = True
            steps = self._steps()
            if sum(1 for _ in islice(steps, AT_ONCE)) == AT_ONCE:
                self.scheduler.slices.run(steps, Precedence.FLOOR)

    def _steps(self) -> Iterator[None]:
        while self._following or self._waiting:
            event = next(self._following[0], None) if self._following else self._waiting.popleft()
            if event is None:
                self._following.popleft()
                continue
            try:
                event()
            except Exception:
                _log.failure("A floor event failed")
            yield
        self._busy = False


class _EventTimer(Timer):
    """Its event may wait in the queue behind another that stops or restarts it, and is then dropped."""

    def __init__(self, events: EventQueue, event: Event) -> None:
        self._due = False

        def handle() -> None:
            if self._due:
                self._due = False
                event()

        def expire() -> None:
            self._due = True
            events.run(handle)

        super().__init__(events.scheduler, expire)

    def start(self, seconds: float) -> None:
        self._due = False
        super().start(seconds)

    def stop(self) -> None:
        self._due = False
        super().stop()


class RepeatTimer:
    """A timer and its counter: sends now, and again until stopped or until the count is reached."""

    def __init__(
        self, events: EventQueue, send: Callable[[], object], give_up: Callable[[], object] = lambda: None
    ) -> None:
        self._send = send
        self._give_up = give_up
        self._events = events
        self._timer: Timer | None = None
        self._interval = 0.0
        self._left = 0

    @property
    def running(self) -> bool:
        return self._timer is not None and self._timer.running

    def start(self, interval: float, count: int, *, sent: bool = False) -> None:
        """With `sent`, the first transmission has been made some other way."""
        self._interval, self._left = interval, count - 1
        self._timer = self._timer or self._events.timer(self._next)
        self._timer.start(interval)
        if not sent:
            self._send()

    def stop(self) -> None:
        if self._timer:
            self._timer.stop()

    def close(self) -> None:
        """Stop for good, so that its owner is freed at once."""
        if self._timer:
            self._timer.close()
        self._send = self._give_up = nothing
        self._timer = None

    def _next(self) -> None:
        if self._left:
            self.start(self._interval, self._left)
        else:
            self._give_up()
