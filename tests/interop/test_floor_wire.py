"""tshark reads the floor messages of a real exchange."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from attrs import evolve

from iwf.floor import RemoteFloor
from iwf.mcx import floor
from iwf.model.floor import FloorRelease, FloorRequest, FloorTaken
from iwf.model.signals import Position
from tests.floor.fakes import ANN, BOB, CAT, HELP
from tests.floor.wire import WireTestCase, talker_of
from tests.support.floor_codec import decode

TRACK = b"\x01\x05radio\0\0\0" + (42).to_bytes(4)
FIELDS = {
    "subtype": "rtcp.app.subtype",
    "user": "rtcp.app_data.mcptt.user_id",
    "party": "rtcp.mcptt.granted_partys_id",
    "ids": "rtcp.mcptt.fld_id",
    "lat": "rtcp.app_data.mcptt.lat",
    "lon": "rtcp.app_data.mcptt.long",
    "warning": "_ws.expert.message",
    "malformed": "_ws.malformed",
}


def dissect(datagrams):
    with tempfile.TemporaryDirectory() as folder:
        capture = str(Path(folder) / "floor.pcap")
        dump = "".join(f"0000 {datagram.hex(' ')}\n" for datagram in datagrams)
        options = {"text": True, "check": True, "capture_output": True, "timeout": 60}
        subprocess.run(["text2pcap", "-q", "-u", "5002,5002", "-", capture], input=dump, **options)
        command = ["tshark", "-n", "-r", capture, "-d", "udp.port==5002,rtcp", "-T", "fields"]
        lines = subprocess.run(command + [f"-e{field}" for field in FIELDS.values()], **options).stdout
    return [dict(zip(FIELDS, line.split("\t"), strict=True)) for line in lines.splitlines()]


class FloorWireTests(WireTestCase):
    if not (shutil.which("tshark") and shutil.which("text2pcap")):
        skip = "tshark is not installed"

    def exchange(self):
        self.call(queueing=True, priority=5)
        server, client = self.leg()
        self.controlled.connect(server, talker_of)
        other = self.make(RemoteFloor)
        other.attach(client)
        self.home.key(evolve(CAT, alias="sip:command@example.org"), 1, self.controlled)
        self.away.key(ANN, 1, self.remote)
        self.member(other).key(BOB, 1, other)
        self.advance(0.1)
        self.home.key(HELP, 2, self.controlled)
        self.advance(0.1)
        self.home.station.release(2)
        self.advance(0.1)
        self.away.speak(1, range(10))
        self.home.key(HELP, 2, self.controlled)
        self.advance(0.1)
        client.send_message(FloorRequest(track=TRACK))
        client.send_message(FloorRelease(wants_ack=True, track=TRACK))
        self.advance(5)
        return [packet.data for packet in self.network.sent if packet.destination[1] % 4 == 2]

    def test_the_talkers_position_is_read(self):
        """tshark takes both codes for two's complement, so only a northern latitude can be compared."""
        there = Position(38.8977, -77.0365)
        sent = [FloorRequest(location=there), FloorTaken(sequence=1, ssrc=1, location=there)]
        rows = dissect([floor.encode(each, 1) for each in sent])
        self.assertEqual(
            [(row["lat"], row["lon"], row["warning"]) for row in rows],
            [("3625528", str(13187054 - 2**24), "")] * 2,
        )

    def test_every_kind_that_we_send_is_read_without_a_warning(self):
        datagrams = self.exchange()
        rows = dissect(datagrams)
        self.assertEqual({int(row["subtype"]) & 0x0F for row in rows}, {0, 1, 2, 3, 4, 5, 6, 8, 9, 10})
        self.assertEqual([row for row in rows if row["warning"] or row["malformed"]], [])
        never = {"1": "6", "2": "6", "6": "13"}
        for datagram, row in zip(datagrams, rows, strict=True):
            [(_, message)] = decode(datagram)
            self.assertEqual(row["user"] or row["party"] or None, getattr(message, "user", None))
            self.assertFalse({never.get(row["subtype"]), "19"} & set(row["ids"].split(",")), row)
