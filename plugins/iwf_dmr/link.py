"""What the two roles have in common."""

from collections.abc import Awaitable, Callable
from typing import Protocol

from iwf.adapter import Context, Locate
from iwf_dmr.homebrew import DmrData, read_position

Remote = tuple[str, int]

Receive = Callable[[DmrData, Remote | None], bool]
"""Takes a packet and the repeater that it is from, and says whether the other repeaters should get it."""


class HomebrewLink(Protocol):
    @property
    def up(self) -> bool: ...

    def start(self) -> None: ...

    def stop(self) -> Awaitable[object] | None: ...

    def broadcast(self, packet: DmrData, but: Remote | None = None) -> None:
        """Send a packet of our own making."""


def report_position(context: Context, body: bytes) -> None:
    unit, position = read_position(body)
    if unit and position:
        context.submit(Locate(unit=unit, position=position))
