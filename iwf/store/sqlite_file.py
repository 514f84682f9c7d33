"""The format of a SQLite state file, and how to look into one without changing it."""

import fcntl
import os
import sqlite3
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from iwf.store.engine import Row, StoreError
from iwf.store.history import History

APPLICATION_ID = int.from_bytes(b"IWF1", "big")

# A file's schema version is the number of these that it has had. Only ever append.
MIGRATIONS: tuple[Sequence[str], ...] = (
    (
        """CREATE TABLE records (
            place INTEGER PRIMARY KEY,
            kind TEXT NOT NULL,
            key TEXT NOT NULL,
            body TEXT NOT NULL,
            UNIQUE (kind, key)
        )""",
        """CREATE TABLE history (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            at REAL NOT NULL,
            event TEXT NOT NULL,
            "user" TEXT,
            "group" TEXT,
            actor TEXT,
            detail TEXT NOT NULL,
            topic TEXT NOT NULL,
            "to" TEXT,
            call TEXT
        )""",
        """CREATE TRIGGER history_is_append_only BEFORE UPDATE ON history
        BEGIN SELECT RAISE(ABORT, 'the history is append-only'); END""",
        "CREATE INDEX history_by_time ON history (at)",
        "CREATE INDEX history_by_topic ON history (topic)",
        *(
            f'CREATE INDEX history_by_{name} ON history (substr("{name}", 1, 200)) WHERE "{name}" IS NOT NULL'
            for name in ("user", "group", "actor", "to", "call")
        ),
    ),
)

_UNIT = """CASE WHEN instr(detail, '"unit": ') AND NOT instr(detail, '"unit": null')
    THEN CAST(substr(detail, instr(detail, '"unit": ') + 8, 20) AS INTEGER) END"""
UNIT_INDEX = f"CREATE INDEX IF NOT EXISTS history_by_unit ON history (({_UNIT}))"
"""No migration, since a release that does not know it can still use the file, and keeps it up to date."""


class StateFile:
    """Blocking queries on one connection."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database
        self.history = History(
            lambda sql, values: database.execute(sql, values).fetchall(),
            "TRUE",
            _contains,
            _has_number,
            f"({_UNIT})",
        )

    def rows(self) -> list[Row]:
        rows = self.database.execute("SELECT kind, key, body FROM records ORDER BY place")
        return [Row(*row) for row in rows]

    def version(self, newest: int, *, thorough: bool) -> int:
        """The schema version, if this is a file that we may use. To be `thorough` is to read every page."""
        try:
            (application,) = self.database.execute("PRAGMA application_id").fetchone()
            (version,) = self.database.execute("PRAGMA user_version").fetchone()
            (objects,) = self.database.execute("SELECT count(*) FROM sqlite_master").fetchone()
            (verdict,) = self.database.execute("PRAGMA quick_check(1)").fetchone() if thorough else ("ok",)
        except sqlite3.OperationalError:
            raise  # Permissions or the disk, which says nothing about the content.
        except sqlite3.DatabaseError as error:
            raise StoreError(f"it is damaged, or not a state file ({error})") from error
        if application != APPLICATION_ID and (application or version or objects):
            raise StoreError("it is another program's database")
        if version > newest:
            raise StoreError(f"a newer iwf wrote it (schema version {version}; this one knows {newest})")
        if verdict != "ok":
            raise StoreError(f"it is damaged ({' '.join(verdict.split())})")
        return int(version)


@contextmanager
def explained(action: str, path: Path, only: type[Exception] | None = None) -> Iterator[None]:
    kinds = (only,) if only else (StoreError, sqlite3.Error, OSError, ValueError)
    try:
        yield
    except kinds as error:
        raise StoreError(f"cannot {action} the state file {path}: {error}") from error


@contextmanager
def read_only(path: Path) -> Iterator[StateFile]:
    path = path.resolve()
    if not path.is_file():
        raise StoreError("it is not a file" if path.exists() else "it does not exist")
    # SQLite makes a log beside the file even to read, unless it is told that nobody writes.
    at_rest = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    uri = f"{path.as_uri()}?mode=ro&immutable={at_rest:d}"
    with closing(sqlite3.connect(uri, uri=True)) as database:
        yield StateFile(database)


@contextmanager
def reading(path: Path, *, alone: bool = False, thorough: bool = False) -> Iterator[StateFile]:
    """A file of today's format. To have it `alone` is to keep the service out."""
    with ExitStack() as held:
        with explained("read", path):
            file = held.enter_context(read_only(path))
            if alone:
                lock(path.resolve(), held)
            if file.version(len(MIGRATIONS), thorough=thorough) < len(MIGRATIONS):
                raise StoreError("it is empty or of an older format; run the service on it once")
        with explained("read", path, sqlite3.Error):
            yield file


def lock(path: Path, held: ExitStack) -> None:
    """Keep other processes out until `held` closes. The kernel lets go for us however we die."""
    try:
        file = held.enter_context(Path(f"{path}.lock").open("ab"))  # noqa: SIM115
    except OSError as error:
        raise StoreError(f"the directory {path.parent} is not writable ({error.strerror})") from error
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # That misses a hard link, and a lock file that was deleted. Only Linux keeps a lock on the file
        # itself apart from SQLite's own.
        if sys.platform == "linux" and not path.is_dir():
            itself = os.open(path, os.O_RDONLY | os.O_CREAT | os.O_NONBLOCK, 0o644)
            held.callback(os.close, itself)
            fcntl.flock(itself, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise StoreError("another process is using it") from error


def _contains(characters: list[str]) -> tuple[str, str]:
    if all(each.isascii() and each not in "%_" for each in characters):
        return "LIKE", f"%{''.join(each[0] for each in characters)}%"  # The faster of the two.
    return "GLOB", "*" + "".join(each if each in "^]" else f"[{each}]" for each in characters) + "*"


def _has_number(digits: str) -> tuple[str, str]:
    return "GLOB", f"*[^0-9.]{digits}[^0-9]*"
