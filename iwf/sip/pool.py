"""All the connections: which one a message takes, and which one goes when there are too many."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IAddress, IConnector
from twisted.internet.protocol import ClientFactory
from twisted.protocols.tls import TLSMemoryBIOFactory, TLSMemoryBIOProtocol
from twisted.python.failure import Failure

from iwf.base.timing import Scheduler
from iwf.sip.addresses import Hop
from iwf.sip.connection import SipConnection
from iwf.sip.limits import Refusals
from iwf.sip.message import Request, Response
from iwf.sip.path import Path
from iwf.sip.settings import Settings
from iwf.sip.syntax import Malformed
from iwf.sip.tls import Expectation, Handshake, Identity, chain_of

STRANGERS_SHARE = 0.25


class Pool:
    """The open connections. A peer always gets one, since only what it then sends can show an emergency."""

    def __init__(
        self,
        reactor: Any,
        scheduler: Scheduler,
        settings: Settings,
        refusals: Refusals,
        admits: Callable[[Path], bool],
        received: Callable[[Request | Response | Malformed, Path], None],
    ) -> None:
        self.scheduler = scheduler
        self.limits = settings.limits
        self.refusals = refusals
        self.received = received
        self._reactor = reactor
        self._settings = settings
        self._admits = admits
        self._identity: Identity | None = None
        self._expectations: list[Expectation] = []
        self._by_way: dict[tuple[Hop, Expectation | None], SipConnection] = {}
        # These hold more than the above when a peer connects from the port that we have connected to.
        self._peers: dict[SipConnection, None] = {}
        self._strangers: dict[SipConnection, None] = {}
        self._leaving: dict[SipConnection, None] = {}
        self._all_closed: Deferred[None] | None = None

    def expect(self, identity: Identity | None, expectations: list[Expectation]) -> None:
        """New handshakes show `identity`. Open connections stay, and are judged for what is new."""
        new = [each for each in expectations if each not in self._expectations]
        for expectation in new if identity is self._identity else expectations:
            assert identity is not None
            identity.learn(expectation)
        self._identity, self._expectations = identity, expectations
        for connection in [each for each in (*self._peers, *self._strangers) if each.is_open]:
            self._judge(connection, new)
            if not connection.is_welcome and self._admits(connection.path):
                self._welcome(connection)

    def find(self, path: Path) -> SipConnection | None:
        """A TLS connection that the far end opened takes our requests only if it proved itself (RFC 5923)."""
        connection = self._by_way.get((path.remote, path.expects))
        if connection is None and path.expects:
            theirs = self._by_way.get((path.remote, None))
            return theirs if theirs and path.expects in theirs.path.proofs else None
        return connection

    def accept(self, path: Path) -> Any:
        """Strangers may connect, to show a certificate or be told 403, but never take a peer's room."""
        connection = self._add(path, self._peers if self._admits(path) else self._strangers)
        return connection and self._protocol(connection, as_client=False)

    def dial(self, path: Path) -> SipConnection | None:
        if path.remote.transport == "tls" and not path.expects:
            return None
        if connection := self._add(path, self._peers):
            dialler = _Dialler(connection, self._protocol(connection, as_client=True))
            _, host, port = path.remote
            connection.connector = self._reactor.connectTCP(
                host, port, dialler, self._settings.timeout, (path.listener.bound.host, 0)
            )
        return connection

    def close_all(self) -> Deferred[None]:
        if not self._all:
            return succeed(None)
        self._all_closed = closed = Deferred[None]()
        for connection in self._all:
            connection.close()
        return closed

    def abort_all(self) -> None:
        for connection in self._all:
            connection.abort()

    def opened(self, connection: SipConnection) -> None:
        expected = [*self._expectations, *filter(None, [connection.path.expects])]
        objections = self._judge(connection, dict.fromkeys(expected))
        path = connection.path
        if path.expects and (objection := objections[path.expects]):
            connection.refuse("certificate", objection)
        elif connection.connector or self._admits(path):
            self._welcome(connection)
        elif objections and not path.proofs:
            problems = dict.fromkeys(filter(None, objections.values()))
            self.refusals.note("certificate", path.remote, "; ".join(problems))

    def closed(self, connection: SipConnection) -> None:
        self._remove(connection)
        if self._all_closed and not self._all:
            closed, self._all_closed = self._all_closed, None
            closed.callback(None)

    @property
    def _all(self) -> list[SipConnection]:
        return [*self._peers, *self._strangers, *self._leaving]

    def _welcome(self, connection: SipConnection) -> None:
        connection.welcome()
        if connection in self._strangers:
            self._peers[connection] = self._strangers.pop(connection)

    def _judge(
        self, connection: SipConnection, expectations: Iterable[Expectation]
    ) -> dict[Expectation, str | None]:
        if connection.path.remote.transport != "tls" or not expectations:
            return {}
        chain = chain_of(connection.transport.getHandle())
        objections = {each: each.objection(chain) for each in expectations}
        proofs = frozenset(each for each, objection in objections.items() if objection is None)
        connection.path = connection.path._replace(proofs=connection.path.proofs | proofs)
        return objections

    def _add(self, path: Path, kind: dict[SipConnection, None]) -> SipConnection | None:
        limit, is_stranger = self.limits.connections, kind is self._strangers
        is_full = len(self._peers) + len(self._strangers) >= limit
        if is_full or (is_stranger and len(self._strangers) >= limit * STRANGERS_SHARE):
            if is_stranger and not self._strangers:
                self.refusals.note("connections", path.remote, "no room within limits.connections")
                return None
            self._displace(self._strangers or self._peers)
        connection = self._by_way[path.remote, path.expects] = SipConnection(self, path)
        kind[connection] = None
        return connection

    def _displace(self, candidates: dict[SipConnection, None]) -> None:
        """The quietest connection of the host that has the most."""
        crowds = Counter(each.path.remote.host for each in candidates)
        loser = min(candidates, key=lambda each: (-crowds[each.path.remote.host], each.last_heard))
        self._remove(loser)
        self._leaving[loser] = None
        # Not at once, or its watchers could be called from inside a `send`.
        self.scheduler.soon(lambda: loser.refuse("connections", "closed to stay within limits.connections"))

    def _remove(self, connection: SipConnection) -> None:
        for kind in (self._peers, self._strangers, self._leaving):
            kind.pop(connection, None)
        way = connection.path.remote, connection.path.expects
        if self._by_way.get(way) is connection:
            del self._by_way[way]

    def _protocol(self, connection: SipConnection, as_client: bool) -> Any:
        if connection.path.remote.transport != "tls":
            return connection
        assert self._identity is not None
        handshake = Handshake(self._identity, connection.path.server_name)
        factory = TLSMemoryBIOFactory(handshake, as_client, ClientFactory(), self._reactor)
        return TLSMemoryBIOProtocol(factory, connection)  # type: ignore[no-untyped-call]


class _Dialler(ClientFactory):
    noisy = False

    def __init__(self, connection: SipConnection, protocol: Any) -> None:
        self._connection = connection
        self._protocol = protocol

    def buildProtocol(self, addr: IAddress | None) -> Any:
        return self._protocol

    def clientConnectionFailed(self, connector: IConnector, reason: Failure) -> None:
        self._connection.connectionLost(reason)
