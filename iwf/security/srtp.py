"""SRTP and SRTCP with AEAD_AES_128_GCM (RFC 3711, 7714), and the MKI and ROC of TS 33.180 7.5 and 9.4.

The caller chooses each index. GCM gives away the text, and the means to forge, if a key, an SSRC and an index
are ever used twice.
"""

from collections.abc import Collection, Hashable
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from iwf.rtp.packet import HEADER, SEQUENCES, ahead
from iwf.security.keys import ID_SIZE, KEY_SIZE, CryptoSession, Key, MasterKey

SRTCP_INDICES = 1 << 31
WINDOW = 128
"""Packets by which one may be overtaken."""
MAX_SOURCES = 64
"""Replay windows of one stream. The one that has been unused for longest makes room."""

_TAG, _SALT, _WORD, _RTCP_HEADER = 16, 12, 4, 8
_ENCRYPTED = SRTCP_INDICES
_SRTP_LABELS, _SRTCP_LABELS = (0, 2), (3, 5)


class GroupKeys(NamedTuple):
    """A group's GMKs. With none for `sending`, nothing is sent.

    `identity` is ours, for speech that is not a radio's. `controlled_here` says that we choose the SSRC.
    """

    sending: Key | None
    accepted: tuple[Key, ...]
    identity: str
    controlled_here: bool


class CallKey(NamedTuple):
    """A private call's PCK, and whether we are the caller."""

    key: Key
    is_caller: bool

    def session(self, *, ours: bool) -> CryptoSession:
        return CryptoSession.CALLER_SPEECH if ours == self.is_caller else CryptoSession.CALLEE_SPEECH


class StreamKeys(NamedTuple):
    """What protects a leg's speech, and its floor control and RTCP. None is clear."""

    speech: GroupKeys | CallKey | None = None
    control: Key | None = None
    other_controls: tuple[Key, ...] = ()
    """The peer's further SPKs, under which we only receive."""


class Rejection(Enum):
    UNKNOWN_KEY = "unknown_key"
    """Also a packet that is not protected at all."""
    BAD_TAG = "bad_tag"
    REPLAY = "replay"


class Rejected(Exception):
    """A packet that has changed nothing."""

    def __init__(self, cause: Rejection) -> None:
        self.cause = cause


class SessionKey:
    """Of SRTP or of SRTCP (RFC 7714 8 and 9)."""

    __slots__ = ("_aead", "_salt")

    def __init__(self, key: bytes, salt: bytes) -> None:
        self._aead, self._salt = AESGCM(key), int.from_bytes(salt)

    @classmethod
    def derived(cls, master: MasterKey, labels: tuple[int, int] = _SRTP_LABELS) -> "SessionKey":
        """RFC 3711 4.3, with no rekeying."""

        def prf(label: int, size: int) -> bytes:
            counter = (int.from_bytes(master.salt) << 32 ^ label << 64).to_bytes(16)
            return Cipher(algorithms.AES(master.key), modes.CTR(counter)).encryptor().update(bytes(size))

        return cls(prf(labels[0], KEY_SIZE), prf(labels[1], _SALT))

    def encrypt(self, ssrc: int, index: int, text: bytes, associated: bytes) -> bytes:
        return self._aead.encrypt((self._salt ^ (ssrc << 48 | index)).to_bytes(_SALT), text, associated)

    def decrypt(self, ssrc: int, index: int, text: bytes, associated: bytes) -> bytes:
        try:
            return self._aead.decrypt((self._salt ^ (ssrc << 48 | index)).to_bytes(_SALT), text, associated)
        except InvalidTag:
            raise Rejected(Rejection.BAD_TAG) from None


class SpeechKey:
    """One talker's, for sending. With a `guk_id` it is a group's, whose packets end in the ROC (RFC 4771)."""

    __slots__ = ("_carries_roc", "_key", "_mki")

    def __init__(self, key: Key, session: CryptoSession, guk_id: bytes = b"") -> None:
        self._key = SessionKey.derived(key.master(session, guk_id))
        self._mki, self._carries_roc = key.id + guk_id, bool(guk_id)

    def protect(self, header: bytes, payload: bytes, ssrc: int, index: int) -> bytes:
        packet = header + self._key.encrypt(ssrc, index, payload, header) + self._mki
        return packet + (index >> 16).to_bytes(_WORD) if self._carries_roc else packet


class _Source:
    """One key and SSRC that have been heard, with the replay window (RFC 3711 3.3.2)."""

    __slots__ = ("_seen", "highest", "key", "session_key")

    def __init__(self, key: Key, session_key: SessionKey) -> None:
        self.key, self.session_key = key, session_key
        self.highest, self._seen = -1, 0

    def decrypt(self, ssrc: int, index: int, text: bytes, associated: bytes) -> bytes:
        clear = self.session_key.decrypt(ssrc, index, text, associated)
        if (behind := self.highest - index) < 0:
            self.highest, self._seen = index, (self._seen << min(-behind, WINDOW) | 1) % (1 << WINDOW)
        elif behind >= WINDOW or self._seen >> behind & 1:
            raise Rejected(Rejection.REPLAY)
        else:
            self._seen |= 1 << behind
        return clear


