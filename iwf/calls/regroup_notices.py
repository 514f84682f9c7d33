"""The notices of regroups that members and other systems have yet to get."""

from collections.abc import Callable, Coroutine, Hashable, Sequence
from typing import Any

from attrs import frozen

from iwf.base.timing import Scheduler, spawn
from iwf.component import Component
from iwf.config.schema import Timers
from iwf.directory import Directory
from iwf.model.regroup import RegroupRequest
from iwf.model.signals import Cause, Outcome, Reply, or_internal_error, refusal
from iwf.outbox import MAX_RECIPIENTS, Outbox, OutboxEntry, Posting, Topic
from iwf.store import Store

LONGEST_WAIT = 86400.0
"""Seconds for which a notice is tried."""
MAX_WAITING = 64
"""Notices for one recipient."""


@frozen(kw_only=True)
class RegroupNotice(Posting):
    """`to` has users, or groups of the request, which stand for their homes."""

    request: RegroupRequest
    sender: str
    to: tuple[str, ...]

    @property
    def recipients(self) -> Sequence[str]:
        return self.to

    @property
    def topics(self) -> Sequence[Topic]:
        """One for all regroups, since a group leaves one before it can join the next."""
        return [Topic("regroups")]


class RegroupNotices(Component):
    """The outbox's `Sender`. `send` takes a recipient, a request, and in whose name it goes."""

    def __init__(
        self,
        store: Store,
        directory: Directory,
        scheduler: Scheduler,
        timers: Timers,
        send: Callable[[str, RegroupRequest, str], Coroutine[Any, Any, Reply]],
    ) -> None:
        self._store = store
        self._directory = directory
        self._scheduler = scheduler
        self._send = send
        self._outbox = Outbox[RegroupNotice](
            store, "regroup-notice", RegroupNotice, self, scheduler, timers.back_off(), MAX_WAITING
        )

    async def start(self) -> None:
        self._outbox.start()

    async def ask(self, recipient: str, request: RegroupRequest, sender: str) -> Reply:
        """Once. It may not overtake a removal, which would then undo it."""
        waiting = [each.posting.request for each in self._outbox.order.of(recipient)]
        if any(each.id == request.id or recipient in each.groups for each in waiting):
            self._outbox.resume(self.destination(recipient))
            return refusal(Cause.STILL_TRYING, "it has yet to answer the removal of an earlier regroup")
        return await or_internal_error(self._send(recipient, request, sender))

    def post(self, recipients: Sequence[str], request: RegroupRequest, sender: str) -> None:
        for first in range(0, len(recipients), MAX_RECIPIENTS):
            these = tuple(recipients[first : first + MAX_RECIPIENTS])
            notice = RegroupNotice(request=request, sender=sender, to=these)
            self._outbox.release(self._outbox.hold(notice, after_disk=True))

    def destination(self, recipient: str) -> Hashable:
        return self._directory.peer_of(recipient)

    def is_congested(self, destination: Hashable) -> bool:
        return False

    def send(self, entry: OutboxEntry[RegroupNotice], report: Callable[[Reply], None]) -> None:
        async def send() -> None:
            notice = entry.posting
            report(await or_internal_error(self._send(entry.recipient, notice.request, notice.sender)))

        spawn(send())

    def delivered(self, entry: OutboxEntry[RegroupNotice]) -> None:
        """Nothing follows from it."""

    def failed(self, entry: OutboxEntry[RegroupNotice], reply: Reply) -> bool:
        is_young = self._scheduler.now() - entry.source.posted < LONGEST_WAIT
        if not (again := reply.outcome is Outcome.UNAVAILABLE and is_young):
            self.abandoned(entry, reply.reason or reply.outcome.value)
        return again

    def abandoned(self, entry: OutboxEntry[RegroupNotice], reason: str) -> None:
        group = entry.posting.request.id
        self._store.note("regroup-notice-failed", group=group, member=entry.recipient, reason=reason)

    def removed(self, entry: OutboxEntry[RegroupNotice]) -> None:
        """Nothing is kept of it."""
