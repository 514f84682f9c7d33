"""The floor of a call that a peer controls (TS 29.380 6.4)."""

from collections.abc import Callable

from attrs import define

from iwf.base.timing import Scheduler, nothing
from iwf.floor import messages
from iwf.floor.base import BaseFloor, LocalHandle
from iwf.floor.burst import BurstSink, TalkBurst
from iwf.floor.participant import BurstReceiver, FloorParticipant, ParticipantState, Requester
from iwf.floor.roles import FloorChannel
from iwf.media.pool import Placement
from iwf.model.floor import FloorIdle, FloorMessage, FloorSettings, FloorTaken, Source, Talker
from iwf.model.signals import Cause

# Further back than this, a sequence number more likely means that the server has started counting anew.
_REORDERING = 16


class Upstream:
    """The leg to the controlling peer. It hands what arrives to the participant and the receiver."""

    def __init__(self, floor: BaseFloor, channel: FloorChannel, requester: Requester) -> None:
        self.channel = channel
        self.participant = FloorParticipant(floor, channel, requester)
        self.reception = BurstReceiver(floor, channel)
        self.sink = BurstSink(channel)
        self._floor = floor
        self._sequence: int | None = None
        self._open = True

    def listen(self) -> None:
        self.channel.on_speech = lambda since: self._run(lambda: self._speech(since))
        self.channel.on_message = lambda message: self._run(lambda: self._message(message))

    def close(self) -> None:
        self._open = False
        self.reception.end()
        self.sink.stop()
        self.participant.stop()
        self.channel.on_speech = self.channel.on_message = None

    def _run(self, event: Callable[[], None]) -> None:
        self._floor.run(lambda: event() if self._open else None)

    def _speech(self, since: float) -> None:
        if self.participant.state is not ParticipantState.HAS_PERMISSION:
            self.reception.speech(since)

    def _message(self, message: FloorMessage) -> None:
        messages.acknowledge(self.channel, message, Source.PARTICIPANT)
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
        return Talker(taken.user, rank=rank, alias=taken.alias, position=taken.location)


@define
class UpstreamRequest:
    """The one local request that goes upstream."""

    handle: LocalHandle
    talker: Talker
    burst: TalkBurst | None = None
    was_granted: bool = False
    is_local: bool = False
    """We have granted it ourselves, so it needs neither the controller's permission nor its leg."""


