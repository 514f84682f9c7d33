"""One adapter between a recording context and its far end."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred, maybeDeferred
from twisted.python.failure import Failure

from iwf.adapter.base import Adapter
from iwf.adapter.events import (
    Alert,
    Answer,
    Audio,
    Call,
    CodedAudio,
    Deny,
    Event,
    Grant,
    Hangup,
    Queued,
    Release,
    Result,
    Ringing,
    Talk,
)
from iwf.adapter.framing import FRAME, Keying
from iwf.adapter.testing.context import RecordingContext
from iwf.adapter.testing.far_end import FarEnd
from iwf.adapter.testing.network import Network, Packet
from iwf.adapter.testing.ports import Port
from iwf.adapter.testing.reactor import Reactor
from iwf.adapter.testing.samples import LONGEST, numbered_frames, speech_event, supports_of

STRANGER = "127.0.0.66"
PATIENCE = 10.0
"""Seconds that the IWF gives an adapter to start or to stop."""
LINK_PATIENCE = 120.0
SETTLING = 3.0
"""Seconds in which whatever is under way must be over."""
SIGNALLING = 40.0
"""Seconds within which a radio system's silence must be found out. SIP takes 32."""


class _Accepting(RecordingContext):
    """An adapter may wait for a result before it lets a radio in, or talk. Only alerts are left waiting."""

    def __init__(
        self, network: Network, reactor: Reactor, declared: type[Adapter[Any]], talkgroup: int
    ) -> None:
        super().__init__(reactor, declared, [talkgroup])
        self._network = network

    def submit(self, event: Event) -> Deferred[Result]:
        result = super().submit(event)
        if not result.called and not isinstance(event, Alert):
            self._network._later(0, self.settle, event)
        return result


class Bench:
    def __init__(
        self,
        adapter_type: type[Adapter[Any]],
        settings: object,
        make_far_end: Callable[[Reactor], FarEnd],
        talkgroup: int,
    ) -> None:
        self.network = Network(latency=0.001)
        self.far_end = make_far_end(self.network.reactor())
        self.reactor = self.network.reactor()
        self.context = _Accepting(self.network, self.reactor, adapter_type, talkgroup)
        self.supports = supports_of(adapter_type)
        self.adapter = adapter_type(settings, self.context)

    def start(self) -> Failure | None:
        return self._run(self.adapter.start)

    def stop(self) -> None:
        if failure := self._run(self.adapter.stop):
            failure.raiseException()

    def bring_up(self) -> None:
        if failure := self.start():
            failure.raiseException()
        self.connect()
        self.context.events.clear()

    def connect(self) -> None:
        self.far_end.come_up()
        self.wait_for(lambda: self.context.up, LINK_PATIENCE, "the link did not come up")
        self.network.advance(SETTLING)

    def wait_for(self, condition: Callable[[], object], seconds: float, complaint: str) -> None:
        deadline = self.network.seconds() + seconds
        while not condition():
            if self.network.seconds() >= deadline:
                raise AssertionError(f"{complaint} within {seconds:g} s")
            self.network.advance(5 * FRAME)

    def radio_talks(self, keying: Keying, terminated: bool = True) -> None:
        self.far_end.send_burst(keying, numbered_frames(self.adapter.voice), terminated)
        self.network.advance(LONGEST * FRAME + SETTLING)

    def radio_keys_up(self, keying: Keying) -> list[Packet]:
        """Returns what has reached the adapter, once speech has begun to come through."""
        self.network.sent.clear()
        self.context.events.clear()
        self.far_end.send_burst(keying, numbered_frames(self.adapter.voice), True)
        self.wait_for(self.speech, PATIENCE, "no speech came through")
        return self.inbound()

    def speech(self) -> list[bytes | None]:
        found = (each for each in self.context.events if isinstance(each, Audio | CodedAudio))
        return [each.pcm if isinstance(each, Audio) else each.frame for each in found]

    def inbound(self) -> list[Packet]:
        return [packet for packet in self.network.sent if self.is_inbound(packet)]

    def ask(self, request: Talk | Call, final: bool = False) -> Event:
        """Deliver it, and return the adapter's answer. It names the talkgroup, or comes from the radio."""
        kinds: tuple[type[Event], ...] = (Answer, Hangup) if isinstance(request, Call) else (Grant, Deny)
        kinds += () if final else (Ringing,) if isinstance(request, Call) else (Queued,)
        before = len(self.context.events)

        def answers() -> list[Event]:
            return [
                each
                for each in self.context.events[before:]
                if isinstance(each, kinds)
                and each.talkgroup == request.talkgroup
                and (
                    each.talkgroup is not None
                    or (each.unit == request.to and each.to in (request.unit, None))
                )
            ]

        self.adapter.deliver(request)
        names = " or ".join(kind.__name__ for kind in kinds)
        self.wait_for(answers, SIGNALLING, f"{request} got no {names}")
        return answers()[0]

    def iwf_talks(self, talk: Talk, count: int, released: bool = True) -> None:
        heading: dict[str, Any] = {"unit": talk.unit, "talkgroup": talk.talkgroup}
        if not self.supports.floor_control:
            self.adapter.deliver(talk)
        elif isinstance(answer := self.ask(talk, final=True), Deny):
            raise AssertionError(f"a Talk on an idle talkgroup was denied: {answer.reason}")
        self.network.advance(self.adapter.lead_in)
        for frame in numbered_frames(self.adapter.voice, count):
            self.adapter.deliver(speech_event(self.adapter.voice, frame, **heading))
            self.network.advance(FRAME)
        if released:
            self.adapter.deliver(Release(**heading))
            self.network.advance(SETTLING)

    def is_inbound(self, packet: Packet) -> bool:
        """Whether it is on its way to the adapter."""
        if packet.transport == "tcp":
            ends = (each for each in self.reactor._sockets if not isinstance(each, Port))
            return any((each.remote, each.local) == (packet.source, packet.destination) for each in ends)
        return ("UDP", *packet.destination) in self.reactor._ever_bound

    def far_end_is_lost(self) -> None:
        self.network.lose(lambda packet: self.is_inbound(packet) and packet.source[0] != STRANGER)

    def send_like(self, model: Packet, data: bytes) -> None:
        """By the same way as `model` went. On a connection a line end follows, in case lines are its unit."""
        if model.transport == "udp":
            self.network._send_datagram(model.source, model.destination, data)
        for connection in list(self.network._streams):
            if (connection.local, connection.remote) == (model.source, model.destination):
                connection.write(data + b"\n")

    def _run(self, step: Callable[[], Any]) -> Failure | None:
        outcomes: list[object] = []
        maybeDeferred(step).addBoth(outcomes.append)
        self.wait_for(lambda: outcomes, PATIENCE, f"{step.__name__} did not finish")
        return outcomes[0] if isinstance(outcomes[0], Failure) else None
