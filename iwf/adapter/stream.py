"""The speech of one transmission from a radio."""

from collections import Counter, deque
from collections.abc import Hashable, Sequence

from attrs import evolve

from iwf.adapter.base import Context
from iwf.adapter.events import Audio, CodedAudio, Release
from iwf.adapter.framing import PCM_SILENCE, Framing, Keying
from iwf.adapter.reorder import Reorder
from iwf.base.timing import Scheduler
from iwf.codecs.vocoder import Voice

MAX_UNSURE = 100
"""Frames that wait to be known as clear."""

Frames = Sequence[bytes | None]


class Stream:
    """Its speech is passed on in order, and only once it is known to be clear.

    `to` is the called unit as the IWF knows it, which is None for a user who has no number.
    """

    def __init__(
        self,
        context: Context,
        scheduler: Scheduler,
        framing: Framing,
        voice: Voice | None,
        keying: Keying,
        to: int | None,
    ) -> None:
        self.keying = keying
        self.to = to
        self.heard_at = scheduler.now()
        self.ending = False
        self.twins: Counter[Hashable] = Counter()
        """Packets of other streams that carry the same transmission, by stream ID."""
        self.order = Reorder[Frames](scheduler, framing.sequence_modulus, framing.reorder_wait, self.play)
        self._context = context
        self._framing = framing
        self._voice = voice
        self._unsure: deque[bytes | None] = deque()

    def learn(self, keying: Keying) -> None:
        """Neither an emergency nor encryption is ever unlearnt."""
        known = self.keying
        encrypted = known.encrypted if known.encrypted or keying.encrypted is None else keying.encrypted
        emergency = known.emergency or keying.emergency
        if (emergency, encrypted) != (known.emergency, known.encrypted):
            self.keying = evolve(known, emergency=emergency, encrypted=encrypted)

    def play(self, frames: Frames | None) -> None:
        if frames is None:
            self._context.count("packets-lost")
            frames = [None] * self._framing.frames_per_packet
        self._unsure.extend(frames)
        while len(self._unsure) > (MAX_UNSURE if self.keying.encrypted is None else 0):
            self._submit(self._unsure.popleft())

    def finish(self) -> None:
        self.order.flush()
        self.play(())
        keying = self.keying
        if self._unsure:
            self._context.discard("streams-undecoded", f"unit {keying.unit} was never known to be in clear")
        self._context.submit(Release(unit=keying.unit, talkgroup=keying.talkgroup, to=self.to))

    def _submit(self, frame: bytes | None) -> None:
        """Silence stands in for speech that may be encrypted, so that its talker keeps the floor."""
        unit, talkgroup = self.keying.unit, self.keying.talkgroup
        if self.keying.encrypted is not False:
            frame = self._voice.silence if self._voice else PCM_SILENCE
        if self._voice:
            self._context.submit(CodedAudio(unit=unit, talkgroup=talkgroup, to=self.to, frame=frame))
        else:
            self._context.submit(Audio(unit=unit, talkgroup=talkgroup, to=self.to, pcm=frame or PCM_SILENCE))
