"""`iwf backup` and `iwf restore` with PostgreSQL, and with a real service under load."""

import itertools
import json
import select
import signal
import socket
from uuid import uuid4

import yaml

from iwf.config.state import DatabaseUrl
from iwf.store import Batch, postgres_offline, read_history
from iwf.store.postgres_link import ShardDatabase
from tests.cli import test_backup
from tests.cli.test_backup import block, note
from tests.interop.iwf_process import Iwf, port_of
from tests.interop.postgres import shared_server
from tests.interop.processes import IWF, LOOPBACK, PATIENCE
from tests.interop.test_postgres_store import WaitingEngine

OLD_ENTRIES = 5000


class OnPostgres:
    def setUp(self):
        super().setUp()
        server = shared_server()
        self.url = server.url_of(server.new_database())
        self.config["state"] = self.url
        self.iwf = Iwf(self, self.config)

    def new_engine(self, state):
        return WaitingEngine(ShardDatabase(self.url, "test", self.config["domain"]))

    def history(self):
        return list(read_history(DatabaseUrl(self.url), domain=self.config["domain"]))


class PostgresTests(OnPostgres, test_backup.OnEitherEngine, test_backup.BackupCase):
    def test_another_domain_in_the_database_is_neither_copied_nor_replaced(self):
        other = ShardDatabase(self.url, "test", f"{uuid4()}.example.org")
        engine = WaitingEngine(other)
        self.addCleanup(engine.close)
        engine.open()
        self.successResultOf(engine.write(Batch(written=(block(9),), notes=(note("theirs"),))))
        self.write(block(1)).close()
        self.assertIn("1 records and 1 history", self.does("backup"))
        self.does("restore")
        engine.close()
        self.config["domain"] = other.domain
        self.assertEqual((self.rows(), [each.event for each in self.history()]), ([block(9)], ["theirs"]))

    def test_a_restore_that_fails_half_way_changes_nothing(self):
        self.write(block(1)).close()
        self.does("backup")
        self.write(block(2)).close()
        self.patch(postgres_offline, "_copy", lambda file, database, shard: None)
        self.refuses("differs from the file, and has been undone")
        self.assertEqual(self.rows(), [block(1), block(2)])

    def test_its_backup_restores_into_a_state_file(self):
        self.write(block(1)).close()
        self.does("backup")
        entries = self.history()
        self.iwf.file.write_text(yaml.safe_dump({**self.config, "state": "iwf.db"}))
        self.does("restore")
        self.assertEqual(list(read_history(self.state))[:-1], entries)


class UnderLoad:
    def setUp(self):
        super().setUp()
        self.config["users"][3]["units"] = "2000-99999"
        self.iwf = Iwf(self, self.config)

    def test_a_backup_taken_under_load_restores_whole(self):
        engine, _ = self.opened()
        self.successResultOf(engine.write(Batch(notes=(note("old"),) * OLD_ENTRIES)))
        engine.close()
        self.iwf.launch().connect()
        port = port_of(self.config["adapters"]["radio"]["listen"])
        link = self.enterContext(socket.create_connection((LOOPBACK, port), PATIENCE))
        lines, units, acknowledged = self.enterContext(link.makefile("rb")), itertools.count(2000), []

        def alert():
            link.sendall(
                json.dumps({"type": "alert", "unit": next(units), "talkgroup": 102}).encode() + b"\n"
            )
            result = next(each for each in map(json.loads, lines) if each["type"] == "result")
            self.assertTrue(result["ok"], result)
            acknowledged.append(result["unit"])

        for _ in range(20):
            alert()
        backup = self.spawn("backup", IWF, "backup", self.iwf.file, self.copy)
        while backup.status is None:
            alert()
            select.select([], [], [], 0.002)
        self.assertEqual(backup.status, 0, backup.errors)
        alert()
        self.iwf.process.stop(signal.SIGKILL)
        whole = self.history()

        self.assertIn("This is lost, since the backup does not have it: the alert of", self.does("restore"))
        *entries, _ = self.history()
        self.assertEqual(entries, whole[: len(entries)])
        raised = [each.detail["unit"] for each in entries if each.event == "alert-raised"]
        self.assertEqual(raised, acknowledged[: max(len(raised), 20)])
        self.iwf.launch().connect()
        self.assertEqual([row["unit"] for row in self.iwf.get("alerts")], raised)


class FileUnderLoadTests(UnderLoad, test_backup.BackupCase):
    pass


class PostgresUnderLoadTests(UnderLoad, OnPostgres, test_backup.BackupCase):
    pass
