"""The bursts that come down a line whose floor we do not control (TS 24.380 6.2.4.3)."""

from iwf.codecs.frames import Frame
from iwf.floor.burst import TalkBurst
from iwf.floor.roles import FloorChannel
from iwf.floor.seating import BaseFloor
from iwf.model.floor import Talker


class BurstReceiver:
    """`usual` is who talks when no Floor Taken says so."""

    def __init__(self, floor: BaseFloor, line: FloorChannel, usual: Talker | None = None) -> None:
        self._floor = floor
        self._line = line
        self._usual = usual
        self._burst: TalkBurst | None = None
        self._t103 = floor.turns.timer(self.end)
        self._grace = floor.turns.timer(self.end)

    def taken(self, talker: Talker | None) -> None:
        current = self._burst.talker if self._burst else None
        if self._grace.running or (current and talker and current.user != talker.user):
            self.end()
        if self._burst:
            self._floor.rename(self._burst, talker or current)
        else:
            self._burst = self._floor.begin(talker, self._line)
        self._t103.start(self._floor.settings.t103)

    def idle(self) -> None:
        if self._burst and not self._grace.running:
            self._grace.start(self._floor.settings.grace)

    def frame(self, frame: Frame) -> None:
        if self._burst is None and frame.is_speech:
            self._burst = self._floor.begin(self._usual, self._line)
        if self._burst:
            self._burst.feed(frame)
            self._t103.start(self._floor.settings.t103)

    def end(self) -> None:
        self._t103.stop()
        self._grace.stop()
        burst, self._burst = self._burst, None
        if burst:
            burst.feed(*self._line.flush())
            self._floor.finish(burst)
