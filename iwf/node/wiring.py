"""The one place where the parts are put together."""

from collections.abc import Callable
from typing import Any

from iwf.adapter import RadioAdapter
from iwf.affiliation import RadioAffiliations, Roster
from iwf.base.recent import Recent
from iwf.base.timing import Scheduler, spawn
from iwf.base.turns import Turns
from iwf.calls.context import CallContext
from iwf.calls.controlling.calls import HostedCalls
from iwf.calls.displacement import Displacement
from iwf.calls.group_calls import GroupCalls
from iwf.calls.legs import Leg
from iwf.calls.operator import Operator
from iwf.calls.participating.calls import JoinedCalls
from iwf.calls.private.call import PrivateParty
from iwf.calls.private.calls import PrivateCalls
from iwf.calls.takeover import Takeover
from iwf.config import Config
from iwf.directory import Directory
from iwf.emergency.board import Board
from iwf.emergency.controller import Controller, LocalController
from iwf.emergency.members import Members
from iwf.emergency.outbox import Outbox, Owed
from iwf.emergency.participant import Participant
from iwf.lmr.group_requests import GroupRequests
from iwf.lmr.link import Link
from iwf.lmr.links import Links
from iwf.lmr.private_leg import RadioLeg
from iwf.lmr.private_requests import PrivateRequests
from iwf.lmr.requests import RadioRequests
from iwf.lmr.stations import Stations
from iwf.media.codecs import Codecs, missing_packages
from iwf.media.formats import Codec
from iwf.media.ports import PortPool
from iwf.model.identity import Group
from iwf.model.signals import Cause, Outcome, Reply
from iwf.peers.gate import Gate, Handler
from iwf.peers.invites import Invites
from iwf.peers.leg_media import MediaPlane
from iwf.peers.legs import Legs
from iwf.peers.messages import Messages
from iwf.peers.messenger import Messenger
from iwf.peers.owner import PUBLISHING_AT_ONCE, Publishing, RemoteOwner
from iwf.peers.presence import PresenceServer
from iwf.peers.remains import Remains
from iwf.sip import Uri
from iwf.store import Store, Waking

MAX_POSITIONS = 200_000


