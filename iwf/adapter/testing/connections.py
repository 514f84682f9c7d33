"""TCP connections of the in-memory network, and the opening of one."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from twisted.internet import error, interfaces
from twisted.internet.base import DelayedCall
from twisted.python.failure import Failure
from zope.interface import implementer

from iwf.adapter.testing.ports import address_of
from iwf.adapter.udp import Remote

if TYPE_CHECKING:
    from iwf.adapter.testing.reactor import Reactor


@implementer(interfaces.ITCPTransport, interfaces.IConsumer, interfaces.IPushProducer)
class TcpConnection:
    """One end of a TCP connection. A producer is paused while the other end has ``bufferSize`` unread."""

    bufferSize = 65536
    other: "TcpConnection"

    def __init__(
        self, reactor: "Reactor", local: Remote, remote: Remote, lost: Callable[[Failure], None]
    ) -> None:
        self.local, self.remote = local, remote
        self.protocol: Any = None
        self.producer: Any = None
        self.connected = True
        self.disconnecting = False
        self._reactor = reactor
        self._network = reactor.network
        self._lost = lost
        self._inbox: deque[bytes | Exception] = deque()
        self._unread = 0
        self._paused = self._producer_paused = self._streaming = self._aborting = False
        reactor._sockets[self] = self._network._streams[self] = None

    def __repr__(self) -> str:
        return f"<connection {self.local} to {self.remote}>"

    def attach(self, factory: Any) -> None:
        self.protocol = factory.buildProtocol(self.getPeer())
        if self.protocol is None:
            self.loseConnection()
        else:
            self.protocol.makeConnection(self)

    def getHost(self) -> Any:
        return address_of("TCP", *self.local)

    def getPeer(self) -> Any:
        return address_of("TCP", *self.remote)

    def write(self, data: bytes) -> None:
        if not isinstance(data, bytes):
            raise TypeError("Data must be bytes")
        if not data or not self.connected or self._aborting:
            return
        self._network._record_write(self.local, self.remote, data)
        for segment in filter(None, self._network.cut(data)):
            self.other._unread += len(segment)
            self.other._post(segment)
        if self.producer is not None and self._streaming and self.other._unread > self.bufferSize:
            self._producer_paused = True
            self.producer.pauseProducing()

    def writeSequence(self, data: Iterable[bytes]) -> None:
        self.write(b"".join(data))

    def loseConnection(self) -> None:
        if self.connected and not self.disconnecting:
            self.disconnecting = True
            self._network._later(0, self._close_when_drained if self._streaming else self._drained)

    def loseWriteConnection(self) -> None:
        self.other._post(error.ConnectionDone())

    def abortConnection(self) -> None:
        self.disconnecting = self._aborting = True
        self._network._later(0, self._close, error.ConnectionAborted(), error.ConnectionLost())

    def vanish(self) -> None:
        self._release(error.ConnectionLost())

    def registerProducer(self, producer: Any, streaming: bool) -> None:
        if self.producer is not None:
            raise RuntimeError(f"{self.producer} was never unregistered")
        if not self.connected:
            producer.stopProducing()
            return
        self.producer, self._streaming, self._producer_paused = producer, streaming, False
        if not streaming:
            producer.resumeProducing()

    def unregisterProducer(self) -> None:
        self.producer = None
        self._network._later(0, self._close_when_drained)

    def pauseProducing(self) -> None:
        self._paused = True

    def resumeProducing(self) -> None:
        self._paused = False
        self.wake()

    def stopProducing(self) -> None:
        self.loseConnection()

    def getTcpNoDelay(self) -> bool:
        return True

    def setTcpNoDelay(self, enabled: bool) -> None:
        """Writes are never coalesced here."""

    def getTcpKeepAlive(self) -> bool:
        return False

    def setTcpKeepAlive(self, enabled: bool) -> None:
        """Nothing is probed here."""

    def wake(self) -> None:
        for _ in self._inbox:
            self._network._later(self._network.latency, self._read)

    def _post(self, item: bytes | Exception) -> None:
        if self.connected:
            self._inbox.append(item)
            self._network._later(self._network.latency, self._read)

    def _read(self) -> None:
        if not self._inbox or self._paused or self._network._parted(self.local, self.remote):
            return
        item = self._inbox.popleft()
        if isinstance(item, Exception):
            self._close(item, error.ConnectionDone())
            return
        self._unread -= len(item)
        if not self.disconnecting:
            self.protocol.dataReceived(item)
        if not self._unread:
            self.other._drained()

    def _drained(self) -> None:
        if self.producer is not None and (self._producer_paused or not self._streaming):
            self._producer_paused = False
            self.producer.resumeProducing()
        self._close_when_drained()

    def _close_when_drained(self) -> None:
        more_to_come = self.producer is not None and (self._producer_paused or not self._streaming)
        if self.disconnecting and not self._aborting and not more_to_come:
            self._close(error.ConnectionDone(), error.ConnectionDone())

    def _close(self, here: Exception, there: Exception) -> None:
        if not self.connected:
            return
        producer = self.producer
        self._release(there)
        if producer is not None:
            producer.stopProducing()
        if self.protocol is not None:
            self.protocol.connectionLost(Failure(here))  # type: ignore[no-untyped-call]
        self._lost(Failure(here))  # type: ignore[no-untyped-call]

    def _release(self, there: Exception) -> None:
        self.connected = False
        self.producer = None
        self._inbox.clear()
        del self._reactor._sockets[self], self._network._streams[self]
        self.other._post(there)


@implementer(interfaces.IConnector)
class Connector:
    def __init__(
        self,
        reactor: "Reactor",
        host: str,
        port: int,
        factory: Any,
        timeout: float,
        bind_address: Remote | None,
    ) -> None:
        self._reactor = reactor
        self._network = reactor.network
        self._host, self._port = host, port
        self._factory = factory
        self._timeout = timeout
        self._interface = bind_address[0] if bind_address else ""
        self._attempt: DelayedCall | None = None
        self.transport: TcpConnection | None = None

    def getDestination(self) -> Any:
        return address_of("TCP", self._host, self._port)

    def connect(self) -> None:
        self._factory.doStart()
        self._attempt = self._reactor.callLater(self._network.latency, self._arrive)
        self._factory.startedConnecting(self)

    def stopConnecting(self) -> None:
        if self._attempt is None:
            raise error.NotConnectingError("we're not trying to connect")
        self._attempt.cancel()
        self._fail(error.UserError())  # type: ignore[no-untyped-call]

    def disconnect(self) -> None:
        if self._attempt is not None:
            self.stopConnecting()
        elif self.transport is not None:
            self.transport.loseConnection()

    def _arrive(self) -> None:
        hosts = self._reactor.nameResolver.lookup(self._host)
        if not hosts:
            return self._fail(error.DNSLookupError(self._host))
        remote = (hosts[0], self._port)
        try:
            local = (self._reactor._source(self._interface, hosts[0]), next(self._network._ephemeral))
        except OSError:
            return self._fail(error.NoRouteError())  # type: ignore[no-untyped-call]
        if self._network._parted(local, remote):
            self._attempt = self._reactor.callLater(self._timeout or 127, self._fail, error.TimeoutError())  # type: ignore[no-untyped-call]
            return None
        port = self._network._ports.get(("TCP", *remote))
        if port is None or remote in self._network._refused:
            return self._fail(error.ConnectionRefusedError())  # type: ignore[no-untyped-call]
        self._attempt = None
        self.transport = near = TcpConnection(self._reactor, local, remote, self._lost)
        far = TcpConnection(port.reactor, remote, local, lambda reason: None)
        near.other, far.other = far, near
        far.attach(port.factory)
        near.attach(self._factory)
        return None

    def _fail(self, exception: Exception) -> None:
        self._attempt = None
        self._factory.clientConnectionFailed(self, Failure(exception))  # type: ignore[no-untyped-call]
        self._factory.doStop()

    def _lost(self, reason: Failure) -> None:
        self._factory.clientConnectionLost(self, reason)
        self._factory.doStop()
