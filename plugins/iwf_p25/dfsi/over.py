"""One transmission from the station: its frames' numbers, and what its header and words have told."""

from attrs import evolve

from iwf.adapter import Keying
from iwf_p25.dfsi import blocks
from iwf_p25.dfsi.blocks import HEADERS, Block
from iwf_p25.reed_solomon import ENCRYPTION_SYNC, LINK_CONTROL, ReedSolomon
from iwf_p25.wireline import (
    LINK_CONTROL_FRAMES,
    SUPERFRAME,
    SYNC_FRAMES,
    ImbeBlock,
    is_clear_sync,
    repaired,
)

LONG_GAP = 0.15
"""Seconds without a frame, in which half a superframe may have been lost."""
MAX_MISORDER = 100
"""Packets. A sequence number that is further behind begins a new count (RFC 3550 A.1)."""


def comes_before(sequence: int, other: int) -> bool:
    return 0 < (other - sequence) % 2**16 <= MAX_MISORDER


class _Word:
    """A word that six frames of each superframe carry. A share that is lost keeps its last value."""

    def __init__(self, code: ReedSolomon, frames: range) -> None:
        self._code = code
        self._frames = frames
        self._shares: dict[int, bytes] = {}
        self._is_new = False

    @property
    def unchecked(self) -> bytes | None:
        """The data as it came, if all of it has."""
        shares = [self._shares.get(place, b"") for place in self._frames[: self._code.data_bytes // 3]]
        return b"".join(shares) if all(shares) else None

    def add(self, block: ImbeBlock) -> bytes | None:
        """The data, once the word has gone by. The parity makes up for one lost share."""
        if block.place in self._frames:
            self._shares[block.place], self._is_new = block.word, True
        if not self._is_new or block.place in self._frames[:-1] or len(self._shares) < len(self._frames) - 1:
            return None
        self._is_new = False
        word = b"".join(self._shares.get(place, bytes(3)) for place in self._frames)
        return repaired(self._code, word) if any(word[self._code.data_bytes :]) else self.unchecked


class Over:
    def __init__(self, now: float) -> None:
        self.heard_at = now
        self.keying: Keying | None = None
        """As the latest link control has it."""
        self.talkgroup = 0
        """As the header has it."""
        self._encrypted: bool | None = None
        self._newest: int | None = None
        self._sequence = 0
        """That of the packet with the newest frame."""
        self._halves: dict[int, bytes] = {}
        self._link_control = _Word(LINK_CONTROL, LINK_CONTROL_FRAMES)
        self._sync = _Word(ENCRYPTION_SYNC, SYNC_FRAMES)
        self._read = b""

    @property
    def unchecked(self) -> Keying | None:
        """What the link control seems to say, where its parity is lost or of no help."""
        data = self._link_control.unchecked
        return blocks.read_link_control(data) if data else None

    def with_encryption(self, keying: Keying) -> Keying:
        """Whichever part says that the speech is encrypted is believed."""
        if keying.encrypted or self._encrypted in (None, keying.encrypted):
            return keying
        return evolve(keying, encrypted=self._encrypted)

    def add_header(self, half: Block) -> None:
        self._halves[half.kind] = half.content
        halves = [self._halves[kind] for kind in HEADERS if kind in self._halves]
        if len(halves) == len(HEADERS) and (header := blocks.read_header(halves)):
            self.talkgroup, self._encrypted = header

    def add_frame(self, block: ImbeBlock, sequence: int, now: float) -> int:
        """Returns the frame's number. It comes from the frame's type, since dvmhost numbers no packets."""
        newest = block.place - 1 if self._newest is None else self._newest
        behind = (newest - block.place) % SUPERFRAME
        is_late = self._newest is not None and comes_before(sequence, self._sequence)
        if is_late or not behind or (behind < SUPERFRAME // 2 and now - self.heard_at < LONG_GAP):
            number = newest - behind
        else:
            number = newest - behind + SUPERFRAME
        if self._newest is None or number > newest:
            self._newest, self._sequence, self.heard_at = number, sequence, now
        if sync := self._sync.add(block):
            self._encrypted = self._encrypted or not is_clear_sync(sync)
        if (link_control := self._link_control.add(block)) and link_control != self._read:
            self._learn(link_control)
        return number

    def _learn(self, link_control: bytes) -> None:
        known = self.keying
        if blocks.is_protected(link_control):
            self._encrypted = True
        elif keying := blocks.read_link_control(link_control):
            self._read = link_control
            if known and not keying.unit and (keying.talkgroup, keying.to) == (known.talkgroup, known.to):
                keying = evolve(keying, unit=known.unit)
            elif known and known.unit not in (0, keying.unit):
                self._encrypted = None
            self.keying = keying
