"""What we have just sent, which a gateway or a repeater may give back."""

from collections.abc import Callable, Hashable

from iwf.adapter import Recent
from iwf_analog.mdc_code import MdcMessage

LATEST_MESSAGE = 2.0
"""Seconds after which a message of ours can still come back, beyond the guard and the lead-in."""


class Echo:
    def __init__(self, now: Callable[[], float], guard: float, lead_in: float) -> None:
        self._now = now
        self._guard = guard
        self._until = float("-inf")
        self._messages = Recent[Hashable, bool](now, lead_in + guard + LATEST_MESSAGE)

    @property
    def possible(self) -> bool:
        """Whether audio that comes now may be our own."""
        return self._now() < self._until

    def repeats(self, message: MdcMessage) -> bool:
        return bool(self._messages.get(message))

    def sent_audio(self) -> None:
        self._until = self._now() + self._guard

    def sending(self, message: MdcMessage) -> None:
        self._messages.put(message, True)
