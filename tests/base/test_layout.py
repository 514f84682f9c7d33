"""The source's layout and names, and the names that the docs give."""

import ast
import pkgutil
import re
from collections import Counter
from configparser import ConfigParser
from importlib.util import find_spec
from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Files, and the groups of entry points.
NOT_CODE = re.compile(r"iwf\.(yaml|db|service|pem|env|adapters|vocoders|example.*)")


def exists(name):
    try:
        return bool(find_spec(name) if name.startswith("tests.") else pkgutil.resolve_name(name))
    except (ImportError, AttributeError):
        return False


def names_in(page):
    found = re.findall(r"`((?:iwf|tests)(?:\.\w+)+)`", page.read_text())
    return [name for name in found if not NOT_CODE.fullmatch(name)]


class LayoutTests(SynchronousTestCase):
    def test_no_module_lies_loose_at_the_top(self):
        self.assertEqual({path.name for path in (ROOT / "iwf").glob("*.py")}, {"__init__.py", "__main__.py"})

    def test_every_package_is_installed(self):
        setup = ConfigParser()
        setup.read(ROOT / "setup.cfg")
        found = [*ROOT.glob("iwf/**/__init__.py"), *ROOT.glob("plugins/*/**/__init__.py")]
        names = {".".join(path.parent.relative_to(ROOT).parts).removeprefix("plugins.") for path in found}
        self.assertEqual(names, set(setup["options"]["packages"].split()))

    def test_no_two_classes_share_a_name(self):
        trees = [ast.parse(path.read_text()) for path in (ROOT / "iwf").rglob("*.py")]
        names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
        self.assertEqual([name for name, count in names.items() if count > 1], [])


class NamesInDocsTests(SynchronousTestCase):
    def test_every_function_and_test_module_that_a_page_names_exists(self):
        missing = [(page.name, name) for page in PAGES for name in names_in(page) if not exists(name)]
        self.assertEqual(missing, [])

    def test_every_clause_on_the_conformance_page_names_code_and_tests(self):
        section = (ROOT / "docs/conformance.md").read_text().split("## Clauses")[1].split("\n## ")[0]
        rows = [row.split("|") for row in section.splitlines() if row.startswith("|")][2:]
        self.assertTrue(rows)
        self.assertEqual([row[1] for row in rows if "`iwf." not in row[3] or "`tests." not in row[4]], [])

    def test_a_name_that_is_gone_is_found(self):
        self.assertTrue(exists("iwf.emergency.state.EmergencyState.handle"))
        for name in ("iwf.emergency.state.EmergencyState.gone", "iwf.gone", "tests.emergency.test_gone"):
            self.assertFalse(exists(name))
