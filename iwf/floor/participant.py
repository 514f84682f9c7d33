"""The floor participant's machine (TS 24.380 6.2.4): asking and talking, and listening."""

import math
from enum import Enum, auto
from typing import Protocol

from iwf.floor import messages
from iwf.floor.base import BaseFloor
from iwf.floor.burst import TalkBurst
from iwf.floor.events import RepeatTimer
from iwf.floor.roles import FloorChannel
from iwf.model.floor import (
    NOT_QUEUED,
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
    Rank,
    Talker,
)
from iwf.model.signals import Cause

OVERTAKING = 0.1
"""Seconds by which speech may come before its Floor Taken without having been reported."""


class ParticipantState(Enum):
    NO_PERMISSION = auto()
    PENDING_REQUEST = auto()
    QUEUED = auto()
    HAS_PERMISSION = auto()
    PENDING_RELEASE = auto()


class Requester(Protocol):
    """Hears what became of a request. After `lost`, the request is over."""

    def permitted(self) -> None: ...

    def waiting(self) -> None: ...

    def lost(self, cause: Cause) -> None: ...

    def unanswered(self) -> None:
        """T101 has expired for the last time, and the request is over."""


class FloorParticipant:
    """The 'U:' machine of one leg. An INVITE may ask, and be granted, before a talker is known."""

    def __init__(self, floor: BaseFloor, channel: FloorChannel, requester: Requester) -> None:
        self.state = ParticipantState.NO_PERMISSION
        self._floor = floor
        self._settings = floor.settings
        self._channel = channel
        self._requester = requester
        self._talker: Talker | None = None
        self._named: str | None = None
        self._t100 = RepeatTimer(floor.events, self._send_release, self._released)
        self._located: Talker | None = None
        self._t101 = RepeatTimer(floor.events, self._send_request, self._unanswered)
        self._t104 = RepeatTimer(floor.events, self._ask_position, lambda: self._give_up(Cause.NO_GRANT))
        self._t132 = floor.events.timer(lambda: self._give_up(Cause.SILENT))

    def invited(self, *, granted: bool) -> None:
        """Our INVITE carried an implicit request, and its answer may have carried the grant."""
        if self.state is ParticipantState.HAS_PERMISSION:
            return
        if granted:
            self._granted(FloorGranted())
        else:
            self._enter(ParticipantState.PENDING_REQUEST)
            self._t101.start(self._settings.t101, self._tries(), sent=True)

    def request(self, talker: Talker) -> None:
        earlier, self._talker = self._talker, talker
        if self.state is ParticipantState.HAS_PERMISSION:
            if earlier is None:
                self._t132.stop()
                self._named = talker.user
            elif earlier != talker:
                self._t101.start(self._settings.t101, self._settings.c101)
            self._requester.permitted()
        elif self.state is ParticipantState.NO_PERMISSION or earlier not in (None, talker):
            if self.state is not ParticipantState.PENDING_RELEASE:
                self._ask()
        elif self.state is ParticipantState.PENDING_REQUEST and earlier is None:
            self._t101.start(self._settings.t101, self._tries(), sent=True)

    def spoke(self) -> None:
        self._t132.stop()

    def release(self) -> None:
        self._talker = None
        if not self._channel.floor_control:
            self._enter(ParticipantState.NO_PERMISSION)
        elif self.state not in (ParticipantState.NO_PERMISSION, ParticipantState.PENDING_RELEASE):
            self._enter(ParticipantState.PENDING_RELEASE)
            self._t100.start(self._settings.t100, self._settings.c100)

    def stop(self) -> None:
        """The channel is no longer used, so there will be one Floor Release at most."""
        self.release()
        self._enter(ParticipantState.NO_PERMISSION)

    def is_ours(self, taken: FloorTaken) -> bool:
        """Some servers announce a talker to its own leg as well."""
        return (
            self.state is not ParticipantState.NO_PERMISSION
            and taken.user is not None
            and taken.user == self._named
        )

    def receive(self, message: FloorMessage) -> None:
        match self.state, message:
            case ParticipantState.PENDING_REQUEST | ParticipantState.QUEUED, FloorGranted():
                self._granted(message)
            case ParticipantState.PENDING_REQUEST | ParticipantState.QUEUED, FloorDeny():
                self._refused(messages.why_denied(message.cause))
            case ParticipantState.PENDING_REQUEST, FloorTaken() if not self._may_be_waiting():
                self._refused(Cause.FLOOR_TAKEN)
            case ParticipantState.PENDING_REQUEST | ParticipantState.QUEUED, QueuePositionInfo():
                self._placed(message.position)
            case ParticipantState.QUEUED, FloorIdle():
                self._dropped_from_queue()
            case ParticipantState.QUEUED, FloorTaken():
                self._t104.start(self._settings.t104, self._settings.c104)
            case ParticipantState.HAS_PERMISSION, FloorGranted():
                self._t101.stop()
                self._use_ssrc(message)
            case ParticipantState.HAS_PERMISSION, FloorRevoke():
                self._give_up(messages.why_revoked(message.cause))
            case ParticipantState.PENDING_RELEASE, FloorIdle() | FloorTaken():
                self._released()
            case ParticipantState.NO_PERMISSION, FloorGranted() | FloorRevoke() | QueuePositionInfo():
                self._decline(message)

    def _enter(self, state: ParticipantState) -> None:
        self.state = state
        for timer in self._t100, self._t101, self._t104, self._t132:
            timer.stop()

    def _ask(self) -> None:
        if self._channel.floor_control:
            self._enter(ParticipantState.PENDING_REQUEST)
            self._t101.start(self._settings.t101, self._tries())
        else:
            self._granted(FloorGranted())

    def _urgent(self) -> bool:
        return (self._talker.rank if self._talker else self._floor.rank) > Rank.NORMAL

    def _may_be_waiting(self) -> bool:
        """With queueing the server still owes an answer, and the Floor Taken only crossed the request."""
        return self._urgent() or self._channel.queueing

    def _tries(self) -> int:
        """A pre-emptive request gets no answer while the server gives the last talker its T3."""
        extra = math.ceil(self._settings.t3 / self._settings.t101) if self._urgent() else 0
        return self._settings.c101 + extra

    def _granted(self, message: FloorGranted) -> None:
        to_take_up = self.state is ParticipantState.QUEUED or self._talker is None
        self._enter(ParticipantState.HAS_PERMISSION)
        self._use_ssrc(message)
        if to_take_up:
            self._t132.start(self._settings.t132)
        if self._talker:
            self._named = self._talker.user
            self._requester.permitted()

    def _use_ssrc(self, message: FloorGranted) -> None:
        if message.ssrc is not None:
            self._channel.ssrc = message.ssrc

    def _placed(self, position: int | None) -> None:
        if position != NOT_QUEUED:
            self._enter(ParticipantState.QUEUED)
            self._requester.waiting()
        elif self.state is ParticipantState.QUEUED:
            self._dropped_from_queue()

    def _dropped_from_queue(self) -> None:
        if self._talker and self._urgent():
            self._ask()
        else:
            self._refused(Cause.NO_GRANT)

    def _refused(self, cause: Cause) -> None:
        self._enter(ParticipantState.NO_PERMISSION)
        self._talker = None
        self._requester.lost(cause)

    def _unanswered(self) -> None:
        if self.state is ParticipantState.PENDING_REQUEST:
            self._enter(ParticipantState.NO_PERMISSION)
            self._talker = None
            self._requester.unanswered()

    def _give_up(self, cause: Cause) -> None:
        self._requester.lost(cause)
        self.release()

    def _released(self) -> None:
        self._enter(ParticipantState.NO_PERMISSION)
        if self._talker:
            self._ask()

    def _decline(self, message: FloorMessage) -> None:
        """The server believes that we talk or wait. Unless told otherwise it would keep others waiting."""
        if not (isinstance(message, QueuePositionInfo) and message.position == NOT_QUEUED):
            self._send_release()

    def _send_request(self) -> None:
        if talker := self._talker:
            self._named = talker.user
            limit = self._channel.priority
            priority = talker.priority if limit is None else min(talker.priority, limit)
            # A repeat goes without the position, in case the server discards a request that has one.
            location, self._located = None if self._located is talker else talker.position, talker
            request = FloorRequest(
                priority=priority, user=talker.user, indicator=self._indicator(talker.rank), location=location
            )
            self._channel.send_message(request)

    def _send_release(self) -> None:
        self._channel.send_message(FloorRelease(user=self._named, indicator=self._indicator(Rank.NORMAL)))

    def _ask_position(self) -> None:
        self._channel.send_message(QueuePositionRequest(user=self._named))

    def _indicator(self, rank: Rank) -> Indicator:
        return messages.indicator(max(rank, self._floor.rank), self._floor.broadcast, self._channel.queueing)


