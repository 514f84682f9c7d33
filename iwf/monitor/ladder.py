"""One ladder, drawn from the trace and, for what the trace has lost, from what the history has kept."""

import heapq
import math
import time
from collections.abc import AsyncIterator, Callable, Iterable
from typing import Any, TypeVar

from attrs import evolve
from twisted.internet.task import deferLater

from iwf.monitor.episode import SLACK, Episode, Subject, find_episode
from iwf.monitor.kept_trace import KeptRecords
from iwf.monitor.relevance import AFTERMATH, LEAD, Relevance
from iwf.monitor.steps import MAX_STEPS, Steps
from iwf.monitor.threads import Threads
from iwf.monitor.trace import Record, Trace, is_a_step
from iwf.monitor.view import NodeView
from iwf.peers.observers import LegName
from iwf.store import TRACE_KEPT, Entry, HistoryFilter, Note, Store, StoreError

T = TypeVar("T")

TURN = 0.002
"""Seconds of work after which the reactor gets its turn."""
KEPT_ENTRIES = 200
"""A ladder reads so many entries of kept messages from its start, and as many from its end."""


class Ladder:
    def __init__(
        self,
        subject: Subject,
        trace: Trace,
        view: NodeView,
        store: Store,
        reactor: Any,
        stopwatch: Callable[[], float] = time.perf_counter,
        run: str = "",
    ) -> None:
        self._subject = subject
        self._trace = trace
        self._view = view
        self._store = store
        self._reactor = reactor
        self._stopwatch = stopwatch
        self._turn_ends = stopwatch() + TURN
        self._timeline: list[Record] = list(trace.records)
        self._lost_until = trace.lost_until
        self._complete = True
        self._has_kept = False
        first = trace.count - len(trace.records) + 1
        self._kept = KeptRecords(lambda its_run, number: its_run == run and number >= first)

    async def draw(self) -> dict[str, Any]:
        subject, episode = self._subject, await self._episode()
        start = (episode.since if episode else subject.since) - LEAD
        threads = Threads(self._leg_of, self._view.directory, subject.group)
        async for position, record in self._paced(enumerate(self._timeline)):
            if start <= record.at <= (subject.until or math.inf):
                threads.add(position, record)
        async for _ in self._paced(Relevance(subject, episode).choose(threads.threads)):
            pass
        steps = Steps(self._view.peers, self._view.directory, None if subject.call else subject.user)
        async for record, thread in self._paced(threads.records):
            if thread.chosen:
                steps.add(record, thread)
                self._complete &= not isinstance(record, Entry)
        has_start = self._lost_until < start or (
            episode and not isinstance(episode.opening, Entry) and self._has_kept
        )
        return {
            "lanes": steps.lanes(),
            "steps": [row async for row in self._paced(steps.rows())],
            "complete": bool(self._complete and has_start and self._kept.is_whole and not steps.too_many),
        }

    async def _episode(self) -> Episode | None:
        """Puts the history in front of the timeline if the subject may have begun before it."""
        subject, notes = self._subject, await self._notes()
        episode = find_episode(subject, notes)
        since = episode.since if episode else subject.since
        horizon = max(self._trace.started, self._lost_until)
        if since - LEAD > horizon:
            return episode
        try:
            entries = await self._history(since, min(horizon + SLACK, subject.until or math.inf))
            if not since and (found := find_episode(subject, enumerate(entries))):
                since = found.since
            kept = await self._kept_records(since, min(horizon, subject.until or math.inf))
        except StoreError:
            self._complete = False
            return episode
        known = {_identity(note) for _, note in notes if note.at <= horizon + SLACK}
        known |= {_identity(record) for record in kept if isinstance(record, Note)}
        missing = [entry for entry in entries if _identity(entry) not in known]
        self._timeline[:0] = heapq.merge(kept, missing, key=lambda record: record.at)
        self._has_kept = bool(kept)
        return find_episode(subject, await self._notes())

    async def _kept_records(self, since: float, until: float) -> list[Record]:
        """An entry is written a little after its records, or at the stop."""
        subject = self._subject
        period = HistoryFilter(
            since=since - LEAD, until=until + AFTERMATH, event=TRACE_KEPT, with_traces=True
        )
        users = filter(None, (subject.user, subject.to))
        searches = (
            [evolve(period, group=subject.group)]
            if subject.group
            else [evolve(period, user=each) for each in users]
        )
        found: dict[int, Entry] = {}
        for where in searches:
            entries = await self._store.history(KEPT_ENTRIES, None, where, after=0)
            if len(entries) == KEPT_ENTRIES:
                latest = await self._store.history(KEPT_ENTRIES + 1, None, where, after=entries[-1].id)
                if len(latest) > KEPT_ENTRIES:
                    self._complete, latest = False, await self._store.history(KEPT_ENTRIES, None, where)
                entries += latest
            found |= {entry.id: entry for entry in entries}
        records = self._kept.read(found[number] for number in sorted(found))
        return sorted([record async for record in self._paced(records)], key=lambda record: record.at)

    def _leg_of(self, call_id: str) -> LegName | None:
        return self._trace.legs.get(call_id) or self._kept.legs.get(call_id)

    async def _notes(self) -> list[tuple[int, Note]]:
        """Those that may open or close an episode."""
        subject = self._subject
        return [
            (position, record)
            async for position, record in self._paced(enumerate(self._timeline))
            if isinstance(record, Note) and (record.group == subject.group or not subject.group)
        ]

    async def _history(self, since: float, until: float) -> list[Entry]:
        subject = self._subject
        period = HistoryFilter(since=since - LEAD if since else None, until=until)
        if subject.call:
            searches = [evolve(period, call=subject.call)]
        else:
            searches = [evolve(period, user=subject.user, group=subject.group)]
        if subject.group and (subject.user or subject.call):
            searches.append(evolve(period, group=subject.group, event="emergency"))
        found: dict[int, Entry] = {}
        for where in searches:
            # From the start if that is known, and otherwise the latest.
            entries = await self._store.history(MAX_STEPS, None, where, after=0 if since else None)
            found |= {entry.id: entry for entry in entries if is_a_step(entry)}
        return [found[number] for number in sorted(found)]

    async def _paced(self, items: Iterable[T]) -> AsyncIterator[T]:
        for item in items:
            yield item
            if self._stopwatch() > self._turn_ends:
                await deferLater(self._reactor, 0)
                self._turn_ends = self._stopwatch() + TURN


def _identity(note: Note) -> tuple[object, ...]:
    return note.at, note.event, note.user, note.group, note.detail.get("state"), note.detail.get("call")
