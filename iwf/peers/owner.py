"""A group's owner at a peer, reached by PUBLISH and SUBSCRIBE (TS 29.379 9.2.1.2.6 and .7)."""

from collections.abc import Callable

from attrs import frozen

from iwf.affiliation.publisher import AffiliationObserver
from iwf.base.timing import spawn
from iwf.base.waiters import Semaphore
from iwf.mcx.headers import contact_params
from iwf.mcx.info import Info, UnreadableBody
from iwf.mcx.presence import Presence, filter_part, read_presence
from iwf.mcx.profiles import PIDF_TYPE
from iwf.model.identity import Group
from iwf.model.signals import Cause, Outcome, Reply, Signal, client_id_of
from iwf.peers.message_client import conclude
from iwf.peers.peer import Peer
from iwf.sip import Contact, Dialog, Part, Request, Response, Subscriber
from iwf.sip.dialog import Stack
from iwf.sip.subscription import FOREVER
from iwf.sip.syntax import number, split_params, unique

PUBLISHING_AT_ONCE = 64
"""Towards one peer, so that restoring a fleet's affiliations does not flood it."""


@frozen
class PublishContext:
    """What all affiliations towards one peer share."""

    peer: Peer
    stack: Stack
    contact_user: str
    in_flight: Semaphore


class RemoteOwner:
    """A `GroupOwner` at a peer, for one identity in one group."""

    def __init__(self, identity: str, group: Group, publishing: PublishContext) -> None:
        self._identity = identity
        self._group = group
        self._publishing = publishing
        info = Info(service=group.service, request_uri=group.id, calling_user=identity)
        self._info: Callable[[], Part] = lambda: info.to_part(publishing.peer.bare_values)
        self._subscription: tuple[Subscriber, str] | None = None
        self._granted = {"PUBLISH": FOREVER, "SUBSCRIBE": FOREVER}

    @property
    def lifetime(self) -> float:
        return min(self._granted.values())

    async def publish(self, affiliated: bool) -> Reply:
        identity, group, shared = self._identity, self._group, self._publishing
        clients = {identity: (client_id_of(identity),) if affiliated else ()}
        presence = Presence(group=group.id, clients=clients, publication=unique())
        destination, headers = shared.peer.to_owner(group.service)
        headers += [("Event", "presence"), ("Expires", str(FOREVER if affiliated else 0))]
        async with shared.in_flight:
            dialog = Dialog.towards(shared.stack, destination, None)
            response = await dialog.send("PUBLISH", headers, [self._info(), presence.to_part(group.service)])
        return self._conclude("PUBLISH", dialog.call_id, response)

    async def watch(self, watcher: AffiliationObserver) -> Reply:
        group, shared = self._group, self._publishing
        destination, headers = shared.peer.to_owner(group.service)
        refreshing = self._subscription is not None
        if self._subscription is None:
            contact = Contact(shared.contact_user, contact_params(group.service, focus=False))
            dialog = Dialog.towards(shared.stack, destination, contact)
            subscriber = Subscriber(
                dialog,
                "presence",
                lambda notify: self._notified(notify, watcher),
                lambda: self._lost(watcher),
            )
            self._subscription = subscriber, dialog.call_id
        subscriber, call_id = subscription = self._subscription
        parts = [self._info(), filter_part(group.id, self._identity)]
        response = await subscriber.subscribe(FOREVER, [*headers, ("Accept", PIDF_TYPE)], parts)
        reply = self._conclude("SUBSCRIBE", call_id, response)
        if reply.accepted:
            return reply
        subscriber.forget()
        if self._subscription is subscription:
            self._subscription = None
        return Reply(Outcome.UNAVAILABLE, Cause.REMOTE, reply.reason) if refreshing else reply

    def stop_watching(self) -> None:
        subscription, self._subscription = self._subscription, None
        if subscription:
            spawn(subscription[0].subscribe(0, ()))

    def _notified(self, notify: Request, watcher: AffiliationObserver) -> None:
        # RFC 6665 4.1.3: this outranks the 200's Expires.
        state = split_params(notify.headers.get("Subscription-State") or "")[1]
        self._granted["SUBSCRIBE"] = number(state.get("expires")) or self._granted["SUBSCRIBE"]
        try:
            presence = read_presence(notify.parts)
        except UnreadableBody:
            return
        if presence and presence.group == self._group.id:
            watcher.told(client_id_of(self._identity) in presence.clients.get(self._identity, ()))

    def _lost(self, watcher: AffiliationObserver) -> None:
        self._subscription = None
        watcher.lost()

    def _conclude(self, method: str, call_id: str, response: Response) -> Reply:
        if response.ok:
            self._granted[method] = number(response.headers.get("Expires")) or FOREVER
        about = Signal(sender=self._identity, group=self._group.id)
        return conclude(method, self._publishing.peer, call_id, about, response)
