"""One client: its requests, their results, and what it has yet to read."""

import hmac
import re
from collections.abc import Callable
from hashlib import sha256
from typing import Any, Protocol

from OpenSSL import SSL
from twisted.internet import protocol
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import (
    IDelayedCall,
    IHalfCloseableProtocol,
    IHandshakeListener,
    IPullProducer,
)
from twisted.python.failure import Failure
from zope.interface import implementer

from iwf.adapter import (
    Alert,
    Audio,
    Call,
    Context,
    Emergency,
    Event,
    ImminentPeril,
    Result,
    Talk,
    read_in_slices,
)
from iwf_jsonl.codec import Auth, BadLine, auth_line, decode, error_line, result_line
from iwf_jsonl.lines import Lines
from iwf_jsonl.settings import JsonlSettings

RESULT_WAIT = 120.0
"""Seconds that a client which has stopped sending may wait for its results."""

BUFFER = 65536
"""Bytes that may wait for a client before it counts as behind."""

FLUSH_WAIT = 2.0
"""Seconds that a closing connection has to take what was written to it."""

# A web page can have a browser post lines to any port on loopback.
_HTTP = re.compile(r"[A-Z]+ /\S* HTTP/|[Hh]ost:")


class Admission(Protocol):
    """A connection arrives, may be admitted, and leaves once nothing more can be written to it."""

    def arrived(self, connection: "JsonlConnection") -> None: ...

    def has_room(self) -> bool: ...

    def admitted(self, connection: "JsonlConnection") -> None: ...

    def drained(self, connection: "JsonlConnection") -> None: ...

    def left(self, connection: "JsonlConnection") -> None: ...


