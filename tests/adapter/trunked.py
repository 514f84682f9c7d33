"""Tiny packets on a trunked system: a SIP call and a socket for each burst, and all of `Supports`."""

import re

from twisted.internet.defer import gatherResults
from twisted.internet.protocol import DatagramProtocol

from iwf.adapter import (
    Answer,
    Call,
    Capability,
    Deny,
    Emergency,
    EmergencyCancel,
    Grant,
    Hangup,
    RtpPorts,
    SdpAudio,
    SipAgent,
    SipTarget,
    Supports,
    Talk,
)
from tests.adapter.guide import tiny, tiny_tests

CORE = ("127.0.0.1", 5061)
TARGET = SipTarget(uri="sip:core@127.0.0.1", to="sip:core@127.0.0.1", from_="sip:iwf@127.0.0.1", remote=CORE)


class Trunked(tiny.TinyAdapter):
    """It asks for everything with a MESSAGE."""

    capabilities = frozenset({Capability.VOICE, Capability.PRIVATE_CALLS})
    supports = Supports(emergency_calls=True, floor_control=True, call_setup=True)
    agent = call_socket = None

    def start(self):
        self.ports = RtpPorts(self.context, "127.0.0.1", range(20000, 20100))
        self.socket = self.ports.open(lambda datagram, source: None)
        self.agent = SipAgent(self.context, self.settings.listen, self.invited, CORE[0].__eq__)
        self.probe = self.scheduler.timer(lambda: self.ask().addCallback(self.probed))
        self.probe.start(0.5)

    def stop(self):
        self.quieten()
        return gatherResults([each.close() for each in (self.socket, self.call_socket, self.agent) if each])

    def ask(self):
        return self.agent.request("MESSAGE", TARGET)

    def probed(self, response):
        self.probe.start(20)
        if response.status == 200:
            self.context.link_up()
        else:
            self.context.link_down("the core is silent")

    def invited(self, request):
        if self.call_socket:
            self.call_socket.close()
        self.call_socket = self.ports.open(self.media)
        call = self.agent.answer(request, "sip:iwf@127.0.0.1:4000")
        call.on_end = lambda reason, socket=self.call_socket: socket.close()
        audio = SdpAudio(address="127.0.0.1", port=self.call_socket.port, formats={96: "tiny/8000"})
        call.accept(request, audio)

    def media(self, datagram, source):
        self.received(datagram, source)

    def deliver(self, event):
        if isinstance(event, Talk | Call):
            self.ask().addCallback(self.asked, event)
        elif not isinstance(event, Emergency | EmergencyCancel):
            super().deliver(event)

    def is_clear(self, burst):
        """A Tiny packet cannot carry private speech."""
        return burst.keying.to is None

    def has_taken(self, event):
        return self.ask().addCallback(lambda response: response.status == 200)

    def asked(self, response, event):
        back = {"unit": event.to, "talkgroup": event.talkgroup, "to": event.to and event.unit}
        if isinstance(event, Call):
            self.context.submit((Answer if response.status == 200 else Hangup)(**back))
        elif response.status == 200:
            super().deliver(event)
            self.context.submit(Grant(**back))
        else:
            self.context.submit(Deny(**back, reason=response.reason))


class Core(tiny_tests.Gateway):
    def come_up(self):
        super().come_up()
        self.signalling = Signalling()
        self.reactor.listenUDP(CORE[1], self.signalling)

    def send_burst(self, keying, frames, terminated):
        call, start = self.stream + 1, super().send_burst

        def invite():
            if self.signalling.answered:
                self.signalling.request("INVITE", call, 1)
                self.reactor.callLater(0.5, invite)

        def answered(port, tag):
            self.port = port
            self.signalling.request("ACK", call, 1, tag)
            start(keying, frames, terminated)
            self.reactor.callLater(2, self.signalling.request, "BYE", call, 2, tag)

        self.signalling.answered = answered
        invite()

    def send(self, datagram):
        self.transport.write(datagram, ("127.0.0.1", self.port))


class Signalling(DatagramProtocol):
    answered = None

    def request(self, method, call, number, tag=""):
        lines = [
            f"{method} sip:iwf@127.0.0.1:4000 SIP/2.0",
            f"Via: SIP/2.0/UDP 127.0.0.1:5061;branch=z9hG4bK{method}{call}",
            "From: <sip:core@127.0.0.1>;tag=core",
            f"To: <sip:iwf@127.0.0.1>{tag}",
            f"Call-ID: {call}",
            f"CSeq: {number} {method}",
            "Contact: <sip:core@127.0.0.1:5061>",
            "Max-Forwards: 70",
        ]
        self.send(lines, ("127.0.0.1", 4000))

    def datagramReceived(self, datagram, source):
        text = datagram.decode(errors="replace")
        if text.startswith("MESSAGE"):
            self.send(
                ["SIP/2.0 200 OK", *re.findall(r"(?m)^(?:Via|From|To|Call-ID|CSeq):[^\r]*", text)], source
            )
        elif self.answered and (port := re.search(r"m=audio (\d+)", text)):
            answered, self.answered = self.answered, None
            answered(int(port[1]), re.search(r"(?m)^To:.*(;tag=[^\r;]+)", text)[1])

    def send(self, lines, remote):
        self.transport.write("\r\n".join([*lines, "Content-Length: 0", "", ""]).encode(), remote)
