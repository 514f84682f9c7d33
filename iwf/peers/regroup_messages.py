"""The MESSAGEs that create and remove regroups (TS 24.379 16), both ways."""

from attrs import define, evolve

from iwf.calls.regroups import Regroups
from iwf.config.signalling import SipConfig
from iwf.directory import Directory
from iwf.mcx.info import Info
from iwf.mcx.regroup import read_regroup, regroup_part
from iwf.model.identity import McService, Right
from iwf.model.regroup import RegroupRequest
from iwf.model.signals import Cause, Reply, Signal, refusal
from iwf.peers.message_client import conclude
from iwf.peers.peer import Peers
from iwf.peers.request import PeerRequest, sender_by_headers
from iwf.sip import Endpoint
from iwf.sip.body import pack
from iwf.store import Store


@define(eq=False, repr=False)
class RegroupMessages:
    """Finds our role in a peer's request, and what that peer may ask of it."""

    _own: SipConfig
    _directory: Directory
    _peers: Peers
    _store: Store
    _regroups: Regroups

    async def handle(self, peer_request: PeerRequest) -> None:
        request = read_regroup(peer_request.request.parts)
        assert request is not None
        peer_request.group = request.id
        if (reply := await self._carry_out(peer_request, request)).accepted:
            peer_request.incoming.respond(200)
            peer_request.log(200)
        else:
            action = "create" if request.create else "remove"
            self._store.note(
                "regroup-refused",
                group=request.id,
                actor=peer_request.sender,
                action=action,
                reason=reply.reason,
            )
            if reply.cause is Cause.UNKNOWN_GROUP and not request.create:
                peer_request.reject(403, "there is no such regroup", 163)
            else:
                peer_request.refuse(reply)

    async def _carry_out(self, peer_request: PeerRequest, request: RegroupRequest) -> Reply:
        directory, sender = self._directory, peer_request.sender

        def speaks_for(id: str) -> bool:
            return self._peers.speaking_for(id, peer_request.incoming) is not None

        def may_regroup(id: str) -> bool:
            return speaks_for(id) and directory.user(id).may(Right.REGROUP)

        if request.id in (self._own.controlling, self._own.participating):
            return refusal(Cause.ID_IN_USE)
        is_notice = self._is_notice(peer_request)
        if directory.is_local(request.id) and not is_notice:
            if not may_regroup(sender):
                return refusal(Cause.MAY_NOT_REGROUP if request.create else Cause.MAY_NOT_REMOVE_REGROUP)
            return await (
                self._regroups.create(request, sender)
                if request.create
                else self._regroups.remove(request.id, sender)
            )
        if not request.create:
            return await self._regroups.leave(request.id, sender, speaks_for)
        # A notice repeats the whole list, but only a request to their home regroups our own groups.
        homed = [] if is_notice else list(filter(directory.is_local, request.groups))
        users = tuple(filter(directory.is_local, request.users))
        if (homed or users) and not speaks_for(request.id):
            return refusal(Cause.MAY_NOT_REGROUP, "the new group is not in this peer's domains")
        # The user may be a third system's, for whom the new group's controller vouches.
        if homed and not (may_regroup(sender) or may_regroup(sender_by_headers(peer_request.request))):
            return refusal(Cause.MAY_NOT_REGROUP)
        theirs = [each for each in request.groups if directory.group(each) and speaks_for(each)]
        if not (homed or theirs or users or directory.group(request.id)):
            return refusal(Cause.UNKNOWN_USER if request.users else Cause.UNKNOWN_GROUP)
        return await self._regroups.join(evolve(request, groups=(*homed, *theirs), users=users), sender)

    def _is_notice(self, peer_request: PeerRequest) -> bool:
        """Whether it is for our users' participating function, even if one identity serves both roles."""
        target = peer_request.info.request_uri or peer_request.uri
        if peer_request.is_for(self._own.controlling) or self._directory.group(peer_request.uri):
            return self._directory.is_local(target) and self._directory.knows(target)
        return True


@define(eq=False, repr=False)
class RegroupClient:
    _endpoint: Endpoint
    _peers: Peers

    async def send(self, recipient: str, request: RegroupRequest, sender: str) -> Reply:
        """To the home of a group that the request lists, or else to a user's participating function."""
        peer, service = self._peers.home_of(recipient), McService.MCPTT
        if not peer or peer.as_client:
            return refusal(Cause.CANNOT_REGROUP, "no peer in server mode has its domain")
        address = peer.to_non_controlling if recipient in request.groups else peer.to_participating
        destination, headers = address(service)
        info = Info(service=service, request_uri=recipient, calling_user=sender)
        described, body = pack([info.to_part(peer.bare_values), regroup_part(request)])
        message = destination.request("MESSAGE", headers + described, body)
        response = await self._endpoint.stack.sender.request(message, peer.hops, peer.hops.hops, None, None)
        about = Signal(sender=sender, group=request.id)
        user = None if recipient in request.groups else recipient
        return conclude("MESSAGE", peer, message.call_id, about, response, user, one_of_many=True)
