"""Waiting for a step of the demo or of a rehearsal."""

from collections.abc import Callable
from typing import Any

from twisted.internet.task import deferLater

from iwf.codecs.frames import FRAME

PATIENCE = 10.0
"""Seconds."""


class NotDone(Exception):
    """A step did not happen. The message is meant for an operator."""


async def until(reactor: Any, happened: Callable[[], object], failure: str | Callable[[], str]) -> None:
    deadline = reactor.seconds() + PATIENCE
    while not happened():
        if reactor.seconds() > deadline:
            raise NotDone(failure if isinstance(failure, str) else failure())
        await deferLater(reactor, FRAME)
