"""How long what we have sent on a slot stays in a repeater's queue.

A duplex MMDVMHost clears that queue for each new call. Nothing reports what it has transmitted, so the
times here are worked out from its shipped settings.
"""

from collections.abc import Callable
from math import inf

BURST_PERIOD = 0.06
BLOCK_TIME = 0.36
"""Seconds that a control block is given on an idle slot, whose transmitter may have to start first."""
SPEECH_TIME = 0.65
"""Seconds until a voice burst is out: it follows 360 ms of idle bursts and three headers."""
HANG_TIME = 3.06
"""Seconds of terminators after a call. A control block waits behind them."""
PREAMBLE_BURSTS = 15
"""What a repeater makes of each preamble of a data message."""
DATA_GAP = 0.2
"""Seconds after a burst of data in which its repeater may still be receiving, and takes nothing from us."""
QUEUE_TIME = 8.0
"""Seconds that the queue holds."""
LONGEST_WAIT = 1.0
"""Seconds for which control blocks may hold a call up."""


class Airtime:
    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._speech_ends = self._blocks_end = self._queue_ends = self._data_ends = -inf

    @property
    def has_room(self) -> bool:
        """Whether every repeater would queue a block, unless the slot has a call."""
        now = self._now()
        return now >= self._data_ends and self._queue_ends + BLOCK_TIME <= now + QUEUE_TIME

    @property
    def is_idle(self) -> bool:
        """Whether the repeaters have nothing left to transmit, unless the slot has a call."""
        return self._now() >= max(self._queue_ends, self._blocks_end, self._data_ends)

    def wait(self, for_speech: bool) -> float:
        """Seconds until a new call would clear no block that is worth waiting for, and maybe no speech."""
        return max(max(self._blocks_end, self._speech_ends if for_speech else -inf) - self._now(), 0)

    def begin_call(self) -> None:
        self._speech_ends = self._queue_ends = -inf

    def add_speech(self, delay: float) -> None:
        """A burst of a call, which we send after `delay`."""
        earliest = self._now() + delay + SPEECH_TIME
        self._speech_ends = min(max(earliest, self._speech_ends + BURST_PERIOD), earliest + LONGEST_WAIT)

    def end_call(self, delay: float) -> None:
        """The hang time runs from the terminator, which is late if a radio's was lost."""
        self._queue_ends = max(self._speech_ends, self._now() + delay + SPEECH_TIME) + HANG_TIME

    def add_data(self, bursts: int) -> None:
        """No call waits for it, but a block does."""
        now = self._now()
        self._data_ends = now + DATA_GAP
        ends = max(now + BLOCK_TIME, self._queue_ends) + bursts * BURST_PERIOD
        self._queue_ends = min(ends, now + QUEUE_TIME)

    def add_block(self, delay: float, in_call: bool) -> float:
        """When it will be out. One that is too far back in the queue is not waited for."""
        now = self._now()
        if in_call:
            self.add_speech(delay)
            out = self._speech_ends
        else:
            out = max(now + BLOCK_TIME, self._queue_ends + BURST_PERIOD)
            self._queue_ends = min(out, now + QUEUE_TIME)
        self._blocks_end = max(self._blocks_end, out if out <= now + LONGEST_WAIT else now + BLOCK_TIME)
        return out
