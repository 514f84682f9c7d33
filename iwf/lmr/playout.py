"""Speech towards the radios of one station."""

from collections import deque
from collections.abc import Callable

from iwf.adapter import Audio, CodedAudio, Event, Release, Talk, Voice
from iwf.base.timing import Scheduler
from iwf.codecs.frames import RADIO, AcceptedCoding, Coding, Frame
from iwf.lmr.events import Heading
from iwf.media.codec_pool import GATHERING
from iwf.media.distributor import BurstDistributor
from iwf.media.pacer import Pacer
from iwf.model.floor import Rank, Talker

MAX_WAITING = 8
LEEWAY = 1.5 * GATHERING
"""The unevenness that the codecs may cause is left for the adapter to smooth, which takes no timer."""


class PlayoutBurst:
    """One burst, held until the radio system has keyed up for it."""

    def __init__(
        self, speech: BurstDistributor, wanted: AcceptedCoding, heading: Heading, emergency: bool, held: Pacer
    ) -> None:
        self.speech = speech
        self.heading = heading
        self.emergency = emergency
        self.held = held
        self.announced = False
        self.complete = False
        self.empty = True
        self._stop = speech.listen(lambda: wanted, self._heard, self_paced=True)

    def stop_listening(self) -> None:
        if not self.complete:
            self.complete = True
            self._stop()

    def discard(self) -> None:
        self.stop_listening()
        self.held.pause()
        self.held.clear()

    def _heard(self, frame: Frame) -> None:
        self.empty = False
        self.held.push(frame)


class Playout:
    """Puts bursts on the air one after another, each as `Talk`, the lead-in, speech and `Release`."""

    def __init__(
        self,
        deliver: Callable[[Event], bool],
        heading: Callable[[Talker | None], Heading],
        scheduler: Scheduler,
        hold: float,
        lead_in: float,
        note: Callable[..., None],
        voice: Voice | None,
    ) -> None:
        self._deliver = deliver
        self._heading = heading
        self._scheduler = scheduler
        self._hold = hold + lead_in
        self._lead_in = lead_in
        self._note = note
        self._voice = voice
        self._wanted = AcceptedCoding(Coding(voice)) if voice else RADIO
        self._on_air: PlayoutBurst | None = None
        self._waiting: deque[PlayoutBurst] = deque()
        self._keying_up = scheduler.timer(self._play)

    @property
    def busy(self) -> bool:
        return self._on_air is not None

    def taken(self, talker: Talker | None, speech: BurstDistributor) -> None:
        heading = self._heading(talker)
        emergency = talker is not None and talker.rank is Rank.EMERGENCY
        known = self._find(speech)
        if known is None:
            self._make_room()
            held = Pacer(self._scheduler, self._hold, self._send, LEEWAY)
            self._waiting.append(PlayoutBurst(speech, self._wanted, heading, emergency, held))
            self._next()
        elif (known.heading, known.emergency) != (heading, emergency):
            known.heading, known.emergency = heading, emergency
            if known is self._on_air:
                self._announce(known)

    def idle(self, speech: BurstDistributor) -> None:
        if transmission := self._find(speech):
            transmission.stop_listening()
            if transmission is self._on_air:
                self._release_when_drained(transmission)
            elif transmission.empty:
                self._waiting.remove(transmission)

    def stop_listening(self) -> None:
        """What has been heard already is still played."""
        for transmission in self._all():
            self.idle(transmission.speech)

    def close(self) -> None:
        while self._waiting:
            self._waiting.pop().discard()
        if self._on_air:
            self._release(self._on_air)

    def _all(self) -> list[PlayoutBurst]:
        return [self._on_air, *self._waiting] if self._on_air else []

    def _find(self, speech: BurstDistributor) -> PlayoutBurst | None:
        return next((known for known in self._all() if known.speech is speech and not known.complete), None)

    def _make_room(self) -> None:
        if len(self._waiting) >= MAX_WAITING:
            oldest = min(self._waiting, key=lambda waiting: waiting.emergency)
            self._waiting.remove(oldest)
            oldest.discard()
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
            transmission.held.start()
            self._release_when_drained(transmission)

    def _send(self, frame: Frame) -> None:
        if transmission := self._on_air:
            # An adapter that was down at the start of the burst joins it late.
            if not transmission.announced:
                self._announce(transmission)
            if transmission.announced:
                transmission.announced = self._deliver(self._audio(transmission.heading, frame))

    def _audio(self, heading: Heading, frame: Frame) -> Event:
        if self._voice is None:
            return Audio(**heading, pcm=frame.data)
        return CodedAudio(**heading, frame=frame.data if frame.is_speech else self._voice.silence)

    def _release_when_drained(self, transmission: PlayoutBurst) -> None:
        if transmission.complete and not self._keying_up.running:
            transmission.held.drain().addCallback(lambda _: self._release(transmission))

    def _release(self, transmission: PlayoutBurst) -> None:
        if transmission is self._on_air:
            self._on_air = None
            self._keying_up.stop()
            transmission.discard()
            if transmission.announced:
                self._deliver(Release(**transmission.heading))
            self._next()
