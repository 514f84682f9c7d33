"""SDP for adapters: one audio stream, in an offer or an answer (RFC 3264)."""

from collections.abc import Mapping
from ipaddress import ip_address
from typing import Self

from attrs import field, frozen

from iwf.sip.sdp import Attribute, Description, Media
from iwf.sip.syntax import Malformed

_STATIC = {0: "PCMU/8000", 8: "PCMA/8000"}
_DIRECTIONS = ("sendrecv", "sendonly", "recvonly", "inactive")


@frozen(kw_only=True)
class SdpAudio:
    """One side's audio. `formats` maps payload types to names such as `PCMU/8000`, the preferred first."""

    address: str
    port: int
    """0 where that side has no media, or not yet."""
    formats: Mapping[int, str] = field(factory=dict)
    direction: str = "sendrecv"

    @classmethod
    def read(cls, sdp: bytes) -> Self:
        """The first stream of plain RTP audio. Raises `ValueError` without one, or without an IP address."""
        description = _parsed(sdp)
        media = description.media[_audio_index(description)]
        address = ip_address(media.address or description.address or "")
        if address.is_multicast:
            raise ValueError("the SDP names a multicast address")
        numbers = [int(each) for each in media.formats if each.isdecimal() and len(each) <= 3]
        said = [name for name, _ in (*media.attributes, *description.attributes) if name in _DIRECTIONS]
        return cls(
            address=str(address),
            port=0 if address.is_unspecified else media.port,
            formats={each: media.about("rtpmap", str(each)) or _STATIC.get(each, "") for each in numbers},
            direction=said[0] if said else "sendrecv",
        )


def describe(audio: SdpAudio, offer: bytes | None) -> Description:
    """In an answer, every other stream of the offer is declined."""
    attributes: list[Attribute] = [("rtpmap", f"{number} {name}") for number, name in audio.formats.items()]
    attributes += [] if audio.direction == "sendrecv" else [(audio.direction, None)]
    ours = Media("audio", audio.port, "RTP/AVP", tuple(map(str, audio.formats)), tuple(attributes))
    if offer is None:
        return Description(audio.address, (ours,))
    offered = _parsed(offer)
    media = [Media(each.kind, 0, each.protocol, each.formats[:1]) for each in offered.media]
    media[_audio_index(offered)] = ours
    return Description(audio.address, tuple(media), times=offered.times)


def _parsed(sdp: bytes) -> Description:
    try:
        return Description.parse(sdp)
    except Malformed as error:
        raise ValueError(str(error)) from None


def _audio_index(description: Description) -> int:
    for index, media in enumerate(description.media):
        if (media.kind.lower(), media.protocol.upper()) == ("audio", "RTP/AVP"):
            return index
    raise ValueError("the SDP has no audio over plain RTP")
