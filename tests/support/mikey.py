"""An MCPTT system's side of MIKEY-SAKKE, straight from the RFCs in affine coordinates, with none of our code.

It is slow, so `without_pairings` lets a test of what surrounds SAKKE do without SAKKE itself.
"""

import base64
import hashlib
import hmac
import os
import struct

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from tests.support import sakke_vectors as rfc

Q = (rfc.P + 1) // 4
P256 = 2**256 - 2**224 + 2**192 + 2**96 - 1
N256 = 2**256 - 2**224 + 2**192 - 0x4319055258E8617B0C46353D039CDAAF
NTP = 2208988800
T, RAND, IDR, SP, SAKKE, EXTENSION, SIGN = 5, 11, 14, 10, 26, 21, 4
KMS_NAMESPACE = "urn:3gpp:ns:mcsecKMSInterface:1.0"


def sha(*parts):
    return hashlib.sha256(b"".join(parts)).digest()


def sized(data, size=2):
    return len(data).to_bytes(size) + data


def derive(key, code, parameter):
    return hmac.digest(key, bytes([code]) + parameter + len(parameter).to_bytes(2), "sha256")


def slope(a, b, p):
    if a == b:
        return 3 * (a[0] ** 2 - 1) * pow(2 * a[1], -1, p) % p
    return (a[1] - b[1]) * pow(a[0] - b[0], -1, p) % p


def plus(a, b, p, m=None):
    m = slope(a, b, p) if m is None else m
    x = (m * m - a[0] - b[0]) % p
    return x, (m * (a[0] - x) - a[1]) % p


def times(k, point, p):
    total = point
    for bit in bin(k)[3:]:
        total = plus(total, total, p)
        total = plus(total, point, p) if bit == "1" else total
    return total


def octets(point, size):
    return b"\4" + point[0].to_bytes(size) + point[1].to_bytes(size)


def point_of(data):
    half = len(data) // 2 + 1
    return int.from_bytes(data[1:half]), int.from_bytes(data[half:])


def times_g(k):
    numbers = ec.derive_private_key(k, ec.SECP256R1()).public_key().public_numbers()
    return numbers.x, numbers.y


def product(a, b):
    return (a[0] * b[0] - a[1] * b[1]) % rfc.P, (a[0] * b[1] + a[1] * b[0]) % rfc.P


def hashed(data, limit, rounds):
    chain, output = bytes(32), b""
    for _ in range(rounds):
        chain = sha(chain)
        output += sha(chain, sha(data))
    return int.from_bytes(output) % limit


def masked(key, value):
    written = value[1] * pow(value[0], -1, rfc.P) % rfc.P
    return (int.from_bytes(key) ^ hashed(written.to_bytes(128), 2**128, 1)).to_bytes(16)


class Sakke:
    @staticmethod
    def receiver_key(identity, z=rfc.Z_SECRET):
        return octets(times(pow(int.from_bytes(identity) + z, -1, Q), (rfc.PX, rfc.PY), rfc.P), 128)

    @staticmethod
    def encapsulate(key, identity, z):
        r, power = hashed(key + identity, Q, 4), (1, 0)
        for bit in bin(r)[2:]:
            power = product(product(power, power), (1, rfc.G * int(bit)))
        point = times(r * (int.from_bytes(identity) + z) % Q, (rfc.PX, rfc.PY), rfc.P)
        return octets(point, 128) + masked(key, power)

    @staticmethod
    def decapsulate(data, identity, z):
        qx, qy = point_of(Sakke.receiver_key(identity, z))
        value, r = (1, 0), point_of(data[:257])
        c = r
        for bit in bin(Q - 1)[3:]:
            value = product(value, value)
            for other in (None, r)[: 1 + int(bit)]:
                m = slope(c, other or c, rfc.P)
                value, c = product(value, (m * (qx + c[0]) - c[1], qy)), plus(c, other or c, rfc.P, m)
        value = product(value, value)
        key = masked(data[257:], product(value, value))
        assert Sakke.encapsulate(key, identity, z) == data, "the key does not open"
        return key


