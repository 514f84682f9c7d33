"""What a repeater puts on the air, after the behaviour of MMDVMHost (b5b119fa) with its shipped settings."""

from collections import deque

BURST = 0.06
IDLE_BURSTS, DUPLEX_HEADERS, SIMPLEX_HEADERS = 6, 3, 8
DUPLEX_HANG, SIMPLEX_HANG = 51, 3
QUEUE = 138
PREAMBLES = 15
WATCHDOG = 1.5
SIGNAL_LOST = 0.36
PRIVACY_HEADER, HEADER, TERMINATOR, BLOCK, DATA_HEADER = 0, 1, 2, 3, 6


class AirSlot:
    """A burst may carry things, such as a frame or an alarm. They are `aired` once it is out, or `lost`."""

    def __init__(self, now, duplex):
        self.lost = []
        """(why, thing)"""
        self._now, self._duplex = now, duplex
        self._aired, self._queue = [], deque()
        self._last_voice = None
        self._state, self._heard_at, self._receiving_until = "idle", 0, -1

    @property
    def aired(self):
        self._catch_up()
        return self._aired

    def from_radio(self, is_data, kind):
        self._catch_up()
        was_receiving = self._now() < self._receiving_until
        if not is_data or kind == HEADER:
            self._receiving_until = self._now() + SIGNAL_LOST
            if not was_receiving:
                self._clear("a radio keyed")
        elif kind >= DATA_HEADER:
            self._receiving_until = self._now() + 2 * BURST
        elif kind == TERMINATOR and was_receiving:
            self._receiving_until = -1
            if self._duplex and self._state == "idle":
                self._add(count=DUPLEX_HANG)

    def from_network(self, is_data, kind, things, is_preamble=False):
        self._catch_up()
        if self._state == "idle" and self._now() < self._receiving_until:
            self._lose("receiving", things)
            return
        self._heard_at = self._now()
        if not is_data:
            if kind == 0 and self._state == "idle":
                self._start_call()
            if self._state != "voice":
                self._lose("no call", things)
            elif kind != self._last_voice:
                self._last_voice = kind
                self._add(things)
        elif kind in (HEADER, PRIVACY_HEADER):
            if self._state != "voice":
                self._start_call()
        elif kind == TERMINATOR:
            if self._state == "voice":
                self._end_call()
        elif kind == BLOCK:
            self._add(things, PREAMBLES if is_preamble else 1)
        else:
            if self._state == "voice":
                self._lose("data", ["the call"])
            self._state = "data" if kind == DATA_HEADER else "idle"
            self._add(things)

    def _start_call(self):
        self._clear("a header")
        self._add(count=IDLE_BURSTS + (DUPLEX_HEADERS if self._duplex else SIMPLEX_HEADERS))
        self._state, self._last_voice = "voice", None

    def _end_call(self):
        self._add(count=DUPLEX_HANG if self._duplex else SIMPLEX_HANG)
        self._state = "idle"

    def _clear(self, why):
        while self._duplex and self._queue:
            self._lose(why, self._queue.popleft()[1])

    def _add(self, things=(), count=1):
        for _ in range(count):
            if len(self._queue) >= QUEUE:
                self._lose("overflow", things)
            else:
                self._queue.append(((self._queue[-1][0] if self._queue else self._now()) + BURST, things))

    def _lose(self, why, things):
        self.lost += [(why, thing) for thing in things]

    def _catch_up(self):
        while self._queue and self._queue[0][0] <= self._now() + 1e-6:
            self._aired += self._queue.popleft()[1]
        if self._now() - self._heard_at > WATCHDOG:
            self._state = "idle"
