"""An endpoint on the in-memory network, with an application that only takes notes."""

import re

from twisted.internet.defer import Deferred
from twisted.internet.protocol import ClientFactory, Factory, Protocol
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter.testing import Network
from iwf.base.timing import Scheduler
from iwf.sip import Contact, Destination, Dialog, Endpoint, Hop, Part, Session, Settings
from tests.support import agent as scripted

HERE, FAR, SPARE, PROXY, STRANGER = (f"127.0.0.{number}" for number in (1, 2, 3, 4, 66))
US, THEM = "sip:us@near.example", "sip:them@far.example"
SDP = [("application/sdp", "v=0\r\n")]
OFFER = [Part("application/sdp", b"v=0\r\n")]
URGENT = [("Priority", "emergency")]
ALLOWS_UPDATE = ("Allow", "INVITE, ACK, BYE, UPDATE")
# When a message is sent on a schedule that doubles from T1, with and without the ceiling of T2.
UP_TO_T2 = [0, 0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5]
DOUBLING = [0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5]

start = Deferred.fromCoroutine


def udp(host, port=5060):
    return Hop("udp", host, port)


def tcp(host, port=5060):
    return Hop("tcp", host, port)


def times(messages):
    return [round(message.time - messages[0].time, 3) for message in messages]


def statuses(exchange):
    return [response.status for response in exchange.responses]


def seen(agent, method):
    """Every request of this method that has reached the agent, repeats included."""
    return [message for message in agent.wire if message.method == method and not message.status]


def is_urgent(request):
    return "Priority" in request.headers


class Node:
    """An endpoint and its application. `handle` gets each new request, and at first keeps it."""

    def __init__(self, network, host=HERE, listen=None, **settings):
        listen = listen or (udp(host), tcp(host))
        self.reactor = network.reactor(*dict.fromkeys(hop.host for hop in listen))
        self.scheduler = Scheduler(self.reactor)
        self.requests = []
        self.handle = self.requests.append
        settings = Settings(
            listen=listen,
            methods=("MESSAGE", "SUBSCRIBE", "NOTIFY"),
            body_types=("text/plain",),
            info_packages=("news",),
            **settings,
        )
        self.endpoint = Endpoint(self.reactor, self.scheduler, settings, self, is_urgent)
        self.endpoint.start()

    def admits(self, host):
        return host != STRANGER

    may_send_to = admits

    def routes_domain(self, name):
        return name == "far.example"

    def request_received(self, incoming):
        self.handle(incoming)

    def message(self, *hops, **options):
        return self.endpoint.request("MESSAGE", self._destination(hops), **options)

    def dialog_to(self, *hops):
        return Dialog.towards(self.endpoint.stack, self._destination(hops), Contact("us"))

    def dialog_from(self, incoming):
        return Dialog.answering(self.endpoint.stack, incoming, Contact("us"), ())

    def call(self, *hops):
        party = Party(self.dialog_to(*hops))
        party.outcome = start(party.session.call((), OFFER))
        return party

    def take_call(self, invite, **options):
        party = Party(self.dialog_from(invite), **options)
        party.invite = invite
        party.session.answer(invite)
        return party

    def state(self):
        """The transactions and dialogs that it holds."""
        endpoint = self.endpoint
        servers = endpoint.servers
        return [*endpoint.clients.table, *servers.table, *servers.first_copies, *endpoint.stack.usages]

    def _destination(self, hops):
        return Destination(uri=THEM, from_=US, to=THEM, hops=hops or (udp(FAR),))


class Party:
    """A `SessionListener` that accepts every change at once, unless `holds` is set."""

    def __init__(self, dialog, **options):
        self.session = Session(dialog, self, **options)
        self.progress, self.changes, self.acks, self.infos, self.endings = [], [], [], [], []
        self.holds = False

    def accept(self):
        self.session.respond(self.invite, 200, (), OFFER)

    def reinvite(self):
        return start(self.refresh())

    def progressed(self, response):
        self.progress.append(response.status)

    def modified(self, incoming):
        self.changes.append(incoming)
        if not self.holds:
            self.session.respond(incoming, 200, (), OFFER)

    def acknowledged(self, ack):
        self.acks.append(ack.cseq.number)

    def info_received(self, request):
        self.infos.append(request.body)

    async def refresh(self):
        return await self.session.reinvite(lambda: ((), OFFER))

    def ended(self, reason):
        self.endings.append(reason)


