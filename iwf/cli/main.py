"""The command line. Exit status 2 is for a fault in the input, and 1 for one met while running."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from iwf import __version__
from iwf.cli import (
    backup,
    configuring,
    explain,
    group_entry,
    keys,
    migrate,
    operating,
    routes,
    running,
    simulating,
    speech,
)
from iwf.cli.command import CommandError, Commands
from iwf.config import ConfigError
from iwf.config.environment import read_variables


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    options = _parser().parse_args(arguments)
    try:
        if options.env_file:
            os.environ.update(read_variables(options.env_file))
        options.command(options)
    except ConfigError as error:
        print(*error.faults, sep="\n", file=sys.stderr)
        return 2
    except CommandError as error:
        print(f"iwf: {error}", file=sys.stderr)
        return error.status
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="iwf", description="An MCPTT-LMR interworking function.")
    parser.add_argument("--version", action="version", version=f"iwf {__version__}")
    parser.set_defaults(rehearsal=False, env_file=None)
    commands = Commands(parser)
    for module in (
        configuring,
        explain,
        group_entry,
        simulating,
        running,
        operating,
        speech,
        backup,
        migrate,
        routes,
        keys,
    ):
        module.add_commands(commands)
    return parser
