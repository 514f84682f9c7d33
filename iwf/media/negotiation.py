"""Offer and answer for one call leg (RFC 3264, TS 24.379 6.2.1 and 6.2.2)."""

import random
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from iwf.base.caches import memoised
from iwf.codecs.frames import FRAME
from iwf.media.formats import OFFERED, Codec, SpeechFormat, read_format
from iwf.media.latch import Address
from iwf.sip import Malformed, Part
from iwf.sip.sdp import SDP_TYPE, Attribute, Description, Media, connection_address, has_sdp
from iwf.sip.syntax import number

# The prose allows priorities up to 255, but the grammar has two digits and starts at 1.
_PRIORITIES_READ = range(256)
_HIGHEST_PRIORITY_SENT = 99
_SSRCS = range(2**32)
_PARAMETER = re.compile(r"(mc_\w+)(?:\s*=\s*([0-9]{1,10})\b)?")


class FloorParameters(NamedTuple):
    """One side's floor control fmtp.

    `ssrc` is for our RTP, and `floor_ssrc` for our floor messages.
    """

    queueing: bool = False
    priority: int | None = None
    granted: bool = False
    implicit_request: bool = False
    ssrc: int | None = None
    floor_ssrc: int | None = None

    @classmethod
    def read(cls, fmtp: str) -> "FloorParameters":
        """Whatever separates the parameters. Unknown and unreadable ones are ignored."""
        found = dict(_PARAMETER.findall(fmtp.lower()))

        def number(name: str, allowed: range) -> int | None:
            return int(found[name]) if found.get(name) and int(found[name]) in allowed else None

        return cls(
            queueing="mc_queueing" in found,
            priority=number("mc_priority", _PRIORITIES_READ),
            granted="mc_granted" in found,
            implicit_request="mc_implicit_request" in found,
            ssrc=number("mc_ssrc", _SSRCS),
            floor_ssrc=number("mc_floor_ssrc", _SSRCS),
        )

    def answer(self, highest_priority: int) -> "FloorParameters":
        """Our answer to these as an offer: nothing that they lack, and no grant or accepted request."""
        return FloorParameters(queueing=self.queueing).asking(min(self.priority or 0, highest_priority))

    def asking(self, priority: int) -> "FloorParameters":
        return self._replace(priority=min(priority, _HIGHEST_PRIORITY_SENT) or None)

    @property
    def fmtp(self) -> str | None:
        flags = {
            "queueing": self.queueing,
            "granted": self.granted,
            "implicit_request": self.implicit_request,
        }
        numbers = {"priority": self.priority, "ssrc": self.ssrc, "floor_ssrc": self.floor_ssrc}
        parameters = [f"mc_{name}" for name, present in flags.items() if present]
        parameters += [f"mc_{name}={number}" for name, number in numbers.items() if number is not None]
        return ";".join(parameters) or None


DISCARD = 9
"""The port of a stream that is agreed but not received (RFC 4145 4.1)."""

__all__ = ["DISCARD", "Agreement", "Negotiation", "NotAcceptable", "has_sdp"]

_KEYING = ("key-mgmt", "crypto")
"""RFC 4567 and RFC 4568."""
_PLAIN, _SECURE = "RTP/AVP", "RTP/SAVP"
_MIKEY_TYPE = "application/mikey"
_MIRRORED = {"sendrecv": "sendrecv", "sendonly": "recvonly", "recvonly": "sendonly", "inactive": "inactive"}

Formats = tuple[tuple[int, SpeechFormat], ...]
"""By payload type, in the order of preference."""

_QUEUEING = FloorParameters(queueing=True)
_floor_parameters = memoised(FloorParameters.read)


class NotAcceptable(ValueError):
    """The SDP describes nothing that we can carry."""


class Agreement(NamedTuple):
    """An offer and its answer. We send with `payload_type`, and receive `own_payload_type`."""

    format: SpeechFormat
    payload_type: int
    own_payload_type: int
    rtp: Address
    rtcp: Address
    floor: Address | None
    sending: bool
    floor_parameters: FloorParameters
    most_frames: int | None = None
    """In one packet, by the other side's `maxptime`."""
    others: Formats = ()
    """The further formats of an answer, by payload type. Either side may send any of them (RFC 3264 7)."""
    packing_is_guessed: bool = False
    """The SDP does not describe its AMR-WB at all."""


