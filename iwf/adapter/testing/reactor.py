"""The reactor of one simulated process, and its name resolver."""

import errno
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from attrs import frozen
from twisted.internet import interfaces
from twisted.internet.abstract import isIPAddress, isIPv6Address
from twisted.internet.base import DelayedCall
from zope.interface import classImplements, implementer

from iwf.adapter.testing.connections import Connector, TcpConnection
from iwf.adapter.testing.ports import WILDCARDS, DatagramPort, Port, StreamPort, address_of
from iwf.adapter.udp import Remote

if TYPE_CHECKING:
    from iwf.adapter.testing.network import Network


@implementer(interfaces.IHostnameResolver)
class Resolver:
    def __init__(self, reactor: "Reactor") -> None:
        self._reactor = reactor

    def lookup(self, name: str) -> list[str]:
        if isIPAddress(name) or isIPv6Address(name):
            return [name]
        found = self._reactor.network.names.get(name, [])
        return [found] if isinstance(found, str) else list(found)

    def resolveHostName(
        self,
        resolutionReceiver: Any,
        hostName: str,
        portNumber: int = 0,
        addressTypes: Any = None,
        transportSemantics: str = "TCP",
    ) -> Any:
        def complete() -> None:
            if not self._reactor.alive:
                return
            for host in self.lookup(hostName):
                address = address_of(transportSemantics, host, portNumber)
                if addressTypes is None or type(address) in addressTypes:
                    resolutionReceiver.addressResolved(address)
            resolutionReceiver.resolutionComplete()

        resolution = _Resolution(hostName)
        resolutionReceiver.resolutionBegan(resolution)
        self._reactor.network._later(self._reactor.network.resolver_delay, complete)
        return resolution


@implementer(interfaces.IHostResolution)
@frozen
class _Resolution:
    name: str

    def cancel(self) -> None:
        """Like getaddrinfo, a lookup runs to its end."""


class Reactor:
    """One process's view of the network."""

    def __init__(self, network: "Network", addresses: tuple[str, ...]) -> None:
        self.network = network
        self.addresses = addresses
        self.nameResolver: Any = Resolver(self)
        self.alive = True
        self._calls: dict[DelayedCall, None] = {}
        self._sockets: dict[Port | TcpConnection, None] = {}
        self._ever_bound: set[tuple[str, str, int]] = set()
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
