"""What bursts say (ETSI TS 102 361-2): link control, positions, and control blocks (CSBKs)."""

from binascii import crc_hqx
from typing import Self

from attrs import frozen

from iwf.adapter import Keying, Position
from iwf_dmr import reed_solomon
from iwf_dmr.bursts import DataType

GROUP_VOICE, PRIVATE_VOICE, GPS = 0, 3, 8
EMERGENCY, PRIVACY = 0x80, 0x40
CALL_ALERT, ACKNOWLEDGEMENT, ALARM, PREAMBLE = 0x1F, 0x20, 0x27, 0x3D
MOTOROLA = 0x10

_PARITY_MASKS: dict[int, int] = {DataType.VOICE_HEADER: 0x969696, DataType.TERMINATOR: 0x999999}
_CSBK_MASK = 0xFFFF ^ 0xA5A5
_DATA_FOLLOWS, _TO_GROUP = 0x80, 0x40


def destination_of(keying: Keying) -> int:
    return keying.talkgroup or keying.to or 0


def addressed(
    source: int, destination: int, private: bool, emergency: bool = False, encrypted: bool | None = None
) -> Keying:
    talkgroup, to = (None, destination) if private else (destination, None)
    return Keying(unit=source, talkgroup=talkgroup, to=to, emergency=emergency, encrypted=encrypted)


def link_control(keying: Keying) -> bytes:
    opcode = PRIVATE_VOICE if keying.talkgroup is None else GROUP_VOICE
    options = (EMERGENCY if keying.emergency else 0) | (PRIVACY if keying.encrypted else 0)
    return bytes([opcode, 0, options]) + destination_of(keying).to_bytes(3) + keying.unit.to_bytes(3)


def keying_of(control: bytes) -> Keying | None:
    """None for link control that is about something else, such as a talker alias."""
    opcode, options = _opcode_of(control), control[2]
    if opcode not in (GROUP_VOICE, PRIVATE_VOICE):
        return None
    destination, source = int.from_bytes(control[3:6]), int.from_bytes(control[6:9])
    private = opcode == PRIVATE_VOICE
    return addressed(source, destination, private, bool(options & EMERGENCY), bool(options & PRIVACY))


def position_of(control: bytes) -> Position | None:
    """Another maker's opcode 8 may mean anything."""
    return read_fix(control[2:]) if _opcode_of(control) == GPS and control[1] == 0 else None


def read_fix(fix: bytes) -> Position | None:
    """Seven bytes. A receiver that has no fix yet sends zeros."""
    longitude = (int.from_bytes(fix[:4]) & 0x1FFFFFF ^ 0x1000000) - 0x1000000
    latitude = int.from_bytes(fix[4:], signed=True)
    return Position(latitude * 180 / 2**24, longitude * 360 / 2**25) if latitude or longitude else None


def protect(control: bytes, data_type: int) -> bytes:
    """The payload of a voice header or a terminator."""
    return control + (reed_solomon.parity(control) ^ _PARITY_MASKS[data_type]).to_bytes(3)


def recover(payload: bytes, data_type: int) -> bytes | None:
    return reed_solomon.correct(payload[:9], int.from_bytes(payload[9:]) ^ _PARITY_MASKS[data_type])


def _opcode_of(control: bytes) -> int:
    """The protect flag is left in, so that enciphered link control matches no opcode."""
    return control[0] & 0xBF


@frozen(kw_only=True)
class Csbk:
    opcode: int
    destination: int
    source: int
    argument: int = 0
    blocks_to_follow: int = 0
    feature_set: int = MOTOROLA

    @classmethod
    def alarm(cls, unit: int, talkgroup: int, number: int = 0) -> Self:
        return cls(opcode=ALARM, destination=talkgroup, source=unit, argument=number % 16)

    @classmethod
    def acknowledgement(cls, unit: int, source: int, service: int = ALARM) -> Self:
        return cls(opcode=ACKNOWLEDGEMENT, destination=unit, source=source, argument=0x80 | service)

    @classmethod
    def call_alert(cls, source: int, unit: int) -> Self:
        return cls(opcode=CALL_ALERT, destination=unit, source=source)

    @classmethod
    def preamble(cls, parties: Keying, blocks: int) -> Self:
        return cls(
            opcode=PREAMBLE,
            feature_set=0,
            argument=_DATA_FOLLOWS | (_TO_GROUP if parties.talkgroup else 0),
            blocks_to_follow=blocks,
            destination=destination_of(parties),
            source=parties.unit,
        )

    @classmethod
    def parse(cls, payload: bytes) -> Self:
        if crc_hqx(payload[:10], 0) ^ _CSBK_MASK != int.from_bytes(payload[10:]):
            raise ValueError("a control block fails its CRC")
        return cls(
            opcode=payload[0] & 0x3F,
            feature_set=payload[1],
            argument=payload[2],
            blocks_to_follow=payload[3],
            destination=int.from_bytes(payload[4:7]),
            source=int.from_bytes(payload[7:10]),
        )

    @property
    def is_urgent(self) -> bool:
        """An alarm or its acknowledgement, which are worth a gap in a call."""
        return self.opcode == ALARM or self.acknowledges(ALARM)

    def acknowledges(self, service: int) -> bool:
        return (self.opcode, self.argument & 0x3F) == (ACKNOWLEDGEMENT, service)

    def __bytes__(self) -> bytes:
        block = bytes([0x80 | self.opcode, self.feature_set, self.argument, self.blocks_to_follow])
        block += self.destination.to_bytes(3) + self.source.to_bytes(3)
        return block + (crc_hqx(block, 0) ^ _CSBK_MASK).to_bytes(2)
