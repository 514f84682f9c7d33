"""One private call and its emergency (TS 29.379 11.1.3), the same whichever party is a radio."""

from collections.abc import Awaitable, Callable

from attrs import evolve
from twisted.internet.defer import Deferred

from iwf.base.semaphore import Semaphore
from iwf.base.timing import spawn
from iwf.calls.context import MAX_QUEUED_REQUESTS, BurstLog, CallContext, as_talker, new_call_id
from iwf.calls.legs import ImplicitRequest, Leg
from iwf.calls.private.alerts import AlertChange, private_alert_key
from iwf.calls.private.authorisation import grant
from iwf.calls.private.voice import PrivateFloor
from iwf.floor import FloorChannel
from iwf.model.floor import Rank, Talker
from iwf.model.identity import User
from iwf.model.signals import ACCEPTED, Cause, Commencement, Outcome, Reply, ReplyWaiters, Signal, refusal
from iwf.model.states import CallState, PriorityState

_AFTER_RINGING = (Cause.NO_ANSWER, Cause.DECLINED, Cause.ENDED)


class PrivateParty:
    """One end of the call. Its own requests take turns; they may cross those of the other end."""

    leg: Leg

    def __init__(self, call: "PrivateCall", user: User) -> None:
        self.call = call
        self.user = user
        self.turn = Semaphore()
        self.asking: bool | None = None
        """The `emergency` indicator of its request that awaits an answer."""
        self.in_emergency = False
        self.calls_for_help = 0

    @property
    def other(self) -> "PrivateParty":
        return self.call.callee if self is self.call.caller else self.call.caller

    @property
    def rank(self) -> Rank:
        return Rank.EMERGENCY if self.call.emergency else Rank.NORMAL

    def talker(self) -> Talker:
        return as_talker(self.user, Rank.EMERGENCY if self.in_emergency else Rank.NORMAL)

    def ringing(self) -> None:
        self.other.leg.ringing()

    def connected(self, line: FloorChannel, floor: ImplicitRequest) -> None:
        self.call.voice.connect(line, floor, self.talker)

    async def request(self, signal: Signal) -> Reply:
        if len(self.turn.waiting) >= MAX_QUEUED_REQUESTS:
            return self.refused(signal, refusal(Cause.NO_RESOURCES, "too many requests wait in this call"))
        async with self.turn:
            return await self.call.change(self, signal)

    async def request_without_media(self, signal: Signal) -> None:
        await self.call.alert_without_call(self.user, self.other.user, signal, self.call.controlled_here)

    def refused(self, signal: Signal, reply: Reply) -> Reply:
        """Operators see a call for help that did not get through."""
        if signal.emergency:
            self.call.emergency_state.turn_away_signal(
                signal, reply.reason or Cause.REMOTE.value, self.other.user.id
            )
        return reply

    def informed(self, signal: Signal) -> None:
        if signal.alert is not None:
            self.call.settle_undecided_alert(signal.alert)

    def leave(self, cause: Cause = Cause.ENDED) -> None:
        self.call.end(cause, self.user.id)


