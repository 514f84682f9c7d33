"""The demo's MCPTT system. It grants whatever it is asked, and speaks real SIP, RTP and floor control."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from attrs import evolve
from twisted.internet.defer import Deferred

from iwf.base.timing import Scheduler, spawn
from iwf.codecs.frames import SILENCE, Coding
from iwf.mcx.headers import BODY_TYPES, accept_contact, contact_params, icsi
from iwf.mcx.info import Info, read_info
from iwf.media.handles import BurstHandle, RadioSourceHandle
from iwf.media.latch import Trusted
from iwf.media.negotiation import Negotiation
from iwf.media.pool import WorkerPool
from iwf.media.ports import PortPool
from iwf.media.settings import MediaSettings
from iwf.model.floor import FloorMessage, FloorTaken
from iwf.model.identity import McService
from iwf.peers.channel import LegChannel
from iwf.simulator.ladder import PrintedLadder, short
from iwf.sip import (
    Contact,
    Destination,
    Dialog,
    Endpoint,
    Hop,
    IncomingRequest,
    InviteServer,
    Part,
    Request,
    Response,
    Session,
    Settings,
)

LOOPBACK = "127.0.0.1"
_CONTACT = Contact("dispatch", contact_params(McService.MCPTT, focus=False))


class Dispatcher:
    """The dispatcher's end of one call: a `SessionListener` with ears and a voice."""

    def __init__(self, system: "McpttSystem", invite: InviteServer, invitation: Info) -> None:
        self.invitation = invitation
        self.heard: deque[bytes] = deque(maxlen=3000)
        self.floor_messages: list[FloorMessage] = []
        self.over = False
        self._system = system
        ports = system.ports.allocate()
        self._negotiation = Negotiation(LOOPBACK, ports.rtp.port, ports.floor.port)
        self._channel = LegChannel(
            ports, system.scheduler, system.media.settings.dscp, system.media.totals, Trusted
        )
        self._worker = system.media.workers[0]
        self._channel.attach(self._worker)
        self._channel.on_message = self._floor_message
        self._ears = BurstHandle(self._worker, 1)
        self._channel.talk(self._ears, 0)
        self._hearing = self._ears.hold()
        self._hearing.on_frame = lambda data, _: self.heard.append(data or SILENCE)
        self._hearing.start(Coding.PCM, paced=False)
        self.session = Session(Dialog.answering(system.endpoint.stack, invite, _CONTACT, ()), self)
        self.session.answer(invite)
        self.modified(invite)

    def send(self, message: FloorMessage) -> None:
        self._system.ladder.mcptt(_name(message), to_iwf=True)
        self._channel.send_message(message)

    def was_last_told(self, kind: type) -> bool:
        return kind in map(type, self.floor_messages[-1:])

    async def say(self, frames: Sequence[bytes]) -> None:
        source, voice, said = (
            RadioSourceHandle(self._worker, Coding.PCM),
            BurstHandle(self._worker, 1),
            Deferred[None](),
        )
        stop = self._channel.listen(voice)
        for frame in frames:
            source.feed(frame)
        voice.play(source, paced=True)
        source.end(lambda: voice.end(lambda: said.callback(None)))
        await said
        stop()
        source.close()

    async def change(self, info: Info, priority: str = "mcpttp.0") -> Response:
        parts = [self._negotiation.offer(), info.to_part()]
        response = await self.session.reinvite(lambda: ([("Resource-Priority", priority)], parts))
        if response.ok:
            self._negotiation.accept(response.parts)
        return response

    def modified(self, incoming: IncomingRequest) -> None:
        answer = self._negotiation.answer(incoming.request.parts)
        assert self._negotiation.agreed is not None
        self._channel.use(self._negotiation.agreed)
        self.session.respond(incoming, 200, (), [answer])

    def progressed(self, response: Response) -> None:
        """The IWF answers a re-INVITE at once."""

    def acknowledged(self, ack: Request) -> None:
        """Our answers are complete without it."""

    def info_received(self, request: Request) -> None:
        """The dispatcher has every right, so nothing is granted in part."""

    async def refresh(self) -> Response:
        return await self.change(Info(service=McService.MCPTT))

    def ended(self, reason: str) -> None:
        self.over = True
        self._hearing.remove()
        self._ears.end()
        self._channel.close()

    def _floor_message(self, message: FloorMessage) -> None:
        # Repeats of Floor Idle would only lengthen the ladder.
        if not self.floor_messages or _name(self.floor_messages[-1]) != _name(message):
            self._system.ladder.mcptt(_name(message), to_iwf=False)
            self.floor_messages = [*self.floor_messages[-100:], message]


class McpttSystem:
    """A SIP `Application`."""

    def __init__(self, reactor: Any, media_ports: range, ladder: PrintedLadder) -> None:
        self.ladder = ladder
        self.media = WorkerPool(reactor, MediaSettings(hold=60), "dispatch", processes=0)
        self.scheduler = Scheduler(reactor)
        self.ports = PortPool(reactor, LOOPBACK, media_ports)
        settings = Settings(listen=(Hop("udp", LOOPBACK, 0),), methods=("MESSAGE",), body_types=BODY_TYPES)
        self.endpoint = Endpoint(reactor, self.scheduler, settings, self)
        self.iwf: Hop | None = None
        self.received: list[Info] = []
        self.dispatcher: Dispatcher | None = None
        """In the latest call."""
        self.in_group: dict[str, Dispatcher] = {}

    async def stop(self) -> None:
        self.scheduler.stop()
        self.media.stop()
        await self.endpoint.stop()
        await self.ports.stop()

    async def message(self, function: str, info: Info, *more: Part) -> Response:
        assert self.iwf is not None
        headers = [*accept_contact(info.service, both=True), ("P-Asserted-Service", icsi(info.service))]
        uri = f"sip:{function}@lmr.example.org"
        destination = Destination(uri=uri, to=uri, from_="sip:server@mcptt.example.org", hops=(self.iwf,))
        return await self.endpoint.request("MESSAGE", destination, headers, [info.to_part(), *more])

    def admits(self, host: str) -> bool:
        return host == LOOPBACK

    def may_send_to(self, host: str) -> bool:
        return host == LOOPBACK

    def routes_domain(self, name: str) -> bool:
        return True

    def request_received(self, incoming: IncomingRequest) -> None:
        info = read_info(incoming.request.parts) or Info(service=McService.MCPTT)
        self.received = [*self.received[-100:], info]
        if isinstance(incoming, InviteServer):
            self.dispatcher = Dispatcher(self, incoming, info)
            if info.calling_group:
                self.in_group[info.calling_group] = self.dispatcher
            return
        incoming.respond(200)
        if incoming.request.uri.startswith("sip:controlling@"):
            confirmation = evolve(info, request_uri=info.calling_user, calling_user=None, alert_received=True)
            spawn(self.message("participating", evolve(confirmation, alias=None)))


def _name(message: FloorMessage) -> str:
    name = type(message).__name__.replace("Floor", "Floor ")
    return f"{name} ({short(message.user)})" if isinstance(message, FloorTaken) else name
