"""`iwf alias`: give a radio a functional alias, or take it away, in an operator's name."""

import argparse

from iwf.cli import block
from iwf.cli.client import operators_client
from iwf.cli.command import CommandError


def add_options(parser: argparse.ArgumentParser) -> None:
    block.add_options(parser)
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--activate", metavar="ID", help="the alias, in the place of the radio's present one")
    what.add_argument("--deactivate", action="store_true", help="leave the radio without an alias")
    parser.add_argument("--take-over", action="store_true", help="displace the alias's present holder")


def change(options: argparse.Namespace) -> None:
    if options.take_over and options.deactivate:
        raise CommandError("--take-over needs --activate", 2)
    client, alias = operators_client(options), options.activate
    verb = "take over" if options.take_over else "activate"
    what = "deactivate the alias of" if options.deactivate else f"{verb} {alias} for"
    body = {"alias": alias, "take_over": options.take_over}
    block.act_on_one(client, options, block.radios_named(client, options), "alias", what, body)
