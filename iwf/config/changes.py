"""What a new configuration changes in a running service."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import TypeVar

import attrs
from attrs import evolve, frozen

from iwf.config.schema import Config, GroupEntry, Profile, UserEntry
from iwf.config.signalling import PeerConfig

_LIVE = (
    "peers",
    "adapters",
    "profiles",
    "users",
    "groups",
    "aliases",
    "lists",
    "history",
    "recording",
    "kms",
    "notify",
)

MAX_IN_WORDS = 100
"""Changes of each kind."""
MAX_ITEMS = 10
"""Of those that a list gains, and of those that it loses."""
_SHOWN = {*attrs.fields_dict(UserEntry), *attrs.fields_dict(Profile)} | {
    *("service", "talkgroups", "members", "affiliated", "call", "emergency_ends", "acknowledge", "statuses"),
    *("preferred_codec", "required", "tng1", "without_required", "minimum_to_start", "conference_state"),
}
"""The keys of users, profiles and groups whose values are known to be no secret."""

Entry = TypeVar("Entry", UserEntry, GroupEntry)


@frozen(kw_only=True)
class Reload:
    """One attempt to reload. With `faults`, nothing has changed. Keys are written as in `sip.listen`."""

    at: float
    actor: str
    faults: tuple[str, ...] = ()
    changed: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()
    """Those of users, groups and profiles in words, for the history."""
    needs_restart: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    failed_to_start: tuple[str, ...] = ()
    """Each such adapter, with the reason. The reload may revoke the token that could ask for them."""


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
    if running.sip.tls and wanted.sip.tls:
        merged = evolve(merged, sip=evolve(running.sip, tls=wanted.sip.tls))
    if running.admin and wanted.admin:
        # Whether there are tokens at all decides where the API may listen.
        tokens = (running.admin.tokens and wanted.admin.tokens) or running.admin.tokens
        return evolve(merged, admin=evolve(running.admin, tokens=tokens, map=wanted.admin.map))
    return merged


def left_for_restart(applied: Config, wanted: Config) -> tuple[str, ...]:
    """The keys that still differ. Whoever removes the tokens must not believe that they are revoked."""
    keeps_tokens = applied.admin and applied.admin.tokens and not (wanted.admin and wanted.admin.tokens)
    return tuple(
        f"{key} (the old tokens still work)" if keeps_tokens and key in ("admin", "admin.tokens") else key
        for key in differences(applied, wanted)
    )


def obstacle(running: Config, wanted: Config) -> str | None:
    """Why nothing of `wanted` can be applied: its users, groups or peers do not fit what needs a restart."""
    if running.domain != wanted.domain:
        return "domain: changing our domain needs a restart"
    transports = {address.transport for address in running.sip.listen}
    for name, peer in wanted.peers.items():
        if lacking := next((hop.transport for hop in peer.next_hop if hop.transport not in transports), None):
            return f"peers.{name}.next_hop: adding a {lacking}:// address to sip.listen needs a restart"
    return None


def changed_groups(old: Config, new: Config) -> frozenset[str]:
    """The IDs of those that are new, gone or different. A domain that moves may change anyone's members."""
    before, after = ({entry.id: entry for entry in config.groups} for config in (old, new))
    all_of_them = _homes(old) != _homes(new)
    selecting = {entry.id for entry in new.groups if entry.selections}
    changed = (id for id in before | after if all_of_them or before.get(id) != after.get(id))
    return frozenset(changed).union(selecting if selecting and old.users != new.users else ())


def changed_peers(old: Config, new: Config) -> frozenset[str]:
    """The names of those that are new, gone or different."""
    return frozenset(name for name in {*old.peers, *new.peers} if old.peers.get(name) != new.peers.get(name))


def moved_peers(old: Config, new: Config) -> frozenset[str]:
    """Those that may be another system now, which has had nothing from us."""
    homes = _homes(old)
    return frozenset(
        name
        for name, peer in new.peers.items()
        if name not in old.peers
        or _system_of(old.peers[name]) != _system_of(peer)
        or any(homes.get(domain, name) != name for domain in peer.domains)
    )


def _homes(config: Config) -> dict[str, str]:
    return {domain: name for name, peer in config.peers.items() for domain in peer.domains}


def _system_of(peer: PeerConfig) -> object:
    first = peer.next_hop[0]
    return first.host, first.port, peer.mode, peer.registers, peer.participating, peer.controlling


def in_words(old: Config, new: Config) -> tuple[str, ...]:
    """Each group, profile and user that is new, gone or different."""
    said: list[str] = []
    for kind in ("group", "profile", "user"):
        before, after = (
            config.profiles if kind == "profile" else {each.id: each for each in getattr(config, f"{kind}s")}
            for config in (old, new)
        )
        changed = [id for id in {**before, **after} if before.get(id) != after.get(id)]
        said += (f"{kind} {id}{_change(before.get(id), after.get(id))}" for id in changed[:MAX_IN_WORDS])
        if changed[MAX_IN_WORDS:]:
            said.append(f"{len(changed) - MAX_IN_WORDS} more {kind}s")
    return tuple(said)


def _change(old: object, new: object) -> str:
    if old is None or new is None:
        entry = old or new
        is_numbered = isinstance(entry, UserEntry) and entry.unit is not None
        unit = f" (unit {getattr(entry, 'unit', None)})" if is_numbered else ""
        return f"{unit} {'added' if old is None else 'removed'}"
    before, after = _entries(old) or {}, _entries(new) or {}
    keys = [key for key in before if before[key] != after[key]]
    return ": " + "; ".join(
        f"{key} {_new_value(before[key], after[key]) if key in _SHOWN else 'changed'}" for key in keys
    )


def _new_value(old: object, new: object) -> str:
    if not (isinstance(old, tuple | frozenset) and isinstance(new, tuple | frozenset)):
        return f"{_plainly(old)} -> {_plainly(new)}"
    parts = {"gains": set(new) - set(old), "loses": set(old) - set(new)}
    return " and ".join(f"{verb} {_plainly(items)}" for verb, items in parts.items() if items) or "reordered"


def _plainly(value: object) -> str:
    if isinstance(value, range):
        return f"{value.start}-{value.stop - 1}"
    if entries := _entries(value):
        return " ".join(f"{key}={_plainly(each)}" for key, each in entries.items() if each is not None)
    if isinstance(value, set | frozenset):
        more = f" and {len(value) - MAX_ITEMS} more" * (len(value) > MAX_ITEMS)
        return ", ".join(islice(sorted(map(_plainly, value)), MAX_ITEMS)) + more
    return "none" if value is None else str(value)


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
        return {
            field.name: getattr(value, field.name) for field in attrs.fields(kind) if field.name != "lists"
        }
    return None
