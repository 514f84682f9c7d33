"""One talk burst, and who is told of it. Its speech stays in the media engine."""

from collections.abc import Callable, Iterable
from functools import partial

from iwf.floor.events import EventQueue
from iwf.floor.roles import FloorChannel, FloorListener
from iwf.media.handles import BurstHandle
from iwf.model.floor import Rank, Talker

LONGEST_FINISH = 1.0
"""Seconds that the engine gets to deliver the end of a burst."""


class TalkBurst:
    """One talker's `speech`, and its listeners. `source` is the member that talks, and never hears it.

    Listeners are told after the event that is being handled, so that the talker has its answer first.
    """

    def __init__(
        self,
        events: EventQueue,
        speech: BurstHandle,
        talker: Talker | None,
        source: object,
        listeners: Iterable[FloorListener],
    ) -> None:
        self.talker = talker
        self.source = source
        self.speech = speech
        self._events = events
        self._listeners = {listener: None for listener in listeners if listener is not source}
        self._open, self._is_over = True, False
        self._then: Callable[[], None] | None = None
        self._overdue = events.timer(self.abort)
        self._announce(list(self._listeners))
        events.follow(lambda: setattr(speech, "starting", False))

    def add(self, listener: FloorListener) -> None:
        if listener is not self.source and not self._is_over:
            self._listeners[listener] = None
            self._announce([listener])

    def remove(self, listener: FloorListener) -> None:
        if listener in self._listeners:
            del self._listeners[listener]
            listener.idle(self.speech)

    def rename(self, talker: Talker | None) -> None:
        if talker != self.talker:
            self.talker = talker
            self._announce(list(self._listeners))

    def finish(self, then: Callable[[], None] | None = None) -> None:
        """Take no more speech. `then` is an event of its own, once the listeners have it all."""
        if self._open:
            self._open, self._then = False, then
            self._overdue.start(LONGEST_FINISH)
            # Behind the announcements, or the engine might forget the burst before it has its listeners.
            self._events.follow(lambda: self.speech.end(partial(self._events.run, self._over)))

    def abort(self) -> None:
        """Drop what has not reached the live listeners yet."""
        self._open = False
        self.speech.end()
        self._over()

    def _announce(self, listeners: list[FloorListener]) -> None:
        talker = self.talker
        self.speech.set_urgent(talker is not None and talker.rank > Rank.NORMAL)

        def announce(listener: FloorListener) -> None:
            if listener in self._listeners:
                listener.taken(talker, self.speech)

        self._events.follow_each(listeners, announce)

    def _over(self) -> None:
        self._is_over = True
        self._overdue.close()
        self._events.follow_each(list(self._listeners), self.remove)
        then, self._then = self._then, None
        if then:
            self._events.follow(then)


class BurstSink:
    """The listener that has a channel hear the speech, one burst at a time."""

    __slots__ = ("_stop", "channel", "speech")

    def __init__(self, channel: FloorChannel) -> None:
        self.channel = channel
        self.speech: BurstHandle | None = None
        self._stop: Callable[[], object] | None = None

    def taken(self, talker: Talker | None, speech: BurstHandle) -> None:
        if speech is not self.speech:
            self.stop()
            self.speech, self._stop = speech, self.channel.listen(speech)

    def idle(self, speech: BurstHandle) -> None:
        if speech is self.speech:
            self.stop()

    def stop(self) -> None:
        stop, self.speech, self._stop = self._stop, None, None
        if stop:
            stop()
