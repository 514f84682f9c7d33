"""What a controller does with a group's emergency and imminent peril (TS 24.379 10.1.1.4.7 and .8)."""

from iwf.directory import Directory
from iwf.emergency.records import GroupState
from iwf.model.identity import Group, Right, User
from iwf.model.signals import ACCEPTED, Cause, Outcome, Reply, Signal, refusal

Decision = tuple[Signal | None, Reply]
"""What members are to hear, if anything, and the answer."""


def requester(directory: Directory, group: Group, request: Signal) -> User:
    """The sender, with the rights that it has in this group."""
    if request.operator:
        return User(id=request.sender, rights=frozenset(Right))
    sender = directory.user(request.sender)
    return sender if directory.is_member(sender.id, group.id) else User(id=sender.id)


def decide_priority(directory: Directory, group: Group, state: GroupState, request: Signal) -> Decision:
    sender = requester(directory, group, request)
    if request.emergency:
        return _start_emergency(sender, state, request, directory.may_alert(sender, group))
    if request.emergency is False:
        return _end_emergency(sender, state, request)
    if request.imminent_peril:
        return _start_imminent_peril(sender, state, request)
    if request.imminent_peril is False:
        return _end_imminent_peril(sender, state, request)
    return None, ACCEPTED


def _start_emergency(sender: User, state: GroupState, request: Signal, may_alert: bool) -> Decision:
    if not sender.may(Right.EMERGENCY_GROUP_CALL):
        detail = "not authorised to make an emergency group call"
        return None, refusal(Cause.NOT_AUTHORISED, detail, emergency=False, alert=False)
    alert = True if request.alert and may_alert else None
    peril = False if state.imminent_peril else None
    is_new = alert or sender.id not in state.in_emergency
    notification = (
        notification_of(sender, request, emergency=True, alert=alert, imminent_peril=peril)
        if is_new
        else None
    )
    if request.alert and not may_alert:
        return notification, Reply(Outcome.ACCEPTED, partial=True, emergency=True, alert=False)
    return notification, ACCEPTED


def _end_emergency(sender: User, state: GroupState, request: Signal) -> Decision:
    with_alert = request.alert is False
    if not sender.may(Right.CANCEL_GROUP_EMERGENCY):
        detail = "not authorised to end the group's emergency"
        return None, refusal(Cause.NOT_AUTHORISED, detail, emergency=True, alert=with_alert or None)
    alert = False if with_alert and sender.may(Right.CANCEL_EMERGENCY_ALERT) else None
    notification = notification_of(sender, request, emergency=False if state.emergency else None, alert=alert)
    reply = Reply(Outcome.ACCEPTED, partial=True, alert=True) if with_alert and alert is None else ACCEPTED
    return notification if notification.has_indicators else None, reply


def _start_imminent_peril(sender: User, state: GroupState, request: Signal) -> Decision:
    if not sender.may(Right.IMMINENT_PERIL_CALL):
        detail = "not authorised to make an imminent peril call"
        return None, Reply(Outcome.REFUSED, Cause.NOT_AUTHORISED, detail, imminent_peril=False)
    if state.emergency:
        return None, Reply(Outcome.ACCEPTED, partial=True, emergency=True, imminent_peril=False)
    return None if sender.id in state.in_peril else notification_of(
        sender, request, imminent_peril=True
    ), ACCEPTED


def _end_imminent_peril(sender: User, state: GroupState, request: Signal) -> Decision:
    if not sender.may(Right.CANCEL_IMMINENT_PERIL):
        detail = "not authorised to end the group's imminent peril"
        return None, Reply(Outcome.REFUSED, Cause.NOT_AUTHORISED, detail, imminent_peril=True)
    return notification_of(sender, request, imminent_peril=False) if state.imminent_peril else None, ACCEPTED


def notification_of(
    sender: User,
    request: Signal,
    *,
    alert: bool | None = None,
    emergency: bool | None = None,
    imminent_peril: bool | None = None,
) -> Signal:
    """What members hear of a request: the granted indicators, and nothing that only the sender needs."""
    return Signal(
        sender=request.sender,
        group=request.group,
        service=request.service,
        alert=alert,
        emergency=emergency,
        imminent_peril=imminent_peril,
        originated_by=request.originated_by if alert is False else None,
        org=(sender.org or request.org) if alert else None,
        alias=request.alias,
        location=request.location if alert or emergency else None,
        radio=request.radio,
        operator=request.operator,
    )


def standing_priority(group: Group, state: GroupState) -> Signal | None:
    """The group's emergency or imminent peril, in the name of the first user who is still in it."""
    if state.emergency:
        sender = next(iter(state.in_emergency), group.id)
        return Signal(sender=sender, group=group.id, service=group.service, emergency=True)
    if state.imminent_peril:
        sender = next(iter(state.in_peril), group.id)
        return Signal(sender=sender, group=group.id, service=group.service, imminent_peril=True)
    return None
