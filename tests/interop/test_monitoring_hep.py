"""Other programs read the real service's HEP."""

import os
import shutil
import socket
import struct
import time
from pathlib import Path

from twisted.trial.unittest import SkipTest

from tests.interop.iwf_process import Iwf, configuration
from tests.interop.processes import LOOPBACK, PATIENCE, ProcessCase, address
from tests.interop.sipp import is_bound
from tests.support import wire
from tests.support.ipv6 import lack_of_ipv6
from tests.support.speech import need_tool
from tests.support.world import ENGINE

PASSWORD = "open-sesame"
HERE = Path(__file__).parent


def bound(case, host, port):
    udp = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    case.addCleanup(udp.close)
    udp.settimeout(PATIENCE)
    udp.bind((host, port))
    return udp


def raise_alert(case, iwf, host=LOOPBACK):
    """A radio's alert, which the peer accepts. Returns the MESSAGE."""
    peer = bound(case, host, iwf.next_hop_port)
    radio = iwf.launch().connect()
    radio.send("alert", 4, talkgroup=202)
    while True:
        data, source = peer.recvfrom(65535)
        request = wire.Message(data)
        copied = [(name, request[name]) for name in ("Via", "From", "To", "Call-ID", "CSeq")]
        peer.sendto(wire.compose("SIP/2.0 200 OK", copied), source)
        if request.method == "MESSAGE":
            case.assertTrue(radio.result("alert")["ok"])
            return request


def pcap(datagrams, port):
    """As if captured on their way to that port."""
    records = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)]
    for data in datagrams:
        ends = socket.inet_aton(LOOPBACK) * 2
        headers = struct.pack(
            "!BBHIBBH8s4H", 0x45, 0, 28 + len(data), 0, 64, 17, 0, ends, port, port, 8 + len(data), 0
        )
        records.append(struct.pack("<4I", 0, 0, 28 + len(data), 28 + len(data)) + headers + data)
    return b"".join(records)


class HepTests(ProcessCase):
    host = LOOPBACK

    def setUp(self):
        super().setUp()
        self.port = self.ports.take()
        config = configuration(self.ports, self.host)
        config["timers"] = {"t1": 8, "t2": 8, "failover": 30}
        collector = f"udp://{address(self.host, self.port)}"
        config["trace"] = {"hep": collector, "hep_id": 4711, "hep_password": PASSWORD}
        self.iwf = Iwf(self, config)

    def play(self):
        request = raise_alert(self, self.iwf, self.host)
        self.iwf.stop()
        self.assertNotIn(PASSWORD, self.iwf.process.errors + self.iwf.process.output)
        return request

    def test_tshark_decodes_it(self):
        need_tool("tshark")
        collector, start = bound(self, self.host, self.port), time.time()
        request = self.play()
        # The service has gone, so this comes last.
        collector.sendto(b"end", collector.getsockname())
        (self.folder / "hep.pcap").write_bytes(pcap(iter(lambda: collector.recv(65535), b"end"), self.port))

        version = 6 if ":" in self.host else 4
        ends = [
            f"hep.source{version}",
            "hep.source_port",
            f"hep.destination{version}",
            "hep.destination_port",
        ]
        common = [
            "_ws.expert",
            "_ws.malformed",
            "hep.family",
            "hep.protocol",
            "hep.capture_id",
            "hep.password",
        ]
        fields = [*ends, *common, "hep.seconds", "hep.type", "hep.correlation_id", "frame.protocols"]
        fields += ["sip.Call-ID", "sip.Method", "sip.Status-Code", "json.value.string"]
        command = ["tshark", "-n", "-r", "hep.pcap", "-X", f"lua_script:{HERE / 'hep.lua'}", "-T", "fields"]
        command += ["-d", f"udp.port=={self.port},hep", *(f"-e{field}" for field in fields)]
        lines = self.complete("tshark", *command).output.splitlines()
        rows = [dict(zip(fields, line.split("\t"), strict=True)) for line in lines]

        message, answer = [row for row in rows if row["sip.Call-ID"] == request.call_id]
        ours, theirs = [self.host, str(self.iwf.sip_port)], [self.host, str(self.iwf.next_hop_port)]
        self.assertEqual([message[key] for key in (*ends, "sip.Method")], [*ours, *theirs, "MESSAGE"])
        self.assertEqual([answer[key] for key in (*ends, "sip.Status-Code")], [*theirs, *ours, "200"])
        self.assertIn("xml", message["frame.protocols"])
        for row in (message, answer):
            family = "10" if version == 6 else "2"
            self.assertEqual([row[key] for key in common], ["", "", family, "17", "4711", PASSWORD])
            self.assertEqual(row["hep.correlation_id"], request.call_id)
            self.assertTrue(int(start) <= int(row["hep.seconds"]) <= time.time())
        logs = [row for row in rows if row["hep.type"] == "100" and row["hep.correlation_id"] == ENGINE]
        self.assertIn("MEA 3: emergency-alert-initiated", " ".join(row["json.value.string"] for row in logs))
        self.assertEqual([row for row in rows if row["_ws.expert"] or row["_ws.malformed"]], [])

    def test_kamailio_captures_it(self):
        if not (program := shutil.which("kamailio", path=f"{os.environ['PATH']}:/usr/sbin")):
            raise SkipTest("kamailio is not installed")
        command = [program, "-f", HERE / "kamailio-hep.cfg", "-DD", "-m", 16, "-Y", self.folder]
        command += ["-l", f"udp:{address(self.host, self.port)}", "-A", f'FOLDER="text://{self.folder}"']
        command += ["-A", f"IWF={self.iwf.sip_port}", "-A", f"PEER={self.iwf.next_hop_port}"]
        kamailio = self.spawn("kamailio", *command)
        self.until("Kamailio listens", lambda: is_bound(self.host, self.port, "udp"))
        request = self.play()
        for what, port in (("MESSAGE", self.iwf.sip_port), (200, self.iwf.next_hop_port)):
            self.until_written(kamailio, f"captured {what} {request.call_id} udp {self.host} {port}\n")


class HepIpv6Tests(HepTests):
    skip = lack_of_ipv6()
    host = "::1"
