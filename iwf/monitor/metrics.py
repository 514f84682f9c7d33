"""The gauges and counters. Most are read when Prometheus asks."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

from attrs import define
from prometheus_client import CollectorRegistry, Gauge, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from iwf import __version__
from iwf.emergency.delivery import DELIVERY_NAMES, HelpKey, HelpKind, delivery_name
from iwf.model.floor import Rank
from iwf.monitor.hep import HepSender
from iwf.monitor.trace import Trace
from iwf.monitor.view import NodeView
from iwf.peers.call_keys import OUTCOMES
from iwf.security.srtp import Rejection
from iwf.sip import Endpoint, Request, Response
from iwf.store import ClusterNode, Note, Store

METHODS = frozenset(
    ("ACK", "BYE", "CANCEL", "INFO", "INVITE", "MESSAGE", "NOTIFY", "OPTIONS", "PRACK", "PUBLISH", "REGISTER")
) | {"SUBSCRIBE", "UPDATE"}

EVENTS = (
    "alert-raised",
    "alert-cleared",
    "alarm-turned-away",
    "notification-failed",
    "confirmation-failed",
    "help-overdue",
    "page-failed",
    "message-kept",
    "burst-held",
    "burst-skipped",
    "group-key-missing",
)
"""These are shown from the start, so that Prometheus sees the first of them as an increase."""
MAX_EVENTS = 100


class Counts:
    def __init__(self) -> None:
        self.sip: Counter[tuple[bool, str, int]] = Counter()
        """By whether we sent it, the method, and the status's first digit or 0 for a request."""
        self.events: Counter[str] = Counter(dict.fromkeys(EVENTS, 0))
        self.last_reload_failed = False

    def message(self, message: Request | Response, method: str, sent: bool) -> None:
        status = message.status // 100 if isinstance(message, Response) else 0
        self.sip[sent, method if method in METHODS else "other", status] += 1

    def note(self, note: Note) -> None:
        known = note.event in self.events or len(self.events) < MAX_EVENTS
        self.events[note.event if known else "other"] += 1
        if note.event in ("reloaded", "reload-failed"):
            self.last_reload_failed = note.event == "reload-failed"


Values = Mapping[tuple[str, ...], float]

_DIRECTIONS = {True: "sent", False: "received"}


