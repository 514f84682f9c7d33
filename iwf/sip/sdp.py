"""Session descriptions (RFC 8866), as far as offers and answers need them."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from iwf.sip.body import Part
from iwf.sip.headers import encode_lines
from iwf.sip.syntax import Malformed

SDP_TYPE = "application/sdp"
MAX_MEDIA = 64
MAX_ATTRIBUTES = 512
ALWAYS = "0 0"

Attribute = tuple[str, str | None]
_Head = tuple[str, int, str, tuple[str, ...]]

# 9: media-field = "m=" media SP port ["/" integer] SP proto 1*(SP fmt)
# Some leave out the formats of a stream that they decline.
_MEDIA = re.compile(r"([!-~]+)\s+([0-9]{1,5})(?:/[0-9]+)?\s+([!-~]+)((?:\s+[!-~]+)*)")
# 9: connection-field = "c=" nettype SP addrtype SP connection-address
_CONNECTION = re.compile(r"IN\s+IP[46]\s+([^\s/]++)\S*", re.IGNORECASE)
# 9: time-field = "t=" start-time SP stop-time
_TIMES = re.compile(r"[0-9]{1,20} [0-9]{1,20}")
_LINE_END = re.compile(r"[\r\n]+")


class Media(NamedTuple):
    """One `m=` section. Formats are strings, since not all are RTP payload types."""

    kind: str
    port: int
    protocol: str
    formats: tuple[str, ...]
    attributes: tuple[Attribute, ...] = ()
    address: str | None = None
    title: str | None = None

    def values(self, name: str) -> list[str]:
        return [value or "" for attribute, value in self.attributes if attribute == name]

    def about(self, name: str, format: str) -> str | None:
        """What an attribute such as `rtpmap` or `fmtp` says about one format."""
        for value in self.values(name):
            subject, _, rest = value.replace("\t", " ").partition(" ")
            if subject.lower() == format.lower():
                return rest.strip()
        return None


class Description(NamedTuple):
    address: str | None
    media: tuple[Media, ...]
    attributes: tuple[Attribute, ...] = ()
    times: str = ALWAYS

    @classmethod
    def parse(cls, content: bytes) -> "Description":
        """Lines that we have no use for are skipped. Raises `Malformed`."""
        # The session's own lines are gathered as if they were one more section.
        heads: list[_Head] = [("", 0, "", ())]
        attributes: list[list[Attribute]] = [[]]
        addresses: dict[int, str] = {}
        times = ALWAYS
        for line in _LINE_END.split(content.decode("utf-8", "replace")):
            kind, _, value = line.strip().partition("=")
            if kind == "m":
                heads.append(_media(value.strip()))
                attributes.append([])
            elif kind == "c":
                addresses[len(heads) - 1] = connection_address(value)
            elif kind == "t" and _TIMES.fullmatch(value):
                times = value
            elif kind == "a":
                name, colon, setting = value.partition(":")
                attributes[-1].append((name.strip().lower(), setting.strip() if colon else None))
            if len(heads) > MAX_MEDIA + 1 or len(attributes[-1]) > MAX_ATTRIBUTES:
                raise Malformed("the SDP is too long")
        media = [Media(*heads[n], tuple(attributes[n]), addresses.get(n)) for n in range(1, len(heads))]
        return cls(addresses.get(0), tuple(media), tuple(attributes[0]), times)

    def to_part(self, session_id: int, version: int, name: str = "-") -> Part:
        assert self.address is not None
        where = f"IN {'IP6' if ':' in self.address else 'IP4'} {self.address}"
        lines = ["v=0", f"o=- {session_id} {version} {where}", f"s={name}", f"c={where}", f"t={self.times}"]
        lines += _attribute_lines(self.attributes)
        for media in self.media:
            lines.append(f"m={media.kind} {media.port} {media.protocol} {' '.join(media.formats)}")
            lines += [f"i={media.title}"] if media.title else []
            lines += _attribute_lines(media.attributes)
        return Part(SDP_TYPE, encode_lines(lines))


def has_sdp(parts: Iterable[Part]) -> bool:
    return any(part.content_type == SDP_TYPE for part in parts)


def connection_address(value: str) -> str:
    """Empty if it is not on the Internet, which matters only if its stream is used."""
    match = _CONNECTION.fullmatch(value.strip())
    return match[1] if match else ""


def _media(value: str) -> _Head:
    match = _MEDIA.fullmatch(value)
    if not match or int(match[2]) >= 2**16:
        raise Malformed("an m= line is not well-formed")
    return match[1], int(match[2]), match[3], tuple(dict.fromkeys(match[4].split())) or ("0",)


@lru_cache(256)
def _attribute_lines(attributes: tuple[Attribute, ...]) -> tuple[str, ...]:
    return tuple(f"a={name}" if value is None else f"a={name}:{value}" for name, value in attributes)
