"""Encryption and signatures of single bodies."""

import re
from base64 import b64encode

from lxml import etree
from twisted.trial.unittest import SynchronousTestCase

from iwf.config.protection import KeyEntry
from iwf.mcx import canonical
from iwf.mcx.documents import EncryptedBody
from iwf.mcx.encryption import decrypt, demand_encryption, encrypt
from iwf.mcx.info import read_info
from iwf.mcx.location import read_location
from iwf.mcx.presence import Presence, filter_part
from iwf.mcx.profiles import INFO_TYPES, RESOURCE_LIST_TYPE
from iwf.mcx.resource_list import read_recipients, recipients_part
from iwf.mcx.signatures import SIGNED_TYPE, BadSignature, verify
from iwf.model.identity import McService
from iwf.security.xml_key import XmlKey
from iwf.sip import Part
from tests.support import protected, wire
from tests.support.shared import shared

ALICE = "sip:alice@example.org"
SPK = {"key": bytes(range(16)).hex(), "id": "20000001", "rand": "00" * 16}
KEY, FAR = XmlKey(KeyEntry(**SPK).value, ALICE), protected.Keys(SPK, ALICE)
OTHER_KEY = XmlKey(KeyEntry(**SPK).value, "sip:bob@example.org")
BODY = wire.info(calling_user=ALICE, alert=True, org="Fire")[1].encode()


def info(content, name="a"):
    return Part(INFO_TYPES[0], content, (("Content-ID", f"<{name}>"),))


class OpenMcxTests(SynchronousTestCase):
    def setUp(self):
        folder = shared("reference/dialects/security", "protected XML against openMCX's samples")
        self.plain, self.encrypted, self.list, self.signatures = (
            next(folder.glob(f"openmcx-0{number}-*.xml")).read_bytes() for number in (2, 3, 4, 5)
        )

    def test_its_encrypted_body_is_its_plain_one(self):
        demand_encryption(info(self.encrypted))
        opened = decrypt(info(self.encrypted), [OTHER_KEY, KEY]).content
        self.assertEqual(opened.splitlines(), self.plain.splitlines())

    def test_ours_differs_only_in_its_random_values(self):
        ours, theirs = (
            re.sub("(?<=<CipherValue>)[^<]*", lambda value: str(len(value[0])), each)
            for each in (encrypt(self.plain.decode(), KEY), self.encrypted.decode())
        )
        self.assertEqual(ours, theirs)

    def test_its_signatures(self):
        parts = [
            info(self.plain, "mcptt-info@example.org"),
            Part(RESOURCE_LIST_TYPE, self.list, (("Content-ID", "<resource-lists@example.org>"),)),
            Part(SIGNED_TYPE, self.signatures),
        ]
        verify(parts, [KEY])
        self.assertRaises(BadSignature, verify, parts, [OTHER_KEY])
        self.assertRaises(
            BadSignature, verify, [info(self.encrypted, "mcptt-info@example.org"), *parts[1:]], [KEY]
        )


