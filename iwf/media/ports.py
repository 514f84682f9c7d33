"""The UDP ports of call legs, and whom each listens and sends to."""

import errno
import math
from collections.abc import Callable
from ipaddress import ip_address
from typing import Any

from attrs import define
from twisted.internet.defer import Deferred, DeferredList, maybeDeferred
from twisted.internet.error import CannotListenError, InvalidAddressError, MessageLengthError
from twisted.internet.interfaces import IListeningPort
from twisted.internet.protocol import DatagramProtocol
from twisted.logger import Logger

from iwf.base.files import file_limit
from iwf.base.sockets import handle_of, widen_buffer

Address = tuple[str, int]

_LARGEST_DATAGRAM = 8192
# In bytes. It holds some ten seconds of one talker.
_RECEIVE_BUFFER = 256 << 10

STRAGGLING = 4.0
"""Seconds for which a displaced call may go on sending: until the fourth copy of its BYE."""

# Only these are about one port. Any other error would come again for every port of the range.
_PORT_TAKEN = (errno.EADDRINUSE, errno.EACCES)


class NoPorts(Exception):
    """No more ports can be bound."""


def first_ports(ports: range) -> range:
    """Of each leg that the range has room for."""
    return range(ports.start + ports.start % 2, ports.stop - 2, 4)


