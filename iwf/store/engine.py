"""What the store asks of a database."""

from collections.abc import Collection, Mapping
from itertools import count
from typing import TYPE_CHECKING, Any, Protocol

from attrs import field, frozen
from twisted.internet.defer import Deferred

if TYPE_CHECKING:
    from iwf.store.cluster import Cluster


class StoreError(Exception):
    """The state cannot be read or written. The message is meant for an operator."""


class StoreClosed(StoreError):
    """The store was closed before it could open."""


class ClaimRefused(StoreError):
    """Another shard has one of the groups."""


@frozen
class Row:
    """One record as it is stored. `key` and `body` are JSON."""

    kind: str
    key: str
    body: str


@frozen(kw_only=True)
class Note:
    """Something that `actor` did, about `user` in `group`. `detail` holds only JSON values."""

    at: float
    event: str
    user: str | None
    group: str | None
    actor: str | None
    detail: Mapping[str, Any]


@frozen(kw_only=True)
class Entry(Note):
    """A note in the history. Later entries have higher IDs."""

    id: int


@frozen
class RadioFilter:
    """One radio, on any adapter unless one is named. `users` are its own, whose entries may lack its unit."""

    unit: int
    adapter: str | None = None
    users: tuple[str, ...] = ()
    or_text: str | None = None
    """Searched for instead, if the history has nothing of such a radio."""


TRACE_KEPT = "trace-kept"
"""The event of an entry that holds messages for ladders."""


@frozen(kw_only=True)
class HistoryFilter:
    """A search of the history. An entry must match all that is given. Empty text is not given."""

    text: str | None = None
    """Words, or phrases in double quotes. Each is part of the event, user, group, actor or detail.

    Case does not matter. Digits alone are found only as a whole number.
    """
    radio: RadioFilter | None = None
    user: str | None = None
    """The user, the actor, or `to` in the detail."""
    group: str | None = None
    event: str | None = None
    """The whole name, or its start up to a dash."""
    call: str | None = None
    """`call` in the detail."""
    since: float | None = None
    until: float | None = None
    """The first moment that is left out."""
    with_traces: bool = False
    """Entries of `TRACE_KEPT` too."""


EVERYTHING = HistoryFilter()
WITH_TRACES = HistoryFilter(with_traces=True)


@frozen
class Page:
    """Entries with IDs between `after` and `before`: oldest first with `after`, else newest first."""

    limit: int
    before: int | None = None
    where: HistoryFilter = EVERYTHING
    after: int | None = None


@frozen
class HandoverBatch:
    """What a node could not write before it lost the lease."""

    id: str
    rows: tuple[Row, ...]
    notes: tuple[Note, ...]


@frozen
class Batch:
    """One transaction: remove each (kind, key), then write the rows in order, then append the notes."""

    removed: tuple[tuple[str, str], ...] = ()
    written: tuple[Row, ...] = ()
    notes: tuple[Note, ...] = ()
    settled: tuple[HandoverBatch, ...] = ()
    """To be deleted, with their notes going into the history."""
    number: int = field(factory=count(1).__next__, eq=False)
    """Higher in each new batch, which is how a database knows a retry."""


class Engine(Protocol):
    """A database. No method blocks, and each fails with `StoreError`."""

    cluster: "Cluster"

    def open(self) -> Deferred[list[Row]]:
        """Take sole charge of the state and return all of it, oldest row first.

        A row keeps its place when it is overwritten.
        """

    def write(self, batch: Batch) -> Deferred[None]:
        """Make the whole batch durable. Only one write runs at a time.

        A failure may have kept all of it or none, so the same batch comes next, and must not count twice.
        """

    def hand_over(self, batch: Batch) -> Deferred[None]:
        """Leave the batch's rows and notes to the active node, unless it has been written or left before."""

    def claim(self, groups: Collection[str]) -> Deferred[None]:
        """See `Store.claim`."""

    def history(self, page: Page) -> Deferred[list[Entry]]:
        """However slow it is, no write waits for it."""

    def horizon(self, now: float, age: float) -> Deferred[float]:
        """See `History.horizon`."""

    def prune(self, before: float, limit: int) -> Deferred[int]:
        """Remove the oldest entries from before that time, and count them."""

    def close(self) -> Deferred[None]:
        """Let go of the state for good. Harmless when it is not open."""
