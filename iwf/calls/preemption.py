"""When ports or calls run out, an emergency takes them from the ordinary call that will miss them least."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from attrs import define, frozen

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
    """The earlier a field, the more it weighs."""

    in_same_group: bool
    rank: Rank
    cuts_speech: bool
    reach: int
    answered: bool
    age: float
    """Any number that is larger for an older call."""


@frozen
class Victim:
    harm: VictimRank
    call: str
    user: str
    group: str | None
    release: Callable[[], None]


@define(eq=False, repr=False)
class Preemption:
    """An emergency is never a victim, nor is a call in which one has been asked for."""

    _context: CallContext
    _private: PrivateCalls
    _hosted: ControllingCalls
    _joined: ParticipatingCalls

    def free_ports(self, claim: PreemptionRequest) -> bool:
        """Release one SIP leg. False if there is none to release."""
        victims = [
            *(self._of_private(call, claim) for call in self._ordinary_private() if _has_sip_leg(call)),
            *(each for call in self._hosted.calls.values() for each in self._of_hosted(call, claim)),
            *(each for call in self._joined.calls.values() for each in self._of_joined(call, claim)),
        ]
        return self._displace(victims, claim, "ports")

    def free_call(self, claim: PreemptionRequest) -> bool:
        """End one private call. False if there is none to end."""
        return self._displace(
            (self._of_private(call, claim) for call in self._ordinary_private()), claim, "calls"
        )

    def _displace(self, victims: Iterable[Victim], claim: PreemptionRequest, short_of: str) -> bool:
        if not (victim := min(victims, key=lambda each: each.harm, default=None)):
            return False
        self._context.store.note(
            "call-displaced",
            user=victim.user,
            group=victim.group,
            actor=claim.user,
            call=victim.call,
            reason=f"no {short_of} were left for an emergency call",
        )
        victim.release()
        return True

    def _ordinary_private(self) -> list[PrivateCall]:
        return [call for call in self._private.calls if call.priority_state is PriorityState.NONE]

    def _of_private(self, call: PrivateCall, claim: PreemptionRequest) -> Victim:
        talking = bool(call.voice.floor and call.voice.floor.talker)
        harm = VictimRank(False, Rank.NORMAL, talking, _TWO_USERS, call.answered, -call.since)
        end = partial(call.end, Cause.NO_RESOURCES, claim.user, REASON)
        return Victim(harm, call.id, call.caller.user.id, None, end)

    def _of_hosted(self, call: ControllingCall, claim: PreemptionRequest) -> Iterator[Victim]:
        """A member who is dropped is invited again, as one who could not be reached would be."""
        rank, is_same = self._context.emergency_state.group(call.group.id).rank, call.group.id == claim.group
        for member in reversed(call.members) if rank is not Rank.EMERGENCY else ():
            harm = VictimRank(
                is_same, rank, call.floor.talker is not None, _ONE_USER, member.joined, -call.since
            )
            if call.floor.talker and call.floor.talker.user == member.user.id:
                harm = harm._replace(reach=_A_TALKGROUP)
            release = partial(member.release, Cause.NO_RESOURCES, unreachable=True)
            yield Victim(harm, call.id, member.user.id, call.group.id, release)

    def _of_joined(self, call: ParticipatingCall, claim: PreemptionRequest) -> Iterator[Victim]:
        """One leg carries the speech of all our radios. The others are spares, which nobody will miss."""
        if call.priority_state is not PriorityState.NONE:
            return
        for party in call.spares:
            harm = VictimRank(False, Rank.NORMAL, False, _NOBODY, True, -call.since)
            yield Victim(
                harm, call.id, party.user.id, call.group.id, partial(party.leave, Cause.NO_RESOURCES)
            )
        if call.group.id != claim.group:
            harm = VictimRank(
                False, call.rank, call.floor.talker is not None, _A_TALKGROUP, call.is_up, -call.since
            )
            yield Victim(harm, call.id, call.caller, call.group.id, partial(call.end, REASON, claim.user))


def _has_sip_leg(call: PrivateCall) -> bool:
    return not (call.caller.user.radio and call.callee.user.radio)
