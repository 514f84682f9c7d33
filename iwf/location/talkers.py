"""The talker's position (TS 23.283 10.11)."""

from collections.abc import Callable

from iwf.base.caches import Recent
from iwf.base.timing import Scheduler
from iwf.model.identity import Radio, Right, User
from iwf.model.location import Fix
from iwf.model.signals import Position

MAX_USERS = 50_000


class TalkerPositions:
    """What the listeners may be told. A position is good for `lifetime` seconds."""

    def __init__(self, scheduler: Scheduler, lifetime: float, fix_of: Callable[[Radio], Fix | None]) -> None:
        self._scheduler = scheduler
        self._lifetime = lifetime
        self._fix_of = fix_of
        self._reported = Recent[str, Position](scheduler.now, lifetime, MAX_USERS)

    def of(self, user: User) -> Position | None:
        if not user.may(Right.LOCATION_INFO_WHEN_TALKING):
            return None
        if not user.radio:
            return self._reported.get(user.id)
        fix = self._fix_of(user.radio)
        return fix.position if fix and abs(self._scheduler.date() - fix.date) < self._lifetime else None

    def reported(self, user: User, position: Position | None) -> None:
        """A peer's user has said where it is, in a report or an INVITE."""
        if position and user.may(Right.LOCATION_INFO_WHEN_TALKING):
            self._reported.put(user.id, position)
