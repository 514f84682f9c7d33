"""xmlsec opens the XML that we send, signxml verifies it, and we take what the two have made."""

from lxml import etree
from twisted.trial.unittest import SkipTest

from tests.peers.test_protected_xml import ProtectedCase
from tests.support import wire
from tests.support.mcptt import CONTROLLING, PARTICIPATING
from tests.support.protected import ENC, EXCLUSIVE, SIGNED, SPK, THEIR_CONTROLLING, Keys, split
from tests.support.world import ENGINE, FIRE, MEDIC, OPS

try:
    import signxml
    import xmlsec
except ImportError:
    signxml = xmlsec = None


class OtherLibraryTests(ProtectedCase):
    def setUp(self):
        if not xmlsec:
            raise SkipTest("xmlsec and signxml are not installed")
        super().setUp()

    def context(self, keys):
        context = xmlsec.EncryptionContext()
        context.key = xmlsec.Key.from_binary_data(xmlsec.constants.KeyDataAes, keys.encryption)
        return context

    def opened(self, datagram, sender):
        """The message with what xmlsec makes of each part, once signxml has found it signed."""
        keys, (line, headers, parts) = Keys(SPK, sender), split(datagram)
        *parts, (kind, signatures, _) = parts
        contents = {f"cid:{name}": content for kind, content, name in parts if kind.endswith("xml")}
        self.assertEqual(kind, SIGNED)
        verified = [self.verify(each, keys, contents) for each in etree.fromstring(signatures)]
        self.assertEqual(verified, list(contents.values()))
        clear = [(kind, self.decrypted(content, keys) if name else content) for kind, content, name in parts]
        return wire.Message(wire.compose(line, headers, clear))

    def verify(self, signature, keys, contents):
        expected = signxml.SignatureConfiguration(
            require_x509=False,
            location="./",
            signature_methods=frozenset([signxml.SignatureMethod.HMAC_SHA256]),
        )
        return (
            signxml.XMLVerifier()
            .verify(
                etree.tostring(signature),
                hmac_key=keys.integrity,
                uri_resolver=contents.get,
                expect_config=expected,
            )
            .signed_data
        )

    def decrypted(self, content, keys):
        root = etree.fromstring(content)
        for data in list(root.iter(f"{{{ENC}}}EncryptedData")):
            data.getparent().set("type", "Normal")
            self.context(keys).decrypt(data)
        return etree.tostring(root)

    def test_an_alert_with_its_position(self):
        self.alert(lat=48.0, lon=2.0)
        message = self.opened(self.peer.raw[-1], PARTICIPATING)
        self.assertHas(message.info, request_uri=OPS, calling_user=ENGINE, alert=True)
        self.assertEqual(message.coordinates, (4473924, 93206))
        self.assertRaises(signxml.InvalidSignature, self.opened, self.peer.raw[-1], CONTROLLING)
        changed = self.peer.raw[-1].replace(b"Emergency", b"emergency")
        self.assertRaises(signxml.InvalidDigest, self.opened, changed, PARTICIPATING)

    def test_an_invitation_and_a_response(self):
        self.radio.send("talk", 4, talkgroup=101, emergency=True)
        invite = self.opened(next(each for each in self.peer.raw if each.startswith(b"INVITE")), CONTROLLING)
        self.assertHas(invite.info, calling_group=FIRE, emergency=True)
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        self.assertEqual(self.opened(self.peer.raw[-1], PARTICIPATING).info, {"called_party": ENGINE})

    def test_we_take_an_alert_that_they_have_made(self):
        keys, constants = Keys(SPK, THEIR_CONTROLLING), xmlsec.constants
        kind, body = wire.info(request_uri=FIRE, calling_user=MEDIC, alert=True)
        root = etree.fromstring(body)
        for element in root[0]:
            element.set("type", "Encrypted")
            template = xmlsec.template.encrypted_data_create(
                root, constants.TransformAes128Gcm, type=constants.TypeEncContent, ns="xenc"
            )
            xmlsec.template.encrypted_data_ensure_cipher_value(template)
            self.context(keys).encrypt_xml(template, element)
        content = etree.tostring(root)
        self.assertNotIn(b"medic", content)
        signer = signxml.XMLSigner(signxml.methods.detached, "hmac-sha256", c14n_algorithm=EXCLUSIVE)
        signature = signer.sign(content, key=keys.integrity, reference_uri="cid:a")
        signatures = b'<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0">%b</signatures>' % etree.tostring(
            signature
        )
        self.peer.ways = ()
        parts = [(f"{kind}\r\nContent-ID: <a>", content), (SIGNED, signatures)]
        self.assertEqual(self.peer.request("MESSAGE", CONTROLLING, parts, wire.accept_contact()).status, 200)
        self.assertEqual(self.alerts(), [(MEDIC, FIRE, "MEA 3")])
