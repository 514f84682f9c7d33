"""The list of calls for help that were turned away (rule 25 of docs/conformance.md).

Every refusal ends in `RefusedAlarms.record`: a procedure's, one at the radios' edge (`RadioRequests`),
and any failure response to a peer, whichever layer sends it (`RefusedRequests`).
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from attrs import asdict, evolve

from iwf.base.caches import Recent
from iwf.base.timing import Scheduler
from iwf.directory import Directory
from iwf.emergency.records import Alarm, AlarmKey, OperatorAcknowledgement, RefusedAlarm
from iwf.model.identity import operator_actor
from iwf.model.signals import Position, Signal
from iwf.store import Store

MAX_REFUSED_ALARMS = 1000
"""For each peer and each adapter."""
RETRIES_FOR = 60.0
"""Seconds in which a repeat is taken for the radio's own retry. A later one is news again."""


def peer_behind(directory: Directory, signal: Signal) -> str | None:
    """The peer that answers for a signal: in a peer's group that peer, whoever the sender is."""
    return None if signal.radio else directory.peer_of(signal.group or "") or directory.peer_of(signal.sender)


class RefusedAlarms(Mapping[AlarmKey, RefusedAlarm]):
    """Each stays until an operator dismisses it. A repeat adds to its count, and takes no more room."""

    def __init__(self, store: Store, directory: Directory, scheduler: Scheduler) -> None:
        self._store = store
        self._directory = directory
        self._scheduler = scheduler
        self._table = store.table("turned-away", RefusedAlarm, lambda entry: entry.key)
        self._by_source: defaultdict[Hashable, dict[AlarmKey, None]] = defaultdict(dict)
        for entry in self._table.values():
            self._by_source[entry.source][entry.key] = None
        self._by_procedures = Recent[tuple[str, str | None], float](scheduler.now, 60, MAX_REFUSED_ALARMS)

    def __getitem__(self, key: AlarmKey) -> RefusedAlarm:
        return self._table[key]

    def __iter__(self) -> Iterator[AlarmKey]:
        return iter(self._table)

    def __len__(self) -> int:
        return len(self._table)

    def record(
        self,
        alarm: Alarm,
        reason: str,
        position: Position | None = None,
        peer: str | None = None,
        *,
        note_repeat: bool = True,
        member: str | None = None,
    ) -> None:
        """With a `member`, the call for help stands, and only that one was not told."""
        now = self._scheduler.date()
        located = now if position else None
        entry = RefusedAlarm(
            alarm=alarm, reason=reason, since=now, position=position, located=located, peer=peer
        )
        if earlier := self._table.get(entry.key):
            position = position or earlier.position
            seen = earlier.acknowledgement
            self._table.put(
                evolve(
                    earlier,
                    reason=reason,
                    position=position,
                    located=located or earlier.located,
                    count=earlier.count + 1,
                    repeated=now,
                    acknowledgement=seen if seen and now < seen.at + RETRIES_FOR else None,
                )
            )
        else:
            from_same_source = self._by_source[entry.source]
            if len(from_same_source) >= MAX_REFUSED_ALARMS:
                self._forget(next(iter(from_same_source)))
            from_same_source[entry.key] = None
            self._table.put(entry)
        is_retry = earlier and now < (earlier.repeated or earlier.since) + RETRIES_FOR
        if note_repeat or not (earlier and is_retry and earlier.reason == reason):
            detail = (asdict(position) if position else {}) | ({"member": member} if member else {})
            self._note("alarm-turned-away", alarm, reason=reason, **detail)

    def record_signal(
        self, signal: Signal, reason: str, to: str | None = None, *, member: str | None = None
    ) -> None:
        """For a procedure, whose signal comes from whom it names."""
        self._by_procedures.put((signal.sender, signal.group), self._scheduler.now())
        peer = peer_behind(self._directory, signal)
        self.record(self._alarm(signal, to), reason, signal.position, peer, member=member)

    def record_request(self, signal: Signal, reason: str, to: str | None, peer: str, arrived: float) -> None:
        """For a request that `peer` has sent in anyone's name, unless a procedure has listed it since."""
        listed = self._by_procedures.get((signal.sender, signal.group))
        if (-math.inf if listed is None else listed) < arrived:
            entitled = peer_behind(self._directory, signal)
            if entitled and peer != entitled:
                reason += f" (sent by the peer {peer}, in the name of {entitled})"
            self.record(self._alarm(signal, to), reason, signal.position, peer)

    def acknowledge(self, key: AlarmKey, operator: str) -> None:
        if not (entry := self._table[key]).acknowledgement:
            seen = OperatorAcknowledgement(operator, self._scheduler.date())
            self._table.put(evolve(entry, acknowledgement=seen))
            self._note("alarm-acknowledged", entry.alarm, actor=operator_actor(operator))

    def dismiss(self, key: AlarmKey, actor: str) -> None:
        self._note("alarm-dismissed", self._table[key].alarm, actor=actor)
        self._forget(key)

    def _forget(self, key: AlarmKey) -> None:
        del self._by_source[self._table[key].source][key]
        self._table.discard(key)

    def _note(self, event: str, alarm: Alarm, **detail: str) -> None:
        where: dict[str, Any] = {"talkgroup": alarm.talkgroup, "to": alarm.to, **detail}
        radio = asdict(alarm.radio) if alarm.radio else {}
        self._store.note(event, user=alarm.user, group=alarm.group, **where, **radio)

    def _alarm(self, signal: Signal, to: str | None) -> Alarm:
        group = self._directory.group(signal.group or "")
        talkgroup = group.talkgroup_on(signal.radio.adapter) if group and signal.radio else None
        number = talkgroup.number if talkgroup else None
        return Alarm(user=signal.sender, group=signal.group, radio=signal.radio, talkgroup=number, to=to)
