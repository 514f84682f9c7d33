"""1,000 radios alert within a second. None of them repeats its alarm, as a real one would."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.figures import Figure, require
from benchmarks.stage import hub
from benchmarks.stage.jsonl import request
from benchmarks.stage.loop import PATIENCE
from benchmarks.stage.service import JSONL, P25, Service, at_peer, hosted, radio
from benchmarks.stage.stage import Stage

GROUPS = 50
MEMBERS = 2
HOSTED, AT_PEER = 1, 101
"""The first talkgroup of each kind."""
QUIET = 1


def _storm(service: Service, adapter: str, first_talkgroup: int, units: range) -> Iterator[Figure]:
    loop, mcptt, console = service.stage.loop, service.mcptt, service.console
    home, copies = ("hosted", MEMBERS) if first_talkgroup == HOSTED else ("peer's", 1)
    presses: list[Callable[[], object]] = [
        partial(console.send, request("alert", unit, first_talkgroup + unit % GROUPS))
        if adapter == JSONL
        else partial(service.hub.relay, hub.alarm(unit, first_talkgroup + unit % GROUPS), unit)
        for unit in units
    ]
    for record in (mcptt.messages, console.results, service.hub.acknowledged):
        record.clear()

    def outstanding() -> int:
        answers = len(console.results) + len(service.hub.acknowledged)
        return (1 + copies) * len(units) - len(mcptt.messages) - answers

    def is_over() -> bool:
        loop.settle(outstanding, QUIET)
        before = outstanding()
        over = service.owes_nothing() and outstanding() == before
        loop.pause(0 if over else QUIET)
        return over

    dropped = service.dropped()
    with service.profiled("storm"):
        start = time.time()
        for index, press in enumerate(presses):
            loop.at(start + 0.95 * index / 1000, press)
        loop.wait(is_over, PATIENCE)
    require(mcptt.messages, "no alert has arrived")
    acknowledged = service.hub.acknowledged | {result["unit"] for result in console.results if result["ok"]}
    standing = {alert["user"] for alert in service.get("alerts")}
    told: dict[str, set[str]] = {}
    for message in mcptt.messages:
        told.setdefault(message.sender, set()).add(message.target)
    listed = {unit for unit in units if radio(unit, adapter) in standing}
    require(acknowledged <= listed, "an alert was acknowledged, and is not listed")
    safe = {unit for unit in acknowledged if len(told.get(radio(unit, adapter), ())) == copies}
    name = f"{len(units):,} alerts by {'jsonl' if adapter == JSONL else 'P25'}, {home} groups"
    yield Figure(f"{name}: lost", len(units) - len(safe), target=0)
    yield Figure(f"{name}: first button to last MESSAGE", mcptt.messages[-1].arrived - start, "s")
    yield Figure(f"{name}: datagrams dropped", service.dropped() - dropped)


def run(stage: Stage) -> Iterator[Figure]:
    count = stage.pick(1000, 1000, 20)
    groups = []
    for adapter in (JSONL, P25):
        for n in range(GROUPS):
            groups += [hosted(HOSTED + n, range(n * MEMBERS, (n + 1) * MEMBERS), adapter)]
            groups += [at_peer(AT_PEER + n, adapter)]
    service = Service(stage, groups)
    for _ in stage.rounds:
        service.start_afresh()
        for adapter in (JSONL, P25):
            yield from _storm(service, adapter, HOSTED, range(1, 1 + count))
            yield from _storm(service, adapter, AT_PEER, range(1 + count, 1 + 2 * count))
        service.stop()
