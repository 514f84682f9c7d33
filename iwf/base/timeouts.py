"""Timeouts that a busy reactor does not use up."""

from collections import OrderedDict
from collections.abc import Callable, Hashable

from twisted.internet.interfaces import IDelayedCall, IReactorTime

STEP = 0.125


class Timeouts:
    """Timeouts of one length, for work in another thread whose outcome the reactor has to fetch.

    Time is counted in steps, and a step that the reactor takes late counts no more than one on time. So a
    long turn, in which no outcome could be seen, costs a timeout `STEP` at most.
    """

    def __init__(self, clock: IReactorTime, seconds: float) -> None:
        self._clock = clock
        self._seconds = seconds
        self._running: OrderedDict[Hashable, tuple[float, Callable[[], object]]] = OrderedDict()
        self._counted = self._step = self._step_began = 0.0
        self._call: IDelayedCall | None = None

    def start(self, key: Hashable, expired: Callable[[], object]) -> None:
        into_step = min(self._clock.seconds() - self._step_began, self._step) if self._call else 0
        self._running[key] = (self._counted + max(into_step, 0) + self._seconds, expired)
        self._take_step()

    def stop(self, key: Hashable) -> None:
        self._running.pop(key, None)
        if not self._running and self._call:
            self._call.cancel()
            self._call = None

    def _take_step(self) -> None:
        if self._running and not self._call:
            deadline, _ = next(iter(self._running.values()))
            self._step, self._step_began = max(min(STEP, deadline - self._counted), 0), self._clock.seconds()
            self._call = self._clock.callLater(self._step, self._stepped)

    def _stepped(self) -> None:
        self._call = None
        self._counted += self._step
        while self._running and next(iter(self._running.values()))[0] <= self._counted + 1e-6:
            self._running.popitem(last=False)[1][1]()
        self._take_step()
