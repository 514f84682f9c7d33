"""What an operator may do. Each answers when the real procedure has."""

import re
from collections.abc import Callable, Iterable
from typing import TypeVar

from attrs import evolve

from iwf.admin.acknowledgements import stamped
from iwf.admin.backend import ActiveBackend, Backend
from iwf.admin.blocks import check_possible, radio_named
from iwf.admin.exchange import RETRY_SOON, ApiCall, ApiError, ApiResponse, json_answer
from iwf.admin.readings import active_of, reload_row
from iwf.admin.references import alert_id, alert_items, group_stamp, refused_alarm_id
from iwf.affiliation.patches import DEFAULT_SECONDS, LONGEST_SECONDS
from iwf.model.identity import canonical, operator_actor
from iwf.model.signals import Reply

T = TypeVar("T")

_ALIAS = re.compile(r"sips?:(?:[\w.~!$&'()+,=-]|%[0-9A-Fa-f]{2}){1,128}@[\w.-]{1,120}", re.ASCII)


class Actions:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    async def cancel_alert(self, asked: ApiCall) -> ApiResponse:
        active = self._active()
        items = alert_items(active.status.view.emergency_state.alerts.values())
        alert, part = _find(items, alert_id, asked.target, "alert")
        end_emergency, force = asked.body.get("end_emergency", False), asked.body.get("force", False)
        if end_emergency and (changed := _changed_since_seen(active, alert.key.group, asked)):
            return changed
        radio = part.radio if part else None
        return _outcome(
            await active.operator.cancel_alert(_name(asked), alert.key, end_emergency, radio, force)
        )

    async def end_emergency(self, asked: ApiCall) -> ApiResponse:
        active = self._active()
        groups = active.status.listing("groups").items
        group = _find(groups, lambda group: group.id, canonical(asked.target), "group")
        changed = _changed_since_seen(active, group.id, asked)
        force = asked.body.get("force", False)
        return changed or _outcome(await active.operator.end_emergency(_name(asked), group.id, force))

    async def end_call(self, asked: ApiCall) -> ApiResponse:
        active = self._active()
        _find(active.status.live_calls(), lambda call: call.id, asked.target, "call")
        return _outcome(await active.operator.end_call(_name(asked), asked.target))

    async def dismiss(self, asked: ApiCall) -> ApiResponse:
        active = self._active()
        emergency_state = active.status.view.emergency_state
        if any(alert_id(item) == asked.target for item in alert_items(emergency_state.alerts.values())):
            return json_answer({"ok": False, "error": "an alert cannot be dismissed; cancel it instead"}, 409)
        entry = _find(emergency_state.refusals.values(), refused_alarm_id, asked.target, "alarm to dismiss")
        if asked.query.number("count") not in (None, entry.count):
            return json_answer({"ok": False, "error": "the alarm has come again meanwhile"}, 409)
        return _outcome(await active.operator.dismiss(_name(asked), entry.key))

    async def acknowledge(self, asked: ApiCall) -> ApiResponse:
        active, stamps = self._active(), asked.body.get("stamps")
        if not stamps or not isinstance(stamps, list) or not all(isinstance(each, str) for each in stamps):
            raise ApiError(400, "stamps must be a list with the stamp of each row")
        seen = list(stamped(active.status.view.emergency_state, set(stamps)))
        if not seen:
            raise ApiError(404, "nothing has such a stamp; it may have ended or changed meanwhile")
        reply = await active.operator.acknowledge(_name(asked), seen)
        if reply.accepted and (missed := len(set(stamps)) - len(seen)):
            reply = evolve(reply, detail=f"{missed} of them had ended or changed meanwhile")
        return _outcome(reply)

    async def block(self, asked: ApiCall) -> ApiResponse:
        active, radio = self._active(), radio_named(asked.target)
        check_possible(active.status.view, radio)
        return _outcome(await active.blocks.block(_name(asked), radio))

    async def unblock(self, asked: ApiCall) -> ApiResponse:
        return _outcome(await self._active().blocks.unblock(_name(asked), radio_named(asked.target)))

    async def set_alias(self, asked: ApiCall) -> ApiResponse:
        active, radio, alias = self._active(), radio_named(asked.target), asked.body.get("alias", "")
        if alias is not None and not (isinstance(alias, str) and _ALIAS.fullmatch(alias := canonical(alias))):
            raise ApiError(400, "alias must be an ID like sip:command@example.org, or null to deactivate")
        take_over = asked.body.get("take_over", False)
        return _outcome(await active.aliases.choose(_name(asked), radio, alias, take_over))

    async def patch(self, asked: ApiCall) -> ApiResponse:
        active = self._active()
        ids, seconds = asked.body.get("groups"), asked.body.get("seconds", DEFAULT_SECONDS)
        if not isinstance(ids, list) or not all(isinstance(id, str) for id in ids):
            raise ApiError(400, "groups must be a list of group IDs")
        if type(seconds) is not int or not 0 < seconds <= LONGEST_SECONDS:
            raise ApiError(400, f"seconds must be a whole number from 1 to {LONGEST_SECONDS}")
        if type(in_clear := asked.body.get("in_clear", False)) is not bool:
            raise ApiError(400, "in_clear must be true or false")
        groups = [active.status.view.directory.group(id) for id in ids]
        if None in groups:
            raise ApiError(400, f"there is no group {ids[groups.index(None)][:300]!r}")
        return _outcome(
            await active.patches.make(_name(asked), list(filter(None, groups)), seconds, in_clear)
        )

    async def end_patch(self, asked: ApiCall) -> ApiResponse:
        patches = self._active().patches
        patch = _find(patches.standing.values(), lambda patch: patch.id, asked.target, "patch")
        return _outcome(await patches.end(_name(asked), patch))

    async def test_receiver(self, asked: ApiCall) -> ApiResponse:
        paging = self._active().paging
        name = _find(paging.receivers, str, asked.target, "receiver")
        return _outcome(await paging.test(_name(asked), name))

    async def reload(self, asked: ApiCall) -> ApiResponse:
        self._active()
        reload = await self._backend.reload(operator_actor(_name(asked)))
        return json_answer(reload_row(reload), 409 if reload.faults else 200)

    def _active(self) -> ActiveBackend:
        active = active_of(self._backend)
        if not self._backend.serving:
            raise ApiError(503, "the service is starting or stopping", RETRY_SOON)
        return active


def _find(items: Iterable[T], identity: Callable[[T], str], wanted: str, kind: str) -> T:
    for item in items:
        if identity(item) == wanted:
            return item
    raise ApiError(404, f"there is no such {kind}; it may have gone meanwhile")


def _changed_since_seen(active: ActiveBackend, group: str | None, asked: ApiCall) -> ApiResponse | None:
    """An operator who has taken a while to confirm must not end an emergency that began meanwhile."""
    if group and asked.query.text("stamp") not in (
        None,
        group_stamp(active.status.view.emergency_state.group(group)),
    ):
        return json_answer({"ok": False, "error": "the group's emergency has changed meanwhile"}, 409)
    return None


def _name(asked: ApiCall) -> str:
    assert asked.caller.name is not None, "only a token makes an operator"
    return asked.caller.name


def _outcome(reply: Reply) -> ApiResponse:
    if reply.accepted:
        return json_answer({"ok": True, "note": reply.reason})
    return json_answer({"ok": False, "error": reply.reason or reply.outcome.value}, 409)
