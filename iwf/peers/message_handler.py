"""The MESSAGEs that peers send: requests to our controller, notifications and confirmations."""

from attrs import define

from iwf.calls.private.calls import PrivateCalls
from iwf.config.signalling import SipConfig
from iwf.directory import Directory
from iwf.emergency.controlling import ControllingAlerts
from iwf.emergency.participating import ParticipatingAlerts
from iwf.emergency.state import EmergencyState
from iwf.mcx.headers import contact_params, names_service
from iwf.mcx.info import Info
from iwf.model.identity import Group
from iwf.model.signals import Cause, Confirmation, Reply, Signal, refusal
from iwf.peers.peer import Peers
from iwf.peers.request import PeerRequest
from iwf.sip import Contact, Uri


@define(eq=False, repr=False)
class MessageHandler:
    """The body says what a MESSAGE is, so one identity may serve both of our roles."""

    _own: SipConfig
    _directory: Directory
    _peers: Peers
    _emergency_state: EmergencyState
    _controller: ControllingAlerts
    _participant: ParticipatingAlerts
    _private_calls: PrivateCalls

    def __attrs_post_init__(self) -> None:
        self._peers.alarm_observers.append(
            lambda signal, why, peer: self._emergency_state.turn_away_signal(signal, why, peer=peer)
        )

    async def handle(self, arrival: PeerRequest) -> None:
        info = arrival.info
        target = info.request_uri or arrival.uri
        group = self._directory.group(target)
        if info.alert_received:
            await self._confirmation(arrival)
        elif not arrival.signal(None).has_indicators:
            arrival.reject(403, "the MESSAGE has no emergency indicator", 100)
        elif group and group.peer is None:
            await self._request(arrival, group)
        elif info.calling_group:
            await self._notification(arrival, target, info.calling_group)
        elif self._directory.user(target).radio and info.alert is not None:
            await self._private_notification(arrival, target)
        else:
            for_controller = arrival.is_for(self._own.controlling) or group
            cause = Cause.UNKNOWN_GROUP if for_controller else Cause.UNKNOWN_USER
            self._turn_away(arrival, arrival.signal(target if for_controller else None), refusal(cause))

    async def _request(self, arrival: PeerRequest, group: Group) -> None:
        """TS 24.379 12.1.3."""
        request = arrival.signal(group.id)
        if not self._peers.speaking_for(request.sender, arrival.incoming):
            arrival.reject(403, "the sender is not in this peer's domains")
        elif request.service is not group.service:
            self._turn_away(arrival, request, refusal(Cause.UNKNOWN_GROUP, "the group is of another service"))
        elif not names_service(arrival.request.headers, group.service):
            reason = "Accept-Contact does not name the service"
            self._turn_away(arrival, request, refusal(Cause.NOT_AUTHORISED, reason))
        elif (reply := await self._controller.submit(group, request)).accepted:
            arrival.incoming.respond(200)
            arrival.log(200)
        else:
            arrival.refuse(reply)

    async def _notification(self, arrival: PeerRequest, recipient: str, group_id: str) -> None:
        """12.1.2.2 and 12.1.1.3."""
        group, news = self._directory.group(group_id), arrival.signal(group_id)
        if not self._peers.speaking_for(group_id, arrival.incoming):
            arrival.reject(403, "the group is not in this peer's domains")
        elif not group or group.service is not news.service:
            self._turn_away(arrival, news, refusal(Cause.UNKNOWN_GROUP))
        elif not (self._directory.is_local(recipient) and self._directory.knows(recipient)):
            self._turn_away(arrival, news, refusal(Cause.UNKNOWN_USER, f"{recipient} is unknown"))
        else:
            self._acknowledge(arrival, recipient, await self._participant.notified(group, news, recipient))

    async def _private_notification(self, arrival: PeerRequest, recipient: str) -> None:
        news = arrival.signal(None)
        if not self._peers.speaking_for(news.sender, arrival.incoming):
            arrival.reject(403, "the sender is not in this peer's domains")
        elif news.originator not in (news.sender, recipient):
            arrival.reject(403, "the originator is neither party", 150)
        else:
            reply = await self._private_calls.notified(news, self._directory.user(recipient))
            self._acknowledge(arrival, recipient, reply)

    async def _confirmation(self, arrival: PeerRequest) -> None:
        """12.1.2.3, and 12.1.1.2's MESSAGE with <alert-ind-rcvd>. One that matches nothing gets 200 too."""
        info = arrival.info
        # For the log: a confirmation is about whom it is for.
        arrival.sender = info.request_uri or arrival.sender
        receipt = Confirmation(
            service=info.service,
            client_id=info.client_id and info.client_id.lower(),
            group=info.calling_group,
            alert=info.alert,
            emergency=info.emergency,
            outstanding_emergency=bool(info.outstanding_emergency),
        )
        for peer in self._peers.behind(arrival.incoming):
            await self._participant.confirmed(peer.name, receipt)
        arrival.incoming.respond(200)
        arrival.log(200)

    def _acknowledge(self, arrival: PeerRequest, recipient: str, reply: Reply) -> None:
        """TS 24.379 12.1.1.3 steps 7 to 10. Steps 1 to 6 are `Notifications.take`."""
        if not reply.accepted:
            arrival.refuse(reply)
            return
        service = arrival.info.service
        # 8) The ICSI feature tag in Contact.
        contact = Contact(
            Uri.parse(self._own.participating).user or "iwf", contact_params(service, focus=False)
        )
        # 9) <mcptt-called-party-id>.
        body = Info(service=service, called_party=recipient).to_part(arrival.bare_values)
        # 7) and 10) The 2xx.
        arrival.incoming.respond(200, [arrival.incoming.contact(contact)], [body])
        arrival.log(200)

    def _turn_away(self, arrival: PeerRequest, signal: Signal, reply: Reply) -> None:
        if signal.calls_for_help:
            source = self._peers.source_of(signal, arrival.incoming)
            self._emergency_state.turn_away_signal(signal, reply.reason or "", peer=source)
        arrival.refuse(reply)
