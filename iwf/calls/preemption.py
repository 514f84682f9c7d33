"""When ports or calls run out, an emergency takes them from the ordinary call that will miss them least."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from attrs import define, frozen

from iwf.base.slices import Precedence
from iwf.calls.context import CallContext
from iwf.calls.controlling.call import ControllingCall
from iwf.calls.controlling.calls import ControllingCalls
from iwf.calls.legs import PreemptionRequest
from iwf.calls.participating.call import ParticipatingCall
from iwf.calls.participating.calls import ParticipatingCalls
from iwf.calls.private.call import PrivateCall
from iwf.calls.private.calls import PrivateCalls
from iwf.model.floor import Rank
from iwf.model.signals import Cause
from iwf.model.states import PriorityState

REASON = "displaced by an emergency call"

# Who loses the call, from the fewest to the most.
_NOBODY, _ONE_USER, _TWO_USERS, _A_TALKGROUP = range(4)


class VictimRank(NamedTuple):
    """What releasing a call or a leg would cost. The earlier a field, the more it weighs."""

    in_same_group: bool
    rank: Rank
    cuts_speech: bool
    reach: int
    answered: bool
    age: float
    """Any number that is larger for an older call."""


@frozen
class Victim:
    cost: VictimRank
    call: str
    user: str
    group: str | None
    release: Callable[[], None]


@define(eq=False, repr=False)
class Preemption:
    """Chooses and releases the victim, which is never a leg that an emergency call needs."""

    _context: CallContext
    _private: PrivateCalls
    _controlling_calls: ControllingCalls
    _participating_calls: ParticipatingCalls

    def free_ports(self, request: PreemptionRequest) -> bool:
        """Release one SIP leg. False if there is none to release."""
        if self._context.scheduler.slices.hurry(Precedence.RELEASE):
            return True
        victims = [
            *(self._of_private(call, request) for call in self._ordinary_private() if _has_sip_leg(call)),
            *(
                each
                for call in self._controlling_calls.calls.values()
                for each in self._of_controlling(call, request)
            ),
            *(
                each
                for call in self._participating_calls.calls.values()
                for each in self._of_participating(call, request)
            ),
        ]
        return self._preempt(victims, request, "ports")

    def free_call(self, request: PreemptionRequest) -> bool:
        """End one private call. False if there is none to end."""
        return self._preempt(
            (self._of_private(call, request) for call in self._ordinary_private()), request, "calls"
        )

    def _preempt(self, victims: Iterable[Victim], request: PreemptionRequest, short_of: str) -> bool:
        if not (victim := min(victims, key=lambda each: each.cost, default=None)):
            return False
        self._context.store.note(
            "call-displaced",
            user=victim.user,
            group=victim.group,
            actor=request.user,
            call=victim.call,
            reason=f"no {short_of} were left for an emergency call",
        )
        victim.release()
        return True

    def _ordinary_private(self) -> list[PrivateCall]:
        return [call for call in self._private.calls if call.priority_state is PriorityState.NONE]

    def _of_private(self, call: PrivateCall, request: PreemptionRequest) -> Victim:
        talking = bool(call.voice.floor and call.voice.floor.talker)
        cost = VictimRank(False, Rank.NORMAL, talking, _TWO_USERS, call.answered, -call.since)
        end = partial(call.end, Cause.NO_RESOURCES, request.user, REASON)
        return Victim(cost, call.id, call.caller.user.id, None, end)

    def _of_controlling(self, call: ControllingCall, request: PreemptionRequest) -> Iterator[Victim]:
        """A member who is dropped is invited again, as one who could not be reached would be."""
        rank, is_same = (
            self._context.emergency_state.group(call.group.id).rank,
            call.group.id == request.group,
        )
        members = reversed(call.members) if rank is not Rank.EMERGENCY else ()
        for member in (each for each in members if each.has_leg):
            cost = VictimRank(
                is_same, rank, call.floor.talker is not None, _ONE_USER, member.joined, -call.since
            )
            if call.floor.talker and call.floor.talker.user == member.user_id:
                cost = cost._replace(reach=_A_TALKGROUP)
            release = partial(member.release, Cause.NO_RESOURCES, unreachable=True)
            yield Victim(cost, call.id, member.user_id, call.group.id, release)

    def _of_participating(self, call: ParticipatingCall, request: PreemptionRequest) -> Iterator[Victim]:
        """One leg carries the speech of all our radios. The others are spares, which nobody will miss."""
        for party in call.spares:
            cost = VictimRank(False, Rank.NORMAL, False, _NOBODY, True, -call.since)
            yield Victim(
                cost, call.id, party.user.id, call.group.id, partial(party.leave, Cause.NO_RESOURCES)
            )
        if call.parties and call.group.id != request.group and call.priority_state is PriorityState.NONE:
            cost = VictimRank(
                False, call.rank, call.floor.talker is not None, _A_TALKGROUP, call.is_up, -call.since
            )
            yield Victim(cost, call.id, call.caller, call.group.id, partial(call.end, REASON, request.user))


def _has_sip_leg(call: PrivateCall) -> bool:
    return not (call.caller.user.radio and call.callee.user.radio)
