"""Copies of the SIP messages and state changes for a HEP version 3 collector, such as Homer."""

import struct
from collections import Counter, deque
from collections.abc import Callable
from functools import lru_cache
from ipaddress import ip_address
from typing import Any, NamedTuple

from attrs import asdict
from twisted.internet.defer import maybeDeferred
from twisted.internet.error import CannotListenError, InvalidAddressError, MessageLengthError
from twisted.internet.protocol import DatagramProtocol
from twisted.logger import Logger

from iwf.base import exact_json
from iwf.base.masking import masked
from iwf.base.timing import Scheduler
from iwf.config.schema import TraceConfig
from iwf.config.texts import as_ip
from iwf.sip import Hop
from iwf.sip.transports import Path
from iwf.store import Note

MAX_WAITING = 16 * 1024 * 1024
"""Bytes. They pile up only while the reactor is too busy to come round to them."""
PACKETS_A_TURN = 50
LOG_INTERVAL = 60.0
LARGEST_PACKET = 65507

SIP, LOG = 1, 100

# The generic chunk types.
_FAMILY, _PROTOCOL, _SOURCE_V4, _DESTINATION_V4, _SOURCE_V6, _DESTINATION_V6 = range(1, 7)
_SOURCE_PORT, _DESTINATION_PORT, _SECONDS, _MICROSECONDS, _PAYLOAD_TYPE, _CAPTURE_ID = range(7, 13)
_PASSWORD, _PAYLOAD, _CORRELATION_ID = 14, 15, 17

_FAMILIES = {4: (2, _SOURCE_V4, _DESTINATION_V4), 6: (10, _SOURCE_V6, _DESTINATION_V6)}
_OURSELVES = Hop("udp", "127.0.0.1", 0)


class Capture(NamedTuple):
    at: float
    source: Hop
    destination: Hop
    payload_type: int
    correlation: str
    payload: bytes


def encode(capture: Capture, capture_id: int, password: str | None) -> bytes:
    """Raises `ValueError` if it is too long for a datagram."""
    correlation = capture.correlation.encode("utf-8", "replace")[:255]
    if len(capture.payload) > LARGEST_PACKET:
        raise ValueError("the message is too long for a datagram")
    seconds, microseconds = divmod(round(capture.at * 1e6), 1_000_000)
    chunks = b"".join(
        (
            _ends(capture.source, capture.destination),
            _number(_SECONDS, 4, seconds % 2**32),
            _number(_MICROSECONDS, 4, microseconds),
            _number(_PAYLOAD_TYPE, 1, capture.payload_type),
            _number(_CAPTURE_ID, 4, capture_id),
            _chunk(_PASSWORD, password.encode()) if password else b"",
            _chunk(_CORRELATION_ID, correlation) if correlation else b"",
            _chunk(_PAYLOAD, capture.payload),
        )
    )
    if len(chunks) + 6 > LARGEST_PACKET:
        raise ValueError("the message is too long for a datagram")
    return struct.pack("!4sH", b"HEP3", len(chunks) + 6) + chunks


@lru_cache(maxsize=256)
def _ends(source: Hop, destination: Hop) -> bytes:
    one, other = ip_address(source.host), ip_address(destination.host)
    family, source_type, destination_type = _FAMILIES[one.version]
    return b"".join(
        (
            _number(_FAMILY, 1, family),
            _number(_PROTOCOL, 1, 17 if source.transport == "udp" else 6),
            _chunk(source_type, one.packed),
            _chunk(destination_type, other.packed),
            _number(_SOURCE_PORT, 2, source.port),
            _number(_DESTINATION_PORT, 2, destination.port),
        )
    )


def _chunk(kind: int, content: bytes) -> bytes:
    return struct.pack("!HHH", 0, kind, 6 + len(content)) + content


def _number(kind: int, size: int, value: int) -> bytes:
    return _chunk(kind, value.to_bytes(size))


