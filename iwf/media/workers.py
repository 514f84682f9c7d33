"""Where an engine runs, as the service sees it: in a worker process, or in the service's own."""

import math
import os
import pickle
import socket
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

from twisted.internet.interfaces import IReadDescriptor
from twisted.logger import Logger, LogLevel
from zope.interface import implementer

from iwf.base.timing import BackOff, Scheduler
from iwf.codecs.frames import FRAME
from iwf.media.commands import BeatReport, Command, Feed, Logged, OpenStream
from iwf.media.engine.core import MediaEngine
from iwf.media.latch import Address
from iwf.media.pipe import LARGEST_MESSAGE, MAX_COMMANDS, Hello, flattened
from iwf.media.ports import MediaPorts, MediaSocket, tune
from iwf.media.settings import MediaSettings

MAX_FRAMES_IN_A_FEED = 18
MAX_UNSENT = 200_000
"""Commands. A worker that is further behind is replaced."""
STUCK_AFTER = 3
"""Seconds without a report, after which a worker is replaced."""
LONGEST_START = 30
STEADY_AFTER = 10.0
"""Seconds. A worker that is lost sooner may be lost again, so its successors start later and later."""

_log = Logger(namespace="iwf.media")


class MediaWorker(ABC):
    """One engine, and the handles of what is in it."""

    def __init__(self, scheduler: Scheduler, settings: MediaSettings) -> None:
        self.scheduler = scheduler
        self.hold = settings.hold
        self.handles: dict[int, Any] = {}
        """Each has `on_event`; and `restore`, which tells a new engine of it, in the order of `restored`."""
        self.load = 0
        """How many calls it has."""
        self.up = True
        self.restarts = 0
        self.cpu = 0.0
        self.pid: int | None = None

    @property
    def is_responsive(self) -> bool:
        return True

    @abstractmethod
    def send(self, command: Command) -> None: ...

    @abstractmethod
    def open_stream(self, command: OpenStream, ports: MediaPorts) -> None: ...

    def feed(self, id: int, data: bytes | None) -> None:
        self.send(Feed(id, [data], self.scheduler.now()))

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    def _restore(self) -> None:
        for handle in sorted(self.handles.values(), key=lambda handle: handle.restored):
            handle.restore()

    def _dispatch(self, report: BeatReport) -> None:
        """One handle's fault must not cost the others their part."""
        handles = self.handles
        for id, data, ready in report.speech:
            try:
                if sink := handles.get(id):
                    sink.on_frame(data, ready)
            except Exception:
                _log.failure("Speech could not be handed to a radio system")
        for id, counts, learned in report.progress:
            if stream := handles.get(id):
                stream.on_progress(counts, learned)
        for event in report.events:
            try:
                if isinstance(event, Logged):
                    _log.emit(LogLevel.levelWithName(event.level), "{text}", text=event.text)
                elif handle := handles.get(event.id):
                    handle.on_event(event)
            except Exception:
                _log.failure("An event of the media engine could not be handled")


class InProcessWorker(MediaWorker):
    """The engine on the service's own reactor, or on a fake one. Its codecs hold up the signalling."""

    def __init__(self, scheduler: Scheduler, settings: MediaSettings, cname: str) -> None:
        super().__init__(scheduler, settings)
        self.engine = MediaEngine(settings, cname, scheduler, self._wake)
        self._dscp = settings.dscp
        self._next_beat = scheduler.timer(self.beat)

    def send(self, command: Command) -> None:
        self.engine.apply(command)

    def open_stream(self, command: OpenStream, ports: MediaPorts) -> None:
        rtp, rtcp = ports.rtp, ports.rtcp
        assert isinstance(rtp, MediaSocket) and isinstance(rtcp, MediaSocket)
        session = self.engine.open_stream(command, rtp, rtcp)
        for each, take in ((rtp, session.rtp_received), (rtcp, session.rtcp_received)):
            tune(each.handle, self._dscp, for_speech=each is rtp)
            each.receiver = partial(self._received, take)

    def start(self) -> None:
        """It needs no start."""

    def stop(self) -> None:
        self.engine.stop()

    def beat(self) -> None:
        self.engine.beat(self._dispatch)
        if self.engine.is_busy:
            self._wake()
        else:
            self._next_beat.stop()

    def _received(self, take: Callable[[bytes, Address, float], None], data: bytes, source: Address) -> None:
        take(data, source, self.scheduler.now())

    def _wake(self) -> None:
        if not self._next_beat.running:
            now = self.scheduler.now()
            self._next_beat.start((math.floor(now / FRAME + 1e-3) + 1) * FRAME - now)


