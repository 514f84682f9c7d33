"""The MCPTT system of the service's tests: a scripted agent that knows the requests of TS 24.379."""

import itertools
import re
import struct

from twisted.internet.protocol import DatagramProtocol

from tests.support import floor_codec, wire
from tests.support.agent import Agent, Dialog

CONTROLLING = "sip:controlling@lmr.example.org"
PARTICIPATING = "sip:participating@lmr.example.org"
FOREVER = "4294967295"


class Socket(DatagramProtocol):
    def __init__(self, reactor, host, port):
        self.datagrams = []
        reactor.listenUDP(port, self, host)

    def datagramReceived(self, datagram, addr):
        self.datagrams.append(datagram)


class FloorSocket(Socket):
    """Reads each datagram as it comes, so that a malformed one fails even a test that never looks at it."""

    def __init__(self, reactor, host, port):
        super().__init__(reactor, host, port)
        self.messages = []

    def datagramReceived(self, datagram, addr):
        super().datagramReceived(datagram, addr)
        self.messages += [message for _, message in floor_codec.decode(datagram)]


class Leg:
    """One call, as the MCPTT system has it: its dialog, its G.711 or AMR-WB stream, and its floor socket."""

    def __init__(self, system, codec="PCMU", floor_control="mc_queueing"):
        self.system, self.codec, self.floor_control = system, codec, floor_control
        self.port = next(system.ports)
        self.rtp = Socket(system.reactor, system.host, self.port)
        self.floor_socket = FloorSocket(system.reactor, system.host, self.port + 2)
        self.invite = self.dialog = self.far = None
        self._sequence = 0

    def sdp(self, floor_control=None):
        return wire.sdp(self.system.host, self.port, self.codec, floor_control or self.floor_control)

    def learn(self, message):
        ports = re.findall(r"m=\w+ (\d+)", message.sdp)
        self.far = [(self.system.other[0], int(port)) for port in ports]

    def confirm(self):
        """Acknowledge the final response to our INVITE."""
        response = self.invite.response
        if response and response.status < 300:
            self.dialog = Dialog.calling(self.invite)
            self.learn(response)
            self.dialog.acknowledge(self.invite)
        elif response:
            self.invite.sibling("ACK", response["To"])
        return self

    def reinvite(self, *parts, headers=(), floor_control=None, acknowledge=True, **info):
        parts = [self.sdp(floor_control), *([wire.info(**info)] if info else []), *parts]
        exchange = self.dialog.request("INVITE", parts, [self.system.contact(), *headers])
        if acknowledge and exchange.response:
            self.dialog.acknowledge(exchange)
        return exchange

    def accept(self, reinvite, headers=(), floor_control=None):
        self.system.respond(reinvite, 200, [self.sdp(floor_control)], [self.system.contact(), *headers])

    def bye(self):
        return self.dialog.request("BYE")

    @property
    def reinvites(self):
        return self.dialog.received("INVITE")

    @property
    def released(self):
        return bool(self.dialog.received("BYE"))

    @property
    def heard(self):
        """The RTP payloads so far."""
        return [datagram[12:] for datagram in self.rtp.datagrams]

    def floor_messages(self, kind=object):
        return [message for message in self.floor_socket.messages if isinstance(message, kind)]

    def floor(self, message):
        self.floor_socket.transport.write(floor_codec.encode(message, self.port), self.far[1])
        self.system.network.advance()

    def speak(self, payloads):
        """At the pace of speech."""
        payload_type, step = (0, 160) if self.codec == "PCMU" else (97, 320)
        for index, payload in enumerate(payloads):
            self._sequence += 1
            marked = payload_type | (0 if index else 0x80)
            header = struct.pack("!BBHII", 0x80, marked, self._sequence, self._sequence * step, self.port)
            self.rtp.transport.write(header + payload, self.far[0])
            self.system.network.advance(0.02)


