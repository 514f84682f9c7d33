"""The quick mode."""

import os
import subprocess
import sys
from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

from tests.simulation.run import Injected, fingerprint, run, scratch_folder

SEEDS = range(24)


class SimulationTests(SynchronousTestCase):
    def tearDown(self):
        self.flushLoggedErrors(Injected)

    def test_the_invariants_hold(self):
        with scratch_folder() as folder:
            for seed in SEEDS:
                violations = run(seed, folder).ledger.violations
                self.assertEqual(violations, [], f"see python -m tests.simulation --seeds 1 --first {seed}")

    def test_a_seed_gives_the_same_run_in_another_process_with_other_hashes(self):
        with scratch_folder() as folder:
            other, here = (fingerprint(run(seed, folder)) for seed in (4, 5))
        command = [sys.executable, "-m", "tests.simulation", "--seeds=1", "--first=5", "--trace"]
        options = {"cwd": Path(__file__).parents[2], "env": os.environ | {"PYTHONHASHSEED": "1"}}
        there = subprocess.run(command, capture_output=True, text=True, timeout=300, **options).stdout
        self.assertIn(f"fingerprint {here}", there)
        self.assertNotEqual(other, here)
