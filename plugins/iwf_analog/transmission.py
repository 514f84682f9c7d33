"""One transmission from the radios, delayed until its data bursts are known and muted."""

from collections import deque
from typing import Protocol

from iwf.adapter import Scheduler
from iwf_analog.gate import MeasuredFrame, VoiceGate
from iwf_analog.pcm import SAMPLES, frames_in, to_pcm
from iwf_analog.settings import AnalogSettings

MAX_DELAYED = frames_in(5)
_NEXT_TURN = 0.001


class Calls(Protocol):
    """Where speech goes. `call` stands for one talker's part of one transmission."""

    def speech(self, call: object, unit: int | None, alarmed: bool, pcm: bytes) -> None: ...

    def speech_ended(self, call: object) -> None: ...


class AnalogTransmission:
    def __init__(self, settings: AnalogSettings, scheduler: Scheduler, calls: Calls, by_voice: bool) -> None:
        self.began = scheduler.now()
        self.unit: int | None = None
        self._scheduler = scheduler
        self._calls = calls
        self._delay = settings.look_ahead if settings.mdc else 0
        self._pre_roll = frames_in(settings.pre_roll)
        self._gate = VoiceGate(self._pre_roll, trust=not by_voice)
        self._delayed: deque[MeasuredFrame] = deque()
        self._muted = range(0)
        self._alarmed: int | None = None
        self._talker: int | None = None
        self._call: object | None = None
        self._finished = False
        self._timer = scheduler.timer(self._pass_on)

    def add(self, frame: MeasuredFrame) -> None:
        frame.unit, frame.due = self.unit, self._scheduler.now() + self._delay
        self._mute(frame)
        if len(self._delayed) < MAX_DELAYED:
            self._delayed.append(frame)
        if not self._timer.running:
            self._timer.start(self._delay)

    def mute(self, start: int, end: int) -> None:
        """Between these positions, of which the later ones may be yet to come, and any longer preamble."""
        for frame in reversed(self._delayed):
            if frame.tone and frame.position < start <= frame.position + 2 * SAMPLES:
                start = frame.position
        self._muted = range(start, end)
        for frame in self._delayed:
            self._mute(frame)

    def identify(self, unit: int, since: int, alarm: bool = False) -> None:
        """It also names what is still held, unless that is known to be another radio's."""
        self.unit = unit
        if alarm:
            self._alarmed = unit
        for frame in self._delayed:
            if frame.unit is None or frame.position + SAMPLES > since:
                frame.unit, frame.echo = unit, frame.echo and frame.position < since

    def finish(self) -> None:
        self._finished = True
        if not self._timer.running:
            self._pass_on()

    def _mute(self, frame: MeasuredFrame) -> None:
        start, end = self._muted.start - frame.position, self._muted.stop - frame.position
        if start < SAMPLES and end > 0:
            frame.samples[max(start, 0) : end] = 0
            frame.data = True

    def _pass_on(self) -> None:
        now = self._scheduler.now()
        while self._delayed:
            frame = self._delayed[0]
            if frame.due > now + _NEXT_TURN:
                self._timer.start(frame.due - now)
                return
            if frame.unit != self._talker and self._change_talker(frame.unit):
                # The IWF has to see the one release before the other asks for the floor.
                self._timer.start(_NEXT_TURN)
                return
            self._speak(self._gate.admit(self._delayed.popleft()))
        if self._finished:
            self._speak(self._gate.finish())
            self._end_call()

    def _change_talker(self, unit: int | None) -> bool:
        """Whether that has ended a call. A talker who is named late goes on; another has yet to speak."""
        if self._talker is not None:
            self._gate = VoiceGate(self._pre_roll, trust=False)
        self._talker = unit
        return self._end_call()

    def _speak(self, frames: list[MeasuredFrame]) -> None:
        alarmed = self._alarmed is not None and self._alarmed == self._talker
        for frame in frames:
            self._call = self._call or object()
            self._calls.speech(self._call, self._talker, alarmed, to_pcm(frame.samples))

    def _end_call(self) -> bool:
        call, self._call = self._call, None
        if call:
            self._calls.speech_ended(call)
        return call is not None
