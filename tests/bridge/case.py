"""The `sip` adapter between simulated phones and a recording stand-in for the IWF."""

from ipaddress import ip_network

from iwf.adapter import SocketAddress
from iwf.adapter.testing import Network, RecordingContext
from iwf_analog import SipAdapter, SipSettings
from iwf_analog.sip_settings import Caller
from tests.analog.case import AdapterCase
from tests.analog.gateway import HOST
from tests.analog.tones import silence
from tests.bridge.phone import IWF, SIP_PORT, Phone
from tests.support.speech import vowel

SPEECH = vowel(15)
PASSWORD = "correct-horse-battery"
TRUST = (ip_network(HOST),)
CALLERS = {
    "ann": Caller(password=PASSWORD, role="phone", unit=21),
    "bob": Caller(password=PASSWORD, role="phone", unit=22),
    "press": Caller(password=PASSWORD, role="listener"),
    "tower": Caller(password=PASSWORD, role="gateway"),
}


class BridgeCase(AdapterCase):
    """`phone` is at a trusted address, and has not called yet."""

    keys = {"trust": TRUST, "callers": CALLERS}

    def start(self, **keys):
        self.stop()
        self.network = Network(start=1_800_000_000.0)
        self.advance = self.network.advance
        self.phone = Phone(self.network)
        self.context = RecordingContext(self.network.reactor(IWF), SipAdapter, [1])
        listen = SocketAddress("udp", IWF, SIP_PORT)
        self.adapter = SipAdapter(SipSettings(listen=listen, talkgroup=1, **self.keys | keys), self.context)
        self.adapter.start()

    def caller(self, user, host="10.0.0.21"):
        phone = Phone(self.network, host)
        self.assertEqual(phone.log_in(user, PASSWORD).status, 200)
        return phone

    def says(self, phone):
        """The sound is followed by enough silence to end it."""
        phone.audio.play([*SPEECH, *silence(30)])

    def hears(self, phone):
        """How many frames of a burst of the IWF's reach it."""
        before = len(phone.audio.speech)
        self.dispatch(SPEECH)
        self.advance(0.7)
        return len(phone.audio.speech) - before
