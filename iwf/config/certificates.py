"""What the files of SIP over TLS hold, which may change while their names do not."""

from collections.abc import Iterator, Mapping
from typing import Self

from attrs import field, frozen
from cryptography.x509 import Certificate

from iwf.config.schema import Config
from iwf.sip.tls import Identity, read_certificates, read_key


@frozen
class SipCertificates:
    """Our own chain with its key, and the authorities of each peer that has `tls`."""

    chain: list[Certificate] = field(factory=list)
    identity: Identity | None = None
    authorities: Mapping[str, list[Certificate]] = field(factory=dict)

    @classmethod
    def read(cls, config: Config) -> Self:
        """Raises `UnusableFile`."""
        own = config.sip.tls
        chain = read_certificates(own.certificate) if own else []
        authorities = {
            name: read_certificates(peer.tls.ca) for name, peer in config.peers.items() if peer.tls
        }
        return cls(chain, Identity(chain, read_key(own.key)) if own else None, authorities)

    def renewed_since(self, earlier: "SipCertificates") -> Iterator[str]:
        """The keys whose files hold something else now."""
        if self.chain != earlier.chain:
            yield "sip.tls.certificate"
        for name, authorities in self.authorities.items():
            if earlier.authorities.get(name, authorities) != authorities:
                yield f"peers.{name}.tls.ca"
