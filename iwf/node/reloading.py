"""Reading a new configuration, and working out what it changes."""

from collections.abc import Callable

from attrs import frozen

from iwf.base.bulk import bulk_work, free_gradually
from iwf.checks.advice import start_warnings
from iwf.config import Config
from iwf.config.changes import applicable, changed_groups, differences, left_for_restart, moves_homes, sharing
from iwf.directory import Directory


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
    lost_adapters: frozenset[str]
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
    kept = {(name, adapter.plugin) for name, adapter in config.adapters.items()}
    lost = frozenset(name for name, adapter in running.adapters.items() if (name, adapter.plugin) not in kept)
    directory = Directory(config)
    return PreparedReload(
        config, directory, changed, needs_restart, groups, lost, start_warnings(config, directory)
    )
