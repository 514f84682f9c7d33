"""Checks on addresses, ports and timers."""

import attrs

from iwf.config.admin import check_admin
from iwf.config.faults import FileLocation
from iwf.config.limits import check_limits
from iwf.config.schema import Config, Timers
from iwf.config.signalling import PeerConfig, SipConfig
from iwf.config.texts import as_ip, is_host
from iwf.config.tls_checks import check_own_tls, check_peer_tls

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
