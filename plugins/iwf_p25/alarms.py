"""Emergency alarms and their cancellation, in signalling blocks."""

from collections.abc import Callable
from functools import partial

from iwf.adapter import AlertCancel, Context, Recent, Result
from iwf_p25 import tsbk
from iwf_p25.envelope import new_stream_id
from iwf_p25.link import FneLink
from iwf_p25.message import System, write_tsdu
from iwf_p25.settings import UNITS
from iwf_p25.tsbk import AlarmCancel, AlarmRequest, Block, Opcode

ECHO = 1.0
"""Seconds in which a bridge may give back an alert of ours."""
STRAGGLERS = 10.0
"""Seconds in which the network may deliver a cancellation once more."""

RaiseAlarm = Callable[[int, int, Callable[[], None]], None]


class P25Alarms:
    def __init__(
        self,
        context: Context,
        link: FneLink,
        system: System,
        raise_alarm: RaiseAlarm,
        selected: Callable[[int], int | None],
    ) -> None:
        self._context = context
        self._link = link
        self._system = system
        self._raise_alarm = raise_alarm
        self._selected = selected
        now = context.reactor.seconds
        self._raised_on = Recent[int, int](now)
        self._told = Recent[AlarmRequest, bool](now, ECHO)
        self._cancellations = Recent[tuple[int, int], float](now, STRAGGLERS)
        """When each was first heard, by radio and stream ID."""
        self._raised_at = Recent[int, float](now, STRAGGLERS)
        self._cancelling = Recent[int, AlertCancel](now)

    def alarm(self, alarm: AlarmRequest) -> None:
        if self._told.get(alarm):
            self._context.count("echoes")
            return
        # On talkgroup 0 the alarm is refused, but operators see it.
        unit, talkgroup = alarm.unit, alarm.talkgroup or self._selected(alarm.unit) or 0
        self.note_emergency(unit, talkgroup)
        self._cancelling.pop(unit)
        self._raise_alarm(unit, talkgroup, partial(self._acknowledge, Opcode.ALARM, unit))

    def note_emergency(self, unit: int, talkgroup: int) -> None:
        self._raised_on.put(unit, talkgroup)
        self._raised_at.put(unit, self._context.reactor.seconds())

    def cancel(self, cancel: AlarmCancel, stream_id: int) -> None:
        unit = cancel.unit
        # Vendors differ in what they put in this field, so it need not be a talkgroup at all.
        named = cancel.talkgroup if cancel.talkgroup in self._context.talkgroups else None
        talkgroup = named or self._raised_on.get(unit) or self._selected(unit)
        request = AlertCancel(unit=unit, talkgroup=talkgroup)
        if talkgroup is None:
            self._context.discard("stray-cancels", f"unit {unit} cancels an alarm on no known talkgroup")
        elif unit not in UNITS and talkgroup != self._raised_on.get(unit):
            # It would pass for the fallback user, whose alert may be another radio's.
            self._context.discard("stray-cancels", f"{unit} is no radio's ID, and has raised no alarm")
        elif self._is_outdated(unit, stream_id):
            self._context.discard("stray-cancels", f"unit {unit} has raised an emergency since")
        elif self._cancelling.get(unit) != request:
            self._context.count("cancels")
            self._cancelling.put(unit, request)
            self._context.submit(request).addCallback(self._cancel_settled, unit, request)

    def tell(self, unit: int, talkgroup: int) -> None:
        """An alert, for the talkgroup's radios."""
        self._told.put(AlarmRequest(unit, talkgroup, relayed=True), True)
        self._send(tsbk.relayed_alarm(unit, talkgroup), unit, talkgroup)

    def _is_outdated(self, unit: int, stream_id: int) -> bool:
        """A late copy of a cancellation must not clear the emergency that came after it."""
        first_heard, raised_at = self._cancellations.get((unit, stream_id)), self._raised_at.get(unit)
        if first_heard is None:
            self._cancellations.put((unit, stream_id), self._context.reactor.seconds())
        return first_heard is not None and raised_at is not None and first_heard <= raised_at

    def _cancel_settled(self, result: Result, unit: int, request: AlertCancel) -> None:
        if self._cancelling.get(unit) is not request:
            return
        self._cancelling.pop(unit)
        if result.ok and not result.alert:
            self._told.pop(AlarmRequest(unit, request.talkgroup, relayed=True))
            self._context.count("cancels-acknowledged")
            self._acknowledge(Opcode.CANCEL, unit)

    def _acknowledge(self, service: Opcode, unit: int) -> None:
        self._send(tsbk.acknowledgement(service, unit), tsbk.NETWORK, unit)

    def _send(self, block: Block, source: int, destination: int) -> None:
        self._link.send_traffic(write_tsdu(block, source, destination, self._system), new_stream_id())
