"""Offer and answer for one call leg (RFC 3264, TS 24.379 6.2.1 and 6.2.2)."""

import re
import secrets
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from ipaddress import ip_address

from attrs import evolve, field, frozen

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


@frozen(kw_only=True)
class FloorParameters:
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
        return evolve(self, priority=min(priority, _HIGHEST_PRIORITY_SENT) or None)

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
_MIKEY_TYPE = "application/mikey"
_MIRRORED = {"sendrecv": "sendrecv", "sendonly": "recvonly", "recvonly": "sendonly", "inactive": "inactive"}

_ip_address = memoised(ip_address)


class NotAcceptable(ValueError):
    """The SDP describes nothing that we can carry."""


@frozen(kw_only=True)
class Agreement:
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
    others: dict[int, SpeechFormat] = field(factory=dict)
    """The further formats of an answer, by payload type. Either side may send any of them (RFC 3264 7)."""
    packing_is_guessed: bool = False
    """The SDP does not describe its AMR-WB at all."""


@frozen
class _Reading:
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
        self._address = address
        self._rtp_port = rtp_port
        self._floor_port = floor_port
        self._codecs = codecs
        self._formats = {key: format for key, format in OFFERED.items() if format.codec in codecs}
        self._floor = FloorParameters(queueing=True)
        self._media: tuple[Media, ...] = (self._audio_line("sendrecv"), self._floor_line(self._floor))
        self._offering = False
        self._checked: tuple[Sequence[Part], _Reading] | None = None
        self._sent = Description(address, ())
        self._session_id = secrets.randbelow(2**31)
        self._version = 0

    def move(self, rtp_port: int, floor_port: int) -> None:
        """Receive on these ports from the next offer or answer on."""
        self._rtp_port, self._floor_port = rtp_port, floor_port
        lines = (self._audio_line("sendrecv") if _is_speech(line) else line for line in self._media)
        self._media = tuple(
            self._floor_line(self._floor) if _is_floor_control(line) else line for line in lines
        )

    def offer(self, *, implicit_request: bool = False, priority: int = 0) -> Part:
        """At first all that we can carry, and after that the session as it stands."""
        self._offering = True
        floor = self._floor.asking(priority) if priority else self._floor
        if implicit_request:
            floor = evolve(floor, granted=True, implicit_request=True)
        ours = (self._floor_line(floor) if _is_floor_control(line) else line for line in self._media)
        return self._describe(tuple(ours), self._sent.times)

    def accept(self, parts: Sequence[Part]) -> None:
        """Take the answer to our offer."""
        if not self._offering:
            raise NotAcceptable("there is no offer to answer")
        reading = self._read(parts, self._formats)
        has_floor = reading.floor is not None and any(_is_floor_control(line) for line in self._media)
        self.agreed = reading.agreement if has_floor else evolve(reading.agreement, floor=None)
        self._offering = False
        self._formats = {self.agreed.own_payload_type: self._formats[self.agreed.own_payload_type]}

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
        self._formats = {self.agreed.payload_type: self.agreed.format}
        offered = self.agreed.floor_parameters
        self._floor = offered.answer(priority)
        media = [_refused(line) for line in reading.description.media]
        media[reading.audio] = self._audio_line(_MIRRORED[reading.direction])
        if reading.floor is not None:
            floor = evolve(self._floor, implicit_request=takes_request and offered.implicit_request)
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
        attributes: list[Attribute] = []
        for payload_type, format in self._formats.items():
            attributes.append(("rtpmap", f"{payload_type} {format.rtpmap}"))
            attributes += [("fmtp", f"{payload_type} {format.fmtp}")] if format.fmtp else []
        attributes += [("ptime", "20"), ("maxptime", "240")]
        attributes.append(("inactive" if self._rtp_port == DISCARD else direction, None))
        formats = tuple(map(str, self._formats))
        return Media("audio", self._rtp_port, "RTP/AVP", formats, tuple(attributes), title="speech")

    def _floor_line(self, parameters: FloorParameters) -> Media:
        attributes = (("fmtp", f"MCPTT {parameters.fmtp}"),) if parameters.fmtp else ()
        return Media("application", self._floor_port, "udp", ("MCPTT",), attributes)

    def _read(self, parts: Sequence[Part], offered: Mapping[int, SpeechFormat] | None = None) -> _Reading:
        description = _parse(parts)
        if _is_keyed(description, parts):
            raise NotAcceptable("the media is protected, and we have no keys")
        for index, audio in enumerate(description.media):
            if choices := list(self._choices(audio, offered)):
                payload_type, own_payload_type, format = choices[0]
                audio_index = index
                break
        else:
            raise NotAcceptable("there is no unprotected speech stream in a codec that we have")
        floors = (index for index, line in enumerate(description.media) if _is_floor_control(line))
        floor_index = next(floors, None)
        floor = None if floor_index is None else description.media[floor_index]
        names = [name for name, _ in (*description.attributes, *audio.attributes) if name in _MIRRORED]
        direction = names[-1] if names else "sendrecv"
        host = self._host(audio.address or description.address)
        agreement = Agreement(
            format=format,
            payload_type=payload_type,
            own_payload_type=own_payload_type,
            rtp=(host, audio.port),
            rtcp=self._rtcp(audio, host),
            floor=(self._host(floor.address or description.address or host), floor.port) if floor else None,
            sending=direction in ("sendrecv", "recvonly") and not _ip_address(host).is_unspecified,
            floor_parameters=FloorParameters.read((floor and floor.about("fmtp", "MCPTT")) or ""),
            most_frames=_most_frames(audio),
            others={number: each for *numbers, each in reversed(choices[1:]) for number in numbers}
            if offered
            else {},
            packing_is_guessed=format.codec is Codec.AMR_WB
            and not any(audio.about(name, str(payload_type)) for name in ("rtpmap", "fmtp")),
        )
        return _Reading(description, audio_index, floor_index, direction, agreement)

    def _choices(
        self, line: Media, offered: Mapping[int, SpeechFormat] | None
    ) -> Iterator[tuple[int, int, SpeechFormat]]:
        """Each format that we can carry, behind their payload type and ours."""
        if (
            (line.kind.lower(), line.protocol.upper()) != ("audio", "RTP/AVP")
            or not line.port
            or _has_keys(line)
        ):
            return
        for name in line.formats:
            if (theirs := number(name)) is None or theirs > 127:
                continue
            format = read_format(theirs, line.about("rtpmap", name), line.about("fmtp", name))
            if not format or format.codec not in self._codecs:
                continue
            for ours, candidate in ({theirs: format} if offered is None else offered).items():
                if candidate.codec is format.codec:
                    yield theirs, ours, format

    def _host(self, text: str | None) -> str:
        try:
            address = _ip_address(text or "")
        except ValueError:
            raise NotAcceptable("a stream has no IP address") from None
        if address.version != _ip_address(self._address).version or address.is_multicast:
            raise NotAcceptable("a stream's address cannot be reached from ours")
        if self._is_off_limits(str(address)):
            raise NotAcceptable("a stream's address is another peer's, or our own")
        return str(address)

    def _rtcp(self, audio: Media, host: str) -> Address:
        """RFC 3605, or else the next port."""
        port, _, where = next(iter(audio.values("rtcp")), "").partition(" ")
        try:
            if 0 < int(port) < 2**16:
                return self._host(connection_address(where)) if where else host, int(port)
        except ValueError:
            pass
        return host, min(audio.port + 1, 2**16 - 1)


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
