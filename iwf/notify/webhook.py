"""One event as an HTTP POST, signed as Standard Webhooks 1.0 specifies."""

import base64
import hmac
import json
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote_to_bytes, urlsplit

from OpenSSL import SSL, crypto
from service_identity import VerificationError
from treq.client import HTTPClient
from twisted.internet import error
from twisted.internet.defer import Deferred, succeed
from twisted.internet.endpoints import HostnameEndpoint, wrapClientTLS
from twisted.internet.interfaces import IConsumer, IStreamClientEndpoint
from twisted.internet.protocol import Protocol
from twisted.internet.ssl import Certificate, optionsForClientTLS, trustRootFromCertificates
from twisted.protocols.policies import ProtocolWrapper, WrappingFactory
from twisted.web.client import Agent
from twisted.web.iweb import IAgentEndpointFactory, IBodyProducer
from zope.interface import implementer

from iwf import __version__
from iwf.base.timing import Scheduler
from iwf.config.notify import ReceiverConfig
from iwf.model.signals import ACCEPTED, Outcome, Reply
from iwf.notify.page import Body

LARGEST_RESPONSE = 64 * 1024
"""Bytes that are read from one connection, headers included. Only the status counts."""
LINGER = 1.0
"""Seconds that a receiver has to finish a response whose status has come."""

_ABOUT_THE_EVENT = (400, 413, 422)
"""These statuses refuse one event, and say nothing of the next."""
# An exception's own text may quote the URL.
_FAILURES = (
    (error.DNSLookupError, "its host name cannot be resolved"),
    (error.ConnectionRefusedError, "the connection was refused"),
    (VerificationError, "its certificate is for another name"),
    (SSL.Error, "TLS failed; is its certificate current, and from a trusted authority?"),
    (error.ConnectError, "it cannot be reached"),
)


