"""Speech towards the radios of one station."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from attrs import define

from iwf.adapter import Audio, CodedAudio, Event, Release, Talk, Voice
from iwf.base.timing import Scheduler
from iwf.codecs.frames import SILENCE, Coding
from iwf.lmr.events import Heading
from iwf.media.handles import BurstHandle, SinkHandle
from iwf.model.floor import Rank, Talker

MAX_WAITING = 8


class Deliver(Protocol):
    def __call__(self, event: Event, waited: float = 0) -> bool:
        """Whether the adapter took it. `waited` is how long a frame of speech has been ready."""


@define(eq=False)
class PlayoutBurst:
    """One burst, which the engine holds until the radio system has keyed up for it."""

    sink: SinkHandle
    heading: Heading
    emergency: bool
    announced: bool = False
    complete: bool = False


class Playout:
    """Puts bursts on the air one after another, each as `Talk`, the lead-in, speech and `Release`."""

    def __init__(
        self,
        deliver: Deliver,
        heading: Callable[[Talker | None], Heading],
        scheduler: Scheduler,
        lead_in: float,
        note: Callable[..., None],
        voice: Voice | None,
    ) -> None:
        self._deliver = deliver
        self._heading = heading
        self._scheduler = scheduler
        self._lead_in = lead_in
        self._note = note
        self._voice = voice
        self._coding = Coding(voice) if voice else Coding.PCM
        self._on_air: PlayoutBurst | None = None
        self._waiting: deque[PlayoutBurst] = deque()
        self._keying_up = scheduler.timer(self._play)

    @property
    def busy(self) -> bool:
        return self._on_air is not None

    def taken(self, talker: Talker | None, speech: BurstHandle) -> None:
        heading = self._heading(talker)
        emergency = talker is not None and talker.rank is Rank.EMERGENCY
        known = self._find(speech)
        if known is None:
            self._make_room()
            self._waiting.append(PlayoutBurst(speech.hold(), heading, emergency))
            self._next()
        elif (known.heading, known.emergency) != (heading, emergency):
            known.heading, known.emergency = heading, emergency
            if known is self._on_air:
                self._announce(known)

    def idle(self, speech: BurstHandle) -> None:
        if transmission := self._find(speech):
            transmission.complete = True
            if transmission is self._on_air or speech.has_speech:
                transmission.sink.end(lambda: self._release(transmission))
            else:
                self._waiting.remove(transmission)
                transmission.sink.remove()

    def stop_listening(self) -> None:
        """What has been heard already is still played."""
        for transmission in self._all():
            self.idle(transmission.sink.burst)

    def close(self) -> None:
        while self._waiting:
            self._waiting.pop().sink.remove()
        if self._on_air:
            self._release(self._on_air)

    def _all(self) -> list[PlayoutBurst]:
        return [self._on_air, *self._waiting] if self._on_air else []

    def _find(self, speech: BurstHandle) -> PlayoutBurst | None:
        return next(
            (known for known in self._all() if known.sink.burst is speech and not known.complete), None
        )

    def _make_room(self) -> None:
        if len(self._waiting) >= MAX_WAITING:
            oldest = min(self._waiting, key=lambda waiting: waiting.emergency)
            self._waiting.remove(oldest)
            oldest.sink.remove()
            self._note("burst-skipped", user=oldest.heading["user"], reason="the radio system is behind")

    def _next(self) -> None:
        if self._on_air is None and self._waiting:
            self._on_air = self._waiting.popleft()
            self._announce(self._on_air)
            if self._lead_in:
                self._keying_up.start(self._lead_in)
            else:
                self._play()

    def _announce(self, transmission: PlayoutBurst) -> None:
        taken = self._deliver(Talk(**transmission.heading, emergency=transmission.emergency))
        transmission.announced = transmission.announced or taken

    def _play(self) -> None:
        if transmission := self._on_air:
            transmission.sink.on_frame = self._send
            transmission.sink.start(self._coding, paced=True)

    def _send(self, data: bytes | None, ready: float) -> None:
        if transmission := self._on_air:
            # An adapter that was down at the start of the burst joins it late.
            if not transmission.announced:
                self._announce(transmission)
            if transmission.announced:
                event = self._audio(transmission.heading, data)
                transmission.announced = self._deliver(event, self._scheduler.now() - ready)

    def _audio(self, heading: Heading, data: bytes | None) -> Event:
        if self._voice is None:
            return Audio(**heading, pcm=data or SILENCE)
        return CodedAudio(**heading, frame=data or self._voice.silence)

    def _release(self, transmission: PlayoutBurst) -> None:
        transmission.sink.remove()
        if transmission is self._on_air:
            self._on_air = None
            self._keying_up.stop()
            if transmission.announced:
                self._deliver(Release(**transmission.heading))
            self._next()
        elif transmission in self._waiting:
            # Its speech went with a media worker.
            self._waiting.remove(transmission)
