"""The floor of a call that a peer controls (TS 29.380 6.4)."""

from collections.abc import Callable

from attrs import define

from iwf.base.timing import Scheduler
from iwf.codecs.frames import Frame
from iwf.floor import messages
from iwf.floor.base import BaseFloor, LocalHandle
from iwf.floor.burst import BurstSink, TalkBurst
from iwf.floor.participant import BurstReceiver, FloorParticipant, ParticipantState, Requester
from iwf.floor.roles import FloorChannel
from iwf.media.codec_pool import CodecPool
from iwf.model.floor import FloorIdle, FloorMessage, FloorSettings, FloorTaken, Source, Talker
from iwf.model.signals import Cause

# Further back than this, a sequence number more likely means that the server has started counting anew.
_REORDERING = 16


class Upstream:
    """Hands what comes down the line to the participant machine and to the reception."""

    def __init__(self, floor: BaseFloor, line: FloorChannel, requester: Requester) -> None:
        self.line = line
        self.participant = FloorParticipant(floor, line, requester)
        self.reception = BurstReceiver(floor, line)
        self.sink = BurstSink(line)
        self._floor = floor
        self._sequence: int | None = None
        self._open = True

    def listen(self) -> None:
        self.line.on_frame = lambda frame: self._run(lambda: self._frame(frame))
        self.line.on_message = lambda message: self._run(lambda: self._message(message))

    def close(self) -> None:
        self._open = False
        self.reception.end()
        self.sink.stop()
        self.participant.stop()
        self.line.on_frame = self.line.on_message = None

    def _run(self, event: Callable[[], None]) -> None:
        self._floor.run(lambda: event() if self._open else None)

    def _frame(self, frame: Frame) -> None:
        if self.participant.state is not ParticipantState.HAS_PERMISSION:
            self.reception.frame(frame)

    def _message(self, message: FloorMessage) -> None:
        messages.acknowledge(self.line, message, Source.PARTICIPANT)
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
        rank = self._floor.rank if taken.indicator is None else messages.rank_in(taken.indicator)
        return Talker(taken.user, rank=rank, alias=taken.alias)


@define
class UpstreamRequest:
    """The one local request that goes upstream."""

    place: LocalHandle
    talker: Talker
    burst: TalkBurst | None = None
    was_granted: bool = False


class RemoteFloor(BaseFloor):
    """Filters the seats' requests down to one, and is the `Requester` of that one."""

    def __init__(self, scheduler: Scheduler, settings: FloorSettings, codecs: CodecPool) -> None:
        super().__init__(scheduler, settings, codecs)
        self._upstream: Upstream | None = None
        self._ignored: dict[FloorChannel, None] = {}
        self._claim: UpstreamRequest | None = None
        self._draining = False

    def attach(self, line: FloorChannel, *, requested: bool = False, granted: bool = False) -> None:
        """Use this line from now on, and ignore the one used before.

        `requested` says that our INVITE or re-INVITE asked for the floor, and `granted` that its answer
        gave it. A request made on the last line is made again on this one.
        """
        self.run(lambda: self._attach(line, requested, granted))

    def ignore(self, line: FloorChannel) -> None:
        """Answer what asks for a Floor Ack on this line, and drop all else."""
        self.run(lambda: self._ignore(line))

    def detach(self, line: FloorChannel) -> None:
        """Forget a line, whether used or ignored. A local request waits for the next `attach`."""
        self.run(lambda: self._detach(line))

    def requested(self, place: LocalHandle, talker: Talker) -> None:
        if self._claim and self._claim.burst and self._claim.talker.user != talker.user:
            # Another radio of the same seat. A server may not change the name in mid-burst.
            self.released(place)
        claim = self._claim
        if claim is None:
            self._claim = UpstreamRequest(place, talker)
        elif claim.place is place:
            claim.talker = talker
        elif talker.rank > claim.talker.rank:
            if claim.burst and self._upstream:
                self._upstream.sink.stop()
                self._upstream.participant.release()
            self._dismiss(claim, Cause.PRE_EMPTED)
            self._claim = UpstreamRequest(place, talker)
        else:
            place.denied(Cause.FLOOR_TAKEN)
            return
        self._forward()

    def fed(self, place: LocalHandle, frame: Frame) -> None:
        claim = self._claim
        if claim and claim.place is place and claim.burst and self._upstream:
            self._upstream.participant.spoke()
            claim.burst.feed(frame)

    def released(self, place: LocalHandle) -> None:
        claim = self._claim
        if claim is None or claim.place is not place:
            return
        self._claim = None
        if claim.burst:
            self._draining = True
            upstream = self._upstream
            self.finish(claim.burst, lambda: self._drained(upstream))
        elif self._upstream and not self._draining:
            self._upstream.participant.release()

    def permitted(self) -> None:
        claim, upstream = self._claim, self._upstream
        if claim is None or upstream is None:
            return
        if claim.burst:
            self.rename(claim.burst, claim.talker)
        else:
            upstream.reception.end()
            claim.burst = self.begin(claim.talker, claim.place, [upstream.sink])
        claim.was_granted = True
        claim.place.granted()

    def waiting(self) -> None:
        if self._claim:
            self._claim.place.queued()

    def lost(self, cause: Cause) -> None:
        if self._upstream:
            self._upstream.sink.stop()
        # While a burst drains, the news is about that burst and not about the claim that waits behind it.
        if self._claim and not self._draining:
            self._dismiss(self._claim, cause)

    def _dismiss(self, claim: UpstreamRequest, cause: Cause) -> None:
        self._claim = None
        if claim.burst:
            self.finish(claim.burst)
        if claim.was_granted:
            claim.place.revoked(cause)
        else:
            claim.place.denied(cause)

    def _forward(self) -> None:
        if self._claim and self._upstream and not self._draining:
            self._upstream.participant.request(self._claim.talker)

    def _drained(self, upstream: Upstream | None) -> None:
        self._draining = False
        if upstream and upstream is self._upstream:
            upstream.participant.release()
        self._forward()

    def _attach(self, line: FloorChannel, requested: bool, granted: bool) -> None:
        if self._upstream and self._upstream.line is not line:
            self._ignore(self._upstream.line)
        if self._upstream is None:
            self._ignored.pop(line, None)
            self._upstream = Upstream(self, line, self)
        if line.floor_control and (requested or granted):
            self._upstream.participant.invited(granted=granted)
        self._forward()
        self._upstream.listen()

    def _ignore(self, line: FloorChannel) -> None:
        self._detach(line)
        self._ignored[line] = None
        line.on_message = lambda message: messages.acknowledge(line, message, Source.PARTICIPANT)

    def _detach(self, line: FloorChannel) -> None:
        if line in self._ignored:
            del self._ignored[line]
            line.on_message = None
        elif self._upstream and self._upstream.line is line:
            upstream, self._upstream = self._upstream, None
            upstream.close()
            if self._claim and self._claim.burst:
                self.finish(self._claim.burst)
                self._claim.burst = None
                self._claim.place.queued()

    def _let_go(self) -> None:
        if self._upstream:
            self._upstream.close()
            self._upstream = None
        for line in list(self._ignored):
            self._detach(line)
