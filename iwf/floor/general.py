"""The general floor control machine of a call that is controlled here (TS 24.380 6.3.4)."""

from collections.abc import Callable
from enum import Enum, auto

from attrs import define

from iwf.codecs.frames import Frame
from iwf.floor.burst import TalkBurst
from iwf.floor.events import RepeatTimer
from iwf.floor.members import Member, RemoteMember
from iwf.floor.queue import RequestQueue
from iwf.floor.seating import BaseFloor
from iwf.model.floor import Rank, Talker
from iwf.model.signals import Cause


class GeneralState(Enum):
    IDLE = auto()
    TAKEN = auto()
    PENDING_REVOKE = auto()
    ENDING = auto()
    """Not in the specification: the talker has stopped, and the last frames are on their way."""


@define
class Grant:
    member: Member
    talker: Talker
    burst: TalkBurst
    deadline: float | None = None
    """When T2 expires, once speech has started it."""
    too_long: bool = False


class GeneralFloorControl:
    def __init__(self, floor: BaseFloor, lone: Callable[[], bool]) -> None:
        self.state = GeneralState.IDLE
        self.queue: RequestQueue[Member] = RequestQueue()
        self.remotes: dict[RemoteMember, None] = {}
        self._floor = floor
        self._settings = floor.settings
        self._now = floor.turns.scheduler.now
        self._lone = lone
        self._turn: Grant | None = None
        self._t9: dict[str, float] = {}
        self._t1 = floor.turns.timer(self._fell_silent)
        self._t2 = floor.turns.timer(lambda: self._revoke(Cause.TALKED_TOO_LONG))
        self._t3 = floor.turns.timer(self._end)
        self._t7 = RepeatTimer(floor.turns, self._announce_idle)
        self._grace = floor.turns.timer(self._finish)

    @property
    def seconds_left(self) -> float:
        deadline = self._turn.deadline if self._turn else None
        return self._settings.t2 if deadline is None else deadline - self._now()

    def holds(self, member: Member) -> bool:
        return self._turn is not None and self._turn.member is member

    def join(self, remote: RemoteMember) -> None:
        """Add a listener, and tell it how things stand."""
        self.remotes[remote] = None
        if self._turn:
            self._turn.burst.add(remote)
        else:
            remote.floor_idle()

    def leave(self, remote: RemoteMember) -> None:
        self.remotes.pop(remote, None)
        if self._turn:
            self._turn.burst.remove(remote)
        self.release(remote)

    def request(self, member: Member, talker: Talker) -> None:
        turn = self._turn
        if turn and turn.member is member and self.state is GeneralState.TAKEN:
            self._asked_again(turn, talker)
        elif self.holds(member) and self.state is GeneralState.PENDING_REVOKE:
            # A call for help must not go unanswered because its Floor Release was lost.
            if talker.rank > Rank.NORMAL:
                self._end()
                self.request(member, talker)
        elif cause := self._objection(member, talker):
            self._deny(member, cause)
        elif turn is None:
            self._grant(member, talker, waited=False)
        else:
            self.queue.put(member, talker)
            self._pre_empt()
            member.queued(briefly=self.state is GeneralState.ENDING and len(self.queue) == 1)

    def release(self, member: Member, grace: float = 0) -> None:
        self.queue.remove(member)
        if self.holds(member) and self.state is not GeneralState.ENDING:
            self._end(grace if self.state is GeneralState.TAKEN else 0)

    def feed(self, member: Member, frame: Frame) -> None:
        turn = self._turn
        if turn is None or turn.member is not member:
            return
        turn.burst.feed(frame)
        if self.state is not GeneralState.ENDING:
            self._t1.start(self._settings.t1)
        if self.state is GeneralState.TAKEN and turn.deadline is None:
            turn.deadline = self._now() + self._settings.t2
            self._t2.start(self._settings.t2)

    def flush(self) -> None:
        if self._turn:
            self._turn.burst.feed(*self._turn.member.flush())

    def _asked_again(self, turn: Grant, talker: Talker) -> None:
        rises = talker.rank > turn.talker.rank
        if rises and talker.user != turn.talker.user:
            # One radio displaces another behind the same member: a new burst, ahead of the queue.
            self._end()
            self.request(turn.member, talker)
            return
        if rises:
            turn.deadline = None
            self._t2.stop()
        turn.talker = talker
        self._floor.rename(turn.burst, talker)
        turn.member.granted(talker, waited=False)
        self._pre_empt()

    def _objection(self, member: Member, talker: Talker) -> Cause | None:
        turn = self._turn
        if member.listen_only:
            return Cause.LISTEN_ONLY
        if talker.rank < Rank.EMERGENCY:
            if self._t9.get(talker.user, self._now()) > self._now():
                return Cause.TOO_SOON
            if turn and turn.too_long and turn.talker.user == talker.user and self._settings.t9:
                return Cause.TOO_SOON
            if self._lone():
                return Cause.ALONE
        if turn is None or self.state is GeneralState.ENDING or talker.rank > turn.talker.rank:
            return None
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

    def _grant(self, member: Member, talker: Talker, *, waited: bool) -> None:
        self.state = GeneralState.TAKEN
        self.queue.remove(member)
        self._t7.stop()
        self._t1.start(self._settings.t1)
        self._turn = Grant(member, talker, self._floor.begin(talker, member.source, self.remotes))
        member.granted(talker, waited=waited)
        # Those who were waiting only for the last burst to be cut short have lost to this one.
        position = 1
        for other, waiting in self.queue:
            if cause := self._cannot_wait(other, waiting, position):
                self._deny(other, cause)
            else:
                position += 1

    def _pre_empt(self) -> None:
        turn = self._turn
        if turn is None or all(talker.rank <= turn.talker.rank for _, talker in self.queue):
            return
        if self.state is GeneralState.TAKEN:
            self._revoke(Cause.PRE_EMPTED)
        elif self._grace.running:
            self._finish()

    def _revoke(self, cause: Cause) -> None:
        assert self._turn
        self._turn.too_long = cause is Cause.TALKED_TOO_LONG
        self._turn.member.revoked(cause)
        if self._turn.member.answers_revoke:
            self.state = GeneralState.PENDING_REVOKE
            self._t1.stop()
            self._t2.stop()
            self._t3.start(self._settings.t3)
        else:
            self._end()

    def _fell_silent(self) -> None:
        assert self._turn
        if not self._turn.member.answers_revoke:
            self._turn.member.revoked(Cause.SILENT)
        self._end()

    def _end(self, grace: float = 0) -> None:
        self.state = GeneralState.ENDING
        for timer in self._t1, self._t2, self._t3:
            timer.stop()
        if grace:
            self._grace.start(grace)
        else:
            self._finish()

    def _finish(self) -> None:
        assert self._turn
        self._grace.stop()
        self.flush()
        self._floor.finish(self._turn.burst, self._free)

    def _free(self) -> None:
        assert self._turn
        turn, self._turn = self._turn, None
        turn.member.turn_over()
        if turn.too_long:
            self._t9 = {user: until for user, until in self._t9.items() if until > self._now()}
            self._t9[turn.talker.user] = self._now() + self._settings.t9
        if first := next(iter(self.queue), None):
            self._grant(*first, waited=True)
        else:
            self.state = GeneralState.IDLE
            self._t7.start(self._settings.t7, self._settings.c7)

    def _announce_idle(self) -> None:
        for remote in self.remotes:
            remote.floor_idle()
