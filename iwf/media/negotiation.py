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
from iwf.media.floor_parameters import FloorParameters
from iwf.media.formats import OFFERED, Codec, SpeechFormat, read_format
from iwf.media.key_management import mikey_attribute, mikey_in, without_key_management
from iwf.media.latch import Address
from iwf.sip import Malformed, Part
from iwf.sip.sdp import SDP_TYPE, Attribute, Description, Media, connection_address, has_sdp
from iwf.sip.syntax import number

DISCARD = 9
"""The port of a stream that is agreed but not received (RFC 4145 4.1)."""

__all__ = ["DISCARD", "Agreement", "Negotiation", "NotAcceptable", "has_sdp"]

_NOWHERE = "0.0.0.0"
_HOST_NAME = re.compile(r"(?!\.)[a-z0-9.-]*[a-z][a-z0-9.-]*", re.IGNORECASE)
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
    has_speech: bool = True
    """Without it the stream is declined, or not offered yet."""
    unresolved: tuple[str, ...] = ()
    """The host names whose addresses are not known yet. Nothing is sent to their streams."""


class _Reading(NamedTuple):
    """The other side's description, and where in it the two streams are that we use."""

    description: Description
    audio: int | None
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
        *,
        preferred: Sequence[Codec] = (),
        of_group: Codec | None = None,
        floor_ssrc: bool = False,
        addresses_of: Callable[[str], Sequence[str]] = lambda _: (),
    ) -> None:
        """`preferred` are offered, and chosen first from an offer. `addresses_of` must not wait.

        `of_group` is the group's preferred codec, which goes ahead of them (TS 29.379 6.1.1).
        """
        self._addresses_of = addresses_of
        self._is_off_limits = is_off_limits
        self.agreed: Agreement | None = None
        self.protected = False
        """Whether the speech is SRTP. It is then offered as RTP/SAVP, and accepted as RTP/AVP too."""
        self._mikey: str | None = None
        self._unsent_key: tuple[Attribute, ...] = ()
        self._profile: str | None = None
        """Of the last offer that we answered."""
        self._address = address
        self._rtp_port = rtp_port
        self._floor_port = floor_port
        self._codecs = tuple(codecs)
        self._preferred = tuple(codec for codec in preferred if codec in codecs) or self._codecs
        self._of_group = (of_group,) if of_group and of_group in codecs else ()
        self._formats = _offered(tuple(dict.fromkeys(self._of_group + self._preferred)))
        self._floor_ssrc = random.getrandbits(32) or 1
        self._floor = _QUEUEING._replace(floor_ssrc=self._floor_ssrc) if floor_ssrc else _QUEUEING
        self._is_without_floor = False
        """The call began so, and stays so."""
        self._taken: tuple[Sequence[Part], Formats | None] = (), None
        """The other side's last description, and what it answered."""
        self._media: tuple[Media, ...] = ()
        """As last agreed."""
        self._offering = False
        self._checked: tuple[Sequence[Part], _Reading] | None = None
        self._sent = Description(address, ())
        self._session_id = random.getrandbits(31)
        self._version = 0

    def use_mikey(self, message: str, *, send: bool) -> None:
        """The call has this MIKEY message's key. With `send`, our next description, and only that, has it."""
        self._mikey, self._unsent_key = message, (mikey_attribute(message),) if send else ()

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
        """At first the preferred codecs, and after that our last description again.

        A client may set its media up anew for a new version, and forget that it has the floor.
        """
        self._offering = True
        floor = self._floor = self._floor.asking(priority) if priority else self._floor
        if implicit_request:
            floor = floor._replace(granted=True, implicit_request=True)
            # With the same version it would be no new request (RFC 3264 8).
            self._sent = self._sent._replace(media=())
        self._media = self._media or (self._audio_line("sendrecv"), self._floor_line(self._floor))
        lines = (self._audio_line("sendrecv") if _is_speech(line) else line for line in self._media)
        media = tuple(lines)
        # Our answer that took an implicit request. Under its old version, that asks for nothing.
        if self._with_floor(media, floor._replace(implicit_request=True)) == self._sent.media:
            return self._describe(self._sent.media, self._sent.times)
        return self._describe(self._with_floor(media, floor), self._sent.times)

    def accept(self, parts: Sequence[Part]) -> None:
        """Take the answer to our offer."""
        if not self._offering:
            raise NotAcceptable("there is no offer to answer")
        reading = self._read(parts, self._formats)
        has_floor = reading.floor is not None and any(_is_floor_control(line) for line in self._media)
        self._agree(
            reading.agreement if has_floor else reading.agreement._replace(floor=None), parts, self._formats
        )
        if reading.agreement.has_speech and not has_floor:
            self._media = tuple(line if _is_speech(line) else _refused(line) for line in self._media)

    def locate(self) -> None:
        """Read the other side's addresses again, now that the `unresolved` names have been looked up."""
        assert self.agreed is not None
        found = self._read(*self._taken).agreement
        self.agreed = found._replace(floor=self.agreed.floor and found.floor)

    def check(self, parts: Sequence[Part]) -> Agreement:
        """What answering this offer would agree on."""
        self._checked = parts, self._read(parts)
        return self._checked[1].agreement

    def answer(self, parts: Sequence[Part], *, takes_request: bool = False, priority: int = 255) -> Part:
        """`takes_request` says that an implicit floor request in the offer is being acted on."""
        checked, self._checked = self._checked, None
        reading = checked[1] if checked and checked[0] is parts else self._read(parts)
        agreed, audio = reading.agreement, reading.audio
        self._agree(agreed, parts, None)
        offered = agreed.floor_parameters
        floor_ssrc = None if offered.floor_ssrc is None else self._floor_ssrc
        self._floor = offered.answer(priority)._replace(floor_ssrc=floor_ssrc)
        media = [_refused(line) for line in reading.description.media]
        if audio is not None and agreed.has_speech:
            self._profile = reading.description.media[audio].protocol.upper()
            self._formats = ((agreed.payload_type, agreed.format),)
            media[audio] = self._audio_line(_MIRRORED[reading.direction])
        if reading.floor is not None:
            floor = self._floor._replace(implicit_request=takes_request and offered.implicit_request)
            media[reading.floor] = self._floor_line(floor)
        answer = self._describe(tuple(media), reading.description.times)
        # The hold or the removal is theirs, so our next offer leaves them free to end it (RFC 3261 14.2).
        if audio is not None:
            media[audio] = self._audio_line("sendrecv")
        elif media:
            media.append(self._audio_line("sendrecv"))
        self._media = tuple(media)
        return answer

    def _agree(self, agreement: Agreement, parts: Sequence[Part], offered: Formats | None) -> None:
        if self.agreed is None:
            self._is_without_floor = agreement.has_speech and not agreement.floor
        self.agreed, self._offering, self._taken = agreement, False, (parts, offered)

    def _with_floor(self, media: Sequence[Media], floor: FloorParameters) -> tuple[Media, ...]:
        return tuple([self._floor_line(floor) if _is_floor_control(line) else line for line in media])

    def _describe(self, media: tuple[Media, ...], times: str) -> Part:
        description, self._unsent_key = Description(self._address, media, self._unsent_key, times), ()
        if description != self._sent:
            self._sent, self._version = description, self._version + 1
        return description.to_part(self._session_id, self._version)

    def _audio_line(self, direction: str) -> Media:
        formats, attributes = _audio_attributes(
            self._formats, "inactive" if self._rtp_port == DISCARD else direction
        )
        profile = (
            self._profile if self._profile in _profiles(self.protected) else _profiles(self.protected)[0]
        )
        return Media("audio", self._rtp_port, profile, formats, attributes, title="speech")

    def _floor_line(self, parameters: FloorParameters) -> Media:
        return Media("application", self._floor_port, "udp", ("MCPTT",), _floor_attributes(parameters))

    def _read(self, parts: Sequence[Part], offered: Formats | None = None) -> _Reading:
        description = _parse(parts)
        if self._mikey:
            if offered is None and mikey_in(description) not in (None, self._mikey):
                raise NotAcceptable("a call's key cannot be changed")
            description = without_key_management(description)
        if _is_keyed(description, parts):
            raise NotAcceptable("the media is protected, and we have no keys")
        floor, floor_at = self._floor_in(description)
        audio, choice = self._speech_in(description, offered, floor is not None)
        if audio is None or choice is None:
            payload_type, format = self._formats[0]
            nowhere = _NOWHERE, 0
            speech = Agreement(
                format, payload_type, payload_type, nowhere, nowhere, None, False, _QUEUEING, has_speech=False
            )
            direction = "inactive"
        else:
            of_session = [name for name, _ in description.attributes if name in _MIRRORED]
            direction = choice.direction or (of_session[-1] if of_session else "sendrecv")
            speech = self._speech(description, description.media[audio], choice, direction)
        line = None if floor is None else description.media[floor]
        name = _floor_host(description, line) if line and floor_at and floor_at[0] == _NOWHERE else ""
        agreement = speech._replace(
            floor=floor_at,
            floor_parameters=_floor_parameters((line and line.about("fmtp", "MCPTT")) or ""),
            unresolved=speech.unresolved + (name,) * _is_name(name),
        )
        return _Reading(description, audio, floor, direction, agreement)

    def _speech(self, description: Description, line: Media, choice: "_Choice", direction: str) -> Agreement:
        """The agreement, but for floor control."""
        where = line.address or description.address or ""
        host = self._host(where) or _NOWHERE
        unresolved = (where,) if host == _NOWHERE and _is_name(where) else ()
        return Agreement(
            choice.format,
            choice.payload_type,
            choice.own_payload_type,
            rtp=(host, line.port),
            rtcp=self._rtcp(choice.rtcp, host, line.port),
            floor=None,
            sending=direction in ("sendrecv", "recvonly") and (host != _NOWHERE or bool(unresolved)),
            floor_parameters=_QUEUEING,
            most_frames=choice.most_frames,
            others=choice.others,
            packing_is_guessed=choice.packing_is_guessed,
            unresolved=unresolved,
        )

    def _floor_in(self, description: Description) -> tuple[int | None, Address | None]:
        """The first floor control stream that we can use. Any other is declined."""
        for index, line in enumerate(() if self._is_without_floor else description.media):
            if _is_floor_control(line) and (host := self._host(_floor_host(description, line))):
                return index, (host, line.port)
        return None, None

    def _speech_in(
        self, description: Description, offered: Formats | None, has_floor: bool
    ) -> tuple[int | None, "_Choice | None"]:
        """The first stream that we can carry. If the other side wants no speech for now, only its place."""
        problem = (
            f"there is no {'' if self.protected else 'unprotected '}speech stream in a codec that we have"
        )
        # In an answer, the other side has chosen.
        first = self._of_group if offered is None else self._of_group + self._preferred
        for codecs in filter(None, (first, self._preferred, self._codecs)):
            for index, line in _streams(description, self.protected):
                if line.port and (choice := _choose(line._replace(port=1, address=None), offered, codecs)):
                    if self._host(line.address or description.address):
                        return index, choice
                    problem = "the speech stream has no address that can be reached from ours"
        audio = {index: line for index, line in enumerate(description.media) if line.kind.lower() == "audio"}
        others = (line for line in description.media if line.port)
        # RFC 3264 5, 6 and 8.2: a first offer is refused only if it has streams, and we can use none.
        is_of_no_use = not audio and (
            offered is not None or (not has_floor and not self.agreed and any(others))
        )
        if is_of_no_use or any(line.port for line in audio.values()):
            raise NotAcceptable(problem)
        return next(iter(audio), None), None

    def _host(self, text: str | None) -> str | None:
        """None if it cannot be reached from our address. `_NOWHERE` for a hold or an unknown name."""
        if text and _is_name(text):
            return next(filter(None, map(self._host, self._addresses_of(text))), _NOWHERE)
        host, version, is_multicast = _read_host(text or "")
        # RFC 3264 8.4, and RFC 6157 4.1.
        if host in (_NOWHERE, "::") or (text or "").endswith(".invalid"):
            return _NOWHERE
        if version != _read_host(self._address)[1] or is_multicast:
            return None
        if self._is_off_limits(host):
            raise NotAcceptable("a stream's address is another peer's, or our own")
        return host

    def _rtcp(self, attribute: str, host: str, rtp_port: int) -> Address:
        """RFC 3605, or else the next port."""
        port, _, where = attribute.partition(" ")
        with suppress(ValueError):
            if (
                port
                and 0 < int(port) < 2**16
                and (own := self._host(connection_address(where)) if where else host)
            ):
                return own, int(port)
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


