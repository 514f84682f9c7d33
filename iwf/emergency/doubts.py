"""A radio's alert that stands here, though a cancellation may have cleared it elsewhere."""

from collections.abc import Callable

from iwf.base.timing import Scheduler, Timer
from iwf.emergency.records import AlertKey, Delivery
from iwf.emergency.state import EmergencyState
from iwf.model.states import AlertState


class Doubts:
    """Sends such an alert again, after `patience` seconds in which a confirmation may still settle it."""

    def __init__(
        self,
        emergency_state: EmergencyState,
        scheduler: Scheduler,
        patience: float,
        originate: Callable[[AlertKey], None],
    ) -> None:
        self._emergency_state = emergency_state
        self._scheduler = scheduler
        self._patience = patience
        self._originate = originate
        self._timers: dict[AlertKey, Timer] = {}

    def arise(self, key: AlertKey) -> None:
        alert = self._emergency_state.alerts.get(key)
        if not alert or not alert.radios or alert.state is AlertState.CANCEL_PENDING:
            return
        if alert.delivery is Delivery.PENDING:
            # The cancellation may have hit the very alert that is on its way.
            self._scheduler.soon(lambda: self._originate(key))
        else:
            self._wait(key)

    def _wait(self, key: AlertKey) -> None:
        if key not in self._timers:
            self._timers[key] = self._scheduler.timer(lambda: self._resolve(key))
        self._timers[key].start(self._patience)

    def _resolve(self, key: AlertKey) -> None:
        del self._timers[key]
        alert = self._emergency_state.alerts.get(key)
        if alert and alert.state is AlertState.CANCEL_PENDING:
            self._wait(key)
        elif alert and alert.delivery is Delivery.DOUBTFUL:
            self._originate(key)
