"""A released state file opens whole, and the service carries on from it."""

import io
import sqlite3
from contextlib import closing, redirect_stderr, redirect_stdout

import yaml

from iwf.cli import main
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

    def test_the_history_command_reads_it(self):
        self.stop()
        # Without `admin`, the command reads the file and opens no socket.
        del self.config["admin"]
        (config := self.folder / "iwf.yaml").write_text(yaml.safe_dump(self.config))
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()):
            self.assertEqual(main(["history", str(config), "--format", "csv"]), 0)
        heading, *rows = output.getvalue().splitlines()
        self.assertGreaterEqual(len(rows), len(self.entries))
        columns = [f"column {index}: {name}" for index, name in enumerate(heading.split(","), 1)]
        assert_kept(self, "history_csv.txt", columns)
