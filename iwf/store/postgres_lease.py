"""Waiting for a shard's lease, and then keeping it.

The holder counts a beat up. A standby takes over once it has itself watched the beat stand still, so no clock
is compared with another. All this has a thread of its own, which no timer or slow write can hold up.
"""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any
from uuid import uuid4

from attrs import frozen
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorFromThreads
from twisted.logger import Logger

from iwf.store.cluster import Cluster, ClusterNode
from iwf.store.encoding import decode
from iwf.store.engine import Batch, HandoverBatch, Row, StoreClosed, StoreError
from iwf.store.postgres_link import Connection, PostgresConnection, ShardDatabase, Unavailable, Unusable
from iwf.store.postgres_schema import prepare, version

_ANSWER_TIME = 2.0
_MIGRATION_TIME = 600.0
_LOADED_AT_ONCE = 5000

# A beat need not outlive a crash, and must not wait for a slow disk. The wall clock is only for display.
_REPORT = """
SET LOCAL synchronous_commit = off;
UPDATE shards SET beat = beat + 1 WHERE id = %(shard)s AND epoch = %(epoch)s AND %(beat)s;
INSERT INTO nodes VALUES (%(epoch)s, %(shard)s, %(name)s, now())
    ON CONFLICT (epoch) DO UPDATE SET heard = now();
DELETE FROM nodes WHERE epoch IN (SELECT epoch FROM nodes WHERE shard = %(shard)s AND (
    heard < now() - interval '7 days'
    OR name = %(name)s AND (stopped OR heard < now() - make_interval(secs => %(expiry)s))
) FOR UPDATE SKIP LOCKED);
SELECT nodes.name, nodes.epoch = shards.epoch, stopped, greatest(extract(epoch FROM now() - heard), 0)
    FROM nodes JOIN shards ON id = shard WHERE shard = %(shard)s ORDER BY 1, 4;
SELECT epoch, holder, beat, EXISTS (SELECT FROM bequests WHERE shard = %(shard)s)
    FROM shards WHERE id = %(shard)s
"""

_LEAVE = """
UPDATE shards SET epoch = NULL, holder = NULL, beat = beat + 1 WHERE epoch = %(epoch)s;
UPDATE nodes SET stopped = true WHERE epoch = %(epoch)s
"""


@frozen(kw_only=True)
class Timing:
    """The lease's intervals, in seconds."""

    beat: float = 0.4
    look: float = 0.1
    expiry: float = 3.0
    recovery: float = 3.0
    """Added to `expiry` after an outage, since the holder may take longer than we did to connect again."""
    stuck: float = 5.0
    """How long the holder beats on for a reactor that does not answer."""
    start: float = 30.0
    """Added to `stuck` at first, since decoding a large state blocks the reactor."""