@lru_cache(maxsize=64)
def _own_end(bound: Hop, advertised: Hop) -> Hop:
    """A socket that is bound to every address does not know by which one a packet travels."""
    address, named = ip_address(bound.host), as_ip(advertised.host)
    return advertised if address.is_unspecified and named and named.version == address.version else bound


class HepSender:
    """The HEP client.

    Sends after the turn's real work, and drops what it cannot send. `addresses` looks a name up.
    """

    _log = Logger()

    def __init__(
        self, config: TraceConfig, reactor: Any, scheduler: Scheduler, addresses: Callable[[str], list[str]]
    ) -> None:
        assert config.hep is not None
        self.counts: Counter[str] = Counter(sent=0, dropped=0)
        self._config = config
        self._collector = config.hep
        self._reactor = reactor
        self._scheduler = scheduler
        self._addresses = addresses
        self._waiting: deque[Capture] = deque()
        self._size = 0
        self._turn = scheduler.timer(self._send_some)
        self._sockets: dict[str, Any] = {}
        self._quiet_until = 0.0
        # A lookup starts now, so that the first messages find it done.
        addresses(self._collector.host)

    def sip(self, wire: bytes, call_id: str, path: Path, sent: bool) -> None:
        own = _own_end(path.listener.bound, path.listener.advertised)
        source, destination = (own, path.remote) if sent else (path.remote, own)
        self._queue(Capture(self._scheduler.date(), source, destination, SIP, call_id, wire))

    def note(self, note: Note) -> None:
        about = str(note.detail.get("call") or note.user or note.group or note.event)
        self._queue(
            Capture(note.at, _OURSELVES, _OURSELVES, LOG, about, exact_json.dumps(asdict(note)).encode())
        )

    async def stop(self) -> None:
        while self._waiting:
            self._send_some()
        self._turn.stop()
        while self._sockets:
            await maybeDeferred(self._sockets.popitem()[1].stopListening)

    def _queue(self, capture: Capture) -> None:
        if self._size + len(capture.payload) > MAX_WAITING:
            self._drop("too many are waiting")
            return
        self._waiting.append(capture)
        self._size += len(capture.payload)
        if not self._turn.running:
            self._turn.start(0)

    def _send_some(self) -> None:
        addresses = self._addresses(self._collector.host)
        for _ in range(min(len(self._waiting), PACKETS_A_TURN)):
            capture = self._waiting.popleft()
            self._size -= len(capture.payload)
            if addresses:
                self._send(capture, addresses[0])
            else:
                self._drop("the name has no address")
        if self._waiting:
            self._turn.start(0)

    def _send(self, capture: Capture, host: str) -> None:
        config = self._config
        try:
            packet = encode(
                capture._replace(payload=masked(capture.payload)), config.hep_id, config.hep_password
            )
            self._socket(host).write(packet, (host, self._collector.port))
        except (OSError, ValueError, CannotListenError, InvalidAddressError, MessageLengthError) as error:
            self._drop(str(error))
        else:
            self.counts["sent"] += 1

    def _socket(self, host: str) -> Any:
        """It is not connected, so a collector that is down sends us no errors. What arrives is ignored."""
        interface = _interface_towards(host)
        if interface not in self._sockets:
            ignoring = DatagramProtocol()
            ignoring.noisy = False
            self._sockets[interface] = self._reactor.listenUDP(0, ignoring, interface)
        return self._sockets[interface]

    def _drop(self, reason: str) -> None:
        self.counts["dropped"] += 1
        if (now := self._scheduler.now()) >= self._quiet_until:
            self._quiet_until = now + LOG_INTERVAL
            self._log.warn("Cannot send HEP to {to}: {reason}", to=str(self._collector), reason=reason)


@lru_cache(maxsize=8)
def _interface_towards(host: str) -> str:
    address = ip_address(host)
    if address.version == 4:
        return "127.0.0.1" if address.is_loopback else "0.0.0.0"
    return "::1" if address.is_loopback else "::"
