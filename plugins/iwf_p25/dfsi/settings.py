"""The adapter's configuration keys."""

from ipaddress import ip_address

from attrs import field, frozen
from attrs.validators import ge, le, lt, optional

from iwf.adapter import RadioSettings, SocketAddress
from iwf_p25.settings import TALKGROUPS, UNITS


def _local(_settings: object, _field: object, address: SocketAddress) -> None:
    if address.transport != "udp":
        raise ValueError("must be a udp address, like udp://127.0.0.1:50010")
    try:
        ip_address(address.host)
    except ValueError:
        raise ValueError("must have an IP address, and not a name") from None


def _remote(_settings: object, _field: object, address: SocketAddress) -> None:
    if address.transport != "udp" or not address.port:
        raise ValueError("must be a udp address, like udp://127.0.0.1:50006")


@frozen(kw_only=True)
class DfsiSettings(RadioSettings):
    listen: SocketAddress = field(validator=_local)
    voice_port: int | None = field(default=None, validator=optional([ge(1), lt(2**16)]))
    """Ours. By default speech shares the port of `listen`."""
    station: SocketAddress = field(validator=_remote)
    """Its control service."""
    any_port: bool = False
    """Whether packets are taken from every port of the station's host."""
    heartbeat: int = field(default=5, validator=[ge(5), le(30)])
    """Seconds, both ways."""

    channel: int | None = field(default=None, validator=optional([ge(0), le(255)]))
    """Selected after each connection. By default the station stays on the one that it has."""
    nac: int = field(default=0x293, validator=[ge(0), lt(2**12)])

    talkgroup: int = field(default=1, validator=[ge(TALKGROUPS.start), lt(TALKGROUPS.stop)])
    """Stands for each talkgroup on the channel that is not mapped itself."""
    selective: bool = False
    """Whether `talkgroup` stands only for calls to nobody in particular, and to everybody."""
    default_unit: int = field(default=1, validator=[ge(UNITS.start), lt(UNITS.stop)])