class EncryptionTests(SynchronousTestCase):
    def setUp(self):
        self.encrypted = FAR.encrypted(BODY)

    def round_trip(self, part, *secrets):
        encrypted = Part(part.content_type, encrypt(part.content.decode(), KEY).encode())
        demand_encryption(encrypted)
        for secret in secrets:
            self.assertIn(secret, part.content)
            self.assertNotIn(secret, encrypted.content)
        return decrypt(encrypted, [KEY])

    def test_ids_in_attributes_and_in_a_filter(self):
        user, group = "sip:o'neil&ü@example.org", "sip:fire@example.org"
        presence = Presence(group=group, clients={user: ("urn:uuid:1",)}).to_part(McService.MCPTT)
        for part in (recipients_part([user]), presence, filter_part(group, user)):
            opened = self.round_trip(part, b"neil", b"example.org")
            self.assertEqual(*(etree.tostring(etree.fromstring(each.content)) for each in (opened, part)))
        self.assertEqual(read_recipients([self.round_trip(recipients_part([user]))]), (user,))

    def test_all_that_locates_in_a_report_that_is_passed_on(self):
        kind, report = wire.location(4473924, 93206)
        cell = f"<CurrentServingEcgi type = 'Normal'\n><Ecgi>262001{'1' * 28}</Ecgi></CurrentServingEcgi >"
        more = "<anyExt><altitude><twobytes>777</twobytes></altitude></anyExt></CurrentCoordinate>"
        alias = "<anyExt><FunctionalAlias>sip:pump@example.org</FunctionalAlias></anyExt>"
        report = report.replace("<CurrentCoordinate>", f"{cell}<CurrentCoordinate>")
        report = report.replace("</CurrentCoordinate>", more + alias)
        report = re.sub(r"<(/?)(\w)", r"<\1l:\2", report).replace("xmlns=", "xmlns:l=")
        part = Part(kind, read_location([Part(kind, report.encode())]).report)
        opened = self.round_trip(part, b"4473924", b">93206", b"262001", b">777<", b"pump@")
        self.assertEqual(read_location([opened]).position, read_location([part]).position)
        self.assertIn(b"pump@", read_location([opened]).report)

    def test_a_report_that_would_not_open_again_is_passed_on_as_its_position_alone(self):
        kind, report = wire.location(4473924, 93206)
        for odd in (
            "<altitude><altitude/></altitude>",
            "<EncryptedData/>",
            "<a>sip:QQ;iv=QQ;key-id=QQ@a</a>",
        ):
            content = report.replace("</Report>", f'<x xmlns="urn:x">{odd}</x></Report>')
            location = read_location([Part(kind, content.encode())])
            self.assertEqual((bool(location.position), location.report), (True, None))

    def test_so_is_one_that_starts_with_a_processing_instruction(self):
        kind, report = wire.location(4473924, 93206)
        location = read_location([Part(kind, f"<?a <EncryptedData>?>{report}".encode())])
        self.assertEqual((bool(location.position), location.report), (True, None))

    def test_no_iv_is_used_twice(self):
        values = [
            each for _ in range(50) for each in re.findall("Value>([^<]{16})", encrypt(BODY.decode(), KEY))
        ]
        self.assertEqual(len(set(values)), 100)

    def test_other_spellings(self):
        text = self.encrypted.decode()
        spellings = [
            re.sub("<e:EncryptionMethod.*?</KeyInfo>", "", text).encode(),
            re.sub("(<e:CipherValue>.{20})", "\\1&#13;\n ", text).encode(),
            re.sub("(?<=<e:CipherValue>)([^<]*)", r"<![CDATA[\1]]>", text).encode(),
            text.replace("<e:EncryptedData", "<!-- <alert-ind>false --> <e:EncryptedData").encode(),
            f'<?xml version="1.0" encoding="UTF-16"?>{text}'.encode("utf-16"),
            text.replace("Fire", "Fire & Rescue").encode(),
            text.replace("Fire", '"sip:QQ;iv=QQ;key-id=QQ@a"').encode(),
            FAR.encrypted(BODY.replace(b"<mcpttBoolean>true</mcpttBoolean>", b"true")),
        ]
        for content in spellings:
            demand_encryption(info(content))
            said = read_info([decrypt(info(content), [KEY])])
            self.assertEqual((said.calling_user, said.alert), (ALICE, True), content)

    def test_what_does_not_decrypt(self):
        def holding(plain):
            value = b64encode(b"".join(KEY.encrypt(plain)))
            return re.sub(b"(?<=<e:CipherValue>)[^<]*", value, self.encrypted)

        faults = {
            "does not decrypt": re.sub(b"(<e:CipherValue>.{20})", rb"\1AAAA", self.encrypted),
            "compare spk": re.sub(b"(<e:CipherValue>)[^<]*", rb"\1", self.encrypted),
            "the key 20000002": self.encrypted.replace(b"IAAAAQ==", b"IAAAAg=="),
            "AES-128-GCM": self.encrypted.replace(b"aes128-gcm", b"aes128-cbc"),
            "is not XML": holding(b"false</alert-ind><alert-ind>"),
            "not XML": holding(b"&secret;"),
        }
        for words, content in faults.items():
            self.assertIn(words, str(self.assertRaises(EncryptedBody, decrypt, info(content), [KEY])))

    def test_what_may_not_be_in_clear(self):
        added = self.encrypted.replace(
            b"<mc-org>", b"<m:Emergency-Ind a='>'> false</m:Emergency-Ind><mc-org>"
        )
        for content in (
            BODY,
            added,
            *(each[1].encode() for each in (wire.location(1, 1), wire.recipients(ALICE))),
        ):
            self.assertIn(
                "is not encrypted", str(self.assertRaises(EncryptedBody, demand_encryption, info(content)))
            )