@implementer(IReadDescriptor)
class WorkerProcess(MediaWorker):
    """An engine in a process of its own, which is replaced if it ends or sticks.

    Commands leave at the end of the reactor's turn. They do not wake a busy worker, which reads once a beat.
    """

    def __init__(
        self,
        reactor: Any,
        scheduler: Scheduler,
        settings: MediaSettings,
        cname: str,
        lost: Callable[[str], None],
    ) -> None:
        super().__init__(scheduler, settings)
        self.up = False
        self._reactor = reactor
        self._hello = Hello(settings, cname, scheduler.now() - time.monotonic(), os.getpid())
        self._lost = lost
        self._unsent: deque[tuple[Command, MediaPorts | None]] = deque()
        self._pipe: socket.socket | None = None
        self._child: subprocess.Popen[bytes] | None = None
        self._killed: list[subprocess.Popen[bytes]] = []
        self._started_at = self._cpu_before = 0.0
        self._silent_for = 0
        self._back_off = BackOff(0.1, 5)
        self._flush_soon = scheduler.timer(self._flush)
        self._start_later = scheduler.timer(self.start)
        self._watchdog = scheduler.timer(self._watch)

    @property
    def is_responsive(self) -> bool:
        return self.up and self._silent_for < 2

    def send(self, command: Command, ports: MediaPorts | None = None) -> None:
        self._unsent.append((command, ports))
        if not self._flush_soon.running:
            self._flush_soon.start(0)

    def open_stream(self, command: OpenStream, ports: MediaPorts) -> None:
        self.send(command, ports)

    def feed(self, id: int, data: bytes | None) -> None:
        last = self._unsent[-1][0] if self._unsent else None
        if type(last) is Feed and last.id == id and len(last.frames) < MAX_FRAMES_IN_A_FEED:
            last.frames.append(data)
        else:
            super().feed(id, data)

    def start(self) -> None:
        self._started_at, self._silent_for = self.scheduler.now(), 0
        self._watchdog.start(1)
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
            # Its matrices are far too small for threads.
            "OPENBLAS_NUM_THREADS": "1",
        }
        try:
            self._pipe, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            with theirs:
                self._pipe.send(pickle.dumps(self._hello))
                command = [sys.executable, "-P", "-m", "iwf.media.engine.process", str(theirs.fileno())]
                self._child = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()], env=environment
                )
        except OSError as error:
            self._replace(f"could not be started ({error.strerror})")
            return
        self.pid = self._child.pid
        self._pipe.setblocking(False)
        self._reactor.addReader(self)
        self._flush()

    def stop(self) -> None:
        """It is given a moment to say its RTCP BYEs, and to close its vocoders."""
        self._flush()
        child, self._child = self._child, None
        self._disconnect()
        for each in filter(None, (child, *self._killed)):
            try:
                each.wait(0.2 if each is child else 1)
            except subprocess.TimeoutExpired:
                each.kill()
                each.wait()

    def fileno(self) -> int:
        return self._pipe.fileno() if self._pipe else -1

    def logPrefix(self) -> str:
        return "media"

    def connectionLost(self, reason: object) -> None:
        """The reactor is stopping, or has seen the pipe close."""
        if self._reactor.running:
            self._replace("has ended")

    def doRead(self) -> None:
        """One report in a turn."""
        assert self._pipe is not None
        try:
            message = self._pipe.recv(LARGEST_MESSAGE)
        except BlockingIOError:
            return
        except OSError:
            message = b""
        if not message:
            self._replace("has ended")
            return
        report = pickle.loads(message)
        self.up, self._silent_for, self.cpu = True, 0, self._cpu_before + report.cpu
        self._dispatch(report)

    def _flush(self) -> None:
        while self._unsent and self._pipe:
            count = MAX_COMMANDS
            while len((packed := self._pack(count))[0]) > LARGEST_MESSAGE:
                count //= 2
            message, descriptors = packed
            try:
                socket.send_fds(self._pipe, [message], descriptors) if descriptors else self._pipe.send(
                    message
                )
            except OSError:
                # It is full; or else it has closed, which the reader sees.
                self._flush_soon.start(FRAME / 4)
                break
            for _ in range(min(count, len(self._unsent))):
                self._unsent.popleft()
        if len(self._unsent) > MAX_UNSENT:
            self._replace("is too far behind")

    def _pack(self, count: int) -> tuple[bytes, list[int]]:
        """A stream whose ports have been unbound meanwhile is left out."""
        commands, descriptors = [], list[int]()
        for command, ports in islice(self._unsent, count):
            if ports and ports.rtp.fileno() < 0:
                continue
            commands.append(flattened(command))
            descriptors += (ports.rtp.fileno(), ports.rtcp.fileno()) if ports else ()
        return pickle.dumps(commands), descriptors

    def _watch(self) -> None:
        """It counts its own ticks, so that a pause of the service is not blamed on the worker."""
        self._killed = [each for each in self._killed if each.poll() is None]
        self._silent_for += 1
        self._watchdog.start(1)
        if self._child and self._silent_for > (STUCK_AFTER if self.up else LONGEST_START):
            self._replace("is stuck")
        for handle in () if self.is_responsive else list(self.handles.values()):
            if excuse := getattr(handle, "excuse_silence", None):
                excuse()

    def _disconnect(self) -> None:
        self.up, self.pid = False, None
        if self._pipe:
            self._reactor.removeReader(self)
            self._pipe.close()
            self._pipe = None

    def _replace(self, what: str) -> None:
        """What is said from now on waits for its successor."""
        child, self._child = self._child, None
        self._disconnect()
        if child:
            status = child.poll()
            what += (
                "" if status is None else f" on signal {-status}" if status < 0 else f" with status {status}"
            )
            child.kill()
            self._killed.append(child)
        self.restarts, self._cpu_before = self.restarts + 1, self.cpu
        if self.scheduler.now() - self._started_at > STEADY_AFTER:
            self._back_off.reset()
        self._start_later.start(self._back_off.failed() - 0.1)
        self._unsent.clear()
        self._restore()
        self._lost(f"a media worker {what}")
