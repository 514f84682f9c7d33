"""Opening a TCP connection on the in-memory network."""

from typing import TYPE_CHECKING, Any

from twisted.internet import error, interfaces
from twisted.internet.base import DelayedCall
from twisted.python.failure import Failure
from zope.interface import implementer

from iwf.adapter.testing.connections import TcpConnection
from iwf.adapter.testing.ports import address_of
from iwf.adapter.udp import Remote

if TYPE_CHECKING:
    from iwf.adapter.testing.reactor import Reactor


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
