"""An MCPTT system that accepts everything, at as little cost as it can."""

import re
import struct
import time
from collections.abc import Callable
from typing import NamedTuple

from benchmarks.figures import require
from benchmarks.stage.loop import Address
from benchmarks.stage.stage import Stage

# Subtypes of TS 24.380 8.2.2.
REQUEST, GRANTED, RELEASE, IDLE = 0, 1, 4, 5

_NO_BODY = b"Content-Length: 0\r\n\r\n"
_COPIED = re.compile(rb"\r\n(?:Via|From|Call-ID|CSeq): [^\r]*")
_TO = re.compile(rb"\r\nTo: [^\r]*")
_CALL_ID = re.compile(rb"\r\nCall-ID: ([^\r]*)")
_PARTIES = re.compile(rb"<mc(?:ptt|data)URI>([^<]*)")
_SDP = """v=0
o=- 1 1 IN IP4 {host}
s=-
c=IN IP4 {host}
t=0 0
m=audio {rtp} RTP/AVP {payload}
i=speech
a=rtpmap:{payload} AMR-WB/16000
m=application {floor} udp MCPTT
""".replace("\n", "\r\n")


def _find(pattern: str, datagram: bytes) -> str:
    found = re.search(pattern, datagram.decode(errors="replace"), re.S)
    require(found, f"there is no {pattern} in {datagram!r}")
    assert found
    return found[1]


def _uri(element: str, datagram: bytes) -> str:
    return _find(f"<mc(?:ptt|data)-{element}.*?URI>(.*?)<", datagram)


class Message(NamedTuple):
    arrived: float
    datagram: bytes

    @property
    def sender(self) -> str:
        return _uri("calling-user-id", self.datagram)

    @property
    def target(self) -> str:
        return _uri("request-uri", self.datagram)


class Leg:
    """One user's media in a call: AMR-WB in the bandwidth-efficient format, and floor control."""

    def __init__(self, stage: Stage) -> None:
        self.heard: list[float] = []
        """When each RTP packet arrived."""
        self.packet = b""
        self.told: int | None = None
        self.told_at = 0.0
        first = stage.take(3)
        self.ssrc = first
        self.rtp = stage.listen(self._hear, first, swept=True)
        stage.listen(lambda *_: None, first + 1)
        self._floor = stage.listen(self._tell, first + 2)
        self._stage, self._loop = stage, stage.loop

    def take(self, invite: bytes) -> None:
        stage, first = self._stage, self.ssrc
        self.payload_type = int(_find(r"a=rtpmap:(\d+) AMR-WB/16000", invite))
        self.remote_rtp = stage.host, int(_find(r"m=audio (\d+)", invite))
        self._remote_floor = stage.host, int(_find(r"m=application (\d+)", invite))
        self.sdp = _SDP.format(
            host=stage.host, rtp=first, floor=first + 2, payload=self.payload_type
        ).encode()

    def ask(self, subtype: int) -> float:
        """Returns the time just before."""
        message = struct.pack("!BBHI4s", 0x80 | subtype, 204, 2, self.ssrc, b"MCPT")
        now = time.time()
        self._floor.send(message, self._remote_floor)
        return now

    def until_told(self, subtype: int) -> None:
        self._loop.until(f"the floor message of subtype {subtype} comes", lambda: self.told == subtype)

    def _hear(self, packet: bytes, arrived: float, _source: Address) -> None:
        self.heard.append(arrived)
        self.packet = packet

    def _tell(self, message: bytes, arrived: float, _source: Address) -> None:
        if (subtype := message[0] & 0x0F) != self.told:
            self.told, self.told_at = subtype, arrived


class Mcptt:
    def __init__(self, stage: Stage) -> None:
        self.messages: list[Message] = []
        """Without the same news sent again, in whatever transaction, which `repeats` counts."""
        self.repeats = self.byes = 0
        self.silent = False
        self.decrypted: Callable[[bytes], bytes] = bytes
        self.answer_to_messages = _NO_BODY
        """What follows the headers that are copied."""
        self.legs: dict[str, Leg] = {}
        self.port = stage.listen(self._receive)
        self._stage = stage
        self._seen: set[tuple[bytes, ...]] = set()
        self._calls: dict[bytes, Leg] = {}

    def forget(self) -> None:
        """The service is starting afresh."""
        for record in (self.messages, self.legs, self._seen, self._calls):
            record.clear()

    def take(self, count: int) -> list[Message]:
        """Wait for exactly so many MESSAGEs, and forget them."""
        self._stage.loop.until(f"{count} MESSAGEs have come", lambda: len(self.messages) >= count)
        taken, self.messages = self.messages, []
        require(len(taken) == count, f"{len(taken)} MESSAGEs have come instead of {count}")
        return taken

    def _receive(self, datagram: bytes, arrived: float, source: Address) -> None:
        if self.silent or datagram.startswith((b"ACK ", b"SIP/")):
            return
        head = datagram[: datagram.index(b"\r\n\r\n")]
        [call_id], [to] = _CALL_ID.findall(head), _TO.findall(head)
        rest = _NO_BODY
        if datagram.startswith(b"INVITE "):
            rest = self._answer(call_id, datagram)
        elif datagram.startswith(b"MESSAGE "):
            self._note(Message(arrived, self.decrypted(datagram)))
            rest = self.answer_to_messages
        self.byes += datagram.startswith(b"BYE ")
        tag = b"" if b";tag=" in to else b";tag=1"
        self.port.send(b"".join([b"SIP/2.0 200 OK", *_COPIED.findall(head), to, tag, b"\r\n", rest]), source)

    def _note(self, message: Message) -> None:
        parties = tuple(_PARTIES.findall(message.datagram))
        if parties in self._seen:
            self.repeats += 1
        else:
            self._seen.add(parties)
            self.messages.append(message)

    def _answer(self, call_id: bytes, invite: bytes) -> bytes:
        if call_id not in self._calls:
            user = _uri("request-uri", invite)
            self._calls[call_id] = self.legs[user] = self.legs.get(user) or Leg(self._stage)
            self.legs[user].take(invite)
        sdp, (host, port) = self._calls[call_id].sdp, self.port.address
        headers = (
            f"Contact: <sip:{host}:{port}>\r\nContent-Type: application/sdp\r\nContent-Length: {len(sdp)}"
        )
        return f"{headers}\r\n\r\n".encode() + sdp
