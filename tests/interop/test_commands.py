"""The commands and the API against the real process, over real sockets and TLS."""

import copy
import io
import json
import os
import signal
import socket
import ssl
import sys
from contextlib import closing
from http.client import HTTPSConnection
from unittest.mock import patch

import trustme
import yaml

from iwf.cli import reload
from tests.admin.support import ALICE, TOKENS, WALL
from tests.cli.support import CommandCase, Keyboard
from tests.interop.iwf_process import Iwf, Radio, port_of
from tests.interop.processes import IWF, LOOPBACK, PATIENCE
from tests.support import wire
from tests.support.world import CHIEF, ENGINE, FIRE, LOUNGE, MEDIC, OPS


class ServiceCase(CommandCase):
    def setUp(self):
        super().setUp()
        self.port = port_of(self.config["admin"]["listen"])
        self.patch(sys, "stdin", io.StringIO())
        self.enterContext(patch.dict(os.environ, IWF_TOKEN=""))

    def start(self, **admin):
        self.config["admin"].update(copy.deepcopy(admin))
        self.iwf = Iwf(self, self.config).launch()
        self.until_written(self.iwf.process, "Serving SIP")
        self.radio = Radio(self, port_of(self.config["adapters"]["radio"]["listen"]))

    def save(self):
        self.iwf.file.write_text(yaml.safe_dump(self.config))

    def does(self, name, *arguments):
        status, output, errors = self.command(name, self.iwf.file, *arguments)
        self.assertEqual(status, 0, errors)
        return output

    def fails(self, status, complaint, name, *arguments):
        self.assertStops(status, complaint, name, self.iwf.file, *arguments)

    def state(self, name):
        return json.loads(self.does("status", "--json"))[name]

    def entries(self, *arguments):
        return json.loads(self.does("history", "--format", "json", *arguments))


class CancelTests(ServiceCase):
    def test_force_for_a_peer_that_does_not_answer(self):
        self.start(tokens=TOKENS)
        self.radio.send("alert", 4, talkgroup=202)
        self.until("it is listed", lambda: self.state("alerts"))
        self.fails(2, "--force is for an alert", "cancel", "--call", 1, "--force")
        self.assertIn("has not confirmed", self.does("cancel", "--unit", 4, "--force"))
        self.assertEqual((self.state("alerts"), self.state("undelivered")), ([], []))
        self.assertIn("by force", self.entries("--event", "alert-cleared")[0]["detail"]["reason"])

    def test_force_for_a_peers_emergency(self):
        self.start(tokens=TOKENS)
        peer = self.enterContext(socket.socket(type=socket.SOCK_DGRAM))
        peer.bind((LOOPBACK, 0))
        headers = [
            ("Via", f"SIP/2.0/UDP {LOOPBACK}:{peer.getsockname()[1]};branch=z9hG4bK1"),
            *{"From": f"<{OPS}>;tag=1", "To": f"<{ENGINE}>", "Call-ID": "1", "CSeq": "1 MESSAGE"}.items(),
        ]
        info = wire.info(request_uri=ENGINE, calling_user=MEDIC, calling_group=OPS, emergency=True)
        ours = LOOPBACK, port_of(self.config["sip"]["listen"][0])
        peer.sendto(wire.compose(f"MESSAGE {ENGINE} SIP/2.0", headers, [info]), ours)
        self.until("it is in emergency", lambda: self.entries("--event", "emergency-started"))
        ending = "cancel", "--group", 202, "--end-emergency"
        self.fails(1, "--force ends it here", *ending)
        self.assertIn("has not confirmed", self.does(*ending, "--force"))
        self.assertEqual(len(self.entries("--event", "emergency-ended")), 1)

    def test_one_of_two_radios_that_share_the_fallback_user(self):
        self.start(tokens=TOKENS)
        for unit in (7001, 7002):
            self.radio.do("alert", unit, talkgroup=102)
        self.does("cancel", "--unit", 7002)
        self.assertEqual([row["unit"] for row in self.state("alerts")], [7001])

    def test_alerts(self):
        self.start(tokens=TOKENS)
        self.radio.do("alert", 4, talkgroup=101)
        self.radio.do("alert", 4, talkgroup=102)
        self.fails(2, f"(?s)several alerts fit.*{FIRE}.*{LOUNGE}", "cancel", "--unit", 4)
        self.fails(1, "no such alert", "cancel", "--unit", 7)
        self.fails(2, "operator's token", "cancel", "--unit", 4, "--group", 101, "--as", "wall")
        self.patch(sys, "stdin", Keyboard("\ny\n"))
        question = rf"As alice, cancel the alert of {ENGINE} \(unit 4\) in {FIRE}\?.*nothing was done"
        self.fails(1, question, "cancel", "--unit", 4, "--group", 101)
        self.assertEqual(len(self.state("alerts")), 2)
        self.does("cancel", "--unit", 4, "--group", 101)
        self.radio.hears("alert_cancel", talkgroup=101, originator_user=ENGINE)
        self.does("cancel", "--user", ENGINE, "--yes")
        self.assertEqual(self.state("alerts"), [])
        self.assertEqual(
            {each["actor"] for each in self.entries("--event", "alert-cleared")}, {"operator:alice"}
        )

    def test_emergency_and_call(self):
        self.start(tokens=TOKENS)
        self.radio.do("emergency", 4, talkgroup=102, alert=True)
        self.assertIn("still stand: 1", self.does("cancel", "--group", LOUNGE, "--end-emergency"))
        self.radio.hears("emergency_cancel", talkgroup=102)
        self.radio.do("emergency", 4, talkgroup=102)
        self.does("cancel", "--unit", 4, "--end-emergency")
        self.assertEqual(
            (self.state("alerts"), any(each["emergency"] for each in self.state("groups"))), ([], False)
        )
        self.radio.send("call", 1, to=91)
        call = self.until(
            "it rings", lambda: [each for each in self.state("calls") if each["caller"] == CHIEF]
        )
        self.does("cancel", "--call", call[0]["id"])
        self.assertFalse(self.radio.result("call")["ok"])
        self.fails(1, "no such call", "cancel", "--call", call[0]["id"])

    def test_choice_of_token(self):
        self.start(tokens={**TOKENS, "bob": {"token": "bob-0123456789abcdef", "role": "operator"}})
        self.assertEqual(self.state("service")["you"]["name"], "wall")
        self.fails(2, "--as and one of: alice, bob", "reload")
        self.fails(2, "no token named carol", "reload", "--as", "carol")
        self.does("reload", "--as", "bob")
        self.assertEqual(self.state("service")["reload"]["actor"], "operator:bob")
        os.environ["IWF_TOKEN"] = ALICE
        self.fails(2, "that of alice, not bob", "reload", "--as", "bob")
        del self.config["admin"]["tokens"]["alice"]
        self.save()
        self.assertIn("admin.tokens", self.does("reload"))
        self.fails(1, "token is not valid", "status")
        self.iwf.stop()
        self.assertNotIn("0123456789abcdef", self.iwf.process.errors)


