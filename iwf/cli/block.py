"""`iwf block` and `iwf unblock`: bar a lost radio, in an operator's name."""

import argparse
from urllib.parse import quote, urlencode

from iwf.admin.exchange import Row
from iwf.cli.client import ApiClient, operators_client, perform
from iwf.cli.command import CommandError, inert, radio_number
from iwf.directory.names import number_in


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--unit", metavar="N", type=_as_written, required=True, help="its number, like 1004 or 0x3EC"
    )
    parser.add_argument("--adapter", metavar="NAME", help="its radio system, if the number does not tell")
    parser.add_argument("--yes", action="store_true", help="do not ask for confirmation")


def block(options: argparse.Namespace) -> None:
    client, unit = operators_client(options), radio_number(options.unit)
    query = {"unit": unit} | ({"adapter": options.adapter} if options.adapter else {})
    radios = client.get(f"radios?{urlencode(query)}")
    if not options.unit.lower().startswith("0x"):
        _refuse_hexadecimal(options, client.get(f"radios?{urlencode({'q': options.unit})}"))
    if not radios:
        adapters = [options.adapter] if options.adapter else [row["name"] for row in client.get("adapters")]
        radios = [{"adapter": adapter, "unit": unit, "name": None, "user": None} for adapter in adapters]
    _act(client, options, "block", radios)


def unblock(options: argparse.Namespace) -> None:
    client, unit = operators_client(options), radio_number(options.unit)
    blocked = client.get("blocked")
    _refuse_hexadecimal(options, blocked)
    radios = [row for row in blocked if row["id"] == f"{options.adapter or row['adapter']}:{unit}"]
    if not radios:
        # One of a range that the configuration blocks. The service says so.
        radios = [row for row in client.get(f"radios?unit={unit}") if row["blocked"]]
        radios = [row for row in radios if options.adapter in (None, row["adapter"])]
    if not radios:
        raise CommandError(f"unit {options.unit} is not blocked; `iwf status` lists the radios that are")
    _act(client, options, "unblock", radios)


def _as_written(text: str) -> str:
    if radio_number(text) < 0:
        raise argparse.ArgumentTypeError("a unit is not negative")
    return text


def _refuse_hexadecimal(options: argparse.Namespace, radios: list[Row]) -> None:
    """Read as decimal, the number on a radio's display would name another radio."""
    for row in radios:
        shows_it = (row["shown_unit"] or "x").lstrip("0") == options.unit.lstrip("0")
        if (
            shows_it
            and options.adapter in (None, row["adapter"])
            and str(row["unit"]) != options.unit.lstrip("0")
        ):
            other = f"{radio_number(options.unit):#x}"
            raise CommandError(
                inert(
                    f"{_described(row)} shows that number in hexadecimal. "
                    f"Write 0x{row['shown_unit']} for that radio, or {other} for the decimal number"
                ),
                2,
            )


def _act(client: ApiClient, options: argparse.Namespace, action: str, radios: list[Row]) -> None:
    if len(radios) != 1:
        choices = "".join(f"\n  {inert(_described(row))}" for row in radios)
        problem = f"several radios fit; choose with --adapter:{choices}"
        raise CommandError(problem if radios else "the configuration has no adapter", 2)
    [radio] = radios
    path = f"radios/{quote(radio['adapter'], safe='')}:{radio['unit']}/{action}"
    perform(client, options, f"{action} {_described(radio)}", path, {})


def _described(row: Row) -> str:
    radio = f"unit {number_in(row, 'unit')} on {row['adapter']}"
    # In a row of `radios`, the user of a radio without an entry is the fallback user.
    has_entry = row["user"] and (row["configured"] or "operator" in row)
    return f"{row['name'] or row['user']} ({radio})" if has_entry else f"{radio} (it has no entry)"
