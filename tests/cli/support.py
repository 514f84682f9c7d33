"""Runs the commands that need no reactor in this process, which saves a second each."""

import io
from contextlib import redirect_stderr, redirect_stdout

from iwf.cli import main
from tests.interop.iwf_process import Iwf, configuration
from tests.interop.processes import ProcessCase


class Keyboard(io.StringIO):
    def isatty(self):
        return True


class CommandCase(ProcessCase):
    def setUp(self):
        super().setUp()
        self.config = configuration(self.ports)
        self.iwf = Iwf(self, self.config)

    def command(self, *arguments):
        """The exit status, standard output and standard error."""
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
            try:
                status = main(list(map(str, arguments)))
            except SystemExit as usage_error:
                status = usage_error.code
        return status, output.getvalue(), errors.getvalue()

    def assertStops(self, status, complaint, *arguments):
        actual, _, errors = self.command(*arguments)
        self.assertRegex(errors, complaint)
        self.assertEqual(actual, status)
