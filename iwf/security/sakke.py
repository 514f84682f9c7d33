"""SAKKE (RFC 6508) with parameter set 1 (RFC 6509 appendix A). It is unaudited, and not constant-time.

Each function takes tens of milliseconds or more, so the service leaves them to `iwf.security.worker`.
"""

import hmac
import secrets
from hashlib import sha256

from iwf.security.curves import BadKeyMaterial, Curve, Point, big
from iwf.security.keys import KEY_SIZE


def _number(digits: str) -> int:
    return big(int(digits, 16))


_PRIME = _number(
    "997abb1f0a563fda65c61198dad0657a416c0ce19cb48261be9ae358b3e01a2ef40aab27e2fc0f1b228730d531a59cb0"
    "e791b39ff7c88a19356d27f4a666a6d0e26c6487326b4cd4512ac5cd65681ce1b6aff4a831852a82a7cf3c521c3c09aa"
    "9f94d6af56971f1ffce3e82389857db080c5df10ac7ace87666d807afea85feb"
)
_BASE_X = _number(
    "53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbfb5edb6c0f6ce2308ab10db9030b09e10"
    "43d5f22cdb9dfa55718bd9e7406ce8909760af765dd5bccb337c86548b72f2e1a702c3397a60de74a7c1514dba66910d"
    "d5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895"
)
_BASE_Y = _number(
    "0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178f5ea69f4654ec2b9e7f7f5e5f0de55f6"
    "6b598ccf9a140b2e416cff0ca9e032b970dae117ad547c6ccad696b5b7652fe0ac6f1e80164aa989492d979fc5a4d5f2"
    "13515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7"
)
_G = _number(
    "66fc2a432b6ea392148f15867d623068c6a87bd1fb94c41e27fabe658e015a87371e94744c96feda449ae9563f8bc446"
    "cbfda85d5d00ef577072da8f541721beee0faed1828eab90b99dfb0138c7843355df0460b4a9fd74b4f1a32bcafa1ffa"
    "d682c033a7942bcce3720f20b9b7b0403c8cae87b7a0042acde0fab36461ea46"
)
_BASE = (_BASE_X, _BASE_Y)
_ORDER = (_PRIME + 1) // 4

CURVE = Curve(_PRIME, 0, 128)
DATA_SIZE = 1 + 2 * CURVE.size + KEY_SIZE


def new_secret() -> int:
    """The KMS's z (6.1)."""
    return 2 + secrets.randbelow(int(_ORDER) - 2)


def public_key(secret: int) -> bytes:
    """Z."""
    return CURVE.write(CURVE.times(secret, _BASE))


def receiver_key(secret: int, identity: bytes) -> bytes:
    """The RSK (6.1.1)."""
    return CURVE.write(CURVE.times(pow(int.from_bytes(identity) + secret, -1, _ORDER), _BASE))


def is_receiver_key(rsk: bytes, identity: bytes, public: bytes) -> bool:
    """6.1.2."""
    return _pairing(_point_of(identity, public), CURVE.read(rsk)) == _G


def encapsulate(key: bytes, identity: bytes, public: bytes) -> bytes:
    """6.2.1."""
    r = _hash_to_range(key + identity, _ORDER)
    return CURVE.write(CURVE.times(r, _point_of(identity, public))) + _masked(key, _power_of_g(r))


def decapsulate(data: bytes, identity: bytes, public: bytes, rsk: bytes) -> bytes:
    """6.2.2. Raises `BadKeyMaterial`."""
    point, hint = data[:-KEY_SIZE], data[-KEY_SIZE:]
    key = _masked(hint, _pairing(CURVE.read(point), CURVE.read(rsk)))
    expected = CURVE.times(_hash_to_range(key + identity, _ORDER), _point_of(identity, public))
    if not hmac.compare_digest(CURVE.write(expected), point):
        raise BadKeyMaterial("the key does not open")
    return key


def _point_of(identity: bytes, public: bytes) -> Point:
    return CURVE.times(int.from_bytes(identity), _BASE, plus=CURVE.read(public))


def _masked(key: bytes, value: int) -> bytes:
    mask = _hash_to_range(int(value).to_bytes(CURVE.size), 1 << 8 * KEY_SIZE)
    return int(int.from_bytes(key) ^ mask).to_bytes(KEY_SIZE)


def _hash_to_range(octets: bytes, limit: int) -> int:
    """5.1."""
    digest, chained, output = sha256(octets).digest(), bytes(32), b""
    while 8 * len(output) < (limit - 1).bit_length():
        chained = sha256(chained).digest()
        output += sha256(chained + digest).digest()
    return int.from_bytes(output) % limit


def _power_of_g(exponent: int) -> int:
    p, a, c = _PRIME, 1, 0
    for bit in format(int(exponent), "b"):
        a, c = (a + c) * (a - c) % p, 2 * a * c % p
        if bit == "1":
            a, c = (a - c * _G) % p, (c + a * _G) % p
    return _written(a, c)


def _pairing(r: Point, q: Point) -> int:
    """The Tate-Lichtenbaum pairing (3.2). The value is a + ci.

    A factor in the prime field does not change it, so each line is multiplied by its denominators.
    """
    p, (rx, ry), (qx, qy) = _PRIME, r, q
    a, c, point = 1, 0, (rx, ry, 1)
    for bit in format(int(_ORDER - 1), "b")[1:]:
        x, y, z = point
        point, zz = CURVE.double(point), z * z % p
        real = (3 * (x - zz) * (x + zz) % p * ((qx * zz + x) % p) - 2 * y * y) % p
        imaginary = point[2] * zz % p * qy % p
        a, c = (a + c) * (a - c) % p, 2 * a * c % p
        a, c = (a * real - c * imaginary) % p, (a * imaginary + c * real) % p
        if bit == "1":
            _, y, z = point
            point, rise = CURVE.add(point, r), (z * z % p * z % p * ry - y) % p
            real, imaginary = (rise * (qx + rx) - ry * point[2]) % p, qy * point[2] % p
            a, c = (a * real - c * imaginary) % p, (a * imaginary + c * real) % p
    for _ in range(2):
        a, c = (a + c) * (a - c) % p, 2 * a * c % p
    return _written(a, c)


def _written(a: int, c: int) -> int:
    """The one number that stands for a + ci (2.1)."""
    if not a:
        raise BadKeyMaterial("a point has too small an order")
    return c * pow(a, -1, _PRIME) % _PRIME
