"""The observers of SIP, floor control, the radios and the history, which feed traces and metrics."""

from collections.abc import Callable
from functools import partial
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics, generate_latest
from twisted.internet.task import deferLater
from twisted.logger import Logger

from iwf.adapter import Capability
from iwf.base.timing import Scheduler
from iwf.base.waiters import Semaphore
from iwf.component import Component
from iwf.config.schema import TraceConfig
from iwf.lmr.link import Observer, RadioTraffic
from iwf.mcx.settings import SETTINGS_EVENT
from iwf.model.floor import FloorMessage
from iwf.monitor.episode import Subject
from iwf.monitor.hep import HepSender
from iwf.monitor.kept_trace import KeptTrace
from iwf.monitor.ladder import Ladder
from iwf.monitor.metrics import Counts, MetricsCollector
from iwf.monitor.timings import AlertDelivery, FloorAccess, ReactorLag
from iwf.monitor.trace import Trace
from iwf.monitor.view import NodeView
from iwf.monitor.wire import shown_of, wire_of
from iwf.peers.observers import LegName, LegObservers
from iwf.sip import Endpoint, Malformed, Request, Response
from iwf.sip.transports import Path
from iwf.store import Note, Store

MAX_KNOWN_HOSTS = 1000


class Monitor(Component):
    _log = Logger()

    def __init__(
        self,
        config: TraceConfig,
        view: NodeView,
        endpoint: Endpoint,
        legs: LegObservers,
        radios: list[Observer],
        store: Store,
        reactor: Any,
        scheduler: Scheduler,
    ) -> None:
        self._endpoint = endpoint
        self._radios = radios
        self._view = view
        self._store = store
        self._reactor = reactor
        self._legs = legs
        self._trace = Trace(scheduler.date, int(config.memory * 2**20))
        self._kept = KeptTrace(self._trace, view, store, scheduler)
        self._hep = (
            HepSender(config, reactor, scheduler, self._endpoint.locator.known) if config.hep else None
        )
        self._counts = Counts()
        self._known_hosts: set[str] = set()
        self._attached: list[tuple[list[Any], Callable[..., None]]] = []
        self._has_failed = False
        # One at a time, so that many consoles together take no more of each reactor turn than one does.
        self._drawing = Semaphore()

        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._delivery = AlertDelivery(registry, view.emergency_state, scheduler.now)
        self._access = FloorAccess(registry, scheduler.now)
        self._lag = ReactorLag(registry, scheduler)
        self._readings = MetricsCollector(
            view,
            store,
            self._counts,
            self._trace,
            self._hep,
            scheduler.date,
            endpoint,
        )
        registry.register(self._readings)

    async def start(self) -> None:
        self._attach(self._endpoint.transports.observers, self._sip)
        self._attach(self._legs.legs, self._trace.leg)
        self._attach(self._legs.floor, self._floor)
        self._attach(self._radios, self._radio)
        self._attach(self._store.observers, self._note)
        self._kept.start()

    async def stop(self) -> None:
        self._readings.serving = False
        while self._attached:
            observers, observer = self._attached.pop()
            observers.remove(observer)
        self._guarded(self._kept.stop)
        self._lag.stop()
        if self._hep:
            await self._hep.stop()

    def metrics(self, serving: bool = True) -> bytes:
        """In Prometheus's text format. Only the service knows whether it is `serving` or still starting."""
        self._readings.serving = serving and bool(self._attached)
        if self._attached:
            self._lag.watch()
        return generate_latest(self._registry)

    async def ladder(self, subject: Subject) -> dict[str, Any]:
        waits = not self._drawing.tokens
        async with self._drawing:
            if waits:
                await deferLater(self._reactor, 0)
            return await Ladder(
                subject, self._trace, self._view, self._store, self._reactor, run=self._kept.run
            ).draw()

    def _attach(self, observers: list[Any], observer: Callable[..., None]) -> None:
        guarded = partial(self._guarded, observer)
        observers.append(guarded)
        self._attached.append((observers, guarded))

    def _guarded(self, observer: Callable[..., None], *seen: object) -> None:
        """Observers run in the middle of procedures, which no fault of theirs may break off."""
        try:
            observer(*seen)
        except Exception:
            if not self._has_failed:
                self._has_failed = True
                self._log.failure("Monitoring has failed, so traces and metrics may have gaps")

    def _sip(self, message: Request | Response, path: Path, sent: bool) -> None:
        try:
            method = message.method if isinstance(message, Request) else message.cseq.method
        except Malformed:
            method = "other"  # We are refusing a request for its CSeq.
        self._counts.message(message, method, sent)
        # Neither probes, a fleet's registrations nor strangers may push an emergency out of the trace.
        if not self._is_upkeep(message, method) and self._is_peer(path.remote.host):
            shown, remark = shown_of(message)
            self._trace.sip(wire_of(shown, sent and shown is message), sent, path.remote, remark)
        if self._hep:
            self._hep.sip(wire_of(message, sent), message.headers.get("Call-ID") or "", path, sent)
        if not sent and self._delivery.awaits_mcptt and isinstance(message, Response):
            self._accepted(message.clear or message)

    def _is_upkeep(self, message: Request | Response, method: str) -> bool:
        if method != "PUBLISH":
            return method in ("OPTIONS", "REGISTER")
        if isinstance(message, Response) and message.size and (sent := self._endpoint.clients.find(message)):
            message = sent.request
        return message.headers.get("Event") == SETTINGS_EVENT

    def _accepted(self, response: Response) -> None:
        if response.believed.ok and (transaction := self._endpoint.clients.find(response)):
            self._delivery.accepted(transaction.request)

    def _is_peer(self, host: str) -> bool:
        if host in self._known_hosts:
            return True
        is_peer = any(peer.may_send_to(host) for peer in self._view.peers.values())
        if is_peer and len(self._known_hosts) < MAX_KNOWN_HOSTS:
            self._known_hosts.add(host)
        return is_peer

    def _floor(self, leg: LegName, message: FloorMessage, sent: bool) -> None:
        self._trace.floor(leg, message, sent)
        self._access.floor(leg, message, sent)

    def _radio(self, traffic: RadioTraffic) -> None:
        self._trace.radio(traffic)
        link = self._view.links.get(traffic.adapter)
        if link and link.can(Capability.ALERTS):
            self._delivery.radio(traffic)
        self._access.radio(traffic)

    def _note(self, note: Note) -> None:
        self._trace.note(note)
        self._kept.note(note)
        self._counts.note(note)
        self._delivery.note(note)
        if self._hep:
            self._hep.note(note)
