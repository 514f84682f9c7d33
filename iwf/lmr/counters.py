"""What one adapter has counted, and the log of what it ignores."""

from collections import Counter

from twisted.logger import Logger

from iwf.base.timing import Scheduler

MAX_NAMES = 64
LOG_INTERVAL = 10.0
LONGEST_DETAIL = 200


class AdapterCounters:
    def __init__(self, adapter: str, log: Logger, scheduler: Scheduler) -> None:
        self.values: Counter[str] = Counter()
        self._adapter = adapter
        self._log = log
        self._scheduler = scheduler
        self._quiet_until: dict[str, float] = {}

    def count(self, what: str) -> str:
        """Returns the name that it was counted under."""
        name = what if what in self.values or len(self.values) < MAX_NAMES else "other"
        self.values[name] += 1
        return name

    def discard(self, what: str, detail: str) -> None:
        """One line for each kind in an interval, so that a flood of packets is no flood of lines."""
        name, now = self.count(what), self._scheduler.now()
        if now >= self._quiet_until.get(name, now):
            self._quiet_until[name] = now + LOG_INTERVAL
            self._log.warn(
                "Adapter {adapter}: {counter} ({count} so far): {detail}",
                adapter=self._adapter,
                counter=name,
                count=self.values[name],
                detail=detail[:LONGEST_DETAIL],
            )
