"""The MESSAGEs that we send: our radios' requests, and notifications and confirmations."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from attrs import evolve
from twisted.logger import Logger

from iwf.base.caches import Recent
from iwf.base.timing import spawn
from iwf.directory import Directory
from iwf.emergency.outbox import Notice, PendingNotification
from iwf.mcx.documents import escaped
from iwf.mcx.info import Info
from iwf.model.identity import Group
from iwf.model.signals import (
    ACCEPTED,
    Cause,
    Confirmation,
    Outcome,
    Reply,
    Signal,
    client_id_of,
    or_internal_error,
    refusal,
)
from iwf.peers.bodies import parts_of, reply_of
from iwf.peers.peer import Peer, Peers
from iwf.sip import Destination, Endpoint, Header, Part, Request, Response
from iwf.sip.body import pack
from iwf.sip.syntax import unique

MAX_TEMPLATES = 64

MEMBER_IS_AWAY = (480, 486)

_log = Logger(namespace="iwf.peers")


class MessageTemplate(NamedTuple):
    """A MESSAGE for many, but for the member's ID in the middle of its body."""

    destination: Destination
    headers: list[Header]
    body: list[bytes]
    info: list[bytes]
    parts: list[Part]

    @classmethod
    def of(cls, notice: Notice, peer: Peer) -> "MessageTemplate":
        signal, blank = notice.shown, unique()
        if notice.receipt:
            parts = [_confirmation(blank, notice.receipt).to_part(peer.bare_values)]
        else:
            parts = parts_of(signal, _notification(blank, signal), peer.bare_values)
        return cls.around(blank, *peer.to_participating(signal.service), parts)

    @classmethod
    def around(
        cls, blank: str, destination: Destination, headers: list[Header], parts: list[Part]
    ) -> "MessageTemplate":
        """`blank` stands for the member in the first part."""
        described, body = pack(parts)
        body_around, info_around = (each.split(blank.encode(), 1) for each in (body, parts[0].content))
        return cls(destination, headers + described, body_around, info_around, parts)

    def filled_in(self, member: str) -> Request:
        """With its parts, so that protection need not split the body again."""
        fill = escaped(member).encode().join
        request = self.destination.request("MESSAGE", self.headers, fill(self.body))
        request.parts = [Part(self.parts[0].content_type, fill(self.info)), *self.parts[1:]]
        return request


class MessageClient:
    """The `Controller` of every group that is homed at a peer."""

    def __init__(self, endpoint: Endpoint, peers: Peers, directory: Directory) -> None:
        self._directory = directory
        self._sender = endpoint.stack.sender
        self._peers = peers
        self._templates = Recent[tuple[int, Peer, int], MessageTemplate](
            endpoint.stack.scheduler.now, most=MAX_TEMPLATES
        )

    async def submit(self, group: Group, request: Signal, wanted: Callable[[], bool] | None = None) -> Reply:
        """Write an alert (TS 24.379 12.1.1.1) or its cancellation (12.1.1.2) as a MESSAGE, and send it.

        In server mode it is as 12.1.2.1 passes it on (rule 2).
        """
        if not (peer := self._peers.home_of(group.id)):
            return Reply(Outcome.UNAVAILABLE, Cause.PEER_CHANGED, "no peer has the group's domain")
        if self._directory.is_local(request.sender):
            # An alert may be sent again long after it was raised.
            request = evolve(request, alias=self._directory.user(request.sender).alias)
        if request.originated_by and not peer.config.dialect.cancels_for_others:
            # Such a peer would take it for the end of the sender's own alert.
            if self._peers.home_of(request.originated_by):
                return refusal(
                    Cause.UNSUPPORTED, f"the peer {peer.name} lets only its sender cancel an alert"
                )
            request = evolve(request, sender=request.originated_by, originated_by=None, alias=None)
        # Steps 1 to 3 of both: P-Preferred-Service, Accept-Contact and P-Preferred-Identity.
        # 12.1.1.1 step 12 and 12.1.1.2 step 6: the Request-URI.
        destination, headers = peer.to_controller(request.sender, group.service, both_tags=False)
        # 12.1.1.1 step 6 and 12.1.1.2 step 4: <mcptt-request-uri> and <mcptt-client-id> (rule 1).
        info = Info(
            service=group.service,
            request_uri=group.id,
            calling_user=None if peer.as_client else request.sender,
            client_id=request.client_id,
        )
        # The same steps, and 12.1.1.2 step 5: the indicators, <originated-by> and <functional-alias-URI>.
        # 12.1.1.1 steps 8 and 9: the location report, which is `location_part`. Rule 8 has its MIME type.
        parts = parts_of(request, info, peer.bare_values, always_locate=True)
        # 12.1.1.1 steps 4, 5 and 7: the Content-Types.
        described, body = pack(parts)
        # 12.1.1.1 step 13 and 12.1.1.2 step 8: send.
        message = destination.request("MESSAGE", headers + described, body)
        response = await self._sender.request(message, peer.hops, peer.hops.hops, None, wanted)
        reply = conclude("MESSAGE", peer, message.call_id, request, response)
        is_regrouped = reply.cause is Cause.REGROUPED and self._directory.regrouped_into(group.id)
        if is_regrouped and not request.calls_for_help:
            # The old group keeps nothing now. The end crosses to the temporary group, as the start did.
            return Reply(Outcome.ACCEPTED, alert=request.alert, emergency=request.emergency)
        if request.alert is False and not peer.config.dialect.confirms_cancellation:
            return _as_confirmation(request, response, reply)
        return reply

    def deliver(self, pending: PendingNotification, report: Callable[[Reply], None]) -> None:
        """6.3.3.1.11 with 6.3.3.1.12, or the confirmation of 6.3.3.1.20."""
        if not (peer := self._peers.home_of(pending.recipient)):
            report(Reply(Outcome.UNAVAILABLE, Cause.AWAY, "no peer has the member's domain"))
            return
        if pending.recipient == pending.posting.into:
            spawn(self._pass_on(pending, report))
            return
        message = self._template(pending.posting, peer).filled_in(pending.recipient)
        answered = partial(_answered, pending.posting, pending.recipient, peer, message, report)
        self._sender.start(message, peer.hops, peer.hops.hops, None, answered, lambda: pending.is_pending)

    async def _pass_on(self, pending: PendingNotification, report: Callable[[Reply], None]) -> None:
        """An alert, or its end, goes across a patch to a peer's controller as a request of our own."""
        notice, signal = pending.posting, pending.posting.shown
        sender = notice.identity or signal.sender
        alias = signal.alias if sender == signal.sender else None
        request = evolve(signal, sender=sender, client_id=client_id_of(sender), alias=alias)
        group = Group(id=notice.into or "", peer=None)
        report(await or_internal_error(self.submit(group, request, lambda: pending.is_pending)))

    def _template(self, notice: Notice, peer: Peer) -> MessageTemplate:
        key = notice.number, peer, peer.revision
        if not (template := self._templates.get(key)):
            self._templates.put(key, template := MessageTemplate.of(notice, peer))
        return template