def without_pairings(case):
    """Both sides then bind a key to its receiver's identity with a hash. Signatures stay real."""
    from iwf.security import sakke
    from iwf.security.curves import BadKeyMaterial

    def encapsulate(key, identity, _):
        return (sha(key, identity) * 9)[:257] + key[::-1]

    def decapsulate(data, identity, *_):
        if encapsulate(data[:-17:-1], identity, None) != data:
            raise BadKeyMaterial("the key does not open")
        return data[:-17:-1]

    for side in (sakke, Sakke):
        case.patch(side, "encapsulate", encapsulate)
        case.patch(side, "decapsulate", decapsulate)
        case.patch(side, "receiver_key", lambda *_: rfc.RSK)
    case.patch(sakke, "public_key", lambda _: rfc.Z)


class Domain:
    """A KMS whose secrets the test knows. All have the RFC's z, which saves time, and each its own KSAK."""

    def __init__(self, uri, ksak, period=2592000, offset=0, form="raw"):
        self.uri, self.ksak, self.period, self.offset, self.form = uri, ksak, period, offset, form
        self.kpak = octets(times_g(ksak), 32)

    def number(self, at):
        return (int(at) + NTP - self.offset) // self.period

    def uid(self, user, at):
        numbers = [n.to_bytes(8).lstrip(b"\0") or b"\0" for n in (self.period, self.offset, self.number(at))]
        fields = [b"MIKEY-SAKKE-UID", user.encode(), self.uri.encode(), *numbers]
        return sha(b"\0", *(each + len(each).to_bytes(2) for each in fields))

    def identity(self, user, at):
        uid = self.uid(user, at)
        return (
            uid if self.form == "raw" else uid.hex().encode() if self.form == "hex" else base64.b64encode(uid)
        )

    def signing_keys(self, user, at):
        v = int.from_bytes(os.urandom(31)) + 1
        pvt = octets(times_g(v), 32)
        return (self.ksak + int.from_bytes(self._hs(user, at, pvt)) * v) % N256, pvt

    def sign(self, data, user, at):
        (ssk, pvt), j = self.signing_keys(user, at), int.from_bytes(os.urandom(31)) + 1
        r = times_g(j)[0]
        he = int.from_bytes(sha(self._hs(user, at, pvt), r.to_bytes(32), data))
        return r.to_bytes(32) + (j * pow(he + r * ssk, -1, N256) % N256).to_bytes(32) + pvt

    def verify(self, data, signature, user, at):
        r, s, pvt = int.from_bytes(signature[:32]), int.from_bytes(signature[32:64]), signature[64:]
        hs = self._hs(user, at, pvt)
        he = int.from_bytes(sha(hs, signature[:32], data))
        signed = times(s * r * int.from_bytes(hs) % N256, point_of(pvt), P256)
        assert plus(times_g(s * (he + r * self.ksak) % N256), signed, P256)[0] == r, "the signature is wrong"

    def certificate(self, extra=""):
        return (
            f'<KmsCertificate xmlns="{KMS_NAMESPACE}" Version="1.1.0" Role="Root"><KmsUri>{self.uri}</KmsUri>'
            f"{extra}<UserIdFormat>2</UserIdFormat><UserKeyPeriod>{self.period}</UserKeyPeriod>"
            f"<UserKeyOffset>{self.offset}</UserKeyOffset><PubEncKey>{rfc.Z.hex()}</PubEncKey>"
            f"<PubAuthKey>{self.kpak.hex().upper()}</PubAuthKey></KmsCertificate>"
        )

    def secret(self):
        secrets = f"<SakkeSecret>{rfc.Z_SECRET:x}</SakkeSecret><EccsiSecret>{self.ksak:x}</EccsiSecret>"
        return f"<KmsSecret>{secrets}</KmsSecret>"

    def key_sets(self, users, times_, extra=""):
        def key_set(user, at):
            ssk, pvt = self.signing_keys(user, at)
            return (
                f"<KmsKeySet><KmsUri>{self.uri}</KmsUri><UserUri>{user}</UserUri>"
                f"<UserID>{base64.b64encode(self.uid(user, at)).decode()}</UserID>"
                f"<KeyPeriodNo>{self.number(at)}</KeyPeriodNo>{extra}"
                f"<UserDecryptKey>{Sakke.receiver_key(self.identity(user, at)).hex()}</UserDecryptKey>"
                f"<UserSigningKeySSK>{ssk:064x}</UserSigningKeySSK>"
                f"<UserPubTokenPVT>{pvt.hex()}</UserPubTokenPVT></KmsKeySet>"
            )

        sets = [key_set(user, at) for user in users for at in times_]
        return f'<KmsKeyProv xmlns="{KMS_NAMESPACE}">{"".join(sets)}</KmsKeyProv>'

    def _hs(self, user, at, pvt):
        return sha(octets(times_g(1), 32), self.kpak, self.identity(user, at), pvt)


