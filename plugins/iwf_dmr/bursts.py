"""The 33 bytes of a burst on the air (ETSI TS 102 361-1): a payload in two halves around a centre."""

from collections.abc import Sequence
from enum import IntEnum

from iwf_dmr import ambe, bptc, trellis
from iwf_dmr.linear import GOLAY_20, QUADRATIC_RESIDUE_16

SIZE = 33
SUPERFRAME = 6
VOICE_SYNC = 0x755FD7DF75F7
DATA_SYNC = 0xDFF57D75DF5D

_FRAGMENT_MARKS = (0, 1, 3, 3, 2, 0)
"""What the EMB of the bursts A to F says of its fragment: alone, first, in the middle or last."""
_FRAME, _VOICE_HALF, _DATA_HALF = (1 << 72) - 1, (1 << 108) - 1, (1 << 98) - 1


class DataType(IntEnum):
    PRIVACY_HEADER = 0
    VOICE_HEADER = 1
    TERMINATOR = 2
    CSBK = 3
    DATA_HEADER = 6
    HALF_RATE = 7
    THREE_QUARTER_RATE = 8
    FULL_RATE = 10


def voice_burst(frames: Sequence[bytes], position: int, fragment: int, colour_code: int) -> bytes:
    """`position` is 0 to 5 for A to F. Burst A has the sync in place of a fragment."""
    first, second, third = map(ambe.encode, frames)
    voice = first << 144 | second << 72 | third
    emb = QUADRATIC_RESIDUE_16.encode(colour_code << 3 | _FRAGMENT_MARKS[position])
    centre = emb >> 8 << 40 | fragment << 8 | emb & 0xFF if position else VOICE_SYNC
    return (voice >> 108 << 156 | centre << 108 | voice & _VOICE_HALF).to_bytes(SIZE)


def frames_of(burst: bytes) -> list[bytes | None]:
    bits = int.from_bytes(burst)
    voice = bits >> 156 << 108 | bits & _VOICE_HALF
    return [ambe.decode(voice >> 144), ambe.decode(voice >> 72 & _FRAME), ambe.decode(voice & _FRAME)]


def fragment_of(burst: bytes, position: int) -> int | None:
    """A quarter of the embedded link control, unless the EMB says that this burst holds something else.

    An EMB beyond repair does not disqualify its fragment, since the link control has checks of its own.
    """
    if not _FRAGMENT_MARKS[position]:
        return None
    centre = int.from_bytes(burst[13:20]) >> 4
    emb = QUADRATIC_RESIDUE_16.decode(centre >> 32 & 0xFF00 | centre & 0xFF)
    return centre >> 8 & 0xFFFFFFFF if emb is None or emb & 3 == _FRAGMENT_MARKS[position] else None


def data_burst(data_type: int, payload: bytes, colour_code: int) -> bytes:
    encode = trellis.encode if len(payload) == trellis.BLOCK_BYTES else bptc.encode
    coded, slot_type = encode(payload), GOLAY_20.encode(colour_code << 4 | data_type)
    centre = slot_type >> 10 << 58 | DATA_SYNC << 10 | slot_type & 0x3FF
    return (coded >> 98 << 166 | centre << 98 | coded & _DATA_HALF).to_bytes(SIZE)


def data_type_of(burst: bytes) -> int | None:
    centre = int.from_bytes(burst) >> 98
    slot_type = GOLAY_20.decode((centre >> 58 & 0x3FF) << 10 | centre & 0x3FF)
    return None if slot_type is None else slot_type & 0xF


def payload_of(burst: bytes) -> bytes | None:
    return bptc.decode(_coded_payload(burst))


def block_of(burst: bytes, data_type: int) -> bytes:
    """A header or a block of packet data. Raises `ValueError` for one that is beyond repair."""
    decode = trellis.decode if data_type == DataType.THREE_QUARTER_RATE else bptc.decode
    block = decode(_coded_payload(burst))
    if block is None:
        raise ValueError("a data burst is beyond repair")
    return block


def _coded_payload(burst: bytes) -> int:
    bits = int.from_bytes(burst)
    return bits >> 166 << 98 | bits & _DATA_HALF
