"""How fast an outbox sends: a window for each destination, and a few entries in each reactor turn."""

from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Hashable
from functools import partial
from typing import Generic, NamedTuple

from iwf.base import slices
from iwf.base.timing import Scheduler
from iwf.outbox.postings import OpenPosting, OutboxEntry, P, Urgency

SLICE = 32
"""Entries in one turn, unless they take longer than `slices.SLICE`."""
SLOW_TURN = 0.05
LARGE_SLICE = 8 * SLICE
"""After a slow turn, or a flood of other work would leave the outbox next to no time."""

URGENT_FOR = 5.0
"""Seconds after which a posting that is still queued must not be in the way of a newer one."""
STALL = 2.0
"""Seconds after which a full window is opened again, although nothing has been answered."""
CONGESTION_POLL = 0.02


class Limits(NamedTuple):
    """Of one destination and urgency.

    `window` bounds the requests sent since the latest one that was answered, so that recipients who are
    silent do not hold up those who are not. `unanswered` bounds them all.
    """

    window: int
    unanswered: int


LIMITS = {
    Urgency.URGENT: Limits(window=256, unanswered=2048),
    Urgency.NORMAL: Limits(window=256, unanswered=512),
    Urgency.BACKGROUND: Limits(window=128, unanswered=256),
}
FAIR_SHARE = 2
"""Once half of `unanswered` is reached, a recipient with this many gets no more until it answers one."""


class Window(Generic[P]):
    """What is queued for one destination at one urgency, and what has been sent there."""

    def __init__(
        self, destination: Hashable, urgency: Urgency, scheduler: Scheduler, opened: Callable[..., None]
    ) -> None:
        self.destination = destination
        self.urgency = urgency
        self.queued: OrderedDict[OpenPosting[P], deque[OutboxEntry[P]]] = OrderedDict()
        self.unbegun: OrderedDict[OpenPosting[P], None] = OrderedDict()
        """Those of `queued` that have had nothing sent."""
        self.in_a_row = 0
        self.recent: OrderedDict[OutboxEntry[P], None] = OrderedDict()
        self.unanswered = 0
        self.unanswered_by: Counter[Hashable] = Counter()
        self.set_aside: dict[Hashable, OrderedDict[OutboxEntry[P], None]] = {}
        """By recipient, what is beyond its `FAIR_SHARE`."""
        self.stall = scheduler.timer(self.reopen)
        self.poll = scheduler.timer(partial(opened, self))
        self._opened = opened

    @property
    def is_full(self) -> bool:
        limits = LIMITS[self.urgency]
        return len(self.recent) >= limits.window or self.unanswered >= limits.unanswered

    def take(self) -> OutboxEntry[P]:
        """A new posting's first recipient goes at once. Then postings take turns, a slice each.

        Shorter turns would have the record of each posting written again for each recipient.
        """
        source = self.unbegun.popitem(last=False)[0] if self.unbegun else next(iter(self.queued))
        entry = self.queued[source].popleft()
        self.in_a_row = (self.in_a_row + 1) % SLICE
        if not self.queued[source]:
            del self.queued[source]
        elif not self.in_a_row:
            self.queued.move_to_end(source)
        return entry

    def forget(self, source: OpenPosting[P]) -> deque[OutboxEntry[P]]:
        self.unbegun.pop(source, None)
        return self.queued.pop(source)

    def reopen(self) -> None:
        self.recent.clear()
        self._opened(self)


