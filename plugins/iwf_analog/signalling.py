"""MDC-1200 messages of ours that wait for the channel."""

from collections.abc import Callable

from attrs import frozen

from iwf.adapter import Context, Keying, Scheduler
from iwf_analog.mdc_code import MdcMessage
from iwf_analog.mdc_modem import modulate
from iwf_analog.pcm import SILENCE
from iwf_analog.settings import AnalogSettings

NOBODY = 0
TAIL = 3
"""Frames of silence after a message, so that the transmitter does not drop before its end."""
AGAIN = 31.0
"""Seconds after which a burst has stopped waiting for its channel. An emergency call may last longer."""
MAX_ATTEMPTS = 10
MAX_WAITING = 100


@frozen(kw_only=True)
class Signalling(Keying):
    """A transmission of ours that has a message and no speech."""

    message: MdcMessage


class Signaller:
    """Offers each message until it is on the air. One that is waiting already is not queued twice."""

    def __init__(
        self,
        settings: AnalogSettings,
        context: Context,
        scheduler: Scheduler,
        transmit: Callable[[Keying, list[bytes]], None],
    ) -> None:
        self._settings = settings
        self._context = context
        self._scheduler = scheduler
        self._transmit = transmit
        self._stop_offering: dict[MdcMessage, Callable[[], None]] = {}

    def send(self, message: MdcMessage) -> None:
        if message not in self._stop_offering:
            self._offer(message, 0)

    def forget(self, message: MdcMessage) -> None:
        """It has gone out, or is no longer wanted."""
        if stop := self._stop_offering.pop(message, None):
            stop()

    def _offer(self, message: MdcMessage, attempts: int) -> None:
        self.forget(message)
        if attempts >= MAX_ATTEMPTS or len(self._stop_offering) >= MAX_WAITING:
            self._context.discard("mdc-unsent", f"the channel has stayed busy: {message}")
            return
        again = self._scheduler.timer(lambda: self._offer(message, attempts + 1))
        again.start(AGAIN)
        self._stop_offering[message] = again.stop
        keying = Signalling(
            unit=NOBODY, talkgroup=self._settings.talkgroup, emergency=message.is_emergency, message=message
        )
        self._transmit(keying, [*modulate(message, self._settings.mdc_level), *[SILENCE] * TAIL])
