"""1,000 radios declare an emergency with an alert within a second, in one group of 20, beside 100 radios."""

import time
from collections.abc import Iterator
from functools import partial

from benchmarks.figures import Figure, require
from benchmarks.stage.jsonl import request
from benchmarks.stage.service import Service, hosted
from benchmarks.stage.stage import Stage

MEMBERS = 20


def _declare(service: Service, radios: int) -> tuple[float, float, int]:
    """The CPU time and the time until every member has every alert, and how many were not acknowledged."""
    service.start_afresh()
    loop, mcptt, console = service.stage.loop, service.mcptt, service.console
    cpu, start = service.cpu(), time.time()
    for index in range(radios):
        line = request("emergency", 1 + index, 1, alert=True)
        loop.at(start + 0.95 * index / radios, partial(console.send, line))
    with service.profiled(f"incident-{radios}"):
        loop.until("each radio has its result", lambda: len(console.results) == radios)
        # The first comes to each member in its INVITE.
        loop.until("each member has each alert", lambda: len(mcptt.messages) >= (radios - 1) * MEMBERS)
        loop.pause(0.3)
    cpu, seconds = service.cpu() - cpu, mcptt.messages[-1].arrived - start
    for name in ("alerts", "emergencies"):
        # On a busy machine the last answers are still on their way.
        for _ in range(100):
            if (told := [len(row["told"]) for row in service.get(name)]) == [MEMBERS] * radios:
                break
            loop.pause(0.2)
        require(told == [MEMBERS] * radios, f"not all {name} are on record as being with every member")
    failed = sum(not result["ok"] or "alert" in result for result in console.results)
    service.stop()
    return cpu, seconds, failed


def run(stage: Stage) -> Iterator[Figure]:
    few, many = stage.pick((100, 1000), (100, 1000), (3, 10))
    service = Service(stage, [hosted(1, range(MEMBERS))])
    for _ in stage.rounds:
        baseline, _, _ = _declare(service, few)
        cpu, seconds, failed = _declare(service, many)
        name = f"{many:,} radios in emergency, {MEMBERS} members"
        yield Figure(f"{name}: not acknowledged", failed, target=0)
        yield Figure(f"{name}: CPU", cpu, "s", f"{few} radios", baseline, target=12)
        yield Figure(f"{name}: first button to last MESSAGE", seconds, "s")
