"""The demo's radio system: a client of the `jsonl` adapter."""

import base64
import json
from collections.abc import Sequence
from typing import Any

from twisted.internet.task import deferLater
from twisted.protocols.basic import LineOnlyReceiver

from iwf.codecs.frames import FRAME
from iwf.simulator.ladder import PrintedLadder, short


class RadioSystem(LineOnlyReceiver):
    delimiter = b"\n"

    def __init__(self, ladder: PrintedLadder) -> None:
        self.events: list[dict[str, Any]] = []
        self.heard: list[bytes] = []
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
        self.send("talk", unit=unit, talkgroup=talkgroup, emergency=emergency)
        start = reactor.seconds()
        for count, frame in enumerate(frames, 1):
            self.send("audio", unit=unit, talkgroup=talkgroup, pcm=base64.b64encode(frame).decode())
            await deferLater(reactor, max(start + count * FRAME - reactor.seconds(), 0))

    def take(self, **expected: object) -> dict[str, Any] | None:
        """The first event with these fields, which is then forgotten."""
        event = next((each for each in self.events if expected.items() <= each.items()), None)
        if event:
            self.events.remove(event)
        return event

    def lineReceived(self, line: bytes) -> None:
        event = json.loads(line)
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
