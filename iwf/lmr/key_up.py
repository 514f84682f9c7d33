"""One press of a radio's talk button."""

from collections.abc import Callable

from twisted.internet.defer import Deferred, succeed

from iwf.base.timing import Scheduler
from iwf.base.waiters import Waiters
from iwf.codecs.frames import Frame
from iwf.floor import Floor
from iwf.media.pacer import FrameClock, Pacer
from iwf.model.floor import Talker
from iwf.model.signals import Reply

MAX_ASKING = 16


class KeyUp:
    """Lasts until the speech has been played or dropped, which may be well after the radio has unkeyed."""

    def __init__(
        self,
        talker: Talker,
        unit: int | None,
        scheduler: Scheduler,
        frame_clock: FrameClock,
        hold: float,
        *,
        play: Callable[[Frame], None],
        silent: Callable[["KeyUp"], None],
        overdue: Callable[["KeyUp"], None],
    ) -> None:
        self.talker = talker
        self.unit = unit
        self.keyed = True
        self.encrypted = False
        self.preparing: list[Talker] = []
        """For whom call control is setting up or upgrading the call."""
        self.floor: Floor | None = None
        self.asked = False
        self.playing = False
        self.draining = False
        self.held = Pacer(frame_clock, hold, play)
        self.silence = scheduler.timer(lambda: silent(self))
        self.patience = scheduler.timer(lambda: overdue(self))
        self.reply: Reply | None = None
        self._asking = Waiters[Reply]()

    @property
    def claimed(self) -> Talker:
        return max([self.talker, *self.preparing], key=lambda talker: talker.rank)

    @property
    def pestered(self) -> bool:
        return len(self._asking) >= MAX_ASKING

    def outcome(self) -> Deferred[Reply]:
        return succeed(self.reply) if self.reply else self._asking.add()

    def settle(self, reply: Reply) -> None:
        """The first reply stands."""
        self.reply = self.reply or reply
        self._asking.answer(self.reply)

    def pause(self, patience: float) -> None:
        self.playing = False
        self.held.pause()
        if not self.patience.running:
            self.patience.start(patience)

    def discard(self) -> None:
        self.playing = False
        self.silence.stop()
        self.patience.stop()
        self.held.pause()
        self.held.clear()
