"""What config/kamailio.cfg does beyond relaying: who gets in, probes, and TLS with the IWF."""

import socket

from tests.interop.case import SippCase, start_kamailio
from tests.interop.iwf_process import Iwf, configuration
from tests.interop.mcptt import takes_call, takes_request, tells
from tests.interop.processes import LOOPBACK, PATIENCE, ProcessCase
from tests.interop.sipp import Sipp, is_bound
from tests.support.certificates import EXPIRED, Authority
from tests.support.speech import need_amr_wb, need_tool
from tests.support.wire import Message, compose
from tests.support.world import DISPATCH, ENGINE, MEDIC, OPS

EDGE = "edge.example.org"


def ask(host, port, proxy, method, uri, headers=()):
    """The final status that the proxy gives to a request from this address."""
    own = {
        "Via": f"SIP/2.0/UDP {host}:{port};branch=z9hG4bK{port}",
        "From": f"<{MEDIC}>;tag=1",
        "To": f"<{uri}>",
        "Call-ID": str(port),
        "CSeq": f"1 {method}",
    }
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        client.bind((host, port))
        client.settimeout(PATIENCE)
        client.sendto(compose(f"{method} {uri} SIP/2.0", (own | dict(headers)).items()), (LOOPBACK, proxy))
        return next(status for _ in range(5) if (status := int(client.recv(65535).split()[1])) >= 200)


class EdgeTests(ProcessCase):
    def setUp(self):
        super().setUp()
        config = configuration(self.ports)
        config["peers"]["county"]["probe_interval"] = 1
        config["timers"] = {"failover": 1}
        self.iwf = Iwf(self, config).launch()
        self.iwf.connect()
        self.proxy = self.iwf.next_hop_port

    def start_proxy(self, **defines):
        start_kamailio(
            self, LOOPBACK, "udp", self.proxy, IWF=f'"sip:{LOOPBACK}:{self.iwf.sip_port}"', **defines
        )

    def test_probes_go_through_the_proxy_to_the_system_behind_it(self):
        def is_reachable():
            return self.iwf.get("peers")[0]["reachable"]

        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as system:
            system.bind(("127.0.0.2", self.ports.take()))
            system.settimeout(PATIENCE)
            self.start_proxy(MCPTT='"sip:{}:{}"'.format(*system.getsockname()))
            probe = Message(system.recv(65535))
            self.assertEqual((probe.method, probe.uri), ("OPTIONS", "sip:controlling@mcptt.example.org"))
            self.until("the peer is down, though its proxy is up", lambda: is_reachable() is False)

            def answer_a_probe():
                data, proxy = system.recvfrom(65535)
                probe = Message(data)
                copied = [
                    (name, value)
                    for name in ("Via", "From", "To", "Call-ID", "CSeq")
                    for value in probe.all(name)
                ]
                system.sendto(compose("SIP/2.0 200 OK", copied), proxy)
                return is_reachable()

            self.until("the peer is up", answer_a_probe)
            self.until("the peer is down again", lambda: is_reachable() is False)
        self.iwf.stop()

    def test_only_the_mcptt_system_gets_in_and_only_to_the_iwf(self):
        self.start_proxy()
        elsewhere = f"sip:other@{LOOPBACK}:{self.ports.take()}"
        routed = [("To", f"<{elsewhere}>;tag=2"), ("Route", f"<sip:{LOOPBACK}:{self.proxy};lr>")]
        for host, method, headers, status in (
            ("127.0.0.3", "OPTIONS", (), 403),
            ("127.0.0.2", "OPTIONS", (), 200),
            ("127.0.0.2", "BYE", routed, 481),
        ):
            self.assertEqual(ask(host, self.ports.take(), self.proxy, method, elsewhere, headers), status)


