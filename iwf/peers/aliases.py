"""Functional aliases by PUBLISH and SUBSCRIBE: a peer as their owner, and the IWF (TS 24.379 9A.2.2)."""

from iwf.affiliation.alias_holders import AliasHolders
from iwf.affiliation.publisher import AffiliationObserver
from iwf.component import Component
from iwf.config.signalling import SipConfig
from iwf.directory import Directory
from iwf.mcx.alias_presence import AliasPresence, read_alias_presence
from iwf.mcx.headers import contact_params
from iwf.mcx.info import Info, UnreadableBody
from iwf.mcx.presence import filter_part
from iwf.model.identity import McService
from iwf.model.signals import ACCEPTED, NOT_STORED, Cause, Outcome, Reply, Signal, client_id_of, refusal
from iwf.peers.owner import PresenceWatch, PublishContext
from iwf.peers.peer import Addressing, Peers
from iwf.peers.presence import PresenceNotifiers, lifetime_asked
from iwf.peers.request import PeerRequest
from iwf.peers.router import Handler
from iwf.sip import Contact, Part, Request, Uri
from iwf.sip.dialog import Stack
from iwf.sip.subscription import FOREVER
from iwf.sip.syntax import number, unique

_DENIALS = (403, 480, 486, 603)
_ABOUT_A_GROUP = (Cause.UNKNOWN_GROUP, Cause.NOT_A_MEMBER)
"""A server that does not know the procedure takes the request for an affiliation."""


class RemoteAliasOwner:
    """A `GroupOwner` at a peer, for one user and one alias. Where we register, we ask as a client does."""

    def __init__(self, user: str, alias: str, take_over: bool, publishing: PublishContext) -> None:
        self._user = user
        self._alias = alias
        self._take_over = take_over
        self._publishing = publishing
        self._as_client = publishing.peer.config.registers
        self._entity = user if self._as_client else alias
        self._about = Signal(sender=user)
        self._granted = FOREVER
        self._publication: str | None = None
        self._was_listed = False
        self._watcher: AffiliationObserver | None = None
        name = Uri.parse(user).user if self._as_client else None
        contact = Contact(name or publishing.contact_user, contact_params(McService.MCPTT, focus=False))
        self._watch = PresenceWatch(publishing, contact, self._about, self._notified, self._lost)

    @property
    def lifetime(self) -> float:
        return min(self._granted, self._watch.lifetime)

    async def publish(self, affiliated: bool) -> Reply:
        """A take-over is asked for until it has an answer, and never in a renewal."""
        registrar = self._publishing.peer.account.registrar
        if self._as_client and registrar and (failure := await registrar.in_turn(self._user)):
            return Reply(Outcome.UNAVAILABLE, Cause.REMOTE, failure)
        self._publication = unique()
        presence = AliasPresence(
            entity=self._entity,
            holdings=((self._user, self._alias),) if affiliated else (),
            take_over=self._take_over,
            publication=self._publication,
        )
        parts = [self._info(), presence.to_part(client_id_of(self._user) if self._as_client else None)]
        reply, response = await self._publishing.publish(self._addressing(), affiliated, parts, self._about)
        if reply.outcome is Outcome.UNAVAILABLE and response.status != 501:
            return reply
        self._take_over = False
        if reply.accepted:
            self._granted = number(response.headers.get("Expires")) or FOREVER
            return reply
        is_denial = response.status in _DENIALS and reply.cause not in _ABOUT_A_GROUP
        return refusal(Cause.REMOTE if is_denial else Cause.UNSUPPORTED, reply.reason)

    async def watch(self, watcher: AffiliationObserver) -> Reply:
        self._watcher = watcher
        if self._as_client:
            parts = [self._info("functional-alias-status-determination")]
        else:
            parts = [self._info(), filter_part(self._alias, self._user)]
        return await self._watch.subscribe(self._addressing(), parts)

    def stop_watching(self) -> None:
        self._watcher = None
        self._watch.stop()

    def _addressing(self) -> Addressing:
        peer = self._publishing.peer
        return (
            peer.from_client(self._user, McService.MCPTT)
            if self._as_client
            else peer.to_owner(McService.MCPTT)
        )

    def _info(self, request_type: str | None = None) -> Part:
        caller = None if self._as_client else self._user
        info = Info(
            service=McService.MCPTT, request_uri=self._entity, calling_user=caller, request_type=request_type
        )
        return info.to_part(self._publishing.peer.bare_values)

    def _notified(self, notify: Request) -> None:
        """While activating, only a NOTIFY with our `p-id-fa` counts as a refusal."""
        try:
            presence = read_alias_presence(notify.parts, is_notice=True)
        except UnreadableBody:
            return
        if self._watcher and presence and presence.entity == self._entity:
            is_listed = (self._user, self._alias) in presence.holdings
            if is_listed or self._was_listed or presence.publication == self._publication:
                self._was_listed = is_listed
                self._watcher.told(is_listed)

    def _lost(self) -> None:
        self._was_listed = False
        if self._watcher:
            self._watcher.lost()


