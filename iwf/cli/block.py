"""`iwf block` and `iwf unblock`: bar a lost radio, in an operator's name."""

import argparse
from urllib.parse import quote, urlencode

from iwf.admin.exchange import Row
from iwf.cli.choosing import (
    RadioNumber,
    described_radio,
    radio_number,
    radios_showing,
    refuse_hexadecimal,
)
from iwf.cli.client import ApiClient, operators_client, perform
from iwf.cli.command import CommandError, inert


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--unit", metavar="N", type=_unit, required=True, help="its number, like 1004 or 0x3EC"
    )
    parser.add_argument("--adapter", metavar="NAME", help="its radio system, if the number does not tell")
    parser.add_argument("--yes", action="store_true", help="do not ask for confirmation")


def block(options: argparse.Namespace) -> None:
    client = operators_client(options)
    act_on_one(client, options, radios_named(client, options), "block", "block", {})


def radios_named(client: ApiClient, options: argparse.Namespace) -> list[Row]:
    """Those that `--unit` may mean. One that nobody knows may be on any adapter."""
    unit = options.unit
    query = {"unit": unit} | ({"adapter": options.adapter} if options.adapter else {})
    radios = client.get(f"radios?{urlencode(query)}")
    refuse_hexadecimal(unit, radios_showing(client, unit, options.adapter))
    if not radios:
        adapters = [options.adapter] if options.adapter else [row["name"] for row in client.get("adapters")]
        radios = [{"adapter": adapter, "unit": unit, "name": None, "user": None} for adapter in adapters]
    return list(radios)


def unblock(options: argparse.Namespace) -> None:
    client, unit = operators_client(options), options.unit
    blocked = client.get("blocked")
    refuse_hexadecimal(unit, [row for row in blocked if options.adapter in (None, row["adapter"])])
    radios = [row for row in blocked if row["id"] == f"{options.adapter or row['adapter']}:{unit}"]
    if not radios:
        # One of a range that the configuration blocks. The service says so.
        radios = [row for row in client.get(f"radios?unit={unit}") if row["blocked"]]
        radios = [row for row in radios if options.adapter in (None, row["adapter"])]
    if not radios:
        raise CommandError(f"unit {options.unit} is not blocked; `iwf status` lists the radios that are")
    act_on_one(client, options, radios, "unblock", "unblock", {})


def _unit(text: str) -> RadioNumber:
    if (unit := radio_number(text)) < 0:
        raise argparse.ArgumentTypeError("a unit is not negative")
    return unit


def act_on_one(
    client: ApiClient, options: argparse.Namespace, radios: list[Row], action: str, what: str, body: Row
) -> None:
    """`what` is said before the name of the radio."""
    if len(radios) != 1:
        choices = "".join(f"\n  {inert(described_radio(row))}" for row in radios)
        problem = f"several radios fit; choose with --adapter:{choices}"
        raise CommandError(problem if radios else "the configuration has no adapter", 2)
    [radio] = radios
    path = f"radios/{quote(radio['adapter'], safe='')}:{radio['unit']}/{action}"
    perform(client, options, f"{what} {described_radio(radio)}", path, body)
