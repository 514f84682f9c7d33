"""A group document (TS 24.481 7.2), read by local names, since senders mix up the namespaces."""

import re
from contextlib import suppress

from attrs import frozen

from iwf.mcx import documents
from iwf.mcx.documents import Element, UnreadableBody, descendants, local_name
from iwf.model.identity import canonical, is_well_formed

_TNG1 = "on-network-timeout-for-acknowledgement-of-required-members"
_ACTION = "on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members"
_CONFERENCE_STATE = "on-network-allow-conference-state"
# xs:duration, without the years and months that have no length in seconds.
_DURATION = re.compile(
    r"P(?!$)(?:([0-9]{1,9})D)?(?:T(?!$)(?:([0-9]{1,9})H)?(?:([0-9]{1,9})M)?(?:([0-9]{1,9}(?:\.[0-9]{1,9})?)S)?)?"
)
_SECONDS = (86400, 3600, 60, 1)


@frozen(kw_only=True)
class GroupDocument:
    """Times are in seconds. None is an element that is absent."""

    id: str
    name: str | None
    members: tuple[str, ...]
    required: tuple[str, ...]
    invites_members: bool
    encodings: tuple[str, ...]
    minimum_to_start: int
    tng1: float | None
    abandons: bool | None
    hang_time: float | None
    longest_call: float | None
    protects_media: bool
    shares_conference_state: bool
    rights: tuple[str, ...]
    """The other actions that a rule allows to every member."""
    unread: tuple[str, ...]
    """The names of the group's and the members' other elements."""


class _Settings:
    """An element's children by name, and which of them have been asked for."""

    def __init__(self, parent: Element) -> None:
        self.unread = {local_name(child): child for child in parent}

    def take(self, name: str) -> Element | None:
        return self.unread.pop(name, None)

    def below(self, name: str, inner: str) -> list[Element]:
        return [] if (element := self.take(name)) is None else list(descendants(element, inner))

    def text(self, name: str) -> str | None:
        return None if (element := self.take(name)) is None else documents.value(element)

    def boolean(self, name: str, default: bool) -> bool:
        if (text := self.text(name)) is None:
            return default
        if text.lower() not in ("true", "1", "false", "0"):
            raise UnreadableBody(f"<{name}> is neither true nor false")
        return _is_true(text)

    def count(self, name: str) -> int:
        if not re.fullmatch("[0-9]{1,9}", text := self.text(name) or "0"):
            raise UnreadableBody(f"<{name}> is not a whole number")
        return int(text)

    def seconds(self, name: str) -> float | None:
        if (text := self.text(name)) is None:
            return None
        if not (found := _DURATION.fullmatch(text)):
            raise UnreadableBody(f"<{name}> is not a duration like PT30S")
        return sum(float(part or 0) * unit for part, unit in zip(found.groups(), _SECONDS, strict=True))


def read_group_document(content: bytes) -> GroupDocument:
    """Raises `UnreadableBody`."""
    services = list(descendants(documents.parse(content), "list-service"))
    if len(services) != 1:
        raise UnreadableBody("a group document has exactly one <list-service>")
    group = _Settings(services[0])
    members = {_uri(entry): _Settings(entry) for entry in group.below("list", "entry")}
    actions = dict.fromkeys(name for rule in group.below("ruleset", "rule") for name in _allowed_to_all(rule))
    action = group.text(_ACTION)
    return GroupDocument(
        id=_uri(services[0]),
        name=group.text("display-name") or None,
        members=tuple(members),
        required=tuple(id for id, each in members.items() if each.take("on-network-required") is not None),
        invites_members=group.boolean("on-network-invite-members", False),
        encodings=tuple(
            each.get("name", "") for each in group.below("preferred-voice-encodings", "encoding")
        ),
        minimum_to_start=group.count("on-network-minimum-number-to-start"),
        tng1=group.seconds(_TNG1),
        # Any value other than `proceed` is `abandon`.
        abandons=None if action is None else action != "proceed",
        hang_time=group.seconds("on-network-hang-timer"),
        longest_call=group.seconds("on-network-maximum-duration"),
        protects_media=group.boolean("protect-media", True),
        shares_conference_state=_CONFERENCE_STATE in actions,
        rights=tuple(name for name in actions if name != _CONFERENCE_STATE),
        unread=tuple(sorted({name for each in (group, *members.values()) for name in each.unread})),
    )


def _uri(element: Element) -> str:
    if not is_well_formed(uri := canonical(element.get("uri", ""))):
        raise UnreadableBody(f"a <{local_name(element)}> has no URI")
    return uri


def _allowed_to_all(rule: Element) -> list[str]:
    """Nothing from a rule that is only for some members."""
    parts, allowed = _Settings(rule), []
    conditions, actions = parts.take("conditions"), parts.take("actions")
    if conditions is not None and any(local_name(each) != "is-list-member" for each in conditions):
        return []
    for action in () if actions is None else actions:
        with suppress(UnreadableBody):
            allowed += [local_name(action)] * _is_true(documents.value(action))
    return allowed


def _is_true(text: str) -> bool:
    return text.lower() in ("true", "1")
