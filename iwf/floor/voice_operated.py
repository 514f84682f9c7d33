"""A line without floor control, on a floor that has it."""

from iwf.codecs.frames import Frame
from iwf.floor.connection import FloorConnection, TalkerOf
from iwf.floor.general import GeneralFloorControl
from iwf.floor.roles import FloorChannel
from iwf.floor.seating import BaseFloor
from iwf.media.pacer import Pacer
from iwf.model.floor import FloorMessage, Talker
from iwf.model.signals import Cause


class VoiceOperated(FloorConnection):
    """Speech is its request, and T1 its release. It cannot be told anything, so it is cut off unawares."""

    answers_revoke = False

    def __init__(
        self,
        floor: BaseFloor,
        arbiter: GeneralFloorControl,
        line: FloorChannel,
        talker_of: TalkerOf,
        listen_only: bool,
    ) -> None:
        super().__init__(floor, arbiter, line, talker_of, listen_only)
        self._asking = False
        longest_wait = floor.settings.t3 + floor.settings.grace + 1
        self._held = Pacer(floor.turns.scheduler, longest_wait, self._forward)

    def granted(self, talker: Talker, *, waited: bool) -> None:
        self._held.start()

    def denied(self, cause: Cause) -> None:
        self.turn_over()

    def queued(self, *, briefly: bool) -> None:
        """Its speech is held until the grant."""

    def revoked(self, cause: Cause) -> None:
        self._held.pause()

    def flush(self) -> list[Frame]:
        return self._line.flush()

    def turn_over(self) -> None:
        self._asking = False
        self._held.pause()
        self._held.clear()

    def floor_idle(self) -> None:
        """There is no way to say so."""

    def _message(self, message: FloorMessage) -> None:
        """Floor control was not negotiated, so its messages mean nothing."""

    def _implicit_request(self) -> None:
        if self._asking:
            self._arbiter.request(self, self._talker_of(None))

    def _frame(self, frame: Frame) -> None:
        if frame.is_speech and not self._asking:
            self._asking = True
            self._arbiter.request(self, self._talker_of(None))
        if self._asking:
            self._held.push(frame)

    def _forward(self, frame: Frame) -> None:
        self._run(lambda: self._arbiter.feed(self, frame))
