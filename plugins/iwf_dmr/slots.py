"""The two time slots: which call has each, and which one leads to a talkgroup or a radio."""

from collections.abc import Callable
from enum import IntEnum
from typing import Protocol

from iwf.adapter import Keying, Recent, Scheduler
from iwf_dmr.settings import DmrSettings

MAX_REMEMBERED = 50_000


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
    """The first call keeps it, unless one of a higher rank comes."""

    def __init__(self, number: int, scheduler: Scheduler, timeout: float) -> None:
        self.number = number
        self.holder: Holder | None = None
        self.freed: Callable[[], None] | None = None
        self._timeout = timeout
        self._watchdog = scheduler.timer(self.clear)

    def is_open(self, rank: SlotRank) -> bool:
        return self.holder is None or rank > self.holder.rank

    def claim(self, claimant: Holder) -> bool:
        """For each packet of a call. Whether it has the slot."""
        if claimant is not self.holder:
            if not self.is_open(claimant.rank):
                return False
            loser, self.holder = self.holder, claimant
            if loser:
                loser.cut_off()
        self._watchdog.start(self._timeout)
        return True

    def release(self, holder: Holder) -> None:
        if holder is self.holder:
            self.holder = None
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
        self._settings = settings
        self._talkgroups = Recent[int, int](scheduler.now, most=MAX_REMEMBERED)
        self._units = Recent[int, int](scheduler.now, most=MAX_REMEMBERED)

    def note(self, keying: Keying, number: int) -> None:
        self._units.put(keying.unit, number)
        if keying.talkgroup:
            self._talkgroups.put(keying.talkgroup, number)

    def towards(self, keying: Keying) -> Slot:
        if keying.talkgroup:
            known = self._settings.slots.get(keying.talkgroup) or self._talkgroups.get(keying.talkgroup)
        else:
            known = self._units.get(keying.to or 0)
        return self.by_number[known or self._settings.default_slot]
