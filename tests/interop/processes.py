"""Real processes on loopback ports of their own, all gone when the test ends."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

PATIENCE = 30
LOOPBACK = "127.0.0.1"
IWF = Path(sys.executable).with_name("iwf")

# Below the ports that the kernel hands out, and those of the demo.
_PORTS = range(20000, 30000)
_BLOCK = 100


def is_free(port):
    try:
        for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
            with socket.socket(socket.AF_INET, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
                probe.bind((LOOPBACK, port))
    except OSError:
        return False
    return True


def address(host, port):
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Ports:
    """A block of free ports. Holding its first one keeps tests that run in parallel out of it."""

    def __init__(self):
        starts = list(_PORTS[::_BLOCK])
        offset = os.getpid() % len(starts)
        for start in starts[offset:] + starts[:offset]:
            self.block = range(start, start + _BLOCK)
            self._claim = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            with suppress(OSError):
                self._claim.bind((LOOPBACK, start))
                if all(map(is_free, self.block[1:])):
                    self._next = start + 4
                    return
            self._claim.close()
        raise AssertionError(f"no {_BLOCK} ports in a row are free in {_PORTS}")

    def take(self, count=1):
        """The first of so many. Four or more start at a multiple of four, as media ports do."""
        first = self._next + (-self._next % 4 if count >= 4 else 0)
        self._next = first + count
        assert self._next <= self.block.stop, "the test has used up its ports"
        return first

    def close(self):
        self._claim.close()


class Process:
    """Its output goes to files, so that it never blocks."""

    def __init__(self, stem, command, **options):
        self.name = stem.name
        self.output_file, self._error_file = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self.output_file.open("wb") as output, self._error_file.open("wb") as errors:
            self._child = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                start_new_session=True,
                **options,
            )

    @property
    def pid(self):
        return self._child.pid

    @property
    def output(self):
        return read(self.output_file)

    @property
    def errors(self):
        return read(self._error_file)

    @property
    def status(self):
        """None while it runs."""
        return self._child.poll()

    def send(self, number):
        self._child.send_signal(number)

    def wait(self, patience=PATIENCE):
        return self._child.wait(patience)

    def stop(self, number=signal.SIGTERM):
        self.send(number)
        return self.wait()

    def kill(self):
        """With its children, which share its process group."""
        if self.status is None:
            os.killpg(self._child.pid, signal.SIGKILL)
            self.wait()


class ProcessCase(SynchronousTestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory(prefix="iwf-test-")
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)
        self.ports = Ports()
        self.addCleanup(self.ports.close)
        self.processes = []

    def spawn(self, name, *command, **options):
        stem = self.folder / f"{len(self.processes)}-{name}"
        process = Process(stem, command, cwd=self.folder, **options)
        self.addCleanup(process.kill)
        self.processes.append(process)
        return process

    def complete(self, name, *command, patience=PATIENCE, **options):
        """Run a command that must succeed."""
        process = self.spawn(name, *command, **options)
        self.assertEqual(process.wait(patience), 0, process.output[-3000:] + process.errors[-3000:])
        return process

    def until(self, what, happened):
        """The first true value of `happened`."""
        deadline = time.monotonic() + PATIENCE
        while not (value := happened()):
            if time.monotonic() > deadline:
                self.fail_with_logs(f"timed out waiting until {what}")
            time.sleep(0.01)
        return value

    def until_written(self, process, text):
        self.until(f"{text!r} is written", lambda: process.status is not None or _wrote(process, text))
        if not _wrote(process, text):
            self.fail_with_logs(f"{process.name} ended without writing {text!r}")

    def fail_with_logs(self, reason):
        logs = [f"--- {each.name}\n{each.errors[-4000:]}" for each in self.processes if each.errors]
        self.fail("\n".join([reason, *logs]))


def read(path):
    return path.read_text(errors="replace") if path.exists() else ""


def _wrote(process, text):
    return text in process.output or text in process.errors
