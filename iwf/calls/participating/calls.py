"""Our radios in the calls of groups that are homed at peers (TS 29.379 10.1.3, TS 24.379 6.2.8.1)."""

from collections import defaultdict
from collections.abc import Coroutine
from itertools import filterfalse
from typing import Any

from attrs import evolve

from iwf.affiliation import RadioAffiliations
from iwf.base.timing import BackOff, Timer, spawn
from iwf.calls.context import CallContext
from iwf.calls.legs import AnsweringLeg, GroupLegFactory, Talkgroups
from iwf.calls.participating.call import ParticipatingCall, ParticipatingContext
from iwf.component import Component, Reconfiguration
from iwf.emergency.delivery import HelpKey, HelpKind
from iwf.emergency.participating import ParticipatingAlerts
from iwf.floor import Floor, RemoteFloor
from iwf.model.floor import Rank
from iwf.model.identity import Group, McService, Radio, User
from iwf.model.signals import ACCEPTED, Cause, Outcome, Reply, Signal, refusal, request_from

MAX_LEGS = 5000
MAX_CHANNELS = 8
"""Legs of one call that get media ports. One carries the speech; the others are spares."""
AFFILIATION_WAIT = 2.0
"""Seconds that a key-up waits for its affiliation, before the call is tried without."""
LAST_CHANCE = 0.9
"""The share of `floor.wait` after which a key-up falls back, even if the home still answers its probes."""


