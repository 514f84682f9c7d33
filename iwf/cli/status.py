"""`iwf status`: the running service at a glance, emergencies first."""

import argparse
import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import TypeVar

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from iwf.admin.exchange import Row
from iwf.admin.readings import LISTS
from iwf.cli.client import ApiClient
from iwf.cli.command import cell
from iwf.directory.names import name_in, number_in, who_and_where

T = TypeVar("T")

_ALARMING = "bold red"
_UNBOUNDED = 100_000
MAX_NOTIFICATIONS = 10
"""More than these are summed up for each group."""


def show(options: argparse.Namespace) -> None:
    client = ApiClient(options)
    service = client.service
    lists = {name: client.rows(name) for name in LISTS} if service["role"] == "active" else {}
    if options.json:
        health = {key: service[key] for key in ("serving", "storing", "reason")}
        print(json.dumps({**dict.fromkeys(LISTS), **lists, "health": health, "service": service}, indent=2))
        return
    console = Console()
    if not console.is_terminal:
        console.width = _UNBOUNDED
    _print_service(console, service)
    if lists:
        _Report(console, service["now"]).print(lists)


def _print_service(console: Console, service: Row) -> None:
    if service.get("rehearsal"):
        console.print(Text("REHEARSAL: every radio and MCPTT system here is simulated", "bold"))
    doing = (
        "standing by" if service["role"] == "standby" else "serving" if service["serving"] else "NOT serving"
    )
    uptime = age(service["started"], service["now"])
    shard = f", shard {service['shard']}," if service["shard"] else ""
    where = f"{service['domain']}{shard} on {service['node']}"
    console.print(Text(cell(f"iwf {service['version']} for {where}: {doing}, up {uptime}")))
    if nodes := service["nodes"]:
        console.print(Text("Nodes: " + cell([f"{node['name']} {node['role']}" for node in nodes])))
        if not any(node["role"] == "standby" for node in nodes):
            console.print(Text("No node stands by to take over", "bold"))
    if service["role"] == "standby" and service["reason"]:
        console.print(Text(f"Waiting, because {cell(service['reason'])}"))
    if not service["storing"]:
        console.print(Text(f"The state is NOT being stored: {cell(service['reason'])}", _ALARMING))
    for number, worker in enumerate(service.get("media_workers", ()), 1):
        if not worker["up"]:
            console.print(Text(f"Media worker {number} is NOT running, so its calls are silent", _ALARMING))
        elif worker["restarts"]:
            console.print(
                Text(f"Times that media worker {number} was replaced: {worker['restarts']}", "bold")
            )
    if recording := service.get("recording"):
        used = f"{recording['bytes'] / 1e9:.2f} of {recording['max_bytes'] / 1e9:g} GB"
        lost = f", {recording['lost_seconds']:.0f} s of speech lost" if recording["lost_seconds"] else ""
        console.print(Text(f"Recording {recording['what']}: {used}{lost}"))
        if recording["trouble"]:
            console.print(Text(f"Recording is FAILING: {cell(recording['trouble'])}", _ALARMING))
    reload = service["reload"] or {}
    if reload.get("faults"):
        console.print(Text(f"The last reload FAILED: {cell(reload['faults'][0])}", _ALARMING))
    if reload.get("needs_restart"):
        console.print(Text(f"Waiting for a restart: {cell(reload['needs_restart'])}", "bold"))
    console.print()


