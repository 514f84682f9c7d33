"""Every alert and group emergency that the IWF knows of, whoever controls it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping

from attrs import asdict, evolve
from twisted.internet.defer import Deferred

from iwf.base.timing import Scheduler, nothing
from iwf.directory import Directory
from iwf.emergency.alert import (
    AlertEvent,
    CancelNotified,
    Cleared,
    Effect,
    Notified,
    Raising,
    Transition,
    transition,
)
from iwf.emergency.records import Alarm, AlarmKey, AlertRecord, Delivery, GroupState, RefusedAlarm
from iwf.model.identity import Radio, User
from iwf.model.signals import NOT_STORED, AlertKey, Position, Reply, Signal
from iwf.model.states import AlertState, CallState
from iwf.store import Store

MAX_ALERTS = 100_000
"""For each peer."""
MAX_RADIOS_PER_ALERT = 1000
MAX_REFUSED_ALARMS = 1000
"""For each peer and each adapter."""
MAX_IN_EMERGENCY = 10_000


class EmergencyState:
    """The only writer of emergency state, so that every change is stored and leaves a line of history."""

    def __init__(self, store: Store, directory: Directory, scheduler: Scheduler) -> None:
        self.on_transition: Callable[[AlertKey, Transition], None] = nothing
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
        self._refused_alarms = store.table("turned-away", RefusedAlarm, lambda entry: entry.key)
        self._refused_from: defaultdict[Hashable, dict[AlarmKey, None]] = defaultdict(dict)
        for entry in self._refused_alarms.values():
            self._refused_from[entry.source][entry.key] = None

    @property
    def alerts(self) -> Mapping[AlertKey, AlertRecord]:
        return self._alerts

    @property
    def refused_alarms(self) -> Mapping[AlarmKey, RefusedAlarm]:
        return self._refused_alarms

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
        return self._alerts_from[self._peer_behind(signal)] < MAX_ALERTS

    def handle(self, key: AlertKey, event: AlertEvent, actor: str | None = None) -> tuple[Effect, ...]:
        """The only way to change an alert. `actor` is who ends it, for the history.

        `on_transition` sees to the effects that send the alert again, and the caller to the others.
        """
        earlier = self._alerts.get(key)
        step = state, delivery, effects = transition(earlier, event)
        if delivery and isinstance(event, Raising):
            self._record(earlier, event.signal, key.to, state, delivery)
        elif delivery and earlier:
            self._update(earlier, evolve(event.amend(earlier), state=state, delivery=delivery))
        elif earlier:
            self._alerts.discard(key)
            self._index(earlier, None)
            self._note("alert-cleared", evolve(earlier, state=state), actor)
        self.on_transition(key, step)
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
            self._start_emergency(group, sender, by_radio=notification.radio is not None)
        # 2 b) and 4) MEG 1
        if notification.emergency is False:
            self.end_emergency(group, actor)
        # 5) MIG 2, and 6) MIG 1
        if notification.imminent_peril is not None:
            self._set_imminent_peril(group, notification.imminent_peril, actor)

    def end_emergency(self, group: str, actor: str) -> None:
        """MEG 1 and MEGC 1, and nobody is cached as being in the emergency."""
        state = self.group(group)
        if state.emergency:
            self._groups.put(
                evolve(state, emergency=False, call_state=CallState.CAPABLE, in_emergency=(), withdrawn=())
            )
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
            self._groups.put(evolve(state, in_emergency=others, withdrawn=_with(state.withdrawn, user)))
            self._store.note("emergency-withdrawn", user=user, group=group, actor=actor)

    def record_refusal(
        self, alarm: Alarm, reason: str, position: Position | None = None, peer: str | None = None
    ) -> None:
        now = self._scheduler.date()
        entry = RefusedAlarm(alarm=alarm, reason=reason, since=now, position=position, peer=peer)
        if earlier := self._refused_alarms.get(entry.key):
            position = position or earlier.position
            self._refused_alarms.put(
                evolve(earlier, reason=reason, position=position, count=earlier.count + 1)
            )
        else:
            from_same_source = self._refused_from[entry.source]
            if len(from_same_source) >= MAX_REFUSED_ALARMS:
                self._forget_alarm(next(iter(from_same_source)))
            from_same_source[entry.key] = None
            self._refused_alarms.put(entry)
        self._note_alarm("alarm-turned-away", alarm, reason=reason)

    def dismiss(self, key: AlarmKey, actor: str) -> None:
        self._note_alarm("alarm-dismissed", self._refused_alarms[key].alarm, actor=actor)
        self._forget_alarm(key)

    def record_refused_signal(
        self, signal: Signal, reason: str, to: str | None = None, peer: str | None = None
    ) -> None:
        """Name the `peer` that sent it, unless that is known to speak for the signal's group or sender."""
        entitled = self._peer_behind(signal)
        if peer and entitled and peer != entitled:
            reason += f" (sent by the peer {peer}, in the name of {entitled})"
        alarm = Alarm(user=signal.sender, group=signal.group, radio=signal.radio, to=to)
        self.record_refusal(alarm, reason, signal.position, peer or entitled)

    def _forget_alarm(self, key: AlarmKey) -> None:
        del self._refused_from[self._refused_alarms[key].source][key]
        self._refused_alarms.discard(key)

    def _peer_behind(self, signal: Signal) -> str | None:
        """The peer that answers for a signal: in a peer's group that peer, whoever the sender is."""
        peer_of = self._directory.peer_of
        return None if signal.radio else peer_of(signal.group or "") or peer_of(signal.sender)

    def _index(self, old: AlertRecord | None, new: AlertRecord | None) -> None:
        if old:
            self._alerts_from[self._peer_behind(old.signal)] -= 1
        if new:
            self._alerts_from[self._peer_behind(new.signal)] += 1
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
        alert = AlertRecord(
            signal=signal, to=to, since=self._scheduler.date(), state=state, delivery=delivery
        )
        if earlier:
            located = evolve(signal, location=signal.location or earlier.signal.location)
            alert = evolve(alert, signal=located, since=earlier.since, radios=earlier.radios)
        elif not self.has_room_for(signal, to):
            self.record_refused_signal(signal, "too many alerts are on record", to)
            return
        if signal.radio and signal.radio not in alert.radios:
            alert = evolve(alert, radios=(*alert.radios, signal.radio)[-MAX_RADIOS_PER_ALERT:])
        group = self._directory.group(signal.group) if signal.group else None
        if talkgroup := group and signal.radio and group.talkgroup_on(signal.radio.adapter):
            alert = evolve(alert, talkgroup=talkgroup.number)
        self._alerts.put(alert)
        self._index(earlier, alert)
        self._note("alert-raised", alert, signal.sender, talkgroup=alert.talkgroup, **_origin(signal))

    def _update(self, earlier: AlertRecord, alert: AlertRecord) -> None:
        if alert != earlier:
            self._alerts.put(alert)
            self._index(earlier, alert)
        if alert.state is not earlier.state:
            self._note("alert-state", alert, None, reason=alert.reason)

    def _start_emergency(self, group: str, user: str, by_radio: bool) -> None:
        state = self.group(group)
        if user in state.in_emergency:
            return
        started = evolve(
            state,
            emergency=True,
            emergency_since=state.emergency_since if state.emergency else self._scheduler.date(),
            call_state=CallState.GRANTED if by_radio else state.call_state,
            in_emergency=_with(state.in_emergency, user),
            withdrawn=_without(state.withdrawn, user),
        )
        self._groups.put(started)
        if not state.emergency:
            self._emergency_began[group] = self._scheduler.now()
        self._store.note("emergency-started", user=user, group=group, actor=user)

    def _set_imminent_peril(self, group: str, peril: bool, actor: str) -> None:
        state = self.group(group)
        changed = evolve(state, imminent_peril=peril, in_peril=_with(state.in_peril, actor) if peril else ())
        if changed != state:
            self._groups.put(changed)
            event = "imminent-peril-started" if peril else "imminent-peril-ended"
            self._store.note(event, group=group, actor=actor)

    def _note_alarm(self, event: str, alarm: Alarm, **detail: str) -> None:
        where = asdict(alarm.radio) if alarm.radio else {}
        self._store.note(
            event,
            user=alarm.user,
            group=alarm.group,
            talkgroup=alarm.talkgroup,
            to=alarm.to,
            **detail,
            **where,
        )

    def _note(self, event: str, alert: AlertRecord, actor: str | None, **detail: object) -> None:
        detail = {"state": alert.state_name, "to": alert.to, "since": alert.since, **detail}
        known = {name: value for name, value in detail.items() if value is not None}
        self._store.note(event, user=alert.signal.sender, group=alert.signal.group, actor=actor, **known)


def _subjects(alert: AlertRecord | None) -> set[Radio | str]:
    return {*alert.radios, alert.signal.group or ""} if alert else set()


def _origin(signal: Signal) -> dict[str, object]:
    return {
        **(asdict(signal.radio) if signal.radio else {}),
        **(asdict(signal.position) if signal.position else {}),
    }


def _without(users: tuple[str, ...], user: str) -> tuple[str, ...]:
    return tuple(other for other in users if other != user)


def _with(users: tuple[str, ...], user: str) -> tuple[str, ...]:
    return users if user in users else (*users, user)[-MAX_IN_EMERGENCY:]
