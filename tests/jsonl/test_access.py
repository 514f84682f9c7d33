"""Who gets in: the secret, TLS, and the room that strangers may take."""

import json
import tempfile
from pathlib import Path

import trustme
from twisted.internet import ssl
from twisted.internet.protocol import ClientFactory
from twisted.logger import formatEvent, globalLogPublisher
from twisted.protocols.tls import TLSMemoryBIOFactory

from iwf.adapter import Alert, Result
from iwf.config import ConfigError
from iwf_jsonl.adapter import MAX_STRANGERS
from iwf_jsonl.connection import FLUSH_WAIT
from iwf_jsonl.settings import JsonlLimits
from iwf_jsonl.tls import Tls
from tests.config.support import ConfigCase, configure
from tests.jsonl.support import ALERT, Client, JsonlCase
from tests.support.world import IWF, SECRET, WorldCase

AUTH = {"type": "auth", "secret": SECRET}
WELCOME = {"type": "result", "request": "auth", "ok": True}


class SecretTests(JsonlCase):
    def setUp(self):
        self.start(secret=SECRET, limits=JsonlLimits(connections=2, line=1024))
        self.client = self.connect()

    def test_nothing_is_sent_and_the_link_is_down_until_the_secret_comes(self):
        self.assertFalse(self.context.up)
        self.assertRaises(ConnectionError, self.adapter.deliver, Alert(unit=4, talkgroup=1))
        self.context.link_up = lambda: self.adapter.deliver(Alert(unit=4, talkgroup=1))
        stranger = self.connect()
        self.assertEqual((self.send(AUTH, ALERT), stranger.take()), ([WELCOME, ALERT], []))
        self.assertEqual(self.context.events, [Alert(unit=4, talkgroup=1)])
        self.network.advance(60)
        self.assertNoResult(self.client.closed)

    def test_any_other_first_line_ends_the_connection(self):
        wrong = [
            {**AUTH, "secret": each} for each in (SECRET[:-1], SECRET + " ", "", None, 7, [SECRET], "\ud800")
        ]
        for first in (*wrong, {**ALERT, "secret": SECRET}, b"{\n", b"x" * 2000 + b"\n"):
            self.client = self.connect()
            [refusal] = self.send(first, AUTH, ALERT)
            self.assertFalse(refusal.get("ok"))
            self.successResultOf(self.client.closed)
            self.assertNotIn(SECRET[:-1], repr([refusal, self.context.discarded]))
        self.assertEqual((self.context.up, self.context.events), (False, []))

    def test_a_trickle_does_not_put_off_the_deadline(self):
        for _ in range(5):
            self.assertNoResult(self.client.closed)
            self.send(b"\n")
            self.network.advance(1)
        self.successResultOf(self.client.closed)

    def test_a_flood_of_strangers_displaces_only_itself(self):
        flood = [self.connect("127.0.0.66") for _ in range(MAX_STRANGERS + 10)]
        self.assertEqual([each.closed.called for each in flood], [True] * 11 + [False] * (MAX_STRANGERS - 1))
        self.assertEqual(self.send(AUTH), [WELCOME])
        self.client = self.connect()
        self.assertEqual(self.send(AUTH), [WELCOME])
        self.client = self.connect()
        self.assertIn("the limit is 2", self.send(AUTH)[0]["reason"])
        stopped = self.adapter.stop()
        self.network.advance(FLUSH_WAIT)
        self.successResultOf(stopped)
        self.assertEqual(self.context.reactor.leftovers(), [])


class OpenTests(JsonlCase):
    def test_a_secret_that_is_not_needed_does_no_harm(self):
        self.assertEqual(self.send(AUTH), [WELCOME])

    def test_a_browser_cannot_post_a_request(self):
        for path in (b"/", b"/" + b"a" * 20000):
            self.client = self.connect()
            self.send(b"POST %b HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n%b\n" % (path, json.dumps(ALERT).encode()))
            self.successResultOf(self.client.closed)
        self.assertEqual(self.context.events, [])

    def test_limits_can_be_set(self):
        self.start(limits=JsonlLimits(line=1024, requests=1))
        self.client = self.connect()
        affiliate = {**ALERT, "type": "affiliate"}
        too_long, too_many = self.send(b" " * 1025 + b"\n", affiliate, affiliate, ALERT)
        self.assertEqual(("1024 bytes" in too_long["reason"], too_many["ok"]), (True, False))
        self.assertEqual(len(self.context.events), 2)


class LogTests(WorldCase):
    def test_refusals_are_counted_and_logged_once(self):
        events = []
        globalLogPublisher.addObserver(events.append)
        self.addCleanup(globalLogPublisher.removeObserver, events.append)
        for _ in range(20):
            client = Client()
            self.peer.reactor.connectTCP(IWF, 7000, ClientFactory.forProtocol(lambda client=client: client))
            self.advance()
            client.transport.write(json.dumps({**AUTH, "secret": SECRET * 2}).encode() + b"\n")
        self.advance()
        self.assertEqual(self.status.adapters()[0]["counters"]["connections-refused"], 20)
        self.assertEqual(sum("wrong secret" in formatEvent(event) for event in events), 1)
        self.assertNotIn(SECRET, repr([events, self.status.adapters(), self.load()]))


