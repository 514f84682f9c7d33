"""The queue of pairings, and the process that does them. Each holds an interpreter for several frames."""

import os
import pickle
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from twisted.internet.defer import Deferred, fail
from twisted.internet.interfaces import IReadDescriptor
from twisted.logger import Logger
from zope.interface import implementer

from iwf.base.timing import BackOff, Scheduler
from iwf.security.process import LARGEST_JOB, outcome_of

T = TypeVar("T")

MAX_WAITING = 32
LONGEST_WAIT = 10.0
"""Seconds in the queue."""
STUCK_AFTER = 10.0
"""Seconds over one job, a start included, after which the process is replaced."""
MAX_TRIES = 2
_STOPPING = "the service is stopping"

_log = Logger(namespace="iwf.security")


class PairingUnavailable(Exception):
    """A job was not done, through no fault of its own."""


class _Job:
    def __init__(self, work: Callable[[], object], urgent: bool, since: float) -> None:
        self.work, self.urgent, self.since = work, urgent, since
        self.tries = 0
        self.done: Deferred[Any] = Deferred()

    def finish(self, outcome: object) -> None:
        if isinstance(outcome, Exception):
            self.done.errback(outcome)
        else:
            self.done.callback(outcome)


class PairingQueue:
    """Urgent jobs go first, and take the place of others when it is full.

    This one does each job itself, in a reactor turn of its own, as a fake clock needs.
    """

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._stopped = False
        self._urgent: deque[_Job] = deque()
        self._others: deque[_Job] = deque()
        self._next = scheduler.timer(self._take_next)
        self._expiry = scheduler.timer(self._expire)

    def run(self, work: Callable[[], T], *, urgent: bool = False) -> Deferred[T]:
        """`work` must be fit to pickle. Fails with `BadKeyMaterial` or `PairingUnavailable`."""
        if self._stopped:
            return fail(PairingUnavailable(_STOPPING))
        job = _Job(work, urgent, self._scheduler.now())
        (self._urgent if urgent else self._others).append(job)
        if len(self._urgent) + len(self._others) > MAX_WAITING:
            (self._others or self._urgent).pop().finish(
                PairingUnavailable("too many keys wait to be worked on")
            )
        if not self._expiry.running:
            self._expiry.start(LONGEST_WAIT)
        self._wake()
        return job.done

    def prepare(self) -> None:
        """Jobs are to be expected from now on."""

    def stop(self) -> None:
        """Every job that is not done fails, and so does each later one."""
        self._stopped = True
        self._next.close()
        self._expiry.close()
        while waiting := self._urgent or self._others:
            waiting.popleft().finish(PairingUnavailable(_STOPPING))

    def _wake(self) -> None:
        if not self._next.running:
            self._next.start(0)

    def _take_next(self) -> None:
        if waiting := self._urgent or self._others:
            self._wake()
            job = waiting.popleft()
            job.finish(outcome_of(job.work))

    def _expire(self) -> None:
        oldest = self._scheduler.now() - LONGEST_WAIT
        for waiting in (self._urgent, self._others):
            while waiting and waiting[0].since <= oldest + 1e-3:
                waiting.popleft().finish(PairingUnavailable("a key waited too long to be worked on"))
        if times := [waiting[0].since for waiting in (self._urgent, self._others) if waiting]:
            self._expiry.start(min(times) - oldest)


@implementer(IReadDescriptor)
class PairingProcess(PairingQueue):
    """Gives the jobs to a process, which is replaced if it ends or sticks. Its job is then tried again."""

    def __init__(self, reactor: Any, scheduler: Scheduler) -> None:
        super().__init__(scheduler)
        self._reactor = reactor
        self._pipe: socket.socket | None = None
        self._child: subprocess.Popen[bytes] | None = None
        self._killed: list[subprocess.Popen[bytes]] = []
        self._current: _Job | None = None
        self._back_off = BackOff(0.1, 2)
        self._watchdog = scheduler.timer(lambda: self._replace("is stuck"))

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    def prepare(self) -> None:
        self._wake()

    def stop(self) -> None:
        self._end_child()
        job, self._current = self._current, None
        if job:
            self._urgent.appendleft(job)
        super().stop()
        for each in self._killed:
            each.wait()

    def fileno(self) -> int:
        return self._pipe.fileno() if self._pipe else -1

    def logPrefix(self) -> str:
        return "keys"

    def connectionLost(self, reason: object) -> None:
        """The reactor is stopping, or has seen the pipe close."""
        if self._reactor.running and self._pipe:
            self._replace("has ended")

    def doRead(self) -> None:
        assert self._pipe is not None
        try:
            message = self._pipe.recv(LARGEST_JOB)
        except BlockingIOError:
            return
        except OSError:
            message = b""
        if not message or not self._current:
            self._replace("has ended")
            return
        job, self._current = self._current, None
        self._watchdog.stop()
        self._back_off.reset()
        self._wake()
        job.finish(pickle.loads(message))

    def _take_next(self) -> None:
        try:
            pipe = self._pipe or self._start()
        except OSError as error:
            self._replace(f"could not be started ({error.strerror})")
            return
        if not self._current and (waiting := self._urgent or self._others):
            self._current = job = waiting.popleft()
            job.tries += 1
            self._watchdog.start(STUCK_AFTER)
            # If it has closed, the reader sees that.
            with suppress(OSError):
                pipe.send(pickle.dumps(job.work))

    def _start(self) -> socket.socket:
        self._pipe, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with theirs:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", "iwf.security.process", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )
        self._pipe.setblocking(False)
        self._reactor.addReader(self)
        return self._pipe

    def _end_child(self) -> None:
        self._watchdog.stop()
        if self._pipe:
            self._reactor.removeReader(self)
            self._pipe.close()
        if self._child:
            self._child.kill()
            self._killed = [self._child, *(each for each in self._killed if each.poll() is None)]
        self._pipe = self._child = None

    def _replace(self, what: str) -> None:
        _log.error("The worker for MIKEY-SAKKE {what}, and is replaced", what=what)
        self._end_child()
        self._next.start(self._back_off.failed() - 0.1)
        job, self._current = self._current, None
        if job and job.tries < MAX_TRIES:
            (self._urgent if job.urgent else self._others).appendleft(job)
            self._expiry.start(LONGEST_WAIT)
        elif job:
            job.finish(PairingUnavailable(f"the worker for MIKEY-SAKKE {what}"))
