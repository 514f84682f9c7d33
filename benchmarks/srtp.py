"""What SRTP adds to a talker with ten listeners."""

from collections.abc import Iterator

from benchmarks.figures import Figure, require
from benchmarks.listeners import Audience
from benchmarks.stage.stage import Stage

LISTENERS = 10
GMK = {"key": "a1" * 16, "id": "0a000001", "rand": "a2" * 16}
TURNS = 3
"""Of each service in a round. They alternate, so that both meet the same changes of the machine's pace."""


def run(stage: Stage) -> Iterator[Figure]:
    clear, protected = Audience(stage, LISTENERS), Audience(stage, LISTENERS, gmk=GMK)
    for _ in stage.rounds:
        turns = [(clear.cpu_per_frame(), protected.cpu_per_frame()) for _ in range(stage.pick(TURNS, 1, 1))]
        require(
            all(leg.packet[-12:-8].hex() == GMK["id"] for leg in protected.legs), "the speech is not SRTP"
        )
        bare, ours = (1e6 * sum(each) / len(turns) for each in zip(*turns, strict=True))
        yield Figure("SRTP to ten listeners, CPU per frame", ours, "µs", "in clear", bare, 1.15, 1.05)
