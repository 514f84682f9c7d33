"""The benchmarks still run, at a tiny size. No time is asserted."""

import json
import sys
from pathlib import Path

from tests.interop.processes import ProcessCase
from tests.support.speech import need_amr_wb, need_tool
from tests.vocoder.support import need_blip25

ROOT = Path(__file__).parents[2]
# Between them they use all of the stage. `calls` is left out, because it needs the extra `bench`.
NAMES = [
    "fanout",
    "latency",
    "growth",
    "storm",
    "transcoding",
    "issi",
    "incident",
    "backlog",
    "history",
    "srtp",
    "recording",
    "protected",
    "texts",
]


class Smoke(ProcessCase):
    def test_the_work_is_done_and_reported(self):
        need_amr_wb()
        need_blip25()
        need_tool("espeak-ng")
        # One at a time, since all at once would starve each other and the tests beside them.
        for name in NAMES:
            run = self.start(name)
            self.assertEqual(run.wait(180), 0, run.errors)
            figures = json.loads((self.folder / f"{name}.json").read_text())["figures"]
            self.assertEqual({figure["benchmark"] for figure in figures}, {name})
            self.assertTrue(any(figure["verdict"] for figure in figures))
            for figure in figures:
                self.assertIn(figure["name"], run.output)
                if figure["name"].endswith(("lost", "not acknowledged")):
                    self.assertEqual(figure["value"], 0, figure)

    def start(self, name):
        options = ["--smoke", "--json", f"{name}.json", "--folder", self.folder]
        python = ["env", f"PYTHONPATH={ROOT}", sys.executable]
        run = self.spawn(name, *python, "-m", "benchmarks", name, *options)
        # It must get the chance to end its own processes.
        self.addCleanup(run.stop)
        return run
