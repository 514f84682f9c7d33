"""Derivations, against the values that other implementations publish."""

import json

from twisted.trial.unittest import SynchronousTestCase

from iwf.security.keys import CryptoSession, Key, p_sha256
from tests.support.shared import shared


def key_of(key, key_id, rand="00"):
    return Key(key=bytes.fromhex(key), id=bytes.fromhex(key_id), rand=bytes.fromhex(rand))


class DerivationTests(SynchronousTestCase):
    def vectors(self, kind, file="derivations.json"):
        path = shared(f"reference/dialects/security/{file}", "key derivations against others' values")
        found = json.loads(path.read_text())[kind]
        self.assertTrue(found)
        return found

    def test_group_speech(self):
        for each in self.vectors("group"):
            gmk = key_of(each["gmk"], each["gmk_id"], each["rand"])
            guk_id = gmk.guk_id(each["talker"])
            found = [part.hex() for part in (guk_id, *gmk.master(CryptoSession.GROUP_SPEECH, guk_id))]
            self.assertEqual(found, [each["guk_id"], each["master_key"], each["master_salt"]])

    def test_master_keys(self):
        for each in self.vectors("master"):
            master = key_of(each["key"], each["key_id"], each["rand"]).master(CryptoSession(each["cs_id"]))
            self.assertEqual([part.hex() for part in master], [each["master_key"], each["master_salt"]])

    def test_the_prf(self):
        vector = self.vectors("p_sha256", "rfc-vectors.json")
        block = p_sha256(bytes.fromhex(vector["key"]), bytes.fromhex(vector["label"]))
        self.assertEqual(block.hex(), vector["output"][:64])

    def test_xml_and_payload_keys(self):
        xpk, user = key_of(bytes(range(16)).hex(), "20000001"), "sip:alice@example.org"
        self.assertEqual(xpk.xml_encryption_key(user).hex(), "cc31ea68d22862176f98a52e5a80ae68")
        self.assertEqual(xpk.xml_integrity_key(user).hex(), "91fdf6756fd52f67659100bbc7cb7bf6")
        dpck = key_of(bytes(range(16)).hex(), "deadbaad").payload_key()
        self.assertEqual(dpck.hex(), "d853d0bd6916ffc9837e2a2012a39491")

    def test_no_secret_is_shown(self):
        key = key_of("41" * 16, "30000001", "42" * 16)
        self.assertEqual(
            f"{key} {key.master(CryptoSession.FLOOR_CONTROL)}", r"Key(id=b'0\x00\x00\x01') MasterKey(...)"
        )
