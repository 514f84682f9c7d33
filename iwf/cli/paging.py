"""`iwf test-page`: have the running service send a test to its webhooks and pagers."""

import argparse
import sys
from urllib.parse import quote

from iwf.cli.client import ApiClient
from iwf.cli.command import CommandError, cell, inert


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--receiver", metavar="NAME", action="append", help="an entry of notify; by default, every one"
    )
    parser.add_argument("--yes", action="store_true", help="do not ask for confirmation")


def send_tests(options: argparse.Namespace) -> None:
    client = ApiClient(options, acting=True)
    if client.service["you"]["role"] != "operator":
        raise CommandError("this needs an operator's token in admin.tokens", 2)
    known = [row["name"] for row in client.get("receivers")]
    if not known:
        raise CommandError("the service has no receivers; add one under notify, and reload", 2)
    names = list(dict.fromkeys(options.receiver or known))
    if unknown := [name for name in names if name not in known]:
        raise CommandError(f"the service has no receiver {cell(unknown)}; it has {cell(known)}", 2)
    if not options.yes and sys.stdin and sys.stdin.isatty():
        question = f"As {client.service['you']['name']}, send a test to {', '.join(names)}? [y/N] "
        print(inert(question), end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise CommandError("nothing was done")
    failed = []
    for name in names:
        outcome = client.post(f"receivers/{quote(name, safe='')}/test", {}).value
        print(inert(f"{name}: taken" if outcome["ok"] else f"{name}: FAILED, {outcome['error']}"))
        failed += [] if outcome["ok"] else [name]
    if failed:
        raise CommandError(f"the test did not reach {cell(failed)}")
