"""The keys of a `sip` adapter."""

import re
from collections.abc import Mapping
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address
from typing import Literal

from attrs import evolve, field, frozen
from attrs.validators import ge, le, lt, optional

from iwf.adapter import G711, SipUri
from iwf_analog.settings import NUMBERS, AnalogSettings

SHORTEST_PASSWORD = 12

Role = Literal["listener", "phone", "gateway"]


def _hard_to_guess(_settings: object, _field: object, password: str) -> None:
    if len(password) < SHORTEST_PASSWORD:
        raise ValueError(
            f"must have {SHORTEST_PASSWORD} characters or more; `openssl rand -hex 12` makes one"
        )


def _name(_settings: object, _field: object, name: str) -> None:
    if not re.fullmatch(r"[\w.+@-]{1,64}", name, re.ASCII):
        raise ValueError("must be 1 to 64 letters, digits and the signs . _ + - @")


def _callable_uri(_settings: object, _field: object, text: str) -> None:
    problem = ValueError("must be a SIP URI for UDP, like sip:radio1@192.0.2.7:5060")
    try:
        uri = SipUri.parse(text)
    except ValueError:
        raise problem from None
    if uri.scheme != "sip" or (uri.params.get("transport") or "udp").lower() != "udp":
        raise problem
    if ":" in (uri.user or ""):
        raise ValueError("must not hold a password; give that in login")


def _ports(_settings: object, _field: object, ports: range) -> None:
    if ports.start < 1 or ports.stop > 1 << 16:
        raise ValueError("must lie within 1-65535")


def _not_empty(_settings: object, _field: object, algorithms: tuple[str, ...]) -> None:
    if not algorithms:
        raise ValueError("needs at least one algorithm")


@frozen(kw_only=True)
class Caller:
    """Somebody who is admitted by digest."""

    password: str = field(repr=False, validator=_hard_to_guess)
    role: Role
    """It has no default: a gateway's alarms must not go unheard, and a phone must not pose as a radio."""
    unit: int | None = field(default=None, validator=optional([ge(1), lt(NUMBERS.stop)]))


@frozen(kw_only=True)
class Login:
    user: str = field(validator=_name)
    password: str = field(repr=False)


@frozen(kw_only=True)
class SipSettings(AnalogSettings):
    keying: Literal["packets", "voice"] = "voice"
    codec: G711 = G711.PCMU
    """The law that we prefer."""

    advertise: IPv4Address | IPv6Address | None = None
    ports: range = field(default=range(16384, 16584), validator=_ports)
    nat: bool = False
    max_calls: int = field(default=8, validator=[ge(1), le(64)])
    probe_interval: float = field(default=10, validator=[ge(2), le(3600)])

    trust: tuple[IPv4Network | IPv6Network, ...] = ()
    callers: Mapping[str, Caller] = field(factory=dict)
    realm: str = field(default="iwf", validator=_name)
    digest: tuple[Literal["MD5", "SHA-256", "SHA-512-256"], ...] = field(
        default=("MD5",), validator=_not_empty
    )

    call: str | None = field(default=None, validator=optional(_callable_uri))
    login: Login | None = None

    def __attrs_post_init__(self) -> None:
        try:
            listen = ip_address(self.listen.host)
        except ValueError:
            raise ValueError("listen needs an IP address, like udp://127.0.0.1:5066") from None
        address = self.advertise or listen
        if address.is_unspecified or address.version != listen.version:
            raise ValueError(f"needs advertise, the IPv{listen.version} address at which callers reach us")
        if self._names_nobody and not listen.is_loopback:
            raise ValueError("needs trust, callers or call to listen beyond loopback")
        if self.login and not self.call:
            raise ValueError("login is for the call that we place, and needs call")
        needed = self.max_calls + bool(self.call)
        if sum(port % 2 == 0 for port in self.ports[: 2 * needed]) < needed:
            raise ValueError(f"ports needs {needed} even ports, one for each call")

    @property
    def address(self) -> str:
        """Ours, in SIP and SDP."""
        return str(self.advertise or self.listen.host)

    @property
    def may_have_gateway(self) -> bool:
        is_called_by_one = any(caller.role == "gateway" for caller in self.callers.values())
        return bool(self.trust or self.call) or is_called_by_one or self._names_nobody

    def trusts(self, host: str) -> bool:
        address = ip_address(host)
        return address.is_loopback if self._names_nobody else any(address in each for each in self.trust)

    def for_caller(self, caller: Caller) -> "SipSettings":
        """A phone has no radio channel behind it."""
        settings = evolve(self, unit=caller.unit or self.unit)
        if caller.role == "gateway":
            return settings
        return evolve(settings, keying="voice", mdc=False, half_duplex=False)

    @property
    def _names_nobody(self) -> bool:
        return not (self.trust or self.callers or self.call)
