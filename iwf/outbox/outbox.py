"""Notifications and confirmations owed to members, kept until they are delivered."""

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


def subjects_of(member: Member, signal: Signal, is_receipt: bool = False) -> list[Hashable]:
    """What must reach the member in order: one user's alert, or one group's emergency and peril."""
    scope = member, signal.group, is_receipt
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


MAX_OWED = 200_000
MAX_OWED_PER_SUBJECT = 16

Send = Callable[[PendingNotification, Callable[[Reply], None]], None]
"""Takes it to the member, and reports the reply: at once, or later."""

_log = Logger()


def _subjects(owed: PendingNotification) -> list[Hashable]:
    return subjects_of(owed.member, owed.signal, owed.receipt is not None)


@define(eq=False)
class DeliveryAttempt:
    """One `PendingNotification` on its way."""

    owed: PendingNotification
    subjects: list[Hashable]
    alert: AlertKey | None
    posted: float
    busy: bool = False
    in_line: bool = False
    awaits_disk: bool = False
    held_behind: Sequence["DeliveryAttempt"] = ()
    went_by_call: bool = False
    back_off: BackOff | None = None
    """From its first failure on."""
    retry: Timer | None = None


class Outbox(Component):
    """Each subject is a queue of its own, so that no member and no other alert holds an alert up."""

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
        self._ledger = OutboxStore(store)
        self._slices = FairBatcher(scheduler, self._leave_line)
        self._parcels: dict[int, DeliveryAttempt] = {}
        self._overtaken: dict[int, DeliveryAttempt] = {}
        self._queues: dict[Hashable, list[DeliveryAttempt]] = {}
        self._untold: Counter[AlertKey | None] = Counter()
        for owed in list(self._ledger):
            self._enqueue(DeliveryAttempt(owed, _subjects(owed), owed.alert, scheduler.moment_of(owed.since)))

    def __len__(self) -> int:
        return len(self._parcels)

    @property
    def owed(self) -> Collection[PendingNotification]:
        return [parcel.owed for parcel in self._parcels.values()]

    def overdue(self) -> list[PendingNotification]:
        """What has failed at least once."""
        return [parcel.owed for parcel in self._parcels.values() if parcel.back_off]

    def untold(self, key: AlertKey) -> int:
        """How many members are still owed word of this alert."""
        return self._untold[key]

    async def start(self) -> None:
        self.resume()

    def reconfigure(self, change: Reconfiguration) -> None:
        for adapter in change.lost_adapters:
            self.resume(adapter)

    def resume(self, adapter: str | None = None) -> None:
        """Try now whatever waits for this adapter, or by default for a peer."""
        for parcel in [parcel for parcel in self._parcels.values() if parcel.owed.adapter == adapter]:
            if parcel.retry:
                parcel.retry.stop()
            self._dispatch(parcel)

    def post(self, member: Member, signal: Signal) -> None:
        self.post_to_all([member], signal)

    def post_to_all(self, members: Sequence[Member], signal: Signal) -> None:
        for parcel in self._hold(members, signal, None):
            self.release(parcel)

    def hold(self, member: Member, signal: Signal, receipt: Confirmation | None = None) -> DeliveryAttempt:
        """Store it and give it its place in the order, but send nothing until `release`."""
        [parcel] = self._hold([member], signal, receipt)
        queues = (self._queues.get(subject, []) for subject in parcel.subjects)
        parcel.held_behind = [each for queue in queues for each in queue if each is not parcel]
        return parcel

    def release(self, parcel: DeliveryAttempt) -> None:
        parcel.busy = False
        self._dispatch(parcel)

    def settle(self, parcel: DeliveryAttempt, delivered: bool) -> None:
        """A call has carried the same news, or failed to.

        Older word that goes by notification may arrive after it, and must not be the last.
        """
        parcel.went_by_call = delivered and all(each.went_by_call for each in parcel.held_behind)
        if parcel.went_by_call:
            self.drop(parcel)
        else:
            self.release(parcel)

    def has(self, owed: PendingNotification) -> bool:
        return owed.number in self._parcels

    def would_outlive(self, member: Member, ending: Signal) -> bool:
        """Whether the member is yet to hear of something that `ending` ends, and so must hear of that too."""
        return not ending.calls_for_help and any(each in self._queues for each in subjects_of(member, ending))

    def follow_up(self, ending: Signal) -> None:
        members = dict.fromkeys(parcel.owed.member for parcel in self._parcels.values())
        self.post_to_all([member for member in members if self.would_outlive(member, ending)], ending)

    def retract_calls_for_help(self, member: Member, group: str) -> None:
        """The member has left the group, and so would never hear of their end."""
        for parcel in reversed(list(self._parcels.values())):
            owed = parcel.owed
            if (owed.member, owed.signal.group, owed.receipt) == (
                member,
                group,
                None,
            ) and owed.signal.calls_for_help:
                self.drop(parcel)

    def retract_end_of_emergency(self, group: str) -> None:
        """There is an emergency again. Word of the last one's end must not be the last that anyone hears."""
        for parcel in list(self._parcels.values()):
            owed, signal = parcel.owed, parcel.owed.signal
            if signal.group != group or signal.emergency is not False or owed.receipt or not self.has(owed):
                continue
            is_last = [self._queues[subject][-1] is parcel for subject in parcel.subjects]
            if is_last[-1]:
                self.drop(parcel)
                if signal.alert is not None and is_last[0]:
                    self.post(owed.member, evolve(signal, emergency=None))

    def drop(self, parcel: DeliveryAttempt) -> None:
        if self._parcels.pop(parcel.owed.number, None) is None:
            return
        self._overtaken.pop(parcel.owed.number, None)
        # Or each parcel would keep all those before it alive.
        parcel.held_behind = ()
        if parcel.owed.adapter:
            # A stream takes it from the adapter only after this turn, and the disk must not be ahead of that.
            self._scheduler.soon(lambda: self._ledger.settle(parcel.owed))
        else:
            self._ledger.settle(parcel.owed)
        self._count(parcel.alert, -1)
        if parcel.retry:
            parcel.retry.stop()
        successors = []
        for subject in parcel.subjects:
            queue = self._queues[subject]
            queue.remove(parcel)
            if queue:
                successors.append(queue[0])
            else:
                del self._queues[subject]
        for successor in successors:
            self._dispatch(successor)

    def _hold(
        self, members: Sequence[Member], signal: Signal, receipt: Confirmation | None
    ) -> list[DeliveryAttempt]:
        if not (added := self._ledger.add(members, signal, receipt, self._scheduler.date())):
            return []
        # Help does not wait for the disk. Its end does, or a crash would bring back what members saw end.
        alert, awaits_disk = added[0].alert, not signal.calls_for_help and not receipt
        now = self._scheduler.now()
        parcels = [
            DeliveryAttempt(owed, _subjects(owed), alert, now, busy=True, awaits_disk=awaits_disk)
            for owed in added
        ]
        for parcel in parcels:
            self._enqueue(parcel)
        if awaits_disk:
            self._store.durable().addCallback(lambda _: self._disk_has_answered(parcels))
        return parcels

    def _enqueue(self, parcel: DeliveryAttempt) -> None:
        self._parcels[parcel.owed.number] = parcel
        self._count(parcel.alert, 1)
        queues = []
        for subject in parcel.subjects:
            queues.append(self._queues.setdefault(subject, []))
            queues[-1].append(parcel)
        for queue in queues:
            for earlier in queue[:-1]:
                if not self._last_words(earlier):
                    self._overtaken[earlier.owed.number] = earlier
            if len(queue) > MAX_OWED_PER_SUBJECT:
                self._drop_outdated(queue)
        if len(self._parcels) > MAX_OWED:
            least_missed = next(iter((self._overtaken or self._parcels).values()))
            self._give_up(least_missed, "too many notifications are waiting")

    def _count(self, key: AlertKey | None, change: int) -> None:
        self._untold[key] += change
        if not self._untold[key]:
            del self._untold[key]

    def _drop_outdated(self, queue: list[DeliveryAttempt]) -> None:
        outdated = (parcel for parcel in queue if not parcel.busy and not self._last_words(parcel))
        if parcel := next(outdated, None):
            self._give_up(parcel, "overtaken by later notifications")

    def _last_words(self, parcel: DeliveryAttempt) -> list[bool]:
        queues = [self._queues[subject] for subject in parcel.subjects]
        later = (each.owed.signal for queue in queues for each in queue[queue.index(parcel) + 1 :])
        return unsuperseded(parcel.owed.signal, later)

    def _disk_has_answered(self, parcels: list[DeliveryAttempt]) -> None:
        for parcel in parcels:
            parcel.awaits_disk = False
            self._dispatch(parcel)

    def _dispatch(self, parcel: DeliveryAttempt) -> None:
        if parcel.busy or parcel.in_line or parcel.awaits_disk or (parcel.retry and parcel.retry.running):
            return
        if parcel.owed.number not in self._parcels or not self._is_first(parcel):
            return
        if isinstance(parcel.owed.member, str):
            parcel.in_line = True
            self._slices.add(parcel.owed.notice, parcel)
        else:
            self._deliver(parcel)

    def _is_first(self, parcel: DeliveryAttempt) -> bool:
        for subject in parcel.subjects:
            queue = self._queues.get(subject)
            if not queue or queue[0] is not parcel:
                return False
        return True

    def _leave_line(self, parcel: DeliveryAttempt) -> None:
        parcel.in_line = False
        if parcel.owed.number in self._parcels:
            self._deliver(parcel)

    def _deliver(self, parcel: DeliveryAttempt) -> None:
        parcel.busy = True
        try:
            self._send_one(parcel.owed, partial(self._answered, parcel))
        except Exception:
            # The other members must still be told.
            _log.failure("A notification could not be sent")

    def _answered(self, parcel: DeliveryAttempt, reply: Reply) -> None:
        parcel.busy = False
        if reply.accepted or parcel.owed.number not in self._parcels:
            self.drop(parcel)
        elif reply.outcome is Outcome.REFUSED or self._has_expired(parcel, reply):
            self._give_up(parcel, reply.reason)
        else:
            parcel.back_off = parcel.back_off or self._timers.back_off()
            parcel.retry = self._scheduler.timer(lambda: self._dispatch(parcel))
            parcel.retry.start(parcel.back_off.failed())

    def _has_expired(self, parcel: DeliveryAttempt, reply: Reply) -> bool:
        """Word of an emergency that stands never does. Word of its end outlasts a peer's outage."""
        if self._scheduler.now() - parcel.posted < self._timers.notification or self._is_standing_call(
            parcel
        ):
            return False
        return bool(parcel.owed.receipt) or not self._last_words(parcel) or reply.cause is Cause.AWAY

    def _is_standing_call(self, parcel: DeliveryAttempt) -> bool:
        return not parcel.owed.receipt and any(self._last_words(parcel))

    def _give_up(self, parcel: DeliveryAttempt, reason: str | None) -> None:
        signal = parcel.owed.signal
        if self._is_standing_call(parcel):
            self._undelivered(signal, f"{parcel.owed.member} was not told: {reason}")
        self._store.note(
            "confirmation-failed" if parcel.owed.receipt else "notification-failed",
            user=signal.originator,
            group=signal.group,
            member=str(parcel.owed.member),
            reason=reason,
        )
        self.drop(parcel)
