"""A connection to PostgreSQL that is made when needed and never hangs."""

import math
import os
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import psycopg
from attrs import field, frozen
from psycopg.conninfo import conninfo_to_dict

from iwf.store.engine import StoreError

T = TypeVar("T")
Connection = psycopg.Connection[Any]

# The URL overrides these.
_DEFAULTS = {
    "target_session_attrs": "read-write",
    "fallback_application_name": "iwf",
    "connect_timeout": 2,
    "tcp_user_timeout": 5000,
    "keepalives_idle": 5,
    "keepalives_interval": 1,
}

_SESSION = """
SET search_path = iwf;
SET default_transaction_isolation = 'read committed';
SET idle_in_transaction_session_timeout = '5s';
SET tcp_keepalives_idle = 10;
SET tcp_keepalives_interval = 2;
SET jit = off;
SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') <> 'remote_apply'
"""

# libpq gives no code for a failure to connect. What is not recognised here is waited out.
_REFUSALS = re.compile(
    r"authentication failed|no password supplied|does not exist|pg_hba\.conf|not permitted to log in"
    r"|permission denied for|certificate verify failed|does not match host name|does not support SSL"
    r"|invalid \S+ value|invalid port number"
)


class Unavailable(StoreError):
    """Trouble that may pass by itself."""


class TimedOut(Unavailable):
    pass


class Unusable(StoreError):
    """The database is not one for this iwf, now or later."""


@frozen
class ShardDatabase:
    """One shard's state. `name` is the URL without its secrets."""

    url: str = field(repr=False)
    name: str
    domain: str
    shard: str | None = None

    @contextmanager
    def explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except (StoreError, psycopg.Error) as error:
            kind = type(error) if isinstance(error, StoreError) else StoreError
            raise kind(f"cannot {action} the database {self.name}: {_reason(error)}") from None


class PostgresConnection:
    """One connection, for one thread at a time."""

    def __init__(self, target: ShardDatabase) -> None:
        self.connections = 0
        self._target = target
        self._connection: Connection | None = None
        self._limit = 0
        self._deadline = math.inf
        self._closed = threading.Event()

    def run(self, job: Callable[[Connection], T], seconds: float) -> T:
        """The job must be harmless to repeat: an idle connection may have died unnoticed."""
        if self._connection is not None:
            try:
                with self.connection(seconds) as connection:
                    return job(connection)
            except TimedOut:
                raise
            except Unavailable:
                pass
        with self.connection(seconds) as connection:
            return job(connection)

    @contextmanager
    def connection(self, seconds: float) -> Iterator[Connection]:
        fresh = self._connection is None
        connection = self._connection or self._connect()
        self._deadline = time.monotonic() + seconds
        try:
            if fresh:
                connection.execute(_SESSION)
            limit = 0 if math.isinf(seconds) else math.ceil(seconds)
            if fresh or limit != self._limit:
                connection.execute("SET statement_timeout = %s", [limit * 1000])
                self._limit = limit
            yield connection
        except psycopg.Error as error:
            late = time.monotonic() >= self._deadline or isinstance(error, psycopg.errors.QueryCanceled)
            passing = isinstance(error, psycopg.OperationalError) or connection.broken
            # A new connection also finds the new primary, if this server has become a replica.
            self.close()
            if late:
                raise TimedOut(f"it has not answered in {math.ceil(seconds)} s") from None
            raise (Unavailable if passing else StoreError)(_reason(error)) from None
        finally:
            self._deadline = math.inf

    def interrupt(self) -> None:
        """From any thread: fail what is running now."""
        self._deadline = 0

    def close(self) -> None:
        self._closed.set()
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _connect(self) -> Connection:
        try:
            options: dict[str, Any] = {**_DEFAULTS, **conninfo_to_dict(self._target.url)}
        except (psycopg.Error, ValueError):
            # libpq's reason quotes the URL, password and all.
            raise StoreError("libpq does not accept the URL; check its options and %-escapes") from None
        options["client_encoding"] = "UTF8"
        try:
            connection = psycopg.connect(
                autocommit=True, cursor_factory=psycopg.ClientCursor, prepare_threshold=None, **options
            )
        except psycopg.Error as error:
            passing = isinstance(error, psycopg.OperationalError) and not _REFUSALS.search(str(error))
            raise (Unavailable if passing else StoreError)(_reason(error)) from None
        self._connection, self._closed = connection, threading.Event()
        self.connections += 1
        wire = socket.socket(fileno=os.dup(connection.fileno()))
        threading.Thread(target=self._watch, args=(wire, self._closed), name="iwf-link", daemon=True).start()
        return connection

    def _watch(self, wire: socket.socket, closed: threading.Event) -> None:
        """TCP's timeouts miss a server that is frozen, because its kernel still answers."""
        with wire, suppress(OSError):
            while not closed.wait(0.2):
                if time.monotonic() > self._deadline:
                    wire.shutdown(socket.SHUT_RDWR)


def _reason(error: Exception) -> str:
    primary = error.diag.message_primary if isinstance(error, psycopg.Error) else None
    return " ".join((primary or str(error)).split())