class OutboxPacer(Generic[P]):
    """Takes queued entries by urgency, and then from each destination and each posting in turn."""

    def __init__(
        self,
        scheduler: Scheduler,
        is_congested: Callable[[Hashable], bool],
        send: Callable[[OutboxEntry[P], Window[P]], None],
    ) -> None:
        self._scheduler = scheduler
        self._is_congested = is_congested
        self._send = send
        self._windows: dict[tuple[Hashable, Urgency], Window[P]] = {}
        self._open: list[OrderedDict[Window[P], None]] = [OrderedDict() for _ in Urgency]
        self._next_turn = scheduler.timer(self._take_turn)
        self._room = SLICE
        self._paused = 0.0
        self._running = False

    @property
    def is_busy(self) -> bool:
        """Whether entries wait for nothing but their turn."""
        return any(window.queued for windows in self._open for window in windows)

    def add(self, destination: Hashable, entry: OutboxEntry[P]) -> None:
        """Nothing is sent before `run`."""
        urgency = entry.source.urgency
        if urgency is Urgency.URGENT and entry.failures:
            urgency = Urgency.BACKGROUND
        self._queue(self._window(destination, urgency), entry.source).append(entry)

    def remove(self, destination: Hashable, entry: OutboxEntry[P]) -> None:
        for urgency in Urgency:
            window = self._window(destination, urgency)
            window.set_aside.get(entry.recipient, OrderedDict()).pop(entry, None)
            if entry in (entries := window.queued.get(entry.source, deque())):
                entries.remove(entry)
                if not entries:
                    window.forget(entry.source)

    def answered(self, entry: OutboxEntry[P], window: Window[P], failed: bool) -> None:
        """A failure opens no window, or a destination that fails at once would be tried at full speed."""
        window.unanswered -= 1
        window.unanswered_by[entry.recipient] -= 1
        if not window.unanswered_by[entry.recipient]:
            del window.unanswered_by[entry.recipient]
        if entry.recipient in window.set_aside:
            self._take_up(window, entry.recipient)
        if not failed or window.urgency is Urgency.URGENT:
            while entry in window.recent:
                window.recent.popitem(last=False)
        if window.queued:
            self._open[window.urgency][window] = None

    def reopen(self, destination: Hashable) -> None:
        for urgency in Urgency:
            self._window(destination, urgency).reopen()

    def run(self) -> None:
        """Send as much as this turn has room for."""
        if self._running:
            return
        self._running, now = True, self._scheduler.now
        deadline = now() + slices.SLICE * max(self._room // SLICE, 1)
        try:
            while self._room and (window := self._next_window()):
                self._room -= 1
                self._send_from(window)
                if now() > deadline:
                    self._room = 0
        finally:
            self._running = False
        if self._room < SLICE and not self._next_turn.running:
            self._paused = self._scheduler.now()
            self._next_turn.start(0)

    def _window(self, destination: Hashable, urgency: Urgency) -> Window[P]:
        if not (window := self._windows.get((destination, urgency))):
            window = Window(destination, urgency, self._scheduler, self._opened)
            self._windows[destination, urgency] = window
        return window

    def _queue(self, window: Window[P], source: OpenPosting[P]) -> deque[OutboxEntry[P]]:
        self._open[window.urgency][window] = None
        if source not in window.queued:
            window.queued[source] = deque()
            window.unbegun[source] = None
        return window.queued[source]

    def _take_up(self, window: Window[P], recipient: Hashable) -> None:
        waiting = window.set_aside[recipient]
        for _ in range(min(FAIR_SHARE, len(waiting)) if recipient in window.unanswered_by else len(waiting)):
            entry, _ = waiting.popitem(last=False)
            self._queue(window, entry.source).append(entry)
        if not waiting:
            del window.set_aside[recipient]

    def _opened(self, window: Window[P]) -> None:
        self._open[window.urgency][window] = None
        self.run()

    def _take_turn(self) -> None:
        was_slow = not self._room and self._scheduler.now() - self._paused > SLOW_TURN
        self._room = LARGE_SLICE if was_slow and any(self._open) else SLICE
        self.run()
        self._room = min(self._room, SLICE)

    def _next_window(self) -> Window[P] | None:
        for windows in self._open:
            while windows:
                window = next(iter(windows))
                if self._can_send(window):
                    windows.move_to_end(window)
                    return window
                del windows[window]
        return None

    def _can_send(self, window: Window[P]) -> bool:
        """If not, see to it that the window is looked at again."""
        if window.urgency is Urgency.URGENT:
            self._demote_old(window)
        if not window.queued:
            return False
        if window.is_full:
            if window.recent and not window.stall.running:
                window.stall.start(STALL)
            return False
        window.stall.stop()
        if self._is_congested(window.destination):
            window.poll.start(CONGESTION_POLL)
            return False
        return True

    def _demote_old(self, window: Window[P]) -> None:
        too_old = self._scheduler.now() - URGENT_FOR
        while window.queued and (source := next(iter(window.unbegun or window.queued))).posted < too_old:
            entries = window.forget(source)
            self._queue(self._window(window.destination, Urgency.BACKGROUND), source).extend(entries)

    def _send_from(self, window: Window[P]) -> None:
        entry = window.take()
        is_scarce = 2 * window.unanswered >= LIMITS[window.urgency].unanswered
        if is_scarce and window.unanswered_by[entry.recipient] >= FAIR_SHARE:
            window.set_aside.setdefault(entry.recipient, OrderedDict())[entry] = None
            return
        window.unanswered_by[entry.recipient] += 1
        window.recent[entry] = None
        window.recent.move_to_end(entry)
        window.unanswered += 1
        self._send(entry, window)
