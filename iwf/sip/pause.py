"""A wait that can be cut short."""

from twisted.internet.defer import Deferred

from iwf.base.timing import Scheduler


class Pause:
    """For one waiter at a time. It never wakes inside the caller of `end`, whose work may be half done."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._over: Deferred[None] = Deferred()
        self._timer = scheduler.timer(lambda: self._over.callback(None))

    def wait(self, seconds: float) -> Deferred[None]:
        self._over = Deferred()
        self._timer.start(seconds)
        return self._over

    def end(self) -> None:
        if self._timer.running:
            self._timer.start(0)
