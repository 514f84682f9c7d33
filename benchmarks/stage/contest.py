"""CPU per SIP message or per call, for programs that take turns."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from attrs import frozen

from benchmarks.stage.stage import Process, Stage


@frozen
class Contestant:
    process: Process
    work: Callable[[], int]
    """Does one round, and returns how many calls that was, or messages to send and receive."""


def microseconds_each(
    stage: Stage, contestants: Sequence[Contestant], timers: float, profile: AbstractContextManager[None]
) -> list[list[float]]:
    """For each round, each contestant's cost.

    What the programs use in the `timers` seconds after the last round is shared among the rounds. What they
    use when idle is taken off, or waiting for longer would make one that polls look dearer.
    """

    def reading() -> list[tuple[float, float]]:
        return [(each.process.cpu(), time.time()) for each in contestants]

    with profile:
        readings, counts = [reading()], []
        for _ in stage.rounds:
            counts.append([each.work() for each in contestants])
            readings.append(reading())
        stage.loop.pause(timers)
        readings.append(reading())
    quiet = reading()
    stage.loop.pause(stage.pick(3, 1, 0.1))
    idle = [(b[0] - a[0]) / (b[1] - a[1]) for a, b in zip(quiet, reading(), strict=True)]

    def used(period: int, who: int) -> float:
        (cpu, start), (later_cpu, end) = readings[period][who], readings[period + 1][who]
        return later_cpu - cpu - idle[who] * (end - start)

    rounds = len(counts)
    return [
        [1e6 * (used(n, who) + used(rounds, who) / rounds) / count for who, count in enumerate(counts[n])]
        for n in stage.rounds
    ]