class _Reading(NamedTuple):
    """The other side's description, and where in it the two streams are that we use."""

    description: Description
    audio: int
    floor: int | None
    direction: str
    agreement: Agreement


class Negotiation:
    """One leg's offers and answers. Whatever raises `NotAcceptable` changes nothing."""

    def __init__(
        self,
        address: str,
        rtp_port: int,
        floor_port: int,
        codecs: Collection[Codec] = tuple(Codec),
        is_off_limits: Callable[[str], bool] = lambda _: False,
    ) -> None:
        self._is_off_limits = is_off_limits
        self.agreed: Agreement | None = None
        self.protected = False
        """Whether the speech is SRTP. It is then offered as RTP/SAVP, and accepted as RTP/AVP too."""
        self._profile: str | None = None
        """Of the last offer that we answered."""
        self._address = address
        self._rtp_port = rtp_port
        self._floor_port = floor_port
        self._codecs = tuple(codecs)
        self._formats = _offered(self._codecs)
        self._floor = _QUEUEING
        self._media: tuple[Media, ...] = ()
        """As last agreed."""
        self._offering = False
        self._checked: tuple[Sequence[Part], _Reading] | None = None
        self._sent = Description(address, ())
        self._session_id = random.getrandbits(31)
        self._version = 0

    def move(self, rtp_port: int, floor_port: int) -> None:
        """Receive on these ports from the next offer or answer on."""
        self._rtp_port, self._floor_port = rtp_port, floor_port
        if not self._media:
            return
        lines = (self._audio_line("sendrecv") if _is_speech(line) else line for line in self._media)
        self._media = tuple(
            self._floor_line(self._floor) if _is_floor_control(line) else line for line in lines
        )

    def offer(self, *, implicit_request: bool = False, priority: int = 0) -> Part:
        """At first all that we can carry, and after that the session as it stands."""
        self._offering = True
        floor = self._floor.asking(priority) if priority else self._floor
        if implicit_request:
            floor = floor._replace(granted=True, implicit_request=True)
        self._media = self._media or (self._audio_line("sendrecv"), self._floor_line(self._floor))
        lines = (self._audio_line("sendrecv") if _is_speech(line) else line for line in self._media)
        ours = [self._floor_line(floor) if _is_floor_control(line) else line for line in lines]
        return self._describe(tuple(ours), self._sent.times)

    def accept(self, parts: Sequence[Part]) -> None:
        """Take the answer to our offer."""
        if not self._offering:
            raise NotAcceptable("there is no offer to answer")
        reading = self._read(parts, self._formats)
        has_floor = reading.floor is not None and any(_is_floor_control(line) for line in self._media)
        self.agreed = reading.agreement if has_floor else reading.agreement._replace(floor=None)
        self._offering = False
        self._formats = ((self.agreed.own_payload_type, dict(self._formats)[self.agreed.own_payload_type]),)

        def as_agreed(line: Media) -> Media:
            if _is_speech(line):
                return self._audio_line("sendrecv")
            return line if has_floor else _refused(line)

        self._media = tuple(map(as_agreed, self._media))

    def check(self, parts: Sequence[Part]) -> Agreement:
        """What answering this offer would agree on."""
        self._checked = parts, self._read(parts)
        return self._checked[1].agreement

    def answer(self, parts: Sequence[Part], *, takes_request: bool = False, priority: int = 255) -> Part:
        """`takes_request` says that an implicit floor request in the offer is being acted on."""
        checked, self._checked = self._checked, None
        reading = checked[1] if checked and checked[0] is parts else self._read(parts)
        self.agreed, self._offering = reading.agreement, False
        self._profile = reading.description.media[reading.audio].protocol.upper()
        self._formats = ((self.agreed.payload_type, self.agreed.format),)
        offered = self.agreed.floor_parameters
        self._floor = offered.answer(priority)
        media = [_refused(line) for line in reading.description.media]
        media[reading.audio] = self._audio_line(_MIRRORED[reading.direction])
        if reading.floor is not None:
            floor = self._floor._replace(implicit_request=takes_request and offered.implicit_request)
            media[reading.floor] = self._floor_line(floor)
        answer = self._describe(tuple(media), reading.description.times)
        # The hold is theirs, so our next offer leaves them free to end it (RFC 3261 14.2).
        media[reading.audio] = self._audio_line("sendrecv")
        self._media = tuple(media)
        return answer

    def _describe(self, media: tuple[Media, ...], times: str) -> Part:
        description = Description(self._address, media, times=times)
        if description != self._sent:
            self._sent, self._version = description, self._version + 1
        return description.to_part(self._session_id, self._version)

    def _audio_line(self, direction: str) -> Media:
        formats, attributes = _audio_attributes(
            self._formats, "inactive" if self._rtp_port == DISCARD else direction
        )
        profile = (self._profile or _SECURE) if self.protected else _PLAIN
        return Media("audio", self._rtp_port, profile, formats, attributes, title="speech")

    def _floor_line(self, parameters: FloorParameters) -> Media:
        return Media("application", self._floor_port, "udp", ("MCPTT",), _floor_attributes(parameters))

    def _read(self, parts: Sequence[Part], offered: Formats | None = None) -> _Reading:
        description = _parse(parts)
        if _is_keyed(description, parts):
            raise NotAcceptable("the media is protected, and we have no keys")
        for index, audio in _streams(description, self.protected):
            if audio.port and (
                choice := _choose(audio._replace(port=1, address=None), offered, self._codecs)
            ):
                audio_index = index
                break
        else:
            kind = "speech stream" if self.protected else "unprotected speech stream"
            raise NotAcceptable(f"there is no {kind} in a codec that we have")
        floors = (index for index, line in enumerate(description.media) if _is_floor_control(line))
        floor_index = next(floors, None)
        floor = None if floor_index is None else description.media[floor_index]
        of_session = [name for name, _ in description.attributes if name in _MIRRORED]
        direction = choice.direction or (of_session[-1] if of_session else "sendrecv")
        host = self._host(audio.address or description.address)
        floor_host = self._host(text) if floor and (text := floor.address) else None
        if floor and not floor_host:
            floor_host = self._host(description.address) if description.address and audio.address else host
        agreement = Agreement(
            choice.format,
            choice.payload_type,
            choice.own_payload_type,
            rtp=(host, audio.port),
            rtcp=self._rtcp(choice.rtcp, host, audio.port),
            floor=(floor_host, floor.port) if floor and floor_host else None,
            sending=direction in ("sendrecv", "recvonly") and host not in ("0.0.0.0", "::"),
            floor_parameters=_floor_parameters((floor and floor.about("fmtp", "MCPTT")) or ""),
            most_frames=choice.most_frames,
            others=choice.others,
            packing_is_guessed=choice.packing_is_guessed,
        )
        return _Reading(description, audio_index, floor_index, direction, agreement)

    def _host(self, text: str | None) -> str:
        host, version, is_multicast = _read_host(text or "")
        if not host:
            raise NotAcceptable("a stream has no IP address")
        if version != _read_host(self._address)[1] or is_multicast:
            raise NotAcceptable("a stream's address cannot be reached from ours")
        if self._is_off_limits(host):
            raise NotAcceptable("a stream's address is another peer's, or our own")
        return host

    def _rtcp(self, attribute: str, host: str, rtp_port: int) -> Address:
        """RFC 3605, or else the next port."""
        port, _, where = attribute.partition(" ")
        with suppress(ValueError):
            if port and 0 < int(port) < 2**16:
                return self._host(connection_address(where)) if where else host, int(port)
        return host, min(rtp_port + 1, 2**16 - 1)


