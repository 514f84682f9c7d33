"""The ports and the SDP of one SIP leg."""

from collections.abc import Callable, Sequence
from functools import partial
from ipaddress import ip_address

from attrs import field, frozen

from iwf.base.timing import Scheduler
from iwf.calls.legs import ImplicitRequest, PreemptionRequest
from iwf.codecs.frames import AcceptedCoding, Coding
from iwf.config.schema import MediaConfig
from iwf.media.formats import Codec
from iwf.media.negotiation import DISCARD, Negotiation
from iwf.media.ports import NoPorts, PortPool
from iwf.model.floor import FloorMessage
from iwf.peers.channel import LegChannel
from iwf.peers.observers import LegName, LegObservers
from iwf.peers.peer import Peer, Peers
from iwf.sip import Part


@frozen
class MediaPlane:
    """What all legs share."""

    settings: MediaConfig
    pool: PortPool
    codecs: tuple[Codec, ...]
    peers: Peers
    scheduler: Scheduler
    cname: str
    preempt: Callable[[PreemptionRequest], bool]
    ran_out: Callable[[str | None, NoPorts], None]
    """Is told the group, if any, of a leg for which no ports were left."""
    last_answers: dict[str, AcceptedCoding] = field(factory=dict)
    """By peer: the format that it last chose from our offer."""
    observers: LegObservers = field(factory=LegObservers)

    def likely_format(self, peer: Peer) -> AcceptedCoding:
        return self.last_answers.get(peer.name) or AcceptedCoding(Coding(self.codecs[0]))

    def is_off_limits(self, peer: Peer, host: str) -> bool:
        """A peer may name a media gateway that we know nothing of, but may not aim us at another's call."""
        if peer.trusts(host):
            return False
        own, theirs = ip_address(self.settings.address), ip_address(host)
        is_ours = not own.is_loopback and (theirs == own or theirs.is_loopback)
        return is_ours or any(other.trusts(host) for other in self.peers.values())


class LegMedia:
    """One leg's ports and SDP. Until `unpark` it has no ports or `channel`, and its SDP is inactive.

    Each method that reads SDP raises `NotAcceptable`, and then changes nothing.
    """

    def __init__(self, plane: MediaPlane, peer: Peer, floor_priority: int) -> None:
        self.channel: LegChannel | None = None
        self._negotiation = Negotiation(
            plane.settings.address, DISCARD, DISCARD, plane.codecs, partial(plane.is_off_limits, peer)
        )
        self._priority = floor_priority
        self._plane = plane
        self._peer = peer
        self._name: LegName | None = None

    @property
    def is_agreed(self) -> bool:
        return self._negotiation.agreed is not None

    def identify(self, name: LegName) -> None:
        """Say whose leg this is, for those who watch."""
        self._name = name
        for observer in self._plane.observers.legs:
            observer(name)

    def unpark(self, preemption: PreemptionRequest | None) -> None:
        """The next offer or answer has real ports. Raises `NoPorts`."""
        if self.channel is None:
            plane = self._plane
            ports = plane.pool.allocate(partial(plane.preempt, preemption) if preemption else None)
            omit = self._peer.config.dialect.omit_floor_fields
            self.channel = LegChannel(
                ports, plane.scheduler, plane.settings, self._peer.trusts, plane.cname, omit
            )
            self.channel.observer = self._show
            plane.observers.rtp.opened(self.channel.counters)
            self._negotiation.move(ports.rtp.port, ports.floor.port)

    def check(self, offer: Sequence[Part]) -> None:
        self._negotiation.check(offer)

    def offer(self, implicit_request: bool = False) -> Part:
        return self._negotiation.offer(
            implicit_request=implicit_request, priority=0 if self.is_agreed else self._priority
        )

    def accept(self, answer: Sequence[Part], asked: bool = False) -> ImplicitRequest:
        """`asked` says that our offer had an implicit floor request."""
        is_first = not self.is_agreed
        self._negotiation.accept(answer)
        request = self._use(asked)
        if is_first and self.channel:
            self._plane.last_answers[self._peer.name] = self.channel.wanted()
        return request

    def answer(
        self, offer: Sequence[Part], *, focus: bool, takes_request: bool
    ) -> tuple[Part, ImplicitRequest]:
        highest = self._priority if focus else 255
        answer = self._negotiation.answer(offer, takes_request=takes_request, priority=highest)
        request = self._use(takes_request)
        # In an offer, `mc_granted` only says that a grant could be taken.
        return answer, ImplicitRequest.ACCEPTED if request is ImplicitRequest.GRANTED else request

    def close(self) -> None:
        if self.channel:
            self.channel.close()
            self._plane.observers.rtp.closed(self.channel.counters)

    def _show(self, message: FloorMessage, sent: bool) -> None:
        if self._name:
            for observer in self._plane.observers.floor:
                observer(self._name, message, sent)

    def _use(self, counts: bool) -> ImplicitRequest:
        agreed = self._negotiation.agreed
        assert agreed is not None
        if self.channel:
            self.channel.use(agreed)
        if not counts or not agreed.floor or not agreed.floor_parameters.implicit_request:
            return ImplicitRequest.NONE
        return ImplicitRequest.GRANTED if agreed.floor_parameters.granted else ImplicitRequest.ACCEPTED
