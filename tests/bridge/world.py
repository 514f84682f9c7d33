"""The whole service with a `sip` adapter, `vhf`, which a gateway has called."""

from iwf_analog import SipAdapter
from tests.analog.gateway import HOST
from tests.analog.world import ChannelCase
from tests.bridge.phone import IWF, SIP_PORT, Phone


class SipGateway:
    """In the place of a gateway type: it gives the audio of a phone that has called."""

    def __call__(self, network):
        phone = Phone(network)
        phone.dial()
        phone.audio.phone = phone
        return phone.audio

    def settings(self, **more):
        return {"type": "sip", "listen": f"udp://{IWF}:{SIP_PORT}", "talkgroup": 1, "trust": [HOST], **more}


class BridgedCase(ChannelCase):
    plugins = {**ChannelCase.plugins, "sip": SipAdapter}
    gateway_type = SipGateway()
