"""Radios that are barred from the IWF, such as lost ones, by an operator or by the configuration.

A blocked radio is not heard and cannot cancel anything. Its calls for help are listed as turned away
(rule 25), and an alert that it raised before stands.
"""

import re
from collections import Counter
from typing import NamedTuple

from attrs import asdict, evolve, frozen

from iwf.adapter import Deaffiliate, Deny, Event, Grant, Hangup, Locate, Queued, Release, Ringing
from iwf.base.caches import Recent
from iwf.base.timing import Scheduler
from iwf.calls.private.calls import PrivateCalls
from iwf.component import Component, Reconfiguration
from iwf.config.schema import Config, UserEntry
from iwf.directory import Directory
from iwf.emergency.records import Alarm
from iwf.emergency.state import EmergencyState
from iwf.lmr.stations import Stations
from iwf.model.identity import Radio, Talkgroup, operator_actor
from iwf.model.signals import Cause, Outcome, Reply, refusal
from iwf.store import Store

MAX_BLOCKS = 10_000
SUMMARY_INTERVAL = 60.0
MAX_ATTEMPTS_APART = 200
"""The radios and kinds of request that get entries of their own in one interval."""

_HARMLESS = (Release, Locate, Deaffiliate, Hangup, Ringing, Grant, Queued, Deny)
"""Its position may find a lost radio, and the rest only end something or come from its radio system."""


@frozen
class Block:
    """An operator's block. `user` is the radio's own ID, if it had one."""

    radio: Radio
    operator: str
    since: float
    user: str | None = None


class _AttemptKind(NamedTuple):
    """Without a radio, it stands for all that are beyond `MAX_ATTEMPTS_APART`."""

    radio: Radio | None = None
    request: str | None = None


