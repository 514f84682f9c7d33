import subprocess
import sys
from unittest.mock import patch

from twisted.trial.unittest import SynchronousTestCase

from iwf.config.state import DatabaseUrl
from iwf.store import StoreError
from iwf.store.choice import postgres_target
from tests.store.records import StoreCase


class ExtraTests(SynchronousTestCase):
    def test_psycopg_is_not_imported_for_sqlite(self):
        check = "import sys, iwf.store; sys.exit('psycopg' in sys.modules)"
        self.assertEqual(subprocess.run([sys.executable, "-c", check]).returncode, 0)

    def test_the_missing_extra_is_named(self):
        with patch.dict(sys.modules, psycopg=None):
            error = self.assertRaises(
                StoreError, postgres_target, DatabaseUrl("postgresql://"), "a.org", None
            )
        self.assertIn("iwf[postgres]", str(error))


class AloneTests(StoreCase):
    def test_a_state_file_has_no_rivals(self):
        self.successResultOf(self.store.claim(["sip:fire@example.org"]))
        self.assertEqual((self.store.nodes, self.store.waiting, self.store.lost), ([], None, False))
        self.assertRaises(RuntimeError, self.store.hand_over, ["item"])
