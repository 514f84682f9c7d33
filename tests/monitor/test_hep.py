"""What a HEP collector gets. tests/interop has other programs read it."""

import json
import struct

import yaml

from iwf.config import ConfigError, loads
from iwf.monitor import hep
from iwf.sip import Hop
from tests.monitor.case import MonitorCase
from tests.support import wire
from tests.support.mcptt import CONTROLLING, Socket
from tests.support.world import FIRE, MEDIC

HOMER = "10.0.0.9"


def chunks(packet):
    assert struct.unpack_from("!4sH", packet) == (b"HEP3", len(packet))
    found, at = {}, 6
    while at < len(packet):
        vendor, kind, length = struct.unpack_from("!HHH", packet, at)
        assert vendor == 0
        found[kind] = packet[at + 6 : at + length]
        at += length
    assert at == len(packet)
    return found


class HepTests(MonitorCase):
    def configure(self, config):
        config["trace"] = {"hep": f"udp://{HOMER}:9060", "hep_id": 7, "hep_password": "hunter2"}
        self.homer = Socket(self.network.reactor(HOMER), HOMER, 9060)

    def captured(self, payload_type=hep.SIP):
        return [each for each in map(chunks, self.homer.datagrams) if each[11][0] == payload_type]

    def test_every_message_as_it_was_on_the_wire(self):
        self.advance(0.25)
        self.peer.accepts("MESSAGE")
        request = self.peer.asks(MEDIC, FIRE, alert=True)
        self.peer.request("OPTIONS", CONTROLLING)
        on_the_wire = [each.data for each in self.network.sent if each.destination[1] == 5060]
        self.assertCountEqual([each[15] for each in self.captured()], on_the_wire)
        self.assertIn(
            {
                1: b"\x02",
                2: b"\x11",
                3: bytes([10, 0, 0, 2]),
                4: bytes([10, 0, 0, 1]),
                7: (5060).to_bytes(2),
                8: (5060).to_bytes(2),
                9: (1_800_000_000).to_bytes(4),
                10: (250_000).to_bytes(4),
                11: b"\x01",
                12: (7).to_bytes(4),
                14: b"hunter2",
                17: request.headers["Call-ID"].encode(),
                15: request.data,
            },
            self.captured(),
        )
        self.assertEqual(self.metric("iwf_hep_packets_total", result="sent"), len(self.homer.datagrams))

    def test_state_changes_are_log_packets(self):
        self.peer.asks(MEDIC, FIRE, alert=True)
        packet = self.captured(hep.LOG)[-1]
        self.assertHas(json.loads(packet[15]), event="alert-raised", user=MEDIC, group=FIRE)
        self.assertEqual(packet[17].decode(), MEDIC)

    def test_credentials_are_masked_without_changing_the_length(self):
        request = self.peer.request("OPTIONS", CONTROLLING, headers=[("Authorization", "Bearer swordfish")])
        self.assertIn(request.data.replace(b"swordfish", b"*" * 9), [each[15] for each in self.captured()])

    def test_ipv6_and_tcp(self):
        capture = hep.Capture(0, Hop("tcp", "fe80::1%eth0", 1), Hop("tcp", "::2", 2), hep.SIP, "", b"x")
        found = chunks(hep.encode(capture, 1, None))
        self.assertEqual(
            [found.get(kind) for kind in (1, 2, 3, 5, 6, 14, 17)],
            [b"\x0a", b"\x06", None, b"\xfe\x80" + (1).to_bytes(14), (2).to_bytes(16), None, None],
        )

    def test_a_collector_by_name(self):
        self.network.names["homer.example.org"] = HOMER
        self.restart(lambda config: config["trace"].update(hep="udp://homer.example.org:9060"))
        request = self.peer.request("OPTIONS", CONTROLLING)
        self.assertIn(request.data, [each[15] for each in self.captured()])

    def test_a_collector_that_cannot_be_reached_harms_nothing(self):
        for address in ("udp://nowhere.example.org:9060", "udp://[2001:db8::9]:9060"):
            self.restart(lambda config, address=address: config["trace"].update(hep=address))
            self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=True).status, 200)
            self.assertEqual(self.metric("iwf_hep_packets_total", result="sent"), 0)
            self.assertGreater(self.metric("iwf_hep_packets_total", result="dropped"), 1)

    def test_what_does_not_fit_is_counted(self):
        request = self.peer.request("OPTIONS", CONTROLLING, [("text/plain", b"x" * 65_150)])
        self.assertTrue(request.status)
        self.assertEqual(self.metric("iwf_hep_packets_total", result="dropped"), 1)
        self.patch(hep, "MAX_WAITING", 2000)
        self.peer.request("OPTIONS", CONTROLLING, [wire.info(org="x" * 2000)])
        self.assertEqual(self.metric("iwf_hep_packets_total", result="dropped"), 2)

    def test_the_keys_are_checked_and_the_password_is_never_shown(self):
        self.assertNotIn("hunter2", repr(self.service.config))
        self.config["trace"] = {"hep": "tcp://h:1", "hep_id": -1, "hep_password": "hunter\n2", "memory": 513}
        arguments = yaml.safe_dump(self.config), "iwf.yaml", self.plugins
        text = str(self.assertRaises(ConfigError, loads, *arguments))
        for key in self.config["trace"]:
            self.assertIn(f"trace.{key}: ", text)
        self.assertNotIn("hunter", text)
