"""The keys of a `dmr` adapter."""

from collections.abc import Mapping
from ipaddress import ip_address
from typing import Any, Literal

from attrs import Attribute, field, frozen
from attrs.validators import ge, le, optional

from iwf.adapter import RadioSettings, SocketAddress

IDS = range(1, 2**24)
"""Of radios, and of talkgroups."""

SlotNumber = Literal[1, 2]


def _check_listen(_settings: object, _key: "Attribute[Any]", listen: SocketAddress) -> None:
    try:
        ip_address(listen.host)
    except ValueError:
        raise ValueError("the host must be an IP address, like udp://127.0.0.1:62031") from None
    if listen.transport != "udp":
        raise ValueError("must be a udp address, like udp://127.0.0.1:62031")


def _check_hub(_settings: object, _key: "Attribute[Any]", hub: SocketAddress) -> None:
    if hub.transport != "udp" or not hub.port:
        raise ValueError("must be a udp address with the hub's port, like udp://192.0.2.7:62031")


def _check_password(_settings: object, _key: "Attribute[Any]", password: str) -> None:
    if not password:
        raise ValueError("must not be empty")


def _check_talkgroups(_settings: object, _key: "Attribute[Any]", slots: Mapping[int, int]) -> None:
    for talkgroup in slots:
        if talkgroup not in IDS:
            raise ValueError(f"{talkgroup} is not a DMR talkgroup; those are 1-{IDS[-1]}")


def _ascii(longest: int) -> Any:
    def check(_settings: object, _key: "Attribute[Any]", text: str) -> None:
        if not (text.isascii() and text.isprintable() and 0 < len(text) <= longest):
            raise ValueError(f"must be 1 to {longest} printable ASCII characters")

    return check


@frozen(kw_only=True)
class DmrSettings(RadioSettings):
    """With `listen`, repeaters log in to us. With `hub`, we log in as the repeater `repeater_id`."""

    password: str = field(repr=False, validator=_check_password)
    default_unit: int = field(default=1, validator=[ge(IDS[0]), le(IDS[-1])])
    slots: Mapping[int, SlotNumber] = field(factory=dict, validator=_check_talkgroups)
    default_slot: SlotNumber = 1
    colour_code: int = field(default=1, validator=[ge(0), le(15)])
    data_preamble: bool = False
    talker_alias: bool = False
    lrrp_interval: int | None = field(default=None, validator=optional([ge(30), le(7200)]))

    listen: SocketAddress | None = field(default=None, validator=optional(_check_listen))
    max_repeaters: int = field(default=64, validator=[ge(1), le(1000)])
    repeater_timeout: float = field(default=30, validator=[ge(1), le(3600)])

    hub: SocketAddress | None = field(default=None, validator=optional(_check_hub))
    repeater_id: int | None = field(default=None, validator=optional([ge(1), le(2**32 - 1)]))
    callsign: str = field(default="IWF", validator=_ascii(8))
    options: str | None = field(default=None, validator=optional(_ascii(300)))

    def __attrs_post_init__(self) -> None:
        if (self.listen is None) == (self.hub is None):
            raise ValueError("give either listen, for repeaters to log in to us, or hub, to log in to one")
        if self.hub and self.repeater_id is None:
            raise ValueError("hub needs repeater_id, the number under which we log in")
        if self.listen and (self.repeater_id or self.options):
            raise ValueError("repeater_id and options go with hub, not with listen")
