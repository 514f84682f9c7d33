"""The commands that talk to a running service."""

import argparse
from pathlib import Path

from iwf.cli import alias, block, cancel, history, incident, paging, patch, radio, reload, status
from iwf.cli.choosing import (
    GROUP_FORMS,
    radio_number,
)
from iwf.cli.client import TOKEN_VARIABLE
from iwf.cli.command import Commands
from iwf.cli.history import WRITERS
from iwf.cli.scratch import add_rehearsal_option


def add_commands(commands: Commands) -> None:
    showing = commands.add("status", "show the state of the running service", status.show)
    showing.add_argument("--json", action="store_true", help="print JSON instead of tables")
    cancelling = commands.add("cancel", "end an alert, a group's emergency or a call", cancel.cancel)
    _add_cancel_options(cancelling)
    reloading = commands.add("reload", "apply a changed configuration without a restart", reload.reload)
    exporting = commands.add("history", "list past alerts, calls and talk bursts", history.export)
    _add_history_options(exporting)
    reporting = commands.add(
        "incident", "write the report of one radio's or group's incident", incident.write
    )
    incident.add_options(reporting)
    finding = commands.add("radio", "find a radio by its number or its name", radio.find)
    radio.add_options(finding)
    blocking = commands.add("block", "bar a lost radio from talking and cancelling", block.block)
    unblocking = commands.add("unblock", "lift an operator's block of a radio", block.unblock)
    for parser in (blocking, unblocking):
        block.add_options(parser)
    aliasing = commands.add("alias", "activate or deactivate a radio's functional alias", alias.change)
    alias.add_options(aliasing)
    patching = commands.add("patch", "join groups for a time", patch.patch)
    unpatching = commands.add("unpatch", "end a patch", patch.unpatch)
    patch.add_options(patching, unpatching)
    testing = commands.add("test-page", "send a test to the webhooks and pagers", paging.send_tests)
    paging.add_options(testing)
    for parser in (
        testing,
        showing,
        patching,
        unpatching,
        finding,
        blocking,
        unblocking,
        aliasing,
        cancelling,
        reloading,
        exporting,
        reporting,
    ):
        parser.add_argument(
            "--as",
            dest="token_name",
            metavar="NAME",
            help=f"which of admin.tokens to use, unless {TOKEN_VARIABLE} holds a token",
        )
        add_rehearsal_option(parser)
        parser.add_argument(
            "--ca", metavar="FILE", type=Path, help="trust this authority instead of admin.tls.certificate"
        )


def _add_cancel_options(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--user", metavar="ID", help="cancel this user's alert")
    what.add_argument("--unit", metavar="N", type=radio_number, help="cancel this radio's alert")
    what.add_argument("--call", metavar="ID", help="end this call, as `iwf status` lists it")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--group", metavar="G", help=GROUP_FORMS)
    where.add_argument("--to", metavar="ID", help="the other party of a private alert")
    parser.add_argument(
        "--end-emergency", action="store_true", help="end the emergency of the alert's group, or of --group"
    )
    parser.add_argument(
        "--force", action="store_true", help="end it here although its controller has not confirmed"
    )
    parser.add_argument("--yes", action="store_true", help="do not ask for confirmation")


def _add_history_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--since", metavar="TIME", type=history.moment, help="like 2026-03-01T14:30 (UTC), or an age like 12h"
    )
    parser.add_argument("--until", metavar="TIME", type=history.moment, help="the first moment to leave out")
    parser.add_argument("--unit", metavar="N", type=radio_number, help="entries about, by or to this radio")
    parser.add_argument("--adapter", metavar="NAME", help="the radio's system, if several have that unit")
    parser.add_argument("--user", metavar="ID", help="entries about, by or to this user")
    parser.add_argument("--group", metavar="ID", help="entries about this group")
    parser.add_argument(
        "--event", metavar="NAME", help="like alert-raised, or a first word like alert or talk"
    )
    parser.add_argument("--call", metavar="ID", help="the entries of this call")
    parser.add_argument(
        "--search", metavar="TEXT", help="entries that hold all these words; a number alone is a unit"
    )
    parser.add_argument("--format", choices=tuple(WRITERS), default="table")
