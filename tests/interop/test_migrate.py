"""`iwf migrate`, from the released file format into a real PostgreSQL."""

import argparse
import io
import sqlite3
from contextlib import closing, redirect_stdout
from pathlib import Path
from uuid import uuid4

import yaml
from twisted.trial.unittest import SynchronousTestCase

from iwf.cli import migrate
from iwf.cli.command import CommandError, Commands
from iwf.config.state import DatabaseUrl
from iwf.store import Batch, InlineWorker, Note, Row, SqliteEngine, postgres_offline, read_history
from iwf.store.postgres_link import ShardDatabase
from tests.interop.postgres import PASSWORD, shared_server
from tests.interop.test_postgres_store import WaitingEngine
from tests.store.records import scratch_file

ODD = Note(at=0.1, event="odd", user="tab\tline\n\\N é", group=None, actor="", detail={"to": ["\ud800\0"]})


class MigrateTests(SynchronousTestCase):
    def setUp(self):
        self.target = ShardDatabase(shared_server().url, "test", f"{uuid4()}.example.org")
        self.path = scratch_file(self)
        with closing(sqlite3.connect(self.path)) as database:
            database.executescript((Path(__file__).parents[1] / "store" / "version_1.sql").read_text())
        engine, _ = self.opened(SqliteEngine(self.path, InlineWorker()))
        self.successResultOf(engine.write(Batch(notes=(ODD,))))
        engine.close()

    def opened(self, engine):
        self.addCleanup(engine.close)
        return engine, self.successResultOf(engine.open())

    def migrate(self, state=None):
        config = self.path.with_name("iwf.yaml")
        keys = {"domain": self.target.domain, "state": state or self.target.url}
        config.write_text(yaml.safe_dump({**keys, "sip": {"listen": "udp://127.0.0.1:5060"}}))
        parser = argparse.ArgumentParser()
        migrate.add_commands(Commands(parser))
        options = parser.parse_args(["migrate", str(config), str(self.path)])
        with redirect_stdout(io.StringIO()) as output:
            options.command(options)
        return output.getvalue()

    def history(self):
        return list(read_history(DatabaseUrl(self.target.url), domain=self.target.domain))

    def assert_refused(self, reason, state=None):
        message = str(self.assertRaises(CommandError, self.migrate, state))
        self.assertIn(reason, message)
        self.assertNotIn(PASSWORD, message)

    def test_everything_arrives_and_the_history_goes_on(self):
        before = self.path.read_bytes()
        output = self.migrate()
        self.assertIn("15 records and 26 history entries", output)
        self.assertNotIn(PASSWORD, output)
        self.assertEqual(self.path.read_bytes(), before)
        self.assertEqual(self.history(), list(read_history(self.path)))
        engine, rows = self.opened(WaitingEngine(self.target))
        self.assertEqual(rows, self.opened(SqliteEngine(self.path, InlineWorker()))[1])
        self.successResultOf(engine.write(Batch(notes=(ODD,))))
        self.assertEqual(self.history()[-1].id, 27)

    def test_a_target_that_is_not_empty(self):
        engine, _ = self.opened(WaitingEngine(self.target))
        engine.write(Batch(written=(Row("item", "1", "{}"),)))
        engine.close()
        self.assert_refused("already holds state")
        self.assertEqual(self.history(), [])

    def test_a_target_with_an_active_node(self):
        self.opened(WaitingEngine(self.target))
        self.assert_refused("node is active")

    def test_a_file_in_use(self):
        self.opened(SqliteEngine(self.path, InlineWorker()))
        self.assert_refused("another process is using it")

    def test_a_file_that_is_damaged_or_absent(self):
        self.path.write_bytes(self.path.read_bytes()[:5000])
        self.assert_refused("damaged")
        self.path = self.path.with_name("absent.db")
        self.assert_refused("does not exist")

    def test_a_configuration_without_postgresql(self):
        self.assert_refused("must be the postgresql:// URL", "other.db")

    def test_a_copy_that_differs_is_undone(self):
        def copy_badly(file, database, shard):
            copy(file, database, shard)
            database.execute("DELETE FROM history WHERE shard = %s AND id = 7", [shard])

        copy = postgres_offline._copy
        self.patch(postgres_offline, "_copy", copy_badly)
        self.assert_refused("differs from the file")
        self.assertEqual((self.history(), self.opened(WaitingEngine(self.target))[1]), ([], []))
