"""What commands do with PostgreSQL while no service runs. All of it blocks."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import zip_longest
from pathlib import Path
from typing import Any
from uuid import uuid4

from attrs import frozen

from iwf.store.engine import EVERYTHING, Entry, HistoryFilter, Row, StoreError
from iwf.store.history import COLUMNS, columns
from iwf.store.postgres_lease import Timing
from iwf.store.postgres_link import Connection, PostgresConnection, ShardDatabase
from iwf.store.postgres_schema import MIGRATIONS, find_shard, history_of, prepare, version
from iwf.store.sqlite_file import StateFile, reading


@frozen
class Moved:
    records: int
    entries: int


def read_history(target: ShardDatabase, where: HistoryFilter) -> Iterator[Entry]:
    with (
        target.explained("read"),
        closing(PostgresConnection(target)) as link,
        link.connection(math.inf) as database,
    ):
        if not version(database, len(MIGRATIONS)):
            raise StoreError("no iwf has used it")
        shard = find_shard(database, target) if target.domain else _only_shard(database)
        if shard is None:
            raise StoreError(f"it holds nothing for {_name(target)}")
        yield from history_of(database, shard).all(where)


def move(path: Path, target: ShardDatabase) -> Moved:
    """Copy all of a state file, or nothing."""
    with (
        reading(path, alone=True) as file,
        target.explained("fill"),
        closing(PostgresConnection(target)) as link,
        link.connection(math.inf) as database,
    ):
        shard = prepare(database, target)
        beat = _idle_beat(database, shard)
        with database.transaction():
            database.execute("SET LOCAL idle_in_transaction_session_timeout = '5min'")
            _take_charge(database, shard, beat)
            for table in ("records", "history", "bequests"):
                if database.execute(f"SELECT FROM {table} WHERE shard = %s LIMIT 1", [shard]).rowcount:
                    raise StoreError(f"it already holds state or history for {_name(target)}")
            _copy(file, database, shard)
            return _verify(file, database, shard)


def _only_shard(database: Connection) -> int:
    shards = database.execute("SELECT id FROM shards").fetchall()
    if len(shards) != 1:
        raise StoreError(f"it holds {len(shards)} histories, and none was chosen")
    return int(shards[0][0])


def _idle_beat(database: Connection, shard: int) -> int:
    """The lease's beat, once a holder has had the time to move it."""
    ((epoch, beat),) = database.execute("SELECT epoch, beat FROM shards WHERE id = %s", [shard]).fetchall()
    if epoch is not None:
        time.sleep(Timing().expiry)
    return int(beat)


def _take_charge(database: Connection, shard: int, beat: int) -> None:
    """The lock on the lease keeps nodes waiting until we commit."""
    sql = "UPDATE shards SET epoch = NULL, holder = NULL, beat = beat + 1 WHERE id = %s AND beat = %s"
    if not database.execute(sql, [shard, beat]).rowcount:
        ((holder,),) = database.execute("SELECT holder FROM shards WHERE id = %s", [shard]).fetchall()
        raise StoreError(f"{holder or 'a node'} is active on it; stop every node first")
    database.execute("UPDATE terms SET open = false WHERE shard = %s AND open", [shard])


def _copy(file: StateFile, database: Connection, shard: int) -> None:
    with database.cursor().copy("COPY records (shard, kind, key, body) FROM STDIN") as copy:
        for row in file.rows():
            copy.write_row((shard, row.kind, row.key, row.body))
    last = 0
    with database.cursor().copy(f"COPY history (shard, id, {COLUMNS}) FROM STDIN") as copy:
        for entry in file.history.all(EVERYTHING):
            copy.write_row((shard, last := entry.id, *columns(entry)))
    database.execute(
        "INSERT INTO terms (epoch, shard, last_entry) VALUES (%s, %s, %s)", [uuid4(), shard, last]
    )
    # Without statistics, reading it back would sort the whole history for every page.
    database.execute("ANALYZE history")


def _verify(file: StateFile, database: Connection, shard: int) -> Moved:
    stored = database.execute("SELECT kind, key, body FROM records WHERE shard = %s ORDER BY place", [shard])
    original, copied = (
        ((entry.id, *columns(entry)) for entry in history.all(EVERYTHING))
        for history in (file.history, history_of(database, shard))
    )
    return Moved(_count_same(file.rows(), (Row(*row) for row in stored)), _count_same(original, copied))


def _count_same(original: Iterable[Any], copied: Iterable[Any]) -> int:
    count = 0
    for one, other in zip_longest(original, copied):
        if one != other:
            raise StoreError("the copy differs from the file, and has been undone")
        count += 1
    return count


def _name(target: ShardDatabase) -> str:
    return f"shard {target.shard} of {target.domain}" if target.shard else target.domain
