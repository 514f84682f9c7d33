"""How long the button, the floor and speech take, idle and with 30 groups talking."""

import itertools
import random
import time
from collections.abc import Callable, Iterator, Sequence

from benchmarks.fanout import alert_all, until_all_told
from benchmarks.figures import Figure, percentiles, require
from benchmarks.stage.jsonl import request
from benchmarks.stage.mcptt import GRANTED, IDLE, RELEASE, REQUEST
from benchmarks.stage.service import P25, Service, at_peer, hosted, radio, user
from benchmarks.stage.stage import Stage
from benchmarks.stage.talkers import Radio, Talker, User, set_up_calls, talking

# Talkgroups on the jsonl adapter. Those with one MCPTT member lend it their number.
AT_PEER, SMALL, LARGE, FLOOR = 101, 102, 103, 104


class Probes:
    """Each returns the seconds that one attempt took."""

    def __init__(self, service: Service, members: range) -> None:
        self._service, self._members = service, members
        self._units = itertools.count(1000)
        service.console.do([request("talk", 1, FLOOR)])
        service.stage.loop.until("the user is invited", lambda: user(FLOOR) in service.mcptt.legs)
        service.console.do([request("release", 1, FLOOR)])
        self._leg = service.mcptt.legs[user(FLOOR)]
        self._leg.until_told(IDLE)

    def button(self, talkgroup: int) -> float:
        unit = next(self._units)
        pressed = self._service.console.do([request("alert", unit, talkgroup)])
        [message] = self._service.mcptt.take(1)
        require(message.sender == radio(unit), f"the alert of unit {unit} came as {message.sender}")
        return message.arrived - pressed

    def last_member(self) -> float:
        pressed, messages = alert_all(self._service, next(self._units), LARGE, self._members)
        until_all_told(self._service)
        return max(message.arrived for message in messages) - pressed

    def floor(self) -> float:
        asked = self._leg.ask(REQUEST)
        self._leg.until_told(GRANTED)
        granted = self._leg.told_at
        self._leg.ask(RELEASE)
        self._leg.until_told(IDLE)
        return granted - asked


def _sample(stage: Stage, probe: Callable[[], float], count: int) -> list[float]:
    """Fewer if they take long. Random pauses keep them out of step with the speech."""
    deadline, samples = time.time() + stage.pick(4, 2, 2), list[float]()
    while len(samples) < count and time.time() < deadline:
        stage.loop.pause(random.uniform(0.001, 0.009))
        samples.append(probe())
    return samples


def _signalling(stage: Stage, probes: Probes, load: str) -> Iterator[Figure]:
    for name, probe, target in (
        ("button to MESSAGE, peer's group", lambda: probes.button(AT_PEER), 20),
        ("button to MESSAGE, hosted group", lambda: probes.button(SMALL), 20),
        ("Floor Request to Granted", probes.floor, 10),
    ):
        yield from percentiles(f"{load}: {name}", _sample(stage, probe, stage.pick(100, 50, 3)), target)


def _speech(talkers: Sequence[Talker], load: str) -> Iterator[Figure]:
    for way, kind in (("to MCPTT", Radio), ("to P25", User)):
        these = [talker for talker in talkers if isinstance(talker, kind)]
        delays = [delay for talker in these for delay in talker.delays()]
        yield from percentiles(f"{load}: speech delay {way}", delays, 40, 30)
        yield from percentiles(
            f"{load}: jitter {way}", [abs(late) for each in these for late in each.lateness()]
        )
    yield Figure(f"{load}: frames lost", sum(talker.missing() for talker in talkers), target=0)


def run(stage: Stage) -> Iterator[Figure]:
    numbers, members = range(1, 1 + stage.pick(30, 30, 2)), range(1000, 1000 + stage.pick(1000, 1000, 20))
    groups = [at_peer(AT_PEER), hosted(SMALL, [SMALL]), hosted(LARGE, members), hosted(FLOOR, [FLOOR])]
    service = Service(stage, [*groups, *(hosted(number, [number], P25) for number in numbers)])
    service.start()
    set_up_calls(service, numbers, numbers)
    talkers = [(Radio if number % 2 else User)(service, number) for number in numbers]
    probes, busy = Probes(service, members), f"{len(talkers)} talking"
    last, alerts = f"button to last of {len(members):,}", stage.pick(3, 1, 1)
    for _ in stage.rounds:
        dropped = service.dropped()
        # A P25 channel rests for one LDU after a burst, which would delay all of the next.
        stage.loop.pause(0.2)
        with talking(service, talkers[:2]):
            stage.loop.pause(stage.pick(2, 1, 0))
        with service.profiled("latency-idle"):
            yield from _signalling(stage, probes, "Idle")
            yield from percentiles(f"Idle: {last}", _sample(stage, probes.last_member, alerts), 250, 150)
        yield from _speech(talkers[:2], "Idle")
        with talking(service, talkers), service.profiled("latency-talking"):
            yield from _signalling(stage, probes, busy)
        yield from _speech(talkers, busy)
        # In a burst of its own, so that the speech figures above are those of the stated load.
        with talking(service, talkers), service.profiled("latency-talking-fanout"):
            yield from percentiles(f"{busy}: {last}", _sample(stage, probes.last_member, alerts), 250, 150)
        gap = max(late for talker in talkers for late in talker.lateness())
        yield Figure(f"{busy}: longest gap in speech during those alerts", 1000 * gap, "ms")
        yield Figure(f"{busy}: frames lost during those alerts", sum(each.missing() for each in talkers))
        yield Figure("Datagrams dropped at the service's sockets", service.dropped() - dropped)
