"""The faults and warnings of `kms` and `key_document`, and `iwf keys`."""

import stat
import time
from datetime import UTC, datetime

import yaml
from lxml import etree

from iwf.config import load
from tests.cli.support import CommandCase
from tests.security.case import kms_entries, write
from tests.support import mikey
from tests.support import sakke_vectors as rfc
from tests.support.mikey import Tgk, key_parameters
from tests.support.shared import shared
from tests.support.world import CHIEF, ENGINE, FIRE, OPS

DAY = 86400
OURS, MANAGER = "sip:controlling@lmr.example.org", "sip:gms@mcptt.example.org"


def iso(at):
    return datetime.fromtimestamp(int(at), UTC).isoformat()


class FileCase(CommandCase):
    pairings = False
    ours, theirs = mikey.Domain("kms.lmr", 1111, period=DAY), mikey.Domain("kms.county", 2222)

    def setUp(self):
        super().setUp()
        if not self.pairings:
            mikey.without_pairings(self)
        self.now, self.file = time.time(), self.iwf.file
        self.kms = self.config["kms"] = kms_entries(self.folder, self.ours, self.theirs)

    def saved(self):
        self.file.write_text(yaml.safe_dump(self.config))
        return self.file

    def assertSays(self, status, complaint):
        self.assertStops(status, complaint, "check", self.saved())

    def succeeds(self, *arguments):
        status, output, errors = self.command(*arguments)
        self.assertEqual(status, 0, errors)
        return output


class CheckTests(FileCase):
    def test_faults_in_files(self):
        good, other_form = self.ours.certificate(), mikey.Domain("kms.lmr", 1111, DAY, form="base64")
        sets = self.ours.key_sets([ENGINE], [self.now])
        for key, text, complaint in (
            ("certificate", "<a", "not well-formed"),
            ("certificate", "<a/>", "holds no KmsCertificate"),
            (
                "certificate",
                good.replace(rfc.Z.hex()[:8], "04000000"),
                "<PubEncKey> is not a point on its curve",
            ),
            ("certificate", good.replace(">2<", ">1<"), "<UserIdFormat> is not 2"),
            ("certificate", f"<a>{good}{self.theirs.certificate()}</a>", "pick one .*: kms.lmr, kms.county"),
            ("secret", self.theirs.secret(), "is not the secret of this certificate"),
            ("key_sets", other_form.key_sets([ENGINE], [self.now]), "needs identity: base64"),
            ("key_sets", self.theirs.key_sets([ENGINE], [self.now]), "is from the KMS kms.county"),
            ("key_sets", mikey.Domain("kms.lmr", 5, DAY).key_sets([ENGINE], [0]), "not made under this cert"),
            ("key_sets", sets.replace(ENGINE, CHIEF), "UserID that does not follow"),
            ("key_sets", sets.replace("<UserDecryptKey>", "<UserDecryptKey><a/>"), "under a transport key"),
        ):
            self.config["kms"] = {
                **self.kms,
                "ours": {**self.kms["ours"], key: write(self.folder / "x", text)},
            }
            self.assertSays(2, rf"^\S+ kms.ours.{key}: .*{complaint}[^\n]*\n$")

    def test_faults_in_who_serves_whom(self):
        ours, county = self.kms.values()
        for kms, complaint in (
            ({"county": county}, "kms: none serves our own domain"),
            ({"ours": {**ours, "secret": None}}, "needs secret or key_sets"),
            ({"ours": ours, "b": {**county, "domains": "elsewhere.org"}}, "neither ours nor a peer's"),
            ({"a": ours, "b": ours}, "has the KMS a already"),
            ({"ours": {**ours, "secret": "0123abcd"}}, "secret: the file cannot be read"),
        ):
            self.config["kms"] = kms
            self.assertSays(2, complaint)
        document = mikey.key_document(OPS, mikey.seal(Tgk(0), (self.theirs, MANAGER), (self.ours, OURS), 0))
        self.config["groups"][2]["key_document"] = {"file": write(self.folder / "ops.xml", document)}
        self.config["kms"] = {"ours": ours}
        self.assertSays(2, r"groups\[2\].key_document: needs an entry under kms")

    def test_warnings_of_what_runs_out(self):
        write(
            self.folder / "county.xml",
            self.theirs.certificate(f"<ValidTo>{iso(self.now + 9 * DAY)}</ValidTo>"),
        )
        (folder := self.folder / "sets").mkdir()
        write(folder / "a.xml", self.ours.key_sets([ENGINE], [self.now, self.now + DAY, self.now + 2 * DAY]))
        write(folder / "b.xml", self.ours.key_sets([CHIEF], [self.now], "<Revoked>true</Revoked>"))
        (folder / "a.xml").chmod(0o644)
        self.kms["ours"] |= {"secret": None, "key_sets": str(folder)}
        parties, plain = ((self.theirs, MANAGER), (self.ours, ENGINE)), key_parameters(expiry=self.now + DAY)
        document = mikey.key_document(OPS, mikey.seal(Tgk(0), *parties, self.now + DAY, plain, hidden=True))
        self.config["groups"][2]["key_document"] = {"file": write(self.folder / "ops.xml", document)}
        status, _, errors = self.command("check", self.saved())
        for warning in (
            "KMS county: its certificate expires on",
            f"KMS ours: there is no key set for {CHIEF}",
            f"KMS ours: the key sets of {ENGINE} expire on",
            f"KMS ours: every user of this machine may read {folder / 'a.xml'}",
            f"Group {OPS} has no key from",
        ):
            self.assertIn(f"warning: {warning}", errors)
        self.assertEqual(status, 0)

    def test_a_domain_whose_calls_would_be_clear(self):
        self.config["peers"]["county"]["domains"].append("second.example.org")
        self.assertSays(0, "warning: Peer county: private calls with users of second.example.org are clear")
        self.config["peers"]["county"]["protection"] = {"private_calls": True}
        self.assertSays(2, "private_calls: needs a kms for each of the domains")

    def test_nothing_is_said_of_sound_keys(self):
        status, _, errors = self.command("check", self.saved())
        self.assertEqual((status, "KMS" in errors), (0, False))


