"""One call in a group that is homed here (TS 24.379 10.1.1.4 and 10.1.2.4)."""

import secrets
from collections.abc import Awaitable, Callable, Sequence
from enum import Enum, auto
from functools import partial

from attrs import evolve, frozen
from twisted.internet.defer import Deferred

from iwf.affiliation import Roster
from iwf.base.caches import lazy
from iwf.base.slices import Precedence
from iwf.base.timing import Timer, nothing, spawn
from iwf.base.waiters import Semaphore
from iwf.calls.context import CallContext
from iwf.calls.controlling.start import ABANDONED, CallStart
from iwf.calls.group import GroupCall
from iwf.calls.legs import (
    SESSION_PREFIX,
    AnsweringLeg,
    GroupLegFactory,
    GroupSession,
    ImplicitRequest,
    Leg,
    Talkgroups,
)
from iwf.emergency.outbox import NotificationOutbox
from iwf.emergency.priority import standing_priority
from iwf.floor import ControlledFloor, FloorChannel, FloorConnection
from iwf.floor.catch_up import CatchUpChannel
from iwf.model.floor import Rank, Talker
from iwf.model.identity import Group, User
from iwf.model.signals import ACCEPTED, Cause, Outcome, Reply, Signal, or_internal_error, refusal

REVOKE_FIRST = 0.25
"""The longest, in seconds, that the talker's re-INVITE waits for a Floor Revoke to go ahead of it."""

Settle = Callable[[bool], None]
"""Is told whether the member has answered 2xx to a request that carried a notification."""


class MemberState(Enum):
    """Where a member's leg stands."""

    SETTING_UP = auto()
    JOINED = auto()
    RELEASED = auto()


