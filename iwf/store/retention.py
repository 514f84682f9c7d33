"""Removes the history that is older than operators want to keep."""

from collections.abc import Callable, Iterable

from twisted.logger import Logger

from iwf.base.timing import Scheduler, spawn
from iwf.store.engine import StoreError
from iwf.store.store import Store

INTERVAL = 3600.0
FIRST_WAIT = 60.0
"""A service that has just started has more urgent things to write."""
BATCH = 200
PAUSE = 0.1


class Retention:
    """Prunes the history, back to when the oldest alert or emergency in `standing` began."""

    _log = Logger()

    def __init__(
        self,
        store: Store,
        scheduler: Scheduler,
        keep_days: Callable[[], float],
        standing: Callable[[], Iterable[float]] = tuple,
    ) -> None:
        self._store = store
        self._scheduler = scheduler
        self._keep_days = keep_days
        self._standing = standing
        self._horizon: float | None = None
        self._timer = scheduler.timer(lambda: spawn(self._step()))

    async def start(self) -> None:
        """It ends with the scheduler."""
        self._timer.start(FIRST_WAIT)

    async def _step(self) -> None:
        more = False
        try:
            more = await self._prune()
        except StoreError as error:
            self._log.warn("Old history was not removed: {reason}", reason=str(error))
        finally:
            if not more:
                self._horizon = None
            self._timer.start(PAUSE if more else INTERVAL)

    async def _prune(self) -> bool:
        if self._horizon is None:
            horizon = await self._store.horizon(self._scheduler.date(), self._keep_days() * 86400)
            self._horizon = min([horizon, *self._standing()])
        return await self._store.prune(self._horizon, BATCH) == BATCH
