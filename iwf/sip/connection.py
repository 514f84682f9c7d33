"""One TCP or TLS connection, whichever side opened it."""

from collections.abc import Callable
from typing import Any, Protocol

from OpenSSL import SSL
from twisted.internet import protocol
from twisted.internet.interfaces import IConnector, IHandshakeListener, IPushProducer
from twisted.python.failure import Failure
from zope.interface import implementer

from iwf.base.sockets import read_in_slices
from iwf.base.timing import Scheduler
from iwf.sip.limits import Refusals, SipLimits
from iwf.sip.message import Request, Response
from iwf.sip.parser import KeepAlive, StreamParser
from iwf.sip.path import Path
from iwf.sip.syntax import Malformed

Failed = Callable[[str | None], None]
"""Is told that a message may not have arrived, and why, if more is known than that."""
StillDue = Callable[[], bool]
"""Is asked about a message that has had to wait, just before it would leave."""


BEHIND = 16 * 1024
"""Bytes beyond the transport's own buffer: well below the least `limits.unsent`."""


class ConnectionOwner(Protocol):
    scheduler: Scheduler
    limits: SipLimits
    refusals: Refusals
    received: Callable[[Request | Response | Malformed, Path], None]

    def opened(self, connection: "SipConnection") -> None:
        """Any handshake is over. The owner now calls `welcome` or `refuse`, or leaves it to its deadline."""

    def closed(self, connection: "SipConnection") -> None: ...


@implementer(IPushProducer, IHandshakeListener)
class SipConnection(protocol.Protocol):
    """One connection. What is sent is held until it is open and its far end has been judged."""

    transport: Any

    def __init__(self, owner: ConnectionOwner, path: Path) -> None:
        self.path = path
        self.watchers: dict[Failed, None] = {}
        """Called if the connection ends: the senders of requests that have had no response."""
        self.connector: IConnector | None = None
        self.is_welcome = False
        self.last_heard = owner.scheduler.now()
        self._owner = owner
        self._parser = StreamParser(owner.limits)
        self._held: list[tuple[bytes, StillDue | None]] = []
        self._unsent = 0
        self._congested = True
        self.is_open = self._ending = False
        self._problem: str | None = None
        self._idle = owner.scheduler.timer(self._check_idleness)
        self._deadline = owner.scheduler.timer(self._too_slow)

    @property
    def is_behind(self) -> bool:
        """Enough waits to be written. Whoever can hold a message back should."""
        return self._unsent >= BEHIND

    def send(self, data: bytes, still_due: StillDue | None = None) -> None:
        self._unsent += len(data) if self._congested else 0
        if self._unsent > self._owner.limits.unsent:
            # Not at once, or the watchers would be called from inside their own `send`.
            self._owner.scheduler.soon(lambda: self.refuse("unsent", "it leaves over limits.unsent unread"))
        elif self.is_open:
            self.transport.write(data)
        else:
            self._held.append((data, still_due))

    def welcome(self) -> None:
        self.is_welcome = True
        self._deadline.stop()

    def close(self) -> None:
        """Let what has been written leave first, which a reset would not."""
        if not self.is_open:
            self.abort()
        elif not self._ending:
            self._ending = True
            self._deadline.start(self._owner.limits.handshake)
            self.transport.unregisterProducer()
            self.transport.loseConnection()

    def refuse(self, reason: str, problem: str) -> None:
        if not self._ending:
            self._problem = problem
            self._owner.refusals.note(reason, self.path.remote, problem)
        self.abort()

    def abort(self) -> None:
        self._ending = True
        if self.transport:
            self.transport.abortConnection()
        elif self.connector:
            self.connector.disconnect()

    def connectionMade(self) -> None:
        self.transport.setTcpNoDelay(True)
        self.transport.setTcpKeepAlive(True)
        read_in_slices(self.transport, self._owner.scheduler.now)
        self._deadline.start(self._owner.limits.handshake)
        if self.path.remote.transport != "tls":
            self.handshakeCompleted()

    def handshakeCompleted(self) -> None:
        self._owner.opened(self)
        if self._ending:
            return
        self.is_open = True
        self.resumeProducing()
        self.transport.registerProducer(self, True)
        self._idle.start(self._owner.limits.idle)
        held, self._held = self._held, []
        for data, still_due in held:
            if not still_due or still_due():
                self.send(data)

    def dataReceived(self, data: bytes) -> None:
        if self._ending:
            return
        owner, progressed = self._owner, False
        self.last_heard = owner.scheduler.now()
        try:
            for item in self._parser.feed(data):
                progressed = True
                if isinstance(item, KeepAlive):
                    self.send(KeepAlive.PONG.value)
                else:
                    owner.received(item, self.path)
        except Malformed as error:
            owner.received(error, self.path)
            self.close()
        if not self.is_welcome or self._ending:
            return
        if not self._parser.is_within_message:
            self._deadline.stop()
        elif progressed or not self._deadline.running:
            self._deadline.start(owner.limits.slow_message)

    def connectionLost(self, reason: Failure = protocol.connectionDone) -> None:
        if isinstance(reason.value, SSL.Error) and not self._ending:
            self._problem = f"TLS failed: {_tls_problem(reason.value)}"
            self._owner.refusals.note("handshake", self.path.remote, self._problem)
        self._idle.stop()
        self._deadline.stop()
        self.is_open, self._ending = False, True
        self.transport = self.connector = None
        # Our timers keep us in a cycle, which the collector may leave for a long time.
        self._parser, self._held = StreamParser(self._owner.limits), []
        self._owner.closed(self)
        for watcher in list(self.watchers):
            watcher(self._problem)

    def pauseProducing(self) -> None:
        self._congested = True

    def resumeProducing(self) -> None:
        self._congested, self._unsent = False, 0

    def stopProducing(self) -> None:
        """`connectionLost` follows."""

    def _check_idleness(self) -> None:
        left = self.last_heard + self._owner.limits.idle - self._owner.scheduler.now()
        if left > 0.001:
            self._idle.start(left)
        else:
            self.refuse("idle", "the connection was silent for limits.idle")

    def _too_slow(self) -> None:
        if not self.is_open:
            self.refuse("handshake", "the TLS handshake took longer than limits.handshake")
        elif not self.is_welcome:
            self.refuse("stranger", "no peer trusts this connection")
        else:
            self.refuse("slow_message", "a message took longer than limits.slow_message")


def _tls_problem(error: SSL.Error) -> str:
    """OpenSSL gives a list of (library, function, reason)."""
    entries = error.args[0] if error.args and isinstance(error.args[0], list) else []
    return str(entries[0][-1]) if entries else "the connection was cut"
