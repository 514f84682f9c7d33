"""The keys under `notify`: who is told of calls for help and of links, outside MCPTT."""

import base64
import re
from collections.abc import Mapping
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

import idna
from attrs import field, frozen
from attrs.validators import ge, le
from cryptography import x509

from iwf.config.faults import FileLocation
from iwf.config.scalars import FileContent, InvalidSecret
from iwf.config.texts import as_ip, is_host
from iwf.sip.tls import UnusableFile, read_certificates

MAX_RECEIVERS = 32
SECRET_PREFIX = "whsec_"
HOW_TO_MAKE_A_SECRET = f'`echo "{SECRET_PREFIX}$(openssl rand -base64 32)"` makes one'

_BASE64 = re.compile(r"([A-Za-z0-9+/]{4})*[A-Za-z0-9+/]{2}([A-Za-z0-9+/]{2}|[A-Za-z0-9+/]=?|==)?")
_URL = re.compile(r"[!#-;=?-\[\]_a-z~]{1,4000}")


class PageEvent(StrEnum):
    """What a receiver can be told. Those that a summary lists first come first."""

    HELP_OVERDUE = "help-overdue"
    ALARM_TURNED_AWAY = "alarm-turned-away"
    ALERT_RAISED = "alert-raised"
    EMERGENCY_STARTED = "emergency-started"
    IMMINENT_PERIL_STARTED = "imminent-peril-started"
    LINK_DOWN = "link-down"
    HELP_DELIVERED = "help-delivered"
    ALERT_CLEARED = "alert-cleared"
    ALERT_WITHDRAWN = "alert-withdrawn"
    EMERGENCY_ENDED = "emergency-ended"
    IMMINENT_PERIL_ENDED = "imminent-peril-ended"
    ALERT_MOVED = "alert-moved"
    LINK_UP = "link-up"


@frozen
class WebhookUrl:
    """Any part of it may be a secret."""

    text: str = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            parts = urlsplit(text)
            is_sound = parts.scheme in ("http", "https") and is_host(parts.hostname or "") and parts.port != 0
        except ValueError:
            is_sound = False
        if not is_sound:
            raise InvalidSecret("write it like https://cad.example.org/iwf; mail and SMS go under apprise")
        if not _URL.fullmatch(text):
            raise InvalidSecret("percent-encode spaces, quotes, braces and all that is not ASCII")
        if ":" in (host := parts.hostname or ""):
            raise InvalidSecret("cannot have an IPv6 address; give a host name that resolves to it")
        try:
            # As treq will, for each request.
            idna.encode(host)
        except UnicodeError:
            raise InvalidSecret("its host name may have only letters, digits, hyphens and dots") from None
        return cls(text)

    @property
    def is_in_clear(self) -> bool:
        """Whether what is sent to it crosses a network without TLS."""
        parts = urlsplit(self.text)
        address = as_ip(parts.hostname or "")
        is_local = address.is_loopback if address else parts.hostname == "localhost"
        return parts.scheme == "http" and not is_local


@frozen
class WebhookSecret:
    """Base64 is decoded, as Standard Webhooks' libraries do. Any other text is itself the key."""

    key: bytes = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        if _BASE64.fullmatch(encoded := text.removeprefix(SECRET_PREFIX)):
            return cls(base64.b64decode(encoded + "=="))
        if encoded != text or not text or not text.isprintable():
            raise InvalidSecret(f"must be {SECRET_PREFIX} and then base64; {HOW_TO_MAKE_A_SECRET}")
        return cls(text.encode())


@frozen
class Authorities(FileContent):
    certificates: tuple[x509.Certificate, ...]

    @classmethod
    def parse(cls, path: Path) -> Self:
        try:
            return cls(tuple(read_certificates(path)))
        except UnusableFile as error:
            raise InvalidSecret(f"the file {error}") from None


@frozen(kw_only=True)
class ReceiverConfig:
    """A webhook, which has a `url`, or a pager, which has an `apprise` URL."""

    url: WebhookUrl | None = field(default=None, repr=False)
    secret: WebhookSecret | None = field(default=None, repr=False)
    ca: Authorities | None = None
    apprise: str | None = field(default=None, repr=False)
    events: frozenset[PageEvent] = frozenset(PageEvent)
    timeout: float = field(default=15, validator=[ge(1), le(40)])

    @property
    def type(self) -> Literal["webhook", "pager"]:
        return "webhook" if self.url else "pager"

    def wants(self, event: PageEvent) -> bool:
        """`help-overdue` includes the alarms that are turned away, which nobody has either."""
        is_included = event is PageEvent.ALARM_TURNED_AWAY and PageEvent.HELP_OVERDUE in self.events
        return is_included or event in self.events


def check_notify(receivers: Mapping[str, ReceiverConfig], place: FileLocation) -> None:
    """No message here may quote a URL."""
    if len(receivers) > MAX_RECEIVERS:
        place.fault(f"has more than {MAX_RECEIVERS} receivers")
    for name, receiver in receivers.items():
        if not (here := place[name]).sound:
            continue
        if not receiver.events:
            here["events"].fault("is empty, so nothing would be sent; leave it out for all events")
        if (receiver.url is None) == (receiver.apprise is None):
            here.fault("give either url, for a webhook, or apprise, for mail, SMS or a pager")
        elif receiver.apprise is not None:
            for key in (key for key in ("secret", "ca") if getattr(receiver, key)):
                here[key].fault("is only for a webhook, which has a url")
            if "://" not in receiver.apprise:
                here["apprise"].fault("must be a URL like mailtos://user:password@example.org")
            if not find_spec("apprise"):
                here["apprise"].fault("needs Apprise, which is not installed; install the extra iwf[notify]")
