"""The commands that run a reactor, and tell systemd how the service is."""

import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred, DeferredList, FirstError
from twisted.internet.interfaces import IReactorTime
from twisted.internet.task import LoopingCall
from twisted.logger import Logger, globalLogBeginner
from twisted.python.failure import Failure

from iwf.base.bulk import Collector, return_free_pages, return_large_blocks
from iwf.base.clock import make_steady
from iwf.base.files import raise_file_limit
from iwf.base.timing import Scheduler, spawn
from iwf.cli.command import CommandError, Commands
from iwf.cli.logs import FORMATS, LEVELS, LogWriter
from iwf.config import load
from iwf.node.service import Service, StartError
from iwf.simulator.demo import play
from iwf.simulator.waiting import NotDone
from iwf.sip import Request, Response
from iwf.sip.transports import Path as SipPath


class Supervisor:
    def __init__(self, clock: IReactorTime, environment: Mapping[str, str]) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        limit, owner = environment.get("WATCHDOG_USEC", ""), environment.get("WATCHDOG_PID")
        is_watched = limit.isdecimal() and owner in (None, str(os.getpid()))
        self._interval = int(limit) / 4e6 if is_watched else 0
        self._watchdog = Scheduler(clock).timer(self._alive)

    def ready(self) -> None:
        self._send("READY=1")
        self._alive()

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._watchdog.stop()
        self._send("STOPPING=1")

    def _alive(self) -> None:
        """Sent from the reactor, so that a reactor that hangs gets the service restarted."""
        if self._interval:
            self._send("WATCHDOG=1")
            self._watchdog.start(self._interval)

    def _send(self, state: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(state.encode(), self._address)


TIDYING_INTERVAL = 5.0
SWITCH_INTERVAL = 0.001
"""Seconds. The reactor gives up the GIL at each system call, and may wait this long to get it back."""

_log = Logger()


def add_commands(commands: Commands) -> None:
    serve = commands.add(
        "run",
        "run the service in the foreground",
        lambda it: run(it.config, it.log_level, it.log_format, it.env_file),
    )
    serve.add_argument("--log-level", choices=LEVELS, default="info", help="debug shows each SIP message")
    serve.add_argument("--log-format", choices=FORMATS, default="text")
    demo = commands.add(
        "demo",
        "play emergencies against a simulated MCPTT system",
        lambda it: run_demo(it.stay, it.wav),
        config=False,
    )
    demo.add_argument("--stay", action="store_true", help="keep running afterwards, until interrupted")
    demo.add_argument("--wav", metavar="FOLDER", type=Path, help="write what each side heard as WAV files")


def run(path: Path, level: str, format: str, env_file: Path | None = None) -> None:
    # Its default action would end the service, which is never what its sender meant.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    return_large_blocks()
    raise_file_limit()
    sys.setswitchinterval(SWITCH_INTERVAL)
    config = load(path)

    async def serve(reactor: Any, interrupted: Deferred[None]) -> None:
        service = Service(config, reactor, source=lambda: load(path, env_file=env_file))
        if level == "debug":
            service.sip_observers.append(log_sip)
        supervisor = Supervisor(reactor, os.environ)

        async def reload() -> None:
            supervisor.reloading()
            await service.reload("SIGHUP")
            if not interrupted.called:
                supervisor.ready()

        signal.signal(signal.SIGHUP, lambda *_: reactor.callFromThread(lambda: spawn(reload())))
        await service.start()
        LoopingCall(_tidy_memory, reactor, service, Collector(reactor.seconds)).start(
            TIDYING_INTERVAL, now=False
        )
        supervisor.ready()
        try:
            await DeferredList(
                [interrupted, service.failed],
                fireOnOneCallback=True,
                fireOnOneErrback=True,
                consumeErrors=True,
            )
        except FirstError as error:
            error.subFailure.raiseException()
        finally:
            _log.info("Stopping")
            supervisor.stopping()
            await service.stop()

    react(serve, level, format)


def _tidy_memory(reactor: Any, service: Service, collector: Collector) -> None:
    collector.tidy(is_quiet=not (service.active and service.wiring.has_speech))
    reactor.callInThread(return_free_pages)


def run_demo(stay: bool, wav_folder: Path | None) -> None:
    react(lambda reactor, interrupted: play(reactor, interrupted, stay, wav_folder), "error", "text")


def react(
    main: Callable[[Any, Deferred[None]], Coroutine[Any, Any, None]],
    level: str,
    format: str,
    is_rehearsal: bool = False,
) -> None:
    """Run `main` to its end. SIGINT and SIGTERM only tell it to finish."""
    from twisted.internet import reactor as global_reactor

    reactor: Any = global_reactor
    make_steady(reactor)
    writer = LogWriter(sys.stderr, level, format, is_rehearsal)
    globalLogBeginner.beginLoggingTo([writer], redirectStandardIO=False)
    interrupted: Deferred[None] = Deferred()
    outcome: list[Failure | None] = []

    def interrupt() -> None:
        if not interrupted.called:
            interrupted.callback(None)

    def begin() -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: reactor.callFromThread(interrupt))
        done = Deferred.fromCoroutine(main(reactor, interrupted))
        done.addBoth(outcome.append).addCallback(lambda _: reactor.stop())

    reactor.callWhenRunning(begin)
    reactor.run()
    writer.close()
    for failure in filter(None, outcome):
        if isinstance(failure.value, StartError | NotDone):
            raise CommandError(str(failure.value))
        failure.raiseException()


def log_sip(message: Request | Response, path: SipPath, sent: bool) -> None:
    _log.debug(
        "{direction} {remote}: {line}",
        direction="To" if sent else "From",
        remote=str(path.remote),
        line=message.start_line,
        call_id=message.headers.get("Call-ID"),
    )
