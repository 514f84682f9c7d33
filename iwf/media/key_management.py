"""MIKEY messages in SDP (RFC 4567), at the level of the session or of a stream."""

from collections.abc import Sequence

from iwf.sip import Malformed, Part
from iwf.sip.sdp import SDP_TYPE, Attribute, Description, Media

_NAME, _PROTOCOL = "key-mgmt", "mikey"


def mikey_attribute(message: str) -> Attribute:
    return _NAME, f"{_PROTOCOL} {message}"


def mikey_in(description: Description) -> str | None:
    """In base64. That of an audio stream wins over the session's (3.1), and that over any other's."""
    audio = [line for line in description.media if line.kind.lower() == "audio" and line.port]
    sections: list[Description | Media] = [*audio, description, *description.media]
    for section in sections:
        for name, value in section.attributes:
            protocol, *words = (value or "").split() or [""]
            if name == _NAME and protocol.lower() == _PROTOCOL:
                return "".join(words)
    return None


def offered_mikey(parts: Sequence[Part]) -> str | None:
    try:
        return next(
            (mikey_in(Description.parse(p.content)) for p in parts if p.content_type == SDP_TYPE), None
        )
    except Malformed:
        return None


def without_key_management(description: Description) -> Description:
    def others(attributes: tuple[Attribute, ...]) -> tuple[Attribute, ...]:
        return tuple(each for each in attributes if each[0] != _NAME)

    media = tuple(line._replace(attributes=others(line.attributes)) for line in description.media)
    return description._replace(attributes=others(description.attributes), media=media)