def legs_within(files: int) -> int:
    """Under this limit on open files. A quarter, from 64 to 2,048, is kept for SIP, radios and the API."""
    return max((files - min(max(files // 4, 64), 2048)) // 3, 1)


class MediaSocket(DatagramProtocol):
    """One bound port. Datagrams go to `receiver`, and are dropped while there is none."""

    noisy = False
    _log = Logger()

    def __init__(self, reactor: Any, address: str, port: int) -> None:
        self.port = port
        self.receiver: Callable[[bytes, Address], None] | None = None
        self._now = reactor.seconds
        self._source: Address | None = None
        self._destination: Address | None = None
        self._shunned: dict[Address | None, float] = {}
        self._listening: IListeningPort | None = reactor.listenUDP(port, self, address, _LARGEST_DATAGRAM)
        self.handle = handle_of(self._listening)
        self._checked: Address | None = None
        widen_buffer(self.handle, _RECEIVE_BUFFER)

    def datagramReceived(self, datagram: bytes, addr: Address) -> None:
        if self._shunned and self._now() < self._shunned.get(addr, -math.inf):
            return
        if self.receiver is not None and self._listening is not None:
            self._source = addr
            self.receiver(datagram, addr)

    def send(self, data: bytes, address: Address) -> None:
        """Send if possible. A datagram that cannot leave is lost like any other."""
        try:
            if address is self._checked and self.handle:
                # Twisted would parse the address three times for each packet.
                self.handle.sendto(data, address)
            elif self._listening is not None and self.transport is not None:
                self._destination, self._checked = address, None
                self._shunned.pop(address, None)
                self.transport.write(data, address)
                self._checked = address
        except (OSError, InvalidAddressError, MessageLengthError) as error:
            self._log.debug("Cannot send media to {address}: {error}", address=address, error=error)

    def change_hands(self) -> None:
        """The next call must not hear the last one's far end, unless that turns out to be its own."""
        self._shunned = dict.fromkeys((self._source, self._destination), self._now() + STRAGGLING)
        self.receiver = self._source = self._destination = self._checked = None

    def close(self) -> Deferred[None]:
        listening, self._listening, self.receiver = self._listening, None, None
        self._checked = None
        return maybeDeferred(lambda: listening and listening.stopListening()).addCallback(lambda _: None)


@define(eq=False, repr=False)
class MediaPorts:
    """One leg's sockets: RTP on an even port, RTCP on the next (RFC 3550 11), and floor control."""

    rtp: MediaSocket
    rtcp: MediaSocket
    floor: MediaSocket
    _release: Callable[["MediaPorts"], None]

    def release(self) -> None:
        """Close the sockets. Harmless when repeated."""
        self._release(self)


class PortPool:
    """The media ports. They are used in rotation, so that a call's late packets miss the next call."""

    def __init__(
        self, reactor: Any, address: str, ports: range, files: Callable[[], int] = file_limit
    ) -> None:
        self._files = files
        self._reactor = reactor
        self._address = address
        self._ports = ports
        self._blocks = first_ports(ports)
        self._next = 0
        self._allocated: dict[int, MediaPorts] = {}
        self._closing: set[Deferred[None]] = set()
        self._vacated: list[MediaPorts] | None = None
        self._stopped = False

    @property
    def in_use(self) -> int:
        """How many legs hold ports."""
        return len(self._allocated)

    def allocate(self, make_room: Callable[[], bool] | None = None) -> MediaPorts:
        """Bind the next block that is free, or raise `NoPorts`.

        If none is, `make_room` is called until it has had one released or returns False.
        """
        if self._stopped:
            raise NoPorts("the service is stopping")
        try:
            ports = self._bind_next()
        except NoPorts:
            if not (make_room and self._vacated is None and (taken := self._take_over(make_room))):
                raise
            ports = taken
        self._allocated[ports.rtp.port] = ports
        return ports

    def stop(self) -> Deferred[None]:
        """Release every leg's ports. Fires when all are closed."""
        self._stopped = True
        for ports in list(self._allocated.values()):
            ports.release()
        return DeferredList(list(self._closing)).addCallback(lambda _: None)

    def _bind_next(self) -> MediaPorts:
        if len(self._allocated) >= legs_within(files := self._files()):
            raise NoPorts(f"no more media ports fit in the limit of {files:,} open files")
        for _ in self._blocks if len(self._allocated) < len(self._blocks) else ():
            first = self._blocks[self._next]
            self._next = (self._next + 1) % len(self._blocks)
            if first not in self._allocated and (ports := self._bind(first)):
                return ports
        raise NoPorts(f"no media ports are free in {self._ports.start}-{self._ports.stop - 1}")

    def _take_over(self, make_room: Callable[[], bool]) -> MediaPorts | None:
        """The sockets stay open, because one that is closed cannot be bound again in the same turn."""
        vacated = self._vacated = []
        try:
            while not vacated and make_room():
                pass
        finally:
            self._vacated = None
        if not vacated:
            return None
        sockets = (vacated[0].rtp, vacated[0].rtcp, vacated[0].floor)
        for socket in sockets:
            socket.change_hands()
        return MediaPorts(*sockets, self._release)

    def _bind(self, first: int) -> MediaPorts | None:
        sockets: list[MediaSocket] = []
        try:
            for port in range(first, first + 3):
                sockets.append(MediaSocket(self._reactor, self._address, port))
        except CannotListenError as error:
            self._close(*sockets)
            if getattr(error.socketError, "errno", None) in _PORT_TAKEN:
                return None
            raise NoPorts(f"cannot bind media ports on {self._address}: {error.socketError}") from error
        rtp, rtcp, floor = sockets
        return MediaPorts(rtp, rtcp, floor, self._release)

    def _release(self, ports: MediaPorts) -> None:
        if self._allocated.get(ports.rtp.port) is ports:
            del self._allocated[ports.rtp.port]
            if self._vacated == []:
                self._vacated.append(ports)
            else:
                self._close(ports.rtp, ports.rtcp, ports.floor)

    def _close(self, *sockets: MediaSocket) -> None:
        for socket in sockets:
            closed = socket.close()
            self._closing.add(closed)
            closed.addCallback(lambda _, closed: self._closing.discard(closed), closed)


# In seconds. Longer than the pauses that DTX and large packets leave within a stream.
_QUIET = 0.5


class Latch:
    """Where one socket sends, following a peer behind NAT. The negotiated address, once heard, stays."""

    def __init__(self, socket: MediaSocket, negotiated: Address, trusts: Callable[[str], bool]) -> None:
        self._socket = socket
        self.negotiated = negotiated
        # Sockets report a source in its shortest form, which SDP need not use.
        self._expected = (_shortest(negotiated[0]), negotiated[1])
        self._trusts = trusts
        self._learned: Address | None = None
        self._speaking: Address | None = None
        self._heard = self._sent = -math.inf
        self._destination = _reachable(self._expected)

    def admits(self, source: Address, now: float) -> bool:
        if source in (self._expected, self._speaking):
            return True
        return now - self._heard > _QUIET and (source[0] == self._expected[0] or self._trusts(source[0]))

    def heard(self, source: Address, now: float) -> None:
        """Note a sound packet from a source that was admitted."""
        self._speaking, self._heard = source, now
        free_to_move = self._learned != self._expected and now - self._sent > _QUIET
        if source != self._learned and (self._learned is None or source == self._expected or free_to_move):
            self._learned, self._destination = source, _reachable(source)

    def send(self, datagram: bytes, now: float) -> bool:
        """False if the SDP names no place."""
        self._sent = now
        if self._destination is None:
            return False
        self._socket.send(datagram, self._destination)
        return True


def _reachable(address: Address) -> Address | None:
    host, port = address
    return address if port and host not in ("0.0.0.0", "::") else None


def _shortest(host: str) -> str:
    try:
        return str(ip_address(host))
    except ValueError:
        return host
