"""Mail, SMS and pagers: the service's end of the process that runs Apprise."""

import json
import os
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, succeed
from twisted.internet.error import ProcessExitedAlready
from twisted.internet.protocol import ProcessProtocol

from iwf.base.timing import Scheduler
from iwf.base.waiters import Semaphore
from iwf.config.notify import ReceiverConfig
from iwf.model.signals import ACCEPTED, Outcome, Reply
from iwf.notify.page import Body
from iwf.notify.wording import pager_text

LONGEST_LOAD = 30.0
"""Seconds for a new process. They are no part of `timeout`, or a short one would never let it start."""


class _Child(ProcessProtocol):
    """Answers each line with a line, in order. Its stderr is dropped, as that may hold the URL."""

    def __init__(self) -> None:
        self.why_ended: str | None = None
        self.loaded: Deferred[str | None] = succeed(None)
        self._unread = b""
        self._waiting: deque[Deferred[str | None]] = deque()

    def ask(self, question: object) -> Deferred[str | None]:
        """Fires with why it failed, if it did."""
        assert self.transport is not None
        self._waiting.append(answer := Deferred[str | None]())
        self.transport.write(json.dumps(question).encode() + b"\n")
        return answer

    def end(self, reason: str) -> None:
        self.why_ended = self.why_ended or reason
        if self.transport:
            with suppress(ProcessExitedAlready):
                self.transport.signalProcess("KILL")
        while self._waiting:
            self._waiting.popleft().callback(self.why_ended)

    def outReceived(self, data: bytes) -> None:
        *lines, self._unread = (self._unread + data).split(b"\n")
        for line in lines:
            if self._waiting:
                self._waiting.popleft().callback(json.loads(line))

    def outConnectionLost(self) -> None:
        self.end("the process that runs Apprise has ended")


class Pager:
    """Its process starts at once, so no page waits for Apprise to load. `unusable` is told of a bad URL."""

    def __init__(
        self, config: ReceiverConfig, reactor: Any, scheduler: Scheduler, unusable: Callable[[str], None]
    ) -> None:
        self._config = config
        self._reactor = reactor
        self._scheduler = scheduler
        self._unusable = unusable
        self._one_page = Semaphore()
        self._is_closed = False
        self._child = self._start()

    async def send(self, events: Sequence[Body]) -> Reply:
        async with self._one_page:
            if self._child.why_ended and not self._is_closed:
                self._child = self._start()
            child, seconds = self._child, self._config.timeout
            await self._within(LONGEST_LOAD, child.loaded, f"Apprise has not loaded in {LONGEST_LOAD:g} s")
            failure = child.why_ended or await self._within(
                seconds, child.ask(pager_text(events)), f"no answer in {seconds:g} s"
            )
        return Reply(Outcome.UNAVAILABLE, detail=failure) if failure else ACCEPTED

    def close(self) -> None:
        self._is_closed = True
        self._child.end("the receiver was closed")

    async def _within(self, seconds: float, answer: Deferred[str | None], late: str) -> str | None:
        limit = self._scheduler.timer(partial(self._child.end, late))
        limit.start(seconds)
        try:
            return await answer
        finally:
            limit.close()

    def _start(self) -> _Child:
        child, command = _Child(), [sys.executable, "-P", "-m", "iwf.notify.apprise_process"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        try:
            self._reactor.spawnProcess(child, command[0], command, env=environment)
        except OSError as error:
            child.end(f"no process can be started for Apprise: {error.strerror}")
        else:
            child.loaded = child.ask([self._config.apprise, self._config.timeout])
            child.loaded.addCallback(lambda problem: self._unusable(problem) if problem else None)
        return child
