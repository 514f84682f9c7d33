"""What a radio asks of a group's call, without knowing where the group is homed."""

from attrs import evolve
from twisted.internet.defer import Deferred

from iwf.calls.context import CallContext
from iwf.calls.controlling.calls import ControllingCalls
from iwf.calls.group import GroupCall
from iwf.calls.participating.calls import ParticipatingCalls
from iwf.component import Component, Reconfiguration
from iwf.directory import Directory
from iwf.emergency.participating import ParticipatingAlerts
from iwf.floor import Floor
from iwf.model.floor import Rank, Talker
from iwf.model.identity import Group, McService, Right, User
from iwf.model.signals import ACCEPTED, Cause, Outcome, Position, Reply, Signal, refusal, request_from

ALERT_IN_CALL_TIMEOUT = 4.0
"""Seconds that an alert waits for the call that carries it, before it is also sent by itself."""
NOTICE_WAIT = 1.0
"""Seconds that a request waits for the notice of a regroup, once it has been refused for that regroup."""


class GroupCalls(Component):
    """A radio's group call requests, with the client's checks of rights (TS 24.379 6.2.8.1)."""

    def __init__(
        self,
        context: CallContext,
        participating_alerts: ParticipatingAlerts,
        controlling_calls: ControllingCalls,
        participating_calls: ParticipatingCalls,
    ) -> None:
        self._context = context
        self._emergency_state = context.emergency_state
        self._participating_alerts = participating_alerts
        self._controlling_calls = controlling_calls
        self._participating_calls = participating_calls

    @property
    def calls(self) -> list[GroupCall]:
        return [*self._controlling_calls.calls.values(), *self._participating_calls.calls.values()]

    def end_calls(self) -> None:
        self._participating_calls.stop_joining()
        for call in self.calls:
            call.end("the service is stopping")

    def reconfigure(self, change: Reconfiguration) -> None:
        """A call goes on unless its group is gone."""
        for call in self.calls:
            group = self._context.directory.group(call.group.id)
            if group and group.service is McService.MCPTT:
                call.group = group
            else:
                call.end("its group is no longer configured for calls")

    def start_over(self, group: Group, reason: str) -> None:
        """For a regroup that is made or removed: end the group's call, and join its chat if there is one."""
        if call := self._call(group):
            call.end(reason)
        self._participating_calls.keep_chatting(group, 0)

    def called_for(self, group: Group) -> Group:
        """A peer takes no calls on a group that it has regrouped, so they go to the temporary group."""
        return (self._context.directory.regrouped_into(group.id) if group.peer else None) or group

    def follow_rank(self, group: Group) -> None:
        """The state of a peer's group has changed, and not through its call."""
        if call := self._participating_calls.calls.get(group.id):
            call.follow_rank()

    def floor_of(self, group: Group) -> Floor | None:
        return call.floor if (call := self._call(group)) else None

    def talker(self, user: User, group: Group, emergency: bool) -> Talker:
        """G.1: a radio in the emergency state makes emergency calls, whether or not it says so."""
        if user.may(Right.EMERGENCY_GROUP_CALL) and (
            emergency or self._emergency_state.in_emergency_state(user)
        ):
            return self._context.talker(user, Rank.EMERGENCY)
        if emergency:
            self._refuse(request_from(user, group, emergency=True), "make an emergency group call")
        return self._context.talker(user, self.rank_of(user, group))

    def rank_of(self, user: User, group: Group) -> Rank:
        """What the controller has granted, which may be less than the radio claimed."""
        return self._emergency_state.group(self.called_for(group).id).rank_of(user.id)

    async def declare_emergency(self, user: User, group: Group, talking: bool) -> Reply:
        """For an emergency key-up: start or upgrade the call, unless that is done."""
        group = self.called_for(group)
        in_call = (
            group.id in self._controlling_calls.calls
            or self._participating_calls.has_granted_emergency(user, group)
        )
        if in_call and self.rank_of(user, group) is Rank.EMERGENCY:
            return ACCEPTED if not talking else await self._ask(user, group, request_from(user, group), True)
        return await self._ask(user, group, request_from(user, group, emergency=True), talking)

    async def floor_for(self, user: User, group: Group, rank: Rank) -> Floor | Reply:
        """Have the call set up or upgraded. A radio whose emergency fails is still heard, if it can be."""
        if self.called_for(group) is group:
            result = await self._floor_or_fallback(user, group, rank, talking=True)
            if self.called_for(group) is group:
                return result
        # The talkgroup keeps a floor of its own, from which the patch takes its speech.
        result = await self._floor_or_fallback(user, self.called_for(group), rank, talking=False)
        if isinstance(result, Reply) and rank is not Rank.EMERGENCY:
            return result
        return self._participating_calls.local_floor(user, group)

    async def _floor_or_fallback(self, user: User, group: Group, rank: Rank, talking: bool) -> Floor | Reply:
        asking = self._floor_of_controller(user, group, rank, talking)
        if self._context.fallback.covers(group) and not call_refusal(self._context.directory, user, group):
            return await self._participating_calls.floor_or_fallback(user, group, asking)
        return await asking

    def is_in_fallback(self, group: Group) -> bool:
        """Whether its call's floor is ours to grant, and with it the rank that a radio has the right to."""
        return self._participating_calls.is_in_fallback(group)

    async def _floor_of_controller(
        self, user: User, group: Group, rank: Rank, talking: bool
    ) -> Floor | Reply:
        reply = await self.declare_emergency(user, group, talking) if rank is Rank.EMERGENCY else None
        if reply is None or reply.outcome is Outcome.REFUSED or (self._call(group) and not reply.accepted):
            reply = await self._ask(user, group, request_from(user, group), talking)
        if not reply.accepted:
            return reply
        return self.floor_of(group) or refusal(Cause.ENDED)

    async def floor_across_patch(self, talker: Talker, identity: str | None, group: Group) -> Floor | Reply:
        """Have the call set up for another group's talker, whose rights that group has checked."""
        user = self._context.directory.user(talker.user)
        if self.called_for(group) is not group:
            return self._participating_calls.local_floor(user, group)

        async def ask() -> Floor | Reply:
            if group.peer:
                reply = await self._participating_calls.join_for_patch(identity, group)
            else:
                self._controlling_calls.open_for_patch(user, group)
                reply = await self._controlling_calls.request(user, group, request_from(user, group), True)
            return (self.floor_of(group) or refusal(Cause.ENDED)) if reply.accepted else reply

        return await (
            self._participating_calls.floor_or_fallback(user, group, ask()) if group.peer else ask()
        )

    async def start_emergency(
        self, user: User, group: Group, alert: bool, position: Position | None
    ) -> Reply:
        """An alert that the call does not get across is sent by itself."""
        if alert and not self._context.directory.takes_alerts_in_calls(group):
            raised = Deferred.fromCoroutine(self._participating_alerts.raise_alert(user, group, position))
            reply = await self.start_emergency(user, group, False, position)
            return _with_alert(reply, None if reply.accepted and (await raised).accepted else False)
        group = self.called_for(group)
        asked = request_from(user, group, emergency=True, alert=alert or None, position=position)
        may_alert = self._context.directory.may_alert(user, group)
        carried = self._participating_alerts.send_in_call(asked) if alert and may_alert else None
        if alert and not may_alert:
            self._refuse(asked, "raise an alert in this group")
        if user.may(Right.EMERGENCY_GROUP_CALL):
            overdue = self._context.scheduler.timer(lambda: carried.settle(None) if carried else None)
            overdue.start(ALERT_IN_CALL_TIMEOUT)
            reply = await self._ask(user, group, asked if carried else evolve(asked, alert=None))
            overdue.stop()
        else:
            reply = self._refuse(asked, "make an emergency group call")
        granted = (reply.alert if reply.partial else True) if reply.accepted else None
        if carried:
            carried.settle(granted)
            carried.answered.answer(reply)
            granted = await self._emergency_state.durable() and granted
        return _with_alert(reply, False if alert and not (carried and granted) else None)

    async def cancel_emergency(self, user: User, group: Group, originator: User | None) -> Reply:
        """With the alert of `originator`, if any. By the call where the radio is in one, else by MESSAGE."""
        if originator and not self._context.directory.takes_alerts_in_calls(group):
            if not (reply := await self.cancel_emergency(user, group, None)).accepted:
                return reply
            cancelled = await self._participating_alerts.cancel_alert(user, group, originator, False)
            return _with_alert(reply, None if cancelled.accepted else True)
        if not self._emergency_state.group(group.id).emergency:
            group = self.called_for(group)
        in_call = group.id in self._controlling_calls.calls or self._participating_calls.has_leg(user, group)
        by_call = originator is None or self._participating_alerts.may_cancel_in_call(group, originator)
        is_member = user.operator or self._context.directory.is_member(user.id, group.id)
        if not (in_call and by_call and is_member and user.may(Right.CANCEL_GROUP_EMERGENCY)):
            return await self._participating_alerts.cancel_emergency(user, group, originator)
        asked, carried = request_from(user, group, emergency=False), None
        if originator and user.may(Right.CANCEL_EMERGENCY_ALERT):
            asked = evolve(
                asked, alert=False, originated_by=None if originator.id == user.id else originator.id
            )
            carried = self._participating_alerts.send_in_call(asked)
            await self._emergency_state.durable()
        reply = await self._ask(user, group, asked)
        cleared = reply.accepted and (not reply.partial or reply.alert is False)
        if carried:
            carried.settle(True if cleared else False if reply.alert else None)
            cleared = await self._emergency_state.durable() and cleared
        return _with_alert(reply, True if originator and not (carried and cleared) else None)

    async def set_imminent_peril(self, user: User, group: Group, peril: bool) -> Reply:
        if peril or not self._emergency_state.group(group.id).imminent_peril:
            group = self.called_for(group)
        asked = request_from(user, group, imminent_peril=peril)
        if not user.may(Right.IMMINENT_PERIL_CALL if peril else Right.CANCEL_IMMINENT_PERIL):
            return self._refuse(asked, "make an imminent peril call" if peril else "end imminent peril")
        if not peril and not self._emergency_state.group(group.id).imminent_peril:
            return ACCEPTED
        reply = await self._ask(user, group, asked)
        outranked = peril and reply.accepted and reply.imminent_peril is False
        return refusal(Cause.EMERGENCY_STANDS, "the group is in emergency already") if outranked else reply

    def _call(self, group: Group) -> GroupCall | None:
        return self._controlling_calls.calls.get(group.id) or self._participating_calls.calls.get(group.id)

    async def _ask(self, user: User, group: Group, request: Signal, talking: bool = False) -> Reply:
        if (reply := call_refusal(self._context.directory, user, group)) is None:
            calls = self._participating_calls if group.peer else self._controlling_calls
            with self._emergency_state.requesting(request):
                reply = await calls.request(user, group, request, talking)
            if reply.cause is Cause.REGROUPED and self.called_for(group) is group:
                await self._context.scheduler.sleep(NOTICE_WAIT)
            if reply.cause is not Cause.REGROUPED or (into := self.called_for(group)) is group:
                return reply
            # An alert stays in its own group, and goes by itself since its call has not carried it.
            reply = await self._ask(
                user, into, evolve(request, group=into.id, alert=None, originated_by=None)
            )
            return reply if request.alert is None else _with_alert(reply, not request.alert)
        if request.calls_for_help:
            self._emergency_state.refusals.record_signal(request, reply.reason or "")
        return reply

    def _refuse(self, request: Signal, what: str) -> Reply:
        reply = refusal(Cause.NOT_AUTHORISED, f"not authorised to {what}")
        if request.calls_for_help:
            self._emergency_state.refusals.record_signal(request, reply.reason or "")
        return reply


def call_refusal(directory: Directory, user: User, group: Group) -> Reply | None:
    """Why this user can have no call of any kind in this group."""
    if group.service is not McService.MCPTT:
        return refusal(Cause.UNSUPPORTED, "an MCVideo group carries alerts only")
    return None if directory.is_member(user.id, group.id) else refusal(Cause.NOT_A_MEMBER)


def _with_alert(reply: Reply, unchanged: bool | None) -> Reply:
    """`unchanged` is the state that the alert is left in, if the request failed to change it."""
    return (
        Reply(Outcome.ACCEPTED, partial=unchanged is not None, alert=unchanged) if reply.accepted else reply
    )
