"""Which lists have changed, found out without building them."""

from iwf.admin.backend import ActiveBackend, Backend
from iwf.admin.readings import LISTS, health_row, node_rows

EVERY_LIST = (*LISTS, "service")

_ALERTS = ("alerts", "undelivered")
_CALLS = ("groups", "calls")
# By the first word of an event's name.
_TOUCHED = {
    "alert": (*_ALERTS, "groups"),
    "notification": _ALERTS,
    "alarm": ("undelivered",),
    "emergency": _CALLS,
    "imminent": _CALLS,
    "call": _CALLS,
    "talk": _CALLS,
    "talker": _CALLS,
    "affiliated": ("groups",),
    "deaffiliated": ("groups",),
    "affiliation": ("groups",),
    "floor": (),
    "burst": (),
    "confirmation": (),
}
RECORDS_A_LOOK = 5000
"""With more alerts and notifications than this, only every second look is at them, and so on."""


def touched_by(event: str) -> tuple[str, ...]:
    """An event that is not known here may have changed anything."""
    return _TOUCHED.get(event.partition("-")[0], EVERY_LIST)


class ChangePoller:
    """For what changes without a line of history: links, delivery, and the progress of calls."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._looks = 0
        self._seen = self._glance()

    def changed(self) -> set[str]:
        self._looks += 1
        now = self._glance()
        changed = {name for lists, state in now.items() if state != self._seen.get(lists) for name in lists}
        self._seen |= now
        return changed

    def _glance(self) -> dict[tuple[str, ...], object]:
        backend, desk = self._backend, self._backend.desk
        states: dict[tuple[str, ...], object] = {
            EVERY_LIST: (desk and desk.status, backend.last_reload),
            ("service",): (health_row(backend), backend.role, node_rows(backend)),
        }
        return states | self._glance_at(desk) if desk else states

    def _glance_at(self, desk: ActiveBackend) -> dict[tuple[str, ...], object]:
        status, emergency_state, outbox = (
            desk.status,
            desk.status.view.emergency_state,
            desk.status.view.outbox,
        )
        states: dict[tuple[str, ...], object] = {
            ("peers",): status.peers(),
            ("adapters",): status.adapters(),
            _CALLS: list(map(status.call_progress, status.live_calls())),
        }
        if self._looks % (1 + (len(emergency_state.alerts) + len(outbox)) // RECORDS_A_LOOK) == 0:
            # The records are frozen, so one that has not changed compares by identity alone.
            states[_ALERTS] = (list(emergency_state.alerts.values()), list(outbox.owed), outbox.overdue())
        return states
