"""The event stream, and which lists it says have changed. While nobody listens, nothing here runs."""

from collections.abc import Callable

from twisted.internet.interfaces import IPushProducer
from twisted.logger import Logger
from twisted.web.http import Request
from zope.interface import implementer

from iwf.admin.backend import ActiveBackend, Backend
from iwf.admin.exchange import ApiError, encode, iso_time
from iwf.admin.readings import LISTS, health_row, node_rows, note_row
from iwf.base.timing import Scheduler
from iwf.config.schema import LimitsConfig
from iwf.store import Note, Store

EVERY_LIST = (*LISTS, "service")

_ALERTS = ("alerts", "undelivered")
_CALLS = ("groups", "calls")
_DELIVERY = (*_ALERTS, "emergencies")
# By the first word of an event's name.
_TOUCHED = {
    "alert": (*_ALERTS, "groups"),
    "notification": _ALERTS,
    "alarm": ("undelivered",),
    "help": _DELIVERY,
    "blocked": ("blocked", "undelivered"),
    "radio": ("blocked",),
    "patch": ("patches", "groups"),
    "regroup": ("patches", "groups"),
    "shortage": ("undelivered",),
    "link": ("peers", "adapters"),
    "message": ("adapters",),
    "page": ("receivers",),
    "emergency": (*_CALLS, "emergencies"),
    "imminent": (*_CALLS, "emergencies"),
    "call": (*_CALLS, "emergencies"),
    "talk": _CALLS,
    "talker": _CALLS,
    "fallback": ("groups",),
    "affiliated": ("groups",),
    "deaffiliated": ("groups",),
    "affiliation": ("groups",),
    "recipients": (),
    "button": (),
    "position": (),
    "floor": (),
    "burst": (),
    "confirmation": (),
}
RECORDS_A_POLL = 5000
"""With more alerts than this, only every second look is at them, and so on."""


def touched_by(event: str) -> tuple[str, ...]:
    """An event that is not known here may have changed anything."""
    return _TOUCHED.get(event.partition("-")[0], EVERY_LIST)


class ChangePoller:
    """Polls for changes that leave no history: links, delivery, and the progress of calls."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._polls = 0
        self._seen = self._snapshot()

    def changed(self) -> set[str]:
        self._polls += 1
        now = self._snapshot()
        changed = {name for lists, state in now.items() if state != self._seen.get(lists) for name in lists}
        self._seen |= now
        return changed

    def _snapshot(self) -> dict[tuple[str, ...], object]:
        backend, active = self._backend, self._backend.active
        states: dict[tuple[str, ...], object] = {
            EVERY_LIST: (active and active.status, backend.last_reload),
            ("service",): (health_row(backend), backend.role, node_rows(backend)),
        }
        return states | self._snapshot_of(active) if active else states

    def _snapshot_of(self, active: ActiveBackend) -> dict[tuple[str, ...], object]:
        status, emergency_state, outbox = (
            active.status,
            active.status.view.emergency_state,
            active.status.view.outbox,
        )
        states: dict[tuple[str, ...], object] = {
            ("peers",): status.peers(),
            ("adapters",): status.adapters(),
            ("receivers",): status.listing("receivers").rows(),
            ("undelivered",): [(each.group, each.count) for each in status.view.shortages.current()],
            _DELIVERY: emergency_state.deliveries.changes,
            _CALLS: list(map(status.call_progress, status.live_calls())),
        }
        if self._polls % (1 + len(emergency_state.alerts) // RECORDS_A_POLL) == 0:
            # The records are frozen, so one that has not changed compares by identity alone.
            states[_ALERTS] = (list(emergency_state.alerts.values()), outbox.changes)
        return states


MAX_STREAMS = 32
MAX_NOTES = 2000
"""Lines of history between two writes."""
COALESCE = 0.2
POLL_INTERVAL = 1.0
POLLS_A_PING = 3

_log = Logger()


def _event(name: str, data: object) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name.encode(), encode(data))


@implementer(IPushProducer)
class _Stream:
    """One reader's stream. It gets every event or is disconnected, so it never misses one unawares."""

    def __init__(
        self, request: Request, allowed: Callable[[], bool], scheduler: Scheduler, limits: LimitsConfig
    ) -> None:
        self._request = request
        self._limits = limits
        self._allowed = allowed
        self._backlog = bytearray()
        self._stalled = scheduler.timer(self._too_slow)
        self._open = True
        request.registerProducer(self, True)  # type: ignore[no-untyped-call]

    def send(self, events: bytes) -> None:
        if not self._open:
            return
        if not self._allowed():
            self.drop()
        elif not self._stalled.running:
            self._request.write(events)  # type: ignore[no-untyped-call]
        elif len(self._backlog) + len(events) > self._limits.event_backlog:
            self._too_slow()
        else:
            self._backlog += events

    def drop(self) -> None:
        if self._open:
            self.stopProducing()
            self._request.transport.abortConnection()  # type: ignore[union-attr]

    def pauseProducing(self) -> None:
        if self._open and not self._stalled.running:
            self._stalled.start(self._limits.event_stall)

    def resumeProducing(self) -> None:
        self._stalled.stop()
        backlog, self._backlog = bytes(self._backlog), bytearray()
        self.send(backlog)

    def stopProducing(self) -> None:
        self._open = False
        self._stalled.stop()

    def _too_slow(self) -> None:
        client = getattr(self._request.client, "host", None)
        _log.warn("Dropped {client} from the event stream: it reads too slowly", client=client)
        self.drop()


