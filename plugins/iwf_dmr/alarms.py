"""Alarms that a repeater may not have transmitted, and that are therefore sent again."""

from collections.abc import Callable

from iwf.adapter import Context, Scheduler
from iwf_dmr.airtime import BURST_PERIOD
from iwf_dmr.calls import HeardCall
from iwf_dmr.slots import Slot

MAX_OWED = 256

Alarm = tuple[int, int]
"""The unit and the talkgroup."""
Send = Callable[[int], None]
"""Sends an alarm on the slot with this number."""


class SlotAlarms:
    """An alarm is owed, until the slot is free, if it meets traffic or a call begins before it is out."""

    def __init__(self, context: Context, scheduler: Scheduler, slot: Slot) -> None:
        self._context = context
        self._now = scheduler.now
        self._slot = slot
        self._queued: dict[Alarm, tuple[float, Send]] = {}
        self._owed: dict[Alarm, Send] = {}
        self._repeat = scheduler.timer(self._send_next)
        slot.taken, slot.freed = self._taken, self._send_soon

    def sent(self, alarm: Alarm, again: Send) -> None:
        self.withdraw(alarm)
        is_doubtful = not self._slot.takes_blocks
        out = self._slot.carry_block()
        if is_doubtful:
            self.owe(alarm, again)
        else:
            self._forget_those_out(within=0)
            self._queued[alarm] = out, again

    def owe(self, alarm: Alarm, again: Send) -> None:
        if alarm in self._owed or len(self._owed) < MAX_OWED:
            self._owed[alarm] = again
            self._send_soon()
        else:
            self._context.discard("overload", f"the alarm of unit {alarm[0]} will not be sent again")

    def withdraw(self, alarm: Alarm) -> None:
        self._queued.pop(alarm, None)
        self._owed.pop(alarm, None)

    def _forget_those_out(self, within: float) -> None:
        now = self._now()
        self._queued = {alarm: each for alarm, each in self._queued.items() if each[0] - now > within}

    def _taken(self) -> None:
        """A radio clears its own repeater's queue at once, however long we delay its call."""
        self._forget_those_out(
            within=0 if isinstance(self._slot.holder, HeardCall) else self._slot.line.delay
        )
        cleared, self._queued = self._queued, {}
        for alarm, (_, again) in cleared.items():
            self.owe(alarm, again)

    def _send_soon(self) -> None:
        if self._owed and not self._slot.holder and not self._repeat.running:
            self._repeat.start(BURST_PERIOD)

    def _send_next(self) -> None:
        if self._owed and self._slot.takes_blocks:
            alarm, again = next(iter(self._owed.items()))
            again(self._slot.number)
            self.sent(alarm, again)
        self._send_soon()
