"""Speech: nine IMBE frames a message, with link control (LDU1) or encryption sync (LDU2) between them."""

from collections.abc import Sequence
from functools import lru_cache

from attrs import field, frozen

from iwf_p25.message import GROUP_CALL, PRIVATE_CALL, Control, DataUnit, Header, System
from iwf_p25.reed_solomon import ENCRYPTION_SYNC, LINK_CONTROL, ReedSolomon

FRAMES = 9

_MAX_WORDS = 1024
_FRAME_BYTES = 11
_RECORD_AT = (24, 46, 60, 77, 94, 111, 128, 145, 162)
_FRAME_AT = (34, 47, 65, 82, 99, 116, 133, 150, 166)
_WORD_AT = [record + offset for record in _RECORD_AT[2:8] for offset in (1, 2, 3)]
_RECORDS_END = 178
_CALL_HEADER_AT = 180
_RECORD_TYPES: dict[int, range] = {DataUnit.LDU1: range(0x62, 0x6B), DataUnit.LDU2: range(0x6B, 0x74)}
_MESSAGE_BYTES: dict[int, int] = {DataUnit.LDU1: 201, DataUnit.LDU2: 189}

_EMERGENCY, _ENCRYPTED, _NORMAL_PRIORITY = 0x80, 0x40, 4
_PROTECTED, _OPCODE = 0x80, 0x3F
_CLEAR = 0x80
_ALGORITHM_AT = 9
_CLEAR_SYNC = ENCRYPTION_SYNC.protect(bytes(_ALGORITHM_AT) + bytes([_CLEAR, 0, 0]))


@frozen(kw_only=True)
class Ldu:
    """`encrypted` is None where this message does not tell. An address is 0 where it does not."""

    source: int
    destination: int
    private: bool
    emergency: bool = False
    encrypted: bool | None
    frames: Sequence[bytes] = field(repr=False)


def write_ldu(
    header: Header, system: System, frames: Sequence[bytes], *, emergency: bool = False, first: bool = False
) -> bytes:
    if [len(frame) for frame in frames] != [_FRAME_BYTES] * FRAMES:
        raise ValueError("an LDU takes nine IMBE frames")
    message = bytearray(header.encode(system, _RECORDS_END).ljust(_MESSAGE_BYTES[header.data_unit], b"\0"))
    word = _CLEAR_SYNC
    if header.data_unit == DataUnit.LDU1:
        options = _NORMAL_PRIORITY | (_EMERGENCY if emergency else 0)
        addresses = header.destination.to_bytes(3) + header.source.to_bytes(3)
        word = _protected(bytes([header.opcode, header.manufacturer, options]) + addresses)
        if first:
            message[_CALL_HEADER_AT : _CALL_HEADER_AT + 2] = 1, _CLEAR
    for at, byte in zip((*_RECORD_AT, *_WORD_AT), (*_RECORD_TYPES[header.data_unit], *word), strict=True):
        message[at] = byte
    for at, frame in zip(_FRAME_AT, frames, strict=True):
        message[at : at + _FRAME_BYTES] = frame
    return bytes(message)


def read_ldu(header: Header, message: bytes) -> Ldu:
    """The header's addresses come first, because the hub routes by them and an LDU2 has no others."""
    if len(message) < _RECORDS_END:
        raise ValueError("an LDU is cut short")
    if [message[at] for at in _RECORD_AT] != list(_RECORD_TYPES[header.data_unit]):
        raise ValueError("an LDU has records of the wrong type")
    word = bytes(message[at] for at in _WORD_AT)
    source, destination, emergency = header.source, header.destination, False
    private = header.opcode == PRIVATE_CALL or Control.PRIVATE in header.control
    encrypted = None
    if header.data_unit == DataUnit.LDU2:
        encrypted = _sync_is_encrypted(word)
    elif link_control := _link_control(header, word):
        opcode, _, options = link_control[:3]
        if opcode & _PROTECTED:
            encrypted = True
        elif opcode & _OPCODE in (GROUP_CALL, PRIVATE_CALL):
            emergency, encrypted = bool(options & _EMERGENCY), bool(options & _ENCRYPTED)
            source = source or int.from_bytes(link_control[6:9])
            if not destination:
                private = opcode & _OPCODE == PRIVATE_CALL
                destination = int.from_bytes(link_control[3 if private else 4 : 6])
    if Control.ENCRYPTED in header.control or _call_header_is_encrypted(header, message):
        encrypted = True
    return Ldu(
        source=source,
        destination=destination,
        private=private,
        emergency=emergency,
        encrypted=encrypted,
        frames=[message[at : at + _FRAME_BYTES] for at in _FRAME_AT],
    )


# A call repeats its words, and their arithmetic would cost more than all the rest of an LDU.
@lru_cache(_MAX_WORDS)
def _protected(link_control: bytes) -> bytes:
    return LINK_CONTROL.protect(link_control)


@lru_cache(_MAX_WORDS)
def _repaired(code: ReedSolomon, word: bytes) -> bytes | None:
    # A sender may leave the parity out. Its sparse word would be "corrected" to zeros, emergency and all.
    return code.repair(word) if any(word[code.data_bytes :]) else word[: code.data_bytes]


def _link_control(header: Header, word: bytes) -> bytes | None:
    """Where the parity is of no help, a word that has the header's addresses is taken as it is."""
    is_plausible = word[3:9] == header.destination.to_bytes(3) + header.source.to_bytes(3)
    return _repaired(LINK_CONTROL, word) or (word if is_plausible else None)


def _sync_is_encrypted(word: bytes) -> bool | None:
    """A word that is beyond repair can make a call encrypted, but never clear."""
    sync = _repaired(ENCRYPTION_SYNC, word)
    if (sync or word)[_ALGORITHM_AT] != _CLEAR:
        return True
    return False if sync else None


def _call_header_is_encrypted(header: Header, message: bytes) -> bool:
    valid, algorithm = message[_CALL_HEADER_AT : _CALL_HEADER_AT + 2].ljust(2, b"\0")
    return header.data_unit == DataUnit.LDU1 and valid == 1 and algorithm != _CLEAR
