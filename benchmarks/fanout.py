"""A radio's alert to 500 members, beside Kamailio relaying the very same MESSAGEs."""

import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.figures import Figure, require
from benchmarks.stage.contest import Contestant, microseconds_each
from benchmarks.stage.jsonl import request
from benchmarks.stage.loop import Address
from benchmarks.stage.mcptt import Mcptt, Message
from benchmarks.stage.service import Service, hosted, user
from benchmarks.stage.stage import Stage

# Both keep a finished transaction for 5 s.
TIMERS = 6
# As many as fit in the relay's socket buffer.
WINDOW = 50


class Kamailio:
    def __init__(self, stage: Stage) -> None:
        self._loop, self._mcptt = stage.loop, Mcptt(stage)
        self._address = stage.host, stage.take()
        self._port = stage.listen(self._answered)
        self._waiting: deque[bytes] = deque()
        self._accepted = 0
        options = [
            "-f",
            Path(__file__).with_name("kamailio.cfg").resolve(),
            "-DD",
            "-m",
            256,
            "-Y",
            stage.folder,
        ]
        options += ["-l", "udp:{}:{}".format(*self._address)]
        options += ["-A", 'MCPTT="sip:{}:{}"'.format(*self._mcptt.port.address)]
        self.process = stage.spawn("kamailio", *options)
        stage.until_bound(self._address[1])

    def relay(self, messages: Sequence[Message]) -> None:
        via = "\r\nVia: SIP/2.0/UDP {}:{}".format(*self._port.address).encode()
        self._waiting.extend(re.sub(rb"\r\nVia: [^;]*", via, each.datagram, count=1) for each in messages)
        self._accepted = 0
        for _ in range(WINDOW):
            self._send_next()
        self._loop.until("Kamailio has relayed every answer", lambda: self._accepted >= len(messages))
        self._mcptt.take(len(messages))

    def _send_next(self) -> None:
        if self._waiting:
            self._port.send(self._waiting.popleft(), self._address)

    def _answered(self, response: bytes, _arrived: float, _source: Address) -> None:
        require(response.startswith(b"SIP/2.0 200 "), f"Kamailio answers {response[:60]!r}")
        self._accepted += 1
        self._send_next()


def alert_all(service: Service, unit: int, talkgroup: int, members: range) -> tuple[float, list[Message]]:
    """Returns when the button was pressed and what came of it, once the service has every answer."""
    pressed = service.console.do([request("alert", unit, talkgroup)])
    messages = service.mcptt.take(len(members))
    require({each.target for each in messages} == set(map(user, members)), "a member has not been told")
    return pressed, messages


def until_all_told(service: Service) -> None:
    def none_is_owed() -> bool:
        service.stage.loop.pause(0.2)
        return service.owes_nothing()

    service.stage.loop.until("the service has every answer", none_is_owed)


def run(stage: Stage) -> Iterator[Figure]:
    members, alerts = range(stage.pick(500, 500, 20)), stage.pick(5, 3, 1)
    service = Service(stage, [hosted(1, members)])
    kamailio = Kamailio(stage)
    service.start()
    units, sent, repeats = itertools.count(1), list[list[Message]](), list[int]()

    def fan_out(count: int = alerts) -> int:
        sent.clear()
        service.mcptt.repeats = 0
        for _ in range(count):
            sent.append(alert_all(service, next(units), 1, members)[1])
            until_all_told(service)
        repeats.append(service.mcptt.repeats)
        return 2 * len(members) * count

    def relay() -> int:
        for messages in sent:
            kamailio.relay(messages)
        return 4 * sum(map(len, sent))

    fan_out(1)
    relay()
    contestants = [Contestant(service.process, fan_out), Contestant(kamailio.process, relay)]
    costs = microseconds_each(stage, contestants, stage.pick(TIMERS, TIMERS, 0), service.profiled("fanout"))
    for (ours, theirs), repeated in zip(costs, repeats[1:], strict=True):
        name = f"Alert to {len(members)} members, CPU per SIP message"
        yield Figure(name, ours, "µs", "Kamailio", theirs, target=1.5, aim=1)
        yield Figure("MESSAGEs sent again for each alert", repeated / alerts)
