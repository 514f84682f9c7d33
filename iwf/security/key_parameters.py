"""What a MIKEY message says about its key (TS 33.180 E.6), inside a protected payload (8.5.4)."""

import math
import os
from enum import IntEnum

from attrs import frozen
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from iwf.security.curves import BadKeyMaterial
from iwf.security.keys import Key, Purpose
from iwf.security.mikey import OctetReader, counted

_GROUP_ID = b"\x7b"
_PAYLOAD_TYPE, _AES_128_GCM = 0x43, 1
_HEAD_SIZE, _ALGORITHM_AT, _IV = 32, 11, slice(12, 28)
KEY_ID = slice(28, 32)
"""Of a protected payload."""
_NEVER = (0, 0xFFFFFFFF, 0xFFFFFFFFFF)
_CLEAR_SIZES = (17, 21)
"""Of what older Streamwide versions send in its place."""


class KeyStatus(IntEnum):
    """Its bits."""

    VALID = 1
    """Not revoked."""
    SHARED_WITH_GATEWAY = 2


@frozen(kw_only=True)
class KeyParameters:
    purpose: int
    status: int = KeyStatus.VALID | KeyStatus.SHARED_WITH_GATEWAY
    activation: float = 0
    expiry: float = math.inf
    text: str = ""
    groups: tuple[str, ...] = ()

    @classmethod
    def read(cls, plain: bytes) -> "KeyParameters":
        """Raises `BadKeyMaterial`."""
        # openMCX puts an element ID and a length first. Otherwise these octets are the status's zeros.
        reader = OctetReader(plain[3:] if int.from_bytes(plain[1:3]) == len(plain) - 3 else plain)
        purpose, status, activation, expiry = (reader.number(size) for size in (1, 4, 5, 5))
        text = reader.counted() if reader else b""
        listed, groups = OctetReader(reader.counted() if reader and purpose == Purpose.GMK else b""), []
        for _ in range(listed.number() if listed else 0):
            listed.take(len(_GROUP_ID))
            groups.append(listed.counted().decode("utf-8", "replace"))
        return cls(
            purpose=purpose,
            status=status,
            activation=activation,
            expiry=math.inf if expiry in _NEVER else expiry,
            text=text.decode("utf-8", "replace"),
            groups=tuple(groups),
        )

    def write(self) -> bytes:
        times = (int(0 if each == math.inf else each).to_bytes(5) for each in (self.activation, self.expiry))
        plain = (
            bytes([self.purpose]) + self.status.to_bytes(4) + b"".join(times) + counted(self.text.encode())
        )
        if self.purpose != Purpose.GMK:
            return plain
        groups = b"".join(_GROUP_ID + counted(each.encode()) for each in self.groups)
        return plain + counted(bytes([len(self.groups)]) + groups)


def protect(plain: bytes, key: Key, at: float, kind: int = _PAYLOAD_TYPE, element: int = 0) -> bytes:
    """In a MIKEY message, `key` has the message's CSB ID as its ID."""
    head = bytes([kind]) + int(at).to_bytes(5) + bytes(5) + bytes([_AES_128_GCM]) + os.urandom(16) + key.id
    return head + bytes([element]) + counted(AESGCM(key.payload_key()).encrypt(head[_IV], plain, head))


def unprotect(payload: bytes, key: Key) -> bytes | None:
    """None for the older, clear form. The type and the element ID vary, and are not checked."""
    if len(payload) in _CLEAR_SIZES:
        return None
    reader = OctetReader(payload)
    head, _, protected = reader.take(_HEAD_SIZE), reader.number(), reader.counted()
    if head[_ALGORITHM_AT] != _AES_128_GCM:
        raise BadKeyMaterial("the key parameters are under another cipher than AES-128-GCM")
    try:
        return AESGCM(key.payload_key()).decrypt(head[_IV], protected, head)
    except InvalidTag:
        raise BadKeyMaterial("the key parameters do not open") from None
