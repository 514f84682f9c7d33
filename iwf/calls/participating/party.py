"""One of our users in a group call that a peer controls."""

from collections.abc import Awaitable, Callable
from typing import Protocol

from attrs import evolve, frozen
from twisted.internet.defer import Deferred

from iwf.base.semaphore import Semaphore
from iwf.calls.context import CallContext
from iwf.calls.legs import GroupLeg, GroupLegFactory, ImplicitRequest, Talkgroups
from iwf.floor import FloorChannel
from iwf.model.floor import Rank
from iwf.model.identity import Group, User
from iwf.model.signals import Cause, Reply, Signal


@frozen
class ParticipatingContext:
    """What all joined calls share. `notified` takes the controller's news for one of our users."""

    context: CallContext
    reach: GroupLegFactory
    talkgroups: Talkgroups
    notified: Callable[[Group, Signal, str], Awaitable[Reply]]
    ended: Callable[[Group], object]


class ParticipatingCallView(Protocol):
    """A party's view of its call."""

    group: Group

    @property
    def rank(self) -> Rank: ...

    def follow_rank(self) -> None: ...

    def connected(self, party: "ParticipatingParty", request: ImplicitRequest, is_new: bool) -> None: ...

    def release(self, party: "ParticipatingParty", cause: Cause) -> None: ...


class ParticipatingParty:
    """A `Party`: the leg of one of our users."""

    leg: GroupLeg

    def __init__(
        self, call: ParticipatingCallView, user: User, joining: ParticipatingContext, invited: bool
    ) -> None:
        self.user = user
        self.has_dialog = invited
        self.line: FloorChannel | None = None
        self.asking: Signal | None = None
        self.talking = False
        self.granted_emergency = False
        self.turn = Semaphore()
        self._call = call
        self._joining = joining
        self._info: Deferred[Signal | None] | None = None
        self._info_wait = joining.context.scheduler.timer(lambda: self._take_info(None))

    @property
    def rank(self) -> Rank:
        return self._call.rank

    async def ask(self, signal: Signal, talking: bool) -> Reply:
        """Join, or change the call (TS 24.379 6.2.8.1). After a partial grant, wait to hear which part."""
        if talking:
            self.leg.ask_for_floor()
        self.asking, self.talking = signal, talking
        self._info = info = Deferred[Signal | None]()
        emergency_state = self._joining.context.emergency_state
        before = emergency_state.group(self._call.group.id)

        def wanted() -> bool:
            return signal.emergency is not False or emergency_state.is_emergency_as_of(before)

        reply = await (self.leg.change(signal, wanted) if self.has_dialog else self.leg.invite(signal, None))
        self.has_dialog |= reply.accepted
        if reply.accepted and signal.emergency:
            self.granted_emergency = True
            self._take_effect(evolve(signal, imminent_peril=False))
        elif reply.accepted and signal.emergency is False:
            emergency_state.end_emergency_as_of(before, signal.actor)
            self._call.follow_rank()
        if reply.partial:
            if not info.called:
                self._info_wait.start(self._joining.context.timers.receipt)
            told = await info or Signal(sender=self.user.id)
            reply = evolve(
                reply, alert=told.alert, emergency=told.emergency, imminent_peril=told.imminent_peril
            )
        if reply.accepted and signal.emergency is None:
            self._take_answer(signal, reply)
        self.asking = self._info = None
        return reply

    async def idle(self) -> None:
        """Wait for the requests made so far."""
        await self.turn.run(lambda: None)

    def ringing(self) -> None:
        """A radio waits for its grant, not for a tone."""

    def connected(self, line: FloorChannel, floor: ImplicitRequest) -> None:
        is_new, self.line = self.line is None, line
        self._call.connected(self, floor, is_new)

    async def request(self, signal: Signal) -> Reply:
        reply = await self._joining.notified(self._call.group, signal, self.user.id)
        self._call.follow_rank()
        return reply

    async def request_without_media(self, signal: Signal) -> None:
        await self.request(signal)

    def informed(self, signal: Signal) -> None:
        self._take_info(signal)

    def leave(self, cause: Cause = Cause.ENDED) -> None:
        self._call.release(self, cause)
        self._take_info(None)

    def _take_answer(self, asked: Signal, reply: Reply) -> None:
        """The controller may say that the group is in emergency, without saying whose it is."""
        group = self._call.group.id
        if reply.emergency and self.rank is not Rank.EMERGENCY:
            self._take_effect(Signal(sender=group, group=group, emergency=True))
        elif asked.imminent_peril is not None and reply.imminent_peril in (None, asked.imminent_peril):
            self._take_effect(asked)

    def _take_effect(self, granted: Signal) -> None:
        """The alert has a machine of its own."""
        self._joining.context.emergency_state.apply(evolve(granted, alert=None))
        self._call.follow_rank()

    def _take_info(self, signal: Signal | None) -> None:
        self._info_wait.stop()
        if self._info and not self._info.called:
            self._info.callback(signal)