@implementer(IHalfCloseableProtocol, IHandshakeListener, IPullProducer)
class JsonlConnection(protocol.Protocol):
    transport: Any
    _socket: Any

    def __init__(self, context: Context, settings: JsonlSettings, door: Admission) -> None:
        self.writable = False
        self.host = ""
        self.closed: Deferred[None] = Deferred()
        self._context = context
        self._settings = settings
        self._limits = settings.limits
        self._door = door
        self._lines = Lines(settings.limits.line)
        self._admitted = False
        self._outstanding = self._ordinary = 0
        self._sends_no_more = False
        self._backlog = 0
        """Bytes written since the transport's buffer was last empty."""
        self._deadline: IDelayedCall | None = None

    def connectionMade(self) -> None:
        self.transport.setTcpNoDelay(True)
        self.transport.setTcpKeepAlive(True)
        read_in_slices(self.transport, self._context.reactor.seconds)
        # A pull producer is told whenever the socket has taken everything. TLS would only poll it.
        self._socket = self.transport.transport if self._settings.tls else self.transport
        self._socket.registerProducer(self, False)
        self.host, self.writable = self.transport.getPeer().host, True
        self._set_deadline(self._limits.login, lambda: self.drop("it did not log in in time"))
        self._door.arrived(self)
        if not self._settings.tls:
            self.handshakeCompleted()

    def handshakeCompleted(self) -> None:
        if self._settings.secret is None and self.writable:
            self._admit(b"")

    def dataReceived(self, data: bytes) -> None:
        for line in self._lines.feed(data):
            if not self.writable:
                return
            if line and _HTTP.match(line):
                self._turn_away(error_line, "this is not an HTTP server")
            elif self._admitted:
                self._read(line)
            else:
                self._log_in(line)

    def readConnectionLost(self) -> None:
        self.dataReceived(b"\n")
        self._sends_no_more = True
        if not self._outstanding:
            self.close()
        elif self.writable:
            self._set_deadline(RESULT_WAIT, self.close)

    def writeConnectionLost(self) -> None:
        self.close()

    def connectionLost(self, reason: Failure = protocol.connectionDone) -> None:
        if isinstance(reason.value, SSL.Error) and not self._admitted:
            self._context.discard("connections-refused", f"from {self.host}: TLS failed: {reason.value}")
        self._stop_writing()
        self._clear_deadline()
        self.closed.callback(None)

    @property
    def is_drained(self) -> bool:
        """The socket has taken all that was written."""
        return not self._backlog

    def resumeProducing(self) -> None:
        self._backlog = 0
        self._door.drained(self)
        if self._socket.disconnecting:
            # TLS has ended the connection, which stays open while it has a producer.
            self._socket.unregisterProducer()

    def stopProducing(self) -> None:
        self._stop_writing()

    def send(self, line: bytes, expendable: bool = False) -> None:
        """A client that is behind loses what is expendable, and its connection if it stays behind."""
        if not self.writable or (self._backlog > BUFFER and expendable):
            return
        self._backlog += len(line)
        if self._backlog > BUFFER + self._limits.unread:
            self.drop("it does not read")
        else:
            self.transport.write(line)

    def drop(self, reason: str) -> None:
        what = "connections-dropped" if self._admitted else "connections-refused"
        self._context.discard(what, f"from {self.host}: {reason}")
        self._stop_writing()
        self._clear_deadline()
        self.transport.abortConnection()

    def close(self) -> None:
        if self.writable:
            self._stop_writing()
            self._set_deadline(FLUSH_WAIT, self.transport.abortConnection)
            self._socket.unregisterProducer()
            self.transport.loseConnection()

    def _log_in(self, line: str | None) -> None:
        try:
            request = decode(line or "")
        except BadLine:
            request = None
        if not isinstance(request, Auth):
            self._turn_away(error_line, "the first line must be an auth with the secret")
        elif not hmac.compare_digest(_digest(request.secret), _digest(self._settings.secret or "")):
            self._turn_away(auth_line, "wrong secret")
        else:
            self._admit(auth_line())

    def _admit(self, greeting: bytes) -> None:
        if not self._door.has_room():
            self._turn_away(error_line, f"too many connections; the limit is {self._limits.connections}")
            return
        self._clear_deadline()
        self._admitted = True
        if greeting:
            self.send(greeting)
        self._door.admitted(self)

    def _turn_away(self, reply: Callable[[str], bytes], reason: str) -> None:
        self._context.discard("connections-refused", f"from {self.host}: {reason}")
        self.send(reply(reason))
        self.close()

    def _read(self, line: str | None) -> None:
        if line is None:
            self.send(error_line(f"the line is longer than {self._limits.line} bytes"))
            return
        try:
            request = decode(line)
        except BadLine as bad:
            self.send(bad.reply)
            if bad.alarm:
                self._context.submit(bad.alarm)
            return
        if isinstance(request, Auth):
            self.send(auth_line())
        else:
            self._submit(request)

    def _submit(self, request: Event) -> None:
        if isinstance(request, Audio):
            self._context.submit(request)
            return
        # The IWF bounds the calls for help that wait, and lists any that it turns away.
        is_counted = not _calls_for_help(request)
        if is_counted and self._ordinary >= self._limits.requests:
            self.send(result_line(request, Result(False, "too many requests are waiting for their results")))
            return
        self._outstanding += 1
        self._ordinary += is_counted
        self._context.submit(request).addCallback(self._settled, request, is_counted)

    def _settled(self, result: Result, request: Event, is_counted: bool) -> None:
        self._outstanding -= 1
        self._ordinary -= is_counted
        self.send(result_line(request, result))
        if self._sends_no_more and not self._outstanding:
            self.close()

    def _stop_writing(self) -> None:
        if self.writable:
            self.writable = False
            self._door.left(self)

    def _set_deadline(self, seconds: float, action: Callable[[], None]) -> None:
        self._clear_deadline()
        self._deadline = self._context.reactor.callLater(seconds, action)

    def _clear_deadline(self) -> None:
        if self._deadline and self._deadline.active():
            self._deadline.cancel()


def _calls_for_help(request: Event) -> bool:
    if isinstance(request, Call | Talk):
        return request.emergency or request.alert
    return isinstance(request, Alert | Emergency | ImminentPeril)


def _digest(secret: str) -> bytes:
    """So that the time of a comparison does not give the secret's length away."""
    return sha256(secret.encode(errors="surrogatepass")).digest()