class _Choice(NamedTuple):
    """What an audio line says, apart from where it is. All members of a call say the same."""

    payload_type: int
    own_payload_type: int
    format: SpeechFormat
    others: Formats
    packing_is_guessed: bool
    direction: str | None
    most_frames: int | None
    rtcp: str


def _streams(description: Description, protected: bool) -> list[tuple[int, Media]]:
    """Those with a profile that we can use, the best first."""
    profiles, lines = (_SECURE, _PLAIN) if protected else (_PLAIN,), list(enumerate(description.media))
    return [(index, line) for each in profiles for index, line in lines if line.protocol.upper() == each]


@lru_cache(32)
def _choose(line: Media, offered: Formats | None, codecs: tuple[Codec, ...]) -> _Choice | None:
    """The first format that we can carry, and that is among those `offered`, if any were."""
    if line.kind.lower() != "audio" or _has_keys(line):
        return None
    found = []
    for name in line.formats:
        if (theirs := number(name)) is None or theirs > 127:
            continue
        format = read_format(theirs, line.about("rtpmap", name), line.about("fmtp", name))
        if format and format.codec in codecs:
            candidates = ((theirs, format),) if offered is None else offered
            found += [(theirs, ours, format) for ours, each in candidates if each.codec is format.codec]
    if not found:
        return None
    theirs, ours, format = found[0]
    others = (
        tuple((each, other) for *numbers, other in reversed(found[1:]) for each in numbers) if offered else ()
    )
    is_described = any(line.about(name, str(theirs)) for name in ("rtpmap", "fmtp"))
    return _Choice(
        theirs,
        ours,
        format,
        others,
        packing_is_guessed=format.codec is Codec.AMR_WB and not is_described,
        direction=next((name for name, _ in reversed(line.attributes) if name in _MIRRORED), None),
        most_frames=_most_frames(line),
        rtcp=next(iter(line.values("rtcp")), ""),
    )


