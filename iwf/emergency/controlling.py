"""The controlling role for alerts in the groups homed here (TS 24.379 12.1.3).

The rules are those of docs/conformance.md.
"""

from collections.abc import Callable, Collection
from typing import Protocol

from attrs import define, evolve

from iwf.affiliation import Roster
from iwf.base.timing import Scheduler
from iwf.directory import Directory
from iwf.emergency.decision import decide_cancellation, others_outstanding
from iwf.emergency.members import Members
from iwf.emergency.outbox import NotificationOutbox
from iwf.emergency.priority import decide_priority, notification_of, requester
from iwf.emergency.state import EmergencyState
from iwf.model.identity import Group, Right
from iwf.model.signals import NOT_STORED, AlertKey, Cause, Confirmation, Outcome, Reply, Signal, refusal


class Controller(Protocol):
    """A group's controller, here or at a peer."""

    async def submit(self, group: Group, request: Signal, wanted: Callable[[], bool] | None = None) -> Reply:
        """Hand over a request. Once `wanted()` is false it is not sent again, but an answer still counts."""


@define(eq=False, repr=False)
class ControllingAlerts:
    """The controlling function's handling of MESSAGEs (12.1.3).

    `tell_call` passes a notification to the group's call, and returns the users whom the call will tell.
    """

    _directory: Directory
    _emergency_state: EmergencyState
    _roster: Roster
    _members: Members
    _outbox: NotificationOutbox
    _scheduler: Scheduler
    _tell_call: Callable[[Group, Signal], Collection[str]]

    async def submit(self, group: Group, request: Signal, wanted: Callable[[], bool] | None = None) -> Reply:
        if request.alert:
            return await self._alert(group, request)
        if request.alert is False:
            return await self._cancel_alert(group, request)
        if request.calls_for_help:
            self._emergency_state.refusals.record_signal(
                request, "only a call can start an emergency or imminent peril"
            )
        elif request.has_indicators:
            return await self._cancel_priority(group, request)
        return refusal(Cause.INVALID_INDICATORS)

    def announce(self, group: Group, notification: Signal, but: Collection[str] = ()) -> None:
        """Set the group's states, and tell its members, except those in `but`."""
        # 12.1.3.2 steps 2 a) and b) clear the alert; 1 b) i) and ii), and 2 d) i), the emergency.
        # 2 d) ii) Who cancelled it is kept in the history, and in no cache.
        self._emergency_state.apply(notification)
        if not notification.calls_for_help:
            # Whoever is yet to hear of its start must hear of its end too.
            but = [member for member in but if not self._outbox.is_pending(member, notification)]
        # 1 b) iii) and 2 d) iii) A re-INVITE to each joined member (6.3.3.1.6): `ControllingCall.tell`.
        joined = self._tell_call(group, notification)
        # 1 b) iv), 2 c) and 2 d) iv) A MESSAGE to each other affiliated member (6.3.3.1.11).
        self._members.notify(group, notification, but={*but, *joined})
        if notification.emergency:
            self._outbox.retract_end_of_emergency(group.id)

    async def _alert(self, group: Group, request: Signal) -> Reply:
        """12.1.3.1."""
        sender = self._directory.user(request.sender)
        if not self._directory.may_alert(sender, group):
            member = self._directory.is_member(sender.id, group.id)
            cause = Cause.NOT_AUTHORISED if member else Cause.NOT_AFFILIATED
            self._emergency_state.refusals.record_signal(request, cause.value)
            return refusal(cause, alert=False)
        self._roster.affiliate_implicitly(sender.id, group, request.client_id)
        self.announce(group, notification_of(sender, request, alert=True), but=[sender.id])
        return (
            await self._confirm(request, alert=True)
            if self._emergency_state.has_room_for(request)
            else NOT_STORED
        )

    async def _cancel_alert(self, group: Group, request: Signal) -> Reply:
        """12.1.3.2. `decide_cancellation` has the conditions of steps 1 and 2, and what the reply says."""
        state = self._emergency_state.group(group.id)
        one_at_a_time = not (group.first_cancel_ends_emergency or request.operator)
        decision = decide_cancellation(
            may_cancel_alert=self._may_cancel(request, group),  # 6.3.3.1.13.3
            asks_to_end_emergency=request.emergency is False,
            may_end_emergency=self._may(request, group, Right.CANCEL_GROUP_EMERGENCY),  # 6.3.3.1.13.4
            in_emergency=state.emergency,
            others_outstanding=one_at_a_time and others_outstanding(state, request.originator),
        )
        # 1 a) 403 with <alert-ind> true, and perhaps <emergency-ind> true.
        if not decision.accepted:
            is_member = self._directory.is_member(request.sender, group.id)
            why = "not authorised to cancel an alert" if is_member else Cause.NOT_A_MEMBER.value
            return refusal(Cause.NOT_AUTHORISED, why, alert=decision.alert, emergency=decision.emergency)
        # 2 j) ii) Others are in emergency, so only this user leaves it (rule 12).
        if decision.others_outstanding:
            self._emergency_state.withdraw_from_emergency(group.id, request.originator, request.sender)
        # 1 b) iv), 2 c) and 2 d) iv) What members get: the calling user, <originated-by> and the indicators.
        notification = notification_of(
            self._directory.user(request.sender),
            request,
            alert=None if decision.alert else False,
            emergency=False if decision.ends_emergency else None,
        )
        # 1 b) i) to iv), and 2 a) to 2 d) Clear the caches, re-INVITE the joined, and notify the others.
        self.announce(group, notification)
        # 1 b) v) to ix), and 2 e) to 2 k) The 200, and then the confirmation (rule 11).
        return await self._confirm(request, decision.alert, decision.emergency, decision.others_outstanding)

    async def _cancel_priority(self, group: Group, request: Signal) -> Reply:
        """12.1.3.3, and the same for imminent peril."""
        notification, reply = decide_priority(
            self._directory, group, self._emergency_state.group(group.id), request
        )
        if notification:
            self.announce(group, notification)
        return await self._emergency_state.once_stored(reply)

    def _may_cancel(self, request: Signal, group: Group) -> bool:
        """One who is no longer a member may still cancel the alert that it raised as one."""
        if (
            not request.operator
            and not request.originated_by
            and AlertKey(request.sender, group.id) in self._emergency_state.alerts
        ):
            return self._directory.user(request.sender).may(Right.CANCEL_EMERGENCY_ALERT)
        return self._may(request, group, Right.CANCEL_EMERGENCY_ALERT)

    def _may(self, request: Signal, group: Group, right: Right) -> bool:
        return requester(self._directory, group, request).may(right)

    async def _confirm(
        self, request: Signal, alert: bool, emergency: bool | None = None, outstanding: bool = False
    ) -> Reply:
        """Accept once the change is durable; then comes the confirmation of 6.3.3.1.20.

        A radio needs no separate confirmation: the reply carries the same indicators.
        """
        accepted = Reply(Outcome.ACCEPTED, alert=alert, emergency=emergency)
        if request.operator or self._directory.is_local(request.sender):
            return await self._emergency_state.once_stored(accepted)
        # 12.1.3.2 steps 1 b) vii), viii) and 2 g) to j). `MessageClient.deliver` adds <alert-ind-rcvd>.
        confirmation = Confirmation(
            service=request.service,
            client_id=request.client_id,
            group=request.group,
            alert=alert,
            emergency=emergency,
            outstanding_emergency=outstanding,
        )
        attempt = self._outbox.hold(request.sender, evolve(request, location=None), confirmation)
        if not await self._emergency_state.durable():
            self._outbox.drop(attempt)
            return NOT_STORED
        # 1 b) ix) and 2 k) It leaves in the next turn, after the 200 of 1 b) vi) and 2 f).
        self._scheduler.soon(lambda: self._outbox.release(attempt))
        return accepted
