"""A released state file opens whole, and the service carries on from it."""

import io
import sqlite3
from contextlib import closing, redirect_stderr, redirect_stdout

import yaml

from iwf.cli import main
from iwf.store import sqlite
from iwf.store.sqlite_file import StateFile
from tests.released.pins import FOLDER, assert_kept
from tests.released.state import StateCase, StateTests


class SqliteTests(StateTests, StateCase):
    def restore(self):
        path = self.folder / "released.db"
        with closing(sqlite3.connect(path)) as database:
            database.executescript((FOLDER / "state_sqlite.sql").read_text())
            self.records = database.execute("SELECT kind, body FROM records ORDER BY place").fetchall()
            self.entries = database.execute(
                'SELECT event, "user", "group", actor, detail FROM history ORDER BY id'
            ).fetchall()
        return str(path)

    def test_it_is_indexed_by_unit_and_keeps_its_version(self):
        with closing(sqlite3.connect(self.folder / "released.db")) as database:
            sql = f"EXPLAIN QUERY PLAN SELECT id FROM history WHERE {StateFile(database).history.unit} = 4"
            self.assertIn("history_by_unit", str(database.execute(sql).fetchall()))
            self.assertEqual(database.execute("PRAGMA user_version").fetchall(), [(1,)])

    def test_only_the_start_that_indexes_it_says_why_it_waits(self):
        logged = []
        self.patch(sqlite._log, "warn", logged.append)
        with closing(sqlite3.connect(self.folder / "released.db")) as database:
            database.execute("DROP INDEX history_by_unit")
        for _ in range(2):
            self.restart()
        self.assertEqual([line.partition(".")[0] for line in logged], ["Indexing the history by unit"])

    def test_the_history_command_finds_a_unit_in_it(self):
        self.assertIn("alert-cleared", self.exported("--unit", "2004"))
        self.assertEqual(
            self.exported("--search", "2004"), self.exported("--user", "sip:2004@lmr.example.org")
        )

    def test_the_history_command_reads_it(self):
        heading, *rows = self.exported().splitlines()
        self.assertGreaterEqual(len(rows), len(self.entries))
        columns = [f"column {index}: {name}" for index, name in enumerate(heading.split(","), 1)]
        assert_kept(self, "history_csv.txt", columns)

    def exported(self, *options):
        self.stop()
        # Without `admin`, the command reads the file and opens no socket.
        self.config.pop("admin", None)
        (config := self.folder / "iwf.yaml").write_text(yaml.safe_dump(self.config))
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()):
            self.assertEqual(main(["history", str(config), "--format", "csv", *options]), 0)
        return output.getvalue()
