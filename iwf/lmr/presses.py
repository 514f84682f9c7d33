"""The history of radios' calls for help and cancellations: each press, and what the radio was answered."""

from typing import Any

from attrs import asdict

from iwf.adapter import (
    Alert,
    AlertCancel,
    Call,
    Emergency,
    EmergencyCancel,
    Event,
    ImminentPeril,
    ImminentPerilCancel,
    Locate,
    Talk,
)
from iwf.base.caches import Recent
from iwf.base.timing import Scheduler
from iwf.component import Component
from iwf.directory import Directory
from iwf.emergency.state import EmergencyState
from iwf.lmr.blocking import BlockedRadios
from iwf.lmr.link import RadioTraffic
from iwf.lmr.requests import NO_UNIT, calls_for_help
from iwf.model.identity import Radio, Talkgroup
from iwf.store import Store

PERIOD = 60.0
IN_FULL = {"button-pressed": 20, "button-acknowledged": 20, "button-refused": 20, "position-reported": 60}
"""How many of one radio's entries are written in a period. One more at its end counts the rest."""
MAX_COUNTED = 30_000
FOLLOWED = 3600.0
"""Seconds after a call for help in which the radio's positions are recorded, unless it cancels."""

_REQUESTS: dict[type[Event], str] = {
    Alert: "alert",
    AlertCancel: "alert-cancel",
    Emergency: "emergency",
    EmergencyCancel: "emergency-cancel",
    ImminentPeril: "imminent-peril",
    ImminentPerilCancel: "imminent-peril-cancel",
    Call: "emergency-call",
    Talk: "emergency-talk",
}


class PressLog(Component):
    """An observer of the adapters. A blocked radio's attempts are recorded by `BlockedRadios`."""

    def __init__(
        self,
        directory: Directory,
        emergency_state: EmergencyState,
        blocks: BlockedRadios,
        store: Store,
        scheduler: Scheduler,
    ) -> None:
        self._directory = directory
        self._emergency_state = emergency_state
        self._blocks = blocks
        self._store = store
        self._followed = Recent[Radio, bool](scheduler.now, FOLLOWED)
        self._counts: dict[tuple[str, Radio, str | None], int] = {}
        self._period = scheduler.timer(self._end_period)

    def observe(self, traffic: RadioTraffic) -> None:
        event, result = traffic.event, traffic.result
        request = _REQUESTS.get(type(event))
        is_routine = isinstance(event, Call | Talk) and not (event.emergency or event.alert)
        if not traffic.inbound or is_routine or not (request or isinstance(event, Locate)):
            return
        radio = Radio(traffic.adapter, NO_UNIT if event.unit is None else event.unit)
        if radio in self._blocks:
            return
        position = getattr(event, "position", None)
        place = asdict(position) if position else {}
        if not request:
            if not result and self._needs_following(radio):
                self._note("position-reported", radio, None, event, **place)
        elif not result:
            self._followed.put(radio, calls_for_help(event))
            self._note("button-pressed", radio, request, event, **place)
        elif result.ok:
            self._note("button-acknowledged", radio, request, event, alert=result.alert)
        else:
            self._note("button-refused", radio, request, event, reason=result.reason)

    async def stop(self) -> None:
        self._end_period()

    def _needs_following(self, radio: Radio) -> bool:
        """The positions of a radio in alert are recorded with the alert."""
        state = self._emergency_state
        if state.alerts_of(radio):
            return False
        entry = self._directory.entries.numbered(radio.adapter, radio.unit)
        return bool(self._followed.get(radio) or (entry and state.has_priority(entry.id)))

    def _note(self, name: str, radio: Radio, request: str | None, event: Event, **detail: object) -> None:
        key = name, radio, request
        if len(self._counts) >= MAX_COUNTED and key not in self._counts:
            self._end_period()
        if not self._counts:
            self._period.start(PERIOD)
        self._counts[key] = self._counts.get(key, 0) + 1
        if self._counts[key] > IN_FULL[name]:
            return
        if event.talkgroup is not None:
            group = self._directory.group_on(Talkgroup(radio.adapter, event.talkgroup))
            detail |= {"group": group and group.id, "talkgroup": event.talkgroup}
        elif event.to is not None:
            other = self._directory.dialled(radio.adapter, event.to)
            detail |= {"to": other.id} if other else {"dialled": event.to}
        self._write(name, radio, request=request, **detail)

    def _end_period(self) -> None:
        counts, self._counts = self._counts, {}
        for (name, radio, request), count in counts.items():
            if count > IN_FULL[name]:
                self._write(name, radio, request=request, count=count - IN_FULL[name])

    def _write(self, name: str, radio: Radio, **detail: Any) -> None:
        user = self._directory.user_for(radio)
        known = {key: value for key, value in detail.items() if value is not None}
        self._store.note(name, user=user.id if user else None, **asdict(radio), **known)
