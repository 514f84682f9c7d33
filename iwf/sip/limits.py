"""The bounds on what peers can make us hold, and the record of what was refused."""

import math
from collections import Counter

from attrs import frozen
from twisted.logger import Logger

from iwf.base.timing import Scheduler
from iwf.sip.addresses import Hop

LOG_INTERVAL = 10.0


@frozen(kw_only=True)
class SipLimits:
    """The SIP keys under `limits`. Sizes are bytes, and times are seconds."""

    message_size: int = 256 * 1024
    headers: int = 256
    body_parts: int = 32
    xml_depth: int = 32
    connections: int = 1000
    handshake: float = 10
    slow_message: float = 32
    idle: float = 7200
    unsent: int = 16 * 1024 * 1024
    transactions: int = 100_000
    dialogs: int = 50_000
    subscriptions: int = 200_000
    lag: float = 0.1


class Refusals:
    """Counts what was refused, and logs at most one line for each reason in `LOG_INTERVAL`."""

    _log = Logger(namespace="iwf.sip")

    def __init__(self, scheduler: Scheduler) -> None:
        self.counts: Counter[str] = Counter()
        self._scheduler = scheduler
        self._logged: dict[str, tuple[float, int]] = {}

    def note(self, reason: str, remote: Hop, problem: str) -> None:
        """`reason` is one of a few fixed words. For a limit, it is the limit's name."""
        self.counts[reason] += 1
        now, count = self._scheduler.now(), self.counts[reason]
        then, count_then = self._logged.get(reason, (-math.inf, 0))
        if abs(now - then) >= LOG_INTERVAL:
            self._logged[reason] = now, count
            unlogged = count - count_then - 1
            self._log.warn(
                "Refused SIP with {remote}: {problem}" + " (and {unlogged} more before it)" * bool(unlogged),
                remote=str(remote),
                problem=problem,
                reason=reason,
                unlogged=unlogged,
            )
