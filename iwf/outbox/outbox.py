"""Postings, kept on disk and sent again until each recipient has taken or refused them."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import partial
from itertools import islice
from typing import Any, Generic, Protocol

from attrs import evolve
from twisted.logger import Logger

from iwf.base.slices import Precedence
from iwf.base.timing import BackOff, Scheduler, Timer
from iwf.model.signals import INTERNAL_ERROR, Outcome, Reply
from iwf.outbox.order import Order
from iwf.outbox.pacing import OutboxPacer, Window
from iwf.outbox.postings import EntryState, OpenPosting, OutboxEntry, P, Progress
from iwf.store import Store

MAX_RECIPIENTS = 1000
"""Of one posting, which keeps the record of its progress small."""
MAX_PENDING = 250_000
MAX_PENDING_PER_TOPIC = 16
AT_ONCE = 64
"""Entries that are queued in one step."""

_log = Logger()


class Sender(Protocol[P]):
    """An outbox's user: how its postings travel, and what their fate means."""

    def destination(self, recipient: Any) -> Hashable:
        """The peer or link behind which the recipient is. Each has its own window."""

    def is_congested(self, destination: Hashable) -> bool:
        """Whether its stream has yet to take what was written."""

    def send(self, entry: OutboxEntry[P], report: Callable[[Reply], None], /) -> None:
        """`report` must be called once, now or within a bounded time."""

    def delivered(self, entry: OutboxEntry[P], /) -> None:
        """The entry still has its place in the order, as it has in `failed` and `abandoned`."""

    def failed(self, entry: OutboxEntry[P], reply: Reply, /) -> bool:
        """Whether to try again."""

    def abandoned(self, entry: OutboxEntry[P], reason: str, /) -> None:
        """There is no room to keep it."""

    def removed(self, entry: OutboxEntry[P], /) -> None:
        """For whatever reason."""


