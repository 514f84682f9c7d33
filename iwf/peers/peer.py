"""The MCPTT systems: who may speak for each, and how requests are addressed to it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from ipaddress import IPv6Address, ip_address

from attrs import frozen
from twisted.logger import Logger

from iwf.base.caches import memoised
from iwf.base.timing import Scheduler
from iwf.config.schema import Config
from iwf.config.signalling import PeerConfig, SipConfig
from iwf.directory import Directory
from iwf.mcx.headers import accept_contact, icsi
from iwf.mcx.info import Info, ValueKind
from iwf.model.identity import McService
from iwf.model.signals import Signal
from iwf.peers.bodies import signal_of
from iwf.peers.guard import note_refusal
from iwf.peers.request import sender_by_headers
from iwf.sip import Destination, Endpoint, Header, Hop, IncomingRequest, Part, Trunk
from iwf.sip.locator import Locator, as_literal
from iwf.sip.tls import Expectation, read_certificates
from iwf.sip.trunk import Health

RETURN_INTERVAL = 5.0
"""Between two reports that a peer is back. Each sets off requests, whose fate may set off the next."""


@frozen
class HopState:
    """One next hop's health. `up` is None until it has answered or failed to."""

    address: str
    up: bool | None = None
    reason: str | None = None


class Reachability:
    """Logs each change, and calls `returned` when a peer that no hop led to answers again."""

    _log = Logger(namespace="iwf.peers")

    def __init__(
        self, peer: str, trunk: Trunk, locator: Locator, scheduler: Scheduler, returned: Callable[[], None]
    ) -> None:
        self._peer = peer
        self._trunk = trunk
        self._locator = locator
        self._scheduler = scheduler
        self._returned = returned
        self._was_lost = False
        self._last_return = -math.inf
        self._report = scheduler.timer(self._report_return)
        trunk.health.observers.append(self._changed)

    @property
    def states(self) -> list[HopState]:
        """One for each address, or for a name that has none."""
        states = []
        for hop in self._trunk:
            addresses = self._locator.addresses(hop)
            for remote in addresses:
                address = self._trunk.health.of(remote)
                states.append(HopState(str(remote), address.up, address.reason))
            if not addresses and self._locator.is_new(hop):
                states.append(HopState(str(hop)))
            elif not addresses:
                states.append(HopState(str(hop), False, f"{hop.host} has no address"))
        return list(dict.fromkeys(states))

    @property
    def reachable(self) -> bool | None:
        verdicts = [state.up for state in self.states if state.up is not None]
        return any(verdicts) if verdicts else None

    def _changed(self, remote: Hop, before: bool | None) -> None:
        if not any(remote in self._locator.addresses(hop) for hop in self._trunk):
            return
        address, peer, hop = self._trunk.health.of(remote), self._peer, str(remote)
        if not address.up:
            self._log.warn("Next hop {hop} of {peer} is down: {why}", hop=hop, peer=peer, why=address.reason)
        elif before is False:
            self._log.info("Next hop {hop} of {peer} is up again", hop=hop, peer=peer)
        was_lost, self._was_lost = self._was_lost, not self.reachable
        if was_lost and not self._was_lost and not self._report.running:
            self._report.start(
                min(self._last_return + RETURN_INTERVAL - self._scheduler.now(), RETURN_INTERVAL)
            )

    def _report_return(self) -> None:
        self._last_return = self._scheduler.now()
        self._returned()


Addressing = tuple[Destination, list[Header]]


class Peer:
    """One MCPTT system. `returned` is told its name when it can be reached again."""

    def __init__(
        self,
        name: str,
        config: PeerConfig,
        own: SipConfig,
        endpoint: Endpoint,
        returned: Callable[[str], None],
    ) -> None:
        self.name = name
        self.config = config
        self._own = own
        self._locator = endpoint.locator
        scheduler = endpoint.stack.scheduler
        self.hops = Trunk(
            tuple(address.hop for address in config.next_hop),
            self,
            Health(scheduler),
            _expectation(config),
            mutual=bool(config.tls and config.tls.mutual),
            from_anywhere=config.trust is None,
        )
        self._literal_hops = {as_literal(hop.host) for hop in self.hops}
        self._is_listed = memoised(self._is_in_trusted_network)
        self._reach = Reachability(name, self.hops, endpoint.locator, scheduler, lambda: returned(name))
        endpoint.add_trunk(self.hops)

    @property
    def as_client(self) -> bool:
        return self.config.mode == "client"

    @property
    def bare_values(self) -> tuple[ValueKind, ...]:
        return self.config.dialect.bare_values

    @property
    def hop_states(self) -> list[HopState]:
        return self._reach.states

    @property
    def reachable(self) -> bool | None:
        """Whether any next hop is up. None until one has answered or has failed to."""
        return self._reach.reachable

    @property
    def reason(self) -> str | None:
        """Why it cannot be reached."""
        return (
            None if self.reachable else "; ".join(filter(None, (s.reason for s in self.hop_states))) or None
        )

    def trusts(self, host: str) -> bool:
        """By its address alone, as media is judged. SIP may have to show a certificate too, or instead."""
        return self._is_next_hop(host) if self.config.trust is None else self._is_listed(host)

    admits = trusts

    def may_send_to(self, host: str) -> bool:
        return self.trusts(host) or self._is_next_hop(host)

    def to_controller(self, user: str, service: McService, *, both_tags: bool) -> Addressing:
        """For one of our users: as its participating function or, in client mode, as its client."""
        headers = accept_contact(service, both=both_tags)
        if self.as_client:
            headers += [("P-Preferred-Service", icsi(service)), ("P-Preferred-Identity", f"<{user}>")]
            return self._destination(self.config.participating, user), headers
        return self._destination(self.config.controlling, user), headers + _asserted(
            self._own.participating, service
        )

    def to_participating(self, service: McService) -> Addressing:
        """As a controlling function (TS 24.379 6.3.3.1.2 and 6.3.3.1.11)."""
        headers = accept_contact(service, both=True) + _asserted(self._own.controlling, service)
        return self._destination(self.config.participating, self._own.controlling), headers

    def to_owner(self, service: McService) -> Addressing:
        """Affiliation is between servers, whatever the mode."""
        destination = self._destination(self.config.controlling, self._own.participating)
        return destination, _asserted(self._own.participating, service)

    def _is_in_trusted_network(self, host: str) -> bool:
        address = ip_address(_plain(host))
        return any(address in network for network in self.config.trust or ())

    def _is_next_hop(self, host: str) -> bool:
        if host in self._literal_hops:
            return True
        host = _plain(host)
        return any(remote.host == host for hop in self.hops for remote in self._locator.addresses(hop))

    def _destination(self, function: str, sender: str) -> Destination:
        return Destination(uri=function, to=function, from_=sender, hops=self.hops)


