"""Holds speech back, and plays it out at the pace at which it was spoken."""

import math
from collections import deque
from collections.abc import Callable

from twisted.internet.defer import Deferred, succeed
from twisted.logger import Logger

from iwf.base.timing import Scheduler, Timer
from iwf.base.waiters import Waiters
from iwf.codecs.frames import FRAME, Frame

BEAT = FRAME / 2

_BEAT_ROUNDING = 1e-3

Player = Callable[[], None]


class FrameClock:
    """The beat that pacers share. A lone player sets it; others are late by less than `BEAT`."""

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
        return self._origin + math.ceil((time - self._origin) / BEAT - _BEAT_ROUNDING) * BEAT

    def _strike(self, beat: float) -> None:
        # One by one, because a player may cancel another.
        _, players = self._beats[beat]
        while players:
            player = next(iter(players))
            del players[player]
            player()
        del self._beats[beat]


# What falls due while the reactor is busy is played at once, unless that would be a larger burst than this.
_MAX_CATCHING_UP = 10 * FRAME
_ROUNDING = 1e-5


class Pacer:
    """A queue of frames that plays in real time.

    Starts out paused. `dropped` counts the frames for which there was no room. Pacers that are given one
    `FrameClock` play together. A live frame passes if it is only `leeway` early.
    """

    _log = Logger()

    def __init__(
        self,
        clock: Scheduler | FrameClock,
        limit_seconds: float,
        sink: Callable[[Frame], None],
        leeway: float = 0,
    ) -> None:
        self.dropped = 0
        self._frame_clock = clock if isinstance(clock, FrameClock) else FrameClock(clock)
        self._now = clock.now
        self._limit = max(1, round(limit_seconds / FRAME))
        self._sink = sink
        self._leeway = leeway
        self._held: deque[Frame] = deque()
        self._playing = self._waiting = self._in_sink = False
        self._anchor = self._due = clock.now()
        self._played_since_anchor = 0
        self._draining = Waiters[None]()

    def __len__(self) -> int:
        return len(self._held)

    def push(self, frame: Frame) -> None:
        if len(self._held) >= self._limit:
            self.dropped += 1
            return
        self._held.append(frame)
        if not self._waiting:
            self._resume(self._leeway)

    def start(self) -> None:
        self._playing = True
        self._frame_clock.join(self._on_beat)
        self._resume()

    def pause(self) -> None:
        self._playing = self._waiting = False
        self._frame_clock.leave(self._on_beat)

    def drain(self) -> Deferred[None]:
        """Fires when nothing is held any more, whether it was played or cleared."""
        if not self._held:
            return succeed(None)
        return self._draining.add()

    def clear(self) -> None:
        self._held.clear()
        self._waiting = False
        self._frame_clock.cancel(self._on_beat)
        self._tell_if_drained()

    def _anchor_at(self, time: float) -> None:
        self._anchor = self._due = time
        self._played_since_anchor = 0

    def _resume(self, leeway: float = 0) -> None:
        if not self._playing or not self._held or self._waiting or self._in_sink:
            return
        if self._due - self._now() <= _ROUNDING:
            self._anchor_at(self._frame_clock.next_beat())
        self._play_until(self._now() + leeway)

    def _on_beat(self) -> None:
        self._waiting, now = False, self._now()
        if now - self._due > _MAX_CATCHING_UP:
            self._anchor_at(self._frame_clock.next_beat())
        self._play_until(max(now, self._due))

    def _play_until(self, time: float) -> None:
        self._in_sink = True
        while self._playing and self._held and self._due <= time + _ROUNDING:
            self._played_since_anchor += 1
            self._due = self._anchor + self._played_since_anchor * FRAME
            try:
                self._sink(self._held.popleft())
            except Exception:
                self._log.failure("A paced frame could not be delivered")
        self._in_sink = False
        if not self._held:
            self._tell_if_drained()
        elif self._playing:
            self._waiting = True
            self._frame_clock.call(self._on_beat, self._due)

    def _tell_if_drained(self) -> None:
        while self._draining and not self._held:
            self._draining.answer_oldest(None)
