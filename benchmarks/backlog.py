"""200,000 notifications are owed to a silent peer. It returns, and a new alert goes to its 500 members."""

import itertools
import time
from collections.abc import Iterator
from statistics import median

from benchmarks.figures import Figure, require
from benchmarks.stage import kernel
from benchmarks.stage.jsonl import request
from benchmarks.stage.service import Service, hosted, radio
from benchmarks.stage.stage import Stage

SAMPLES = 5
SILENCE = 40
"""Seconds: more than a transaction's time, so that requests fail and others take their place."""


def _time_to_last_member(service: Service, unit: int, members: int) -> float:
    """Whatever else arrives meanwhile."""
    messages, sender = service.mcptt.messages, f">{radio(unit)}<".encode()
    arrivals: list[float] = []

    def all_have_it() -> bool:
        arrivals.extend(each.arrived for each in messages if sender in each.datagram)
        messages.clear()
        return len(arrivals) >= members

    pressed = service.console.send(request("alert", unit, 1))
    service.stage.loop.until("every member has the new alert", all_have_it)
    service.stage.loop.pause(0.2)
    return max(arrivals) - pressed


def _owed(service: Service) -> int:
    return sum(alert["untold"] for alert in service.get("alerts"))


def run(stage: Stage) -> Iterator[Figure]:
    members, alerts = stage.pick((500, 400), (500, 400), (20, 5))
    service, loop = Service(stage, [hosted(1, range(members))]), stage.loop
    for _ in stage.rounds:
        service.start_afresh()
        units = itertools.count(1)
        _time_to_last_member(service, next(units), members)
        baseline = median(_time_to_last_member(service, next(units), members) for _ in range(SAMPLES))

        service.mcptt.silent = True
        service.console.do([request("alert", next(units), 1) for _ in range(alerts)])
        require(_owed(service) == members * alerts, "not every notification is owed")
        cpu, start = service.cpu(), time.time()
        loop.pause(stage.pick(SILENCE, SILENCE, 1))
        share = (service.cpu() - cpu) / (time.time() - start)
        name = f"{members * alerts:,} notifications owed"
        yield Figure(
            f"{name}: peak memory", kernel.family_megabytes(service.process.pid, "VmHWM"), "MB", target=300
        )
        yield Figure(f"{name}: share of a core while the peer is silent", share, target=0.1)

        service.mcptt.silent = False
        at_once = _time_to_last_member(service, next(units), members)
        loop.until("the backlog is being sent", lambda: _owed(service) < members * alerts * 0.99)
        with service.profiled("backlog"):
            later = median(_time_to_last_member(service, next(units), members) for _ in range(SAMPLES))
        require(stage.pick(True, True, False) <= (_owed(service) > 0), "the backlog was gone too soon")
        for when, seconds in (("as the peer returns", at_once), ("while they are sent", later)):
            what = f"{name}: new alert to {members} members, {when}"
            yield Figure(what, 1000 * seconds, "ms", "no backlog", 1000 * baseline, target=2)
        service.stop()
