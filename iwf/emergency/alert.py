"""The alert's state machine: MEA, MVEA and MPEA (TS 24.379 annex G), with the alert's delivery.

`transition` is the whole machine, and `EmergencyState.handle` is its only caller. Each row names its clause
of TS 24.379, which TS 24.281 repeats for MCVideo, or its rule in docs/conformance.md. The *early text* is the
first version of 12.1.1.2, in which the 2xx has the indicators and no confirmation follows.
"""

from enum import Enum, auto
from typing import NamedTuple

from attrs import evolve, frozen

from iwf.emergency.records import AlertRecord, Delivery
from iwf.model.identity import Radio
from iwf.model.signals import Cause, Position, Signal
from iwf.model.states import AlertState


class AlertEvent:
    """Something that happens to one alert."""

    def amend(self, alert: AlertRecord) -> AlertRecord:
        """The record with what the event brings besides a state."""
        return alert


@frozen
class Raising(AlertEvent):
    """An event that puts `signal` on record."""

    signal: Signal


class Requested(Raising):
    """One of our radios asks for an alert in a group."""


class Notified(Raising):
    """An alert that the group's controller, or the other party of a private call, has already."""


class PrivateRequested(Raising):
    """A private call's request carries an alert."""


@frozen
class _Attempt(AlertEvent):
    """A step in getting the alert to its controller. `reason` is the latest failure."""

    reason: str | None = None

    def amend(self, alert: AlertRecord) -> AlertRecord:
        return evolve(alert, reason=self.reason)


class Sent(_Attempt):
    """Its MESSAGE leaves."""


class Accepted(_Attempt):
    """Its MESSAGE has had a 2xx."""


class Refused(_Attempt):
    """Its MESSAGE has had a final failure."""


class Unanswered(_Attempt):
    """Its MESSAGE has had a timeout, a transport failure, 408 or 5xx."""


class GroupRemoved(_Attempt):
    """It is due to be sent, but its group is no longer configured."""


class AcceptedAfterCancel(AlertEvent):
    """Its MESSAGE has had a 2xx, but the radio has cancelled meanwhile."""


class AcceptedInCall(AlertEvent):
    """The group call's request that carried it has been granted."""


@frozen
class RefusedInCall(AlertEvent):
    """The group call's controller has refused it. `stood` says that it was in MEA 3 before the request."""

    stood: bool

    def amend(self, alert: AlertRecord) -> AlertRecord:
        return evolve(alert, reason=Cause.REMOTE.value) if _awaits_answer(alert) else alert


class UnansweredInCall(AlertEvent):
    """The group call's request that carried it has failed, or takes too long."""


@frozen
class Located(AlertEvent):
    """A radio in alert has given its position, at the date `at`."""

    radio: Radio
    position: Position
    at: float

    def amend(self, alert: AlertRecord) -> AlertRecord:
        return alert.with_radios(
            [
                evolve(each, position=self.position, located=self.at) if each.radio == self.radio else each
                for each in alert.each_radio
            ]
        )


class PositionDue(AlertEvent):
    """The alert has a position that has not been sent, and `timers.position_update` allows it now."""


@frozen
class RadioLeft(AlertEvent):
    """The alert of one of several radios that share the fallback user is cancelled."""

    radio: Radio

    def amend(self, alert: AlertRecord) -> AlertRecord:
        return alert.with_radios([each for each in alert.each_radio if each.radio != self.radio])


@frozen(kw_only=True)
class CancelRequested(AlertEvent):
    """We send a cancellation. `own` says that it has no <originated-by>."""

    own: bool
    in_call: bool = False


class CancelPossiblyRefused(AlertEvent):
    """A confirmation has <alert-ind> true, but may answer the alert and not our own cancellation."""


@frozen(kw_only=True)
class CancelConfirmed(AlertEvent):
    """Our cancellation's confirmation, or its 2xx, has <alert-ind> false.

    It is `late` after `timers.receipt`. `resent` says that the alert has been sent again since.
    """

    own: bool
    late: bool
    resent: bool


@frozen(kw_only=True)
class CancelFailed(AlertEvent):
    """Our cancellation has any other result, or none. `alert` is the <alert-ind> that came back.

    Only a final failure is `refused`: a confirmation that keeps the alert may be an earlier request's.
    """

    own: bool
    refused: bool
    alert: bool | None
    homed_here: bool = False


@frozen
class CancelAnsweredInCall(AlertEvent):
    """The group call's request that carried our cancellation is over. None says that nothing is known."""

    granted: bool | None


@frozen(kw_only=True)
class CancelNotified(AlertEvent):
    """The controller has cancelled the alert of one of our users. `own` says that this user asked."""

    own: bool


class PossiblyCleared(AlertEvent):
    """A notification of its cancellation has come, which is older than the alert."""