class Tgk:
    """A key that MIKEY carries."""

    def __init__(self, tag, key=None, id=None, rand=None):
        self.key, self.rand = key or os.urandom(16), rand or os.urandom(16)
        self.id = id or bytes([tag << 4]) + os.urandom(3)
        self._first = {}

    def id_for(self, user):
        salt = int.from_bytes(derive(self.key, 0x50, user.encode())[-4:]) & 0x0FFFFFFF
        return (int.from_bytes(self.id) ^ salt).to_bytes(4)

    def protect(self, packet, session, talker=None):
        aead, nonce, trailer = self._srtp(packet, session, talker and self.id_for(talker), 0)
        return packet[:12] + aead.encrypt(nonce, packet[12:], packet[:12]) + trailer

    def open(self, packet, session, talker=None):
        """The payload. A private call's first packets have the ROC 0 or, after a wrap, 1."""
        first = self._first.setdefault(packet[8:12], packet[2:4])
        roc = int.from_bytes(packet[-4:]) if talker else int(packet[2:4] < first)
        aead, nonce, trailer = self._srtp(packet, session, talker and self.id_for(talker), roc)
        assert packet.endswith(trailer), "the MKI is not this key's"
        return aead.decrypt(nonce, packet[12 : -len(trailer)], packet[:12])

    def _srtp(self, packet, session, guk_id, roc):
        def master(constant):
            label = bytes.fromhex(constant) + bytes([session]) + (guk_id or self.id) + self.rand
            return hmac.digest(self.key, hmac.digest(self.key, label, "sha256") + label, "sha256")

        def session_value(label, size):
            counter = bytearray(master("39a2c14b")[:12] + bytes(4))
            counter[7] ^= label
            cipher = Cipher(algorithms.AES(master("2ad01c64")[:16]), modes.CTR(bytes(counter)))
            return cipher.encryptor().update(bytes(size))

        iv = bytes(2) + packet[8:12] + roc.to_bytes(4) + packet[2:4]
        nonce = bytes(a ^ b for a, b in zip(iv, session_value(2, 12), strict=True))
        return AESGCM(session_value(0, 16)), nonce, self.id + (guk_id + roc.to_bytes(4) if guk_id else b"")


def key_parameters(status=1, activation=0, expiry=0, groups=(), tag=0):
    listed = bytes([len(groups)]) + b"".join(b"\x7b" + sized(each.encode()) for each in groups)
    fixed = bytes([tag]) + status.to_bytes(4) + int(activation).to_bytes(5) + int(expiry).to_bytes(5)
    return fixed + sized(b"a key") + (sized(listed) if tag == 0 else b"")


