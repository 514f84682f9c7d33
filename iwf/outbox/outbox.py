"""Notifications and confirmations for members, kept until they are delivered."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from functools import partial

from attrs import define, evolve
from twisted.logger import Logger

from iwf.base.batching import FairBatcher
from iwf.base.timing import BackOff, Scheduler, Timer
from iwf.component import Component, Reconfiguration
from iwf.config.schema import Timers
from iwf.model.signals import AlertKey, Cause, Confirmation, Outcome, Reply, Signal
from iwf.outbox.store import Member, OutboxStore, PendingNotification
from iwf.store import Store


def subjects_of(member: Member, signal: Signal, is_confirmation: bool = False) -> list[Hashable]:
    """What must reach the member in order: one user's alert, or one group's emergency and peril."""
    scope = member, signal.group, is_confirmation
    subjects: list[Hashable] = [] if signal.alert is None else [(*scope, signal.originator)]
    if signal.emergency is not None or signal.imminent_peril is not None:
        subjects.append(scope)
    return subjects


def unsuperseded(signal: Signal, later: Iterable[Signal]) -> list[bool]:
    """The values of those of its indicators that no later signal overtakes."""
    alert, emergency, peril = signal.alert, signal.emergency, signal.imminent_peril
    for each in later:
        if each.alert is not None and each.originator == signal.originator:
            alert = None
        if each.emergency is not None:
            emergency = None
        if each.imminent_peril is not None or each.emergency:
            peril = None
    return [value for value in (alert, emergency, peril) if value is not None]


MAX_PENDING = 200_000
MAX_PENDING_PER_SUBJECT = 16

Send = Callable[[PendingNotification, Callable[[Reply], None]], None]
"""Takes it to the member, and reports the reply: at once, or later."""

_log = Logger()


def _subjects(pending: PendingNotification) -> list[Hashable]:
    return subjects_of(pending.member, pending.signal, pending.confirmation is not None)


@define(eq=False)
class DeliveryAttempt:
    """One `PendingNotification` on its way."""

    pending: PendingNotification
    subjects: list[Hashable]
    alert: AlertKey | None
    posted: float
    busy: bool = False
    in_batcher: bool = False
    awaits_disk: bool = False
    held_behind: Sequence["DeliveryAttempt"] = ()
    went_by_call: bool = False
    back_off: BackOff | None = None
    """From its first failure on."""
    retry: Timer | None = None


class Outbox(Component):
    """The pending notifications. Each member and subject has its own queue, so none holds another up."""

    def __init__(
        self,
        store: Store,
        scheduler: Scheduler,
        timers: Timers,
        send: Send,
        undelivered: Callable[[Signal, str], None],
    ) -> None:
        self._store = store
        self._undelivered = undelivered
        self._scheduler = scheduler
        self._timers = timers
        self._send_one = send
        self._stored = OutboxStore(store)
        self._batcher = FairBatcher(scheduler, self._leave_batcher)
        self._attempts: dict[int, DeliveryAttempt] = {}
        self._overtaken: dict[int, DeliveryAttempt] = {}
        self._queues: dict[Hashable, list[DeliveryAttempt]] = {}
        self._untold: Counter[AlertKey | None] = Counter()
        for pending in list(self._stored):
            self._enqueue(
                DeliveryAttempt(
                    pending, _subjects(pending), pending.alert, scheduler.moment_of(pending.since)
                )
            )

    def __len__(self) -> int:
        return len(self._attempts)

    @property
    def pending(self) -> Collection[PendingNotification]:
        return [attempt.pending for attempt in self._attempts.values()]

    def overdue(self) -> list[PendingNotification]:
        """What has failed at least once."""
        return [attempt.pending for attempt in self._attempts.values() if attempt.back_off]

    def untold(self, key: AlertKey) -> int:
        """How many members have yet to be notified of this alert."""
        return self._untold[key]

    async def start(self) -> None:
        self.resume()

    def reconfigure(self, change: Reconfiguration) -> None:
        for adapter in change.lost_adapters:
            self.resume(adapter)

    def resume(self, adapter: str | None = None) -> None:
        """Try now whatever waits for this adapter, or by default for a peer."""
        for attempt in [attempt for attempt in self._attempts.values() if attempt.pending.adapter == adapter]:
            if attempt.retry:
                attempt.retry.stop()
            self._dispatch(attempt)

    def post(self, member: Member, signal: Signal) -> None:
        self.post_to_all([member], signal)

    def post_to_all(self, members: Sequence[Member], signal: Signal) -> None:
        for attempt in self._hold(members, signal, None):
            self.release(attempt)

    def hold(
        self, member: Member, signal: Signal, confirmation: Confirmation | None = None
    ) -> DeliveryAttempt:
        """Store it and give it its place in the order, but send nothing until `release`."""
        [attempt] = self._hold([member], signal, confirmation)
        queues = (self._queues.get(subject, []) for subject in attempt.subjects)
        attempt.held_behind = [each for queue in queues for each in queue if each is not attempt]
        return attempt

    def release(self, attempt: DeliveryAttempt) -> None:
        attempt.busy = False
        self._dispatch(attempt)

    def settle(self, attempt: DeliveryAttempt, delivered: bool) -> None:
        """A call has carried the same notification, or failed to.

        An older one that goes by MESSAGE may arrive after it, and must not be the last.
        """
        attempt.went_by_call = delivered and all(each.went_by_call for each in attempt.held_behind)
        if attempt.went_by_call:
            self.drop(attempt)
        else:
            self.release(attempt)

    def has(self, pending: PendingNotification) -> bool:
        return pending.number in self._attempts

    def would_outlive(self, member: Member, ending: Signal) -> bool:
        """Whether the member is yet to hear of something that `ending` ends, and so must hear of that too."""
        return not ending.calls_for_help and any(each in self._queues for each in subjects_of(member, ending))

    def follow_up(self, ending: Signal) -> None:
        members = dict.fromkeys(attempt.pending.member for attempt in self._attempts.values())
        self.post_to_all([member for member in members if self.would_outlive(member, ending)], ending)

    def retract_calls_for_help(self, member: Member, group: str) -> None:
        """The member has left the group, and so would never hear of their end."""
        for attempt in reversed(list(self._attempts.values())):
            pending = attempt.pending
            if (pending.member, pending.signal.group, pending.confirmation) == (
                member,
                group,
                None,
            ) and pending.signal.calls_for_help:
                self.drop(attempt)

    def retract_end_of_emergency(self, group: str) -> None:
        """There is an emergency again. The last one's end must not be the last that anyone is told."""
        for attempt in list(self._attempts.values()):
            pending, signal = attempt.pending, attempt.pending.signal
            if (
                signal.group != group
                or signal.emergency is not False
                or pending.confirmation
                or not self.has(pending)
            ):
                continue
            is_last = [self._queues[subject][-1] is attempt for subject in attempt.subjects]
            if is_last[-1]:
                self.drop(attempt)
                if signal.alert is not None and is_last[0]:
                    self.post(pending.member, evolve(signal, emergency=None))

    def drop(self, attempt: DeliveryAttempt) -> None:
        if self._attempts.pop(attempt.pending.number, None) is None:
            return
        self._overtaken.pop(attempt.pending.number, None)
        # Or each attempt would keep all those before it alive.
        attempt.held_behind = ()
        if attempt.pending.adapter:
            # A stream takes it from the adapter only after this turn, and the disk must not be ahead of that.
            self._scheduler.soon(lambda: self._stored.settle(attempt.pending))
        else:
            self._stored.settle(attempt.pending)
        self._count(attempt.alert, -1)
        if attempt.retry:
            attempt.retry.stop()
        successors = []
        for subject in attempt.subjects:
            queue = self._queues[subject]
            queue.remove(attempt)
            if queue:
                successors.append(queue[0])
            else:
                del self._queues[subject]
        for successor in successors:
            self._dispatch(successor)

    def _hold(
        self, members: Sequence[Member], signal: Signal, confirmation: Confirmation | None
    ) -> list[DeliveryAttempt]:
        if not (added := self._stored.add(members, signal, confirmation, self._scheduler.date())):
            return []
        # Help does not wait for the disk. Its end does, or a crash would bring back what members saw end.
        alert, awaits_disk = added[0].alert, not signal.calls_for_help and not confirmation
        now = self._scheduler.now()
        attempts = [
            DeliveryAttempt(pending, _subjects(pending), alert, now, busy=True, awaits_disk=awaits_disk)
            for pending in added
        ]
        for attempt in attempts:
            self._enqueue(attempt)
        if awaits_disk:
            self._store.durable().addCallback(lambda _: self._disk_has_answered(attempts))
        return attempts

    def _enqueue(self, attempt: DeliveryAttempt) -> None:
        self._attempts[attempt.pending.number] = attempt
        self._count(attempt.alert, 1)
        queues = []
        for subject in attempt.subjects:
            queues.append(self._queues.setdefault(subject, []))
            queues[-1].append(attempt)
        for queue in queues:
            for earlier in queue[:-1]:
                if not self._unsuperseded(earlier):
                    self._overtaken[earlier.pending.number] = earlier
            if len(queue) > MAX_PENDING_PER_SUBJECT:
                self._drop_outdated(queue)
        if len(self._attempts) > MAX_PENDING:
            least_missed = next(iter((self._overtaken or self._attempts).values()))
            self._give_up(least_missed, "too many notifications are waiting")

    def _count(self, key: AlertKey | None, change: int) -> None:
        self._untold[key] += change
        if not self._untold[key]:
            del self._untold[key]

    def _drop_outdated(self, queue: list[DeliveryAttempt]) -> None:
        outdated = (attempt for attempt in queue if not attempt.busy and not self._unsuperseded(attempt))
        if attempt := next(outdated, None):
            self._give_up(attempt, "overtaken by later notifications")

    def _unsuperseded(self, attempt: DeliveryAttempt) -> list[bool]:
        queues = [self._queues[subject] for subject in attempt.subjects]
        later = (each.pending.signal for queue in queues for each in queue[queue.index(attempt) + 1 :])
        return unsuperseded(attempt.pending.signal, later)

    def _disk_has_answered(self, attempts: list[DeliveryAttempt]) -> None:
        for attempt in attempts:
            attempt.awaits_disk = False
            self._dispatch(attempt)

    def _dispatch(self, attempt: DeliveryAttempt) -> None:
        if (
            attempt.busy
            or attempt.in_batcher
            or attempt.awaits_disk
            or (attempt.retry and attempt.retry.running)
        ):
            return
        if attempt.pending.number not in self._attempts or not self._is_first(attempt):
            return
        if isinstance(attempt.pending.member, str):
            attempt.in_batcher = True
            self._batcher.add(attempt.pending.notice, attempt)
        else:
            self._deliver(attempt)

    def _is_first(self, attempt: DeliveryAttempt) -> bool:
        for subject in attempt.subjects:
            queue = self._queues.get(subject)
            if not queue or queue[0] is not attempt:
                return False
        return True

    def _leave_batcher(self, attempt: DeliveryAttempt) -> None:
        attempt.in_batcher = False
        if attempt.pending.number in self._attempts:
            self._deliver(attempt)

    def _deliver(self, attempt: DeliveryAttempt) -> None:
        attempt.busy = True
        try:
            self._send_one(attempt.pending, partial(self._answered, attempt))
        except Exception:
            # The other members must still be told.
            _log.failure("A notification could not be sent")

    def _answered(self, attempt: DeliveryAttempt, reply: Reply) -> None:
        attempt.busy = False
        if reply.accepted or attempt.pending.number not in self._attempts:
            self.drop(attempt)
        elif reply.outcome is Outcome.REFUSED or self._has_expired(attempt, reply):
            self._give_up(attempt, reply.reason)
        else:
            attempt.back_off = attempt.back_off or self._timers.back_off()
            attempt.retry = self._scheduler.timer(lambda: self._dispatch(attempt))
            attempt.retry.start(attempt.back_off.failed())

    def _has_expired(self, attempt: DeliveryAttempt, reply: Reply) -> bool:
        """That of a standing emergency never expires. That of its end outlasts a peer's outage."""
        if self._scheduler.now() - attempt.posted < self._timers.notification or self._is_standing_call(
            attempt
        ):
            return False
        return (
            bool(attempt.pending.confirmation) or not self._unsuperseded(attempt) or reply.cause is Cause.AWAY
        )

    def _is_standing_call(self, attempt: DeliveryAttempt) -> bool:
        return not attempt.pending.confirmation and any(self._unsuperseded(attempt))

    def _give_up(self, attempt: DeliveryAttempt, reason: str | None) -> None:
        signal = attempt.pending.signal
        if self._is_standing_call(attempt):
            self._undelivered(signal, f"{attempt.pending.member} was not told: {reason}")
        self._store.note(
            "confirmation-failed" if attempt.pending.confirmation else "notification-failed",
            user=signal.originator,
            group=signal.group,
            member=str(attempt.pending.member),
            reason=reason,
        )
        self.drop(attempt)
