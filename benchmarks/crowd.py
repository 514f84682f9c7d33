"""What a large call or alert does to other groups' speech, and how soon its own last member hears."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from benchmarks.fanout import alert_all, until_all_told
from benchmarks.figures import Figure, require
from benchmarks.stage import hub
from benchmarks.stage.codecs import speech
from benchmarks.stage.mcptt import IDLE
from benchmarks.stage.service import P25, Service, hosted, user
from benchmarks.stage.stage import Stage
from benchmarks.stage.talkers import Radio, Talker, User, set_up_calls, talking
from iwf_p25.ldu import FRAMES

ALERTED, SMALLER, LARGER = 101, 102, 103
ALERTS = 5

_streams = itertools.count(1 << 24)


def _call(service: Service, talkgroup: int, members: range) -> float:
    """One LDU from a radio starts the call. Returns the seconds until the last member had its first frame."""
    loop, legs, stream = service.stage.loop, service.mcptt.legs, next(_streams)
    for number in members:
        if leg := legs.get(user(number)):
            leg.rtp.read()
            leg.heard.clear()
            leg.told = None
    [ldu] = hub.ldus(talkgroup, talkgroup, speech().imbe[:FRAMES])
    keyed = time.time()
    service.hub.relay(ldu, stream, 0)
    service.hub.relay(hub.terminator(talkgroup, talkgroup), stream)
    waiting = list(map(user, members))

    def all_have_heard() -> bool:
        while waiting and (leg := legs.get(waiting[-1])) and leg.told == IDLE and len(leg.heard) >= FRAMES:
            waiting.pop()
        return not waiting

    loop.until("every member has heard the whole burst", all_have_heard)
    return max(legs[user(number)].heard[0] for number in members) - keyed


def _hang_up(service: Service, talkgroup: int) -> None:
    [call] = [each for each in service.get("calls") if f"group{talkgroup}@" in each["group"]]
    before = service.mcptt.byes
    service.get(f"calls/{call['id']}/end", "POST")
    service.stage.loop.until(
        "all have had a BYE", lambda: service.mcptt.byes - before >= len(call["participants"])
    )


def _gap(service: Service, talkers: Sequence[Talker], name: str, work: Callable[[], object]) -> float:
    with talking(service, talkers), service.profiled(f"crowd-{name}"):
        work()
        service.stage.loop.pause(0.2)
    require(not any(talker.missing() for talker in talkers), f"frames were lost beside {name}")
    return 1000 * max(late for talker in talkers for late in talker.lateness())


def run(stage: Stage) -> Iterator[Figure]:
    numbers = range(1, 1 + stage.pick(10, 10, 2))
    smaller, larger = (range(1000, 1000 + stage.pick(size, size, size // 50)) for size in (200, 1000))
    groups = [hosted(ALERTED, larger), hosted(SMALLER, smaller, P25), hosted(LARGER, larger, P25)]
    groups += [hosted(number, [number], P25) for number in numbers]
    service = Service(stage, groups, legs=len(larger) + 50)
    service.start()
    set_up_calls(service, numbers, numbers)
    talkers = [(Radio if number % 2 else User)(service, number) for number in numbers]
    units = itertools.count(1000)

    def alerts() -> None:
        for _ in range(ALERTS):
            alert_all(service, next(units), ALERTED, larger)
        until_all_told(service)

    def call(talkgroup: int, members: range) -> float:
        seconds = _call(service, talkgroup, members)
        _hang_up(service, talkgroup)
        return seconds

    # The generator makes its sockets in the first call, and must not be what is measured.
    call(LARGER, larger)
    for _ in stage.rounds:
        first_speech = 1000 * call(SMALLER, smaller)
        yield Figure(
            f"Key-up to first speech at the last of {len(smaller)}", first_speech, "ms", target=300, aim=150
        )
        quiet = _gap(service, talkers, "nothing", partial(stage.loop.pause, stage.pick(1.5, 1.5, 0)))
        yield Figure(f"Longest gap in {len(talkers)} groups' speech, undisturbed", quiet, "ms")
        for name, label, work in (
            (f"{ALERTS} alerts to {len(larger):,} members", "alerts", alerts),
            (f"a call to {len(smaller):,}", "smaller-call", partial(call, SMALLER, smaller)),
            (f"a call to {len(larger):,}", "larger-call", partial(call, LARGER, larger)),
        ):
            added = max(_gap(service, talkers, label, work) - quiet, 0)
            yield Figure(f"Gap added by {name}", added, "ms", target=20, aim=5)