class ReloadTests(ServiceCase):
    def test_by_signal(self):
        self.start()
        self.radio.do("alert", 4, talkgroup=101)
        self.fails(2, "operator's token", "cancel", "--unit", 4)
        self.config["groups"][0]["talkgroups"]["radio"] = 111
        self.config["timers"] = {"t1": 0.6}
        self.save()
        self.assertRegex(self.does("reload"), r"Changed: groups\.\n.* restart: timers\.t1\.")
        self.radio.do("alert", 1, talkgroup=111)

        self.config["users"][0]["profile"] = "nobody"
        self.save()
        self.fails(2, r"iwf.yaml:\d+: users\[0\].profile", "reload")
        self.assertIn("Alerts: 2", self.does("status"))

        # The service has another environment than the command, and so finds a fault of its own.
        self.config["users"][0]["profile"] = "${IWF_TEST_PROFILE}"
        self.save()
        os.environ["IWF_TEST_PROFILE"] = "crew"
        self.fails(2, "(?s)IWF_TEST_PROFILE is not set.*nothing has changed", "reload")
        self.assertIn("The last reload FAILED", self.does("status"))

    def test_an_adapter_that_cannot_bind_its_new_port_is_no_success(self):
        self.start()
        port = self.ports.take()
        self.config["adapters"]["radio"]["listen"] = f"tcp://{LOOPBACK}:{port}"
        self.save()
        with socket.create_server((LOOPBACK, port)):
            self.fails(1, "in force, but the adapter radio has failed to start", "reload")
        self.assertNotIn("Traceback", self.iwf.process.errors)

    def test_warnings_and_a_failed_adapter_are_told_to_a_caller_whose_token_it_changes(self):
        self.start(tokens=TOKENS)
        os.environ["IWF_TOKEN"] = ALICE
        self.config["admin"]["tokens"]["alice"]["token"] = "new-0123456789abcdef"
        self.config["peers"]["county"]["trust"] = ["0.0.0.0/0"]
        self.save()
        status, output, errors = self.command("reload", self.iwf.file)
        self.assertEqual((status, "admin.tokens" in output), (0, True), errors)
        self.assertIn("warning: Peer county trusts every address", errors)
        self.assertEqual([line for line in errors.splitlines() if not line.startswith("warning: ")], [])

        os.environ["IWF_TOKEN"], port = "new-0123456789abcdef", self.ports.take()
        self.config["admin"]["tokens"]["alice"]["token"] = ALICE
        self.config["adapters"]["radio"]["listen"] = f"tcp://{LOOPBACK}:{port}"
        self.save()
        with socket.create_server((LOOPBACK, port)):
            self.fails(1, "in force, but the adapter radio has failed to start", "reload")

    def test_only_the_process_that_has_the_port_gets_the_signal(self):
        with socket.create_server((LOOPBACK, self.port)):
            bystander = self.spawn("bystander", "sleep", 30)._child.pid
            self.assertTrue(reload._listens(os.getpid(), self.port))
            self.assertFalse(any(reload._listens(pid, self.port) for pid in (bystander, 0, -1, "x", 2**30)))


