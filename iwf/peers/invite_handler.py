"""The first INVITEs that peers send (TS 29.379 6.6.1), sorted by the role that they put us in."""

from collections.abc import Callable, Sequence

from attrs import define

from iwf.calls.controlling.calls import ControllingCalls
from iwf.calls.legs import SESSION_PREFIX, PreemptionRequest
from iwf.calls.participating.calls import ParticipatingCalls
from iwf.calls.private.calls import PrivateCalls
from iwf.config.schema import Config
from iwf.directory import Directory
from iwf.emergency.state import EmergencyState
from iwf.mcx.headers import is_focus, names_service
from iwf.mcx.info import UnreadableBody
from iwf.mcx.resource_list import read_recipients
from iwf.media.negotiation import NotAcceptable, has_sdp
from iwf.media.ports import NoPorts
from iwf.model.floor import Rank
from iwf.model.identity import Group, McService, User
from iwf.model.signals import Cause, Commencement, Reply, Signal
from iwf.peers.bodies import in_a_call, is_valid_request, warning_for
from iwf.peers.leg import LegFactory, SipLeg
from iwf.peers.leg_media import LegMedia
from iwf.peers.peer import Peer, Peers
from iwf.peers.request import PeerRequest
from iwf.peers.role import claims_emergency_priority, has_normal_priority
from iwf.sip import Header
from iwf.sip.syntax import split_params


class _Refused(Exception):
    def __init__(self, status: int, reason: str, warning: int | None = None) -> None:
        super().__init__(reason)
        self.status = status
        self.warning = warning


class _Answerer:
    """Holds an INVITE's ports until a call has made a leg for it, or has refused it."""

    def __init__(self, arrival: PeerRequest, media: LegMedia) -> None:
        self._arrival = arrival
        self._media = media
        self._leg: SipLeg | None = None

    def adopt(self, leg: SipLeg) -> SipLeg:
        self._leg = leg
        leg.take(self._arrival, self._media)
        return leg

    def conclude(self, reply: Reply, headers: Sequence[Header] = (), takes_request: bool = True) -> None:
        if self._leg:
            self._leg.conclude(reply, headers, takes_request=takes_request)
        else:
            self._media.close()
            self._arrival.refuse(reply)


