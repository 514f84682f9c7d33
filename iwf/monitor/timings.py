"""The histograms: how long alerts, the floor and the reactor keep people waiting."""

import re
from collections.abc import Callable, Hashable
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter, Histogram

from iwf.adapter import Alert, Call, Emergency, Release, Revoke, Talk
from iwf.base.caches import Recent
from iwf.base.timing import Scheduler
from iwf.lmr.link import RadioTraffic
from iwf.model.floor import FloorDeny, FloorGranted, FloorMessage, FloorRelease, FloorRequest
from iwf.model.signals import AlertKey
from iwf.monitor.view import EmergencyView
from iwf.peers.observers import LegName
from iwf.sip import Request
from iwf.store import Note

SIDES = RADIO, MCPTT = "radio", "mcptt"
"""`mcptt` stands for MCVideo too."""

LONGEST_FLOOR_WAIT = 300.0
LONGEST_BURST = 60.0
LAG_INTERVAL = 0.1
LAG_WATCHED_FOR = 600.0

# TS 22.179 allows 300 ms for access to the floor.
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 5, 10, 30, 60)
# Only in what we have written ourselves.
_PARAMETER = re.compile(
    r"<(?:mc[a-z]+-)?(session-type|request-uri|calling-user-id|calling-group-id|alert-ind(?:-rcvd)?)"
    r'(?: type="Normal"><\w+)?>([^<]*)'
)


class _Raised(NamedTuple):
    at: float
    adapter: str | None


class AlertDelivery:
    """Times each alert, from its being recorded until the first recipient on each side has it."""

    def __init__(
        self, registry: CollectorRegistry, emergency_state: EmergencyView, now: Callable[[], float]
    ) -> None:
        self._seconds = Histogram(
            "iwf_alert_delivery_seconds",
            "From the arrival of an alert until the first recipient on one side has it.",
            ["origin", "destination"],
            buckets=_BUCKETS,
            registry=registry,
        )
        for origin in SIDES:
            for destination in SIDES:
                self._seconds.labels(origin, destination)
        self._now = now
        # These follow the alerts on record, which are bounded.
        self._standing = set(emergency_state.alerts)
        self._awaited: dict[str, dict[str, dict[str | None, _Raised]]] = {side: {} for side in SIDES}
        """By destination, user and group."""

    @property
    def awaits_mcptt(self) -> bool:
        return bool(self._awaited[MCPTT])

    def note(self, note: Note) -> None:
        if not note.user or note.event not in ("alert-raised", "alert-cleared"):
            return
        key = AlertKey(note.user, note.group, note.detail.get("to"))
        if note.event == "alert-cleared":
            self._standing.discard(key)
            for side in SIDES:
                self._forget(side, key.user, key.group)
        elif key not in self._standing:
            self._standing.add(key)
            for awaited in self._awaited.values():
                awaited.setdefault(key.user, {})[key.group] = _Raised(self._now(), note.detail.get("adapter"))

    def accepted(self, request: Request) -> None:
        """A peer has answered our request with 2xx."""
        if b"<alert-ind" not in request.body:
            return
        said = dict(_PARAMETER.findall(request.body.decode(errors="replace").replace("&amp;", "&")))
        if said.get("alert-ind") == "true" and "alert-ind-rcvd" not in said:
            user = said.get("calling-user-id") or request.from_.uri.text
            group = said.get("calling-group-id") or said.get("request-uri")
            self._delivered(MCPTT, user, None if said.get("session-type") == "private" else group)

    def radio(self, traffic: RadioTraffic) -> None:
        event = traffic.event
        if traffic.inbound or event.user not in self._awaited[RADIO]:
            return
        alerts = isinstance(event, Alert) or (isinstance(event, Call | Emergency) and event.alert)
        # Neither a radio that has affiliated late, nor the sender's own talkgroup, has been kept waiting.
        late = event.talkgroup is not None and event.to is not None
        raised = self._awaited[RADIO][event.user].get(event.group)
        if alerts and not late and raised and raised.adapter != traffic.adapter:
            self._delivered(RADIO, event.user, event.group)

    def _delivered(self, side: str, user: str, group: str | None) -> None:
        if raised := self._forget(side, user, group):
            origin = RADIO if raised.adapter else MCPTT
            self._seconds.labels(origin, side).observe(max(self._now() - raised.at, 0))

    def _forget(self, side: str, user: str, group: str | None) -> _Raised | None:
        groups = self._awaited[side].get(user, {})
        raised = groups.pop(group, None)
        if not groups:
            self._awaited[side].pop(user, None)
        return raised