class Parts:
    """Built on an open store. Nothing here binds a socket or sends; `Service` starts and stops it all."""

    def __init__(
        self,
        config: Config,
        directory: Directory,
        reactor: Any,
        scheduler: Scheduler,
        store: Store,
        codecs: Codecs,
    ) -> None:
        self.config = config
        self.directory = directory
        self.board = Board(store, directory, scheduler)
        self._context = CallContext(
            directory, self.board, store, scheduler, config.timers, config.floor, codecs
        )
        self._wire_edges(reactor)
        self._wire_alerts()
        self._wire_calls()
        self._wire_requests()

    def _wire_edges(self, reactor: Any) -> None:
        config, directory, scheduler = self.config, self.directory, self._context.scheduler
        self.gate = Gate(config, directory, reactor, scheduler)
        self._must_wait = Waking(self._context.store, scheduler).must_wait
        self.gate.endpoint.transports.must_wait = self._must_wait
        self.gate.observers.append(self._peer_is_back)
        self.ports = PortPool(reactor, config.media.address, config.media.ports)
        codecs = tuple(codec for codec in Codec if codec is not Codec.AMR_WB or not missing_packages())
        self.plane = plane = MediaPlane(
            config.media,
            self.ports,
            codecs,
            self.gate.peers,
            scheduler,
            f"iwf@{config.domain}",
            lambda claim: self._displacement.free_ports(claim),
        )
        self._stack = self.gate.endpoint.stack
        self._legs = Legs(config, self.gate.peers, self._stack, plane)
        self.remains = Remains(self._context.store, self.gate.peers, self._stack)
        self._messenger = Messenger(self.gate.endpoint, self.gate.peers)
        contact_user = Uri.parse(config.sip.participating).user or "iwf"
        self._publishing = {
            name: Publishing(peer, self._stack, contact_user, Turns(PUBLISHING_AT_ONCE))
            for name, peer in self.gate.peers.items()
        }
        self.links: Links = Links(
            config,
            directory,
            reactor,
            scheduler,
            lambda adapter, event: self._radio_requests.handle(adapter, event),
            self._link_changed,
        )
        self.stations = Stations(config, directory, self.links, self._context.store, scheduler)

    def _wire_alerts(self) -> None:
        directory, board, timers = self.directory, self.board, self.config.timers
        store, scheduler = self._context.store, self._context.scheduler
        self.roster = Roster(store, directory)
        self.affiliations = RadioAffiliations(self.config, directory, store, scheduler, self._owner)
        self.outbox = Outbox(store, board, scheduler, timers, self._deliver)
        self.members = Members(self.roster, board, self.outbox)
        self._controller: LocalController = LocalController(
            directory,
            board,
            self.roster,
            self.members,
            self.outbox,
            scheduler,
            lambda group, news: self.hosted.tell_call(group, news),
        )
        self.participant = Participant(directory, board, self.members, self._controller_of, scheduler, timers)

    def _wire_calls(self) -> None:
        context, legs, stations = self._context, self._legs, self.stations
        self.private_calls: PrivateCalls = PrivateCalls(
            context,
            self.outbox,
            self._private_leg,
            self.config.limits.calls,
            lambda claim: self._displacement.free_call(claim),
        )
        self.hosted: HostedCalls = HostedCalls(
            context,
            self.config.sip.controlling,
            self._controller,
            self.members,
            self.roster,
            self.outbox,
            legs,
            stations,
        )
        self.joined = JoinedCalls(context, self.participant, self.affiliations, legs, stations)
        self._displacement: Displacement = Displacement(context, self.private_calls, self.hosted, self.joined)
        self.group_calls = GroupCalls(context, self.participant, self.hosted, self.joined)
        self.takeover = Takeover(
            context,
            self._controller,
            self.participant,
            self.members,
            self.affiliations,
            self.hosted,
            self.joined,
            self.private_calls,
        )
        self.operator = Operator(
            context,
            self._operators_agent,
            self._controller,
            self.participant,
            self.members,
            self.affiliations,
            self.group_calls,
            self.private_calls,
        )

    def _wire_requests(self) -> None:
        config, directory, board, peers = self.config, self.directory, self.board, self.gate.peers
        participant, private = self.participant, self.private_calls
        self._radio_requests: RadioRequests = RadioRequests(
            directory,
            board,
            GroupRequests(
                directory,
                board,
                participant,
                self.members,
                self.affiliations,
                self.group_calls,
                self.stations,
            ),
            PrivateRequests(directory, board, private, self._private_leg),
            self.stations,
            participant,
            Recent(self._context.scheduler.now, config.timers.position, MAX_POSITIONS),
        )
        self.presence = PresenceServer(config.sip, directory, peers, self.roster, self._stack)
        messages = Messages(config.sip, directory, peers, board, self._controller, participant, private)
        invites = Invites(
            config,
            directory,
            peers,
            board,
            self._legs,
            private,
            self.hosted,
            self.joined,
            lambda group, news, recipient: spawn(participant.notified(group, news, recipient)),
        )
        self.sip_handlers: dict[str, Handler] = {
            "MESSAGE": messages.handle,
            "INVITE": invites.handle,
            "PUBLISH": self.presence.handle,
            "SUBSCRIBE": self.presence.handle,
        }

    def _controller_of(self, group: Group) -> Controller:
        return self._messenger if group.peer else self._controller

    def _operators_agent(self, group: Group) -> str | None:
        return self.config.peers[group.peer].operator_user if group.peer else self.config.sip.controlling

    def _owner(self, identity: str, group: Group) -> RemoteOwner:
        return RemoteOwner(identity, group, self._publishing[group.peer or ""])

    def _private_leg(self, party: PrivateParty) -> Leg:
        if radio := party.user.radio:
            return RadioLeg(party, self.links[radio.adapter], self.stations, self._context)
        return self._legs.private_leg(party)

    def _deliver(self, owed: Owed, report: Callable[[Reply], None]) -> None:
        if isinstance(owed.member, str):
            self._messenger.deliver(owed, lambda: self.outbox.has(owed), report)
        elif self._must_wait():
            report(Reply(Outcome.UNAVAILABLE, Cause.STILL_TRYING))
        else:
            report(self.links.notify(owed.member, owed.signal))

    @property
    def has_calls(self) -> bool:
        return bool(self.group_calls.calls or self.private_calls.calls)

    def _peer_is_back(self, peer: str) -> None:
        self.outbox.resume()
        self.participant.hurry(peer)

    def _link_changed(self, link: Link) -> None:
        if link.up:
            if isinstance(link.adapter, RadioAdapter):
                # First, while the outbox still shows what is owed anyway.
                self.members.remind(link.name, self.directory.groups)
            self.outbox.resume(link.name)
