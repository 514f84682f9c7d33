"""The messages between the service and a worker process, on a socket pair that keeps their boundaries.

They are pickled, which is safe because the pair is private to the two processes.
"""

import pickle
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

from iwf.media.commands import BeatReport, Command
from iwf.media.settings import MediaSettings

LARGEST_MESSAGE = 96 << 10
"""Bytes. It fits a socket's smallest usual buffer."""
MAX_COMMANDS = 120
"""In one message. Each may bring two sockets, and Linux passes 253 at most."""
HEARTBEAT = 0.5
"""Seconds after which a worker reports although it has nothing to say."""

_KINDS = get_args(Command)
_NUMBERS = {kind: number for number, kind in enumerate(_KINDS)}


class Hello(NamedTuple):
    """The first message. The service's clock is `epoch` ahead of the system's monotonic one."""

    settings: MediaSettings
    cname: str
    epoch: float
    parent: int


def in_parts(report: BeatReport) -> Iterator[bytes]:
    """One message, unless that would be too large."""
    if len(message := pickle.dumps(report)) <= LARGEST_MESSAGE:
        yield message
        return
    speech, progress, events, cpu = report
    half = (len(speech) + len(progress) + len(events)) // 2
    of_progress, of_events = max(half - len(speech), 0), max(half - len(speech) - len(progress), 0)
    yield from in_parts(BeatReport(speech[:half], progress[:of_progress], events[:of_events], cpu))
    yield from in_parts(BeatReport(speech[half:], progress[of_progress:], events[of_events:], cpu))


def flattened(command: Command) -> tuple[Any, ...]:
    """A plain tuple, which is pickled several times faster than a named one."""
    return _NUMBERS[type(command)], *command


def restored(flat: tuple[Any, ...]) -> Command:
    command: Command = tuple.__new__(_KINDS[flat[0]], flat[1:])
    return command
