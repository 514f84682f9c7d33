"""The keys under `admin`."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Literal, TypeVar

from attrs import field, frozen
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes

from iwf.base.address import SocketAddress
from iwf.config.faults import FileLocation
from iwf.config.texts import Host, as_ip
from iwf.sip.tls import UnusableFile, read_certificates, read_key

T = TypeVar("T")
Role = Literal["viewer", "operator"]

SHORTEST_TOKEN = 16
TOKEN = re.compile(r"[!-~]{1,512}")
"""What can travel in an Authorization header."""
_NAME = re.compile(r"\w[\w .@-]{0,63}")
_MAP = re.compile(r"(https?://[^/{}]+/|geo:)(?=.*\{lat\})(?=.*\{lon\})\S{1,2000}")
_HOW_TO_MAKE_ONE = "`openssl rand -hex 24` makes one"


@frozen(kw_only=True)
class Token:
    token: str = field(repr=False)
    role: Role = "viewer"


@frozen(kw_only=True)
class AdminTls:
    """The API's PEM files. Each method raises `ValueError` with a message for an operator."""

    certificate: Path
    key: Path

    def chain(self) -> list[x509.Certificate]:
        """Our own certificate, then those that vouch for it."""
        return _read(read_certificates, self.certificate)

    def private_key(self) -> PrivateKeyTypes:
        key: PrivateKeyTypes = _read(read_key, self.key)
        return key


@frozen(kw_only=True)
class AdminConfig:
    listen: SocketAddress
    tokens: Mapping[str, Token] = field(factory=dict)
    hosts: tuple[Host, ...] = ()
    """Further names under which browsers may reach us."""
    tls: AdminTls | None = None
    map: str | None = None
    """The address of a map, with {lat} and {lon} in it."""


def check_admin(admin: AdminConfig, place: FileLocation) -> None:
    if admin.listen:
        address = as_ip(admin.listen.host)
        if admin.listen.transport != "tcp" or address is None:
            place["listen"].fault("must be tcp on an IP address, like tcp://127.0.0.1:8080")
        elif not address.is_loopback and not admin.tokens and place["tokens"].sound:
            place["listen"].fault("must be a loopback address, like 127.0.0.1, unless admin.tokens is set")
    _check_tokens(admin.tokens, place["tokens"])
    if admin.map is not None and not _MAP.fullmatch(admin.map):
        place["map"].fault(
            "must be an http, https or geo address with {lat} and {lon} in it, "
            "like https://maps.example.org/?lat={lat}&lon={lon}"
        )
    if admin.tls and place["tls"].sound:
        _check_tls(admin.tls, place["tls"])


def _check_tokens(tokens: Mapping[str, Token], place: FileLocation) -> None:
    """No message here may quote a token, which `FileLocation.shown` would."""
    owners: dict[str, str] = {}
    for name, entry in tokens.items():
        here = place[name]["token"]
        if not _NAME.fullmatch(name):
            place[name].fault("is no name for a token; use up to 64 letters, digits, spaces and . @ - _")
        if not entry.token or len(entry.token) < SHORTEST_TOKEN:
            here.fault(f"must have at least {SHORTEST_TOKEN} characters; {_HOW_TO_MAKE_ONE}")
        elif not TOKEN.fullmatch(entry.token):
            here.fault(f"must be up to 512 ASCII characters, without spaces; {_HOW_TO_MAKE_ONE}")
        elif owners.setdefault(entry.token, name) != name:
            here.fault(f"is the same as {place[owners[entry.token]]['token'].key}; give each name its own")


def _check_tls(tls: AdminTls, place: FileLocation) -> None:
    public_keys = []
    for key, read in (("certificate", lambda: tls.chain()[0]), ("key", tls.private_key)):
        try:
            public_keys.append(read().public_key())
        except (ValueError, UnsupportedAlgorithm) as error:
            place[key].fault(str(error))
    if len(public_keys) == 2 and public_keys[0] != public_keys[1]:
        place["key"].fault("is not the key of the first certificate in admin.tls.certificate")


def _read(read: Callable[[Path], T], path: Path) -> T:
    try:
        return read(path)
    except UnusableFile as error:
        raise ValueError(f"the file {error}") from None
