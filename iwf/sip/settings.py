"""What an endpoint is told, and what it asks of the application above it."""

from collections.abc import Callable, Mapping
from functools import cached_property

from attrs import field, frozen

from iwf.sip.addresses import Hop
from iwf.sip.headers import Header
from iwf.sip.limits import SipLimits


@frozen(kw_only=True, slots=False)
class Settings:
    """An endpoint's settings.

    Times are seconds. `methods`, `body_types` and `option_tags` add to those that SIP itself needs.
    """

    listen: tuple[Hop, ...]
    advertise: str | None = None
    methods: tuple[str, ...] = ()
    body_types: tuple[str, ...] = ()
    option_tags: tuple[str, ...] = ()
    info_packages: tuple[str, ...] = ()
    events: Callable[[], tuple[str, ...]] = tuple
    """The event packages that are served at the moment."""
    t1: float = 0.5
    t2: float = 4
    t4: float = 5
    failover: float = 4
    longest_ring: float = 180
    session_expires: int = 1800
    limits: SipLimits = field(factory=SipLimits)
    plain: bool = False
    """RFC 3261 alone: no extension is offered, no session is refreshed, and other methods get 501."""
    name: str | None = None
    """Stands for our address in Via, where every node has a name and knows the others' addresses."""
    neighbours: Mapping[str, Hop] = field(factory=dict)
    """With `name`: the other nodes. Each is answered at its own address, and nothing goes to any other."""

    @cached_property
    def timeout(self) -> float:
        """Timers B, F, H, J, L and M."""
        return 64 * self.t1

    @cached_property
    def allow(self) -> tuple[str, ...]:
        extensions = () if self.plain else ("PRACK", "UPDATE", "INFO")
        return ("INVITE", "ACK", "CANCEL", "BYE", "OPTIONS", *extensions, *self.methods)

    @cached_property
    def accept(self) -> tuple[str, ...]:
        return ("application/sdp", "multipart/mixed", *self.body_types)

    @cached_property
    def supported(self) -> tuple[str, ...]:
        return () if self.plain else ("100rel", "timer", *self.option_tags)

    def listing(self, *names: str) -> list[Header]:
        """Those of the named headers in which we have something to list."""
        values = (
            ", ".join(self.events()) if name == "Allow-Events" else self._listings[name] for name in names
        )
        return [(name, value) for name, value in zip(names, values, strict=True) if value]

    @cached_property
    def _listings(self) -> dict[str, str]:
        lists = {
            "Accept": self.accept,
            "Accept-Encoding": ("identity",),
            "Accept-Language": ("en",),
            "Allow": self.allow,
            "Recv-Info": self.info_packages,
            "Supported": self.supported,
        }
        return {name: ", ".join(items) for name, items in lists.items()}
