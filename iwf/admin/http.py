"""The port of the HTTP API, and its TLS."""

from collections.abc import Sequence
from typing import Any

from cryptography import x509
from OpenSSL import SSL, crypto
from twisted.internet.defer import maybeDeferred
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IOpenSSLServerConnectionCreator
from twisted.internet.ssl import CertificateOptions, TLSVersion
from twisted.logger import Logger
from twisted.protocols.tls import TLSMemoryBIOFactory
from zope.interface import implementer

from iwf.admin.backend import Backend
from iwf.admin.connections import HttpConnections
from iwf.admin.routes import Api
from iwf.base.timing import Scheduler, spawn
from iwf.config.admin import AdminTls
from iwf.config.texts import as_ip

_UNUSABLE = (ValueError, TypeError, SSL.Error, crypto.Error)

_log = Logger()


@implementer(IOpenSSLServerConnectionCreator)
class _Certificate:
    """The API's certificate. It is read again after each reload, so a renewal needs no restart."""

    def __init__(self, tls: AdminTls) -> None:
        self._tls = tls
        self._chain = tls.chain()
        self._context = self._read(self._chain)

    def renew(self) -> bool:
        """Whether the file holds another chain now."""
        earlier, chain = self._chain, self._tls.chain()
        self._context, self._chain = self._read(chain), chain
        return chain != earlier

    def serverConnectionForTLS(self, tlsProtocol: object) -> SSL.Connection:
        return SSL.Connection(self._context)

    def _read(self, chain: Sequence[x509.Certificate]) -> SSL.Context:
        own, *issuers = map(crypto.X509.from_cryptography, chain)
        key: Any = self._tls.private_key()
        options = CertificateOptions(
            privateKey=crypto.PKey.from_cryptography_key(key),
            certificate=own,
            extraCertChain=issuers,
            raiseMinimumTo=TLSVersion.TLSv1_2,
            # Browsers offer ALPN, and Twisted fails the handshake if it has nothing to choose.
            acceptableProtocols=[b"http/1.1"],
        )
        context: SSL.Context = options.getContext()
        return context


class AdminServer:
    def __init__(self, backend: Backend, reactor: Any) -> None:
        self._reactor = reactor
        self._backend = backend
        self._scheduler = Scheduler(reactor)
        self.api = Api(backend, reactor, self._scheduler)
        self._connections = HttpConnections(lambda request: spawn(self.api.serve(request)), self._scheduler)
        self._port: Any = None
        self._certificate: _Certificate | None = None

    @property
    def port(self) -> int:
        return int(self._port.getHost().port)

    def start(self) -> None:
        """Raises `CannotListenError`."""
        config = self._backend.config.admin
        assert config
        host, port = config.listen.host, config.listen.port
        factory: Any = self._connections
        if config.tls:
            try:
                self._certificate = _Certificate(config.tls)
            except _UNUSABLE as error:
                raise CannotListenError(host, port, f"admin.tls is of no use: {error}") from error  # type: ignore[no-untyped-call]
            factory = TLSMemoryBIOFactory(self._certificate, False, factory, clock=self._reactor)
            factory.noisy = False
        elif not getattr(as_ip(host), "is_loopback", False):
            _log.warn("The API listens beyond loopback without admin.tls, so its tokens travel in the clear")
        self._port = self._reactor.listenTCP(port, factory, interface=host)

    def renew_certificate(self) -> bool:
        """Whether there is a new one. Raises `ValueError`, and keeps the old, if its files are of no use."""
        try:
            return self._certificate is not None and self._certificate.renew()
        except _UNUSABLE as error:
            raise ValueError(str(error)) from error

    async def stop(self) -> None:
        self._connections.abort_all()
        self._scheduler.stop()
        if self._port:
            await maybeDeferred(self._port.stopListening)
