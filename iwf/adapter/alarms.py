"""Alarms that wait for their acknowledgement."""

from collections import Counter
from collections.abc import Callable

from iwf.adapter.base import Context
from iwf.adapter.events import Alert, Result
from iwf.adapter.guard import guarded

MAX_ALARMS = 10_000
"""Without a result. Repeats may fill only half, so that they cannot shut another radio out."""

_Key = tuple[int, int]


class PendingAlarms:
    """Each is submitted, because only the IWF can tell a repeat from a new alarm after a cancellation."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._unsettled: Counter[_Key] = Counter()
        self._total = 0
        self._acknowledge: dict[_Key, Callable[[], None]] = {}

    def heard(self, unit: int, talkgroup: int, acknowledge: Callable[[], None]) -> None:
        key = (unit, talkgroup)
        self._context.count("alarms")
        if self._total >= (MAX_ALARMS // 2 if key in self._unsettled else MAX_ALARMS):
            self._context.discard("overload", f"too many alarms are waiting to take that of unit {unit}")
            return
        self._total += 1
        self._unsettled[key] += 1
        self._acknowledge[key] = acknowledge
        self._context.submit(Alert(unit=unit, talkgroup=talkgroup)).addCallback(self._settled, key)

    def stop(self) -> None:
        self._acknowledge.clear()

    def _settled(self, result: Result, key: _Key) -> None:
        self._total -= 1
        self._unsettled[key] -= 1
        if not self._unsettled[key]:
            del self._unsettled[key]
        if result.ok and (acknowledge := self._acknowledge.pop(key, None)):
            with guarded(self._context, "acknowledge"):
                acknowledge()
                self._context.count("alarms-acknowledged")
        elif key not in self._unsettled:
            self._acknowledge.pop(key, None)
