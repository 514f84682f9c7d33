"""A radio's text to 500 members, beside its alert to the same members."""

import itertools
from collections.abc import Iterator

from benchmarks.fanout import TIMERS, alert_all, until_all_told
from benchmarks.figures import Figure, require
from benchmarks.stage.contest import Contestant, microseconds_each
from benchmarks.stage.jsonl import request
from benchmarks.stage.service import Service, hosted, user
from benchmarks.stage.stage import Stage

TEXT = "All units: stage at the north gate, and wait there for the incident commander."


def run(stage: Stage) -> Iterator[Figure]:
    """Each has a service of its own, so that neither pays for the other's transactions as they expire."""
    members, count = range(stage.pick(500, 500, 20)), stage.pick(5, 3, 1)
    texting, alerting = (Service(stage, [hosted(1, members)]) for _ in range(2))
    texting.start()
    alerting.start()
    units = itertools.count(1)

    def texts(count: int = count) -> int:
        for _ in range(count):
            texting.console.do([request("message", next(units), 1, text=TEXT)])
            messages = texting.mcptt.take(len(members))
            require({each.target for each in messages} == set(map(user, members)), "a member has no text")
            require(all(TEXT.encode() in each.datagram for each in messages), "a text is not whole")
            until_all_told(texting)
        return count * len(members)

    def alerts(count: int = count) -> int:
        for _ in range(count):
            alert_all(alerting, next(units), 1, members)
            until_all_told(alerting)
        return count * len(members)

    texts(1)
    alerts(1)
    contestants = [Contestant(texting.process, texts), Contestant(alerting.process, alerts)]
    timers = stage.pick(TIMERS, TIMERS, 0)
    for text, alert in microseconds_each(stage, contestants, timers, texting.profiled("texts")):
        yield Figure(
            f"Text to {len(members)} members, CPU per member", text, "µs", "an alert", alert, target=1.2
        )
