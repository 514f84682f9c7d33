"""Putting one stream's packets back in order."""

from collections.abc import Callable
from typing import Generic, TypeVar

from iwf.base.timing import Scheduler

T = TypeVar("T")

MAX_HELD = 16
LONGEST_GAP = 12
"""In packets. A longer jump is a new count, and is not made up for."""
REACH = LONGEST_GAP + MAX_HELD
"""No network moves a packet further than this from its place."""
NEW_COUNT = 3
"""So many packets in a row from far behind are a sender that has begun to count anew. Fewer are just late."""


class Reorder(Generic[T]):
    """Plays each packet once, in order, and None for one that is lost. Packets in order are not delayed.

    A stream that is not known to have begun with its first packet waits once, in case an earlier one follows.
    """

    def __init__(
        self, scheduler: Scheduler, modulus: int, patience: float, play: Callable[[T | None], None]
    ) -> None:
        self._modulus = modulus
        self._patience = patience
        self._play = play
        self._held: dict[int, T] = {}
        self._next: int | None = None
        self._behind: dict[int, T] = {}
        self._wait = scheduler.timer(self._give_up_waiting)

    def push(self, sequence: int, packet: T, first: bool = False) -> bool:
        """False for a duplicate, or for a packet that comes after its turn."""
        if sequence == self._next and not (self._held or self._behind):
            self._next = sequence + 1
            self._play(packet)
            return True
        number = self._unwrapped(sequence)
        if self._next is not None and number < self._next - LONGEST_GAP:
            return self._counts_anew(number, packet)
        if number in self._held or self.has_just_passed(sequence):
            return False
        self._behind = {}
        if number == self._next:
            # The count goes on as it was, so whatever is far ahead of it had a wrong number.
            self._held = {each: held for each, held in self._held.items() if each <= number + REACH}
        self._held[number] = packet
        if self._next is None and first:
            self._next = min(self._held)
        if len(self._held) > MAX_HELD:
            self._skip_gap()
        self._advance()
        return True

    def has_just_passed(self, sequence: int) -> bool:
        """Further back, it could as well be a short sequence that has wrapped."""
        return self._next is not None and 0 < self._next - self._unwrapped(sequence) <= REACH

    def _is_far_behind(self, sequence: int) -> bool:
        return self._next is not None and self._unwrapped(sequence) < self._next - LONGEST_GAP

    def _is_due(self, sequence: int) -> bool:
        """Whether it goes on with the count, perhaps after a gap that would be made up for."""
        return self._next is not None and 0 <= self._unwrapped(sequence) - self._next <= LONGEST_GAP

    def flush(self) -> None:
        while self._held:
            self._give_up_waiting()
        self._wait.stop()

    def _unwrapped(self, sequence: int) -> int:
        near = next(iter(self._held), sequence) if self._next is None else self._next
        half = self._modulus // 2
        return near + (sequence - near + half) % self._modulus - half

    def _counts_anew(self, number: int, packet: T) -> bool:
        self._behind = {each: held for each, held in self._behind.items() if abs(each - number) <= NEW_COUNT}
        self._behind[number] = packet
        if len(self._behind) < NEW_COUNT:
            return False
        self.flush()
        self._held, self._behind = self._behind, {}
        self._next = min(self._held)
        self._advance()
        return True

    def _advance(self) -> None:
        while self._next is not None and self._next in self._held:
            packet = self._held.pop(self._next)
            self._next += 1
            self._wait.stop()
            self._play(packet)
        if not self._held:
            self._wait.stop()
        elif not self._wait.running:
            self._wait.start(self._patience)

    def _give_up_waiting(self) -> None:
        self._skip_gap()
        self._advance()

    def _skip_gap(self) -> None:
        earliest = min(self._held)
        gap = 0 if self._next is None else earliest - self._next
        self._next = earliest
        for _ in range(gap if gap <= LONGEST_GAP else 0):
            self._play(None)