class ParticipatingCalls(Component):
    def __init__(
        self,
        context: CallContext,
        participating_alerts: ParticipatingAlerts,
        affiliations: RadioAffiliations,
        reach: GroupLegFactory,
        talkgroups: Talkgroups,
    ) -> None:
        self.calls: dict[str, ParticipatingCall] = {}
        self._context = context
        self._participating_alerts = participating_alerts
        self._affiliations = affiliations
        self._shared = ParticipatingContext(
            context, reach, talkgroups, participating_alerts.notified, self._call_ended, self._declare_anew
        )
        self._rejoin: dict[str, Timer] = {}
        self._rejoining = defaultdict[str, BackOff](context.timers.back_off)
        self._declaring: dict[HelpKey, Timer] = {}
        self._stopped = False
        affiliations.observers.append(self._affiliation_changed)

    async def start(self) -> None:
        for group in self._context.directory.groups:
            self.keep_chatting(group, 0)

    async def reloaded(self, change: Reconfiguration) -> None:
        await self.start()

    def stop_joining(self) -> None:
        """Join no more chats."""
        self._stopped = True

    async def invited(
        self, user: User, group: Group, notification: Signal, leg: AnsweringLeg, broadcast: bool
    ) -> Reply:
        """The controller invites one of our users. Radios take a group call without being asked."""
        call = self._call(group, notification.sender, broadcast)
        stale = call.party_of(user.id)
        if len(call.parties) >= MAX_LEGS:
            return refusal(Cause.TOO_MANY_PARTICIPANTS)
        party = call.add(user, leg, invited=True)
        if stale and stale.has_dialog and not stale.asking:
            stale.leave()
        if notification.has_indicators:
            # Even if it cannot be stored: the radios have it, and must hear the call.
            await party.request(notification)
        return ACCEPTED

    def end_missed_emergency(self, group: Group, recipient: str) -> None:
        """The controller calls at the normal priority, so we have missed the end of the group's emergency.

        Unless that is so young that the INVITE may be older.
        """
        state, context = self._context.emergency_state.group(group.id), self._context
        if state.emergency and context.emergency_state.emergency_age(group.id) > 2 * 64 * context.timers.t1:
            spawn(
                self._participating_alerts.notified(
                    group, Signal(sender=group.id, group=group.id, emergency=False), recipient
                )
            )

    async def request(self, user: User, group: Group, request: Signal, talking: bool) -> Reply:
        """A radio's. Unless it is a cancellation, it starts the call."""
        if not request.has_indicators:
            return await self._join(user, group, talking)
        if not request.calls_for_help and not self.has_leg(user, group):
            joined = await self._call(group, user.id, radio=user.radio).ask(
                user, request_from(user, group), False
            )
            if not joined.accepted:
                return joined
        if request.calls_for_help and group.id in self.calls:
            await self.calls[group.id].make_way(user)
        had_leg = self.has_leg(user, group)
        reply = await self._call(group, user.id, radio=user.radio).ask(user, request, talking)
        lost_leg = had_leg and not self.has_leg(user, group) and not self._stopped
        if request.calls_for_help and not reply.accepted and lost_leg:
            # It failed with the leg that it was to travel on, which says nothing about the request.
            reply = await self._call(group, user.id, radio=user.radio).ask(user, request, talking)
        if reply.accepted:
            await self._context.emergency_state.durable()
        elif request.calls_for_help:
            self._context.emergency_state.refusals.record_signal(request, reply.reason or "")
        return reply

    async def floor_or_fallback(
        self, user: User, group: Group, asking: Coroutine[Any, Any, Floor | Reply]
    ) -> Floor | Reply:
        """The result of `asking` for the floor; or, if the home does not answer, a floor that we grant."""
        result = await self._context.fallback.unless_unreachable(
            group, asking, LAST_CHANCE * self._context.floor.wait
        )
        if self._stopped:
            return result or refusal(Cause.ENDED)
        if result is None or (isinstance(result, Reply) and _is_no_answer(result)):
            return self.local_floor(user, group)
        if isinstance(result, RemoteFloor):
            result.in_fallback = False
        return result

    def local_floor(self, user: User, group: Group) -> Floor | Reply:
        """One that we grant, without the group's home."""
        if self._stopped:
            return refusal(Cause.ENDED)
        call = self._call(group, user.id, radio=user.radio)
        call.fall_back()
        return call.floor

    def groups_in_fallback(self) -> set[str]:
        """With those whose home counts as reachable, but does not hear the talker."""
        talking = (group for group, call in self.calls.items() if call.floor.has_local_talker)
        return {*self._context.fallback.groups, *filterfalse(self._context.directory.regrouped_into, talking)}

    def is_in_fallback(self, group: Group) -> bool:
        return group.id in self.calls and self.calls[group.id].floor.in_fallback

    async def join_for_patch(self, identity: str | None, group: Group) -> Reply:
        """Another group's talker speaks through any leg. A new one is `identity`'s, if that is affiliated."""
        if (call := self.calls.get(group.id)) and call.parties:
            reply = await call.await_channel()
            if identity and self._context.emergency_state.group(group.id).rank_of(identity) > Rank.NORMAL:
                call.speak_through(self._context.directory.user(identity))
            return reply
        talker = self._context.directory.user(identity or "")
        if group.preconfigured and talker.radio and not self._stopped:
            return await self._join(talker, group, talking=False)
        users = map(
            self._context.directory.user, filter(None, [identity, *self._affiliations.identities(group)])
        )
        user = next((each for each in users if self._affiliations.is_confirmed(each, group)), None)
        if not user or self._stopped:
            return Reply(Outcome.UNAVAILABLE, Cause.NOT_AFFILIATED)
        user = self._context.directory.user(self._affiliations.identity(user, group))
        return await self._call(group, user.id, radio=user.radio).ask(user, request_from(user, group), False)

    def declare_again(self, peer: str) -> None:
        """Rule 23: the peer may have lost our radios' emergencies with their calls."""
        deliveries, directory = self._context.emergency_state.deliveries, self._context.directory
        for key, call in list(deliveries.items()):
            is_ours = key.kind is HelpKind.EMERGENCY and call.radio and self._is_in_emergency(key)
            if is_ours and directory.peer_of(key.group or "") == peer:
                self._declare_anew(key)

    def has_leg(self, user: User, group: Group) -> bool:
        return group.id in self.calls and self.calls[group.id].party_of(user.id) is not None

    def has_granted_emergency(self, user: User, group: Group) -> bool:
        """In this very call. What is stored of the group's emergency may be older than its end."""
        party = self.calls[group.id].party_of(user.id) if group.id in self.calls else None
        return party is not None and party.granted_emergency

    def has_enough_channels(self, group: Group) -> bool:
        """A controller invites every radio, and a large talkgroup would take all our ports."""
        return group.id in self.calls and len(self.calls[group.id].parties) >= MAX_CHANNELS

    def _is_in_emergency(self, key: HelpKey) -> bool:
        return key.user in self._context.emergency_state.group(key.group or "").in_emergency

    def _declare_anew(self, key: HelpKey) -> None:
        self._context.emergency_state.deliveries.reset(key)
        self._declare(key, self._context.timers.back_off())

    def _declare(self, key: HelpKey, back_off: BackOff) -> None:
        """Until the controller has it or refuses it, since no radio is waiting to try again."""
        deliveries, directory = self._context.emergency_state.deliveries, self._context.directory
        if earlier := self._declaring.pop(key, None):
            earlier.stop()
        group = directory.group(key.group or "")
        if not group or self._stopped or not self._is_in_emergency(key) or deliveries.is_delivered(key):
            return
        user = evolve(directory.user(key.user), radio=deliveries[key].radio)
        request = request_from(user, group, emergency=True, position=deliveries[key].position)
        self._declaring[key] = retry = self._context.scheduler.timer(lambda: self._declare(key, back_off))

        async def declare() -> None:
            if party := self.calls[group.id].party_of(user.id) if group.id in self.calls else None:
                # The radio's own cancellation may be waiting there.
                await party.idle()
            if self._stopped or not self._is_in_emergency(key):
                self._declaring.pop(key, None)
                return
            reply = await self.request(user, group, request, talking=False)
            is_final = reply.accepted or (reply.outcome is Outcome.REFUSED and reply.cause is not Cause.ENDED)
            if not reply.accepted:
                deliveries.fail(key, reply.reason, refused=is_final)
            if self._declaring.get(key) is retry and is_final:
                del self._declaring[key]
            elif self._declaring.get(key) is retry:
                retry.start(back_off.failed())

        spawn(declare())

    async def _join(self, user: User, group: Group, talking: bool) -> Reply:
        if (call := self.calls.get(group.id)) and call.is_up:
            if self._context.emergency_state.group(group.id).rank_of(user.id) is not Rank.NORMAL:
                call.speak_through(user)
            return ACCEPTED
        reply = await self._join_as(user, group, talking)
        if reply.cause is Cause.NOT_AFFILIATED:
            self._affiliations.doubt(self._affiliations.identity(user, group), group)
            if not self._affiliations.is_confirmed(user, group):
                reply = await self._join_as(user, group, talking)
        return reply

    async def _join_as(self, user: User, group: Group, talking: bool) -> Reply:
        if not self._affiliations.is_confirmed(user, group):
            # Many radios never say which talkgroup they have selected, except by talking on it.
            await self._context.scheduler.at_most(AFFILIATION_WAIT, self._affiliations.affiliate(user, group))
        if (call := self.calls.get(group.id)) and call.parties:
            return await call.await_channel()
        identity = self._affiliations.identity(user, group)
        caller = user if identity == user.id else self._context.directory.user(identity)
        # An implicit request cannot name the radio behind a gateway's identity.
        implicit = talking and caller is user
        return await self._call(group, caller.id, radio=caller.radio).ask(
            caller, request_from(caller, group), implicit
        )

    def _call(
        self, group: Group, caller: str, broadcast: bool = False, radio: Radio | None = None
    ) -> ParticipatingCall:
        if group.id not in self.calls:
            self.calls[group.id] = ParticipatingCall(
                group, caller, radio, broadcast or group.broadcast, self._shared
            )
        return self.calls[group.id]

    def _call_ended(self, group: Group) -> None:
        call, timers = self.calls.pop(group.id), self._context.timers
        if self._context.scheduler.now() - call.began > 2 * timers.retry_max + 64 * timers.t1:
            self._rejoining[group.id].reset()
        self.keep_chatting(group, self._rejoining[group.id].failed())

    def _affiliation_changed(self, group: Group, user: User, affiliated: bool) -> None:
        call, identity = self.calls.get(group.id), self._affiliations.identity(user, group)
        if affiliated:
            self.keep_chatting(group, 0)
        elif (
            call
            and identity not in self._affiliations.identities(group)
            and (party := call.party_of(identity))
        ):
            call.dismiss(party)

    def keep_chatting(self, group: Group, delay: float) -> None:
        """Nobody is invited to a chat, so we stay joined for as long as a radio has the group selected."""
        if group.chat and group.peer and group.service is McService.MCPTT and not self._stopped:
            if group.id not in self._rejoin:
                self._rejoin[group.id] = self._context.scheduler.timer(lambda: self._join_chat(group.id))
            self._rejoin[group.id].start(delay)

    def _join_chat(self, group_id: str) -> None:
        group = self._context.directory.group(group_id)
        if not group or not group.chat or self._context.directory.is_removed_regroup(group_id):
            del self._rejoin[group_id]
            return
        identities = self._affiliations.identities(group)
        is_regrouped = self._context.directory.regrouped_into(group_id)
        if identities and group.id not in self.calls and not self._stopped and not is_regrouped:
            user = self._context.directory.user(
                identities[self._rejoining[group.id].failures % len(identities)]
            )
            spawn(self._call(group, user.id, radio=user.radio).ask(user, request_from(user, group), False))


def _is_no_answer(reply: Reply) -> bool:
    return reply.outcome is Outcome.UNAVAILABLE or reply.cause is Cause.NO_ANSWER
