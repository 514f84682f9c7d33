"""A peer notifies each of our radios separately; their talkgroup must hear each event once."""

from collections.abc import Hashable
from itertools import takewhile

from attrs import define, evolve

from iwf.base.timing import Scheduler
from iwf.emergency.records import GroupState
from iwf.model.signals import Signal

MAX_SUBJECTS = 20_000
MAX_EVENTS_PER_SUBJECT = 8


@define
class _Event:
    value: bool
    sender: str
    at: float
    recipients: set[str]


class Duplicates:
    """A copy is the same word on the same subject, soon after, for a radio that has not had it yet.

    Anything else passes: a talkgroup may hear an event twice, but never misses one. A cancellation is
    known for a copy even after newer events, which it would otherwise undo.
    """

    def __init__(self, scheduler: Scheduler, window: float) -> None:
        self._scheduler = scheduler
        self._window = window
        self._recent: dict[Hashable, list[_Event]] = {}

    def news_in(self, signal: Signal, recipient: str, has_alert: bool, state: GroupState) -> Signal | None:
        """The signal without the indicators that only copy an earlier one, or None if nothing is left.

        A call for help that is not on record, by `has_alert` or the group's `state`, is never a copy.
        """

        def if_new(value: bool | None, on_record: bool, *subject: str) -> bool | None:
            if value is None:
                return None
            is_copy = self._is_copy((signal.group, *subject), value, signal.sender, recipient)
            return None if is_copy and (on_record or not value) else value

        alert = if_new(signal.alert, has_alert, "alert", signal.originator)
        emergency = if_new(signal.emergency, state.emergency, "emergency")
        peril = if_new(signal.imminent_peril, state.imminent_peril, "imminent peril")
        if alert is None and emergency is None and peril is None:
            return None
        return evolve(signal, alert=alert, emergency=emergency, imminent_peril=peril)

    def _is_copy(self, subject: Hashable, value: bool, sender: str, recipient: str) -> bool:
        now = self._scheduler.now()
        events = [event for event in self._recent.get(subject, ()) if now - event.at < self._window]
        unseen = list(takewhile(lambda event: recipient not in event.recipients, reversed(events)))
        for event in unseen[:1] if value else reversed(unseen):
            if (event.value, event.sender) == (value, sender):
                event.recipients.add(recipient)
                return True
        self._recent.pop(subject, None)
        self._recent[subject] = [*events, _Event(value, sender, now, {recipient})][-MAX_EVENTS_PER_SUBJECT:]
        self._forget_old(now)
        return False

    def _forget_old(self, now: float) -> None:
        while self._recent:
            oldest = next(iter(self._recent))
            if len(self._recent) <= MAX_SUBJECTS and now - self._recent[oldest][-1].at < self._window:
                return
            del self._recent[oldest]