class CallMember:
    """A peer's user in a call that we control, and the `Party` of its leg."""

    leg: Leg
    """One that we invite has it only from `invite` on."""

    def __init__(
        self, call: "ControllingCall", context: CallContext, user_id: str, client_id: str | None = None
    ) -> None:
        self.user_id = user_id
        self.client_id = client_id
        self.state = MemberState.SETTING_UP
        self._call = call
        self._context = context
        self._connection: FloorConnection | None = None
        self._late: CatchUpChannel | None = None
        self._invited_at = context.scheduler.now()
        self._settle_invitation: Settle = nothing
        self._ring_limit: Timer | None = None
        self._rings_too_long: Timer | None = None
        self._missed: Signal | None = None

    @lazy
    def user(self) -> User:
        """Looked up when its turn comes, since a large call makes all its members at once."""
        return self._context.directory.user(self.user_id)

    @lazy
    def _one_request(self) -> Semaphore:
        return Semaphore()

    @property
    def rank(self) -> Rank:
        return self._call.rank

    @property
    def has_leg(self) -> bool:
        return hasattr(self, "leg")

    @property
    def joined(self) -> bool:
        return self.state is MemberState.JOINED

    @property
    def catching_up(self) -> bool:
        """Whether it is yet to hear speech that is held for it."""
        return self._late is not None and self._late.behind and (self.joined or self._may_still_catch_up())

    def keep_speech(self) -> None:
        """What is said from now on is kept for it."""
        if self.state is MemberState.SETTING_UP:
            self._late = CatchUpChannel()
            self._connect(self._late, implicit_request=False)

    async def invite(self, leg: Callable[["CallMember"], Leg], signal: Signal, settle: Settle) -> None:
        """TS 24.379 10.1.1.4.1."""
        if self.state is MemberState.RELEASED or self._call.over:
            settle(False)
            return
        self.leg, self._settle_invitation = leg(self), settle
        self._ring_limit = self._context.scheduler.timer(lambda: self.release(Cause.NO_ANSWER))
        self._ring_limit.start(self._context.timers.ring)
        reply = await or_internal_error(self.leg.invite(signal, None))
        self._stop_ringing()
        settle(reply.accepted)
        if not reply.accepted:
            self.release(reply.cause or Cause.REMOTE, unreachable=reply.outcome is Outcome.UNAVAILABLE)
        elif self._missed:
            await self.tell(self._missed, lambda delivered: None)

    async def tell(self, notification: Signal, settle: Settle) -> None:
        """Tell it by re-INVITE (6.3.3.1.6). If a later change overtakes this one, it goes by MESSAGE."""
        async with self._one_request:
            if not notification.calls_for_help:
                # As with a notification, an end is stored before it is told.
                await self._context.emergency_state.durable()
            elif self._connection and self._connection.has_floor:
                await self._context.scheduler.at_most(REVOKE_FIRST, self._let_revoke_go_first())
            if self.state is MemberState.RELEASED:
                settle(False)
                return
            reply = await or_internal_error(
                self.leg.change(notification, lambda: self._missed is notification)
            )
            settle(reply.accepted)

    def will_be_told(self, notification: Signal) -> None:
        """It comes before `tell`, which may have to wait for its turn."""
        self._missed = notification

    def miss(self, notification: Signal) -> None:
        """The call's priority has changed while this member was being invited."""
        self._missed = evolve(notification, alert=None, originated_by=None, location=None)

    def overtake(self) -> None:
        """The member has changed the call itself, so whatever it has yet to be told is stale."""
        self._missed = None

    def let_talk(self) -> None:
        if self._connection:
            self._connection.listen_only = False

    def release(self, cause: Cause, *, unreachable: bool = False) -> None:
        if self.state is MemberState.RELEASED:
            return
        self.state = MemberState.RELEASED
        self._stop_ringing()
        self._disconnect()
        self._call.left(self, unreachable=unreachable)
        if self.has_leg:
            self.leg.hang_up(cause)

    def ringing(self) -> None:
        """Ringing is no answer (rule 18), so the MESSAGE follows before the call for help is overdue."""
        if self._ring_limit and not self._rings_too_long:
            self._rings_too_long = self._context.scheduler.timer(lambda: self._settle_invitation(False))
            self._rings_too_long.start(self._context.timers.overdue / 2)

    def connected(self, channel: FloorChannel, floor: ImplicitRequest) -> None:
        asks = floor is not ImplicitRequest.NONE
        if self.state is MemberState.RELEASED:
            return
        if self.joined:
            if self._connection and self._connection.answers_revoke != channel.floor_control:
                self._reconnect(channel, asks)
            elif asks and self._connection:
                self._connection.request()
            return
        self.state = MemberState.JOINED
        if self._late and channel.floor_control and self._may_still_catch_up():
            self._late.open(channel)
        else:
            self._disconnect()
            self._connect(channel, implicit_request=asks)
        self._call.joined(self)

    async def request(self, signal: Signal) -> Reply:
        return await self._call.requested(signal)

    async def request_without_media(self, signal: Signal) -> None:
        await self.request(signal)

    def informed(self, signal: Signal) -> None:
        """Only a controller grants in part."""

    def leave(self, cause: Cause = Cause.ENDED) -> None:
        self.release(cause)
        if cause is Cause.PEER_CHANGED:
            self._call.invite_again(self.user_id)

    async def _let_revoke_go_first(self) -> None:
        """Whoever calls for help asks for the floor once that is stored.

        A client may forget in a re-INVITE that it has the floor, and then ignore the Floor Revoke.
        """
        await self._context.emergency_state.durable()
        next_turn = Deferred[None]()
        self._context.scheduler.soon(lambda: next_turn.callback(None))
        await next_turn

    def _reconnect(self, channel: FloorChannel, asks: bool) -> None:
        """Floor control has been declined, or agreed again. The old connection must let go first."""
        self._disconnect()
        self._call.floor.run(
            lambda: self._connect(channel, asks) if self.joined and not self._connection else None
        )

    def _stop_ringing(self) -> None:
        for timer in filter(None, (self._ring_limit, self._rings_too_long)):
            timer.close()
        self._ring_limit = None

    def _may_still_catch_up(self) -> bool:
        return self._context.scheduler.now() - self._invited_at < self._context.media.settings.hold

    def _connect(self, channel: FloorChannel, implicit_request: bool) -> None:
        listen_only = self._call.must_listen(self.user_id)
        self._connection = self._call.floor.connect(
            channel, self._talker, implicit_request=implicit_request, listen_only=listen_only
        )

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.leave()
        if self._late:
            self._late.close()
        self._connection = self._late = None

    def _talker(self, named: str | None) -> Talker:
        """A gateway may name one of its own peer's users (TS 29.380 6.4.4.4), who must be a member too."""
        directory, group, user = self._context.directory, self._call.group, self.user
        same_peer = named and directory.peer_of(named) == directory.peer_of(user.id)
        if named and same_peer and directory.is_member(named, group.id):
            user = directory.user(named)
        return self._context.talker(user, self._context.emergency_state.group(group.id).rank_of(user.id))