class _Report:
    def __init__(self, console: Console, now: str) -> None:
        self._console = console
        self._now = now

    def print(self, lists: dict[str, list[Row]]) -> None:
        urgent = [group for group in lists["groups"] if group["emergency"] or group["imminent_peril"]]
        self._list("Alerts", lists["alerts"], self._alert, _ALARMING)
        self._list("Emergencies", lists["emergencies"], self._emergency, _ALARMING)
        self._list("Groups in emergency or peril", urgent, _group, _ALARMING)
        self._print_undelivered(lists["undelivered"])
        if alone := [group for group in lists["groups"] if group.get("fallback")]:
            self._list("Groups in local fallback, which no MCPTT user hears", alone, _fallback, _ALARMING)
        self._list("Calls", sorted(lists["calls"], key=lambda call: not _priority(call)), self._call)
        if lists["patches"]:
            self._list("Patches", lists["patches"], self._patch)
        self._list("Peers", lists["peers"], _peer)
        self._list("Adapters", lists["adapters"], _adapter)
        # A service of an earlier version has no `peers`.
        behind = [_adapter_peer(row, peer) for row in lists["adapters"] for peer in row.get("peers", ())]
        if behind:
            self._list("Adapters' peers", behind, dict)
        if blocked := lists["blocked"]:
            by_operators = [row for row in blocked if row["operator"]]
            self._list("Blocked by operators", by_operators, self._block)
            if configured := sum(row["configured"] for row in blocked):
                self._console.print(Text(f"Entries that the configuration blocks: {configured}", "bold"))
        if lists["receivers"]:
            self._list("Webhooks and pagers", lists["receivers"], _receiver)
        if registering := [row for row in lists["peers"] if row.get("registrations")]:
            self._list("Registrations", registering, _registrations)

    def _print_undelivered(self, rows: list[Row]) -> None:
        owed: defaultdict[str | None, list[Row]] = defaultdict(list)
        if sum(row["kind"] == "notification" for row in rows) > MAX_NOTIFICATIONS:
            for row in rows:
                if row["kind"] == "notification":
                    owed[row["group"]].append(row)
        listed = [row for row in rows if not owed or row["kind"] != "notification"]
        self._list("Undelivered", listed, self._undelivered, _ALARMING, len(rows))
        if owed:
            title = "Of those, notifications that have failed so far"
            self._list(title, list(owed.values()), self._owed, _ALARMING, len(rows) - len(listed))

    def _owed(self, rows: list[Row]) -> Row:
        """The notifications of one group."""

        def some(field: str) -> str:
            return _some([name_in(row, id) or "" for id, row in {row[field]: row for row in rows}.items()])

        return {
            "group": name_in(rows[0], rows[0]["group"]) or "private",
            "notifications": len(rows),
            "from": some("user"),
            "to": some("to"),
            "oldest": age(min(row["since"] for row in rows), self._now),
        }

    def _alert(self, row: Row) -> Row:
        return {
            **_who(row, "user", "unit", "org", "group", "to", "talkgroup"),
            "for": age(row["since"], self._now),
            "position": position(row),
            "state": row.get("state"),
            "delivery": delivery(row),
            "told": _some(_names(row, "told")),
            "members not told": row.get("untold") or None,
            "not carried to": _some(row["not_carried"]),
        }

    def _emergency(self, row: Row) -> Row:
        return {"kind": row["kind"], **self._alert(row)}

    def _undelivered(self, row: Row) -> Row:
        return {
            "kind": row["kind"],
            **_who(row, "user", "unit", "group", "to", "talkgroup"),
            "for": age(row["since"], self._now),
            "position": position(row),
            "reason": row["reason"],
        }

    def _block(self, row: Row) -> Row:
        return {
            **_who(row, "user", "unit", "adapter", "operator"),
            "for": age(row["since"], self._now),
            "last attempt": row["attempted"] and f"{age(row['attempted'], self._now)} ago",
            "in force": None if row["in_force"] else "NO: its adapter is gone",
        }

    def _call(self, row: Row) -> Row:
        return {
            **_who({**row, "user": row["caller"], "to": row.get("callee")}),
            **_pick(row, "id", "kind", "group", "caller", "callee"),
            "for": age(row["since"], self._now),
            "priority": _priority(row),
            "talker": name_in(row, row["talker"]),
            "no audio": row["no_audio"],
        }

    def _patch(self, row: Row) -> Row:
        return {
            "groups": [row["names"].get(id, id) for id in row["groups"]],
            "made by": row["operator"],
            "for": age(row["since"], self._now),
            "expires in": age(self._now, row["until"]) if row["until"] else "never (a regroup)",
        }

    def _list(
        self, title: str, rows: Sequence[T], shown: Callable[[T], Row], style: str = "bold", count: int = 0
    ) -> None:
        """`count` is for rows that do not each stand for one thing."""
        console, count = self._console, count or len(rows)
        console.print(Text(f"{title}: {count or 'none'}", style if count else "bold"))
        records = [{name: cell(value) for name, value in shown(row).items()} for row in rows]
        if not records:
            return
        columns = [name for name in records[0] if any(record[name] for record in records)]
        table = Table(*columns, box=box.SIMPLE_HEAD)
        for record in records:
            table.add_row(*(Text(record[name]) for name in columns))
        if console.measure(table, options=console.options.update_width(_UNBOUNDED)).maximum <= console.width:
            console.print(table)
        else:
            console.print(_stacked(records))


