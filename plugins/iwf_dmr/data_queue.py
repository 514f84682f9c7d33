"""Our packet data and call alerts, which go out between calls and give way to everything else."""

from collections import deque
from collections.abc import Callable, Sequence

from attrs import define, field
from twisted.internet.defer import Deferred

from iwf.adapter import Keying, Scheduler
from iwf_dmr.airtime import BLOCK_TIME, BURST_PERIOD, PREAMBLE_BURSTS
from iwf_dmr.bursts import DataType
from iwf_dmr.control import PREAMBLE
from iwf_dmr.sender import DmrSender
from iwf_dmr.slots import Slot, Slots
from iwf_dmr.transmission import DmrTransmission

MAX_WAITING = 64
"""Of answers, and of other messages."""
LONGEST_WAIT, LONGEST_ANSWER_WAIT = 20.0, 5.0
"""Seconds until a message has begun. The IWF offers one again later, and a radio asks again."""
PAUSE = 1.0
"""Seconds after a message in which radios can answer it, or raise an alarm."""
RECOVERY = 2.0
"""Seconds for which MMDVMHost waits for the rest of a packet, and takes no other."""

DataBursts = Sequence[tuple[DataType, bytes]]


@define(eq=False)
class QueuedData:
    parties: Keying
    bursts: DataBursts
    answer_slot: int | None
    expires: float
    sent: Deferred[bool] = field(factory=Deferred)

    @property
    def is_answer(self) -> bool:
        return self.answer_slot is not None


class DataQueue:
    """One message at a time, at the pace of the air, so that no repeater queues it ahead of an alarm.

    A message that meets other traffic stops at once, and begins again when the slot is idle.
    """

    def __init__(self, scheduler: Scheduler, slots: Slots, sender: DmrSender) -> None:
        self._now = scheduler.now
        self._slots = slots
        self._sender = sender
        self._waiting: list[QueuedData] = []
        self._not_before = 0.0
        self._next: Callable[[], None] = self._choose
        self._timer = scheduler.timer(lambda: self._next())

    def add(self, parties: Keying, bursts: DataBursts, answer_slot: int | None = None) -> Deferred[bool]:
        """Fires with whether it has gone out whole. An answer names the slot on which its radio asked."""
        wait = LONGEST_ANSWER_WAIT if answer_slot else LONGEST_WAIT
        message = QueuedData(parties, bursts, answer_slot, self._now() + wait)
        if sum(each.is_answer == message.is_answer for each in self._waiting) >= MAX_WAITING:
            self._give_up(message, "too many are waiting")
        else:
            self._waiting.append(message)
            if not self._timer.running:
                self._after(0, self._choose)
        return message.sent

    def stop(self) -> None:
        waiting, self._waiting = self._waiting, []
        for message in waiting:
            message.sent.callback(False)

    def _choose(self) -> None:
        now = self._now()
        for message in [each for each in self._waiting if each.expires <= now]:
            self._waiting.remove(message)
            self._give_up(message, "the slot has stayed busy")
        for message in sorted(self._waiting, key=lambda each: not each.is_answer):
            slot = self._slots.by_number[message.answer_slot or self._slots.towards(message.parties).number]
            if (message.is_answer or now >= self._not_before) and self._is_free(slot, message):
                self._send(message, self._sender.open(message.parties, slot.number), deque(message.bursts))
                return
        if self._waiting:
            self._after(BURST_PERIOD, self._choose)

    def _send(
        self, message: QueuedData, stream: DmrTransmission, rest: deque[tuple[DataType, bytes]]
    ) -> None:
        slot = self._slots.by_number[stream.slot]
        if not self._is_free(slot, message):
            self._interrupted()
            return
        data_type, payload = rest.popleft()
        self._sender.expect_echo(stream.stream_id)
        self._sender.link.broadcast(stream.data(data_type, payload))
        if not rest:
            self._after(BLOCK_TIME, lambda: self._finish(message, slot))
        elif data_type == DataType.CSBK and payload[0] & 0x3F == PREAMBLE:
            slot.airtime.add_data(PREAMBLE_BURSTS)
            self._after(
                BLOCK_TIME + (PREAMBLE_BURSTS + 1) * BURST_PERIOD, lambda: self._send(message, stream, rest)
            )
        else:
            self._after(BURST_PERIOD, lambda: self._send(message, stream, rest))

    def _finish(self, message: QueuedData, slot: Slot) -> None:
        """A call that has begun since would have cleared the last bursts from the repeater's queue."""
        if slot.holder:
            self._interrupted()
            return
        self._waiting.remove(message)
        self._not_before = self._now() + PAUSE
        self._after(0, self._choose)
        message.sent.callback(self._sender.link.up)

    def _interrupted(self) -> None:
        self._sender.context.count("data-interrupted")
        self._after(RECOVERY, self._choose)

    def _is_free(self, slot: Slot, message: QueuedData) -> bool:
        """An answer is short and its radio is waiting, so it may join a repeater's queue."""
        shared = self._slots.by_number.values() if self._slots.has_simplex else [slot]
        return all(each.takes_blocks and (message.is_answer or each.airtime.is_idle) for each in shared)

    def _give_up(self, message: QueuedData, why: str) -> None:
        parties = message.parties
        self._sender.context.discard("data-unsent", f"to {parties.talkgroup or parties.to}: {why}")
        message.sent.callback(False)

    def _after(self, seconds: float, step: Callable[[], None]) -> None:
        self._next = step
        self._timer.start(seconds)
