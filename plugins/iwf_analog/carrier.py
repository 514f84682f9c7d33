"""A gateway's packets as one run of whole frames, in order."""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from iwf.adapter import Context, Reorder, Scheduler
from iwf_analog.pcm import RATE, SAMPLES, Samples

REORDER_WAIT = 0.06
OVERTAKING = 5
"""The most packets by which the first of a run is taken to be merely late."""
STRAGGLERS = 2.0
"""Seconds for which packets of a run that has ended are ignored."""
NEARBY = 50
"""Sequence numbers that are further apart than this have nothing to do with each other."""


@frozen(kw_only=True, eq=False)
class Sound:
    """The audio of one packet. `first` says that its sender has just begun to count."""

    samples: Samples
    sequence: int
    source: int = 0
    first: bool = False


class Carrier:
    """Lasts from a packet until the closing packet, or until none has come for `timeout`."""

    def __init__(
        self,
        context: Context,
        scheduler: Scheduler,
        modulus: int,
        timeout: float,
        frame: Callable[[Samples], None],
        dropped: Callable[[], None],
    ) -> None:
        self._context = context
        self._scheduler = scheduler
        self._modulus = modulus
        self._timeout = timeout
        self._frame = frame
        self._dropped = dropped
        self._order: Reorder[Samples] | None = None
        self._last: Sound | None = None
        self._closing = self._uncounted = False
        self._source = self._highest = self._packet_size = 0
        self._stragglers_until = self._flowing_until = float("-inf")
        self._rest: Samples = np.zeros(0, np.int16)
        self._silence = scheduler.timer(self.drop)

    @property
    def up(self) -> bool:
        return self._order is not None

    def sound(self, sound: Sound) -> None:
        now = self._scheduler.now()
        if self._order and sound.source != self._source and not sound.first and now < self._flowing_until:
            # Two streams at once would chop each other up.
            self._context.discard("other-streams", "a second stream has come while one is running")
            return
        counts_anew = sound.first and (self._closing or self._ahead(sound.sequence) < -OVERTAKING)
        if counts_anew or sound.source != self._source:
            self.drop()
        if self._order is None:
            if self._is_straggler(sound):
                self._context.count("stragglers")
                return
            self._order = Reorder(self._scheduler, self._modulus, REORDER_WAIT, self._play)
            self._source, self._highest = sound.source, sound.sequence
        if not -NEARBY < self._ahead(sound.sequence) < 0:
            self._highest = sound.sequence
        duration = len(sound.samples) / RATE
        self._flowing_until = now + duration + REORDER_WAIT
        if not self._closing:
            self._silence.start(duration + self._timeout)
        self._play_in_order(self._order, sound)

    def skip(self, sequence: int, source: int) -> None:
        """A packet that has a number but no audio. It keys nothing, and leaves no gap."""
        if self._order and source == self._source and abs(self._ahead(sequence)) < NEARBY:
            self._order.push(sequence, np.zeros(0, np.int16))

    def close(self, sequence: int) -> None:
        """A closing packet. It may have overtaken audio, and its `sequence` may be junk."""
        ahead = self._ahead(sequence)
        belongs_to_the_last_run = -NEARBY < ahead < 0 and sequence > 0
        if self._order and not self._closing and not belongs_to_the_last_run:
            self._closing = True
            self._silence.start(REORDER_WAIT)
            if 0 < ahead < NEARBY:
                self._highest = sequence - 1

    def settle(self) -> None:
        """Something of the next run has come, so a run that is closing waits no longer."""
        if self._closing:
            self.drop()
        self._stragglers_until = float("-inf")

    def drop(self) -> None:
        if self._order:
            self._order.flush()
            self._play_samples(np.zeros(-len(self._rest) % SAMPLES, np.int16))
            self._order = self._last = None
            self._closing = self._uncounted = False
            self._silence.stop()
            self._stragglers_until = self._scheduler.now() + STRAGGLERS
            self._dropped()

    def _play_in_order(self, order: Reorder[Samples], sound: Sound) -> None:
        last, self._last = self._last, sound
        if last and last.sequence == sound.sequence:
            # Other audio under the same number shows a sender that does not count.
            self._uncounted |= not np.array_equal(last.samples, sound.samples)
        if self._uncounted:
            order.flush()
            self._play(sound.samples)
        elif not order.push(sound.sequence, sound.samples, sound.first):
            self._context.count("duplicates")

    def _is_straggler(self, sound: Sound) -> bool:
        is_recent = self._scheduler.now() < self._stragglers_until and sound.source == self._source
        return is_recent and not sound.first and -NEARBY < self._ahead(sound.sequence) <= 0

    def _ahead(self, sequence: int) -> int:
        half = self._modulus // 2
        return (sequence - self._highest + half) % self._modulus - half

    def _play(self, samples: Samples | None) -> None:
        if samples is None:
            self._context.count("packets-lost")
            samples = np.zeros(self._packet_size, np.int16)
        self._packet_size = len(samples) or self._packet_size
        self._play_samples(samples)

    def _play_samples(self, samples: Samples) -> None:
        joined = np.concatenate((self._rest, samples))
        whole = len(joined) - len(joined) % SAMPLES
        self._rest = joined[whole:]
        for frame in joined[:whole].reshape(-1, SAMPLES):
            self._frame(frame)
