"""The floor control server's interface towards each SIP leg (TS 24.380 6.3.5)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto

from attrs import evolve, frozen

from iwf.floor import messages
from iwf.floor.base import BaseFloor
from iwf.floor.burst import BurstSink
from iwf.floor.events import RepeatTimer
from iwf.floor.general import GeneralFloorControl
from iwf.floor.roles import FloorChannel, FloorListener
from iwf.media.handles import BurstHandle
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

TalkerOf = Callable[[str | None], Talker]
"""From a request's User ID field: who talks, at what rank, and with what priority at most."""


class FloorConnection(ABC):
    """One SIP leg on a floor that we control. Call control uses `request`, `leave` and `listen_only`."""

    answers_revoke: bool

    def __init__(
        self,
        floor: BaseFloor,
        arbitration: GeneralFloorControl,
        channel: FloorChannel,
        talker_of: TalkerOf,
        listen_only: bool,
    ) -> None:
        self.listen_only = listen_only
        self._floor = floor
        self._settings = floor.settings
        self._arbitration = arbitration
        self._channel = channel
        self._talker_of = talker_of
        self._sink = BurstSink(channel)
        self._connected = False

    def request(self) -> None:
        """An INVITE or re-INVITE has asked for the floor."""
        self._run(self._implicit_request)

    def leave(self) -> None:
        self._run(self._leave)

    def open(self, implicit_request: bool) -> None:
        self._connected = True
        # The request goes first: a Floor Taken ahead of its answer would read as a refusal.
        if implicit_request:
            self._implicit_request()
        self._arbitration.join(self)
        self._channel.on_speech = lambda since: self._run(lambda: self._speech(since))
        self._channel.on_message = lambda message: self._run(lambda: self._message(message))

    def disconnect(self) -> None:
        self._connected = False
        self._channel.on_speech = self._channel.on_message = None
        self._sink.stop()
        self.grant_over()

    @property
    def source(self) -> FloorListener:
        return self

    @property
    def has_floor(self) -> bool:
        return self._arbitration.holds(self)

    @property
    def queueing(self) -> bool:
        return self._channel.floor_control and self._channel.queueing

    def taken(self, talker: Talker | None, speech: BurstHandle) -> None:
        # A user who is in two patched groups must not hear itself.
        if not (talker and talker.patched and talker.user == self._talker_of(None).user):
            self._sink.taken(talker, speech)

    def idle(self, speech: BurstHandle) -> None:
        self._sink.idle(speech)

    @abstractmethod
    def granted(self, talker: Talker, speech: BurstHandle, *, waited: bool) -> None: ...

    @abstractmethod
    def denied(self, cause: Cause) -> None: ...

    @abstractmethod
    def queued(self, *, briefly: bool) -> None: ...

    @abstractmethod
    def revoked(self, cause: Cause) -> None: ...

    @abstractmethod
    def spoke(self) -> None: ...

    @abstractmethod
    def grant_over(self) -> None: ...

    @abstractmethod
    def floor_idle(self) -> None: ...

    @abstractmethod
    def _implicit_request(self) -> None: ...

    @abstractmethod
    def _speech(self, since: float) -> None:
        """Speech arrives that no burst takes."""

    @abstractmethod
    def _message(self, message: FloorMessage) -> None: ...

    def _run(self, event: Callable[[], None]) -> None:
        self._floor.run(lambda: event() if self._connected else None)

    def _leave(self) -> None:
        self._arbitration.leave(self)
        self.disconnect()


_POSITION_UNDISCLOSED = 255
_PLAIN_REQUEST = FloorRequest()


class InterfaceState(Enum):
    """The 'U:' states. Whether the floor is idle or taken meanwhile is `GeneralState`."""

    NOT_PERMITTED = auto()
    PERMITTED = auto()
    PENDING_REVOKE = auto()
    SENDS_MEDIA = auto()


@frozen
class _Granted:
    priority: int
    waited: bool


@frozen
class _Revoked:
    cause: RevokeCause


class InterfaceEvent(Enum):
    """The events that carry no message."""

    IMPLICIT_REQUEST = auto()
    RTP = auto()
    """Of a burst, or else without one."""
    GRANT_OVER = auto()
    T8_EXPIRED_C8_TIMES = auto()


