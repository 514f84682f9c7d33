"""Fuzzes one target with atheris. It goes on after a fault, and keeps one input for each kind."""

import argparse
import hashlib
import importlib
import os
import re
import resource
import sys
import tempfile
import time
import traceback
from pathlib import Path

from fuzz import TARGETS
from tests.support.shared import ABSENT, SHARED

PACKAGES = ["iwf", "iwf_analog", "iwf_dmr", "iwf_jsonl", "iwf_p25"]
LONGEST_INPUT = 16384
MAX_FAULTS = 20
SLOWEST = 2.0
"""Processor seconds for one input, instrumented."""


class Campaign:
    def __init__(self, name, target, folder, seconds):
        self._name, self._target, self._folder = name, target, folder
        self._began, self._seconds = time.monotonic(), seconds
        self._executions = 0
        self._faults = set()

    def execute(self, data):
        began = time.process_time()
        try:
            self._target.run(data)
            assert time.process_time() - began < SLOWEST, "too slow"
        except Exception as error:
            self._keep(data, error)
        self._executions += 1
        if began > self._seconds:
            self._finish()

    def _keep(self, data, error):
        place = traceback.extract_tb(error.__traceback__)[-1]
        kind = f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
        # The end of the message tells apart what one line checks.
        kind += "-" + "_".join(re.findall("[a-z]+", str(error)[-200:])[-4:])
        if kind not in self._faults and len(self._faults) < MAX_FAULTS:
            self._faults.add(kind)
            (self._folder / f"fault-{kind}").write_bytes(data)
            traceback.print_exception(error)

    def _finish(self):
        print(
            f"{self._name}: {self._executions} executions in {time.monotonic() - self._began:.0f} s, "
            f"{time.process_time():.0f} s of CPU, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MiB, {len(self._faults)} faults",
            flush=True,
        )
        # libFuzzer never returns, and takes an ordinary exit for a crash.
        os._exit(bool(self._faults))


def main():
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("inputs", nargs="*", type=Path, help="run these files once, in place of fuzzing")
    parser.add_argument("--seconds", type=float, default=600, help="of processor time")
    parser.add_argument("--memory", type=int, default=1024, help="in MiB")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir(), "iwf-fuzz"))
    options = parser.parse_args()
    if options.inputs:
        for path in options.inputs:
            importlib.import_module(f"fuzz.{options.target}").run(path.read_bytes())
    else:
        fuzz(options)


def fuzz(options):
    import atheris

    with atheris.instrument_imports(include=PACKAGES):
        target = importlib.import_module(f"fuzz.{options.target}")
    if not SHARED.is_dir():
        print(f"No seeds from other implementations, because {ABSENT}", flush=True)
    folder = options.folder / options.target
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in target.seeds():
        (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    flags = [f"-max_len={LONGEST_INPUT}", f"-rss_limit_mb={options.memory}", f"-artifact_prefix={folder}/"]
    if words := getattr(target, "WORDS", ()):
        escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in words)
        (folder / "words").write_text("".join(f'"{word}"\n' for word in escaped))
        flags.append(f"-dict={folder / 'words'}")
    campaign = Campaign(options.target, target, folder, options.seconds)
    atheris.Setup([sys.argv[0], str(corpus), *flags], campaign.execute)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
