"""The keys under `sip` and `peers`."""

from collections.abc import Callable
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path
from typing import Literal, Self, cast
from urllib.parse import unquote, urlsplit

from attrs import field, frozen

from iwf.config.dialect import Dialect
from iwf.config.protection import Protection
from iwf.config.scalars import InvalidValue, check_password
from iwf.config.texts import Domain, Host, Id, Line, as_ip
from iwf.media.formats import Codec
from iwf.sip.addresses import BY_SRV, DEFAULT_PORTS, Hop, Transport
from iwf.sip.digest import Login
from iwf.sip.registration import LONGEST_BINDING

EACH_USER = "{user}"


def _within(least: int, most: int) -> Callable[[object, object, int], None]:
    def check(_: object, __: object, value: int) -> None:
        if not least <= value <= most:
            raise ValueError(f"must be from {least} to {most}")

    return check


@frozen
class SipAddress:
    """A next hop or a listener.

    Written `udp://192.0.2.7:5060` or `tls://example.org`. A name without a port is looked up by SRV.
    """

    transport: Transport
    host: str
    port: int
    by_srv: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        problem = InvalidValue("is not an address; write it like udp://127.0.0.1:5060 or tls://[::1]:5061")
        try:
            url = urlsplit(text)
            host, port = url.hostname, url.port
        except ValueError:
            raise problem from None
        extras = url.path.strip("/") or url.query or url.fragment or "@" in url.netloc
        if url.scheme not in DEFAULT_PORTS or not host or extras or url.netloc.endswith(":"):
            raise problem
        transport = cast(Transport, url.scheme)
        if port is None:
            return cls(transport, host, DEFAULT_PORTS[transport], by_srv=as_ip(host) is None)
        return cls(transport, host, port)

    @property
    def hop(self) -> Hop:
        return Hop(self.transport, self.host, BY_SRV if self.by_srv else self.port)

    def __str__(self) -> str:
        return str(self.hop) + ":0" * (self.port == 0)


@frozen(kw_only=True)
class OwnTls:
    certificate: Path
    key: Path


@frozen(kw_only=True)
class PeerTls:
    ca: Path
    names: tuple[Host, ...] = ()
    mutual: bool = False


@frozen(kw_only=True)
class Register:
    """Our credentials at a peer and, in client mode, how our users register there."""

    user: Line = EACH_USER
    password: str | None = field(default=None, repr=False, validator=check_password)
    registrar: Domain | None = None
    expires: int = field(default=3600, validator=_within(10, LONGEST_BINDING))
    rate: int = field(default=50, validator=_within(1, 300))

    @property
    def names_each_user(self) -> bool:
        return EACH_USER in self.user

    def login(self, sender: str) -> Login | None:
        """`sender` is the user part of an ID."""
        return (self.user.replace(EACH_USER, unquote(sender)), self.password) if self.password else None


@frozen(kw_only=True)
class SipConfig:
    listen: tuple[SipAddress, ...]
    participating: Id
    controlling: Id
    advertise: Host | None = None
    tls: OwnTls | None = None


@frozen(kw_only=True)
class McData:
    """Where a peer's MCData service differs from its MCPTT service."""

    participating: Id | None = None
    controlling: Id | None = None
    affiliation: Literal["mcptt", "mcdata"] = "mcptt"
    status: Literal["digits", "binary"] = "digits"


@frozen(kw_only=True)
class PeerConfig:
    domains: tuple[Domain, ...]
    next_hop: tuple[SipAddress, ...]
    trust: tuple[IPv4Network | IPv6Network, ...] | None = None
    tls: PeerTls | None = None
    probe_interval: float = 60
    participating: Id
    controlling: Id
    codecs: tuple[Literal["amr-wb", "pcmu", "pcma"], ...] = ()
    mode: Literal["server", "client"] = "server"
    affiliation: Literal["per-user", "gateway", "static"] = "per-user"
    aliases: Literal["auto", "strict", "static"] = "auto"
    gateway_user: Id | None = None
    operator_user: Id | None = None
    register: Register | None = None
    dialect: Dialect = field(factory=Dialect)
    protection: Protection = field(factory=Protection)
    mcdata: McData = field(factory=McData)

    @property
    def registers(self) -> bool:
        """Whether our users are this peer's clients in every respect."""
        return self.mode == "client" and self.register is not None

    @property
    def activates_aliases(self) -> bool:
        """A server that lacks the procedure could take a client's request for the end of its affiliations."""
        takes_publications = self.affiliation != "static" and self.mode == "server"
        return self.aliases == "strict" or (self.aliases == "auto" and takes_publications)

    @property
    def preferred_codecs(self) -> tuple[Codec, ...]:
        """In order. Empty for all that we have."""
        preset = ("amr-wb",) if self.dialect.like == "openmcx" else ()
        return tuple(Codec(name.upper()) for name in dict.fromkeys(self.codecs or preset))
