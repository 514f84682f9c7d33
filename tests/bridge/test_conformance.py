"""The `sip` adapter against the conformance kit, with the keys that it has by default."""

from types import SimpleNamespace

from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import SocketAddress
from iwf.adapter.testing import Conformance, Feature
from iwf_analog import SipAdapter, SipSettings
from tests.analog import test_conformance as analog
from tests.bridge.phone import SIP_PORT, Audio, Phone

HOST = "127.0.0.1"


class Gateway(analog.RtpRadios):
    """It calls in."""

    port, aim = 32001, Audio.aim

    def __init__(self, reactor):
        super().__init__(reactor)
        network = SimpleNamespace(reactor=lambda host: reactor, seconds=reactor.seconds)
        self._phone = Phone(network, HOST, HOST, audio_type=lambda *_: self)
        self._quiet = 0

    def come_up(self):
        self._phone.dial(settle=False)

    def datagramReceived(self, datagram, addr):
        # It is keyed by voice too.
        self._quiet = 0 if datagram[12:].strip(b"\xff") else self._quiet + 1
        if self._quiet < 5:
            super().datagramReceived(datagram, addr)


class SipTests(Conformance, SynchronousTestCase):
    adapter_type, far_end_type = SipAdapter, Gateway
    settings = SipSettings(
        listen=SocketAddress("udp", HOST, SIP_PORT), talkgroup=Conformance.talkgroup, mdc_send_id=True
    )
    lacks = {Feature.EMERGENCY_OUT, Feature.TERMINATOR_OUT}
