"""How a row points at things: its opaque ID, and the address of its ladder."""

from collections.abc import Iterable
from hashlib import blake2s
from typing import NamedTuple
from urllib.parse import urlencode

from attrs import asdict

from iwf.admin.exchange import API
from iwf.calls.shortages import Shortage
from iwf.emergency.delivery import CallForHelp, HelpPart
from iwf.emergency.outbox import PendingNotification
from iwf.emergency.records import AlertRecord, GroupState, RadioInAlert, RefusedAlarm
from iwf.monitor import Subject
from iwf.store import Note

AFTERMATH = 35.0
"""Seconds after an event in which its consequences show: a SIP transaction gives up after 32."""

_ENDINGS = ("alert-cleared", "call-ended")


class AlertItem(NamedTuple):
    """A row of the alerts. Radios that share an alert have one each (rule 21)."""

    alert: AlertRecord
    part: RadioInAlert | None


def alert_items(alerts: Iterable[AlertRecord]) -> list[AlertItem]:
    return [AlertItem(alert, part) for alert in alerts for part in alert.each_radio or (None,)]


def alert_id(item: AlertItem) -> str:
    """With its start in it, so that whoever confirms the end of one alert cannot end the next."""
    alert, part = item
    return _digest("alert", *alert.key, float((part or alert).since), part and part.radio)


def call_for_help_id(call: CallForHelp) -> str:
    return _digest("help", call.kind, *call.key.alert, str(call.radio), float(call.since))


def help_stamp(part: HelpPart, overdue_since: float | None) -> str:
    key = part.key
    return _digest("stamp", key.kind, *key.alert, part.radio, float(part.since), float(overdue_since or 0))


def shortage_id(shortage: Shortage) -> str:
    return _digest("shortage", shortage.resource, shortage.group, float(shortage.since))


def refused_alarm_id(entry: RefusedAlarm) -> str:
    return _digest("alarm", entry.key, float(entry.since))


def group_stamp(state: GroupState) -> str:
    return _digest("group", float(state.emergency_since), state.in_emergency, state.in_peril)


def notification_id(pending: PendingNotification) -> str:
    return _digest("notification", pending.number, float(pending.posting.since))


def ladder_url(subject: Subject) -> str:
    query = urlencode({name: value for name, value in asdict(subject).items() if value})
    return f"{API}/ladder?{query}"


def subject_of(note: Note) -> Subject:
    """The whole call or alert that a line of history belongs to, or else what happened around it."""
    detail = note.detail
    call, to = (value if isinstance(value := detail.get(name), str) else None for name in ("call", "to"))
    start = detail.get("since")
    since = start if isinstance(start, int | float) else note.at
    goes_on = (call or note.event.startswith("alert-")) and note.event not in _ENDINGS
    until = None if goes_on else note.at + AFTERMATH
    if call and note.group:
        return Subject(call=call, group=note.group, since=since, until=until)
    return Subject(call=call, user=note.user, group=note.group, to=to, since=since, until=until)


def _digest(*parts: object) -> str:
    return blake2s("\0".join(map(str, parts)).encode(errors="replace"), digest_size=10).hexdigest()