class ParticipantInterface(FloorConnection):
    """The server's machine towards one floor participant (6.3.5). `_handle` is its table."""

    answers_revoke = True

    def __init__(
        self,
        floor: BaseFloor,
        arbitration: GeneralFloorControl,
        channel: FloorChannel,
        talker_of: TalkerOf,
        listen_only: bool,
    ) -> None:
        super().__init__(floor, arbitration, channel, talker_of, listen_only)
        self.state = InterfaceState.NOT_PERMITTED
        self._asked = _PLAIN_REQUEST
        self._implicit = False
        self._priority = 0
        self._sequence = 0
        self._track: bytes | None = None
        self._revoke_cause = RevokeCause.OTHER
        self._grant_ended: float | None = None
        self._t8 = RepeatTimer(
            floor.events, self._send_revoke, lambda: self._handle(InterfaceEvent.T8_EXPIRED_C8_TIMES)
        )
        self._t20 = RepeatTimer(floor.events, self._send_granted)

    def granted(self, talker: Talker, speech: BurstHandle, *, waited: bool) -> None:
        self._channel.talk(speech, self._floor.events.scheduler.now())
        self._handle(_Granted(talker.priority, waited))

    def denied(self, cause: Cause) -> None:
        number = messages.DENY_CAUSES.get(cause, DenyCause.OTHER)
        self._channel.send_message(FloorDeny(cause=number, track=self._track))

    def queued(self, *, briefly: bool) -> None:
        if self.queueing and not briefly:
            self._send_position()

    def revoked(self, cause: Cause) -> None:
        self._handle(_Revoked(messages.REVOKE_CAUSES.get(cause, RevokeCause.OTHER)))

    def spoke(self) -> None:
        self._handle(InterfaceEvent.RTP)

    def grant_over(self) -> None:
        self._handle(InterfaceEvent.GRANT_OVER)

    def taken(self, talker: Talker | None, speech: BurstHandle) -> None:
        self._send_taken(talker, speech)
        super().taken(talker, speech)

    def disconnect(self) -> None:
        super().disconnect()
        self._t8.close()
        self._t20.close()

    def floor_idle(self) -> None:
        self._channel.send_message(FloorIdle(sequence=self._next_sequence(), indicator=self._indicator()))

    def _message(self, message: FloorMessage) -> None:
        messages.acknowledge(self._channel, message, Source.CONTROLLING)
        self._handle(message)

    def _implicit_request(self) -> None:
        self._handle(InterfaceEvent.IMPLICIT_REQUEST)

    def _speech(self, since: float) -> None:
        if self.state is InterfaceState.NOT_PERMITTED:
            self._handle(InterfaceEvent.RTP)

    def _handle(self, event: FloorMessage | _Granted | _Revoked | InterfaceEvent) -> None:
        """An event that fits no row is discarded."""
        U, E = InterfaceState, InterfaceEvent
        match self.state, event:
            # U: permitted (6.3.5.5), and U: pending Floor Revoke (6.3.5.6)
            case U.PERMITTED | U.PENDING_REVOKE, E.RTP:
                self._t20.stop()
            case U.PERMITTED | U.PENDING_REVOKE, FloorRelease():
                self._t8.stop()
                self._t20.stop()
                self._arbitration.release(self, self._settings.grace)
            case U.PERMITTED | U.PENDING_REVOKE, E.IMPLICIT_REQUEST:
                # An upgrade in mid-burst is for whoever is talking on this channel.
                self._request(self._asked, implicit=True)
            case U.PERMITTED, _Revoked(cause):
                self._t20.stop()
                self._enter_revoking(U.PENDING_REVOKE, cause)
            case _, E.GRANT_OVER:
                self._enter_not_permitted()
                self._grant_ended = self._floor.events.scheduler.now()

            # U: not permitted but sends media (6.3.5.7)
            case U.SENDS_MEDIA, FloorRelease() | FloorRequest() | E.IMPLICIT_REQUEST:
                self._enter_not_permitted()
                self._handle(event)
            case U.SENDS_MEDIA, E.T8_EXPIRED_C8_TIMES:
                self._enter_not_permitted()

            # U: not permitted and Floor Idle (6.3.5.3), or Floor Taken (6.3.5.4)
            case U.NOT_PERMITTED, FloorRelease(track=track):
                self._arbitration.release(self)
                self._send_floor_state(track)
            case U.NOT_PERMITTED | U.SENDS_MEDIA, QueuePositionRequest(track=track):
                self._track = track
                self._send_position()
            case U.NOT_PERMITTED, E.RTP if self._sends_without_permission():
                self._enter_revoking(U.SENDS_MEDIA, RevokeCause.NO_PERMISSION)
            case U.NOT_PERMITTED, E.IMPLICIT_REQUEST:
                self._request(_PLAIN_REQUEST, implicit=True)

            # Any state
            case _, FloorRequest() as request:  # 6.3.5.4.4
                self._track = request.track
                self._request(request, implicit=False)
            case _, _Granted(priority, waited):
                self._enter_permitted(priority, waited)

    def _enter_permitted(self, priority: int, waited: bool) -> None:
        """A participant that will not ask again gets Floor Granted until it talks (T20, 6.3.4.4.9)."""
        self.state, self._priority = InterfaceState.PERMITTED, priority
        self._t8.stop()
        if waited or self._implicit:
            self._t20.start(self._settings.t20, self._settings.c20)
        else:
            self._send_granted()

    def _enter_not_permitted(self) -> None:
        self.state = InterfaceState.NOT_PERMITTED
        self._t8.stop()
        self._t20.stop()

    def _request(self, request: FloorRequest, *, implicit: bool) -> None:
        self._asked, self._implicit = request, implicit
        talker = self._talker_of(request.user)
        if request.location and talker.shares_position:
            talker = evolve(talker, position=request.location)
        limits = [limit for limit in (request.priority, self._channel.priority) if limit is not None]
        self._arbitration.request(self, evolve(talker, priority=min(talker.priority, min(limits, default=0))))

    def _sends_without_permission(self) -> bool:
        """What was in flight when its grant ended is no offence, nor is noise before anyone has talked."""
        if self._grant_ended is None:
            return self._floor.talker is not None
        return self._floor.events.scheduler.now() > self._grant_ended + self._settings.grace

    def _enter_revoking(self, state: InterfaceState, cause: RevokeCause) -> None:
        self.state, self._revoke_cause = state, cause
        enough_for_t3 = math.ceil(self._settings.t3 / self._settings.t8)
        count = self._settings.c8 if state is InterfaceState.SENDS_MEDIA else max(enough_for_t3, 1)
        self._t8.start(self._settings.t8, count)

    def _send_floor_state(self, track: bytes | None) -> None:
        if talker := self._floor.talker:
            self._send_taken(talker, self._sink.speech, track)
        else:
            idle = FloorIdle(sequence=self._next_sequence(), indicator=self._indicator(), track=track)
            self._channel.send_message(idle)

    def _send_granted(self) -> None:
        self._channel.send_message(
            FloorGranted(
                duration=math.ceil(round(self._arbitration.seconds_left, 3)),
                priority=self._priority,
                ssrc=self._channel.remote_ssrc,
                indicator=self._indicator(),
                track=self._track,
            )
        )

    def _send_taken(
        self, talker: Talker | None, speech: BurstHandle | None, track: bytes | None = None
    ) -> None:
        self._channel.send_message(
            FloorTaken(
                user=talker.user if talker else None,
                alias=talker.alias if talker else None,
                location=talker.position if talker else None,
                may_request=not (self.listen_only or self._floor.broadcast),
                sequence=self._next_sequence(),
                ssrc=self._channel.ssrc_for(speech.ssrc if speech else None),
                indicator=self._indicator(talker),
                track=track,
            )
        )

    def _send_revoke(self) -> None:
        self._channel.send_message(FloorRevoke(cause=self._revoke_cause, track=self._track))

    def _send_position(self) -> None:
        position, priority = NOT_QUEUED, 0
        if queued := self._arbitration.queue.position_of(self):
            position, priority = queued[0] if queued[0] < NOT_QUEUED else _POSITION_UNDISCLOSED, queued[1]
        self._channel.send_message(QueuePositionInfo(position=position, priority=priority, track=self._track))

    def _indicator(self, talker: Talker | None = None) -> Indicator:
        """Not for a Revoke, a Deny or a Queue Position Info: MCOP discards those if they have it."""
        talker = talker or self._floor.talker
        rank = max(self._floor.rank, talker.rank) if talker else self._floor.rank
        return messages.indicator(rank, self._floor.broadcast, self.queueing)

    def _next_sequence(self) -> int:
        self._sequence = (self._sequence + 1) % 65536
        return self._sequence


