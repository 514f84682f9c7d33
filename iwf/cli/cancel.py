"""`iwf cancel`: end an alert, a group's emergency or a call, in an operator's name."""

import argparse
from urllib.parse import quote

from attrs import field, frozen

from iwf.admin.exchange import Row
from iwf.cli.choosing import (
    group_id,
)
from iwf.cli.client import ApiClient, operators_client, perform
from iwf.cli.command import CommandError, inert
from iwf.directory.names import name_and_id, number_in
from iwf.model.identity import canonical

MAX_NAMED = 10


@frozen
class _Action:
    """One thing to end, as `perform` takes it."""

    what: str
    path: str
    body: Row = field(factory=dict)


def cancel(options: argparse.Namespace) -> None:
    of_alert = options.user is not None or options.unit is not None
    _check_arguments(options, of_alert)
    client = operators_client(options)
    action = (_alert if of_alert else _call if options.call else _emergency)(client, options)
    hint = "; --force ends it here all the same" if not (options.call or options.force) else ""
    perform(client, options, action.what, action.path, action.body, hint)


def _check_arguments(options: argparse.Namespace, of_alert: bool) -> None:
    if "" in (options.user, options.group, options.to, options.call):
        raise CommandError("an ID is empty", 2)
    if options.call and (options.group or options.to or options.end_emergency):
        raise CommandError("--call goes alone; ending a call ends no alert or emergency", 2)
    if options.force and options.call:
        raise CommandError("--force is for an alert or an emergency; a call ends without it", 2)
    if not (of_alert or options.call or (options.group and options.end_emergency)):
        raise CommandError("say what to cancel: --user, --unit, --call, or --group with --end-emergency", 2)


def _alert(client: ApiClient, options: argparse.Namespace) -> _Action:
    refused = [row for row in client.get("undelivered") if row["kind"] == "alert"]
    wanted = {
        "user": options.user and canonical(options.user),
        "group": options.group and group_id(client, options.group),
        "to": options.to and canonical(options.to),
    }
    fitting = {
        row["id"]: row
        for row in client.get("alerts") + refused
        if all(value in (None, row[name]) for name, value in wanted.items())
        and (options.unit is None or options.unit.is_shown_by(row["unit"], row.get("shown_unit")))
    }
    if not fitting:
        raise CommandError(
            "there is no such alert; `iwf status` lists them. A group's emergency is ended with "
            "--group and --end-emergency, and a private one with --call"
        )
    if len(fitting) > 1:
        choices = "".join(f"\n  {inert(_alert_name(row))}" for row in fitting.values())
        raise CommandError(f"several alerts fit; choose with --group, --to, --unit or --user:{choices}", 2)
    [row] = fitting.values()
    what, path = f"cancel {_alert_name(row)}", f"alerts/{row['id']}/cancel"
    body = {"force": True} if options.force else {}
    what += " by force" * options.force
    if not options.end_emergency:
        return _Action(what, path, body)
    if not row["group"]:
        raise CommandError("that is a private alert, and --end-emergency is for a group's", 2)
    group = _group(client, row["group"])
    what = f"{what}, and end the group's emergency{_for_whom(group)}"
    return _Action(what, f"{path}?stamp={group['stamp']}", {**body, "end_emergency": True})


def _emergency(client: ApiClient, options: argparse.Namespace) -> _Action:
    group = _group(client, group_id(client, options.group))
    peril_alone = group["imminent_peril"] and not group["emergency"]
    named = name_and_id(group.get("name"), group["id"])
    what = f"end the {'imminent peril' if peril_alone else 'emergency'} of {named}{_for_whom(group)}"
    path = f"groups/{quote(group['id'], safe='')}/end-emergency?stamp={group['stamp']}"
    return _Action(f"{what} by force", path, {"force": True}) if options.force else _Action(what, path)


def _group(client: ApiClient, identity: str) -> Row:
    group: Row | None = next((row for row in client.get("groups") if row["id"] == identity), None)
    if not group:
        raise CommandError(f"there is no group {inert(identity)}")
    return group


def _for_whom(group: Row) -> str:
    users = [_both(group, id) for id in group["in_emergency"] or group["in_peril"]]
    more = f" and {len(users) - MAX_NAMED} more" if len(users) > MAX_NAMED else ""
    return f" for {', '.join(users[:MAX_NAMED])}{more}" if users else ""


def _call(client: ApiClient, options: argparse.Namespace) -> _Action:
    call = next((row for row in client.get("calls") if row["id"] == options.call), None)
    if not call:
        raise CommandError("there is no such call; `iwf status` lists them")
    parties = (
        f"in {call['group']}" if call["kind"] == "group" else f"from {call['caller']} to {call['callee']}"
    )
    return _Action(f"end the call {parties}", f"calls/{call['id']}/end")


def _alert_name(row: Row) -> str:
    unit = "" if row["unit"] is None else f" (unit {number_in(row, 'unit')})"
    where = f"in {_both(row, row['group'])}" if row["group"] else f"to {_both(row, row['to'])}"
    return f"the alert of {_both(row, row['user'])}{unit} {where}"


def _both(row: Row, id: str) -> str:
    return name_and_id(row.get("names", {}).get(id), id)
