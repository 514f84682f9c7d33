"""`iwf radio`: find a radio by its number or its name, and say all that is known of it."""

import argparse
import json
import sys
from urllib.parse import urlencode

from iwf.admin.exchange import Row
from iwf.admin.radios import USUAL_LIMIT
from iwf.cli.choosing import (
    radio_number,
    radios_showing,
)
from iwf.cli.client import ApiClient
from iwf.cli.command import CommandError, cell, labelled
from iwf.cli.status import age, delivery, position
from iwf.directory.names import name_in, number_in, who_and_where


def add_options(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--unit", metavar="N", type=radio_number, help="its number, like 1004 or 0x3EC")
    which.add_argument(
        "--search", metavar="TEXT", help="the number that it shows, or words of its name, ID or organisation"
    )
    parser.add_argument("--adapter", metavar="NAME", help="look only in this radio system")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def find(options: argparse.Namespace) -> None:
    if options.search is not None and not options.search.strip():
        raise CommandError("--search is empty", 2)
    client = ApiClient(options)
    asked = {"unit": options.unit, "q": options.search, "adapter": options.adapter, "limit": USUAL_LIMIT + 1}
    found = client.get(f"radios?{urlencode({key: each for key, each in asked.items() if each is not None})}")
    if options.unit is not None:
        found = radios_showing(client, options.unit, options.adapter) + found
    rows = found[:USUAL_LIMIT]
    if options.json:
        print(json.dumps(rows, indent=2))
    elif rows:
        print("\n\n".join(_described(row, client.service["now"]) for row in rows))
    if not rows:
        raise CommandError("no radio in the configuration fits, and none that was heard")
    if len(found) > len(rows):
        print(f"iwf: more fit than these {len(rows)}; narrow the search", file=sys.stderr)


def _described(row: Row, now: str) -> str:
    def ago(time: str) -> str:
        return f"{age(time, now)} ago ({time})"

    def talkgroup(each: Row) -> str:
        where = name_in(row, each["group"]) or "no group"
        return f"{where} (talkgroup {number_in(each, 'talkgroup')})"

    alerts = [
        f"{each.get('kind', 'alert').upper()} by {who_and_where(each)}, "
        f"for {age(each['since'], now)}: {delivery(each)}"
        for each in row["alerts"] + row["emergencies"]
    ]
    alias = f"{row['alias']}: {row['alias_state']}" + (f" ({why})" if (why := row["alias_reason"]) else "")
    facts = {
        "User": [cell(row["user"] or "none") + " (the radio has no entry)" * (not row["configured"])],
        "Organisation": [row["org"]] if row["org"] else [],
        "Alias": [cell(alias)] if row["alias"] else [],
        "Last heard": [ago(row["heard"]) if row["heard"] else "never"],
        "Talkgroup": [] if row["talkgroup"] is None else [talkgroup(row)],
        "Affiliated": list(map(talkgroup, row["affiliated"])) or ["nowhere"],
        "Position": [f"{position(row)}, {ago(row['located'])}" if row["located"] else "not known"],
        "Reports to": list(map(cell, row["reports_to"])),
        "Alerts": alerts or ["none"],
        "Blocked": ["YES" if row["blocked"] else "no"],
    }
    radio = f"unit {number_in(row, 'unit')} on {row['adapter']}"
    return labelled(f"{row['name']}, {radio}" if row["name"] else radio, facts)
