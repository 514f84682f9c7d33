"""Which changes become events, and what each says of who, where and why.

Alerts, refusals and links come from the history's notes. Emergencies, and whether a dispatcher has a call for
help, come from the delivery record. Nothing here writes to either.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from attrs import asdict
from twisted.logger import Logger

from iwf.base.caches import Recent
from iwf.base.timing import Scheduler
from iwf.config.notify import PageEvent
from iwf.directory import Directory
from iwf.directory.names import naming
from iwf.emergency.delivery import CallForHelp, HelpKey, HelpKind, HelpStatus
from iwf.emergency.state import EmergencyState
from iwf.model.identity import Radio
from iwf.model.signals import AlertKey, Position
from iwf.notify.page import CALLS_FOR_HELP, Body
from iwf.store import Note

REPEATS = 60.0
"""Seconds for which a subject's latest event is not sent again. Radios repeat a refused alarm."""

_EVENTS = {event.value: event for event in PageEvent}
_FROM_NOTES = {name for name in _EVENTS if not name.startswith(("emergency-", "imminent-peril-"))}
_FIELDS_OF_NOTES = ("kind", "to", "adapter", "unit", "talkgroup", "lat", "lon", "peer", "recipient", "reason")

_log = Logger()


def subject_of(fields: Body) -> str:
    """What an event is about: a user in a group or a call, a radio without a user, or a link."""
    names = ("user", "group", "to") if "user" in fields else ("adapter", "unit", "peer", "receiver")
    return json.dumps([fields.get(name) for name in names])


class PageEvents:
    """Gives `post` each event that `is_wanted`, in its change's turn, so that both are stored together."""

    def __init__(
        self,
        directory: Directory,
        scheduler: Scheduler,
        is_wanted: Callable[[PageEvent], bool],
        post: Callable[[PageEvent, Body], None],
    ) -> None:
        self.emergency_state: EmergencyState | None = None
        """None while it is being loaded, which may end calls for help."""
        self._directory = directory
        self._is_wanted = is_wanted
        self._post = post
        self._latest = Recent[str, tuple[PageEvent, Body]](scheduler.now, REPEATS)

    def noted(self, note: Note) -> None:
        # A receiver's own link is for `Paging`, which knows when a page about it would loop. One member's
        # refusal turns nothing away: another has the call for help, or else it becomes overdue.
        if note.event not in _FROM_NOTES or "receiver" in note.detail or "member" in note.detail:
            return
        with _contained():
            event, fields = _EVENTS[note.event], {name: note.detail.get(name) for name in _FIELDS_OF_NOTES}
            fields |= {"user": note.user, "group": note.group, "actor": note.actor}
            if note.event.startswith("alert-"):
                fields["kind"] = HelpKind.ALERT.value
            if note.event.startswith("help-"):
                for radio, position in self._radios_now(fields):
                    self._emit(event, fields | _origin(radio, position))
            else:
                self._emit(event, fields)
            if event is PageEvent.ALERT_RAISED:
                key = HelpKey(HelpKind.ALERT, note.user or "", note.group, fields["to"])
                call = self.emergency_state.deliveries.get(key) if self.emergency_state else None
                if call and call.radio and fields["unit"] != call.radio.unit:
                    self._joined(call, fields)

    def help_changed(self, call: CallForHelp, stands: bool) -> None:
        """A call for help has begun, has been joined by a further radio, or has ended."""
        if call.kind is HelpKind.ALERT:
            return
        with _contained():
            fields = {"kind": call.kind.value, "user": call.user, "group": call.group, "to": call.to}
            fields |= _origin(call.radio, call.position)
            if stands:
                self._emit(_EVENTS[f"{call.kind}-started"], fields)
                self._joined(call, fields)
            elif call.status is HelpStatus.DELIVERED:
                self._emit(_EVENTS[f"{call.kind}-ended"], fields)
            else:
                reason = "it ended before any dispatcher had it" + f": {call.reason}" * bool(call.reason)
                self._emit(_EVENTS[f"{call.kind}-ended"], fields | {"reason": reason})

    def _joined(self, call: CallForHelp, fields: Body) -> None:
        """Rule 21: a radio that joins an overdue call for help is overdue too."""
        if call.is_overdue:
            self._emit(PageEvent.HELP_OVERDUE, {**fields, "reason": call.reason})

    def _radios_now(self, fields: Body) -> list[tuple[Radio | None, Position | None]]:
        """Each radio in the call for help. The alert's own record follows a radio that moves."""
        state, kind = self.emergency_state, HelpKind(fields["kind"])
        key = AlertKey(fields["user"], fields["group"], fields["to"])
        if state and kind is HelpKind.ALERT and (alert := state.alerts.get(key)):
            parts = [(each.radio, each.position) for each in alert.each_radio]
            return [*parts] or [(None, alert.signal.position)]
        if state and (call := state.deliveries.get(HelpKey(kind, *key))) and call.sharing:
            return [(each.radio, each.position) for each in call.sharing]
        return [(None, None)]

    def _emit(self, event: PageEvent, fields: Body) -> None:
        known = {name: value for name, value in fields.items() if value is not None}
        subject = subject_of(known)
        is_repeat = self._latest.get(subject) == (event, known)
        if not is_repeat:
            self._latest.put(subject, (event, known))
            if self._is_wanted(event):
                position = self._alerts_position(known) if event in CALLS_FOR_HELP else {}
                self._post(event, self._described(position | known))

    def _alerts_position(self, fields: Body) -> dict[str, Any]:
        """A radio in alert starts an emergency by talking, and does not say again where it is."""
        if not (self.emergency_state and "adapter" in fields and "unit" in fields):
            return {}
        radio = Radio(fields["adapter"], fields["unit"])
        parts = (each for alert in self.emergency_state.alerts_of(radio) for each in alert.each_radio)
        return next((asdict(each.position) for each in parts if each.radio == radio and each.position), {})

    def _described(self, fields: dict[str, Any]) -> Body:
        """With the names and numbers that hold now."""
        found: dict[str, Any] = {}
        if "user" in fields:
            found["org"] = self._directory.user(fields["user"]).org
        if group := self._directory.group(fields.get("group", "")):
            numbers = {
                each.number for each in group.talkgroups if fields.get("adapter") in (None, each.adapter)
            }
            found["talkgroup"] = numbers.pop() if len(numbers) == 1 else None
        found |= fields
        found |= naming(self._directory, found)
        names = found.get("names", {})
        found |= {"name": names.get(found.get("user")), "group_name": names.get(found.get("group"))}
        return {name: value for name, value in found.items() if value is not None}


def _origin(radio: Radio | None, position: Position | None) -> dict[str, Any]:
    if radio:
        return asdict(radio) | (asdict(position) if position else {"lat": None, "lon": None})
    return asdict(position) if position else {}


@contextmanager
def _contained() -> Iterator[None]:
    """This runs in the middle of an emergency procedure, which must go on whatever happens here."""
    try:
        yield
    except Exception:
        _log.failure("An event could not be paged")
