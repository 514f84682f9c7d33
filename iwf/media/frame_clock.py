"""A common beat for pacers, so that the frames of many talkers take one wake of the reactor."""

import math
from collections.abc import Callable

from iwf.base.timing import Scheduler, Timer
from iwf.codecs.frames import FRAME

BEAT = FRAME / 2

_ROUNDING = 1e-3

Player = Callable[[], None]


class FrameClock:
    """A lone player sets the beat. One who has company falls in with it, and is late by less than `BEAT`."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.now = scheduler.now
        self._scheduler = scheduler
        self._origin = scheduler.now()
        self._players: set[Player] = set()
        self._beats: dict[float, tuple[Timer, dict[Player, None]]] = {}

    def join(self, player: Player) -> None:
        self._players.add(player)

    def leave(self, player: Player) -> None:
        self._players.discard(player)
        self.cancel(player)

    def next_beat(self) -> float:
        """For a player who has no call pending."""
        now = self.now()
        if len(self._players) == 1:
            self._origin = now
        return self._beat_from(now)

    def call(self, player: Player, due: float) -> None:
        """Once, on the first beat from `due` on. It must not raise."""
        beat = self._beat_from(due)
        if beat not in self._beats:
            timer = self._scheduler.timer(lambda: self._strike(beat))
            self._beats[beat] = timer, {}
            timer.start(beat - self.now())
        self._beats[beat][1][player] = None

    def cancel(self, player: Player) -> None:
        for beat, (timer, players) in list(self._beats.items()):
            players.pop(player, None)
            if not players and timer.running:
                timer.stop()
                del self._beats[beat]

    def _beat_from(self, time: float) -> float:
        return self._origin + math.ceil((time - self._origin) / BEAT - _ROUNDING) * BEAT

    def _strike(self, beat: float) -> None:
        # One by one, because a player may cancel another.
        _, players = self._beats[beat]
        while players:
            player = next(iter(players))
            del players[player]
            player()
        del self._beats[beat]
