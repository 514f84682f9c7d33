"""What all commands share: their errors, their parsers, and text that is safe to print."""

import argparse
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from iwf.base.safe_text import inert as inert
from iwf.base.safe_text import spreadsheet_cell as spreadsheet_cell


class CommandError(Exception):
    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(message)
        self.status = status


class Commands:
    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self._subparsers: Any = parser.add_subparsers(metavar="COMMAND", required=True)

    def add(
        self, name: str, summary: str, command: Callable[[argparse.Namespace], object], config: bool = True
    ) -> argparse.ArgumentParser:
        parser: argparse.ArgumentParser = self._subparsers.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        parser.set_defaults(command=command)
        # With a default, a subcommand would overwrite what was given before its name.
        parser.add_argument(
            "--env-file",
            metavar="FILE",
            type=Path,
            default=argparse.SUPPRESS,
            help="set environment variables from this file of NAME=value lines",
        )
        if config:
            parser.add_argument("config", metavar="CONFIG", type=Path, help="the YAML configuration")
        return parser


def confirm(options: argparse.Namespace, question: str) -> None:
    """Ask on a terminal, unless `--yes` is given."""
    if not options.yes and sys.stdin and sys.stdin.isatty():
        print(inert(f"{question} [y/N] "), end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise CommandError("nothing was done")


def create(path: Path, content: bytes, mode: int = 0o600) -> None:
    """A new file, whole or not at all. By default only its owner may read it."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
        except OSError:
            path.unlink()
            raise
    except FileExistsError:
        raise CommandError(f"{path} exists, and is left as it is; name another file", 2) from None
    except OSError as error:
        raise CommandError(f"{path} cannot be written: {error.strerror}", 2) from None


def cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value))
    return "" if value is None else inert(value)


def labelled(title: str, facts: Mapping[str, Sequence[str]]) -> str:
    """A line for each value, with the label before the first. A label without values is left out."""
    width, lines = max(map(len, facts)), [title]
    for label, values in facts.items():
        lines += (f"  {'' if index else label:<{width}}  {value}" for index, value in enumerate(values))
    return "\n".join(map(inert, lines))
