"""Client mode against Kamailio's registrar and digest, with a scripted MCPTT server behind it."""

import shutil
import signal
import socket
from pathlib import Path

import yaml
from twisted.trial.unittest import SkipTest

from tests.interop.iwf_process import Iwf, configuration
from tests.interop.processes import IWF, LOOPBACK, PATIENCE, ProcessCase
from tests.interop.sipp import is_bound
from tests.support import wire
from tests.support.world import DISPATCH, ENGINE, OPS

PASSWORD = "correct-horse"


class RegistrarTests(ProcessCase):
    algorithm = "MD5"

    def begin(self, password=PASSWORD, **timers):
        self.config = configuration(self.ports)
        self.config["peers"]["county"].update(mode="client", register={"password": password})
        # A nonce is good once, so a repeat on a busy machine would look like a wrong password.
        self.config["timers"] = {"t1": 8, "t2": 8, "failover": 30, "retry_max": 1, **timers}
        self.server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.addCleanup(self.server.close)
        self.server.bind((LOOPBACK, self.ports.take()))
        self.server.settimeout(PATIENCE)
        self.address = "{}:{}".format(*self.server.getsockname())
        self.iwf = Iwf(self, self.config)
        self.proxy = LOOPBACK, self.iwf.next_hop_port
        self.start_kamailio()
        self.radio = self.iwf.launch().connect()

    def start_kamailio(self):
        if not (program := shutil.which("kamailio") or shutil.which("kamailio", path="/usr/sbin")):
            raise SkipTest("kamailio is not installed")
        defines = {
            "LISTEN": "udp:{}:{}".format(*self.proxy),
            "MCPTT": f'"sip:{self.address}"',
            "IWF_PORT": self.iwf.sip_port,
            "PASSWORD": f'"{PASSWORD}"',
            "ALGORITHM": f'"{self.algorithm}"',
        }
        script = Path(__file__).with_name("kamailio-registrar.cfg")
        options = [f"-A{name}={value}" for name, value in defines.items()]
        self.kamailio = self.spawn(
            "kamailio", program, "-f", script, "-DD", "-m", 32, "-Y", self.folder, *options
        )
        self.until("Kamailio listens", lambda: is_bound(*self.proxy, "udp"))

    def until_counted(self, state, count):
        def counts():
            return self.iwf.get("peers")[0]["registrations"]

        return self.until(f"{count} are {state}", lambda: (now := counts())[state] == count and now)

    def receive(self):
        return next(each for _ in range(5) if (each := wire.Message(self.server.recv(65535))).status != 100)

    def accept(self, method, *parts):
        request = self.receive()
        self.assertEqual(request.method, method)
        names = ("Via", "Record-Route", "From", "Call-ID", "CSeq")
        headers = [(name, value) for name in names for value in request.all(name)]
        headers += [("To", request["To"] + ";tag=far" * (not request.tag("To")))]
        headers += [("Contact", f"<sip:far@{self.address}>")]
        self.server.sendto(wire.compose("SIP/2.0 200 OK", headers, parts), self.proxy)
        return request

    def notify(self, user, **info):
        """Returns the status. The server knows the user's ID alone, and Kamailio finds its Contact."""
        name = self.ports.take()
        headers = [("Via", f"SIP/2.0/UDP {self.address};branch=z9hG4bK{name}"), ("Call-ID", name)]
        headers += [("From", f"<{DISPATCH}>;tag=1"), ("To", f"<{user}>"), ("CSeq", "1 MESSAGE")]
        self.server.sendto(wire.compose(f"MESSAGE {user} SIP/2.0", headers, [wire.info(**info)]), self.proxy)
        return self.receive().status

    def test_alerts_each_way_a_call_and_refreshes(self):
        self.begin()
        self.until_counted("registered", 4)
        self.radio.send("alert", 2000, talkgroup=202)
        client = self.accept("MESSAGE").info["client_id"]
        self.assertTrue(self.radio.result("alert")["ok"])
        self.radio.send("alert_cancel", 2000, talkgroup=202)
        self.assertEqual(self.accept("MESSAGE").indicators, {"alert": False})
        self.assertEqual(
            self.notify("sip:2000@lmr.example.org", client_id=client, alert=False, received=True), 200
        )
        self.assertTrue(self.radio.result("alert_cancel")["ok"])

        media = wire.sdp(LOOPBACK, self.ports.take(4))
        for kind in ("call", "emergency"):
            self.radio.send(kind, 4, to=91)
            self.accept("INVITE", media)
            self.assertEqual((self.receive().method, self.radio.result(kind)["ok"]), ("ACK", True))
        self.radio.do("hangup", 4, to=91)
        self.accept("BYE")
        self.assertIn("authenticated BYE of engine", self.kamailio.errors)

        self.until(
            "it has outlived its first binding", lambda: self.kamailio.errors.count("PUBLISH of engine") > 3
        )
        self.assertEqual(self.notify(ENGINE, calling_group=OPS, calling_user=DISPATCH, alert=True), 200)
        self.radio.hears("alert", user=DISPATCH, talkgroup=202)
        self.iwf.stop()
        self.assertNotIn(PASSWORD, self.iwf.process.errors)


class Sha256Tests(RegistrarTests):
    algorithm = "SHA-256"

    def test_an_alert_outlasts_a_wrong_password_and_the_registrars_restart(self):
        self.begin("wrong")
        self.assertIn("REGISTER: 401", self.until_counted("failed", 4)["failures"][0]["reason"])
        tables = self.complete("status", IWF, "status", self.iwf.file).output
        self.assertRegex(tables, r"(?s)Registrations: 1\n.*county +0 +0 +4 .*REGISTER: 401")
        self.radio.send("alert", 4, talkgroup=202)
        self.until("the alert is on record", self.iwf.alerts)
        self.config["peers"]["county"]["register"]["password"] = PASSWORD
        self.kamailio.kill()
        self.until("Kamailio has gone", lambda: not is_bound(*self.proxy, "udp"))
        self.start_kamailio()
        self.iwf.file.write_text(yaml.safe_dump(self.config))
        self.iwf.process.send(signal.SIGHUP)
        self.assertEqual(self.accept("MESSAGE").indicators, {"alert": True})
        self.assertTrue(self.radio.result("alert")["ok"])
        self.until_counted("registered", 4)
        self.iwf.stop()
