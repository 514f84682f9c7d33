"""MEA for an alert that a radio raises or cancels within a group call's request (TS 24.379 6.2.8.1)."""

from collections.abc import Callable

from attrs import evolve

from iwf.emergency.records import AlertKey, Delivery
from iwf.emergency.state import EmergencyState
from iwf.model.signals import Cause, ReplyWaiters, Signal
from iwf.model.states import AlertState


class RidingAlert:
    """Whatever the call leaves in doubt goes to `originate`, which sends the alert by itself."""

    def __init__(
        self,
        request: Signal,
        emergency_state: EmergencyState,
        originate: Callable[[AlertKey], None],
        in_hand: Callable[[], bool],
    ) -> None:
        self.landed = ReplyWaiters()
        """Get the outcome of the call's request."""
        self._request = request
        self._key = AlertKey(request.originator, request.group)
        self._emergency_state = emergency_state
        self._originate = originate
        self._in_hand = in_hand
        earlier = emergency_state.alerts.get(self._key)
        self._was_standing = earlier is not None and earlier.state is AlertState.INITIATED
        if request.alert:
            state = AlertState.INITIATED if self._was_standing else AlertState.CONFIRM_PENDING
            emergency_state.raise_alert(evolve(request, emergency=None), state, Delivery.PENDING)
        elif earlier and self._was_standing and request.originated_by is None:
            emergency_state.update(
                evolve(earlier, state=AlertState.CANCEL_PENDING, delivery=Delivery.DOUBTFUL)
            )
        else:
            emergency_state.doubt(self._key)

    def settle(self, granted: bool | None) -> None:
        """`granted` is None if the call failed, or never said."""
        if self._request.alert:
            self._settle_alert(granted)
        else:
            self._settle_cancellation(granted)

    def _settle_alert(self, granted: bool | None) -> None:
        alert = self._emergency_state.alerts.get(self._key)
        if not alert or alert.state is AlertState.CANCEL_PENDING or alert.delivery is not Delivery.PENDING:
            return
        if self._in_hand():
            return
        if granted:
            self._emergency_state.update(
                evolve(alert, state=AlertState.INITIATED, delivery=Delivery.ACCEPTED)
            )
        elif granted is None:
            self._originate(self._key)
        else:
            state = AlertState.INITIATED if self._was_standing else AlertState.NO_ALERT
            self._emergency_state.update(
                evolve(alert, state=state, delivery=Delivery.REFUSED, reason=Cause.REMOTE.value)
            )

    def _settle_cancellation(self, granted: bool | None) -> None:
        if not (alert := self._emergency_state.alerts.get(self._key)):
            return
        if alert.radios and alert.delivery in (Delivery.PENDING, Delivery.ACCEPTED):
            # It was raised anew meanwhile, and the cancellation may have reached the controller second.
            if granted is not False:
                self._originate(self._key)
        elif granted:
            self._emergency_state.clear_alert(self._key, self._request.sender)
        else:
            if alert.state is AlertState.CANCEL_PENDING:
                self._emergency_state.update(evolve(alert, state=AlertState.INITIATED))
            if granted is None:
                self._emergency_state.spare(self._key)