def _stacked(records: list[dict[str, str]]) -> Table:
    """For a narrow terminal, where columns would chop IDs into pieces."""
    table = Table(box=None, show_header=False)
    table.add_column(style="dim")
    table.add_column(overflow="fold")
    for record in records:
        for name, value in record.items():
            if value:
                table.add_row(name, Text(value))
        table.add_row()
    return table


def _who(row: Row, *fields: str) -> Row:
    """The names first, if there are any, and then these fields, with numbers as the radio shows them."""
    is_named = any(row.get(field) in row.get("names", ()) for field in ("user", "group", "to"))
    numbers = {field: number_in(row, field) for field in ("unit", "talkgroup")}
    return {"who": who_and_where(row) if is_named else row.get("name"), **_pick(row | numbers, *fields)}


def _names(row: Row, field: str) -> list[str]:
    return [name_in(row, id) or id for id in row[field]]


def delivery(row: Row) -> str:
    return f"{row['delivery']}, OVERDUE" if row["overdue"] else str(row["delivery"])


def _group(row: Row) -> Row:
    talkgroups = row["talkgroups"] | row.get("shown_talkgroups", {})
    return {
        "name": row.get("name"),
        "group": row["id"],
        "talkgroups": [f"{number} on {adapter}" for adapter, number in talkgroups.items()],
        "state": row["emergency_state" if row["emergency"] else "imminent_peril_state"],
        "in emergency": _names(row, "in_emergency"),
        "talker": name_in(row, row["talker"]),
    }


def _fallback(row: Row) -> Row:
    return {**_pick(_group(row), "name", "group", "talkgroups", "talker"), "home": row["peer"]}


def _peer(row: Row) -> Row:
    hops = [f"{hop['address']} {_link(hop['up'])}" for hop in row["hops"]]
    return {"name": row["name"], "link": _link(row["reachable"]), "next hops": hops, "reason": row["reason"]}


def _registrations(row: Row) -> Row:
    counts = row["registrations"]
    failures = [f"{each['user']} ({each['reason']})" for each in counts["failures"][:3]]
    return {"peer": row["name"], **_pick(counts, "registered", "pending", "failed"), "for example": failures}


def _adapter(row: Row) -> Row:
    return {
        **_pick(row, "name", "type"),
        "link": _link(row["up"]),
        "reason": row["reason"],
        "errors": row["errors"] or None,
        "counters": [f"{name} {count}" for name, count in sorted(row["counters"].items())],
    }


def _receiver(row: Row) -> Row:
    return {
        **_pick(row, "name", "type"),
        "link": _link(row["up"]),
        "reason": row["reason"],
        "waiting": row["waiting"] or None,
        "counters": [f"{name} {count}" for name, count in row["counters"].items() if count],
    }


def _adapter_peer(adapter: Row, peer: Row) -> Row:
    return {
        "adapter": adapter["name"],
        "peer": peer["name"],
        "link": _link(peer["up"]),
        "reason": peer["reason"],
    }


def _some(names: Sequence[str], most: int = 2) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def _pick(row: Row, *names: str) -> Row:
    return {name.replace("_", " "): row.get(name) for name in names}


def _priority(call: Row) -> str | None:
    """The emergency or imminent peril state, unless that is state 1."""
    states = (call["priority_state"], call.get("imminent_peril_state"))
    return next((state for state in states if state and " 1: " not in state), None)


def _link(up: bool | None) -> str:
    return "untried" if up is None else "up" if up else "DOWN"


def position(row: Row) -> str | None:
    return None if row.get("lat") is None else f"{row['lat']:.5f}, {row['lon']:.5f}"


def age(since: str, now: str) -> str:
    """By the service's clock."""
    seconds = max(0, int((datetime.fromisoformat(now) - datetime.fromisoformat(since)).total_seconds()))
    days, hours, minutes = seconds // 86400, seconds // 3600 % 24, seconds // 60 % 60
    if days or hours:
        return f"{days}d {hours}h" if days else f"{hours}h {minutes:02}m"
    return f"{minutes}m {seconds % 60:02}s" if minutes else f"{seconds}s"
