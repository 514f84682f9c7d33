"""The media workers of a node, and which of them has each call."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from twisted.internet.task import deferLater
from twisted.logger import Logger

from iwf.base.timing import Scheduler, nothing
from iwf.media.commands import COUNTED
from iwf.media.settings import MediaSettings
from iwf.media.workers import InProcessWorker, MediaWorker, WorkerProcess

MAX_DEFAULT_WORKERS = 16
LONGEST_WAIT = 5.0

_log = Logger(namespace="iwf.media")


def default_workers() -> int:
    """One for each core beyond the first, and at least one. Only Linux has what a worker process needs."""
    if sys.platform != "linux":
        return 0
    return min(max(len(os.sched_getaffinity(0)) - 1, 1), MAX_DEFAULT_WORKERS)


class Placement:
    """Keeps a call with its `worker` until `release`. All of one call's speech is in one worker."""

    def __init__(self, worker: MediaWorker, release: Callable[[], None]) -> None:
        self.worker = worker
        self._release = release

    def release(self) -> None:
        """Harmless when repeated."""
        release, self._release = self._release, nothing
        release()


class WorkerPool:
    """With no `processes`, one engine runs in the service's own. `on_lost` is told of each replacement."""

    def __init__(self, reactor: Any, settings: MediaSettings, cname: str, processes: int) -> None:
        self.settings = settings
        self.has_processes = processes > 0
        self.totals = Counter(dict.fromkeys(COUNTED, 0))
        """The packets of all legs, past and present."""
        self.on_lost: Callable[[str], None] = nothing
        self._scheduler = scheduler = Scheduler(reactor)
        self.workers: Sequence[MediaWorker] = [
            WorkerProcess(reactor, scheduler, settings, cname, self._lost) for _ in range(processes)
        ] or [InProcessWorker(scheduler, settings, cname)]
        self._placed: dict[Hashable, MediaWorker] = {}
        self._holders: Counter[Hashable] = Counter()

    def start(self) -> None:
        """Speech is held until a worker is up, and no alert needs one."""
        for worker in self.workers:
            worker.start()

    async def until_up(self) -> None:
        """Or until that has taken too long, which the log says."""
        deadline = self._scheduler.now() + LONGEST_WAIT
        while not all(worker.up for worker in self.workers):
            if self._scheduler.now() > deadline:
                _log.warn("A media worker has not started yet, so speech must wait")
                return
            await deferLater(self._scheduler.clock, 0.01)

    def stop(self) -> None:
        self._scheduler.stop()
        for worker in self.workers:
            worker.stop()

    def place(self, call: Hashable) -> Placement:
        """A new call goes to the worker with the fewest."""

        def release() -> None:
            self._holders[call] -= 1
            if not self._holders[call]:
                del self._holders[call]
                self._placed.pop(call).load -= 1

        if call not in self._placed:
            self._placed[call] = min(self.workers, key=lambda worker: (not worker.up, worker.load))
            self._placed[call].load += 1
        self._holders[call] += 1
        return Placement(self._placed[call], release)

    def _lost(self, reason: str) -> None:
        _log.error("Speech is interrupted, because {reason}; another is being started", reason=reason)
        self.on_lost(reason)