class EventStreams:
    def __init__(self, backend: Backend, scheduler: Scheduler) -> None:
        self._backend = backend
        self._scheduler = scheduler
        self._streams: list[_Stream] = []
        self._store: Store | None = None
        self._poller: ChangePoller | None = None
        self._polls = 0
        self._changed: set[str] = set()
        self._notes: list[Note] = []
        self._writing = scheduler.timer(self._write)
        self._polling = scheduler.timer(self._poll)

    def check_room(self) -> None:
        if len(self._streams) >= MAX_STREAMS:
            raise ApiError(503, f"{MAX_STREAMS} event streams are open already", {"Retry-After": "10"})

    def open(self, request: Request, allowed: Callable[[], bool]) -> None:
        """`allowed` is asked before each write, since a reload may revoke the token."""
        if not self._streams:
            self._poller = ChangePoller(self._backend)
            self._observe_current_store()
            self._polling.start(POLL_INTERVAL)
        stream = _Stream(request, allowed, self._scheduler, self._backend.config.limits)
        self._streams.append(stream)
        request.notifyFinish().addBoth(lambda _: self._closed(stream))
        stream.send(_event("changed", {"lists": EVERY_LIST}))

    def _closed(self, stream: _Stream) -> None:
        stream.stopProducing()
        self._streams.remove(stream)
        if not self._streams:
            self._observe(None)
            self._writing.stop()
            self._polling.stop()
            self._poller, self._changed, self._notes = None, set(), []

    def _observe_current_store(self) -> None:
        self._observe(self._backend.active.store if self._backend.active else None)

    def _observe(self, store: Store | None) -> None:
        if store is not self._store:
            if self._store:
                self._store.observers.remove(self._noted)
            if store:
                store.observers.append(self._noted)
            self._store = store

    def _noted(self, note: Note) -> None:
        """Runs in the middle of a procedure, which must not wait for us."""
        if len(self._notes) <= MAX_NOTES:
            self._notes.append(note)
        self._write_soon()

    def _write_soon(self) -> None:
        if not self._writing.running:
            self._writing.start(COALESCE)

    def _poll(self) -> None:
        assert self._poller is not None
        self._polling.start(POLL_INTERVAL)
        self._polls += 1
        self._observe_current_store()
        self._changed |= self._poller.changed()
        if self._changed:
            self._write_soon()
        is_ping_due = self._polls % POLLS_A_PING == 0
        # Even with nothing to say, each stream checks its token.
        self._send(_event("ping", {"now": iso_time(self._scheduler.date())}) if is_ping_due else b"")

    def _write(self) -> None:
        notes, changed = self._notes, self._changed
        self._notes, self._changed = [], set()
        if len(notes) > MAX_NOTES:
            for stream in list(self._streams):
                stream.drop()
            return
        changed.update(*(touched_by(note.event) for note in notes))
        lists = [name for name in EVERY_LIST if name in changed]
        events = [_event("changed", {"lists": lists})] if lists else []
        self._send(b"".join(events + [_event("history", note_row(note)) for note in notes]))

    def _send(self, events: bytes) -> None:
        for stream in list(self._streams):
            stream.send(events)
