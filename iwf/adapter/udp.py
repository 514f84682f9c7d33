"""UDP for adapters: a socket that counts, and survives whatever arrives."""

import struct
from collections.abc import Callable
from itertools import cycle, islice
from typing import Any
from weakref import WeakValueDictionary

from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.error import CannotListenError, InvalidAddressError, MessageLengthError
from twisted.internet.protocol import DatagramProtocol

from iwf.adapter.base import Context
from iwf.base.address import SocketAddress
from iwf.base.sockets import handle_of, read_in_slices, widen_buffer

Remote = tuple[str, int]
LARGEST_DATAGRAM = 65535
RECEIVE_BUFFER = 4 << 20
"""In bytes. A whole radio system comes through one socket, and in an incident its alarms come at once."""


class UdpSocket(DatagramProtocol):
    """An adapter's UDP socket.

    Raises `OSError` if it cannot bind. `ValueError` or `struct.error` from `received` is a bad packet.
    """

    noisy = False

    def __init__(
        self, context: Context, listen: SocketAddress, received: Callable[[bytes, Remote], None]
    ) -> None:
        self._context = context
        self._received = received
        try:
            self._port: Any = context.reactor.listenUDP(listen.port, self, listen.host, LARGEST_DATAGRAM)
        except CannotListenError as error:
            raise OSError(f"cannot listen on {listen}: {error.socketError}") from error
        except InvalidAddressError as error:
            raise OSError(f"cannot listen on {listen}: the host must be an IP address") from error
        self.port: int = self._port.getHost().port
        self._handle = handle_of(self._port)
        self._checked: Remote | None = None
        widen_buffer(self._handle, RECEIVE_BUFFER)
        read_in_slices(self._port, context.reactor.seconds)

    def send(self, datagram: bytes, remote: Remote) -> None:
        if self._port is None:
            return
        try:
            if remote == self._checked and self._handle:
                # Twisted would parse the address three times for each packet.
                self._handle.sendto(datagram, remote)
            else:
                self._port.write(datagram, remote)
                self._checked = remote
        except (OSError, InvalidAddressError, MessageLengthError) as error:
            self._context.discard("send-failures", f"to {remote[0]} port {remote[1]}: {error}")
        else:
            self._context.count("packets-sent")

    def close(self) -> Deferred[None]:
        port, self._port = self._port, None
        return maybeDeferred(lambda: port and port.stopListening()).addCallback(lambda _: None)

    def datagramReceived(self, datagram: bytes, addr: Remote) -> None:
        if self._port is None:
            return
        self._context.count("packets-received")
        try:
            self._received(datagram, (addr[0], addr[1]))
        except (ValueError, struct.error) as error:
            self._context.discard("bad-packets", f"from {addr[0]} port {addr[1]}: {error}")
        except Exception as error:
            self._context.discard("errors", f"on a packet from {addr[0]} port {addr[1]}: {error!r}")


class RtpPorts:
    """Hands out sockets on the even ports of a range. A port is reused last, so old packets have died out."""

    def __init__(self, context: Context, host: str, ports: range) -> None:
        self._context = context
        self._host = host
        self._ports = range(ports.start + ports.start % 2, ports.stop, 2)
        self._next = cycle(self._ports)
        self._sockets = WeakValueDictionary[int, UdpSocket]()

    def open(self, received: Callable[[bytes, Remote], None]) -> UdpSocket:
        """Raises `OSError` if no port is free."""
        problem = "all are in use" if self._ports else "the range has no even port"
        for port in islice(self._next, len(self._ports)):
            # Failing to bind each of 500 ports takes 40 ms.
            if (last := self._sockets.get(port)) and last._port:
                continue
            try:
                socket = UdpSocket(self._context, SocketAddress("udp", self._host, port), received)
            except OSError as error:
                problem = str(error)
            else:
                self._sockets[port] = socket
                return socket
        raise OSError(f"no RTP port is free: {problem}")
