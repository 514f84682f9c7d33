"""Staying logged in to a hub over UDP."""

from abc import ABC, abstractmethod
from ipaddress import ip_address
from typing import Any

from iwf.adapter.base import Context, guarded
from iwf.adapter.udp import Remote, UdpSocket
from iwf.base.address import SocketAddress
from iwf.base.lookup import look_up
from iwf.base.timing import BackOff, Scheduler

MAX_STEPS = 8
"""Answers that may prolong one login, so that a hub which goes round in circles is given up."""


class HubLink(ABC):
    """A UDP login to a hub, which reports its state to the IWF. A subclass speaks the protocol."""

    step_limit = 5.0
    ping_interval = 5.0
    silence_limit = 16.0
    longest_pause = 10.0

    def __init__(self, context: Context, hub: SocketAddress) -> None:
        self.context = context
        self.up = False
        self._hub = hub
        self._scheduler = Scheduler(context.reactor)
        self._socket: UdpSocket | None = None
        self._remote: Remote | None = None
        self._addresses: list[str] = []
        self._attempt = self._steps = 0
        self._back_off = BackOff(1)
        self._stopped = False
        self._limit = self._scheduler.timer(self._time_is_up)
        self._ping = self._scheduler.timer(self._ping_again)
        self._retry = self._scheduler.timer(self.start)

    @abstractmethod
    def log_in(self) -> None:
        """Forget any earlier login, and send the first packet of a new one."""

    @abstractmethod
    def received(self, datagram: bytes) -> None:
        """It is from the hub. Raise `ValueError` for one that makes no sense."""

    @abstractmethod
    def ping(self) -> None: ...

    @abstractmethod
    def log_out(self) -> None: ...

    def start(self) -> None:
        self._close()
        self._retry.stop()
        self._limit.start(self.step_limit)
        look_up(self.context.reactor, self._hub.host).addCallback(self._found, self._attempt)

    def stop(self) -> Any:
        """Returns what to wait for, if anything."""
        if self.up:
            with guarded(self.context, "log_out"):
                self.log_out()
        self._stopped = True
        self._scheduler.stop()
        return self._close()

    def send(self, datagram: bytes) -> None:
        if self._socket and self._remote:
            self._socket.send(datagram, self._remote)

    def answered(self) -> None:
        """The hub has answered a login step or a ping. Traffic alone does not show that it still knows us."""
        self._steps += 1
        if self.up:
            self._limit.start(self.silence_limit)
        elif self._socket and self._steps <= MAX_STEPS:
            self._limit.start(self.step_limit)

    def logged_in(self) -> None:
        if self._socket and not self.up:
            self.up = True
            self._back_off.reset()
            self._ping.start(self.ping_interval)
            self.context.count("logins")
            self.context.link_up()
        self.answered()

    def fail(self, reason: str) -> None:
        """Give this login up, and start another after a pause."""
        if self._stopped or self._retry.running:
            return
        self._close()
        self._retry.start(min(self._back_off.failed(), self.longest_pause))
        self.context.discard("link-failures", reason)
        self.context.link_down(reason)

    def _found(self, addresses: list[str], attempt: int) -> None:
        # Even an answer that comes too late for its own attempt is of use to the next.
        self._addresses = addresses or self._addresses
        if attempt == self._attempt and not self._socket:
            self._connect()

    def _connect(self) -> None:
        """While the name cannot be resolved, its last known addresses are the best guess."""
        if not self._addresses:
            self.fail(f"{self._hub.host} cannot be resolved")
            return
        host = self._addresses[self._back_off.failures % len(self._addresses)]
        local = host if ip_address(host).is_loopback else "::" if ":" in host else "0.0.0.0"
        try:
            self._socket = UdpSocket(self.context, SocketAddress("udp", local, 0), self._datagram)
        except OSError as error:
            self.fail(str(error))
            return
        self._remote = (host, self._hub.port)
        self._steps = 0
        self._limit.start(self.step_limit)
        with guarded(self.context, "log_in"):
            self.log_in()

    def _datagram(self, datagram: bytes, source: Remote) -> None:
        if source == self._remote:
            self.received(datagram)
        else:
            self.context.discard("strangers", f"a packet from {source[0]} port {source[1]}")

    def _time_is_up(self) -> None:
        if self._socket:
            self.fail("the hub has gone silent" if self.up else "the hub does not answer")
        else:
            self._connect()

    def _ping_again(self) -> None:
        self._ping.start(self.ping_interval)
        with guarded(self.context, "ping"):
            self.ping()

    def _close(self) -> Any:
        self.up = False
        self._attempt += 1
        self._limit.stop()
        self._ping.stop()
        socket, self._socket = self._socket, None
        return socket.close() if socket else None
