"""What one more listener on a talker costs, beside a bare UDP send."""

import socket
import time
from collections.abc import Iterator, Sequence

from benchmarks.figures import Figure, require
from benchmarks.stage.mcptt import Leg
from benchmarks.stage.service import P25, Service, hosted
from benchmarks.stage.stage import Stage
from benchmarks.stage.talkers import Radio, set_up_calls
from benchmarks.stage.window import measure

PASSES = 50


class Audience:
    """A service of its own, with one radio and so many listeners."""

    def __init__(self, stage: Stage, size: int) -> None:
        users = range(1, 1 + size)
        self._service = service = Service(stage, [hosted(1, users, P25)])
        service.start()
        set_up_calls(service, [1], users)
        self.legs = list(service.mcptt.legs.values())
        self._radio = Radio(service, 1)

    def cpu_per_frame(self) -> float:
        stage, radio = self._service.stage, self._radio
        _forget(self.legs)
        window = measure(self._service, [radio], stage.pick(2.7, 2.7, 0.4), f"listeners-{len(self.legs)}")
        frames = len(radio.due)
        stage.loop.until(
            "all have every frame", lambda: all(len(leg.heard) >= frames for leg in self.legs), 10
        )
        return window.cpu_per_frame


def bare_send(stage: Stage, legs: Sequence[Leg]) -> float:
    """`sendto` from Python in a tight loop, with one of the service's packets, to the listeners' sockets."""
    packet, addresses = legs[0].packet, [leg.rtp.address for leg in legs] * PASSES
    _forget(legs)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.bind((stage.host, stage.take()))
        send, before = sender.sendto, time.thread_time()
        for address in addresses:
            send(packet, address)
        spent = time.thread_time() - before
    stage.loop.until("the bare packets have come", lambda: all(len(leg.heard) >= PASSES for leg in legs))
    return spent / len(addresses)


def _forget(legs: Sequence[Leg]) -> None:
    for leg in legs:
        leg.rtp.read()
        leg.heard.clear()


def run(stage: Stage) -> Iterator[Figure]:
    more = stage.pick(200, 200, 20)
    few, many = Audience(stage, 1), Audience(stage, 1 + more)
    require(len(many.legs) == 1 + more, "not every listener is in the call")
    for _ in stage.rounds:
        ours = (many.cpu_per_frame() - few.cpu_per_frame()) / more
        bare = bare_send(stage, many.legs)
        yield Figure("One more listener, CPU per packet", 1e6 * ours, "µs", "sendto", 1e6 * bare, 1.6, 1.2)
