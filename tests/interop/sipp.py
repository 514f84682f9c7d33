"""One SIPp process, and how far it has come."""

import re
import signal
import socket
from collections import defaultdict
from pathlib import Path

from tests.interop.processes import LOOPBACK, address, read
from tests.interop.scenario import client_scenario, literal, server_scenario

LIFETIME = "120s"


class Sipp:
    """With a `target` it starts its one dialog. Without, it waits for the IWF to start them."""

    def __init__(self, case, dialogs, port, previous_hop, target=None):
        self.dialogs, self.port = dialogs, port
        self._case, self._serves = case, target is None
        stem = case.folder / f"sipp-{port}"
        scenario, self._log, self._faults = (stem.with_suffix(each) for each in (".xml", ".log", ".faults"))
        text = server_scenario(dialogs) if self._serves else client_scenario(*dialogs)
        via = f"SIP/2.0/{case.transport.upper()} {address(case.host, previous_hop)}"
        scenario.write_text(text.replace("PREVIOUS_HOP", literal(via)))
        command = ["sipp", "-sf", scenario, "-t", f"{case.transport[0]}1", "-nostdin", "-timeout", LIFETIME]
        command += ["-i", case.host, "-p", port, "-bind_local", "-ci", LOOPBACK, "-cp", case.ports.take()]
        # SIPp also binds the second port after its media port, for video, and that serves for the floor.
        media = case.ports.take(4)
        command += ["-mi", case.host, "-mp", media, "-key", "floor_port", media + 2]
        command += ["-default_behaviors", "abortunexp"]
        command += ["-trace_logs", "-log_file", self._log, "-trace_err", "-error_file", self._faults]
        command += [] if self._serves else ["-m", 1, "-r", 1000, address(case.host, target)]
        self._process = case.spawn("sipp", *command)
        if self._serves:
            case.until("SIPp listens", lambda: self.watch() or is_bound(case.host, port, case.transport))

    def watch(self):
        """Fail if a check has, or if the IWF has sent something that no dialog expects."""
        faults = read(self._faults)
        if re.search("regexp match|should not|Aborting call", faults, re.I) or self._process.status:
            self._case.fail_with_logs(f"SIPp objects: {faults}")
        before, unexpected, _ = read(self._log).partition("unexpected\n")
        if unexpected:
            self._case.fail_with_logs(f"SIPp did not expect the last of these: {before[-2500:]}")

    def played(self, dialog):
        """Wait for the dialog's end. Returns the messages that it checked."""
        number = self.dialogs.index(dialog)
        self._case.until(
            f"SIPp has played dialog {number}, which starts with {dialog.method}",
            lambda: self._case.watch() or f"done {number}\n" in read(self._log),
        )
        passed = self._passed()
        if missing := set(dialog.marks(number)) - set(passed):
            self._case.fail(f"SIPp objects to steps {missing}: {read(self._faults)}")
        return "".join(passed[mark] for mark in dialog.marks(number))

    def checked(self, dialog):
        """The messages that it has checked so far."""
        passed = self._passed()
        return "".join(passed[mark] for mark in dialog.marks(self.dialogs.index(dialog)))

    def has_checked(self, dialog, method):
        passed = self._passed()
        marks = dialog.marks(self.dialogs.index(dialog))
        return any(re.search(rf"CSeq: \d+ {method}", passed[mark]) for mark in marks)

    def stop(self):
        status = self._process.stop(signal.SIGUSR1) if self._serves else self._process.wait()
        self.watch()
        self._case.assertEqual(status, 0)

    def _passed(self):
        log = re.sub(r"(?m)^done \d+\n", "", read(self._log))
        passed = defaultdict(str)
        for text, mark in re.findall(r"(?s)(.*?)\spassed (\S+);\n", log):
            passed[mark] += text
        return passed


def is_bound(host, port, transport):
    """From the kernel's tables, because a probe could itself take the port or upset its owner."""
    packed = socket.inet_pton(socket.AF_INET6 if ":" in host else socket.AF_INET, host)
    words = "".join(f"{word:08X}" for word in memoryview(packed).cast("I"))
    state = "0A" if transport == "tcp" else "07"
    table = read(Path(f"/proc/net/{transport}{'6' * (':' in host)}"))
    return any(row.split()[1:4:2] == [f"{words}:{port:04X}", state] for row in table.splitlines())
