"""Our part in a group call that a peer controls (TS 29.379 10.1.3)."""

import math
from collections.abc import Awaitable, Callable

from attrs import evolve, frozen
from twisted.internet.defer import Deferred

from iwf.base.timing import spawn
from iwf.base.waiters import Semaphore
from iwf.calls.context import MAX_QUEUED_REQUESTS, CallContext
from iwf.calls.group import GroupCall
from iwf.calls.legs import AnsweringLeg, GroupLegFactory, ImplicitRequest, Leg, Talkgroups
from iwf.emergency.delivery import HelpKey, HelpKind
from iwf.floor import FloorChannel, RemoteFloor
from iwf.model.floor import Rank, Talker
from iwf.model.identity import Group, Radio, User
from iwf.model.signals import (
    ACCEPTED,
    Cause,
    Location,
    Reply,
    ReplyWaiters,
    Signal,
    or_internal_error,
    refusal,
    request_from,
)


@frozen
class ParticipatingContext:
    """What all the calls that peers control share. `notified` takes a controller's notification."""

    context: CallContext
    reach: GroupLegFactory
    talkgroups: Talkgroups
    notified: Callable[[Group, Signal, str], Awaitable[Reply]]
    ended: Callable[[Group], object]
    declare_again: Callable[[HelpKey], None]


class ParticipatingParty:
    """One of our users in a call that a peer controls, and the `Party` of its leg."""

    leg: Leg

    def __init__(
        self, call: "ParticipatingCall", user: User, shared: ParticipatingContext, invited: bool
    ) -> None:
        self.user = user
        self.has_dialog = invited
        self.channel: FloorChannel | None = None
        self.asking: Signal | None = None
        self.talking = False
        self.granted_emergency = False
        self.one_request = Semaphore()
        self._call = call
        self._shared = shared
        self._info: Deferred[Signal | None] | None = None
        self._info_wait = shared.context.scheduler.timer(lambda: self._take_info(None))

    @property
    def rank(self) -> Rank:
        return self._call.rank

    async def ask(self, signal: Signal, talking: bool) -> Reply:
        """Join, or change the call (TS 24.379 6.2.8.1). After a partial grant, wait to hear which part."""
        self.asking, self.talking = signal, talking
        self._info = info = Deferred[Signal | None]()
        emergency_state = self._shared.context.emergency_state
        before = emergency_state.group(self._call.group.id)
        ends = emergency_state.ends[before.group]

        def wanted() -> bool:
            return signal.emergency is not False or emergency_state.is_emergency_as_of(before)

        # An implicit floor request has no Floor Request to carry the talker's position.
        position = self._shared.context.positions.of(self.user) if talking and not signal.location else None
        sent = evolve(signal, location=Location(position)) if position else signal
        if self.has_dialog:
            reply = await or_internal_error(self.leg.change(sent, wanted, floor_request=talking))
        else:
            reply = await or_internal_error(self.leg.invite(sent, None, floor_request=talking))
        self.has_dialog |= reply.accepted
        if reply.accepted and signal.emergency:
            self.granted_emergency = True
            self._take_effect(evolve(signal, imminent_peril=False))
            if emergency_state.ends[before.group] != ends:
                # An end has crossed the request, and nothing says which of them the controller had last.
                self._shared.declare_again(HelpKey(HelpKind.EMERGENCY, signal.sender, before.group))
        elif reply.accepted and signal.emergency is False:
            emergency_state.end_emergency_as_of(before, signal.actor)
            self._call.follow_rank()
        if reply.partial:
            if not info.called:
                self._info_wait.start(self._shared.context.timers.receipt)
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
        await self.one_request.run(lambda: None)

    def ringing(self) -> None:
        """A radio waits for its grant, not for a tone."""

    def connected(self, channel: FloorChannel, floor: ImplicitRequest) -> None:
        is_new, self.channel = self.channel is None, channel
        self._call.connected(self, floor, is_new)

    async def request(self, signal: Signal) -> Reply:
        reply = await self._shared.notified(self._call.group, signal, self.user.id)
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
        self._shared.context.emergency_state.apply(evolve(granted, alert=None))
        self._call.follow_rank()

    def _take_info(self, signal: Signal | None) -> None:
        self._info_wait.stop()
        if self._info and not self._info.called:
            self._info.callback(signal)


HELP_WAIT = 2.0
"""Seconds that a call for help waits behind its own radio's ordinary INVITE."""


