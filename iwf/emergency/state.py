"""Every alert and group emergency that the IWF knows of, whoever controls it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from attrs import asdict, evolve
from twisted.internet.defer import Deferred

from iwf.base.timing import Scheduler, nothing
from iwf.directory import Directory
from iwf.emergency.alert import (
    Accepted,
    AcceptedAfterCancel,
    AcceptedInCall,
    AlertEvent,
    CancelConfirmed,
    CancelNotified,
    Cleared,
    ClearedByForce,
    Effect,
    GroupRemoved,
    Located,
    Notified,
    RadioLeft,
    Raising,
    Refused,
    RefusedInCall,
    Requested,
    Transition,
    Unanswered,
    transition,
)
from iwf.emergency.delivery import Deliveries, HelpKey, HelpKind, HelpObserver, HelpStatus, help_in
from iwf.emergency.records import MAX_RADIOS_PER_ALERT, Alarm, AlertRecord, Delivery, GroupState, RadioInAlert
from iwf.emergency.refusals import RefusedAlarms, peer_behind
from iwf.model.identity import Radio, User
from iwf.model.signals import NOT_STORED, AlertKey, Reply, Signal
from iwf.model.states import AlertState, CallState
from iwf.store import Store

MAX_ALERTS = 100_000
"""For each peer."""
MAX_IN_EMERGENCY = 10_000


class EmergencyState:
    """The only writer of emergency state, so that every change is stored and leaves a line of history."""

    def __init__(
        self,
        store: Store,
        directory: Directory,
        scheduler: Scheduler,
        overdue: float,
        help_observer: HelpObserver = nothing,
    ) -> None:
        self.on_transition: Callable[[AlertKey, AlertEvent, Transition], None] = nothing
        self.observers: list[Callable[[HelpKey, str | None], None]] = []
        """Told of each call for help that may have begun or changed; and of an end, with who has ended it."""
        self.deliveries = Deliveries(store, directory, scheduler, overdue, help_observer)
        self.refusals = RefusedAlarms(store, directory, scheduler)
        self.unproven: list[HelpKey] = []
        """Found at start with no record of delivery, so the members must be told again."""
        self._store = store
        self._directory = directory
        self._scheduler = scheduler
        self._alerts = store.table("alert", AlertRecord, lambda alert: alert.key)
        self._keys_by: defaultdict[Radio | str, dict[AlertKey, None]] = defaultdict(dict)
        """By radio and by group, so that no request costs more while many alerts stand."""
        self._alerts_from: Counter[str | None] = Counter()
        for alert in self._alerts.values():
            self._index(None, alert)
        self._groups = store.table("group", GroupState, lambda state: state.group)
        self._emergency_began = {
            state.group: scheduler.moment_of(state.emergency_since) for state in self._groups.values()
        }
        self.ends: Counter[str] = Counter()
        """By group: how often its emergency has been said to be over, whether or not we knew of one."""
        self._requests: dict[HelpKey, list[float]] = {}
        """When each request that is under way was made, oldest first."""
        self._match_deliveries()

    @property
    def alerts(self) -> Mapping[AlertKey, AlertRecord]:
        return self._alerts

    def group(self, group: str) -> GroupState:
        return self._groups.get(group) or GroupState(group=group)

    def outstanding(self, group: str, *, pending_too: bool = False) -> list[AlertRecord]:
        """The alerts that the group's controller has. If we are that, it has those that wait for the disk."""
        standing = (AlertState.INITIATED, AlertState.CANCEL_PENDING)
        return [
            each
            for each in self.alerts_of(group)
            if each.state in standing or (pending_too and each.delivery is Delivery.PENDING)
        ]

    def alerts_of(self, radio_or_group: Radio | str) -> list[AlertRecord]:
        return [self._alerts[key] for key in self._keys_by.get(radio_or_group, ())]

    def in_emergency_state(self, user: User) -> bool:
        """TS 24.379 G.1, for a radio."""
        return user.radio is not None and any(alert.signal.group for alert in self.alerts_of(user.radio))

    def has_priority(self, user: str) -> bool:
        """Whether the user is in emergency or imminent peril in any group."""
        return any(user in state.in_emergency or user in state.in_peril for state in self._groups.values())

    def groups_with_call_for_help(self) -> set[str | None]:
        """Those with an alert, an emergency or imminent peril."""
        return {*self.groups_with_priority(), *(key.group for key in self._alerts)}

    def emergency_age(self, group: str) -> float:
        """Of one that stands, in seconds, whatever the wall clock has done meanwhile."""
        return self._scheduler.now() - self._emergency_began[group]

    def groups_with_priority(self) -> list[str]:
        """The groups in emergency or imminent peril, configured or not."""
        return [state.group for state in self._groups.values() if state.emergency or state.imminent_peril]

    def start_times(self) -> list[float]:
        """When each alert and emergency that stands began."""
        emergencies = (state.emergency_since for state in self._groups.values() if state.emergency)
        return [*(alert.since for alert in self._alerts.values()), *emergencies]

    @property
    def may_be_outdated(self) -> bool:
        """Another node may have taken over, and changed what we have on record."""
        return self._store.may_be_lost

    def durable(self) -> Deferred[bool]:
        return self._store.durable()

    async def once_stored(self, reply: Reply) -> Reply:
        """An acceptance is given only when what it accepts would outlive a crash."""
        return reply if await self.durable() or not reply.accepted else NOT_STORED

    def has_room_for(self, signal: Signal, to: str | None = None) -> bool:
        """False for an alert that cannot be recorded, and so must not be acknowledged.

        The configuration bounds the alerts of radios, so there is always room for those.
        """
        if not signal.alert or signal.radio or AlertKey(signal.sender, signal.group, to) in self._alerts:
            return True
        return self._alerts_from[peer_behind(self._directory, signal)] < MAX_ALERTS

    def handle(self, key: AlertKey, event: AlertEvent, actor: str | None = None) -> tuple[Effect, ...]:
        """The only way to change an alert. `actor` is who ends it, for the history.

        `on_transition` sees to the effects that send the alert again, and the caller to the others.
        """
        earlier = self._alerts.get(key)
        step = state, delivery, effects = transition(earlier, event)
        if delivery and isinstance(event, Raising):
            self._record(earlier, event.signal, key.to, state, delivery)
        elif delivery and earlier:
            self._update(earlier, evolve(event.amend(earlier), state=state, delivery=delivery), event, actor)
        elif earlier:
            self._alerts.discard(key)
            self._index(earlier, None)
            self.deliveries.end(HelpKey(HelpKind.ALERT, *key))
            forced = (
                "by force, without its controller's confirmation"
                if isinstance(event, ClearedByForce)
                else None
            )
            radio = asdict(earlier.signal.radio) if earlier.signal.radio else {}
            self._note("alert-cleared", evolve(earlier, state=state), actor, reason=forced, **radio)
        if alert := self._alerts.get(key):
            self._follow_delivery(earlier, alert, event, effects)
        self.on_transition(key, event, step)
        if not isinstance(event, Located):
            is_end = key not in self._alerts and isinstance(event, Cleared | CancelNotified | CancelConfirmed)
            self._tell(HelpKey(HelpKind.ALERT, *key), actor if is_end else None)
        return effects

    def apply(self, notification: Signal) -> None:
        """Set the states that a group's controller has announced (TS 24.379 12.1.1.3)."""
        assert notification.group is not None
        group, sender, actor = notification.group, notification.sender, notification.actor
        key = AlertKey(sender if notification.alert else notification.originator, group)
        is_ours = self._directory.is_local(key.user)
        # 1) <alert-ind> true. Our own users' alerts are on record from their request on.
        if notification.alert and not is_ours:
            self.handle(key, Notified(notification))
        # 2) <alert-ind> false: the alert of <originated-by>, or else the sender's, is cleared.
        if notification.alert is False:
            self.handle(key, CancelNotified(own=key.user == sender) if is_ours else Cleared(), actor)
        # 3) MEG 2
        if notification.emergency:
            self._start_emergency(notification, group)
        # 2 b) and 4) MEG 1
        if notification.emergency is False:
            self.end_emergency(group, actor)
        # 5) MIG 2, and 6) MIG 1
        if notification.imminent_peril is not None:
            self._set_imminent_peril(notification, group)

    @contextmanager
    def requesting(self, request: Signal) -> Iterator[None]:
        """A request for a group's emergency or imminent peril is on record while it awaits its answer."""
        keys = [key for key in help_in(request) if key.kind is not HelpKind.ALERT]
        now = self._scheduler.now()
        for key in keys:
            self._requests.setdefault(key, []).append(now)
            self.deliveries.begin(key, request)
        try:
            yield
        except GeneratorExit:
            keys = []  # The service has stopped, and the next start finds the record.
            raise
        finally:
            for key in keys:
                self._requests[key].remove(now)
                if not self._requests[key]:
                    del self._requests[key]
                    if not self._stands(key):
                        self.deliveries.end(key)

    def end_emergency(self, group: str, actor: str) -> None:
        """MEG 1 and MEGC 1, and nobody is cached as being in the emergency."""
        state = self.group(group)
        self.ends[group] += 1
        if state.emergency:
            self._groups.put(
                evolve(state, emergency=False, call_state=CallState.CAPABLE, in_emergency=(), withdrawn=())
            )
            self._ended(HelpKind.EMERGENCY, group, state.in_emergency, actor)
            self._store.note("emergency-ended", group=group, actor=actor)

    def is_emergency_as_of(self, before: GroupState) -> bool:
        """Whether nobody has declared an emergency in the group since it was in that state."""
        state = self.group(before.group)
        return state.emergency_since == before.emergency_since and {*state.in_emergency} <= {
            *before.in_emergency
        }

    def end_emergency_as_of(self, before: GroupState, actor: str) -> None:
        """The answer to a request ends the emergency that the request was about, and no later one."""
        if self.is_emergency_as_of(before):
            self.end_emergency(before.group, actor)

    def withdraw_from_emergency(self, group: str, user: str, actor: str) -> None:
        state = self.group(group)
        if user in state.in_emergency:
            others = _without(state.in_emergency, user)
            withdrawn = _with(state.withdrawn, user)
            self._groups.put_often(evolve(state, in_emergency=others, withdrawn=withdrawn), batchable=False)
            radio = self._radio_in(HelpKey(HelpKind.EMERGENCY, user, group))
            self._ended(HelpKind.EMERGENCY, group, [user], actor)
            self._store.note("emergency-withdrawn", user=user, group=group, actor=actor, **radio)

    def withdraw_from_peril(self, group: str, user: str, actor: str) -> None:
        state = self.group(group)
        others = _without(state.in_peril, user)
        self._groups.put(evolve(state, imminent_peril=bool(others), in_peril=others))
        radio = self._radio_in(HelpKey(HelpKind.IMMINENT_PERIL, user, group))
        self._ended(HelpKind.IMMINENT_PERIL, group, [user], actor)
        self._store.note("imminent-peril-withdrawn", user=user, group=group, actor=actor, **radio)

    def _radio_in(self, key: HelpKey) -> dict[str, object]:
        call = self.deliveries.get(key)
        return asdict(call.radio) if call and call.radio else {}

    def _tell(self, key: HelpKey, ended_by: str | None) -> None:
        for observer in self.observers:
            observer(key, ended_by)

    def _index(self, old: AlertRecord | None, new: AlertRecord | None) -> None:
        if old:
            self._alerts_from[peer_behind(self._directory, old.signal)] -= 1
        if new:
            self._alerts_from[peer_behind(self._directory, new.signal)] += 1
        if old and new and old.radios == new.radios:
            return
        before, after, alert = _subjects(old), _subjects(new), new or old
        assert alert is not None
        for subject in after - before:
            self._keys_by[subject][alert.key] = None
        for subject in before - after:
            del self._keys_by[subject][alert.key]
            if not self._keys_by[subject]:
                del self._keys_by[subject]

    def _record(
        self,
        earlier: AlertRecord | None,
        signal: Signal,
        to: str | None,
        state: AlertState,
        delivery: Delivery,
    ) -> None:
        """An alert that is on record already keeps its age, and its position if no newer came."""
        now = self._scheduler.date()
        located = now if signal.position else None
        alert = AlertRecord(signal=signal, to=to, since=now, state=state, delivery=delivery, located=located)
        if earlier:
            kept = evolve(signal, location=signal.location or earlier.signal.location)
            alert = evolve(alert, signal=kept, since=earlier.since, located=located or earlier.located)
            stood = earlier.stood or earlier.delivery is Delivery.DOUBTFUL
            alert = evolve(alert, radios=earlier.radios, sharing=earlier.sharing, stood=stood)
        elif not self.has_room_for(signal, to):
            self.refusals.record_signal(signal, "too many alerts are on record", to)
            return
        if signal.radio:
            alert = alert.with_radios(self._radios_after(earlier, signal, signal.radio))
        group = self._directory.group(signal.group) if signal.group else None
        if talkgroup := group and signal.radio and group.talkgroup_on(signal.radio.adapter):
            alert = evolve(alert, talkgroup=talkgroup.number)
        self._put(earlier, alert)
        self._note("alert-raised", alert, signal.sender, talkgroup=alert.talkgroup, **_origin(signal))

    def _radios_after(self, earlier: AlertRecord | None, alarm: Signal, radio: Radio) -> list[RadioInAlert]:
        """Rule 21: the radio comes last, with its own age and position."""
        now, parts = self._scheduler.date(), list(earlier.each_radio if earlier else ())
        if part := earlier and earlier.part_of(radio):
            parts.remove(part)
        elif len(parts) >= MAX_RADIOS_PER_ALERT:
            oldest = parts.pop(0)
            displaced = Alarm(user=alarm.sender, group=alarm.group, radio=oldest.radio)
            self.refusals.record(displaced, "too many radios share this alert", oldest.position)
        part = part or RadioInAlert(radio, now)
        return [*parts, evolve(part, position=alarm.position, located=now) if alarm.position else part]

    def _update(self, earlier: AlertRecord, alert: AlertRecord, event: AlertEvent, actor: str | None) -> None:
        if alert != earlier:
            self._put(earlier, alert)
        if (
            isinstance(event, Located)
            and (part := earlier.part_of(event.radio))
            and part.position != event.position
        ):
            self._note(
                "alert-moved", alert, None, state=None, **asdict(event.radio), **asdict(event.position)
            )
        elif isinstance(event, RadioLeft):
            self._note("alert-withdrawn", alert, actor, state=None, **asdict(event.radio))
        elif alert.delivery is Delivery.PENDING and alert.state is not AlertState.CANCEL_PENDING:
            # Rule 20: between tries it is in MEA 1, whose name would say that it is over.
            if alert.reason and (
                alert.reason != earlier.reason or earlier.state is AlertState.CANCEL_PENDING
            ):
                self._note("alert-retrying", alert, None, state=None, reason=alert.reason)
        elif alert.state is not earlier.state:
            self._note("alert-state", alert, None, reason=alert.reason)

    def _put(self, earlier: AlertRecord | None, alert: AlertRecord) -> None:
        self._alerts.put_often(alert, batchable=False)
        self._index(earlier, alert)

    def _follow_delivery(
        self, earlier: AlertRecord | None, alert: AlertRecord, event: AlertEvent, effects: tuple[Effect, ...]
    ) -> None:
        """What the event proves about who has the alert."""
        key, deliveries = HelpKey(HelpKind.ALERT, *alert.key), self.deliveries
        if isinstance(event, Raising):
            deliveries.begin(key, alert.signal)
        is_sent_again = isinstance(event, Requested) or bool(
            {Effect.SEND, Effect.SEND_NEXT_TURN} & {*effects}
        )
        is_new_radio = earlier and alert.signal.radio not in earlier.radios
        # What the old group's controller says takes nothing from those who have it through a regroup.
        is_with_regroup = deliveries.is_with_regroup(key)
        may_be_lost = (self._directory.peer_of(key.group or "") and not is_with_regroup) or is_new_radio
        if is_sent_again and may_be_lost and alert.radios and alert.state is not AlertState.CANCEL_PENDING:
            deliveries.reset(key)
        match event, alert.delivery:
            case (
                Accepted() | AcceptedInCall() | AcceptedAfterCancel() | Notified(),
                Delivery.ACCEPTED | Delivery.DOUBTFUL,
            ):
                deliveries.accepted_by_controller(key)
            case (
                Unanswered() | Refused() | GroupRemoved() | RefusedInCall(),
                Delivery.PENDING | Delivery.REFUSED,
            ):
                if alert.delivery is Delivery.REFUSED and not is_with_regroup:
                    # A controller that refuses a new position may well have lost the alert.
                    deliveries.reset(key)
                deliveries.fail(key, alert.reason, refused=alert.delivery is Delivery.REFUSED)

    def _start_emergency(self, notification: Signal, group: str) -> None:
        state, user = self.group(group), notification.sender
        self._announced(HelpKey(HelpKind.EMERGENCY, user, group), notification)
        if user in state.in_emergency:
            return
        started = evolve(
            state,
            emergency=True,
            emergency_since=state.emergency_since if state.emergency else self._scheduler.date(),
            call_state=CallState.GRANTED if notification.radio else state.call_state,
            in_emergency=_with(state.in_emergency, user),
            withdrawn=_without(state.withdrawn, user),
        )
        self._groups.put_often(started, batchable=False)
        if len(state.in_emergency) == MAX_IN_EMERGENCY:
            self._ended(HelpKind.EMERGENCY, group, state.in_emergency[:1], None)
        if not state.emergency:
            self._emergency_began[group] = self._scheduler.now()
        self._store.note("emergency-started", user=user, group=group, actor=user, **_origin(notification))

    def _set_imminent_peril(self, notification: Signal, group: str) -> None:
        state, peril, actor = self.group(group), bool(notification.imminent_peril), notification.actor
        changed = evolve(state, imminent_peril=peril, in_peril=_with(state.in_peril, actor) if peril else ())
        if peril:
            self._announced(HelpKey(HelpKind.IMMINENT_PERIL, actor, group), notification)
        if changed != state:
            self._groups.put_often(changed, batchable=False)
            still_in_peril = set(changed.in_peril)
            self._ended(
                HelpKind.IMMINENT_PERIL,
                group,
                [each for each in state.in_peril if each not in still_in_peril],
                actor,
            )
            event = "imminent-peril-started" if peril else "imminent-peril-ended"
            self._store.note(event, group=group, actor=actor, **_origin(notification))

    def _announced(self, key: HelpKey, notification: Signal) -> None:
        self.deliveries.begin(key, notification)
        self.deliveries.accepted_by_controller(key)
        self._tell(key, None)

    def _ended(self, kind: HelpKind, group: str, users: Iterable[str], actor: str | None) -> None:
        """A request that is under way may start it again, and nobody has that one yet."""
        for user in users:
            key = HelpKey(kind, user, group)
            if key in self._requests:
                self.deliveries.reset(key, waited=self._scheduler.now() - self._requests[key][0])
            else:
                self.deliveries.end(key)
            self._tell(key, actor)

    def _stands(self, key: HelpKey) -> bool:
        """Of an emergency or imminent peril in a group."""
        state = self.group(key.group or "")
        return key.user in (state.in_emergency if key.kind is HelpKind.EMERGENCY else state.in_peril)

    def _match_deliveries(self) -> None:
        """At start: no request is under way, and a state of an earlier release has no record of delivery."""
        standing: dict[HelpKey, tuple[Signal, float]] = {
            HelpKey(HelpKind.ALERT, *key): (alert.signal, alert.since) for key, alert in self._alerts.items()
        }
        for state in self._groups.values():
            for kind, users in (
                (HelpKind.EMERGENCY, state.in_emergency),
                (HelpKind.IMMINENT_PERIL, state.in_peril),
            ):
                for user in users:
                    signal = Signal(sender=user, radio=self._directory.user(user).radio)
                    standing[HelpKey(kind, user, state.group)] = signal, state.emergency_since
        for call in [call for call in self.deliveries.values() if call.key not in standing]:
            if call.status is not HelpStatus.DELIVERED:
                alarm = Alarm(user=call.user, group=call.group, radio=call.radio, to=call.to)
                self.refusals.record(alarm, "the service stopped before it was answered", call.position)
            self.deliveries.end(call.key)
        for key in [key for key in standing if key not in self.deliveries]:
            self.deliveries.begin(key, *standing[key])
            alert = self._alerts.get(key.alert) if key.kind is HelpKind.ALERT else None
            if alert and key.to and alert.state is not AlertState.CONFIRM_PENDING:
                self.deliveries.told(key, key.to)
            elif not alert or alert.delivery in (Delivery.ACCEPTED, Delivery.DOUBTFUL):
                self.deliveries.accepted_by_controller(key)
                self.unproven += [] if self.deliveries.is_delivered(key) else [key]
            elif alert.delivery is Delivery.REFUSED:
                self.deliveries.fail(key, alert.reason, refused=True)

    def _note(self, event: str, alert: AlertRecord, actor: str | None, **detail: object) -> None:
        radio = asdict(alert.signal.radio) if alert.signal.radio else {}
        detail = {"state": alert.state_name, "to": alert.to, "since": alert.since, **radio, **detail}
        known = {name: value for name, value in detail.items() if value is not None}
        self._store.note(event, user=alert.signal.sender, group=alert.signal.group, actor=actor, **known)


def _subjects(alert: AlertRecord | None) -> set[Radio | str]:
    return {*alert.radios, alert.signal.group or ""} if alert else set()


def _origin(signal: Signal) -> dict[str, Any]:
    return {
        **(asdict(signal.radio) if signal.radio else {}),
        **(asdict(signal.position) if signal.position else {}),
    }


def _without(users: tuple[str, ...], user: str) -> tuple[str, ...]:
    return tuple(other for other in users if other != user) if user in users else users


def _with(users: tuple[str, ...], user: str) -> tuple[str, ...]:
    return users if user in users else (*users, user)[-MAX_IN_EMERGENCY:]
