"""Names to addresses (RFC 3263 4.2, RFC 2782)."""

import math
import random
from collections.abc import Callable, Iterable
from functools import lru_cache
from ipaddress import ip_address
from itertools import groupby
from typing import Any, Generic, TypeVar

from twisted.internet.defer import Deferred, gatherResults, succeed

from iwf.base.caches import Recent
from iwf.base.lookup import SrvRecord, look_up, look_up_service
from iwf.base.timing import Scheduler, spawn
from iwf.base.waiters import Waiters
from iwf.sip.addresses import BY_SRV, DEFAULT_PORTS, Hop

FRESH_FOR = 30.0
MISSING_FOR = 1.0
SHORTEST_TTL = 5.0
LONGEST_TTL = 3600.0
LONGEST_LOOKUP = 60.0
MAX_ENTRIES = 1000
MAX_TARGETS = 32

_SERVICES = {"udp": "_sip._udp.", "tcp": "_sip._tcp.", "tls": "_sips._tcp."}

T = TypeVar("T")


class _Name(Generic[T]):
    """One name's addresses. All who wait for a lookup share its `timeout`."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.found: list[T] = []
        self.is_new = True
        self.next_lookup = -math.inf
        self._waiting = Waiters[None]()
        self.timeout = scheduler.timer(self.release)

    def wait(self) -> Deferred[None]:
        return self._waiting.add() if self.timeout.running else succeed(None)

    def release(self) -> None:
        self.is_new = False
        self.timeout.stop()
        self._waiting.answer(None)


class Locator:
    """A cache of DNS answers.

    A name that was resolved once answers at once from then on, so that DNS never delays an emergency.
    Whoever asks about a name whose answer is old starts a lookup, and gets the old answer.
    """

    def __init__(self, reactor: Any, scheduler: Scheduler, timeout: float) -> None:
        self._reactor = reactor
        self._scheduler = scheduler
        self._timeout = timeout
        self._names = Recent[str, _Name[Any]](scheduler.now, most=MAX_ENTRIES)

    def known(self, host: str) -> list[str]:
        literal = as_literal(host)
        return [literal] if literal else self._host(host).found

    def addresses(self, hop: Hop, drawn: bool = False) -> list[Hop]:
        """By priority. Among equals, `drawn` gives the order in which one request should try them."""
        if hop.port != BY_SRV:
            if as_literal(hop.host) == hop.host:
                return [hop]
            return [Hop(hop.transport, host, hop.port) for host in self.known(hop.host)]
        targets = self._service(hop).found
        return [
            Hop(hop.transport, host, target.port)
            for target in (_drawn(targets) if drawn else targets)
            for host in self.known(target.host)
        ]

    def is_new(self, hop: Hop) -> bool:
        """Whether its first lookup is still worth waiting for."""
        return not as_literal(hop.host) and self._name_of(hop).is_new

    async def resolve(self, hop: Hop) -> list[Hop]:
        """Never fails: a name that cannot be found in time has no addresses."""
        if addresses := self.addresses(hop, drawn=True):
            return addresses
        await self._name_of(hop).wait()
        return self.addresses(hop, drawn=True)

    def _name_of(self, hop: Hop) -> _Name[Any]:
        return self._service(hop) if hop.port == BY_SRV else self._host(hop.host)

    def _host(self, host: str) -> _Name[str]:
        return self._name(host, lambda name: look_up(self._reactor, host).addCallback(self._found, name))

    def _service(self, hop: Hop) -> _Name[SrvRecord]:
        service = _SERVICES[hop.transport] + hop.host
        return self._name(service, lambda name: spawn(self._find_service(service, hop, name)))

    def _name(self, text: str, find: Callable[[_Name[T]], object]) -> _Name[T]:
        name = self._names.get(text) or _Name(self._scheduler)
        self._names.put(text, name)
        if name.next_lookup <= self._scheduler.now() and _is_host_name(text):
            # Twisted never completes a lookup that fails in an unusual way.
            name.next_lookup = self._scheduler.now() + LONGEST_LOOKUP
            if not name.found:
                name.timeout.start(self._timeout)
            find(name)
        return name

    def _found(self, addresses: list[str], name: _Name[str]) -> None:
        name.found = addresses or name.found
        name.next_lookup = self._scheduler.now() + (FRESH_FOR if addresses else MISSING_FOR)
        name.release()

    async def _find_service(self, service: str, hop: Hop, name: _Name[SrvRecord]) -> None:
        """New targets take over only once one of them has an address, so there is never a gap."""
        answer = await look_up_service(self._reactor, service)
        itself = [SrvRecord(0, 0, hop.host, DEFAULT_PORTS[hop.transport])]
        if answer is None:
            targets, ttl = name.found or itself, SHORTEST_TTL
        elif answer.targets:
            # RFC 2782: the target "." says that there is no such service.
            targets, ttl = sorted(each for each in answer.targets if each.host)[:MAX_TARGETS], answer.ttl
        else:
            targets, ttl = itself, FRESH_FOR
        hops = [Hop(hop.transport, target.host, target.port) for target in targets]
        addresses = await gatherResults([Deferred.fromCoroutine(self.resolve(each)) for each in hops])
        if any(addresses) or not targets or not name.found:
            name.found = targets
        else:
            ttl = SHORTEST_TTL
        name.next_lookup = self._scheduler.now() + min(max(ttl, SHORTEST_TTL), LONGEST_TTL)
        name.release()


@lru_cache(maxsize=MAX_ENTRIES)
def as_literal(host: str) -> str | None:
    """An IP address in its shortest form, or None for a name."""
    try:
        return str(ip_address(host))
    except ValueError:
        return None


def _drawn(targets: Iterable[SrvRecord]) -> list[SrvRecord]:
    """RFC 2782. Each gets a waiting time, and its chance of the shortest is its share of the weights."""

    def wait(target: SrvRecord) -> float:
        return random.expovariate(target.weight or 0.001)

    ranks = groupby(targets, lambda target: target.priority)
    return [target for _, equals in ranks for target in sorted(equals, key=wait)]


def _is_host_name(host: str) -> bool:
    """The resolver raises for an empty or overlong label, which a peer's Contact may hold."""
    return len(host) <= 254 and all(0 < len(label) < 64 for label in host.removesuffix(".").split("."))
