"""Two kinds of time. Timers run on one that never jumps; what people read is the wall clock's date."""

import time
from datetime import UTC, datetime
from typing import Any

from twisted.internet.interfaces import IReactorTime


def make_steady(reactor: Any) -> None:
    """Twisted's timers follow the wall clock, so setting it would fire them all, or none for an hour."""
    epoch = time.time() - time.monotonic()
    reactor.seconds = lambda: epoch + time.monotonic()
    reactor.date = time.time


def date_on(clock: IReactorTime) -> float:
    """Seconds since 1970. A clock that has not been made steady has only the one kind."""
    return float(getattr(clock, "date", clock.seconds)())


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
