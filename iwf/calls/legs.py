"""A call and the edges meet here: each party is reached by a leg, a SIP dialog or a radio."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Protocol

from attrs import frozen

from iwf.floor import Floor, FloorChannel
from iwf.model.floor import Rank
from iwf.model.identity import Group, User
from iwf.model.signals import Cause, Commencement, Reply, Signal


class ImplicitRequest(Enum):
    """What an offer and its answer have said about the floor (TS 24.380 14)."""

    NONE = auto()
    ACCEPTED = auto()
    GRANTED = auto()


class Leg(Protocol):
    """What a call asks of the edge that reaches one party."""

    async def invite(
        self, signal: Signal, commencement: Commencement | None, *, floor_request: bool = False
    ) -> Reply:
        """Call the party. With no `commencement`, its own setting decides."""

    def ringing(self) -> None:
        """The party that this one called is being alerted."""

    async def change(
        self,
        signal: Signal,
        wanted: Callable[[], bool],
        *,
        floor_request: bool = False,
        priority: Rank | None = None,
    ) -> Reply:
        """Pass on an upgrade or a cancellation. One that has to wait fails if `wanted()` turns false.

        With no `priority`, it has the one that the call will have once it is granted.
        """

    def inform(self, signal: Signal) -> None:
        """The alert part of this party's own request has been granted after all."""

    def hang_up(self, cause: Cause) -> None:
        """Release the party. Whatever it has not yet answered fails."""


class Party(Protocol):
    """What a leg tells its call."""

    @property
    def rank(self) -> Rank:
        """The call's priority as it stands."""

    def ringing(self) -> None: ...

    def connected(self, channel: FloorChannel, floor: ImplicitRequest) -> None:
        """An offer has had its answer: the first, or that of a change."""

    async def request(self, signal: Signal) -> Reply:
        """The party asks for an upgrade or a cancellation; or, as the controller, tells of one."""

    async def request_without_media(self, signal: Signal) -> None:
        """The party's call for help is refused for its offer. Whatever needs no media is passed on."""

    def informed(self, signal: Signal) -> None:
        """The party says which part of a request it granted (TS 24.379 6.3.3.1.18)."""

    def leave(self, cause: Cause = Cause.ENDED) -> None: ...


@frozen
class PreemptionRequest:
    """An emergency call's need for room, which others must give up. `group` is None if it is private."""

    user: str
    group: str | None


SESSION_PREFIX = "call-"


@frozen
class GroupSession:
    """A call that we control, as its members are told of it. `name` makes its session identity."""

    group: Group
    name: str
    broadcast: bool


class GroupLegFactory(Protocol):
    """How group calls get legs towards peers."""

    def member_leg(self, session: GroupSession, member: User, party: Party) -> Leg: ...

    def controller_leg(self, group: Group, radio: User, party: Party) -> Leg: ...


class Talkgroups(Protocol):
    """How group calls reach the radios."""

    def join(self, group: Group, floor: Floor) -> None: ...

    def are_in(self, group: Group) -> bool:
        """Whether the group has any, or a patch."""

    def are_busy(self, group: Group) -> bool:
        """Whether speech is held or on the air."""

    def are_reachable(self, group: Group) -> bool: ...


AnsweringLeg = Callable[[Party], Leg]
"""Makes the leg of an INVITE that a peer has sent."""
