"""The thread for blocking work."""

import subprocess
import sys
import threading

from twisted.internet import reactor
from twisted.internet.defer import gatherResults
from twisted.trial.unittest import TestCase

from iwf.base.workers import ThreadWorker


class ThreadWorkerTests(TestCase):
    def setUp(self):
        self.worker = ThreadWorker(reactor)
        self.addCleanup(self.worker.stop)

    async def test_jobs_run_in_order_on_one_other_thread(self):
        ran = []
        await gatherResults(
            [self.worker.run(lambda n=n: ran.append((n, threading.get_ident()))) for n in range(20)]
        )
        self.assertEqual(ran, [(n, ran[0][1]) for n in range(20)])
        self.assertNotEqual(ran[0][1], threading.get_ident())

    async def test_it_outlives_any_failure(self):
        await self.assertFailure(self.worker.run(lambda: 1 / 0), ZeroDivisionError)
        await self.assertFailure(self.worker.run(sys.exit), SystemExit)
        self.assertEqual(await self.worker.run(lambda: 7), 7)

    async def test_stopping_refuses_only_later_jobs(self):
        given = self.worker.run(lambda: 7)
        self.worker.stop()
        self.assertRaises(RuntimeError, self.worker.run, lambda: 8)
        self.assertEqual(await given, 7)

    def test_the_process_ends_only_after_its_jobs(self):
        program = (
            "import time, types; from iwf.base.workers import ThreadWorker\n"
            "worker = ThreadWorker(types.SimpleNamespace(callFromThread=lambda *_: None))\n"
            "worker.run(lambda: time.sleep(0.1)); worker.run(lambda: print('done'))"
        )
        ended = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
        self.assertEqual((ended.returncode, ended.stdout, ended.stderr), (0, b"done\n", b""))
