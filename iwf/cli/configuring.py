"""The commands that need no running service."""

import argparse
import csv
import io
import re
import secrets
import shlex
import sys
import time
from collections.abc import Iterator
from importlib.resources import files
from itertools import chain
from pathlib import Path

from iwf.checks.advice import interface_notes, start_warnings
from iwf.checks.carrier_sheet import CarrierSheet
from iwf.checks.keys import document_warnings
from iwf.checks.notify import pager_faults
from iwf.cli.command import CommandError, Commands, create, inert, spreadsheet_cell
from iwf.config import Config, ConfigError, hexadecimal, load
from iwf.config.faults import Fault, shorten
from iwf.config.loader import line_of
from iwf.config.state import DatabaseUrl
from iwf.model.identity import domain_of
from iwf.store import StoreError
from iwf.store.choice import postgres_target

_HEADINGS = ("Name", "Adapter", "Talkgroup", "Group", "Homed", "Also on")
_COMMENTED_TOKENS = re.compile(r"^  # (tokens:|  operator: .*)$", re.MULTILINE)


def add_commands(commands: Commands) -> None:
    init = commands.add("init", "write a working, commented configuration", _init, config=False)
    init.add_argument(
        "file", metavar="FILE", type=Path, nargs="?", default="iwf.yaml", help="default: iwf.yaml"
    )
    check = commands.add("check", "validate a configuration without binding anything", _check)
    check.add_argument(
        "--carrier-sheet", metavar="FILE", type=Path, help="also write what a peer must know of us, as CSV"
    )
    check.add_argument("--peer", metavar="NAME", help="the peer that the sheet is for, if there are several")


def _init(options: argparse.Namespace) -> None:
    example = files("iwf.config").joinpath("example.yaml").read_text("utf-8")
    text = _COMMENTED_TOKENS.sub(r"  \1", example).replace("${OPERATOR_TOKEN}", secrets.token_hex(24))
    create(options.file, text.encode())
    name = shlex.quote(str(options.file))
    print(f"Wrote {options.file}. Only you may read it, since it holds the operator's token.")
    print(f"Next: iwf check {name}, then iwf simulate {name}")


def _check(options: argparse.Namespace) -> None:
    config = load(options.config)
    _check_driver(config, options.config)
    if faults := list(pager_faults(config)):
        raise CommandError("\n".join(f"{options.config}: {fault}" for fault in faults), 2)
    if rows := list(_talkgroup_map(config)):
        print(_table([_HEADINGS, *rows]), end="\n\n")
    for report in config.lists:
        print(report.summary)
    for warning in chain(start_warnings(config), document_warnings(config, time.time())):
        print(f"warning: {warning}", file=sys.stderr)
    for note in interface_notes(config):
        print(f"note: {note}")
    counts = {
        "peers": config.peers,
        "adapters": config.adapters,
        "user entries": config.users,
        "groups": config.groups,
    }
    if options.carrier_sheet or options.peer:
        _write_sheet(config, options.peer, options.carrier_sheet)
    print(f"{options.config}: OK ({', '.join(f'{name}: {len(each)}' for name, each in counts.items())})")


def _check_driver(config: Config, path: Path) -> None:
    """Not a part of `load`, since `iwf routes` reads such a file on a machine that needs no driver."""
    if isinstance(config.state, DatabaseUrl):
        try:
            postgres_target(config.state, config.domain, config.shard)
        except StoreError as error:
            raise ConfigError([Fault(str(path), line_of(path, "state"), "state", str(error))]) from None


def _write_sheet(config: Config, peer: str | None, file: Path | None) -> None:
    if not file:
        raise CommandError("--peer is for --carrier-sheet", 2)
    fitting = [name for name in config.peers if peer in (None, name)]
    if len(fitting) != 1:
        names = inert(", ".join(config.peers)) or "none"
        raise CommandError(f"a sheet is for one peer, which --peer names; the configuration has {names}", 2)
    text = io.StringIO()
    csv.writer(text).writerows(map(spreadsheet_cell, row) for row in CarrierSheet(config, *fitting).rows())
    # Without the byte-order mark, Excel would garble every name that is not ASCII.
    create(file, text.getvalue().encode("utf-8-sig"))
    print(inert(f"Wrote {file}, for {fitting[0]}. It holds no password or key."))


def _talkgroup_map(config: Config) -> Iterator[tuple[str, ...]]:
    homes = {domain: f"at {shorten(name)}" for name, peer in config.peers.items() for domain in peer.domains}
    mapped = {talkgroup: group for group in config.groups for talkgroup in group.talkgroups.items()}
    for (adapter, number), group in sorted(mapped.items()):
        others = [
            f"{shorten(other)} {hexadecimal.shown(there, group.base)}"
            for other, there in group.talkgroups.items()
            if other != adapter
        ]
        home = homes.get(domain_of(group.id) or "", "here")
        yield (
            inert(group.name or "-"),
            shorten(adapter),
            hexadecimal.shown(number, group.base),
            group.id,
            home,
            ", ".join(others) or "-",
        )
    for group in config.groups:
        if not group.talkgroups:
            yield (
                inert(group.name or "-"),
                "-",
                "-",
                group.id,
                homes.get(domain_of(group.id) or "", "here"),
                "-",
            )


def _table(rows: list[tuple[str, ...]]) -> str:
    """One line a row at any terminal width, so that thousands can be searched and compared."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
