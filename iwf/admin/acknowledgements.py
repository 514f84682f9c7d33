"""What makes the consoles sound, and the stamps by which an operator acknowledges exactly what was shown."""

from collections.abc import Iterator

from iwf.admin.exchange import Row, iso_time
from iwf.admin.references import AlertItem, alert_items, help_stamp, refused_alarm_id
from iwf.emergency.delivery import CallForHelp, HelpKey, HelpKind, HelpPart
from iwf.emergency.records import OperatorAcknowledgement, RefusedAlarm
from iwf.monitor.view import EmergencyView

Sounding = AlertItem | CallForHelp | RefusedAlarm


def acknowledgement_row(state: EmergencyView, item: Sounding) -> Row:
    stamp, _, seen = _look_up(state, item)
    return {
        "stamp": stamp,
        "acknowledged": iso_time(seen.at) if seen else None,
        "acknowledged_by": seen.operator if seen else None,
    }


def stamped(state: EmergencyView, stamps: set[str]) -> Iterator[HelpPart | RefusedAlarm]:
    """Those that still have one of the stamps."""
    calls = (call for call in state.deliveries.values() if call.kind is not HelpKind.ALERT)
    items: list[Sounding] = [
        *alert_items(state.alerts.values()),
        *(each for call in calls for each in call.for_each_radio()),
        *state.refusals.values(),
    ]
    for item in items:
        stamp, target, _ = _look_up(state, item)
        if stamp in stamps:
            yield target


def _look_up(
    state: EmergencyView, item: Sounding
) -> tuple[str, HelpPart | RefusedAlarm, OperatorAcknowledgement | None]:
    if isinstance(item, RefusedAlarm):
        return refused_alarm_id(item), item, item.acknowledgement
    if isinstance(item, CallForHelp):
        part = HelpPart(item.key, item.radio, item.since)
    else:
        alert, own = item
        part = HelpPart(HelpKey(HelpKind.ALERT, *alert.key), own.radio if own else None, (own or alert).since)
    # A long list is written over several turns, in which a call for help may end.
    call = state.deliveries.get(part.key)
    overdue_since = call.status_since if call and call.is_overdue else None
    return help_stamp(part, overdue_since), part, call.acknowledgement_of(part) if call else None