class CancelCrossed(AlertEvent):
    """A cancellation that is older than the alert may have reached the controller after it."""


class StrayConfirmation(AlertEvent):
    """A confirmation with <alert-ind> false names its client, and matches no cancellation of ours."""


class PossiblyLost(AlertEvent):
    """The controller has lost our affiliations or was out of reach; or nothing shows that it has it."""


class PeerChanged(AlertEvent):
    """A reload has changed the settings of its controller's peer, perhaps those for which it was refused."""


class ResendDue(AlertEvent):
    """The wait of `Effect.SEND_LATER` is over."""


class Cleared(AlertEvent):
    """A peer's user's alert is cancelled, or an operator ends one that no controller can be asked about."""


class ClearedByForce(Cleared):
    """An operator ends it here, whatever its controller says."""


@frozen(kw_only=True)
class PrivateCancelRequested(AlertEvent):
    """A private call's request cancels it. `own` says that it has no <originated-by>."""

    own: bool


@frozen(kw_only=True)
class PrivateAnswered(AlertEvent):
    """The private call's request that was `raising` it, or else cancelling it, is over."""

    raising: bool
    stands: bool


class Restarted(AlertEvent):
    """The service has started, or this node has taken over."""


class Effect(Enum):
    """What is to be done once the next state is on record."""

    SEND = auto()
    """Send the alert to its controller again, which may not have it."""
    SEND_POSITION = auto()
    """The same, but the controller keeps the alert that it has."""
    SEND_NEXT_TURN = auto()
    """The same, once the event that caused it has been handled in full."""
    SEND_LATER = auto()
    """Wait for as long as a confirmation may still come, and then give `ResendDue`."""
    AWAIT_CONFIRMATION = auto()
    """Take the confirmation of a cancellation that was sent before the restart."""
    ACKNOWLEDGE = auto()
    """The cancellation has succeeded. Without this or `CANCEL_AGAIN`, its sender is told that it failed."""
    CANCEL_AGAIN = auto()
    TELL_TALKGROUPS = auto()
    """Radios that were told that the alert stands must hear that it is over."""


class Transition(NamedTuple):
    """The next state, and the effects.

    With no `delivery` the alert is not on record: MEA 1, and the radio's emergency state is clear.
    """

    state: AlertState
    delivery: Delivery | None
    effects: tuple[Effect, ...] = ()


# Short names keep each row of the table on one line.
S, D, E = AlertState, Delivery, Effect


