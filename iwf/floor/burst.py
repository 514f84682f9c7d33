"""One talk burst, and who hears it."""

from collections.abc import Callable, Iterable

from iwf.codecs.frames import Frame
from iwf.floor.events import EventQueue
from iwf.floor.roles import FloorChannel, FloorListener
from iwf.media.codec_pool import CodecPool
from iwf.media.distributor import BurstDistributor
from iwf.model.floor import Rank, Talker

LONGEST_FINISH = 1.0
"""Seconds that the codecs get to deliver the end of a burst."""


class TalkBurst:
    """One talker's speech, and its listeners. `source` is the member that talks, and never hears it."""

    def __init__(
        self,
        events: EventQueue,
        codecs: CodecPool,
        talker: Talker | None,
        source: object,
        listeners: Iterable[FloorListener],
    ) -> None:
        self.talker = talker
        self.source = source
        self._events = events
        self._speech = BurstDistributor(codecs)
        self._speech.urgent = _is_urgent(talker)
        self._listeners: dict[FloorListener, None] = {}
        self._open = True
        self._then: Callable[[], None] | None = None
        self._overdue = events.timer(self.abort)
        for listener in listeners:
            self.add(listener)

    def add(self, listener: FloorListener) -> None:
        if listener is not self.source:
            self._listeners[listener] = None
            listener.taken(self.talker, self._speech)

    def remove(self, listener: FloorListener) -> None:
        if listener in self._listeners:
            del self._listeners[listener]
            listener.idle(self._speech)

    def rename(self, talker: Talker | None) -> None:
        if talker != self.talker:
            self.talker = talker
            self._speech.urgent = _is_urgent(talker)
            for listener in self._listeners:
                listener.taken(talker, self._speech)

    def feed(self, *frames: Frame) -> None:
        if self._open:
            for frame in frames:
                self._speech.feed(frame)

    def finish(self, then: Callable[[], None] | None = None) -> None:
        """Take no more speech. `then` is an event of its own, once the listeners have it all."""
        if self._open:
            self._open, self._then = False, then
            self._overdue.start(LONGEST_FINISH)
            self._speech.finish().addBoth(lambda _: self._events.run(self._over))

    def abort(self) -> None:
        """Drop what has not reached the listeners yet."""
        self._open = False
        self._speech.abort()
        self._over()

    def _over(self) -> None:
        self._overdue.stop()
        for listener in list(self._listeners):
            self.remove(listener)
        then, self._then = self._then, None
        if then:
            self._events.run(then)


def _is_urgent(talker: Talker | None) -> bool:
    return talker is not None and talker.rank > Rank.NORMAL


class BurstSink:
    """The listener that sends speech into a channel, one burst at a time."""

    def __init__(self, channel: FloorChannel) -> None:
        self.channel = channel
        self._speech: BurstDistributor | None = None
        self._stop: Callable[[], object] = lambda: None

    def taken(self, talker: Talker | None, speech: BurstDistributor) -> None:
        if speech is not self._speech:
            self.stop()
            self._speech = speech
            self._stop = speech.listen(self.channel.wanted, self.channel.send)

    def idle(self, speech: BurstDistributor) -> None:
        if speech is self._speech:
            self.stop()

    def stop(self) -> None:
        if self._speech is not None:
            self._speech = None
            self._stop()
            self.channel.end_burst()
