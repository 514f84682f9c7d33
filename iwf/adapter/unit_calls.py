"""Private calls for radio systems in which they have no set-up and no release."""

from attrs import define

from iwf.adapter.base import Context
from iwf.adapter.events import Answer, Call, Emergency, EmergencyCancel, Event, Hangup, Result
from iwf.adapter.framing import Keying
from iwf.base.timing import Scheduler, Timer

MAX_CALLS = 10_000

_Pair = tuple[int | None, int | None]
"""Our radio, and the number under which it knows the other party."""


@define
class _Call:
    other: int | None
    """The other party as the IWF knows it: None for a user who has no number."""
    emergency: bool
    hang: Timer | None = None
    """Only in a call that a radio began: the other side ends its own."""
    awaits_person: bool = False
    """A first-to-answer call, which the radio takes by keying up."""
    doubted: bool = False
    """The IWF refused the latest `Talk`, perhaps because the call ended while the link was down."""


class UnitCalls:
    """Private calls without signalling: a radio's first transmission places one, and silence ends it."""

    def __init__(self, context: Context, scheduler: Scheduler, hang_time: float) -> None:
        self._context = context
        self._scheduler = scheduler
        self._hang_time = hang_time
        self._calls: dict[_Pair, _Call] = {}

    def is_for_us(self, keying: Keying) -> bool:
        """A call between two radios of the system is not the IWF's to carry."""
        return keying.to is None or _pair(keying) in self._calls or self._context.reaches(keying.to)

    def called(self, keying: Keying) -> int | None:
        call = self._calls.get(_pair(keying))
        return call.other if call else keying.to

    def keyed(self, keying: Keying, alert: bool) -> None:
        """Before the `Talk` is submitted."""
        pair = _pair(keying)
        call = self._calls.get(pair)
        if call and call.awaits_person:
            call.awaits_person = False
            self._context.submit(Answer(unit=keying.unit, to=call.other))
        if call is None or (call.doubted and call.other is not None):
            self._place(keying, alert, call)
        elif keying.emergency and (alert or not call.emergency):
            upgraded = self._context.submit(Emergency(unit=keying.unit, to=call.other, alert=alert))
            was_emergency, call.emergency = call.emergency, True
            upgraded.addCallback(self._upgraded, pair, call, was_emergency)

    def talk_settled(self, result: Result, keying: Keying) -> None:
        if call := self._calls.get(_pair(keying)):
            call.doubted = not result.ok

    def spoke(self, pair: _Pair) -> None:
        if (call := self._calls.get(pair)) and call.hang:
            call.hang.start(self._hang_time)

    def delivered(self, event: Event, shown_as: int) -> None:
        pair = (event.to, shown_as)
        if isinstance(event, Call):
            self._add(pair, _Call(event.unit, event.emergency, awaits_person=event.first_to_answer))
            if event.manual and not event.first_to_answer:
                # Such a radio has no way to pick up, other than by talking.
                self._context.submit(Answer(unit=event.to, to=event.unit))
        elif isinstance(event, Hangup):
            self._forget(pair)
        elif call := self._calls.get(pair):
            if isinstance(event, Emergency | EmergencyCancel):
                call.emergency = isinstance(event, Emergency)
            self.spoke(pair)

    def _place(self, keying: Keying, alert: bool, doubted: _Call | None) -> None:
        pair = _pair(keying)
        call = _Call(keying.to, keying.emergency, self._scheduler.timer(lambda: self._hang_up(pair)))
        self._add(pair, call)
        self.spoke(pair)
        request = Call(unit=keying.unit, to=keying.to, emergency=keying.emergency, alert=alert)
        self._context.submit(request).addCallback(self._placed, pair, call, doubted)

    def _placed(self, result: Result, pair: _Pair, call: _Call, doubted: _Call | None) -> None:
        if doubted and result.ok and pair not in self._calls:
            # The `Hangup` that came meanwhile was that of the call which this one has replaced.
            self._add(pair, call)
        if self._calls.get(pair) is not call:
            return
        if not result.ok:
            self._forget(pair)
            if doubted:
                # It may be that call which stood in the way, and it still has to be ended.
                self._add(pair, doubted)
        self.spoke(pair)

    def _upgraded(self, result: Result, pair: _Pair, call: _Call, was_emergency: bool) -> None:
        if not result.ok and not was_emergency:
            call.emergency = False
            self.spoke(pair)

    def _hang_up(self, pair: _Pair) -> None:
        if not self._calls[pair].emergency:
            self._forget(pair)
            self._context.submit(Hangup(unit=pair[0], to=pair[1]))

    def _add(self, pair: _Pair, call: _Call) -> None:
        self._forget(pair)
        if len(self._calls) >= MAX_CALLS:
            self._forget(next(iter(self._calls)))
        self._calls[pair] = call

    def _forget(self, pair: _Pair) -> None:
        if (call := self._calls.pop(pair, None)) and call.hang:
            call.hang.stop()


def _pair(keying: Keying) -> _Pair:
    return keying.unit, keying.to
