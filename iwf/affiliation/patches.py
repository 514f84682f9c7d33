"""Which groups are patched together, by whom, and until when."""

import secrets
from collections import ChainMap
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, cast

from attrs import frozen

from iwf.base.timing import Scheduler, Timer
from iwf.component import Component, Reconfiguration
from iwf.config.schema import Config
from iwf.directory import Directory
from iwf.model.identity import Group, McService, operator_actor
from iwf.model.signals import NOT_STORED, Cause, Outcome, Reply, refusal
from iwf.store import Store

DEFAULT_SECONDS = 4 * 3600
LONGEST_SECONDS = 7 * 86400
MAX_PATCHES = 100
MAX_GROUPS = 16
"""That hear each other, through one patch or several."""


@frozen(kw_only=True)
class Patch:
    """Groups that are joined for a time. Renaming a field here needs a store migration."""

    id: str
    groups: tuple[str, ...]
    operator: str
    since: float
    until: float | None
    regroup: str | None = None
    """The temporary group, if it is a regroup's. That has no expiry, and its `operator` is a user."""
    in_clear: tuple[str, ...] = ()
    """The protected groups whose speech the operator has allowed to reach groups without keys."""


class Patches(Component):
    """The patches that stand. Those that share a group act as one, so that nothing crosses twice.

    Each group keeps its controller, and the patch is one more member of each. `iwf.calls.crossings` carries
    calls for help between them, and `iwf.lmr.patched_speech` carries speech.
    """

    def __init__(self, config: Config, directory: Directory, store: Store, scheduler: Scheduler) -> None:
        self.observers: list[Callable[[Group], None]] = []
        """Told of each group whose `others` have changed."""
        self.table = store.table("patch", Patch, lambda patch: patch.id)
        self._regroups: dict[str, Patch] = {}
        self.standing: Mapping[str, Patch] = ChainMap(self._regroups, cast(dict[str, Patch], self.table))
        """Those of regroups too."""
        self.end_regroup: Callable[[str, Patch], Awaitable[Reply]]
        self._config = config
        self._directory = directory
        self._store = store
        self._scheduler = scheduler
        self._expiries: dict[str, Timer] = {}
        self._others: dict[str, list[str]] = {}
        self._is_started = False

    async def start(self) -> None:
        for patch in list(self.table.values()):
            self._time(patch)
        self._is_started = True
        self._follow()

    def reconfigure(self, change: Reconfiguration) -> None:
        """A group that is gone stays in its patch, in case it comes back."""
        self._config = change.config
        self._follow()

    def use_regroups(self, patches: Iterable[Patch]) -> None:
        """These replace the last. `iwf.calls.regroups` stores them."""
        self._regroups.clear()
        self._regroups.update((patch.id, patch) for patch in patches)
        if self._is_started:
            self._follow()

    def joined_with(self, ids: Sequence[str]) -> list[str]:
        """All that would hear each other if these were patched."""
        return _joined([ids, *(each.groups for each in self.standing.values())])[ids[0]] if ids else []

    def others(self, group: str | None) -> list[Group]:
        """The groups that hear this one."""
        return list(filter(None, map(self._directory.group, self._others.get(group or "", ()))))

    def withholds(self, speaking: Group, hearing: Group) -> bool:
        """A reload may have given keys to one patched group, or taken another's away.

        A regrouped group needs none, since its speech is only on its talkgroups.
        """
        is_exposed = speaking.protected and not (
            hearing.protected or self._directory.regrouped_into(hearing.id)
        )
        return is_exposed and not any(speaking.id in patch.in_clear for patch in self.table.values())

    def stand_in(self, group: Group) -> str | None:
        """In whose name the patch acts in a peer's group, for those who are no members of it."""
        peer = self._config.peers.get(group.peer or "")
        return (peer.operator_user or peer.gateway_user) if peer else None

    async def make(
        self, operator: str, groups: Sequence[Group], seconds: float, in_clear: bool = False
    ) -> Reply:
        """The same groups again only get a new expiry. An accepted reply's `detail` names any limits."""
        ids = tuple(dict.fromkeys(group.id for group in groups))
        same = next((each for each in self.table.values() if {*each.groups} == {*ids}), None)
        joined = self.joined_with(ids)
        if len(ids) < 2:
            return refusal(Cause.UNSUPPORTED, "a patch needs two different groups")
        if video := [group.id for group in groups if group.service is not McService.MCPTT]:
            return refusal(Cause.UNSUPPORTED, f"{video[0]} is an MCVideo group, which has no calls to patch")
        if len(joined) > MAX_GROUPS:
            return refusal(Cause.NO_RESOURCES, f"at most {MAX_GROUPS} groups can be patched together")
        if not same and len(self.table) >= MAX_PATCHES:
            return refusal(Cause.NO_RESOURCES, f"{MAX_PATCHES} patches stand already")
        exposed = _exposed([*filter(None, map(self._directory.group, joined))])
        if exposed and not in_clear:
            why = f"the encrypted speech of {exposed[0]} would reach a group without keys in clear"
            return refusal(Cause.UNSUPPORTED, f"{why}; allow that with --in-clear, or in_clear in the API")
        now = self._scheduler.date()
        id, since = (same.id, same.since) if same else (secrets.token_hex(8), now)
        patch = Patch(
            id=id, groups=ids, operator=operator, since=since, until=now + seconds, in_clear=exposed
        )
        self.table.put(patch)
        allowed = {"in_clear": list(exposed)} if exposed else {}
        self._note("operator-patch", patch, operator_actor(operator), seconds=seconds, **allowed)
        self._time(patch)
        self._follow()
        return await self._once_stored(self._limits(groups, [each for each in joined if each not in ids]))

    async def end(self, operator: str, patch: Patch) -> Reply:
        if patch.regroup:
            return await self.end_regroup(operator, patch)
        self._end(patch, "operator-unpatch", operator_actor(operator))
        return await self._once_stored([])

    def _limits(self, groups: Sequence[Group], beyond: Collection[str]) -> list[str]:
        limits = [f"through other patches, they also hear {', '.join(beyond)}"] if beyond else []
        for peer in dict.fromkeys(each.peer for each in groups if each.peer and not self.stand_in(each)):
            limits.append(
                f"without peers.{peer}.operator_user, only our own radios' alerts and emergencies reach "
                f"that peer through the patch, and speech reaches its groups only while one of our users "
                f"is affiliated there"
            )
        return limits

    async def _once_stored(self, limits: list[str]) -> Reply:
        if not await self._store.durable():
            return Reply(NOT_STORED.outcome, NOT_STORED.cause, "it is in force, but could not be stored")
        return Reply(Outcome.ACCEPTED, detail="; ".join(limits) or None)

    def _time(self, patch: Patch) -> None:
        expire = partial(self._end, patch, "patch-expired", None)
        if earlier := self._expiries.pop(patch.id, None):
            earlier.close()
        if (left := (patch.until or 0) - self._scheduler.date()) > 0:
            self._expiries[patch.id] = self._scheduler.timer(expire)
            self._expiries[patch.id].start(left)
        else:
            self.table.discard(patch.id)
            self._note("patch-expired", patch, None)

    def _end(self, patch: Patch, event: str, actor: str | None) -> None:
        self._expiries.pop(patch.id).close()
        self.table.discard(patch.id)
        self._note(event, patch, actor)
        self._follow()

    def _follow(self) -> None:
        def is_usable(id: str) -> bool:
            return (group := self._directory.group(id)) is not None and group.service is McService.MCPTT

        joined = _joined([*filter(is_usable, patch.groups)] for patch in self.standing.values())
        earlier = self._others
        self._others = {id: [each for each in ids if each != id] for id, ids in joined.items() if ids[1:]}
        for id in earlier | self._others:
            if earlier.get(id) != self._others.get(id):
                for observer in self.observers:
                    observer(self._directory.group(id) or Group(id=id, peer=self._directory.peer_of(id)))

    def _note(self, event: str, patch: Patch, actor: str | None, **detail: Any) -> None:
        """One entry for each group, so that the history of any of them shows it."""
        for group in patch.groups:
            others = [each for each in patch.groups if each != group]
            self._store.note(event, group=group, actor=actor, patch=patch.id, patched_to=others, **detail)


def _exposed(groups: Sequence[Group]) -> tuple[str, ...]:
    """The protected ones, unless all are."""
    protected = tuple(group.id for group in groups if group.protected)
    return protected if len(protected) < len(groups) else ()


def _joined(patches: Iterable[Sequence[str]]) -> dict[str, list[str]]:
    """For each group, all that a chain of patches leads to, itself included."""
    joined: dict[str, list[str]] = {}
    for groups in patches:
        merged = list(dict.fromkeys(each for group in groups for each in joined.get(group, [group])))
        joined.update(dict.fromkeys(merged, merged))
    return joined
