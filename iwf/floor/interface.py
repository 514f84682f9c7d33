"""The floor control server's machine for one participant (TS 24.380 6.3.5)."""

import math
from enum import Enum, auto

from attrs import evolve

from iwf.codecs.frames import Frame
from iwf.floor import wording
from iwf.floor.connection import FloorConnection, TalkerOf
from iwf.floor.events import RepeatTimer
from iwf.floor.general import GeneralFloorControl
from iwf.floor.roles import FloorChannel
from iwf.floor.seating import BaseFloor
from iwf.media.distributor import BurstDistributor
from iwf.model.floor import (
    NOT_QUEUED,
    DenyCause,
    FloorDeny,
    FloorGranted,
    FloorIdle,
    FloorMessage,
    FloorRelease,
    FloorRequest,
    FloorRevoke,
    FloorTaken,
    Indicator,
    QueuePositionInfo,
    QueuePositionRequest,
    RevokeCause,
    Source,
    Talker,
)
from iwf.model.signals import Cause

_POSITION_UNDISCLOSED = 255


class InterfaceState(Enum):
    """Whether the floor is idle or taken meanwhile is the arbiter's to know."""

    NOT_PERMITTED = auto()
    PERMITTED = auto()
    PENDING_REVOKE = auto()
    SENDS_MEDIA = auto()


