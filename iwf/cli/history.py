"""`iwf history`: the record of alerts, calls and talk bursts, oldest first."""

import argparse
import os
import re
import sys
import time
from collections.abc import Iterator

from attrs import asdict

from iwf.admin.exchange import Row, parse_time
from iwf.admin.readings import note_row
from iwf.cli.client import ApiClient, NoService
from iwf.cli.command import CommandError
from iwf.cli.exports import WRITERS
from iwf.config.loader import excerpt
from iwf.model.identity import canonical
from iwf.store import HistoryFilter, StoreError, read_history

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def moment(text: str) -> float:
    """For argparse: a time, or so long ago."""
    if ago := re.fullmatch(r"([0-9]{1,9})([smhd])", text):
        return max(0, time.time() - int(ago[1]) * _SECONDS[ago[2]])
    try:
        if re.fullmatch("[0-9]{1,8}", text):
            raise ValueError("would be a moment in the early 1970s; write a date like 2026-03-01")
        return parse_time(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} {error}; or give an age, like 90m, 12h or 7d") from None


def export(options: argparse.Namespace) -> None:
    where = HistoryFilter(
        text=options.search,
        user=options.user and canonical(options.user),
        group=options.group and canonical(options.group),
        event=options.event,
        call=options.call,
        since=options.since,
        until=options.until,
    )
    try:
        WRITERS[options.format](_entries(options, where), sys.stdout)
    except StoreError as error:
        raise CommandError(str(error)) from error
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _entries(options: argparse.Namespace, where: HistoryFilter) -> Iterator[Row]:
    """From the service if it runs, since its users may have no right to read the state itself."""
    try:
        client = ApiClient(options)
    except NoService:
        client = None
    if client and client.service["role"] == "active":
        filters = {name: value for name, value in asdict(where).items() if value is not None}
        entries = client.history({"q" if name == "text" else name: value for name, value in filters.items()})
    else:
        keys = excerpt(options.config, "domain", "state", "shard")
        print(f"No active service answers; reading {keys['state']}.", file=sys.stderr)
        entries = map(
            note_row, read_history(keys["state"], where, domain=keys["domain"], shard=keys["shard"])
        )
    return ({name: value for name, value in entry.items() if name != "ladder"} for entry in entries)