class AliasServer(Component):
    """The owner of the aliases that are listed under `aliases` in our domain (9A.2.2.3.3 to .5)."""

    def __init__(
        self, own: SipConfig, directory: Directory, peers: Peers, holders: AliasHolders, stack: Stack
    ) -> None:
        self._directory = directory
        self._peers = peers
        self._holders = holders
        self._stack = stack
        self._notifiers = PresenceNotifiers(own, peers, stack)
        holders.observers.append(self._lost)

    def before(self, otherwise: Handler) -> Handler:
        """A handler that takes the requests about our aliases, and leaves the rest to `otherwise`."""

        async def handle(peer_request: PeerRequest) -> None:
            alias = self._alias_in(peer_request) if peer_request.info.service is McService.MCPTT else None
            await (self._handle(peer_request, alias) if alias else otherwise(peer_request))

        return handle

    def _alias_in(self, peer_request: PeerRequest) -> str | None:
        """The alias of ours that a request is about. A client's names it only in its document."""
        named = [peer_request.info.request_uri or peer_request.uri]
        if named == [peer_request.sender] and (presence := read_alias_presence(peer_request.request.parts)):
            named = [alias for _, alias in presence.holdings]
        return next(
            (each for each in named if self._directory.is_local(each) and self._directory.alias(each)), None
        )

    async def _handle(self, peer_request: PeerRequest, alias: str) -> None:
        user = peer_request.sender
        if (expires := lifetime_asked(peer_request, self._peers)) is None:
            return
        if not self._directory.may_activate(user, alias):
            peer_request.reject(403, "not authorised to activate this alias")
        elif peer_request.request.method == "PUBLISH":
            await self._publish(peer_request, alias, expires)
        else:

            def state(publication: str | None) -> Part:
                holdings = ((user, alias),) if self._holders.holds(user, alias) else ()
                presence = AliasPresence(entity=alias, holdings=holdings, publication=publication)
                return presence.to_part(expires=self._stack.scheduler.date() + FOREVER)

            self._notifiers.subscribe(peer_request, alias, McService.MCPTT, state)

    def end_calls(self) -> None:
        self._notifiers.deactivate()

    async def _publish(self, peer_request: PeerRequest, alias: str, expires: int) -> None:
        user, presence, reply = peer_request.sender, read_alias_presence(peer_request.request.parts), ACCEPTED
        if presence is None and expires:
            if not self._holders.holds(user, alias):
                has_tag = "SIP-If-Match" in peer_request.request.headers
                peer_request.reject(412 if has_tag else 400, "nothing is published")
                return
        elif presence and _is_about_another(presence, user, alias):
            peer_request.log(200, "ignored: the document is about someone else")
        elif presence and expires and presence.holdings:
            reply = self._holders.activate(user, alias, presence.take_over)
        else:
            self._holders.deactivate(user, alias)
        if reply.accepted and await self._holders.durable():
            self._notifiers.published(
                peer_request, alias, expires, presence.publication if presence else None
            )
        else:
            peer_request.refuse(NOT_STORED if reply.accepted else reply)

    def _lost(self, alias: str, user: str, reason: str | None) -> None:
        self._holders.durable().addCallback(lambda _: self._notifiers.notify(alias, user))


def _is_about_another(presence: AliasPresence, user: str, alias: str) -> bool:
    """A tuple that has the alias for its ID, and names no user, is about the sender."""
    is_named = (user, alias) in presence.holdings or (alias, alias) in presence.holdings
    return presence.entity not in (alias, user) or (bool(presence.holdings) and not is_named)
