"""ECCSI signatures (RFC 6507) on P-256. Each multiple of the base point is OpenSSL's work."""

import secrets
from hashlib import sha256
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from iwf.security.curves import BadKeyMaterial, Curve, big

SIZE = 32
SIGNATURE_SIZE = 4 * SIZE + 1
ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
CURVE = Curve(
    big(2**256 - 2**224 + 2**192 + 2**96 - 1),
    0x5AC635D8AA3A93E7B3EBBD55769886BC651D06B0CC53B0F63BCE3C3E27D2604B,
    SIZE,
)


class SigningKey(NamedTuple):
    """One identity's SSK and PVT."""

    ssk: int
    pvt: bytes

    def __repr__(self) -> str:
        return "SigningKey(...)"


def new_secret() -> int:
    """A KSAK, a v or a j."""
    return 1 + secrets.randbelow(ORDER - 1)


def public_key(secret: int) -> bytes:
    """[secret]G, such as the KPAK."""
    point = ec.derive_private_key(secret, ec.SECP256R1()).public_key()
    return point.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)


_BASE = public_key(1)


def signing_key(ksak: int, identity: bytes) -> SigningKey:
    """5.1.1."""
    pvt = public_key(v := new_secret())
    hashed = int.from_bytes(_identity_hash(public_key(ksak), identity, pvt))
    return SigningKey((ksak + hashed * v) % ORDER, pvt)


def is_signing_key(key: SigningKey, identity: bytes, kpak: bytes) -> bool:
    """5.1.2."""
    return public_key(key.ssk) == _signers_point(kpak, identity, key.pvt)


def sign(message: bytes, key: SigningKey, identity: bytes, kpak: bytes) -> bytes:
    """5.2.1."""
    r = public_key(j := new_secret())[1 : 1 + SIZE]
    hashed = int.from_bytes(sha256(_identity_hash(kpak, identity, key.pvt) + r + message).digest())
    # The time that an inversion takes depends on its input, which a random factor hides.
    blind = new_secret()
    s = j * blind * pow((hashed + int.from_bytes(r) * key.ssk) * blind % ORDER, -1, ORDER) % ORDER
    return r + s.to_bytes(SIZE) + key.pvt


def verify(message: bytes, signature: bytes, identity: bytes, kpak: bytes) -> None:
    """5.2.2, which is ECDSA's check with the inverse of s, under the key Y. Raises `BadKeyMaterial`."""
    r, s, pvt = signature[:SIZE], signature[SIZE : 2 * SIZE], signature[2 * SIZE :]
    hashed = sha256(_identity_hash(kpak, identity, pvt) + r + message).digest()
    try:
        signer = _signers_point(kpak, identity, pvt)
        ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), signer).verify(
            utils.encode_dss_signature(int.from_bytes(r), pow(int.from_bytes(s), -1, ORDER)),
            hashed,
            ec.ECDSA(utils.Prehashed(hashes.SHA256())),
        )
    except (InvalidSignature, ValueError):
        raise BadKeyMaterial("the signature is wrong") from None


def _identity_hash(kpak: bytes, identity: bytes, pvt: bytes) -> bytes:
    """HS."""
    return sha256(_BASE + kpak + identity + pvt).digest()


def _signers_point(kpak: bytes, identity: bytes, pvt: bytes) -> bytes:
    """Y."""
    hashed = int.from_bytes(_identity_hash(kpak, identity, pvt))
    return CURVE.write(CURVE.times(hashed, CURVE.read(pvt), plus=CURVE.read(kpak)))
