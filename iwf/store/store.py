"""State that is read from memory and written behind, with a way to wait until it is safe."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NoReturn, TypeVar

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from iwf.base.clock import date_on
from iwf.store.cluster import LOST, ClusterNode
from iwf.store.encoding import plain, storable
from iwf.store.engine import (
    EVERYTHING,
    TRACE_KEPT,
    Engine,
    Entry,
    HandoverBatch,
    HistoryFilter,
    Note,
    Page,
    Row,
    StoreError,
)
from iwf.store.handover import Handover
from iwf.store.history import SEARCH_TIME
from iwf.store.table import Table
from iwf.store.writer import Writer

K = TypeVar("K")
R = TypeVar("R")
T = TypeVar("T")

# The logger's own parameters, which no field can be named after.
LONGEST_LOGGED = 2000
"""Characters of one text. The history has the rest."""
MOST_LOGGED = 20
"""Items of one list."""
_RESERVED_FIELDS = frozenset({"format", "level"})


class Store:
    """Tables and a history. All that changes in one reactor turn is stored together or not at all.

    `timeout` is the longest that anyone waits for the engine once it is open, in seconds.
    """

    _log = Logger()

    def __init__(self, engine: Engine, clock: IReactorTime, timeout: float) -> None:
        self.observers: list[Callable[[Note], None]] = []
        """Shown each note as it is made, before it is durable."""
        self.annotate: Callable[[Mapping[str, Any]], Mapping[str, Any]] = lambda fields: {}
        """Given a note's fields, what its detail gains: the names that hold now, and may not later."""
        self.marks: dict[str, bool] = {}
        """Added to the detail of every note."""
        self.on_lost: Callable[[], object] = lambda: None
        """Called once if another node takes the lease. Nothing is durable from then on."""
        self.on_handover: Callable[[Sequence[Row]], object] | None = None
        """Given what another node handed over, which is deleted with the changes that this makes at once."""
        self._engine = engine
        self._clock = clock
        self._timeout = timeout
        self._writer = Writer(engine, clock, timeout)
        self._unclaimed: dict[str, list[Row]] | None = None
        self._claimed: set[str] = set()
        self._handover = Handover(engine, self._writer, clock)
        engine.cluster.on_lost = self._lose
        engine.cluster.on_handover = self._receive_handover

    @property
    def failure(self) -> str | None:
        """Why changes are not being stored, for as long as that lasts."""
        return self._writer.failure or self._engine.cluster.trouble

    @property
    def waiting(self) -> str | None:
        """Why `open` has not fired, while this node stands by."""
        return self._engine.cluster.waiting

    @property
    def holder(self) -> str | None:
        """The name of the node that has the lease, if that is known."""
        return self._engine.cluster.holder

    @property
    def lost(self) -> bool:
        return self._engine.cluster.lost

    @property
    def may_be_lost(self) -> bool:
        """The lease has not been renewed in time, and nothing is known yet of what became of it."""
        return self._engine.cluster.doubtful and not self.lost

    @property
    def nodes(self) -> list[ClusterNode]:
        """This shard's nodes, by name, as last read from the database."""
        return self._engine.cluster.nodes

    def open(self) -> Deferred[None]:
        """Wait for the lease, if there is one, and load the state. Or fail with `StoreError`."""

        def sort_by_kind(rows: list[Row]) -> None:
            self._unclaimed = {}
            for row in rows:
                self._unclaimed.setdefault(row.kind, []).append(row)

        return self._engine.open().addCallback(sort_by_kind)

    def close(self) -> Deferred[None]:
        """Write what is left and let go of the state. Trouble is logged: it must not hold up a shutdown."""

        async def close() -> None:
            await self._writer.finish()
            self._handover.stop()
            try:
                await self._in_time(self._engine.close())
            except StoreError as error:
                self._log.error("The state was not closed cleanly: {reason}", reason=str(error))

        return Deferred.fromCoroutine(close())

    def table(self, kind: str, record_type: type[R], key: Callable[[R], K]) -> Table[K, R]:
        """Claim the records of one kind, which are frozen attrs values. Kinds nobody claims stay stored.

        Raises `StoreError` if one cannot be read. A field added to `record_type` later needs a default.
        """
        if self._unclaimed is None:
            raise RuntimeError("the store is not open")
        if kind in self._claimed:
            raise RuntimeError(f"{kind} records already have a table")
        table = Table(kind, record_type, key, self._unclaimed.get(kind, ()), self._writer.backlog)
        self._unclaimed.pop(kind, None)
        self._claimed.add(kind)
        return table

    def note(
        self,
        event: str,
        *,
        user: str | None = None,
        group: str | None = None,
        actor: str | None = None,
        **detail: object,
    ) -> None:
        """Append to the history, and log the same."""
        gained = self.annotate({"user": user, "group": group, "actor": actor, **detail})
        note = Note(
            at=date_on(self._clock),
            event=storable(event),
            user=user and storable(user),
            group=group and storable(group),
            actor=actor and storable(actor),
            detail={name: plain(value) for name, value in detail.items()} | dict(gained) | self.marks,
        )
        self._writer.backlog(batchable=True).note(note)
        for observer in self.observers:
            observer(note)
        fields: dict[str, Any] = {"user": note.user, "group": note.group, "actor": note.actor}
        # What people write to each other is for the history alone.
        for name in (name for name in detail if name != "text"):
            value = note.detail[name]
            if isinstance(value, list) and len(value) > MOST_LOGGED:
                value = [*value[:MOST_LOGGED], "..."]
            is_long = isinstance(value, str) and len(value) > LONGEST_LOGGED
            logged = f"{value!s:.{LONGEST_LOGGED}}..." if is_long else value
            fields[f"{name}_" if name in _RESERVED_FIELDS else name] = logged
        shown = "".join(f" {name}={{{name}}}" for name, value in fields.items() if value is not None)
        self._log.info("{event}" + shown, event=note.event, **fields)

    def keep_trace(self, user: str | None, group: str | None, detail: Mapping[str, Any]) -> None:
        """Append messages for ladders, which are neither logged nor shown to observers."""
        user, group = user and storable(user), group and storable(group)
        note = Note(
            at=date_on(self._clock), event=TRACE_KEPT, user=user, group=group, actor=None, detail=detail
        )
        self._writer.backlog(batchable=True).note(note)

    def history(
        self,
        limit: int,
        before: int | None = None,
        where: HistoryFilter = EVERYTHING,
        *,
        after: int | None = None,
    ) -> Deferred[list[Entry]]:
        """The latest entries, newest first, including those just noted. `before` and `after` are IDs.

        With `after`, the earliest entries, oldest first. Fails with `StoreError` if the search is too slow.
        """
        page = Page(limit, before, where, after)
        written = self._writer.durable()
        return written.addCallback(lambda _: self._in_time(self._engine.history(page), SEARCH_TIME))

    def horizon(self, now: float, age: float) -> Deferred[float]:
        """The time before which anything is older than `age`, even if the clock has jumped ahead."""
        return self._in_time(self._engine.horizon(now, age), SEARCH_TIME)

    def prune(self, before: float, limit: int) -> Deferred[int]:
        """Remove the oldest entries from before that time, and count them. Writes wait for it."""
        return self._in_time(self._engine.prune(before, limit))

    def durable(self) -> Deferred[bool]:
        """Fires True once every change so far is committed, and never fails.

        It fires False if the write fails or outlasts the timeout, and at once while there is a `failure`.
        The changes are then still kept, and written as soon as the engine allows.
        """
        if self._engine.cluster.doubtful and not self._writer.failure:
            # What is in memory may no longer be the state. Only a write that passes the fence can tell.
            self._writer.backlog().forced = True
        return self._writer.durable()

    def claim(self, groups: Collection[str]) -> Deferred[None]:
        """Make these this shard's only groups, or change nothing and fail with `ClaimRefused`.

        Any other `StoreError` leaves it open whether the claim was made. A standby only checks.
        """
        return self._engine.claim(tuple(groups))

    def hand_over(self, kinds: Collection[str]) -> Deferred[None]:
        """Once `lost`: leave the unwritten records of these kinds, and the notes, to the active node.

        It tries until it has, or the store is closed. Another call leaves what has changed since.
        """
        if not self.lost:
            raise RuntimeError("the lease has not been lost")
        return self._handover.give(kinds)

    def _lose(self) -> None:
        self._log.error("The lease is lost: {reason}", reason=LOST)
        self._writer.stop(LOST)
        self.on_lost()

    def _receive_handover(self, handover_batch: HandoverBatch) -> None:
        if self.on_handover is not None and not self.lost:
            self._handover.receive(handover_batch, self.on_handover)

    def _in_time(self, result: Deferred[T], extra: float = 0) -> Deferred[T]:
        def give_up(_: object, seconds: float) -> NoReturn:
            raise StoreError(f"the database has not answered in {seconds:g} s")

        return result.addTimeout(self._timeout + extra, self._clock, give_up)
