"""A peer's user in a group call that we control."""

from collections.abc import Awaitable, Callable
from typing import Protocol

from attrs import evolve

from iwf.base.semaphore import Semaphore
from iwf.calls.context import CallContext, as_talker
from iwf.calls.legs import GroupLeg, ImplicitRequest
from iwf.floor import ControlledFloor, FloorChannel, FloorConnection
from iwf.floor.catch_up import CatchUpBuffer
from iwf.model.floor import Rank, Talker
from iwf.model.identity import Group, User
from iwf.model.signals import Cause, Outcome, Reply, Signal

Settle = Callable[[bool], None]
"""Is told, once, whether the member has had some news."""


class ControllingCallView(Protocol):
    """A member's view of its call."""

    group: Group
    floor: ControlledFloor
    rank: Rank

    def must_listen(self, user: User) -> bool: ...

    def requested(self, signal: Signal) -> Awaitable[Reply]: ...

    def left(self, member: "CallMember", *, unreachable: bool) -> None: ...


class CallMember:
    """A `Party`."""

    leg: GroupLeg

    def __init__(
        self, call: ControllingCallView, context: CallContext, user: User, client_id: str | None = None
    ) -> None:
        self.user = user
        self.client_id = client_id
        self.joined = False
        self._call = call
        self._context = context
        self._turn = Semaphore()
        self._connection: FloorConnection | None = None
        self._late: CatchUpBuffer | None = None
        self._invited_at = context.scheduler.now()
        self._ring_limit = context.scheduler.timer(lambda: self.release(Cause.NO_ANSWER))
        self._settle_invitation: Settle | None = None
        self._missed: Signal | None = None
        self._gone = False

    @property
    def rank(self) -> Rank:
        return self._call.rank

    @property
    def catching_up(self) -> bool:
        """Whether it is yet to hear speech that is held for it."""
        return self._late is not None and self._late.behind and (self.joined or self._may_still_catch_up())

    async def invite(self, signal: Signal, settle: Settle | None) -> None:
        """TS 24.379 10.1.1.4.1. What is said from now on is kept for it."""
        context = self._context
        self._late = CatchUpBuffer(context.scheduler, context.codecs, self.leg.likely_format)
        self._connect(self._late, implicit_request=False)
        self._settle_invitation = settle
        self._ring_limit.start(context.timers.ring)
        reply = await self.leg.invite(signal, None)
        self._ring_limit.stop()
        self._invitation_seen(reply.accepted)
        if not reply.accepted:
            self.release(reply.cause or Cause.REMOTE, unreachable=reply.outcome is Outcome.UNAVAILABLE)
        elif self._missed:
            await self.tell(self._missed, lambda delivered: None)

    async def tell(self, news: Signal, settle: Settle) -> None:
        """By re-INVITE (6.3.3.1.6). One that later news has overtaken is left to the notifications."""
        self._missed = news
        async with self._turn:
            if not news.calls_for_help:
                # As with a notification, an end is stored before it is told.
                await self._context.emergency_state.durable()
            settle(not self._gone and (await self.leg.change(news, lambda: self._missed is news)).accepted)

    def miss(self, news: Signal) -> None:
        """The call's priority has changed while this member was being invited."""
        self._missed = evolve(news, alert=None, originated_by=None, location=None)

    def overtake(self) -> None:
        """The member has changed the call itself, so whatever it has yet to be told is stale."""
        self._missed = None

    def let_talk(self) -> None:
        if self._connection:
            self._connection.listen_only = False

    def release(self, cause: Cause, *, unreachable: bool = False) -> None:
        if self._gone:
            return
        self._gone = True
        self._ring_limit.stop()
        self._disconnect()
        self._call.left(self, unreachable=unreachable)
        self.leg.hang_up(cause)

    def ringing(self) -> None:
        self._invitation_seen(True)

    def connected(self, line: FloorChannel, floor: ImplicitRequest) -> None:
        asks = floor is not ImplicitRequest.NONE
        if self._gone:
            return
        if self.joined:
            if asks and self._connection:
                self._connection.request()
            return
        self.joined = True
        if self._late and line.floor_control and self._may_still_catch_up():
            self._late.open(line)
        else:
            self._disconnect()
            self._connect(line, implicit_request=asks)

    async def request(self, signal: Signal) -> Reply:
        return await self._call.requested(signal)

    async def request_without_media(self, signal: Signal) -> None:
        await self.request(signal)

    def informed(self, signal: Signal) -> None:
        """Only a controller grants in part."""

    def leave(self, cause: Cause = Cause.ENDED) -> None:
        self.release(cause)

    def _may_still_catch_up(self) -> bool:
        return self._context.scheduler.now() - self._invited_at < self._context.codecs.settings.hold

    def _connect(self, line: FloorChannel, implicit_request: bool) -> None:
        listen_only = self._call.must_listen(self.user)
        self._connection = self._call.floor.connect(
            line, self._talker, implicit_request=implicit_request, listen_only=listen_only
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
        return as_talker(user, self._context.emergency_state.group(group.id).rank_of(user.id))

    def _invitation_seen(self, seen: bool) -> None:
        settle, self._settle_invitation = self._settle_invitation, None
        if settle:
            settle(seen)
