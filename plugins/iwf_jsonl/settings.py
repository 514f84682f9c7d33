"""The keys of a `jsonl` adapter."""

from ipaddress import ip_address

from attrs import field, frozen
from attrs.validators import ge, le, optional

from iwf.adapter import SocketAddress
from iwf_jsonl.tls import Tls

SECRET_LENGTHS = range(16, 129)


def _tcp_on_an_ip_address(_settings: object, _field: object, listen: SocketAddress) -> None:
    if listen.transport != "tcp":
        raise ValueError("must be a tcp address, like tcp://127.0.0.1:7000")
    try:
        ip_address(listen.host)
    except ValueError:
        raise ValueError("the host must be an IP address, like tcp://127.0.0.1:7000") from None


def _hard_to_guess(_settings: object, _field: object, secret: str) -> None:
    if len(secret) not in SECRET_LENGTHS or not (secret.isascii() and secret.isprintable()):
        lengths = f"{SECRET_LENGTHS[0]} to {SECRET_LENGTHS[-1]}"
        raise ValueError(f"must be {lengths} printable ASCII characters; `openssl rand -hex 24` makes one")


@frozen(kw_only=True)
class JsonlLimits:
    line: int = field(default=16384, validator=[ge(1024), le(1 << 20)])
    """In bytes."""
    connections: int = field(default=64, validator=[ge(1), le(1024)])
    requests: int = field(default=1024, validator=[ge(1), le(65536)])
    """Without a result, on one connection."""
    unread: int = field(default=1 << 20, validator=[ge(16384), le(1 << 26)])
    """Bytes for one client, beyond what its socket holds."""
    login: float = field(default=5.0, validator=[ge(0.1), le(60.0)])
    """Seconds for the TLS handshake and the secret."""


@frozen(kw_only=True)
class JsonlSettings:
    listen: SocketAddress = field(validator=_tcp_on_an_ip_address)
    secret: str | None = field(default=None, repr=False, validator=optional(_hard_to_guess))
    tls: Tls | None = None
    limits: JsonlLimits = field(factory=JsonlLimits)

    def __attrs_post_init__(self) -> None:
        if self.secret is None and not ip_address(self.listen.host).is_loopback:
            raise ValueError("needs a secret to listen beyond loopback, since a client can act as any radio")
