"""The floor of a call that a peer controls (TS 29.380 6.4)."""

from collections.abc import Callable

from attrs import define

from iwf.base.timing import Scheduler
from iwf.codecs.frames import Frame
from iwf.floor import wording
from iwf.floor.burst import TalkBurst
from iwf.floor.roles import FloorChannel
from iwf.floor.seating import BaseFloor, LocalHandle
from iwf.floor.upstream import Upstream
from iwf.media.codec_pool import CodecPool
from iwf.model.floor import FloorSettings, Source, Talker
from iwf.model.signals import Cause


@define
class UpstreamRequest:
    """The one local request that goes upstream."""

    place: LocalHandle
    talker: Talker
    burst: TalkBurst | None = None
    was_granted: bool = False


class RemoteFloor(BaseFloor):
    """Filters the seats' requests down to one, and is the `Requester` of that one."""

    def __init__(
        self,
        scheduler: Scheduler,
        settings: FloorSettings,
        codecs: CodecPool,
        *,
        changed: Callable[[Talker | None], None] = lambda talker: None,
        idle_too_long: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(scheduler, settings, codecs, changed=changed, idle_too_long=idle_too_long)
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
                self._upstream.outlet.stop()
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
            claim.burst = self.begin(claim.talker, claim.place, [upstream.outlet])
        claim.was_granted = True
        claim.place.granted()

    def waiting(self) -> None:
        if self._claim:
            self._claim.place.queued()

    def lost(self, cause: Cause) -> None:
        if self._upstream:
            self._upstream.outlet.stop()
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
        line.on_message = lambda message: wording.acknowledge(line, message, Source.PARTICIPANT)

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
