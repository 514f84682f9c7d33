"""SIP over TLS: whose certificate is good for what, and that nothing falls back to clear text."""

import time
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from OpenSSL import SSL
from twisted.internet.interfaces import IOpenSSLContextFactory
from twisted.protocols.tls import TLSMemoryBIOFactory, TLSMemoryBIOProtocol
from zope.interface import implementer

from iwf.config import ConfigError
from iwf.config.network_checks import certificate_warnings
from iwf.model.floor import FloorGranted, FloorRequest
from iwf.sip.tls import names_in, read_key
from tests.emergency.cases import AlertCase
from tests.sip.support import StreamAgent
from tests.support.certificates import EXPIRED, Authority
from tests.support.mcptt import CONTROLLING, McpttSystem
from tests.support.world import ENGINE, FIRE, IWF, MEDIC, PEER

SERVER, ELSEWHERE = "sip.mcptt.example.org", "10.0.0.9"
PEM, PKCS8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8


@implementer(IOpenSSLContextFactory)
class TlsSystem(StreamAgent, McpttSystem):
    via = b"SIP/2.0/TLS"

    def __init__(self, network, host, files):
        self.files, self.newest, self.server_names = files, SSL.TLS1_3_VERSION, []
        super().__init__(network, host, 5061, (IWF, 5061))

    def wrap(self, factory, as_client):
        wrapped = TLSMemoryBIOFactory(self, as_client, factory, self.reactor)
        wrapped.protocol = TLSMemoryBIOProtocol
        return wrapped

    def getContext(self):
        context = SSL.Context(SSL.TLS_METHOD)
        context.set_cipher_list(b"ALL:@SECLEVEL=0")
        context.set_min_proto_version(SSL.TLS1_VERSION)
        context.set_max_proto_version(self.newest)
        context.set_tlsext_servername_callback(lambda tls: self.server_names.append(tls.get_servername()))
        if self.files:
            context.use_certificate_chain_file(self.files["certificate"])
            context.use_privatekey_file(self.files["key"])
        return context

    def become(self, files):
        self.files = files
        self.network.drop_connections(self.host)
        self.network.advance()

    def is_served(self):
        return self.publishes(MEDIC, FIRE).status == 200


def signed(key, signer, *extensions, issuer=None):
    """What trustme will not make."""
    name = x509.Name.from_rfc4514_string(f"CN={SERVER}")
    valid = datetime(2020, 1, 1, tzinfo=UTC), datetime(2090, 1, 1, tzinfo=UTC)
    builder = x509.CertificateBuilder(issuer or name, name, key.public_key(), 1, *valid)
    for extension in extensions:
        builder = builder.add_extension(extension, critical=False)
    return builder.sign(signer, hashes.SHA256())


class TlsCase(AlertCase):
    mutual = True

    def configure(self, config):
        self.ours, self.theirs = Authority(self.folder), Authority(self.folder)
        self.good = self.theirs.issue(SERVER)
        self.network.names[SERVER] = PEER
        self.plain, self.peer = self.peer, TlsSystem(self.network, PEER, self.good)
        config["sip"]["listen"].append(f"tls://{IWF}")
        config["sip"]["tls"] = self.ours.issue("lmr.example.org")
        tls = {"ca": self.theirs.file, "mutual": self.mutual}
        config["peers"]["county"].update(next_hop=[f"tls://{SERVER}:5061"], tls=tls, probe_interval=0)
        config["timers"] = {"retry_max": 1}

    def change_peer(self, **keys):
        self.restart(lambda config: config["peers"]["county"].update(keys))

    def files_of(self, key, certificate):
        files = {"certificate": self.folder / "odd.pem", "key": self.folder / "odd.key"}
        files["certificate"].write_bytes(certificate.public_bytes(PEM))
        files["key"].write_bytes(key.private_bytes(PEM, PKCS8, serialization.NoEncryption()))
        return {name: str(file) for name, file in files.items()}

    def issue_odd(self, key, *extensions):
        ca = self.theirs.ca
        signer = serialization.load_pem_private_key(ca.private_key_pem.bytes(), None)
        issuer = x509.load_pem_x509_certificate(ca.cert_pem.bytes()).subject
        return self.files_of(key, signed(key, signer, *extensions, issuer=issuer))

    @property
    def refused(self):
        return self.service.wiring.router.endpoint.refused