class BlockedRadios(Component):
    """The blocks, and the record of what blocked radios try."""

    def __init__(
        self,
        config: Config,
        directory: Directory,
        store: Store,
        scheduler: Scheduler,
        emergency_state: EmergencyState,
        stations: Stations,
        private_calls: PrivateCalls,
    ) -> None:
        self.by_operators = store.table("block", Block, lambda block: block.radio)
        self.configured = _blocked_entries(config)
        self.attempted = Recent[Radio, float](scheduler.now, most=MAX_BLOCKS)
        """The date of each radio's latest attempt."""
        self._adapters = config.adapters
        self._directory = directory
        self._store = store
        self._scheduler = scheduler
        self._emergency_state = emergency_state
        self._stations = stations
        self._private_calls = private_calls
        self._unrecorded = Counter[_AttemptKind]()
        """Those that were made in this interval, with how many of each are not in the history yet."""
        self._summary = scheduler.timer(self._summarise)
        self._follow_renamed_adapters()

    def __contains__(self, radio: Radio | None) -> bool:
        return radio is not None and (radio in self.by_operators or self.is_configured(radio))

    def is_configured(self, radio: Radio) -> bool:
        """Whether the radio's entry has `blocked`, or the fallback user's for a radio without one."""
        user = self._directory.user_for(radio) if self.configured else None
        return user is not None and user.blocked

    async def block(self, operator: str, radio: Radio) -> Reply:
        if radio not in self.by_operators:
            if len(self.by_operators) >= MAX_BLOCKS:
                return refusal(Cause.NO_RESOURCES, f"{MAX_BLOCKS:,} radios are blocked already")
            entry = self._directory.entries.numbered(radio.adapter, radio.unit)
            self.by_operators.put(Block(radio, operator, self._scheduler.date(), entry.id if entry else None))
            self._note("radio-blocked", radio, actor=operator_actor(operator))
            self._cut_off(operator_actor(operator))
        left = "its alert stands" if self._emergency_state.alerts_of(radio) else None
        return await self._emergency_state.once_stored(Reply(Outcome.ACCEPTED, detail=left))

    async def unblock(self, operator: str, radio: Radio) -> Reply:
        left = "the configuration blocks it; change that and reload" if self.is_configured(radio) else None
        if radio not in self.by_operators:
            return refusal(Cause.UNSUPPORTED, left or "it is not blocked")
        self.by_operators.discard(radio)
        self._note("radio-unblocked", radio, actor=operator_actor(operator))
        stored = await self._emergency_state.once_stored(Reply(Outcome.ACCEPTED))
        if left and stored.accepted:
            return refusal(Cause.BLOCKED, f"the operator's block is lifted, but {left}")
        return stored

    def bars(self, radio: Radio, event: Event) -> bool:
        return not isinstance(event, _HARMLESS) and radio in self

    def record_attempt(self, radio: Radio, event: Event) -> None:
        """The first of a kind goes into the history at once, and its repeats as one entry an interval."""
        self.attempted.put(radio, self._scheduler.date())
        attempt = _AttemptKind(radio, re.sub("(?<=.)(?=[A-Z])", "-", type(event).__name__).lower())
        if attempt in self._unrecorded:
            self._unrecorded[attempt] += 1
        elif len(self._unrecorded) >= MAX_ATTEMPTS_APART:
            self._unrecorded[_AttemptKind()] += 1
        else:
            self._unrecorded[attempt] = 0
            position = getattr(event, "position", None)
            place = {"lat": position.lat, "lon": position.lon} if position else {}
            self._note("blocked-attempt", radio, event.talkgroup, request=attempt.request, count=1, **place)
        if not self._summary.running:
            self._summary.start(SUMMARY_INTERVAL)

    def reconfigure(self, change: Reconfiguration) -> None:
        self.configured, self._adapters = _blocked_entries(change.config), change.config.adapters
        self._follow_renamed_adapters()
        self._cut_off(None)

    async def stop(self) -> None:
        self._summarise()
        self._summary.stop()

    def _cut_off(self, actor: str | None) -> None:
        """End the bursts and the private calls of the radios that are blocked."""
        for call in list(self._private_calls.calls):
            if call.caller.user.radio in self or call.callee.user.radio in self:
                for party in (call.caller, call.callee):
                    if party.in_emergency:
                        alarm = Alarm(user=party.user.id, radio=party.user.radio, to=party.other.user.id)
                        self._emergency_state.refusals.record(alarm, "a block has ended its emergency call")
                call.end(Cause.BLOCKED, actor)
        self._stations.cut_off(self.__contains__, refusal(Cause.BLOCKED))

    def _follow_renamed_adapters(self) -> None:
        for block in [
            each for each in self.by_operators.values() if each.radio.adapter not in self._adapters
        ]:
            radio = self._directory.user(block.user).radio if block.user else None
            if radio and radio.unit == block.radio.unit:
                self.by_operators.discard(block.radio)
                self.by_operators.put(evolve(block, radio=radio))

    def _summarise(self) -> None:
        repeated = +self._unrecorded
        for (radio, request), count in repeated.items():
            if radio:
                self._note("blocked-attempt", radio, request=request, count=count)
            else:
                self._store.note("blocked-attempt", count=count, reason="by too many radios to name")
        self._unrecorded = Counter(dict.fromkeys(repeated, 0))
        if repeated:
            self._summary.start(SUMMARY_INTERVAL)

    def _note(
        self,
        event: str,
        radio: Radio,
        talkgroup: int | None = None,
        actor: str | None = None,
        **detail: object,
    ) -> None:
        user, group = self._directory.user_for(radio), None
        if talkgroup is not None:
            group, detail["talkgroup"] = (
                self._directory.group_on(Talkgroup(radio.adapter, talkgroup)),
                talkgroup,
            )
        self._store.note(
            event,
            user=user.id if user else None,
            group=group.id if group else None,
            actor=actor,
            **asdict(radio),
            **detail,
        )


def _blocked_entries(config: Config) -> list[UserEntry]:
    return [entry for entry in config.users if entry.blocked]
