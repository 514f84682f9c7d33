"""The commands that need no running service."""

import argparse
import os
import re
import secrets
import shlex
import sys
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from iwf.checks.advice import interface_notes, start_warnings
from iwf.cli.command import CommandError, Commands
from iwf.config import Config, load
from iwf.config.faults import shorten
from iwf.model.identity import domain_of

_HEADINGS = ("Adapter", "Talkgroup", "Group", "Homed", "Patched to")
_COMMENTED_TOKENS = re.compile(r"^  # (tokens:|  operator: .*)$", re.MULTILINE)


def add_commands(commands: Commands) -> None:
    init = commands.add("init", "write a working, commented configuration", _init, config=False)
    init.add_argument(
        "file", metavar="FILE", type=Path, nargs="?", default="iwf.yaml", help="default: iwf.yaml"
    )
    commands.add("check", "validate a configuration without binding anything", _check)


def _init(options: argparse.Namespace) -> None:
    example = files("iwf.config").joinpath("example.yaml").read_text("utf-8")
    text = _COMMENTED_TOKENS.sub(r"  \1", example).replace("${OPERATOR_TOKEN}", secrets.token_hex(24))
    try:
        _create(options.file, text)
    except FileExistsError:
        raise CommandError(f"{options.file} exists, and is left as it is; name another file", 2) from None
    except OSError as error:
        raise CommandError(f"{options.file} cannot be written: {error.strerror}", 2) from None
    name = shlex.quote(str(options.file))
    print(f"Wrote {options.file}. Only you may read it, since it holds the operator's token.")
    print(f"Next: iwf check {name}, then iwf run {name}")


def _create(path: Path, text: str) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
    except OSError:
        path.unlink()
        raise


def _check(options: argparse.Namespace) -> None:
    config = load(options.config)
    if rows := list(_talkgroup_map(config)):
        print(_table([_HEADINGS, *rows]), end="\n\n")
    for warning in start_warnings(config):
        print(f"warning: {warning}", file=sys.stderr)
    for note in interface_notes(config):
        print(f"note: {note}")
    counts = {
        "peers": config.peers,
        "adapters": config.adapters,
        "user entries": config.users,
        "groups": config.groups,
    }
    print(f"{options.config}: OK ({', '.join(f'{name}: {len(each)}' for name, each in counts.items())})")


def _talkgroup_map(config: Config) -> Iterator[tuple[str, ...]]:
    homes = {domain: f"at {shorten(name)}" for name, peer in config.peers.items() for domain in peer.domains}
    mapped = {talkgroup: group for group in config.groups for talkgroup in group.talkgroups.items()}
    for (adapter, number), group in sorted(mapped.items()):
        patches = [
            f"{shorten(other)} {there}" for other, there in group.talkgroups.items() if other != adapter
        ]
        home = homes.get(domain_of(group.id) or "", "here")
        yield shorten(adapter), str(number), group.id, home, ", ".join(patches) or "-"
    for group in config.groups:
        if not group.talkgroups:
            yield "-", "-", group.id, homes.get(domain_of(group.id) or "", "here"), "-"


def _table(rows: list[tuple[str, ...]]) -> str:
    """One line a row at any terminal width, so that thousands can be searched and compared."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
