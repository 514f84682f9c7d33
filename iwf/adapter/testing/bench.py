"""One adapter between a recording context and its far end."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import maybeDeferred
from twisted.python.failure import Failure

from iwf.adapter.base import Adapter
from iwf.adapter.events import Release, Talk
from iwf.adapter.framing import FRAME, Keying
from iwf.adapter.testing.context import RecordingContext
from iwf.adapter.testing.far_end import FarEnd
from iwf.adapter.testing.network import Network, Packet
from iwf.adapter.testing.ports import Port
from iwf.adapter.testing.reactor import Reactor
from iwf.adapter.testing.samples import LONGEST, numbered_frames, speech_event

PATIENCE = 10.0
"""Seconds that the IWF gives an adapter to start or to stop."""
LINK_PATIENCE = 120.0
SETTLING = 3.0
"""Seconds in which whatever is under way must be over."""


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
        self.context = RecordingContext(self.reactor, adapter_type, [talkgroup])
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

    def iwf_talks(self, talk: Talk, count: int, released: bool = True) -> None:
        heading: dict[str, Any] = {"unit": talk.unit, "talkgroup": talk.talkgroup}
        self.adapter.deliver(talk)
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
        return self.network._ports.get(("UDP", *packet.destination)) in self.reactor._sockets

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