class Lease:
    """One shard's lease. `taken` fires with the state, or fails. `ended` fires when the thread lets go."""

    _log = Logger()

    def __init__(
        self,
        target: ShardDatabase,
        node: str,
        reactor: IReactorFromThreads,
        cluster: Cluster,
        timing: Timing,
        migrations: Sequence[str],
    ) -> None:
        self.epoch = uuid4()
        self.shard: int | None = None
        self.held = False
        """Whether it has been taken. The database says whether it still holds."""
        self.taken: Deferred[list[Row]] = Deferred()
        self.ended: Deferred[None] = Deferred()
        self._target = target
        self._node = node
        self._reactor = reactor
        self._cluster = cluster
        self._timing = timing
        self._migrations = migrations
        self._link = PostgresConnection(target)
        self._stopping = threading.Event()
        self._reported = float("-inf")
        self._reactor_heard = float("inf")
        self._beat_seen: int | None = None
        self._connection_seen = 1
        self._looked = 0.0
        self._stillness = 0.0

    def start(self) -> None:
        threading.Thread(target=self._live, name="iwf-lease", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        self._cluster.waiting = None
        self._fail(StoreClosed("the store was closed while it stood by"))

    def _live(self) -> None:
        try:
            if self._stand_by():
                self._hold()
        except StoreError as error:
            self._tell(self._fail, error)
        except Exception as error:
            self._log.failure("The lease is given up")
            self._tell(self._fail, StoreError(f"the lease is given up: {error!r}"))
            self._tell(self._cluster.lose, None)
        finally:
            if self.shard is not None:
                with suppress(StoreError):
                    self._link.run(lambda it: it.execute(_LEAVE, {"epoch": self.epoch}), _ANSWER_TIME)
            self._link.close()
            self._reactor.callFromThread(self.ended.callback, None)

    def _stand_by(self) -> bool:
        while not self._stopping.is_set():
            pause = self._timing.look
            try:
                with self._target.explained("open"):
                    if self.shard is None:
                        self._prepare()
                    if self._link.run(self._look, _ANSWER_TIME) and (rows := self._load()) is not None:
                        self._tell(self._succeed, rows)
                        return True
            except StoreError as error:
                first_contact = self.shard is None and not isinstance(error, Unavailable)
                if first_contact or isinstance(error, Unusable):
                    raise
                self._connection_seen, pause = 0, self._timing.beat
                self._tell(self._cluster.wait, str(error), None)
            self._stopping.wait(pause)
        return False

    def _prepare(self) -> None:
        current = self._link.run(partial(version, newest=len(self._migrations)), _ANSWER_TIME)
        seconds = _MIGRATION_TIME if 0 < current < len(self._migrations) else 5 * _ANSWER_TIME
        self.shard = self._link.run(lambda it: prepare(it, self._target, self._migrations), seconds)

    def _look(self, database: Connection) -> bool:
        """Take the lease if it is free or has expired, and say whether it is ours."""
        if time.monotonic() - self._reported >= self._timing.beat:
            version(database, len(self._migrations))
            self._report(database, beat=False)
        epoch, holder, beat = self._read(database)
        if epoch not in (None, self.epoch) and not self._has_expired(beat):
            self._tell(self._cluster.wait, f"{holder} is the active node", holder)
            return False
        if epoch != self.epoch and not self._stopping.is_set():
            version(database, len(self._migrations))
            database.execute("SELECT take_lease(%s, %s, %s, %s)", [self.shard, beat, self.epoch, self._node])
        return bool(self._read(database)[0] == self.epoch)

    def _read(self, database: Connection) -> Any:
        row = database.execute(
            "SELECT epoch, holder, beat FROM shards WHERE id = %s", [self.shard]
        ).fetchone()
        if row is None:
            raise Unusable("this shard has been removed from it")
        return row

    def _has_expired(self, beat: int) -> bool:
        now = time.monotonic()
        if self._connection_seen != self._link.connections:
            self._stillness = -self._timing.recovery
        elif beat != self._beat_seen:
            self._stillness = 0
        else:
            # Time in which we or the database stood still is not time spent watching.
            self._stillness += min(now - self._looked, 3 * self._timing.look)
        self._beat_seen, self._connection_seen, self._looked = beat, self._link.connections, now
        return self._stillness >= self._timing.expiry

    def _load(self) -> list[Row] | None:
        """In parts, with a beat after each. None if the lease went meanwhile."""
        sql = "SELECT place, kind, key, body FROM records WHERE shard = %s AND place > %s ORDER BY 1 LIMIT %s"
        found: list[Any] = []

        def load_more(database: Connection) -> list[Any]:
            return database.execute(
                sql, [self.shard, found[-1][0] if found else 0, _LOADED_AT_ONCE]
            ).fetchall()

        while not self._stopping.is_set():
            part = self._link.run(load_more, 5 * _ANSWER_TIME)
            found += part
            if self._link.run(partial(self._report, beat=True), _ANSWER_TIME)[0] != self.epoch:
                break
            if len(part) < _LOADED_AT_ONCE:
                return [Row(*row[1:]) for row in found]
        return None

    def _hold(self) -> None:
        self._reactor_heard = time.monotonic() + self._timing.start
        answered = threading.Event()
        answered.set()
        lost = False

        def answer() -> None:
            self._reactor_heard = max(self._reactor_heard, time.monotonic())
            answered.set()

        while not self._stopping.is_set():
            began, responsive = time.monotonic(), answered.is_set()
            alive = began - self._reactor_heard < self._timing.stuck
            try:
                with self._target.explained("reach"):
                    epoch, holder, _, handed_over = self._link.run(
                        partial(self._report, beat=alive), _ANSWER_TIME
                    )
                    lost = lost or epoch != self.epoch
                    if lost:
                        self._tell(self._cluster.lose, holder)
                    else:
                        self._tell(self._cluster.hold, self._node, None)
                        if handed_over and responsive:
                            self._link.run(self._offer_handovers, 5 * _ANSWER_TIME)
            except StoreError as error:
                self._tell(self._cluster.hold, self._node, str(error))
            if responsive:
                answered.clear()
                self._tell(answer)
            # No pause after a freeze in mid-beat: the lease has probably gone.
            self._stopping.wait(began + self._timing.beat - time.monotonic())

    def _report(self, database: Connection, beat: bool) -> Any:
        """Say that we are here, and learn who else is. Returns the lease, and whether a handover waits."""
        values = {"shard": self.shard, "epoch": self.epoch, "name": self._node, "beat": beat}
        self._reported = time.monotonic()
        cursor = database.execute(_REPORT, {**values, "expiry": self._timing.expiry})
        while cursor.description is None:
            cursor.nextset()
        self._tell(self._cluster.see, [self._node_from(*row) for row in cursor.fetchall()])
        cursor.nextset()
        lease = cursor.fetchone() or (None, None, 0, False)
        if beat and lease[0] == self.epoch:
            self._tell(self._cluster.renew, self._reported + self._timing.expiry)
        return lease

    def _node_from(self, name: str, holds: bool, stopped: bool, silence: float) -> ClusterNode:
        if stopped or silence > self._timing.expiry:
            return ClusterNode(name, "absent", float(silence))
        return ClusterNode(name, "active" if holds else "standby", float(silence))

    def _offer_handovers(self, database: Connection) -> None:
        sql = "SELECT id, body FROM bequests WHERE shard = %s ORDER BY place"
        for id, body in database.execute(sql, [self.shard]).fetchall():
            batch = decode(body, Batch)
            self._tell(self._cluster.on_handover, HandoverBatch(str(id), batch.written, batch.notes))

    def _tell(self, action: Callable[..., object], *arguments: object) -> None:
        self._reactor.callFromThread(lambda: None if self._stopping.is_set() else action(*arguments))

    def _succeed(self, rows: list[Row]) -> None:
        self._cluster.hold(self._node, None)
        self.held = True
        self.taken.callback(rows)

    def _fail(self, error: StoreError) -> None:
        if not self.taken.called:
            self.taken.errback(error)
