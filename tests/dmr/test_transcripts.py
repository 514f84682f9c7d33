"""Recorded exchanges with HBlink3 and HBlink4. Lines from S are the real programs' output."""

import re

from iwf.adapter import Alert, Keying, Locate, Release, Talk
from iwf_dmr import bursts, control, embedded
from iwf_dmr.bursts import DataType
from iwf_dmr.control import Csbk
from iwf_dmr.homebrew import Command, DmrData, RepeaterDescription, digest, message, read_position, split
from iwf_dmr.transmission import DmrTransmission
from tests.dmr.case import AdapterCase
from tests.dmr.peers import SILENCE
from tests.support.shared import shared

NAMES = ("dmr-hblink3-repeat", "dmr-hblink3-bridge", "dmr-hblink4")
DATA_TYPES = {"voice header": 1, "terminator": 2, "CSBK": 3, "data header": 6, "rate 1/2 data": 7}
MEANING = re.compile(r"(.+) (group|private) src=(\d+) dst=(\d+)(?: info=(\w+))?")
STATION = RepeaterDescription(
    callsign="TESTA",
    receive_hertz=440_000_000,
    transmit_hertz=445_000_000,
    watts=1,
    location="lab",
    description="test",
    software="test",
)


def lines(*names):
    """(sender, datagram, meaning)"""
    for name in names or NAMES:
        path = shared(f"reference/transcripts/{name}.txt", "DMR against recordings of HBlink")
        for line in path.read_text().splitlines():
            if line and not line.startswith("#"):
                direction, payload, meaning = line.split(" ", 2)
                yield direction[0], bytes.fromhex(payload), meaning


class CodecTests(AdapterCase):
    def test_every_server_line_is_read(self):
        fragments, embedded_controls = [], []
        for datagram, meaning in [line[1:] for line in lines() if line[0] == "S"]:
            command, body = split(datagram)
            if command is not Command.TRAFFIC:
                self.assertEqual((command.decode(), len(body)), (meaning, 4))
                continue
            packet = DmrData.parse(datagram)
            kind, scope, source, destination, info = MEANING.fullmatch(meaning).groups()
            keying = control.addressed(int(source), int(destination), scope == "private")
            self.assertEqual(control.addressed(packet.source, packet.destination, packet.private), keying)
            if info:
                self.assertIsData(packet, DATA_TYPES[kind], bytes.fromhex(info))
                continue
            self.assertEqual((packet.is_data, "ABCDEF"[packet.kind]), (False, kind[-1]))
            self.assertEqual(bursts.frames_of(packet.burst), [SILENCE] * 3)
            fragments.append(bursts.fragment_of(packet.burst, packet.kind))
            if kind == "voice E":
                embedded_controls.append(embedded.decode(fragments[-4:]).hex())
        self.assertEqual(embedded_controls, [f"0000{options}0003e90007d1" for options in (80, 80, 20, 80)])

    def assertIsData(self, packet, data_type, payload):
        self.assertEqual((packet.is_data, packet.kind), (True, data_type))
        self.assertEqual(
            (bursts.data_type_of(packet.burst), bursts.payload_of(packet.burst)), (data_type, payload)
        )
        if data_type == DataType.CSBK:
            block = Csbk.parse(payload)
            self.assertEqual((block.source, block.destination), (packet.source, packet.destination))
        elif data_type < DataType.CSBK:
            self.assertEqual(control.recover(payload, data_type), payload[:9])

    def test_every_client_traffic_line_is_reproduced(self):
        streams = {}
        for sender, datagram, meaning in lines():
            if sender == "S" or not datagram.startswith(b"DMRD"):
                continue
            kind, scope, source, destination, info = MEANING.fullmatch(meaning).groups()
            is_group = scope == "group"
            keying = control.addressed(int(source), int(destination), not is_group, emergency=is_group)
            stream_id = int.from_bytes(datagram[16:20])
            stream = streams.setdefault(stream_id, DmrTransmission(keying, 1, stream_id, 1))
            packet = self.next_packet(stream, kind, info)
            self.assertEqual(packet.pack({"A": 310001, "B": 310002}[sender]).hex(), datagram.hex(), meaning)
        self.assertEqual(len(streams), 15)

    def next_packet(self, stream, kind, info):
        match kind:
            case "voice header":
                return stream.header()
            case "terminator":
                return stream.terminator()
            case "CSBK":
                block = (
                    Csbk.alarm(2001, 1001) if stream.keying.talkgroup else Csbk.acknowledgement(2001, 2002)
                )
                return stream.data(DataType.CSBK, bytes(block))
        return stream.data(DATA_TYPES[kind], bytes.fromhex(info)) if info else stream.voice([SILENCE] * 3)

    def test_every_other_client_line_is_reproduced(self):
        salt = None
        for sender, datagram, meaning in lines():
            command, body = split(datagram)
            if sender == "S":
                salt = body
            elif command is Command.POSITION:
                unit, position = read_position(body)
                self.assertEqual((unit, round(position.lat, 3), round(position.lon, 3)), (2001, 24.8, 12.8))
            elif command is not Command.TRAFFIC:
                rest = {Command.CONFIGURATION: bytes(STATION), Command.OPTIONS: b"TS1=1001,1002;TS2=1001"}
                if command is Command.KEY:
                    rest[command] = digest(salt, meaning.split('"')[1])
                self.assertEqual(command.decode(), meaning.partition(";")[0])
                self.assertEqual(
                    message(command, {"A": 310001, "B": 310002}[sender], rest.get(command, b"")), datagram
                )


class ReplayTests(AdapterCase):
    def replay(self, name, sender, peer):
        for line in lines(name):
            if line[0] == sender and line[1].startswith(b"DMR"):
                peer.write(line[1])
                self.advance(0.06)
        self.advance(2)

    def test_what_hblink3_relays(self):
        hub = self.hub()
        self.join()
        self.context.unreachable.add(2002)
        self.replay("dmr-hblink3-repeat", "S", hub)
        heading = {"unit": 2001, "talkgroup": 1001}
        expected = [Talk(**heading, emergency=True, alert=True), Alert(**heading), Release(**heading)]
        # The recorded data block holds the bytes 0 to 11, and so no CRC.
        discarded = [("bad-data", "a data packet of radio 2001 fails its CRC")]
        self.assertEqual((self.signals(), self.context.discarded), (expected, discarded))

    def test_what_a_repeater_sends_is_heard_and_relayed(self):
        self.may_lose.add("a header")
        self.serve()
        one, other = self.repeater(1), self.repeater(2)
        self.context.unreachable.add(2002)
        self.replay("dmr-hblink3-repeat", "A", one)
        self.assertEqual(self.kinds(), [Talk, Alert, Release, Locate])
        sent = [line[1] for line in lines("dmr-hblink3-repeat") if line[0] == "A" and line[1][:4] == b"DMRD"]
        *relayed, repeat = [each for each in other.datagrams if each[:4] == b"DMRD"]
        self.assertEqual((relayed, DmrData.parse(repeat).kind, other.alarms), (sent, 3, [(2001, 1001)] * 2))
        self.assertEqual(other.calls[1].keying, Keying(unit=2001, to=2002))
