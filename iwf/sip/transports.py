"""The sockets (RFC 3261 18): UDP, TCP and TLS, over IPv4 and IPv6."""

from collections.abc import Callable
from functools import lru_cache
from ipaddress import ip_address
from typing import Any

from twisted.internet.defer import gatherResults, maybeDeferred
from twisted.internet.error import InvalidAddressError, MessageLengthError
from twisted.internet.protocol import DatagramProtocol, ServerFactory
from twisted.logger import Logger

from iwf.base.sockets import handle_of, read_in_slices, widen_buffer
from iwf.base.timing import Scheduler, nothing
from iwf.sip.addresses import BY_NAME, Hop
from iwf.sip.connection import Failed, StillDue
from iwf.sip.limits import Refusals
from iwf.sip.message import Request, Response
from iwf.sip.parser import parse_datagram
from iwf.sip.path import BoundSocket, Path
from iwf.sip.pool import Pool
from iwf.sip.protection import BodyProtection
from iwf.sip.settings import Settings
from iwf.sip.syntax import Malformed

__all__ = ["BoundSocket", "Path", "Trace", "Transports"]

LARGEST_DATAGRAM = 65535
RECEIVE_BUFFER = 1 << 20
"""Bytes: room for the answers of a thousand members. Linux allows no more than `net.core.rmem_max`."""
ASK_AGAIN = 0.02
CLOSING_TIME = 1.0

Trace = Callable[[Request | Response, Path, bool], None]
"""Is shown each message, with True for one that we send."""


