"""Whether a transmission is a call, or only data and the noise around it."""

from collections import deque

import numpy as np
from attrs import define

from iwf_analog.pcm import Samples, frames_in
from iwf_analog.voice import is_voiced

ONSET = 3
"""So many voiced frames in a row are speech."""
PATIENCE = frames_in(0.8)
"""So many frames of any other sound are passed on too: it may be a whisper, or an open microphone."""


@define(eq=False)
class MeasuredFrame:
    samples: Samples
    position: int
    """Of its first sample, as the demodulator counts."""
    loud: bool
    tone: bool = False
    """It may be part of a preamble."""
    data: bool = False
    """It has, or had before it was muted, a part of a data burst."""
    echo: bool = False
    unit: int | None = None
    due: float = 0


class VoiceGate:
    """Holds frames back until it is sure, and then gives them up from `pre_roll` before the first sound.

    With `trust`, which is for a gateway that says when it is keyed, even a quiet transmission is a call,
    unless a data burst or an echo explains it.
    """

    def __init__(self, pre_roll: int, trust: bool) -> None:
        self.is_open = False
        self._pre_roll = pre_roll
        self._trust = trust
        self._held: deque[MeasuredFrame] = deque(maxlen=pre_roll + PATIENCE)
        self._voiced = self._evidence = 0
        self._has_data = False

    def admit(self, frame: MeasuredFrame) -> list[MeasuredFrame]:
        if self.is_open:
            return [frame]
        if frame.data or frame.echo:
            self._held.clear()
            self._has_data, self._voiced, self._evidence = True, 0, 0
            # The first word may begin in the frame in which a burst ends.
            if frame.echo or not frame.samples.any():
                return []
        window = np.concatenate([held.samples for held in (*self._held, frame)[-2:]])
        self._held.append(frame)
        if frame.tone:
            return []
        self._voiced = self._voiced + 1 if frame.loud and is_voiced(window) else 0
        self._evidence += frame.loud or (self._trust and not self._has_data)
        return self._open() if self._voiced >= ONSET or self._evidence >= PATIENCE else []

    def finish(self) -> list[MeasuredFrame]:
        """What is still held of a short transmission, if that was a call after all."""
        is_call = self._trust and not self._has_data and self._evidence >= ONSET
        return self._open() if is_call else []

    def _open(self) -> list[MeasuredFrame]:
        self.is_open = True
        held = list(self._held)
        self._held.clear()
        first_sound = next((index for index, frame in enumerate(held) if frame.loud), 0)
        return held[max(first_sound - self._pre_roll, 0) :]
