"""Private calls set up and released by SIPp, beside Sippy's `b2bua_simple` under the same scenario."""

import csv
import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure, require
from benchmarks.stage.contest import Contestant, microseconds_each
from benchmarks.stage.service import Service
from benchmarks.stage.stage import Stage

# Both keep a transaction for up to 64 times T1.
TIMERS = 33
RATE = 100
MAX_AT_ONCE = 15


class Sipp:
    """One run, of so many calls. It calls `target`, or without one waits on `port`."""

    def __init__(self, stage: Stage, calls: int, sink: int, port: int, target: int | None = None) -> None:
        self._stage, self._calls, host = stage, calls, stage.host
        name = "caller.xml" if target else "callee.xml"
        # It writes its counts beside the scenario.
        self._scenario = Path(shutil.copy(Path(__file__).with_name(name), stage.folder))
        options = ["-sf", self._scenario, "-m", calls, "-nostdin", "-recv_timeout", "10s", "-trace_counts"]
        options += ["-i", host, "-p", port, "-bind_local", "-ci", host, "-cp", stage.take()]
        options += ["-mi", host, "-mp", stage.take(4), "-key", "sink", sink, "-key", "floor_sink", sink + 2]
        self._faults = stage.folder / f"sipp-{port}.faults"
        self._faults.write_text("")
        options += ["-trace_err", "-error_file", self._faults]
        options += ["-r", RATE, "-l", MAX_AT_ONCE, f"{host}:{target}"] if target else []
        self._process = stage.spawn("sipp", *options, lasting=False)

    def messages(self) -> int:
        """How many it sent and received, without retransmissions, once every call has succeeded."""
        self._stage.loop.until("SIPp ends", self._process.ended)
        faults = self._faults.read_text()
        first_abort = faults[max(faults.lower().find("aborting"), 0) :][:600]
        require(self._process.child.returncode == 0, f"not all of SIPp's calls succeeded: {first_abort}")
        counts = self._stage.folder / f"{self._scenario.stem}_{self._process.pid}_counts.csv"
        *_, last = csv.DictReader(counts.read_text().splitlines(), delimiter=";")
        total = sum(int(count) for step, count in last.items() if step.endswith(("_Sent", "_Recv")))
        require(total >= 5 * self._calls, f"{self._calls} calls cannot be made with {total} messages")
        return total


def run(stage: Stage) -> Iterator[Figure]:
    calls = stage.pick(400, 300, 10)
    sink, sippy_port, callee_port = stage.take(3), stage.take(), stage.take()
    for number in range(sink, sink + 3):
        stage.listen(lambda *_: None, number, swept=True)
    options = ["-f", "-l", stage.host, "-p", sippy_port, "-n", f"{stage.host}:{callee_port}"]
    sippy = stage.spawn("b2bua_simple", *options, SIPLOG_BEND="none")
    service = Service(stage, [])
    service.start()
    stage.until_bound(sippy_port)

    def call_radios(count: int = calls) -> int:
        events = service.console.events
        events.clear()
        Sipp(stage, count, sink, stage.take(), service.sip_port).messages()
        stage.loop.until(
            "the radios have had every call", lambda: events["call"] == events["hangup"] == count
        )
        return count

    def call_through_sippy(count: int = calls) -> int:
        callee = Sipp(stage, count, sink, callee_port)
        stage.until_bound(callee_port)
        Sipp(stage, count, sink, stage.take(), sippy_port).messages()
        callee.messages()
        return count

    call_radios(5)
    call_through_sippy(5)
    contestants = [Contestant(service.process, call_radios), Contestant(sippy, call_through_sippy)]
    costs = microseconds_each(stage, contestants, stage.pick(TIMERS, 0, 0), service.profiled("calls"))
    require(not service.get("calls"), "a call was not released")
    for ours, theirs in costs:
        yield Figure("Private call, CPU per call", ours, "µs", "Sippy", theirs, target=0.6, aim=0.4)
