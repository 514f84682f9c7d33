"""SAKKE and ECCSI against their RFCs. `tests.interop.test_mikey` has the tests with more pairings."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.security import eccsi, sakke
from iwf.security.curves import BadKeyMaterial
from tests.support import sakke_vectors as rfc


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


class SakkeTests(SynchronousTestCase):
    def test_the_keys_of_rfc_6508(self):
        self.assertEqual(sakke.public_key(rfc.Z_SECRET), rfc.Z)
        self.assertEqual(sakke.receiver_key(rfc.Z_SECRET, rfc.IDENTITY), rfc.RSK)

    def test_its_key_is_sent_and_received(self):
        self.assertEqual(sakke.encapsulate(rfc.SSV, rfc.IDENTITY, rfc.Z), rfc.ENCAPSULATED)
        self.assertEqual(sakke.decapsulate(rfc.ENCAPSULATED, rfc.IDENTITY, rfc.Z, rfc.RSK), rfc.SSV)

    def test_only_a_point_on_the_curve_is_paired(self):
        beyond = b"\4" + rfc.P.to_bytes(128) + bytes(128)
        for point in (flipped(rfc.Z, 9), b"\2" + rfc.Z[1:], rfc.Z[:-1], beyond, b""):
            error = self.assertRaises(
                BadKeyMaterial, sakke.decapsulate, point + rfc.SSV, b"x", rfc.Z, rfc.RSK
            )
            self.assertEqual(str(error), "a point is not on its curve")


class EccsiTests(SynchronousTestCase):
    def test_the_keys_and_the_signature_of_rfc_6507(self):
        self.patch(eccsi, "new_secret", iter([rfc.V, rfc.J, 12345]).__next__)
        key = eccsi.signing_key(rfc.KSAK, rfc.IDENTITY)
        self.assertEqual((eccsi.public_key(rfc.KSAK), *key), (rfc.KPAK, rfc.SSK, rfc.PVT))
        self.assertEqual(eccsi.sign(rfc.MESSAGE, key, rfc.IDENTITY, rfc.KPAK), rfc.SIGNATURE)
        eccsi.verify(rfc.MESSAGE, rfc.SIGNATURE, rfc.IDENTITY, rfc.KPAK)
        self.assertTrue(eccsi.is_signing_key(key, rfc.IDENTITY, rfc.KPAK))
        self.assertFalse(eccsi.is_signing_key(key, b"another", rfc.KPAK))

    def test_no_two_signatures_share_their_random_number(self):
        key = eccsi.SigningKey(rfc.SSK, rfc.PVT)
        self.assertEqual(len({eccsi.sign(b"", key, rfc.IDENTITY, rfc.KPAK)[:32] for _ in range(5)}), 5)

    def test_any_change_is_found(self):
        good = rfc.MESSAGE, rfc.SIGNATURE, rfc.IDENTITY, rfc.KPAK
        signatures = [flipped(rfc.SIGNATURE, at) for at in (5, 40, 64, 100)] + [rfc.SIGNATURE[:-1], b""]
        for value in (0, eccsi.ORDER):
            number = value.to_bytes(32)
            signatures += [number + rfc.SIGNATURE[32:], rfc.SIGNATURE[:32] + number + rfc.PVT]
        for at, value in [(0, b"other"), (2, b"other"), (3, rfc.PVT), *((1, each) for each in signatures)]:
            self.assertRaises(BadKeyMaterial, eccsi.verify, *good[:at], value, *good[at + 1 :])
