"""Where codec work runs, so that it never holds up signalling."""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from twisted.python.failure import Failure

from iwf.base.timing import Scheduler
from iwf.base.workers import InlineWorker, ThreadWorker, Worker
from iwf.codecs.amr_wb import missing_packages
from iwf.codecs.frames import FRAME
from iwf.codecs.vocoder import Voice
from iwf.media import vocoders
from iwf.media.settings import MediaSettings
from iwf.media.transcoder import CodecCounts, Transcoder

GATHERING = FRAME / 2
"""The longest that a batchable job waits for others."""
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
    """One codec thread's queue. Jobs leave at the end of the reactor's turn or, without a clock, at once."""

    def __init__(self, worker: Worker, clock: IReactorTime | None = None) -> None:
        self._worker = worker
        self._scheduler = Scheduler(clock) if clock else None
        self._departure = self._scheduler.timer(self._depart) if self._scheduler else None
        self._urgent: deque[CodecJob] = deque()
        self._ordinary: deque[CodecJob] = deque()
        self._away = self._hurried = False
        self._left_at = self._urgent_at = -math.inf

    def submit(self, job: CodecJob, *, urgent: bool = False, batchable: bool = False) -> None:
        """A `batchable` job waits only if the thread has just been used, so never for a single talker."""
        (self._urgent if urgent else self._ordinary).append(job)
        if not self._hurried:
            self._hurried = urgent or not batchable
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


__all__ = ["CodecPool", "CodecSession", "missing_packages"]

COMPLAINT_INTERVAL = 60.0

_MAX_THREADS = 4


class CodecSession(NamedTuple):
    """A talker's signal path, and the one thread that uses it."""

    worker: CodecWorker
    transcoder: Transcoder


class CodecPool:
    """The codec threads. A talker has at most one job here at a time, which bounds their queues."""

    _log = Logger()

    def __init__(
        self,
        settings: MediaSettings,
        workers: Sequence[CodecWorker],
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self.settings = settings
        self.stopped = False
        self._now = now
        self._vocoders = vocoders.available(settings)
        self._quiet_until: dict[Voice, float] = {}
        self._counts = {worker: CodecCounts() for worker in workers}
        self._talkers = dict.fromkeys(workers, 0)
        self._open: dict[CodecSession, Callable[[], None]] = {}

    @classmethod
    def threaded(cls, reactor: Any, settings: MediaSettings) -> "CodecPool":
        threads = min(os.cpu_count() or 1, _MAX_THREADS)
        return cls(
            settings, [CodecWorker(ThreadWorker(reactor, "iwf-codec"), reactor) for _ in range(threads)]
        )

    @classmethod
    def inline(cls, settings: MediaSettings) -> "CodecPool":
        """Runs each job at once, for a fake clock."""
        return cls(settings, [CodecWorker(InlineWorker())])

    @property
    def live(self) -> int:
        """How many encoders and decoders are open."""
        return sum(len(counts.live) for counts in self._counts.values())

    @property
    def decoded(self) -> int:
        """How many frames have been decoded."""
        return sum(counts.decoded for counts in self._counts.values())

    @property
    def encoded(self) -> int:
        return sum(counts.encoded for counts in self._counts.values())

    def open(self, abort: Callable[[], None]) -> CodecSession:
        """`abort` is called if the service stops before `close`."""
        worker = min(self._talkers, key=self._talkers.__getitem__)
        self._talkers[worker] += 1
        session = CodecSession(worker, Transcoder(self.settings.dtx, self._counts[worker], self._vocoders))
        self._open[session] = abort
        return session

    def close(self, session: CodecSession) -> None:
        """Not while a job is using it. Harmless when repeated."""
        if session not in self._open:
            return
        if session.transcoder.holds_vocoder:
            self._close_on_its_worker(session)
        else:
            self._forget(session)
            session.transcoder.close()

    def report(self, transcoder: Transcoder) -> None:
        """Log its complaints, one for each voice in an interval. Not while a job is using it."""
        while transcoder.complaints:
            (voice, reason), now = transcoder.complaints.popitem(), self._now()
            if now >= self._quiet_until.get(voice, now):
                self._quiet_until[voice] = now + COMPLAINT_INTERVAL
                self._log.warn("Silence stands in for {voice}: {reason}", voice=voice.value, reason=reason)

    def stop(self) -> None:
        """Abort every burst. One with a job under way is freed when that job ends."""
        self.stopped = True
        for abort in list(self._open.values()):
            abort()
        for session in list(self._open):
            self._close_on_its_worker(session)
        for worker in self._talkers:
            worker.stop()

    def _close_on_its_worker(self, session: CodecSession) -> None:
        self._forget(session)
        session.worker.submit(CodecJob(session.transcoder.close, lambda _: self.report(session.transcoder)))

    def _forget(self, session: CodecSession) -> None:
        del self._open[session]
        self._talkers[session.worker] -= 1
