"""Regrouping with a preconfigured group (TS 24.379 16), apart from how it travels."""

from enum import StrEnum

from attrs import frozen


@frozen(kw_only=True)
class RegroupRequest:
    """A request to create or remove the temporary group `id`, or a notice of that.

    A creation lists `groups` or `users`. Renaming a field here needs a store migration.
    """

    create: bool
    id: str
    preconfigured: str | None = None
    groups: tuple[str, ...] = ()
    users: tuple[str, ...] = ()


class RegroupState(StrEnum):
    ASKING = "asking"
    """We control it, and other systems have yet to agree."""
    STANDING = "standing"
    REMOVED = "removed"
    """Its group is kept for as long as a call for help stands there."""


@frozen(kw_only=True)
class Regroup:
    """A temporary group, as far as it concerns us. Renaming a field here needs a store migration."""

    id: str
    preconfigured: str
    groups: tuple[str, ...] = ()
    users: tuple[str, ...] = ()
    regrouped: tuple[str, ...] = ()
    """The configured groups whose calls it takes over. For `users`, that is the preconfigured group."""
    creator: str
    since: float
    state: RegroupState = RegroupState.STANDING

    def request(self, *, create: bool) -> RegroupRequest:
        return RegroupRequest(
            create=create, id=self.id, preconfigured=self.preconfigured, groups=self.groups, users=self.users
        )
