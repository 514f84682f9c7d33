"""Dialogs (RFC 3261 12): who the two sides are, and the way between them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, Self

from attrs import define, evolve, field, frozen
from twisted.internet.defer import Deferred

from iwf.base.timing import Scheduler
from iwf.sip.addresses import BY_SRV, DEFAULT_PORTS, Address, Contact, Hop, Transport, Uri
from iwf.sip.body import Part
from iwf.sip.digest import Login
from iwf.sip.headers import Header
from iwf.sip.message import Message, Request, Response
from iwf.sip.outgoing import OutgoingContext
from iwf.sip.server import IncomingRequest
from iwf.sip.settings import Settings
from iwf.sip.syntax import unique
from iwf.sip.trunk import Trunk

_TRANSPORTS: dict[str, Transport] = {"udp": "udp", "tcp": "tcp", "tls": "tls"}
_WITH_CONTACT = ("INVITE", "UPDATE", "SUBSCRIBE", "NOTIFY", "REGISTER")
# RFC 4028 7.1.
_SAY_WHAT_WE_SUPPORT = ("INVITE", "PRACK", "UPDATE", "INFO", "BYE")


class Usage(Protocol):
    """What a dialog is for: a session or a subscription (RFC 5057)."""

    dialog: "Dialog"

    def received(self, incoming: IncomingRequest) -> None: ...

    def ack_received(self, ack: Request) -> None: ...


@frozen
class Stack:
    """What the users of dialogs share. `usages` is by Call-ID and our own tag."""

    sender: OutgoingContext
    scheduler: Scheduler
    settings: Settings
    routes_domain: Callable[[str], bool]
    usages: dict[tuple[str, str | None], Usage]
    subscriptions: set[tuple[str, str | None]]
    """The keys of those usages that are not calls."""
    default_trunk: Trunk

    def trunk_of(self, hops: Iterable[Hop]) -> Trunk:
        """Bare hops suit an application with one far side: whoever it admits may speak for them."""
        return hops if isinstance(hops, Trunk) else evolve(self.default_trunk, hops=tuple(hops))


@frozen(kw_only=True)
class Destination:
    """Whom a first request is from and for, and the next hops that lead there."""

    uri: str
    from_: str
    to: str
    hops: Trunk | tuple[Hop, ...]

    def request(self, method: str, headers: Iterable[Header], body: bytes) -> Request:
        """8.1.1: one that makes no dialog. `headers` include those that describe the body."""
        own = [
            ("Max-Forwards", "70"),
            ("From", f"<{Uri.parse(self.from_).text}>;tag={unique()}"),
            ("To", f"<{Uri.parse(self.to).text}>"),
            ("Call-ID", unique() + unique()),
            ("CSeq", f"1 {method}"),
        ]
        return Request(method, Uri.parse(self.uri).without_headers, [*own, *headers], body)


@define(kw_only=True)
class Dialog:
    """One dialog.

    Until `confirm` or `adopt` gives it the other side's tag, it makes requests outside any dialog.
    """

    stack: Stack
    call_id: str
    local: Address
    remote: Address
    target: Uri
    contact: Contact | None
    trunk: Trunk
    neighbour: Hop | None = None
    routes: tuple[Address, ...] = ()
    local_cseq: int = 0
    remote_cseq: int = -1
    ack_parts: Sequence[Part] = ()
    """The body of our ACK of a 2xx."""
    login: Login | None = field(default=None, repr=False)
    """With which a challenge is answered, in place of the trunk's."""

    @classmethod
    def towards(cls, stack: Stack, destination: Destination, contact: Contact | None) -> Self:
        return cls(
            stack=stack,
            call_id=unique() + unique(),
            local=Address(Uri.parse(destination.from_)).tagged(unique()),
            remote=Address(Uri.parse(destination.to)),
            target=Uri.parse(destination.uri),
            contact=contact,
            trunk=stack.trunk_of(destination.hops),
        )

    @classmethod
    def answering(
        cls, stack: Stack, incoming: IncomingRequest, contact: Contact, hops: Iterable[Hop]
    ) -> Self:
        """12.1.1."""
        request = incoming.request
        dialog = cls(
            stack=stack,
            call_id=request.call_id,
            local=request.to.tagged(incoming.tag),
            remote=request.from_,
            target=request.from_.uri,
            contact=contact,
            trunk=stack.trunk_of(hops),
            remote_cseq=request.cseq.number,
        )
        dialog.adopt(incoming)
        return dialog

    @property
    def key(self) -> tuple[str, str | None]:
        return self.call_id, self.local.tag

    @property
    def has_other_side(self) -> bool:
        """Its tag does not tell, since an old or careless peer gives none."""
        return self.neighbour is not None

    def adopt(self, incoming: IncomingRequest) -> None:
        """Take the other side from its request: the first one, or a NOTIFY (RFC 6665 4.4.1)."""
        self.remote, self.neighbour = incoming.request.from_, incoming.source
        self.routes = tuple(incoming.request.addresses("Record-Route"))
        self.retarget(incoming.request)

    def confirm(self, response: Response) -> None:
        """12.1.2."""
        self.remote, self.neighbour = response.to, response.source
        self.routes = tuple(reversed(response.addresses("Record-Route")))
        self.retarget(response)

    def retarget(self, message: Message) -> None:
        """12.2: the Contact's URI alone is the remote target."""
        if contacts := message.addresses("Contact"):
            self.target = contacts[0].uri

    def admits(self, incoming: IncomingRequest) -> bool:
        """12.2.2. A request that is not this dialog's, or is out of order, is refused here."""
        request = incoming.request
        if request.from_.tag != self.remote.tag:
            incoming.respond(481)
        elif request.cseq.number < self.remote_cseq:
            incoming.respond(500)
        else:
            self.remote_cseq = request.cseq.number
        return not incoming.answered

    def next_cseq(self) -> int:
        self.local_cseq += 1
        return self.local_cseq

    def build(
        self, method: str, headers: Iterable[Header] = (), parts: Sequence[Part] = (), cseq: int | None = None
    ) -> Request:
        """12.2.1.1. Only an ACK brings its own `cseq`."""
        if cseq is None:
            cseq = self.next_cseq()
        uri, routes = self.target, self.routes
        if routes and "lr" not in routes[0].uri.params:
            uri, routes = routes[0].uri, (*routes[1:], Address(self.target))
        own = [("Route", str(route)) for route in routes]
        own += [("From", str(self.local)), ("To", str(self.remote)), ("Call-ID", self.call_id)]
        own.append(("CSeq", f"{cseq} {method}"))
        if method in _SAY_WHAT_WE_SUPPORT:
            own += self.stack.settings.listing("Supported")
        return Request.build(method, uri.without_headers, [*own, *headers], parts)

    def send(
        self,
        method: str,
        headers: Iterable[Header] = (),
        parts: Sequence[Part] = (),
        wanted: Callable[[], bool] | None = None,
    ) -> Deferred[Response]:
        contact = self.contact if method in _WITH_CONTACT else None
        request = self.build(method, headers, parts)
        return self.stack.sender.request(
            request, self.trunk, self.hops(), contact, wanted, self.next_cseq, self.login
        )

    def hops(self) -> list[Hop]:
        """The first route or the target; failing that the way the dialog came, and then the peer's hops."""
        if self.neighbour is None:
            return list(self.trunk)
        if self.stack.settings.name:
            return [self.neighbour]
        uri = self.routes[0].uri if self.routes else self.target
        named = (uri.params.get("transport") or self.neighbour.transport).lower()
        transport = _TRANSPORTS.get("tls" if uri.scheme == "sips" else named)
        if not uri.host or not transport or (uri.port is None and self._next_hops_lead_to(uri.host)):
            return [self.neighbour, *self.trunk]
        return [Hop(transport, uri.host, uri.port or DEFAULT_PORTS[transport]), self.neighbour, *self.trunk]

    def _next_hops_lead_to(self, name: str) -> bool:
        return self.stack.routes_domain(name) or any(hop[1:] == (name, BY_SRV) for hop in self.trunk)