class McpttSystem(Agent):
    def __init__(self, network, host, port, other):
        super().__init__(network, host, port, other)
        self.ports = itertools.count(port * 2, 4)
        self.legs = {}
        self.rules.append(lambda request: request.method == "ACK")
        self.rules.append(lambda request: request.method in ("BYE", "INFO", "PRACK") and self.answer(request))

    def forget(self):
        super().forget()
        self.legs.clear()

    def accepts(self, method, status=200):
        """From now on. Returns the list that such requests are added to."""
        seen = []

        def rule(request):
            return request.method == method and (seen.append(request) or self.answer(request, status))

        self.rules.insert(0, rule)
        return seen

    def takes_calls(self, delay=0, **options):
        """From now on, answer INVITEs and re-INVITEs. `legs` has each call by its `mcptt-request-uri`."""

        def rule(request):
            if request.method == "INVITE" and request.tag("To"):
                leg = next(
                    leg for leg in reversed(self.legs.values()) if leg.dialog.call_id == request.call_id
                )
                return self.answer(request, 200, [leg.sdp()], [self.contact()])
            if request.method == "INVITE":
                self.answer(request, 100)
                return self.reactor.callLater(delay, lambda: self.pick_up(request, settle=False, **options))
            return False

        self.rules.insert(0, rule)

    def pick_up(self, invite=None, *parts, headers=(), settle=True, **options):
        invite = invite or self.take("INVITE")
        leg = self.legs[invite.info.get("request_uri")] = Leg(self, **options)
        leg.invite, leg.dialog = invite, Dialog.answering(self, invite)
        leg.learn(invite)
        (self.respond if settle else self.answer)(
            invite, 200, [leg.sdp(), *parts], [self.contact(), *headers]
        )
        return leg

    def call(self, uri, *parts, headers=(), focus=False, codec="PCMU", floor_control="mc_queueing", **info):
        leg = Leg(self, codec, floor_control)
        headers = [self.contact(";isfocus" if focus else ""), *headers]
        headers += [] if "Accept-Contact" in dict(headers) else wire.accept_contact()
        leg.invite = self.request("INVITE", uri, [leg.sdp(), wire.info(**info), *parts], headers)
        return leg.confirm()

    def calls_radio(self, caller, radio, *parts, **options):
        """As the controller of a private call."""
        info = {"session_type": "private", "request_uri": radio, "calling_user": caller}
        return self.call(PARTICIPATING, *parts, **{"focus": True, **info, **options})

    def calls_group(self, caller, group, *parts, uri=CONTROLLING, **options):
        info = {"session_type": "prearranged", "request_uri": group, "calling_user": caller}
        leg = self.legs[caller] = self.call(uri, *parts, **{**info, **options})
        return leg

    def invites(self, radio, group, caller, *parts, **options):
        """As the controller of a group call."""
        info = {
            "session_type": "prearranged",
            "request_uri": radio,
            "calling_user": caller,
            "calling_group": group,
        }
        return self.call(PARTICIPATING, *parts, **{"focus": True, **info, **options})

    def message(self, uri, *parts, service="mcptt", headers=None, **info):
        headers = wire.accept_contact(service) if headers is None else headers
        return self.request("MESSAGE", uri, [wire.info(service, **info), *parts], headers)

    def asks(self, sender, group, *parts, **info):
        """A request to the IWF's controlling function."""
        own = {"request_uri": group, "calling_user": sender, "client_id": "urn:uuid:far"}
        return self.message(CONTROLLING, *parts, **{**own, **info})

    def notifies(self, radio, group, sender, *parts, **info):
        return self.message(
            PARTICIPATING, *parts, request_uri=radio, calling_group=group, calling_user=sender, **info
        )

    def confirms(self, request, **info):
        own = {"request_uri": request.info.get("calling_user"), "client_id": request.info["client_id"]}
        return self.message(PARTICIPATING, **{**own, "received": True, **info})

    def publishes(self, user, group, *clients, expires=FOREVER, document=None):
        parts = [
            wire.info(request_uri=group, calling_user=user),
            document or wire.pidf(group, user, *clients),
        ]
        return self.request("PUBLISH", CONTROLLING, parts, [("Event", "presence"), ("Expires", expires)])

    def subscribes(self, user, group, expires=FOREVER, event="presence"):
        headers = [("Event", event), ("Expires", expires), self.contact()]
        return self.request(
            "SUBSCRIBE", CONTROLLING, [wire.info(request_uri=group, calling_user=user)], headers
        )
