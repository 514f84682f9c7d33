"""Sending on the position of a radio in alert, at a bounded rate (rule 22 of docs/conformance.md)."""

from attrs import define

from iwf.base.timing import Scheduler, Timer
from iwf.emergency.alert import AlertEvent, PositionDue, Requested, Sent, Transition
from iwf.emergency.records import Delivery
from iwf.emergency.state import EmergencyState
from iwf.model.identity import Radio
from iwf.model.signals import AlertKey, Position
from iwf.model.states import AlertState


@define
class _LastSent:
    """What an alert's latest request said, and when."""

    radio: Radio | None
    position: Position | None
    at: float
    timer: Timer


class PositionUpdates:
    """Gives `PositionDue` to each settled alert whose radio or position is not the one last sent."""

    def __init__(self, emergency_state: EmergencyState, scheduler: Scheduler, interval: float) -> None:
        self._emergency_state = emergency_state
        self._scheduler = scheduler
        self._interval = interval
        self._sent: dict[AlertKey, _LastSent] = {}

    def follow(self, key: AlertKey, event: AlertEvent, step: Transition) -> None:
        """After each transition of an alert."""
        alert, sent, now = self._emergency_state.alerts.get(key), self._sent.get(key), self._scheduler.now()
        if not alert or not alert.radios or alert.to:
            if sent:
                self._sent.pop(key).timer.close()
            return
        where = alert.signal.radio, alert.signal.position
        if not sent:
            # A restart forgets a position that was waiting for its turn, until the radio's next.
            timer = self._scheduler.timer(lambda: self._emergency_state.handle(key, PositionDue()))
            sent = self._sent[key] = _LastSent(*where, now, timer)
        if isinstance(event, Requested | Sent | PositionDue):
            sent.radio, sent.position, sent.at = *where, now
        is_settled = step.state is AlertState.INITIATED and step.delivery in (
            Delivery.ACCEPTED,
            Delivery.DOUBTFUL,
        )
        if where == (sent.radio, sent.position) or not is_settled:
            sent.timer.stop()
        else:
            # A first position, or another radio's, does not wait.
            is_news = sent.position is None or sent.radio != alert.signal.radio
            sent.timer.start(0 if is_news else sent.at + self._interval - now)
