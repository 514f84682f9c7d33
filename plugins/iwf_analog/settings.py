"""The configuration keys that the adapters share."""

from typing import Literal

from attrs import field, frozen
from attrs.validators import ge, le, lt

from iwf.adapter import RadioSettings, SocketAddress

LEAD_IN = 0.2
NUMBERS = range(1, 1 << 24)


def _udp(_settings: object, _field: object, address: SocketAddress) -> None:
    if address.transport != "udp":
        raise ValueError("must be a udp:// address")


def _with_port(_settings: object, _field: object, address: SocketAddress) -> None:
    if not address.port:
        raise ValueError("needs the gateway's port, which cannot be 0")


@frozen(kw_only=True)
class AnalogSettings(RadioSettings):
    """Times are in seconds, and levels in dB relative to full scale."""

    listen: SocketAddress = field(validator=_udp)
    any_port: bool = False
    """Whether audio is taken from every port of the gateway's host."""
    talkgroup: int = field(validator=[ge(1), lt(NUMBERS.stop)])
    unit: int = field(default=0xFFFF, validator=[ge(1), lt(NUMBERS.stop)])
    """Stands for a talker who is not identified."""

    lead_in: float = field(default=LEAD_IN, validator=[ge(0), le(10)])
    """The IWF's own key. It is read here too, for data bursts and for speech that has had to wait."""

    keying: Literal["packets", "voice"] = "packets"
    threshold: float = field(default=-40, validator=[ge(-80), le(0)])
    hang: float = field(default=0.5, validator=[ge(0.1), le(3)])
    pre_roll: float = field(default=0.1, validator=[ge(0), le(0.5)])
    longest_talk: float = field(default=180, validator=[ge(1), le(3600)])

    half_duplex: bool = True
    echo_guard: float = field(default=0.5, validator=[ge(0), le(5)])

    mdc: bool = True
    look_ahead: float = field(default=0.24, validator=[ge(0.2), le(2)])
    emergency_window: float = field(default=120, validator=[ge(0), le(3600)])
    mdc_acknowledge: bool = True
    mdc_send_id: bool = False
    mdc_send_alerts: bool = False
    mdc_level: float = field(default=-12, validator=[ge(-40), le(0)])


@frozen(kw_only=True)
class GatewaySettings(AnalogSettings):
    remote: SocketAddress = field(validator=[_udp, _with_port])
