"""What SRTP adds to a talker with ten listeners."""

import time
from collections.abc import Iterator

from benchmarks.figures import Figure, require
from benchmarks.stage import kernel
from benchmarks.stage.service import P25, Service, hosted
from benchmarks.stage.stage import Stage
from benchmarks.stage.talkers import Radio, set_up_calls, talking

USERS = range(1, 11)
GMK = {"key": "a1" * 16, "id": "0a000001", "rand": "a2" * 16}


def run(stage: Stage) -> Iterator[Figure]:
    """Two services talk at the same time, since the machine's pace drifts by more than they differ."""
    services = [Service(stage, [hosted(1, USERS, P25) | keys]) for keys in ({}, {"gmk": GMK})]
    for service in services:
        service.start()
        set_up_calls(service, [1], USERS)
    radios = [Radio(service, 1) for service in services]
    families = [kernel.family(service.process.pid) for service in services]

    def reading() -> tuple[list[float], float]:
        return [sum(map(kernel.cpu, family)) for family in families], time.time()

    for _ in stage.rounds:
        with talking(services[0], radios[:1]), talking(services[1], radios[1:]):
            before, start = reading()
            stage.loop.pause(stage.pick(8, 2.7, 0.4))
            after, end = reading()
        frames = [radio.frames_between(start, end) for radio in radios]
        require(all(frames), "no speech arrived while the CPU was measured")
        keys = [leg.packet[-12:-8].hex() for leg in services[1].mcptt.legs.values()]
        require(keys == [GMK["id"]] * len(USERS), "not every listener gets SRTP")
        clear, ours = (1e6 * (b - a) / count for a, b, count in zip(before, after, frames, strict=True))
        yield Figure("SRTP to ten listeners, CPU per frame", ours, "µs", "in clear", clear, 1.15, 1.05)