RECHECK = 0.1
"""Seconds between looks at a call that is to end once the last speech has been heard."""


@frozen
class ControllingContext:
    """What all the calls that we control share."""

    context: CallContext
    roster: Roster
    outbox: NotificationOutbox
    reach: GroupLegFactory
    talkgroups: Talkgroups
    requested: Callable[[Group, Signal], Awaitable[Reply]]
    ended: Callable[[Group], object]


class ControllingCall(GroupCall):
    """A group call that we control. Its talkgroups are in it throughout; peers' users come and go."""

    floor: ControlledFloor

    def __init__(self, group: Group, opening: Signal, broadcast: bool, shared: ControllingContext) -> None:
        context = shared.context
        floor = ControlledFloor(
            context.scheduler,
            context.floor,
            context.media.place(group.id),
            lone=self._is_lone,
            several=lambda: len(self.members) > 1,
        )
        super().__init__(group, opening.sender, opening.radio, floor, context, shared.talkgroups)
        self.session = GroupSession(group, SESSION_PREFIX + secrets.token_hex(8), broadcast)
        self.members: dict[CallMember, None] = {}
        self.present: dict[str, None] = {opening.sender: None} if opening.radio else {}
        """Users with a leg that has joined, and the radios that have called or talked."""
        self.presence_observers: list[Callable[[str], None]] = []
        self._legs: dict[str, list[CallMember]] = {}
        self._shared = shared
        self._opening = Signal(sender=opening.sender, group=group.id, alias=opening.alias)
        self._fresh = True
        self._start: CallStart | None = None
        self._broadcast = broadcast
        self._ending: str | None = None
        self._unreachable: dict[str, float] = {}
        self._tng3 = context.scheduler.timer(lambda: self.end("the longest duration was reached"))
        self._recheck = context.scheduler.timer(self._end_if_quiet)
        floor.idle_too_long = self._hang_time_is_over
        self._apply_rank(context.emergency_state.group(group.id).rank)

    @property
    def rank(self) -> Rank:
        """The call's priority, as its members and its floor have been told it."""
        return self.floor.rank

    @property
    def participants(self) -> list[str]:
        return [member.user_id for member in self.members if member.joined]

    @property
    def is_spent(self) -> bool:
        """A broadcast that is over, and lasts only for a member who has yet to hear it."""
        return self._broadcast and self._ending is not None and self.floor.talker is None

    @property
    def _is_starting(self) -> bool:
        return self._start is not None and self._start.outcome is None

    def open(self, *, may_wait: bool = False) -> None:
        """Invite whoever the call's opening has not invited already. Nobody is invited to a chat.

        With `may_wait`, the group's conditions for a start hold, unless anyone in it calls for help.
        """
        fresh, self._fresh = self._fresh, False
        if fresh and not self.group.chat:
            self._start = start = self._new_start() if may_wait else None
            if start:
                start.review()
            if not self.over:
                self._invite_absent(self._invitation(), notify_otherwise=False)

    async def started(self) -> Reply:
        """For a caller, once the members that it must wait for have answered, or will not."""
        start = self._start
        return await start.wait() if start and (self.over or self._is_starting) else ACCEPTED

    def add(self, user: User, client_id: str | None, leg: AnsweringLeg) -> None:
        """A user who calls in. An earlier leg of the same client is stale."""
        earlier = [
            each for each in self._legs_of(user.id) if each.client_id in (None, client_id) or not client_id
        ]
        member = CallMember(self, self._context, user.id, client_id)
        member.leg = leg(member)
        self._enter(member)
        for each in earlier:
            each.release(Cause.ENDED)

    def welcome(self, user: str, *, again: bool = False) -> bool:
        """10.1.1.4.6: a user has affiliated. Whether the call will tell it of the group's state."""
        is_invited = not self._is_regrouped and (not self.group.chat or self.rank is not Rank.NORMAL)
        if is_invited and not self._legs_of(user):
            signal = self._invitation()
            is_new = signal.has_indicators and not again and signal.sender != user
            self._invite([user], signal, notify_otherwise=is_new)
            return True
        return bool(self._legs_of(user))

    def invite_again(self, user: str) -> None:
        """Its leg has ended through no wish of its own."""
        if not self.over and self._shared.roster.includes(user, self.group):
            self.welcome(user, again=True)

    def dismiss(self, user: str) -> None:
        self._unreachable.pop(user, None)
        for member in self._legs_of(user):
            member.release(Cause.NOT_AFFILIATED)

    def tell(self, notification: Signal) -> set[str]:
        """Follow the group's state. Returns the users whom the call tells of it."""
        earlier, rank = self.rank, self._context.emergency_state.group(self.group.id).rank
        told: set[str] = set()
        calls_for_help = notification.emergency or notification.imminent_peril
        if self._broadcast and calls_for_help and notification.sender != self.caller:
            self._end_broadcast()
        if rank is not earlier:
            # 12.1.3.2 steps 1 b) iii) B) and 2 d) iii) B), the media plane: once for all, ahead of the 200s.
            self._apply_rank(rank)
            # Steps 1 b) iii) A) and 2 d) iii) A): the re-INVITEs.
            joined = []
            for member in self.members:
                if member.user_id == notification.sender:
                    member.overtake()
                elif member.joined:
                    member.will_be_told(notification)
                    joined.append(member)
                else:
                    member.miss(notification)
            users = list(dict.fromkeys(member.user_id for member in joined))
            told, settle = set(users), self._shared.outbox.unless_told_by_call(users, notification)
            self._context.scheduler.slices.each(
                joined,
                lambda each: spawn(each.tell(notification, partial(settle, each.user_id))),
                _precedence(notification),
            )
        if calls_for_help and (
            self._fresh or not self.members or (self.group.chat and self.rank is not earlier)
        ):
            told |= self._invite_absent(notification, notify_otherwise=True)
        if self._start and notification.calls_for_help:
            self._start.go_ahead()
        return told

    def revive(self) -> None:
        """A radio is about to talk. Those whom the last invitation could not reach get another."""
        due = self._context.scheduler.now() - self._context.timers.retry_max
        for user in [user for user, failed in self._unreachable.items() if failed <= due]:
            self.welcome(user, again=True)

    def end(self, reason: str, actor: str | None = None) -> None:
        if self.over:
            return
        self.over = True
        self._tng3.stop()
        self._recheck.stop()
        self._shared.ended(self.group)
        self.floor.close()
        self._note("call-ended", None, actor, reason=reason)
        cause = Cause.ENDED
        if self._start:
            self._start.decide(refusal(cause))
            cause = Cause.REQUIRED_ABSENT if self._start.outcome is ABANDONED else cause
        self._context.scheduler.slices.each(
            list(self.members), lambda each: each.release(cause), Precedence.RELEASE
        )

    def must_listen(self, user: str) -> bool:
        if not self._broadcast or user == self.caller:
            return False
        return user not in self._context.emergency_state.group(self.group.id).in_emergency

    def requested(self, signal: Signal) -> Awaitable[Reply]:
        return self._shared.requested(self.group, signal)

    def joined(self, member: CallMember) -> None:
        self._set_present(member.user_id, True)
        if self._start and member.user_id != self.caller:
            self._start.joined(member.user_id)

    def left(self, member: CallMember, *, unreachable: bool) -> None:
        del self.members[member]
        self._legs[member.user_id].remove(member)
        if not self._legs[member.user_id]:
            del self._legs[member.user_id]
        self._set_present(member.user_id, any(each.joined for each in self._legs_of(member.user_id)))
        if self._start and self._is_starting and member.user_id not in self._legs:
            self._left_before_start(self._start, member.user_id)
        if unreachable:
            self._unreachable[member.user_id] = self._context.scheduler.now()
        if len(self.members) < (1 if self._talkgroups.are_in(self.group) or self.group.chat else 2):
            self._end_when_quiet("everyone has left")
        elif self._broadcast and not self._legs_of(self.caller) and member.user_id == self.caller:
            self._end_when_quiet("the broadcast is over")

    def _set_present(self, user: str, is_present: bool) -> None:
        if is_present == (user in self.present):
            return
        if is_present:
            self.present[user] = None
        else:
            del self.present[user]
        for observer in list(self.presence_observers):
            observer(user)

    def _new_start(self) -> CallStart | None:
        context, conditions = self._context, None if self._is_regrouped else self.group.start
        if not conditions or self.rank is not Rank.NORMAL or context.emergency_state.alerts_of(self.group.id):
            return None
        invited = [user for user in self._shared.roster.users(self.group) if user != self.caller]
        return CallStart(conditions, invited, context.scheduler, context.timers.ring, self._start_decided)

    def _left_before_start(self, start: CallStart, user: str) -> None:
        if user == self.caller:
            self.end("the caller gave up before it was answered")
        else:
            start.left(user)

    def _start_decided(self, outcome: Reply, missing: list[str]) -> None:
        why = f"no answer from {', '.join(missing)}" if missing else "too few members answered"
        if not outcome.accepted:
            self.end(f"abandoned: {why}")
        elif missing:
            self._note("call-proceeded", self.caller, reason=why)

    def _legs_of(self, user: str) -> list[CallMember]:
        return list(self._legs.get(user, ()))

    def _enter(self, member: CallMember) -> None:
        self.members[member] = None
        self._legs.setdefault(member.user_id, []).append(member)
        self._unreachable.pop(member.user_id, None)
        if not self._broadcast:
            self._ending = None

    @property
    def _is_regrouped(self) -> bool:
        """If so, the MCPTT members hear it in the temporary group's call."""
        return self._context.directory.regrouped_into(self.group.id) is not None

    def _invitation(self) -> Signal:
        return (
            standing_priority(self.group, self._context.emergency_state.group(self.group.id)) or self._opening
        )

    def _invite_absent(self, signal: Signal, notify_otherwise: bool) -> set[str]:
        if self._is_regrouped:
            return set()
        present = {member.user_id for member in self.members}
        absent = [user for user in self._shared.roster.users(self.group) if user not in present]
        self._invite(absent, signal, notify_otherwise)
        return set(absent)

    def _invite(self, users: Sequence[str], signal: Signal, notify_otherwise: bool) -> None:
        """With `notify_otherwise`, a notification is stored now, and is sent unless the call delivers it."""
        context, outbox = self._context, self._shared.outbox
        settle = (
            outbox.unless_told_by_call(users, signal) if notify_otherwise else outbox.if_told_by_call(signal)
        )
        members = [CallMember(self, context, user) for user in users]
        for member in members:
            self._enter(member)

        def leg(member: CallMember) -> Leg:
            return self._shared.reach.member_leg(self.session, member.user, member)

        def invite(member: CallMember) -> None:
            spawn(member.invite(leg, signal, partial(settle, member.user_id)))

        # All are on the floor before anyone talks, and before the first can answer.
        self.floor.events.follow_each(members, CallMember.keep_speech)
        self.floor.events.follow(lambda: context.scheduler.slices.each(members, invite, _precedence(signal)))

    def _end_broadcast(self) -> None:
        """Someone else calls for help, and must be answered."""
        self._broadcast = False
        self._ending = None if self.members else self._ending
        self.floor.set_kind(self.rank)
        for member in self.members:
            member.let_talk()

    def _apply_rank(self, rank: Rank) -> None:
        if rank is Rank.EMERGENCY:
            self._tng3.stop()
        elif not self.group.chat and not self._tng3.running:
            self._tng3.start(self._context.timers.group_call)
        self.floor.set_kind(rank, self._broadcast)

    def _is_lone(self) -> bool:
        return not self._talkgroups.are_in(self.group) and len(self.members) < 2

    def _talker_changed(self, talker: Talker | None) -> None:
        super()._talker_changed(talker)
        if talker and talker.radio and self._context.directory.is_member(talker.user, self.group.id):
            self._set_present(talker.user, True)
        if talker is None and self._broadcast:
            self._end_when_quiet("the broadcast is over")

    def _hang_time_is_over(self) -> None:
        stays = self.members and (self.group.chat or self.rank is Rank.EMERGENCY)
        if stays or self._is_starting or not self._is_quiet():
            self.floor.restart_idle()
        else:
            self.end("nobody has talked for the hang time")

    def _end_when_quiet(self, reason: str) -> None:
        if not self.over:
            self._ending = reason
            self._recheck.start(0)

    def _end_if_quiet(self) -> None:
        if self._ending and self._is_quiet():
            self.end(self._ending)
        elif self._ending:
            self._recheck.start(RECHECK)

    def _is_quiet(self) -> bool:
        held = self._talkgroups.are_busy(self.group) or any(member.catching_up for member in self.members)
        return self.floor.talker is None and not held


def _precedence(signal: Signal) -> Precedence:
    return Precedence.EMERGENCY if signal.calls_for_help else Precedence.ORDINARY