class BurstReceiver:
    """Takes the bursts that a leg brings (6.2.4.3). `usual` talks when no Floor Taken says who does."""

    def __init__(self, floor: BaseFloor, channel: FloorChannel, usual: Talker | None = None) -> None:
        self._floor = floor
        self._channel = channel
        self._usual = usual
        self._burst: TalkBurst | None = None
        self._t103 = floor.events.timer(self.end)
        self._grace = floor.events.timer(self.end)

    @property
    def has_burst(self) -> bool:
        return self._burst is not None

    def taken(self, talker: Talker | None) -> None:
        current = self._burst.talker if self._burst else None
        if self._grace.running or (current and talker and current.user != talker.user):
            self.end()
        if self._burst:
            self._floor.rename(self._burst, talker or current)
        else:
            self._begin(talker, self._floor.events.scheduler.now() - OVERTAKING)
        self._t103.start(self._floor.settings.t103)

    def idle(self) -> None:
        if self._burst and not self._grace.running:
            self._grace.start(self._floor.settings.grace)

    def speech(self, since: float) -> None:
        """It arrives without a Floor Taken."""
        if self._burst is None:
            self._begin(self._usual, since)
            self._t103.start(self._floor.settings.t103)

    def end(self) -> None:
        self._t103.stop()
        self._grace.stop()
        burst, self._burst = self._burst, None
        if burst:
            self._floor.finish(burst)

    def _begin(self, talker: Talker | None, since: float) -> None:
        burst = self._burst = self._floor.begin(talker, self._channel)
        self._floor.when_spoken(burst, lambda ago: self._spoken(burst, ago))
        # After the end of the last burst, which must have its own frames first.
        self._floor.events.follow(lambda: self._channel.talk(burst.speech, since))

    def _spoken(self, burst: TalkBurst, ago: float) -> None:
        if burst is self._burst:
            self._t103.start(self._floor.settings.t103 - ago)