def _as_confirmation(cancellation: Signal, response: Response, reply: Reply) -> Reply:
    """From a peer that sends none. A 404 that gives no cause says that it has no such alert."""
    if reply.accepted and reply.alert is None:
        ended = cancellation.emergency if reply.emergency is None else reply.emergency
        return evolve(reply, alert=False, emergency=ended)
    if response.status == 404 and "Warning" not in response.headers and not cancellation.originated_by:
        return Reply(Outcome.ACCEPTED, alert=False)
    return reply


def _answered(
    notice: Notice,
    member: str,
    peer: Peer,
    message: Request,
    report: Callable[[Reply], None],
    response: Response,
) -> None:
    if response.ok and not notice.receipt:
        peer.health.answered(response, user=member)
        report(ACCEPTED)
    elif response.final:
        reply = conclude("MESSAGE", peer, message.call_id, notice.signal, response, member)
        is_away = response.status in MEMBER_IS_AWAY
        report(evolve(reply, outcome=Outcome.UNAVAILABLE, cause=Cause.AWAY) if is_away else reply)


def conclude(
    method: str,
    peer: Peer,
    call_id: str,
    about: Signal,
    response: Response,
    user: str | None = None,
    *,
    one_of_many: bool = False,
) -> Reply:
    """What a peer's final response means, noted in the log and in the peer's health.

    A request that is `one_of_many` leaves a line only if it fails, since one call may make thousands.
    """
    peer.health.answered(response, user=user)
    reply = reply_of(response)
    if reply.accepted and one_of_many:
        return reply
    (_log.info if reply.accepted else _log.warn)(
        "{method} to {peer}: {outcome}",
        method=method,
        peer=peer.name,
        outcome=reply.reason or response.status,
        call_id=call_id,
        user=about.sender,
        group=about.group,
    )
    return reply


def _notification(member: str, signal: Signal) -> Info:
    return Info(
        service=signal.service,
        request_uri=member,
        calling_user=signal.sender,
        calling_group=signal.group,
        org=signal.org if signal.alert else None,
    )


def _confirmation(sender: str, confirmation: Confirmation) -> Info:
    return Info(
        service=confirmation.service,
        request_uri=sender,
        calling_group=confirmation.group,
        emergency=confirmation.emergency,
        alert=confirmation.alert,
        client_id=confirmation.client_id,
        alert_received=True,
        outstanding_emergency=confirmation.outstanding_emergency or None,
    )
