"""The keys under `trace`."""

from attrs import field, frozen
from attrs.validators import ge, le

from iwf.base.address import SocketAddress
from iwf.config.texts import is_host

LONGEST_PASSWORD = 255


def _check_collector(_: object, __: object, address: SocketAddress | None) -> None:
    if address and not (address.transport == "udp" and is_host(address.host) and address.port):
        raise ValueError("must be a UDP address that packets can go to, like udp://192.0.2.9:9060")


def _check_password(_: object, __: object, password: str | None) -> None:
    if password is not None and not (password.isprintable() and 0 < len(password) <= LONGEST_PASSWORD):
        raise ValueError(f"must be one line of 1 to {LONGEST_PASSWORD} characters")


@frozen(kw_only=True)
class TraceConfig:
    memory: float = field(default=32, validator=[ge(0), le(512)])
    """MiB of messages that are kept for ladders."""
    hep: SocketAddress | None = field(default=None, validator=_check_collector)
    hep_id: int = field(default=2001, validator=[ge(0), le(2**32 - 1)])
    hep_password: str | None = field(default=None, repr=False, validator=_check_password)
