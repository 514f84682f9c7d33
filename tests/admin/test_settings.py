"""The keys under `admin`, and the excerpt of them that the commands read."""

import os
import tempfile
from pathlib import Path
from unittest.mock import patch

import trustme
from cryptography.hazmat.primitives import serialization

from iwf.config import ConfigError
from iwf.config.loader import excerpt
from tests.config.support import ConfigCase, complete, configure

SECRET = "s3cret-0123456789"
LISTEN = "listen: tcp://127.0.0.1:1"


class SettingsTests(ConfigCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory(prefix="iwf-test-")
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def test_tokens_open_other_addresses_and_only_read_by_default(self):
        admin = configure(f"admin: {{listen: tcp://0.0.0.0:1, tokens: {{a: {{token: {SECRET}}}}}}}").admin
        self.assertEqual((admin.tokens["a"].token, admin.tokens["a"].role), (SECRET, "viewer"))
        self.assertFault("admin: {listen: tcp://0.0.0.0:1, tokens: {}}", "admin.listen", "admin.tokens")

    def test_faults_quote_no_token(self):
        for tokens, key, words in (
            ("a: {token: s3cret}", "a.token", "at least 16"),
            ("a: {token: ''}", "a.token", "at least 16"),
            ("a: {role: operator}", "a.token", "missing"),
            (f"a: {{token: {SECRET} x}}", "a.token", "without spaces"),
            (f"a: {{token: {SECRET}é}}", "a.token", "ASCII"),
            (f"a: {{token: [{SECRET}]}}", "a.token", "single value"),
            (f"a: {SECRET}", "a", "expected keys"),
            (f"a: {{token: {SECRET}}}, b: {{token: {SECRET}}}", "b.token", "same as admin.tokens.a.token"),
            (f"a: {{token: {SECRET}, role: admin}}", "a.role", "viewer, operator"),
            (f"=a: {{token: {SECRET}}}", "=a", "no name"),
        ):
            text = f"admin: {{listen: tcp://0.0.0.0:1, tokens: {{{tokens}}}}}"
            self.assertFault(text, f"admin.tokens.{key}", words)
            self.assertNotIn("s3cret", str(self.faults(text)))

    def test_certificate_and_key_are_checked(self):
        authority = trustme.CA()
        ours = authority.issue_cert("localhost")
        ours.cert_chain_pems[0].write_to_path(self.folder / "cert")
        ours.private_key_pem.write_to_path(self.folder / "key")
        ours.private_key_and_cert_chain_pem.write_to_path(self.folder / "both")
        authority.private_key_pem.write_to_path(self.folder / "other")
        locked = serialization.load_pem_private_key(ours.private_key_pem.bytes(), None).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(b"passphrase"),
        )
        (self.folder / "locked").write_bytes(locked)

        def text(certificate, key):
            files = f"certificate: {self.folder / certificate}, key: {self.folder / key}"
            return f"admin: {{{LISTEN}, tls: {{{files}}}}}"

        self.assertEqual(configure(text("cert", "key")).admin.tls.key, self.folder / "key")
        self.assertEqual(len(configure(text("both", "both")).admin.tls.chain()), 1)
        self.assertFault(text("absent", "key"), "admin.tls.certificate", "cannot be read")
        self.assertFault(text("key", "key"), "admin.tls.certificate", "no readable certificate")
        self.assertFault(text("cert", "cert"), "admin.tls.key", "no readable private key")
        self.assertFault(text("cert", "locked"), "admin.tls.key", "passphrase")
        self.assertFault(text("cert", "other"), "admin.tls.key", "not the key of")

    def test_excerpt_minds_only_its_own_keys(self):
        file = self.folder / "iwf.yaml"
        tokens = 'a: {token: "${IWF_TEST_A}"}, b: {token: "${IWF_TEST_UNSET}"}'
        file.write_text(complete(f"admin: {{{LISTEN}, tokens: {{{tokens}}}}}\nusers: half typed"))
        with patch.dict(os.environ, IWF_TEST_A=SECRET):
            keys = excerpt(file, "admin", "state")
        self.assertEqual(
            {name: each.token for name, each in keys["admin"].tokens.items()}, {"a": SECRET, "b": None}
        )
        self.assertEqual(keys["state"], self.folder / "iwf.db")
        for broken in ("admin: {listen: nowhere}", "admin: [", "just words"):
            file.write_text(broken)
            self.assertRaises(ConfigError, excerpt, file, "admin")
        self.assertRaises(ConfigError, excerpt, self.folder / "absent.yaml", "admin")