class TlsTests(SippCase):
    """SIPp speaks UDP to Kamailio, which speaks mutual TLS with the IWF."""

    def begin(self, *dialogs):
        need_tool("sipp")
        need_amr_wb()
        self.ours, self.theirs = Authority(self.folder), Authority(self.folder)
        config = configuration(self.ports, transport="tls")
        config["sip"]["tls"] = self.ours.issue("lmr.example.org")
        config["peers"]["county"]["tls"] = {"ca": self.theirs.file, "names": EDGE, "mutual": True}
        config["timers"] = {"t1": 8, "t2": 8, "failover": 30, "retry_first": 0.2, "retry_max": 0.2}
        self.iwf = Iwf(self, config).launch()
        self._neighbour = self.ports.take()
        self.server = Sipp(self, dialogs, self.ports.take(), self._neighbour)
        self.sipps = [self.server]
        self.connect()

    def start_proxy(self, as_server, as_client):
        profiles = self.folder / "tls.cfg"
        lines = []
        for role, files in (("server", as_server), ("client", as_client)):
            lines += [f"[{role}:default]", "method = TLSv1.2+", f"ca_list = {self.ours.file}"]
            lines += ["verify_certificate = yes", "require_certificate = yes"]
            lines += (
                [f"certificate = {files['certificate']}", f"private_key = {files['key']}"] if files else []
            )
        profiles.write_text("\n".join([*lines, ""]))
        proxy = start_kamailio(
            self,
            LOOPBACK,
            "udp",
            self._neighbour,
            IWF=f'"sip:{LOOPBACK}:{self.iwf.sip_port};transport=tls"',
            MCPTT=f'"sip:{LOOPBACK}:{self.server.port}"',
            TLS_LISTEN=f"tls:{LOOPBACK}:{self.iwf.next_hop_port}",
            TLS_PROFILES=f'"{profiles}"',
        )
        self.until("Kamailio listens for TLS", self.proxy_listens)
        return proxy

    def stop_proxy(self, proxy):
        proxy.kill()
        self.until("Kamailio has gone", lambda: not self.proxy_listens(any))

    def proxy_listens(self, enough=all):
        ports = {"udp": self._neighbour, "tcp": self.iwf.next_hop_port}
        return enough(is_bound(LOOPBACK, port, transport) for transport, port in ports.items())

    def status_through_proxy(self):
        return ask(LOOPBACK, self.ports.take(), self._neighbour, "OPTIONS", "sip:controlling@lmr.example.org")

    def test_requests_and_a_dialog_in_both_directions(self):
        call = takes_call(DISPATCH, session="private", caller=ENGINE, emergency=True, alert=True)
        call.takes_change(caller=ENGINE, emergency=False, alert=False).takes_bye()
        self.begin(call)
        self.start_proxy(*[self.theirs.intermediate().issue(EDGE)] * 2)
        self.radio.do("call", 4, to=91, emergency=True, alert=True)
        self.radio.do("emergency_cancel", 4, to=91, alert=True)
        self.radio.do("hangup", 4, to=91)
        self.played(call)
        self.play(tells(target=ENGINE, group=OPS, caller=MEDIC, alert=True))
        self.radio.hears("alert", user=MEDIC, talkgroup=202)
        self.iwf.stop()
        self.assertNotIn("Refused SIP", self.iwf.process.errors)

    def test_bad_certificates_are_refused_both_ways_and_the_alert_outlasts_them(self):
        alert = takes_request(target=OPS, caller=ENGINE, alert=True)
        self.begin(alert)
        self.radio.send("alert", 4, talkgroup=202)
        for files, objection in (
            (self.ours.issue(EDGE), "not trusted: "),
            (self.theirs.issue("other.example.org"), f"['other.example.org'], not {EDGE}"),
            (self.theirs.issue(EDGE, **EXPIRED), "has expired"),
        ):
            proxy = self.start_proxy(files, files)
            self.until(objection, lambda text=objection: text in (self.iwf.get("peers")[0]["reason"] or ""))
            self.assertEqual(self.status_through_proxy(), 403)
            self.stop_proxy(proxy)
        self.assertFalse(self.server.has_checked(alert, "MESSAGE"))
        self.start_proxy(self.theirs.issue(EDGE), None)
        self.assertEqual(self.status_through_proxy(), 403)
        self.played(alert)
        self.iwf.stop()