@define(eq=False, repr=False)
class InviteHandler:
    _config: Config
    _directory: Directory
    _peers: Peers
    _emergency_state: EmergencyState
    _legs: LegFactory
    _private: PrivateCalls
    _hosted: ControllingCalls
    _joined: ParticipatingCalls
    _unanswerable: Callable[[Group, Signal, str], object]
    """`unanswerable` gets a controller's call for help when we cannot take the call that brings it."""

    async def handle(self, arrival: PeerRequest) -> None:
        info = arrival.info
        recipients = self._recipients(arrival)
        named = (info.request_uri, info.called_party, *recipients[:1], arrival.uri)
        target = next(each for each in named if each)
        group = self._directory.group(target) or self._hosted.group_of(arrival.uri_user)
        # A request to a group of ours is about that group, whatever other group it names.
        inviting = None if group and group.peer is None else info.calling_group
        signal = in_a_call(arrival.signal(inviting or (group.id if group else None)), first=True)
        try:
            if info.service is not McService.MCPTT:
                raise _Refused(403, "MCVideo calls are not carried", 100)
            if inviting:
                await self._invited_to_group(arrival, signal, inviting, target)
            elif (
                group
                or info.session_type in ("prearranged", "chat")
                or arrival.uri_user.startswith(SESSION_PREFIX)
            ):
                await self._call_group(arrival, signal, group)
            elif is_focus(arrival.request.headers):
                await self._call_radio(arrival, signal, target, controlled_here=False)
            else:
                await self._control_private_call(arrival, signal, recipients)
        except _Refused as refused:
            if signal.calls_for_help:
                source = self._peers.source_of(signal, arrival.incoming)
                self._emergency_state.turn_away_signal(
                    signal, str(refused), None if signal.group else target, source
                )
            arrival.reject(refused.status, str(refused), refused.warning)

    def _recipients(self, arrival: PeerRequest) -> Sequence[str]:
        """A call for help does without a damaged list, unless only the list can say whom it is for."""
        info, named = arrival.info, arrival.info.request_uri or arrival.info.called_party
        try:
            return read_recipients(arrival.request.parts) or ()
        except UnreadableBody:
            is_addressed = self._directory.group(named or arrival.uri) or (
                named and is_focus(arrival.request.headers)
            )
            if info.calls_for_help and is_addressed:
                return ()
            raise

    async def _invited_to_group(
        self, arrival: PeerRequest, news: Signal, group_id: str, recipient: str
    ) -> None:
        """TS 24.379 10.1.1.3.2."""
        peer, group = self._speaker(arrival, group_id), self._directory.group(group_id)
        if not is_focus(arrival.request.headers):
            raise _Refused(403, "the Contact lacks isfocus", 104)
        if not group or group.service is not McService.MCPTT:
            raise _Refused(404, Cause.UNKNOWN_GROUP.value, 163)
        if not (self._directory.is_local(recipient) and self._directory.knows(recipient)):
            raise _Refused(404, f"{recipient} is unknown", 141)
        user = self._directory.user(recipient)
        # A second leg would be only a spare.
        claim = (
            PreemptionRequest(news.sender, group.id)
            if news.emergency and group.id not in self._joined.calls
            else None
        )
        if not news.has_indicators and has_normal_priority(arrival.request, self._config.priorities):
            self._joined.end_missed_emergency(group, recipient)
        try:
            answerer = self._answerer(arrival, peer, user, claim, self._joined.has_enough_lines(group))
        except _Refused:
            if news.calls_for_help:
                self._unanswerable(group, news, recipient)
            raise
        reply = await self._joined.invited(
            user,
            group,
            news,
            lambda party: answerer.adopt(self._legs.controller_leg(group, user, party)),
            bool(arrival.info.broadcast),
        )
        answerer.conclude(reply)

    async def _call_group(self, arrival: PeerRequest, request: Signal, group: Group | None) -> None:
        """10.1.1.4.2 and 10.1.2.4.1.1."""
        peer, user = self._speaker(arrival, request.sender), self._directory.user(request.sender)
        session = arrival.uri_user if arrival.uri_user.startswith(SESSION_PREFIX) else None
        if not group or group.peer is not None or group.service is not McService.MCPTT:
            raise _Refused(404, Cause.UNKNOWN_GROUP.value, 137 if session else 163)
        if is_focus(arrival.request.headers):
            raise _Refused(403, "the non-controlling role is not supported", 100)
        if arrival.info.session_type == ("prearranged" if group.chat else "chat"):
            raise _Refused(404, "the session type is not the group's", 118 if group.chat else 117)
        self._check_request(arrival, request, self._emergency_state.group(group.id).rank)
        try:
            answerer = self._answerer(arrival, peer, user, self._hosted.claim(group, request, session))
        except _Refused:
            if request.calls_for_help:
                await self._hosted.change(group, request)
            raise
        running = group.id in self._hosted.calls and not group.chat
        reply = await self._hosted.join(
            group,
            request,
            lambda call, party: answerer.adopt(self._legs.member_leg(call, user, party)),
            broadcast=bool(arrival.info.broadcast),
            session=session,
        )
        headers = [warning_for(arrival.incoming, 123)] if running and not session else []
        answerer.conclude(reply, headers, takes_request=session is None or request.calls_for_help)

    async def _control_private_call(
        self, arrival: PeerRequest, request: Signal, recipients: Sequence[str]
    ) -> None:
        """11.1.1.4.2."""
        own = self._config.sip
        self._speaker(arrival, request.sender)
        for_participating = arrival.is_for(own.participating) and not arrival.is_for(own.controlling)
        if for_participating or (not recipients and own.participating == own.controlling):
            raise _Refused(403, "the Contact lacks isfocus", 104)
        if len(recipients) != 1:
            raise _Refused(403, "the request does not name one callee", 145)
        self._check_request(arrival, request, Rank.NORMAL)
        await self._call_radio(arrival, request, recipients[0], controlled_here=True)

    async def _call_radio(
        self, arrival: PeerRequest, signal: Signal, callee_id: str, controlled_here: bool
    ) -> None:
        """11.1.1.3.2."""
        peer = self._speaker(arrival, signal.sender)
        caller, callee = self._directory.user(signal.sender), self._directory.user(callee_id)
        if not callee.radio:
            raise _Refused(404, f"{callee_id} is not a radio", 141)
        if not is_valid_request(signal):
            raise _Refused(403, Cause.INVALID_INDICATORS.value, 150)
        claim = self._private.claim(caller, callee, signal, _commencement(arrival), controlled_here)
        try:
            answerer = self._answerer(arrival, peer, caller, claim)
        except _Refused:
            if claim:
                await self._private.alert_without_call(caller, callee, signal, controlled_here)
            raise
        reply = await self._private.place(
            caller,
            callee,
            signal,
            _commencement(arrival),
            lambda party: answerer.adopt(self._legs.private_leg(party)),
            controlled_here=controlled_here,
        )
        answerer.conclude(reply)

    def _speaker(self, arrival: PeerRequest, identity: str) -> Peer:
        if not (peer := self._peers.speaking_for(identity, arrival.incoming)):
            raise _Refused(403, f"{identity} is not in this peer's domains")
        return peer

    def _check_request(self, arrival: PeerRequest, request: Signal, rank: Rank) -> None:
        """What a controller asks of any INVITE. A call for help is not turned away for a missing tag."""
        if not request.calls_for_help and not names_service(arrival.request.headers, McService.MCPTT):
            raise _Refused(403, "Accept-Contact does not name the service")
        if not is_valid_request(request):
            raise _Refused(403, Cause.INVALID_INDICATORS.value, 150)
        if claims_emergency_priority(arrival.request, self._config.priorities, request, rank):
            raise _Refused(403, "the emergency Resource-Priority without an emergency")

    def _answerer(
        self,
        arrival: PeerRequest,
        peer: Peer,
        user: User,
        claim: PreemptionRequest | None,
        parked: bool = False,
    ) -> _Answerer:
        """The offer is checked first, so that nobody is displaced in vain."""
        media = LegMedia(self._legs.plane, peer, user.floor_priority, parked=True)
        try:
            if has_sdp(arrival.request.parts):
                media.check(arrival.request.parts)
            if not parked:
                media.unpark(claim)
        except NotAcceptable as error:
            raise _Refused(488, str(error)) from error
        except NoPorts as error:
            raise _Refused(500, str(error)) from error
        return _Answerer(arrival, media)


def _commencement(arrival: PeerRequest) -> Commencement | None:
    """RFC 5373: the privileged header wins."""
    privileged, plain = (
        split_params(arrival.request.headers.get(name) or "")[0]
        for name in ("Priv-Answer-Mode", "Answer-Mode")
    )
    if privileged == "auto":
        return Commencement.FORCED
    return {"auto": Commencement.AUTOMATIC, "manual": Commencement.MANUAL}.get(privileged or plain)