class ParticipatingCall(GroupCall):
    """A group call that a peer controls. Each of our users has a leg, and one leg's media is used.

    In local fallback it lasts without any leg, until the radios are quiet.
    """

    floor: RemoteFloor

    def __init__(
        self, group: Group, caller: str, radio: Radio | None, broadcast: bool, shared: ParticipatingContext
    ) -> None:
        context = shared.context
        floor = RemoteFloor(context.scheduler, context.floor, context.media.place(group.id))
        super().__init__(group, caller, radio, floor, context, shared.talkgroups)
        self.parties: dict[ParticipatingParty, None] = {}
        self._shared = shared
        self._broadcast = broadcast
        self._active: ParticipatingParty | None = None
        self._awaiting_channel = ReplyWaiters()
        self._quiet_since = -math.inf
        self._ending: tuple[str, str | None] | None = None
        self._leaving: list[ParticipatingParty] = []
        self._recheck = context.scheduler.timer(self._leave_if_quiet)
        floor.on_unanswered = self._floor_is_silent
        floor.on_local_grant = self._granted_locally
        self.follow_rank()

    @property
    def participants(self) -> list[str]:
        return [party.user.id for party in self.parties if party.has_dialog]

    @property
    def rank(self) -> Rank:
        return self._context.emergency_state.group(self.group.id).rank

    @property
    def is_up(self) -> bool:
        return self._active is not None

    @property
    def spares(self) -> list[ParticipatingParty]:
        """The legs that have media ports and carry nothing."""
        return [
            each for each in self.parties if each.channel and each is not self._active and not each.asking
        ]

    def follow_rank(self) -> None:
        self.floor.set_kind(self.rank, self._broadcast)

    def fall_back(self) -> None:
        """Let the radios talk without the controller."""
        self.floor.in_fallback = True
        self._recheck.start(1)

    def party_of(self, user: str) -> ParticipatingParty | None:
        return next((party for party in reversed(self.parties) if party.user.id == user), None)

    def add(self, user: User, leg: AnsweringLeg, *, invited: bool) -> ParticipatingParty:
        party = ParticipatingParty(self, user, self._shared, invited)
        party.leg = leg(party)
        self.parties[party] = None
        return party

    async def await_channel(self) -> Reply:
        """Wait for a leg that is being set up already."""
        return ACCEPTED if self._active else await self._awaiting_channel.add()

    async def ask(self, user: User, signal: Signal, talking: bool) -> Reply:
        """On the user's own leg, made now if need be, because the controller goes by whose leg it is."""
        party = self.party_of(user.id) or self.add(
            user, lambda party: self._shared.reach.controller_leg(self.group, user, party), invited=False
        )
        if len(party.one_request.waiting) >= MAX_QUEUED_REQUESTS:
            return refusal(Cause.NO_RESOURCES, "too many requests are waiting in this call")
        async with party.one_request:
            # An ordinary INVITE is of no use once the speech that it was for has been dropped.
            limit = self._context.scheduler.timer(lambda: party.leave(Cause.NO_ANSWER))
            if not party.has_dialog and not signal.calls_for_help:
                limit.start(self._context.floor.wait)
            reply = await party.ask(signal, talking) if party in self.parties else refusal(Cause.ENDED)
            limit.stop()
            if not party.has_dialog:
                self.release(party, reply.cause or Cause.REMOTE, reply)
            elif party in self.parties and signal.calls_for_help and not party.channel and not self._active:
                # No ports were free. The controller has the call for help all the same.
                self._find_channel()
        return reply

    async def make_way(self, user: User) -> None:
        """For a call for help: give up the user's ordinary INVITE, unless it is answered soon."""
        party = self.party_of(user.id)
        if party and party.asking and not party.has_dialog and not party.asking.calls_for_help:
            await self._context.scheduler.at_most(HELP_WAIT, party.idle())
            if not party.has_dialog:
                party.leave(Cause.NO_ANSWER)

    def dismiss(self, party: ParticipatingParty) -> None:
        """Its user has left the group. Other radios may be talking through its leg."""
        self._leaving.append(party)
        self._leave_if_quiet()

    def connected(self, party: ParticipatingParty, request: ImplicitRequest, is_new: bool) -> None:
        assert party.channel is not None
        is_free = not (self._active and self._is_in_use())
        if party.asking and (party.talking or is_free):
            # The floor, and an emergency's rank on it, go to the leg that asked.
            self._use(party, request)
        elif is_new and is_free and not self._awaits_own_leg() and not (self._active and self._may_replay()):
            # The newest leg is the likeliest to be alive: the controller may have restarted.
            self._use(party, request)
        elif is_new:
            self.floor.ignore(party.channel)

    def speak_through(self, user: User) -> None:
        """A radio in emergency needs the leg that the controller ranks so."""
        party = self.party_of(user.id)
        if party and party.channel and party is not self._active:
            self._use(party, ImplicitRequest.NONE)

    def release(self, party: ParticipatingParty, cause: Cause, failure: Reply | None = None) -> None:
        if party not in self.parties:
            return
        del self.parties[party]
        if party.channel:
            self.floor.detach(party.channel)
        party.leg.hang_up(cause)
        if party is self._active:
            self._active = None
        if not self.parties and not self._ending and (self.floor.in_fallback or self.floor.has_local_talker):
            self._recheck.start(1)
            self._awaiting_channel.answer(failure or refusal(cause))
        elif not self.parties:
            self._end(failure or refusal(cause))
        elif not self._active and not self._ending:
            self._find_channel()

    def end(self, reason: str, actor: str | None = None) -> None:
        """Our part in it: the controller's other members stay."""
        self._ending = (reason, actor)
        if not self.parties and not self.over:
            self._end(refusal(Cause.ENDED))
        for party in list(self.parties):
            party.leave()

    def _use(self, party: ParticipatingParty, request: ImplicitRequest) -> None:
        assert party.channel is not None
        self._active = party
        requested, granted = request is not ImplicitRequest.NONE, request is ImplicitRequest.GRANTED
        self.floor.attach(party.channel, requested=requested, granted=granted)
        self._awaiting_channel.answer(ACCEPTED)

    def _find_channel(self) -> None:
        """Use another leg that has media, or else ask for media on one that has none."""
        if other := next((each for each in self.parties if each.channel), None):
            self._use(other, ImplicitRequest.NONE)
        elif not any(each.asking for each in self.parties):
            spawn(self._unpark(next(iter(self.parties))))

    async def _unpark(self, party: ParticipatingParty) -> None:
        await self.ask(party.user, request_from(party.user, self.group), talking=False)
        if party.channel is None:
            party.leave()

    def _leave_if_quiet(self) -> None:
        leaving, self._leaving = self._leaving, []
        for party in leaving:
            if party is self._active and self._is_in_use():
                self._leaving.append(party)
                self._recheck.start(1)
            else:
                party.leave()
        if not self.parties and not self.over:
            if self._is_in_use():
                self._recheck.start(1)
            else:
                self.end("nobody is talking, and the group's home is not in the call")

    def _granted_locally(self, talker: Talker) -> None:
        if not self._context.directory.regrouped_into(self.group.id):
            self._note("fallback-talk", talker.user)

    def _floor_is_silent(self) -> None:
        if self._context.fallback.covers(self.group):
            self._context.fallback.doubt(self.group)
            self.fall_back()

    def _talker_changed(self, talker: Talker | None) -> None:
        super()._talker_changed(talker)
        self._quiet_since = self._context.scheduler.now()

    def _may_replay(self) -> bool:
        """A controller may play a slow leg the speech that it has held for it, which radios have heard."""
        return self._context.scheduler.now() - self._quiet_since < self._context.media.settings.hold

    def _is_in_use(self) -> bool:
        return self.floor.talker is not None or self._talkgroups.are_busy(self.group)

    def _awaits_own_leg(self) -> bool:
        """The controller may invite our other radios before it answers the one that called."""
        return any(party.asking and not party.has_dialog for party in self.parties)

    def _asking(self) -> list[tuple[Rank, bool]]:
        signals = [party.asking for party in self.parties if party.asking]
        indicators = [(Rank.EMERGENCY, signal.emergency) for signal in signals]
        indicators += [(Rank.IMMINENT_PERIL, signal.imminent_peril) for signal in signals]
        return [(rank, value) for rank, value in indicators if value is not None]

    def _end(self, reply: Reply) -> None:
        self.over = True
        self._recheck.stop()
        self._shared.ended(self.group)
        self.floor.close()
        reason, actor = self._ending or (reply.reason, None)
        self._note("call-ended", None, actor, reason=reason)
        self._awaiting_channel.answer(reply)