class MutualTests(TlsCase):
    def test_an_alert_and_its_confirmation_share_one_connection(self):
        self.raise_confirmed_alert()
        self.assertIn(f"SIP/2.0/TLS {IWF}:5061;", self.peer.wire[0]["Via"])
        self.assertEqual((len(self.peer.streams), self.peer.server_names), (1, [SERVER.encode()]))
        self.assertFalse([each for each in self.network.sent if b"SIP/2.0" in each.data])

    def test_a_bad_certificate_gets_nothing_and_says_nothing(self):
        self.peer.become(None)
        self.assertEqual(self.peer.publishes(MEDIC, FIRE).status, 403)
        self.radio.send("alert", 4, talkgroup=202)
        signing = x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.CODE_SIGNING])
        for make, objection in (
            (lambda: self.ours.issue(SERVER), "not trusted"),
            (lambda: self.theirs.issue(SERVER, **EXPIRED), "has expired"),
            (lambda: self.theirs.issue("other.example.org"), f"not {SERVER}"),
            (lambda: self.theirs.issue("*.mcptt.example.org"), f"not {SERVER}"),
            (lambda: self.theirs.issue("other.example.org", common_name=SERVER), f"not {SERVER}"),
            (lambda: self.issue_odd(ec.generate_private_key(ec.SECP256R1()), signing), "another purpose"),
            (lambda: self.issue_odd(rsa.generate_private_key(65537, 1024)), "TLS failed"),
        ):
            self.peer.become(make())
            self.advance(1)
            self.assertIn(objection, self.status.peers()[0]["reason"])
            self.assertFalse(self.peer.is_served(), objection)
        self.assertEqual(self.peer.inbox, [])
        self.peer.become(self.theirs.intermediate().issue(SERVER))
        self.advance(1)
        self.peer.take("MESSAGE")

    def test_the_certificate_stands_for_the_address_in_sip_and_the_sdp_does_in_media(self):
        roaming = TlsSystem(self.network, ELSEWHERE, self.good)
        leg = roaming.calls_radio(MEDIC, ENGINE, emergency=True)
        leg.floor(FloorRequest())
        self.advance(60)
        self.radio.ask("hangup", 4, to=92)
        self.assertEqual(
            (leg.invite.response.contact, leg.released), (f"sip:participating@{IWF}:5061;transport=tls", True)
        )
        leg = roaming.calls_group(MEDIC, FIRE)
        leg.floor(FloorRequest())
        leg.speak([bytes(160)] * 10)
        self.assertTrue(leg.floor_messages(FloorGranted) and self.radio.heard)

    def test_with_a_trust_list_both_must_fit(self):
        self.change_peer(trust=[PEER])
        roaming = TlsSystem(self.network, ELSEWHERE, self.good)
        self.assertEqual((self.peer.is_served(), roaming.is_served()), (True, False))

    def test_another_peers_authority_cannot_vouch_for_this_one(self):
        other = Authority(self.folder)
        tls = {"ca": other.file, "names": SERVER, "mutual": True}
        state = {"domains": "state.example.net", "next_hop": f"tls://{ELSEWHERE}", "tls": tls}
        self.restart(lambda config: config["peers"].update(state=state))
        system = TlsSystem(self.network, ELSEWHERE, other.issue(SERVER))
        self.assertEqual((system.request("OPTIONS", CONTROLLING).status, system.is_served()), (200, False))

    def test_an_intermediate_authority_is_trusted_without_its_siblings(self):
        chosen, sibling = self.theirs.intermediate(), self.theirs.intermediate()
        self.change_peer(tls={"ca": chosen.file, "mutual": True})
        for authority in (chosen, sibling):
            self.peer.become(authority.issue(SERVER))
            self.assertEqual(self.peer.is_served(), authority is chosen)

    def test_nothing_older_than_tls_1_2(self):
        for self.peer.newest in (SSL.TLS1_1_VERSION, SSL.TLS1_2_VERSION):
            self.assertEqual(self.peer.is_served(), self.peer.newest == SSL.TLS1_2_VERSION)
        self.assertEqual(self.refused, {"handshake": 1})

    def test_a_handshake_that_stalls_in_either_direction(self):
        mute = StreamAgent(self.network, ELSEWHERE, 5061, (IWF, 5061))
        self.change_peer(next_hop=f"tls://{ELSEWHERE}")
        mute.send(b"\x16")
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(9.9)
        self.assertEqual(len(mute.streams), 2)
        self.advance(0.1)
        self.assertEqual((mute.streams, self.refused), ([], {"handshake": 2}))

    def test_a_response_whose_connection_has_gone_checks_the_next(self):
        for files, status in ((self.good, 200), (self.ours.issue(SERVER), None)):
            self.peer.become(self.good)
            leg = self.peer.calls_radio(MEDIC, ENGINE, headers=[("Answer-Mode", "Manual")])
            self.peer.become(files)
            self.radio.ask("answer", 4, to=92)
            self.assertEqual(leg.confirm().invite.status, status)
            self.radio.ask("hangup", 4, to=92)

    def test_sips_is_answered_with_sips(self):
        self.peer.contact = lambda params="": ("Contact", f"<sips:far@{PEER}>{params}")
        leg = self.peer.calls_radio(MEDIC, ENGINE, emergency=True)
        self.radio.send("emergency_cancel", 4, to=92)
        change = self.peer.take("INVITE")
        self.assertEqual(change.uri, f"sips:far@{PEER}")
        self.assertEqual({leg.invite.response.contact, change.contact}, {f"sips:participating@{IWF}:5061"})