class FloorAccess:
    """Times each key-up or Floor Request, until the grant."""

    def __init__(self, registry: CollectorRegistry, now: Callable[[], float]) -> None:
        seconds = Histogram(
            "iwf_floor_access_seconds",
            "From a request to talk until its grant, with any call set-up and queueing.",
            ["origin"],
            buckets=_BUCKETS,
            registry=registry,
        )
        refusals = Counter(
            "iwf_floor_refusals", "Requests to talk that were not granted.", ["origin"], registry=registry
        )
        self._seconds = {side: seconds.labels(side) for side in SIDES}
        self._refusals = {side: refusals.labels(side) for side in SIDES}
        self._now = now
        self._asked: Recent[Hashable, float] = Recent(now, LONGEST_FLOOR_WAIT)
        self._talking: Recent[Hashable, bool] = Recent(now, LONGEST_BURST)

    def radio(self, traffic: RadioTraffic) -> None:
        event, key = traffic.event, (traffic.adapter, traffic.event.unit)
        if isinstance(event, Release if traffic.inbound else Revoke):
            self._talking.pop(key)
        elif not traffic.inbound or not isinstance(event, Talk):
            return
        elif traffic.result:
            self._answer(RADIO, key, traffic.result.ok)
            if not traffic.result.ok:
                self._talking.pop(key)
        elif not self._talking.get(key):
            # A radio that is keyed already says `Talk` again to tell more about its burst.
            self._talking.put(key, True)
            self._ask(key)

    def floor(self, leg: LegName, message: FloorMessage, sent: bool) -> None:
        if sent:
            if isinstance(message, FloorGranted | FloorDeny):
                self._answer(MCPTT, leg.call_id, isinstance(message, FloorGranted))
        elif isinstance(message, FloorRequest):
            self._ask(leg.call_id)
        elif isinstance(message, FloorRelease):
            self._asked.pop(leg.call_id)

    def _ask(self, key: Hashable) -> None:
        if self._asked.get(key) is None:
            self._asked.put(key, self._now())

    def _answer(self, side: str, key: Hashable, granted: bool) -> None:
        if (asked := self._asked.pop(key)) is None:
            return
        if granted:
            self._seconds[side].observe(max(self._now() - asked, 0))
        else:
            self._refusals[side].inc()


class ReactorLag:
    """How late a timer fires. It runs only while somebody reads the metrics, so an idle service sleeps."""

    def __init__(self, registry: CollectorRegistry, scheduler: Scheduler) -> None:
        self._seconds = Histogram(
            "iwf_reactor_lag_seconds",
            "How late the event loop ran a timer.",
            buckets=_BUCKETS,
            registry=registry,
        )
        self._now = scheduler.now
        self._timer = scheduler.timer(self._fired)
        self._due = self._watched_until = 0.0

    def watch(self) -> None:
        self._watched_until = self._now() + LAG_WATCHED_FOR
        if not self._timer.running:
            self._start()

    def stop(self) -> None:
        self._timer.stop()

    def _start(self) -> None:
        self._due = self._now() + LAG_INTERVAL
        self._timer.start(LAG_INTERVAL)

    def _fired(self) -> None:
        self._seconds.observe(max(self._now() - self._due, 0))
        if self._now() < self._watched_until:
            self._start()
