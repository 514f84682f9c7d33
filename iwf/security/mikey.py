"""The layout of the MIKEY-SAKKE I_MESSAGE (RFC 3830, 6043 and 6509; TS 33.180 annex E)."""

from enum import IntEnum

from attrs import field, frozen

from iwf.security import eccsi, sakke
from iwf.security.curves import BadKeyMaterial
from iwf.security.keys import ID_SIZE, KEY_SIZE
from iwf.security.kms import NTP_EPOCH, UID_SIZE

LARGEST_MESSAGE = 16384
_LONGEST_URI = 512
_VERSION_AND_TYPE = bytes([1, 26])
_HMAC_SHA_256 = 1
_SRTP_MAP, _EMPTY_MAP, _GENERIC_MAP = 0, 1, 2
_URI = 1
_SRTP = 0
_PARAMETER_SET_AND_ID_SCHEME = bytes([1, 2])
_KEY_PARAMETERS = 7
_ECCSI = (2 << 12 | eccsi.SIGNATURE_SIZE).to_bytes(2)
_TIME_SIZES = {0: 8, 1: 8, 3: 4}
_ERA = 1 << 32
_POLICY = {0: 6, 1: 16, 4: 12, 5: 0, 6: 0, 20: 16}
"""AES-GCM, the lengths of key and salt, the AES-CM PRF, no rekeying, and the length of the tag."""


class _Payload(IntEnum):
    SIGN = 4
    T = 5
    ID = 6
    CERT = 7
    SP = 10
    RAND = 11
    IDR = 14
    EXTENSION = 21
    SAKKE = 26


class _IdRole(IntEnum):
    SENDER = 1
    RECEIVER = 2
    SENDER_KMS = 6
    RECEIVER_KMS = 7
    SENDER_UID = 8
    RECEIVER_UID = 9


class OctetReader:
    """Takes fields from the front. Raises `BadKeyMaterial` at the end."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.position = 0

    def __bool__(self) -> bool:
        return self.position < len(self._data)

    def take(self, size: int) -> bytes:
        start, self.position = self.position, self.position + size
        if self.position > len(self._data):
            raise BadKeyMaterial("the MIKEY message is cut short")
        return self._data[start : self.position]

    def number(self, size: int = 1) -> int:
        return int.from_bytes(self.take(size))

    def counted(self, size: int = 2) -> bytes:
        """A field that follows its length."""
        return self.take(self.number(size))


def counted(data: bytes, size: int = 2) -> bytes:
    return len(data).to_bytes(size) + data


@frozen(kw_only=True)
class MikeyParty:
    """A message names each party by its URI or, to hide that (E.7), by its UID."""

    uri: str | None = None
    uid: bytes | None = None
    kms: str | None = None


@frozen(kw_only=True)
class MikeyMessage:
    """`signed` is what the signature covers. Until it is verified, all of this is only claimed."""

    csb_id: bytes
    time: float
    rand: bytes = field(repr=False)
    sender: MikeyParty
    receiver: MikeyParty
    encapsulated: bytes = field(repr=False)
    parameters: bytes | None = field(default=None, repr=False)
    """The key parameters, still protected."""
    signed: bytes = field(default=b"", repr=False)
    signature: bytes = field(default=b"", repr=False)

    @property
    def purpose(self) -> int:
        return self.csb_id[0] >> 4

    @classmethod
    def read(cls, data: bytes) -> "MikeyMessage":
        """Its payloads may come in any order. Raises `BadKeyMaterial`."""
        if len(data) > LARGEST_MESSAGE:
            raise BadKeyMaterial("the MIKEY message is too long")
        reader, found = OctetReader(data), dict[tuple[int, int], bytes]()
        kind, csb_id = _read_header(reader)
        while kind != _Payload.SIGN:
            following = reader.number()
            if (payload := _read_payload(kind, reader)) is not None:
                variant, content = payload
                if found.setdefault((kind, variant), content) != content:
                    raise BadKeyMaterial("the MIKEY message has two payloads that disagree")
            kind = following
        if reader.take(2) != _ECCSI:
            raise BadKeyMaterial("the MIKEY message is not signed with ECCSI")
        signed, signature = data[: reader.position], reader.take(eccsi.SIGNATURE_SIZE)
        if reader:
            raise BadKeyMaterial("the MIKEY message goes on after its signature")
        for needed in (_Payload.T, _Payload.RAND, _Payload.SAKKE):
            if (needed, 0) not in found:
                raise BadKeyMaterial(f"the MIKEY message has no {needed.name} payload")
        if len(found[_Payload.RAND, 0]) < KEY_SIZE or len(found[_Payload.SAKKE, 0]) != sakke.DATA_SIZE:
            raise BadKeyMaterial("the MIKEY message's RAND or key has the wrong length")
        ids = {role: content for (kind, role), content in found.items() if kind == _Payload.IDR}
        return cls(
            csb_id=csb_id,
            time=_read_time(found[_Payload.T, 0]),
            rand=found[_Payload.RAND, 0],
            sender=_party(ids, _IdRole.SENDER, _IdRole.SENDER_UID, _IdRole.SENDER_KMS),
            receiver=_party(ids, _IdRole.RECEIVER, _IdRole.RECEIVER_UID, _IdRole.RECEIVER_KMS),
            encapsulated=found[_Payload.SAKKE, 0],
            parameters=found.get((_Payload.EXTENSION, _KEY_PARAMETERS)),
            signed=signed,
            signature=signature,
        )

    def unsigned(self) -> bytes:
        """All but the signature itself. With no policy payload, the default one holds (E.2, E.3)."""
        names = {
            _IdRole.SENDER: (self.sender.uri or "").encode(),
            _IdRole.SENDER_UID: self.sender.uid,
            _IdRole.RECEIVER: (self.receiver.uri or "").encode(),
            _IdRole.RECEIVER_UID: self.receiver.uid,
            _IdRole.SENDER_KMS: (self.sender.kms or "").encode(),
            _IdRole.RECEIVER_KMS: (self.receiver.kms or "").encode(),
        }
        payloads = [
            (_Payload.T, b"\0" + ((int(self.time) + NTP_EPOCH) % _ERA).to_bytes(4) + bytes(4)),
            (_Payload.RAND, counted(self.rand, 1)),
            *((_Payload.IDR, bytes([role, _URI]) + counted(name)) for role, name in names.items() if name),
            (_Payload.SAKKE, _PARAMETER_SET_AND_ID_SCHEME + counted(self.encapsulated)),
        ]
        if self.parameters:
            payloads.append((_Payload.EXTENSION, bytes([_KEY_PARAMETERS]) + counted(self.parameters)))
        first, *following = [kind for kind, _ in payloads] + [_Payload.SIGN]
        header = _VERSION_AND_TYPE + bytes([first, _HMAC_SHA_256]) + self.csb_id + bytes([0, _EMPTY_MAP])
        chain = (bytes([kind]) + content for kind, (_, content) in zip(following, payloads, strict=True))
        return header + b"".join(chain) + _ECCSI


def _read_header(reader: OctetReader) -> tuple[int, bytes]:
    """The first payload's type, and the CSB ID. The kind of key decides the sessions, so we skip the map."""
    if reader.take(2) != _VERSION_AND_TYPE:
        raise BadKeyMaterial("it is no MIKEY-SAKKE message")
    # Older Streamwide versions name another PRF than the one that TS 33.180 demands.
    first, _ = reader.take(2)
    csb_id, sessions, map_type = reader.take(ID_SIZE), reader.number(), reader.number()
    if map_type == _SRTP_MAP:
        reader.take(9 * sessions)
    elif map_type == _GENERIC_MAP:
        for _ in range(sessions):
            reader.take(reader.take(3)[2] & 0x7F)
            reader.counted()
            reader.counted(1)
    elif map_type != _EMPTY_MAP:
        raise BadKeyMaterial(f"the MIKEY message has a map of the unknown type {map_type}")
    return first, csb_id


