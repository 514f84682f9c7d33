"""A released PostgreSQL database opens whole, and the service carries on from it.

The database is real. The clock and the network are not, so the stored dialog's address is never contacted.
"""

import time
from queue import SimpleQueue

import psycopg
from twisted.internet.defer import Deferred

from tests.interop.postgres import shared_server
from tests.interop.processes import PATIENCE
from tests.released.pins import FOLDER, assert_kept
from tests.released.state import StateCase, StateTests
from tests.released.test_history_and_metrics import history_lines, metric_lines


class PostgresCase(StateCase):
    def restore(self):
        self.server = shared_server()
        self.database = self.server.new_database()
        url = self.server.url_of(self.database)
        with psycopg.connect(url) as database:
            database.execute((FOLDER / "state_postgres.sql").read_text())
        self.records = self.sql("SELECT kind, body FROM iwf.records ORDER BY place")
        self.entries = self.sql('SELECT event, "user", "group", actor, detail FROM iwf.history ORDER BY id')
        return url

    def sql(self, statement):
        return self.server.sql(statement, database=self.database)

    def load(self):
        """The lease has a real thread, whose calls must wait for the test's."""
        self.from_thread = calls = SimpleQueue()
        self.reactor.callFromThread = lambda *call: calls.put(call)
        return super().load()

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.01)
            while not self.from_thread.empty():
                action, *arguments = self.from_thread.get()
                action(*arguments)
            self.advance(0 if self.service else 0.1)

    def wait_for(self, work):
        done, outcome = Deferred.fromCoroutine(work), []
        done.addBoth(lambda result: outcome.append(result) or result)
        self.until(lambda: outcome)
        result = self.successResultOf(done)
        self.until(lambda: not self.service or self.service.serving)
        return result


class PostgresTests(StateTests, PostgresCase):
    def test_what_a_deposed_node_handed_over_is_raised(self):
        self.until(lambda: not self.sql("SELECT id FROM iwf.bequests"))
        self.assertIn("sip:elsewhere@lmr.example.org", [row["group"] for row in self.get("undelivered")])

    def test_it_is_indexed_by_unit_and_again_if_that_was_interrupted(self):
        index = "FROM pg_index WHERE indexrelid = 'iwf.history_by_unit'::regclass"
        [(first, is_valid)] = self.sql(f"SELECT indexrelid, indisvalid {index}")
        self.assertTrue(is_valid)
        self.sql(f"UPDATE pg_index SET indisvalid = false WHERE indexrelid = {first}")
        self.restart()
        self.assertEqual(self.sql(f"SELECT indexrelid <> {first}, indisvalid {index}"), [(True, True)])
        self.assertEqual(self.sql("SELECT number FROM iwf.version"), [(1,)])

    def test_the_events_and_metrics_of_nodes(self):
        self.until(lambda: not self.sql("SELECT id FROM iwf.bequests"))
        [latest] = self.get("history?limit=1")
        self.sql("UPDATE iwf.shards SET epoch = gen_random_uuid(), holder = 'other', beat = beat + 1")
        self.until(lambda: not self.service.serving)
        self.until(lambda: self.service.serving and not self.sql("SELECT id FROM iwf.bequests"))
        entries = self.get(f"history?event=node&after={latest['id']}")
        metrics = [line for line in metric_lines(self.get("/metrics")) if line.startswith("iwf_nodes")]
        assert_kept(self, "nodes.txt", [*history_lines(entries), *metrics])
