"""What a new configuration changes in a running service."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

import attrs
from attrs import evolve, frozen

from iwf.config.schema import Config, GroupEntry, UserEntry

_LIVE = ("adapters", "profiles", "users", "groups", "history", "kms")

Entry = TypeVar("Entry", UserEntry, GroupEntry)


@frozen(kw_only=True)
class Reload:
    """One attempt to reload. With `faults`, nothing has changed. Keys are written as in `sip.listen`."""

    at: float
    actor: str
    faults: tuple[str, ...] = ()
    changed: tuple[str, ...] = ()
    needs_restart: tuple[str, ...] = ()


def sharing(running: Config, wanted: Config) -> Config:
    """Equal to `wanted`, but with the entries that `running` has already, so that a fleet is held once."""
    return evolve(
        wanted, users=_shared(running.users, wanted.users), groups=_shared(running.groups, wanted.groups)
    )


def _shared(old: tuple[Entry, ...], new: tuple[Entry, ...]) -> tuple[Entry, ...]:
    known = {entry.id: entry for entry in old}
    return tuple(same if (same := known.get(entry.id, entry)) == entry else entry for entry in new)


def applicable(running: Config, wanted: Config) -> Config:
    """`running`, with those parts of `wanted` that can change without a restart."""
    merged = evolve(running, **{key: getattr(wanted, key) for key in _LIVE})
    if running.admin and wanted.admin and running.admin.tokens and wanted.admin.tokens:
        # Whether there are tokens at all decides where the API may listen.
        return evolve(merged, admin=evolve(running.admin, tokens=wanted.admin.tokens))
    return merged


def left_for_restart(applied: Config, wanted: Config) -> tuple[str, ...]:
    """The keys that still differ. Whoever removes the tokens must not believe that they are revoked."""
    keeps_tokens = applied.admin and applied.admin.tokens and not (wanted.admin and wanted.admin.tokens)
    return tuple(
        f"{key} (the old tokens still work)" if keeps_tokens and key in ("admin", "admin.tokens") else key
        for key in differences(applied, wanted)
    )


def moves_homes(running: Config, wanted: Config) -> bool:
    """Whether IDs are homed elsewhere in `wanted`, so that its users and groups do not fit `running`."""

    def homes(config: Config) -> object:
        return config.domain, {name: set(peer.domains) for name, peer in config.peers.items()}

    return homes(running) != homes(wanted)


def changed_groups(old: Config, new: Config) -> frozenset[str]:
    """The IDs of those that are new, gone or different."""
    before, after = ({entry.id: entry for entry in config.groups} for config in (old, new))
    return frozenset(id for id in before | after if before.get(id) != after.get(id))


def differences(old: object, new: object, path: str = "") -> Iterator[str]:
    """The keys whose values differ, and never the values, which may be secrets."""
    if old == new:
        return
    before, after = _entries(old), _entries(new)
    if before is None or after is None or path.startswith(("adapters.", "admin.tokens")):
        yield path
        return
    for key in {**before, **after}:
        yield from differences(before.get(key), after.get(key), f"{path}.{key}" if path else key)


def _entries(value: object) -> Mapping[str, object] | None:
    if isinstance(value, Mapping):
        return value
    kind = type(value)
    if attrs.has(kind) and not hasattr(kind, "parse"):
        return {field.name: getattr(value, field.name) for field in attrs.fields(kind)}
    return None
