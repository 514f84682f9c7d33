"""Keeping one of our identities affiliated to one group at a peer (TS 29.379 9.2.1.2.6 and .7)."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from iwf.base.timing import Scheduler, nothing, spawn
from iwf.config.schema import Timers
from iwf.model.signals import ACCEPTED, Cause, Outcome, Reply, ReplyWaiters

PENDING = Reply(Outcome.UNAVAILABLE, Cause.AFFILIATION_PENDING)
RENEW_AFTER = 3600.0

_LEFT = Reply(Outcome.REFUSED, Cause.CANCELLED)

K = TypeVar("K")


class AffiliationObserver(Protocol):
    def told(self, affiliated: bool) -> None: ...

    def lost(self) -> None:
        """The owner has ended the subscription."""


class GroupOwner(Protocol):
    """The group's owner, as one identity reaches it."""

    @property
    def lifetime(self) -> float:
        """Seconds for which the last publication and subscription hold."""

    async def publish(self, affiliated: bool) -> Reply: ...

    async def watch(self, watcher: AffiliationObserver) -> Reply:
        """Subscribe, or refresh the subscription. After a failure, the next call starts a new one."""

    def stop_watching(self) -> None: ...


class AffiliationPublisher:
    """One identity's affiliation at a peer: publishes, subscribes, and starts over if either is lost."""

    def __init__(
        self,
        owner: GroupOwner,
        scheduler: Scheduler,
        timers: Timers,
        ended: Callable[[Reply | None], None],
        forgotten: Callable[[], None],
    ) -> None:
        """`ended` gets the owner's refusal, or None once we have left.

        `forgotten` is called when the owner turns out to have lost what it had confirmed, or may have.
        """
        self.affiliated = False
        self.watched = False
        self._owner = owner
        self._timers = timers
        self._ended = ended
        self._forgotten = forgotten
        self._wanted: bool | None = None
        self._busy = self._outdated = self._retired = False
        self._back_off = timers.back_off()
        self._waiters = ReplyWaiters()
        self._timeout = scheduler.timer(lambda: self._waiters.answer(PENDING))
        self._next = scheduler.timer(self.renew)

    async def confirmed(self) -> Reply:
        """Wait for the owner's confirmation, for `timers.receipt` at most."""
        if self.affiliated:
            return ACCEPTED
        if not self._timeout.running:
            self._timeout.start(self._timers.receipt)
        return await self._waiters.add()

    def want(self, wanted: bool) -> None:
        if wanted != self._wanted:
            self._wanted, self.affiliated = wanted, False
            self._back_off.reset()
            self.renew()

    def detach(self) -> None:
        """The owner is no longer the one to tell. Nothing more is published or reported."""
        self._retired = True
        self._ended = self._forgotten = nothing

    def retire(self, withdraw: bool) -> None:
        """After `detach`, end the subscription. With `withdraw` the owner is told once that we leave."""
        self._end(None, Reply(Outcome.UNAVAILABLE, Cause.PEER_CHANGED))
        if withdraw:
            spawn(self._owner.publish(False))

    def renew(self) -> None:
        self._next.stop()
        self._outdated = True
        if not self._busy and not self._retired:
            spawn(self._work())

    async def probe(self) -> bool:
        """Whether the owner still has the subscription. If not, it has probably restarted."""
        self.watched = (await self._owner.watch(self)).accepted
        if not self.watched:
            self._forgotten()
        return self.watched

    def doubt(self) -> None:
        """The owner has refused a call because this identity is not affiliated."""
        if self.affiliated:
            self._forgotten()
        self.affiliated = False
        self.renew()

    def told(self, affiliated: bool) -> None:
        if not self._wanted or affiliated == self.affiliated:
            return
        if affiliated:
            self._confirm()
        else:
            self.affiliated = False
            self._forgotten()
            self._try_later()

    def lost(self) -> None:
        self.watched = False
        if self.affiliated:
            self._forgotten()
        self._try_later()

    async def _work(self) -> None:
        self._busy = True
        while self._outdated and not self._retired:
            self._outdated = False
            wanted = bool(self._wanted)
            reply = await self._owner.publish(wanted)
            if wanted != self._wanted or self._retired:
                continue
            if reply.outcome is Outcome.UNAVAILABLE:
                self._try_later()
            elif wanted and reply.accepted:
                await self._watch()
            else:
                self._end(reply if wanted else None, reply if wanted else _LEFT)
                return
        self._busy = False

    async def _watch(self) -> None:
        self.affiliated = False
        self._next.start(max(self._timers.receipt, self._back_off.failed()))
        was_watched, reply = self.watched, await self._owner.watch(self)
        if was_watched and not reply.accepted:
            self._forgotten()
        self.watched = reply.accepted
        # With no subscription to be had, the answer to the publication is the only confirmation.
        if self.affiliated or (reply.outcome is Outcome.REFUSED and self._wanted):
            self._confirm()

    def _confirm(self) -> None:
        self.affiliated = True
        self._back_off.reset()
        self._timeout.stop()
        # Without a subscription, only publishing again repairs the owner's restart.
        longest = RENEW_AFTER if self.watched else 10 * self._timers.affiliation
        self._next.start(max(min(self._owner.lifetime / 2, longest), self._timers.retry_first))
        self._waiters.answer(ACCEPTED)

    def _try_later(self) -> None:
        self._next.start(self._back_off.failed())

    def _end(self, refusal: Reply | None, answer: Reply) -> None:
        self.affiliated = self.watched = self._wanted = False
        self._next.stop()
        self._timeout.stop()
        self._owner.stop_watching()
        self._ended(refusal)
        self._waiters.answer(answer)


async def probe_in_rotation(publishers: dict[K, AffiliationPublisher]) -> None:
    """One subscription of those at one peer: a restart loses them all, so any one shows it."""
    if key := next((key for key, each in publishers.items() if each.watched and each.affiliated), None):
        publishers[key] = sample = publishers.pop(key)
        if not await sample.probe():
            for publisher in list(publishers.values()):
                publisher.renew()
