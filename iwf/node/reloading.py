"""Reading a new configuration, and working out what it changes."""

from collections.abc import Callable

from attrs import frozen

from iwf.base.bulk import bulk_work, free_gradually
from iwf.checks.advice import start_warnings
from iwf.component import Reconfiguration
from iwf.config import Config, changes
from iwf.config.certificates import SipCertificates
from iwf.directory import Directory
from iwf.sip.tls import UnusableFile


class ReloadRefused(Exception):
    """The file is sound, but none of it can be applied to the running service."""


@frozen
class PreparedReload:
    """All the slow work of a reload. Making one changes nothing, so it may be done in a thread."""

    change: Reconfiguration
    """Its `earlier` is the new directory, until that is swapped with the running one."""
    changed: tuple[str, ...]
    needs_restart: tuple[str, ...]
    warnings: list[str]
    changes: tuple[str, ...]


@bulk_work()
def prepare(running: Config, in_use: SipCertificates, source: Callable[[], Config]) -> PreparedReload:
    wanted = source()
    as_read = [*wanted.users, *wanted.groups]
    wanted = changes.sharing(running, wanted)
    free_gradually(as_read)
    if obstacle := changes.obstacle(running, wanted):
        raise ReloadRefused(obstacle)
    config = changes.applicable(running, wanted)
    try:
        certificates = SipCertificates.read(config)
    except UnusableFile as error:
        raise ReloadRefused(f"a file of SIP over TLS that is still in use {error}") from None
    changed = tuple(
        dict.fromkeys([*changes.differences(running, config), *certificates.renewed_since(in_use)])
    )
    renewed = {
        name for name, each in certificates.authorities.items() if in_use.authorities.get(name) != each
    }
    if certificates.chain != in_use.chain:
        renewed.update(certificates.authorities)
    kept = {(name, adapter.plugin) for name, adapter in config.adapters.items()}
    change = Reconfiguration(
        config=config,
        earlier=(directory := Directory(config)),
        certificates=certificates,
        groups=changes.changed_groups(running, config),
        peers=changes.changed_peers(running, config) | renewed,
        moved_peers=changes.moved_peers(running, config),
        lost_adapters=frozenset(
            name for name, adapter in running.adapters.items() if (name, adapter.plugin) not in kept
        ),
    )
    return PreparedReload(
        change,
        changed,
        changes.left_for_restart(config, wanted),
        start_warnings(config, directory),
        changes.in_words(running, config),
    )
