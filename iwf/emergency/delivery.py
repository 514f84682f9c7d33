"""Who has each call for help, and since when (rule 18 of docs/conformance.md).

This record is the only source of "delivered" and "overdue". It changes on evidence alone: a 2xx, an adapter
that has sent the event, a failure, or the end of `timers.overdue`.
"""

from collections.abc import Callable, Iterator, Mapping
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple

from attrs import asdict, evolve, field, frozen
from twisted.internet.defer import Deferred, succeed

from iwf.base.timing import Scheduler, Timer, nothing
from iwf.directory import Directory
from iwf.emergency.answers import AnswerLog, RecipientAnswer
from iwf.emergency.records import (
    MAX_RADIOS_PER_ALERT,
    AlertRecord,
    Delivery,
    OperatorAcknowledgement,
    RadioInAlert,
)
from iwf.model.identity import Group, Member, Radio, operator_actor
from iwf.model.signals import ACCEPTED, AlertKey, Cause, Position, Reply, ReplyWaiters, Signal, refusal
from iwf.store import Store


class HelpKind(StrEnum):
    ALERT = "alert"
    EMERGENCY = "emergency"
    IMMINENT_PERIL = "imminent-peril"


class HelpKey(NamedTuple):
    """One user's call for help: in a group, or towards the user `to`."""

    kind: HelpKind
    user: str
    group: str | None
    to: str | None = None
    radio: Radio | None = None
    """Only of a private emergency: radios that share the fallback user each have their own call."""

    @property
    def alert(self) -> AlertKey:
        return AlertKey(self.user, self.group, self.to)


def help_in(signal: Signal, to: str | None = None) -> list[HelpKey]:
    """The calls for help that a request or a notification makes."""
    keys = []
    if signal.alert:
        keys.append(HelpKey(HelpKind.ALERT, signal.sender, signal.group, to))
    if signal.emergency:
        keys.append(HelpKey(HelpKind.EMERGENCY, signal.sender, signal.group, to))
    elif signal.imminent_peril:
        keys.append(HelpKey(HelpKind.IMMINENT_PERIL, signal.sender, signal.group, to))
    return keys


class HelpStatus(StrEnum):
    WAITING = "waiting"
    DELIVERED = "delivered"
    OVERDUE = "overdue"
    REFUSED = "refused"
    """Overdue, and everyone who could have had it has refused."""
    NOT_CARRIED = "not-carried"
    """Only radios could have it, and no radio system can carry it to them."""


@frozen(kw_only=True)
class CallForHelp:
    """One call for help and its delivery. Renaming a field here needs a store migration."""

    kind: HelpKind
    user: str
    group: str | None
    to: str | None
    since: float
    radio: Radio | None = None
    position: Position | None = None
    """With `radio`, as it was at the latest request. An alert's own record follows the radio."""
    located: float | None = None
    status: HelpStatus = HelpStatus.WAITING
    status_since: float
    reason: str | None = None
    """Why no dispatcher has it."""
    told: dict[str, float] = field(factory=dict, eq=False)
    """Each peer, member and talkgroup that has it, and since when. It grows in place, as it may be long."""
    not_carried: tuple[str, ...] = ()
    """The talkgroups and radios whose system cannot carry it."""
    sharing: tuple[RadioInAlert, ...] = ()
    """Each radio that has declared it as the fallback user, once there have been several (rule 21)."""
    acknowledgements: tuple[OperatorAcknowledgement, ...] = ()
    """They are forgotten when it becomes overdue, which is news."""

    @property
    def key(self) -> HelpKey:
        is_own_call = self.to and self.kind is HelpKind.EMERGENCY
        return HelpKey(self.kind, self.user, self.group, self.to, self.radio if is_own_call else None)

    def for_each_radio(self) -> list["CallForHelp"]:
        parts = [
            evolve(self, radio=each.radio, since=each.since, position=each.position, located=each.located)
            for each in self.sharing
        ]
        return parts or [self]

    def acknowledgement_of(self, part: "HelpPart") -> OperatorAcknowledgement | None:
        of_radio = (each for each in self.acknowledgements if each.radio == part.radio)
        return next((each for each in of_radio if each.at >= part.since), None)

    @property
    def is_overdue(self) -> bool:
        return self.status in (HelpStatus.OVERDUE, HelpStatus.REFUSED)


