"""The two keys with which one sender protects XML (TS 33.180 9.3 and F.1.4)."""

import hmac
import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from iwf.security.keys import Key

IV_SIZE = 12


class XmlKey:
    """`id` is that of the SPK, and `sender` the ID that enters the derivation."""

    def __init__(self, spk: Key, sender: str) -> None:
        self.id = spk.id
        self._cipher = AESGCM(spk.xml_encryption_key(sender))
        self._mac = hmac.new(spk.xml_integrity_key(sender), digestmod="sha256")

    def encrypt(self, plain: bytes) -> tuple[bytes, bytes]:
        """A random IV, and the cipher text with its tag."""
        iv = os.urandom(IV_SIZE)
        return iv, self._cipher.encrypt(iv, plain, None)

    def decrypt(self, iv: bytes, encrypted: bytes) -> bytes | None:
        try:
            return self._cipher.decrypt(iv, encrypted, None)
        except (InvalidTag, ValueError):
            return None

    def sign(self, content: bytes) -> bytes:
        mac = self._mac.copy()
        mac.update(content)
        return mac.digest()

    def has_signed(self, content: bytes, signature: bytes) -> bool:
        """A shortened HMAC is a wrong one."""
        return hmac.compare_digest(self.sign(content), signature)
