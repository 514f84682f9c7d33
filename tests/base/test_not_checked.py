"""A run ends by saying what it could not check, and keeps trial's verdict and exit status."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

from tests.support.shared import ROOT

SAMPLE = """
from twisted.trial.unittest import SkipTest, SynchronousTestCase

class Skips(SynchronousTestCase):
    def test_one(self):
        raise SkipTest("the folder is absent: the schemas")
    test_two = test_one
    def test_three(self):
        raise SkipTest("a tool is not installed")

class Passes(SynchronousTestCase):
    def test_it(self):
        pass

class Fails(SynchronousTestCase):
    def test_it(self):
        self.fail()
"""
SUMMARY = """
Not checked, because a tool is not installed:
  - sample: 1 test
Not checked, because the folder is absent:
  - the schemas: 2 tests
"""


class NotCheckedTests(SynchronousTestCase):
    def outcome(self, *arguments):
        """The exit status, and the output from the verdict on."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "sample.py").write_text(SAMPLE)
            options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "timeout": 120}
            command = [sys.executable, "-m", "tests", *arguments]
            run = subprocess.run(command, capture_output=True, text=True, **options)
        return run.returncode, run.stdout.rpartition("\nRan ")[2].partition("\n\n")[2]

    def test_skips_in_several_processes(self):
        self.assertEqual(
            self.outcome("--jobs=2", "sample.Skips", "sample.Passes"),
            (0, f"PASSED (skips=3, successes=1)\n{SUMMARY}"),
        )

    def test_skips_and_a_failure(self):
        self.assertEqual(self.outcome("sample"), (1, f"FAILED (skips=3, failures=1, successes=1)\n{SUMMARY}"))

    def test_no_skips(self):
        self.assertEqual(self.outcome("sample.Passes"), (0, "PASSED (successes=1)\n\nNo test was skipped.\n"))
