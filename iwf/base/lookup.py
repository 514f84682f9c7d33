"""A host name's addresses, from the reactor's resolver, and a service's targets, from DNS."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IResolutionReceiver
from twisted.names import client, dns
from twisted.names.error import DNSNameError
from zope.interface import implementer

RESOLV_CONF = Path("/etc/resolv.conf")
# The waits, in seconds, for each server in turn.
_TIMEOUTS = (1, 2)


class SrvRecord(NamedTuple):
    """An SRV record (RFC 2782). `host` is empty for the root."""

    priority: int
    weight: int
    host: str
    port: int


class ServiceAnswer(NamedTuple):
    targets: list[SrvRecord]
    ttl: float


@implementer(IResolutionReceiver)
class _Receiver:
    def __init__(self) -> None:
        self.done: Deferred[list[str]] = Deferred()
        self._found: dict[str, None] = {}

    def resolutionBegan(self, resolutionInProgress: object) -> None:
        """It cannot be cancelled, so there is nothing to keep."""

    def addressResolved(self, address: Any) -> None:
        self._found[address.host] = None

    def resolutionComplete(self) -> None:
        self.done.callback(list(self._found))


def look_up(reactor: Any, host: str) -> Deferred[list[str]]:
    """Never fails: an unknown name has no addresses. The caller bounds the wait."""
    receiver = _Receiver()
    reactor.nameResolver.resolveHostName(receiver, host)
    return receiver.done


async def look_up_service(reactor: Any, name: str) -> ServiceAnswer | None:
    """Never fails. A name without SRV records has no targets; None says that DNS gave no answer."""
    resolver = client.Resolver(servers=_name_servers(), timeout=_TIMEOUTS, reactor=reactor)  # type: ignore[no-untyped-call]
    try:
        answers, _, _ = await resolver.lookupService(name)  # type: ignore[no-untyped-call]
    except DNSNameError:
        answers = []
    except Exception:
        return None
    records = [answer.payload for answer in answers if answer.type == dns.SRV]
    targets = [
        SrvRecord(each.priority, each.weight, each.target.name.decode("ascii", "replace").lower(), each.port)
        for each in records
        if each.port or not each.target.name
    ]
    return ServiceAnswer(targets, min((answer.ttl for answer in answers), default=0))


def _name_servers() -> list[tuple[str, int]]:
    """Twisted's own reading of the file leaves a timer running for ever."""
    try:
        hosts = re.findall(r"(?m)^nameserver[ \t]+(\S+)", RESOLV_CONF.read_text(errors="replace"))
    except OSError:
        hosts = []
    return [(host, dns.PORT) for host in hosts[:3] or ["127.0.0.1"]]
