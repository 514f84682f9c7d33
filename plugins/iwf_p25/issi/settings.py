"""The adapter's configuration keys."""

from collections.abc import Mapping
from ipaddress import ip_address

from attrs import field, frozen
from attrs.validators import ge, le

from iwf.adapter import SocketAddress
from iwf_p25.issi.identity import UNITS, system_of

MAX_PEERS = 64


def _lower_keys(peers: Mapping[str, SocketAddress]) -> Mapping[str, SocketAddress]:
    return {name.lower(): address for name, address in peers.items()}


def _lower_values(homes: Mapping[int, str]) -> Mapping[int, str]:
    return {talkgroup: name.lower() for talkgroup, name in homes.items()}


def _lower(name: str) -> str:
    return name.lower()


def _rfss(_settings: object, _field: object, name: str) -> None:
    system_of(name)


def _ip(host: str) -> None:
    try:
        ip_address(host)
    except ValueError:
        raise ValueError(f"{host!r} must be an IP address") from None


def _listen(settings: "IssiSettings", _field: object, listen: SocketAddress) -> None:
    if listen.transport != "udp":
        raise ValueError("must be a udp address, like udp://192.0.2.1:5060")
    _ip(listen.host)
    if ip_address(listen.host).is_unspecified and not settings.advertise:
        raise ValueError("names no one address, so set advertise to the address at which peers reach us")


def _advertise(_settings: object, _field: object, host: str | None) -> None:
    if host is not None:
        _ip(host)
        if ip_address(host).is_unspecified:
            raise ValueError("must be the one address at which peers reach us")


def _peers(settings: "IssiSettings", _field: object, peers: Mapping[str, SocketAddress]) -> None:
    if not 0 < len(peers) <= MAX_PEERS:
        raise ValueError(f"must name from 1 to {MAX_PEERS} subsystems")
    for name, address in peers.items():
        system_of(name)
        _ip(address.host)
        if address.transport != "udp" or not address.port:
            raise ValueError(f"{name} must have a udp address, like udp://192.0.2.2:5060")
        if (":" in address.host) != (":" in settings.listen.host):
            raise ValueError(f"{name} and listen must both be IPv4, or both IPv6")
        if name == settings.rfss:
            raise ValueError(f"{name} is our own name")
        if address == settings.listen:
            raise ValueError(f"{name} has our own address, that of listen")


def _home(settings: "IssiSettings", _field: object, home: str) -> None:
    if home != settings.rfss and home not in settings.peers:
        raise ValueError(f"{home} is neither our own rfss nor one of the peers")


def _homes(settings: "IssiSettings", _field: object, homes: Mapping[int, str]) -> None:
    for home in homes.values():
        _home(settings, _field, home)


def _ports(_settings: object, _field: object, ports: range) -> None:
    if not 0 < ports.start < ports.stop - 1 < 2**16:
        raise ValueError("must be a range of ports within 1-65535, like 25000-25999")


@frozen(kw_only=True)
class IssiSettings:
    listen: SocketAddress = field(validator=_listen)
    rfss: str = field(converter=_lower, validator=_rfss)
    """Our own name."""

    peers: Mapping[str, SocketAddress] = field(converter=_lower_keys, validator=_peers)
    home: str = field(converter=_lower, validator=_home)
    """Of every talkgroup that is not in `homes`. It may be our own name."""

    homes: Mapping[int, str] = field(factory=dict, converter=_lower_values, validator=_homes)
    advertise: str | None = field(default=None, validator=_advertise)
    """The address for speech that peers are given. By default it is that of `listen`."""

    ports: range = field(default=range(25000, 26000), validator=_ports)
    refresh: float = field(default=30, validator=[ge(1), le(3600)])
    """Seconds between registrations of one talkgroup. A home that restarts misses us for at most so long."""

    hang: float = field(default=30, validator=[ge(1), le(3600)])
    """Seconds of silence after which a call ends, on a talkgroup whose home we are."""

    alert_on_emergency: bool = True
    default_unit: int = field(default=1, validator=[ge(UNITS[0]), le(UNITS[-1])])

    def home_of(self, talkgroup: int) -> str:
        return self.homes.get(talkgroup, self.home)
