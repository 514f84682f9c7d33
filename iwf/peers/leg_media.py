"""The ports and the SDP of one SIP leg."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from ipaddress import ip_address

from attrs import field, frozen
from twisted.logger import Logger

from iwf.base.timing import Scheduler, spawn
from iwf.calls.legs import ImplicitRequest, PreemptionRequest
from iwf.config.schema import MediaConfig
from iwf.media.formats import Codec
from iwf.media.negotiation import DISCARD, Agreement, Negotiation, NotAcceptable
from iwf.media.ports import NoPorts, PortPool
from iwf.model.floor import FloorMessage
from iwf.peers.call_keys import CallKeys, KeyedCall
from iwf.peers.channel import LegChannel
from iwf.peers.media_keys import MediaKeys
from iwf.peers.observers import LegName, LegObservers
from iwf.peers.peer import Peer, Peers
from iwf.security.keys import Key
from iwf.security.srtp import CallKey, GroupKeys, StreamKeys
from iwf.sip import Hop, Part

_log = Logger()


@frozen
class MediaPlane:
    """What all legs share."""

    settings: MediaConfig
    pool: PortPool
    codecs: tuple[Codec, ...]
    peers: Peers
    scheduler: Scheduler
    totals: Counter[str]
    preempt: Callable[[PreemptionRequest], bool]
    ran_out: Callable[[str | None, NoPorts], None]
    """Is told the group, if any, of a leg for which no ports were left."""
    keys: MediaKeys
    call_keys: CallKeys
    octet_aligned: dict[str, bool] = field(factory=dict)
    """By peer, if it has ever sent AMR-WB in another packing than its SDP says: the one that it sent."""
    observers: LegObservers = field(factory=LegObservers)

    def note_packing(self, peer: Peer, octet_aligned: bool) -> None:
        if self.octet_aligned.get(peer.name) != octet_aligned:
            self.octet_aligned[peer.name] = octet_aligned
            _log.warn(
                "The peer {peer} sends {packing} AMR-WB, which its SDP does not say",
                peer=peer.name,
                packing="octet-aligned" if octet_aligned else "bandwidth-efficient",
            )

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

    def __init__(
        self, plane: MediaPlane, peer: Peer, floor_priority: int, group: str | None, codec: str | None
    ) -> None:
        self.channel: LegChannel | None = None
        self._negotiation = Negotiation(
            plane.settings.address,
            DISCARD,
            DISCARD,
            plane.codecs,
            partial(plane.is_off_limits, peer),
            preferred=peer.config.preferred_codecs,
            of_group=Codec(codec) if codec else None,
            floor_ssrc=peer.config.dialect.floor_ssrc,
            addresses_of=peer.locator.known,
        )
        self._priority = floor_priority
        self._plane = plane
        self._peer = peer
        self._name: LegName | None = None
        self._is_closed = False
        self._group = group
        self._call_key: CallKey | None = None

    @property
    def is_agreed(self) -> bool:
        return self._negotiation.agreed is not None

    def identify(self, name: LegName) -> None:
        """Say whose leg this is, for those who watch."""
        self._name = name
        for observer in self._plane.observers.legs:
            observer(name)

    def use_call_key(self, key: Key, *, is_caller: bool) -> None:
        """Protect a private call's speech with its PCK. Call it before the SDP that is to say so."""
        self._call_key = CallKey(key, is_caller)
        self._protect()

    def use_mikey(self, keyed: KeyedCall, *, is_caller: bool) -> None:
        """The same with the MIKEY message that brought the key, or that our next SDP is to take."""
        self._negotiation.use_mikey(keyed.message, send=keyed.is_ours)
        self.use_call_key(keyed.key, is_caller=is_caller)

    def unpark(self, preemption: PreemptionRequest | None) -> None:
        """The next offer or answer has real ports. Raises `NoPorts`."""
        if self.channel is None:
            plane = self._plane
            ports = plane.pool.allocate(partial(plane.preempt, preemption) if preemption else None)
            omit = self._peer.config.dialect.omit_floor_fields
            self.channel = LegChannel(
                ports, plane.scheduler, plane.settings.dscp, plane.totals, self._peer.trusted, omit
            )
            plane.keys.followers[self._protect] = None
            self._protect()
            self.channel.observer = self._show
            self.channel.stream.on_repacked = partial(plane.note_packing, self._peer)
            self._negotiation.move(ports.rtp.port, ports.floor.port)

    def check(self, offer: Sequence[Part]) -> None:
        self._negotiating().check(offer)

    def offer(self, implicit_request: bool = False) -> Part:
        return self._negotiating().offer(
            implicit_request=implicit_request, priority=0 if self.is_agreed else self._priority
        )

    def accept(self, answer: Sequence[Part], asked: bool = False) -> ImplicitRequest:
        """`asked` says that our offer had an implicit floor request."""
        self._negotiating().accept(answer)
        return self._use(asked)

    def answer(
        self, offer: Sequence[Part], *, focus: bool, takes_request: bool
    ) -> tuple[Part, ImplicitRequest]:
        highest = self._priority if focus else 255
        answer = self._negotiating().answer(offer, takes_request=takes_request, priority=highest)
        request = self._use(takes_request)
        # In an offer, `mc_granted` only says that a grant could be taken.
        return answer, ImplicitRequest.ACCEPTED if request is ImplicitRequest.GRANTED else request

    def follow_peer(self) -> None:
        if self.channel:
            self.channel.omit = self._peer.config.dialect.omit_floor_fields
            self._apply()

    def close(self) -> None:
        self._is_closed = True
        if self.channel:
            self._plane.keys.followers.pop(self._protect, None)
            self.channel.close()

    def _negotiating(self) -> Negotiation:
        self._negotiation.protected = self._speech_keys() is not None
        return self._negotiation

    def _speech_keys(self) -> GroupKeys | CallKey | None:
        return self._plane.keys.of_group(self._group) if self._group else self._call_key

    def _protect(self) -> None:
        if self.channel:
            keys = self._plane.keys
            self.channel.protect(StreamKeys(self._speech_keys(), *keys.of_peer(self._peer)), keys.indices)

    def _show(self, message: FloorMessage, sent: bool) -> None:
        if self._name:
            for observer in self._plane.observers.floor:
                observer(self._name, message, sent)

    def _apply(self) -> None:
        if self.channel and (agreed := self._negotiation.agreed) and not self._is_closed:
            self.channel.use(agreed, self._plane.octet_aligned.get(self._peer.name, False))

    async def _locate(self, agreed: Agreement) -> None:
        """The call does not wait for DNS."""
        for name in agreed.unresolved:
            await self._peer.locator.resolve(Hop("udp", name, DISCARD))
        if self._negotiation.agreed is not agreed or self._is_closed:
            return
        try:
            self._negotiation.locate()
        except NotAcceptable as error:
            self._warn(str(error))
            return
        self._apply()
        if names := self._negotiation.agreed.unresolved:
            self._warn(f"{names[0]} has no address that can be reached from ours")

    def _warn(self, reason: str) -> None:
        _log.warn(
            "A call with {peer} stands, but may have no speech: {reason}",
            peer=self._peer.name,
            reason=reason,
            call_id=self._name and self._name.call_id,
        )

    def _use(self, counts: bool) -> ImplicitRequest:
        agreed = self._negotiation.agreed
        assert agreed is not None
        self._apply()
        if not agreed.has_speech:
            self._warn("its SDP has no speech stream")
        if agreed.unresolved:
            spawn(self._locate(agreed))
        if not counts or not agreed.floor or not agreed.floor_parameters.implicit_request:
            return ImplicitRequest.NONE
        return ImplicitRequest.GRANTED if agreed.floor_parameters.granted else ImplicitRequest.ACCEPTED