def _read_payload(kind: int, reader: OctetReader) -> tuple[int, bytes] | None:
    """Its role or subtype, and its content. None for one that we have no further use for."""
    match kind:
        case _Payload.T:
            if not (size := _TIME_SIZES.get(reader.number())):
                raise BadKeyMaterial("the MIKEY message's timestamp is no time")
            return 0, reader.take(size)
        case _Payload.RAND:
            return 0, reader.counted(1)
        case _Payload.IDR:
            return reader.take(2)[0], reader.counted()
        case _Payload.SAKKE:
            if reader.take(2) != _PARAMETER_SET_AND_ID_SCHEME:
                raise BadKeyMaterial(
                    "the MIKEY message has another parameter set than 1, or ID scheme than 2"
                )
            return 0, reader.counted()
        case _Payload.SP:
            _check_policy(reader.take(2)[1], OctetReader(reader.counted()))
            return None
        case _Payload.EXTENSION | _Payload.ID | _Payload.CERT:
            subtype, content = reader.number(), reader.counted()
            return (subtype, content) if (kind, subtype) == (_Payload.EXTENSION, _KEY_PARAMETERS) else None
    if not kind:
        raise BadKeyMaterial("the MIKEY message is not signed")
    raise BadKeyMaterial(f"the MIKEY message has a payload of the unknown type {kind}")


def _check_policy(protocol: int, reader: OctetReader) -> None:
    is_ours = protocol == _SRTP
    while is_ours and reader:
        parameter, value = reader.number(), int.from_bytes(reader.counted(1))
        is_ours = _POLICY.get(parameter, value) == value
    if not is_ours:
        raise BadKeyMaterial("the MIKEY message asks for another cipher than SRTP's AEAD_AES_128_GCM")


def _read_time(ntp: bytes) -> int:
    """RFC 4330 3: without its top bit, it counts from 2036."""
    seconds = int.from_bytes(ntp[:4])
    return seconds + (0 if seconds >> 31 else _ERA) - NTP_EPOCH


def _party(ids: dict[int, bytes], *roles: _IdRole) -> MikeyParty:
    uri, uid, kms = map(ids.get, roles)
    if not uri and len(uid or b"") != UID_SIZE:
        raise BadKeyMaterial(f"the MIKEY message does not name its {roles[0].name.lower()}")
    return MikeyParty(uri=_text(uri), uid=None if uri else uid, kms=_text(kms))


def _text(octets: bytes | None) -> str | None:
    text = (octets or b"").decode("utf-8", "surrogateescape")
    if len(text) > _LONGEST_URI or not text.isprintable():
        raise BadKeyMaterial("an identity in the MIKEY message is no URI")
    return text or None
