"""The home RFSS of every group, for the `p25-issi` adapter. It accepts and grants everything."""

import itertools
import re
import struct
from collections.abc import Sequence

from benchmarks.stage.loop import Address
from benchmarks.stage.stage import Stage
from iwf_p25.issi.identity import GROUP_BITS, UNIT_BITS, Kind, Party, system_of
from iwf_p25.issi.packets import (
    PAYLOAD_TYPE,
    Packet,
    Talker,
    Type,
    clear_header_word,
    read_packet,
    write_packet,
)
from iwf_p25.wireline import CLEAR_SYNC, ISSI_TYPES, SUPERFRAME, SYNC_FRAMES, read_imbe, share_of, write_imbe

HOME, SERVING = "01.001.abcde.p25dr", "02.001.abcde.p25dr"

_SYSTEM = system_of(HOME)
_HOME_SSRC = 1
_END_REPEATS = 4
_RTP = struct.Struct("!BBHII")
_COPIED = re.compile(r"\r\n(?:Via|From|Call-ID|CSeq): [^\r]*")
_TO = re.compile(r"\r\nTo: (<sip:([0-9a-f]{12})?[^\r]*)")
_SDP = """v=0
o=- 1 1 IN IP4 {host}
s=TIA-P25-GroupCall
c=IN IP4 {host}
t=0 0
m=audio {port} RTP/AVP 100
a=rtpmap:100 X-TIA-P25-IMBE/8000
""".replace("\n", "\r\n")


def frames_of(datagram: bytes) -> list[bytes | None]:
    return [read_imbe(block).frame for block in read_packet(datagram[_RTP.size :]).blocks]


class GroupLeg:
    """One talkgroup's media. It reads the speech that it hears only afterwards."""

    def __init__(self, stage: Stage, talkgroup: int) -> None:
        self.remote: Address | None = None
        self.heard: list[tuple[float, bytes]] = []
        """The packets of speech, with the times of their arrival."""
        self.has_ended = False
        self.port = stage.listen(self._receive)
        self._talkgroup = talkgroup
        self._sequences = itertools.count()
        self._tsns = itertools.cycle(range(1, 64, 2))
        self._tsn = 0

    def spurt(self, unit: int, frames: Sequence[bytes], each: int) -> tuple[bytes, list[bytes]]:
        """The payloads of a new talk spurt: its start, and its speech with `each` frames to a packet."""
        self._tsn, talker = next(self._tsns), Talker(_SYSTEM << UNIT_BITS | unit)
        blocks = [
            write_imbe(ISSI_TYPES[place], frame, word=share_of(CLEAR_SYNC, SYNC_FRAMES, place))
            for place, frame in zip(itertools.cycle(range(SUPERFRAME)), frames)
        ]
        start = Packet(Type.START, self._tsn, talker=talker, header_word=clear_header_word(self._talkgroup))
        return write_packet(start), [
            write_packet(Packet(Type.PROGRESS, self._tsn, talker=talker, blocks=blocks[at : at + each]))
            for at in range(0, len(blocks), each)
        ]

    def end(self) -> None:
        for _ in range(_END_REPEATS):
            self.send(write_packet(Packet(Type.END, self._tsn)))

    def send(self, payload: bytes) -> None:
        assert self.remote
        header = _RTP.pack(0x80, PAYLOAD_TYPE, next(self._sequences) % 2**16, 0, _HOME_SSRC)
        self.port.send(header + payload, self.remote)

    def _receive(self, datagram: bytes, arrived: float, source: Address) -> None:
        # The packet type is the first block, and follows the block headers.
        kind = datagram[_RTP.size + 1 + 4 * (datagram[_RTP.size] & 0x3F)] & 0x7F
        self.remote = source
        if kind == Type.PROGRESS:
            self.heard.append((arrived, datagram))
        elif kind == Type.REQUEST:
            self.send(write_packet(Packet(Type.GRANT, read_packet(datagram[_RTP.size :]).tsn)))
        elif kind == Type.END:
            self.has_ended = True
        elif kind in (Type.HEARTBEAT, Type.HEARTBEAT_QUERY):
            self.send(write_packet(Packet(Type.HEARTBEAT, options=0, interval=10)))


class Rfss:
    def __init__(self, stage: Stage, ports: int) -> None:
        self.legs: dict[int, GroupLeg] = {}
        self.port = stage.listen(self._receive)
        self._stage = stage
        self._iwf = stage.host, stage.take()
        first = stage.take(ports)
        self.adapter = {
            "type": "p25-issi",
            "listen": f"udp://{stage.host}:{self._iwf[1]}",
            "rfss": SERVING,
            "peers": {HOME: f"udp://{stage.host}:{self.port.address[1]}"},
            "home": HOME,
            "ports": f"{first}-{first + ports - 1}",
        }
        """The service's entry for it."""

    def call(self, talkgroup: int) -> GroupLeg:
        """The call stays up. The leg learns where to send from the service's first heartbeat query."""
        leg = self.legs[talkgroup] = GroupLeg(self._stage, talkgroup)
        group = Party(Kind.GROUP, _SYSTEM << GROUP_BITS | talkgroup)
        sdp = _SDP.format(host=self._stage.host, port=leg.port.address[1])
        lines = [
            f"INVITE {group.uri(SERVING)} SIP/2.0",
            f"Via: SIP/2.0/UDP {HOME};branch=z9hG4bK{talkgroup}",
            f"From: <{group.uri()}>;tag=1",
            f"To: <{group.uri()}>",
            f"Call-ID: {talkgroup}@{HOME}",
            "CSeq: 1 INVITE",
            "Max-Forwards: 70",
            f"Contact: <{group.uri(HOME)}>",
            "Priority: 4;a",
            "Content-Type: application/sdp",
            f"Content-Length: {len(sdp)}",
        ]
        self.port.send("\r\n".join([*lines, "", sdp]).encode(), self._iwf)
        self._stage.loop.until(f"the ISSI call on talkgroup {talkgroup} is up", lambda: leg.remote)
        return leg

    def _receive(self, datagram: bytes, _arrived: float, _source: Address) -> None:
        head = datagram.decode().partition("\r\n\r\n")[0]
        [(to, sgid)], copied = _TO.findall(head), "".join(_COPIED.findall(head))
        if head.startswith("SIP/2.0 200"):
            uri = Party(Kind.GROUP, int(sgid, 16)).uri(SERVING)
            copied = copied.replace("1 INVITE", "1 ACK").replace("z9hG4bK", "z9hG4bKack")
            message = f"ACK {uri} SIP/2.0{copied}\r\nTo: {to}\r\nMax-Forwards: 70"
        elif head.startswith("SIP/2.0"):
            return
        else:
            message = f"SIP/2.0 200 OK{copied}\r\nTo: {to}{'' if ';tag=' in to else ';tag=1'}"
        self.port.send(f"{message}\r\nContent-Length: 0\r\n\r\n".encode(), self._iwf)
