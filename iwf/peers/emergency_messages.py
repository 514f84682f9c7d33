"""MESSAGEs with emergency indicators: requests to our controller, notifications and confirmations."""

from collections.abc import Hashable

from attrs import define

from iwf.base.caches import Recent
from iwf.calls.private.calls import PrivateCalls
from iwf.config.signalling import SipConfig
from iwf.directory import Directory
from iwf.emergency.controlling import ControllingAlerts
from iwf.emergency.participating import ParticipatingAlerts
from iwf.mcx.headers import contact_params, names_service
from iwf.mcx.info import Info
from iwf.model.identity import Group
from iwf.model.signals import Cause, Confirmation, Reply, refusal
from iwf.peers.peer import Peers
from iwf.peers.request import PeerRequest
from iwf.sip import Contact, Uri

LONGEST_STALL = 1000.0
"""Seconds for which a connection can hold a copy back. Linux gives up after about 924."""


@define(eq=False, repr=False)
class EmergencyMessages:
    """Routes a peer's MESSAGE by its mcptt-info, so that one identity may serve both of our roles."""

    _own: SipConfig
    _directory: Directory
    _peers: Peers
    _controlling_alerts: ControllingAlerts
    _participating_alerts: ParticipatingAlerts
    _private_calls: PrivateCalls
    _ends: Recent[Hashable, bool]
    """The MESSAGEs that have ended something, for longer than their transactions."""

    async def handle(self, peer_request: PeerRequest) -> None:
        """A late copy of a cancellation must not end what has been raised since."""
        info, incoming = peer_request.info, peer_request.incoming
        indicators = (info.alert, info.emergency, info.imminent_peril)
        if False in indicators and True not in indicators:
            if self._ends.get(key := (incoming.request.via.branch, incoming.request_key)):
                incoming.respond(200)
                peer_request.log(200)
                return
            incoming.on_final = lambda status: self._ends.put(key, status < 300)
        await self._route(peer_request)

    async def _route(self, peer_request: PeerRequest) -> None:
        info = peer_request.info
        target = info.request_uri or peer_request.uri
        group = self._directory.group(target)
        if info.alert_received:
            await self._confirmation(peer_request)
        elif not peer_request.signal(None).has_indicators:
            peer_request.reject(403, "the MESSAGE has no emergency indicator", 100)
        elif group and group.peer is None:
            await self._request(peer_request, group)
        elif info.calling_group:
            await self._notification(peer_request, target, info.calling_group)
        elif self._directory.user(target).radio and info.alert is not None:
            await self._private_notification(peer_request, target)
        else:
            for_controller = peer_request.is_for(self._own.controlling) or group
            cause = Cause.UNKNOWN_GROUP if for_controller else Cause.UNKNOWN_USER
            peer_request.is_about(peer_request.signal(target if for_controller else None))
            peer_request.refuse(refusal(cause))

    async def _request(self, peer_request: PeerRequest, group: Group) -> None:
        """TS 24.379 12.1.3."""
        request = peer_request.is_about(peer_request.signal(group.id))
        if not self._peers.speaking_for(request.sender, peer_request.incoming):
            peer_request.reject(403, "the sender is not in this peer's domains")
        elif request.service is not group.service:
            peer_request.refuse(refusal(Cause.UNKNOWN_GROUP, "the group is of another service"))
        elif not names_service(peer_request.request.headers, group.service):
            reason = "Accept-Contact does not name the service"
            peer_request.refuse(refusal(Cause.NOT_AUTHORISED, reason))
        elif (reply := await self._controlling_alerts.submit(group, request)).accepted:
            peer_request.incoming.respond(200)
            peer_request.log(200)
        else:
            peer_request.refuse(reply)

    async def _notification(self, peer_request: PeerRequest, recipient: str, group_id: str) -> None:
        """12.1.2.2 and 12.1.1.3."""
        group, notification = (
            self._directory.group(group_id),
            peer_request.is_about(peer_request.signal(group_id)),
        )
        if not self._peers.speaking_for(group_id, peer_request.incoming):
            peer_request.reject(403, "the group is not in this peer's domains")
        elif not group or group.service is not notification.service:
            peer_request.refuse(refusal(Cause.UNKNOWN_GROUP))
        elif notification.calls_for_help and self._directory.is_removed_regroup(group.id):
            peer_request.refuse(refusal(Cause.UNKNOWN_GROUP, "the regroup is removed"))
        elif not (self._directory.is_local(recipient) and self._directory.knows(recipient)):
            peer_request.refuse(refusal(Cause.UNKNOWN_USER, f"{recipient} is unknown"))
        else:
            self._acknowledge(
                peer_request,
                recipient,
                await self._participating_alerts.notified(group, notification, recipient),
            )

    async def _private_notification(self, peer_request: PeerRequest, recipient: str) -> None:
        notification = peer_request.is_about(peer_request.signal(None), recipient)
        if not self._peers.speaking_for(notification.sender, peer_request.incoming):
            peer_request.reject(403, "the sender is not in this peer's domains")
        elif notification.originator not in (notification.sender, recipient):
            peer_request.reject(403, "the originator is neither party", 150)
        else:
            reply = await self._private_calls.notified(notification, self._directory.user(recipient))
            self._acknowledge(peer_request, recipient, reply)

    async def _confirmation(self, peer_request: PeerRequest) -> None:
        """12.1.2.3, and 12.1.1.2's MESSAGE with <alert-ind-rcvd>. One that matches nothing gets 200 too."""
        info = peer_request.info
        # For the log: a confirmation is about whom it is for.
        peer_request.sender = info.request_uri or peer_request.sender
        confirmation = Confirmation(
            service=info.service,
            client_id=info.client_id and info.client_id.lower(),
            group=info.calling_group,
            alert=info.alert,
            emergency=info.emergency,
            outstanding_emergency=bool(info.outstanding_emergency),
        )
        for peer in self._peers.behind(peer_request.incoming):
            await self._participating_alerts.confirmed(peer.name, confirmation)
        peer_request.incoming.respond(200)
        peer_request.log(200)

    def _acknowledge(self, peer_request: PeerRequest, recipient: str, reply: Reply) -> None:
        """TS 24.379 12.1.1.3 steps 7 to 10. Steps 1 to 6 are `Notifications.receive`."""
        if not reply.accepted:
            peer_request.refuse(reply)
            return
        service = peer_request.info.service
        # 8) The ICSI feature tag in Contact.
        contact = Contact(
            Uri.parse(self._own.participating).user or "iwf", contact_params(service, focus=False)
        )
        # 9) <mcptt-called-party-id>.
        body = Info(service=service, called_party=recipient).to_part(peer_request.bare_values)
        # 7) and 10) The 2xx.
        peer_request.incoming.respond(200, [peer_request.incoming.contact(contact)], [body])
        peer_request.log(200)