class PrivateCall:
    """The caller's side controls a call. Where that is a peer, the peer has authorised its own user."""

    def __init__(
        self,
        caller: User,
        callee: User,
        controlled_here: bool,
        context: CallContext,
        ended: Callable[["PrivateCall"], None],
        alert_without_call: Callable[[User, User, Signal, bool], Awaitable[None]],
    ) -> None:
        self.id = new_call_id()
        self.caller = PrivateParty(self, caller)
        self.callee = PrivateParty(self, callee)
        self.controlled_here = controlled_here
        self.since = context.scheduler.date()
        self.emergency_state = context.emergency_state
        self.alert_without_call = alert_without_call
        self.answered = False
        self.emergency = False
        self.voice = PrivateFloor(context, controlled_here, BurstLog(context.scheduler.now, self._note))
        self._end: Cause | None = None
        self._context = context
        self._ended = ended
        self._invitation = ReplyWaiters()
        self._limit = context.scheduler.timer(self._time_is_up)
        self._undecided: tuple[PrivateParty, AlertChange] | None = None
        self._info_wait = context.scheduler.timer(self.settle_undecided_alert)

    @property
    def priority_state(self) -> PriorityState:
        """MEPP."""
        asked = (self.caller.asking, self.callee.asking)
        if self.emergency:
            return PriorityState.CANCEL_PENDING if False in asked else PriorityState.IN_PROGRESS
        if self.caller.asking and not self.controlled_here:
            # The controller's word needs no confirmation, even while the radio rings.
            return PriorityState.IN_PROGRESS
        return PriorityState.CONFIRM_PENDING if True in asked else PriorityState.NONE

    @property
    def call_state(self) -> CallState:
        """MEPC, which follows only our own radio's requests."""
        if any(party.in_emergency and party.user.radio for party in (self.caller, self.callee)):
            return CallState.GRANTED
        requested = any(party.asking and party.user.radio for party in (self.caller, self.callee))
        return CallState.REQUESTED if requested else CallState.CAPABLE

    def is_between(self, *users: str | None) -> bool:
        return {self.caller.user.id, self.callee.user.id} == set(users)

    async def set_up(self, signal: Signal, commencement: Commencement | None) -> Reply:
        """Both legs are attached. Returns when the callee has answered, or will not."""
        self._note("call-requested", signal.sender, emergency=bool(signal.emergency))
        self._limit.start(self._context.timers.ring)
        async with self.caller.turn:
            reply = await self._pass_on(
                self.caller, signal, lambda granted: self._invite(granted, commencement)
            )
        if self._end:
            return refusal(self._end)
        if not reply.accepted:
            # A peer's leg still has the refusal to send.
            spare = None if self.caller.user.radio else self.caller
            self.end(reply.cause or Cause.REMOTE, self.callee.user.id, reply.reason, spare)
        return reply

    async def change(self, party: PrivateParty, signal: Signal) -> Reply:
        """An upgrade, or a cancellation: for a radio's, TS 29.379 11.1.3.6."""
        if not self.answered or self._end:
            detail = None if self._end else "the call has not been answered"
            return party.refused(signal, refusal(Cause.ENDED, detail))
        relevant = self._about_this_call(party, signal)
        nothing_to_end = not self.emergency and relevant.emergency is False and relevant.alert is None
        if nothing_to_end or not relevant.has_indicators:
            return ACCEPTED
        calls_so_far = party.other.calls_for_help

        def wanted() -> bool:
            """A cancellation that has had to wait must not end an emergency that was declared meanwhile."""
            return bool(signal.emergency) or party.other.calls_for_help == calls_so_far

        def tell(granted: Signal) -> Awaitable[Reply]:
            return party.other.leg.change(self._about_this_call(party, granted), wanted)

        return await self._pass_on(party, signal, tell)

    def settle_undecided_alert(self, stands: bool | None = None) -> None:
        """The INFO after warning 149 has come. Without one the alert stands, unacknowledged."""
        if not self._undecided:
            return
        (party, change), self._undecided = self._undecided, None
        self._info_wait.stop()
        change.settle(stands=stands is not False)
        if stands == change.raising:
            self.emergency_state.durable().addCallback(lambda _: party.leg.inform(change.request))
        elif stands is False:
            self.emergency_state.turn_away_signal(change.request, Cause.REMOTE.value, to=party.other.user.id)

    def end(
        self, cause: Cause, actor: str | None, detail: str | None = None, spare: PrivateParty | None = None
    ) -> None:
        """The call's emergency ends with it. Its alerts do not."""
        if self._end:
            return
        self._end = cause
        self._limit.stop()
        self.settle_undecided_alert()
        self._ended(self)
        self.voice.close(cause)
        self._note("call-ended", actor, reason=detail or cause.value, emergency=self.emergency)
        for party in (self.caller, self.callee):
            if party is not spare:
                party.leg.hang_up(cause)
        self._invitation.answer(refusal(cause))

    def _about_this_call(self, party: PrivateParty, signal: Signal) -> Signal:
        """A radio would take the end of an alert that these two do not have for the end of another."""
        if party.user.radio:
            return signal
        if (
            signal.alert is False
            and private_alert_key(signal, party.other.user.id) not in self.emergency_state.alerts
        ):
            signal = evolve(signal, alert=None, originated_by=None)
        return evolve(signal, imminent_peril=None)

    def _invite(self, signal: Signal, commencement: Commencement | None) -> Deferred[Reply]:
        """Once the call has ended, the caller does not wait for the callee's last word."""
        outcome = self._invitation.add()
        spawn(self._reach_callee(signal, commencement))
        return outcome

    async def _reach_callee(self, signal: Signal, commencement: Commencement | None) -> None:
        reply = await self.callee.leg.invite(signal, commencement)
        if reply.accepted and not self._end:
            self.answered = True
            self._note("call-answered", self.callee.user.id)
            self._limit.stop()
            if self.controlled_here:
                self._limit.start(self._context.timers.private_call)
            if self.caller.user.radio and self.callee.user.radio:
                self.voice.join_radios()
        self._invitation.answer(reply)

    async def _pass_on(
        self, party: PrivateParty, asked: Signal, send: Callable[[Signal], Awaitable[Reply]]
    ) -> Reply:
        """Authorise a request, put it to the other party, and take its effect once that has agreed."""
        emergency_state, other = self.emergency_state, party.other.user.id
        is_checked_here = (self.controlled_here or party.user.radio) and not asked.operator
        granted = grant(party.user, asked) if is_checked_here else asked
        if isinstance(granted, Reply):
            reply = granted
        else:
            reply = await self._put_to_other(party, granted, send)
            if reply.accepted and granted.alert != asked.alert:
                reply = evolve(reply, partial=True, alert=not asked.alert, emergency=asked.emergency or None)
                if asked.alert:
                    emergency_state.turn_away_signal(asked, "not authorised to raise an alert", to=other)
        if not reply.accepted:
            party.refused(asked, reply)
        stored = asked.emergency is None or (
            await emergency_state.durable() and emergency_state.has_room_for(asked, other)
        )
        if reply.accepted and not stored and asked.alert is not None and asked.alert == asked.emergency:
            # The call goes on. A peer gets warning 149 with no INFO, which leaves its alert unconfirmed.
            return Reply(Outcome.ACCEPTED, partial=True, alert=not asked.alert if party.user.radio else None)
        return reply

    async def _put_to_other(
        self, party: PrivateParty, signal: Signal, send: Callable[[Signal], Awaitable[Reply]]
    ) -> Reply:
        self.settle_undecided_alert()
        change = AlertChange.begin(self.emergency_state, signal, party.other.user.id)
        party.asking = signal.emergency
        reply = await send(signal)
        party.asking = None
        if not reply.accepted:
            if change:
                # A peer's alert that a ringing radio has shown is not undone by the call's end.
                was_shown = not party.user.radio and reply.cause in _AFTER_RINGING
                change.settle(stands=was_shown or not change.raising)
            return reply
        if signal.emergency is not None:
            self._set_emergency(party, signal.emergency, signal.actor)
        if change and reply.partial and not self._end:
            self._undecided = (party, change)
            self._info_wait.start(self._context.timers.receipt)
            return Reply(Outcome.ACCEPTED, partial=True, alert=not change.raising)
        if change and not change.raising and (reply.partial or reply.alert):
            change.settle(stands=True)
            return Reply(Outcome.ACCEPTED, partial=True, alert=True)
        if change:
            change.settle(stands=change.raising)
        return ACCEPTED

    def _set_emergency(self, party: PrivateParty, emergency: bool, actor: str) -> None:
        party.in_emergency = emergency
        party.calls_for_help += emergency
        party.other.in_emergency &= emergency
        self.voice.set_rank(Rank.EMERGENCY if emergency else Rank.NORMAL)
        if self.emergency != emergency:
            self.emergency = emergency
            self._note("call-emergency-started" if emergency else "call-emergency-ended", actor)

    def _time_is_up(self) -> None:
        if not self.answered:
            self.end(Cause.NO_ANSWER, None)
        elif self.priority_state is PriorityState.NONE:
            self.end(Cause.ENDED, None, "the longest duration was reached")
        else:
            self._limit.start(self._context.timers.private_call)

    def _note(self, event: str, actor: str | None, **detail: object) -> None:
        caller, callee = self.caller.user.id, self.callee.user.id
        self._context.store.note(
            event, user=caller, group=None, actor=actor, to=callee, call=self.id, since=self.since, **detail
        )
