"""MPEA: the alert that rides on a private call's request, and outlives the call."""

from attrs import evolve

from iwf.emergency.records import AlertKey, AlertRecord, Delivery
from iwf.emergency.state import EmergencyState
from iwf.model.signals import Signal
from iwf.model.states import AlertState


class AlertChange:
    """An alert being raised or cancelled. Nothing is cleared before the other side agrees, so a failure
    has nothing to restore but the state's number.
    """

    def __init__(self, emergency_state: EmergencyState, request: Signal, other: str) -> None:
        self.request = request
        self.raising = bool(request.alert)
        self._emergency_state = emergency_state
        self._key = private_alert_key(request, other)
        earlier = emergency_state.alerts.get(self._key)
        if self.raising:
            standing = earlier and earlier.state is not AlertState.CONFIRM_PENDING
            state = AlertState.INITIATED if standing else AlertState.CONFIRM_PENDING
            emergency_state.raise_alert(request, state, Delivery.ACCEPTED, to=other)
        elif earlier and request.originator == request.sender:
            emergency_state.update(evolve(earlier, state=AlertState.CANCEL_PENDING))
        elif earlier:
            # MPEA 4 is for one's own alert. The mark tells this one from an alert that is raised anew.
            emergency_state.update(evolve(earlier, delivery=Delivery.DOUBTFUL))

    @classmethod
    def begin(cls, emergency_state: EmergencyState, request: Signal, other: str) -> "AlertChange | None":
        """`alert` false beside `emergency` true only says that no alert comes with the upgrade."""
        if request.emergency is not None and request.alert == request.emergency:
            return cls(emergency_state, request, other)
        return None

    def settle(self, *, stands: bool) -> None:
        alert = self._emergency_state.alerts.get(self._key)
        if not alert and self.raising and stands:
            # The late failure of an earlier call's request has taken it away.
            self._emergency_state.raise_alert(
                self.request, AlertState.INITIATED, Delivery.ACCEPTED, to=self._key.to
            )
        if not alert or not self._is_pending(alert):
            return
        if stands:
            self._emergency_state.update(_standing(alert))
        else:
            self._emergency_state.clear_alert(self._key, None if self.raising else self.request.actor)

    def _is_pending(self, alert: AlertRecord) -> bool:
        if self.raising:
            return alert.state is AlertState.CONFIRM_PENDING
        return alert.state is AlertState.CANCEL_PENDING or alert.delivery is Delivery.DOUBTFUL


def private_alert_key(request: Signal, other: str) -> AlertKey:
    """The alert that a request of one party to `other` is about: the sender's, or the other's."""
    if request.alert is False and request.originated_by == other:
        return AlertKey(other, None, request.sender)
    return AlertKey(request.sender, None, other)


def let_pending_alerts_stand(emergency_state: EmergencyState) -> None:
    """After a restart, the calls that would have settled them are gone."""
    for alert in [alert for alert in emergency_state.alerts.values() if alert.to]:
        emergency_state.update(_standing(alert))


def _standing(alert: AlertRecord) -> AlertRecord:
    return evolve(alert, state=AlertState.INITIATED, delivery=Delivery.ACCEPTED)
