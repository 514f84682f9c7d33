"""G.711 in plain RTP, as most gateways to a donor radio send it."""

from attrs import frozen

from iwf.adapter import G711, Burst, Context
from iwf_analog.gateway import GatewayAdapter
from iwf_analog.rtp_stream import SEQUENCES, RtpStream
from iwf_analog.settings import GatewaySettings


@frozen(kw_only=True)
class RtpSettings(GatewaySettings):
    codec: G711 = G711.PCMU
    """For sending. Both laws are received."""


class RtpAdapter(GatewayAdapter[RtpSettings]):
    """RTP has no terminator: the gateway unkeys when the packets stop."""

    settings_type = RtpSettings
    sequence_modulus = SEQUENCES

    def __init__(self, settings: RtpSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._stream = RtpStream(context, self.line.carrier, settings.codec)

    def read(self, datagram: bytes) -> None:
        self._stream.read(datagram)

    def write(self, burst: Burst, pcm: bytes) -> bytes:
        return self._stream.write(pcm, first=burst.packets == 0)
