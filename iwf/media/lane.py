"""One codec thread. Waking it costs about as much as a frame does, so its jobs travel together."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from twisted.python.failure import Failure

from iwf.base.timing import Scheduler
from iwf.base.workers import Worker
from iwf.codecs.frames import FRAME

GATHERING = FRAME / 2
"""The longest that a patient job waits for company."""
MAX_FRAMES = 200
"""In one trip. Nothing comes back before its end."""
MAX_FRAMES_IF_URGENT = 40
URGENCY_LASTS = 1.0
"""Seconds for which an urgent talker keeps the trips short."""

_log = Logger()


class CodecJob(NamedTuple):
    """`work` runs on the thread. `done` gets its result or its exception, on the reactor."""

    work: Callable[[], object]
    done: Callable[[Any], object]
    frames: int = 1


class CodecWorker:
    """Jobs leave at the end of the reactor's turn or, without a clock, at once."""

    def __init__(self, worker: Worker, clock: IReactorTime | None = None) -> None:
        self._worker = worker
        self._scheduler = Scheduler(clock) if clock else None
        self._departure = self._scheduler.timer(self._depart) if self._scheduler else None
        self._urgent: deque[CodecJob] = deque()
        self._ordinary: deque[CodecJob] = deque()
        self._away = self._hurried = False
        self._left_at = self._urgent_at = -math.inf

    def submit(self, job: CodecJob, *, urgent: bool = False, patient: bool = False) -> None:
        """A `patient` job waits only if the thread has just been used, so never for a lone talker."""
        (self._urgent if urgent else self._ordinary).append(job)
        if not self._hurried:
            self._hurried = urgent or not patient
            if not self._away:
                self._plan_departure()

    def stop(self) -> None:
        """The jobs that were given still run."""
        if self._scheduler:
            self._scheduler.stop()
        while self._urgent or self._ordinary:
            self._depart()
        self._worker.stop()

    def _plan_departure(self) -> None:
        if self._scheduler is None or self._departure is None:
            self._depart()
        elif self._hurried:
            self._departure.start(0)
        elif not self._departure.running:
            self._departure.start(self._left_at + GATHERING - self._scheduler.now())

    def _depart(self) -> None:
        self._left_at = now = self._scheduler.now() if self._scheduler else 0
        if self._urgent:
            self._urgent_at = now
        jobs, room = [], MAX_FRAMES_IF_URGENT if now - self._urgent_at < URGENCY_LASTS else MAX_FRAMES
        while room > 0 and (queue := self._urgent or self._ordinary):
            jobs.append(queue.popleft())
            room -= jobs[-1].frames
        self._away, self._hurried = True, bool(self._urgent or self._ordinary)
        self._worker.run(lambda: [_attempt(job.work) for job in jobs]).addBoth(self._back, jobs)

    def _back(self, results: Sequence[object] | Failure, jobs: list[CodecJob]) -> None:
        if isinstance(results, Failure):
            results = [results.value] * len(jobs)
        for job, result in zip(jobs, results, strict=True):
            try:
                job.done(result)
            except Exception:
                _log.failure("Converted speech could not be handed over")
        # Only now, so that an urgent talker's next job is in time for the next trip.
        self._away = False
        if self._urgent or self._ordinary:
            self._plan_departure()


def _attempt(work: Callable[[], object]) -> object:
    try:
        return work()
    except Exception as error:
        return error