def seal(
    tgk,
    sender,
    receiver,
    at,
    parameters=None,
    hidden=False,
    sessions=b"\0\1",
    change=list,
    kind=0x43,
    flags=1,
):
    """Each party is (domain, URI). `change` gets the payloads as (type, content), and may alter them."""
    csb_id = tgk.id if tgk.id[0] >> 4 else tgk.id_for(receiver[1])
    payloads = [(T, struct.pack("!BII", 0, (int(at) + NTP) % 2**32, 0)), (RAND, sized(tgk.rand, 1))]
    for role, (domain, user) in enumerate((sender, receiver), 1):
        named = bytes([role + 7 * hidden, 1]) + sized(domain.uid(user, at) if hidden else user.encode())
        payloads += [(IDR, named), (IDR, bytes([role + 5, 1]) + sized(domain.uri.encode()))]
    data = Sakke.encapsulate(tgk.key, receiver[0].identity(receiver[1], at), rfc.Z_SECRET)
    payloads.append((SAKKE, b"\1\2" + sized(data)))
    if parameters:
        head = bytes([kind]) + int(at).to_bytes(5) + bytes(5) + b"\1" + os.urandom(16) + csb_id
        protected = AESGCM(derive(tgk.key, 0x53, csb_id)[16:]).encrypt(head[12:28], parameters, head)
        payloads.append((EXTENSION, b"\7" + sized(head + b"\0" + sized(protected))))
    payloads = change(payloads)
    kinds = [each for each, _ in payloads] + [SIGN]
    message = bytes([1, 26, kinds[0], flags]) + csb_id + sessions
    message += (
        b"".join(bytes([kinds[n + 1]]) + content for n, (_, content) in enumerate(payloads)) + b"\x20\x81"
    )
    return message + sender[0].sign(message, sender[1], at)


def unseal(message, sender, receiver, hidden=False):
    """Strictly, in the plainest layout. Returns the key, its time, and its key parameters if it has any."""
    assert message[:4] == bytes([1, 26, T, 1]) and message[8:12] == bytes([0, 1, RAND, 0]), message[:12]
    csb_id, at = message[4:8], int.from_bytes(message[12:16]) - NTP
    assert message[20:22] == bytes([IDR, 16])
    rand, rest = message[22:38], message[38:]
    users = [
        (role + 7, domain.uid(user, at)) if hidden else (role, user.encode())
        for role, (domain, user) in enumerate((sender, receiver), 1)
    ]
    for role, name in (*users, (6, sender[0].uri.encode()), (7, receiver[0].uri.encode())):
        expected = bytes([SAKKE if role == 7 else IDR, role, 1]) + sized(name)
        assert rest.startswith(expected), (expected, rest[:80])
        rest = rest[len(expected) :]
    assert rest[0] in (SIGN, EXTENSION) and rest[1:5] == b"\1\2\1\x11"
    extension = rest[278:-131]
    assert rest[-131:-129] == b"\x20\x81" and bool(extension) == (rest[0] == EXTENSION)
    sender[0].verify(message[:-129], message[-129:], sender[1], at)
    key = Sakke.decapsulate(rest[5:278], receiver[0].identity(receiver[1], at), rfc.Z_SECRET)
    tgk, parameters = Tgk(None, key, csb_id, rand), None
    if extension:
        head, protected = extension[4:36], extension[39:]
        assert extension == bytes([SIGN, 7]) + sized(head + b"\0" + sized(protected))
        assert head[:12] == b"\x43" + at.to_bytes(5) + bytes(5) + b"\1" and head[28:] == csb_id
        parameters = AESGCM(derive(key, 0x53, csb_id)[16:]).decrypt(head[12:28], protected, head)
    if not csb_id[0] >> 4:
        tgk.id = tgk.id_for(receiver[1])
    return tgk, at, parameters


def key_document(group, *messages, attributes=""):
    keys = "".join(
        f'<k:GKTP id="{n}"{attributes}>{each.hex()}</k:GKTP>' for n, each in enumerate(messages, 1)
    )
    return (
        '<group xmlns="urn:oma:xml:poc:list-service" xmlns:k="urn:3gpp:ns:mcpttGKTP:1.0">'
        f'<list-service uri="{group}"><k:GKTPs><k:GMK-GKTPs>{keys}</k:GMK-GKTPs></k:GKTPs>'
        "</list-service></group>"
    )
