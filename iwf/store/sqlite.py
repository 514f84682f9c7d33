"""The state in one SQLite file."""

import sqlite3
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, closing
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path
from typing import TypeVar

from twisted.internet.defer import Deferred, execute, fail, succeed
from twisted.logger import Logger

from iwf.base.workers import Worker
from iwf.store.cluster import Cluster
from iwf.store.engine import Batch, Entry, Page, Row, StoreError
from iwf.store.history import COLUMNS, SEARCH_TIME, TOO_SLOW, History, columns
from iwf.store.sqlite_file import (
    APPLICATION_ID,
    MIGRATIONS,
    UNIT_INDEX,
    StateFile,
    explained,
    lock,
    read_only,
)

T = TypeVar("T")

_log = Logger()

_ROWS_A_STATEMENT = 100
"""SQLite before 3.32 takes 999 values at most."""
_STEPS_BETWEEN_CHECKS = 100_000


class SqliteEngine:
    """An `Engine`. The connection that writes is made, used and closed on `worker` alone.

    Each search has a connection of its own on `reader`, without which it would hold up the writes.
    """

    def __init__(
        self,
        path: str | Path,
        worker: Worker,
        migrations: Sequence[Sequence[str]] = MIGRATIONS,
        *,
        reader: Worker | None = None,
    ) -> None:
        self.cluster = Cluster()
        self._path = Path(path)
        self._worker = worker
        self._reader = reader or worker
        self._migrations = migrations
        self._held = ExitStack()
        self._file: StateFile | None = None
        self._closed = False

    def open(self) -> Deferred[list[Row]]:
        return self._run("open", self._open)

    def write(self, batch: Batch) -> Deferred[None]:
        return self._run("write to", lambda: write_batch(self._opened().database, batch))

    def hand_over(self, batch: Batch) -> Deferred[None]:
        return fail(StoreError("a state file has no other node to hand over to"))

    def claim(self, groups: Collection[str]) -> Deferred[None]:
        return succeed(None)

    def history(self, page: Page) -> Deferred[list[Entry]]:
        return self._read(lambda history: history.page(page))

    def horizon(self, now: float, age: float) -> Deferred[float]:
        return self._read(lambda history: history.horizon(now, age))

    def prune(self, before: float, limit: int) -> Deferred[int]:
        return self._run("write to", lambda: self._opened().history.prune(before, limit))

    def close(self) -> Deferred[None]:
        if self._closed:
            return succeed(None)
        done = self._run("close", lambda: self._held.close())
        self._closed = True
        self._worker.stop()
        self._reader.stop()
        return done

    def _run(self, action: str, job: Callable[[], T], worker: Worker | None = None) -> Deferred[T]:
        closed = self._closed

        def explained_job() -> T:
            with explained(action, self._path):
                if closed:
                    raise StoreError("it is closed")
                return job()

        return execute(explained_job) if closed else (worker or self._worker).run(explained_job)

    def _read(self, query: Callable[[History], T]) -> Deferred[T]:
        deadline = time.monotonic() + SEARCH_TIME

        def late() -> bool:
            return time.monotonic() > deadline

        def read() -> T:
            self._opened()
            with read_only(self._path) as file:
                file.database.set_progress_handler(lambda: self._closed or late(), _STEPS_BETWEEN_CHECKS)
                try:
                    return query(file.history)
                except sqlite3.OperationalError as error:
                    raise StoreError(TOO_SLOW if late() else error) from error

        return self._run("read", read, self._reader)

    def _open(self) -> list[Row]:
        path = self._path.resolve()
        with ExitStack() as held:
            lock(path, held)
            version = 0
            if path.exists():
                # Read-only, so that a file which we may not use is left as it is.
                with read_only(path) as found:
                    version = found.version(len(self._migrations), thorough=True)
            database = held.enter_context(closing(sqlite3.connect(path, isolation_level=None)))
            if version == 0:
                # Dying during the switch to WAL must not leave a journal that a reader cannot roll back.
                database.execute("PRAGMA journal_mode = MEMORY")
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")
            migrate(database, self._migrations, version)
            file = StateFile(database)
            rows = file.rows()
            _index_units(database)
            self._file, self._held = file, held.pop_all()
        return rows

    def _opened(self) -> StateFile:
        if self._file is None:
            raise StoreError("it is not open")
        return self._file


def _index_units(database: sqlite3.Connection) -> None:
    """In a file of the first release. Without room for that, the service still has to start."""
    is_indexed = "EXISTS (SELECT 1 FROM sqlite_master WHERE name = 'history_by_unit')"
    if database.execute(f"SELECT 1 FROM history WHERE NOT {is_indexed} LIMIT 1").fetchone():
        _log.warn("Indexing the history by unit. This happens once, and nothing is served until it is done")
    try:
        database.execute(UNIT_INDEX)
    except sqlite3.OperationalError as error:
        _log.warn("The history is not indexed by unit until the next start: {why}", why=str(error))


def migrate(database: sqlite3.Connection, migrations: Sequence[Sequence[str]], version: int) -> None:
    """From `version`, which is 0 for an empty file, to the last."""
    with database:
        # Taken even with nothing to migrate: a read-only file must fail now, not at the first alert.
        database.execute("BEGIN IMMEDIATE")
        for migration in migrations[version:]:
            for statement in migration:
                database.execute(statement)
        database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {len(migrations)}")
        if version == len(migrations):
            database.rollback()  # One of its records may yet be refused, and then it must be untouched.


def write_batch(database: sqlite3.Connection, batch: Batch) -> None:
    with database:
        database.execute("BEGIN IMMEDIATE")
        for kind, removed in groupby(batch.removed, key=itemgetter(0)):
            keys = [(key,) for _, key in removed]
            _execute_for(database, "DELETE FROM records WHERE kind = ? AND key IN ({})", keys, kind)
        _execute_for(
            database,
            "INSERT INTO records (kind, key, body) VALUES {}"
            " ON CONFLICT (kind, key) DO UPDATE SET body = excluded.body",
            [(row.kind, row.key, row.body) for row in batch.written],
        )
        notes = list(map(columns, batch.notes))
        _execute_for(database, f"INSERT INTO history ({COLUMNS}) VALUES {{}}", notes)


def _execute_for(
    database: sqlite3.Connection, statement: str, rows: Sequence[Sequence[object]], *first: object
) -> None:
    """Many rows to a statement. After each, this thread waits for the interpreter behind a busy reactor."""
    for start in range(0, len(rows), _ROWS_A_STATEMENT):
        these = rows[start : start + _ROWS_A_STATEMENT]
        places = ", ".join([f"({', '.join('?' * len(these[0]))})"] * len(these))
        database.execute(statement.format(places), [*first, *chain.from_iterable(these)])
