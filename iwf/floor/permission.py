"""Asking the radio systems that control their own floor, before an MCPTT user is granted ours.

TS 29.380 has no such step. Without it, a user would be told to talk while the radios hear someone else.
"""

from collections.abc import Callable, Collection
from functools import partial

from iwf.floor.events import EventQueue
from iwf.floor.roles import Permission, RadioFloor
from iwf.model.floor import Talker

LONGEST_SILENCE = 2.5
"""Seconds for an answer. With the defaults of T101 and C101, a client gives up after three."""


class PermissionRequest:
    """One talker's request to all of a call's radio systems. `report` is an event of the floor's.

    One denial denies it. It is granted once all have answered, unless none could be reached.
    """

    def __init__(
        self,
        events: EventQueue,
        systems: Collection[RadioFloor],
        talker: Talker,
        report: Callable[[Permission], None],
    ) -> None:
        self.is_queued = False
        self._systems = list(systems)
        self._awaited = set(systems)
        self._outcome = Permission.UNREACHABLE
        self._report = report
        self._limit = events.timer(lambda: report(Permission.DENIED))
        self._limit.start(LONGEST_SILENCE)

        def answered(system: RadioFloor, answer: Permission) -> None:
            events.run(lambda: self._answered(system, answer))

        for system in self._systems:
            system.ask(talker, partial(answered, system))

    def wait_for(self, seconds: float) -> None:
        """For a talker who can be told that the request is queued."""
        self._limit.start(seconds)

    def close(self, *, withdraw: bool) -> None:
        """Without `withdraw`, the radio systems keep their channels for the burst that follows."""
        self._awaited.clear()
        self._limit.close()
        for system in self._systems if withdraw else ():
            system.withdraw()
        self._systems = []

    def _answered(self, system: RadioFloor, answer: Permission) -> None:
        if system not in self._systems:
            return
        if answer is Permission.QUEUED and not self.is_queued:
            self.is_queued = True
            self._report(answer)
        elif answer is Permission.DENIED:
            self._report(answer)
        elif answer is not Permission.QUEUED and system in self._awaited:
            self._awaited.remove(system)
            if answer is Permission.GRANTED:
                self._outcome = answer
            if not self._awaited:
                self._report(self._outcome)
