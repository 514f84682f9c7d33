"""Our certificate, and the judging of other people's (RFC 5922).

One listener serves peers that each have their own authorities. So the handshake only proves that the far end
has the key of its certificate, and the certificate is then judged for each peer before any SIP is exchanged.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from OpenSSL import SSL, crypto
from twisted.internet.interfaces import IOpenSSLClientConnectionCreator, IOpenSSLServerConnectionCreator
from zope.interface import implementer

from iwf.sip.addresses import Uri
from iwf.sip.syntax import Malformed

LARGEST_FILE = 4 * 1024 * 1024

_CIPHERS = b"ECDHE+AESGCM:ECDHE+CHACHA20:@SECLEVEL=2"
# OpenSSL's X509_V_ERR_EE_KEY_TOO_SMALL, _CA_KEY_TOO_SMALL and _CA_MD_TOO_WEAK, which only a handshake finds.
_TOO_WEAK = (66, 67, 68)
_PURPOSES = {
    x509.ObjectIdentifier("1.3.6.1.5.5.7.3.20"),  # RFC 5924: id-kp-sipDomain
    ExtendedKeyUsageOID.SERVER_AUTH,
    ExtendedKeyUsageOID.CLIENT_AUTH,
    ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE,
}


class UnusableFile(ValueError):
    """A PEM file that cannot be used.

    The message continues a sentence that starts with the file's name, and holds nothing of its content.
    """


def read_certificates(file: Path) -> list[x509.Certificate]:
    data = _read(file)
    try:
        return x509.load_pem_x509_certificates(data)
    except (ValueError, x509.InvalidVersion):
        raise UnusableFile("holds no readable certificate; it must be PEM (BEGIN CERTIFICATE)") from None


def read_key(file: Path) -> Any:
    data = _read(file)
    try:
        return load_pem_private_key(data, None)
    except TypeError:
        raise UnusableFile("is locked with a passphrase; remove it, and restrict the file's mode") from None
    except (ValueError, UnsupportedAlgorithm):
        raise UnusableFile("holds no readable private key; it must be PEM (BEGIN PRIVATE KEY)") from None


def _read(file: Path) -> bytes:
    try:
        if file.exists() and not file.is_file():
            raise UnusableFile("is not a file")
        with file.open("rb") as stream:
            return stream.read(LARGEST_FILE)
    except OSError as error:
        raise UnusableFile(f"cannot be read: {error.strerror}") from None


def names_in(certificate: x509.Certificate) -> set[str]:
    """RFC 5922 7.1, and IP addresses. By 7.2, a wildcard is only text."""
    try:
        others = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        common = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
        return {str(name.value).lower() for name in common}
    domains = set(filter(None, map(_sip_domain, others.get_values_for_type(x509.UniformResourceIdentifier))))
    names = domains or {name.lower() for name in others.get_values_for_type(x509.DNSName)}
    return names | set(map(str, others.get_values_for_type(x509.IPAddress)))


def _sip_domain(text: str) -> str | None:
    try:
        uri = Uri.parse(text)
    except Malformed:
        return None
    return uri.host if uri.scheme == "sip" and uri.user is None else None


def _is_for_sip(certificate: x509.Certificate) -> bool:
    """RFC 5924 5."""
    try:
        purposes = certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    except x509.ExtensionNotFound:
        return True
    return not _PURPOSES.isdisjoint(purposes)


class Expectation:
    """What one peer's certificate must be: from one of `authorities`, and for one of `names`."""

    def __init__(self, authorities: Sequence[x509.Certificate], names: Iterable[str]) -> None:
        self.authorities = authorities
        self.names = tuple(names)
        self._store = crypto.X509Store()
        # So that an intermediate authority can be trusted without all else that its root has signed.
        self._store.set_flags(crypto.X509StoreFlags.PARTIAL_CHAIN)
        for authority in authorities:
            self._store.add_cert(crypto.X509.from_cryptography(authority))

    def objection(self, chain: Sequence[crypto.X509]) -> str | None:
        """`chain` starts with the far end's own certificate."""
        if not chain:
            return "it showed no certificate"
        try:
            certificate = chain[0].to_cryptography()
            names, is_for_sip = names_in(certificate), _is_for_sip(certificate)
        except (ValueError, x509.InvalidVersion, x509.DuplicateExtension, x509.UnsupportedGeneralNameType):
            return "its certificate cannot be read"
        if names.isdisjoint(self.names):
            return f"its certificate is for {ascii(sorted(names))[:200]}, not {' or '.join(self.names)}"
        try:
            crypto.X509StoreContext(self._store, chain[0], chain[1:]).verify_certificate()
        except crypto.X509StoreContextError as error:
            return f"its certificate is not trusted: {error}"
        return None if is_for_sip else "its certificate is for another purpose"


class Identity:
    """Our certificate, with any intermediate ones after it. Raises `UnusableFile` about the key."""

    def __init__(self, chain: Sequence[x509.Certificate], key: Any) -> None:
        if key.public_key() != chain[0].public_key():
            raise UnusableFile("is not the key of the first certificate")
        self.context = context = SSL.Context(SSL.TLS_METHOD)
        context.set_min_proto_version(SSL.TLS1_2_VERSION)
        context.set_cipher_list(_CIPHERS)
        # A resumed session brings no chain to judge, and a renegotiated one could bring another.
        context.set_options(SSL.OP_NO_TICKET | SSL.OP_NO_RENEGOTIATION | SSL.OP_NO_COMPRESSION)
        context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
        context.set_session_id(b"sip")
        context.set_verify(SSL.VERIFY_PEER, lambda _, certificate, error, depth, ok: error not in _TOO_WEAK)
        try:
            context.use_certificate(crypto.X509.from_cryptography(chain[0]))
            context.use_privatekey(crypto.PKey.from_cryptography_key(key))
            for intermediate in chain[1:]:
                context.add_extra_chain_cert(crypto.X509.from_cryptography(intermediate))
        except (SSL.Error, TypeError):
            raise UnusableFile("is too weak, or its certificate is; use P-256, or RSA of 2048 bits") from None

    def learn(self, expectation: Expectation) -> None:
        """With the authorities at hand, the handshake can weigh every signature in a chain."""
        store = self.context.get_cert_store()
        assert store is not None
        for authority in expectation.authorities:
            store.add_cert(crypto.X509.from_cryptography(authority))


@implementer(IOpenSSLClientConnectionCreator, IOpenSSLServerConnectionCreator)
class Handshake:
    def __init__(self, identity: Identity, server_name: str | None) -> None:
        self._context = identity.context
        self._server_name = server_name

    def serverConnectionForTLS(self, tlsProtocol: object) -> SSL.Connection:
        return SSL.Connection(self._context)

    def clientConnectionForTLS(self, tlsProtocol: object) -> SSL.Connection:
        connection = SSL.Connection(self._context)
        if self._server_name:
            connection.set_tlsext_host_name(self._server_name.encode())
        return connection


def chain_of(connection: SSL.Connection) -> list[crypto.X509]:
    """OpenSSL leaves a client's own certificate out of its chain. A repeat does no harm."""
    own = connection.get_peer_certificate()
    return [own, *(connection.get_peer_cert_chain() or ())] if own else []
