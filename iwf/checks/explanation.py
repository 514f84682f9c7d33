"""What a radio's emergency button does, from the configuration alone.

Each decision is made by the function that the service calls for it, on a group in which nothing has happened.
"""

from attrs import frozen

from iwf.affiliation.roster import users_to_tell
from iwf.calls.group_calls import call_refusal
from iwf.directory import Directory
from iwf.emergency.members import talkgroups_to_tell
from iwf.emergency.participating import alert_refusal, cancellation_refusal
from iwf.emergency.priority import decide_priority
from iwf.emergency.records import GroupState
from iwf.lmr.requests import unknown_party
from iwf.model.identity import Group, Radio, Talkgroup, User
from iwf.model.signals import ACCEPTED, Cause, Reply, refusal, request_from


@frozen(kw_only=True)
class Explanation:
    """A reply is the IWF's own. In a peer's group, the controller may still refuse what the IWF accepts."""

    user: User | None
    group: Group | None
    alert: Reply
    emergency_call: Reply
    cancellation: Reply
    users: tuple[str, ...] = ()
    """Those who are always affiliated, and so are told of the alert."""
    talkgroups: tuple[Talkgroup, ...] = ()
    not_carried: tuple[Talkgroup, ...] = ()
    needs_dispatcher: bool = False
    """Whether the alert is overdue unless an MCPTT user or the group's peer has it (rule 18)."""


def explain(directory: Directory, radio: Radio, talkgroup: Talkgroup) -> Explanation:
    user, group = directory.user_for(radio), directory.group_on(talkgroup)
    if not user or not group or user.blocked:
        is_blocked = user and user.blocked
        refused = refusal(Cause.BLOCKED) if is_blocked else unknown_party(user, radio.unit, talkgroup.number)
        return Explanation(
            user=user, group=group, alert=refused, emergency_call=refused, cancellation=refused
        )
    alert = alert_refusal(directory, user, group) or ACCEPTED
    call = request_from(user, group, emergency=True)
    others = talkgroups_to_tell(group, request_from(user, group, alert=True)) if alert.accepted else []
    return Explanation(
        user=user,
        group=group,
        alert=alert,
        emergency_call=call_refusal(directory, user, group)
        or decide_priority(directory, group, GroupState(group=group.id), call)[1],
        cancellation=cancellation_refusal(user) or ACCEPTED,
        users=tuple(users_to_tell(directory, group, ()) if alert.accepted else ()),
        talkgroups=tuple(each for each in others if directory.carries_alerts(each)),
        not_carried=tuple(each for each in others if not directory.carries_alerts(each)),
        needs_dispatcher=bool(group.peer) or directory.has_mcptt_members(group.id, but=user.id),
    )
