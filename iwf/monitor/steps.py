"""The chosen records as the lanes and steps of a ladder diagram."""

from collections.abc import Hashable, Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from attrs import define, field

from iwf.directory import Directory
from iwf.model.floor import FloorIdle
from iwf.monitor import labels
from iwf.monitor.threads import Thread
from iwf.monitor.trace import FloorRecord, RadioRecord, Record, SipRecord
from iwf.peers.peer import Peers
from iwf.store import Note

MAX_STEPS = 1000
FIRST_STEPS = 300
"""How many steps from its start a ladder keeps when it is too long. The rest are its latest."""
MEMBERS_IN_FULL = 4
FOLD_TIME = 2.0
"""Seconds after one member's step in which another's counts as part of the same fan-out."""
MEMBERS_LISTED = 200

_KINDS = ("radio", "iwf", "peer")


class LadderLane(NamedTuple):
    kind: str
    label: str

    @property
    def id(self) -> str:
        return "iwf" if self.kind == "iwf" else f"{self.kind}:{self.label}"


IWF = LadderLane("iwf", "IWF")


@define(eq=False)
class Step:
    """One row of a ladder: a record, or the same message to or from each of several `members`."""

    record: Record
    kind: str
    far: LadderLane
    sent: bool
    label: str
    until: float
    members: dict[str, None] = field(factory=dict)


class Steps:
    """Builds a ladder's rows from records in order. `whose` is the user whom it is about, if any."""

    def __init__(self, peers: Peers, directory: Directory, whose: str | None) -> None:
        self._directory = directory
        self._peers = peers
        self._whose = whose
        self._steps: list[Step] = []
        self._members: dict[str, int] = {}
        """Numbered as they appear."""
        self._folds: dict[Hashable, Step] = {}
        self._sip_seen: set[Hashable] = set()
        self._last_floor: dict[str, FloorRecord] = {}
        self._peers_at: dict[str, list[str]] = {}

    @property
    def too_many(self) -> bool:
        return len(self._steps) > MAX_STEPS

    def add(self, record: Record, thread: Thread) -> None:
        step = self._step(record, thread)
        if member := thread.member:
            if self._members.setdefault(member, len(self._members)) >= MEMBERS_IN_FULL:
                key = (step.label, step.far, step.sent, thread.request and labels.sip_label(thread.request))
                fold = self._folds.get(key)
                if fold and member not in fold.members and record.at - fold.until <= FOLD_TIME:
                    fold.members[member], fold.until = None, record.at
                    return
                self._folds[key] = step
            step.members[member] = None
        self._steps.append(step)

    def lanes(self) -> list[dict[str, str]]:
        lanes = {IWF, *(step.far for step in self._steps)}
        ordered = sorted(lanes, key=lambda lane: (_KINDS.index(lane.kind), lane.label))
        return [{"id": lane.id, "label": lane.label, "kind": lane.kind} for lane in ordered]

    def rows(self) -> Iterator[dict[str, Any]]:
        steps = self._steps
        if not self.too_many:
            yield from map(self._row, steps)
            return
        latest = steps[FIRST_STEPS + 1 - MAX_STEPS :]
        label = f"{len(steps) - FIRST_STEPS - len(latest)} steps are left out"
        yield from map(self._row, steps[:FIRST_STEPS])
        yield _row(steps[FIRST_STEPS].record.at, "state", IWF, IWF, label, None)
        yield from map(self._row, latest)

    def _step(self, record: Record, thread: Thread) -> Step:
        match record:
            case SipRecord():
                kind, far, sent = "sip", self._peer(record, thread), record.sent
                label = self._sip_label(record, thread)
            case FloorRecord():
                kind, far, sent = "floor", LadderLane("peer", record.leg.peer), record.sent
                label = self._floor_label(record)
            case RadioRecord(traffic=traffic):
                kind, far = "radio", LadderLane("radio", traffic.adapter)
                sent = bool(traffic.result) or not traffic.inbound
                label = labels.radio_label(traffic, self._directory)
            case Note():
                kind, far, sent, label = "state", IWF, True, labels.note_label(record, self._whose)
        return Step(record, kind, far, sent, label, record.at)

    def _sip_label(self, record: SipRecord, thread: Thread) -> str:
        assert record.sip_summary is not None
        label, key = labels.sip_label(record.sip_summary), (record.wire, record.sent, record.remote)
        label += record.remark.label if record.remark else ""
        if key in self._sip_seen:
            return f"{label} [retransmission]"
        self._sip_seen.add(key)
        return label

    def _floor_label(self, record: FloorRecord) -> str:
        label, last = labels.floor_label(record.message), self._last_floor.get(record.leg.call_id)
        self._last_floor[record.leg.call_id] = record
        if last and last.sent == record.sent:
            # Each Floor Idle has a sequence number of its own.
            idle = isinstance(last.message, FloorIdle) and labels.floor_label(last.message) == label
            if idle or last.message == record.message:
                return f"{label} [retransmission]"
        return label

    def _peer(self, record: SipRecord, thread: Thread) -> LadderLane:
        if thread.leg:
            return LadderLane("peer", thread.leg.peer)
        host, parties = record.remote.host, thread.parties
        if host not in self._peers_at:
            self._peers_at[host] = [peer.name for peer in self._peers.at(host)]
        names = self._peers_at[host]
        if len(names) == 1:
            return LadderLane("peer", names[0])
        # Several peers may sit behind one proxy, and a next hop need not be trusted to speak.
        homes = (self._peers.home_of(each) for each in (parties.group, thread.member, parties.sender) if each)
        return LadderLane("peer", next((peer.name for peer in homes if peer), host))

    def _row(self, step: Step) -> dict[str, Any]:
        label, detail, members = step.label, labels.detail_of(step.record), list(step.members)
        if len(members) > 1:
            label += f" ({len(members)} members)"
            listed = ", ".join(members[:MEMBERS_LISTED]) + (", ..." if members[MEMBERS_LISTED:] else "")
            seconds = step.until - step.record.at
            summary = f"{len(members)} members within {seconds:.3f} s: {listed}"
            detail = f"{labels.printable(summary)}\n\nThe first:\n{detail}"
        elif members and len(self._members) > 1:
            label += f" ({self._directory.user(members[0]).name or labels.short(members[0])})"
        ends = (IWF, step.far) if step.sent else (step.far, IWF)
        return _row(step.record.at, step.kind, *ends, label, detail)


def _row(
    at: float, kind: str, source: LadderLane, target: LadderLane, label: str, detail: str | None
) -> dict[str, Any]:
    return {
        "at": datetime.fromtimestamp(at, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        "kind": kind,
        "from": source.id,
        "to": target.id,
        "label": labels.printable(" ".join(label.split())[:200]),
        "detail": detail,
    }