class ParticipantInterface(FloorConnection):
    answers_revoke = True

    def __init__(
        self,
        floor: BaseFloor,
        arbiter: GeneralFloorControl,
        line: FloorChannel,
        talker_of: TalkerOf,
        listen_only: bool,
    ) -> None:
        super().__init__(floor, arbiter, line, talker_of, listen_only)
        self.state = InterfaceState.NOT_PERMITTED
        self._asked = FloorRequest()
        self._implicit = False
        self._priority = 0
        self._sequence = 0
        self._track: bytes | None = None
        self._revoke_cause = RevokeCause.OTHER
        self._turn_ended: float | None = None
        self._t8 = RepeatTimer(floor.turns, self._send_revoke, self._stop_revoking)
        self._t20 = RepeatTimer(floor.turns, self._send_granted)

    def granted(self, talker: Talker, *, waited: bool) -> None:
        self.state, self._priority = InterfaceState.PERMITTED, talker.priority
        self._t8.stop()
        if waited or self._implicit:
            self._t20.start(self._settings.t20, self._settings.c20)
        else:
            self._send_granted()

    def denied(self, cause: Cause) -> None:
        number = wording.DENY_CAUSES.get(cause, DenyCause.OTHER)
        self._line.send_message(FloorDeny(cause=number, indicator=self._indicator(), track=self._track))

    def queued(self, *, briefly: bool) -> None:
        if self.queueing and not briefly:
            self._send_position()

    def revoked(self, cause: Cause) -> None:
        self._t20.stop()
        self._start_revoking(
            InterfaceState.PENDING_REVOKE, wording.REVOKE_CAUSES.get(cause, RevokeCause.OTHER)
        )

    def flush(self) -> list[Frame]:
        return self._line.flush()

    def turn_over(self) -> None:
        self.state = InterfaceState.NOT_PERMITTED
        self._turn_ended = self._floor.turns.scheduler.now()
        self._t8.stop()
        self._t20.stop()

    def taken(self, talker: Talker | None, speech: BurstDistributor) -> None:
        self._send_taken(talker)
        super().taken(talker, speech)

    def floor_idle(self) -> None:
        self._line.send_message(FloorIdle(sequence=self._next_sequence(), indicator=self._indicator()))

    def _message(self, message: FloorMessage) -> None:
        wording.acknowledge(self._line, message, Source.CONTROLLING)
        match message:
            case FloorRequest():
                self._track = message.track
                self._request(message, implicit=False)
            case FloorRelease():
                self._release(message)
            case QueuePositionRequest() if not self._arbiter.holds(self):
                self._track = message.track
                self._send_position()

    def _implicit_request(self) -> None:
        # An upgrade in mid-burst is for whoever is talking on this line.
        self._request(self._asked if self._arbiter.holds(self) else FloorRequest(), implicit=True)

    def _request(self, request: FloorRequest, *, implicit: bool) -> None:
        self._asked, self._implicit = request, implicit
        self._stop_revoking()
        talker = self._talker_of(request.user)
        limits = [limit for limit in (request.priority, self._line.priority) if limit is not None]
        self._arbiter.request(self, evolve(talker, priority=min(talker.priority, min(limits, default=0))))

    def _release(self, release: FloorRelease) -> None:
        self._t8.stop()
        self._t20.stop()
        self._stop_revoking()
        holds = self._arbiter.holds(self)
        self._arbiter.release(self, self._settings.grace)
        if holds:
            return
        if talker := self._floor.talker:
            self._send_taken(talker, release.track)
        else:
            idle = FloorIdle(sequence=self._next_sequence(), indicator=self._indicator(), track=release.track)
            self._line.send_message(idle)

    def _frame(self, frame: Frame) -> None:
        if self._arbiter.holds(self):
            self._t20.stop()
            self._arbiter.feed(self, frame)
        elif self.state is InterfaceState.NOT_PERMITTED and frame.is_speech and self._intrudes():
            self._start_revoking(InterfaceState.SENDS_MEDIA, RevokeCause.NO_PERMISSION)

    def _intrudes(self) -> bool:
        """What was in flight when its turn ended is no offence, and nor is noise before anyone has talked."""
        if self._turn_ended is None:
            return self._floor.talker is not None
        return self._floor.turns.scheduler.now() > self._turn_ended + self._settings.grace

    def _start_revoking(self, state: InterfaceState, cause: RevokeCause) -> None:
        self.state, self._revoke_cause = state, cause
        enough_for_t3 = math.ceil(self._settings.t3 / self._settings.t8)
        count = self._settings.c8 if state is InterfaceState.SENDS_MEDIA else max(enough_for_t3, 1)
        self._t8.start(self._settings.t8, count)

    def _stop_revoking(self) -> None:
        if self.state is InterfaceState.SENDS_MEDIA:
            self.state = InterfaceState.NOT_PERMITTED
            self._t8.stop()

    def _send_granted(self) -> None:
        self._line.send_message(
            FloorGranted(
                duration=math.ceil(round(self._arbiter.seconds_left, 3)),
                priority=self._priority,
                ssrc=self._line.remote_ssrc,
                indicator=self._indicator(),
                track=self._track,
            )
        )

    def _send_taken(self, talker: Talker | None, track: bytes | None = None) -> None:
        self._line.send_message(
            FloorTaken(
                user=talker.user if talker else None,
                alias=talker.alias if talker else None,
                may_request=not (self.listen_only or self._floor.broadcast),
                sequence=self._next_sequence(),
                ssrc=self._line.ssrc,
                indicator=self._indicator(talker),
                track=track,
            )
        )

    def _send_revoke(self) -> None:
        # No Floor Indicator: some clients discard a Floor Revoke that has one.
        self._line.send_message(FloorRevoke(cause=self._revoke_cause, track=self._track))

    def _send_position(self) -> None:
        position, priority = NOT_QUEUED, 0
        if place := self._arbiter.queue.place_of(self):
            position, priority = place[0] if place[0] < NOT_QUEUED else _POSITION_UNDISCLOSED, place[1]
        self._line.send_message(
            QueuePositionInfo(
                position=position, priority=priority, indicator=self._indicator(), track=self._track
            )
        )

    def _indicator(self, talker: Talker | None = None) -> Indicator:
        talker = talker or self._floor.talker
        rank = max(self._floor.rank, talker.rank) if talker else self._floor.rank
        return wording.indicator(rank, self._floor.broadcast, self.queueing)

    def _next_sequence(self) -> int:
        self._sequence = (self._sequence + 1) % 65536
        return self._sequence
