"""Telling a group's members what happened in it."""

from collections.abc import Collection

from attrs import define, evolve

from iwf.affiliation import Roster
from iwf.component import Component, Reconfiguration
from iwf.directory import Directory
from iwf.emergency.priority import standing_priority
from iwf.emergency.state import EmergencyState
from iwf.model.identity import Group
from iwf.model.signals import Signal
from iwf.outbox import Member, Outbox


@define(eq=False, repr=False)
class Members(Component):
    """A group's talkgroups and, where it is homed here, its affiliated users."""

    _directory: Directory
    _roster: Roster
    _emergency_state: EmergencyState
    _outbox: Outbox

    def reconfigure(self, change: Reconfiguration) -> None:
        """A talkgroup that is new to its group is a late affiliate."""
        for group in filter(None, map(self._directory.group, change.groups)):
            before = change.earlier.group(group.id)
            for talkgroup in group.talkgroups:
                if not before or talkgroup not in before.talkgroups:
                    self.catch_up(group, talkgroup, with_priority=True)

    def notify(self, group: Group, signal: Signal, but: Collection[Member] = ()) -> None:
        """TS 24.379 6.3.3.1.11."""
        members: list[Member] = [*self._roster.users(group)]
        members += [talkgroup for talkgroup in group.talkgroups if not _is_echo(signal, talkgroup.adapter)]
        self._outbox.post_to_all([member for member in members if member not in but], signal)

    def catch_up(self, group: Group, member: Member, *, with_priority: bool) -> None:
        """12.1.3.4: a member who affiliates late hears of the alerts of others, and of the group's state."""
        for alert in self._emergency_state.outstanding(group.id, pending_too=group.peer is None):
            if member != alert.signal.sender and member not in alert.radios:
                self._outbox.post(member, _alert_alone(alert.signal))
        standing = standing_priority(group, self._emergency_state.group(group.id))
        if with_priority and standing and member != standing.sender:
            self._outbox.post(member, standing)

    def remind(self, adapter: str, groups: Collection[Group]) -> None:
        """Nothing confirms an alert on the air, so one sent just before a link failed may have been lost."""
        pending = {(each.member, each.signal.sender) for each in self._outbox.pending if each.signal.alert}
        for group in groups:
            for talkgroup in (each for each in group.talkgroups if each.adapter == adapter):
                for alert in self._emergency_state.outstanding(group.id):
                    if (
                        not _is_echo(alert.signal, adapter)
                        and (talkgroup, alert.signal.sender) not in pending
                    ):
                        self._outbox.post(talkgroup, _alert_alone(alert.signal))

    def follow_up(self, ending: Signal) -> None:
        """Send an end to those members of a removed group whose notification of its start is pending."""
        self._outbox.follow_up(ending)

    def tell_of_late_end(self, group: Group, signal: Signal) -> None:
        """A cancellation has taken effect after all. Every talkgroup hears it, even the sender's own."""
        self._outbox.post_to_all(list(group.talkgroups), signal)


def _alert_alone(signal: Signal) -> Signal:
    return evolve(signal, emergency=None, imminent_peril=None, client_id=None)


def _is_echo(signal: Signal, adapter: str) -> bool:
    """Radios hear each other on the air; but one whose alert another has cancelled must hear it from us."""
    on_the_air = signal.radio is not None and signal.radio.adapter == adapter and not signal.operator
    return on_the_air and signal.originator == signal.sender
