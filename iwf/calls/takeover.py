"""What a node does for emergencies when it takes over from another."""

from collections.abc import Sequence

from attrs import define, evolve

from iwf.affiliation import RadioAffiliations
from iwf.base.timing import spawn
from iwf.calls.controlling.calls import ControllingCalls
from iwf.calls.participating.calls import ParticipatingCalls
from iwf.calls.private.calls import PrivateCalls
from iwf.directory import Directory
from iwf.emergency.controlling import ControllingAlerts
from iwf.emergency.members import Members
from iwf.emergency.participating import ParticipatingAlerts
from iwf.emergency.records import AlertRecord, GroupState, RefusedAlarm
from iwf.emergency.state import EmergencyState
from iwf.model.identity import Group, McService
from iwf.model.signals import Cause, Signal, request_from
from iwf.store import Row, records

CALLS_FOR_HELP = ("alert", "group", "turned-away")
"""The kinds of record that a node hands over if it has lost the lease before it could store them."""


@define(eq=False, repr=False)
class Takeover:
    _directory: Directory
    _emergency_state: EmergencyState
    _controlling_alerts: ControllingAlerts
    _participating_alerts: ParticipatingAlerts
    _members: Members
    _affiliations: RadioAffiliations
    _controlling_calls: ControllingCalls
    _participating_calls: ParticipatingCalls
    _private_calls: PrivateCalls

    def call_again(self) -> None:
        """Calls are not carried over, so each group that is in emergency gets a new one."""
        for group in self._directory.groups:
            if self._emergency_state.group(group.id).emergency:
                self._call(group)

    def adopt(self, rows: Sequence[Row]) -> None:
        """What a cut-off node took in is raised here. Nothing is cleared: the worst is a duplicate."""
        for alert in records(rows, "alert", AlertRecord):
            if alert.key not in self._emergency_state.alerts or (alert.radios and not alert.to):
                self._adopt_alert(alert)
        for state in records(rows, "group", GroupState):
            if group := self._directory.group(state.group):
                self._adopt_priority(group, state)
        for entry in records(rows, "turned-away", RefusedAlarm):
            self._emergency_state.refusals.record(entry.alarm, entry.reason, entry.position, entry.peer)

    def _adopt_alert(self, alert: AlertRecord) -> None:
        signal = evolve(alert.signal, emergency=None, imminent_peril=None)
        if alert.to:
            spawn(self._private_calls.notified(signal, self._directory.user(alert.to)))
        elif not (group := self._directory.group(signal.group or "")):
            self._emergency_state.refusals.record_signal(signal, Cause.UNKNOWN_GROUP.value)
        elif alert.radios:
            for each in alert.each_radio:
                user = evolve(self._directory.user(signal.sender), radio=each.radio)
                spawn(self._participating_alerts.raise_alert(user, group, each.position))
        else:
            self._announce(group, signal)

    def _adopt_priority(self, group: Group, theirs: GroupState) -> None:
        ours = self._emergency_state.group(group.id)
        notification = Signal(sender=group.id, group=group.id, service=group.service)
        for user in theirs.in_emergency:
            if user not in ours.in_emergency:
                self._announce(group, evolve(notification, sender=user, emergency=True))
        for user in theirs.in_peril:
            if user not in ours.in_peril and not self._emergency_state.group(group.id).emergency:
                self._announce(group, evolve(notification, sender=user, imminent_peril=True))
        if theirs.emergency and not ours.emergency:
            self._call(group)

    def _announce(self, group: Group, notification: Signal) -> None:
        if group.peer is None:
            self._controlling_alerts.announce(group, notification, but=[notification.sender])
        else:
            self._emergency_state.apply(notification)
            self._members.notify(group, notification)

    def _call(self, group: Group) -> None:
        if group.service is not McService.MCPTT:
            return
        if group.peer is None:
            self._controlling_calls.call_again(group)
            return
        # We stand by our own radio's emergency. Whether anyone else's lasts is for the controller to say.
        ours = list(filter(self._directory.is_local, self._emergency_state.group(group.id).in_emergency))
        for identity in (ours or self._affiliations.identities(group))[:1]:
            user = self._directory.user(identity)
            request = request_from(user, group, emergency=True if ours else None)
            spawn(self._participating_calls.request(user, group, request, talking=False))
