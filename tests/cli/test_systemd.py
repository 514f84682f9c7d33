import os
import re
import signal
import socket
import tempfile
from pathlib import Path
from unittest import mock

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from iwf.cli.running import Supervisor
from tests.cli.support import CommandCase
from tests.interop.processes import PATIENCE
from tests.support.shared import ROOT


def notify_socket(case):
    path = Path(case.enterContext(tempfile.TemporaryDirectory())) / "notify"
    listener = case.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    listener.bind(str(path))
    listener.settimeout(PATIENCE)
    return listener, str(path)


class WatchdogTests(SynchronousTestCase):
    def supervisor(self, **environment):
        self.listener, path = notify_socket(self)
        self.clock = Clock()
        return Supervisor(self.clock, {"NOTIFY_SOCKET": path, "WATCHDOG_USEC": "8000000", **environment})

    def test_it_is_fed_until_the_service_stops(self):
        supervisor = self.supervisor(WATCHDOG_PID=str(os.getpid()))
        supervisor.ready()
        self.clock.pump([2, 2])
        supervisor.stopping()
        said = [self.listener.recv(100) for _ in range(5)]
        self.assertEqual(said, [b"READY=1", *[b"WATCHDOG=1"] * 3, b"STOPPING=1"])
        self.assertEqual(self.clock.getDelayedCalls(), [])

    def test_one_for_another_process_is_not(self):
        self.supervisor(WATCHDOG_PID="1" + str(os.getpid())).ready()
        self.assertEqual(self.clock.getDelayedCalls(), [])


class UnitFileTests(SynchronousTestCase):
    def test_home_is_a_folder_that_the_service_can_see(self):
        """Under /home it cannot, and libpq then fails TLS, or falls back to clear text."""
        unit = (ROOT / "config/iwf.service").read_text()
        [folder] = re.findall(r"(?m)^StateDirectory=(.*)", unit)
        self.assertIn(f"\nEnvironment=HOME=/var/lib/{folder}\n", unit)
        self.assertIn(
            f"useradd --system --home-dir /var/lib/{folder} ", (ROOT / "docs/deployment.md").read_text()
        )


class ProcessTests(CommandCase):
    def test_ready_means_serving(self):
        listener, path = notify_socket(self)
        self.enterContext(mock.patch.dict(os.environ, NOTIFY_SOCKET=path))
        process = self.iwf.launch().process
        self.assertEqual((listener.recv(100), self.iwf.alerts()), (b"READY=1", []))
        process.send(signal.SIGHUP)
        self.assertRegex(listener.recv(100), rb"\ARELOADING=1\nMONOTONIC_USEC=\d+\Z")
        self.assertEqual(listener.recv(100), b"READY=1")
        self.assertEqual((process.stop(signal.SIGTERM), listener.recv(100)), (0, b"STOPPING=1"))
