"""The docs' commands, run as written on a machine whose /etc, /opt and /var are in a scratch folder.

`systemctl` is played by the test, from the unit file.
"""

import itertools
import json
import os
import re
import shlex
import site
import socket
import sys
from contextlib import closing

import yaml

from iwf.store import Batch, InlineWorker, Row, SqliteEngine
from tests.interop.iwf_process import Radio
from tests.interop.postgres import PASSWORD, Postgres
from tests.interop.processes import LOOPBACK, PATIENCE, ProcessCase
from tests.interop.test_install import DOWNLOADS, copy_sources
from tests.support.shared import ROOT

UNIT = (ROOT / "config/iwf.service").read_text()
FOLDERS = ("/etc/iwf", "/var/lib/iwf", "/var/backups", "/opt/iwf", "/usr/src/iwf")


def blocks(page, heading=None):
    """(language, text) for each listing of the page, or of one section."""
    text = (ROOT / "docs" / page).read_text()
    if heading:
        text = re.split(r"\n##+ ", text.split(f"## {heading}\n")[1])[0]
    return re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)


def of_unit(key):
    return re.findall(rf"^{key}=(.*)", UNIT, re.MULTILINE)


class MachineCase(ProcessCase):
    def setUp(self):
        """The installed version is a virtual environment that borrows the packages of this one."""
        super().setUp()
        self.etc, self.opt = self.folder / "etc/iwf", self.folder / "opt/iwf"
        for folder in FOLDERS:
            (self.folder / folder[1:]).mkdir(parents=True)
        self.complete("venv", sys.executable, "-m", "venv", "--without-pip", self.opt)
        [packages] = self.opt.glob("lib/*/site-packages")
        (packages / "borrowed.pth").write_text(
            f"import site; site.addsitedir({site.getsitepackages()[0]!r})\n"
        )
        (self.opt / "bin/iwf").write_text(f'#!/bin/sh\nexec {self.opt}/bin/python -m iwf "$@"\n')
        (self.opt / "bin/iwf").chmod(0o755)
        self.environment = {**os.environ, "PATH": f"{self.opt}/bin:{os.environ['PATH']}", "IWF_TOKEN": ""}
        self.shell("iwf init iwf.yaml")
        self.file, self.radio_port = self.etc / "iwf.yaml", self.ports.take()
        text, media = self.file.read_text(), self.ports.take(40)
        self.token = yaml.safe_load(text)["admin"]["tokens"]["operator"]["token"]
        (self.etc / "secrets.env").write_text(f"OPERATOR_TOKEN={self.token}\n")
        for old, new in {
            self.token: "${OPERATOR_TOKEN}",
            "state: iwf.db": f"state: {self.folder}/var/lib/iwf/iwf.db",
            "42000-42399": f"{media}-{media + 39}",
            ":7000": f":{self.radio_port}",
            **{f":{port}": f":{self.ports.take()}" for port in (5060, 5070, 8080)},
        }.items():
            self.assertIn(old, text)
            text = text.replace(old, new)
        self.file.write_text(text)

    def moved(self, text):
        return re.sub("|".join(FOLDERS), lambda found: f"{self.folder}{found[0]}", text)

    def shell(self, *commands):
        script = self.moved("\n".join(["set -eo pipefail", "cd /etc/iwf", *commands]))
        return self.complete("bash", "bash", "-c", script, env=self.environment, patience=DOWNLOADS).output

    def follow(self, listing):
        """Returns what the commands have printed."""
        language, text = listing
        self.assertEqual(language, "console")
        commands, output = re.findall(r"^[#$] (.*)", text, re.MULTILINE), ""
        for is_systemctl, these in itertools.groupby(commands, lambda each: each.startswith("systemctl ")):
            if is_systemctl:
                for command in these:
                    self.systemctl(*command.split()[1:])
            else:
                output += self.shell(*these)
        return output

    def systemctl(self, action, unit="iwf"):
        self.assertIn((action, unit), itertools.product(("start", "stop", "restart"), ["iwf"]))
        if action != "start":
            self.assertEqual(self.service.stop(), 0, self.service.errors)
        if action != "stop":
            variables = dict(self.moved(each).split("=") for each in of_unit("Environment"))
            [command] = map(shlex.split, map(self.moved, of_unit("ExecStart")))
            self.service = self.spawn("iwf", *command, env=self.environment | variables)
            self.until_written(self.service, "Serving SIP")
            self.radio = Radio(self, self.radio_port)

    def state(self, name):
        return json.loads(self.shell("iwf status iwf.yaml --json --env-file secrets.env"))[name]