@define(eq=False)
class MetricsCollector:
    """A Prometheus collector. No label takes its values from the network."""

    view: NodeView
    store: Store
    counts: Counts
    trace: Trace
    hep: HepSender | None
    now: Callable[[], float]
    endpoint: Endpoint
    serving: bool = True

    def collect(self) -> Iterator[Metric]:
        for readings in (
            self._service,
            self._emergencies,
            self._calls,
            self._workers,
            self._recording,
            self._links,
            self._paging,
            self._sip,
        ):
            yield from readings()

    def _service(self) -> Iterator[Metric]:
        events = self.counts.events
        yield _gauges("build_info", "Always 1.", ["version"], {(__version__,): 1})
        yield _gauge("serving", "Whether this node is serving.", self.serving)
        yield _gauge("storing", "Whether changes of state are being stored.", self.store.failure is None)
        reloads = _by_name({"applied": events["reloaded"], "failed": events["reload-failed"]})
        yield _counters("reloads", "Attempts to reload the configuration.", ["result"], reloads)
        yield _gauge(
            "last_reload_failed", "Whether the latest reload failed.", self.counts.last_reload_failed
        )
        yield _counters("events", "Lines added to the history.", ["event"], _by_name(events))
        yield _gauge("trace_bytes", "Memory that the trace takes.", self.trace.size)
        records = self.trace.records
        span = self._age(records[0].at if records else None)
        yield _gauge("trace_span_seconds", "Age of the oldest record in the trace.", span)
        hep = _by_name(self.hep.counts if self.hep else {"sent": 0, "dropped": 0})
        yield _counters("hep_packets", "Packets for the HEP collector.", ["result"], hep)

    def _emergencies(self) -> Iterator[Metric]:
        emergency_state, outbox = self.view.emergency_state, self.view.outbox
        alerts = emergency_state.alerts.values()
        deliveries = emergency_state.deliveries
        names = Counter(
            delivery_name(deliveries[HelpKey(HelpKind.ALERT, *each.key)], each) for each in alerts
        )
        by_delivery = _by_name({name: names[name] for name in DELIVERY_NAMES})
        yield _gauges(
            "alerts", "Alerts that stand, by whether a dispatcher has them.", ["delivery"], by_delivery
        )
        oldest = min((alert.since for alert in alerts), default=None)
        yield _gauge("oldest_alert_age_seconds", "Age of the oldest alert that stands.", self._age(oldest))
        undelivered = [call.since for call in deliveries.overdue()]
        yield _gauge("alerts_undelivered", "Calls for help that are overdue.", len(undelivered))
        age = self._age(min(undelivered, default=None))
        yield _gauge("oldest_undelivered_alert_age_seconds", "Age of the oldest that is overdue.", age)
        yield _gauge(
            "alarms_turned_away", "Calls for help that reached nobody.", len(emergency_state.refusals)
        )
        states = [emergency_state.group(group) for group in emergency_state.groups_with_priority()]
        yield _gauge("groups_in_emergency", "Groups in emergency.", sum(each.emergency for each in states))
        in_peril = sum(each.imminent_peril for each in states)
        yield _gauge("groups_in_imminent_peril", "Groups in imminent peril.", in_peril)
        in_fallback = len(self.view.in_fallback())
        yield _gauge(
            "groups_in_fallback", "Groups whose radio systems carry on without their home.", in_fallback
        )
        yield _gauge("notifications_owed", "Notifications and confirmations not yet delivered.", len(outbox))
        yield _gauge(
            "notifications_overdue",
            "Notifications and confirmations that have failed before.",
            len(outbox.failing),
        )
        text = "Texts, statuses and reports that have yet to be taken, counted for each recipient."
        yield _gauge("texts_waiting", text, len(self.view.short_data))

    def _calls(self) -> Iterator[Metric]:
        view = self.view
        calls = Counter({(kind, flag): 0 for kind in ("group", "private") for flag in ("false", "true")})
        for call in view.group_calls():
            calls["group", _flag(view.emergency_state.group(call.group.id).rank is Rank.EMERGENCY)] += 1
        calls.update(("private", _flag(call.emergency)) for call in view.private_calls())
        yield _gauges("calls", "Calls in progress.", ["kind", "emergency"], dict(calls.items()))
        yield _gauge("media_ports_in_use", "Ports that call legs hold, four each.", view.ports_in_use())
        yield _gauge("media_ports", "Ports in the configured range.", view.ports)
        short = _by_name(view.shortages.counts)
        yield _counters("shortages", "Call legs and calls that there was no room for.", ["resource"], short)
        packets = _by_name({each: view.media.totals[f"packets_{each}"] for each in _DIRECTIONS.values()})
        yield _counters("rtp_packets", "RTP packets on SIP legs.", ["direction"], packets)
        for fate, text in (("lost", "never came in time"), ("late", "came twice, or too late")):
            count = view.media.totals[f"packets_{fate}"]
            yield _counters(f"rtp_packets_{fate}", f"RTP packets from peers that {text}.", [], {(): count})
        rejected: dict[tuple[str, ...], int] = {
            (kind, cause.value): view.media.totals[f"{kind}_{cause.value}"]
            for kind in ("speech", "rtcp", "floor")
            for cause in Rejection
        }
        text = "Packets from peers that were dropped where protection is configured."
        yield _counters("srtp_packets_rejected", text, ["kind", "cause"], rejected)
        keys = _by_name({each: view.media.totals[f"call_keys_{each}"] for each in OUTCOMES})
        yield _counters("call_keys", "Keys of private calls, by what became of them.", ["result"], keys)

    def _workers(self) -> Iterator[Metric]:
        workers = {(str(number),): each for number, each in enumerate(self.view.media.workers, 1)}
        for kind, name, field, text in (
            (_gauges, "up", "up", "Whether the media worker is running."),
            (_gauges, "calls", "load", "Calls whose speech it carries."),
            (_counters, "cpu_seconds", "cpu", "CPU that its process has used."),
            (_counters, "restarts", "restarts", "Times that it has been replaced."),
        ):
            values: dict[tuple[str, ...], float] = {
                label: getattr(each, field) for label, each in workers.items()
            }
            yield kind(f"media_worker_{name}", text, ["worker"], values)

    def _recording(self) -> Iterator[Metric]:
        recording = self.view.recording
        if recording.config:
            yield _gauge("recording_up", "Whether speech can be recorded.", recording.trouble is None)
            yield _gauge("recording_bytes", "Disk space that the recordings take.", recording.size)
            yield _gauge("recording_max_bytes", "The most that they may take.", recording.config.max_bytes)
            lost = recording.lost_seconds
            yield _counters("recording_lost_seconds", "Speech that could not be recorded.", [], {(): lost})

    def _links(self) -> Iterator[Metric]:
        peers, links = self.view.peers, self.view.links
        reachable = {
            name: peer.health.reachable for name, peer in peers.items() if peer.health.reachable is not None
        }
        yield _gauges(
            "peer_up", "Whether the peer answers. Absent until known.", ["peer"], _by_name(reachable)
        )
        hops: Values = {
            (name, hop.address): hop.up
            for name, peer in peers.items()
            for hop in peer.health.hops
            if hop.up is not None
        }
        yield _gauges(
            "next_hop_up", "Whether the next hop answers. Absent until known.", ["peer", "address"], hops
        )
        counts = {name: each.counts for name, peer in peers.items() if (each := peer.account.registrar)}
        states = ("registered", "pending", "failed")
        users: Values = {(name, state): getattr(counts[name], state) for name in counts for state in states}
        yield _gauges("registrations", "Our users at a peer where they register.", ["peer", "state"], users)
        up: Values = {(name, link.config.type): link.up for name, link in links.items()}
        yield _gauges("adapter_up", "Whether the adapter has its radio system.", ["adapter", "type"], up)
        behind: Values = {
            (name, peer): state.up for name, link in links.items() for peer, state in link.peers.items()
        }
        yield _gauges(
            "adapter_peer_up", "Whether the adapter reaches this radio system.", ["adapter", "peer"], behind
        )
        errors = _by_name({name: link.errors for name, link in links.items()})
        yield _counters("adapter_errors", "Exceptions in the adapter.", ["adapter"], errors)
        counted: Values = {
            (name, what): count
            for name, link in links.items()
            for what, count in link.counters.values.items()
        }
        yield _counters("adapter_events", "What the adapter has counted.", ["adapter", "event"], counted)

    def _paging(self) -> Iterator[Metric]:
        paging = self.view.paging
        receivers = paging.receivers.values()
        up: Values = {(each.name, each.config.type): each.up for each in receivers if each.up is not None}
        text = "Whether the webhook or pager took the latest page. Absent until known."
        yield _gauges("receiver_up", text, ["receiver", "type"], up)
        waiting = _by_name({each.name: paging.waiting(each.name) for each in receivers})
        yield _gauges("pages_waiting", "Events that the receiver has yet to take.", ["receiver"], waiting)
        counts: Values = {(each.name, result): n for each in receivers for result, n in each.counts.items()}
        text = "Events that were delivered or dropped, and tries that failed."
        yield _counters("pages", text, ["receiver", "result"], counts)

    def _sip(self) -> Iterator[Metric]:
        requests: dict[tuple[str, ...], float] = {}
        responses: dict[tuple[str, ...], float] = {}
        for (sent, method, status), count in sorted(self.counts.sip.items()):
            if status:
                responses[_DIRECTIONS[sent], method, f"{status}xx"] = count
            else:
                requests[_DIRECTIONS[sent], method] = count
        labels = ["direction", "method"]
        yield _counters("sip_requests", "SIP requests, with retransmissions.", labels, requests)
        yield _counters(
            "sip_responses", "SIP responses, with retransmissions.", [*labels, "status"], responses
        )
        transactions = {
            "client": len(self.endpoint.clients.table),
            "server": len(self.endpoint.servers.table),
        }
        yield _gauges("sip_transactions", "SIP transactions in memory.", ["role"], _by_name(transactions))
        refused = _by_name(self.endpoint.transports.pool.refusals.counts)
        yield _counters(
            "sip_refusals", "SIP messages and connections that were refused.", ["reason"], refused
        )
        dialogs = len(self.endpoint.stack.usages)
        yield _gauge("sip_dialogs", "SIP dialogs, of calls and of subscriptions.", dialogs)

    def _age(self, since: float | None) -> float:
        return 0 if since is None else max(self.now() - since, 0)


