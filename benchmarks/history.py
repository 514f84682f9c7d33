"""A search for one radio in a history of 3 million entries, which the first release could have written."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from benchmarks.figures import Figure, require
from benchmarks.stage.service import JSONL, OURS, Service, hosted, radio
from benchmarks.stage.stage import Stage
from iwf.store.history import COLUMNS
from iwf.store.sqlite import migrate
from iwf.store.sqlite_file import MIGRATIONS

RADIOS = 2000
FORMER = RADIOS // 4
"""So many of them had no entry then, and shared one user."""
PAGE = 100

# Each burst's start has its unit, and its end has not.
_BURSTS = f"""
WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < :entries),
bursts AS (
    SELECT n, :first + n AS at, n / 2 % {RADIOS} + 1 AS unit, printf('%016x', n / 10) AS call FROM numbers),
named AS (
    SELECT *, iif(unit <= {FORMER}, 'sip:unknown@{OURS}', printf('{radio("%d")}', unit)) AS id FROM bursts)
INSERT INTO history ({COLUMNS})
SELECT at, iif(n % 2, 'talk-ended', 'talk-started'), id, 'sip:group' || (n / 10 % 50) || '@{OURS}', id,
    printf('{{"call": "%s", "since": %.6f, ', call, at) || iif(
        n % 2, '"seconds": 4.2}}', printf('"emergency": false, "adapter": "{JSONL}", "unit": %d}}', unit)),
    'talk', NULL, call
FROM named
"""


def write_history(path: Path, entries: int) -> None:
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA cache_size = -200000")
        migrate(database, MIGRATIONS, 0)
        database.execute(_BURSTS, {"entries": entries, "first": time.time() - entries})
        database.execute("PRAGMA journal_mode = WAL")


def run(stage: Stage) -> Iterator[Figure]:
    entries = stage.pick(3_000_000, 3_000_000, 4 * RADIOS)
    service = Service(stage, [hosted(1, range(2))])
    write_history(service.folder / "iwf.db", entries)
    yield Figure(f"First start on {entries:,} entries, which indexes them", service.start(), "s")
    service.stop()
    yield Figure("A later start", service.start(), "s")
    searches = {"a radio": RADIOS, "a radio that shared a user": FORMER}
    for number in stage.rounds:
        for name, last in searches.items():
            unit, began = last - number, time.perf_counter()
            found = service.get(f"history?q={unit}&limit={PAGE}")
            yield Figure(f"Search for {name}", time.perf_counter() - began, "s", target=0.2)
            units = [entry["detail"].get("unit") for entry in found]
            require(units == [None, unit] * min(PAGE // 2, entries // RADIOS // 2), f"unit {unit}: {units}")