class RecipeTests(MachineCase):
    def test_every_recipe(self):
        copy_sources(self, self.folder / "usr/src/iwf")
        block, unblock, group, reload, patch, unpatch, secret, upgrade, roll_back = blocks("recipes.md")
        self.systemctl("start")

        self.assertIn("Done: block", self.follow(block))
        self.assertEqual(self.radio.ask("talk", 104, talkgroup=16)["reason"], "the radio is blocked")
        self.assertRegex(self.follow(unblock), "(?s)blocked-attempt.*request=talk.*Done: unblock")

        self.file.write_text(self.file.read_text() + group[1])
        self.assertRegex(self.follow(reload), r"(?s)on Pilots.*Told .*sip:watch@.*Changed: groups\.")

        self.follow(patch)
        self.radio.do("alert", 104, talkgroup=12)
        self.radio.hears("alert", unit=104, talkgroup=16)
        self.assertIn("Done: end the patch", self.follow(unpatch))

        self.assertIn("Changed: admin.tokens.", self.follow(secret))
        self.assertNotIn(self.token, (self.etc / "secrets.env").read_text())

        old = (self.opt / "bin/iwf").read_text()
        self.assertIn("Alerts: 1", self.follow(upgrade))
        self.assertNotEqual((self.opt / "bin/iwf").read_text(), old)
        self.radio.do("alert", 105, talkgroup=12)
        self.assertIn("Alerts: 1", self.follow(roll_back))
        self.assertEqual((self.opt / "bin/iwf").read_text(), old)

    def test_the_plugin_guides_package(self):
        *files, install, (_, adapter) = blocks("adapters.md", "A whole package")
        (self.etc / "iwf-button").mkdir()
        for _, text in files:
            (self.etc / "iwf-button" / text.split()[1]).write_text(text)
        self.follow(install)
        config, port = yaml.safe_load(self.file.read_text()), self.ports.take()
        config["adapters"] |= yaml.safe_load(adapter.replace(":7100", f":{port}"))
        config["groups"][0]["talkgroups"]["lobby"] = 1
        self.file.write_text(yaml.safe_dump(config))
        self.systemctl("start")
        button = self.enterContext(socket.socket(type=socket.SOCK_DGRAM))
        button.settimeout(PATIENCE)
        for datagram in (b"HELP me", b"HELP 104"):
            button.sendto(datagram, (LOOPBACK, port))
        self.assertEqual(button.recv(100), b"OK 104")
        self.assertEqual([(row["adapter"], row["unit"]) for row in self.state("alerts")], [("lobby", 104)])

    def test_moving_to_a_postgresql_that_was_installed_in_the_c_locale(self):
        server = self.enterContext(closing(Postgres("SQL_ASCII"))).start()
        for statement in ("DROP DATABASE iwf", "DROP ROLE iwf"):
            server.sql(statement, database="postgres")
        self.environment |= {"PGHOST": str(server.folder), "PGPORT": str(server.port)}
        # It becomes that user of the database alone, and types the password.
        typed = f"printf '%s\\n' {PASSWORD} {PASSWORD}"
        (self.opt / "bin/sudo").write_text(f'#!/bin/sh\nexport PGUSER=$2\nshift 2\n{typed} | "$@"\n')
        (self.opt / "bin/sudo").chmod(0o755)
        self.follow(*blocks("redundancy.md", "1. PostgreSQL"))

        engine = SqliteEngine(self.folder / "var/lib/iwf/iwf.db", InlineWorker())
        engine.open()
        self.successResultOf(engine.write(Batch(written=(Row("item", "1", '"é"'),))))
        engine.close()
        url = server.url_of(password="${DB_PASSWORD}")
        self.file.write_text(re.sub("(?m)^state: .*", f"state: {url}", self.file.read_text()))
        self.shell(f"echo DB_PASSWORD={PASSWORD} >> secrets.env")
        self.assertIn(
            "verified 1 records", self.follow(*blocks("redundancy.md", "3. Copy the existing state"))
        )
