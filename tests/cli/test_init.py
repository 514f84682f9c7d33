import stat
from contextlib import chdir

from iwf.checks import advice
from iwf.config import load
from tests.cli.support import CommandCase


class InitTests(CommandCase):
    def test_it_writes_a_private_file_that_checks_without_a_warning(self):
        self.patch(advice, "missing_packages", list)
        with chdir(self.folder):
            self.assertEqual(self.command("init")[0], 0)
        file = self.folder / "iwf.yaml"
        self.assertEqual(stat.S_IMODE(file.stat().st_mode), 0o600)
        status, _, errors = self.command("check", file)
        self.assertEqual((status, errors), (0, ""))

    def test_each_file_has_its_own_operator_token_which_is_not_printed(self):
        tokens = set()
        for file in (self.folder / "a.yaml", self.folder / "b.yaml"):
            _, output, _ = self.command("init", file)
            operator = load(file).admin.tokens["operator"]
            self.assertEqual(operator.role, "operator")
            self.assertNotIn(operator.token, output)
            tokens.add(operator.token)
        self.assertEqual(len(tokens), 2)

    def test_nothing_is_overwritten_or_written_through_a_link(self):
        before = self.iwf.file.read_text()
        link = self.folder / "link.yaml"
        link.symlink_to("elsewhere.yaml")
        for file in (self.iwf.file, link):
            self.assertStops(2, "exists", "init", file)
        self.assertEqual((self.iwf.file.read_text(), link.exists()), (before, False))

    def test_a_missing_folder(self):
        self.assertStops(2, "cannot be written: No such file", "init", self.folder / "absent" / "iwf.yaml")
