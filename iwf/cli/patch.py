"""`iwf patch` and `iwf unpatch`: join groups for a time, and part them again, in an operator's name."""

import argparse
import re

from iwf.affiliation.patches import DEFAULT_SECONDS, LONGEST_SECONDS
from iwf.cli.choosing import (
    GROUP_FORMS,
    find_groups,
    listed_groups,
)
from iwf.cli.client import operators_client, perform
from iwf.cli.command import CommandError, inert

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def add_options(patching: argparse.ArgumentParser, unpatching: argparse.ArgumentParser) -> None:
    for parser, how_many in ((patching, "two or more"), (unpatching, "enough to tell which patch")):
        parser.add_argument(
            "--group", metavar="G", action="append", default=[], help=f"{GROUP_FORMS}; give {how_many}"
        )
        parser.add_argument("--yes", action="store_true", help="do not ask for confirmation")
    patching.add_argument(
        "--in-clear", action="store_true", help="let encrypted speech reach groups that have no keys"
    )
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
        raise CommandError(inert(f"those are all one group, {listed_groups(groups)}"), 2)
    what = f"patch {listed_groups(groups)} for {_spelled(options.seconds)}"
    what += ", also in clear" * options.in_clear
    body = {"groups": [*groups], "seconds": options.seconds, "in_clear": options.in_clear}
    perform(client, options, what, "patch", body)


def unpatch(options: argparse.Namespace) -> None:
    client = operators_client(options)
    patches = client.get("patches")
    wanted = {*find_groups(client, options.group, [id for row in patches for id in row["groups"]])}
    fitting = [row for row in patches if wanted == {*row["groups"]}] or [
        row for row in patches if wanted <= {*row["groups"]}
    ]
    choices = [listed_groups({id: row["names"].get(id) for id in row["groups"]}) for row in fitting]
    if not fitting:
        raise CommandError("there is no such patch; `iwf status` lists them")
    if len(fitting) > 1:
        listed = "".join(f"\n  {inert(choice)}" for choice in choices)
        raise CommandError(f"several patches fit; choose with --group:{listed}", 2)
    perform(client, options, f"end the patch of {choices[0]}", f"patches/{fitting[0]['id']}/end", {})


def _spelled(seconds: int) -> str:
    parts = []
    for unit, length in _UNITS.items():
        count, seconds = divmod(seconds, length)
        parts += [f"{count}{unit}"] if count else []
    return "".join(parts)
