"""Records a test's loopback traffic, and has tshark and the schemas judge it."""

import re
import socket
from collections import Counter, defaultdict

from twisted.trial.unittest import SkipTest

from tests.interop.processes import LOOPBACK
from tests.support.schemas import validate
from tests.support.speech import need_tool

_FIELDS = ("frame.protocols", "_ws.malformed", "_ws.expert.severity", "_ws.expert.message", "rtcp.app.name")
_FIELDS += ("udp.srcport", "tcp.srcport", "tcp.stream", "udp.payload", "tcp.payload", "amr.wb.toc.ft")
_WARNING = 0x600000
_DOCUMENTS = {
    "mcpttinfo": "application/vnd.3gpp.mcptt-info+xml",
    "mcdatainfo": "application/vnd.3gpp.mcdata-info+xml",
    "mcvideoinfo": "application/vnd.3gpp.mcvideo-info+xml",
    'location-info(?=[^>]*"urn:3gpp:ns:mcpttL)': "application/vnd.3gpp.mcptt-location-info+xml",
    'location-info(?=[^>]*"urn:3gpp:ns:mcvideoL)': "application/vnd.3gpp.mcvideo-location-info+xml",
    "presence": "application/pidf+xml",
    "resource-lists": "application/resource-lists+xml",
    "filter-set": "application/simple-filter+xml",
}


class Capture:
    def __init__(self, case, iwfs):
        need_tool("tshark")
        self._case = case
        self._has_ended = False
        self._marker_port = case.ports.take()
        self._sip = [port for iwf in iwfs for port in (iwf.sip_port, iwf.next_hop_port)]
        # All media has at least one end in the test's block.
        block = case.ports.block
        wanted = " or ".join([f"portrange {block[0]}-{block[-1]}", *(f"port {port}" for port in self._sip)])
        self._process = case.spawn(
            "dumpcap", "dumpcap", "-q", "-i", "lo", "-f", wanted, "-a", "duration:300", "-w", "-"
        )

    def started(self):
        self._mark(b"the capture starts")

    def payloads_from(self, ports):
        """Each datagram from these ports, with its port."""
        self._end()
        rows = [row for row in self._dissect(self._sip) if int(row["udp.srcport"] or 0) in ports]
        return [(int(row["udp.srcport"]), bytes.fromhex(row["udp.payload"])) for row in rows]

    def fields_of(self, wanted, *fields):
        """Of each SIP datagram that this display filter takes, without repeats."""
        self._end()
        command = ["tshark", "-n", "-r", self._process.output_file, "-Y", wanted, "-T", "fields"]
        command += [f"-dudp.port=={port},sip" for port in self._sip]
        output = self._case.complete("tshark", *command, *(f"-e{field}" for field in fields)).output
        return [line.split("\t") for line in dict.fromkeys(output.split("\n")) if line]

    def judge(self, more_sip_ports=()):
        """Counts the packets of each protocol, and the valid XML documents."""
        self._end()
        seen, streams = Counter(), defaultdict(bytes)
        for row in self._dissect([*self._sip, *more_sip_ports]):
            layers = row["frame.protocols"].split(":")
            severities = [int(each) for each in row["_ws.expert.severity"].split(",") if each]
            if "media" in layers and set(row["_ws.expert.message"].split(",")) == {
                "Trailing stray characters"
            }:
                # It takes a whole SIP message for a string, which a zero byte in a binary part would end.
                severities = []
            if row["_ws.malformed"] or max(severities, default=0) >= _WARNING:
                self._case.fail(f"tshark objects: {row}")
            kinds = ["floor"] if "MCPT" in row["rtcp.app.name"] else {"sip", "rtp", "rtcp"} & set(layers)
            self._case.assertTrue(kinds or "tcp" in layers, f"tshark cannot read {row}")
            seen.update([*kinds, *["amr_wb"] * bool(row["amr.wb.toc.ft"])])
            if "sip" in layers or "tcp" in layers:
                source = row["tcp.stream"], row["tcp.srcport"], row["udp.srcport"]
                streams[source] += bytes.fromhex(row["udp.payload"] or row["tcp.payload"])
        for root, content_type in _DOCUMENTS.items():
            for document in re.finditer(
                rf"(?s)<({root}) (?:[^>]*/>|.*?</\1>)".encode(), b"".join(streams.values())
            ):
                seen["xml"] += validate(content_type, document[0])
        return seen

    def _end(self):
        if self._has_ended:
            return
        self._mark(b"the capture ends")
        if self._process.status is not None:
            raise SkipTest(f"the traffic could not be captured: {self._process.errors.strip()}")
        self._process.stop()
        self._has_ended = True

    def _dissect(self, sip_ports):
        command = ["tshark", "-n", "-r", self._process.output_file, "-T", "fields"]
        # TCP's own affairs, such as delayed acknowledgements on a busy machine, are the kernel's.
        command += ["-o", "tcp.analyze_sequence_numbers:FALSE"]
        # It takes the payload format from these settings, and not from the SDP.
        command += ["-o", "amr.encoding.version:RFC 3267 BW-efficient", "-o", "amr.mode:Wideband AMR"]
        media = sorted(set(self._case.ports.block) - set(sip_ports))
        command += [f"-dudp.port=={port},{'rtcp' if port % 4 else 'rtp'}" for port in media]
        command += [f"-d{kind}.port=={port},sip" for port in sip_ports for kind in ("udp", "tcp")]
        sip = ",".join(map(str, sip_ports))
        command += [
            "-Y",
            f"(udp && udp.port != {self._marker_port}) || (tcp.len > 0 && tcp.port in {{{sip}}})",
        ]
        output = self._case.complete("tshark", *command, *(f"-e{field}" for field in _FIELDS)).output
        return [dict(zip(_FIELDS, line.split("\t"), strict=True)) for line in output.splitlines()]

    def _mark(self, text):
        """Once this datagram is in the file, so is all that came before it."""

        def recorded():
            sender.sendto(text, sender.getsockname())
            return self._process.status is not None or text in self._process.output_file.read_bytes()

        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.bind((LOOPBACK, self._marker_port))
            self._case.until(text.decode(), recorded)