def _flag(value: bool) -> str:
    return str(value).lower()


def _by_name(values: Mapping[str, float]) -> Values:
    return {(name,): value for name, value in values.items()}


def _gauge(name: str, text: str, value: float) -> Metric:
    return _gauges(name, text, [], {(): value})


def _gauges(name: str, text: str, labels: list[str], values: Values) -> Metric:
    return _filled(GaugeMetricFamily(f"iwf_{name}", text, labels=labels), values)


def _counters(name: str, text: str, labels: list[str], values: Values) -> Metric:
    return _filled(CounterMetricFamily(f"iwf_{name}", text, labels=labels), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Values) -> Metric:
    for labels, value in values.items():
        family.add_metric(labels, value)
    return family


def node_metrics(name: str, role: str, nodes: Sequence[ClusterNode], is_rehearsal: bool = False) -> bytes:
    registry = CollectorRegistry()
    Gauge("iwf_rehearsal", "Whether this is a rehearsal.", registry=registry).set(is_rehearsal)
    own = Gauge("iwf_node_role", "1 for this node's role.", ["node", "role"], registry=registry)
    for each in ("active", "standby"):
        own.labels(name, each).set(each == role)
    if counts := Counter[str](node.role for node in nodes):
        seen = Gauge("iwf_nodes", "This shard's nodes, by role.", ["role"], registry=registry)
        for each in ("active", "standby", "absent"):
            seen.labels(each).set(counts[each])
    return generate_latest(registry)
