"""`python -m benchmarks`. Exits with 1 if a benchmark's work did not happen; a missed target is no error."""

import argparse
import os
import resource
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import (
    backlog,
    calls,
    cores,
    crowd,
    fanout,
    growth,
    history,
    incident,
    issi,
    latency,
    listeners,
    protected,
    recording,
    report,
    srtp,
    storm,
    texts,
    transcoding,
)
from benchmarks.figures import Failed, Figure, Row, rows_of
from benchmarks.stage import kernel
from benchmarks.stage.stage import Size, Stage

BENCHMARKS: dict[str, Callable[[Stage], Iterator[Figure]]] = {
    module.__name__.rpartition(".")[2]: module.run
    for module in (
        fanout,
        protected,
        texts,
        calls,
        transcoding,
        issi,
        listeners,
        srtp,
        recording,
        cores,
        crowd,
        latency,
        growth,
        storm,
        incident,
        backlog,
        history,
    )
}
ROUNDS = 3


def main() -> int:
    options = _options()
    rounds = options.rounds or (ROUNDS if options.size is Size.FULL else 1)
    conditions = kernel.machine(options.folder)
    conditions |= {"size": options.size.name.lower(), "rounds": rounds, "profiled": bool(options.profile)}
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 8192), most_files))
    # So that the stage ends its processes.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    rows: list[Row] = []
    failures: dict[str, str] = {}
    for name in options.names or BENCHMARKS:
        started, stolen = time.monotonic(), kernel.stolen_seconds()
        try:
            with Stage(options.size, rounds, options.folder, options.profile, options.gil) as stage:
                figures = list(BENCHMARKS[name](stage))
            rows += rows_of(name, figures)
        except Failed as failure:
            failures[name] = str(failure)
        took = f"{time.monotonic() - started:.0f} s, {kernel.stolen_seconds() - stolen:.1f} s of CPU stolen"
        print(f"{name}: {took}" + ", FAILED" * (name in failures), file=sys.stderr)
    report.print_table(rows, conditions)
    if options.json:
        report.write_json(options.json, rows, conditions, failures)
    if options.plot:
        report.plot(options.plot, rows)
    for name, reason in failures.items():
        print(f"\n{name} FAILED: {reason}", file=sys.stderr)
    return 1 if failures else 0


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Measure the service on loopback.")
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"{', '.join(BENCHMARKS)}; by default all")
    add("--rounds", type=int, metavar="N", help=f"{ROUNDS} by default, or 1 with --quick")
    add("--quick", dest="size", action="store_const", const=Size.QUICK, help="the same loads, for less long")
    add(
        "--smoke", dest="size", action="store_const", const=Size.SMOKE, help="tiny loads, to test the harness"
    )
    add("--json", type=Path, metavar="FILE", help="also write every round's figures")
    add("--plot", type=Path, metavar="FILE", help="also draw the figures that have targets, as .svg or .png")
    add(
        "--profile",
        type=Path,
        metavar="DIR",
        help="record the service with py-spy, which disturbs the figures",
    )
    add("--gil", action="store_true", help="profile only the thread that holds the interpreter's lock")
    add("--folder", type=Path, metavar="DIR", default=Path("/var/tmp"), help="for the state; on a real disk")
    parser.set_defaults(size=Size.FULL)
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(
            f"there is no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(BENCHMARKS)}"
        )
    if options.rounds is not None and not 1 <= options.rounds <= 20:
        parser.error("--rounds must be from 1 to 20")
    if not (options.folder.is_dir() and os.access(options.folder, os.W_OK)):
        parser.error(f"cannot write in {options.folder}")
    if options.size is not Size.SMOKE and kernel.file_system(options.folder) in ("tmpfs", "ramfs"):
        parser.error(f"{options.folder} is in memory, where durability costs nothing; give another --folder")
    for output in filter(None, (options.json, options.plot)):
        if not output.parent.is_dir():
            parser.error(f"there is no folder {output.parent}")
    return options


if __name__ == "__main__":
    sys.exit(main())
