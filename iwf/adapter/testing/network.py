"""An in-memory IP network, on a clock that passes only when a test says so."""

import heapq
import itertools
import math
from collections.abc import Callable
from random import Random
from typing import Any

from attrs import frozen
from twisted.internet.base import DelayedCall

from iwf.adapter.testing.connections import TcpConnection
from iwf.adapter.testing.reactor import Reactor
from iwf.adapter.udp import Remote

MAX_CALLS_IN_AN_INSTANT = 1_000_000


class Clock:
    def __init__(self, start: float = 0.0) -> None:
        self._now = start
        self._timers: list[tuple[float, int, DelayedCall]] = []
        self._order = itertools.count()

    def seconds(self) -> float:
        return self._now

    def advance(self, seconds: float = 0.0) -> None:
        """Run every timer and delivery due within ``seconds``, in order, each at its own time."""
        end = self._now + seconds
        calls = 0
        while self._timers and self._timers[0][0] <= end:
            due, _, call = heapq.heappop(self._timers)
            if not call.active():
                continue
            if call.getTime() > due:
                self._queue(call)
                continue
            calls = calls + 1 if due <= self._now else 0
            assert calls < MAX_CALLS_IN_AN_INSTANT, f"time stands still at {call}"
            self._now = max(self._now, due)
            call.called = 1
            call.canceller(call)
            call.func(*call.args, **call.kw)
        self._now = end

    def _later(
        self,
        delay: float,
        function: Callable[..., object],
        *args: object,
        forget: Callable[[DelayedCall], None] = lambda call: None,
        kwargs: dict[str, Any] | None = None,
    ) -> DelayedCall:
        assert delay >= 0, f"{delay} is in the past"
        call = DelayedCall(self._now + delay, function, args, kwargs or {}, forget, self._queue, self.seconds)
        self._queue(call)
        return call

    def _queue(self, call: DelayedCall) -> None:
        heapq.heappush(self._timers, (call.getTime(), next(self._order), call))


@frozen
class Packet:
    """One datagram, or one write to a TCP connection. Addresses are ``(host, port)``."""

    time: float
    transport: str
    source: Remote
    destination: Remote
    data: bytes


Matcher = Callable[[Packet], object]


class Network(Clock):
    """The clock, the wires and their faults.

    ``names`` maps a host name to an address or a list of them. ``fate(packet)`` lists the extra delay of each
    copy of a datagram: ``[]`` loses it, ``[0, 0]`` duplicates it. ``cut(data)`` splits a TCP write into
    segments. ``sent`` records every packet, whatever became of it.
    """

    def __init__(self, latency: float = 0.0, start: float = 0.0) -> None:
        super().__init__(start)
        self.latency = latency
        self.names: dict[str, str | list[str]] = {}
        self.resolver_delay = 0.0
        self.fate: Callable[[Packet], list[float]] = lambda packet: [0.0]
        self.cut: Callable[[bytes], list[bytes]] = lambda data: [data]
        self.sent: list[Packet] = []
        self._ephemeral = itertools.cycle(range(49152, 65536))
        self._ports: dict[tuple[str, str, int], Any] = {}
        self._streams: dict[TcpConnection, None] = {}
        self._partitions: set[frozenset[str]] = set()
        self._refused: set[Remote] = set()

    def reactor(self, *addresses: str) -> Reactor:
        """A new process. It sends from ``addresses``, and listens on them when it asks for a wildcard."""
        return Reactor(self, addresses or ("127.0.0.1", "::1"))

    def lose(self, matches: Matcher = lambda packet: True, times: float = math.inf) -> None:
        """Lose the next ``times`` datagrams that match."""
        self._script(matches, times, [])

    def duplicate(self, matches: Matcher = lambda packet: True, times: float = math.inf) -> None:
        self._script(matches, times, [0.0, 0.0])

    def delay(self, seconds: float, matches: Matcher = lambda packet: True, times: float = math.inf) -> None:
        """Hold matching datagrams back, so that later ones overtake them."""
        self._script(matches, times, [seconds])

    def misbehave(
        self, random: Random, loss: float = 0.0, duplication: float = 0.0, jitter: float = 0.0
    ) -> None:
        """Lose, duplicate and reorder datagrams and cut TCP writes, as the seeded ``random`` decides."""

        def fate(packet: Packet) -> list[float]:
            copies = 0 if random.random() < loss else 1 + (random.random() < duplication)
            return [random.uniform(0, jitter) for _ in range(copies)]

        def cut(data: bytes) -> list[bytes]:
            at = random.randint(0, len(data))
            return [data[:at], data[at:]]

        self.fate, self.cut = fate, cut

    def partition(self, one: str, other: str) -> None:
        """Between these two hosts, lose datagrams, stall connections and leave new ones unanswered."""
        self._partitions.add(frozenset((one, other)))

    def refuse(self, host: str, port: int) -> None:
        """Refuse TCP connections to this address even if something listens there."""
        self._refused.add((host, port))

    def drop_connections(self, host: str | None = None, port: int | None = None) -> None:
        """Reset every TCP connection with an end at this host and port (by default, all)."""
        for stream in list(self._streams):
            if host in (None, stream.local[0]) and port in (None, stream.local[1]):
                stream.abortConnection()

    def heal(self) -> None:
        """End every partition, refusal and scripted datagram fault."""
        self.fate = lambda packet: [0.0]
        self._partitions.clear()
        self._refused.clear()
        for stream in list(self._streams):
            stream.wake()

    def _script(self, matches: Matcher, times: float, delays: list[float]) -> None:
        otherwise = self.fate

        def fate(packet: Packet) -> list[float]:
            nonlocal times
            if times > 0 and matches(packet):
                times -= 1
                return delays
            return otherwise(packet)

        self.fate = fate

    def _parted(self, one: Remote, other: Remote) -> bool:
        return frozenset((one[0], other[0])) in self._partitions

    def _send_datagram(self, source: Remote, destination: Remote, data: bytes) -> None:
        packet = Packet(self._now, "udp", source, destination, data)
        self.sent.append(packet)
        if not self._parted(source, destination):
            for delay in self.fate(packet):
                self._later(self.latency + delay, self._deliver_datagram, packet)

    def _deliver_datagram(self, packet: Packet) -> None:
        if port := self._ports.get(("UDP", *packet.destination)):
            port.protocol.datagramReceived(packet.data[: port.max_packet_size], packet.source)

    def _record_write(self, source: Remote, destination: Remote, data: bytes) -> None:
        self.sent.append(Packet(self._now, "tcp", source, destination, data))