class StreamAgent(scripted.Agent):
    """The scripted agent over TCP. It writes to its newest connection, and makes one if it has none."""

    via = b"SIP/2.0/TCP"

    def __init__(self, network, host, port, other):
        super().__init__(network, host, port, other)
        self.streams = []
        self.pongs = 0
        self.reactor.listenTCP(
            port, self.wrap(Factory.forProtocol(lambda: _Stream(self)), False), interface=host
        )

    def wrap(self, factory, as_client):
        return factory

    def datagramReceived(self, datagram, addr):
        assert addr is None, "a datagram came where a stream was expected"
        super().datagramReceived(datagram, addr)

    def write(self, data):
        if not self.streams:
            self.reactor.connectTCP(
                *self.other, self.wrap(ClientFactory.forProtocol(lambda: _Stream(self)), True)
            )
            self.network.advance()
        if self.streams:
            self.streams[-1].transport.write(data.replace(b"SIP/2.0/UDP", self.via))


class _Stream(Protocol):
    def __init__(self, agent):
        self._agent = agent
        self._buffer = b""

    def connectionMade(self):
        self._agent.streams.append(self)

    def connectionLost(self, reason):
        self._agent.streams.remove(self)

    def dataReceived(self, data):
        self._buffer += data
        while self._buffer.startswith(b"\r\n"):
            self._buffer = self._buffer[2:]
            self._agent.pongs += 1
        while head := re.search(rb"Content-Length: (\d+)\r\n\r\n", self._buffer):
            if len(self._buffer) < (end := head.end() + int(head[1])):
                return
            message, self._buffer = self._buffer[:end], self._buffer[end:]
            self._agent.datagramReceived(message, None)


class SipCase(SynchronousTestCase):
    """Every test ends by hanging up and checking that each endpoint lets go of everything."""

    settings = {}

    def setUp(self):
        self.network = Network()
        self.advance = self.network.advance
        self.nodes, self.parties = [], []
        self.node = self.add_node(**self.settings)
        self.far = self.agent(FAR)

    def tearDown(self):
        for party in self.parties:
            party.session.hang_up()
        self.advance(400)
        for node in self.nodes:
            self.assertEqual(node.state(), [])
        self.advance(7200)
        for node in self.nodes:
            self.assertEqual(len(node.reactor.leftovers()), len(node.endpoint.bound))
            self.successResultOf(start(node.endpoint.stop()))
            self.assertEqual(node.reactor.leftovers(), [])

    def add_node(self, *arguments, **settings):
        self.nodes.append(Node(self.network, *arguments, **settings))
        return self.nodes[-1]

    def agent(self, host, port=5060, other=HERE):
        return scripted.Agent(self.network, host, port, (other, 5060))

    def stream_agent(self, host=SPARE, other=HERE, port=5060):
        return StreamAgent(self.network, host, port, (other, 5060))

    def status_of(self, deferred):
        self.advance()
        return self.successResultOf(deferred).status

    def dial(self, *hops):
        self.parties.append(self.node.call(*hops))
        self.advance()
        return self.parties[-1]

    def outgoing_call(self, headers=()):
        """Our side of an established call that we made, and the agent's dialog."""
        party, invite = self.dial(), self.far.take("INVITE")
        self.far.respond(invite, 200, SDP, [self.far.contact(), *headers])
        self.assertEqual(self.status_of(party.outcome), 200)
        return party, scripted.Dialog.answering(self.far, invite)

    def ringing_call(self, headers=(), parts=SDP, agent=None, **options):
        """Our side of a call that has just come in, and the agent's INVITE."""
        agent = agent or self.far
        invite = agent.request("INVITE", US, parts, [*headers, agent.contact()])
        self.parties.append(self.node.take_call(self.node.requests.pop(), **options))
        return self.parties[-1], invite

    def answered_call(self, *arguments, **options):
        """The same once we have accepted it, and the agent's dialog. The ACK is still to come."""
        party, invite = self.ringing_call(*arguments, **options)
        party.accept()
        self.advance()
        return party, invite, scripted.Dialog.calling(invite)

    def incoming_call(self, *arguments, **options):
        party, invite, dialog = self.answered_call(*arguments, **options)
        dialog.acknowledge(invite)
        return party, dialog
