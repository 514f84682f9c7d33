"""What a benchmark yields, and how its rounds are summed up."""

import math
from collections.abc import Iterable, Iterator, Sequence
from statistics import median

from attrs import frozen


class Failed(Exception):
    """The work did not happen, so there is nothing to report."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Failed(complaint)


@frozen
class Figure:
    """One round's value. With a `baseline`, the target and the aim are for the ratio to it."""

    name: str
    value: float
    unit: str = ""
    versus: str | None = None
    baseline: float | None = None
    target: float | None = None
    aim: float | None = None
    more_is_better: bool = False
    samples: int | None = None

    @property
    def score(self) -> float:
        return self.value if self.baseline is None else self.value / self.baseline


def percentiles(
    name: str, seconds: Sequence[float], target: float | None = None, aim: float | None = None
) -> Iterator[Figure]:
    """The target, in milliseconds, is for the 99th. Below 100 samples, that is the largest."""
    require(seconds, f"{name}: nothing was measured")
    ordered = sorted(1000 * each for each in seconds)
    count = len(ordered)
    yield Figure(f"{name}, median", median(ordered), "ms", samples=count)
    yield Figure(
        f"{name}, p99", ordered[math.ceil(0.99 * count) - 1], "ms", target=target, aim=aim, samples=count
    )


@frozen
class Row:
    """One figure over all rounds."""

    benchmark: str
    rounds: Sequence[Figure]

    @property
    def figure(self) -> Figure:
        return self.rounds[0]

    @property
    def scores(self) -> list[float]:
        return [each.score for each in self.rounds]

    @property
    def value(self) -> float:
        return self._sum_up([each.value for each in self.rounds])

    @property
    def baseline(self) -> float | None:
        known = [each.baseline for each in self.rounds if each.baseline is not None]
        return median(known) if known else None

    @property
    def score(self) -> float:
        return self._sum_up(self.scores)

    @property
    def verdict(self) -> str | None:
        target, aim = self.figure.target, self.figure.aim
        if target is None:
            return None
        if not self._reaches(self.score, target):
            return "missed"
        return "aim met" if aim is not None and self._reaches(self.score, aim) else "met"

    @property
    def close(self) -> bool:
        """Whether the rounds fall on both sides of the target."""
        target = self.figure.target
        return bool(target and len({self._reaches(each, target) for each in self.scores}) > 1)

    def _reaches(self, score: float, limit: float) -> bool:
        return score >= limit if self.figure.more_is_better else score <= limit

    def _sum_up(self, values: Sequence[float]) -> float:
        # A loss in one round of three must not vanish in the median.
        return max(values) if self.figure.target == 0 else median(values)


def rows_of(benchmark: str, figures: Iterable[Figure]) -> list[Row]:
    by_name: dict[str, list[Figure]] = {}
    for figure in figures:
        by_name.setdefault(figure.name, []).append(figure)
    return [Row(benchmark, rounds) for rounds in by_name.values()]
