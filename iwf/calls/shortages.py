"""Calls and legs that there was no room for: logged, listed and counted."""

from collections import Counter

from attrs import define
from twisted.logger import Logger

from iwf.base.timing import Scheduler
from iwf.store import Store

RESOURCES = ("ports", "calls")
LISTED_FOR = 300.0
"""Seconds after the last time, for which a shortage stays in the list."""
MAX_LISTED = 1000

_log = Logger()


@define
class Shortage:
    """Of one resource, in one group or in private calls. `count` is the number of legs or calls."""

    resource: str
    group: str | None
    reason: str
    since: float
    latest: float
    count: int = 0


class Shortages:
    """The first of a run goes to the log and the history, and the others are counted with it."""

    def __init__(self, store: Store, scheduler: Scheduler) -> None:
        self.counts = Counter(dict.fromkeys(RESOURCES, 0))
        self._store = store
        self._scheduler = scheduler
        self._listed: dict[tuple[str, str | None], Shortage] = {}

    def current(self) -> list[Shortage]:
        return [each for each in self._listed.values() if self._scheduler.now() - each.latest < LISTED_FOR]

    def ran_out(self, resource: str, group: str | None, reason: str) -> None:
        now, shortage = self._scheduler.now(), self._listed.pop((resource, group), None)
        if not shortage or now - shortage.latest >= LISTED_FOR:
            shortage = Shortage(resource, group, reason, self._scheduler.date(), now)
            _log.warn(
                "No room for {call}: {reason}",
                call=f"a call in {group}" if group else "a private call",
                reason=reason,
            )
            self._store.note("shortage", group=group, resource=resource, reason=reason)
        shortage.latest, shortage.reason, shortage.count = now, reason, shortage.count + 1
        self.counts[resource] += 1
        self._listed[resource, group] = shortage
        if len(self._listed) > MAX_LISTED:
            del self._listed[next(iter(self._listed))]
