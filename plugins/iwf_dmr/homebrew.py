"""The datagrams of the HomeBrew repeater protocol."""

import hashlib
import re
import secrets
from enum import Enum
from typing import Self

from attrs import field, frozen

from iwf.adapter import Position
from iwf_dmr.control import read_fix


class Command(bytes, Enum):
    """How a datagram begins. `CLOSE` stands before `CONFIGURATION`, which is a prefix of it."""

    TRAFFIC = b"DMRD"
    POSITION = b"DMRG"
    ALIAS = b"DMRA"
    LOGIN = b"RPTL"
    KEY = b"RPTK"
    CLOSE = b"RPTCL"
    CONFIGURATION = b"RPTC"
    OPTIONS = b"RPTO"
    SITE = b"RPTG"
    PING = b"RPTPING"
    ACK = b"RPTACK"
    BEACON = b"RPTSBKN"
    NAK = b"MSTNAK"
    PONG = b"MSTPONG"
    CLOSING = b"MSTCL"


_COMMANDS = {command.value: command for command in Command}
_START = re.compile(b"|".join(_COMMANDS))
TRAFFIC_SIZE, _CLOSE_SIZE, _POSITION_SIZE = 53, 9, 14
_FULL_TRAFFIC_SIZE, _CUT_POSITION_SIZE = 55, 10
_SLOT_2, _PRIVATE, _DATA, _SYNC = 0x80, 0x40, 0x20, 0x10
_SLOTS_AT = 89

SIMPLEX_SLOT = 2


class Duplex(Enum):
    """What a repeater's configuration says of its slots."""

    SLOT_1 = b"1"
    SLOT_2 = b"2"
    BOTH = b"3"
    SIMPLEX = b"4"

    @classmethod
    def of(cls, configuration: bytes) -> "Duplex":
        """Any other value is taken for both, so that such a repeater misses nothing."""
        told = configuration[_SLOTS_AT : _SLOTS_AT + 1]
        return next((each for each in cls if each.value == told), cls.BOTH)

    @property
    def slots(self) -> tuple[int, ...]:
        return (1, 2) if self is Duplex.BOTH else (1,) if self is Duplex.SLOT_1 else (2,)


def split(datagram: bytes) -> tuple[Command, bytes]:
    start = _START.match(datagram)
    if start is None:
        raise ValueError("not a HomeBrew packet")
    command = _COMMANDS[start[0]]
    if command is Command.CLOSE and len(datagram) > _CLOSE_SIZE + 32:
        # The configuration of a repeater whose ID begins with the byte for "L".
        command = Command.CONFIGURATION
    return command, datagram[len(command) :]


def message(command: Command, repeater_id: int, rest: bytes = b"") -> bytes:
    return command + repeater_id.to_bytes(4) + rest


def at_full_size(traffic: bytes) -> bytes:
    """With the error rate and the signal strength, and no more. DMRGateway drops other lengths."""
    return traffic[:_FULL_TRAFFIC_SIZE].ljust(_FULL_TRAFFIC_SIZE, b"\0")


def repeater_id_of(traffic: bytes) -> int:
    return int.from_bytes(traffic[11:15])


def with_repeater_id(traffic: bytes, repeater_id: int) -> bytes:
    return traffic[:11] + repeater_id.to_bytes(4) + traffic[15:]


def digest(salt: bytes, password: str) -> bytes:
    return hashlib.sha256(salt + password.encode()).digest()


def new_stream_id() -> int:
    return 1 + secrets.randbelow(2**32 - 1)


def read_position(body: bytes) -> tuple[int, Position | None]:
    """The radio and its fix, from what follows `DMRG`. DMRGateway cuts the last four bytes of a fix off."""
    if len(body) not in (_POSITION_SIZE, _CUT_POSITION_SIZE):
        raise ValueError("a position report of the wrong length")
    return int.from_bytes(body[4:7]), read_fix(body[7:]) if len(body) == _POSITION_SIZE else None


@frozen(kw_only=True)
class RepeaterDescription:
    """How a repeater describes itself at login."""

    callsign: str
    colour_code: int = 1
    receive_hertz: int = 0
    transmit_hertz: int = 0
    watts: int = 0
    location: str = ""
    description: str = "MCPTT interworking"
    software: str = "iwf"

    def __bytes__(self) -> bytes:
        radio = f"{self.receive_hertz:09}{self.transmit_hertz:09}{self.watts:02}{self.colour_code:02}"
        site = f"{0:08.6f}{0:09.6f}{0:03}{self.location:20.20}{self.description:19.19}"
        both_slots, url, software = "3", " " * 124, f"{self.software:40.40}"
        return f"{self.callsign:8.8}{radio}{site}{both_slots}{url}{software}{software}".encode("ascii")


@frozen(kw_only=True)
class DmrData:
    """One burst. `kind` is the data type of a data burst, or else 0 to 5 for the voice bursts A to F."""

    sequence: int
    source: int
    destination: int
    slot: int
    private: bool
    is_data: bool
    kind: int
    stream_id: int
    burst: bytes = field(repr=False)

    @classmethod
    def parse(cls, datagram: bytes) -> Self:
        if len(datagram) < TRAFFIC_SIZE:
            raise ValueError("a traffic packet is cut short")
        flags = datagram[15]
        kind = 0 if flags & (_DATA | _SYNC) == _SYNC else flags & 0xF
        if not flags & _DATA and kind > 5:
            raise ValueError("a voice burst beyond F")
        return cls(
            sequence=datagram[4],
            source=int.from_bytes(datagram[5:8]),
            destination=int.from_bytes(datagram[8:11]),
            slot=2 if flags & _SLOT_2 else 1,
            private=bool(flags & _PRIVATE),
            is_data=bool(flags & _DATA),
            kind=kind,
            stream_id=int.from_bytes(datagram[16:20]),
            burst=datagram[20:TRAFFIC_SIZE],
        )

    def pack(self, repeater_id: int) -> bytes:
        flags = (_SLOT_2 if self.slot == 2 else 0) | (_PRIVATE if self.private else 0)
        flags |= _DATA | self.kind if self.is_data else self.kind or _SYNC
        addresses = self.source.to_bytes(3) + self.destination.to_bytes(3) + repeater_id.to_bytes(4)
        header = bytes([self.sequence % 256]) + addresses + bytes([flags]) + self.stream_id.to_bytes(4)
        return Command.TRAFFIC + header + self.burst + bytes(2)
