"""Simulated radio systems: a client of the `jsonl` adapter, and a DMR repeater."""

import base64
import json
from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import Any

from twisted.internet.protocol import DatagramProtocol
from twisted.internet.task import deferLater
from twisted.protocols.basic import LineOnlyReceiver

from iwf.adapter import Audio, CodedAudio, Talk, Voice
from iwf.codecs.frames import FRAME
from iwf.simulator.ladder import PrintedLadder, short


async def at_speech_pace(reactor: Any, frames: Sequence[bytes], send: Callable[[bytes], None]) -> None:
    start = reactor.seconds()
    for count, frame in enumerate(frames, 1):
        send(frame)
        await deferLater(reactor, max(start + count * FRAME - reactor.seconds(), 0))


def speech_event(talk: Talk, voice: Voice | None, frame: bytes) -> Audio | CodedAudio:
    if voice:
        return CodedAudio(unit=talk.unit, talkgroup=talk.talkgroup, to=talk.to, frame=frame)
    return Audio(unit=talk.unit, talkgroup=talk.talkgroup, to=talk.to, pcm=frame)


class RadioSystem(LineOnlyReceiver):
    delimiter = b"\n"

    def __init__(self, ladder: PrintedLadder) -> None:
        self.events: list[dict[str, Any]] = []
        self.heard: list[bytes] = []
        self.on_line: Callable[[dict[str, Any]], None] = self._keep
        self._ladder = ladder

    def send(self, kind: str, **fields: object) -> None:
        if kind != "audio":
            self._ladder.radio(_summary({"type": kind, **fields}), to_iwf=True)
        assert self.transport is not None
        self.transport.write(json.dumps({"type": kind, **fields}).encode() + b"\n")

    async def talk(
        self, reactor: Any, unit: int, talkgroup: int, frames: Sequence[bytes], emergency: bool
    ) -> None:
        """As radios do, it speaks without waiting for the grant. It stays keyed up."""

        def send(frame: bytes) -> None:
            self.send("audio", unit=unit, talkgroup=talkgroup, pcm=base64.b64encode(frame).decode())

        self.send("talk", unit=unit, talkgroup=talkgroup, emergency=emergency)
        await at_speech_pace(reactor, frames, send)

    def take(self, **expected: object) -> dict[str, Any] | None:
        """The first event with these fields, which is then forgotten."""
        event = next((each for each in self.events if expected.items() <= each.items()), None)
        if event:
            self.events.remove(event)
        return event

    def lineReceived(self, line: bytes) -> None:
        self.on_line(json.loads(line))

    def disconnect(self) -> None:
        transport: Any = self.transport
        transport.abortConnection()

    def _keep(self, event: dict[str, Any]) -> None:
        if event["type"] == "audio":
            self.heard = [*self.heard[-3000:], base64.b64decode(event["pcm"])]
        else:
            self.events = [*self.events[-100:], event]
            self._ladder.radio(_summary(event), to_iwf=False)


def _summary(event: dict[str, Any]) -> str:
    if event["type"] == "result":
        return f"{event['request']}: {'ok' if event['ok'] else event['reason']}"
    flags = [f"+{name}" for name in ("emergency", "alert") if event.get(name)]
    return " ".join([event["type"], *flags, f"({short(event.get('user')) or event.get('unit')})"])


PASSWORD = "demo"
UNIT = 5001

_ID = (310001).to_bytes(4)
_STATION = b"DEMO".ljust(294)
# Ready-made, because the burst coding is the plugin's and the service imports no plugin.
_POSITION = bytes.fromhex("01926fb83755ae")
_ALARM = bytes.fromhex(
    "444d52440000138900012f0004baf1230000100042f48759094619cc2d601ae0"
    "04cdff57d75df5dacb4301b023481e640e190011300000"
)
_BLOCK_FOR_UNIT = UNIT.to_bytes(3), 0x63
"""The destination and the flags of a private control block."""


class SimulatedRepeater(DatagramProtocol):
    def __init__(self, ladder: PrintedLadder, server: tuple[str, int]) -> None:
        self.logged_in = self.acknowledged = False
        self._ladder = ladder
        self._server = server
        self._step = b""

    def log_in(self) -> None:
        self._ladder.radio("repeater logs in", to_iwf=True)
        self._request(b"RPTL", b"")

    def ping(self) -> None:
        """The server forgets a repeater that is silent for `repeater_timeout`."""
        self._write(b"RPTPING" + _ID)

    def raise_alarm(self) -> None:
        self._ladder.radio(f"GPS position ({UNIT})", to_iwf=True)
        self._request(b"DMRG", UNIT.to_bytes(3) + _POSITION)
        self._ladder.radio(f"alarm CSBK ({UNIT})", to_iwf=True)
        self._write(_ALARM)

    def datagramReceived(self, datagram: bytes, addr: tuple[str, int]) -> None:
        if datagram.startswith(b"RPTACK") and self._step == b"RPTL":
            self._request(b"RPTK", sha256(datagram[6:] + PASSWORD.encode()).digest())
        elif datagram.startswith(b"RPTACK") and self._step == b"RPTK":
            self._request(b"RPTC", _STATION)
        elif datagram.startswith(b"RPTACK"):
            self.logged_in = True
            self._ladder.radio("login accepted", to_iwf=False)
        elif datagram.startswith(b"DMRD") and (datagram[8:11], datagram[15] & 0x7F) == _BLOCK_FOR_UNIT:
            self.acknowledged = True
            self._ladder.radio(f"acknowledgement CSBK ({UNIT})", to_iwf=False)

    def _request(self, command: bytes, rest: bytes) -> None:
        self._step = command
        self._write(command + _ID + rest)

    def _write(self, datagram: bytes) -> None:
        assert self.transport is not None
        self.transport.write(datagram, self._server)