def _profiles(protected: bool) -> tuple[str, ...]:
    """The best first. AVPF only allows feedback, of which we ask for none (RFC 4585 5)."""
    return (_SECURE, _PLAIN) if protected else (_PLAIN, "RTP/AVPF")


def _streams(description: Description, protected: bool) -> list[tuple[int, Media]]:
    """Those with a profile that we can use, the best first.

    `a=crypto` on a clear profile is an option, which an answer without it declines (RFC 8643 3.2).
    """
    lines = [each for each in enumerate(description.media) if not (protected and each[1].values("crypto"))]
    return [
        (index, line)
        for each in _profiles(protected)
        for index, line in lines
        if line.protocol.upper() == each
    ]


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
def _is_name(text: str) -> bool:
    return bool(_HOST_NAME.fullmatch(text)) and not text.endswith(".invalid")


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
    return tuple(
        (key, format) for codec in codecs for key, format in OFFERED.items() if format.codec is codec
    )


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
    content = next((part.content for part in parts if part.content_type == SDP_TYPE), b"")
    try:
        description = Description.parse(content)
    except Malformed as error:
        raise NotAcceptable(str(error)) from error
    if not description.media and not content.lstrip().startswith(b"v=0"):
        raise NotAcceptable("there is no session description")
    return description


