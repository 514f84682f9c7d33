"""Numbers and protects one leg's outgoing SRTP. It uses only the indices that the service has given it."""

from functools import lru_cache

from twisted.logger import Logger

from iwf.media.commands import AllowPackets, BeginTalker
from iwf.rtp.packet import HEADER, PLAIN, SEQUENCES
from iwf.security.indices import ROCS_IN_A_BURST
from iwf.security.keys import CryptoSession, Key
from iwf.security.srtp import CallKey, GroupKeys, SpeechKey

Content = tuple[SpeechKey, int, int, int, bytes]
"""All of a packet but its index: the key, the SSRC, the second octet, the timestamp and the payload."""

_ROCS_IN_A_SERIES = ROCS_IN_A_BURST // 2

_log = Logger()


class _Series:
    """A group's packets under one range of ROCs. Listeners that are sent the same share the latest."""

    __slots__ = ("content", "end", "first", "index", "packet")

    def __init__(self, roc: int, sequence: int) -> None:
        self.first = self.index = roc << 16 | sequence % SEQUENCES
        self.end = (roc + _ROCS_IN_A_SERIES) << 16
        self.content: Content | None = None
        self.packet = b""


@lru_cache(256)
def _begun_with(content: Content) -> list[_Series]:
    """Where the first listener leaves its series for the others."""
    return []


@lru_cache(1024)
def _talker_key(key: Key, talker: str) -> SpeechKey:
    return SpeechKey(key, CryptoSession.GROUP_SPEECH, key.guk_id(talker))


class SpeechProtector:
    """`for_call` and `for_group` return the packet, or None if there is no key or no index for it.

    Their `count` is the leg's sequence number, which has not wrapped.
    """

    def __init__(self) -> None:
        self.shared_ssrc: int | None = None
        self._keys: GroupKeys | CallKey | None = None
        self._key: SpeechKey | None = None
        self._talker: BeginTalker | None = None
        self._allowed: AllowPackets | None = None
        self._series: _Series | None = None
        self._next = 0
        """The index after the last that this leg was sent."""
        self._has_warned = False

    def use(self, keys: GroupKeys | CallKey | None) -> None:
        self._keys, self._key = keys, None
        if isinstance(keys, CallKey):
            self._key = SpeechKey(keys.key, keys.session(ours=True))
        elif keys and keys.sending and self._talker:
            self._key = _talker_key(keys.sending, self._talker.user or keys.identity)

    def begin(self, talker: BeginTalker) -> None:
        if talker.ssrc != self.shared_ssrc:
            self._next = 0
        self._talker, self.shared_ssrc, self._series = talker, talker.ssrc, None
        self.use(self._keys)

    def allow(self, allowed: AllowPackets) -> None:
        self._allowed = allowed

    def for_call(self, kind: int, count: int, timestamp: int, _: int, payload: bytes) -> bytes | None:
        if not (self._key and self._allowed and self._allowed.origin <= count < self._allowed.end):
            self._warn()
            return None
        ssrc, index = self._allowed.ssrc, count - self._allowed.origin
        header = HEADER.pack(PLAIN, kind, index & 0xFFFF, timestamp, ssrc)
        return self._key.protect(header, payload, ssrc, index)

    def for_group(self, kind: int, count: int, timestamp: int, ssrc: int, payload: bytes) -> bytes | None:
        if (key := self._key) is None:
            return None
        if self.shared_ssrc is not None:
            ssrc = self.shared_ssrc
        content = key, ssrc, kind, timestamp, payload
        if (series := self._series) is None and (series := self._first_series(content, count)) is None:
            return None
        if series.index != self._next:
            if series.index == self._next + 1 and series.content == content:
                self._next = series.index
                return series.packet
            # It has parted from the other listeners. Nobody else is given this series.
            series = self._begin_series(_ROCS_IN_A_SERIES, self._next)
        if (index := series.index) >= series.end:
            self._warn()
            return None
        self._next = series.index = index + 1
        header = HEADER.pack(PLAIN, kind, index & 0xFFFF, timestamp, ssrc)
        series.content, series.packet = content, key.protect(header, payload, ssrc, index)
        return series.packet

    def _first_series(self, content: Content, count: int) -> _Series | None:
        """Another listener's only if its ROCs are below ours, so that ours can still follow them."""
        if not self._talker or (roc := self._talker.roc) is None:
            return None
        shared = _begun_with(content) if self.shared_ssrc is not None else []
        for series in shared:
            if series.index == series.first + 1 and self._next <= series.first < roc << 16:
                self._series, self._next = series, series.first
                return series
        shared[:] = [self._begin_series(0, count)]
        return shared[0]

    def _begin_series(self, offset: int, sequence: int) -> _Series:
        assert self._talker and self._talker.roc is not None
        self._series = _Series(self._talker.roc + offset, sequence)
        self._next = self._series.first
        return self._series

    def _warn(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            _log.warn("Protected speech is not sent, because its stream has no packet numbers left")
