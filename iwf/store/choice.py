"""The one place that chooses between the engines. psycopg is imported only for PostgreSQL."""

import socket
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from iwf.base.workers import InlineWorker, ThreadWorker, Worker
from iwf.config import Config
from iwf.config.state import DatabaseUrl
from iwf.store.engine import EVERYTHING, Engine, Entry, HistoryFilter, StoreError
from iwf.store.sqlite import SqliteEngine
from iwf.store.sqlite_file import reading

if TYPE_CHECKING:
    from iwf.store.postgres_link import ShardDatabase


def open_engine(config: Config, reactor: Any, threads: bool) -> Engine:
    """The configuration's engine, yet to be opened. A lease has its thread whatever `threads` says.

    Raises `StoreError` if psycopg is needed and missing.
    """
    worker: Worker = ThreadWorker(reactor) if threads else InlineWorker()
    reader: Worker = ThreadWorker(reactor, "iwf-history") if threads else InlineWorker()
    if not isinstance(config.state, DatabaseUrl):
        return SqliteEngine(config.state, worker, reader=reader)
    target = postgres_target(config.state, config.domain, config.shard)
    from iwf.store.postgres import PostgresEngine

    return PostgresEngine(target, config.node or socket.gethostname(), reactor, worker, reader)


def read_history(
    state: DatabaseUrl | Path,
    where: HistoryFilter = EVERYTHING,
    *,
    domain: str = "",
    shard: str | None = None,
) -> Iterator[Entry]:
    """The history, oldest first, whether or not a service runs. It blocks, and changes nothing.

    PostgreSQL needs `domain` and `shard`, unless it holds only one history.
    """
    if isinstance(state, DatabaseUrl):
        target = postgres_target(state, domain, shard)
        from iwf.store import postgres_offline

        yield from postgres_offline.read_history(target, where)
    else:
        with reading(state) as file:
            yield from file.history.all(where)


def postgres_target(state: DatabaseUrl, domain: str, shard: str | None) -> "ShardDatabase":
    try:
        import_module("psycopg")
    except ImportError as error:
        raise StoreError("state in PostgreSQL needs psycopg: install the extra iwf[postgres]") from error
    from iwf.store.postgres_link import ShardDatabase

    return ShardDatabase(state.url, str(state), domain, shard)
