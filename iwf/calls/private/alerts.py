"""MPEA: the alert that rides on a private call's request, and outlives the call."""

from iwf.emergency.alert import Notified, PrivateAnswered, PrivateCancelRequested, PrivateRequested
from iwf.emergency.records import AlertKey
from iwf.emergency.state import EmergencyState
from iwf.model.signals import Signal


class AlertChange:
    """An alert being raised or cancelled. Nothing is cleared before the other side agrees, so a failure
    has nothing to restore but the state's number.
    """

    def __init__(self, emergency_state: EmergencyState, request: Signal, other: str) -> None:
        self.request = request
        self.raising = bool(request.alert)
        self._emergency_state = emergency_state
        self._key = private_alert_key(request, other)
        own = request.originator == request.sender
        emergency_state.handle(
            self._key, PrivateRequested(request) if self.raising else PrivateCancelRequested(own=own)
        )

    @classmethod
    def begin(cls, emergency_state: EmergencyState, request: Signal, other: str) -> "AlertChange | None":
        """`alert` false beside `emergency` true only says that no alert comes with the upgrade."""
        if request.emergency is not None and request.alert == request.emergency:
            return cls(emergency_state, request, other)
        return None

    def settle(self, *, stands: bool) -> None:
        if self.raising and stands and self._key not in self._emergency_state.alerts:
            # The late failure of an earlier call's request has taken it away.
            self._emergency_state.handle(self._key, Notified(self.request))
        actor = None if self.raising else self.request.actor
        self._emergency_state.handle(self._key, PrivateAnswered(raising=self.raising, stands=stands), actor)


def private_alert_key(request: Signal, other: str) -> AlertKey:
    """The alert that a request of one party to `other` is about: the sender's, or the other's."""
    if request.alert is False and request.originated_by == other:
        return AlertKey(other, None, request.sender)
    return AlertKey(request.sender, None, other)