class HelpPart(NamedTuple):
    """One radio's part in a call for help, or all of it if it is no radio's."""

    key: HelpKey
    radio: Radio | None
    since: float


DELIVERY_NAMES = ("pending", "accepted", "doubtful", "refused", "not-carried")


def delivery_name(call: CallForHelp, alert: AlertRecord | None = None) -> str:
    """The record in one word, for the API and the metrics."""
    if call.status is HelpStatus.DELIVERED:
        return "doubtful" if alert and alert.delivery is Delivery.DOUBTFUL else "accepted"
    return "pending" if call.status in _STILL_TRYING else call.status.value


_STILL_TRYING = (HelpStatus.WAITING, HelpStatus.OVERDUE)

HelpObserver = Callable[[CallForHelp, bool], None]
"""Told True when a call for help begins or a further radio joins it, and False when it ends."""


class Deliveries(Mapping[HelpKey, CallForHelp]):
    """A record for each call for help that stands or is being requested. News of any other is ignored."""

    def __init__(
        self,
        store: Store,
        directory: Directory,
        scheduler: Scheduler,
        overdue: float,
        observer: HelpObserver = nothing,
    ) -> None:
        self._observer = observer
        self.changes = 0
        """Grows with each change."""
        self.patched_to: Callable[[str], list[Group]] = lambda group: []
        self.answers = AnswerLog(store, scheduler)
        self._store = store
        self._directory = directory
        self._scheduler = scheduler
        self._overdue = overdue
        self._table = store.table("call-for-help", CallForHelp, lambda call: call.key)
        self._timers: dict[HelpKey, Timer] = {}
        self._waiters: dict[HelpKey, ReplyWaiters] = {}
        for call in self._table.values():
            if call.status is HelpStatus.WAITING:
                self._time(call.key, scheduler.moment_of(call.status_since))

    def __getitem__(self, key: HelpKey) -> CallForHelp:
        return self._table[key]

    def __iter__(self) -> Iterator[HelpKey]:
        return iter(self._table)

    def __len__(self) -> int:
        return len(self._table)

    def overdue(self) -> list[CallForHelp]:
        return [call for call in self._table.values() if call.is_overdue]

    def is_delivered(self, key: HelpKey) -> bool:
        return (call := self._table.get(key)) is not None and call.status is HelpStatus.DELIVERED

    def is_with_regroup(self, key: HelpKey) -> bool:
        """Whether its group is regrouped, and a peer's user or group has it from there."""
        call = self._table.get(key) if self._directory.regrouped_into(key.group or "") else None
        return call is not None and any(map(self._directory.peer_of, call.told))

    def _is_for_mcptt_users(self, key: HelpKey) -> bool:
        """Of a group homed here: whether another MCPTT user may be there to have it, or across a patch."""
        has_members, group = partial(self._directory.has_mcptt_members, but=key.user), key.group or ""
        others = self.patched_to(group) if key.kind is HelpKind.ALERT else ()
        return has_members(group) or any(each.peer or has_members(each.id) for each in others)

    def when_delivered(self, key: HelpKey) -> Deferred[Reply]:
        """Rule 19. It fires with a refusal once nobody is left to try, or the call for help has ended."""
        call = self._table.get(key)
        if call and call.status in _STILL_TRYING:
            return self._waiters.setdefault(key, ReplyWaiters()).add()
        return succeed(_outcome(call))

    async def is_delivered_soon(self, key: HelpKey) -> bool:
        """For one that its controller has refused, and that another group may yet take."""

        async def wait() -> None:
            await self._waiters.setdefault(key, ReplyWaiters()).add()

        if key in self._table and not self.is_delivered(key):
            await self._scheduler.at_most(self._overdue, wait())
        return self.is_delivered(key)

    def begin(self, key: HelpKey, signal: Signal, since: float | None = None) -> None:
        """One that is on record already keeps its age and, unless a further radio joins in, its delivery."""
        now = self._scheduler.date()
        located = now if signal.position else None
        if call := self._table.get(key):
            is_same = signal.radio in (None, call.radio)
            position = signal.position or (call.position if is_same else None)
            latest = located or (call.located if is_same else None)
            self._put(evolve(call, radio=signal.radio or call.radio, position=position, located=latest))
            if (
                signal.radio
                and call.radio
                and key.kind is not HelpKind.ALERT
                and (call.sharing or not is_same)
            ):
                self._share(call, call.radio, RadioInAlert(signal.radio, now, signal.position, located))
            return
        call = CallForHelp(**key._asdict(), since=since or now, status_since=now)
        self._put(evolve(call, radio=key.radio or signal.radio, position=signal.position, located=located))
        self._time(key, self._scheduler.now())
        self._observer(self._table[key], True)

    def end(self, key: HelpKey) -> None:
        if call := self._table.get(key):
            self.changes += 1
            self.answers.write()
            self._table.discard(key)
            self._conclude(key, None)
            self._observer(call, False)

    def reset(self, key: HelpKey, waited: float = 0) -> None:
        """Those who had it may have lost it, or have yet to hear of another radio's part in it."""
        call = self._table.get(key)
        if call and call.status in (HelpStatus.DELIVERED, HelpStatus.NOT_CARRIED):
            since = self._scheduler.date() - waited
            self._put(evolve(call, status=HelpStatus.WAITING, status_since=since, reason=None, told={}))
            self._time(key, self._scheduler.now() - waited)

    def accepted_by_controller(self, key: HelpKey) -> None:
        """That says nothing in a group that is homed here."""
        if (call := self._table.get(key)) and (peer := self._directory.peer_of(key.group or "")):
            self._told(call, peer, is_dispatcher=True)

    def told(self, key: HelpKey, member: Member, *, is_last: bool = True) -> None:
        """A user has answered 2xx, or an adapter has sent it. A call is no proof of its alert."""
        call = self._table.get(key)
        is_for_radios = key.group is None or not isinstance(member, str)
        if key.kind is HelpKind.ALERT and is_for_radios and not self._directory.carries_alerts(member):
            self.not_carried(key, member, is_last=is_last)
            return
        # One radio's catching up adds nothing to what its talkgroup has had.
        if call and member != key.user and not (key.group and isinstance(member, Radio)):
            self._told(call, str(member), self._is_dispatcher(call, member))

    def awaiting(self, signal: Signal) -> Callable[[Member], None]:
        """For a request that leaves now. What is returned takes its 2xx, which is no proof of any later."""
        told_so_far = {key: call.told for key in help_in(signal) if (call := self._table.get(key))}

        def answered(member: Member) -> None:
            for key, told in told_so_far.items():
                if (call := self._table.get(key)) and call.told is told:
                    self.told(key, member)

        return answered

    def explain(self, key: HelpKey, reason: str, by: Member | None = None) -> None:
        """Why no dispatcher has it so far. Others are still being tried."""
        if call := self._undelivered(key, by):
            status = HelpStatus.OVERDUE if call.is_overdue else call.status
            self._put(evolve(call, reason=reason, status=status))

    def fail(self, key: HelpKey, reason: str | None, *, refused: bool, by: Member | None = None) -> None:
        """The only one who could have it has failed to take it, so it is overdue at once."""
        if call := self._undelivered(key, by):
            self._become_overdue(call, HelpStatus.REFUSED if refused else HelpStatus.OVERDUE, reason)

    def not_carried(self, key: HelpKey, member: Member, *, is_last: bool) -> None:
        """The member's radio system has no way to say it. `is_last` says that nobody else is being tried."""
        if not (call := self._table.get(key)) or (key.group and isinstance(member, Radio)):
            return
        self._put(evolve(call, not_carried=tuple(dict.fromkeys((*call.not_carried, str(member))))))
        if is_last and self._is_dispatcher(call, member):
            self.has_no_way(key, f"the radio system of {member} cannot carry it")

    def has_no_way(self, key: HelpKey, reason: str) -> None:
        """It is for radios alone, and cannot be carried to any. That is shown, and is never overdue."""
        if (call := self._table.get(key)) and call.status in _STILL_TRYING:
            now = self._scheduler.date()
            self._put(call := evolve(call, status=HelpStatus.NOT_CARRIED, status_since=now, reason=reason))
            self._note("help-not-carried", call, reason=reason)
            self._conclude(key, call)

    def acknowledge(self, part: HelpPart, operator: str) -> None:
        """An operator has seen it. That delivers nothing."""
        if not (call := self._table[part.key]).acknowledgement_of(part):
            others = [each for each in call.acknowledgements if each.radio != part.radio]
            # The clock may have been set back.
            seen = OperatorAcknowledgement(operator, max(part.since, self._scheduler.date()), part.radio)
            self._put(evolve(call, acknowledgements=(*others, seen)[-MAX_RADIOS_PER_ALERT:]))
            noted = evolve(call, radio=part.radio, position=None)
            self._note("help-acknowledged", noted, actor=operator_actor(operator))

    def _share(self, call: CallForHelp, first: Radio, part: RadioInAlert) -> None:
        parts = {
            each.radio: each
            for each in call.sharing or [RadioInAlert(first, call.since, call.position, call.located)]
        }
        known = parts.get(part.radio)
        parts[part.radio] = (evolve(part, since=known.since) if part.position else known) if known else part
        self._put(evolve(self._table[call.key], sharing=tuple(parts.values())[-MAX_RADIOS_PER_ALERT:]))
        if not known:
            self.reset(call.key)
            self._observer(self._table[call.key], True)

    def _is_dispatcher(self, call: CallForHelp, member: Member) -> bool:
        if call.group is None or isinstance(member, str):
            return True
        return not self._directory.peer_of(call.group) and not self._is_for_mcptt_users(call.key)

    def _undelivered(self, key: HelpKey, by: Member | None) -> CallForHelp | None:
        call = self._table.get(key)
        is_relevant = call and (by is None or self._is_dispatcher(call, by))
        return call if call and is_relevant and call.status is not HelpStatus.DELIVERED else None

    def _told(self, call: CallForHelp, who: str, is_dispatcher: bool) -> None:
        now = self._scheduler.date()
        if who not in call.told:
            call.told[who] = now
            self.changes += 1
            self._table.put_often(call)
            self.answers.add(
                RecipientAnswer("recipients-told", call.kind, call.user, call.group, call.to, call.radio),
                who,
                now,
            )
        if is_dispatcher and call.status is not HelpStatus.DELIVERED:
            self._put(call := evolve(call, status=HelpStatus.DELIVERED, status_since=now, reason=None))
            self._note("help-delivered", call, recipient=who)
            self._conclude(call.key, call)

    def _time(self, key: HelpKey, waiting_since: float) -> None:
        def expire() -> None:
            call = self._table[key]
            self._become_overdue(call, HelpStatus.OVERDUE, call.reason or "nobody has answered yet")

        self._timers[key] = self._scheduler.timer(expire)
        self._timers[key].start(waiting_since + self._overdue - self._scheduler.now())

    def _become_overdue(self, call: CallForHelp, status: HelpStatus, reason: str | None) -> None:
        since = call.status_since if call.is_overdue else self._scheduler.date()
        seen = call.acknowledgements if call.is_overdue else ()
        overdue = evolve(call, status=status, status_since=since, reason=reason, acknowledgements=seen)
        self._put(overdue)
        if not call.is_overdue:
            self._note("help-overdue", overdue, reason=reason)
        self._conclude(call.key, overdue)

    def _conclude(self, key: HelpKey, call: CallForHelp | None) -> None:
        if timer := self._timers.pop(key, None):
            timer.close()
        if key in self._waiters and not (call and call.status in _STILL_TRYING):
            # In a turn of their own, since a procedure is half-way through.
            waiters = self._waiters.pop(key)
            self._scheduler.soon(lambda: waiters.answer(_outcome(call)))

    def _put(self, call: CallForHelp) -> None:
        if call != self._table.get(call.key):
            self.changes += 1
            self._table.put_often(call, batchable=call.status is HelpStatus.DELIVERED)

    def _note(self, event: str, call: CallForHelp, **detail: Any) -> None:
        detail |= asdict(call.radio) if call.radio else {}
        detail |= asdict(call.position) if call.position else {}
        detail |= {"to": call.to} if call.to else {}
        self._store.note(event, user=call.user, group=call.group, kind=call.kind.value, **detail)


def _outcome(call: CallForHelp | None) -> Reply:
    if call is None:
        return refusal(Cause.CANCELLED)
    return ACCEPTED if call.status is HelpStatus.DELIVERED else refusal(Cause.NOBODY_THERE, call.reason)