def write_certificates(folder):
    """The authority, and the keys of `tls` with client certificates."""
    authority = trustme.CA()
    server, files = (
        authority.issue_cert("iwf.test"),
        {name: folder / name for name in ("certificate", "key", "client_ca")},
    )
    for blob, path in zip(
        (server.cert_chain_pems[0], server.private_key_pem, authority.cert_pem), files.values(), strict=True
    ):
        blob.write_to_path(path)
    return authority, files


class TlsTests(JsonlCase, ConfigCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.authority, self.files = write_certificates(self.folder)

    def connect_securely(self, signed_by=None):
        own = signed_by and signed_by.issue_cert("console.test").private_key_and_cert_chain_pem.bytes()
        root = ssl.Certificate.loadPEM(self.authority.cert_pem.bytes())
        options = ssl.optionsForClientTLS("iwf.test", root, own and ssl.PrivateCertificate.loadPEM(own))
        self.client, reactor = Client(), self.network.reactor()
        factory = TLSMemoryBIOFactory(options, True, ClientFactory.forProtocol(lambda: self.client), reactor)
        reactor.connectTCP("127.0.0.1", self.adapter.port, factory)
        self.network.advance()

    def test_a_request_and_its_result(self):
        self.start(secret=SECRET, tls=Tls(**self.files | {"client_ca": None}))
        self.connect_securely()
        self.assertEqual(self.send(AUTH, ALERT), [WELCOME])
        self.context.outcomes[0].callback(Result(True))
        self.assertTrue(self.replies()[0]["ok"])
        self.assertNotIn(SECRET.encode(), b"".join(packet.data for packet in self.network.sent))
        stopped = self.adapter.stop()
        self.network.advance(FLUSH_WAIT)
        self.successResultOf(stopped)
        self.assertEqual(self.context.reactor.leftovers(), [])

    def test_only_a_signed_client_brings_the_link_up(self):
        self.start(tls=Tls(**self.files))
        self.context.link_up = lambda: self.fail("the link came up")
        silent, self.client = self.connect(), self.connect()
        self.client.transport.write(json.dumps(ALERT).encode() + b"\n")
        for signed_by in (None, trustme.CA()):
            self.connect_securely(signed_by)
            self.assertEqual(self.send(ALERT), [])
            self.successResultOf(self.client.closed)
        self.network.advance(5)
        self.successResultOf(silent.closed)
        self.assertEqual((len(self.context.discarded), self.context.events), (4, []))
        del self.context.link_up
        self.connect_securely(self.authority)
        self.assertTrue(self.context.up)

    def test_a_slow_reader_is_noticed_through_tls(self):
        self.start(tls=Tls(**self.files), limits=JsonlLimits(unread=16384))
        self.connect_securely(self.authority)
        self.client.transport.transport.pauseProducing()
        with self.assertRaises(ConnectionError):
            for _ in range(300):
                self.adapter.deliver(Alert(unit=4, talkgroup=1, org="x" * 1000))
                self.network.advance()

    def test_faults_in_the_files(self):
        other = self.folder / "other"
        trustme.CA().private_key_pem.write_to_path(other)
        for key, path, complaint in (
            ("key", other, "not the key of"),
            ("key", self.files["certificate"], "key holds no usable private key"),
            ("certificate", other, "certificate holds no usable certificate"),
            ("client_ca", other, "client_ca holds no usable certificate"),
            ("certificate", self.folder / "absent", "No such file"),
        ):
            tls = json.dumps(self.files | {key: path}, default=str)
            self.assertFault(adapter("127.0.0.1", f"tls: {tls}"), "adapters.a.tls", complaint)


def adapter(host, keys=""):
    return f'adapters: {{a: {{type: jsonl, listen: "tcp://{host}:7000", {keys}}}}}'


class KeyTests(ConfigCase):
    def test_beyond_loopback_a_secret_is_needed(self):
        for host in ("0.0.0.0", "[::]", "192.0.2.1"):
            self.assertFault(adapter(host), "adapters.a", "needs a secret")
            self.assertEqual(
                configure(adapter(host, f"secret: {SECRET}")).adapters["a"].settings.secret, SECRET
            )

    def test_a_weak_secret_is_refused_and_not_repeated(self):
        for secret in ("hunter2", "''"):
            self.assertFault(adapter("127.0.0.1", f"secret: {secret}"), "adapters.a.secret", "16 to 128")
        self.assertNotIn(
            "hunter2", str(self.assertRaises(ConfigError, configure, adapter("[::1]", "secret: hunter2")))
        )

    def test_a_limit_out_of_range(self):
        self.assertFault(adapter("127.0.0.1", "limits: {line: 10}"), "adapters.a.limits.line", "1024")
