"""A node that was frozen must not act on what it remembers until it knows that the lease is still its own."""

from iwf.base.timing import Scheduler
from iwf.store.store import Store

TICK = 0.5
FREEZE = 2.0
"""A longer gap between ticks is a freeze."""
LONGEST_DOUBT = 2.0
"""Without an answer from the database by then, relaying emergencies comes first."""


class FreezeGuard:
    """Holds all sending after a freeze, when overdue timers could undo what another node has done."""

    def __init__(self, store: Store, scheduler: Scheduler) -> None:
        self._store = store
        self._scheduler = scheduler
        self._ticked = scheduler.now()
        self._woke = float("-inf")
        self._timer = scheduler.timer(self._tick)
        self._tick()

    def must_wait(self) -> bool:
        if not self._store.may_be_lost:
            return self._store.lost
        self._tick()
        return self._ticked - self._woke < LONGEST_DOUBT

    def _tick(self) -> None:
        now = self._scheduler.now()
        if now - self._ticked > FREEZE:
            self._woke = now
        self._ticked = now
        self._timer.start(TICK)