def _floor_host(description: Description, line: Media) -> str:
    """Some give the speech stream an address, and neither this one nor the session."""
    of_speech = (each.address for each in description.media if each.port and each.address)
    return line.address or description.address or next(of_speech, "")


def _most_frames(audio: Media) -> int | None:
    milliseconds = number(next(iter(audio.values("maxptime")), "").partition(".")[0])
    return max(milliseconds // round(FRAME * 1000), 1) if milliseconds else None


def _is_keyed(description: Description, parts: Sequence[Part]) -> bool:
    """The whole session, or its floor control. A protected speech stream may have a clear one beside it."""
    return (
        _has_keys(description)
        or any(part.content_type == _MIKEY_TYPE for part in parts)
        or any(_has_keys(line) for line in description.media if _is_floor_control(line))
    )


def _has_keys(section: Description | Media) -> bool:
    """RFC 4567. MCPTT encrypts with such a key whatever the profile says."""
    return any(name == "key-mgmt" for name, _ in section.attributes)


def _is_speech(line: Media) -> bool:
    """Of our own lines, in which any other audio is refused."""
    return line.kind == "audio" and line.port != 0


def _is_floor_control(line: Media) -> bool:
    is_udp = (line.kind.lower(), line.protocol.lower()) == ("application", "udp")
    return is_udp and line.port != 0 and "MCPTT" in map(str.upper, line.formats)


def _refused(line: Media) -> Media:
    return Media(line.kind, 0, line.protocol, line.formats)
