"""Speech held for a member who is still being invited, so that a slow answer loses none of it."""

from collections import deque
from collections.abc import Callable

from attrs import evolve

from iwf.base.timing import Scheduler
from iwf.codecs.frames import AcceptedCoding, Frame
from iwf.floor.roles import FloorChannel
from iwf.media.codec_pool import CodecPool
from iwf.media.distributor import BurstDistributor
from iwf.media.pacer import Pacer
from iwf.model.floor import FloorAck, FloorIdle, FloorMessage, FloorTaken, Indicator

MAX_MARKS = 256


class CatchUpBuffer:
    """A `FloorChannel` that records what the floor sends until `open`, then plays it from the start.

    The member hears the floor late by as long as it took to answer, until a pause lets it catch up or it
    asks for the floor itself. Speech is held in the format `held_as`, which the answer is likely to accept.
    """

    def __init__(self, scheduler: Scheduler, codecs: CodecPool, held_as: AcceptedCoding) -> None:
        self.on_message: Callable[[FloorMessage], None] | None = None
        self.on_frame: Callable[[Frame], None] | None = None
        self.ssrc = 0
        self.behind = True
        self._codecs = codecs
        self._held_as = held_as
        self._channel: FloorChannel | None = None
        self._frames = Pacer(scheduler, codecs.settings.hold, self._play)
        # Messages, and None for the end of a burst, each with the number of frames that go before it.
        self._marks: deque[tuple[int, FloorMessage | None]] = deque(maxlen=MAX_MARKS)
        self._recorded = self._played = 0
        self._in_burst = self._finishing = False
        self._speech: BurstDistributor | None = None
        self._last_taken: FloorTaken | None = None

    def open(self, channel: FloorChannel) -> None:
        self._channel = channel
        channel.on_frame = lambda frame: self.on_frame(frame) if self.on_frame else None
        if self._recorded:
            self._go_on()
        else:
            self._catch_up()
        channel.on_message = self._message

    def close(self) -> None:
        self._skip()
        self.behind = False
        if self._channel:
            self._channel.on_frame = self._channel.on_message = None
        self._channel = None

    @property
    def remote_ssrc(self) -> int:
        return self._channel.remote_ssrc if self._channel else 0

    @property
    def floor_control(self) -> bool:
        return True

    @property
    def queueing(self) -> bool:
        return self._channel is not None and self._channel.queueing

    @property
    def priority(self) -> int | None:
        return self._channel.priority if self._channel else None

    @property
    def wanted(self) -> Callable[[], AcceptedCoding]:
        return self._channel.wanted if self._channel and not self.behind else self._wanted

    @property
    def send(self) -> Callable[[Frame], None]:
        """A burst that begins after the member has caught up goes straight to its channel."""
        return self._channel.send if self._channel and not self.behind else self._send

    def flush(self) -> list[Frame]:
        return self._channel.flush() if self._channel else []

    def send_message(self, message: FloorMessage) -> None:
        if self.behind and self._cannot_wait(message):
            self._skip()
        if isinstance(message, FloorTaken):
            self._last_taken = message
        self._mark(message)

    def end_burst(self) -> None:
        self._in_burst = False
        self._mark(None)

    def _wanted(self) -> AcceptedCoding:
        return self._channel.wanted() if self._channel and not self.behind else self._held_as

    def _send(self, frame: Frame) -> None:
        if not self.behind:
            if self._channel and self._channel.wanted().fits(frame):
                self._channel.send(frame)
            return
        self._in_burst = True
        dropped = self._frames.dropped
        self._recorded += 1
        self._frames.push(frame)
        self._recorded -= self._frames.dropped - dropped

    def _mark(self, mark: FloorMessage | None) -> None:
        if self.behind:
            if mark and not self._recorded:
                self._marks.clear()  # With no speech between them, the later message says it all.
            self._marks.append((self._recorded, mark))
            self._go_on()
        else:
            self._pass(mark)

    def _pass(self, mark: FloorMessage | None) -> None:
        if self._channel and mark:
            self._channel.send_message(
                evolve(mark, ssrc=self._channel.ssrc) if isinstance(mark, FloorTaken) else mark
            )
        elif self._channel:
            self._channel.end_burst()

    def _play(self, frame: Frame) -> None:
        assert self._channel is not None
        if self._speech is None:
            self._speech = BurstDistributor(self._codecs)
            self._speech.listen(self._channel.wanted, self._channel.send)
        self._speech.feed(frame)
        self._played += 1
        self._go_on()

    def _go_on(self) -> None:
        if self._channel is None or self._finishing or not self.behind:
            return
        while self._marks and self._marks[0][0] <= self._played:
            if self._marks[0][1] is None and self._speech:
                self._finishing = True
                self._frames.pause()
                self._speech.finish().addCallback(self._finished)
                return
            self._pass(self._marks.popleft()[1])
        if self._in_burst or self._played < self._recorded:
            self._frames.start()
        else:
            self.behind = False

    def _finished(self, _: None) -> None:
        self._speech, self._finishing = None, False
        self._go_on()

    def _message(self, message: FloorMessage) -> None:
        if self.behind and not isinstance(message, FloorAck):
            self._catch_up()
        if self.on_message:
            self.on_message(message)

    def _cannot_wait(self, message: FloorMessage) -> bool:
        """An answer to the member's own request, or an emergency that has displaced what is held."""
        if not isinstance(message, FloorTaken):
            return not isinstance(message, FloorIdle)
        earlier = self._last_taken
        is_other = earlier is not None and earlier.user != message.user
        return is_other and _is_emergency(message) and not (earlier and _is_emergency(earlier))

    def _skip(self) -> None:
        """Drop what is held. A member who has yet to answer has what follows held in its place."""
        self.behind = self._channel is None
        self._frames.pause()
        self._frames.clear()
        self._marks.clear()
        self._recorded = self._played = 0
        speech, self._speech = self._speech, None
        if speech:
            speech.abort()
            self._pass(None)

    def _catch_up(self) -> None:
        """Skip to the present, of which the last message tells."""
        latest = next((mark for _, mark in reversed(self._marks) if mark), None)
        self._skip()
        if latest:
            self._pass(latest)


def _is_emergency(message: FloorTaken) -> bool:
    return Indicator.EMERGENCY in (message.indicator or Indicator.NORMAL)
