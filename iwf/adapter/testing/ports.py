"""Listening ports of the in-memory network."""

import errno
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from twisted.internet import defer, error, interfaces
from twisted.internet.abstract import isIPAddress, isIPv6Address
from twisted.internet.address import IPv4Address, IPv6Address
from zope.interface import implementer

from iwf.adapter.udp import Remote

if TYPE_CHECKING:
    from iwf.adapter.testing.reactor import Reactor

WILDCARDS = ("", "0.0.0.0", "::")
LARGEST_DATAGRAM = 65507


def address_of(kind: Any, host: str, port: int) -> IPv4Address | IPv6Address:
    return IPv6Address(kind, host, port) if ":" in host else IPv4Address(kind, host, port)


@implementer(interfaces.IListeningPort)
class Port(ABC):
    def __init__(self, reactor: "Reactor", kind: str, interface: str, port: int) -> None:
        self.reactor = reactor
        self._network = network = reactor.network
        self._kind = kind
        self._interface = interface or "0.0.0.0"
        hosts = [interface]
        if interface in WILDCARDS:
            hosts = [host for host in reactor.addresses if (":" in host) == (":" in interface)]
        elif not isIPAddress(interface) and not isIPv6Address(interface):
            raise error.CannotListenError(interface, port, OSError(errno.EADDRNOTAVAIL, "Not an address"))  # type: ignore[no-untyped-call]

        def is_free(number: int) -> bool:
            return not any((kind, host, number) in network._ports for host in hosts)

        self._port = port or next(filter(is_free, network._ephemeral))
        if not is_free(self._port) or reactor._ports_left < 1:
            raise error.CannotListenError(interface, port, OSError(errno.EADDRINUSE, "Address in use"))  # type: ignore[no-untyped-call]
        reactor._ports_left -= 1
        self._keys = [(kind, host, self._port) for host in hosts]
        self.startListening()

    def __repr__(self) -> str:
        return f"<port {self.getHost()}>"

    def getHost(self) -> Any:
        return address_of(self._kind, self._interface, self._port)

    def startListening(self) -> None:
        self._network._ports.update(dict.fromkeys(self._keys, self))
        self.reactor._sockets[self] = None
        self.reactor._ever_bound.update(self._keys)

    def stopListening(self) -> defer.Deferred[None]:
        if self in self.reactor._sockets:
            self.vanish()
            self._stopped()
        return defer.succeed(None)

    def vanish(self) -> None:
        del self.reactor._sockets[self]
        for key in self._keys:
            del self._network._ports[key]

    @abstractmethod
    def _stopped(self) -> None: ...


class DatagramPort(Port):
    def __init__(
        self, reactor: "Reactor", interface: str, port: int, protocol: Any, max_packet_size: int
    ) -> None:
        super().__init__(reactor, "UDP", interface, port)
        self.protocol = protocol
        self.max_packet_size = max_packet_size
        protocol.makeConnection(self)

    def write(self, data: bytes, address: Remote) -> None:
        host = address[0]
        if not (isIPv6Address(host) if ":" in self._interface else isIPAddress(host)):
            raise error.InvalidAddressError(host, "not an address of this port's family")  # type: ignore[no-untyped-call]
        if len(data) > LARGEST_DATAGRAM:
            raise error.MessageLengthError("message too long")
        if self in self.reactor._sockets:
            source = (self.reactor._source(self._interface, host), self._port)
            self._network._send_datagram(source, (host, address[1]), bytes(data))

    def _stopped(self) -> None:
        self.protocol.doStop()


class StreamPort(Port):
    def __init__(self, reactor: "Reactor", interface: str, port: int, factory: Any) -> None:
        super().__init__(reactor, "TCP", interface, port)
        self.factory = factory
        factory.doStart()

    def _stopped(self) -> None:
        self.factory.doStop()
