"""PCM in USRP packets, as AllStarLink, DVSwitch and dvmbridge send it."""

import struct

from attrs import frozen

from iwf.adapter import G711, Burst
from iwf_analog.carrier import Sound
from iwf_analog.gateway import GatewayAdapter
from iwf_analog.mdc_code import MdcMessage
from iwf_analog.pcm import SAMPLES, from_pcm
from iwf_analog.settings import GatewaySettings

SEQUENCES = 1 << 32

_MAGIC = b"USRP"
_HEADER = struct.Struct("!4sI4xI4x4s8x")
_VOICE, _DTMF, _TEXT, _PING, _TLV, _ADPCM, _MU_LAW = range(7)
_CALLER_TAG = b"\x08"
_CALLER_SIZE = 14


@frozen
class Closing:
    sequence: int


@frozen
class UsrpCaller:
    unit: int


def read_packet(datagram: bytes) -> Sound | Closing | UsrpCaller | None:
    """None for a packet that is of no use here. Length comes before type, where dvmbridge leaves junk."""
    if len(datagram) < _HEADER.size or not datagram.startswith(_MAGIC):
        raise ValueError("not a USRP packet")
    _, sequence, _, written_kind = _HEADER.unpack_from(datagram)
    kind = min(int.from_bytes(written_kind, "little"), int.from_bytes(written_kind, "big"))
    body = datagram[_HEADER.size :]
    if not body:
        return None if kind == _PING else Closing(sequence)
    is_audio_sized = len(body) == 2 * SAMPLES
    # Text that is padded to the length of audio ends in zeros.
    if kind == _TEXT and body.startswith(_CALLER_TAG) and not (is_audio_sized and any(body[-16:])):
        if len(body) < _CALLER_SIZE:
            raise ValueError("a caller packet that is cut short")
        unit = int.from_bytes(body[2:5])
        return UsrpCaller(unit) if unit else None
    if is_audio_sized:
        return Sound(samples=from_pcm(body), sequence=sequence, first=sequence == 0)
    if kind == _MU_LAW and len(body) == SAMPLES:
        return Sound(samples=G711.PCMU.expand(body), sequence=sequence, first=sequence == 0)
    if kind in (_DTMF, _TEXT, _PING, _TLV):
        return None
    raise ValueError("ADPCM is not supported" if kind == _ADPCM else f"{len(body)} bytes are not a frame")


def write_packet(sequence: int, body: bytes = b"", kind: int = _VOICE) -> bytes:
    """With no body it is the closing packet."""
    keyed = kind == _VOICE and bool(body)
    return _HEADER.pack(_MAGIC, sequence, keyed, kind.to_bytes(4, "little")) + body


def write_caller(sequence: int, unit: int, talkgroup: int) -> bytes:
    """With no repeater, slot, colour code or call sign."""
    fields = unit.to_bytes(3) + bytes(4) + talkgroup.to_bytes(3) + bytes(3)
    return write_packet(sequence, _CALLER_TAG + bytes([len(fields)]) + fields, _TEXT)


@frozen(kw_only=True)
class UsrpSettings(GatewaySettings):
    send_caller: bool = False


class UsrpAdapter(GatewayAdapter[UsrpSettings]):
    settings_type = UsrpSettings
    sequence_modulus = SEQUENCES
    _sequence = -1

    def read(self, datagram: bytes) -> None:
        match read_packet(datagram):
            case Sound() as sound:
                self.line.carrier.sound(sound)
            case Closing(sequence):
                self.line.carrier.close(sequence)
            case UsrpCaller(unit):
                self.line.carrier.settle()
                self.line.receiver.caller(unit)

    def write(self, burst: Burst, pcm: bytes) -> bytes:
        return write_packet(self._next_sequence(), pcm)

    def burst_started(self, burst: Burst) -> None:
        super().burst_started(burst)
        unit = burst.keying.unit
        if self.settings.send_caller and unit in self.unit_range:
            self.line.echo.sending(MdcMessage.identity(unit))
            self.send(write_caller(self._next_sequence(), unit, self.settings.talkgroup))

    def burst_ended(self, burst: Burst) -> None:
        self.send(write_packet(self._next_sequence()))
        super().burst_ended(burst)

    def _next_sequence(self) -> int:
        self._sequence = (self._sequence + 1) % SEQUENCES
        return self._sequence
