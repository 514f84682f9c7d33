"""Sending a request again as its response asks: with credentials, or elsewhere (RFC 3261 8.1.3, 22)."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Protocol, cast

from twisted.logger import Logger

from iwf.base.timing import spawn
from iwf.sip.addresses import DEFAULT_PORTS, Address, Hop, Transport, Uri
from iwf.sip.digest import CHALLENGES, Authorization, Login
from iwf.sip.headers import Header
from iwf.sip.locator import as_literal
from iwf.sip.message import Request, Response
from iwf.sip.trunk import Trunk

REDIRECTIONS = (301, 302)
MAX_REDIRECTIONS = 3

_OVERTAKEN = Response.made_up(487, "overtaken")

Report = Callable[[Response], None]

_log = Logger(namespace="iwf.sip")


class Try(Protocol):
    def cancel(self) -> None: ...


class Retries:
    """One request, and the tries that `send` makes of it. `report` hears only the last final response.

    `next_cseq` numbers each further try. `login` takes the place of the trunk's.
    """

    def __init__(
        self,
        send: Callable[[Request, Iterable[Hop], Report], Try],
        request: Request,
        trunk: Trunk,
        hops: Iterable[Hop],
        report: Report,
        wanted: Callable[[], bool] | None = None,
        next_cseq: Callable[[], int] | None = None,
        login: Login | None = None,
    ) -> None:
        self.credentials: list[Header] = []
        """Those of the latest try, which the ACK of a 2xx repeats (22.1)."""
        self._send = send
        self._request = request
        self._trunk = trunk
        self._hops, self._revision = hops, trunk.revision
        self._report = report
        self._wanted = wanted
        self._next_cseq = next_cseq
        self._login = login
        self._authorization: Authorization | None = None
        self._left: tuple[str, ...] = ()
        self._tries = 1
        self._cancelled = self._readmitted = False
        self._was_admitted = bool(trunk.account and trunk.account.sending(request))
        self._try: Try | None = send(request, hops, self._received)

    def cancel(self) -> None:
        self._cancelled = True
        if self._try:
            self._try.cancel()

    def _received(self, response: Response) -> None:
        if response.final:
            self._try = None
        account = self._trunk.account
        if response.status < 300 or response.local:
            if response.ok and account and self._readmitted and self._was_admitted:
                self._was_admitted = False
                account.was_forgotten()
            self._report(response)
        elif response.status in CHALLENGES and self._can_answer(response):
            # A nonce is good only at the hop that gave it.
            self._send_again(self._back_to(response.source))
        elif response.status in REDIRECTIONS and self._redirect(response):
            self._send_again(self._hops)
        elif account and not self._readmitted and account.is_disowned(self._request, response):
            spawn(self._readmit())
        else:
            self._report(response)

    def _back_to(self, source: Hop | None) -> list[Hop]:
        return [source, *self._ways] if source else self._ways

    @property
    def _ways(self) -> list[Hop]:
        """A reload may have changed the next hops since the first try."""
        trunk = self._trunk
        return list(self._hops if trunk.revision == self._revision else trunk)

    def _can_answer(self, challenge: Response) -> bool:
        request, account = self._request, self._trunk.account
        if not self._authorization and (login := self._login or (account and account.login(request))):
            self._authorization = Authorization(*login, request.method, request.uri)
        return bool(self._authorization and self._authorization.answers(challenge))

    def _redirect(self, response: Response) -> bool:
        """8.1.3.4: to the best Contact that is the same peer's, and has not been tried."""
        request, account = self._request, self._trunk.account
        if not account or request.to.tag:
            return False
        left = (*self._left, request.uri)
        contacts = sorted(response.addresses("Contact"), key=_preference, reverse=True)
        for uri in [each.uri for each in contacts] if len(left) <= MAX_REDIRECTIONS else ():
            is_downgrade = request.is_sips and uri.scheme != "sips"
            hops = self._way_to(uri, response.source)
            if hops and not is_downgrade and uri.without_headers not in left:
                self._request = Request(request.method, uri.without_headers, request.headers, request.body)
                self._hops, self._left, self._authorization = hops, left, None
                return True
        _log.warn(
            "{method} is not redirected: {why}",
            method=request.method,
            why="it has been too often" if len(left) > MAX_REDIRECTIONS else "no new Contact is this peer's",
            call_id=request.call_id,
        )
        return False

    def _way_to(self, uri: Uri, source: Hop | None) -> list[Hop]:
        """A name that the configuration does not have is never looked up."""
        trunk, host = self._trunk, uri.host
        if not host or not source:
            return []
        if trunk.account and trunk.account.has_domain(host):
            return list(trunk)
        address, own = as_literal(host), [hop for hop in trunk if hop.host == host]
        if own and uri.port is None:
            return own
        transport = (
            "tls" if uri.scheme == "sips" else (uri.params.get("transport") or source.transport).lower()
        )
        if transport in DEFAULT_PORTS and (own or (address and trunk.hosts.may_send_to(address))):
            return [Hop(cast(Transport, transport), address or host, uri.port or DEFAULT_PORTS[transport])]
        return []

    async def _readmit(self) -> None:
        assert self._trunk.account is not None
        self._readmitted, self._authorization = True, None
        if failure := await self._trunk.account.readmit(self._request, self._was_admitted):
            self._report(failure)
        else:
            self._send_again(self._ways)

    def _send_again(self, hops: Iterable[Hop]) -> None:
        """Whatever has overtaken the request meanwhile, a cancellation above all, must stand."""
        if self._cancelled or (self._wanted and not self._wanted()):
            self._report(_OVERTAKEN)
            return
        first = self._request
        cseq = self._next_cseq() if self._next_cseq else first.cseq.number + self._tries
        self._tries += 1
        self.credentials = self._authorization.headers() if self._authorization else []
        self._try = self._send(repeated(first, cseq, self.credentials), hops, self._received)


def repeated(request: Request, cseq: int, credentials: Iterable[Header]) -> Request:
    """8.1.3.5: the same request, as a new transaction."""
    headers = [
        (name, f"{cseq} {request.method}" if name == "CSeq" else value) for name, value in request.headers
    ]
    return Request(request.method, request.uri, [*headers, *credentials], request.body)


def _preference(contact: Address) -> float:
    with suppress(ValueError):
        if 0 <= (q := float(contact.params.get("q") or 1)) <= 1:
            return q
    return 0
