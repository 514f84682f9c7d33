"""More talkers than one core can transcode, on two media workers."""

import math
from collections.abc import Iterator

from benchmarks.figures import Figure
from benchmarks.stage import codecs
from benchmarks.stage.codecs import FRAME
from benchmarks.stage.service import P25, Service, hosted
from benchmarks.stage.stage import Stage
from benchmarks.stage.talkers import Radio, set_up_calls
from benchmarks.stage.window import measure

CORES_FOR_CODECS = 1.1
MAX_TALKERS = 200
WORKERS = 2


def run(stage: Stage) -> Iterator[Figure]:
    enough = min(math.ceil(CORES_FOR_CODECS * FRAME / codecs.cost_towards_mcptt(1)), MAX_TALKERS)
    numbers = range(1, 1 + stage.pick(enough, enough, 2))
    service = Service(stage, [hosted(number, [number], P25) for number in numbers], workers=WORKERS)
    service.start()
    set_up_calls(service, numbers, numbers)
    radios = [Radio(service, number) for number in numbers]
    for _ in stage.rounds:
        window = measure(service, radios, stage.pick(1.8, 1.8, 0.4), "cores")
        own, *workers = (each / window.seconds for each in window.cpu_by_process)
        yield Figure(
            "Cores in use, with codec work for more than one",
            own + sum(workers),
            target=1,
            more_is_better=True,
        )
        yield Figure("Cores in use by the service's own process", own)
        for number, used in enumerate(workers, 1):
            yield Figure(f"Cores in use by worker {number}", used)
        yield Figure("Talkers offered", len(radios))
        yield Figure("Talkers carried at the pace of speech", window.frames * FRAME / window.seconds)
        yield Figure("Frames lost under that load", sum(radio.missing() for radio in radios))
