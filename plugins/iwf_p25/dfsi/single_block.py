"""Alarms and their cancellation in control message 3, whose layout is not known. It is never sent."""

from collections.abc import Callable
from functools import partial
from typing import Any

from iwf.adapter import AlertCancel, RadioAdapter, Recent, Result
from iwf_p25 import tsbk
from iwf_p25.dfsi.control import HEAD, Code
from iwf_p25.dfsi.link import StationLink
from iwf_p25.settings import UNITS
from iwf_p25.tsdu import with_crc

BLOCK_BYTES, CONTENT_BYTES = 12, 10
LONGEST_SEARCH = 64
"""Bytes. Each further place is another chance for a CRC to fit by accident."""
STRAGGLERS = 10.0
"""Seconds in which the station or the network may deliver a cancellation once more."""


class SingleBlocks:
    """A message is acknowledged only once what it asks for is stored."""

    def __init__(
        self, adapter: RadioAdapter[Any], link: StationLink, talkgroup_for: Callable[[int], int]
    ) -> None:
        self._adapter = adapter
        self._context = adapter.context
        self._link = link
        self._talkgroup_for = talkgroup_for
        self._cancellations = Recent[bytes, bool](adapter.scheduler.now, STRAGGLERS)
        """Whether each message has had its effect."""

    def received(self, message: bytes) -> None:
        match _meaning(message):
            case tsbk.AlarmRequest(unit, talkgroup):
                self._context.keep("unproven-messages", message)
                acknowledge = partial(self._link.answer, message, Code.GOOD)
                self._adapter.alarm(unit, self._talkgroup_for(talkgroup or 0), acknowledge)
            # Any other ID would pass for the fallback user, whose alert may be another radio's.
            case tsbk.AlarmCancel(unit, talkgroup) if unit in UNITS:
                self._context.keep("unproven-messages", message)
                # Vendors differ in what they put in this field, so it need not be a talkgroup at all.
                named = talkgroup if talkgroup in self._context.talkgroups else None
                self._cancel(message, AlertCancel(unit=unit, talkgroup=self._talkgroup_for(named or 0)))
            case _:
                self._context.keep("unknown-messages", message)
                self._link.answer(message, Code.UNKNOWN_FUNCTION)

    def _cancel(self, message: bytes, request: AlertCancel) -> None:
        """A copy is never submitted, since it could clear an emergency that was raised after the first."""
        is_done = self._cancellations.get(message)
        if is_done is None:
            self._context.count("cancels")
            self._cancellations.put(message, False)
            self._context.submit(request).addCallback(self._cancel_settled, message)
        elif is_done:
            self._link.answer(message, Code.GOOD)

    def _cancel_settled(self, result: Result, message: bytes) -> None:
        if result.ok and not result.alert:
            self._context.count("cancels-acknowledged")
            self._cancellations.put(message, True)
            self._link.answer(message, Code.GOOD)


def _meaning(message: bytes) -> object:
    """Of the first twelve bytes that end in a good CRC, and are a block that we know."""
    for at in range(HEAD, min(len(message), LONGEST_SEARCH) - BLOCK_BYTES + 1):
        content = message[at : at + CONTENT_BYTES]
        if message.startswith(with_crc(content), at) and (meaning := tsbk.read_block(content)):
            return meaning
    return None
