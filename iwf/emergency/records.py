"""The emergency state that outlives a restart. Renaming a field here needs a store migration."""

from enum import StrEnum

from attrs import frozen

from iwf.model.floor import Rank
from iwf.model.identity import Radio
from iwf.model.signals import AlertKey, Position, Signal
from iwf.model.states import AlertState, CallState, state_name


class Delivery(StrEnum):
    """Whether the group's controller has the alert, which the 3GPP state alone does not say."""

    PENDING = "pending"
    ACCEPTED = "accepted"
    DOUBTFUL = "doubtful"
    """It had the alert, but a cancellation may have cleared it there."""
    REFUSED = "refused"


@frozen(kw_only=True)
class AlertRecord:
    """One user's alert in one group, or towards the user `to` in a private call.

    A radio's emergency state (TS 24.379 G.1) is set for as long as it has a group alert on record, even
    one in state 1. `radios` has several entries only where they share a fallback user.
    """

    signal: Signal
    since: float
    state: AlertState
    to: str | None = None
    delivery: Delivery = Delivery.ACCEPTED
    radios: tuple[Radio, ...] = ()
    reason: str | None = None
    talkgroup: int | None = None
    """Where the radio raised it. A reload may since have given that talkgroup to another group."""

    @property
    def key(self) -> AlertKey:
        return AlertKey(self.signal.sender, self.signal.group, self.to)

    @property
    def state_name(self) -> str:
        return state_name("MEA" if self.signal.group else "MPEA", self.state, self.signal.service)


@frozen(kw_only=True)
class GroupState:
    """A group's in-progress emergency and imminent peril, and who is or was in that emergency."""

    group: str
    emergency: bool = False
    imminent_peril: bool = False
    call_state: CallState = CallState.CAPABLE
    in_emergency: tuple[str, ...] = ()
    withdrawn: tuple[str, ...] = ()
    in_peril: tuple[str, ...] = ()
    emergency_since: float = 0

    @property
    def rank(self) -> Rank:
        if self.emergency:
            return Rank.EMERGENCY
        return Rank.IMMINENT_PERIL if self.imminent_peril else Rank.NORMAL

    def rank_of(self, user: str) -> Rank:
        """On the floor, only those who called for help outrank the others."""
        if user in self.in_emergency:
            return Rank.EMERGENCY
        return Rank.IMMINENT_PERIL if user in self.in_peril else Rank.NORMAL


@frozen(kw_only=True)
class Alarm:
    """A call for help, with as much as is known of who made it and where."""

    user: str | None = None
    group: str | None = None
    radio: Radio | None = None
    talkgroup: int | None = None
    to: str | None = None


AlarmKey = Alarm | tuple[Alarm, str]
"""With the peer that sent it, if any, so that none can touch another's."""


@frozen(kw_only=True)
class RefusedAlarm:
    """An alarm that became no alert. Operators see it, because nobody else did."""

    alarm: Alarm
    reason: str
    since: float
    position: Position | None = None
    count: int = 1
    peer: str | None = None

    @property
    def key(self) -> AlarmKey:
        return (self.alarm, self.peer) if self.peer else self.alarm

    @property
    def source(self) -> tuple[str | None, str | None]:
        """The peer or the adapter that it came from."""
        return self.peer, self.alarm.radio.adapter if self.alarm.radio else None
