"""The line to the peer that controls a floor."""

from collections.abc import Callable

from iwf.codecs.frames import Frame
from iwf.floor import wording
from iwf.floor.burst import BurstSink
from iwf.floor.participant import FloorParticipant, ParticipantState, Requester
from iwf.floor.reception import BurstReceiver
from iwf.floor.roles import FloorChannel
from iwf.floor.seating import BaseFloor
from iwf.model.floor import FloorIdle, FloorMessage, FloorTaken, Source, Talker

# Further back than this, a sequence number more likely means that the server has started counting anew.
_REORDERING = 16


class Upstream:
    """Hands what comes down the line to the participant machine and to the reception."""

    def __init__(self, floor: BaseFloor, line: FloorChannel, requester: Requester) -> None:
        self.line = line
        self.participant = FloorParticipant(floor, line, requester)
        self.reception = BurstReceiver(floor, line)
        self.outlet = BurstSink(line)
        self._floor = floor
        self._sequence: int | None = None
        self._open = True

    def listen(self) -> None:
        self.line.on_frame = lambda frame: self._run(lambda: self._frame(frame))
        self.line.on_message = lambda message: self._run(lambda: self._message(message))

    def close(self) -> None:
        self._open = False
        self.reception.end()
        self.outlet.stop()
        self.participant.stop()
        self.line.on_frame = self.line.on_message = None

    def _run(self, event: Callable[[], None]) -> None:
        self._floor.run(lambda: event() if self._open else None)

    def _frame(self, frame: Frame) -> None:
        if self.participant.state is not ParticipantState.HAS_PERMISSION:
            self.reception.frame(frame)

    def _message(self, message: FloorMessage) -> None:
        wording.acknowledge(self.line, message, Source.PARTICIPANT)
        if isinstance(message, FloorTaken | FloorIdle) and self._overtaken(message.sequence):
            return
        if isinstance(message, FloorTaken) and self.participant.is_ours(message):
            return
        self.participant.receive(message)
        if isinstance(message, FloorIdle):
            self.reception.idle()
        elif (
            isinstance(message, FloorTaken) and self.participant.state is not ParticipantState.HAS_PERMISSION
        ):
            self.reception.taken(self._talker_in(message))

    def _overtaken(self, sequence: int | None) -> bool:
        if sequence is None:
            return False
        if self._sequence is not None and 0 < (self._sequence - sequence) % 65536 <= _REORDERING:
            return True
        self._sequence = sequence
        return False

    def _talker_in(self, taken: FloorTaken) -> Talker | None:
        if taken.user is None:
            return None
        rank = self._floor.rank if taken.indicator is None else wording.rank_in(taken.indicator)
        return Talker(taken.user, rank=rank, alias=taken.alias)
