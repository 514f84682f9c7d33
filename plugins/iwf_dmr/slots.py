"""The two time slots: which call has each, and which one leads to a talkgroup or a radio."""

from collections.abc import Callable, Collection
from enum import IntEnum
from typing import Protocol

from iwf.adapter import Keying, Recent, Scheduler
from iwf_dmr.airtime import Airtime
from iwf_dmr.delay import DelayLine
from iwf_dmr.homebrew import Duplex
from iwf_dmr.settings import DmrSettings

MAX_REMEMBERED = 50_000
LONGEST_DELAY = 1.5


class SlotRank(IntEnum):
    REVOKED = 0
    """A radio that talks on after it has lost the floor."""
    NORMAL = 1
    EMERGENCY = 2

    @classmethod
    def of(cls, keying: Keying | None) -> "SlotRank":
        return cls.EMERGENCY if keying and keying.emergency else cls.NORMAL


class Holder(Protocol):
    @property
    def rank(self) -> SlotRank: ...

    def cut_off(self) -> None:
        """The call has lost its slot without a terminator. Send its listeners one."""


class Slot:
    """The first call keeps it, unless one of a higher rank comes.

    A call's packets are delayed by as much as the repeaters need to finish what went before it.
    """

    def __init__(self, number: int, scheduler: Scheduler, timeout: float) -> None:
        self.number = number
        self.holder: Holder | None = None
        self.airtime = Airtime(scheduler.now)
        self.line = DelayLine(scheduler)
        self.taken: Callable[[], None] | None = None
        self.freed: Callable[[], None] | None = None
        self._last_holder: Holder | None = None
        self._timeout = timeout
        self._watchdog = scheduler.timer(self.clear)

    @property
    def takes_blocks(self) -> bool:
        """Whether one that is sent now reaches every repeater's queue at once."""
        return self.holder is None and self.line.is_empty and self.airtime.has_room

    def is_open(self, rank: SlotRank) -> bool:
        return self.holder is None or rank > self.holder.rank

    def wait_for(self, rank: SlotRank) -> float:
        """Seconds by which a call must be delayed. It does not wait for speech of a lower rank."""
        last = self._last_holder
        return self.airtime.wait(for_speech=last is not None and last.rank >= rank)

    def claim(self, claimant: Holder, can_wait: bool = True) -> bool:
        """For each packet of a call. Whether it has the slot."""
        if claimant is not self.holder:
            if not self.is_open(claimant.rank):
                return False
            loser, self.holder = self.holder, claimant
            if loser:
                loser.cut_off()
            self.begin_stream(self.wait_for(claimant.rank) if can_wait else 0)
            self._last_holder = claimant
            if self.taken:
                self.taken()
        self.airtime.add_speech(self.line.delay)
        self._watchdog.start(self._timeout)
        return True

    def begin_stream(self, delay: float) -> None:
        self.line.restart(min(delay, LONGEST_DELAY))
        self.airtime.begin_call()

    def carry_block(self) -> float:
        """A control block is on its way to the repeaters. When it will be out."""
        return self.airtime.add_block(self.line.delay, in_call=self.holder is not None)

    def release(self, holder: Holder) -> None:
        if holder is self.holder:
            self.holder = None
            self.airtime.end_call(self.line.delay)
            self.line.delay = 0
            self._watchdog.stop()
            if self.freed:
                self.freed()

    def clear(self) -> None:
        if holder := self.holder:
            holder.cut_off()
            self.release(holder)


class Slots:
    def __init__(self, settings: DmrSettings, scheduler: Scheduler, timeout: float) -> None:
        self.by_number = {number: Slot(number, scheduler, timeout) for number in (1, 2)}
        self.has_simplex = False
        self._only: int | None = None
        self._settings = settings
        self._talkgroups = Recent[int, int](scheduler.now, most=MAX_REMEMBERED)
        self._units = Recent[int, int](scheduler.now, most=MAX_REMEMBERED)

    def serve(self, repeaters: Collection[Duplex]) -> None:
        """If all the repeaters have the same one slot, everything is sent on that."""
        self.has_simplex = Duplex.SIMPLEX in repeaters
        numbers = {number for each in repeaters for number in each.slots}
        self._only = numbers.pop() if len(numbers) == 1 else None

    def note(self, keying: Keying, number: int) -> None:
        self._units.put(keying.unit, number)
        if keying.talkgroup:
            self._talkgroups.put(keying.talkgroup, number)

    def towards(self, keying: Keying) -> Slot:
        if keying.talkgroup:
            known = self._settings.slots.get(keying.talkgroup) or self._talkgroups.get(keying.talkgroup)
        else:
            known = self._units.get(keying.to or 0)
        return self.by_number[self._only or known or self._settings.default_slot]