class CommandTests(FileCase):
    def test_a_kms_of_our_own(self):
        folder = self.folder / "new"
        output = self.succeeds("keys", "kms", folder, "--uri", "kms.new", "--days", "400")
        secret, certificate = folder / "kms-secret.xml", folder / "kms-certificate.xml"
        self.assertEqual([stat.S_IMODE(each.stat().st_mode) for each in (folder, secret)], [0o700, 0o600])
        self.kms |= yaml.safe_load(
            output[output.index("kms:\n") :].replace("YOUR_DOMAIN", "lmr.example.org")
        )["kms"]
        kms = load(self.saved()).kms["ours"].value
        self.assertEqual((kms.certificate.uri, kms.certificate.is_gateway), ("kms.new", True))
        shown = [self.succeeds("keys", "show", each) for each in (secret, certificate)]
        self.assertEqual({text.strip()[-39:] in output for text in shown}, {True})
        self.assertNotIn(f"{kms.secret.ksak:x}", output + "".join(shown))
        secret.unlink()
        self.assertStops(2, "kms-certificate.xml exists", "keys", "kms", folder, "--uri", "kms.new")
        self.assertFalse(secret.exists())

    def test_an_spk_and_a_gmk(self):
        self.config["peers"]["county"]["protection"] = yaml.safe_load(self.succeeds("keys", "spk"))
        self.succeeds("keys", "gmk", "--output", file := self.folder / "gmk")
        self.config["groups"][0] |= yaml.safe_load(file.read_text())
        config = load(self.saved())
        tags = config.peers["county"].protection.spk[0].id[0], config.groups[0].gmk[0].id[0]
        self.assertEqual((tags, stat.S_IMODE(file.stat().st_mode)), (("3", "0"), 0o600))

    def test_key_sets_stand_in_for_the_secret(self):
        self.succeeds("keys", "sets", self.saved(), file := self.folder / "sets.xml", "--user", ENGINE)
        self.assertEqual(self.succeeds("keys", "show", file).count(f"Key set of {ENGINE} from kms.lmr"), 2)
        self.kms["ours"] |= {"secret": None, "key_sets": str(file)}
        kms = load(self.saved()).kms["ours"].value
        self.assertEqual(kms.user(ENGINE, self.now + DAY).private.user, ENGINE)
        self.assertStops(2, "lacks the secret", "keys", "sets", self.file, "x", "--user", ENGINE)
        self.assertEqual(stat.S_IMODE(file.stat().st_mode), 0o600)

    def test_a_key_document_for_us_and_for_the_partner(self):
        first, second, theirs = (self.folder / f"{name}.xml" for name in ("first", "second", "theirs"))
        self.assertStops(2, "add one with --new", "keys", "document", self.saved(), first, "--group", FIRE)
        self.succeeds("keys", "document", self.file, first, "--group", FIRE, "--new")
        self.config["groups"][0]["key_document"] = {"file": str(first)}
        times = "--activation", iso(self.now + DAY), "--expiry", iso(self.now + 90 * DAY)
        self.succeeds("keys", "document", self.saved(), second, "--group", FIRE, "--new", *times)
        self.config["groups"][0]["key_document"] = {"file": str(second)}
        self.succeeds("keys", "document", self.saved(), theirs, "--group", FIRE, "--to", MANAGER)
        listed = self.succeeds("keys", "verify", self.file)
        texts = etree.parse(theirs).xpath("//*[local-name()='GKTP']/text()")
        keys = [
            mikey.unseal(bytes.fromhex(each), (self.ours, OURS), (self.theirs, MANAGER)) for each in texts
        ]
        self.assertRegex(listed, rf"GMK {keys[0][0].id.hex()}.*sent under now\n  GMK {keys[1][0].id.hex()}")
        expected = key_parameters(3, self.now + DAY, self.now + 90 * DAY, [FIRE])
        self.assertEqual(keys[1][2], expected.replace(mikey.sized(b"a key"), bytes(2)))
        self.assertIn(f"GKTP 2 for {FIRE}, from {OURS} at kms.lmr", self.succeeds("keys", "show", theirs))
        self.assertStops(2, "homed at a peer", "keys", "document", self.file, "x", "--group", OPS, "--new")

    def test_a_typed_key_for_a_manager_in_a_domain_of_its_own(self):
        self.config["groups"][0]["gmk"] = gmk = yaml.safe_load(self.succeeds("keys", "gmk"))["gmk"]
        file, manager = self.folder / "x", "sip:gms.county.example"
        command = "keys", "document", self.saved(), file, "--group", FIRE, "--to", manager
        self.assertStops(2, "no KMS is configured for sip:gms.county.example", *command)
        self.succeeds(*command, "--kms", "county")
        [text] = etree.parse(file).xpath("//*[local-name()='GKTP']/text()")
        key, _, _ = mikey.unseal(bytes.fromhex(text), (self.ours, OURS), (self.theirs, manager))
        self.assertEqual({name: getattr(key, name).hex() for name in gmk}, gmk)

    def test_it_is_valid_against_the_schema(self):
        schema = etree.XMLSchema(file=shared("reference/xsd/mcpttGKTP.xsd", "our key documents' schema"))
        self.succeeds("keys", "document", self.saved(), file := self.folder / "x", "--group", FIRE, "--new")
        self.assertTrue(schema.validate(etree.parse(file).xpath("//*[local-name()='GKTPs']")[0]))
