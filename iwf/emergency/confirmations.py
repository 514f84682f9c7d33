"""Matching a controller's confirming MESSAGEs to the requests that they answer."""

from iwf.base.recent import Recent
from iwf.base.timing import Scheduler
from iwf.emergency.cancellation import Cancellation
from iwf.emergency.records import AlertKey
from iwf.emergency.state import MAX_ALERTS
from iwf.model.identity import Group, McService
from iwf.model.signals import Confirmation, Signal

MAX_WAITING_PER_CLIENT = 16

_Line = tuple[str | None, McService, str | None]


class Confirmations:
    """A confirmation names the client but no request, and often no group. So a client's requests to one
    controller form a line, and the oldest that fits gets the confirmation, those with a 2xx first.
    """

    def __init__(self, scheduler: Scheduler, patience: float) -> None:
        self._lines: dict[_Line, list[Cancellation]] = {}
        self._unconfirmed_alerts = Recent[_Line, bool](scheduler.now, patience, MAX_ALERTS)

    def waiting(self, group: Group, request: Signal) -> list[Cancellation]:
        return [each for each in self._lines.get(_line(group, request), ()) if each.waiting]

    def expect(self, cancellation: Cancellation) -> None:
        """Only the latest request may be confirmed late. One that is on its way can still hit a new alert."""
        name = _line(cancellation.group, cancellation.request)
        line = self._lines.get(name, [])
        for earlier in line:
            if not earlier.waiting:
                earlier.close()
        self._lines[name] = [*(each for each in line if each.open or each.on_its_way), cancellation]

    def expect_for_alert(self, group: Group, alert: Signal) -> None:
        self._unconfirmed_alerts.put(_line(group, alert), True)

    def supersede(self, key: AlertKey) -> None:
        for cancellation in self._of(key):
            cancellation.supersede()
        self._lines = {
            name: unfinished
            for name, line in self._lines.items()
            if (unfinished := [each for each in line if each.open or each.on_its_way])
        }

    def note_sent_again(self, key: AlertKey) -> None:
        for cancellation in self._of(key):
            cancellation.undone = True

    def received(self, peer: str, receipt: Confirmation) -> bool:
        """Whether a cancellation accounts for it."""
        name = (peer, receipt.service, receipt.client_id)
        line = [each for each in self._lines.get(name, ()) if each.open]
        line.sort(key=lambda each: not each.accepted)
        fitting = next((each for each in line if receipt.group in (None, each.group.id)), None)
        may_be_the_alerts = receipt.alert and receipt.emergency is None and self._unconfirmed_alerts.pop(name)
        if fitting is None or receipt.alert is None:
            return False
        if may_be_the_alerts:
            fitting.maybe_refused()
        else:
            fitting.confirm(receipt)
        return True

    def _of(self, key: AlertKey) -> list[Cancellation]:
        return [each for line in self._lines.values() for each in line if each.key == key]


def _line(group: Group, request: Signal) -> _Line:
    return group.peer, request.service, request.client_id