def _expectation(config: PeerConfig) -> Expectation | None:
    """RFC 5922 7.3: the name that we set out from counts, and never one that DNS gave."""
    if config.tls is None:
        return None
    hosts = (as_literal(hop.host) or hop.host.removesuffix(".") for hop in config.next_hop)
    return Expectation(read_certificates(config.tls.ca), config.tls.names or dict.fromkeys(hosts))


def _asserted(identity: str, service: McService) -> list[Header]:
    return [("P-Asserted-Service", icsi(service)), ("P-Asserted-Identity", f"<{identity}>")]


def _plain(host: str) -> str:
    """A socket bound to `::` shows an IPv4 sender in IPv6 form."""
    return str(IPv6Address(host).ipv4_mapped or host) if host.startswith("::ffff:") else host


class Peers(Mapping[str, Peer]):
    def __init__(
        self, config: Config, directory: Directory, endpoint: Endpoint, returned: Callable[[str], None]
    ) -> None:
        self.alarm_observers: list[Callable[[Signal, str, str | None], None]] = []
        """Each is told of what may be a call for help, and why it was refused before any procedure saw it."""
        self._directory = directory
        self._peers = {
            name: Peer(name, peer, config.sip, endpoint, returned) for name, peer in config.peers.items()
        }
        endpoint.malformed = self._malformed

    def __getitem__(self, name: str) -> Peer:
        return self._peers[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._peers)

    def __len__(self) -> int:
        return len(self._peers)

    def record_refusal(self, signal: Signal, reason: str, source: str | None = None) -> None:
        """`source` is the peer that sent it, for a signal whose IDs have not been checked."""
        for observer in self.alarm_observers:
            observer(signal, reason, source)

    def source_of(self, signal: Signal, incoming: IncomingRequest) -> str:
        """The name of the peer that sent this, whoever the signal claims to be from."""
        named = self.speaking_for(signal.group or "", incoming) or self.speaking_for(signal.sender, incoming)
        return named.name if named else next((peer.name for peer in self.behind(incoming)), "unknown")

    def unreadable(
        self, incoming: IncomingRequest, seen: Info, reason: str, parts: Sequence[Part] = ()
    ) -> None:
        """List a request that may be a call for help, with what could be `seen` of it."""
        request = incoming.request
        group = self._directory.group(seen.request_uri or request.uri)
        if seen.calling_group and not (group and group.peer is None):
            group = self._directory.group(seen.calling_group)
        sender = seen.calling_user or sender_by_headers(request)
        signal = signal_of(seen, list(parts), sender, group.id if group else None)
        self.record_refusal(signal, reason, self.source_of(signal, incoming))

    def _malformed(self, incoming: IncomingRequest, problem: str) -> None:
        note_refusal(incoming.request, problem, partial(self.unreadable, incoming))

    def home_of(self, identity: str) -> Peer | None:
        return self._peers.get(self._directory.peer_of(identity) or "")

    def at(self, host: str) -> list[Peer]:
        """By address alone, which is good for naming traffic and not for trusting it."""
        return [peer for peer in self._peers.values() if peer.trusts(host)]

    def behind(self, incoming: IncomingRequest) -> list[Peer]:
        """Several peers may sit behind one proxy."""
        return [peer for peer in self._peers.values() if peer.hops in incoming.trunks]

    def speaking_for(self, identity: str, incoming: IncomingRequest) -> Peer | None:
        """The peer whose domain the ID is in, if the request's source may speak for that peer."""
        peer = self.home_of(identity)
        return peer if peer and peer.hops in incoming.trunks else None
