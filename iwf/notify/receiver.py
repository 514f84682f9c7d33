"""One entry of `notify`: its link's state, and how fast it is sent to."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

from twisted.internet.defer import Deferred

from iwf.base.timing import Scheduler
from iwf.config.notify import ReceiverConfig
from iwf.model.signals import Outcome, Reply, or_internal_error
from iwf.notify.page import Body
from iwf.notify.pager import Pager
from iwf.notify.webhook import Webhook

AT_ONCE = 4
"""Requests to a webhook that is not known to be down."""
PAUSE_WHILE_DOWN = 1.0
"""Seconds between tries, however many pages wait."""
BURST = 6
INTERVAL = 10.0
"""A pager gets `BURST` pages without delay, and then one in so many seconds."""
RESULTS = ("delivered", "failed", "dropped")


class Transport(Protocol):
    async def send(self, events: Sequence[Body]) -> Reply:
        """Returns within the receiver's `timeout`. No reason quotes its URL."""

    def close(self) -> None:
        """What is under way fails."""


class _Allowance:
    """A token bucket, as the time at which it is full again."""

    def __init__(self) -> None:
        self._full = 0.0

    def wait(self, now: float) -> float:
        return self._full - (BURST - 1) * INTERVAL - now

    def spend(self, now: float) -> None:
        self._full = max(self._full, now) + INTERVAL


class Receiver:
    """`up` is None until something has been tried. `changed` is told of each outcome, and of its events."""

    def __init__(
        self,
        name: str,
        config: ReceiverConfig,
        reactor: Any,
        scheduler: Scheduler,
        changed: Callable[["Receiver", Reply, Sequence[Body]], None],
    ) -> None:
        self.name = name
        self.config = config
        self.up: bool | None = None
        self.reason: str | None = None
        self.delivered: float | None = None
        """When it last took something."""
        self.counts = Counter(dict.fromkeys(RESULTS, 0))
        self.is_closed = False
        self._reactor = reactor
        self._scheduler = scheduler
        self._changed = changed
        self._transport: Transport | None = None
        self._under_way = 0
        self._pause = scheduler.timer(lambda: None)
        # Apart, so that no other news can use up the pages that calls for help need.
        self._allowances = {True: _Allowance(), False: _Allowance()}
        self._next_page = scheduler.timer(self._look_at_allowance)
        self._turn: Deferred[None] | None = None
        self._is_urgent = False

    @property
    def is_busy(self) -> bool:
        at_once = AT_ONCE if self.config.type == "webhook" and self.up is not False else 1
        return self._under_way >= at_once or self._pause.running

    def open(self) -> None:
        """Never fails, since no receiver may stop a start or half of a reload."""
        try:
            if self.config.type == "webhook":
                self._transport = Webhook(self.config, self._reactor, self._scheduler)
            else:
                self._transport = Pager(self.config, self._reactor, self._scheduler, self._unusable)
        except Exception as error:
            # Its text may quote the URL.
            self._unusable(f"it cannot be set up ({type(error).__name__})")

    def close(self) -> None:
        self.is_closed = True
        self._pause.close()
        self._next_page.close()
        if self._transport:
            self._transport.close()
        self._look_at_allowance()

    def hurry(self) -> None:
        """A call for help has joined what waits for the pager's next page."""
        if self._turn:
            self._is_urgent = True
            self._next_page.start(0)

    async def send_in_turn(self, is_urgent: bool, events: Callable[[], Sequence[Body]]) -> Reply:
        """`events` is asked once the turn has come, so that a summary has all that has gathered by then."""
        self._under_way += 1
        try:
            # Even a webhook waits for the next reactor turn, in which the radio has had its answer.
            turn = Deferred[None]()
            if self.config.type == "pager":
                self._turn, self._is_urgent = turn, is_urgent
                self._next_page.start(0)
            else:
                self._scheduler.soon(partial(turn.callback, None))
            await turn
            reply = await self.send(events())
        finally:
            self._under_way -= 1
        if reply.accepted:
            self._allowances[self._is_urgent].spend(self._scheduler.now())
        elif reply.outcome is Outcome.UNAVAILABLE and self.config.type == "webhook":
            self._pause.start(PAUSE_WHILE_DOWN)
        return reply

    async def send(self, events: Sequence[Body]) -> Reply:
        if self.is_closed or not self._transport:
            return Reply(Outcome.UNAVAILABLE, detail=self.reason or "the receiver was closed")
        reply = await or_internal_error(self._transport.send(events))
        if not self.is_closed:
            self.counts["delivered" if reply.accepted else "failed"] += len(events) if reply.accepted else 1
            self.delivered = self._scheduler.date() if reply.accepted else self.delivered
            self._changed(self, reply, events)
        return reply

    def _unusable(self, reason: str) -> None:
        if not self.is_closed:
            self._changed(self, Reply(Outcome.UNAVAILABLE, detail=reason), ())

    def _look_at_allowance(self) -> None:
        if not self._turn:
            return
        wait = self._allowances[self._is_urgent].wait(self._scheduler.now())
        if wait > 1e-3 and not self.is_closed:
            self._next_page.start(wait)
        else:
            turn, self._turn = self._turn, None
            turn.callback(None)