class Transports:
    _log = Logger()

    def __init__(
        self,
        reactor: Any,
        scheduler: Scheduler,
        settings: Settings,
        refusals: Refusals,
        admits: Callable[[Path], bool],
        received: Callable[[Request | Response | Malformed, Path], None],
    ) -> None:
        self.listeners: list[BoundSocket] = []
        self.observers: list[Trace] = []
        self.protection = BodyProtection()
        self.open: Callable[[Request | Response, Path], None] = nothing
        """Sets the `clear` of a message that has come, before the observers see it."""
        self.must_wait: Callable[[], bool] = bool
        """While it says so, nothing leaves but a BYE. It must not say so for long."""
        self._reactor = reactor
        self._scheduler = scheduler
        self._settings = settings
        self._received = received
        self._path_to = lru_cache(maxsize=1024)(self._choose_path)
        self.pool = Pool(reactor, scheduler, settings, refusals, admits, self.receive)

    def start(self) -> None:
        """Raises `CannotListenError`; `stop` then closes what was opened."""
        for hop in self._settings.listen:
            listener = BoundSocket(hop, hop, None)
            if hop.transport == "udp":
                datagrams = _Datagrams(self, listener)
                listener.port = self._reactor.listenUDP(hop.port, datagrams, hop.host, LARGEST_DATAGRAM)
                listener.write = _writer(listener.port)
                read_in_slices(listener.port, self._scheduler.now)
            else:
                listener.port = self._reactor.listenTCP(
                    hop.port, _Acceptor(self.pool, listener), 511, hop.host
                )
            listener.bound = hop._replace(port=listener.port.getHost().port)
            listener.advertised = listener.bound._replace(host=self._settings.advertise or hop.host)
            if self._settings.name:
                listener.advertised = Hop(hop.transport, self._settings.name, BY_NAME)
            self.listeners.append(listener)
            self._path_to.cache_clear()

    async def stop(self) -> None:
        listeners, self.listeners = self.listeners, []
        self._path_to.cache_clear()
        closing = [maybeDeferred(listener.port.stopListening) for listener in listeners]
        closing.append(self.pool.close_all())
        # On the reactor's own clock, since the scheduler may have been stopped already.
        overdue = self._reactor.callLater(CLOSING_TIME, self.pool.abort_all)
        await gatherResults(closing)
        if overdue.active():
            overdue.cancel()

    def path_to(self, remote: Hop) -> Path | None:
        """By the first listener of that transport and address family, and on loopback only if `remote` is."""
        return self._path_to(remote)

    def _choose_path(self, remote: Hop) -> Path | None:
        fitting = [
            listener
            for listener in self.listeners
            if listener.bound.transport == remote.transport
            and (":" in listener.bound.host) == (":" in remote.host)
        ]
        alike = (each for each in fitting if _is_loopback(each.bound.host) == _is_loopback(remote.host))
        listener = next(alike, fitting[0] if fitting else None)
        return Path(listener, remote) if listener else None

    def is_connected(self, path: Path) -> bool:
        return self.pool.find(path) is not None

    def send(
        self,
        message: Request | Response,
        path: Path,
        failed: Failed | None = None,
        still_due: StillDue | None = None,
    ) -> None:
        """`failed` is called, never from here, if it cannot leave or its connection ends before `forget`."""
        if self.must_wait() and not (isinstance(message, Request) and message.method == "BYE"):
            self._scheduler.timer(lambda: self._send_late(message, path, failed, still_due)).start(ASK_AGAIN)
            return
        try:
            for observer in self.observers:
                observer(message, path, True)
            sent = path.listener in self.listeners and (
                self._stream(message.wire, path, failed, still_due)
                if path.reliable
                else self._datagram(message.wire, path)
            )
        except Exception:
            # Its transaction must end like any other that fails.
            self._log.failure("Failed to send a message to {hop}", hop=str(path.remote))
            sent = False
        if failed and not sent:
            self._scheduler.soon(lambda: failed(None))

    def forget(self, path: Path, failed: Failed) -> None:
        if path.reliable and (connection := self.pool.find(path)):
            connection.watchers.pop(failed, None)

    def receive(self, item: Request | Response | Malformed, path: Path) -> None:
        try:
            if not isinstance(item, Malformed):
                self.open(item, path)
                for observer in self.observers:
                    observer(item, path, False)
                item = item.clear or item
            self._received(item, path)
        except Exception:
            self._log.failure("Failed to handle a message from {source}", source=str(path.remote))

    def _send_late(
        self, message: Request | Response, path: Path, failed: Failed | None, still_due: StillDue | None
    ) -> None:
        if not still_due or still_due():
            self.send(message, path, failed, still_due)

    def _datagram(self, data: bytes, path: Path) -> bool:
        assert path.listener.write is not None
        try:
            path.listener.write(data, path.remote[1:])
        except (BlockingIOError, ConnectionRefusedError):
            return True  # A full buffer loses a datagram as a network would, and it is sent again.
        except (OSError, InvalidAddressError, MessageLengthError) as error:
            self._log.warn("Cannot send to {hop}: {error}", hop=str(path.remote), error=error)
            return False
        return True

    def _stream(self, data: bytes, path: Path, failed: Failed | None, still_due: StillDue | None) -> bool:
        if not (connection := self.pool.find(path) or self.pool.dial(path)):
            return False
        if failed:
            connection.watchers[failed] = None
        connection.send(data, still_due)
        return True


def _writer(port: Any) -> Any:
    """The socket's own `sendto` if it has one: Twisted parses the address three times for each datagram."""
    handle = handle_of(port)
    widen_buffer(handle, RECEIVE_BUFFER)
    return handle.sendto if handle else port.write


def _is_loopback(host: str) -> bool:
    return ip_address(host).is_loopback


class _Datagrams(DatagramProtocol):
    noisy = False

    def __init__(self, transports: Transports, listener: BoundSocket) -> None:
        self._transports = transports
        self._path_from = lru_cache(maxsize=1024)(lambda source: Path(listener, Hop("udp", *source)))

    def datagramReceived(self, datagram: bytes, addr: tuple[str, int]) -> None:
        if not datagram.lstrip(b"\r\n\0 "):
            return  # It only keeps a NAT binding open.
        item: Request | Response | Malformed
        try:
            item = parse_datagram(datagram, self._transports.pool.limits)
        except Malformed as error:
            item = error
        self._transports.receive(item, self._path_from(addr[:2]))


class _Acceptor(ServerFactory):
    noisy = False

    def __init__(self, pool: Pool, listener: BoundSocket) -> None:
        self._pool = pool
        self._listener = listener

    def buildProtocol(self, addr: Any) -> Any:
        remote = Hop(self._listener.bound.transport, addr.host, addr.port)
        return self._pool.accept(Path(self._listener, remote))
