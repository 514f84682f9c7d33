"""Who is who: services, rights, users, groups and radios."""

from enum import StrEnum

from attrs import frozen


class McService(StrEnum):
    MCPTT = "mcptt"
    MCVIDEO = "mcvideo"


class Right(StrEnum):
    """The TS 24.484 user profile rules, without their `allow-`."""

    ACTIVATE_EMERGENCY_ALERT = "activate-emergency-alert"
    CANCEL_EMERGENCY_ALERT = "cancel-emergency-alert"
    EMERGENCY_GROUP_CALL = "emergency-group-call"
    CANCEL_GROUP_EMERGENCY = "cancel-group-emergency"
    IMMINENT_PERIL_CALL = "imminent-peril-call"
    CANCEL_IMMINENT_PERIL = "cancel-imminent-peril"
    PRIVATE_CALL = "private-call"
    PRIVATE_CALL_PARTICIPATION = "private-call-participation"
    FORCE_AUTO_ANSWER = "force-auto-answer"
    EMERGENCY_PRIVATE_CALL = "emergency-private-call"
    CANCEL_PRIVATE_EMERGENCY_CALL = "cancel-private-emergency-call"


@frozen
class Radio:
    """A unit behind an adapter."""

    adapter: str
    unit: int

    def __str__(self) -> str:
        return f"unit {self.unit} on {self.adapter}"


@frozen
class Talkgroup:
    """A talkgroup behind an adapter."""

    adapter: str
    number: int

    def __str__(self) -> str:
        return f"talkgroup {self.number} on {self.adapter}"


@frozen(kw_only=True)
class User:
    """One user, resolved from the configuration. Someone whom no entry names has no rights."""

    id: str
    radio: Radio | None = None
    org: str | None = None
    alias: str | None = None
    rights: frozenset[Right] = frozenset()
    alert_groups: frozenset[str] | None = None
    floor_priority: int = 0
    answers_manually: bool = False
    operator: str | None = None
    """The operator who acts under this ID for one request."""

    def may(self, right: Right) -> bool:
        return right in self.rights


def operator_actor(name: str) -> str:
    """An operator, as the history names one."""
    return f"operator:{name}"


@frozen(kw_only=True)
class Group:
    """One group. `peer` names its controller, and is None when that is the IWF."""

    id: str
    peer: str | None
    service: McService = McService.MCPTT
    talkgroups: tuple[Talkgroup, ...] = ()
    always_affiliated: tuple[str, ...] = ()
    chat: bool = False
    broadcast: bool = False
    first_cancel_ends_emergency: bool = False

    def talkgroup_on(self, adapter: str) -> Talkgroup | None:
        return next((talkgroup for talkgroup in self.talkgroups if talkgroup.adapter == adapter), None)
