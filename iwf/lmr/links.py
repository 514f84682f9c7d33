"""All adapters, as the procedures reach them."""

from collections.abc import Callable, Coroutine, Iterable, Iterator, Mapping
from typing import Any

from twisted.internet.defer import Deferred, gatherResults

from iwf.adapter import Capability, Emergency, EmergencyCancel, Event
from iwf.base.timing import Scheduler
from iwf.component import Component, Reconfiguration
from iwf.config.schema import AdapterConfig, Config
from iwf.directory import Directory
from iwf.lmr.events import events_for
from iwf.lmr.link import AdapterLink, Handler, Observer
from iwf.model.identity import Radio, Talkgroup
from iwf.model.signals import ACCEPTED, Cause, Outcome, Reply, Signal, refusal

MAX_UNWRITTEN = 32
"""Notifications that one adapter has taken, and has yet to write."""

_UNREACHABLE = Reply(Outcome.UNAVAILABLE, Cause.ABSENT)


class AdapterLinks(Mapping[str, AdapterLink], Component):
    def __init__(
        self,
        config: Config,
        directory: Directory,
        reactor: Any,
        scheduler: Scheduler,
        handle: Handler,
        changed: Callable[[AdapterLink, bool, str | None], None],
        note: Callable[..., None],
        is_blocked: Callable[[Radio], bool],
    ) -> None:
        def new_link(name: str, adapter: AdapterConfig) -> AdapterLink:
            return AdapterLink(
                name,
                adapter,
                directory,
                reactor,
                scheduler,
                timers,
                handle,
                changed,
                self.observers,
                note,
                is_blocked,
            )

        timers = config.timers
        self.observers: list[Observer] = []
        self._directory = directory
        self._new_link = new_link
        self._links = {name: new_link(name, adapter) for name, adapter in config.adapters.items()}
        self._to_stop: list[AdapterLink] = []
        self._to_start = list(self._links.values())

    def __getitem__(self, name: str) -> AdapterLink:
        return self._links[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._links)

    def __len__(self) -> int:
        return len(self._links)

    def reconfigure(self, change: Reconfiguration) -> None:
        """An adapter is restarted, in `reloaded`, only if its own settings have changed."""
        earlier, self._links = self._links, {}
        for name, adapter in change.config.adapters.items():
            link = earlier.get(name)
            if link and name not in change.lost_adapters:
                del earlier[name]
                if link.config.settings != adapter.settings:
                    self._to_stop.append(link)
                    self._to_start.append(link)
                link.config = adapter
            else:
                link = self._new_link(name, adapter)
                self._to_start.append(link)
            self._links[name] = link
        for link in earlier.values():
            link.link_down("no longer configured")
            self._to_stop.append(link)

    async def reloaded(self, change: Reconfiguration) -> None:
        await self.start()

    async def start(self) -> None:
        """All stop before any starts, since one may take over another's port."""
        stopping, starting, self._to_stop, self._to_start = self._to_stop, self._to_start, [], []
        await _together(link.stop() for link in stopping)
        await _together(link.start() for link in starting)

    async def stop(self) -> None:
        await _together(link.stop() for link in self.values())

    def is_congested(self, adapter: str) -> bool:
        return adapter in self._links and self._links[adapter].unwritten >= MAX_UNWRITTEN

    def notify(self, target: Talkgroup | Radio, signal: Signal, report: Callable[[Reply], None]) -> None:
        """It is accepted once the adapter has written it."""
        link, group = self.get(target.adapter), self._directory.group(signal.group or "")
        current: Talkgroup | Radio | None = target
        if isinstance(target, Talkgroup):
            # It may have waited since before a reload, and follows its group.
            current = group.talkgroup_on(target.adapter) if group else None
        if link is None:
            report(refusal(Cause.ABSENT, "the adapter is no longer configured"))
        elif current is None:
            report(refusal(Cause.ABSENT, "the group no longer has a talkgroup on this adapter"))
        elif not (events := _carried(link, events_for(self._directory, signal, current))):
            report(ACCEPTED if link.can(Capability.ALERTS) else refusal(Cause.NOT_CARRIED))
        elif all(link.deliver(event) for event in events):
            link.when_arrived(events[-1], lambda arrived: report(ACCEPTED if arrived else _UNREACHABLE))
        else:
            report(_UNREACHABLE)


def _carried(link: AdapterLink, events: list[Event]) -> list[Event]:
    if link.can(Capability.ALERTS):
        return events
    return [
        each
        for each in events
        if link.supports.emergency_calls and isinstance(each, Emergency | EmergencyCancel)
    ]


async def _together(work: Iterable[Coroutine[Any, Any, None]]) -> None:
    await gatherResults([Deferred.fromCoroutine(each) for each in work])
