"""Checks on the keys and the files of SIP over TLS."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TypeVar

from iwf.config.faults import FileLocation
from iwf.config.signalling import PeerConfig, SipConfig
from iwf.sip.tls import Identity, UnusableFile, read_certificates, read_key

NOTICE = timedelta(days=30)

T = TypeVar("T")


def check_own_tls(sip: SipConfig, place: FileLocation) -> None:
    listens = any(address.transport == "tls" for address in sip.listen)
    here = place["tls"]
    if sip.tls is None:
        if listens:
            place["listen"].fault("a tls:// address needs sip.tls, with our certificate and key")
        return
    if not listens and place["listen"].sound:
        here.fault("has no use without a tls:// address in sip.listen")
    if here.sound:
        chain = _read(read_certificates, sip.tls.certificate, here["certificate"])
        if (key := _read(read_key, sip.tls.key, here["key"])) and chain:
            _read(lambda _: Identity(chain, key), sip.tls.key, here["key"])


def check_peer_tls(peer: PeerConfig, place: FileLocation) -> None:
    secure = [hop.transport == "tls" for hop in peer.next_hop]
    if any(secure) and not all(secure):
        place["next_hop"].fault("mixes tls:// with other transports, so a failover would drop the protection")
    elif any(secure) and peer.tls is None:
        place["next_hop"].fault("a tls:// address needs tls.ca, the authority of this peer's certificate")
    elif secure and not any(secure):
        if peer.tls:
            place["tls"].fault("has no use unless next_hop is tls://")
        for key in ("participating", "controlling"):
            if (getattr(peer, key) or "").startswith("sips:"):
                place[key].fault("a sips: identity needs a tls:// next_hop")
    if peer.tls and place["tls"].sound:
        _read(read_certificates, peer.tls.ca, place["tls"]["ca"])


def certificate_warnings(sip: SipConfig, now: float) -> Iterator[str]:
    """Not faults, because a service that would not start could not serve its other peers either."""
    if sip.tls is None:
        return
    today = datetime.fromtimestamp(now, UTC)
    for certificate in read_certificates(sip.tls.certificate):
        first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
        if today < first:
            yield f"sip.tls.certificate is not valid before {first:%Y-%m-%d}; peers will refuse it"
        elif today > last:
            yield f"sip.tls.certificate expired on {last:%Y-%m-%d}; peers will refuse it"
        elif today + NOTICE > last:
            yield f"sip.tls.certificate expires on {last:%Y-%m-%d}"


def _read(read: Callable[[Path], T], file: Path, place: FileLocation) -> T | None:
    try:
        return read(file)
    except UnusableFile as error:
        # A key that was pasted in the place of its file's name must not be printed.
        place.fault(f"the file {error}")
        return None