class OneWayTests(TlsCase):
    mutual = False

    def test_the_address_counts_and_no_certificate_is_needed(self):
        self.peer.become(None)
        roaming = TlsSystem(self.network, ELSEWHERE, self.good)
        self.assertEqual((self.peer.is_served(), roaming.is_served()), (True, False))

    def test_its_address_is_worth_nothing_in_clear_text(self):
        self.assertEqual(self.plain.asks(MEDIC, FIRE, alert=True).status, 403)
        self.plain.respond(self.alert())
        self.assertIsNone(self.radio.result("alert"))

    def test_a_contact_cannot_ask_for_clear_text(self):
        self.peer.contact = lambda params="": ("Contact", f"<sip:far@{PEER}:5060;transport=udp>{params}")
        leg = self.peer.calls_radio(MEDIC, ENGINE, emergency=True)
        self.radio.ask("hangup", 4, to=92)
        self.assertEqual((leg.released, self.plain.wire), (True, []))

    def test_a_connection_that_proved_nothing_carries_none_of_our_requests(self):
        self.peer.become(None)
        leg = self.peer.calls_radio(MEDIC, ENGINE, emergency=True)
        self.radio.ask("hangup", 4, to=92)
        self.assertEqual((leg.invite.status, leg.released), (200, False))


class FileTests(TlsCase):
    def load_with(self, sip=(), peer=(), **top):
        peers = {"county": self.config["peers"]["county"] | dict(peer)}
        before = self.config
        self.config = before | {"sip": before["sip"] | dict(sip), "peers": peers} | top
        try:
            return self.load()
        finally:
            self.config = before

    def test_faults(self):
        own, locked = self.config["sip"]["tls"], self.folder / "locked.pem"
        secret = serialization.BestAvailableEncryption(b"secret")
        locked.write_bytes(read_key(Path(own["key"])).private_bytes(PEM, PKCS8, secret))
        clear = {"next_hop": f"udp://{PEER}", "tls": None}
        for changes, key, problem in (
            ({"sip": {"tls": own | {"key": "absent.pem"}}}, "sip.tls.key", "No such file"),
            ({"sip": {"tls": own | {"key": "."}}}, "sip.tls.key", "not a file"),
            ({"sip": {"tls": own | {"key": own["certificate"]}}}, "sip.tls.key", "no readable private key"),
            ({"sip": {"tls": own | {"key": self.good["key"]}}}, "sip.tls.key", "not the key of"),
            ({"sip": {"tls": own | {"key": str(locked)}}}, "sip.tls.key", "passphrase"),
            ({"sip": {"tls": self.issue_odd(rsa.generate_private_key(65537, 1024))}}, "sip.tls.key", "weak"),
            ({"sip": {"tls": own | {"certificate": own["key"]}}}, "sip.tls.certificate", "must be PEM"),
            ({"sip": {"tls": None}}, "sip.listen", "needs sip.tls"),
            ({"peer": {"tls": {"ca": own["key"]}}}, "peers.county.tls.ca", "must be PEM"),
            ({"peer": {"tls": None}}, "peers.county.next_hop", "needs tls.ca"),
            ({"peer": {"next_hop": ["tls://a", "udp://a"]}}, "peers.county.next_hop", "mixes"),
            ({"peer": {"next_hop": "udp://a"}}, "peers.county.tls", "no use"),
            ({"peer": clear | {"controlling": "sips:c@a"}}, "peers.county.controlling", "needs a tls://"),
            ({"peer": {"probe_interval": 0.1}}, "peers.county.probe_interval", "from 1 second"),
            ({"limits": {"transactions": 1}}, "limits.transactions", "from 20"),
        ):
            [fault] = self.assertRaises(ConfigError, self.load_with, **changes).faults
            self.assertEqual(fault.key, key)
            self.assertIn(problem, fault.problem)

    def test_our_certificates_end_is_a_warning(self):
        sip = self.load_with({"tls": self.ours.issue("lmr.example.org", **EXPIRED)}).sip
        end, day = EXPIRED["not_after"].timestamp(), 86400
        self.assertEqual(list(certificate_warnings(sip, end - 31 * day)), [])
        for now, text in ((0, "not valid before"), (end - day, "expires on"), (time.time(), "expired on")):
            self.assertIn(text, *certificate_warnings(sip, now))

    def test_names_by_rfc_5922(self):
        key, uri, name = ec.generate_private_key(ec.SECP256R1()), x509.UniformResourceIdentifier, x509.DNSName
        for entries, names in (
            (None, {SERVER}),
            ([name("A.example"), uri("sip:user@b.example"), uri("sips:c.example")], {"a.example"}),
            ([name("a.example"), uri("SIP:B.example;transport=tls")], {"b.example"}),
        ):
            extensions = [x509.SubjectAlternativeName(entries)] if entries else []
            self.assertEqual(names_in(signed(key, key, *extensions)), names)