class RemoteFloor(BaseFloor):
    """A floor that a peer controls. It sends one radio's request upstream, as its `Requester`.

    While `in_fallback`, it also grants that request itself. `on_unanswered` may set that.
    """

    def __init__(self, scheduler: Scheduler, settings: FloorSettings, media: Placement) -> None:
        super().__init__(scheduler, settings, media)
        self._upstream: Upstream | None = None
        self._ignored: dict[FloorChannel, None] = {}
        self._request: UpstreamRequest | None = None
        self._draining = False
        self._t2 = self.events.timer(self._talked_too_long)
        self.in_fallback = False
        self.on_unanswered: Callable[[], None] = nothing
        self.on_local_grant: Callable[[Talker], None] = nothing

    @property
    def has_local_talker(self) -> bool:
        """Whether a radio talks by our own grant."""
        return self._request is not None and self._request.is_local

    def attach(self, channel: FloorChannel, *, requested: bool = False, granted: bool = False) -> None:
        """Use this channel from now on, and ignore the one used before.

        `requested` says that our INVITE or re-INVITE asked for the floor, and `granted` that its answer
        gave it. A request made on the last channel is made again on this one.
        """
        channel.attach(self.worker)
        self.in_fallback = False
        self.run(lambda: self._attach(channel, requested, granted))

    def ignore(self, channel: FloorChannel) -> None:
        """Answer what asks for a Floor Ack on this channel, and drop all else."""
        channel.attach(self.worker)
        self.run(lambda: self._ignore(channel))

    def detach(self, channel: FloorChannel) -> None:
        """Forget a channel, whether used or ignored. A local request waits for the next `attach`."""
        self.run(lambda: self._detach(channel))

    def requested(self, handle: LocalHandle, talker: Talker) -> None:
        if self._request and self._request.burst and self._request.talker.user != talker.user:
            # Another radio of the same talkgroup. A server may not change the name in mid-burst.
            self.released(handle)
        request = self._request
        if request is None:
            self._request = UpstreamRequest(handle, talker)
        elif request.handle is handle:
            request.talker = talker
        elif talker.rank > request.talker.rank:
            if request.burst and self._upstream:
                self._upstream.sink.stop()
                self._upstream.participant.release()
            self._dismiss(request, Cause.PRE_EMPTED)
            self._request = UpstreamRequest(handle, talker)
        else:
            handle.denied(Cause.FLOOR_TAKEN)
            return
        self._forward()

    def released(self, handle: LocalHandle) -> None:
        request = self._request
        if request is None or request.handle is not handle:
            return
        self._request = None
        if request.burst:
            self._draining = True
            upstream = self._upstream
            self.finish(request.burst, lambda: self._drained(upstream))
        elif self._upstream and not self._draining:
            self._upstream.participant.release()

    def permitted(self) -> None:
        request, upstream = self._request, self._upstream
        if request is None or upstream is None:
            return
        if request.burst and request.is_local:
            # The controller is back, and hears the rest.
            request.is_local = False
            upstream.reception.end()
            request.burst.add(upstream.sink)
            self.when_spoken(request.burst, lambda ago: upstream.participant.spoke())
        elif request.burst:
            self.rename(request.burst, request.talker)
        else:
            upstream.reception.end()
            request.burst = self.begin(request.talker, request.handle, [upstream.sink])
            self.when_spoken(request.burst, lambda ago: upstream.participant.spoke())
        request.was_granted = True
        request.handle.granted(request.burst.speech)

    def waiting(self) -> None:
        if self._request and not self._request.is_local:
            self._request.handle.queued()

    def lost(self, cause: Cause) -> None:
        if self._upstream:
            self._upstream.sink.stop()
        # While a burst drains, this is about that burst, and not the request that waits behind it.
        if self._request and not self._draining and not self._request.is_local:
            self._dismiss(self._request, cause)

    def unanswered(self) -> None:
        self.on_unanswered()
        if self.in_fallback and self._request and not self._draining and not self._request.is_local:
            self._grant_locally(self._request)
        self.lost(Cause.NO_GRANT)

    def _grant_locally(self, request: UpstreamRequest) -> None:
        if request.burst:
            self.rename(request.burst, request.talker)
        else:
            request.burst = self.begin(request.talker, request.handle)
            request.is_local = True
            self._t2.start(self.settings.t2)
            self.on_local_grant(request.talker)
        request.was_granted = True
        request.handle.granted(request.burst.speech)

    def _talked_too_long(self) -> None:
        if self._request and self._request.is_local:
            self._dismiss(self._request, Cause.TALKED_TOO_LONG)
            if self._upstream:
                self._upstream.participant.release()

    def _dismiss(self, request: UpstreamRequest, cause: Cause) -> None:
        self._request = None
        if request.burst:
            self.finish(request.burst)
        if request.was_granted:
            request.handle.revoked(cause)
        else:
            request.handle.denied(cause)

    def _forward(self) -> None:
        request, upstream = self._request, self._upstream
        if request is None or self._draining:
            return
        if request.is_local or (self.in_fallback and not (upstream and upstream.reception.has_burst)):
            self._grant_locally(request)
        if upstream:
            upstream.participant.request(request.talker)

    def _drained(self, upstream: Upstream | None) -> None:
        self._draining = False
        if upstream and upstream is self._upstream:
            upstream.participant.release()
        self._forward()

    def _attach(self, channel: FloorChannel, requested: bool, granted: bool) -> None:
        if self._upstream and self._upstream.channel is not channel:
            self._ignore(self._upstream.channel)
        if self._upstream is None:
            self._ignored.pop(channel, None)
            self._upstream = Upstream(self, channel, self)
        if channel.floor_control and (requested or granted):
            self._upstream.participant.invited(granted=granted)
        self._forward()
        self._upstream.listen()

    def _ignore(self, channel: FloorChannel) -> None:
        self._detach(channel)
        self._ignored[channel] = None
        channel.on_message = lambda message: messages.acknowledge(channel, message, Source.PARTICIPANT)

    def _detach(self, channel: FloorChannel) -> None:
        if channel in self._ignored:
            del self._ignored[channel]
            channel.on_message = None
        elif self._upstream and self._upstream.channel is channel:
            upstream, self._upstream = self._upstream, None
            upstream.close()
            if self._request and self._request.burst and not self._request.is_local:
                self.finish(self._request.burst)
                self._request.burst = None
                self._request.handle.queued()

    def _let_go(self) -> None:
        if self._upstream:
            self._upstream.close()
            self._upstream = None
        for channel in list(self._ignored):
            self._detach(channel)
