"""A worker process: one engine in a plain loop, with one message each way to the service in a beat."""

import ctypes
import math
import os
import pickle
import select
import signal
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from twisted.internet.task import Clock
from twisted.logger import LogEvent, LogLevel, eventAsText, globalLogBeginner

from iwf.base.bulk import Collector
from iwf.base.timing import Scheduler
from iwf.codecs.frames import FRAME
from iwf.media.commands import BeatReport, Closed, Logged, OpenStream
from iwf.media.engine.core import MediaEngine
from iwf.media.latch import Address
from iwf.media.pipe import HEARTBEAT, LARGEST_MESSAGE, MAX_COMMANDS, Hello, in_parts, restored
from iwf.media.ports import LARGEST_DATAGRAM, tune

MAX_READS = 16
"""From one socket in a beat, so that a flood leaves time for the others."""
MAX_UNSENT = 500
"""Reports: about ten seconds' worth."""
LONGEST_LOG_LINE = 4000
_PR_SET_PDEATHSIG = 1
_TIMEVAL = struct.Struct("@ll")
_ANCILLARY = socket.CMSG_SPACE(_TIMEVAL.size)


class _Reader(NamedTuple):
    receive: Callable[..., Any]
    take: Callable[[bytes, Address, float], None]


class WorkerLoop:
    """Sleeps through a beat, so that all its talkers' packets are read and converted as one batch."""

    def __init__(self, pipe: socket.socket, hello: Hello) -> None:
        self._pipe = pipe
        self._hello = hello
        self._clock = Clock()
        self._clock.rightNow = self._now()
        self._engine = MediaEngine(hello.settings, hello.cname, Scheduler(self._clock))
        self._poll = select.epoll()
        self._poll.register(pipe, select.EPOLLIN)
        self._readers: dict[int, _Reader] = {}
        self._sockets: dict[int, list[socket.SocketType]] = {}
        self._logged: list[Logged] = []
        self._unsent: deque[bytes] = deque()
        self._reported = -math.inf
        self._collector = Collector(self._now)

    def log(self, event: LogEvent) -> None:
        if (level := event.get("log_level", LogLevel.info)) >= LogLevel.info:
            text = eventAsText(event, includeTimestamp=False, includeSystem=False)
            self._logged.append(Logged(level.name, text[-LONGEST_LOG_LINE:]))

    def run(self) -> None:
        """Until the service has closed its end, when `EOFError` or `ConnectionError` is raised."""
        try:
            self._run()
        finally:
            self._engine.stop()

    def _run(self) -> None:
        while True:
            next_beat = self._beat()
            time.sleep(max(next_beat - self._now(), 0))
            self._collector.tidy(is_quiet=not self._engine.is_busy)
            if not self._engine.is_busy and not self._unsent:
                due = [call.getTime() for call in self._clock.getDelayedCalls()]
                self._poll.poll(max(min([self._reported + HEARTBEAT, *due]) - self._now(), 0), 1)

    def _now(self) -> float:
        return self._hello.epoch + time.monotonic()

    def _beat(self) -> float:
        now = self._clock.rightNow = self._now()
        next_beat = (math.floor(now / FRAME + 1e-3) + 1) * FRAME
        # Packets first, so that the end of a burst finds all that came before it.
        if self._read_packets(now):
            self._read_commands()
        self._clock.advance(0)
        self._engine.beat(self._send, lambda: self._now() > next_beat)
        return next_beat

    def _send(self, report: BeatReport) -> None:
        now = self._clock.rightNow
        for event in report.events:
            if type(event) is Closed:
                self._close(event.id)
        report.events.extend(self._logged)
        self._logged.clear()
        if report.speech or report.progress or report.events or now - self._reported >= HEARTBEAT:
            self._reported = now
            for part in in_parts(BeatReport(*report[:3], time.process_time())):
                self._unsent.append(part)
        # A service that stalls must not hold up the speech among its peers, or not for a long while.
        with suppress(BlockingIOError):
            while self._unsent:
                self._pipe.send(self._unsent[0], socket.MSG_DONTWAIT if len(self._unsent) < MAX_UNSENT else 0)
                self._unsent.popleft()

    def _read_packets(self, now: float) -> bool:
        """Returns whether commands are waiting. Each packet has the kernel's time of its arrival."""
        readers, offset, has_commands = self._readers, self._now() - time.time(), False
        for _ in range(MAX_READS):
            ready = self._poll.poll(0, len(readers) + 1)
            for descriptor, _ in ready:
                if (reader := readers.get(descriptor)) is None:
                    has_commands = True
                    continue
                try:
                    datagram, ancillary, _, source = reader.receive(LARGEST_DATAGRAM, _ANCILLARY)
                except OSError:
                    continue
                seconds, microseconds = _TIMEVAL.unpack(ancillary[0][2]) if ancillary else (math.inf, 0)
                reader.take(datagram, source[:2], min(seconds + microseconds / 1e6 + offset, now))
            if len(ready) <= has_commands:
                break
        return has_commands

    def _read_commands(self) -> None:
        with suppress(BlockingIOError):
            while True:
                data, ancillary, _, _ = self._pipe.recvmsg(LARGEST_MESSAGE, _RIGHTS, socket.MSG_DONTWAIT)
                if not data:
                    raise EOFError
                descriptors = memoryview(ancillary[0][2]).cast("i").tolist() if ancillary else []
                for command in map(restored, pickle.loads(data)):
                    if type(command) is OpenStream:
                        self._open(command, descriptors.pop(0), descriptors.pop(0))
                    else:
                        self._engine.apply(command)

    def _open(self, command: OpenStream, *descriptors: int) -> None:
        rtp, rtcp = self._sockets[command.id] = [socket.SocketType(fileno=each) for each in descriptors]
        session = self._engine.open_stream(command, rtp, rtcp)
        for each, take in ((rtp, session.rtp_received), (rtcp, session.rtcp_received)):
            tune(each, self._hello.settings.dscp, for_speech=each is rtp)
            self._readers[each.fileno()] = _Reader(each.recvmsg, take)
            self._poll.register(each, select.EPOLLIN)

    def _close(self, id: int) -> None:
        for each in self._sockets.pop(id, ()):
            self._poll.unregister(each)
            del self._readers[each.fileno()]
            each.close()


_RIGHTS = socket.CMSG_SPACE(2 * MAX_COMMANDS * 4)


def main() -> None:
    """The one argument is the pipe's descriptor. Signals are for the service, which ends its calls first."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    # For a worker that is stuck in a vocoder, and so would never see its pipe close.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    pipe = socket.socket(fileno=int(sys.argv[1]))
    with suppress(EOFError, ConnectionError):
        hello = pickle.loads(pipe.recv(LARGEST_MESSAGE))
        if os.getppid() == hello.parent:
            loop = WorkerLoop(pipe, hello)
            globalLogBeginner.beginLoggingTo([loop.log], discardBuffer=True, redirectStandardIO=False)  # type: ignore[list-item]
            loop.run()


if __name__ == "__main__":
    main()
