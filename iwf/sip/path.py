"""The way by which a message came, or is to go."""

from collections.abc import Callable
from typing import Any, NamedTuple

from attrs import define

from iwf.sip.addresses import Hop
from iwf.sip.tls import Expectation


@define(eq=False)
class BoundSocket:
    """One bound socket. `advertised` is how Via and Contact name it."""

    bound: Hop
    advertised: Hop
    port: Any
    write: Callable[[bytes, tuple[str, int]], object] | None = None
    """Sends a datagram."""


class Path(NamedTuple):
    """One way between us and an IP address. The other fields are for TLS."""

    listener: BoundSocket
    remote: Hop
    expects: Expectation | None = None
    """What the far end must prove before we send. Without it, we open no TLS connection."""
    server_name: str | None = None
    proofs: frozenset[Expectation] = frozenset()
    """What the far end's certificate has met."""

    @property
    def reliable(self) -> bool:
        return self.remote.transport != "udp"
