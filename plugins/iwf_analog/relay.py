"""One line's speech for the other lines, since the IWF sends no talkgroup its own speech back."""

from collections.abc import Callable

from iwf.adapter import Audio, Event, Keying, Release, Talk

LONGEST_PAUSE = 1.0
"""Seconds without the IWF's speech after which its talker is taken to have released."""


class Relay:
    """One talker at a time, as on a radio channel. The IWF's talker comes first, and an emergency before all.

    It feeds `deliver` with events whose `to` is the `id` of the line that must not get them. That also
    keeps them apart from the IWF's own.
    """

    def __init__(self, now: Callable[[], float], lead_in: float, deliver: Callable[[Event], None]) -> None:
        self._now = now
        self._lead_in = lead_in
        self._deliver = deliver
        self._talking: tuple[object, Talk] | None = None
        self._taken_until = float("-inf")

    def iwf_sent(self, event: Event) -> None:
        if isinstance(event, Talk):
            self._release()
        if isinstance(event, Talk | Audio):
            self._taken_until = self._now() + self._lead_in + LONGEST_PAUSE
        elif isinstance(event, Release):
            self._taken_until = float("-inf")

    def speech(self, line: int, call: object, keying: Keying, pcm: bytes) -> None:
        current, talk = self._talking or (None, None)
        is_free = talk is None and self._now() >= self._taken_until
        if is_free or (keying.emergency and not (talk and talk.emergency)):
            if current is not call:
                self._release()
            talk = Talk(unit=keying.unit, talkgroup=keying.talkgroup, to=line, emergency=keying.emergency)
            current, _ = self._talking = call, talk
            self._deliver(talk)
        if current is call:
            self._deliver(Audio(unit=keying.unit, talkgroup=keying.talkgroup, to=line, pcm=pcm))

    def speech_ended(self, call: object) -> None:
        if self._talking and self._talking[0] is call:
            self._release()

    def _release(self) -> None:
        if self._talking:
            (_, talk), self._talking = self._talking, None
            self._deliver(Release(unit=talk.unit, talkgroup=talk.talkgroup, to=talk.to))
