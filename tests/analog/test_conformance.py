"""Both adapters against the conformance kit."""

from twisted.internet.protocol import DatagramProtocol
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Keying, SocketAddress
from iwf.adapter.testing import Conformance, FarEnd, Feature
from iwf_analog import RtpAdapter, RtpSettings, UsrpAdapter, UsrpSettings
from tests.analog.gateway import Decoder, RtpPackets, UsrpPackets
from tests.analog.tones import ACKNOWLEDGEMENT, ALARM, LEADING_ID, burst

TALKGROUP = Conformance.talkgroup
KEYS = {
    "listen": SocketAddress("udp", "127.0.0.1", 34001),
    "remote": SocketAddress("udp", "127.0.0.1", 32001),
    "talkgroup": TALKGROUP,
    "mdc_send_id": True,
}


class Radios(FarEnd, DatagramProtocol):
    _iwf = ("127.0.0.1", 34001)

    def __init__(self, reactor):
        super().__init__(reactor)
        self._decoder = Decoder()
        reactor.listenUDP(32001, self, "127.0.0.1")

    def send_alarm(self, unit, talkgroup):
        self._transmit(burst(ALARM, unit), terminated=True)

    def send_burst(self, keying, frames, terminated):
        self._transmit([*burst(ALARM if keying.emergency else LEADING_ID, keying.unit), *frames], terminated)

    def datagramReceived(self, datagram, addr):
        frame = self.audio_of(datagram)
        if frame is None:
            self.hear_end(0)
            return
        self.hear(0, frames=[frame])
        for kind, unit in self._decoder.feed(frame):
            if kind == ACKNOWLEDGEMENT:
                self.acknowledged.append(unit)
            elif kind == LEADING_ID:
                # As a radio mutes it. The preamble is the same tone as one of the kit's frames.
                self.heard[-1].packets.clear()
                self.hear(0, Keying(unit=unit, talkgroup=TALKGROUP))

    def _transmit(self, frames, terminated):
        packets = [*map(self.packet, frames), *(self.closing() if terminated else [])]
        self.pace(packets, 0.02, lambda packet: self.transport.write(packet, self._iwf))


class UsrpRadios(UsrpPackets, Radios):
    pass


class RtpRadios(RtpPackets, Radios):
    pass


class UsrpTests(Conformance, SynchronousTestCase):
    adapter_type, settings, far_end_type = UsrpAdapter, UsrpSettings(**KEYS), UsrpRadios
    lacks = {Feature.LINK_LOSS, Feature.EMERGENCY_OUT}


class RtpTests(Conformance, SynchronousTestCase):
    adapter_type, settings, far_end_type = RtpAdapter, RtpSettings(**KEYS), RtpRadios
    lacks = {Feature.LINK_LOSS, Feature.EMERGENCY_OUT, Feature.TERMINATOR_OUT}
