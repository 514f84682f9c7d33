"""Our bursts, as the station gets them: a start, a header, frames and an end."""

from iwf.adapter import Context, Keying, Scheduler, Voice
from iwf_p25.dfsi import blocks
from iwf_p25.dfsi.blocks import Block, BlockType
from iwf_p25.dfsi.link import StationLink
from iwf_p25.wireline import LINK_CONTROL_FRAMES, SUPERFRAME

SAMPLES = 160
ENDS, END_INTERVAL = 4, 0.1
ACKNOWLEDGEMENT_LIMIT = 1.0
"""Seconds for the station to acknowledge a start. dvmhost takes 0.2."""


class Sender:
    """The station has one transmitter, so there is one burst at a time."""

    def __init__(self, context: Context, scheduler: Scheduler, link: StationLink, nac: int) -> None:
        self._context = context
        self._link = link
        self._nac = nac
        self._keying: Keying | None = None
        """What the link control says."""
        self._link_control = b""
        self._is_started = self._is_acknowledged = False
        self._frames = self._timestamp = self._ends = 0
        self._overdue = scheduler.timer(self._not_acknowledged)
        self._next_end = scheduler.timer(self._send_end)

    def start(self, keying: Keying) -> None:
        self._next_end.stop()
        self._is_started, self._is_acknowledged = True, False
        self._frames, self._timestamp = 0, self._link.timestamp
        if not self._overdue.running:
            self._overdue.start(ACKNOWLEDGEMENT_LIMIT)
        for block in (blocks.start_block(self._nac), *blocks.header_blocks(keying.talkgroup or 0)):
            self._link.send_blocks(self._timestamp, block)

    def send(self, keying: Keying, frame: bytes) -> None:
        if not self._link.up:
            self._context.discard("frames-dropped", "the station is not connected")
            return
        if not self._is_started:
            self.start(keying)
        place = self._frames % SUPERFRAME
        # A word of link control is spread over six frames, and must not change among them.
        if place == LINK_CONTROL_FRAMES.start and keying != self._keying:
            self._keying, self._link_control = keying, blocks.write_link_control(keying)
        start = [] if self._is_acknowledged else [blocks.start_block(self._nac, place)]
        self._timestamp += SAMPLES
        speech = blocks.imbe_block(self._frames, frame, self._link_control)
        self._link.send_blocks(self._timestamp, speech, *start)
        self._frames += 1

    def end(self, keying: Keying) -> None:
        if self._is_started:
            # A burst that was stopped, or has started again, has yet to fill its last LDU.
            for _ in range(-self._frames % blocks.LDU if self._link.up else 0):
                self.send(keying, Voice.IMBE.silence)
            self._is_started, self._ends = False, 0
            self._send_end()

    def acknowledged(self) -> None:
        self._is_acknowledged = True
        self._overdue.stop()

    def connected(self) -> None:
        """A new connection knows nothing of a burst that is under way, which therefore starts again."""
        self._is_started = False
        self._overdue.stop()
        self._next_end.stop()

    def _send_end(self) -> None:
        self._ends += 1
        self._timestamp = max(self._timestamp, self._link.timestamp)
        self._link.send_blocks(self._timestamp, Block(BlockType.END))
        if self._ends < ENDS:
            self._next_end.start(END_INTERVAL)

    def _not_acknowledged(self) -> None:
        self._context.discard("starts-unacknowledged", "the station may not be transmitting our speech")
        self._link.probe()
