"""Talkers per core between P25 and AMR-WB, beside the codec calls alone."""

from collections.abc import Callable, Iterator

from benchmarks.figures import Figure
from benchmarks.stage import codecs
from benchmarks.stage.codecs import FRAME
from benchmarks.stage.service import P25, Service, hosted
from benchmarks.stage.stage import Stage
from benchmarks.stage.talkers import Radio, Talker, User, set_up_calls
from benchmarks.stage.window import measure

# About what fills one core. With few, each frame bears more of the cost of waking.
TALKERS = 50


def run(stage: Stage) -> Iterator[Figure]:
    numbers = range(1, 1 + stage.pick(TALKERS, TALKERS, 2))
    service = Service(stage, [hosted(number, [number], P25) for number in numbers])
    service.start()
    set_up_calls(service, numbers, numbers)
    directions: list[tuple[str, str, list[Talker], Callable[[int], float]]] = [
        ("P25 to AMR-WB", "to-mcptt", [Radio(service, each) for each in numbers], codecs.cost_towards_mcptt),
        ("AMR-WB to P25", "to-p25", [User(service, each) for each in numbers], codecs.cost_towards_p25),
    ]
    for _ in stage.rounds:
        for way, label, talkers, bare_cost in directions:
            window = measure(service, talkers, stage.pick(2.7, 2.7, 0.4), f"transcoding-{label}")
            ours, bare = FRAME / window.cpu_per_frame, FRAME / bare_cost(stage.pick(4, 4, 1))
            name = f"{way}, talkers per core"
            yield Figure(name, ours, "", "codecs alone", bare, target=0.7, aim=0.85, more_is_better=True)
            yield Figure(f"{way}, CPU per frame", 1e6 * window.cpu_per_frame, "µs")
            yield Figure(f"{way}, frames lost", sum(talker.missing() for talker in talkers), target=0)