@memoised
def _read_host(text: str) -> tuple[str, int, bool]:
    """Its shortest form, which is empty if it is no IP address; its version; and whether it is multicast."""
    try:
        address = ip_address(text)
    except ValueError:
        return "", 0, False
    return str(address), address.version, address.is_multicast


@cache
def _offered(codecs: tuple[Codec, ...]) -> Formats:
    return tuple((key, format) for key, format in OFFERED.items() if format.codec in codecs)


@lru_cache(64)
def _audio_attributes(formats: Formats, direction: str) -> tuple[tuple[str, ...], tuple[Attribute, ...]]:
    attributes: list[Attribute] = []
    for payload_type, format in formats:
        attributes.append(("rtpmap", f"{payload_type} {format.rtpmap}"))
        attributes += [("fmtp", f"{payload_type} {format.fmtp}")] if format.fmtp else []
    attributes += [("ptime", "20"), ("maxptime", "240"), (direction, None)]
    return tuple(str(payload_type) for payload_type, _ in formats), tuple(attributes)


@lru_cache(64)
def _floor_attributes(parameters: FloorParameters) -> tuple[Attribute, ...]:
    return (("fmtp", f"MCPTT {parameters.fmtp}"),) if parameters.fmtp else ()


def _parse(parts: Sequence[Part]) -> Description:
    try:
        return Description.parse(next((part.content for part in parts if part.content_type == SDP_TYPE), b""))
    except Malformed as error:
        raise NotAcceptable(str(error)) from error


def _most_frames(audio: Media) -> int | None:
    milliseconds = number(next(iter(audio.values("maxptime")), None))
    return max(milliseconds // round(FRAME * 1000), 1) if milliseconds else None


def _is_keyed(description: Description, parts: Sequence[Part]) -> bool:
    """The whole session, or its floor control. A protected speech stream may have a clear one beside it."""
    floors = (line for line in description.media if line.port and line.formats[0].upper() == "MCPTT")
    return (
        _has_keys(description)
        or any(part.content_type == _MIKEY_TYPE for part in parts)
        or any(_has_keys(line) or re.search("TLS|SAVP", line.protocol.upper()) for line in floors)
    )


def _has_keys(section: Description | Media) -> bool:
    return any(name in _KEYING for name, _ in section.attributes)


def _is_speech(line: Media) -> bool:
    """Of our own lines, in which any other audio is refused."""
    return line.kind == "audio" and line.port != 0


def _is_floor_control(line: Media) -> bool:
    shape = (line.kind.lower(), line.protocol.lower(), line.formats[0].upper())
    return shape == ("application", "udp", "MCPTT") and line.port != 0


def _refused(line: Media) -> Media:
    return Media(line.kind, 0, line.protocol, line.formats)
