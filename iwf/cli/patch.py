"""`iwf patch` and `iwf unpatch`: join groups for a time, and part them again, in an operator's name."""

import argparse
import re
from collections.abc import Collection

from iwf.admin.exchange import Row
from iwf.affiliation.patches import DEFAULT_SECONDS, LONGEST_SECONDS
from iwf.base.exact_json import exact
from iwf.cli.client import ApiClient, operators_client, perform
from iwf.cli.command import CommandError, inert, radio_number
from iwf.model.identity import canonical

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_GROUP = "a group's ID, its name, its talkgroup number, or ADAPTER:NUMBER"


def add_options(patching: argparse.ArgumentParser, unpatching: argparse.ArgumentParser) -> None:
    for parser, how_many in ((patching, "two or more"), (unpatching, "enough to tell which patch")):
        parser.add_argument(
            "--group", metavar="G", action="append", default=[], help=f"{_GROUP}; give {how_many}"
        )
        parser.add_argument("--yes", action="store_true", help="do not ask for confirmation")
    patching.add_argument(
        "--for",
        dest="seconds",
        metavar="TIME",
        type=duration,
        default=DEFAULT_SECONDS,
        help=f"like 90m; {_spelled(DEFAULT_SECONDS)} by default, and {_spelled(LONGEST_SECONDS)} at most",
    )


def duration(text: str) -> int:
    """For argparse: seconds, from text like 4h or 1h30m."""
    if not re.fullmatch("(?:[0-9]{1,9}[dhms]){1,4}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a length of time; write it like 90m, 4h or 2d")
    seconds = sum(int(number) * _UNITS[unit] for number, unit in re.findall("([0-9]+)(.)", text))
    if not 0 < seconds <= LONGEST_SECONDS:
        raise argparse.ArgumentTypeError(f"a patch lasts from 1s to {_spelled(LONGEST_SECONDS)}")
    return seconds


def patch(options: argparse.Namespace) -> None:
    if len(options.group) < 2:
        raise CommandError("name two or more groups, each with --group", 2)
    client = operators_client(options)
    groups = find_groups(client, options.group)
    if len(groups) < 2:
        raise CommandError(inert(f"those are all one group, {_listed(groups)}"), 2)
    what = f"patch {_listed(groups)} for {_spelled(options.seconds)}"
    perform(client, options, what, "patch", {"groups": [*groups], "seconds": options.seconds})


def unpatch(options: argparse.Namespace) -> None:
    client = operators_client(options)
    patches = client.get("patches")
    wanted = {*find_groups(client, options.group, [id for row in patches for id in row["groups"]])}
    fitting = [row for row in patches if wanted == {*row["groups"]}] or [
        row for row in patches if wanted <= {*row["groups"]}
    ]
    choices = [_listed({id: row["names"].get(id) for id in row["groups"]}) for row in fitting]
    if not fitting:
        raise CommandError("there is no such patch; `iwf status` lists them")
    if len(fitting) > 1:
        listed = "".join(f"\n  {inert(choice)}" for choice in choices)
        raise CommandError(f"several patches fit; choose with --group:{listed}", 2)
    perform(client, options, f"end the patch of {choices[0]}", f"patches/{fitting[0]['id']}/end", {})


def find_groups(client: ApiClient, given: list[str], patched: Collection[str] = ()) -> dict[str, str | None]:
    """Their names by ID. One of `patched` may no longer be configured."""
    rows = {id: {"id": id, "talkgroups": {}} for id in patched} | {
        row["id"]: row for row in client.get("groups")
    }
    found: dict[str, str | None] = {}
    for text in given:
        fitting = {id: row.get("name") for id, row in rows.items() if _means(text, row)}
        if len(fitting) != 1:
            problem = f"fits several groups: {_listed(fitting)}" if fitting else f"is not {_GROUP}"
            raise CommandError(inert(f"{text!r} {problem}"), 2)
        found |= fitting
    return found


def _means(text: str, group: Row) -> bool:
    if canonical(text) == group["id"] or (group.get("name") and text.casefold() == group["name"].casefold()):
        return True
    numbered = re.fullmatch("(?:(.+):)?([0-9]{1,20}|0[xX][0-9a-fA-F]{1,16})", text)
    return numbered is not None and any(
        numbered[1] in (None, adapter) and number == exact(radio_number(numbered[2]))
        for adapter, number in group["talkgroups"].items()
    )


def _listed(groups: dict[str, str | None]) -> str:
    *first, last = (f"{name} <{id}>" if name else id for id, name in groups.items())
    return f"{', '.join(first)} and {last}" if first else last


def _spelled(seconds: int) -> str:
    parts = []
    for unit, length in _UNITS.items():
        count, seconds = divmod(seconds, length)
        parts += [f"{count}{unit}"] if count else []
    return "".join(parts)
