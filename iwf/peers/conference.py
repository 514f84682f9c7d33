"""The conference event's notifier, for the group calls that we control (TS 24.379 10.1.3.4, 6.3.3.4)."""

from collections.abc import Callable, Iterable

from iwf.base.slices import Precedence
from iwf.base.timing import Scheduler
from iwf.calls.controlling.call import ControllingCall
from iwf.calls.controlling.calls import ControllingCalls
from iwf.directory import Directory
from iwf.mcx.conference import CONFERENCE_EVENT, conference_part, user_element
from iwf.mcx.headers import contact_params
from iwf.mcx.info import Info
from iwf.model.identity import McService
from iwf.model.signals import Cause, refusal
from iwf.peers.peer import Peer, Peers
from iwf.peers.request import PeerRequest
from iwf.peers.router import Handler
from iwf.sip import Contact, Dialog, Header, IncomingRequest, Notifier, Part
from iwf.sip.dialog import Stack
from iwf.sip.subscription import event_of

INTERVAL = 1.0
"""Seconds for which changes are gathered after a round of NOTIFYs (RFC 4575 3.9)."""
FULL_UP_TO = 50
"""Participants. Beyond it only changes are sent, or each round would cost the square of the call's size."""
SUBSCRIPTIONS_PER_PARTICIPANT = 2


class ConferenceSubscription(Notifier):
    """One participant's. Its first NOTIFY, and the one after each refresh, has the full state."""

    def __init__(self, dialog: Dialog, conference: "Conference", user: str, peer: Peer) -> None:
        super().__init__(dialog, CONFERENCE_EVENT, self._bodies, lambda: conference.forget(self))
        self.user = user
        self._conference = conference
        self._peer = peer
        self._version = 0
        self._changed: dict[str, None] | None = None
        """Those who have come or gone since its last NOTIFY. None if it is to get the full state."""

    def accept(self, incoming: IncomingRequest) -> None:
        self._changed = None
        super().accept(incoming)

    def tell(self, changed: dict[str, None]) -> None:
        if self._changed is not None:
            self._changed |= changed
        self.notify()

    def _headers(self) -> list[Header]:
        return super()._headers() + self._peer.as_controller(McService.MCPTT)

    def _bodies(self) -> list[Part]:
        """6.3.3.4. Whoever is no longer in the call learns nothing more of it."""
        conference, changed, self._changed = self._conference, self._changed, {}
        if not conference.is_open_to(self.user):
            return []
        self._version += 1
        group = conference.call.group.id
        info = Info(service=McService.MCPTT, request_uri=self.user, calling_group=group)
        if len(conference.elements) <= FULL_UP_TO:
            changed = None
        users = conference.elements.values() if changed is None else conference.changes(changed)
        state = conference_part(group, self._version, users, is_full=changed is None)
        return [info.to_part(self._peer.bare_values), state]


class Conference:
    """One call's participants, and who subscribes to them. It is `ended` when nobody does."""

    def __init__(self, call: ControllingCall, scheduler: Scheduler, ended: Callable[[], object]) -> None:
        self.call = call
        self.elements = {user: user_element(user, is_present=True) for user in call.present}
        self._scheduler = scheduler
        self._ended = ended
        self._subscriptions: dict[str, list[ConferenceSubscription]] = {}
        self._changed: dict[str, None] = {}
        self._next_round = scheduler.timer(self._notify_all)
        call.presence_observers.append(self._presence_changed)

    def is_open_to(self, user: str) -> bool:
        return self.call.group.shares_conference_state and not self.call.over and user in self.elements

    def changes(self, users: Iterable[str]) -> list[str]:
        return [self.elements.get(user) or user_element(user, is_present=False) for user in users]

    def add(self, subscription: ConferenceSubscription) -> None:
        """A peer that restarts leaves its old subscriptions behind."""
        own = self._subscriptions.setdefault(subscription.user, [])
        own.append(subscription)
        for stale in own[:-SUBSCRIPTIONS_PER_PARTICIPANT]:
            stale.terminate("noresource")

    def forget(self, subscription: ConferenceSubscription) -> None:
        own = self._subscriptions[subscription.user]
        own.remove(subscription)
        if not own:
            del self._subscriptions[subscription.user]
        if not self._subscriptions:
            self._next_round.close()
            self.call.presence_observers.remove(self._presence_changed)
            self._ended()

    def _presence_changed(self, user: str) -> None:
        self._changed[user] = None
        if not self._next_round.running:
            self._next_round.start(0)
        if user in self.call.present:
            self.elements[user] = user_element(user, is_present=True)
            return
        del self.elements[user]
        for subscription in list(self._subscriptions.get(user, ())):
            subscription.terminate("noresource")

    def _notify_all(self) -> None:
        changed, self._changed = self._changed, {}
        if not changed or self.call.over:
            return
        self._next_round.start(INTERVAL)
        self._scheduler.slices.each(
            [each for own in self._subscriptions.values() for each in own],
            lambda each: each.tell(changed) if self.is_open_to(each.user) else each.terminate("rejected"),
            Precedence.RELEASE,
        )


class ConferenceServer:
    """Subscriptions are not stored, since the calls are not."""

    def __init__(self, directory: Directory, peers: Peers, calls: ControllingCalls, stack: Stack) -> None:
        self._directory = directory
        self._peers = peers
        self._calls = calls
        self._stack = stack
        self._conferences: dict[ControllingCall, Conference] = {}

    def before(self, otherwise: Handler) -> Handler:
        """While no group shares its conference state, the event is one that we do not know."""

        async def handle(peer_request: PeerRequest) -> None:
            if event_of(peer_request.request) == CONFERENCE_EVENT and self._directory.has_conference_state:
                self._subscribe(peer_request)
            else:
                await otherwise(peer_request)

        return handle

    def _subscribe(self, peer_request: PeerRequest) -> None:
        """10.1.3.4.1. The Request-URI is the call's session identity."""
        user, incoming = peer_request.sender, peer_request.incoming
        if not (peer := self._peers.speaking_for(user, incoming)):
            peer_request.reject(403, "the user is not in this peer's domains")
        elif not (call := self._calls.call_of(peer_request.uri_user)):
            peer_request.refuse(refusal(Cause.NO_SUCH_CALL))
        elif not call.group.shares_conference_state:
            peer_request.reject(403, "the group does not share its conference state", 138)
        elif user not in call.present:
            peer_request.reject(403, "the user is not in the call", 138)
        elif call.session.broadcast:
            peer_request.reject(480, "the call began as a broadcast", 105)
        else:
            contact = Contact(call.session.name, contact_params(McService.MCPTT, focus=True))
            dialog = Dialog.answering(self._stack, incoming, contact, peer.hops)
            conference = self._conference_of(call)
            subscription = ConferenceSubscription(dialog, conference, user, peer)
            conference.add(subscription)
            subscription.accept(incoming)
            peer_request.log(200)

    def _conference_of(self, call: ControllingCall) -> Conference:
        if call not in self._conferences:
            self._conferences[call] = Conference(
                call, self._stack.scheduler, lambda: self._conferences.pop(call)
            )
        return self._conferences[call]
