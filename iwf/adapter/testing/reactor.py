"""The reactor of one simulated process."""

import errno
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from twisted.internet import interfaces
from twisted.internet.base import DelayedCall
from zope.interface import classImplements

from iwf.adapter.testing.connections import TcpConnection
from iwf.adapter.testing.connector import Connector
from iwf.adapter.testing.ports import WILDCARDS, DatagramPort, Port, StreamPort
from iwf.adapter.testing.resolver import Resolver
from iwf.adapter.udp import Remote

if TYPE_CHECKING:
    from iwf.adapter.testing.network import Network


class Reactor:
    """One process's view of the network."""

    def __init__(self, network: "Network", addresses: tuple[str, ...]) -> None:
        self.network = network
        self.addresses = addresses
        self.nameResolver: Any = Resolver(self)
        self.alive = True
        self._calls: dict[DelayedCall, None] = {}
        self._sockets: dict[Port | TcpConnection, None] = {}
        self._ports_left = math.inf

    def kill(self) -> None:
        """As kill -9: no more of this process's code runs, its ports are free and its connections reset."""
        self.alive = False
        for call in self.getDelayedCalls():
            call.cancel()
        for socket in list(self._sockets):
            socket.vanish()

    def leftovers(self) -> list[object]:
        """The timers, ports and connections that this process still has."""
        return [*self._calls, *self._sockets]

    def seconds(self) -> float:
        return self.network.seconds()

    def callLater(self, delay: float, callable: Callable[..., Any], *args: Any, **kwargs: Any) -> DelayedCall:
        if not self.alive:
            return self.network._later(delay, lambda: None)
        call = self.network._later(delay, callable, *args, forget=self._calls.pop, kwargs=kwargs)
        self._calls[call] = None
        return call

    def callFromThread(self, callable: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        """For stand-ins of thread pools; real threads have no place on a fake clock."""
        self.callLater(0, callable, *args, **kwargs)

    def installNameResolver(self, resolver: Any) -> Any:
        previous, self.nameResolver = self.nameResolver, resolver
        return previous

    def getDelayedCalls(self) -> list[DelayedCall]:
        return list(self._calls)

    def listenUDP(self, port: int, protocol: Any, interface: str = "", maxPacketSize: int = 8192) -> Any:
        return DatagramPort(self, interface, port, protocol, maxPacketSize)

    def listenTCP(self, port: int, factory: Any, backlog: int = 50, interface: str = "") -> Any:
        return StreamPort(self, interface, port, factory)

    def connectTCP(
        self, host: str, port: int, factory: Any, timeout: float = 30, bindAddress: Remote | None = None
    ) -> Any:
        connector = Connector(self, host, port, factory, timeout, bindAddress)
        connector.connect()
        return connector

    def _source(self, interface: str, destination: str) -> str:
        if interface not in WILDCARDS:
            return interface
        for address in self.addresses:
            if (":" in address) == (":" in destination):
                return address
        raise OSError(errno.ENETUNREACH, "Network is unreachable")


classImplements(
    Reactor,
    interfaces.IReactorTime,
    interfaces.IReactorUDP,
    interfaces.IReactorTCP,
    interfaces.IReactorPluggableNameResolver,
)