def signature(key: bytes, id: str, timestamp: int, payload: bytes) -> str:
    digest = hmac.digest(key, f"{id}.{timestamp}.".encode() + payload, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


class Webhook:
    """Each event has a connection of its own, and no redirect is followed."""

    def __init__(self, config: ReceiverConfig, reactor: Any, scheduler: Scheduler) -> None:
        assert config.url is not None
        self._config = config
        self._reactor = reactor
        self._scheduler = scheduler
        self._parts = parts = urlsplit(config.url.text)
        self._url = parts._replace(
            netloc=parts.netloc.rpartition("@")[2].removesuffix(":"), fragment=""
        ).geturl()
        self._tls = _tls_options(config, parts.hostname or "") if parts.scheme == "https" else None
        self._exchanges: set[_Exchange] = set()

    async def send(self, events: Sequence[Body]) -> Reply:
        [event] = events
        exchange = _Exchange(self._reactor, self._tls)
        limit = self._scheduler.timer(lambda: exchange.abort(f"no answer in {self._config.timeout:g} s"))
        limit.start(self._config.timeout)
        self._exchanges.add(exchange)
        try:
            response = await exchange.until_aborted(self._post(event, exchange))
            limit.start(LINGER)
            response.deliverBody(Protocol())
            await exchange.closed
        except Exception as failure:
            return Reply(Outcome.UNAVAILABLE, detail=exchange.why_aborted or _reason(failure))
        finally:
            limit.close()
            self._exchanges.discard(exchange)
            exchange.abort("it is over")
        return _reply(response.code)

    def close(self) -> None:
        for exchange in list(self._exchanges):
            exchange.abort("the receiver was closed")

    def _post(self, event: Body, exchange: "_Exchange") -> Deferred[Any]:
        payload, now = json.dumps(event).encode(), int(self._scheduler.date())
        headers: dict[bytes | str, bytes | str] = {
            "Content-Type": "application/json",
            "User-Agent": f"iwf/{__version__}",
            "webhook-id": event["id"],
            "webhook-timestamp": str(now),
        }
        if secret := self._config.secret:
            headers["webhook-signature"] = signature(secret.key, event["id"], now, payload)
        user, password = self._parts.username, self._parts.password
        agent = Agent.usingEndpointFactory(self._reactor, exchange)  # type: ignore[no-untyped-call]
        return HTTPClient(agent).post(
            self._url,
            headers=headers,
            data=_RequestBody(payload),
            auth=None if user is None else (unquote_to_bytes(user), unquote_to_bytes(password or "")),
            allow_redirects=False,
            unbuffered=True,
            reactor=self._reactor,
        )


def _tls_options(config: ReceiverConfig, host: str) -> object:
    """Made once, since reading the system's authorities holds the reactor."""
    if not config.ca:
        return optionsForClientTLS(host)
    authorities = map(Certificate, map(crypto.X509.from_cryptography, config.ca.certificates))
    return optionsForClientTLS(host, trustRootFromCertificates(list(authorities)))  # type: ignore[no-untyped-call]


def _reply(status: int) -> Reply:
    if 200 <= status < 300:
        return ACCEPTED
    detail = f"it answered {status}" + ", and redirects are not followed" * (300 <= status < 400)
    return Reply(Outcome.REFUSED if status in _ABOUT_THE_EVENT else Outcome.UNAVAILABLE, detail=detail)


def _reason(failure: Exception) -> str:
    causes = [failure, *(each.value for each in getattr(failure, "reasons", ()))]
    known = (text for kind, text in _FAILURES if any(isinstance(cause, kind) for cause in causes))
    return next(known, "the connection ended without an HTTP response")


@implementer(IBodyProducer)
class _RequestBody:
    """Written at once. Twisted's own producer would use the global reactor."""

    def __init__(self, payload: bytes) -> None:
        self.length = len(payload)
        self._payload = payload

    def startProducing(self, consumer: IConsumer) -> Deferred[None]:
        consumer.write(self._payload)
        return succeed(None)

    def pauseProducing(self) -> None:
        """There is nothing left to hold back."""

    resumeProducing = stopProducing = pauseProducing


@implementer(IAgentEndpointFactory, IStreamClientEndpoint)
class _Exchange:
    """One request's connection. It can be ended at any step, and ends itself if too much comes."""

    def __init__(self, reactor: Any, tls: Any) -> None:
        self.closed: Deferred[None] = Deferred()
        self.why_aborted: str | None = None
        self.transport: Any = None
        self._reactor = reactor
        self._tls = tls
        self._response: Deferred[Any] | None = None

    def endpointForURI(self, uri: Any) -> IStreamClientEndpoint:
        self._tcp = HostnameEndpoint(self._reactor, uri.host.decode(), uri.port, timeout=60)
        return wrapClientTLS(self._tls, self) if self._tls else self

    def connect(self, protocolFactory: Any) -> Deferred[Any]:
        # Or they would log the address, at each connection.
        protocolFactory.noisy = getattr(protocolFactory, "wrappedFactory", protocolFactory).noisy = False
        factory: Any = WrappingFactory(protocolFactory)  # type: ignore[no-untyped-call]
        factory.noisy, factory.protocol, factory.exchange = False, _Counting, self
        connecting: Deferred[Any] = self._tcp.connect(factory)
        return connecting.addCallback(lambda counting: counting.wrappedProtocol)

    def until_aborted(self, response: Deferred[Any]) -> Deferred[Any]:
        self._response = response
        return response

    def abort(self, reason: str) -> None:
        self.why_aborted = self.why_aborted or reason
        if self.transport and not self.closed.called:
            self.transport.abortConnection()
        elif not self.transport and self._response:
            self._response.cancel()


class _Counting(ProtocolWrapper):
    factory: Any
    _received = 0

    def makeConnection(self, transport: Any) -> None:
        self.factory.exchange.transport = transport
        super().makeConnection(transport)  # type: ignore[no-untyped-call]

    def dataReceived(self, data: bytes) -> None:
        room, self._received = LARGEST_RESPONSE - self._received, self._received + len(data)
        if room > 0:
            super().dataReceived(data[:room])  # type: ignore[no-untyped-call]
        if self._received > LARGEST_RESPONSE:
            self.factory.exchange.abort(f"its response is larger than {LARGEST_RESPONSE // 1024} KiB")

    def connectionLost(self, reason: Any = None) -> None:
        super().connectionLost(reason)  # type: ignore[no-untyped-call]
        self.factory.exchange.closed.callback(None)
