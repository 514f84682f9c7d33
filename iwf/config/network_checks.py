"""Checks on addresses, ports, timers, and the keys and files of SIP over TLS."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TypeVar

import attrs

from iwf.config.admin import check_admin
from iwf.config.faults import FileLocation
from iwf.config.protection import check_protection
from iwf.config.schema import Config, Timers, check_limits
from iwf.config.signalling import PeerConfig, SipConfig
from iwf.config.texts import as_ip, is_host
from iwf.sip.tls import Identity, UnusableFile, read_certificates, read_key

_PORTS_A_LEG = 4
_SHORTEST_SESSION = 90  # RFC 4028 section 4
_LONGEST_TIMER = 366 * 86400


def check_network(config: Config, place: FileLocation) -> None:
    _check_sip(config.sip, place["sip"])
    check_own_tls(config.sip, place["sip"])
    check_limits(config.limits, place["limits"])
    _check_media_ports(config.media.ports, place["media"]["ports"])
    _check_timers(config.timers, place["timers"])
    if config.admin:
        check_admin(config.admin, place["admin"])
    transports = {address.transport for address in config.sip.listen}
    if not transports or not place["sip"]["listen"].sound:
        transports = {"udp", "tcp", "tls"}
    for name, peer in config.peers.items():
        _check_next_hops(peer, place["peers"][name]["next_hop"], frozenset(transports))
        check_peer_tls(peer, place["peers"][name])
        check_protection(peer.protection, place["peers"][name]["protection"])
        if peer.probe_interval and not 1 <= peer.probe_interval <= _LONGEST_TIMER:
            place["peers"][name]["probe_interval"].fault(
                "must be from 1 second to a year, or 0 for no probes"
            )


def _check_sip(sip: SipConfig, place: FileLocation) -> None:
    if not sip.listen and place["listen"].sound:
        place["listen"].fault("needs at least one address, like udp://127.0.0.1:5060")
    seen = set()
    for index, listen in enumerate(sip.listen):
        here = place["listen"][index]
        address = as_ip(listen.host)
        if address is None:
            here.fault(f"the host in {here.shown} must be an IP address; a name belongs in sip.advertise")
        elif address.is_unspecified and sip.advertise is None and place["advertise"].sound:
            here.fault(f"{here.shown} is a wildcard; set sip.advertise to the host at which peers reach us")
        if listen.port and listen in seen:
            here.fault(f"{here.shown} is listed twice")
        seen.add(listen)


def _check_media_ports(ports: range, place: FileLocation) -> None:
    if ports.start < 1 or ports.stop > 65536:
        place.fault(f"{place.shown} must lie within 1-65535")
    elif ports.stop - (ports.start + ports.start % 2) < _PORTS_A_LEG:
        place.fault(f"{place.shown} is too small; each call leg takes {_PORTS_A_LEG} ports, from an even one")


def _check_timers(timers: Timers, place: FileLocation) -> None:
    for name, seconds in attrs.asdict(timers, filter=lambda _, value: value is not None).items():
        if isinstance(seconds, int | float) and not 0 < seconds <= _LONGEST_TIMER:
            place[name].reject(f"{place[name].shown} must be more than 0 seconds, and at most a year")
    if timers.session_expires < _SHORTEST_SESSION:
        place["session_expires"].fault(f"must be at least {_SHORTEST_SESSION} seconds (RFC 4028)")


def _check_next_hops(peer: PeerConfig, place: FileLocation, transports: frozenset[str]) -> None:
    if not peer.next_hop and place.sound:
        place.fault("needs at least one address, like udp://192.0.2.7:5060")
    for index, hop in enumerate(peer.next_hop):
        here = place[index]
        if hop.port == 0 or not is_host(hop.host):
            here.fault(f"{here.shown} cannot be sent to; give the peer's own host and port")
        if hop.transport not in transports:
            here.fault(f"{here.shown} uses a transport that we do not listen on; add it to sip.listen")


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
