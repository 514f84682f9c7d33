"""The symmetric keys of TS 33.180, and what is derived from them (annex F, and RFC 3830 4.1.3)."""

import hmac
from enum import IntEnum
from typing import NamedTuple

from attrs import field, frozen

KEY_SIZE, ID_SIZE = 16, 4
_SALT_SIZE = 12
_USER_SALT_BITS = 28


class Purpose(IntEnum):
    """The tag in the top four bits of a key's ID."""

    GMK = 0
    PCK = 1
    CSK = 2
    SPK = 3


class CryptoSession(IntEnum):
    """The CS-ID (table E.1.3-1). The table has none for an SPK, for which other implementations use 6."""

    CALLER_SPEECH = 0
    CALLEE_SPEECH = 1
    GROUP_SPEECH = 4
    FLOOR_CONTROL = 6


class MasterKey(NamedTuple):
    """Of SRTP or SRTCP."""

    key: bytes
    salt: bytes

    def __repr__(self) -> str:
        return "MasterKey(...)"


@frozen(kw_only=True)
class Key:
    """An SPK, GMK, PCK or CSK, with its ID and its RAND."""

    key: bytes = field(repr=False)
    id: bytes
    rand: bytes = field(repr=False)

    def master(self, session: CryptoSession, key_id: bytes | None = None) -> MasterKey:
        """7.4 and 9.4.6. `key_id` is the talker's GUK-ID for group speech, and otherwise the key's own."""

        def prf(constant: str) -> bytes:
            label = bytes.fromhex(constant) + bytes([session]) + (key_id or self.id) + self.rand
            return p_sha256(self.key, label)

        return MasterKey(prf("2AD01C64")[:KEY_SIZE], prf("39A2C14B")[:_SALT_SIZE])

    def guk_id(self, user: str) -> bytes:
        """Of a GMK, for one member (5.2.3, F.1.3). From a key that has a GUK-ID as its ID, the GMK-ID."""
        salt = int.from_bytes(_mac(self.key, kdf_input(0x50, user.encode()))) % (1 << _USER_SALT_BITS)
        return (int.from_bytes(self.id) ^ salt).to_bytes(ID_SIZE)

    def xml_encryption_key(self, user: str) -> bytes:
        """F.1.4."""
        return self._derived(0x51, user.encode(), self.id)

    def xml_integrity_key(self, user: str) -> bytes:
        """F.1.4."""
        return self._derived(0x52, user.encode(), self.id)

    def payload_key(self) -> bytes:
        """The DPCK (F.1.5)."""
        return self._derived(0x53, self.id)

    def _derived(self, function_code: int, *parameters: bytes) -> bytes:
        return _mac(self.key, kdf_input(function_code, *parameters))[-KEY_SIZE:]


def kdf_input(function_code: int, *parameters: bytes) -> bytes:
    """TS 33.220 B.2. An ID enters exactly as it is spelt."""
    return bytes([function_code]) + b"".join(each + len(each).to_bytes(2) for each in parameters)


def p_sha256(key: bytes, label: bytes) -> bytes:
    """The first block of MIKEY's PRF (RFC 3830 4.1.2, RFC 6043 6.1), which is enough for a key or a salt."""
    return _mac(key, _mac(key, label) + label)


def _mac(key: bytes, message: bytes) -> bytes:
    return hmac.digest(key, message, "sha256")
