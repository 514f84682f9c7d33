"""Notifications that a group's controller at a peer sends to our radios (TS 24.379 12.1.1.3)."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from itertools import takewhile

from attrs import define, evolve

from iwf.base.caches import Recent
from iwf.base.timing import Scheduler
from iwf.directory import Directory
from iwf.emergency.alert import Notified, PossiblyCleared
from iwf.emergency.members import Members
from iwf.emergency.records import Delivery, GroupState
from iwf.emergency.state import MAX_ALERTS, EmergencyState
from iwf.model.identity import Group, User
from iwf.model.signals import AlertKey, Signal
from iwf.model.states import AlertState

MAX_SUBJECTS = 20_000
MAX_EVENTS_PER_SUBJECT = 8


@define
class _Event:
    value: bool
    sender: str
    at: float
    recipients: set[str]


class Duplicates:
    """Finds the copies among notifications, since a peer notifies each of our radios separately.

    A copy has the same indicator on the same subject, soon after, for a radio that has not had it yet.
    Anything else passes: a talkgroup may hear an event twice, but never misses one. A cancellation is
    known for a copy even after newer events, which it would otherwise undo.
    """

    def __init__(self, scheduler: Scheduler, window: float) -> None:
        self._scheduler = scheduler
        self._window = window
        self._recent = Recent[Hashable, list[_Event]](scheduler.now, window, MAX_SUBJECTS)

    def without_copies(
        self, signal: Signal, recipient: str, has_alert: bool, state: GroupState
    ) -> Signal | None:
        """The signal without the indicators that only copy an earlier one, or None if nothing is left.

        A call for help that is not on record, by `has_alert` or the group's `state`, is never a copy.
        """

        def if_new(value: bool | None, on_record: bool, *subject: str) -> bool | None:
            if value is None:
                return None
            is_copy = self._is_copy((signal.group, *subject), value, signal.sender, recipient)
            return None if is_copy and (on_record or not value) else value

        alert = if_new(signal.alert, has_alert, "alert", signal.originator)
        emergency = if_new(signal.emergency, state.emergency, "emergency")
        peril = if_new(signal.imminent_peril, state.imminent_peril, "imminent peril")
        if alert is None and emergency is None and peril is None:
            return None
        return evolve(signal, alert=alert, emergency=emergency, imminent_peril=peril)

    def _is_copy(self, subject: Hashable, value: bool, sender: str, recipient: str) -> bool:
        now = self._scheduler.now()
        events = [event for event in self._recent.get(subject) or () if now - event.at < self._window]
        unseen = list(takewhile(lambda event: recipient not in event.recipients, reversed(events)))
        for event in unseen[:1] if value else reversed(unseen):
            if (event.value, event.sender) == (value, sender):
                event.recipients.add(recipient)
                return True
        self._recent.put(
            subject, [*events, _Event(value, sender, now, {recipient})][-MAX_EVENTS_PER_SUBJECT:]
        )
        return False


class Notifications:
    """Applies a peer's notifications. One may be older than what we know, by `window` at most."""

    def __init__(
        self,
        directory: Directory,
        emergency_state: EmergencyState,
        members: Members,
        scheduler: Scheduler,
        window: float,
        raised: Callable[[AlertKey], None],
    ) -> None:
        self.without_echo: Callable[[Signal], Signal] = lambda signal: signal
        """Takes out what only repeats an alert that has crossed a patch."""
        self._directory = directory
        self._emergency_state = emergency_state
        self._members = members
        self._raised = raised
        self._duplicates = Duplicates(scheduler, window)
        self._just_cancelled = Recent[AlertKey, bool](scheduler.now, window, MAX_ALERTS)
        self._operators: list[tuple[str, User]] = []

    @contextmanager
    def expecting(self, group: Group, agent: User) -> Iterator[None]:
        """While an operator acts under a user's ID, an end in that name is the operator's doing."""
        self._operators.append((group.id, agent))
        try:
            yield
        finally:
            self._operators.remove((group.id, agent))

    def note_request(self, key: AlertKey, *, cancelled: bool) -> None:
        """One of our radios has raised this alert, or has had it cancelled."""
        self._just_cancelled.put(key, cancelled)

    def receive(self, group: Group, signal: Signal, recipient: str) -> None:
        """12.1.1.3 steps 1 to 6. Steps 7 to 10 are `EmergencyMessages._acknowledge`."""
        signal = self.without_echo(signal)
        key = AlertKey(signal.originator, group.id)
        has_alert, state = key in self._emergency_state.alerts, self._emergency_state.group(group.id)
        if not (notification := self._duplicates.without_copies(signal, recipient, has_alert, state)):
            return
        notification = self._with_what_we_know(notification)
        if notification.alert and not self._directory.is_local(notification.sender):
            self._raised(key)
        elif notification.alert and not has_alert and self._just_cancelled.get(key):
            notification = evolve(notification, alert=None)
        elif notification.alert and not has_alert:
            # A crash or an old cancellation has taken it from us, and the controller still has it.
            notification = evolve(notification, radio=None)
            self._emergency_state.handle(
                AlertKey(notification.sender, group.id), Notified(evolve(notification, emergency=None))
            )
        elif notification.alert is False and self._is_outdated(notification):
            self._emergency_state.handle(key, PossiblyCleared())
            notification = evolve(notification, alert=None, originated_by=None)
        if notification.has_indicators:
            # Steps 2 b) to 6 b) set MEG and MIG, and with MEG 1 also MEGC 1.
            self._emergency_state.apply(notification)
            # Steps 1 and 2 a) to 6 a) display it, which for radios is `lmr.events.events_for`.
            self._members.notify(group, notification)

    def _is_outdated(self, cancellation: Signal) -> bool:
        """Whether a radio's alert stands all the same, so that nobody should hear that it is over."""
        alert = self._emergency_state.alerts.get(AlertKey(cancellation.originator, cancellation.group))
        if not alert or not alert.radios or alert.state is AlertState.CANCEL_PENDING:
            return False
        is_own = cancellation.originator == cancellation.sender
        return alert.delivery is Delivery.PENDING or (is_own and alert.delivery is not Delivery.REFUSED)

    def _with_what_we_know(self, notification: Signal) -> Signal:
        """Add the sender's organisation, operator and radio, whose talkgroup has heard it on the air."""
        sender = self._directory.user(notification.sender)
        alert = self._emergency_state.alerts.get(AlertKey(notification.sender, notification.group))
        radio = sender.radio or (alert.signal.radio if alert else None)
        has_no_radio = alert and not alert.radios and notification.alert is False
        acting = (
            it.operator for group, it in self._operators if (group, it.id) == (notification.group, sender.id)
        )
        operator = None if notification.calls_for_help else next(acting, None)
        return evolve(
            notification,
            radio=None if has_no_radio else radio,
            org=notification.org or sender.org,
            operator=operator,
        )
