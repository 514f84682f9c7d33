"""The general floor control machine of a call that is controlled here (TS 24.380 6.3.4)."""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import partial
from typing import Protocol

from attrs import define, frozen

from iwf.floor.base import BaseFloor
from iwf.floor.burst import TalkBurst
from iwf.floor.events import RepeatTimer
from iwf.floor.permission import PermissionRequest
from iwf.floor.roles import FloorListener, Permission
from iwf.media.handles import BurstHandle
from iwf.model.floor import Rank, Talker
from iwf.model.signals import Cause


class Member(Protocol):
    """Someone who asks for the floor."""

    listen_only: bool
    answers_revoke: bool
    """Whether it gets T3 in which to stop by itself. Others are cut off at once."""

    @property
    def queueing(self) -> bool: ...

    @property
    def source(self) -> FloorListener:
        """The listener that must not hear this member's speech."""

    def granted(self, talker: Talker, speech: BurstHandle, *, waited: bool) -> None: ...

    def spoke(self) -> None: ...

    def denied(self, cause: Cause) -> None: ...

    def queued(self, *, briefly: bool) -> None:
        """`briefly`: it is next, and the last burst is only running out."""

    def revoked(self, cause: Cause) -> None: ...

    def grant_over(self) -> None: ...


class RemoteMember(Member, FloorListener, Protocol):
    """A member on a SIP leg."""

    def floor_idle(self) -> None: ...

    def disconnect(self) -> None: ...


class RequestQueue:
    """Waiting requests (6.3.5.4.4), by rank, then priority, then arrival. A repeat keeps its place."""

    def __init__(self) -> None:
        self._talkers: dict[Member, Talker] = {}

    def __len__(self) -> int:
        return len(self._talkers)

    def __contains__(self, member: Member) -> bool:
        return member in self._talkers

    def __iter__(self) -> Iterator[tuple[Member, Talker]]:
        return iter(sorted(self._talkers.items(), key=lambda entry: (-entry[1].rank, -entry[1].priority)))

    def put(self, member: Member, talker: Talker) -> None:
        self._talkers[member] = talker

    def remove(self, member: Member) -> None:
        self._talkers.pop(member, None)

    def position_of(self, member: Member) -> tuple[int, int] | None:
        """The member's position, where 1 is next, and its priority."""
        for position, (waiting, talker) in enumerate(self, 1):
            if waiting is member:
                return position, talker.priority
        return None


class GeneralState(Enum):
    """'G: Floor Idle', 'G: Floor Taken' and 'G: pending Floor Revoke'."""

    IDLE = auto()
    TAKEN = auto()
    PENDING_REVOKE = auto()
    ASKING = auto()
    """Not in the specification: the radio systems have been asked to let the next talker speak."""
    ENDING = auto()
    """Not in the specification: the talker has stopped, and the last frames are on their way."""


class GeneralEvent(Enum):
    """The events that bring nothing with them."""

    OUTRANKED = auto()
    """A pre-emptive request is in the queue."""
    INTERRUPTED = auto()
    """A radio system has pre-empted the talker."""
    UNHEARD = auto()
    """The radio systems are lost, and the talker has no other listener."""
    T1 = auto()
    T2 = auto()
    T3 = auto()
    T7 = auto()
    GRACE_OVER = auto()
    DRAINED = auto()
    """The listeners have the whole burst."""


@frozen
class _Request:
    member: Member
    talker: Talker


@frozen
class _Rtp:
    """The talker's speech is arriving. Its latest frame came `ago` seconds ago."""

    ago: float


@frozen
class _Release:
    """The talker's Floor Release. Speech that it has overtaken is still taken for `grace` seconds."""

    grace: float


@define
class FloorHolder:
    """Who has the floor."""

    member: Member
    talker: Talker
    burst: TalkBurst
    deadline: float | None = None
    """When T2 expires, once speech has started it."""
    too_long: bool = False
    interrupted: bool = False


@frozen
class _Asking:
    """The request for which the radio systems' permission is awaited. It stays in the queue meanwhile."""

    member: Member
    talker: Talker
    permission: PermissionRequest