class HistoryTests(ServiceCase):
    def test_many_pages_are_the_same_from_the_service_and_from_its_file(self):
        self.start(tokens=TOKENS)
        for unit in range(1100):
            self.radio.send("alert", unit, talkgroup=5)
        self.until("all are listed", lambda: len(self.entries("--event", "alarm")) == 1100)
        live = self.entries("--event", "alarm", "--since", "1h")
        self.assertEqual([entry["detail"]["unit"] for entry in live], list(range(1100)))
        piped = self.complete(
            "head", "bash", "-o", "pipefail", "-c", f"{IWF} history {self.iwf.file} | head -1"
        )
        self.assertEqual((piped.output.split()[:2], piped.errors), (["at", "event"], ""))
        self.iwf.process.stop(signal.SIGKILL)
        self.assertEqual(self.entries("--event", "alarm"), live)


class TlsTests(ServiceCase):
    def setUp(self):
        super().setUp()
        self.authority = trustme.CA()
        self.authority.cert_pem.write_to_path(self.folder / "ca.pem")
        self.issue()
        file = str(self.folder / "iwf.pem")
        self.start(tokens=TOKENS, tls={"certificate": file, "key": file})

    def issue(self):
        certificate = self.authority.create_child_ca().issue_cert(LOOPBACK)
        certificate.private_key_and_cert_chain_pem.write_to_path(self.folder / "iwf.pem")

    def test_commands_verify_the_certificate_and_a_reload_renews_it(self):
        self.does("status")
        trustme.CA().cert_pem.write_to_path(self.folder / "other.pem")
        self.fails(1, "not trusted", "status", "--ca", self.folder / "other.pem")
        self.issue()
        self.fails(1, "not trusted", "status")
        self.assertIn("Changed: admin.tls.certificate.", self.does("reload", "--ca", self.folder / "ca.pem"))
        self.assertIn("Changed: nothing.", self.does("reload"))
        self.config["admin"]["hosts"] = ["iwf.example.org"]
        self.save()
        self.fails(1, "not trusted.*mismatch", "status", "--ca", self.folder / "ca.pem")
        del self.config["admin"]["tls"]
        self.save()
        self.fails(1, "no proper answer", "status")
        self.iwf.stop()

    def test_event_stream_until_the_service_stops(self):
        context = ssl.create_default_context(cafile=self.folder / "ca.pem")
        context.set_alpn_protocols(["h2", "http/1.1"])  # As browsers and curl do.
        with closing(HTTPSConnection(LOOPBACK, self.port, timeout=PATIENCE, context=context)) as connection:
            connection.request("GET", "/api/v1/events", headers={"Authorization": f"Bearer {WALL}"})
            stream = connection.getresponse()
            self.assertEqual(stream.readline(), b"event: changed\n")
            self.radio.do("alert", 4, talkgroup=102)
            self.until("the alert is streamed", lambda: b"alert-raised" in stream.readline())
            self.iwf.stop()


class FallbackTests(ServiceCase):
    def test_status_names_the_groups_in_local_fallback(self):
        self.config["timers"] = {"failover": 1}
        self.config["peers"]["county"]["probe_interval"] = 60
        self.config["adapters"]["other"] = {
            "type": "jsonl",
            "listen": f"tcp://{LOOPBACK}:{self.ports.take()}",
        }
        self.config["groups"][2]["talkgroups"]["other"] = 2
        self.start()
        self.until("OPS falls back", lambda: self.iwf.group(OPS)["fallback"])
        self.assertRegex(self.does("status"), rf"in local fallback.*: 1\s[\s\S]*{OPS} .*2 on other.* county")
