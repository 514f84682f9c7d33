"""The order in which each recipient gets its entries, topic by topic."""

from collections.abc import Hashable, Iterator
from itertools import chain, islice, takewhile
from typing import Any, Generic

from iwf.outbox.postings import OutboxEntry, P

_Run = tuple[OutboxEntry[P]] | dict[OutboxEntry[P], None]
"""Entries that may go together: one alone, or consecutive ones that share the topic."""


class Order(Generic[P]):
    """A queue of runs for each recipient and topic. No step costs more because a run is large."""

    def __init__(self) -> None:
        self._queues: dict[Hashable, dict[Hashable, list[_Run[P]]]] = {}

    def __len__(self) -> int:
        return len(self._queues)

    @property
    def recipients(self) -> list[Any]:
        return list(self._queues)

    def has(self, recipient: Hashable, topic: Hashable) -> bool:
        return topic in self._queues.get(recipient, ())

    def length(self, recipient: Hashable, topic: Hashable) -> int:
        """In runs."""
        return len(self._queues.get(recipient, {}).get(topic, ()))

    def on(self, recipient: Hashable, topic: Hashable) -> Iterator[OutboxEntry[P]]:
        """Oldest first."""
        return chain.from_iterable(self._queues.get(recipient, {}).get(topic, ()))

    def of(self, recipient: Hashable) -> list[OutboxEntry[P]]:
        """Each of its entries once, oldest first."""
        queues = self._queues.get(recipient, {}).values()
        return sorted({entry for queue in queues for run in queue for entry in run}, key=lambda e: e.number)

    def last(self, recipient: Hashable, topic: Hashable) -> OutboxEntry[P] | None:
        queue = self._queues.get(recipient, {}).get(topic)
        return next(reversed(queue[-1])) if queue else None

    def is_first(self, entry: OutboxEntry[P]) -> bool:
        """On all its topics."""
        queues = self._queues[entry.recipient]
        return all(entry in queues[name][0] for name, _ in entry.source.topics)

    def is_last(self, entry: OutboxEntry[P], topic: Hashable) -> bool:
        return entry in self._queues[entry.recipient][topic][-1]

    def is_outdated(self, entry: OutboxEntry[P]) -> bool:
        """Whether a later entry follows it on each of its topics."""
        return not any(self.is_last(entry, topic.name) for topic in entry.source.topics)

    def behind(self, entry: OutboxEntry[P], topic: Hashable) -> Iterator[OutboxEntry[P]]:
        """Those that must wait for it, newest first."""
        queue = self._queues[entry.recipient][topic]
        return chain.from_iterable(takewhile(lambda run: entry not in run, reversed(queue)))

    def ahead(self, newest: OutboxEntry[P]) -> Iterator[OutboxEntry[P]]:
        """The runs just before an entry that has just been added."""
        queues = self._queues[newest.recipient]
        for topic in newest.source.topics:
            for run in islice(reversed(queues[topic.name]), 1, 2):
                yield from run

    def add(self, entry: OutboxEntry[P]) -> list[OutboxEntry[P]]:
        """Returns the entries that were last on a topic, and are no longer."""
        queues = self._queues.setdefault(entry.recipient, {})
        overtaken: list[OutboxEntry[P]] = []
        for topic in entry.source.topics:
            name, shared = topic
            if not (queue := queues.get(name)):
                queues[name] = [{entry: None} if shared else (entry,)]
            elif isinstance(queue[-1], dict) and topic in next(reversed(queue[-1])).source.topics:
                queue[-1][entry] = None
            else:
                overtaken += queue[-1]
                queue.append({entry: None} if shared else (entry,))
        return overtaken

    def remove(self, entry: OutboxEntry[P]) -> list[OutboxEntry[P]]:
        """Returns the entries that this makes first on a topic."""
        queues = self._queues[entry.recipient]
        successors: list[OutboxEntry[P]] = []
        for name, _ in entry.source.topics:
            queue, place = queues[name], 0
            while entry not in queue[place]:
                place += 1
            if isinstance(run := queue[place], dict) and len(run) > 1:
                del run[entry]
                continue
            del queue[place]
            if not queue:
                del queues[name]
            elif place == 0:
                successors += queue[0]
        if not queues:
            del self._queues[entry.recipient]
        return successors
