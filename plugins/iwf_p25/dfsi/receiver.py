"""The station's voice packets, as streams that each have one talker."""

from collections.abc import Callable, Hashable, Sequence
from math import inf
from typing import Any

from attrs import evolve

from iwf.adapter import Keying, RadioAdapter
from iwf_p25.dfsi.blocks import HEADERS, LDU, Block, BlockType
from iwf_p25.dfsi.over import Over, comes_before
from iwf_p25.wireline import SUPERFRAME, read_imbe

MAX_HELD = 2 * SUPERFRAME + LDU
"""Frames that wait for their talker's name. Two whole words of link control have gone by in so many."""
PAUSE = 0.1
"""Seconds that no network keeps two neighbouring packets apart."""
REPEATED_END = 0.15
"""Seconds within which an end is the last one again. No transmission is so short."""
ACKNOWLEDGEMENT_INTERVAL = 0.1
"""Between answers to one start, which dvmhost repeats with every frame."""
LONGEST_DELAY = 0.25
"""Seconds after which a sequence number that is behind begins a new count."""


class Receiver:
    """Holds an over's speech until its link control has named the talker.

    `talkgroup_for` gives the talkgroup that a number on the air stands for.
    """

    def __init__(
        self, adapter: RadioAdapter[Any], talkgroup_for: Callable[[int], int], acknowledge: Callable[[], None]
    ) -> None:
        self._adapter = adapter
        self._talkgroup_for = talkgroup_for
        self._acknowledge = acknowledge
        self._now = adapter.scheduler.now
        self._over: Over | None = None
        self._is_open = False
        self._held: dict[int, bytes | None] = {}
        self._keying: Keying | None = None
        """That of the stream which the over feeds, once it does."""
        self._stream_id = 0
        self._sequence = self._end_sequence = 0
        self._sequence_at = self._ended_at = self._acknowledged_at = -inf
        self._give_up = adapter.scheduler.timer(self.close)

    def received(self, sequence: int, blocks: Sequence[Block]) -> None:
        now, kinds = self._now(), {block.kind for block in blocks}
        is_late = self._is_late(sequence, now)
        if self._begins_over(kinds, sequence, is_late, now):
            self.close()
            self._over, self._is_open, self._keying = Over(now), True, None
            self._sequence, self._acknowledged_at, is_late = sequence, -inf, False
        if BlockType.START in kinds and now - self._acknowledged_at >= ACKNOWLEDGEMENT_INTERVAL:
            self._acknowledged_at = now
            self._acknowledge()
        for block in blocks:
            if self._over and block.kind in HEADERS:
                self._over.add_header(block)
            elif self._over and block.kind == BlockType.IMBE:
                imbe = read_imbe(block.content)
                self._frame(self._over, self._over.add_frame(imbe, sequence, now), imbe.frame)
        if BlockType.END in kinds and not is_late:
            if now - self._ended_at >= REPEATED_END:
                self.close()
            self._end_sequence, self._ended_at = sequence, now

    def close(self) -> None:
        """The over is at an end, though its last packets may yet come."""
        if self._over and self._is_open:
            self._is_open = False
            if self._held and (keying := self._guess(self._over)):
                self._pass_on(self._over, keying)
            elif self._held:
                self._adapter.context.discard("streams-undecoded", "it ended before its talker was named")
            if self._keying:
                self._adapter.ended(self._stream_id)
        self._held.clear()
        self._give_up.stop()

    def _is_late(self, sequence: int, now: float) -> bool:
        """Whether a later packet has overtaken it."""
        if comes_before(sequence, self._sequence) and now - self._sequence_at < LONGEST_DELAY:
            return True
        self._sequence, self._sequence_at = sequence, now
        return False

    def _begins_over(self, kinds: set[int], sequence: int, is_late: bool, now: float) -> bool:
        """A start does not tell by itself: it may be lost, and it is repeated."""
        has_speech, has_header = BlockType.IMBE in kinds, not kinds.isdisjoint(HEADERS)
        if not (has_speech or has_header or BlockType.START in kinds):
            return False
        quiet = now - self._over.heard_at if self._over else inf
        if quiet >= self._adapter.framing.timeout:
            return True
        if not self._is_open:
            is_straggler = is_late or (sequence == self._end_sequence and now - self._ended_at < PAUSE)
            return not (has_speech and is_straggler)
        # The end may have been lost.
        if has_speech or is_late or not (self._held or self._keying):
            return False
        return quiet > PAUSE or (has_header and self._keying is not None)

    def _frame(self, over: Over, number: int, frame: bytes | None) -> None:
        self._held[number] = frame
        if self._is_open:
            keying = (
                over.keying or self._keying or (self._guess(over) if len(self._held) >= MAX_HELD else None)
            )
        else:
            keying = self._keying
        if keying:
            self._pass_on(over, keying)
        elif self._is_open:
            self._give_up.start(self._adapter.framing.timeout)
        else:
            self._held.clear()

    def _guess(self, over: Over) -> Keying | None:
        """Damaged link control is believed if it names a talkgroup of ours, for it may be a call for help."""
        seen = over.unchecked
        if seen and seen.talkgroup in self._adapter.context.talkgroups:
            return seen
        return Keying(unit=0, talkgroup=over.talkgroup, encrypted=None) if len(self._held) >= LDU else None

    def _pass_on(self, over: Over, on_air: Keying) -> None:
        adapter, keying = self._adapter, over.with_encryption(on_air)
        if (
            keying.talkgroup is not None
            and (ours := self._talkgroup_for(keying.talkgroup)) != keying.talkgroup
        ):
            keying = evolve(keying, talkgroup=ours)
        first = self._keying is None or _parties(self._keying) != _parties(on_air)
        if first:
            self._give_up.stop()
            self._begin_stream(keying)
        self._keying, held, self._held = on_air, sorted(self._held.items()), {}
        for number, frame in held:
            adapter.heard(self._stream_id, keying, [frame], number % adapter.framing.sequence_modulus, first)
            first = False

    def _begin_stream(self, keying: Keying) -> None:
        """Another talker takes the ID of a stream that is still ending, which is then released before it."""
        ending = self._adapter.streams.get(self._stream_id)
        if ending:
            self._adapter.ended(self._stream_id)
        if not ending or _parties(ending) == _parties(keying):
            self._stream_id += 1


def _parties(keying: Keying) -> Hashable:
    return keying.unit, keying.talkgroup, keying.to
