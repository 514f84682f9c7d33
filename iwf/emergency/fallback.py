"""Local fallback: which groups our radio systems carry on by themselves, since their home is unreachable."""

from collections.abc import Callable, Collection, Coroutine
from typing import Any, TypeVar

from twisted.internet.defer import Deferred

from iwf.base.timing import Scheduler, nothing, spawn
from iwf.base.waiters import Waiters
from iwf.component import Component, Reconfiguration
from iwf.directory import Directory
from iwf.model.identity import Group
from iwf.store import Store

PROBE_AFTER = 1.0
"""Seconds without an answer to a radio's request, after which its group's home is probed."""

T = TypeVar("T")


class LocalFallback(Component):
    """Follows the peers' health. `is_down` and `probe` take a peer's name."""

    def __init__(
        self,
        directory: Directory,
        store: Store,
        scheduler: Scheduler,
        is_down: Callable[[str], bool],
        probe: Callable[[str], None],
    ) -> None:
        self.on_started: Callable[[Group], None] = nothing
        self.patched_to: Callable[[str], list[Group]] = lambda group: []
        self._directory = directory
        self._store = store
        self._scheduler = scheduler
        self._is_down = is_down
        self._probe = probe
        self._active: dict[str, Group] = {}
        self._waiting: dict[str, Waiters[None]] = {}

    @property
    def groups(self) -> Collection[str]:
        """Those in local fallback now."""
        return self._active.keys()

    def covers(self, group: Group) -> bool:
        """The radios of a single talkgroup hear each other on the air, but not a patched group's."""
        return group.peer is not None and (len(group.talkgroups) > 1 or bool(self.patched_to(group.id)))

    async def reloaded(self, change: Reconfiguration) -> None:
        self.review()

    def review(self) -> None:
        """A peer's health may have changed."""
        covered = list(filter(self.covers, self._directory.groups))
        down = set(filter(self._is_down, {group.peer or "" for group in covered}))
        before, self._active = self._active, {group.id: group for group in covered if group.peer in down}
        for group in [group for group in before.values() if group.id not in self._active]:
            self._store.note("fallback-ended", group=group.id, peer=group.peer)
        for group in [group for group in self._active.values() if group.id not in before]:
            self._store.note("fallback-started", group=group.id, peer=group.peer)
            self.on_started(group)
            self._waiting.pop(group.id, Waiters()).answer(None)

    def doubt(self, group: Group) -> None:
        """Its home is slow to answer. A request would take 32 s to time out, and a probe tells sooner."""
        self._probe(group.peer or "")

    async def unless_unreachable(
        self, group: Group, request: Coroutine[Any, Any, T], limit: float
    ) -> T | None:
        """The request's result; or None once the group is in fallback, or after `limit` seconds.

        The request goes on, since the home may be back before it is over.
        """
        if group.id in self._active:
            spawn(request)
            return None
        results: list[T] = []
        over: Deferred[None] = self._waiting.setdefault(group.id, Waiters()).add()
        over.addErrback(nothing)

        async def ask() -> None:
            results.append(await request)
            over.cancel()

        probe, expiry = self._scheduler.timer(lambda: self.doubt(group)), self._scheduler.timer(over.cancel)
        probe.start(PROBE_AFTER)
        expiry.start(limit)
        spawn(ask())
        await over
        probe.close()
        expiry.close()
        return next(iter(results), None)