def transition(alert: AlertRecord | None, event: AlertEvent) -> Transition:
    """The first row that fits applies. An event that fits none changes nothing."""
    state, delivery = (alert.state, alert.delivery) if alert else (S.NO_ALERT, None)
    by_radio = bool(alert and alert.radios)
    private = bool(alert and alert.to)
    stood = bool(alert and alert.stood)
    awaits_answer = bool(alert and _awaits_answer(alert))
    being_cancelled = state is S.CANCEL_PENDING or delivery is D.DOUBTFUL

    match state, delivery, event:
        case _, None, CancelConfirmed():  # rule 13
            return _to(S.NO_ALERT, None, E.ACKNOWLEDGE)
        case _, None, _ if not isinstance(event, Raising):  # rule 13
            return _to(S.NO_ALERT, None)

        # Raising (12.1.1.1). An alert that stands stays in MEA 3 while it is sent again.
        case S.INITIATED, _, Requested() | Sent():  # rule 5
            return _to(S.INITIATED, D.PENDING)
        case _, _, Requested() | Sent():  # 12.1.1.1 steps 10 and 11; rule 4
            return _to(S.CONFIRM_PENDING, D.PENDING)
        case _, _, Accepted():  # 12.1.1.1, on a 2xx
            return _to(S.INITIATED, D.ACCEPTED)
        case S.INITIATED, _, Unanswered():  # rule 5
            return _to(S.INITIATED, D.PENDING)
        case S.INITIATED, _, Refused():  # rule 5
            return _to(S.INITIATED, D.REFUSED)
        case _, _, Unanswered():  # 12.1.1.1, on a 4xx, 5xx or 6xx, with its note 2; rule 5
            return _to(S.NO_ALERT, D.PENDING)
        case _, _, Refused() | GroupRemoved():  # 12.1.1.1, on a 4xx, 5xx or 6xx, with its note 2
            return _to(S.NO_ALERT, D.REFUSED)
        case S.CANCEL_PENDING, _, AcceptedAfterCancel():  # rule 3
            return _to(S.CANCEL_PENDING, D.DOUBTFUL)
        case S.INITIATED, D.ACCEPTED | D.DOUBTFUL, PositionDue() if not private:  # rules 8, 21 and 22
            return _to(state, delivery, E.SEND_POSITION)

        # Raising within a group call's request (6.2.8.1).
        case _, _, AcceptedInCall() if awaits_answer:  # 6.2.8.1
            return _to(S.INITIATED, D.ACCEPTED)
        case _, _, RefusedInCall(stood=True) if awaits_answer:  # rule 5
            return _to(S.INITIATED, D.REFUSED)
        case _, _, RefusedInCall() if awaits_answer:  # 6.2.8.1
            return _to(S.NO_ALERT, D.REFUSED)
        case _, _, UnansweredInCall() if awaits_answer:  # rule 5
            return _to(state, delivery, E.SEND)

        # A controller's notification (12.1.1.3), or the decision of our own (12.1.3).
        case _, _, Notified():  # 12.1.1.3 step 1; 12.1.3.1
            return _to(S.INITIATED, D.ACCEPTED)
        case _, D.PENDING, CancelNotified() if by_radio:  # rule 4: it is older than the alert
            return _stands_in_doubt(state, delivery)
        case _, _, CancelNotified(own=True) | PossiblyCleared() if by_radio:  # rules 3 and 4
            return _stands_in_doubt(state, delivery)
        case _, _, CancelNotified() | Cleared():  # 12.1.1.3 step 2; 12.1.3.2 steps 2 a) and 2 b)
            return _to(S.NO_ALERT, None)

        # Cancelling (12.1.1.2): the request.
        case S.INITIATED, _, CancelRequested(own=True):  # 12.1.1.2 step 7; 6.2.8.1
            return _to(S.CANCEL_PENDING, D.DOUBTFUL)
        case _, _, CancelRequested(own=True, in_call=False):  # 12.1.1.2 step 7; rule 5
            return _to(S.CANCEL_PENDING, delivery)
        case _, D.ACCEPTED, CancelRequested() if by_radio:  # rule 6: its next alarm is no repeat
            return _to(state, D.DOUBTFUL)

        # Cancelling: a confirmation with <alert-ind> false, or the early text's 2xx with it (its step 1 a).
        case _, D.PENDING, CancelConfirmed(own=False):  # rule 4: the alert has crossed the request
            return _to(state, delivery, E.SEND)
        case _, _, CancelConfirmed(resent=True):  # rule 3: the controller may have it once more
            return _to(state, delivery, E.CANCEL_AGAIN)
        case (_, _, CancelConfirmed(late=True)) | (S.INITIATED, _, CancelConfirmed(own=True)):
            return _to(S.NO_ALERT, None, E.ACKNOWLEDGE, E.TELL_TALKGROUPS)  # rule 3
        case _, _, CancelConfirmed():  # 12.1.1.2, on the confirmation, steps 1 a) and 1 b)
            return _to(S.NO_ALERT, None, E.ACKNOWLEDGE)

        # Cancelling: a confirmation with <alert-ind> true, a failure, or silence.
        case S.CANCEL_PENDING, D.REFUSED, CancelFailed(own=True) if not stood:  # rule 5: no controller has it
            return _to(S.NO_ALERT, None, E.ACKNOWLEDGE)
        case S.CANCEL_PENDING, D.PENDING, CancelFailed(own=True):  # rules 5 and 20
            return _to(S.NO_ALERT, D.PENDING, E.SEND)
        case _, D.DOUBTFUL, CancelFailed(refused=True, homed_here=True):  # 12.1.3.2 step 1 a): we know
            return _to(S.INITIATED, D.ACCEPTED)
        # 12.1.1.2 on the confirmation, step 2; on a 5xx or a 408, steps 1 and 2; and with no answer, rule 3.
        case S.CANCEL_PENDING, _, CancelFailed(own=True, refused=False) if by_radio:
            return _to(S.INITIATED, D.DOUBTFUL, E.SEND_LATER)
        # 12.1.1.2 on any other 4xx or a 6xx, steps 1 and 2. A failure with <alert-ind> false clears nothing.
        case S.CANCEL_PENDING, _, CancelFailed(own=True) | CancelPossiblyRefused():
            return _to(S.INITIATED, D.DOUBTFUL)
        case _, _, CancelFailed(refused=False) if by_radio:  # rule 3
            return _stands_in_doubt(state, delivery)

        # Cancelling within a group call's request (6.2.8.1). An alert that is not in doubt is newer.
        case _, D.PENDING | D.ACCEPTED, CancelAnsweredInCall(granted=False) if by_radio:  # rule 4
            return _to(state, delivery)
        case _, D.PENDING | D.ACCEPTED, CancelAnsweredInCall() if by_radio:  # rule 4
            return _to(state, delivery, E.SEND)
        case _, _, CancelAnsweredInCall(granted=True):  # 6.2.8.1, on a 2xx
            return _to(S.NO_ALERT, None)
        case S.CANCEL_PENDING, _, CancelAnsweredInCall(granted=None) if by_radio:  # rule 3
            return _to(S.INITIATED, delivery, E.SEND_LATER)
        case S.CANCEL_PENDING, _, CancelAnsweredInCall():  # 6.2.8.1
            return _to(S.INITIATED, delivery)
        case _, _, CancelAnsweredInCall(granted=None) if by_radio:  # rule 3
            return _stands_in_doubt(state, delivery)

        # An alert that the controller may have lost is sent again.
        case _, _, CancelCrossed():  # rule 4
            return _to(state, delivery, E.SEND)
        case _, D.PENDING | D.ACCEPTED | D.DOUBTFUL, StrayConfirmation():  # rule 4
            return _to(state, delivery, E.SEND)
        case S.INITIATED, D.ACCEPTED | D.DOUBTFUL | D.REFUSED, PossiblyLost() if by_radio:  # rules 20 and 23
            return _to(state, D.PENDING, E.SEND)
        case S.INITIATED, D.ACCEPTED, PossiblyLost():  # rule 23: we cannot send another's alert
            return _to(state, D.DOUBTFUL)
        case S.NO_ALERT | S.INITIATED, D.REFUSED, PeerChanged() if by_radio:  # rule 20
            return _to(state, D.PENDING, E.SEND)
        case S.CANCEL_PENDING, _, ResendDue():  # rule 3
            return _to(state, delivery, E.SEND_LATER)
        case _, D.DOUBTFUL, ResendDue():  # rule 3
            return _to(state, delivery, E.SEND)

        # MPEA (TS 29.379 11.1.3). Nothing is cleared before the other party agrees.
        case (_, None, PrivateRequested()) | (S.CONFIRM_PENDING, _, PrivateRequested()):  # 6.2.8.3
            return _to(S.CONFIRM_PENDING, D.ACCEPTED)
        case _, _, PrivateRequested():  # rule 6
            return _to(S.INITIATED, D.ACCEPTED)
        case S.CONFIRM_PENDING, _, PrivateAnswered(raising=True, stands=True):  # 6.2.8.3
            return _to(S.INITIATED, D.ACCEPTED)
        case S.CONFIRM_PENDING, _, PrivateAnswered(raising=True):  # 6.2.8.3
            return _to(S.NO_ALERT, None)
        case _, _, PrivateCancelRequested(own=True):  # TS 29.379 11.1.3.6 step 3; rule 16
            return _to(S.CANCEL_PENDING, delivery)
        case _, _, PrivateCancelRequested():  # TS 29.379 11.1.3.6 step 3, with <originated-by>
            return _to(state, D.DOUBTFUL)
        case _, _, PrivateAnswered(raising=False, stands=True) if being_cancelled:  # rule 16
            return _to(S.INITIATED, D.ACCEPTED)
        case _, _, PrivateAnswered(raising=False) if being_cancelled:  # TS 29.379 11.1.3.6 step 3
            return _to(S.NO_ALERT, None)

        # After a restart, no request is under way.
        case _, _, Restarted() if private:  # rule 17
            return _to(S.INITIATED, D.ACCEPTED)
        case S.CANCEL_PENDING, D.DOUBTFUL, Restarted() if by_radio:  # rule 3
            return _to(S.INITIATED, D.DOUBTFUL, E.AWAIT_CONFIRMATION, E.SEND_LATER)
        case S.CANCEL_PENDING, D.DOUBTFUL, Restarted():  # rule 3
            return _to(S.INITIATED, D.DOUBTFUL, E.AWAIT_CONFIRMATION)
        case S.CANCEL_PENDING, D.PENDING, Restarted():  # rule 5
            return _to(S.NO_ALERT, D.PENDING, E.SEND)
        case S.CANCEL_PENDING, _, Restarted():  # rule 5
            return _to(S.NO_ALERT, delivery)
        case _, D.PENDING, Restarted():  # rule 5
            return _to(state, delivery, E.SEND)
        case _, D.DOUBTFUL, Restarted() if by_radio:  # rule 3
            return _to(state, delivery, E.SEND_LATER)

    return _to(state, delivery)


def _stands_in_doubt(state: AlertState, delivery: Delivery | None) -> Transition:
    """A radio's alert stands here, though a cancellation may have cleared it at the controller."""
    match state, delivery:
        case S.CANCEL_PENDING, _:  # Our own cancellation will settle it.
            return _to(state, delivery)
        case _, D.PENDING:  # It may have hit the very MESSAGE that is under way.
            return _to(state, delivery, E.SEND_NEXT_TURN)
        case _, D.ACCEPTED:
            return _to(state, D.DOUBTFUL, E.SEND_LATER)
    return _to(state, delivery, E.SEND_LATER)


def _to(state: AlertState, delivery: Delivery | None, *effects: Effect) -> Transition:
    return Transition(state, delivery, effects)


def _awaits_answer(alert: AlertRecord) -> bool:
    return alert.delivery is D.PENDING and alert.state is not S.CANCEL_PENDING
