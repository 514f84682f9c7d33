"""The simulated MCPTT system: one SIP agent, with a controller, members and a floor behind it."""

import re
import struct

from twisted.internet.protocol import DatagramProtocol

from iwf.model.floor import FloorGranted, FloorIdle, FloorRelease, FloorRequest, FloorTaken
from tests.simulation.agent import MEDIA_PORT, Agent
from tests.simulation.controller import Controller
from tests.simulation.members import Members
from tests.simulation.owner import Owner
from tests.support import floor_codec
from tests.support.world import DISPATCH, FIRE, IWF, OPS, PEER

REFUSAL = "a call for help that the system refused"


class Floor(DatagramProtocol):
    """Grants whatever is asked. One socket serves every call."""

    def datagramReceived(self, datagram, addr):
        if addr[1] % 4 != 2:
            return  # `talk` sends speech from this socket too, so the service's speech may come back to it.
        for _, message in floor_codec.decode(datagram):
            if isinstance(message, FloorRequest | FloorRelease):
                self.say(FloorGranted() if isinstance(message, FloorRequest) else FloorIdle(), addr)

    def say(self, message, address):
        self.transport.write(floor_codec.encode(message, MEDIA_PORT), address)


class System:
    def __init__(self, network, ledger, random, acknowledged, delivery, tcp):
        self.agent = Agent(network, self._handle, tcp)
        self.controller = Controller(self.agent, ledger, random, delivery.accepted)
        self.owner = Owner(self.agent)
        self.members = Members(self.agent, ledger, acknowledged)
        self.overload = self.refusal = 0
        """How often a request gets 503, and how often a call for help gets 403."""
        self.silent = set()
        """The members for whom nothing is answered."""
        self._ledger, self._delivery = ledger, delivery
        self._random = random
        self._floor = None
        self._sequence = 0

    @property
    def running(self):
        return self.agent.reactor is not None and self.agent.reactor.alive

    def start(self):
        self.agent.start()
        self._floor = Floor()
        self.agent.reactor.listenUDP(MEDIA_PORT + 2, self._floor, PEER)
        self.controller.restarted()
        self.members.restarted()
        self.owner.restarted()

    def talk(self, call, seconds):
        ports = re.findall(rb"m=\w+ (\d+)", call.offer.body)
        if len(ports) < 2:
            return
        speech, control = ((IWF, int(port)) for port in ports)
        is_member = call.place == FIRE
        self._floor.say(FloorRequest() if is_member else FloorTaken(user=DISPATCH), control)
        for _ in range(2):
            self._sequence += 1
            header = struct.pack("!BBHII", 0x80, 0, self._sequence, self._sequence * 160, MEDIA_PORT)
            self._floor.transport.write(header + b"\x55" * 160, speech)
        ending = FloorRelease() if is_member else FloorIdle()
        self.agent.reactor.callLater(seconds, self._floor.say, ending, control)

    def _handle(self, request, call):
        recipient = call.user if call and call.place != OPS else request.info.get("request_uri")
        if self._random.random() < self.overload:
            self.agent.answer(request, 503)
        elif request.method in ("PUBLISH", "SUBSCRIBE"):
            self.owner.request(request)
        elif request.method == "MESSAGE" and recipient in self.silent:
            return
        elif True in request.claims.values() and self._random.random() < self.refusal:
            for subject in request.claims:
                self._ledger.excuse(subject, REFUSAL, True, False)
            self.agent.answer(request, 403)
        elif (call.place if call else recipient) == OPS:
            self.controller.request(request, call)
        else:
            self.agent.answer(request, 200)
            self._delivery.accepted(request, recipient)
            self.members.told(request)
