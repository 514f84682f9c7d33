"""The emergency state that outlives a restart. Renaming a field here needs a store migration."""

from collections.abc import Sequence
from enum import StrEnum

from attrs import evolve, frozen

from iwf.model.floor import Rank
from iwf.model.identity import Radio
from iwf.model.signals import AlertKey, Location, Position, Signal
from iwf.model.states import AlertState, CallState, state_name

MAX_RADIOS_PER_ALERT = 1000


class Delivery(StrEnum):
    """Whether the group's controller has the alert, which the 3GPP state alone does not say."""

    PENDING = "pending"
    ACCEPTED = "accepted"
    DOUBTFUL = "doubtful"
    """It had the alert, but a cancellation may have cleared it there."""
    REFUSED = "refused"


@frozen
class RadioInAlert:
    """One radio's part in an alert (rule 21). `located` is when it reported its position."""

    radio: Radio
    since: float
    position: Position | None = None
    located: float | None = None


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
    located: float | None = None
    sharing: tuple[RadioInAlert, ...] = ()
    """Each of `radios`, once there have been several."""
    stood: bool = False
    """It was raised anew while in doubt, so its controller may have it even after refusing that request."""

    @property
    def key(self) -> AlertKey:
        return AlertKey(self.signal.sender, self.signal.group, self.to)

    @property
    def state_name(self) -> str:
        return state_name("MEA" if self.signal.group else "MPEA", self.state, self.signal.service)

    @property
    def each_radio(self) -> tuple[RadioInAlert, ...]:
        """The latest to call for help comes last."""
        return self.sharing or tuple(
            RadioInAlert(radio, self.since, self.signal.position, self.located)
            if radio == self.signal.radio
            else RadioInAlert(radio, self.since)
            for radio in sorted(self.radios, key=lambda radio: radio == self.signal.radio)
        )

    def part_of(self, radio: Radio | None) -> RadioInAlert | None:
        return next((each for each in reversed(self.each_radio) if each.radio == radio), None)

    def with_radios(self, parts: Sequence[RadioInAlert]) -> "AlertRecord":
        """The alert follows the last of them."""
        latest = parts[-1]
        location = Location(latest.position) if latest.position else None
        return evolve(
            self,
            signal=evolve(self.signal, radio=latest.radio, location=location),
            located=latest.located,
            radios=tuple([each.radio for each in parts]),
            sharing=tuple(parts) if len(parts) > 1 or self.sharing else (),
        )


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


@frozen
class OperatorAcknowledgement:
    """An operator has seen a call for help, so the consoles stop sounding. It is no delivery, and no end."""

    operator: str
    at: float
    radio: Radio | None = None
    """Whose part in it, as radios may share one (rule 21)."""


@frozen(kw_only=True)
class RefusedAlarm:
    """An alarm that became no alert. Operators see it, because nobody else did."""

    alarm: Alarm
    reason: str
    since: float
    position: Position | None = None
    count: int = 1
    peer: str | None = None
    repeated: float | None = None
    """When it last came again."""
    located: float | None = None
    acknowledgement: OperatorAcknowledgement | None = None

    @property
    def key(self) -> AlarmKey:
        return (self.alarm, self.peer) if self.peer else self.alarm

    @property
    def source(self) -> tuple[str | None, str | None]:
        """The peer or the adapter that it came from."""
        return self.peer, self.alarm.radio.adapter if self.alarm.radio else None
