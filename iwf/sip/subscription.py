"""Both ends of an event subscription (RFC 6665)."""

import re
from collections.abc import Callable, Sequence

from iwf.base.timing import spawn
from iwf.sip.body import Part
from iwf.sip.dialog import Dialog, Usage
from iwf.sip.headers import Header
from iwf.sip.message import Request, Response
from iwf.sip.server import IncomingRequest
from iwf.sip.syntax import TOKEN, number, split_params

FOREVER = 2**32 - 1
LONGEST_TIMED = 7 * 24 * 3600
NO_NOTIFICATION = 204

# 4.1.2.2 and 4.2.2: the failures after which there is no subscription.
_FATAL = frozenset({404, 405, 410, 416, *range(480, 486), 489, 501, 604})


def event_of(request: Request) -> str:
    return split_params(request.headers.get("Event") or "")[0]


def _register(usage: Usage) -> None:
    dialog = usage.dialog
    dialog.stack.usages[dialog.key] = usage
    dialog.stack.subscriptions.add(dialog.key)


def _unregister(dialog: Dialog) -> None:
    dialog.stack.usages.pop(dialog.key, None)
    dialog.stack.subscriptions.discard(dialog.key)


class Subscriber:
    """Our end of a subscription.

    `subscribe` starts, refreshes and ends it. `ended` is for a notifier that ends it or falls silent.
    """

    def __init__(
        self, dialog: Dialog, event: str, notified: Callable[[Request], None], ended: Callable[[], None]
    ) -> None:
        self.dialog = dialog
        self._event = event
        self._notified = notified
        self._ended = ended
        self._open = True
        self._was_notified = False
        self._timer_n = dialog.stack.scheduler.timer(self._end)
        _register(self)

    async def subscribe(
        self, expires: int, headers: Sequence[Header], parts: Sequence[Part] = ()
    ) -> Response:
        dialog = self.dialog
        self._open &= expires > 0
        # 4.1.2.4. After unsubscribing, it is how long the last NOTIFY still gets its 200.
        self._timer_n.start(dialog.stack.settings.timeout)
        headers = [("Event", self._event), ("Expires", str(expires)), *headers]
        response = await dialog.send("SUBSCRIBE", headers, parts)
        if self._open and (not response.ok or response.status == NO_NOTIFICATION):
            self._timer_n.stop()
        if response.ok and not dialog.has_other_side:
            dialog.confirm(response)
        elif response.ok and response.to.tag == dialog.remote.tag:
            dialog.retarget(response)
        elif response.status in _FATAL or not dialog.has_other_side:
            self.forget()
        return response

    def give_up(self) -> None:
        """Unsubscribe, and report the end as if the notifier had ended it."""
        if self._open:
            spawn(self.subscribe(0, ()))
            self._ended()

    def forget(self) -> None:
        """Drop it without unsubscribing. The notifier finds out from the 481 to its next NOTIFY."""
        self._open = False
        self._timer_n.stop()
        _unregister(self.dialog)

    def received(self, incoming: IncomingRequest) -> None:
        request = incoming.request
        if request.method != "NOTIFY" or event_of(request) != self._event:
            incoming.respond(489 if request.method == "NOTIFY" else 481)
            return
        if not self.dialog.has_other_side:
            self.dialog.adopt(incoming)
        if not self.dialog.admits(incoming):
            return
        if not self._was_notified and "Record-Route" in request.headers:
            self.dialog.adopt(incoming)  # 4.4.1: its route counts, rather than the 200's.
        self._was_notified = True
        self.dialog.retarget(request)
        incoming.respond(200, [incoming.contact(self.dialog.contact)] if self.dialog.contact else [])
        if self._open:
            self._timer_n.stop()
            self._notified(request)
        if split_params(request.headers.get("Subscription-State") or "")[0] == "terminated":
            self._end()

    def ack_received(self, ack: Request) -> None:
        """A subscription has no INVITE."""

    def _end(self) -> None:
        was_open = self._open
        self.forget()
        if was_open:
            self._ended()


class Notifier:
    """The notifier's end of a subscription. It sends one NOTIFY at a time, with that moment's `state`."""

    def __init__(
        self, dialog: Dialog, event: str, state: Callable[[], Sequence[Part]], ended: Callable[[], None]
    ) -> None:
        self.dialog = dialog
        self._event = event
        self._event_id = ""
        self._state = state
        self._ended = ended
        self._scheduler = dialog.stack.scheduler
        self._until = 0.0
        self._end_reason: str | None = None
        self._sending = self._outdated = False
        self._expiry = self._scheduler.timer(lambda: self.terminate("timeout"))
        _register(self)

    def accept(self, incoming: IncomingRequest) -> None:
        """The first SUBSCRIBE, or a refresh."""
        assert self.dialog.contact is not None
        asked = number(incoming.request.headers.get("Expires"))
        expires = FOREVER if asked is None or asked >= FOREVER else min(asked, LONGEST_TIMED)
        # 8.2.1: a NOTIFY is matched by the `id` too.
        event_id = split_params(incoming.request.headers.get("Event") or "")[1].get("id") or ""
        self._event_id = f";id={event_id}" if re.fullmatch(TOKEN, event_id) else ""
        self.dialog.retarget(incoming.request)
        incoming.respond(200, [incoming.contact(self.dialog.contact), ("Expires", str(expires))])
        self._until = self._scheduler.now() + expires
        self._expiry.stop()
        if not expires:
            self.terminate("timeout")
            return
        if expires < FOREVER:
            self._expiry.start(expires)
        self.notify()

    def notify(self) -> None:
        if not self._end_reason:
            self._send_in_turn()

    def terminate(self, reason: str) -> None:
        if self._close(reason):
            self._send_in_turn()

    def received(self, incoming: IncomingRequest) -> None:
        if incoming.request.method != "SUBSCRIBE":
            incoming.respond(481)
        elif event_of(incoming.request) != self._event:
            incoming.respond(489, [("Allow-Events", self._event)])
        elif self.dialog.admits(incoming):
            self.accept(incoming)

    def ack_received(self, ack: Request) -> None:
        """A subscription has no INVITE."""

    def _send_in_turn(self) -> None:
        self._outdated = True
        if not self._sending:
            spawn(self._send_until_current())

    async def _send_until_current(self) -> None:
        self._sending = True
        try:
            while self._outdated:
                self._outdated = False
                response = await self.dialog.send("NOTIFY", self._headers(), self._state())
                if response.ok:
                    self.dialog.retarget(response)
                elif response.local or response.status == 408 or response.status in _FATAL:
                    self._close("noresource")
                    return
        finally:
            self._sending = False

    def _headers(self) -> list[Header]:
        left = max(round(self._until - self._scheduler.now()), 0)
        state = f"terminated;reason={self._end_reason}" if self._end_reason else f"active;expires={left}"
        return [("Event", self._event + self._event_id), ("Subscription-State", state)]

    def _close(self, reason: str) -> bool:
        if self._end_reason:
            return False
        self._end_reason = reason
        self._expiry.stop()
        _unregister(self.dialog)
        self._ended()
        return True
