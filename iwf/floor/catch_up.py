"""What a member who is still being invited has yet to be told and to hear, so that it misses none of it."""

from collections import deque
from collections.abc import Callable
from functools import partial

from attrs import evolve

from iwf.floor.roles import FloorChannel
from iwf.media.handles import BurstHandle, SinkHandle
from iwf.media.workers import MediaWorker
from iwf.model.floor import FloorAck, FloorIdle, FloorMessage, FloorTaken, Indicator

MAX_WAITING = 256


class CatchUpChannel:
    """A `FloorChannel` that keeps the floor's messages and bursts until `open`, and then plays them in order.

    The member hears the floor late by as long as it took to answer, until a pause lets it catch up or it
    asks for the floor itself. The engine holds the speech.
    """

    floor_control = True

    def __init__(self) -> None:
        self.on_message: Callable[[FloorMessage], None] | None = None
        self.on_speech: Callable[[float], None] | None = None
        self.ssrc = 0
        self.behind = True
        self._worker: MediaWorker | None = None
        self._channel: FloorChannel | None = None
        self._waiting: deque[FloorMessage | SinkHandle] = deque()
        self._playing: SinkHandle | None = None
        self._speech: BurstHandle | None = None
        """The burst that is going on, which `_held` keeps or else `_stop_live` stops."""
        self._held: SinkHandle | None = None
        self._stop_live: Callable[[], object] | None = None
        self._last_taken: FloorTaken | None = None

    def open(self, channel: FloorChannel) -> None:
        assert self._worker is not None
        self._channel = channel
        channel.attach(self._worker)
        channel.on_speech = lambda since: self.on_speech(since) if self.on_speech else None
        self._go_on()
        channel.on_message = self._message

    def close(self) -> None:
        self._stop_listening()
        self._skip()
        self.behind = False
        if self._channel:
            self._channel.on_speech = self._channel.on_message = None
        self._channel = None

    @property
    def remote_ssrc(self) -> int:
        return self._channel.remote_ssrc if self._channel else 0

    @property
    def queueing(self) -> bool:
        return self._channel is not None and self._channel.queueing

    @property
    def priority(self) -> int | None:
        return self._channel.priority if self._channel else None

    def ssrc_for(self, burst_ssrc: int | None) -> int:
        return burst_ssrc or 0

    def attach(self, worker: MediaWorker) -> None:
        self._worker = worker

    def talk(self, speech: BurstHandle, since: float, *, paced: bool = False) -> None:
        if self._channel:
            self._channel.talk(speech, since, paced=paced)

    def play(self, sink: SinkHandle, *, paced: bool) -> None:
        if self._channel:
            self._channel.play(sink, paced=paced)

    def listen(self, speech: BurstHandle) -> Callable[[], object]:
        self._speech = speech
        if self.behind:
            self._held = speech.hold()
            self._wait(self._held)
        elif self._channel:
            self._stop_live = self._channel.listen(speech)
        return self._stop_listening

    def send_message(self, message: FloorMessage) -> None:
        if self.behind and (self._cannot_wait(message) or len(self._waiting) >= MAX_WAITING):
            self._skip()
        if isinstance(message, FloorTaken):
            self._last_taken = message
        if not self.behind or (self._held and self._held is self._playing):
            self._pass(message)
        elif self._held:
            # It says more of the burst that is going on.
            self._waiting.pop()
            self._wait(message)
            self._wait(self._held)
        else:
            self._wait(message)

    def _stop_listening(self) -> None:
        held, stop = self._held, self._stop_live
        self._speech = self._held = self._stop_live = None
        if stop:
            stop()
        if held and held is not self._playing and held.burst.is_drained and not held.burst.has_speech:
            self._waiting.remove(held)
            held.remove()
        elif held:
            held.end(partial(self._played, held))

    def _wait(self, entry: FloorMessage | SinkHandle) -> None:
        if self._waiting and isinstance(entry, FloorMessage) and isinstance(self._waiting[-1], FloorMessage):
            # With no speech between them, the later message says it all.
            self._waiting.pop()
        self._waiting.append(entry)
        self._go_on()

    def _pass(self, message: FloorMessage) -> None:
        if self._channel:
            if isinstance(message, FloorTaken):
                message = evolve(message, ssrc=self._channel.ssrc_for(message.ssrc or None))
            self._channel.send_message(message)

    def _go_on(self) -> None:
        while self._channel and self.behind and not self._playing:
            if not self._waiting:
                self.behind = False
            elif isinstance(entry := self._waiting.popleft(), SinkHandle):
                self._playing = entry
                self._channel.play(entry, paced=True)
            else:
                self._pass(entry)

    def _played(self, sink: SinkHandle) -> None:
        if sink is self._playing:
            self._playing = None
        elif sink in self._waiting:
            # Its speech went with a media worker.
            self._waiting.remove(sink)
        self._go_on()

    def _message(self, message: FloorMessage) -> None:
        if self.behind and not isinstance(message, FloorAck):
            # Skip to the present, of which the last message tells.
            latest = next((each for each in reversed(self._waiting) if isinstance(each, FloorMessage)), None)
            if latest:
                self._pass(latest)
            self._skip()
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
        for entry in (self._playing, *self._waiting):
            if isinstance(entry, SinkHandle):
                entry.remove()
        self._waiting.clear()
        self._playing = self._held = None
        self.behind = self._channel is None
        if self._speech and not self._stop_live:
            self.listen(self._speech)


def _is_emergency(message: FloorTaken) -> bool:
    return Indicator.EMERGENCY in (message.indicator or Indicator.NORMAL)
