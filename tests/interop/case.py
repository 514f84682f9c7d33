"""The real service with SIPp as its peer, by each route and transport."""

import os
import shutil
from pathlib import Path

from twisted.trial.unittest import SkipTest

from tests.interop.capture import Capture
from tests.interop.iwf_process import Iwf, configuration
from tests.interop.processes import LOOPBACK, ProcessCase, address
from tests.interop.sipp import Sipp, is_bound
from tests.support.speech import need_amr_wb, need_tool

KAMAILIO_EXAMPLE = Path(__file__).parents[2] / "config" / "kamailio.cfg"
WARDEN = "sip:warden@mcptt.example.org"
"""Has every right, and is not affiliated."""


class SippCase(ProcessCase):
    host = LOOPBACK
    transport = "udp"
    proxied = False

    def configure(self, config):
        """Leave it as it is."""

    def begin(self, *dialogs, text=None, **peer):
        """`dialogs` are all those that the IWF is to start. `peer` changes the peer's configuration."""
        need_tool("sipp")
        need_amr_wb()
        config = configuration(self.ports, self.host, self.transport)
        config["peers"]["county"].update(peer)
        config["users"].append({"id": WARDEN, "profile": "control"})
        # Loopback loses nothing, and SIPp takes a late repeat on a busy machine for a fault.
        config["timers"] = {"t1": 8, "t2": 8, "failover": 30, "receipt": 30}
        config["floor"] = {"t7": 30}
        self.configure(config)
        self.iwf = Iwf(self, text or config).launch()
        self.capture = Capture(self, [self.iwf])
        self.sipps = []
        self._neighbour = self.iwf.next_hop_port if self.proxied else self.iwf.sip_port
        port = self.ports.take() if self.proxied else self.iwf.next_hop_port
        if self.proxied:
            self._start_kamailio(port)
        self.server = Sipp(self, dialogs, port, self._neighbour)
        self.sipps.append(self.server)
        self.connect()
        self.capture.started()

    def connect(self):
        self.radio = self.iwf.connect()
        self.radio.watch = self.watch

    def start(self, dialog):
        """SIPp starts a dialog."""
        self.sipps.append(Sipp(self, [dialog], self.ports.take(), self._neighbour, self._neighbour))
        return dialog

    def play(self, dialog):
        return self.played(self.start(dialog))

    def played(self, *dialogs):
        return "".join(sipp.played(each) for each in dialogs for sipp in self.sipps if each in sipp.dialogs)

    def reached(self, dialog, method):
        """Wait until the dialog has had this request, or the answer to it."""
        [sipp] = [each for each in self.sipps if dialog in each.dialogs]
        self.until(f"SIPp gets {method}", lambda: self.watch() or sipp.has_checked(dialog, method))

    def watch(self):
        for sipp in self.sipps:
            sipp.watch()

    def eventually(self, value, expected):
        self.until(f"{value.__name__} gives {expected}", lambda: self.watch() or value() == expected)

    def end(self, by_stopping=()):
        """Every dialog was played, no other was started, and all the traffic was well formed.

        The dialogs in `by_stopping` are those that the IWF must end when it is told to stop.
        """
        self.played(*(each for sipp in self.sipps for each in sipp.dialogs if each not in by_stopping))
        self.iwf.stop()
        self.played(*by_stopping)
        for sipp in self.sipps:
            sipp.stop()
        seen = self.capture.judge([sipp.port for sipp in self.sipps])
        self.assertTrue(seen["sip"] and seen["xml"], seen)
        return seen

    def _start_kamailio(self, sipp_port):
        uris = {
            name: f'"sip:{address(self.host, port)};transport={self.transport}"'
            for name, port in {"IWF": self.iwf.sip_port, "MCPTT": sipp_port}.items()
        }
        start_kamailio(self, self.host, self.transport, self._neighbour, **uris)


def start_kamailio(case, host, transport, port, **defines):
    """With the example that operators get."""
    program = shutil.which("kamailio", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        raise SkipTest("kamailio is not installed")
    defines |= {"LISTEN": f"{transport}:{address(host, port)}"}
    defines |= {"IWF_NETWORK": f'"{host}/{128 if ":" in host else 32}"'}
    # Loopback loses nothing, so a repeat could only come from a busy machine.
    defines |= {"T1": 8000, "T2": 8000}
    command = [program, "-f", KAMAILIO_EXAMPLE, "-DD", "-m", 32, "-Y", case.folder]
    command += [f"-A{name}={value}" for name, value in defines.items()]
    command += ["-T"] * (transport == "udp" and "TLS_LISTEN" not in defines)
    process = case.spawn("kamailio", *command)
    case.until("Kamailio listens", lambda: is_bound(host, port, transport))
    return process


def ways(tests, proxied=(False, True)):
    """Test cases by name: `tests` over each transport, direct and through Kamailio."""
    cases = {}
    for through in proxied:
        for transport in ("udp", "tcp"):
            name = f"{tests.__name__}{'Kamailio' if through else 'Direct'}{transport.title()}"
            values = {"proxied": through, "transport": transport, "__module__": tests.__module__}
            cases[name] = type(name, (tests, SippCase), values)
    return cases
