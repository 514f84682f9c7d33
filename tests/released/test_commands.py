"""The commands and their options."""

import argparse

from twisted.trial.unittest import SynchronousTestCase

from iwf.cli import main
from tests.released.pins import assert_kept


class Parsing(Exception):
    """Carries the parser out of `main`."""


def described(path, parser):
    yield f"{path}: command"
    positions = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from described(f"{path} {name}", command)
            continue
        names = action.option_strings or [f"argument {positions.index(action) + 1}"]
        if action.required:
            yield f"{path} requires {names[-1]}"
        for name in names:
            yield f"{path} {name}: takes {1 if action.nargs is None else action.nargs}"
            yield from (f"{path} {name}: choice {choice}" for choice in action.choices or ())
            if isinstance(action, argparse._AppendAction):
                yield f"{path} {name}: repeats"
            if action.nargs != 0 and action.default is not None:
                yield f"{path} {name}: default {action.default}"


class CommandTests(SynchronousTestCase):
    def test_commands_and_options(self):
        def parse_args(parser, arguments):
            raise Parsing(parser)

        self.patch(argparse.ArgumentParser, "parse_args", parse_args)
        [parser] = self.assertRaises(Parsing, main, []).args
        assert_kept(self, "commands.txt", described("iwf", parser))
