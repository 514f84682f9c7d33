"""Our connection to the station, and the sorting of what the station sends."""

import secrets
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

from attrs import evolve
from twisted.internet.defer import gatherResults

from iwf.adapter import Context, RtpPacket, Scheduler, UdpSocket, look_up
from iwf_p25.dfsi import control
from iwf_p25.dfsi.blocks import PAYLOAD_TYPE, Block, write_payload
from iwf_p25.dfsi.control import Acknowledgement, Code, Kind
from iwf_p25.dfsi.settings import DfsiSettings

TRIES, TRY_INTERVAL = 3, 0.5
PAUSE = 2.0
"""Seconds after a request has failed until it is made again."""
SILENCE_LIMIT = 2.5
"""In heartbeat periods: two heartbeats have been missed."""
RATE = 8000
_RTP = b"\x80"
"""No control message is known to begin as high as this, and all RTP does."""


class _State(Enum):
    CONNECTING = auto()
    SELECTING = auto()
    """Connected, so the radios are heard. Nothing is transmitted, since the channel may be the wrong one."""
    UP = auto()


class StationLink:
    """The host's side of the control service. It has one request at a time, and reports the link's state."""

    def __init__(
        self,
        context: Context,
        scheduler: Scheduler,
        settings: DfsiSettings,
        *,
        connected: Callable[[], None],
        voice: Callable[[RtpPacket], None],
        single_block: Callable[[bytes], None],
    ) -> None:
        self._context = context
        self._now = scheduler.now
        self._settings = settings
        self._connected = connected
        self._voice = voice
        self._single_block = single_block
        self._state = _State.CONNECTING
        self._sockets: list[UdpSocket] = []
        """That of the control service first, and that of speech last."""
        self._host: str | None = None
        self._voice_port: int | None = None
        """The station's. It is kept while the link is down, because speech may go on coming."""
        self._is_resolving = False
        self._request = b""
        self._tag = self._tries = 0
        self._ssrc, self._sequence = secrets.randbits(32), secrets.randbits(15)
        self._retry = scheduler.timer(self._try)
        self._heartbeat = scheduler.timer(self._beat)
        self._silence = scheduler.timer(lambda: self._lose("the station's heartbeats have stopped"))

    @property
    def up(self) -> bool:
        return self._state is _State.UP

    @property
    def timestamp(self) -> int:
        return round(self._now() * RATE)

    def start(self) -> None:
        listen, voice_port = self._settings.listen, self._settings.voice_port
        for port in dict.fromkeys((listen.port, voice_port or listen.port)):
            self._sockets.append(UdpSocket(self._context, evolve(listen, port=port), self._received))
        self._connect()

    def stop(self) -> Any:
        """Returns what to wait for. The scheduler has been stopped."""
        if self._state is not _State.CONNECTING:
            self._send(self._tagged(Kind.DISCONNECT))
        sockets, self._sockets = self._sockets, []
        return gatherResults([socket.close() for socket in sockets])

    def probe(self) -> None:
        """Find out whether the station still knows us, sooner than its heartbeats would tell."""
        if self.up and not self._request:
            self._ask(Kind.REPORT_SELECTIONS)

    def answer(self, request: bytes, code: Code) -> None:
        self._send(control.write_acknowledgement(request, code))

    def send_blocks(self, timestamp: int, *blocks: Block) -> None:
        if self._sockets and self._host and self._voice_port and self._state is not _State.CONNECTING:
            self._sequence = (self._sequence + 1) % 2**16
            packet = RtpPacket(
                payload_type=PAYLOAD_TYPE,
                sequence=self._sequence,
                timestamp=timestamp % 2**32,
                ssrc=self._ssrc,
                payload=write_payload(*blocks),
            )
            self._sockets[-1].send(packet.write(), (self._host, self._voice_port))

    def _received(self, datagram: bytes, source: tuple[str, int]) -> None:
        (host, port), any_port = source, self._settings.any_port
        may_be_control, may_be_voice = port == self._settings.station.port, port == self._voice_port
        if host != self._host or not (may_be_control or may_be_voice or any_port):
            self._context.discard("strangers", f"a packet from {host} port {port}")
        elif datagram >= _RTP if any_port or may_be_control == may_be_voice else may_be_voice:
            self._voice(RtpPacket.read(datagram))
        else:
            self._control(datagram)

    def _control(self, message: bytes) -> None:
        if len(message) < len(control.HEARTBEAT):
            raise ValueError("a control message is cut short")
        match message[0]:
            case Kind.HEARTBEAT:
                if self._state is not _State.CONNECTING:
                    self._expect_heartbeats()
            case Kind.ACKNOWLEDGEMENT:
                self._acknowledged(control.read_acknowledgement(message))
            case _ if len(message) < control.HEAD:
                raise ValueError("a control message has no tag")
            case Kind.SINGLE_BLOCK:
                self._single_block(message)
            case Kind.DISCONNECT if message[1] == control.VERSION:
                self.answer(message, Code.GOOD)
                if self._state is not _State.CONNECTING:
                    self._lose("the station has disconnected")
            case _:
                self._context.keep("unknown-messages", message)
                self.answer(message, Code.UNKNOWN_FUNCTION)

    def _acknowledged(self, answer: Acknowledgement) -> None:
        # The version is left out, since a station that refuses ours may name its own.
        if answer.head[::2] != self._request[: control.HEAD : 2]:
            self._context.count("packets-ignored")
            return
        settings = self._settings
        match self._state, answer.code:
            case _State.CONNECTING, Code.GOOD:
                self._voice_port = control.read_voice_port(answer.data)
                self._enter_connected()
            case _State.CONNECTING, _:
                self._refused(f"the station refuses the connection: {answer.explanation}")
            case _State.SELECTING, Code.GOOD:
                self._enter_up()
            case _, Code.CONNECTED_TO_ANOTHER_HOST:
                self._lose("the station is connected to another host")
            case _State.SELECTING, _:
                self._refused(f"the station refuses channel {settings.channel}: {answer.explanation}")
            case _State.UP, Code.REFUSED:
                self._lose("the station no longer knows us")
            case _State.UP, _:
                self._settle()

    def _unanswered(self) -> None:
        match self._state:
            case _State.CONNECTING if self._host is None:
                self._fail(f"{self._settings.station.host} cannot be resolved")
            case _State.CONNECTING:
                self._fail("the station does not answer")
            case _State.SELECTING:
                self._fail(f"the station does not answer the selection of channel {self._settings.channel}")
            case _State.UP:
                self._lose("the station has stopped answering")

    def _connect(self, wait: float = 0) -> None:
        self._state = _State.CONNECTING
        body = control.connect_body(self._sockets[-1].port, self._ssrc, self._settings.heartbeat)
        self._ask(Kind.CONNECT, body, wait)

    def _enter_connected(self) -> None:
        self._state = _State.SELECTING
        self._context.count("connections")
        self._heartbeat.start(self._settings.heartbeat)
        self._expect_heartbeats()
        self._connected()
        if (channel := self._settings.channel) is None:
            self._enter_up()
        else:
            self._ask(Kind.SELECT_CHANNEL, bytes([channel, channel]))

    def _enter_up(self) -> None:
        self._state = _State.UP
        self._settle()
        self._context.link_up()

    def _lose(self, reason: str) -> None:
        """Without our heartbeats, a station that still holds the old connection gives it up too."""
        self._heartbeat.stop()
        self._silence.stop()
        self._fail(reason)
        self._connect(TRY_INTERVAL)

    def _refused(self, reason: str) -> None:
        """The next try has another tag, or it could pass for a copy of this one."""
        self._request = self._tagged(Kind(self._request[0]), self._request[control.HEAD :])
        self._fail(reason)

    def _fail(self, reason: str) -> None:
        """The request stands meanwhile: dvmhost has taken 2.7 s to answer."""
        self._tries = 0
        self._retry.start(PAUSE)
        self._context.discard("link-failures", reason)
        self._context.link_down(reason)

    def _ask(self, kind: Kind, body: bytes = b"", wait: float = 0) -> None:
        self._request, self._tries = self._tagged(kind, body), 0
        self._retry.start(wait)

    def _try(self) -> None:
        if self._tries == TRIES:
            self._unanswered()
            return
        self._tries += 1
        self._retry.start(TRY_INTERVAL)
        self._send(self._request)
        if self._state is _State.CONNECTING and self._tries == 1 and not self._is_resolving:
            self._is_resolving = True
            look_up(self._context.reactor, self._settings.station.host).addCallback(self._resolved)

    def _resolved(self, addresses: list[str]) -> None:
        """While the name cannot be resolved, its last address is the best guess."""
        self._is_resolving = False
        usable = [each for each in addresses if (":" in each) == (":" in self._settings.listen.host)]
        if usable and self._host not in usable and self._state is _State.CONNECTING:
            self._host = usable[0]
            self._send(self._request)

    def _settle(self) -> None:
        self._request = b""
        self._retry.stop()

    def _tagged(self, kind: Kind, body: bytes = b"") -> bytes:
        self._tag = (self._tag + 1) % 256
        return control.write_request(kind, self._tag, body)

    def _beat(self) -> None:
        self._heartbeat.start(self._settings.heartbeat)
        self._send(control.HEARTBEAT)

    def _expect_heartbeats(self) -> None:
        self._silence.start(SILENCE_LIMIT * self._settings.heartbeat)

    def _send(self, message: bytes) -> None:
        if self._sockets and self._host:
            self._sockets[0].send(message, (self._host, self._settings.station.port))
