"""The real process, as an operator runs it."""

import base64
import resource
import shutil
import signal
import subprocess

import yaml

from tests.group.case import words
from tests.interop.iwf_process import Iwf, Radio, configuration, port_of
from tests.interop.processes import IWF, LOOPBACK, ProcessCase
from tests.support.shared import ROOT


class ReloadTests(ProcessCase):
    def test_a_call_that_needs_more_files_than_there_are_shuts_nobody_out(self):
        config, first = configuration(self.ports), self.ports.take(72)
        config["media"]["ports"] = f"{first}-{first + 71}"
        config["groups"][0]["affiliated"] = [f"sip:m{number}@mcptt.example.org" for number in range(18)]
        iwf = Iwf(self, config)
        iwf.process = self.spawn("iwf", "prlimit", "--nofile=56:112", IWF, "run", iwf.file)
        iwf.connect().do("talk", 4, talkgroup=101)
        self.assertEqual(resource.prlimit(iwf.process.pid, resource.RLIMIT_NOFILE), (112, 112))
        self.until_written(iwf.process, "112 open files leaves room for 16 call legs")
        [shortage] = [row for row in iwf.get("undelivered") if row["kind"] == "shortage"]
        self.assertEqual(shortage["count"], 2)
        Radio(self, port_of(config["adapters"]["radio"]["listen"])).send("emergency", 1, talkgroup=202)
        self.until("the emergency has a leg", lambda: iwf.get("history?event=call-displaced"))
        iwf.stop()

    def test_a_reload_during_a_talk_burst_loses_no_frame(self):
        config = configuration(self.ports)
        config["adapters"]["second"] = {"type": "jsonl", "listen": f"tcp://{LOOPBACK}:{self.ports.take()}"}
        config["groups"][0].update(talkgroups={"radio": 101, "second": 1}, affiliated=[])
        # Only a busy test machine would let the burst fall silent.
        config["floor"] = {"t1": 6}
        iwf = Iwf(self, config).launch()
        talker = iwf.connect()
        listener = Radio(self, port_of(config["adapters"]["second"]["listen"]))
        self.until("both adapters are up", lambda: all(row["up"] for row in iwf.get("adapters")))
        config["users"] += [
            {"id": f"sip:r{unit}@lmr.example.org", "adapter": "radio", "unit": unit, "profile": "crew"}
            for unit in range(10_000, 12_000)
        ]
        iwf.file.write_text(yaml.safe_dump(config))

        said, heard = [], []

        def speak():
            for frame in words(5, len(said)):
                said.append(base64.b64encode(frame).decode())
                talker.send("audio", 4, pcm=said[-1])
            heard.extend(listener.hears("audio")["pcm"] for _ in range(5))

        talker.do("talk", 4, talkgroup=101)
        speak()
        iwf.process.send(signal.SIGHUP)
        self.until("it has reloaded", lambda: speak() or "reloaded" in iwf.process.errors)
        speak()
        talker.do("release", 4)
        listener.hears("release")
        self.assertEqual(heard, said)
        talker.do("alert", 11_999, talkgroup=101)
        self.assertEqual(iwf.alerts()[0][0], "sip:r11999@lmr.example.org")
        iwf.stop()


class UnitFileTests(ProcessCase):
    skip = None if shutil.which("systemd-analyze") else "systemd-analyze is not installed"

    def analyse(self, *arguments):
        unit = self.folder / "iwf.service"
        unit.write_text((ROOT / "config/iwf.service").read_text().replace("/opt/iwf/bin/iwf", str(IWF)))
        done = subprocess.run(["systemd-analyze", *arguments, unit], capture_output=True, text=True)
        return done.returncode, done.stderr

    def test_systemd_reads_it_without_complaint(self):
        self.assertEqual(self.analyse("verify"), (0, ""))

    def test_its_exposure_is_below_2_of_10(self):
        self.assertEqual(self.analyse("security", "--offline=true", "--threshold=20"), (0, ""))
