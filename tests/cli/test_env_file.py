"""`--env-file`, which every command takes."""

import argparse
import os
from unittest import mock

from iwf.cli.main import _parser
from iwf.config import ConfigError, load
from iwf.config.environment import read_variables
from tests.cli.support import CommandCase


def commands(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield command
                yield from commands(command)


class EnvFileTests(CommandCase):
    def setUp(self):
        super().setUp()
        self.enterContext(mock.patch.dict(os.environ))
        self.file = self.folder / "secrets.env"

    def read(self, text):
        self.file.write_bytes(text.encode())
        return read_variables(self.file)

    def test_every_command_takes_it(self):
        takes = {each.prog: "--env-file FILE" in each.format_usage() for each in commands(_parser())}
        self.assertEqual(takes, dict.fromkeys([*takes, "iwf check", "iwf keys verify"], True))

    def test_it_is_read_as_systemd_reads_it(self):
        cases = {
            "A=1": "1",
            "\ufeff# A=0\r\n\r\n; A=0\r\n  export A = 1 \t\r\n": "1",
            "A=0\nA=": "",
            "A=p#ss w=rd$HOME it's": "p#ss w=rd$HOME it's",
            "A=a\\\\b\\\nc\\ \n": "a\\bc ",
            "A=' \\n\"\né ' \n": ' \\n"\né ',
            'A=" \\" \\\\ \\$ \\n \\\n"': ' " \\ $ \\n ',
        }
        for text, value in cases.items():
            self.assertEqual(self.read(text), {"A": value}, text)

    def test_a_fault_has_its_line_and_not_its_text(self):
        for bad in ("hunter2", "1A=hunter2", "A='hunter2", 'A="hunter2" # old', "A=hunter2\0", "A: hunter2"):
            error = self.assertRaises(ConfigError, self.read, f"# first\nB='2\n3'\n{bad}\n")
            self.assertRegex(str(error), r"secrets\.env:4: file: write NAME=value")
            self.assertNotIn("hunter2", str(error))

    def test_its_values_win_and_are_read_again_by_a_reload(self):
        self.iwf.file.write_text(self.iwf.file.read_text() + "node: ${IWF_TEST_NODE}\n")
        self.assertStops(2, "IWF_TEST_NODE is not set", "check", self.iwf.file)
        self.assertStops(
            2, "secrets.env:1: file: cannot be read", "check", self.iwf.file, "--env-file", self.file
        )
        os.environ["IWF_TEST_NODE"] = "other"
        self.file.write_text("IWF_TEST_NODE=north\n")
        self.assertEqual(self.command("check", self.iwf.file, "--env-file", self.file)[0], 0)
        self.assertEqual(load(self.iwf.file).node, "north")
        self.file.write_text("IWF_TEST_NODE=south\n")
        self.assertEqual(load(self.iwf.file, env_file=self.file).node, "south")
