"""G.711 in RTP (RFC 3551 4.5.14), to and from one far end."""

import secrets
from collections.abc import Mapping

from iwf.adapter import G711, Context, RtpPacket
from iwf_analog.carrier import Carrier, Sound
from iwf_analog.pcm import RATE, SAMPLES, from_pcm

SEQUENCES = 1 << 16
TIMESTAMPS = 1 << 32
LONGEST_PAYLOAD = RATE
PAYLOAD_TYPES = {G711.PCMU: 0, G711.PCMA: 8}

_STATIC = {number: law for law, number in PAYLOAD_TYPES.items()}
_COMFORT_NOISE = 13
_RTCP = range(64, 96)
_DYNAMIC = range(96, 128)
_EVENT_SIZE = 4


class RtpStream:
    """It sends one law, and receives both."""

    def __init__(self, context: Context, carrier: Carrier, law: G711) -> None:
        self._context = context
        self._carrier = carrier
        self._ssrc = secrets.randbits(32)
        self._sequence = secrets.randbelow(SEQUENCES)
        self._timestamp = secrets.randbelow(TIMESTAMPS)
        self._sent_at: float = context.reactor.seconds()
        self.use(PAYLOAD_TYPES[law], law)

    def use(self, payload_type: int, law: G711) -> None:
        self.payload_type, self.law = payload_type, law
        self._laws: Mapping[int, G711] = {**_STATIC, payload_type: law}

    def read(self, datagram: bytes) -> None:
        """Raises `ValueError` for a packet that makes no sense."""
        if len(datagram) > 1 and datagram[1] - 0x80 in _RTCP:
            return
        packet = RtpPacket.read(datagram)
        kind, payload = packet.payload_type, packet.payload
        is_event = kind in _DYNAMIC and len(payload) == _EVENT_SIZE
        if packet.ssrc == self._ssrc:
            self._context.count("echoes")
        elif not payload or kind == _COMFORT_NOISE or is_event:
            self._carrier.skip(packet.sequence, packet.ssrc)
        elif kind not in self._laws or len(payload) > LONGEST_PAYLOAD:
            raise ValueError(f"{len(payload)} bytes of payload type {kind} are not a packet of G.711")
        else:
            samples = self._laws[kind].expand(payload)
            self._carrier.sound(
                Sound(samples=samples, sequence=packet.sequence, source=packet.ssrc, first=packet.marker)
            )

    def write(self, pcm: bytes, first: bool) -> bytes:
        """The `first` frame after a pause has the marker, and a timestamp that counts the pause."""
        now = self._context.reactor.seconds()
        elapsed = round(RATE * (now - self._sent_at)) if first else 0
        self._sent_at = now
        self._timestamp = (self._timestamp + max(elapsed, SAMPLES)) % TIMESTAMPS
        self._sequence = (self._sequence + 1) % SEQUENCES
        return RtpPacket(
            payload_type=self.payload_type,
            marker=first,
            sequence=self._sequence,
            timestamp=self._timestamp,
            ssrc=self._ssrc,
            payload=self.law.compress(from_pcm(pcm)),
        ).write()
