"""The service's state as JSON values."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from attrs import frozen

from iwf.admin.exchange import Row, iso_time
from iwf.admin.references import (
    AFTERMATH,
    alert_id,
    group_stamp,
    ladder_url,
    notification_id,
    refused_alarm_id,
)
from iwf.calls.group import GroupCall
from iwf.calls.private.call import PrivateCall
from iwf.emergency.records import AlertRecord, Delivery, RefusedAlarm
from iwf.floor import Floor
from iwf.lmr.link import AdapterLink
from iwf.model.identity import Group, Radio
from iwf.model.signals import Position, Signal
from iwf.model.states import AlertState, PriorityState, state_name
from iwf.monitor import Subject
from iwf.monitor.view import NodeView
from iwf.outbox import PendingNotification
from iwf.peers.peer import Peer


@frozen
class RowSource:
    """What is in a list now, and how one item becomes a row. A page pays only for its own rows."""

    items: Sequence[Any]
    row: Callable[[Any], Row]

    def rows(self, start: int = 0, stop: int | None = None) -> list[Row]:
        return list(map(self.row, self.items[start:stop]))


class Status:
    def __init__(self, view: NodeView) -> None:
        self.view = view

    def listing(self, name: str) -> RowSource:
        listings: dict[str, Callable[[], RowSource]] = {
            "alerts": self._alerts,
            "undelivered": self._undelivered,
            "groups": self._groups,
            "active groups": partial(self._groups, only_active=True),
            "calls": lambda: RowSource(self.live_calls(), self._call),
            "peers": lambda: RowSource(list(self.view.peers.values()), _peer),
            "adapters": lambda: RowSource(list(self.view.links.values()), _adapter),
        }
        return listings[name]()

    def alerts(self) -> list[Row]:
        return self.listing("alerts").rows()

    def undelivered(self) -> list[Row]:
        """The calls for help that have not reached those who should have them."""
        return self.listing("undelivered").rows()

    def groups(self) -> list[Row]:
        return self.listing("groups").rows()

    def calls(self) -> list[Row]:
        return self.listing("calls").rows()

    def peers(self) -> list[Row]:
        return self.listing("peers").rows()

    def adapters(self) -> list[Row]:
        return self.listing("adapters").rows()

    def live_calls(self) -> list[PrivateCall | GroupCall]:
        return [*self.view.private_calls(), *self.view.group_calls()]

    def call_progress(self, call: PrivateCall | GroupCall) -> Row:
        """The fields of a call that change while it lasts."""
        if isinstance(call, PrivateCall):
            return _private_progress(call) | self._talking(call.voice.floor)
        return _group_progress(call) | self._talking(call.floor)

    def _alerts(self) -> RowSource:
        alerts = self.view.emergency_state.alerts.values()
        return RowSource([each for each in alerts if each.state is not AlertState.NO_ALERT], self._alert)

    def _undelivered(self) -> RowSource:
        emergency_state = self.view.emergency_state
        failed = list(filter(_is_undelivered, emergency_state.alerts.values()))
        overdue = [pending for pending in self.view.outbox.overdue() if not pending.confirmation]
        return RowSource([*failed, *emergency_state.refused_alarms.values(), *overdue], self._trouble)

    def _groups(self, only_active: bool = False) -> RowSource:
        calls = {call.group.id: call for call in self.view.group_calls()}
        directory = self.view.directory
        removed = (id for id in self.view.emergency_state.groups_with_priority() if not directory.group(id))
        groups = [*directory.groups, *(Group(id=id, peer=directory.peer_of(id)) for id in removed)]
        if only_active:
            active = {*calls, *self.view.emergency_state.groups_with_call_for_help()}
            groups = [group for group in groups if group.id in active]
        return RowSource(groups, partial(self._group, calls))

    def _trouble(self, item: AlertRecord | RefusedAlarm | PendingNotification) -> Row:
        if isinstance(item, AlertRecord):
            return {"kind": "alert", **self._alert(item), "dismissable": False}
        return _refused_alarm(item) if isinstance(item, RefusedAlarm) else _overdue(item)

    def _call(self, call: PrivateCall | GroupCall) -> Row:
        if isinstance(call, PrivateCall):
            caller, callee = call.caller.user.id, call.callee.user.id
            parties: Row = {"kind": "private", "caller": caller, "callee": callee}
            subject = Subject(call=call.id, user=caller, to=callee, since=call.since)
        else:
            parties = {"kind": "group", "group": call.group.id, "caller": call.caller}
            subject = Subject(call=call.id, group=call.group.id, since=call.since)
        return {"id": call.id, **parties, **self.call_progress(call), **_origin(subject)}

    def _talking(self, floor: Floor | None) -> Row:
        talker = floor.talker if floor else None
        radio = talker.radio if talker else None
        return {
            "talker": talker.user if talker else None,
            "no_audio": self.view.why_silent(radio) if radio else None,
        }

    def _alert(self, alert: AlertRecord) -> Row:
        signal = alert.signal
        return {
            "id": alert_id(alert),
            "user": signal.sender,
            "group": signal.group,
            "to": alert.to,
            "state": alert.state_name,
            **_radio(signal.radio),
            "talkgroup": self._talkgroup(signal) if alert.talkgroup is None else alert.talkgroup,
            "org": signal.org or self.view.directory.user(signal.sender).org,
            "alias": signal.alias,
            **_position(signal.position),
            "delivery": alert.delivery.value,
            "untold": self.view.outbox.untold(alert.key),
            "reason": alert.reason,
            **_origin(Subject(user=signal.sender, group=signal.group, to=alert.to, since=alert.since)),
        }

    def _talkgroup(self, signal: Signal) -> int | None:
        """The group's number on the radio's own system. For anyone else, its number if it has but one."""
        group = self.view.directory.group(signal.group) if signal.group else None
        numbers = {
            talkgroup.number
            for talkgroup in (group.talkgroups if group else ())
            if not signal.radio or talkgroup.adapter == signal.radio.adapter
        }
        return numbers.pop() if len(numbers) == 1 else None

    def _group(self, calls: dict[str, GroupCall], group: Group) -> Row:
        state, view, call = self.view.emergency_state.group(group.id), self.view, calls.get(group.id)
        emergency = call.priority_state if call else _settled(state.emergency)
        peril = call.peril_state if call else _settled(state.imminent_peril)
        talker = call.floor.talker if call else None
        starts = ([state.emergency_since] if state.emergency else []) + ([call.since] if call else [])
        return {
            "id": group.id,
            "emergency": state.emergency,
            "imminent_peril": state.imminent_peril,
            "service": group.service.value,
            "peer": group.peer,
            "emergency_state": state_name("MEG", emergency, group.service),
            "imminent_peril_state": state_name("MIG", peril, group.service),
            "call_state": state_name("MEGC", call.call_state if call else state.call_state, group.service),
            "emergency_since": iso_time(state.emergency_since) if state.emergency else None,
            "in_emergency": list(state.in_emergency),
            "in_peril": list(state.in_peril),
            "stamp": group_stamp(state),
            "talkgroups": {talkgroup.adapter: talkgroup.number for talkgroup in group.talkgroups},
            "affiliated": view.affiliated(group),
            "talker": talker.user if talker else None,
            "talker_unit": talker.radio.unit if talker and talker.radio else None,
            "call": call.id if call else None,
            "ladder": ladder_url(Subject(group=group.id, since=min(starts, default=0))),
        }


def _is_undelivered(alert: AlertRecord) -> bool:
    has_no_answer = alert.delivery is Delivery.PENDING and alert.state is AlertState.CONFIRM_PENDING
    return has_no_answer or alert.state is AlertState.NO_ALERT or alert.reason is not None


def _settled(in_progress: bool) -> PriorityState:
    return PriorityState.IN_PROGRESS if in_progress else PriorityState.NONE


def _private_progress(call: PrivateCall) -> Row:
    return {
        "priority_state": state_name("MEPP", call.priority_state),
        "call_state": state_name("MEPC", call.call_state),
        "answered": call.answered,
    }


def _group_progress(call: GroupCall) -> Row:
    return {
        "priority_state": state_name("MEG", call.priority_state),
        "call_state": state_name("MEGC", call.call_state),
        "imminent_peril_state": state_name("MIG", call.peril_state),
        "participants": call.participants,
    }


def _refused_alarm(entry: RefusedAlarm) -> Row:
    alarm = entry.alarm
    until = entry.since + AFTERMATH if entry.count == 1 else None
    return {
        "kind": "turned-away",
        "id": refused_alarm_id(entry),
        "user": alarm.user,
        "group": alarm.group,
        "to": alarm.to,
        **_radio(alarm.radio),
        "talkgroup": alarm.talkgroup,
        **_position(entry.position),
        "count": entry.count,
        "reason": entry.reason,
        **_origin(Subject(user=alarm.user, group=alarm.group, to=alarm.to, since=entry.since, until=until)),
        "dismissable": True,
    }


def _overdue(pending: PendingNotification) -> Row:
    signal = pending.signal
    return {
        "kind": "notification",
        "id": notification_id(pending),
        "user": signal.sender,
        "group": signal.group,
        "to": str(pending.member),
        "reason": "the member cannot be reached; the IWF is still trying",
        **_origin(Subject(user=signal.originator, group=signal.group, since=pending.since)),
        "dismissable": False,
    }


def _peer(peer: Peer) -> Row:
    return {
        "name": peer.name,
        "next_hop": list(map(str, peer.hops)),
        "reachable": peer.reachable,
        "reason": peer.reason,
        "hops": [{"address": hop.address, "up": hop.up, "reason": hop.reason} for hop in peer.hop_states],
    }


def _adapter(link: AdapterLink) -> Row:
    return {
        "name": link.name,
        "type": link.config.type,
        "up": link.up,
        "reason": link.reason,
        "failed_to_start": link.start_failure is not None,
        "errors": link.errors,
        "counters": dict(link.counters.values),
    }


def _origin(subject: Subject) -> Row:
    return {"since": iso_time(subject.since), "ladder": ladder_url(subject)}


def _radio(radio: Radio | None) -> Row:
    return {"adapter": radio.adapter if radio else None, "unit": radio.unit if radio else None}


def _position(position: Position | None) -> Row:
    return {"lat": position.lat if position else None, "lon": position.lon if position else None}
