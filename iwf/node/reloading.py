"""Putting a new configuration in force, between two reactor turns."""

from collections.abc import Callable

from attrs import frozen
from twisted.internet.interfaces import IReactorTime

from iwf.base.bulk import bulk_work, free_gradually, sweep
from iwf.base.timing import Breather
from iwf.checks.advice import start_warnings
from iwf.config import Config
from iwf.config.changes import applicable, changed_groups, differences, left_for_restart, moves_homes, sharing
from iwf.directory import Directory
from iwf.model.identity import Group
from iwf.node.wiring import Components

FREEZES_WITHOUT_CALLS = 5
FREEZES_AT_MOST = 50
"""The reload of a large fleet makes one. A sweep is long enough to be heard in a call."""


class ReloadRefused(Exception):
    """The file is sound, but none of it can be applied to the running service."""


@frozen
class PreparedReload:
    """All the slow work of a reload. Making one changes nothing, so it may be done in a thread."""

    config: Config
    directory: Directory
    changed: tuple[str, ...]
    needs_restart: tuple[str, ...]
    changed_groups: frozenset[str]
    warnings: list[str]


@bulk_work()
def prepare(running: Config, source: Callable[[], Config]) -> PreparedReload:
    wanted = source()
    as_read = [*wanted.users, *wanted.groups]
    wanted = sharing(running, wanted)
    free_gradually(as_read)
    config = applicable(running, wanted)
    needs_restart = left_for_restart(config, wanted)
    if moves_homes(running, wanted):
        raise ReloadRefused(
            f"{', '.join(needs_restart)}: changing our domain, the peers or their domains needs a restart"
        )
    changed, groups = tuple(differences(running, config)), changed_groups(running, config)
    directory = Directory(config)
    return PreparedReload(
        config, directory, changed, needs_restart, groups, start_warnings(config, directory)
    )


async def apply(parts: Components, prepared: PreparedReload, clock: IReactorTime) -> None:
    """Requests see the old configuration or the new, never a mix. Adapters and peers then catch up."""
    directory, earlier, changed = parts.directory, prepared.directory, prepared.changed_groups
    directory.swap(earlier)
    parts.config = prepared.config
    gone = parts.links.configure(prepared.config.adapters)
    parts.private_calls.end_on(gone)
    parts.group_calls.follow_directory()
    parts.stations.follow_directory(parts.group_calls.floor_of)
    parts.roster.follow_directory(earlier, changed)
    parts.affiliations.follow_talkgroups(earlier, changed)
    for group in filter(None, map(directory.group, changed)):
        _tell_new_talkgroups(parts, earlier, group)
    for adapter in gone:
        parts.outbox.resume(adapter)
    await parts.links.start()
    breather = Breather(clock)
    removed = [group for group in earlier.groups if group.id in changed and not directory.group(group.id)]
    for group in (*removed, *directory.groups):
        parts.affiliations.review(group)
        await breather.breathe()
    for calls in (parts.hosted, parts.joined):
        calls.resume()
        await breather.breathe()
    sweep(FREEZES_AT_MOST if parts.has_calls else FREEZES_WITHOUT_CALLS)


def _tell_new_talkgroups(parts: Components, earlier: Directory, group: Group) -> None:
    before = earlier.group(group.id)
    for talkgroup in group.talkgroups:
        if not before or talkgroup not in before.talkgroups:
            parts.members.catch_up(group, talkgroup, with_priority=True)
