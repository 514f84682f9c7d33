"""Records sorted into threads: each request with its answers and its retransmissions."""

from collections.abc import Callable, Hashable

from attrs import define, evolve, field

from iwf.adapter import Deny, Grant, Queued, Release, Ringing
from iwf.directory import Directory
from iwf.monitor import parties
from iwf.monitor.parties import Parties
from iwf.monitor.sip_summary import SipSummary, gist_of
from iwf.monitor.trace import FloorRecord, RadioRecord, Record, SipRecord
from iwf.peers.observers import LegName
from iwf.store import Note

MAX_UNCONFIRMED = 16

_ANSWERS = (Grant, Queued, Deny, Ringing)
"""That the IWF has taken one of these is no step of its own."""


@define(eq=False)
class Thread:
    """One request, with its answers and retransmissions.

    `context` is the dialog or the call that it is part of. `member` is the user at the far end.
    """

    position: int
    opening: Record
    parties: Parties
    inbound: bool
    context: Hashable = None
    member: str | None = None
    leg: LegName | None = None
    request: SipSummary | None = None
    refused: bool = False
    chosen: bool = field(default=False, init=False)


class Threads:
    """Sorts records, given in order, into threads. `group` is the one that was asked for, if any."""

    def __init__(
        self, leg_of: Callable[[str], LegName | None], directory: Directory, group: str | None
    ) -> None:
        self.threads: list[Thread] = []
        self.records: list[tuple[Record, Thread]] = []
        self._leg_of = leg_of
        self._directory = directory
        self._group = group
        self._requests: dict[Hashable, Thread] = {}
        self._unconfirmed: dict[str, list[Thread]] = {}
        self._talking: dict[Hashable, Parties] = {}
        self._on_legs: dict[tuple[str, bool], Parties] = {}

    def add(self, position: int, record: Record) -> None:
        thread: Thread | None
        match record:
            case SipRecord():
                thread = self._sip(position, record)
            case FloorRecord():
                thread = self._floor(position, record)
            case RadioRecord():
                thread = self._radio(position, record)
            case Note():
                call = record.detail.get("call")
                thread = Thread(position, record, parties.of_note(record), True, call and ("call", str(call)))
        if thread:
            if thread.opening is record:
                self.threads.append(thread)
            self.records.append((record, thread))

    def _sip(self, position: int, record: SipRecord) -> Thread | None:
        sip_summary = record.sip_summary = record.sip_summary or gist_of(record.wire)
        if sip_summary is None:
            return None
        # ACK and CANCEL have the number of their INVITE.
        key = (sip_summary.call_id, sip_summary.number, record.sent == (sip_summary.status is None))
        if thread := self._requests.get(key):
            thread.refused = thread.refused or (sip_summary.status or 0) >= 300
            return thread
        if sip_summary.status is not None:
            return None
        leg = self._leg_of(sip_summary.call_id)
        known = parties.of_request(sip_summary, record.sent, leg, self._directory, self._group)
        member = (
            leg.user if leg else known.sender if sip_summary.target == known.group else sip_summary.target
        )
        thread = Thread(
            position, record, known, not record.sent, sip_summary.call_id, member, leg, sip_summary
        )
        if sip_summary.method == "MESSAGE" and sip_summary.info and sip_summary.info.client_id:
            self._pair_confirmation(
                thread, sip_summary.info.client_id.lower(), bool(sip_summary.info.alert_received)
            )
        self._requests[key] = thread
        return thread

    def _pair_confirmation(self, thread: Thread, client: str, confirms: bool) -> None:
        """A confirmation names the client that asked, but not whose alert that was about."""
        waiting = self._unconfirmed.setdefault(client, [])
        if not confirms:
            waiting[:] = [*waiting[1 - MAX_UNCONFIRMED :], thread]
            return
        told = thread.parties
        fitting = [
            each
            for each in waiting
            if each.inbound != thread.inbound
            and not each.refused
            and told.group in (None, each.parties.group)
        ]
        if fitting:
            best = max(
                fitting,
                key=lambda each: (each.parties.sender == told.sender, each.parties.alert == told.alert),
            )
            waiting.remove(best)
            # It belongs wherever its request does, however late it comes.
            thread.parties, thread.position, thread.inbound = best.parties, best.position, best.inbound

    def _floor(self, position: int, record: FloorRecord) -> Thread:
        leg, key = record.leg, (record.leg.call_id, record.sent)
        if key not in self._on_legs:
            self._on_legs[key] = parties.of_leg(leg, record.sent, self._directory)
        return Thread(position, record, self._on_legs[key], not record.sent, leg.call_id, leg.user, leg)

    def _radio(self, position: int, record: RadioRecord) -> Thread | None:
        traffic, event = record.traffic, record.traffic.event
        if traffic.result:
            is_plain = traffic.result.ok and isinstance(event, _ANSWERS)
            return None if is_plain else self._requests.get(id(event))
        known = parties.of_radio(traffic, self._directory)
        unit = (traffic.adapter, event.unit, traffic.inbound)
        if known.may_start_call:
            self._talking[unit] = known
        elif isinstance(event, Release) and not (known.group or known.other) and unit in self._talking:
            known = evolve(known, group=self._talking[unit].group, other=self._talking[unit].other)
        thread = self._requests[id(event)] = Thread(position, record, known, traffic.inbound)
        return thread