class GeneralFloorControl:
    """The floor control arbitration logic of one call. `_handle` is its table. T4 is `BaseFloor`'s."""

    def __init__(self, floor: BaseFloor, lone: Callable[[], bool], several: Callable[[], bool]) -> None:
        self.state = GeneralState.IDLE
        self.queue = RequestQueue()
        self.remotes: dict[RemoteMember, None] = {}
        self._floor = floor
        self._settings = floor.settings
        self._now = floor.events.scheduler.now
        self._lone = lone
        self._several = several
        self._current: FloorHolder | None = None
        self._asking: _Asking | None = None
        self._t9: dict[str, float] = {}
        self._t1, self._t2, self._t3, self._grace = (
            floor.events.timer(partial(self._handle, event))
            for event in (GeneralEvent.T1, GeneralEvent.T2, GeneralEvent.T3, GeneralEvent.GRACE_OVER)
        )
        self._t7 = RepeatTimer(floor.events, partial(self._handle, GeneralEvent.T7))

    @property
    def seconds_left(self) -> float:
        deadline = self._current.deadline if self._current else None
        return self._settings.t2 if deadline is None else deadline - self._now()

    def holds(self, member: Member) -> bool:
        return self._current is not None and self._current.member is member

    def join(self, remote: RemoteMember) -> None:
        """Add a listener, and send it Floor Taken or Floor Idle."""
        self.remotes[remote] = None
        if self._current:
            self._current.burst.add(remote)
        elif not self._is_asking(remote):
            remote.floor_idle()

    def leave(self, remote: RemoteMember) -> None:
        self.remotes.pop(remote, None)
        if self._current:
            self._current.burst.remove(remote)
        self.release(remote)

    def request(self, member: Member, talker: Talker) -> None:
        self._handle(_Request(member, talker))

    def release(self, member: Member, grace: float = 0) -> None:
        self.queue.remove(member)
        if self.holds(member) or self._is_asking(member):
            self._handle(_Release(grace))

    def interrupt(self, speech: BurstHandle, why: Permission) -> None:
        grant = self._current
        if not (grant and grant.burst.speech is speech and self._must_ask(grant.member, grant.talker)):
            return
        if why is Permission.DENIED:
            self._handle(GeneralEvent.INTERRUPTED)
        elif not self._has_other_listeners() and len(speech.unheard) >= len(self._floor.radio_floors):
            self._handle(GeneralEvent.UNHEARD)

    def _has_other_listeners(self) -> bool:
        """Beside the radio systems that are asked."""
        return self._several() or self._floor.has_other_radios

    def _is_asking(self, member: Member) -> bool:
        return self._asking is not None and self._asking.member is member

    def _spoken(self, member: Member, ago: float) -> None:
        member.spoke()
        self._handle(_Rtp(ago))

    def _handle(self, event: GeneralEvent | Permission | _Request | _Rtp | _Release) -> None:
        """An event that fits no row is discarded."""
        G, E = GeneralState, GeneralEvent
        match self.state, event:
            # G: Floor Taken (6.3.4.4)
            case G.TAKEN, _Rtp(ago):  # 6.3.4.4.5
                self._t1.start(self._settings.t1 - ago)
                self._start_t2()
            case G.TAKEN, E.T1:
                self._enter_ending(silent=True)
            case G.TAKEN, E.T2:
                self._enter_pending_revoke(Cause.TALKED_TOO_LONG)
            case G.TAKEN, _Release(grace):
                self._enter_ending(grace)
            case G.TAKEN, E.OUTRANKED:  # 6.3.4.4.7
                self._enter_pending_revoke(Cause.PRE_EMPTED)
            case G.TAKEN, E.INTERRUPTED:
                self._enter_pending_revoke(Cause.PRE_EMPTED, interrupted=True)
            case G.TAKEN, E.UNHEARD:
                self._enter_pending_revoke(Cause.ALONE)
            case G.TAKEN, _Request(member, talker) if self.holds(member):  # 6.3.4.4.8
                self._grant_again(talker)

            # G: pending Floor Revoke (6.3.4.5)
            case G.PENDING_REVOKE, _Rtp(ago):
                self._t1.start(self._settings.t1 - ago)
            case G.PENDING_REVOKE, _Release() | E.T3 | E.T1:
                self._enter_ending()
            case G.PENDING_REVOKE, _Request(member, talker) if self.holds(member):
                # Not in TS 24.380: a call for help must not go unanswered because its Floor Release was lost.
                if talker.rank > Rank.NORMAL:
                    self._enter_ending()
                    self.request(member, talker)

            # Any other Floor Request (6.3.4.3, 6.3.5.4.4)
            case _, _Request(member, talker) if cause := self._objection(member, talker):
                self._deny(member, cause)
            case G.TAKEN | G.PENDING_REVOKE | G.ENDING, _Request(member, talker):
                self.queue.put(member, talker)
                self._pre_empt()
                member.queued(briefly=self.state is G.ENDING and len(self.queue) == 1)

            # G: Floor Idle (6.3.4.3)
            case G.IDLE, _Request(member, talker):
                self._offer(member, talker, waited=False)
            case G.IDLE, E.T7:
                self._floor.events.follow_each(list(self.remotes), lambda remote: remote.floor_idle())

            # Asking, which is ours
            case G.ASKING, _Request(member, talker):
                self._request_while_asking(member, talker)
            case G.ASKING, Permission.QUEUED:
                self._wait_for_radios()
            case G.ASKING, Permission.GRANTED:
                self._leave_asking(None)
            case G.ASKING, Permission.UNREACHABLE:
                # The other members must still be able to talk to each other.
                self._leave_asking(None if self._has_other_listeners() else Cause.ALONE)
            case G.ASKING, Permission.DENIED:
                self._leave_asking(Cause.FLOOR_TAKEN)
            case G.ASKING, _Release():
                self._withdraw()
                self._offer_next()
            # Ending, which is ours
            case G.ENDING, E.GRACE_OVER:
                self._drain()
            case G.ENDING, E.OUTRANKED:
                self._drain()
            case G.ENDING, E.DRAINED:
                self._enter_idle()

    def _must_ask(self, member: Member, talker: Talker) -> bool:
        """An emergency waits for nobody, and a member that cannot be told to wait is talking already."""
        return member.answers_revoke and talker.rank < Rank.EMERGENCY and bool(self._floor.radio_floors)

    def _offer(self, member: Member, talker: Talker, *, waited: bool) -> None:
        if not self._must_ask(member, talker):
            self._enter_taken(member, talker, waited=waited)
            return
        self.state = GeneralState.ASKING
        self.queue.put(member, talker)
        self._t7.stop()
        permission = PermissionRequest(self._floor.events, self._floor.radio_floors, talker, self._handle)
        self._asking = _Asking(member, talker, permission)

    def _offer_next(self) -> None:
        """6.3.4.3.2: grant the first in the queue, or else send Floor Idle and start T7."""
        # Within a rank, a radio goes first where radio systems are asked: it is on the air already.
        if first := min(self.queue, key=lambda each: (-each[1].rank, self._must_ask(*each)), default=None):
            self._offer(*first, waited=True)
        else:
            self.state = GeneralState.IDLE
            self._t7.start(self._settings.t7, self._settings.c7)

    def _request_while_asking(self, member: Member, talker: Talker) -> None:
        assert self._asking
        asking = self._asking
        is_talking = not self._must_ask(member, talker)
        if talker.rank > asking.talker.rank or (is_talking and talker.rank == asking.talker.rank):
            self._withdraw()
            self._offer(member, talker, waited=False)
            if asking.member is not member and asking.member in self.queue:
                self._keep_waiting(asking.member, asking.talker)
        elif member is asking.member:
            member.queued(briefly=not asking.permission.is_queued)
        elif is_talking:
            # Its speech is held, and is heard if the radio systems deny the more urgent request.
            self.queue.put(member, talker)
            member.queued(briefly=True)
        else:
            self._keep_waiting(member, talker)

    def _keep_waiting(self, member: Member, talker: Talker) -> None:
        if cause := self._cannot_wait(member, talker, 0 if member in self.queue else len(self.queue) + 1):
            self._deny(member, cause)
        else:
            self.queue.put(member, talker)
            member.queued(briefly=False)

    def _wait_for_radios(self) -> None:
        if self._asking and self._asking.member.queueing:
            self._asking.permission.wait_for(self._settings.wait)
            self._asking.member.queued(briefly=False)

    def _leave_asking(self, denial: Cause | None) -> None:
        assert self._asking
        asking = self._asking
        if denial:
            self._withdraw()
            self._deny(asking.member, denial)
            self._offer_next()
        else:
            self._asking = None
            asking.permission.close(withdraw=False)
            self._enter_taken(asking.member, asking.talker, waited=True)

    def _withdraw(self) -> None:
        asking, self._asking = self._asking, None
        if asking:
            asking.permission.close(withdraw=True)

    def _enter_taken(self, member: Member, talker: Talker, *, waited: bool) -> None:
        """6.3.4.4.2: Floor Granted to the member, T1, and after this event Floor Taken to the others."""
        self.state = GeneralState.TAKEN
        self.queue.remove(member)
        self._t7.stop()
        self._t1.start(self._settings.t1)
        burst = self._floor.begin(talker, member.source, self.remotes)
        self._current = FloorHolder(member, talker, burst)
        self._floor.when_spoken(burst, partial(self._spoken, member))
        member.granted(talker, burst.speech, waited=waited)
        # Those who were waiting only for the last burst to be cut short have lost to this one.
        position = 1
        for other, waiting in self.queue:
            if cause := self._cannot_wait(other, waiting, position):
                self._deny(other, cause)
            else:
                position += 1

    def _enter_pending_revoke(self, cause: Cause, *, interrupted: bool = False) -> None:
        """6.3.4.5.2: Floor Revoke, and T3. A member that cannot be asked to stop is cut off at once."""
        assert self._current
        self._current.too_long = cause is Cause.TALKED_TOO_LONG
        self._current.interrupted = interrupted
        self._current.member.revoked(cause)
        if self._current.member.answers_revoke:
            self.state = GeneralState.PENDING_REVOKE
            self._t1.stop()
            self._t2.stop()
            self._t3.start(self._settings.t3)
        else:
            self._enter_ending()

    def _enter_ending(self, grace: float = 0, *, silent: bool = False) -> None:
        assert self._current
        if silent and not self._current.member.answers_revoke:
            self._current.member.revoked(Cause.SILENT)
        self.state = GeneralState.ENDING
        for timer in self._t1, self._t2, self._t3:
            timer.stop()
        if grace:
            self._grace.start(grace)
        else:
            self._drain()

    def _enter_idle(self) -> None:
        assert self._current
        grant, self._current = self._current, None
        grant.member.grant_over()
        if grant.too_long:
            self._t9 = {user: until for user, until in self._t9.items() if until > self._now()}
            self._t9[grant.talker.user] = self._now() + self._settings.t9
        self._offer_next()

    def _start_t2(self) -> None:
        if self._current and self._current.deadline is None:
            self._current.deadline = self._now() + self._settings.t2
            self._t2.start(self._settings.t2)

    def _grant_again(self, talker: Talker) -> None:
        grant = self._current
        assert grant
        rises = talker.rank > grant.talker.rank
        if rises and talker.user != grant.talker.user:
            # One radio displaces another behind the same member: a new burst, ahead of the queue.
            self._enter_ending()
            self.request(grant.member, talker)
            return
        if rises:
            grant.deadline = None
            self._t2.stop()
        grant.talker = talker
        self._floor.rename(grant.burst, talker)
        grant.member.granted(talker, grant.burst.speech, waited=False)
        self._pre_empt()

    def _objection(self, member: Member, talker: Talker) -> Cause | None:
        """Why the request gets Floor Deny, if it does."""
        grant = self._current
        if member.listen_only:
            return Cause.LISTEN_ONLY
        if talker.rank < Rank.EMERGENCY:
            if self._t9.get(talker.user, self._now()) > self._now():
                return Cause.TOO_SOON
            if grant and grant.too_long and grant.talker.user == talker.user and self._settings.t9:
                return Cause.TOO_SOON
            if self._lone():
                return Cause.ALONE
        if grant is None or self.state is GeneralState.ENDING or talker.rank > grant.talker.rank:
            return None
        if grant.interrupted and not member.answers_revoke:
            return None  # The radio that has pre-empted the talker.
        return self._cannot_wait(member, talker, 0 if member in self.queue else len(self.queue) + 1)

    def _cannot_wait(self, member: Member, talker: Talker, position: int) -> Cause | None:
        if not member.queueing:
            return Cause.FLOOR_TAKEN
        if position > self._settings.queue and talker.rank < Rank.EMERGENCY:
            return Cause.QUEUE_FULL
        return None

    def _deny(self, member: Member, cause: Cause) -> None:
        self.queue.remove(member)
        member.denied(cause)

    def _pre_empt(self) -> None:
        if self._is_outranked():
            self._handle(GeneralEvent.OUTRANKED)

    def _is_outranked(self) -> bool:
        grant = self._current
        return grant is not None and any(talker.rank > grant.talker.rank for _, talker in self.queue)

    def _drain(self) -> None:
        assert self._current
        self._grace.stop()
        self._floor.finish(self._current.burst, partial(self._handle, GeneralEvent.DRAINED))
        if self._is_outranked():
            # A call for help does not wait for the engine's next beat.
            self._current.burst.abort()
