"""Telling systemd how the service is (sd_notify). Without `NOTIFY_SOCKET` this does nothing."""

import os
import socket
import time
from collections.abc import Mapping
from contextlib import suppress

from twisted.internet.interfaces import IReactorTime

from iwf.base.timing import Scheduler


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