class Outbox(Generic[P]):
    """The postings of one kind of record. Delivery is at least once, and each step's cost is constant.

    Nothing is sent before `start`.
    """

    def __init__(
        self,
        store: Store,
        kind: str,
        record_type: type[P],
        sender: Sender[P],
        scheduler: Scheduler,
        back_off: BackOff,
        most_on_topic: int = MAX_PENDING_PER_TOPIC,
    ) -> None:
        self.order = Order[P]()
        self._store = store
        self._sender = sender
        self._scheduler = scheduler
        self._back_off = back_off
        self._most_on_topic = most_on_topic
        self._postings = store.table(kind, record_type, lambda posting: posting.number)
        self._progress = store.table(f"{kind}-progress", Progress, lambda progress: progress.notice)
        self._pacer = OutboxPacer[P](scheduler, sender.is_congested, self._send)
        self._sources: OrderedDict[OpenPosting[P], None] = OrderedDict()
        self._outdated: OrderedDict[OutboxEntry[P], None] = OrderedDict()
        self._failing: dict[OutboxEntry[P], None] = {}
        self._retries: defaultdict[Hashable, dict[OutboxEntry[P], Timer]] = defaultdict(dict)
        self._size = 0
        self._started = False
        self._next = 1
        for number in sorted(self._postings):
            progress = self._progress.get(number)
            self._add(self._postings[number], EntryState.WAITING, progress.settled if progress else 0)

    def __len__(self) -> int:
        return self._size

    @property
    def entries(self) -> list[OutboxEntry[P]]:
        return [entry for source in self._sources for entry in source.entries]

    @property
    def failing(self) -> Collection[OutboxEntry[P]]:
        """Those that have failed at least once."""
        return self._failing.keys()

    @property
    def is_busy(self) -> bool:
        return self._pacer.is_busy

    def start(self) -> None:
        self._started = True
        self._dispatch(self.entries)

    def hold(self, posting: P, *, after_disk: bool = False) -> list[OutboxEntry[P]]:
        """Store a posting and give it its place in the order. Each entry then needs `release` or `drop`.

        With `after_disk`, none is sent before the store has the posting, or has failed to take it.
        """
        assert 0 < len(posting.recipients) <= MAX_RECIPIENTS
        posting = evolve(posting, number=self._next, since=self._scheduler.date())
        self._postings.put(posting)
        source = self._add(posting, EntryState.HELD, settled=0)
        source.awaits_disk, entries = after_disk, list(source.entries)
        if after_disk:
            self._store.durable().addCallback(lambda _: self._disk_has_answered(source))
        return entries

    def release(
        self, entries: Collection[OutboxEntry[P]], precedence: Precedence = Precedence.EMERGENCY
    ) -> None:
        for entry in entries:
            if entry.state is EntryState.HELD:
                entry.state = EntryState.WAITING
        self._make_room(entries)
        waiting = list(entries)
        self._dispatch(waiting[:AT_ONCE])
        if waiting[AT_ONCE:]:
            parts = (waiting[first : first + AT_ONCE] for first in range(AT_ONCE, len(waiting), AT_ONCE))
            self._scheduler.slices.each(parts, self._dispatch, precedence)

    def drop(self, entry: OutboxEntry[P]) -> None:
        """Send it no more. Harmless if it is gone already."""
        if not entry.is_pending:
            return
        if entry.state is EntryState.BACKING_OFF:
            self._retries[entry.destination].pop(entry).close()
        elif entry.state is EntryState.QUEUED:
            self._pacer.remove(entry.destination, entry)
        entry.state = EntryState.DONE
        self._size -= 1
        self._outdated.pop(entry, None)
        self._failing.pop(entry, None)
        self._settle(entry)
        successors = self.order.remove(entry)
        self._sender.removed(entry)
        self._dispatch(successors)

    def resume(self, destination: Hashable) -> None:
        """It can be reached again, so try now whatever waits for it."""
        retries = self._retries.pop(destination, {})
        for entry, timer in retries.items():
            timer.close()
            entry.state = EntryState.WAITING
        self._dispatch(sorted(retries, key=lambda entry: entry.number))
        self._pacer.reopen(destination)

    def _add(self, posting: P, state: EntryState, settled: int) -> OpenPosting[P]:
        posted, recipients = self._scheduler.moment_of(posting.since), posting.recipients
        source = OpenPosting(posting, posting.topics, posting.urgency, posted, settled)
        self._sources[source] = None
        self._next = posting.number + len(recipients)
        for index, recipient in enumerate(recipients):
            if not settled >> index & 1:
                source.entries[entry := OutboxEntry(source, recipient, index, state)] = None
                for earlier in self.order.add(entry):
                    if self.order.is_outdated(earlier):
                        self._outdated[earlier] = None
        self._size += len(source.entries)
        return source

    def _settle(self, entry: OutboxEntry[P]) -> None:
        source, number = entry.source, entry.posting.number
        del source.entries[entry]
        source.settled |= 1 << entry.index
        if source.entries:
            self._progress.put_often(Progress(number, source.settled))
        else:
            del self._sources[source]
            self._postings.discard(number)
            self._progress.discard(number)

    def _make_room(self, added: Iterable[OutboxEntry[P]]) -> None:
        """What later postings have outdated goes first, and then the oldest."""
        for entry in added if self._outdated else ():
            for topic, _ in entry.source.topics:
                if self.order.length(entry.recipient, topic) > self._most_on_topic:
                    oldest = islice(self.order.on(entry.recipient, topic), self._most_on_topic)
                    if outdated := next(filter(self._can_be_spared, oldest), None):
                        self._abandon(outdated, "overtaken by later notifications")
        while self._size > MAX_PENDING:
            least_missed = next(iter(self._outdated or next(iter(self._sources)).entries))
            self._abandon(least_missed, "too many notifications are waiting")

    def _can_be_spared(self, entry: OutboxEntry[P]) -> bool:
        return entry.is_unsent and self.order.is_outdated(entry)

    def _abandon(self, entry: OutboxEntry[P], reason: str) -> None:
        self._sender.abandoned(entry, reason)
        self.drop(entry)

    def _disk_has_answered(self, source: OpenPosting[P]) -> None:
        source.awaits_disk = False
        self._dispatch(list(source.entries))

    def _dispatch(self, entries: Iterable[OutboxEntry[P]]) -> None:
        if not self._started:
            return
        for entry in entries:
            if (
                entry.state is EntryState.WAITING
                and not entry.source.awaits_disk
                and self.order.is_first(entry)
            ):
                entry.state, entry.destination = EntryState.QUEUED, self._sender.destination(entry.recipient)
                self._pacer.add(entry.destination, entry)
        self._pacer.run()

    def _send(self, entry: OutboxEntry[P], window: Window[P]) -> None:
        entry.state = EntryState.SENT
        try:
            self._sender.send(entry, partial(self._answered, entry, window))
        except Exception:
            _log.failure("A notification could not be sent")
            if entry.state is EntryState.SENT:
                self._answered(entry, window, INTERNAL_ERROR)

    def _answered(self, entry: OutboxEntry[P], window: Window[P], reply: Reply) -> None:
        self._pacer.answered(entry, window, failed=reply.outcome is Outcome.UNAVAILABLE)
        if entry.state is not EntryState.SENT:
            self._pacer.run()
        elif reply.accepted:
            self._sender.delivered(entry)
            self.drop(entry)
        elif self._sender.failed(entry, reply):
            self._try_later(entry, window.destination)
        else:
            self.drop(entry)

    def _try_later(self, entry: OutboxEntry[P], destination: Hashable) -> None:
        def retry() -> None:
            del self._retries[destination][entry]
            entry.state = EntryState.WAITING
            self._dispatch([entry])

        entry.state = EntryState.BACKING_OFF
        entry.failures += 1
        self._failing[entry] = None
        self._retries[destination][entry] = timer = self._scheduler.timer(retry)
        timer.start(self._back_off.wait_after(entry.failures))
        self._pacer.run()
