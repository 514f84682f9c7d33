"""`iwf demo` after an ordinary installation, away from the checkout."""

import os
import re
import shutil
import sys
from configparser import ConfigParser

from tests.interop.processes import ProcessCase
from tests.support.shared import ROOT
from tests.support.speech import need_tool

DOWNLOADS = 600
TEST_TOOLS = ("hypothesis", "jsonschema", "standardwebhooks", "trustme")
SAMPLE = (
    "tests.admin.test_actions",
    "tests.admin.test_limits",
    "tests.cli.test_backup",
    "tests.cli.test_status",
    "tests.config.test_exports.WorkbookTests",
    "tests.emergency.test_origination",
    "tests.mcx.test_info",
    "tests.media.test_wav",
    "tests.monitor.test_metrics",
    "tests.notify",
    "tests.peers.test_tls",
    "tests.security.test_srtp",
    "tests.interop.test_postgres_store.WritingTests",
)
"""Between them they use every dependency."""


def copy_sources(case, folder):
    """So that a build neither leaves nor finds anything in the checkout."""
    need_tool("git")
    listed = case.complete("git", "git", "-C", ROOT, "ls-files", "-z", "-co", "--exclude-standard").output
    for name in filter(lambda name: (ROOT / name).is_file(), listed.split("\0")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    return folder


def declared_minimums():
    """Of what the service needs, with PostgreSQL and pagers."""
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    extras = setup["options.extras_require"]
    lines = (setup["options"]["install_requires"] + extras["postgres"] + extras["notify"]).split()
    assert all(re.fullmatch(r"[][\w-]+>=[\d.]+", line) for line in lines), f"one has no minimum: {lines}"
    return [line.replace(">=", "==") for line in lines]


class Installation(ProcessCase):
    def setUp(self):
        super().setUp()
        self.source = copy_sources(self, self.folder / "source")

    def demo_runs_after_installing(self, *requirements):
        venv = self.folder / "venv"
        options = {"env": {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}}
        self.complete("venv", sys.executable, "-m", "venv", "--without-pip", venv)
        pip = [sys.executable, "-m", "pip", "--python", venv / "bin/python"]
        self.complete("pip", *pip, "install", "--no-compile", *requirements, patience=DOWNLOADS, **options)
        shutil.rmtree(self.source)
        demo = self.complete("demo", venv / "bin/iwf", "demo", patience=90, **options)
        self.assertIn("Every step happened.", demo.output)
        return venv

    def test_the_declared_minimum_versions(self):
        venv = self.demo_runs_after_installing(self.source, *declared_minimums(), *TEST_TOOLS)
        environment = {**os.environ, "PYTHONPATH": f"{ROOT}:{ROOT / 'plugins'}"}
        trial = [venv / "bin/python", "-m", "twisted.trial", *SAMPLE]
        self.assertIn("PASSED", self.complete("trial", *trial, patience=300, env=environment).output)

    def test_wheel(self):
        """Built by way of the source distribution, so that this too must be complete."""
        self.complete("build", sys.executable, "-m", "build", "-o", "dist", self.source, patience=DOWNLOADS)
        [wheel] = self.folder.glob("dist/*.whl")
        self.demo_runs_after_installing(wheel)

    def test_git_url(self):
        git = ["git", "-C", self.source, "-c", "user.name=Test", "-c", "user.email=test@example.org"]
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy the sources"]):
            self.complete("git", *git, *step)
        self.demo_runs_after_installing(f"git+{self.source.as_uri()}")
