"""`iwf backup` and `iwf restore` with a state file. `tests.interop.test_backup` has PostgreSQL, and load."""

import os
import shutil
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

from iwf.emergency.records import GroupState
from iwf.lmr.blocking import Block
from iwf.model.identity import Radio
from iwf.peers.indices import StoredIndex
from iwf.store import Batch, InlineWorker, Note, Row, SqliteEngine, read_history
from iwf.store.encoding import encode
from tests.cli.support import CommandCase, Keyboard


def row(kind, key, record):
    return Row(kind, encode(key), encode(record))


def block(unit):
    return row("block", Radio("radio", unit), Block(Radio("radio", unit), "alice", 1.0))


def index(unused):
    return row("srtp-index", "group speech", StoredIndex("group speech", unused))


def note(event):
    return Note(
        at=time.time(), event=event, user="tab\tline\n\\N é", group=None, actor=None, detail={"to": "x"}
    )


class BackupCase(CommandCase):
    def setUp(self):
        super().setUp()
        self.patch(sys, "stdin", None)
        self.state, self.copy = self.iwf.file.with_name("iwf.db"), self.folder / "copy.db"

    def new_engine(self, state):
        return SqliteEngine(state, InlineWorker())

    def history(self, state=None):
        return list(read_history(state or self.state))

    def opened(self, state=None):
        engine = self.new_engine(state or self.state)
        self.addCleanup(engine.close)
        return engine, self.successResultOf(engine.open())

    def write(self, *rows, event="happened", removed=()):
        """Returns the engine, which holds the state as a service does."""
        engine, _ = self.opened()
        self.successResultOf(engine.write(Batch(removed, rows, (note(event),))))
        return engine

    def rows(self, state=None):
        engine, rows = self.opened(state)
        engine.close()
        return rows

    def does(self, name, *arguments):
        status, output, errors = self.command(name, self.iwf.file, self.copy, *arguments)
        self.assertEqual(status, 0, errors)
        return output + errors

    def refuses(self, complaint, name="restore", status=1):
        self.assertStops(status, complaint, name, self.iwf.file, self.copy)

    def kept(self):
        [path] = [each for each in self.folder.rglob("*.replaced-*") if each.name.endswith("Z")]
        return path


class OnEitherEngine:
    def test_all_comes_back_and_what_is_replaced_is_kept_and_named(self):
        engine = self.write(block(2), block(1))
        self.assertIn("2 records and 1 history entries", self.does("backup"))
        before, first = self.copy.read_bytes(), self.history()
        engine.close()
        peril = row("group", "sip:g@x", GroupState(group="sip:g@x", imminent_peril=True))
        self.write(block(3), peril, event="later", removed=(("block", block(1).key),)).close()
        replaced = self.rows(), self.history()
        said = self.does("restore")
        for fact in (
            "lost, since the backup does not have it: the block of unit 3 on radio",
            "does not have it: the imminent peril of sip:g@x",
            "comes back with the backup: the block of unit 1 on radio",
            f"kept in {self.kept()}",
        ):
            self.assertIn(fact, said)
        self.assertEqual((self.rows(), self.copy.read_bytes()), ([block(2), block(1)], before))
        self.write(event="next").close()
        *restored, mark, following = self.history()
        self.assertEqual((restored, mark.event, following.event), (first, "state-restored", "next"))
        self.copy = self.kept()
        self.does("restore")
        self.assertEqual((self.rows(), self.history()[:-1]), replaced)

    def test_a_running_service_or_a_no_changes_nothing(self):
        engine = self.write(block(1))
        self.does("backup")
        engine.write(Batch(written=(block(2),)))
        self.refuses("stop (the service|every node) first")
        engine.close()
        self.patch(sys, "stdin", Keyboard("n\n"))
        self.refuses(r"Replace the state in .* with that of 20\d\d-.*nothing was done")
        self.assertEqual((self.rows(), list(self.folder.rglob("*replaced*"))), ([block(1), block(2)], []))

    def test_srtp_counters_never_go_back(self):
        self.write(index(5)).close()
        self.does("backup")
        self.write(index(900)).close()
        self.assertNotIn("SRTP", self.does("restore"))
        self.assertEqual(self.rows(), [index(900)])

    def test_no_state_is_no_backup(self):
        self.refuses("No backup was made", "backup")
        self.assertEqual(list(self.folder.glob("*copy*")), [])


class FileTests(OnEitherEngine, BackupCase):
    def test_any_damage_is_refused(self):
        self.write(block(1)).close()
        self.does("backup")
        whole, state = self.copy.read_bytes(), self.state.read_bytes()
        flipped = [
            whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in (whole.index(b"alice"), -400)
        ]
        for damaged in (*flipped, whole[:-1], whole[:8192], whole + b"\n", b"", b"x" * 4096, b"x" * 511):
            self.copy.write_bytes(damaged)
            self.refuses("damaged|empty")
        self.copy.unlink()
        self.refuses("does not exist")
        self.assertEqual((self.state.read_bytes(), list(self.state.parent.glob(".*"))), (state, []))

    def test_another_domains_backup_is_refused(self):
        self.write().close()
        self.does("backup")
        self.iwf.file.write_text("domain: other.example.org\nusers: broken\n")
        self.refuses("a backup of lmr.example.org, and not of other.example.org")

    def test_a_backup_overwrites_nothing_and_is_private(self):
        self.write().close()
        self.does("backup")
        self.assertEqual(self.copy.stat().st_mode & 0o777, 0o600)
        self.refuses("exists", "backup", 2)
        self.copy = self.folder / "absent" / "copy.db"
        self.refuses("not writable", "backup")

    def test_the_log_of_a_crashed_service_does_not_win_and_is_kept(self):
        engine = self.write(block(1))
        self.does("backup")
        engine.write(Batch(written=(block(2),)))
        crashed = {path: path.read_bytes() for path in (self.state, Path(f"{self.state}-wal"))}
        engine.close()
        for path, content in crashed.items():
            path.write_bytes(content)
        self.does("restore")
        self.assertEqual((self.rows(), self.rows(self.kept())), ([block(1)], [block(1), block(2)]))

    def test_onto_a_new_machine_and_over_a_damaged_file(self):
        self.write(index(5)).close()
        self.does("backup")
        self.state.unlink()
        self.patch(sys, "stdin", Keyboard("n\n"))
        self.refuses("nothing was done")
        self.assertFalse(self.state.exists())
        said = self.does("restore", "--yes")
        self.assertEqual(("change each GMK and SPK" in said, "kept" in said), (True, False))
        self.state.write_bytes(b"rubbish" * 1000)
        self.does("restore", "--yes")
        self.assertEqual((self.rows(), self.kept().read_bytes()), ([index(5)], b"rubbish" * 1000))

    def test_the_file_keeps_its_owner_and_mode(self):
        self.write().close()
        self.does("backup")
        owner = 12345 if os.geteuid() == 0 else os.geteuid()
        os.chown(self.state, owner, -1)
        self.state.chmod(0o640)
        self.does("restore")
        self.assertEqual((self.state.stat().st_uid, self.state.stat().st_mode & 0o777), (owner, 0o640))

    def test_a_plain_state_file_of_the_released_version(self):
        with closing(sqlite3.connect(self.copy)) as database:
            database.executescript((Path(__file__).parents[1] / "store" / "version_1.sql").read_text())
        rows = self.rows(shutil.copy(self.copy, self.folder / "same.db"))
        said = self.does("restore")
        self.assertIn("no checksum", said)
        self.assertIn("comes back with the backup: the alert of sip:", said)
        self.assertEqual(self.rows(), rows)