class VoiceOperated(FloorConnection):
    """A leg without floor control: speech is its request, and T1 its release. It is told nothing."""

    answers_revoke = False

    def __init__(
        self,
        floor: BaseFloor,
        arbitration: GeneralFloorControl,
        channel: FloorChannel,
        talker_of: TalkerOf,
        listen_only: bool,
    ) -> None:
        super().__init__(floor, arbitration, channel, talker_of, listen_only)
        self._speaking_since: float | None = None
        """While it asks or talks. The engine holds its speech until the grant."""

    def granted(self, talker: Talker, speech: BurstHandle, *, waited: bool) -> None:
        self._channel.talk(speech, self._speaking_since or 0, paced=True)

    def denied(self, cause: Cause) -> None:
        self.grant_over()

    def queued(self, *, briefly: bool) -> None:
        """There is no way to say so."""

    def revoked(self, cause: Cause) -> None:
        """Its burst simply ends."""

    def spoke(self) -> None:
        """It has had no grant to repeat."""

    def grant_over(self) -> None:
        self._speaking_since = None

    def floor_idle(self) -> None:
        """There is no way to say so."""

    def _message(self, message: FloorMessage) -> None:
        """Floor control was not negotiated, so its messages mean nothing."""

    def _implicit_request(self) -> None:
        if self._speaking_since is not None:
            self._arbitration.request(self, self._talker_of(None))

    def _speech(self, since: float) -> None:
        if self._speaking_since is None:
            self._speaking_since = since
            self._arbitration.request(self, self._talker_of(None))