class SignatureTests(SynchronousTestCase):
    def setUp(self):
        self.signatures = FAR.signatures({"a": BODY})

    def assertBad(self, words, signatures, *parts):
        parts = [*(parts or [info(BODY)]), *(Part(SIGNED_TYPE, each) for each in signatures)]
        self.assertIn(words, str(self.assertRaises(BadSignature, verify, parts, [KEY])))

    def test_the_canonical_form_that_is_named_is_obeyed(self):
        for method in (protected.INCLUSIVE, protected.EXCLUSIVE):
            signatures = FAR.signatures({"a": BODY}, method)
            for content in (signatures, re.sub(b"<KeyInfo>.*</KeyInfo>", b"", signatures)):
                verify(
                    [Part("application/sdp", b"v=0"), info(BODY), Part(SIGNED_TYPE, content)],
                    [OTHER_KEY, KEY],
                )
        self.assertBad("is wrong", [self.signatures.replace(b" xmlns:s=", b' xmlns:x="urn:x" xmlns:s=')])

    def test_parts_that_are_not_as_they_were_signed(self):
        signed = [self.signatures]
        self.assertBad("the XML is not signed", [])
        self.assertBad("was changed", signed, info(BODY.replace(b"true", b"false")))
        self.assertBad("a part of the XML is not signed", signed, info(b"<a/>", "b"), info(BODY))
        self.assertBad("a part of the XML is not signed", signed, Part(INFO_TYPES[0], BODY), info(BODY))
        self.assertBad("the same Content-ID", signed, info(b"<a/>"), info(BODY))
        self.assertBad("is missing", signed, info(BODY, "b"))
        self.assertBad("two parts with signatures", signed * 2)

    def test_signatures_that_prove_nothing(self):
        good = self.signatures
        forged = re.search(b"(?s)<SignedInfo>.*</SignedInfo>", FAR.signatures({"a": b"<a/>"}))[0]
        faults = [
            ("is wrong", re.sub(b"(<SignatureValue>.{16})[^<]*", rb"\1", good)),
            ("is wrong", re.sub(b"(<SignatureValue>)[^<]*", rb"\1", good)),
            ("the key 20000002", good.replace(b"IAAAAQ==", b"IAAAAg==")),
            ("HMAC-SHA-256", good.replace(b"hmac-sha256", b"hmac-md5")),
            ("canonicalisation", good.replace(b"REC-xml-c14n", b"other")),
            ("one <SignedInfo>", good.replace(b"<SignatureValue>", forged + b"<SignatureValue>")),
            ("DTD", b"<!DOCTYPE a>" + good),
            ("too large", b"<a>" * 20 + b"</a>" * 20),
            ("too large", b"<a>" + b"<b/>" * 2000 + b"</a>"),
            ("well-formed", good[:-3]),
        ]
        for words, signatures in faults:
            self.assertBad(words, [signatures])
        beside = good.replace(b"<KeyInfo>", b"<Object>" + forged + b"</Object><KeyInfo>")
        self.assertBad("was changed", [beside], info(b"<a/>"))

    def test_canonical_forms_agree_with_libxml2(self):
        document = (
            b'<r xmlns="urn:d" xmlns:b="urn:a" xmlns:a="urn:b" xmlns:u="urn:u"><a:s z="&#9;&lt;\'" a:y="1"'
            b' b:y="2">'
            b'\r\n<t xmlns:a="urn:b"/><!-- c --><?p  q?><a:v xmlns="">&#13;&gt;<![CDATA[&]]></a:v></a:s></r>'
        )
        ours = canonical.read(document).children("s")[0]
        theirs = etree.fromstring(etree.tostring(etree.fromstring(document)[0]))
        for exclusive, comments, also in (
            (False, False, ()),
            (False, True, ()),
            (True, False, ()),
            (True, True, ("u",)),
        ):
            options = {"exclusive": exclusive, "with_comments": comments, "inclusive_ns_prefixes": also}
            self.assertEqual(
                canonical.canonical(ours, exclusive=exclusive, comments=comments, also=also),
                etree.tostring(theirs, method="c14n", **options),
            )