class _Sources(dict[Hashable, _Source]):
    def heard(self, name: Hashable, source: _Source) -> None:
        if self.pop(name, None) is None and len(self) >= MAX_SOURCES:
            del self[next(iter(self))]
        self[name] = source

    def keep(self, keys: Collection[Key]) -> None:
        for name in [name for name, source in self.items() if source.key not in keys]:
            del self[name]


class SrtpReceiver:
    """Opens one stream's speech."""

    def __init__(self, keys: GroupKeys | CallKey) -> None:
        self._sources = _Sources()
        self.use(keys)

    def use(self, keys: GroupKeys | CallKey) -> None:
        """The keys that stay keep their replay windows."""
        self._call = keys if isinstance(keys, CallKey) else None
        self._keys = (keys.key,) if isinstance(keys, CallKey) else keys.accepted
        self._sources.keep(self._keys)

    def open(self, packet: bytes, highest_roc: int = 1) -> bytes:
        """The RTP packet, or `Rejected`. A private call's new source may have any ROC up to `highest_roc`."""
        start = _header_size(packet)
        end = len(packet) - (ID_SIZE if self._call else 2 * ID_SIZE + _WORD)
        if end - start < _TAG:
            raise Rejected(Rejection.UNKNOWN_KEY)
        _, _, sequence, _, ssrc = HEADER.unpack_from(packet)
        header, text, mki = packet[:start], packet[start:end], packet[end : end + 2 * ID_SIZE]
        source = self._sources.get((mki, ssrc)) or self._new_source(mki)
        if not self._call:
            index = int.from_bytes(packet[-_WORD:]) << 16 | sequence
        elif source.highest >= 0:
            # RFC 3711 3.3.1.
            index = max(source.highest + ahead(sequence, source.highest, SEQUENCES), sequence)
        else:
            index = _first_index(source.session_key, ssrc, sequence, highest_roc, text, header)
        payload = source.decrypt(ssrc, index, text, header)
        self._sources.heard((mki, ssrc), source)
        return header + payload

    def _new_source(self, mki: bytes) -> _Source:
        for key in self._keys:
            if key.id == mki[:ID_SIZE]:
                session = self._call.session(ours=False) if self._call else CryptoSession.GROUP_SPEECH
                return _Source(key, SessionKey.derived(key.master(session, mki[ID_SIZE:])))
        raise Rejected(Rejection.UNKNOWN_KEY)


def _first_index(key: SessionKey, ssrc: int, sequence: int, last: int, text: bytes, header: bytes) -> int:
    for index in range(sequence, (last + 1) * SEQUENCES, SEQUENCES):
        try:
            key.decrypt(ssrc, index, text, header)
        except Rejected:
            continue
        return index
    raise Rejected(Rejection.BAD_TAG)


def _header_size(packet: bytes) -> int:
    flags = packet[0] if packet else 0
    size = HEADER.size + _WORD * (flags & 0x0F)
    return size + _WORD + _WORD * int.from_bytes(packet[size + 2 : size + 4]) if flags & 0x10 else size


class Srtcp:
    """One socket's floor control or RTCP under an SPK, both ways."""

    def __init__(self, key: Key, others: tuple[Key, ...] = ()) -> None:
        self._sources = _Sources()
        self.use(key, others)

    def use(self, key: Key, others: tuple[Key, ...]) -> None:
        """Send under `key`, and open under `others` too. The keys that stay keep their replay windows."""
        self.key, self._session_key = key, _control_key(key)
        self._keys = {each.id: each for each in (*others, key)}
        self._sources.keep(self._keys.values())

    def protect(self, packet: bytes, index: int) -> bytes:
        header, word = packet[:_RTCP_HEADER], (_ENCRYPTED | index).to_bytes(_WORD)
        text = self._session_key.encrypt(int.from_bytes(header[4:]), index, packet[8:], header + word)
        return header + text + word + self.key.id

    def open(self, packet: bytes) -> bytes:
        """The RTCP packet, or `Rejected`. One that is authenticated and not encrypted is taken too."""
        end = len(packet) - _WORD - ID_SIZE
        if end < _RTCP_HEADER + _TAG or not (key := self._keys.get(packet[-ID_SIZE:])):
            raise Rejected(Rejection.UNKNOWN_KEY)
        ssrc, word = int.from_bytes(packet[4:_RTCP_HEADER]), packet[end:-ID_SIZE]
        is_encrypted, index = divmod(int.from_bytes(word), _ENCRYPTED)
        start = _RTCP_HEADER if is_encrypted else end - _TAG
        source = self._sources.get((key.id, ssrc)) or _Source(key, _control_key(key))
        clear = source.decrypt(ssrc, index, packet[start:end], packet[:start] + word)
        self._sources.heard((key.id, ssrc), source)
        return packet[:start] + clear


@lru_cache(64)
def _control_key(key: Key) -> SessionKey:
    """All legs to a peer have the same."""
    return SessionKey.derived(key.master(CryptoSession.FLOOR_CONTROL), _SRTCP_LABELS)
