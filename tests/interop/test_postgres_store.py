"""The store's own tests, on PostgreSQL."""

import queue
from uuid import uuid4

from iwf.config.state import DatabaseUrl
from iwf.store import InlineWorker, read_history
from iwf.store.postgres import PostgresEngine
from iwf.store.postgres_link import ShardDatabase
from tests.interop.postgres import shared_server
from tests.interop.processes import PATIENCE
from tests.store import test_durability, test_history, test_retention, test_tables


class Mailbox(queue.SimpleQueue):
    """Stands in for the reactor, towards the lease's thread."""

    def callFromThread(self, action, *arguments):
        self.put(lambda: action(*arguments))

    def until_fired(self, deferred):
        while not deferred.called:
            self.get(timeout=PATIENCE)()
        return deferred


class WaitingEngine(PostgresEngine):
    """Every result is there when its method returns, as with SQLite."""

    def __init__(self, target):
        self._mailbox = Mailbox()
        super().__init__(target, "node", self._mailbox, InlineWorker(), InlineWorker())
        # Renewals are not delivered between calls, which must not put the lease in doubt.
        self.cluster.renew = lambda safe_until: None

    def open(self):
        return self._mailbox.until_fired(super().open())

    def close(self):
        return self._mailbox.until_fired(super().close())


class OnPostgres:
    def prepare(self):
        self.target = ShardDatabase(shared_server().url, "test", f"{uuid4()}.example.org")

    def new_engine(self):
        return WaitingEngine(self.target)

    def read_history(self, *where):
        return list(read_history(DatabaseUrl(self.target.url), *where, domain=self.target.domain))


class TableTests(OnPostgres, test_tables.TableTests):
    pass


class WritingTests(OnPostgres, test_durability.WritingTests):
    pass


class FailureTests(OnPostgres, test_durability.FailureTests):
    pass


class ClosingTests(OnPostgres, test_durability.ClosingTests):
    pass


class HistoryTests(OnPostgres, test_history.HistoryTests):
    pass


class SearchTests(OnPostgres, test_history.SearchTests):
    pass


class RetentionTests(OnPostgres, test_retention.RetentionTests):
    pass
